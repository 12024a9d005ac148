"""safety_factor=auto: the λ whose decision, or in stages whose policy, costs least in a sample of its own."""

from dataclasses import replace
from typing import Any

from methods.interface import tuning
from methods.interface.solution import Solution
from methods.interface.status import Status, Stop
from methods.pce.parametric_socp import ParametricSOCP
from methods.pce.sample_cost import Cost, SampleCost
from methods.pce.search import between, first_answer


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
        self._sampled = SampleCost(socp.problem, socp.context)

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
        details = {"search_draws": len(self._sampled.sample), "search": list(map(self._entry, self._tried))}
        return replace(best, status=status, message=message, details={**best.details, **details})

    def _try(self, factor: float) -> None:
        generation, best = self._socp.generation, self._costs[self._best]

        def pursue(relaxed: Solution) -> bool:
            """A large model gets no second round for a λ that already loses."""
            if not self._is_large:
                return True
            if not generation.splits:
                return self._cost(relaxed).beats(best)
            if generation.modes.sum() <= tuning.QUICKLY_FINISHED_MODES and not self._is_beaten(relaxed):
                return True
            # A rough decision's cost is about right, but its errors alone may leave draws infeasible.
            self._costs[factor] = cost = self._cost(relaxed)
            return cost.infeasible > 0 or cost.beats(best)

        self._costs[factor] = Cost()
        self._tried[factor] = solution = self._socp.solve(factor, pursue)
        if solution.status is Status.TIME_LIMIT:
            raise Stop(solution.status)
        if solution.status is Status.OPTIMAL:
            self._costs[factor] = self._cost(solution)
            if self._costs[factor].beats(best):
                self._best = factor
                self._socp.hand_in(solution)
        elif solution.status is not Status.ITERATION_LIMIT:
            self._costs[factor] = Cost()

    def _is_beaten(self, solution: Solution) -> bool:
        return self._costs[self._best].beats(self._sampled.bound(solution))

    def _cost(self, solution: Solution) -> Cost:
        """In a large model, only a bound where that suffices."""
        if self._is_large and self._is_beaten(solution):
            return self._sampled.bound(solution)
        return self._sampled.of(solution)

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
        if cost.is_bound:
            entry["sample_bound"] = self._socp.problem.sense * cost.mean
        elif cost.infeasible <= 1:
            mean = self._socp.problem.sense * cost.mean if cost.infeasible < 1 else None
            entry |= {"sample_objective": mean, "infeasible_share": cost.infeasible}
        return entry
