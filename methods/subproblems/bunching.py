"""Bunching (Wets, 1983): solve one scenario, and test its optimal basis on all the others at once."""

from collections import Counter

import numpy as np

from cases.model.arrays import Indices
from methods.interface import tuning
from methods.interface.status import Status
from methods.subproblems.critical_region import CriticalRegion, ParametricLP
from methods.subproblems.results import Batch
from methods.subproblems.simplex import Simplex
from methods.subproblems.strategy import Pass, Scenarios, Strategy


class Bunching(Strategy):
    """It goes on while it saves more than it costs. `saving` is a scenario's cost without it, in solves."""

    def __init__(self, scenarios: Scenarios, simplex: Simplex) -> None:
        self._program = ParametricLP(scenarios.problem, scenarios.features, scenarios.weights)
        self._simplex, self.saving = simplex, 1.0
        self._too_few = 0  # scenarios, among which it did not pay
        self._bunched = 0

    @staticmethod
    def suits(scenarios: Scenarios) -> bool:
        problem = scenarios.problem
        rows = np.count_nonzero(~problem.first_stage_rows)
        return bool(
            scenarios.relaxed is None
            and len(scenarios) >= tuning.BUNCHING_SCENARIOS
            and 0 < rows < tuning.DENSE_BASIS_ROWS
            and rows * (rows + problem.column_count) <= tuning.BUNCHING_NUMBERS
            and np.count_nonzero(problem.matrix.columns >= problem.first_stage_size)
            <= tuning.BUNCHING_ENTRIES
        )

    @property
    def counts(self) -> Counter[str]:
        return Counter(bunched=self._bunched)

    def solve(self, current: Pass) -> None:
        asked, program, saving = len(current.open), self._program, self.saving
        if asked <= 2 * self._too_few:
            return
        assert current.request.decision is not None
        program.fix(current.request.decision)
        credit, solves = min(tuning.BUNCHING_CREDIT, saving * asked / 4), 0
        while saving * len(left := current.open) > 2 * program.region_price and credit > 0:
            scenario, left, solves = int(left[0]), left[1:], solves + 1
            outcome, basic = self._simplex.solve_one(current, scenario)
            if outcome.status is Status.INFEASIBLE:
                current.screen()
            if basic is None:
                credit -= 1
                continue
            credit -= program.region_price
            if region := program.region(scenario, outcome, basic):
                credit += saving * self._settle(current, region, left, outcome.size) - program.price * len(
                    left
                )
            # Early gains must not pay for a long tail of regions that hold no other scenario.
            credit = min(credit, 4 * tuning.BUNCHING_CREDIT)
        has_paid = asked - len(current.open) - solves > asked / 4
        self._too_few = 0 if has_paid else asked

    def _settle(self, current: Pass, region: CriticalRegion, tested: Indices, size: float) -> int:
        """Settle those that lie in the region, and count them."""
        scenarios, costs, slopes, outputs, values = region.among(tested, current.request.observe is not None)
        if values is None:
            current.settle_bunch(scenarios, costs, size, slopes, outputs)
        else:
            current.settle(Batch(scenarios, costs, costs, np.full(len(costs), size), slopes, values))
        self._bunched += len(scenarios)
        return len(scenarios)
