"""The best decision and the best bound so far, in terms of the minimised cost, and the solution they make."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from cases.model.arrays import Floats
from methods.interface import tolerances
from methods.interface.solution import Iteration, Solution
from methods.interface.status import Status


@dataclass
class Incumbent:
    """`hand_in` is called like `Context.incumbent` at each step, with values in the model's `sense`."""

    gap: float
    sense: int = 1
    hand_in: Callable[..., None] | None = None
    cost: float = math.inf
    bound: float = -math.inf
    decision: Floats | None = None
    size: float = 0.0  # of the cost's terms
    outputs: dict[str, float] = field(default_factory=dict)
    trace: list[Iteration] = field(default_factory=list)

    @property
    def tolerance(self) -> float:
        return (
            0.0 if self.decision is None else self.gap * abs(self.cost) + tolerances.ABSOLUTE_GAP * self.size
        )

    @property
    def is_proven(self) -> bool:
        return self.decision is not None and self.cost - self.bound <= self.tolerance

    def admits(self, bound: float) -> bool:
        """A bound above a known cost shows that rounding has spoilt the cuts."""
        return bound <= self.cost + self.tolerance + 1e-6 * self.size

    def offer(self, decision: Floats, cost: float, size: float, outputs: dict[str, float]) -> bool:
        """Take the decision if it is better, and say so."""
        if is_better := cost < self.cost:
            self.decision, self.cost, self.size, self.outputs = decision, cost, size, outputs
            self._announce()
        return is_better

    def suggest(self, decision: Floats) -> None:
        """Hand in a decision that is not costed yet, unless a costed one is known."""
        if self.hand_in and self.decision is None:
            self.hand_in(decision)

    def end_step(self) -> None:
        self.trace.append(Iteration(len(self.trace) + 1, min(self.bound, self.cost), self.cost))
        self._announce()

    def _announce(self) -> None:
        if self.hand_in and self.decision is not None:
            self.hand_in(self.decision, self._own(self.cost), self._own(min(self.bound, self.cost)))

    def _own(self, cost: float | None) -> float | None:
        return self.sense * cost if cost is not None and math.isfinite(cost) else None

    def solution(self, status: Status, message: str, details: dict[str, Any]) -> Solution:
        steps = (replace(s, bound=self._own(s.bound), incumbent=self._own(s.incumbent)) for s in self.trace)
        solution = Solution(status, message=message, trace=tuple(steps), details=details)
        if self.decision is None or status is Status.UNBOUNDED:
            return solution
        open_gap = self.cost - self.bound
        if status is not Status.OPTIMAL and math.isfinite(open_gap) and self.cost:
            message += f", with the bound {100 * open_gap / abs(self.cost):.3g} % from the objective"
        return replace(
            solution,
            objective=self._own(self.cost),
            first_stage=self.decision,
            bound=self._own(min(self.bound, self.cost)),
            message=message,
            outputs=self.outputs,
        )
