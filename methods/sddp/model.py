"""The cutting-plane model of every node: solving the branches below some states, and the cuts they give.

Every rank holds all cuts.
"""

from collections import Counter, defaultdict
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np
import scipy.sparse as sp

from cases.model.arrays import Floats, Indices
from methods.cutting_planes.cuts import least_costs
from methods.interface import tolerances, tuning
from methods.interface.method import Context
from methods.interface.status import Stop
from methods.sddp.cut_pool import CutPool
from methods.sddp.graph import Graph, Layer
from methods.sddp.stage_problems import StageProblem
from methods.sddp.stage_solver import StageSolver

T = TypeVar("T")


class Points(NamedTuple):
    """Nodes of one stage, each with an outgoing state: where cuts are made."""

    nodes: Indices
    states: Floats


class Expansion(NamedTuple):
    """A row for each branch that was solved below some points, in the order of the points."""

    points: Indices
    branches: Indices
    numbers: Floats  # as in `Answers`
    slopes: Floats
    ahead: Floats  # θ
    outgoing: Floats
    decided: sp.csr_array | None
    infeasible: list[tuple[int, Floats, Floats]]  # a point, and its feasibility cuts' violations and slopes


class Cut(NamedTuple):
    """With a row of slopes for each of several values, they are feasibility cuts."""

    stage: int
    node: int
    state: Floats
    values: Floats | float
    slopes: Floats


class CutModel:
    def __init__(self, stages: list[StageProblem], graph: Graph, gap: float, context: Context) -> None:
        self.graph, self.context, self.world = graph, context, context.communicator
        self.pools = _pools(stages, graph.layers)
        self.all_pools = [pool for pools in self.pools[:-1] for pool in pools]
        self.solvers = [
            StageSolver(stage, pools, context.solver, gap)
            for stage, pools in zip(stages, self.pools, strict=True)
        ]
        self._unbounded: dict[int, Points] = {}
        self.work = 0  # solves asked for, on all ranks

    @property
    def counts(self) -> Counter[str]:
        own = sum((solver.counts for solver in self.solvers), Counter[str]())
        return sum(self.world.allgather(own), Counter[str]())

    def together(self, task: Callable[[], T]) -> list[T]:
        """Each rank's result of the task. If it stops one rank, it stops all."""
        if self.world.size == 1:
            return [task()]
        own: T | Stop
        try:
            own = task()
        except Stop as stop:
            own = stop
        with self.context.phase("messages"):
            parts = self.world.allgather(own)
        for part in parts:
            if isinstance(part, Stop):
                raise part
        return parts

    def root(self) -> Expansion:
        """Solved on one rank, so that all agree on it."""
        return self.expand_together(0, Points(np.zeros(1, dtype=int), np.zeros((1, 0))), keep=True)

    def expand_together(self, stage: int, points: Points, keep: bool = False) -> Expansion:
        """As `expand`, with the branches dealt out to the ranks."""
        parts = self.together(lambda: self.expand(stage, points, keep, self.world.size))
        self.work += sum(len(part.branches) for part in parts)
        if len(parts) == 1:
            return parts[0]
        owners, branches, *others = (np.concatenate([part[k] for part in parts]) for k in range(6))
        order = np.lexsort((branches, owners))
        numbers, slopes, ahead, outgoing = (own[order] for own in others)
        decided = sp.vstack([part.decided for part in parts], format="csr")[order] if keep else None
        infeasible = [cut for part in parts for cut in part.infeasible]
        return Expansion(
            owners[order], branches[order], numbers, slopes, ahead, outgoing, decided, infeasible
        )

    def expand(self, stage: int, points: Points, keep: bool = False, ranks: int = 1) -> Expansion:
        """Solve every branch into this stage below the points. With `keep`, their decisions are kept."""
        layer, solver = self.graph.layers[stage], self.solvers[stage]
        first, counts = layer.starts[points.nodes], layer.counts[points.nodes]
        owners = np.repeat(np.arange(len(counts)), counts)
        branches = np.arange(len(owners)) + (first + counts - np.cumsum(counts))[owners]
        if ranks > 1:
            # A node stays with one rank, and so do its bases.
            by_node = len(solver.pools) >= 2 * ranks
            rank = layer.nodes[branches] % ranks if by_node else np.arange(len(owners)) * ranks // len(owners)
            owners, branches = owners[rank == self.world.rank], branches[rank == self.world.rank]
        own, count, nodes = solver.stage, len(branches), layer.nodes[branches]
        numbers, slopes = np.empty((count, 3)), np.empty((count, points.states.shape[1]))
        ahead, outgoing = np.empty(count), np.empty((count, len(own.outgoing)))
        order, chunk = (
            np.argsort(nodes, kind="stable"),
            -(-tuning.STAGE_CHUNK_CELLS // solver.problem.column_count),
        )
        ends = {count, *range(chunk, count, chunk)}
        if len(solver.pools) > 1:
            ends.update((1 + np.flatnonzero(np.diff(nodes[order]))).tolist())
        start, infeasible = 0, []
        decided: list[Floats] = [np.empty((0, len(own.decided)))]
        for end in sorted(ends - {0}):
            rows, start = order[start:end], end
            values, numbers[rows], slopes[rows], cuts = solver.solve(
                nodes[rows[0]],
                points.states[owners[rows]],
                layer.features[branches[rows]],
                self.context.deadline,
            )
            ahead[rows], outgoing[rows] = values[:, -1], values[:, own.outgoing]
            infeasible += [(int(owners[rows[place]]), *cut) for place, cut in cuts.items()]
            decided += [own.decisions(values)] if keep else []
        # A stage's own cost is the objective less θ, and the rounding of a huge θ must not lower it.
        ahead -= tolerances.ROUNDED_ZERO * abs(ahead)
        kept = sp.csr_array(np.vstack(decided)[np.argsort(order)]) if keep else None
        return Expansion(owners, branches, numbers, slopes, ahead, outgoing, kept, infeasible)

    def learn(self, stage: int, points: Points, found: Expansion) -> tuple[float, list[Cut]]:
        """Add the cuts that the branches below these points give. Gives their lift of θ, and the new ones."""
        layer = self.graph.layers[stage + 1]
        chances, bounds = layer.chances[found.branches], found.numbers[:, 1]
        is_void, starts = np.isneginf(bounds), np.searchsorted(found.points, np.arange(len(points.nodes)))
        values = np.add.reduceat(chances * np.where(chances > 0, bounds, 0), starts)
        slopes = np.add.reduceat(chances[:, None] * found.slopes, starts)
        by_point = defaultdict(list)
        for point, *own in found.infeasible:
            by_point[point].append(own)
        cuts = [
            Cut(stage, points.nodes[k], points.states[k], *map(np.concatenate, zip(*own, strict=True)))
            for k, own in by_point.items()
        ]
        cuts += [
            Cut(stage, points.nodes[k], points.states[k], values[k], slopes[k])
            for k in np.isfinite(values).nonzero()[0].tolist()
        ]
        if is_void.any():
            nodes = layer.nodes[found.branches]
            has_cuts = np.array([pool.is_bounded for pool in self.pools[stage + 1]])[nodes]
            rows = np.flatnonzero(is_void & has_cuts & (found.numbers[:, 0] < np.inf))
            rows = rows[np.unique(nodes[rows], return_index=True)[1]]
            self._unbounded[stage + 1] = Points(nodes[rows], found.outgoing[rows])
        lifts = [self.add(cut) for cut in cuts]
        new = [cut for cut, lift in zip(cuts, lifts, strict=True) if lift]
        return sum(lifts) if np.isfinite(values).all() else np.inf, new

    def add(self, cut: Cut) -> float:
        """Gives its lift of θ, which is infinite for a new feasibility cut."""
        pools = self.pools[cut.stage]
        if cut.slopes.ndim == 1:
            return pools[cut.node].add_optimality(cut.state, float(cut.values), cut.slopes)
        pools = pools if self.graph.shares_feasibility else [pools[cut.node]]
        is_new = [pool.add_feasibility(cut.state, np.asarray(cut.values), cut.slopes) for pool in pools]
        return np.inf if any(is_new) else 0.0

    def unbounded_points(self, stage: int, visited: Points) -> Points | None:
        """Where the cuts have bounded no cost, and a visited state at each node that has no bound yet."""
        pools, parts = self.pools[stage], [self._unbounded.pop(stage)] if stage in self._unbounded else []
        if len(pools) > 1 and not self.graph.is_tree and pools[visited.nodes[0]].is_bounded:
            nodes = np.flatnonzero([not pool.is_bounded for pool in pools])
            parts.append(Points(nodes, np.repeat(visited.states[:1], len(nodes), axis=0)))
        if not any(len(part.nodes) for part in parts):
            return None
        return Points(
            np.concatenate([part.nodes for part in parts]), np.vstack([part.states for part in parts])
        )


def _pools(stages: list[StageProblem], layers: list[Layer]) -> list[list[CutPool]]:
    """Each node's, with the floor that the bounds of the variables put under its cost-to-go, if they do."""
    leaves = len(layers[-1].histories)
    pools, floors = [[CutPool(0, 0)] * leaves], np.zeros(leaves)
    for stage, layer in reversed(list(zip(stages, layers, strict=True))[1:]):
        problem, ends = stage.problem, np.array([layer.features.min(axis=0), layer.features.max(axis=0)])
        least = least_costs(problem, stage.widened(ends), np.zeros(problem.column_count, dtype=int), 1)[0]
        below = np.where(layer.chances > 0, least + floors[layer.nodes], 0)
        floors = np.add.reduceat(layer.chances * below, layer.starts[:-1])
        pools.append([CutPool(problem.first_stage_size, floor) for floor in floors])
    return pools[::-1]
