"""SLURM's own commands. One that is absent or refuses raises OSError with its words."""

import contextlib
import os
import re
import select
import shutil
import subprocess
import tempfile
import time
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path

from bench import console

ANSWER_WITHIN_S = 120
# SLURM's default MaxArraySize is 1001.
USUAL_ARRAY_SIZE = 1000
# A user's default filters would hide jobs, which would then be sent twice or not be cancelled.
_FILTERS = ("SQUEUE_", "SCANCEL_", "SINFO_")
# At MaxJobCount, sbatch says this and then sleeps and tries again for minutes.
_RETRYING = b"sleeping and retrying"
_FULL = re.compile(r"MaxSubmit|temporarily un|queue full", re.IGNORECASE)


class SlurmError(OSError):
    def __init__(self, message: str) -> None:
        super().__init__(None, message)


class TooManyJobs(SlurmError):
    """The site takes no more jobs, from this user or from anyone."""


@dataclass(frozen=True)
class QueuedJob:
    name: str
    job_id: str  # of the whole array, for a task
    index: int | None
    pending: bool
    reason: str  # why it is pending
    partition: str

    @property
    def own_id(self) -> str:
        return self.job_id if self.index is None else f"{self.job_id}_{self.index}"


def is_available() -> bool:
    return shutil.which("sbatch") is not None


def submit(script: Path, after: Collection[str], environment: Mapping[str, str]) -> str:
    """The job's id. It starts once the jobs in `after` have ended, in whatever way."""
    dependency = [f"--dependency=afterany:{':'.join(after)}"] if after else []
    answer = ask("sbatch", "--parsable", *dependency, str(script.resolve()), environment=environment)
    if not (found := re.findall(r"^(?:Submitted batch job )?(\d+)(?:;\S+)?\s*$", answer, re.MULTILINE)):
        raise SlurmError(f"sbatch gave no job id, but: {answer.strip()}")
    return found[-1]


def postpone(job_id: str, after: Collection[str]) -> None:
    ask("scontrol", "update", f"JobId={job_id}", f"Dependency=afterany:{':'.join(after)}")


def cancel(job_ids: Collection[str]) -> None:
    if job_ids:
        ask("scancel", "--quiet", *job_ids)


def queue(place: Path, *filters: str) -> list[QueuedJob]:
    """Our jobs that wait or run in `place`, one for each task of an array. Anyone's: folders are shared."""
    answer = ask("squeue", "--noheader", "--all", "--array", "--format=%F|%K|%T|%r|%P|%j|%Z", *filters)
    jobs = []
    for line in answer.splitlines():
        job_id, index, state, reason, partition, name, working = [*line.split("|", 6), *[""] * 6][:7]
        # A copy of a results folder knows the names of the original's jobs, and must leave them alone.
        if name.startswith("stochbench-") and state != "COMPLETING" and _is_same(working, place):
            number = int(index) if index.isdigit() else None
            jobs.append(QueuedJob(name, job_id, number, state == "PENDING", reason, partition))
    return jobs


def lost_with_node(place: Path) -> list[str]:
    """The ids of our jobs that a node's failure ended. SLURM remembers them for MinJobAge."""
    try:
        return [job.own_id for job in queue(place, "--states=NODE_FAIL")]
    except SlurmError:
        return []


def _is_same(path: str, other: Path) -> bool:
    with contextlib.suppress(OSError):
        return other.samefile(path)
    return False


def largest_array() -> int:
    limits = _settings(r"^MaxArraySize\s*=\s*|max_array_tasks=")
    if 0 in limits:
        raise SlurmError("this site has job arrays switched off (MaxArraySize=0); use `sweep` inside one job")
    return min(limits, default=USUAL_ARRAY_SIZE)


def room() -> int | None:
    """How many more jobs the site's MaxJobCount allows. Those that have just ended still count."""
    if not (limits := _settings(r"^MaxJobCount\s*=\s*")):
        return None
    known = ask("squeue", "--noheader", "--all", "--array", "--states=all", "--format=%i")
    return max(min(limits) - 1 - len(re.findall(r"^\d", known, re.MULTILINE)), 0)


def _settings(name: str) -> list[int]:
    try:
        return list(
            map(int, re.findall(rf"(?:{name})(\d+)", ask("scontrol", "show", "config"), re.MULTILINE))
        )
    except SlurmError:
        return []


def ask(*command: str, environment: Mapping[str, str] = os.environ) -> str:
    """What the command prints. Warnings, such as a site's remarks on a job, go on to the user."""
    with tempfile.TemporaryFile() as answer:
        try:
            process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=answer,
                stderr=subprocess.PIPE,
                env={name: value for name, value in environment.items() if not name.startswith(_FILTERS)},
            )
        except FileNotFoundError:
            raise SlurmError(f"there is no {command[0]} on this machine") from None
        with process:
            try:
                said, fault = _listen(process)
            finally:
                process.kill()
        if fault:
            kind = TooManyJobs if command[0] == "sbatch" and _FULL.search(said) else SlurmError
            raise kind(f"{command[0]} {fault}: {'; '.join(said.splitlines())}".removesuffix(": "))
        if said:
            console.tell(said)
        answer.seek(0)
        return os.fsdecode(answer.read())


def _listen(process: subprocess.Popen[bytes]) -> tuple[str, str]:
    """Its standard error, and how it went wrong, if it did."""
    assert process.stderr is not None
    said, fault, deadline = b"", "", time.monotonic() + ANSWER_WITHIN_S
    while not fault:
        if not select.select([process.stderr], [], [], max(deadline - time.monotonic(), 0))[0]:
            fault = f"gave no answer in {ANSWER_WITHIN_S} s"
        elif chunk := os.read(process.stderr.fileno(), 1 << 16):
            said += chunk
            fault = "was refused" if _RETRYING in said else ""
        else:
            fault = "failed" if process.wait() else ""
            break
    return said.decode(errors="replace").strip(), fault
