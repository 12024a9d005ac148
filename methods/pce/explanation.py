"""Why a projected model is infeasible or unbounded."""

import time

import numpy as np

from cases import Problem
from cases.model.arrays import Floats
from cases.model.stages import latest
from methods.interface import tuning
from methods.interface.method import Context
from methods.interface.status import Status
from methods.pce.constraint_generation import Accelerations, ConstraintGeneration, outcomes_near_mean
from methods.pce.constraints import Constraints, describe
from methods.pce.integrals import Integrals
from methods.reductions.presolve import presolve
from methods.subproblems.diagnosis import explain

LOWER_FACTOR = "lower method.safety_factor, for all constraints or by name in method.safety_factors"


def explain_projected(
    status: Status,
    problem: Problem,
    safety: Floats,
    integrals: Integrals,
    use: Accelerations,
    context: Context,
    algorithm: str,
) -> str:
    deadline = context.deadline
    if next(outcomes_near_mean(presolve(problem), integrals, 0, context.solver, deadline)).status is status:
        cause = explain(status, problem, integrals.means, context.solver, deadline)
        return f"even with its data at their means, {cause}"
    if status is Status.UNBOUNDED:
        return (
            "a policy may break each inequality with some probability, and here that earns without end, or "
            "the costs allow it in some realisations; raise method.safety_factor, lower method.degree, "
            "or bound the recourse"
        )
    if cause := _lone_constraint(problem, Constraints.of(problem, safety), integrals):
        return cause
    # Without safety factors the projected model is a linear program, which is quick to solve.
    relaxed = ConstraintGeneration(
        problem, 0 * safety, integrals, use, Context(solver=context.solver), algorithm
    )
    if relaxed.solve(min(deadline, time.monotonic() + tuning.DIAGNOSIS_S)).status is Status.INFEASIBLE:
        return (
            "no polynomial of this degree meets its equalities and keeps its inequalities even in the mean; "
            "raise method.degree, or give the equalities recourse"
        )
    return (
        "no polynomial of this degree keeps every inequality λ standard deviations from its limit, though "
        f"each realisation may have a feasible recourse; {LOWER_FACTOR}, or use "
        f"method={'sddp' if problem.later_stages else 'benders'}"
    )


def _lone_constraint(problem: Problem, constraints: Constraints, integrals: Integrals) -> str:
    """A constraint that cannot hold, whatever the others say."""
    lower, upper = integrals.expand(constraints.lower), integrals.expand(constraints.upper)
    stages = integrals.basis.stages
    is_unseen = latest(constraints.matrix.pattern(), problem.stages.columns)[:, None] < stages
    is_unseen[constraints.matrix.rows] = is_unseen[constraints.products.rows] = False
    is_unmet = (is_unseen & constraints.holds_in(stages) & (upper != 0)).any(axis=1)
    for row in np.flatnonzero(constraints.equality & is_unmet).tolist():
        return f"{describe(problem, row)} equates an uncertain value with what is decided in advance"
    width = upper - lower
    deviation = np.linalg.norm(width[:, 1:], axis=1)
    for row in np.flatnonzero((width[:, 0] < constraints.safety * deviation) & (deviation > 0)).tolist():
        return (
            f"the two sides of {describe(problem, row)} lie only {width[row, 0] / deviation[row]:.3g} "
            f"standard deviations apart; {LOWER_FACTOR}"
        )
    return ""
