"""safety_factor=auto: the λ whose decision, or in stages whose policy, costs least in a sample of its own."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cases.model.arrays import Floats
from methods.evaluation.simulation import Simulator
from methods.interface import tolerances, tuning
from methods.interface.solution import Solution
from methods.interface.status import Status, Stop
from methods.pce.parametric_socp import ParametricSOCP
from methods.pce.search import between, first_answer, own_seeds
from methods.subproblems.oracle import Oracle


@dataclass(frozen=True, order=True)
class Cost:
    """Fewer draws without a feasible recourse come first, and then the minimised mean of the others."""

    infeasible: float = math.inf
    mean: float = math.inf
    size: float = 0.0

    def ties(self, other: "Cost") -> bool:
        return (
            self.infeasible == other.infeasible
            and abs(self.mean - other.mean) <= tolerances.EQUAL_COSTS * self.size
        )


def cheapest(socp: ParametricSOCP) -> Solution:
    tried = first_answer(socp, tuning.DEFAULT_FACTOR)
    *_, first = tried.values()
    return _Search(socp, tried).run() if first.status is Status.OPTIMAL else first


class _Search:
    """Halves or doubles λ until the cost rises on both sides of the best, and then bisects beside that."""

    def __init__(self, socp: ParametricSOCP, tried: dict[float, Solution]) -> None:
        self._socp, self._tried = socp, tried
        self._costs = dict.fromkeys(tried, Cost())
        self._best = next(reversed(tried))
        self._is_large = socp.generation.algorithm.sizes["nonzeros"] > tuning.LARGE_PROJECTION
        problem, context = socp.problem, socp.context
        draws = min(
            max(
                tuning.FACTOR_SAMPLE_CELLS // (problem.row_count + problem.column_count),
                tuning.FACTOR_FEWEST_DRAWS,
            ),
            tuning.FACTOR_MOST_DRAWS,
        )
        is_listed = (problem.uncertainty.outcome_count or math.inf) <= draws
        with context.phase("sampling"):
            sample = problem.uncertainty.scenarios(
                "all" if is_listed else draws, next(own_seeds(context.seed))
            )
        self._sample, side_task = sample, context.for_side_task()
        # The oracle's recourse would see all later stages' inputs at once.
        self._judge = (
            Simulator(problem, side_task) if problem.later_stages else Oracle(problem, sample, side_task)
        )

    def run(self) -> Solution:
        status, message = Status.OPTIMAL, ""
        self._socp.hand_in(self._tried[self._best])
        try:
            self._costs[self._best] = self._cost(self._tried[self._best])
            while (factor := self._next()) is not None:
                self._try(factor)
        except Stop as stop:
            status, message = stop.status, f"the search for λ ended early: {stop.message}"
        best = self._tried[self._best]
        details = {"search_draws": len(self._sample), "search": list(map(self._entry, self._tried))}
        return replace(best, status=status, message=message, details={**best.details, **details})

    def _try(self, factor: float) -> None:
        def pursue(relaxed: Solution) -> bool:
            """A large model gets no second round for a λ that already loses."""
            if not self._is_large:
                return True
            cost = self._cost(relaxed)
            if self._socp.generation.splits:
                # A rough decision's cost is about right, but its errors alone may leave draws infeasible.
                self._costs[factor] = cost
                return cost.infeasible > 0 or self._beats_best(cost)
            return self._beats_best(cost)

        self._costs[factor] = Cost()
        self._tried[factor] = solution = self._socp.solve(factor, pursue)
        if solution.status is Status.TIME_LIMIT:
            raise Stop(solution.status)
        if solution.status is Status.OPTIMAL:
            self._costs[factor] = self._cost(solution)
            if self._beats_best(self._costs[factor]):
                self._best = factor
                self._socp.hand_in(solution)
        elif solution.status is not Status.ITERATION_LIMIT:
            self._costs[factor] = Cost()

    def _beats_best(self, cost: Cost) -> bool:
        best = self._costs[self._best]
        return cost < best and not cost.ties(best)

    def _cost(self, solution: Solution) -> Cost:
        if solution.first_stage is None:
            return Cost()
        (costs, sizes), weights = self._by_draw(solution), self._sample.weights
        # A draw whose recourse is unbounded is so for every decision, and ranks none.
        counted = np.isfinite(costs)
        shares = weights[counted] / (weights[counted].sum() or 1)
        infeasible = round(float(weights[np.isposinf(costs)].sum()), 12)
        return Cost(infeasible, float(shares @ costs[counted]), float(shares @ sizes[counted]))

    def _by_draw(self, solution: Solution) -> tuple[Floats, Floats]:
        """The costs, and the sizes of their terms."""
        assert solution.first_stage is not None and solution.policy is not None
        if isinstance(self._judge, Oracle):
            found = self._judge.evaluate(solution.first_stage, cuts=False)
            return found.costs, found.sizes
        try:
            with self._socp.context.phase("simulation"):
                costs = self._judge.run(solution.first_stage, solution.policy, self._sample.values).costs
        except RuntimeError as error:
            raise Stop(
                Status.SOLVER_ERROR if self._socp.context.time_left() else Status.TIME_LIMIT, str(error)
            ) from None
        return costs, abs(costs)

    def _next(self) -> float | None:
        costs, best = self._costs, self._costs[self._best]
        is_spent = self._socp.generation.rounds >= (
            tuning.FACTORS_IF_LARGE if self._is_large else tuning.FACTORS_IF_SMALL
        )
        if best.infeasible and not is_spent and (safer := self._safer()) is not None:
            return safer
        # Integers and bounds give one decision to a whole range of λ, so the search goes on from its ends.
        level = [factor for factor, cost in costs.items() if best.ties(cost)]
        below = max((factor for factor in costs if factor < min(level)), default=None)
        above = min((factor for factor in costs if factor > max(level)), default=None)
        down, up = (
            between(below, min(level), tuning.FACTOR_RESOLUTION),
            between(max(level), above, tuning.FACTOR_RESOLUTION),
        )
        outwards = [step for step, end in ((down, below), (up, above)) if end is None and step is not None]
        if is_spent and not (outwards and (len(level) == 1 or best.infeasible)):
            return None
        if outwards:
            # Draws without a recourse call for more caution, not less.
            return outwards[-1] if best.infeasible else outwards[0]
        steps = [step for step in (down, up) if step is not None]
        return max(steps, key=lambda step: min(abs(step - factor) for factor in level), default=None)

    def _safer(self) -> float | None:
        """A λ above all that fail in as many draws as the best, whatever they cost."""
        share = self._costs[self._best].infeasible
        top = max(factor for factor, cost in self._costs.items() if cost.infeasible == share)
        return between(
            top,
            min((factor for factor in self._costs if factor > top), default=None),
            tuning.FACTOR_RESOLUTION,
        )

    def _entry(self, factor: float) -> dict[str, Any]:
        cost, status = self._costs[factor], self._tried[factor].status
        entry = {
            "safety_factor": factor,
            "status": "dropped" if status is Status.ITERATION_LIMIT else str(status),
        }
        if cost.infeasible <= 1:
            mean = self._socp.problem.sense * cost.mean if cost.infeasible < 1 else None
            entry |= {"sample_objective": mean, "infeasible_share": cost.infeasible}
        return entry
