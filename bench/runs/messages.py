"""What passes between a run and its parent: a job file one way, marked lines of JSON the other."""

import json
import os
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bench.studies import storage
from bench.studies.records import Origin, RunConfig

MARK = b"@stochbench "

# The kinds of message.
PROGRESS = "progress"
FIELDS = "fields"  # of the record; one with a status is the last
NOT_PARALLEL = "not_parallel"


@dataclass(frozen=True)
class Job:
    folder: str  # the results folder, absolute
    key: str
    config: RunConfig
    origin: Origin
    data: str = ""  # the fingerprint that the case must have, if any
    progress: bool = False

    @classmethod
    def read(cls, path: Path) -> "Job":
        stored = json.loads(path.read_bytes())
        return cls(
            **{**stored, "config": RunConfig(**stored["config"]), "origin": Origin(**stored["origin"])}
        )


class Channel:
    """Takes over standard output. What models and solvers print goes to standard error, which is the log."""

    def __init__(self) -> None:
        self._pipe = os.fdopen(os.dup(1), "wb")
        os.dup2(2, 1)
        sys.stdout = sys.stderr

    def send(self, kind: str, **content: Any) -> None:
        self._pipe.write(b"\n" + MARK + storage.to_json([kind, content]).encode() + b"\n")
        self._pipe.flush()


def parse(line: bytes) -> tuple[str, dict[str, Any]] | None:
    """None for a line that something else wrote. Launchers may put a rank's label in front."""
    try:
        kind, content = json.loads(line.partition(MARK)[2])
    except ValueError:
        return None
    return kind, content
