"""The scenarios of one MPI rank. A pass tries bunching, then the batched dual simplex, then the solver."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from cases.model.arrays import Indices, Mask
from cases.model.problem import Problem
from cases.model.uncertainty import Sample
from methods.interface import tolerances, tuning
from methods.interface.solver import AbstractSolver
from methods.reductions.auxiliary import least_violation
from methods.reductions.presolve import presolve
from methods.subproblems.bases import Bases
from methods.subproblems.bunching import Bunching
from methods.subproblems.compiling import is_worth_compiling
from methods.subproblems.recourse import Recourse
from methods.subproblems.results import SubproblemResults
from methods.subproblems.simplex import Simplex
from methods.subproblems.strategy import Pass, Request, Scenarios, Strategy

if TYPE_CHECKING:
    from methods.subproblems.batched_dual_simplex import BatchedDualSimplex


@dataclass(frozen=True)
class Settings:
    presolve: bool = True
    stored_bases: bool = True
    bunching: bool = True  # and the batched dual simplex
    gap: float = 1e-7  # for integer programs
    expected_solves: int = 0  # as far as the method can tell beforehand


class LocalSubproblems:
    """`problem` is scaled. `relaxed` marks the columns that were integer before it was made continuous."""

    def __init__(
        self,
        problem: Problem,
        sample: Sample,
        solver: AbstractSolver,
        settings: Settings,
        first_stage_fixed: bool,
        relaxed: Mask | None = None,
    ) -> None:
        self._sample, self._solver, self._settings = sample, solver, settings
        self.scenarios = Scenarios(problem, problem.features.at(sample.values), sample.weights, relaxed)
        self.first_reduction = presolve(problem, settings.presolve)
        recourse = Recourse(self.first_reduction, solver, first_stage_fixed, settings.gap)
        bases = Bases(sample.values) if settings.stored_bases and recourse.is_linear else None
        self.simplex = Simplex(recourse, self.scenarios.features, bases, solver)
        self._strategies: list[Strategy] = [self.simplex]
        self._bunching: Bunching | None = None
        self.batched: BatchedDualSimplex | None = None
        self._may_compile = bool(
            settings.bunching and first_stage_fixed and recourse.is_linear and len(sample)
        )
        if self._may_compile and Bunching.suits(self.scenarios):
            self._bunching = Bunching(self.scenarios, self.simplex)
            self.prefer(self._bunching)
        if problem.row_count > tuning.SMALL_BATCHED_ROWS:
            self._may_compile &= len(self.first_reduction.rows) >= tuning.PRESOLVED_SHARE * problem.row_count
        self._compile_for(settings.expected_solves)
        self._needs_pilots, self._screened = settings.presolve, 0

    def _compile_for(self, solves: int) -> bool:
        """Put the batched dual simplex method before the solver, once so many solves are worth loading it."""
        if self._may_compile and not self.batched and is_worth_compiling(self.scenarios.problem, solves):
            from methods.subproblems import batched_dual_simplex

            self.batched = batched_dual_simplex.BatchedDualSimplex(self.scenarios)
            self._strategies.insert(-1, self.batched)
            if self._bunching:
                self._bunching.saving = self.batched.price
            return True
        return False

    @property
    def counts(self) -> Counter[str]:
        return sum((strategy.counts for strategy in self._strategies), Counter(bunched=self._screened))

    def prefer(self, strategy: Strategy) -> None:
        """Try this one before the others."""
        self._strategies.insert(0, strategy)

    def solve(
        self, scenarios: Indices, request: Request, deadline: float, progress: Callable[[int, int], None]
    ) -> SubproblemResults:
        """Raises Stop at the deadline, and where a solver gives up."""
        simplex, screen = self.simplex, self._screen if self._settings.presolve else None
        current = Pass(self.scenarios, scenarios, request, deadline, progress, screen)
        if len(scenarios):
            if request.decision is not None:
                simplex.recourse.fix(request.decision)
            for strategy in self._strategies[:-1]:
                strategy.solve(current)
            if len(current.open) and self._compile_for(simplex.recourse.solves + len(current.open)):
                self._strategies[-2].solve(current)
            if self._needs_pilots and 2 * len(current.open) > len(scenarios):
                simplex.recourse = simplex.recourse.with_pilot_presolve(self.scenarios.features, deadline)
                self._needs_pilots = False
            simplex.solve(current)
        if request.observe_violation is not None and len(current.infeasible):
            self._observe_violations(current)
        return current.results

    def _observe_violations(self, current: Pass) -> None:
        request, results = (
            Request(current.request.decision, observe=current.request.observe_violation),
            current.results,
        )
        least = self._least_violations.solve(current.infeasible, request, current.deadline, lambda *_: None)
        # Where even that fails, a variable's bounds cross whatever the decision, so the cut is 1 ≤ 0.
        rows, is_known = results.no_recourse, np.isfinite(least.costs)
        results.bounds[rows], results.vectors[rows] = np.where(is_known, least.bounds, 1), least.vectors
        results.observed[rows] = np.where(is_known[:, None], least.observed, 0)

    def _screen(self, current: Pass) -> None:
        """The least violations are scenarios of another problem, which bunch as well as any."""
        scenarios, request = current.open, Request(current.request.decision)
        least = self._least_violations.solve(scenarios, request, current.deadline, lambda *_: None)
        clearly = np.isfinite(least.costs) & (least.bounds > 10 * tolerances.FEASIBILITY)
        current.settle_infeasible(scenarios[clearly], least.bounds[clearly], least.vectors[clearly])
        self._screened += int(clearly.sum())

    @cached_property
    def _least_violations(self) -> "LocalSubproblems":
        problem, settings = least_violation(self.scenarios.problem), replace(self._settings, presolve=False)
        return LocalSubproblems(problem, self._sample, self._solver, settings, first_stage_fixed=True)
