"""Solving the projected model: at once, or in rounds that add the constraints which turn out to matter."""

import itertools
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from cases import Problem
from cases.model.arrays import Floats, Mask, UncertainVector
from methods.interface import tolerances, tuning
from methods.interface.method import Context
from methods.interface.program import Result
from methods.interface.solver import AbstractSolver
from methods.interface.status import Status
from methods.pce.algorithms import InteriorPoint, Relaxation, Splitting
from methods.pce.choice import AUTO, SPLITTING, splitting_pays
from methods.pce.constraints import Constraints, describe
from methods.pce.galerkin import coefficient_mask
from methods.pce.integrals import Integrals
from methods.pce.margins import Margins, margins
from methods.pce.reductions import idle_columns, is_truncated, needed_modes, reinstate
from methods.reductions.distinct_rows import distinct_rows
from methods.reductions.presolve import Reduction, presolve
from methods.subproblems.recourse import Outcome, Recourse


@dataclass(frozen=True)
class Accelerations:
    presolve: bool
    lazy_rows: bool
    warm_start: bool
    drop_modes: bool
    share_cones: bool
    tune_solver: bool


def outcomes_near_mean(
    reduction: Reduction, integrals: Integrals, radius: float, solver: AbstractSolver, deadline: float
) -> Iterator[Outcome]:
    """The problem with every datum at its mean, and then with one mode after another at ±radius."""
    problem = reduction.full
    if len(problem.row_products) or (len(problem.cost_products) and problem.integer.any()):
        yield Outcome(Status.SOLVER_ERROR, message="not every solver takes such a problem")
        return
    recourse = Recourse(reduction, solver, first_stage_fixed=False)
    recourse.load(integrals.means)
    yield recourse.solve(deadline - time.monotonic())
    modes = 1 + np.flatnonzero(abs(integrals.expansions).sum(axis=0)[1:])[: tuning.MOST_PROBED_MODES]
    for mode, step in itertools.product(modes, (-radius, radius)):
        if time.monotonic() > deadline:
            return
        recourse.load(integrals.means + step * integrals.expansions[:, [mode]].toarray()[:, 0])
        yield recourse.solve(deadline - time.monotonic())


class ConstraintGeneration:
    """Each round solves a relaxation, so an answer that keeps every constraint is optimal.

    A later solve, with other safety factors, starts with the constraints that the earlier ones needed.
    """

    def __init__(
        self,
        problem: Problem,
        safety: Floats,
        integrals: Integrals,
        use: Accelerations,
        context: Context,
        algorithm: str,
        observe: Callable[[Floats], None] = lambda _: None,
    ) -> None:
        """`algorithm` is `auto` only where splitting applies. `observe` sees each relaxation's values."""
        self._problem, self._integrals, self._use, self._context = problem, integrals, use, context
        self._observe, self._may_fall_back = observe, algorithm == AUTO
        self.rounds = self.iterations = 0
        self.fallback = ""  # why splitting was given up
        self._at_mean: Status | None = None
        self._near: dict[float, Iterator[Outcome]] = {}  # by the radius
        self._feasible_factor = 0.0  # the largest that had an answer, as the least over the constraints
        self._constraints = Constraints.of(problem, safety)
        sides = np.append(self._constraints.upper.constant, -self._constraints.lower.constant)
        self._far = (
            tolerances.FAR_SIDE if ((sides >= tolerances.FAR_SIDE) & np.isfinite(sides)).any() else np.inf
        )
        self._is_truncated = is_truncated(problem, self._constraints, integrals)
        self._reduction = reduction = presolve(
            problem, use.presolve and not self._is_truncated, use.lazy_rows
        )
        self.modes = (
            needed_modes(problem, integrals) if use.drop_modes else np.ones(len(integrals.basis), bool)
        )
        self._interior_point = InteriorPoint(integrals, context, use.share_cones, use.tune_solver)
        self.algorithm: InteriorPoint | Splitting = self._interior_point
        if algorithm == SPLITTING or (
            algorithm == AUTO and splitting_pays(reduction.core, self.modes, context.solver)
        ):
            self.algorithm = Splitting(self.modes, integrals, context)

        # The constraints that the reduced model has, and those of them that the next round includes.
        recourse = problem.row_count + reduction.columns[problem.first_stage_size :]
        self._possible = np.zeros(len(safety), dtype=bool)
        self._possible[np.concatenate([reduction.rows, reduction.lazy_rows, recourse])] = True
        self._possible &= self._constraints.restricts
        self._included = self._possible.copy()
        self._included[reduction.lazy_rows] = False
        self._idle = idle_columns(reduction.core) & use.lazy_rows & (len(problem.row_products) == 0)
        self._idle_entries = reduction.core.matrix.pattern()[:, self._idle]
        self._included[reduction.rows[np.diff(self._idle_entries.indptr) > 0]] = False

    @property
    def splits(self) -> bool:
        return self.algorithm is not self._interior_point

    def set_safety(self, safety: Floats) -> None:
        self._constraints = replace(self._constraints, safety=safety)

    def solve(self, deadline: float, pursue: Callable[[Result], bool] = lambda _: True) -> Result:
        """The result's values are the full problem's columns × modes.

        `pursue` sees a relaxation's result, which may be unbounded, and may decline another round.
        """
        if self._at_mean is None and self._use.warm_start and self._waiting.any():
            with self._context.phase("presolve"):
                self._at_mean = self._seed(deadline)
        # With certain recourse coefficients, a feasible policy's mean would be feasible there.
        if self._at_mean is Status.INFEASIBLE and self._entries_certain:
            return Result(Status.INFEASIBLE)
        before = self._included.copy(), self._far
        result = self._run(deadline, pursue)
        if result.status is Status.INACCURATE and self.splits:
            if self.is_refuted(deadline):
                result = Result(Status.INFEASIBLE)
            elif self._may_fall_back:
                self.algorithm, self.fallback = self._interior_point, result.message
                result = self._run(deadline, pursue)
            else:
                result = replace(result, message=f"{result.message}; try method.algorithm=interior_point")
        if result.values is None:
            self._included, self._far = before
        else:
            self._feasible_factor = max(self._feasible_factor, self._constraints.safety.min(initial=np.inf))
        return result

    def is_refuted(self, deadline: float) -> bool:
        """Whether a few linear programs prove infeasibility, which takes the cone solver as long as a solve.

        With certain recourse coefficients, a policy that keeps mean + λ·deviation ≤ 0 is feasible wherever
        the other modes have a norm of λ or less. So the problem has a solution with any one mode at ±λ.
        """
        problem, radius = self._problem, self._constraints.safety.min()
        is_linear = not (len(problem.row_products) or len(problem.cost_products))
        if radius <= self._feasible_factor or self._is_truncated or not (is_linear and self._entries_certain):
            return False
        with self._context.phase("presolve"):
            return any(outcome.status is Status.INFEASIBLE for outcome in self._near_mean(deadline))

    def at_mean(self, deadline: float) -> Outcome:
        """The problem with every datum at its mean."""
        with self._context.phase("presolve"):
            return next(self._near_mean(deadline))

    def _near_mean(self, deadline: float) -> Iterator[Outcome]:
        """Each is solved when it is first asked for, and only once."""
        radius, solver = self._constraints.safety.min(initial=np.inf), self._context.solver
        fresh = outcomes_near_mean(self._reduction, self._integrals, radius, solver, deadline)
        kept, outcomes = itertools.tee(self._near.get(radius, fresh))
        self._near = {radius: kept}
        return outcomes

    def _run(self, deadline: float, pursue: Callable[[Result], bool]) -> Result:
        """Splitting finds the lazy rows in rough solves, and goes on from each, so they are all one round."""
        context, declined, rough = self._context, Result(Status.ITERATION_LIMIT), self.splits
        for attempt in itertools.count():
            if time.monotonic() > deadline:
                break
            self.rounds += not (self.splits and attempt)
            context.progress(f"cone program, round {self.rounds}")
            with context.phase("projection"):
                relaxation = self._relaxation()
            result = self.algorithm.solve(relaxation, deadline, rough)
            self.iterations += result.iterations
            if result.values is None:
                if result.status is Status.UNBOUNDED and self._waiting.any():
                    if not (self.splits or pursue(result)):
                        return declined
                    self._included = self._possible.copy()
                    continue
                if result.status is Status.UNBOUNDED and self._far < np.inf:
                    self._far = np.inf
                    continue
                return result
            with context.phase("verification"):
                found = margins(self._constraints, result.values, self._integrals)
            is_relaxed = bool((found.broken & self._waiting).any())
            if is_relaxed and result.status is Status.TIME_LIMIT:
                break
            if is_relaxed or rough:
                self._observe(result.values)
                # Splitting is asked once, after its last rough solve.
                if not (self.splits and is_relaxed) and not pursue(result):
                    return declined
                self._include_near(found, tuning.NEAR_IN_ROUND)
                rough = rough and is_relaxed
            elif found.broken.any() and self._far < np.inf:
                self._far = np.inf
            elif result.status is not Status.OPTIMAL or not found.broken.any():
                return result
            elif not self.algorithm.sharpen():
                worst = int(np.argmin(found.room / found.size))
                message = (
                    f"the solver's answer breaks {describe(self._problem, worst)} by {-found.room[worst]:.1e}"
                )
                return replace(result, status=Status.INACCURATE, message=message)
        return Result(Status.TIME_LIMIT)

    @property
    def _entries_certain(self) -> bool:
        return bool((self._problem.matrix.columns < self._problem.first_stage_size).all())

    @property
    def _waiting(self) -> Mask:
        return self._possible & ~self._included

    def _include_near(self, found: Margins, share: float) -> None:
        """Add what is broken, the lazy rows that nearly are, and all rows of the idle columns in those."""
        reduction, included = self._reduction, self._included
        lazy = reduction.lazy_rows
        width = (self._constraints.upper.constant - self._constraints.lower.constant)[lazy]
        span = np.where(np.isfinite(width), width / 2, found.size[lazy])
        near = np.flatnonzero(((found.room[lazy] < share * span) | found.broken[lazy]) & self._waiting[lazy])
        near, depths = lazy[near], -found.room[lazy][near] / np.maximum(span[near], 1e-12)
        matrix = reduction.substituted_rows(near)[0].constant
        included[near[distinct_rows(matrix, depths, tuning.PARALLEL_COSINE)]] = True
        included[reduction.rows] |= (found.broken & self._possible)[reduction.rows]

        added = reduction.substituted_rows(lazy[included[lazy]])[0]
        awake = added.pattern().sum(axis=0)[self._idle] > 0
        while True:
            awake |= self._idle_entries.T @ included[reduction.rows].astype(float) > 0
            new = reduction.rows[(self._idle_entries @ awake.astype(float) > 0) & ~included[reduction.rows]]
            if not len(new):
                return
            included[new] = True

    def _seed(self, deadline: float) -> Status:
        """Start with the constraints that are nearly tight at or near the mean. Returns the mean's status."""
        outcomes = self._near_mean(deadline)
        at_mean = next(outcomes)
        if at_mean.values is not None:
            found, share = self._margins_of(at_mean.values), tuning.NEAR_AT_MEAN
            # A linear program starts from the last one's basis; an integer one would cost as much each time.
            # Splitting's rough solves are a better guide, and cost less.
            for outcome in () if self._problem.integer.any() or self.splits else outcomes:
                if outcome.values is not None:
                    lazy, room = self._reduction.lazy_rows, self._margins_of(outcome.values).room
                    found.room[lazy], share = np.minimum(found.room, room)[lazy], tuning.NEAR_AROUND_MEAN
            self._include_near(found, share)
        return at_mean.status

    def _margins_of(self, values: Floats) -> Margins:
        """For the policy that always takes these values."""
        coefficients = values[:, None].copy()
        coefficients[self._reduction.columns[self._idle]] = 0
        return margins(self._constraints, coefficients, self._integrals)

    def _relaxation(self) -> Relaxation:
        lazy, row_count = self._reduction.lazy_rows, self._problem.row_count
        reduction = reinstate(self._reduction, lazy[self._included[lazy]])
        included = self._included.copy()
        included[self._reduction.defining_rows] = True
        # To splitting, the first stage's bounds are rows like any other.
        included[row_count : row_count + self._problem.first_stage_size] = self.splits
        added = reduction.lazy_rows[included[reduction.lazy_rows]]
        reduced = reduction.problem(added) if len(added) else reduction.core
        origin = np.concatenate([reduction.rows, added, row_count + reduction.columns])
        constraints = Constraints.of(reduced, self._constraints.safety[origin])
        # Substitution can cancel a row to rounding errors, which scaling must not blow up.
        sizes = np.maximum(constraints.sizes, 1e-4 * self._constraints.sizes[origin])
        constraints = replace(constraints, sizes=sizes, horizons=self._constraints.horizons[origin])
        constraints = constraints.select(np.flatnonzero(included[origin])).without_sides_beyond(self._far)
        free = coefficient_mask(reduced, self._integrals) & self.modes
        idle = np.isin(reduction.columns, self._reduction.columns[self._idle])
        free[idle & (constraints.matrix.pattern().sum(axis=0) == 0)] = False
        reduced = replace(
            reduced,
            lower=_unless_beyond(reduced.lower, -self._far),
            upper=_unless_beyond(reduced.upper, self._far),
        )
        return Relaxation(reduction, reduced, constraints, origin[included[origin]], free)


def _unless_beyond(bounds: UncertainVector, far: float) -> UncertainVector:
    beyond = bounds.constant >= far if far > 0 else bounds.constant <= far
    return replace(bounds, constant=np.where(beyond, np.sign(far) * np.inf, bounds.constant))
