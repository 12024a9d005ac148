"""Solving one program so that `optimal` is proven: scale, solve, check, and repair what fails."""

import itertools
import math
import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cases.model.arrays import Floats
from methods.interface import tolerances, tuning
from methods.interface.conic import ConicProgram
from methods.interface.program import Program, Result
from methods.interface.solver import AbstractSolver
from methods.interface.status import Status
from methods.solvers import big_m, certificate
from methods.solvers.branching import branch_and_bound, with_integers_between
from methods.solvers.limits import EXHAUSTED, LIMITS
from methods.solvers.polishing import polished
from methods.solvers.program_units import equal_curvatures, program_units
from methods.solvers.programs import directions, elastic
from methods.solvers.scaling import (
    in_column_units,
    restore_result,
    scale_program,
    with_cost_unit,
)
from methods.solvers.units import cost_unit, power_of_two

DECIDED = (Status.INFEASIBLE, Status.UNBOUNDED, *EXHAUSTED)


class CheckedSolve:
    def __init__(self, solver: AbstractSolver, gap: float, time_limit: float) -> None:
        self._solver, self._gap, self._deadline = solver, gap, time.monotonic() + time_limit

    def solve(self, program: Program | ConicProgram) -> Result:
        if isinstance(program, ConicProgram):
            return self._any(program)
        if program.scaled:
            return self._any(ConicProgram.without_cones(program))
        units = program_units(program)
        result = self._any(ConicProgram.without_cones(scale_program(program, units)))
        return restore_result(result, units.cost, units.rows, units.columns)

    def _any(self, conic: ConicProgram) -> Result:
        # Scenario weights and the like have shrunk the costs since the problem was scaled.
        base = conic.base
        unit = cost_unit(certificate.step_costs(base))
        conic = replace(conic, base=with_cost_unit(base, unit))
        return restore_result(self._integer(conic) if base.integers.any() else self._continuous(conic), unit)

    def _attempts(self, conic: ConicProgram) -> Iterator[Result]:
        if len(conic.cone_sizes):
            return iter([self._solver.solve_conic(conic, self._deadline - time.monotonic())])
        return self._solver.attempts(conic.base, self._gap, self._deadline)

    def _continuous(self, conic: ConicProgram) -> Result:
        program = conic.base
        if len(conic.cone_sizes):
            return self._cones(conic)
        first: Result | None = None
        limits = LIMITS if program.hessian is None or self._solver.solves_nonconvex else EXHAUSTED
        for unit in _cost_units(program):
            for attempt in self._solver.attempts(with_cost_unit(program, unit), self._gap, self._deadline):
                result = _repaired(program, restore_result(attempt, unit))
                if result.status is Status.OPTIMAL or result.status in limits:
                    return result
                if result.status not in DECIDED and time.monotonic() >= self._deadline:
                    return Result(Status.TIME_LIMIT, message="no time is left to repair the answer")
                if first is None and program.hessian is not None and program.row_products is None:
                    # Solvers of quadratic programs mistake rays, or miss them, so a linear program decides.
                    if verdict := self._with_equal_curvatures(program) or self._without_optimum(program):
                        return verdict
                elif result.status in DECIDED and first is None:
                    return result
                if result.status in DECIDED:
                    result = replace(result, status=Status.INACCURATE, message="the algorithms disagree")
                if first is None or (first.values is None and result.values is not None):
                    first = result
        assert first is not None
        return first

    def _cones(self, conic: ConicProgram) -> Result:
        """Penalties can defeat an interior-point method, so their variables get smaller units if it fails."""
        first, costs = next(self._attempts(conic)), abs(conic.base.cost)
        if first.status in (Status.OPTIMAL, *EXHAUSTED) or costs.max() < tolerances.PENALTY_COST:
            return first
        for largest in (tolerances.PENALTY_COST, 1.0):
            columns = 2.0 ** np.floor(np.log2(largest / np.maximum(costs, largest)))
            second = restore_result(next(self._attempts(in_column_units(conic, columns))), 1, columns=columns)
            if (
                second.status in (Status.OPTIMAL, *EXHAUSTED, first.status)
                and second.status is not Status.INACCURATE
            ):
                return second
        return (
            first
            if first.status not in DECIDED
            else Result(Status.INACCURATE, message="the algorithms disagree")
        )

    def _with_equal_curvatures(self, program: Program) -> Result | None:
        """An optimum found in the units that suit the objective, and checked in the program's own."""
        if (units := equal_curvatures(program)) is None:
            return None
        other = scale_program(program, units)
        for attempt in self._solver.attempts(other, self._gap, self._deadline):
            for claim in itertools.chain([attempt], polished(other, attempt)):
                result = certified(program, restore_result(claim, units.cost, units.rows, units.columns))
                if result.status is Status.OPTIMAL:
                    return result
            if attempt.status in DECIDED or time.monotonic() >= self._deadline:
                break
        return None

    def _without_optimum(self, program: Program) -> Result | None:
        feasible = self._any(
            ConicProgram.without_cones(replace(program, cost=0 * program.cost, hessian=None))
        )
        if feasible.status is Status.INFEASIBLE:
            # Presolve takes the sliver between nearly parallel rows for empty.
            least = self._any(ConicProgram.without_cones(elastic(program)))
            is_crossed = least.status is Status.INFEASIBLE  # a lower limit lies above its upper one
            return feasible if is_crossed or least.bound > tolerances.BASIS_FEASIBILITY else None
        if feasible.status in DECIDED:
            return feasible
        descent = self._any(ConicProgram.without_cones(directions(program)))
        return Result(Status.UNBOUNDED) if descends(program, descent.values) else None

    def _integer(self, conic: ConicProgram) -> Result:
        is_linear, best = not len(conic.cone_sizes), None
        if not self._solver.solves_nonconvex and not (is_linear and conic.base.hessian is None):
            return self._branch(conic, None)
        for repair in range(2):
            if is_linear and big_m.has_big_m(conic.base, tolerances.LARGE_M):
                cutoff = math.inf if best is None else best.objective + self._allowed(conic.base, best)
                conic = replace(conic, base=big_m.tightened(conic.base, cutoff))
            elif repair:
                break
            cone_entries = big_m.big_entries(conic.cone_matrix, conic.base.integers, tolerances.HUGE_M).nnz
            is_trusted = not (cone_entries or big_m.has_big_m(conic.base, tolerances.HUGE_M))
            for claim in self._attempts(conic):
                whole = None if claim.values is None else self._made_whole(conic, claim)
                if whole is not None and (best is None or whole.objective < best.objective):
                    best = whole
                if claim.status in LIMITS:
                    bound = claim.bound if is_trusted else -math.inf
                    found = best or Result(claim.status)
                    return replace(found, status=claim.status, bound=bound, message=claim.message)
                if not is_trusted:
                    break
                if claim.status in DECIDED and best is None:
                    return claim
                if claim.status is Status.OPTIMAL and best is not None:
                    slack = best.objective - claim.bound
                    rounding = 10 * tolerances.OPTIMALITY * certificate.cost_size(conic.base, _values(best))
                    if -rounding <= slack <= self._gap * abs(best.objective) + rounding:
                        return replace(best, bound=min(claim.bound, best.objective))
        return self._branch(conic, best)

    def _allowed(self, program: Program, result: Result) -> float:
        return self._gap * abs(result.objective) + tolerances.OPTIMALITY * certificate.cost_size(
            program, _values(result)
        )

    def _made_whole(self, conic: ConicProgram, claim: Result) -> Result | None:
        """The best point with the claim's integers, rounded."""
        rounded = np.round(_values(claim)[conic.base.integers]) + 0.0
        seconds = max(self._deadline - time.monotonic(), tuning.ROUNDING_GRACE_S)
        fixed = with_integers_between(conic, rounded, rounded)
        result = CheckedSolve(self._solver, self._gap, seconds)._continuous(fixed)
        if result.status is Status.OPTIMAL:
            return replace(result, iterations=claim.iterations, duals=None)
        values = np.clip(_values(claim), fixed.base.lower, fixed.base.upper)
        if (
            claim.status is Status.OPTIMAL
            or (conic.cone_excess(values) > tolerances.FEASIBILITY).any()
            or certificate.broken_rows(fixed.base, values).any()
        ):
            return None
        return Result(Status.OPTIMAL, certificate.objective(fixed.base, values), values)

    def _branch(self, conic: ConicProgram, best: Result | None) -> Result:
        gap = max(self._gap, 10 * tolerances.OPTIMALITY)
        return branch_and_bound(conic, self._continuous, gap, self._deadline, best)


def certified(program: Program, claim: Result) -> Result:
    """A continuous program's answer with the objective and the bound that it proves, or else INACCURATE."""
    if claim.status is not Status.OPTIMAL:
        return claim
    values = np.clip(_values(claim), program.lower, program.upper)
    if (broken := certificate.broken_rows(program, values)).any():
        return Result(Status.INACCURATE, message="the answer is infeasible", rows=_largest(broken))
    objective = certificate.objective(program, values)
    if claim.duals is None:  # not convex, so the solver's own bound is all there is
        return replace(claim, objective=objective, values=values)
    bound, reduced = certificate.dual_bound(program, values, claim.duals)
    size = certificate.cost_size(program, values)
    gap = abs(objective - bound)
    if program.hessian is not None:
        # Far along a flat direction the terms grow and cancel, which would let any answer pass.
        gap += np.finfo(float).eps * size
        size = min(size, tolerances.CANCELLING_TERMS * certificate.net_size(program, values))
    if gap <= tolerances.OPTIMALITY * size:
        return replace(claim, objective=objective, values=values, bound=min(bound, objective), slopes=reduced)
    room = np.where(reduced > 0, values - program.lower, program.upper - values)
    message = f"the duals leave a gap of {gap / size:.1e} of the costs"
    return Result(Status.INACCURATE, message=message, columns=_largest(abs(reduced) * np.minimum(room, 1)))


def _repaired(program: Program, claim: Result) -> Result:
    """The claim as certified; or if that fails, the first polished answer that passes."""
    result = certified(program, claim)
    if result.status is not Status.INACCURATE:
        return result
    answers = (certified(program, answer) for answer in polished(program, claim))
    return next((answer for answer in answers if answer.status is Status.OPTIMAL), result)


def descends(program: Program, direction: Floats | None) -> bool:
    """Whether the cost falls by more than rounding along an answer of `directions(program)`."""
    if direction is None:
        return False
    return bool(
        program.cost @ direction
        < -tolerances.OPTIMALITY * certificate.cost_size(replace(program, hessian=None), direction)
    )


def _cost_units(program: Program) -> Iterator[float]:
    """As it is; with the smallest costs well above the dual tolerance; with the largest ones moderate."""
    yield 1.0
    if (largest := abs(program.cost).max(initial=0)) > 0:
        yield power_of_two(max(2.0**-16, largest / tolerances.LARGEST_COST / 2**10))
        if largest > 2**12:
            yield power_of_two(largest / 2**8)


def _largest(sizes: Floats) -> tuple[int, ...]:
    return tuple(int(k) for k in np.argsort(-sizes)[:3] if sizes[k] > 0)


def _values(result: Result) -> Floats:
    assert result.values is not None
    return result.values
