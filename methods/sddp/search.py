"""The course of the passes, and the two ways to stop: a proven gap, or a statistical test."""

import contextlib
import math
import time
from collections import deque
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from cases import Problem
from cases.model.arrays import Floats
from methods.interface import tolerances, tuning
from methods.interface.solution import Iteration
from methods.interface.status import Status, Stop
from methods.sddp.model import CutModel, Expansion
from methods.sddp.passes import SampledPasses, Walk, walk
from methods.sddp.trust import StabilisedRoot, mean_value_path
from methods.solvers.limits import LIMITS


@dataclass(frozen=True)
class Estimate:
    """Of the policy's cost, from sampled paths, with the upper limit of its one-sided 95 % interval."""

    mean: float
    limit: float
    paths: int

    @classmethod
    def of(cls, costs: Floats) -> "Estimate":
        count = len(costs)
        if not np.isfinite(costs).all() or count < 2:
            return cls(float(costs.mean()), math.inf, count)
        error = costs.std(ddof=1) / math.sqrt(count)
        return cls(float(costs.mean()), float(costs.mean() + stdtrit(count - 1, 0.95) * error), count)


class Search:
    """All in the scaled problem's minimised cost. Every rank runs it, and takes the same turns."""

    def __init__(
        self, model: CutModel, sense: int, gap: float, statistical_gap: float, max_iterations: float
    ) -> None:
        self._model, self._sense, self._gap = model, sense, gap
        self._statistical_gap, self._max_iterations = statistical_gap, max_iterations
        self.bound, self.trace, self._stalls = -math.inf, list[Iteration](), 0
        self._next_try = 0.0  # the work before which no walk is tried, once one was abandoned
        self.root: Expansion | None = None
        self.best: tuple[Expansion, Walk] | None = None
        self.estimate: Estimate | None = None
        self._stabilised: StabilisedRoot | None = None
        self._sampled, self._generator = SampledPasses(model), np.random.default_rng([model.context.seed, 2])
        graph = model.graph
        self._path_work = sum(int(layer.counts.max()) for layer in graph.layers)
        self._test_work = 2 * tuning.TEST_PATHS * self._path_work
        width = max(solver.problem.column_count for solver in model.solvers)
        self._most_work = min(tuning.PROOF_SOLVES, tuning.PROOF_CELLS / width)
        reach, self._tree_work = np.ones(1), 0.0
        for layer in graph.layers:
            branches = np.minimum(np.repeat(reach, layer.counts), 1e30)
            reach, self._tree_work = (
                np.bincount(layer.nodes, branches * (layer.chances > 0)).astype(float),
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
        model = self._model
        if self._only_walks or len(model.solvers[0].stage.outgoing) < tuning.STABILISED_STATE:
            return
        path = model.world.bcast(None if model.world.rank else mean_value_path(problem, model.context))
        if path is not None:
            self._stabilised = StabilisedRoot(model, self._sampled, path)

    def run(self) -> tuple[Status, str]:
        model, context = self._model, self._model.context
        begun, left = time.monotonic(), context.time_left()
        # Without a proof, the end of the time goes to an estimate of the policy's cost.
        model.context = context.within(left * (1 - tuning.ESTIMATE_SHARE * (not self._only_walks)))
        try:
            return self._train(), ""
        except Stop as stop:
            status, message = stop.status, stop.message
        if status in LIMITS and self.root is not None and not self._only_walks:
            model.context = context.within(context.time_left() * (1 - tuning.SPARE_SHARE))
            pace = len(self.trace) * model.world.size / (time.monotonic() - begun)
            paths = min(
                tuning.TEST_PATHS,
                2 + len(self.trace) / 4,
                pace * model.context.time_left() * tuning.ESTIMATE_SAFETY,
            )
            with contextlib.suppress(Stop):
                if paths := model.world.bcast(int(paths) if self.trace else 0):
                    self._estimate(paths, learn=False)
        return status, message

    def _train(self) -> Status:
        model, lifts = self._model, deque[float](maxlen=tuning.SETTLED_PASSES)
        gap = self._gap if self._can_prove else max(self._statistical_gap, self._gap)
        next_walk, next_selection = 0.0, float(tuning.FIRST_SELECTION)
        while True:
            root, iteration, work = self._solve_root(), len(self.trace) + 1, model.work
            if self._is_closed(tolerances.ABSOLUTE_GAP):
                self._note()
                return Status.OPTIMAL
            if iteration > self._max_iterations:
                raise Stop(Status.ITERATION_LIMIT)
            for pool in model.all_pools:
                pool.clock = iteration
            is_settled = len(lifts) == lifts.maxlen and self._is_within(float(np.mean(lifts)), gap)
            is_due = self._can_prove and work >= next_walk + 2 * self._tree_work
            if self._only_walks or is_due or (is_settled and work >= next_walk):
                if status := self._try_to_stop(root if is_settled or self._stalls else self.root or root):
                    self._note()
                    return status
                wait = tuning.WORK_BETWEEN_TESTS if self._next_try else tuning.WORK_BETWEEN_PROOFS
                next_walk = model.work + wait * min(
                    model.work - work, self._test_work if self._next_try else math.inf
                )
                lifts.clear()
            else:
                lifts.append((self._stabilised or self._sampled).run(root))
                # A proof needs every cut, as it ends only once none is new.
                if iteration >= next_selection and not self._can_prove:
                    next_selection = iteration * tuning.SELECTION_GROWTH
                    for pool in model.all_pools:
                        pool.select(int(iteration * (1 - tuning.SELECTION_MEMORY)))
            self._note()

    def _try_to_stop(self, root: Expansion) -> Status | None:
        """Follow the policy on every path or, if they are too many, test it on some."""
        before = self._cut_count()
        found = self._walk_all(root)
        if found is None:
            if self._statistical_gap:
                if self._is_within(
                    self._estimate(tuning.TEST_PATHS).limit - self.bound, self._statistical_gap
                ):
                    return Status.STATISTICAL
                self.estimate = None
            return None
        if found.costs[0] < self.cost:
            self.best = root, found
        if self._model.graph.is_lattice and self._is_within(self.cost - self.bound, self._statistical_gap):
            return Status.STATISTICAL
        self._stalls = self._stalls + 1 if self._cut_count() == before else 0
        if self._stalls and self._is_closed(tolerances.OPTIMALITY):
            return Status.OPTIMAL
        if self._stalls >= tuning.STALLED_WALKS:
            raise Stop(Status.INACCURATE, "no cut closes the gap any further")
        return None

    def _walk_all(self, root: Expansion) -> Walk | None:
        """Paths may meet so often that even a huge tree can be walked. A failed try is not soon repeated."""
        if self._model.work < self._next_try:
            return None
        found = walk(self._model, root, None, math.inf if self._can_prove else self._most_work)
        self._next_try = 0 if found else tuning.WORK_AFTER_ABANDONED_WALK * self._model.work
        return found

    def _estimate(self, paths: int, learn: bool = True) -> Estimate:
        assert self.root is not None
        levels = self._generator.random((len(self._model.pools), paths))
        found = walk(self._model, self.root, levels, learn=learn)
        assert found is not None
        self.estimate = Estimate.of(found.costs)
        return self.estimate

    def _is_within(self, difference: float, gap: float) -> bool:
        return difference <= gap * abs(self.bound) + tolerances.STAGE_FEASIBILITY < math.inf

    def _cut_count(self) -> int:
        own = sum(pool.added for pool in self._model.all_pools)
        return sum(self._model.world.allgather(own))

    def _solve_root(self) -> Expansion:
        root = self._model.root()
        if root.numbers[0, 0] == np.inf:
            raise Stop(Status.INFEASIBLE)
        self.bound = max(self.bound, float(root.numbers[0, 1]))
        self.root = (self._stabilised and self._stabilised.centre) or root
        return root

    def _is_closed(self, absolute: float) -> bool:
        return bool(
            self.best and self.cost - self.bound <= self._gap * abs(self.cost) + absolute * self.best[1].size
        )

    def _note(self) -> None:
        is_proof = not self._model.graph.is_lattice
        bound, cost = (
            self._sense * x if math.isfinite(x) and is_proof else None
            for x in (min(self.bound, self.cost), self.cost)
        )
        self.trace.append(Iteration(len(self.trace) + 1, bound, cost))
        root = self.best[0] if self.best else self.root
        if root is not None and root.decided is not None:
            self._model.context.incumbent(root.decided.toarray()[0], cost, bound)
        self._model.context.progress(f"iteration {len(self.trace)}")
