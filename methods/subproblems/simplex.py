"""The solver's simplex method, on one scenario after another. It takes what other strategies leave."""

import time
from collections import Counter

import numpy as np

from cases.model.arrays import Floats, Mask
from methods.interface.solver import AbstractSolver
from methods.interface.status import Status, Stop
from methods.solvers.limits import EXHAUSTED
from methods.subproblems.bases import Bases
from methods.subproblems.feasibility import feasibility_cut
from methods.subproblems.recourse import Outcome, Recourse
from methods.subproblems.results import Batch
from methods.subproblems.strategy import Pass, Strategy


class Simplex(Strategy):
    def __init__(
        self, recourse: Recourse, features: Floats, bases: Bases | None, solver: AbstractSolver
    ) -> None:
        self.recourse, self.bases, self._features, self._solver = recourse, bases, features, solver

    @property
    def counts(self) -> Counter[str]:
        recourse = self.recourse
        return Counter(
            subproblem_solves=recourse.solves,
            simplex_pivots=recourse.pivots,
            lazy_rows_added=len(recourse.added_rows),
        )

    def solve(self, current: Pass) -> None:
        for answer in self.recourse.solve_each(current.open, self._features, self.bases, current.deadline):
            if isinstance(answer, Batch):
                current.settle(answer)
            else:
                self._settle(current, *answer)

    def solve_one(self, current: Pass, scenario: int) -> tuple[Outcome, Mask | None]:
        """Settle it, and give its optimal basis over the problem's columns and rows, if one is known."""
        recourse, bases = self.recourse, self.bases
        recourse.load(self._features[scenario])
        if bases and (start := bases.stored(scenario)) is not None:
            recourse.start_from(start)
        outcome = recourse.solve(current.deadline - time.monotonic())
        has_basis = outcome.status is Status.OPTIMAL and not recourse.afresh
        if bases and has_basis:
            bases.amend(scenario, recourse.basis())
        self._settle(current, scenario, outcome)
        return outcome, recourse.basic() if has_basis else None

    def _settle(self, current: Pass, scenario: int, outcome: Outcome) -> None:
        """The scenario must still be loaded."""
        scenarios = np.array([scenario])
        if outcome.values is not None and outcome.slope is not None:
            cost, bound, size = np.array([[outcome.cost], [outcome.bound], [outcome.size]])
            current.settle(Batch(scenarios, cost, bound, size, outcome.slope[None], outcome.values[None]))
        elif outcome.status is Status.UNBOUNDED:
            current.settle_unbounded(scenarios)
        elif outcome.status is Status.INFEASIBLE:
            cut = (
                feasibility_cut(self.recourse, self._solver, current.deadline)
                if current.request.cuts
                else (0, 0)
            )
            current.settle_infeasible(scenarios, *cut)
        elif outcome.status in EXHAUSTED:
            raise Stop(outcome.status)
        else:
            raise Stop(outcome.status, f"in a scenario, {outcome.message}")
