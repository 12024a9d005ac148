"""What a method returns."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

from cases.model.arrays import Floats
from methods.interface.status import Status


class Policy(Protocol):
    """A rule that gives every variable's value for any realisation."""

    def values(self, inputs: Floats) -> Floats:
        """Draws × the problem's columns, from draws × the problem's inputs."""

    def save(self, path: Path) -> None: ...


class StagePolicy(Protocol):
    """A rule that decides one stage from what has been observed and decided. It must survive pickling."""

    def decide(self, stage: int, observed: Floats, decided: Floats) -> Floats:
        """Paths × the columns in `problem.stages.decided(stage)`; NaN for a path on which it finds nothing.

        Args:
            stage: from 1, as stage 0 is the solution's `first_stage`.
            observed: paths × the problem's inputs, NaN for those of later stages.
            decided: paths × the problem's columns, NaN for those of this stage and later ones.
        """


@dataclass(frozen=True)
class Iteration:
    """One step of a bounding method, in the model's own sense. None stands for no value yet.

    Make it when the step ends: the run dates the step by that moment.

    Args:
        iteration: the step's number, from 1.
        bound: the best that is proven so far.
        incumbent: the objective of the best decision so far.
    """

    iteration: int
    bound: float | None
    incumbent: float | None
    _made: float = field(default_factory=time.perf_counter, kw_only=True, compare=False, repr=False)


@dataclass(frozen=True)
class Solution:
    """A method's answer, in the model's own sense.

    Args:
        status: how it ended; the only field that is always needed.
        objective: what the method expects its decision to give.
        first_stage: values of the problem's first columns.
        bound: proven, for the problem that the method solved; a lower one when minimising.
        message: why the status is not OPTIMAL.
        trace: an `Iteration` for each step.
        policy: an object with `values(inputs)` and `save(path)`, whose violations are then scored. With more
            than two stages it has `decide(stage, observed, decided)`, and is what gets scored.
        outputs: expected values of the case's named outputs.
        details: counts and sizes for the record; plain JSON values.
    """

    status: Status
    objective: float | None = None
    first_stage: Floats | None = None
    bound: float | None = None
    message: str = ""
    trace: tuple[Iteration, ...] = ()
    policy: Policy | StagePolicy | None = None
    outputs: Mapping[str, float] = field(default_factory=dict)
    details: Mapping[str, Any] = field(default_factory=dict)
