"""The course of the passes, and the two ways to stop: a proven gap, or a statistical test."""

import math
import time
from collections import deque
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from cases import Problem
from methods.interface import tolerances, tuning
from methods.interface.solution import Iteration
from methods.interface.status import Status, Stop
from methods.sddp.passes import Expansion, Passes, Walk
from methods.sddp.trust import StabilisedRoot, mean_value_path


@dataclass(frozen=True)
class Estimate:
    """Of the policy's cost, from sampled paths, with the upper limit of its one-sided 95 % interval."""

    mean: float
    limit: float
    paths: int

    @classmethod
    def of(cls, costs: np.ndarray) -> "Estimate":
        count = len(costs)
        if not np.isfinite(costs).all() or count < 2:
            return cls(float(costs.mean()), math.inf, count)
        error = costs.std(ddof=1) / math.sqrt(count)
        return cls(float(costs.mean()), float(costs.mean() + stdtrit(count - 1, 0.95) * error), count)


class Search:
    """All in the scaled problem's minimised cost. Every rank runs it, and takes the same turns."""

    def __init__(
        self, passes: Passes, sense: int, gap: float, statistical_gap: float, max_iterations: int
    ) -> None:
        self._passes, self._sense, self._gap = passes, sense, gap
        self._statistical_gap, self._max_iterations = statistical_gap, max_iterations
        self.bound, self.trace = -math.inf, list[Iteration]()
        self.root: Expansion | None = None
        self.best: tuple[Expansion, Walk] | None = None
        self.estimate: Estimate | None = None
        self._stabilised: StabilisedRoot | None = None
        graph = passes.graph
        self._path_work = sum(int(layer.counts.max()) for layer in graph.layers)
        width = max(solver.problem.column_count for solver in passes.solvers)
        self._most_work = min(tuning.PROOF_SOLVES, tuning.PROOF_CELLS / max(width, 1))
        reach, self._tree_work = np.ones(1), 0.0
        for layer in graph.layers:
            branches = np.minimum(np.repeat(reach, layer.counts), 1e30)
            reach, self._tree_work = (
                np.bincount(layer.nodes, branches * (layer.chances > 0)),
                self._tree_work + branches.sum(),
            )
        # A tree is walked whole in any case, and so is a graph that has few more branches than one path.
        self._only_walks = graph.is_tree or self._tree_work <= tuning.WALK_PATHS * self._path_work
        self._can_prove = self._only_walks or self._tree_work <= self._most_work

    @property
    def cost(self) -> float:
        """Of the best policy that was followed on every path."""
        return float(self.best[1].costs[0]) if self.best else math.inf

    def stabilise(self, problem: Problem) -> None:
        """Start a wide first stage from the mean-value solution, and keep it in a trust region."""
        passes, context = self._passes, self._passes.context
        stages = [solver.stage for solver in passes.solvers]
        if self._only_walks or len(stages[0].outgoing) < tuning.STABILISED_STATE:
            return
        path = context.communicator.bcast(
            None if context.communicator.rank else mean_value_path(problem, context)
        )
        if path is not None:
            self._stabilised = StabilisedRoot(passes, path)
            passes.first_path = [
                np.append(path[own.incoming], np.zeros(len(own.input_state))) for own in stages[1:]
            ]

    def run(self) -> tuple[Status, str]:
        passes, context = self._passes, self._passes.context
        begun, left = time.monotonic(), context.time_left()
        # Without a proof, the end of the time goes to an estimate of the policy's cost.
        passes.context = context.within(left * (1 - tuning.ESTIMATE_SHARE * (not self._only_walks)))
        try:
            return self._train(), ""
        except Stop as stop:
            status, message = stop.status, stop.message
        if (
            status in (Status.TIME_LIMIT, Status.ITERATION_LIMIT)
            and self.root is not None
            and not self._only_walks
        ):
            passes.context = context.within(context.time_left() * (1 - tuning.SPARE_SHARE))
            pace = passes.work / (time.monotonic() - begun) / self._path_work
            paths = context.communicator.bcast(
                int(min(tuning.TEST_PATHS, pace * passes.context.time_left() / 2))
            )
            try:
                if paths and (walk := passes.walk(self.root, paths, learn=False)):
                    self.estimate = Estimate.of(walk.costs)
            except Stop:
                pass
        return status, message

    def _train(self) -> Status:
        passes = self._passes
        lifts = deque[float](maxlen=tuning.SETTLED_PASSES)
        next_walk, next_selection, is_stalled = 0.0, tuning.FIRST_SELECTION, False
        while True:
            root = self._solve_root()
            if self._is_closed(self._gap, tolerances.ABSOLUTE_GAP):
                self._note()
                return Status.OPTIMAL
            if len(self.trace) >= self._max_iterations:
                raise Stop(Status.ITERATION_LIMIT)
            iteration, work = len(self.trace) + 1, passes.work
            for pools in passes.pools:
                for pool in pools:
                    pool.clock = iteration
            lift = np.mean(lifts) if len(lifts) == lifts.maxlen else math.inf
            gap = self._gap if self._can_prove else max(self._statistical_gap, self._gap)
            is_settled = lift <= gap * abs(self.bound) + tolerances.STAGE_FEASIBILITY < math.inf
            is_due = self._can_prove and work >= next_walk + 2 * self._tree_work
            if self._only_walks or is_due or (is_settled and work >= next_walk):
                before = self._cut_count()
                walk = passes.walk(root, None, math.inf if self._can_prove else self._most_work)
                next_walk = passes.work + (passes.work - work) * tuning.WORK_BETWEEN_WALKS
                if walk is None:
                    next_walk = 2 * passes.work
                    if self._test(self.root):
                        return Status.STATISTICAL
                    next_walk = min(next_walk, passes.work + 4 * (passes.work - work))
                else:
                    if walk.costs[0] < self.cost:
                        self.best = root, walk
                    was_stalled, is_stalled = is_stalled, self._cut_count() == before
                    if is_stalled and self._is_closed(self._gap, tolerances.OPTIMALITY):
                        self._note()
                        return Status.OPTIMAL
                    if is_stalled and was_stalled:
                        raise Stop(Status.INACCURATE, "no cut closes the gap any further")
                lifts.clear()
            else:
                lifts.append((self._stabilised or passes).sample(root))
                if iteration >= next_selection and not self._can_prove:
                    next_selection = iteration * tuning.SELECTION_GROWTH
                    for pools in passes.pools:
                        for pool in pools:
                            pool.select(int(iteration * (1 - tuning.SELECTION_MEMORY)))
            self._note()

    def _cut_count(self) -> int:
        own = sum(pool.added for pools in self._passes.pools for pool in pools)
        return sum(self._passes.context.communicator.allgather(own))

    def _test(self, root: Expansion) -> bool:
        if not self._statistical_gap:
            return False
        walk = self._passes.walk(root, tuning.TEST_PATHS)
        assert walk is not None
        self.estimate = estimate = Estimate.of(walk.costs)
        has_passed = (
            estimate.limit - self.bound
            <= self._statistical_gap * abs(self.bound) + tolerances.STAGE_FEASIBILITY
        )
        if has_passed:
            self._note()
        else:
            self.estimate = None
        return has_passed

    def _solve_root(self) -> Expansion:
        root = self._passes.root()
        if root.numbers[0, 0] == np.inf:
            raise Stop(Status.INFEASIBLE)
        self.bound = max(self.bound, float(root.numbers[0, 1]))
        self.root = (self._stabilised and self._stabilised.centre) or root
        return root

    def _is_closed(self, gap: float, absolute: float) -> bool:
        return bool(
            self.best and self.cost - self.bound <= gap * abs(self.cost) + absolute * self.best[1].size
        )

    def _note(self) -> None:
        is_proof = not self._passes.graph.is_lattice
        bound, cost = (
            self._sense * x if math.isfinite(x) and is_proof else None
            for x in (min(self.bound, self.cost), self.cost)
        )
        self.trace.append(Iteration(len(self.trace) + 1, bound, cost))
        self._passes.context.progress(f"iteration {len(self.trace)}")
