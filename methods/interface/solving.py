"""Solving from Python, without a record."""

from cases import Case, Problem
from cases.model.case import read_problem
from methods.interface.method import Context, Method, Solution
from methods.interface.solver import AbstractSolver


def solve(
    case: Case | Problem, method: Method, *, seed: int = 0, solver: AbstractSolver | None = None
) -> Solution:
    """Solve in this process, on one rank. Raises InputError when the method cannot take the case.

    Args:
        case: a `Case`, or its compiled `Problem`, which several methods can share.
        method: such as `Benders(scenarios=200)`.
        seed: of the method's sample.
        solver: `OpenSource()` by default, or `Gurobi()`.
    """
    problem = read_problem(case)
    context = Context(seed) if solver is None else Context(seed, solver)
    method.check(problem, context)
    return method.solve(problem, context)
