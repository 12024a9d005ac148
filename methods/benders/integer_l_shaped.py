"""The integer L-shaped method: one tree over a binary first stage, with cuts from the relaxed recourse.

A decision's integer programs are solved only once its relaxed cost is known and still promising, and only
until they show that it cannot beat the incumbent. Branching then rules it out, in place of a weak cut.
"""

import heapq
import itertools
import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from cases.model.arrays import Floats, Indices
from methods.cutting_planes.incumbent import Incumbent
from methods.cutting_planes.master import Master
from methods.evaluation.costs import admissible
from methods.interface import tolerances, tuning
from methods.interface.method import Context
from methods.interface.status import Status, Stop
from methods.subproblems.scaled_oracle import ScaledOracle


@dataclass
class _Relaxed:
    """What is known of one decision's relaxed recourse. `parts` are the scenarios still to solve."""

    parts: list[Indices]
    bounds: Floats
    size: float = 0.0
    bound: float = -math.inf  # once no part is left


@dataclass
class IntegerLShaped:
    """`master` is relaxed, and may hold cuts already. `run` fills in `best`, `status` and `message`."""

    master: Master
    oracle: ScaledOracle
    context: Context
    best: Incumbent
    cost_of: Callable[[Floats], float]
    max_iterations: int

    status: Status = Status.SOLVER_ERROR
    message: str = ""
    nodes: int = 0
    _relaxed: dict[bytes, _Relaxed] = field(default_factory=dict)
    _least_relaxed: float = math.inf

    def run(self) -> "IntegerLShaped":
        try:
            self._search()
            self.status = Status.INFEASIBLE if self.best.decision is None else Status.OPTIMAL
            if self.status is Status.OPTIMAL and not self.best.is_proven:
                raise Stop(Status.INACCURATE, "the scenarios' own gaps are too wide")
        except Stop as stop:
            self.status, self.message = stop.status, stop.message
        self.best.end_step()
        return self

    def _search(self) -> None:
        best, problem, order = self.best, self.oracle.problem, itertools.count(0, -1)
        size = problem.first_stage_size
        low, high = problem.lower.constant[:size], problem.upper.constant[:size]
        limits = self._rounded(low, np.ceil), self._rounded(high, np.floor)
        waiting: list[tuple[float, int, Floats, Floats]] = [(best.bound, next(order), *limits)]
        closed = math.inf
        while waiting:
            best.bound = max(best.bound, min(waiting[0][0], closed))
            bound, _, lower, upper = heapq.heappop(waiting)
            if self._is_hopeless(bound):
                closed = min(closed, bound)
                continue
            if len(best.trace) >= self.max_iterations:
                raise Stop(Status.ITERATION_LIMIT)
            self.nodes += 1
            bound, children = self._visit(bound, lower, upper)
            for child in children:
                heapq.heappush(waiting, (bound, next(order), *child))
            closed = closed if children else min(closed, bound)
        best.bound = max(best.bound, closed)

    def _rounded(self, values: Floats, rounding: Callable[[Floats], Floats]) -> Floats:
        """A continuous variable is fixed, and stays as it is. Adding zero turns -0.0 into 0.0."""
        return np.where(self.oracle.problem.integer[: len(values)], rounding(values), values) + 0.0

    def _is_hopeless(self, bound: float) -> bool:
        return bound >= self.best.cost - self.best.tolerance

    def _visit(self, bound: float, lower: Floats, upper: Floats) -> tuple[float, list[tuple[Floats, Floats]]]:
        """The node's new bound, and the nodes that take its place. After a pass it queues again."""
        known = self._relaxed.get(lower.tobytes())
        if (lower == upper).all() and admissible(self.oracle.problem, lower) is None:
            return math.inf, []
        if (lower == upper).all() and known and not known.parts:
            if known.bound <= bound:
                return max(bound, self._settle(lower, known)), []
            return known.bound, [(lower, upper)]
        with self.context.phase("master"):
            proposal = self.master.solve(self.context.deadline, (lower, upper))
        if proposal.status is Status.INFEASIBLE:
            return math.inf, []
        if proposal.status is not Status.OPTIMAL:
            raise Stop(proposal.status, f"in the master, {proposal.message}")
        is_stale, bound, decision = (
            proposal.bound > bound + self.best.tolerance,
            max(bound, proposal.bound),
            proposal.decision,
        )
        rounded = self._rounded(decision, np.round)
        if self._is_hopeless(bound):
            return bound, []
        distance = abs(decision - rounded)
        known = self._relaxed.get(rounded.tobytes())
        is_new = distance.max(initial=0) <= tolerances.INTEGRALITY and (known is None or known.parts)
        if is_new and admissible(self.oracle.problem, rounded) is not None:
            if not (is_stale and self._relaxed):
                self._relax(rounded)
            return bound, [(lower, upper)]
        chosen = np.arange(len(lower)) == np.where(lower < upper, distance, -1).argmax()
        return bound, [(lower, np.where(chosen, lower, upper)), (np.where(chosen, upper, lower), upper)]

    def _relax(self, decision: Floats) -> None:
        """Solve parts of the relaxed recourse, until the cuts rank the decision behind a known one."""
        cuts, weights = self.master.cuts, self.oracle.sample.weights
        parts = cuts.parts(len(weights) // tuning.RELAXED_PART_SCENARIOS, turn=len(self._relaxed))
        known = self._relaxed.setdefault(decision.tobytes(), _Relaxed(parts, np.empty(len(weights))))
        while known.parts:
            part = known.parts.pop(0)
            found = self.oracle.evaluate(decision, part, relax=True)
            known.bounds[part], known.size = found.bounds, known.size + float(weights[part] @ found.sizes)
            with self.context.phase("master"):
                cuts.add(found.intercepts, found.subgradients, found.feasibility, decision, part)
                is_behind = cuts.estimate(decision, np.arange(len(weights))) > self._least_relaxed
            if found.feasibility.any():
                known.parts, known.bound = [], math.inf
            elif not known.parts:
                known.bound = self.cost_of(known.bounds)
                if known.bound < self._least_relaxed:
                    self._least_relaxed = known.bound
                    self.best.suggest(decision)
            elif is_behind:
                break
        self.best.end_step()

    def _settle(self, decision: Floats, relaxed: _Relaxed) -> float:
        """Offer the decision at its true cost, and return a proven bound on that."""
        costs, bounds, outputs = np.empty(len(relaxed.bounds)), relaxed.bounds.copy(), Counter[str]()
        step = max(-(-len(costs) // tuning.INTEGER_PARTS), self.context.communicator.size)
        for start in range(0, len(costs), step):
            part = np.arange(start, min(start + step, len(costs)))
            found = self.oracle.evaluate(decision, part, cuts=False)
            if np.isposinf(found.costs).any():
                return math.inf
            costs[part], bounds[part] = found.costs, np.maximum(found.bounds, bounds[part])
            outputs.update(found.outputs)
            if part[-1] < len(costs) - 1 and self._is_hopeless(self.cost_of(bounds)):
                return self.cost_of(bounds)
        if (cost := self.cost_of(costs)) == -math.inf:
            raise Stop(Status.UNBOUNDED)
        self.best.offer(decision, cost, relaxed.size, dict(outputs))
        self.best.end_step()
        return self.cost_of(bounds)
