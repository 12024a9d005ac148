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
    """The base of every solver adapter. A method gets the run's as `context.solver`.

    Call `solve` for one program: it scales, solves, checks the answer against its own duals, and repairs
    what fails. Call `open` for a `Session`, which keeps a program and its basis between changes, and whose
    answers are neither scaled nor checked.

    A new adapter writes `versions`, `open` and `solve_conic`. It may write `attempts` to offer more careful
    settings for the repair, and `start` to take a licence.
    """

    def solve(
        self, program: Program | ConicProgram, gap: float = 1e-7, time_limit: float = math.inf
    ) -> Result:
        """Solve a program once. It is scaled first, and an answer is OPTIMAL only if it passes the checks.

        Args:
            program: what to minimise.
            gap: the relative one at which an integer program counts as solved.
            time_limit: in seconds. At this or another limit, an integer program's result has the best point
                and the bound found so far.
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
