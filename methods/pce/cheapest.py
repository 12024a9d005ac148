"""safety_factor=auto: the λ whose first-stage decision costs least in a sample of the run's own."""

import math
import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cases.model.arrays import Floats
from methods.engine.oracle import Oracle
from methods.interface.solution import Solution
from methods.interface.status import Status, Stop
from methods.pce.family import Family
from methods.pce.safety import DEFAULT_FACTOR
from methods.pce.search import between, first_answer, own_seeds

# Effort follows sizes and not the clock, so that a seed gives one answer.
SAMPLE_CELLS, FEWEST_DRAWS, MOST_DRAWS = 1_000_000, 64, 2000  # draws × (rows + columns)
LARGE_NONZEROS = 10_000
PROGRAMS_IF_LARGE, PROGRAMS_IF_SMALL = 4, 16
RESOLUTION = 0.03
TIE = 1e-6  # of the size of the cost's terms


@dataclass(frozen=True, order=True)
class Cost:
    """Fewer draws without a feasible recourse come first, and then the minimised mean of the others."""

    infeasible: float = math.inf
    mean: float = math.inf
    size: float = 0.0

    def ties(self, other: "Cost") -> bool:
        return self.infeasible == other.infeasible and abs(self.mean - other.mean) <= TIE * self.size


def cheapest(family: Family) -> Solution:
    tried = first_answer(family, DEFAULT_FACTOR)
    *_, first = tried.values()
    return _Search(family, tried).run() if first.status is Status.OPTIMAL else first


class _Search:
    """Halves or doubles λ until the cost rises on both sides of the best, and then bisects beside that."""

    def __init__(self, family: Family, tried: dict[float, Solution]) -> None:
        self._family, self._tried = family, tried
        self._costs = dict.fromkeys(tried, Cost())
        self._best = next(reversed(tried))
        self._is_large = family.rounds.sizes["nonzeros"] > LARGE_NONZEROS
        problem, context = family.problem, family.context
        draws = min(max(SAMPLE_CELLS // (problem.row_count + problem.column_count), FEWEST_DRAWS), MOST_DRAWS)
        is_listed = (problem.uncertainty.outcome_count or math.inf) <= draws
        with context.phase("sampling"):
            sample = problem.uncertainty.scenarios(
                "all" if is_listed else draws, next(own_seeds(context.seed))
            )
        self._oracle = Oracle(problem, sample, context, time_limit_s=family.deadline - time.monotonic())

    def run(self) -> Solution:
        status, message = Status.OPTIMAL, ""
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
            return not self._is_large or self._beats_best(self._cost(relaxed))

        self._costs[factor] = Cost()
        self._tried[factor] = solution = self._family.solve(factor, pursue)
        if solution.status is Status.TIME_LIMIT:
            raise Stop(solution.status)
        if solution.status is Status.OPTIMAL:
            self._costs[factor] = self._cost(solution.first_stage)
            if self._beats_best(self._costs[factor]):
                self._best = factor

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
        is_spent = self._family.rounds.count >= (PROGRAMS_IF_LARGE if self._is_large else PROGRAMS_IF_SMALL)
        if best.infeasible and not is_spent and (safer := self._safer()) is not None:
            return safer
        # Integers and bounds give one decision to a whole range of λ, so the search goes on from its ends.
        level = [factor for factor, cost in costs.items() if best.ties(cost)]
        below = max((factor for factor in costs if factor < min(level)), default=None)
        above = min((factor for factor in costs if factor > max(level)), default=None)
        down, up = between(below, min(level), RESOLUTION), between(max(level), above, RESOLUTION)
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
        return between(top, min((factor for factor in self._costs if factor > top), default=None), RESOLUTION)

    def _entry(self, factor: float) -> dict[str, Any]:
        cost, status = self._costs[factor], self._tried[factor].status
        entry = {
            "safety_factor": factor,
            "status": "dropped" if status is Status.ITERATION_LIMIT else str(status),
        }
        if cost.infeasible <= 1:
            mean = self._family.problem.sense * cost.mean if cost.infeasible < 1 else None
            entry |= {"sample_objective": mean, "infeasible_share": cost.infeasible}
        return entry
