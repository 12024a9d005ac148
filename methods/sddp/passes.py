"""The two kinds of forward and backward pass: along one sampled path, and a walk that costs the policy."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from cases.model.arrays import Floats, Indices
from methods.interface import tolerances
from methods.sddp.memory import distinct
from methods.sddp.model import Cut, CutModel, Expansion, Points


class SampledPasses:
    """Each rank follows a path of its own, and makes cuts along it on the way back. Then all share them."""

    def __init__(self, model: CutModel) -> None:
        self._model, self._layers = model, model.graph.layers
        self._generator = np.random.default_rng([model.context.seed, 1, model.world.rank])
        # The ends of a support have no probability, but feasibility must be learnt beyond them too.
        odds = [
            np.where(own.chances > 0, own.chances, 0.5 / np.repeat(own.counts, own.counts))
            for own in self._layers
        ]
        self._odds = [np.append(0, np.cumsum(own)) for own in odds]

    def run(self, root: Expansion) -> float:
        """Gives the cuts' lift of θ, summed along a path."""
        return self._share(lambda: self._forward(root.outgoing))

    def run_from(self, states: Floats) -> float:
        """From the first of these states of the first stage, with a cut at each of them."""
        return self._share(
            lambda: [Points(np.zeros(len(states), dtype=int), states), *self._forward(states[:1])[1:]]
        )

    def run_along(self, states: list[Floats]) -> float:
        """Backward only, through these states of each stage."""
        trail, node = [], np.zeros(1, dtype=int)
        for layer, state in zip(self._layers, states, strict=False):
            node = layer.nodes[layer.starts[node]]
            trail.append(Points(node, state[None]))
        return self._share(lambda: trail)

    def _share(self, forward: Callable[[], list[Points]]) -> float:
        model = self._model
        parts = model.together(lambda: self._backward(forward()))
        for rank, (_, cuts, work) in enumerate(parts):
            model.work += work
            for cut in cuts if rank != model.world.rank else ():
                model.add(cut)
        return float(np.mean([lift for lift, *_ in parts]))

    def _forward(self, state: Floats) -> list[Points]:
        """It ends early where a stage is infeasible."""
        trail, levels = [Points(np.zeros(1, dtype=int), state)], self._generator.random(len(self._layers))
        for stage in range(1, len(self._layers) - 1):
            layer, odds, solver = self._layers[stage], self._odds[stage], self._model.solvers[stage]
            first, end = layer.starts[trail[-1].nodes[0] :][:2]
            level = odds[first] + levels[stage] * (odds[end] - odds[first])
            branch = min(int(odds.searchsorted(level, "right")), end) - 1
            own = slice(branch, branch + 1)
            answer = solver.solve(
                layer.nodes[branch], trail[-1].states, layer.features[own], self._model.context.deadline
            )
            if answer.numbers[0, 0] == np.inf:
                break
            trail.append(Points(layer.nodes[own], answer.values[:, solver.stage.outgoing]))
        return trail

    def _backward(self, trail: list[Points]) -> tuple[float, list[Cut], int]:
        model, total, cuts, work = self._model, 0.0, [], 0
        for stage, points in reversed(list(enumerate(trail))):
            found = model.expand(stage + 1, points)
            lift, new = model.learn(stage, points, found)
            if extra := model.unbounded_points(stage, points):
                new += model.learn(stage, extra, model.expand(stage + 1, extra))[1]
            total, work = total + lift, work + len(found.branches)
            cuts += new
        return total, cuts, work


class PlanStage(NamedTuple):
    """A walk's decisions. Point k of the stage before has the rows from starts[k] on, one for each branch."""

    points: Points
    starts: Indices
    decided: sp.csr_array
    following: Indices  # each row's point


@dataclass(frozen=True)
class Walk:
    """What the cuts' policy costs. `costs` has one for each sampled path, or else the exact mean."""

    costs: Floats
    size: float  # of the cost's terms
    plan: list[PlanStage]


def walk(
    model: CutModel, root: Expansion, levels: Floats | None, most: float = np.inf, learn: bool = True
) -> Walk | None:
    """Follow the policy, and then make cuts at every point reached. None if that takes over `most` solves.

    It takes every path, or those that a row of uniform `levels` for each stage draws. Paths that meet in a
    node and a state go on as one. A sampled path's cost counts all branches below each of its points, less
    the θ that stood for them: the mean is the same, and the variance goes to zero with the gap.
    """
    layers, found, paths = model.graph.layers, root, 0 if levels is None else levels.shape[1]
    trail, plan, work = [Points(np.zeros(1, dtype=int), root.outgoing)], [], 0
    costs = np.full(paths or 1, root.numbers[0, 0] - root.ahead[0])
    size, weights = float(root.numbers[0, 2] - abs(root.ahead[0])), np.ones(1)
    on, alive = np.zeros(paths, dtype=int), np.arange(paths)  # each living path's point, and its number
    for stage in range(1, len(layers)):
        layer, points = layers[stage], trail[-1]
        counts = layer.counts[points.nodes]
        if (work := work + counts.sum()) > most:
            return None
        found = model.expand_together(stage, points, keep=not paths)
        chances, objectives, starts = (
            layer.chances[found.branches],
            found.numbers[:, 0],
            np.cumsum(counts) - counts,
        )
        is_feasible, reach = objectives < np.inf, weights[found.points] * chances if not paths else chances
        if levels is not None:
            expected = np.add.reduceat(np.where(is_feasible, chances, 1) * objectives, starts)
            ends, last = np.append(0, np.cumsum(chances)), starts + np.add.reduceat(chances > 0, starts) - 1
            rows = np.minimum(
                ends.searchsorted(ends[starts[on]] + levels[stage, alive], "right") - 1, last[on]
            )
            costs[alive] += expected[on] - np.where(is_feasible[rows], found.ahead[rows], 0)
            alive, rows = alive[is_feasible[rows]], rows[is_feasible[rows]]
        else:
            rows = np.flatnonzero(is_feasible & (chances > 0))
            costs += reach[rows] @ (objectives[rows] - found.ahead[rows]) if is_feasible.all() else np.inf
            size += reach[rows] @ abs(found.numbers[rows, 2] - abs(found.ahead[rows]))
        nodes, states = layer.nodes[found.branches[rows]], found.outgoing[rows]
        first, on = distinct(np.column_stack([nodes, np.round(states / tolerances.SAME_STATE)]))
        if levels is None:
            weights, following = np.bincount(on, reach[rows]).astype(float), np.full(len(chances), -1)
            following[rows] = on
            plan.append(PlanStage(points, starts, found.decided, following))
        if not len(rows) or stage == len(layers) - 1:
            break
        trail.append(Points(nodes[first], states[first]))
    for stage, points in reversed(list(enumerate(trail)) if learn else []):
        model.learn(stage, points, found if points is trail[-1] else model.expand_together(stage + 1, points))
        # Rank 0's, since each rank has its own from the sampled passes.
        if extra := model.world.bcast(model.unbounded_points(stage, points)):
            model.learn(stage, extra, model.expand_together(stage + 1, extra))
    return Walk(costs, size, plan)
