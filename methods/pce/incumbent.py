"""The run's best decision so far."""

from dataclasses import replace

from cases.model.arrays import Floats
from methods.interface.method import Context, Solution
from methods.interface.status import Status


class Incumbent:
    """Hands decisions to the run, in the model's own units. The last one is the answer of a stopped solve."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self.last: Solution | None = None

    def offer(self, solution: Solution) -> None:
        """A solution without a decision is passed over."""
        if solution.first_stage is not None and solution.first_stage is not getattr(
            self.last, "first_stage", None
        ):
            self.last = solution
            self._context.incumbent(solution.first_stage, objective=solution.objective)

    def offer_provisional(self, decision: Floats) -> None:
        """The decision of a relaxation, which never replaces that of a solved projection."""
        if self.last is None or self.last.objective is None:
            self.offer(Solution(Status.TIME_LIMIT, first_stage=decision))

    def completed(self, stopped: Solution) -> Solution:
        """With the last decision, if it has none."""
        if stopped.first_stage is not None or self.last is None:
            return stopped
        return replace(stopped, first_stage=self.last.first_stage)
