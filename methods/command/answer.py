"""The file in which an external program answers: a name and a value on each line."""

import contextlib
import difflib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cases.model.arrays import Floats
from methods.interface import tolerances
from methods.interface.method import Context
from methods.interface.status import Status

STATUS, OBJECTIVE, BOUND = "status", "objective", "bound"
WITHOUT_DECISION = (Status.INFEASIBLE, Status.UNBOUNDED)


class BadAnswer(Exception):
    """Says what is wrong with the file, and where."""


@dataclass(frozen=True)
class Answer:
    """What the program says, in the model's own sense."""

    status: str
    decision: Floats | None = None
    objective: float | None = None
    bound: float | None = None


def read_answer(text: str, names: Sequence[str], own_names: Sequence[str]) -> Answer:
    """The first stage goes by its `names` in the SMPS files, or by the model's `own_names`."""
    meant = dict(zip(own_names, names, strict=True)) | {
        key: key for key in (*names, STATUS, OBJECTIVE, BOUND)
    }
    lines: dict[str, tuple[int, str]] = {}
    others = []
    for number, line in enumerate(text.splitlines(), start=1):
        first, *rest = line.split() or [""]
        if first not in meant:
            others.append(first)
        elif meant[first] in lines:
            raise BadAnswer(f"line {number} gives {first} again, after line {lines[meant[first]][0]}")
        else:
            lines[meant[first]] = number, " ".join(rest)

    def value(name: str) -> float:
        number, given = lines[name]
        try:
            found = float(given.lower().replace("d", "e"))  # as Fortran writes an exponent
        except ValueError:
            raise BadAnswer(f"line {number} gives {name} {given[:40]!r}, which is not one number") from None
        if math.isnan(found) or (math.isinf(found) and name not in (OBJECTIVE, BOUND)):
            raise BadAnswer(f"line {number} gives {name} the value {found}")
        return found

    def claimed(name: str) -> float | None:
        """Solvers write a huge number for one that they lack."""
        return value(name) if name in lines and abs(value(name)) < tolerances.INFINITE else None

    status = lines.get(STATUS, (0, ""))[1].lower()
    if status in WITHOUT_DECISION:
        return Answer(status)
    if missing := [name for name in names if name not in lines]:
        raise BadAnswer(
            f"it lacks {len(missing)} of the {len(names)} first-stage values, such as {missing[0]}; "
            f"zeros must be written too{_misspelt(missing[0], others)}"
        )
    decision, objective = np.array([value(name) for name in names]), claimed(OBJECTIVE)
    is_own_bound = status == Status.OPTIMAL and BOUND not in lines
    return Answer(status, decision, objective, objective if is_own_bound else claimed(BOUND))


def _misspelt(name: str, others: list[str]) -> str:
    close = difflib.get_close_matches(name, [other[:200] for other in others[:1000]], n=1)
    return f", and '{close[0]}' is no first-stage name" if close else ""


class AnswerFile:
    """Hands in each whole answer that appears in the file, so that it outlives a crash or a limit."""

    def __init__(self, path: Path, names: Sequence[str], own_names: Sequence[str], context: Context) -> None:
        self.path, self.last = path, Answer("")
        self._names = names, own_names
        self._context, self._seen = context, (0, 0, 0)

    def read(self, is_final: bool = False) -> Answer:
        if self.path.exists() and not self.path.is_file():
            raise BadAnswer("it is no file")
        text = self.path.read_text(encoding="utf-8-sig", errors="replace")
        # A line without its end may be half written.
        return read_answer(text if is_final else text.rpartition("\n")[0], *self._names)

    def look(self) -> None:
        with contextlib.suppress(OSError, BadAnswer):
            state = self.path.stat()
            earlier, self._seen = self._seen, (state.st_ino, state.st_mtime_ns, state.st_size)
            if earlier != self._seen and (answer := self.read()).decision is not None:
                self.last = answer
                self._context.incumbent(answer.decision, answer.objective, answer.bound)
