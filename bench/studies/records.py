"""The record of one run: one strict JSON file that holds all a report needs."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from bench.studies import storage

FORMAT_VERSION = 1
PICKLED_POLICY = "policy.pkl"  # in the artefact folder
BUDGET = "time_budget_s"

# A record's status is one of `methods.Status`, or one of the last six here.
OPTIMAL = "optimal"
STATISTICAL = "statistical"
TIME_LIMIT = "time_limit"
MEMORY_LIMIT = "memory_limit"
REFUSED = "refused"  # bad input, or a method that cannot take the case
FAILED = "failed"  # an exception, or a process that died
WRONG = "wrong"  # the answer makes a claim that a check refutes
# What `study.shortcuts` makes of a peer's variant: stopped when another was faster, or not started.
SPARED = OUTRUN, SKIPPED = "outrun", "skipped"
LIMITS = (TIME_LIMIT, MEMORY_LIMIT, "iteration_limit")
INACCURATE = "inaccurate"
WITHOUT_ANSWER = ("infeasible", "unbounded", REFUSED)  # no earlier decision stands in for one
FAULTS = (FAILED, "solver_error")

# Records from before methods declared `unbiased_bound` lack it. These methods then had one.
_UNBIASED_WHEN_UNDECLARED = ("methods.Benders", "methods.Extensive")


@dataclass(frozen=True)
class RunConfig:
    """A run's resolved config. `case`, `method` and `solver` each hold a `_target_` and its arguments."""

    case: dict[str, Any]
    method: dict[str, Any]
    solver: dict[str, Any]
    seed: int = 0
    ranks: int = 1
    time_budget_s: float | None = field(default=None, metadata=storage.ONLY_IF_SET)

    @property
    def threads(self) -> int:
        """That the solver of each rank may use."""
        threads = self.solver.get("threads")
        return max(threads, 1) if isinstance(threads, int) else 1

    @property
    def cores(self) -> int:
        return self.ranks * self.threads


@dataclass(frozen=True)
class Origin:
    """Where a config's relative paths start and where its plug-ins lie, relative to the results folder."""

    working_folder: str = "."
    plugin_folders: list[str] = field(default_factory=list)

    @classmethod
    def here(cls, results: Path, plugin_folders: list[Path]) -> "Origin":
        start = results.resolve()
        return cls(
            os.path.relpath(Path.cwd(), start),
            [os.path.relpath(folder.resolve(), start) for folder in plugin_folders],
        )


@dataclass(frozen=True)
class Host:
    name: str = ""
    cpu: str = ""
    cores: int = 0
    os: str = ""
    python: str = ""


@dataclass(frozen=True)
class Versions:
    stochbench: str = ""
    code: str = ""  # a digest of the source of `cases` and `methods`
    data: str = ""  # `Problem.fingerprint()`
    solver: dict[str, str] = field(default_factory=dict)
    libraries: dict[str, str] = field(default_factory=dict)


@dataclass(kw_only=True)
class Record:
    """Objective, bound and trace are in the model's own sense. None stands for no finite value."""

    format_version: int = FORMAT_VERSION
    key: str  # the file's name, and that of the run's artefact folder
    role: str = "single"  # "reference" or "candidate" in a study
    case: str  # the names of the three configs
    method: str
    solver: str

    status: str
    message: str = ""
    objective: float | None = None
    bound: float | None = None
    unbiased_bound: bool | None = None  # as the method declared it
    gap: float | None = None  # |objective - bound| / max(|objective|, 1)
    first_stage: dict[str, float] = field(default_factory=dict)  # in the problem's column order
    outputs: dict[str, float] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)
    trace: list[dict[str, Any]] = field(default_factory=list)  # iteration, bound, incumbent, seconds
    notes: list[str] = field(default_factory=list)
    from_incumbent: bool = False  # the decision is the last that the method handed in, not one it returned
    interrupted: bool = False  # by a crash, or by a limit that is no part of the key
    checked_objective: float | None = None  # what the decision costs on the method's own outcomes
    surrogate: bool | None = None  # whether those, or their risk measure, are not the case's; None if unknown

    wall_s: float = 0.0
    cpu_s: float = 0.0  # summed over ranks
    core_hours: float = 0.0  # wall × cores
    peak_memory_mb: float = 0.0  # summed over ranks
    ranks: int = 1
    cores: int = 1  # really allocated
    phases: dict[str, float] = field(default_factory=dict)  # seconds, which sum to wall_s

    sense: int = 1  # -1 when maximising
    groups: dict[str, list[str]] = field(default_factory=dict)  # each first-stage Var's entries, by name
    units: dict[str, str] = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)
    network: dict[str, Any] | None = None  # the fields of `cases.Network`
    has_operation: bool = False  # the case describes its operation, so the run gets a table of it
    inputs: int | None = field(default=None, metadata=storage.ONLY_IF_SET)  # how many are uncertain
    stages: int | None = field(default=None, metadata=storage.ONLY_IF_SET)  # if more than two
    policy: str | None = None  # a file in the artefact folder
    policy_digest: str | None = field(default=None, metadata=storage.ONLY_IF_SET)  # of its pickle
    policy_lacks_values: bool | None = field(default=None, metadata=storage.ONLY_IF_SET)  # has only `decide`
    tables: list[str] = field(default_factory=list)  # CSV files there

    config: RunConfig
    origin: Origin = field(default_factory=Origin)
    versions: Versions = field(default_factory=Versions)
    host: Host = field(default_factory=Host)
    hosts: list[Host] = field(default_factory=list)  # the ranks' nodes, unless `host` is the only one
    slurm_job_id: str | None = None
    started: str = ""  # UTC, ISO 8601

    @property
    def solved(self) -> bool:
        return self.status == OPTIMAL

    @property
    def converged(self) -> bool:
        """Whether the method ended by its own test: a proof, or a statistical one."""
        return self.status in (OPTIMAL, STATISTICAL)

    @property
    def has_decision(self) -> bool:
        """With more than two stages that is a policy, without which a first stage has no cost."""
        if self.stages:
            return self.policy_digest is not None and (
                is_whole(self.first_stage) or not any(self.groups.values())
            )
        return is_whole(self.first_stage)

    @property
    def stopped(self) -> bool:
        """Whether it ended early, but with a decision that can be scored."""
        endings = (*LIMITS, INACCURATE, *(FAULTS if self.from_incumbent else ()))
        return self.has_decision and self.status in endings

    @property
    def finished(self) -> bool:
        """Whether it did what was asked, and is not done again. A method's limits are part of its key."""
        # In records without `interrupted`, a process that was killed shows by having no phases.
        is_timed = self.config.time_budget_s or (self.phases and self.config.method.get("time_limit_s"))
        is_at_limit = self.status == TIME_LIMIT and is_timed and not self.interrupted
        return self.succeeded or self.spared or bool(is_at_limit)

    @property
    def spared(self) -> bool:
        return self.status in SPARED

    @property
    def succeeded(self) -> bool:
        """Converged, or stopped with a decision by its budget or a limit of its method."""
        is_in_order = self.status in (TIME_LIMIT, "iteration_limit") and not self.interrupted
        return self.converged or (self.stopped and is_in_order)

    @property
    def work_s(self) -> float:
        """The wall time without starting Python and MPI and loading libraries."""
        return max(self.wall_s - self.phases.get("startup", 0.0), 0.0)

    @property
    def work_core_hours(self) -> float:
        return self.core_hours * self.work_s / self.wall_s if self.wall_s else 0.0


def record_path(folder: Path, key: str) -> Path:
    return folder / "records" / f"{key}.json"


def artefact_folder(folder: Path, key: str) -> Path:
    """Holds the run's `log.txt`, and the files named by `Record.policy` and `Record.tables`."""
    return folder / "artefacts" / key


def log_path(folder: Path, key: str) -> Path:
    return artefact_folder(folder, key) / "log.txt"


def is_whole(first_stage: Mapping[str, Any]) -> bool:
    """Whether it is a decision: there are values, and all are finite."""
    values = first_stage.values()
    return bool(values) and all(isinstance(value, int | float) and math.isfinite(value) for value in values)


def gap(objective: float | None, bound: float | None) -> float | None:
    return None if objective is None or bound is None else abs(objective - bound) / max(abs(objective), 1)


def parse_record(stored: Mapping[str, Any]) -> Record:
    entries = storage.known_fields(Record, stored)
    for name, kind in [("config", RunConfig), ("origin", Origin), ("versions", Versions), ("host", Host)]:
        if name in entries:
            entries[name] = kind(**storage.known_fields(kind, entries[name]))
    entries["hosts"] = [Host(**storage.known_fields(Host, each)) for each in entries.get("hosts", ())]
    record = Record(**entries)
    if record.unbiased_bound is None:
        record.unbiased_bound = record.config.method.get("_target_") in _UNBIASED_WHEN_UNDECLARED
    numbers = [record.wall_s, record.cpu_s, record.core_hours, record.peak_memory_mb]
    if record.converged:
        numbers += [stored["objective"], *record.first_stage.values()]
    if not all(isinstance(number, int | float) for number in numbers):
        raise ValueError("a number is missing")
    return record


def read_record(path: Path) -> Record | None:
    """None when the file is absent or damaged. A newer format raises InputError."""
    return storage.read_json(path, FORMAT_VERSION, parse_record)


def write_record(folder: Path, record: Record) -> None:
    path = record_path(folder, record.key)
    earlier = read_record(path)
    if earlier is None:
        storage.set_aside(path)
    elif _worth(earlier) > _worth(record):
        return
    storage.write_json(path, record)


def _worth(record: Record) -> tuple[bool, bool, bool]:
    """Of two attempts at one run, the one that came further stays."""
    return record.converged, record.finished or record.status == WRONG, record.stopped


def refuted(record: Record, cause: str) -> Record:
    """The record as WRONG. It keeps the answer, which is then neither scored nor ranked."""
    return replace(record, status=WRONG, message=f"it ended {record.status}, but {cause}")
