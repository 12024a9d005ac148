"""Feasibility cuts: a bound on a scenario's least total violation, and its slope by the decision."""

import time
from dataclasses import replace

import numpy as np

from cases.model.arrays import Floats
from methods.interface import tolerances
from methods.interface.program import Program
from methods.interface.solver import AbstractSolver, Session
from methods.interface.status import Status, Stop
from methods.solvers.certificate import dual_bound
from methods.solvers.limits import EXHAUSTED
from methods.solvers.programs import elastic
from methods.subproblems.recourse import Recourse


def feasibility_cut(recourse: Recourse, solver: AbstractSolver, deadline: float) -> tuple[float, Floats]:
    """For the scenario that `recourse` has just found infeasible."""
    program, size = recourse.program(), recourse.problem.first_stage_size
    if has_crossed_limits(program):
        return 1.0, np.zeros(size)  # whatever the decision, so the cut is 1 ≤ 0
    if (ray := recourse.dual_ray()) is not None and ray.any():
        costless = replace(program, cost=0 * program.cost, offset=0.0)
        # A ray's reduced costs are not small, so every bound counts in full, however far.
        violation, reduced = dual_bound(costless, costless.cost, ray / abs(ray).max(), reach=np.inf)
        if violation > 10 * tolerances.FEASIBILITY:
            return violation, reduced[:size]

    # Rays go missing after a solver's presolve, and a slack LP always gives a cut.
    slack, values, session = least_violation(recourse, program, solver, deadline)
    violation, reduced = dual_bound(slack, values, session.row_duals())
    return violation, reduced[:size]


def has_crossed_limits(program: Program) -> bool:
    return bool((program.lower > program.upper).any() or (program.row_lower > program.row_upper).any())


def least_violation(
    recourse: Recourse, program: Program, solver: AbstractSolver, deadline: float
) -> tuple[Program, Floats, Session]:
    """The program with slacks, its optimum, and the session that has solved it."""
    slack = elastic(program)
    session = solver.open(slack)
    if (basis := recourse.basis()) is not None and recourse.is_linear:
        session.set_basis(basis[0])
    result = session.solve(deadline - time.monotonic())
    if result.status in EXHAUSTED:
        raise Stop(result.status)
    if result.values is None:
        raise Stop(Status.SOLVER_ERROR, f"no feasibility cut for an infeasible scenario: {result.message}")
    return slack, result.values, session
