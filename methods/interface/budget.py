"""A method's time: the run's budget or its own limit, whichever ends first."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from cases.model.arrays import Floats
from methods.interface import tuning
from methods.interface.method import Context
from methods.interface.solution import Solution
from methods.interface.status import Status


class Budget:
    """Work with `context`, which has the tighter deadline and remembers the last decision handed in.

    With `spare`, it ends a little before the run's budget, for an answer that comes only at the very end.
    """

    def __init__(self, context: Context, time_limit_s: float = math.inf, spare: bool = False) -> None:
        if spare:
            seconds = min(tuning.SPARE_S, tuning.SPARE_SHARE * context.time_left())
            context = replace(context, deadline=context.deadline - seconds)
        self._run = context
        self._last: Floats | None = None
        self.context = replace(context.within(time_limit_s), incumbent=self._hand_in)
        is_own = self.context.deadline < context.deadline
        self.limit = f"method.time_limit_s={time_limit_s:g}" if is_own else "time_budget_s"
        if self.context.deadline == math.inf:
            self.limit = "the time limit in solver.options"

    def _hand_in(
        self, first_stage: ArrayLike, objective: float | None = None, bound: float | None = None
    ) -> None:
        self._last = np.array(first_stage, dtype=float)
        self._run.incumbent(first_stage, objective, bound)

    def finish(self, solution: Solution) -> Solution:
        """Name the limit that stopped it, before its own message, and give it a decision if it has none."""
        if solution.status is Status.TIME_LIMIT:
            solution = replace(solution, message=f"stopped at {self.limit}{solution.message}")
        is_stopped = solution.status in (Status.TIME_LIMIT, Status.ITERATION_LIMIT, Status.MEMORY_LIMIT)
        if is_stopped and solution.first_stage is None and self._last is not None:
            message = f"{solution.message}; its decision was not costed in every scenario"
            return replace(solution, first_stage=self._last, message=message)
        return solution
