"""The runs of one job array, stored under the job's name. So SLURM's queue alone says what is queued."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bench.cluster import scheduler
from bench.runs.artefacts import file_name
from bench.runs.process import Limits
from bench.studies import storage
from bench.studies.study import PlannedRun, parse_run
from cases.model.errors import InputError

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Batch:
    runs: list[PlannedRun]  # by array index
    limits: Limits
    cpu: str  # of the machine that planned them
    format_version: int = FORMAT_VERSION


def slurm_folder(folder: Path) -> Path:
    return folder / "slurm"


def job_name(folder: Path, kind: str, content: object = None) -> str:
    """The same for the same work in the same folder, and different otherwise."""
    digest = hashlib.sha256(storage.to_json([folder.resolve(), content]).encode()).hexdigest()
    study = file_name(folder.resolve().name).encode("ascii", "ignore").decode()[:24]
    return f"stochbench-{study}-{kind}-{digest[:10]}"


def batch_path(folder: Path, name: str) -> Path:
    return slurm_folder(folder) / f"{name}.runs"


def read_batch(path: Path) -> Batch:
    batch = storage.read_json(path, FORMAT_VERSION, _parse)
    if batch is None:
        raise InputError(f"{path} is missing or damaged; cancel its job and submit again")
    return batch


def queued_runs(folder: Path) -> dict[str, str]:
    """For the key of each run that waits or runs, its array's job id."""
    paths = {path.stem: path for path in slurm_folder(folder).glob("*.runs")}
    if not paths or not scheduler.is_available():
        return {}
    jobs = [job for job in scheduler.queue() if job.name in paths]
    batches = {name: read_batch(paths[name]) for name in {job.name for job in jobs}}
    return {batches[job.name].runs[job.index].key: job.job_id for job in jobs if job.index is not None}


def _parse(stored: Mapping[str, Any]) -> Batch:
    limits = Limits(**storage.known_fields(Limits, stored["limits"]))
    return Batch(list(map(parse_run, stored["runs"])), limits, stored["cpu"])
