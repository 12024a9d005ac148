"""Solving from Python, without a record."""

from cases import Case, Problem
from methods.interface.method import Context, Method, Solution
from methods.solvers import OpenSource, Solver


def solve(case: Case | Problem, method: Method, *, seed: int = 0, solver: Solver | None = None) -> Solution:
    """Raises InputError when the method cannot take the case."""
    problem = case.compile() if isinstance(case, Case) else case
    context = Context(seed, solver or OpenSource())
    method.check(problem, context)
    return method.solve(problem, context)
