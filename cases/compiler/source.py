"""What the compiler reads. `Case.compile` calls the compiler, which therefore must not import `Case`."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

from cases.model.stages import Stage


class Source(Protocol):
    model: Any
    first_stage: Sequence[str]
    uncertain: Mapping[Any, Any]
    correlation: Any
    stages: Sequence[Stage] | None
    outputs: Sequence[str]
