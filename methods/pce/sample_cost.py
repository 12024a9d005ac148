"""What a decision, or with more than two stages a policy, costs in a sample of the run's own."""

import math
from dataclasses import dataclass

import numpy as np

from cases import Problem, Sample
from cases.model.arrays import Floats
from methods.evaluation.simulation import Simulator
from methods.interface import tolerances, tuning
from methods.interface.method import Context, Solution
from methods.interface.status import Status, Stop
from methods.pce.search import own_seeds
from methods.subproblems.oracle import Oracle
from methods.subproblems.scaled_oracle import ScenarioCosts


@dataclass(frozen=True, order=True)
class Cost:
    """Fewer draws without a feasible recourse come first, and then the minimised mean of the others."""

    infeasible: float = math.inf
    mean: float = math.inf
    size: float = 0.0
    is_bound: bool = False  # the true one is no better

    def ties(self, other: "Cost") -> bool:
        return (
            self.infeasible == other.infeasible
            and abs(self.mean - other.mean) <= tolerances.EQUAL_COSTS * self.size
        )

    def beats(self, other: "Cost") -> bool:
        return self < other and not self.ties(other)


class SampleCost:
    """Solves each draw's recourse. That would see all later stages at once, so a policy is simulated."""

    def __init__(self, problem: Problem, context: Context) -> None:
        with context.phase("sampling"):
            self.sample = _sample(problem, context.seed)
        self._context = context = context.for_side_task()
        self._judge = (
            Simulator(problem, context) if problem.later_stages else Oracle(problem, self.sample, context)
        )
        self._is_linear = not (len(problem.cost_products) or len(problem.row_products))
        self._cuts: list[ScenarioCosts] = []

    def of(self, solution: Solution) -> Cost:
        if solution.first_stage is None:
            return Cost()
        if isinstance(self._judge, Oracle):
            found = self._judge.evaluate(solution.first_stage, cuts=False)
            costs, sizes = found.costs, found.sizes
            if self._is_linear and np.isfinite(costs).all():
                self._cuts.append(found)
        else:
            costs = self._simulated(self._judge, solution)
            sizes = abs(costs)
        # A draw whose recourse is unbounded is so for every decision, and ranks none.
        counted, weights = np.isfinite(costs), self.sample.weights
        shares = weights[counted] / (weights[counted].sum() or 1)
        infeasible = round(float(weights[np.isposinf(costs)].sum()), 12)
        return Cost(infeasible, float(shares @ costs[counted]), float(shares @ sizes[counted]))

    def bound(self, solution: Solution) -> Cost:
        """From the Benders cuts of the decisions costed so far, without any solve."""
        if solution.first_stage is None:
            return Cost()
        cuts = [cut.intercepts + cut.subgradients @ solution.first_stage for cut in self._cuts]
        return Cost(
            0, float(self.sample.weights @ np.max(cuts, axis=0)) if cuts else -math.inf, is_bound=True
        )

    def _simulated(self, simulator: Simulator, solution: Solution) -> Floats:
        assert solution.first_stage is not None and solution.policy is not None
        try:
            with self._context.phase("simulation"):
                return simulator.run(solution.first_stage, solution.policy, self.sample.values).costs
        except RuntimeError as error:
            raise Stop(
                Status.SOLVER_ERROR if self._context.time_left() else Status.TIME_LIMIT, str(error)
            ) from None


def _sample(problem: Problem, seed: int) -> Sample:
    affordable = tuning.FACTOR_SAMPLE_CELLS // (problem.row_count + problem.column_count)
    draws = min(max(affordable, tuning.FACTOR_FEWEST_DRAWS), tuning.FACTOR_MOST_DRAWS)
    is_listed = (problem.uncertainty.outcome_count or math.inf) <= draws
    return problem.uncertainty.scenarios("all" if is_listed else draws, next(own_seeds(seed)))
