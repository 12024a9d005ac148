"""What all adapters share."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace

from methods.interface.conic import ConicProgram
from methods.interface.program import Program, Result
from methods.interface.solver import AbstractSolver, Session
from methods.interface.status import Status
from methods.solvers.checked import CheckedSolve


class Solver(AbstractSolver):
    """The base of every adapter, which writes `versions`, `open` and `solve_conic`. `solve` checks them."""

    def solve(
        self, program: Program | ConicProgram, gap: float = 1e-7, time_limit: float = math.inf
    ) -> Result:
        """Solve a program once. It is scaled first, and an answer is OPTIMAL only if it passes the checks.

        Args:
            program: what to minimise.
            gap: the relative one at which an integer program counts as solved.
            time_limit: in seconds.
        """
        return CheckedSolve(self, gap, time_limit).solve(program)

    def attempts(self, program: Program, gap: float, deadline: float) -> Iterator[Result]:
        yield answer_of(self.open(program, gap), program, deadline)


def answer_of(session: Session, program: Program, deadline: float) -> Result:
    """The session's answer to `program`, with duals if it is continuous and has no products."""
    result = session.solve(deadline - time.monotonic())
    if result.status is not Status.OPTIMAL or program.integers.any() or program.row_products is not None:
        return result
    return replace(result, duals=session.row_duals()) if session.has_duals else result
