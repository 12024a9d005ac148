"""The two algorithms for a round's cone program, behind one signature."""

import time
from dataclasses import dataclass, replace

import numpy as np

from cases import Problem
from cases.model.arrays import Floats, Indices, Mask
from cases.model.names import Selection
from methods.interface import tolerances
from methods.interface.method import Context
from methods.interface.program import Result
from methods.interface.status import Status
from methods.pce.choice import INTERIOR_POINT, SPLITTING
from methods.pce.constraints import Constraints
from methods.pce.integrals import Integrals
from methods.pce.projection import project
from methods.pce.splitting.program import Iterate, ModalProgram, modal_program
from methods.reductions.presolve import Reduction


@dataclass(frozen=True)
class Relaxation:
    """The projected model of one round."""

    reduction: Reduction
    problem: Problem  # the reduced one
    constraints: Constraints
    origin: Indices  # each constraint's number in the full problem
    free: Mask  # columns × modes

    def restored(self, coefficients: Floats, integrals: Integrals) -> Floats:
        """The full problem's columns × modes."""
        one = np.eye(1, coefficients.shape[1])[0]
        return self.reduction.restore(coefficients, integrals.expansions.toarray(), one)


class InteriorPoint:
    """Hands one program with all modes to the run's solver."""

    name = INTERIOR_POINT

    def __init__(self, integrals: Integrals, context: Context, share_cones: bool, tune_solver: bool) -> None:
        self._integrals, self._context = integrals, context
        self._share_cones, self._tune_solver = share_cones, tune_solver
        self.sizes: dict[str, int] = {}

    def solve(self, relaxation: Relaxation, deadline: float, rough: bool = False) -> Result:
        """The result's values are the full problem's columns × modes. They are never rough."""
        context, free, full = self._context, relaxation.free, relaxation.reduction.full
        with context.phase("projection"):
            projected = project(
                relaxation.problem, relaxation.constraints, free, self._integrals, self._share_cones
            )
        with context.phase("solve"):
            base = replace(projected.program.base, scaled=True)
            program = replace(projected.program, base=base, tune_solver=self._tune_solver)
            result = context.solver.solve(program, time_limit=deadline - time.monotonic())
        self.sizes = projected.program.sizes
        if result.rows or result.columns:
            variables = relaxation.reduction.columns[np.flatnonzero(free) // free.shape[1]]
            rows = relaxation.origin[projected.linear_rows // free.shape[1]]
            names = [*full.row_names, *full.column_names]
            cause = result.cause(Selection(names, rows), Selection(full.column_names, variables))
            result = replace(result, message=cause)
        if result.values is None:
            return result
        return replace(
            result, values=relaxation.restored(projected.coefficients(result.values), self._integrals)
        )

    def sharpen(self) -> bool:
        """Make the next solve more exact, and say if that was possible."""
        was_tuned, self._tune_solver = self._tune_solver, False
        return was_tuned


class Splitting:
    """Solves all modes with one factorisation, and starts each solve where the last one ended."""

    name = SPLITTING

    def __init__(self, modes: Mask, integrals: Integrals, context: Context) -> None:
        self._modes, self._integrals, self._context = np.flatnonzero(modes), integrals, context
        # Half of what the full model is then checked to.
        self._feasibility = tolerances.FEASIBILITY / 2
        # The last solve's keys of rows, its λ, and its point with the full problem's values.
        self._last: tuple[Indices, Floats, Iterate] | None = None
        self.sizes: dict[str, int] = {}

    def solve(self, relaxation: Relaxation, deadline: float, rough: bool = False) -> Result:
        """The result's values are the full problem's columns × modes. Rough ones only show what is tight."""
        from methods.pce.splitting.solve import Task, solve  # Numba takes a moment to import

        context, problem, modes = replace(self._context, deadline=deadline), relaxation.problem, self._modes
        with context.phase("projection"):
            program = modal_program(problem, relaxation.constraints, relaxation.free, modes, self._integrals)
            keys = 2 * relaxation.origin[program.constraints // 2] + program.constraints % 2
            is_early = abs(program.matrix[:, problem.first_stage_size :]).sum(axis=1) == 0
            is_early[program.entry_rows] = False
            feasibility = np.where(is_early, tolerances.FIRST_STAGE_FEASIBILITY, self._feasibility)
            task = Task(program, self._start(program, keys, relaxation), feasibility, rough)
        with context.phase("solve"):
            answer = solve(task, context)
        self.sizes = program.sizes
        if answer.point is None:
            return Result(answer.status, message=answer.message, iterations=answer.iterations)
        coefficients = np.zeros(relaxation.free.shape)
        coefficients[:, modes] = answer.point.values
        values = relaxation.restored(coefficients, self._integrals)
        self._last = keys, program.safety, replace(answer.point, values=values)
        return Result(Status.OPTIMAL, answer.objective, values, answer.bound, iterations=answer.iterations)

    def sharpen(self) -> bool:
        """Make the next solve more exact, and say if that was possible."""
        self._feasibility /= 10
        return self._feasibility > tolerances.FIRST_STAGE_FEASIBILITY / 10

    def _start(self, program: ModalProgram, keys: Indices, relaxation: Relaxation) -> Iterate:
        penalties = np.ones((2, program.cones))
        if self._last is None:
            return Iterate(0 * program.cost, 0 * program.sides, penalties)
        last_keys, last_safety, last = self._last
        _, now, then = np.intersect1d(keys, last_keys, assume_unique=True, return_indices=True)
        duals = np.zeros(program.sides.shape)
        duals[now] = last.duals[then]
        # Penalties that were fitted to another λ's tight rows would do more harm than good.
        are_cones = (now < program.cones) & (then < len(last_safety))
        now, then = now[are_cones], then[are_cones]
        if np.array_equal(program.safety[now], last_safety[then]):
            penalties[:, now] = last.penalties[:, then]
        return Iterate(last.values[np.ix_(relaxation.reduction.columns, self._modes)], duals, penalties)
