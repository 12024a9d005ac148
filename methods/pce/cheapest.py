"""safety_factor=auto: the λ whose first-stage decision costs least in a sample of the run's own."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cases.model.arrays import Floats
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
        self._oracle = Oracle(problem, sample, context.for_side_task())

    def run(self) -> Solution:
        status, message = Status.OPTIMAL, ""
        self._socp.hand_in(self._tried[self._best])
        try:
            self._costs[self._best] = self._cost(self._tried[self._best].first_stage)
            while (factor := self._next()) is not None:
                self._try(factor)
        except Stop as stop:
            status, message = stop.status, f"the search for λ ended early: {stop.message}"
        best = self._tried[self._best]
        details = {"search_draws": len(self._oracle.sample), "search": list(map(self._entry, self._tried))}
        return replace(best, status=status, message=message, details={**best.details, **details})

    def _try(self, factor: float) -> None:
        def pursue(relaxed: Floats | None) -> bool:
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
            self._costs[factor] = self._cost(solution.first_stage)
            if self._beats_best(self._costs[factor]):
                self._best = factor
                self._socp.hand_in(solution)
        elif solution.status is not Status.ITERATION_LIMIT:
            self._costs[factor] = Cost()

    def _beats_best(self, cost: Cost) -> bool:
        best = self._costs[self._best]
        return cost < best and not cost.ties(best)

    def _cost(self, decision: Floats | None) -> Cost:
        if decision is None:
            return Cost()
        found, weights = self._oracle.evaluate(decision, cuts=False), self._oracle.sample.weights
        # A draw whose recourse is unbounded is so for every decision, and ranks none.
        counted = np.isfinite(found.costs)
        shares = weights[counted] / (weights[counted].sum() or 1)
        infeasible = round(float(weights[np.isposinf(found.costs)].sum()), 12)
        return Cost(infeasible, float(shares @ found.costs[counted]), float(shares @ found.sizes[counted]))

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
