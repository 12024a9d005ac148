"""The runs of one job array, stored under the job's name. So SLURM's queue alone says what is queued."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bench.cluster.scheduler import QueuedJob
from bench.runs.artefacts import file_name
from bench.runs.process import Limits
from bench.studies import storage
from bench.studies.study import PlannedRun, parse_run
from cases.model.errors import InputError

FORMAT_VERSION = 2
REPORT = "report"


@dataclass(frozen=True)
class Batch:
    tasks: list[list[PlannedRun]]  # by array index; a task does its runs in turn
    limits: Limits
    settings: str  # a digest of what was asked of SLURM
    format_version: int = FORMAT_VERSION

    @property
    def runs(self) -> list[PlannedRun]:
        return [run for task in self.tasks for run in task]


@dataclass(frozen=True)
class Bookmark:
    """How far a task has come."""

    current: int = 0
    resume: int = 0  # where it goes on if it is queued again
    format_version: int = FORMAT_VERSION


@dataclass(frozen=True)
class QueuedTask:
    job: QueuedJob
    runs: list[PlannedRun]  # that it has yet to end
    settings: str


def slurm_folder(folder: Path) -> Path:
    return folder / "slurm"


def digest(content: object) -> str:
    return hashlib.sha256(storage.to_json(content).encode()).hexdigest()[:10]


def job_name(folder: Path, kind: str, content: object) -> str:
    """The same for the same work in the same folder, and different otherwise."""
    study = file_name(folder.resolve().name).encode("ascii", "ignore").decode()[:24]
    return f"stochbench-{study}-{kind}-{digest([folder.resolve(), content])}"


def is_report(job: QueuedJob) -> bool:
    return job.name.split("-")[-2] == REPORT


def batch_path(folder: Path, name: str) -> Path:
    return slurm_folder(folder) / f"{name}.runs"


def read_batch(path: Path) -> Batch:
    batch = storage.read_json(path, FORMAT_VERSION, _parse)
    if batch is None:
        raise InputError(f"{path} is missing or damaged; cancel its job and submit again")
    return batch


def bookmark_path(runs_file: Path, job_id: str | None) -> Path:
    return runs_file.with_suffix(f".{job_id}.at")


def read_bookmark(path: Path) -> Bookmark:
    return storage.read_json(path, FORMAT_VERSION, lambda stored: Bookmark(**stored)) or Bookmark()


def queued_tasks(folder: Path, jobs: list[QueuedJob]) -> list[QueuedTask]:
    paths = {job.name: batch_path(folder, job.name) for job in jobs}
    batches = {name: read_batch(path) for name, path in paths.items() if path.exists()}
    tasks = []
    for job in jobs:
        if (batch := batches.get(job.name)) and job.index is not None and job.index < len(batch.tasks):
            mark = read_bookmark(bookmark_path(paths[job.name], job.own_id))
            runs = batch.tasks[job.index][mark.resume if job.pending else mark.current :]
            tasks.append(QueuedTask(job, runs, batch.settings))
    return tasks


def _parse(stored: Mapping[str, Any]) -> Batch:
    limits = Limits(**storage.known_fields(Limits, stored["limits"]))
    tasks = [[run] for run in stored["runs"]] if stored["format_version"] == 1 else stored["tasks"]
    return Batch([list(map(parse_run, task)) for task in tasks], limits, stored.get("settings", ""))
