"""Why a model is infeasible or unbounded, in the model's own names."""

import math
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cases import Problem
from cases.model.arrays import Floats
from methods.interface import tolerances, tuning
from methods.interface.program import Program
from methods.interface.solver import AbstractSolver
from methods.interface.status import Status
from methods.reductions.presolve import presolve
from methods.solvers.programs import directions, elastic
from methods.subproblems.recourse import Recourse


def explain(
    status: Status, problem: Problem, features: Floats, solver: AbstractSolver, deadline: float = math.inf
) -> str:
    """A clause on the realisation with these features; empty unless it is infeasible or unbounded."""
    if status not in (Status.INFEASIBLE, Status.UNBOUNDED):
        return ""
    verdict = f"the model is {status}"
    if len(problem.row_products):
        return verdict
    recourse = Recourse(presolve(problem, eliminate=False), solver, first_stage_fixed=False)
    recourse.load(features)
    program = replace(recourse.program(), integer=None)
    cause = _conflict if status is Status.INFEASIBLE else _ray
    return verdict + cause(program, problem, solver, min(tuning.DIAGNOSIS_S, deadline - time.monotonic()))


def explain_sample(
    status: Status, problem: Problem, suspects: Floats, solver: AbstractSolver, deadline: float
) -> str:
    """Why a sample is infeasible or unbounded, from the first of these realisations that is so alone."""
    recourse = Recourse(presolve(problem), solver, first_stage_fixed=False)
    deadline = min(deadline, time.monotonic() + tuning.DIAGNOSIS_S)
    for inputs in suspects:
        features = problem.features.at(inputs)
        recourse.load(features)
        if recourse.solve(deadline - time.monotonic()).status is status:
            values = [
                f"{name} = {value:.4g}" for name, value in zip(problem.uncertainty.names, inputs, strict=True)
            ]
            if len(inputs) > 2 and np.count_nonzero(inputs) == 1 == inputs.sum():  # a scenario's indicator
                values = [values[inputs.argmax()]]
            scenario = (
                f"in the scenario with {', '.join(values)}, " if 0 < len(values) <= 8 else "in a scenario, "
            )
            return scenario + explain(status, problem, features, solver, deadline)
        if time.monotonic() > deadline:
            break
    if status is Status.INFEASIBLE:
        return "the model is infeasible: no first stage leaves a feasible recourse in every scenario"
    return "the model is unbounded: the expected objective improves without end as the first stage grows"


def unbounded_at_mean(status: Status, problem: Problem) -> str:
    """A clause for a run without a bound, given the status of the problem with its inputs at their means."""
    if status is not Status.UNBOUNDED:
        return ""
    meant = "maximised" if problem.sense > 0 else "minimised"
    return f"; even with every input at its mean the model is unbounded, so perhaps it is to be {meant}"


def _conflict(program: Program, problem: Problem, solver: AbstractSolver, seconds: float) -> str:
    for lower, upper, names in [
        (program.lower, program.upper, problem.column_names),
        (program.row_lower, program.row_upper, problem.row_names),
    ]:
        if (lower > upper).any():
            return f": the lower bound exceeds the upper one in {_largest(lower - upper, names)}"
    session = solver.open(elastic(program))
    values = session.solve(seconds).values
    if values is None:
        return ""
    misses = values[len(program.cost) :].reshape(2, -1).sum(axis=0)
    if not (broken := _largest(misses, problem.row_names)):
        return ""
    # Which side of a conflict gives way depends on the units, so the other side is named too.
    prices, kinds = abs(session.row_duals()) * (misses <= tolerances.BLAMED), Counter[str]()
    for row in np.flatnonzero(
        (prices > tolerances.BLAMED) & (program.row_lower != program.row_upper)
    ).tolist():
        kinds[problem.row_names[row].partition("[")[0]] += prices[row]
    held = _largest(np.array(list(kinds.values())), list(kinds))
    return f": the nearest that it gets still breaks {broken}" + (f", held back by {held}" if held else "")


def _ray(program: Program, problem: Problem, solver: AbstractSolver, seconds: float) -> str:
    values = solver.open(directions(program)).solve(seconds).values
    moving = "" if values is None else _largest(abs(values), problem.column_names)
    return f": the objective improves without end along {moving}" if moving else ""


def _largest(sizes: Floats, names: Sequence[str]) -> str:
    found = [k for k in np.argsort(-sizes, kind="stable").tolist() if sizes[k] > tolerances.BLAMED]
    more = f" and {len(found) - tuning.NAMED_COMPONENTS} more" if len(found) > tuning.NAMED_COMPONENTS else ""
    return ", ".join(f"'{names[k]}'" for k in found[: tuning.NAMED_COMPONENTS]) + more
