"""One rank's scenarios of a scaled problem: by bunches or in lockstep where that pays, else one by one."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from cases.model.arrays import Floats, Indices, Mask, positions
from cases.model.problem import Problem
from cases.model.uncertainty import Sample
from methods.interface import tolerances, tuning
from methods.interface.solver import AbstractSolver
from methods.interface.status import Status, Stop
from methods.reductions.auxiliary import least_violation
from methods.reductions.presolve import presolve
from methods.reductions.verification import times_each
from methods.subproblems.bases import Bases
from methods.subproblems.batched_dual_simplex import BatchedDualSimplex
from methods.subproblems.bunching import Bunching, CriticalRegion
from methods.subproblems.feasibility import feasibility_cut
from methods.subproblems.recourse import Batch, Outcome, Recourse


@dataclass
class SubproblemResults:
    """One entry a scenario. Where `no_recourse`, bound and vector are those of its least violation."""

    costs: Floats
    bounds: Floats
    sizes: Floats
    vectors: Floats  # the slopes for a fixed first stage, and else the first stages
    no_recourse: Mask
    is_integral: Mask  # whether the answer keeps the integrality that was relaxed
    outputs: Floats  # summed with the sample's weights

    @classmethod
    def blank(cls, count: int, problem: Problem) -> "SubproblemResults":
        numbers, flags = np.zeros((3, count)), np.zeros((2, count), dtype=bool)
        vectors, outputs = np.zeros((count, problem.first_stage_size)), np.zeros(len(problem.outputs.names))
        return cls(numbers[0], numbers[1], numbers[2], vectors, flags[0], flags[1], outputs)

    def put(self, indices: Indices, part: "SubproblemResults", vectors: bool = True) -> None:
        for name in ("costs", "bounds", "sizes", *("vectors", "no_recourse", "is_integral") * vectors):
            getattr(self, name)[indices] = getattr(part, name)
        self.outputs += part.outputs


@dataclass(frozen=True)
class Settings:
    presolve: bool = True
    stored_bases: bool = True
    bunching: bool = True
    gap: float = 1e-7  # for integer programs


class LocalSubproblems:
    """`relaxed` marks the columns that were integer before `problem` was made continuous."""

    def __init__(
        self,
        problem: Problem,
        sample: Sample,
        solver: AbstractSolver,
        settings: Settings,
        first_stage_fixed: bool,
        relaxed: Mask | None = None,
    ) -> None:
        self.problem, self._weights, self._solver, self._settings = problem, sample.weights, solver, settings
        self._sample = sample
        self.features = problem.features.at(sample.values)
        self._fixed, self._relaxed = first_stage_fixed, relaxed
        self.first_reduction = presolve(problem, settings.presolve)
        self.recourse = Recourse(self.first_reduction, solver, first_stage_fixed, settings.gap)
        self.bases = Bases(sample.values) if settings.stored_bases and self.recourse.is_linear else None
        self._needs_pilots = settings.presolve
        self._too_few = self._waited = 0  # scenarios among which bunching did not pay, and passes since
        self._rule_of = np.zeros(len(sample), dtype=int)  # in the last pass, by its own scenario
        self.bunched = 0
        self.sums_fractional = False  # whether answers that are not whole count in the outputs

    @cached_property
    def _bunching(self) -> Bunching | None:
        wanted = self._settings.bunching and self._fixed and self._relaxed is None and self.recourse.is_linear
        if wanted and Bunching.suits(self.problem, len(self.features)):
            return Bunching(self.problem, self.features, self._weights)
        return None

    @cached_property
    def _batched(self) -> BatchedDualSimplex | None:
        wanted = self._settings.bunching and self._fixed and self.recourse.is_linear
        return (
            BatchedDualSimplex(self.problem, self.features)
            if wanted and BatchedDualSimplex.suits(self.problem)
            else None
        )

    @cached_property
    def _violations(self) -> "LocalSubproblems":
        settings = replace(self._settings, presolve=False)
        return LocalSubproblems(
            least_violation(self.problem), self._sample, self._solver, settings, first_stage_fixed=True
        )

    def solve(
        self,
        scenarios: Indices,
        decision: Floats | None,
        deadline: float,
        progress: Callable[[int, int], None],
        cuts: bool = True,
    ) -> SubproblemResults:
        """Raises Stop at the deadline, and where a solver gives up."""
        self._found, self._deadline, self._cuts = (
            SubproblemResults.blank(len(scenarios), self.problem),
            deadline,
            cuts,
        )
        self._place = np.zeros(len(self.features), dtype=int)
        self._place[scenarios] = np.arange(len(scenarios))
        if not len(scenarios):
            return self._found
        if decision is not None:
            self.recourse.fix(decision)
        if self._needs_pilots:
            self.recourse, self._needs_pilots = (
                self.recourse.with_pilot_presolve(self.features, deadline),
                False,
            )
        left = scenarios
        self._waited += 1
        is_due = len(scenarios) > 2 * self._too_few or self._waited > tuning.BUNCHING_RETRY
        if decision is not None and is_due and self._bunching is not None:
            self._bunching.fix(decision)
            left = self._by_bunches(self._bunching, scenarios, decision)
        if decision is not None and len(left) >= tuning.BATCHED_SCENARIOS and self._batched is not None:
            left = self._in_lockstep(self._batched, left, decision)
        done = len(scenarios) - len(left)
        for answer in self.recourse.solve_each(left, self.features, self.bases, deadline):
            if isinstance(answer, Batch):
                self._take_batch(answer)
            else:
                self._take(*answer)
            done += len(answer.scenarios) if isinstance(answer, Batch) else 1
            progress(done, len(scenarios))
        return self._found

    def _by_bunches(self, bunching: Bunching, left: Indices, decision: Floats) -> Indices:
        """Solve one scenario and try its basis on the others, while that pays. Returns the rest."""
        recourse, before, bunched = self.recourse, len(left), self.bunched
        is_left = np.zeros(len(self.features), dtype=bool)
        is_left[left], is_sifted = True, False
        saving = self._batched.price if self._batched else 1.0
        credit = min(tuning.BUNCHING_CREDIT, saving * len(left) / 4)
        while saving * len(left) > 2 * bunching.rule_price and credit > 0:
            scenario, left = int(left[0]), left[1:]
            outcome, is_left[scenario] = self._solve_alone(scenario), False
            if outcome.status is Status.INFEASIBLE and not is_sifted and self._settings.presolve:
                is_left[self._infeasible_among(left, decision)] = False
                left, is_sifted = left[is_left[left]], True
            if outcome.status is not Status.OPTIMAL or recourse.afresh:
                credit -= 1
                continue
            credit -= bunching.rule_price
            if rule := bunching.rule(scenario, outcome, recourse.basic()):
                # Scenarios that shared a basis at the last decision are likely to do so again.
                alike = self._rule_of[left] == self._rule_of[scenario]
                self._rule_of[scenario] = scenario
                for group in (left[alike], left[~alike]):
                    credit += saving * self._apply(
                        rule, bunching.price / saving, group, scenario, outcome.size, is_left
                    )
                left = left[is_left[left]]
            # Early gains must not pay for a long tail of rules that solve nothing.
            credit = min(credit, 4 * tuning.BUNCHING_CREDIT)
        has_paid = self.bunched - bunched > before / 4
        self._too_few, self._waited = 0 if has_paid else before, 0
        return left

    def _in_lockstep(self, batched: BatchedDualSimplex, left: Indices, decision: Floats) -> Indices:
        """Returns the scenarios that it leaves to the solver."""
        recourse, before, pivots = self.recourse, len(left), batched.pivots
        is_left = positions(left, len(self.features)) >= 0

        def by_solver(count: int) -> None:
            for scenario in np.flatnonzero(is_left)[:count].tolist():
                is_left[scenario] = False
                if self._solve_alone(scenario).status is Status.OPTIMAL and not recourse.afresh:
                    batched.store(scenario, recourse.basic())

        @cache
        def sift() -> None:
            if is_left.sum() >= tuning.BATCHED_SCENARIOS and self._settings.presolve:
                is_left[self._infeasible_among(np.flatnonzero(is_left), decision)] = False

        by_solver(int(not batched.has_start))
        if not batched.has_start and self._found.no_recourse.any():
            sift()
            by_solver(1)
        if not batched.has_start:
            return left[is_left[left]]
        for batch in batched.solve(np.flatnonzero(is_left), decision, self._deadline):
            self._take_batch(batch)
            is_left[batch.scenarios] = False
            recourse.solves += len(batch.scenarios)
        recourse.pivots += batched.pivots - pivots
        sift()
        if self._settings.presolve and is_left.sum() > before / 2:
            self._batched = None  # its answers do not stand the checks
        # Fresh bases, in place of those that rounding has spoilt.
        by_solver(tuning.BATCHED_SCENARIOS)
        return left[is_left[left]]

    def _solve_alone(self, scenario: int) -> Outcome:
        recourse = self.recourse
        recourse.load(self.features[scenario])
        if self.bases and (start := self.bases.stored(scenario)) is not None:
            recourse.start_from(start)
        outcome = recourse.solve(self._deadline - time.monotonic())
        if self.bases and outcome.status is Status.OPTIMAL and not recourse.afresh:
            self.bases.amend(scenario, recourse.basis())
        self._take(scenario, outcome)
        return outcome

    def _infeasible_among(self, scenarios: Indices, decision: Floats) -> Indices:
        """Where one scenario is infeasible many tend to be, and their least violations bunch too."""
        least = self._violations.solve(scenarios, decision, self._deadline, lambda *_: None, cuts=False)
        clearly = np.flatnonzero(np.isfinite(least.costs) & (least.bounds > 10 * tolerances.FEASIBILITY))
        found, indices = self._found, self._place[scenarios[clearly]]
        found.costs[indices], found.no_recourse[indices] = math.inf, True
        found.bounds[indices], found.vectors[indices] = least.bounds[clearly], least.vectors[clearly]
        self.bunched += len(indices)
        return scenarios[clearly]

    def _apply(
        self, rule: CriticalRegion, price: float, group: Indices, own: int, size: float, is_left: Mask
    ) -> float:
        """Try the rule on a probe of the group, and on the rest if that paid. Returns the solves gained."""
        gain, found, stride = 0.0, self._found, -(-len(group) // tuning.BUNCHING_PROBE) or 1
        for part in (group[::stride], np.delete(group, slice(None, None, stride))):
            if not len(part) or gain < 0:
                break
            bunch = rule.among(part)
            indices = self._place[bunch.scenarios]
            found.costs[indices] = found.bounds[indices] = bunch.costs
            found.vectors[indices], found.sizes[indices] = bunch.slopes, size
            found.outputs += bunch.outputs
            is_left[bunch.scenarios], self._rule_of[bunch.scenarios] = False, own
            self.bunched += len(indices)
            gain += len(indices) - price * len(part)
        return gain

    def _take_batch(self, batch: Batch) -> None:
        found, indices, problem = self._found, self._place[batch.scenarios], self.problem
        found.costs[indices], found.bounds[indices], found.sizes[indices] = (
            batch.costs,
            batch.bounds,
            batch.sizes,
        )
        found.vectors[indices] = batch.slopes if self._fixed else batch.values[:, : problem.first_stage_size]
        weights = self._weights[batch.scenarios]
        if self._relaxed is not None:
            integers = batch.values[:, self._relaxed]
            found.is_integral[indices] = (
                abs(integers - integers.round()) <= 1e-12 * abs(integers.round())
            ).all(axis=1)
            weights = weights * (found.is_integral[indices] | self.sums_fractional)
        if problem.outputs.names:
            features = self.features[batch.scenarios]
            outputs = times_each(problem.outputs.matrix, batch.values, features) + problem.outputs.offset.at(
                features
            )
            found.outputs += weights @ outputs

    def _take(self, scenario: int, outcome: Outcome) -> None:
        found, place = self._found, self._place[scenario]
        if outcome.values is not None and outcome.slope is not None:
            numbers = (np.array([n]) for n in (scenario, outcome.cost, outcome.bound, outcome.size))
            self._take_batch(Batch(*numbers, outcome.slope[None], outcome.values[None]))  # type: ignore[call-arg]
        elif outcome.status is Status.UNBOUNDED:
            found.costs[place] = found.bounds[place] = -math.inf
        elif outcome.status is Status.INFEASIBLE:
            found.costs[place], found.no_recourse[place] = math.inf, True
            if self._cuts:
                found.bounds[place], found.vectors[place] = feasibility_cut(
                    self.recourse, self._solver, self._deadline
                )
        elif outcome.status is Status.TIME_LIMIT:
            raise Stop(outcome.status)
        else:
            raise Stop(outcome.status, f"in a scenario, {outcome.message}")
