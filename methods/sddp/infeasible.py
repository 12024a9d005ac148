"""What a stage tells where it has no feasible point: feasibility cuts, and still a cut under its cost."""

import time
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from cases.model.arrays import Floats
from methods.interface import tolerances, tuning
from methods.interface.program import Program
from methods.interface.solver import AbstractSolver
from methods.interface.status import Status
from methods.solvers.certificate import column_bound, dual_bound, usable_duals, without_rounding
from methods.subproblems.feasibility import has_crossed_limits, least_violation
from methods.subproblems.recourse import Recourse


def infeasible_cuts(
    recourse: Recourse, solver: AbstractSolver, deadline: float
) -> tuple[tuple[Floats, Floats], float, Floats]:
    """The violations and slopes of feasibility cuts; then a bound on the cost, or -inf, and its slope.

    The bound is that of the stage with a price on violation. Without it no cost would be learnt until every
    branch is feasible, and until then the earlier stages would go on spending all that they have.
    """
    program, size = recourse.program(), recourse.problem.first_stage_size
    if has_crossed_limits(program):
        return (np.ones(1), np.zeros((1, size))), -np.inf, np.zeros(size)
    slack, values, session = least_violation(recourse, program, solver, deadline)
    duals = session.row_duals()
    violations, slopes = _separated(program, size, values, duals)
    if not len(violations):
        whole, reduced = dual_bound(slack, values, duals)
        violations, slopes = np.array([whole]), reduced[None, :size]
    cost = slack.cost * tuning.VIOLATION_PRICE * abs(program.cost).max(initial=0)
    cost[: len(program.cost)] = program.cost
    session.set_costs(np.arange(len(cost)), cost)
    result = session.solve(deadline - time.monotonic())
    if result.status is not Status.OPTIMAL or result.values is None:
        return (violations, slopes), -np.inf, np.zeros(size)
    bound, reduced = dual_bound(
        replace(slack, cost=cost, offset=program.offset), result.values, session.row_duals()
    )
    return (violations, slopes), bound, reduced[:size]


def _separated(program: Program, size: int, values: Floats, duals: Floats) -> tuple[Floats, Floats]:
    """A cut for each set of rows that is infeasible by itself, such as one of many stores.

    Their sum alone would take about as many rounds as there are subsets of them.
    """
    duals = usable_duals(duals, program.row_lower, program.row_upper)[0]
    # A variable that an equality derives from the decision alone ties no rows together.
    late = program.matrix[:, size:]
    defining = np.flatnonzero((program.row_lower == program.row_upper) & (np.diff(late.indptr) == 1))
    derived, first = np.unique(late.indices[late.indptr[defining]], return_index=True)
    is_free = np.isinf(program.lower[size + derived]) & np.isinf(program.upper[size + derived])
    defining, derived = defining[first][is_free], derived[is_free]
    rows = np.setdiff1d(np.flatnonzero(duals), defining)
    links = abs(late[rows][:, np.setdiff1d(np.arange(late.shape[1]), derived)])
    count, sets = connected_components(links @ links.T, directed=False)
    parts = np.zeros((count, len(duals)))
    parts[sets, rows] = duals[rows]
    parts[:, defining] = -(parts @ late)[:, derived] / late.data[late.indptr[defining]]
    slopes = without_rounding(-parts @ program.matrix, abs(parts) @ abs(program.matrix))
    violations = usable_duals(parts, program.row_lower, program.row_upper)[1]
    violations += column_bound(slopes, values[: len(program.cost)], program.lower, program.upper)
    is_broken = violations > tolerances.FEASIBILITY
    return violations[is_broken], slopes[is_broken, :size]
