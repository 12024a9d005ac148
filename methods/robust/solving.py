"""How the linear programs of robust rules are solved."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cases.model.arrays import Floats
from methods.interface import tolerances, tuning
from methods.interface.conic import ConicProgram
from methods.interface.method import Context
from methods.interface.program import Program, Result
from methods.interface.status import Status
from methods.solvers.scaling import with_cost_unit


def solved(program: Program, context: Context, gap: float = 0.0) -> Result:
    """A large one goes to the conic solver, whose factorisation suits it far better than a simplex basis.

    Args:
        program: in the units of a scaled problem.
        context: for its solver and deadline.
        gap: the relative one of an integer program.
    """
    if _is_large(program):
        result = context.solver.solve(_as_conic(program), time_limit=context.time_left())
        if result.status not in (Status.INACCURATE, Status.SOLVER_ERROR, Status.ITERATION_LIMIT):
            return result
    return context.solver.solve(program, gap, context.time_left())


def guessed(program: Program, context: Context) -> Floats | None:
    """The solver's own answer to a continuous program, unchecked, for one that only guides the search.

    Args:
        program: in the units of a scaled problem.
        context: for its solver and deadline.
    """
    if not _is_large(program):
        return context.solver.open(program).solve(context.time_left()).values
    moderate = with_cost_unit(program, abs(program.cost).max() / tolerances.SMALL_COST or 1)
    return context.solver.solve_conic(_as_conic(moderate), context.time_left()).values


def _is_large(program: Program) -> bool:
    return sum(program.matrix.shape) > tuning.ROBUST_SIMPLEX_SIZE and not program.integers.any()


def _as_conic(program: Program) -> ConicProgram:
    """With a cone that always holds, since a program without any is handed to the linear solver."""
    cone = sp.csr_array((2, len(program.cost))), np.array([1.0, 0.0]), np.array([2])
    return ConicProgram(replace(program, scaled=True), *cone, tune_solver=True)
