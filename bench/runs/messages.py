"""What passes between a run and its parent: a job file one way, marked lines of JSON the other."""

import json
import os
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bench.studies import storage
from bench.studies.records import FAULTS, LIMITS, OPTIMAL, STATISTICAL, Origin, RunConfig, is_whole

MARK = b"@stochbench "
JOB_FILE, SAMPLES_FILE = ".job", ".samples"  # in the artefact folder, while the run lasts
WATCHED = "watched"  # a worker's last argument, if it must report its own use

# The kinds of message.
PROGRESS = "progress"
FIELDS = "fields"  # of the record
SOLVING = "solving"  # the time budget starts
RETURNED = "returned"  # the method has; saving its answer is no part of the budget
ANSWER = "answer"  # the record's last fields; what follows is not the method's time or memory
ABORTED = "aborted"  # an exception's status and message
VERDICT = "verdict"  # of the check of the answer
OPERATION = "operation"  # the tables and notes that a single run adds after that
NOT_PARALLEL = "not_parallel"

# The fields of a record that its check reads.
CHECKED_FIELDS = ("status", "objective", "bound", "first_stage", "policy", "policy_digest")
# A check may take this long, or this share of the method's time if that is more.
CHECK_S, CHECK_SHARE = 10, 0.25
# The table of its operation may take this long, or as long as the method did.
OPERATION_S = 600


def is_checked(answer: Mapping[str, Any]) -> bool:
    """An answer that calls itself inaccurate claims nothing, and nor does one without a decision."""
    status, first_stage = answer["status"], answer["first_stage"]
    has_decision = is_whole(first_stage) or (not first_stage and answer["policy_digest"] is not None)
    return status in (OPTIMAL, STATISTICAL) or (has_decision and status in (*LIMITS, *FAULTS))


def check_allowance_s(work_s: float) -> float:
    return max(CHECK_S, CHECK_SHARE * work_s)


@dataclass(frozen=True)
class Job:
    folder: str  # the results folder, absolute
    key: str
    config: RunConfig
    origin: Origin
    data: str = ""  # the fingerprint that the case must have, if any
    progress: bool = False
    is_single: bool = False  # in a study, scoring describes the operation
    answer: dict[str, Any] | None = None  # if given, the job is only to check it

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
