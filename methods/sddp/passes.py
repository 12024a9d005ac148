"""Forward and backward passes over the policy graph. Every rank holds all cuts, and solves its share."""

from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np
import scipy.sparse as sp

from cases.model.arrays import Floats, Indices
from methods.cutting_planes.cuts import least_costs
from methods.interface import tolerances, tuning
from methods.interface.method import Context
from methods.interface.status import Stop
from methods.sddp.cut_pool import CutPool
from methods.sddp.graph import Graph, Layer
from methods.sddp.memory import distinct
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
    ahead: Floats  # the cost-to-go that the cuts expect
    outgoing: Floats
    decided: sp.csr_array | None
    cuts: list[tuple[int, Floats, Floats]]  # of the infeasible ones: the point, violations and slopes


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
    size: float
    plan: list[PlanStage]


class Passes:
    def __init__(
        self, stages: list[StageProblem], graph: Graph, groups: int, gap: float, context: Context
    ) -> None:
        self.graph, self.context, self._world = graph, context, context.communicator
        layers = graph.layers
        self._groups = [_groups(layer, groups) for layer in layers]
        self.pools = _pools(stages, layers, self._groups)
        self.solvers = [
            StageSolver(stage, pools, context.solver, gap)
            for stage, pools in zip(stages, self.pools, strict=True)
        ]
        # The ends of a support have no probability, but feasibility must be learnt beyond them too.
        self._odds = [
            np.append(
                0, np.cumsum(np.where(own.chances > 0, own.chances, 0.5 / np.repeat(own.counts, own.counts)))
            )
            for own in layers
        ]
        self._generator = np.random.default_rng([context.seed, 1, self._world.rank])
        self._shared_generator = np.random.default_rng([context.seed, 2])
        self._unbounded: list[list[Points]] = [[] for _ in layers]
        self.first_path: list[Floats] = []  # states for the next sampled pass to take in place of its own
        self.work = 0  # solves asked for, on all ranks

    @property
    def counts(self) -> Counter[str]:
        return sum(
            self._world.allgather(sum((own.counts for own in self.solvers), Counter[str]())), Counter[str]()
        )

    def together(self, task: Callable[[], T]) -> list[T]:
        """Each rank's result of the task. If it stops one rank, it stops all."""
        if self._world.size == 1:
            return [task()]
        own: T | Stop
        try:
            own = task()
        except Stop as stop:
            own = stop
        with self.context.phase("messages"):
            parts = self._world.allgather(own)
        for part in parts:
            if isinstance(part, Stop):
                raise part
        return parts

    def root(self) -> Expansion:
        """Solved on one rank, so that all agree on it."""
        return self._shared(0, Points(np.zeros(1, dtype=int), np.zeros((1, 0))), keep=True)

    def sample(self, root: Expansion, also: Floats | None = None) -> float:
        """Each rank follows one path, and makes cuts along it on the way back. Gives the cuts' mean lift.

        `also` is a further state of the first stage, at which to make a cut.
        """
        parts = self.together(lambda: self._sample(root, also))
        for rank, (_, cuts, _) in enumerate(parts):
            for cut in cuts if rank != self._world.rank else ():
                self._add(*cut)
        self.work += sum(work for *_, work in parts)
        return float(np.mean([lift for lift, *_ in parts]))

    def _sample(self, root: Expansion, also: Floats | None) -> tuple[float, list[tuple[Any, ...]], int]:
        layers, deadline = self.graph.layers, self.context.deadline
        trail, levels = [Points(np.zeros(1, dtype=int), root.outgoing)], self._generator.random(len(layers))
        for stage in range(1, len(layers) - 1):
            layer, odds, solver, node = (
                layers[stage],
                self._odds[stage],
                self.solvers[stage],
                trail[-1].nodes[0],
            )
            first, end = layer.starts[node], layer.starts[node + 1]
            branch = (
                min(
                    np.searchsorted(odds, odds[first] + levels[stage] * (odds[end] - odds[first]), "right"),
                    end,
                )
                - 1
            )
            own = slice(branch, branch + 1)
            answer = solver.solve(layer.nodes[branch], trail[-1].states, layer.features[own], deadline)
            if answer.numbers[0, 0] == np.inf:
                break
            trail.append(Points(layer.nodes[own], answer.values[:, solver.stage.outgoing].copy(order="C")))
        if self.first_path:
            trail, self.first_path = self._along(self.first_path), []
        fresh: list[tuple[Any, ...]] = []
        lift, work = 0.0, 0
        for stage in reversed(range(len(trail))):
            points = trail[stage]
            if not stage and also is not None:
                points = Points(np.zeros(2, dtype=int), np.vstack([points.states, also]))
            found = self._expand(stage + 1, points)
            lift, work = lift + self._learn(stage, points, found, fresh), work + len(found.branches)
            if extra := self._unbounded_points(stage, trail[stage]):
                self._learn(stage, extra, self._expand(stage + 1, extra), fresh)
        return lift, fresh, work

    def _along(self, states: list[Floats]) -> list[Points]:
        """These states of each stage, at the nodes of some path."""
        trail, node = [], np.zeros(1, dtype=int)
        for layer, state in zip(self.graph.layers, states, strict=False):
            node = layer.nodes[layer.starts[node]]
            trail.append(Points(node, state[None]))
        return trail

    def walk(
        self, root: Expansion, paths: int | None, most: float = np.inf, learn: bool = True
    ) -> Walk | None:
        """Follow the policy on so many paths, or on all, and then make cuts at every point that was reached.

        Paths that meet in a node and a state go on as one. A path's cost is the bound plus, for each stage,
        what all its branches cost beyond the cuts' estimate, which has the policy's cost as its mean.
        None if that takes more than `most` solves.
        """
        layers, found = self.graph.layers, root
        trail, weights = [Points(np.zeros(1, dtype=int), root.outgoing)], np.ones(1)
        costs, size = (
            np.full(paths or 1, root.numbers[0, 0] - root.ahead[0]),
            float(root.numbers[0, 2] - abs(root.ahead[0])),
        )
        on, alive, plan, work = np.zeros(paths or 0, dtype=int), np.arange(paths or 0), [], 0
        for stage in range(1, len(layers)):
            layer, points = layers[stage], trail[-1]
            counts = layer.counts[points.nodes]
            if (work := work + counts.sum()) > most:
                return None
            found = self._shared(stage, points, keep=not paths)
            chances, objectives, starts = (
                layer.chances[found.branches],
                found.numbers[:, 0],
                np.cumsum(counts) - counts,
            )
            is_feasible = objectives < np.inf
            if paths:
                expected = np.add.reduceat(np.where(is_feasible, chances, 1) * objectives, starts)
                ends = np.append(0, np.cumsum(chances))
                drawn = (
                    np.searchsorted(ends, ends[starts[on]] + self._shared_generator.random(len(on)), "right")
                    - 1
                )
                rows = np.minimum(
                    drawn, (starts + np.bincount(found.points, chances > 0).astype(int) - 1)[on]
                )
                costs[alive] += expected[on] - np.where(is_feasible[rows], found.ahead[rows], 0)
                alive, rows = alive[is_feasible[rows]], rows[is_feasible[rows]]
            else:
                reach, rows = weights[found.points] * chances, np.flatnonzero(is_feasible & (chances > 0))
                costs += reach[rows] @ (objectives[rows] - found.ahead[rows]) if is_feasible.all() else np.inf
                size += reach[rows] @ abs(found.numbers[rows, 2] - abs(found.ahead[rows]))
            nodes, states = layer.nodes[found.branches[rows]], found.outgoing[rows]
            first, on = distinct(np.column_stack([nodes, np.round(states / tolerances.SAME_STATE)]))
            if not paths:
                weights, following = np.bincount(on, reach[rows]), np.full(len(chances), -1)
                following[rows] = on
                plan.append(PlanStage(points, starts, found.decided, following))
            if not len(rows) or stage == len(layers) - 1:
                break
            trail.append(Points(nodes[first], states[first]))
        for stage in reversed(range(len(trail)) if learn else []):
            found = found if stage == len(trail) - 1 else self._shared(stage + 1, trail[stage])
            self._learn(stage, trail[stage], found)
            # Rank 0's, since each rank has its own from the sampled passes.
            if extra := self._world.bcast(self._unbounded_points(stage, trail[stage])):
                self._learn(stage, extra, self._shared(stage + 1, extra))
        return Walk(costs, size, plan)

    def _unbounded_points(self, stage: int, visited: Points) -> Points | None:
        """Where the cuts have bounded no cost, and a visited state at each node that has no bound yet."""
        pools, extra = self.pools[stage], self._unbounded[stage]
        self._unbounded[stage] = []
        if len(pools) > 1 and not self.graph.is_tree and pools[visited.nodes[0]].is_bounded:
            nodes = np.flatnonzero([not pool.is_bounded for pool in pools])
            extra += [Points(nodes, np.repeat(visited.states[:1], len(nodes), axis=0))] * bool(len(nodes))
        return Points(*map(np.concatenate, zip(*extra, strict=True))) if extra else None

    def _shared(self, stage: int, points: Points, keep: bool = False) -> Expansion:
        parts = self.together(lambda: self._expand(stage, points, keep, shared=True))
        self.work += sum(len(part.branches) for part in parts)
        if len(parts) == 1:
            return parts[0]
        joined = [np.concatenate(own) for own in list(zip(*parts, strict=True))[:-2]]
        order = np.lexsort((joined[1], joined[0]))
        decided = sp.vstack([part.decided for part in parts], format="csr")[order] if keep else None
        return Expansion(
            *(own[order] for own in joined), decided, [cut for part in parts for cut in part.cuts]
        )  # type: ignore[call-arg]

    def _expand(self, stage: int, points: Points, keep: bool = False, shared: bool = False) -> Expansion:
        """Solve every branch below the points; if `shared`, this rank's part of them."""
        layer, solver, world = self.graph.layers[stage], self.solvers[stage], self._world
        first = layer.starts[points.nodes]
        counts = layer.starts[points.nodes + 1] - first
        owners = np.repeat(np.arange(len(counts)), counts)
        branches = np.arange(len(owners)) + (first + counts - np.cumsum(counts))[owners]
        if shared and world.size > 1:
            # A node stays with one rank, and so do its bases.
            by_node = len(solver.pools) >= 2 * world.size
            ranks = (
                layer.nodes[branches] % world.size
                if by_node
                else np.arange(len(owners)) * world.size // len(owners)
            )
            owners, branches = owners[ranks == world.rank], branches[ranks == world.rank]
        own, count, nodes = solver.stage, len(branches), layer.nodes[branches]
        numbers, slopes = np.empty((count, 3)), np.empty((count, points.states.shape[1]))
        ahead, outgoing, decided = np.empty(count), np.empty((count, len(own.outgoing))), []
        order, chunk = (
            np.argsort(nodes, kind="stable"),
            max(tuning.STAGE_CHUNK_CELLS // (solver.problem.column_count + 1), 1),
        )
        ends = {count, *range(chunk, count, chunk)}
        if len(solver.pools) > 1:
            ends.update((1 + np.flatnonzero(np.diff(nodes[order]))).tolist())
        start, cuts, size = 0, [], own.problem.first_stage_size
        for end in sorted(ends - {0}):
            rows, start = order[start:end], end
            values, numbers[rows], slopes[rows], several = solver.solve(
                nodes[rows[0]],
                points.states[owners[rows]],
                layer.features[branches[rows]],
                self.context.deadline,
            )
            ahead[rows], outgoing[rows] = (
                values[:, own.problem.column_count :].sum(axis=1),
                values[:, own.outgoing],
            )
            cuts += [(owners[rows[place]], *cut) for place, cut in several.items()]
            if keep:
                decided.append(values[:, size : size + len(own.decided)])
        kept = (
            sp.csr_array(np.vstack([np.empty((0, len(own.decided))), *decided])[np.argsort(order)])
            if keep
            else None
        )
        return Expansion(owners, branches, numbers, slopes, ahead, outgoing, kept, cuts)

    def _learn(
        self, stage: int, points: Points, found: Expansion, log: list[tuple[Any, ...]] | None = None
    ) -> float:
        """Add the cuts that the branches below these points give, and sum how far they lift the estimates."""
        layer, groups = self.graph.layers[stage + 1], self.pools[stage][0].groups
        chances, bounds = layer.chances[found.branches], found.numbers[:, 1]
        is_infeasible, cuts, lift = found.numbers[:, 0] == np.inf, [], 0.0
        is_void = np.isneginf(bounds) & (chances > 0)
        weighted = (
            np.column_stack([np.where(is_void | (chances == 0), 0, bounds), found.slopes]) * chances[:, None]
        )
        if len(points.nodes) * groups == 1:
            sums = weighted.sum(axis=0)[None, None]
        else:
            cells = found.points * groups + self._groups[stage + 1][found.branches]
            sums = np.zeros((len(points.nodes) * groups, weighted.shape[1]))
            np.add.at(sums, cells, weighted)
            sums = sums.reshape(len(points.nodes), groups, -1)
        has_cut = np.ones(len(points.nodes), dtype=bool)
        if found.cuts or is_void.any():
            has_cut[found.points[is_void]], lift = False, np.inf
            by_point = defaultdict(list)
            for point, *cut in found.cuts:
                by_point[point].append(cut)
            for point, own in by_point.items():
                cuts.append(
                    (
                        stage,
                        points.nodes[point],
                        False,
                        points.states[point],
                        *map(np.concatenate, zip(*own, strict=True)),
                    )
                )
            has_cuts = np.array([pool.is_bounded for pool in self.pools[stage + 1]])[
                layer.nodes[found.branches]
            ]
            rows = np.flatnonzero(is_void & ~is_infeasible & has_cuts)
            rows = rows[np.unique(layer.nodes[found.branches[rows]], return_index=True)[1]]
            self._unbounded[stage + 1] = [
                Points(layer.nodes[found.branches[rows]], found.outgoing[rows])
            ] * bool(len(rows))
        cuts += [
            (stage, points.nodes[k], True, points.states[k], sums[k, :, 0], sums[k, :, 1:])
            for k in np.flatnonzero(has_cut).tolist()
        ]
        for cut in cuts:
            if gain := self._add(*cut):
                lift += gain
                if log is not None:
                    log.append(cut)
        return lift

    def _add(
        self, stage: int, node: int, is_optimality: bool, state: Floats, values: Floats, slopes: Floats
    ) -> float:
        pools = self.pools[stage]
        if is_optimality:
            return pools[node].add_optimality(state, values, slopes)
        return sum(
            pool.add_feasibility(state, values, slopes)
            for pool in (pools if self.graph.shares_feasibility else [pools[node]])
        )


def _groups(layer: Layer, most: int) -> Indices:
    """Each branch's group among those of its parent."""
    return (np.arange(len(layer.nodes)) - np.repeat(layer.starts[:-1], layer.counts)) % most


def _pools(stages: list[StageProblem], layers: list[Layer], groups: list[Indices]) -> list[list[CutPool]]:
    """Each node's, with the floor that the bounds of the variables put under its cost-to-go, if they do."""
    leaves = len(layers[-1].histories)
    pools, floors = [[CutPool(0, np.zeros(0))] * leaves], np.zeros(leaves)
    for stage, layer, group in reversed(list(zip(stages, layers, groups, strict=True))[1:]):
        p, wide = (
            stage.problem,
            stage.widened(np.array([layer.features.min(axis=0), layer.features.max(axis=0)])),
        )
        least = least_costs(p, wide, np.zeros(p.column_count, dtype=int), 1)[0]
        parts = np.zeros((len(layer.counts), group.max() + 1))
        parents = np.repeat(np.arange(len(parts)), layer.counts)
        np.add.at(
            parts,
            (parents, group),
            layer.chances * np.where(layer.chances > 0, least + floors[layer.nodes], 0),
        )
        pools.append([CutPool(p.first_stage_size, row) for row in parts])
        floors = parts.sum(axis=1)
    return pools[::-1]
