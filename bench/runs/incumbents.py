"""The decisions that a method hands in, kept in a file so that they outlive its process.

The file has two slots, written in turn so that a kill in mid-write spoils only the newer, and then the
trace. A slot is a stamp, a step of the trace, the decision and the stamp again.
"""

import math
import os
import struct
import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bench.studies import records

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

FILE = ".incumbents"  # in the artefact folder, while the run lasts
# After so many steps, the trace takes one only when the time since the start has grown by this factor.
DENSE_STEPS, THINNING = 1000, 1.01
_STAMP = struct.Struct("d")
_STEP = struct.Struct("qddd")  # the call's number, its seconds, the objective and the bound


def _slot_bytes(size: int) -> int:
    return 2 * _STAMP.size + _STEP.size + 8 * size


class Incumbents:
    """`Context.incumbent` in a run."""

    def __init__(self, path: Path | None, size: int, deadline: float, clock: Callable[[], float]) -> None:
        """Without a `path`, as on ranks other than 0, calls are only checked. `clock` dates the steps."""
        self._file = None if path is None else os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o666)
        self._path, self._size, self._deadline, self._clock = path, size, deadline, clock
        self._lock, self._started = threading.Lock(), clock()
        self._calls = self._steps = 0
        self._next_step_s = 0.0

    def __call__(
        self, first_stage: "ArrayLike", objective: float | None = None, bound: float | None = None
    ) -> None:
        values = self._checked(first_stage)
        numbers = _number("objective", objective), _number("bound", bound)
        with self._lock:
            now, slot = time.monotonic(), _slot_bytes(self._size)
            if self._file is None or now > self._deadline:
                return
            self._calls += 1
            seconds, stamp = self._clock(), _STAMP.pack(now)
            step = _STEP.pack(self._calls, seconds, *numbers)
            self._write(b"".join([stamp, step, values, stamp]), self._calls % 2 * slot)
            if self._steps < DENSE_STEPS or seconds >= self._next_step_s:
                self._write(step, 2 * slot + self._steps * _STEP.size)
                self._steps += 1
                self._next_step_s = self._started + THINNING * (seconds - self._started)

    def _checked(self, first_stage: "ArrayLike") -> bytes:
        import numpy as np

        wanted = f"context.incumbent needs the case's {self._size} first-stage values"
        try:
            values = np.asarray(first_stage, dtype=float)
        except (TypeError, ValueError):
            raise ValueError(f"{wanted}, not a {type(first_stage).__name__}") from None
        if values.shape != (self._size,):
            given = "None" if first_stage is None else f"an array of the shape {values.shape}"
            raise ValueError(f"{wanted}, not {given}")
        if not np.isfinite(values).all():
            raise ValueError(f"{wanted}, and all must be finite")
        return values.tobytes()

    def _write(self, content: bytes, offset: int) -> None:
        assert self._file is not None
        try:
            while content:
                written = os.pwrite(self._file, content, offset)
                content, offset = content[written:], offset + written
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(self._path)) from None


def _number(name: str, value: Any) -> float:
    try:
        return math.nan if value is None else float(value)
    except (TypeError, ValueError):
        raise ValueError(f"context.incumbent: {name} must be a number or None, not {value!r:.60}") from None


def last_answer(path: Path, names: Sequence[str]) -> dict[str, Any]:
    """The fields of a record for the last decision, with the trace up to it. Empty if there is none."""
    try:
        content = path.read_bytes()
    except OSError:
        return {}
    size = _slot_bytes(len(names))
    slots = [content[:size], content[size : 2 * size]]
    whole = [s for s in slots if len(s) == size and s[: _STAMP.size] == s[-_STAMP.size :] and any(s[:8])]
    if not (whole and names):
        return {}
    slot = max(whole, key=_STAMP.unpack_from)
    last = _step(*_STEP.unpack_from(slot, _STAMP.size))
    steps = content[2 * size :]
    trace = [_step(*each) for each in _STEP.iter_unpack(steps[: len(steps) - len(steps) % _STEP.size])]
    values = struct.unpack_from(f"{len(names)}d", slot, _STAMP.size + _STEP.size)
    return {
        "first_stage": dict(zip(names, values, strict=True)),
        "objective": last["incumbent"],
        "bound": last["bound"],
        "gap": records.gap(last["incumbent"], last["bound"]),
        "trace": [*(step for step in trace if step["iteration"] < last["iteration"]), last],
        "from_incumbent": True,
    }


def _step(number: int, seconds: float, objective: float, bound: float) -> dict[str, Any]:
    return {
        "iteration": number,
        "bound": bound if math.isfinite(bound) else None,
        "incumbent": objective if math.isfinite(objective) else None,
        "seconds": seconds,
    }


def budget_spent(budget_s: float, has_decision: bool, lacks_policy: bool = False) -> str:
    """The message of a run that its time budget ended."""
    if lacks_policy:
        return f"stopped at time_budget_s={budget_s:g}, before the method had returned a policy"
    none = ", before the method had returned or given a decision to context.incumbent"
    return f"stopped at time_budget_s={budget_s:g}" + none * (not has_decision)
