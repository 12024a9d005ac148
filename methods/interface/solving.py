"""Solving from Python, without a record."""

from cases import Case, Problem
from methods.interface.method import Context, Method, Solution
from methods.interface.solver import AbstractSolver


def solve(
    case: Case | Problem, method: Method, *, seed: int = 0, solver: AbstractSolver | None = None
) -> Solution:
    """Raises InputError when the method cannot take the case."""
    problem = case.compile() if isinstance(case, Case) else case
    context = Context(seed) if solver is None else Context(seed, solver)
    method.check(problem, context)
    return method.solve(problem, context)
