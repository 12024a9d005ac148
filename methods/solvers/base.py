"""What all adapters share."""

import copy
import math
import time
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, ClassVar, Self

from cases.model import checks
from methods.interface import tolerances
from methods.interface.conic import ConicProgram
from methods.interface.program import Program, Result
from methods.interface.solver import AbstractSolver, Session
from methods.interface.status import Status
from methods.solvers.checked import CheckedSolve
from methods.solvers.options import KEY, Options, is_linear, plain_values

MOST_THREADS = 1024  # Gurobi takes no more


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


class SolverWithOptions(Solver):
    """The base of our own adapters."""

    gap_option: ClassVar[str]  # the library's name for an integer program's relative gap

    def __init__(self, options: Mapping[str, Any] | None = None, threads: int = 1) -> None:
        self.options = plain_values(options)
        self.threads = checks.count("solver.threads", threads, most=MOST_THREADS)

    @property
    def given(self) -> Options:
        return Options(self.options, self.threads)

    def without_options(self) -> Self:
        plain = copy.copy(self)
        SolverWithOptions.__init__(plain)
        return plain

    def vetted(self, answers: Iterator[Result], program: Program, gap: float) -> Iterator[Result]:
        """The attempts, without what only the user's options have brought about."""
        for attempt, answer in enumerate(answers):
            # No check follows these verdicts, and a linear program's first attempt may have been a loose one.
            is_verdict = answer.status in (Status.INFEASIBLE, Status.UNBOUNDED)
            if not (self.options and is_verdict and not attempt and is_linear(program)):
                yield self._stopped_by_gap(answer, gap)

    def _stopped_by_gap(self, answer: Result, gap: float) -> Result:
        """An integer program that the user's wider gap has ended has met a limit, and is not solved."""
        option, allowed = self.gap_option, gap * abs(answer.objective) + tolerances.OPTIMALITY
        is_open = answer.status is Status.OPTIMAL and answer.objective - answer.bound > allowed
        if not (is_open and self.options.get(option, 0) > gap):
            return answer
        message = f"stopped at {KEY}.{option}={self.options[option]:g}, which is wider than the method's gap"
        return replace(answer, status=Status.ITERATION_LIMIT, message=message)


def answer_of(session: Session, program: Program, deadline: float) -> Result:
    """The session's answer to `program`, with duals if it is continuous and has no products."""
    result = session.solve(deadline - time.monotonic())
    if result.status is not Status.OPTIMAL or program.integers.any() or program.row_products is not None:
        return result
    return replace(result, duals=session.row_duals()) if session.has_duals else result
