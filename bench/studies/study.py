"""A results folder: the manifest of planned runs, and the records that exist so far.

study.json              the manifest; absent in a folder of single runs
records/KEY.json        one record a run
artefacts/KEY/          its log, policy and tables
"""

import enum
import hashlib
import json
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from bench.config.stored import OBJECT
from bench.studies import storage
from bench.studies.optima import Known, checked
from bench.studies.records import (
    BUDGET,
    PICKLED_POLICY,
    Origin,
    Record,
    RunConfig,
    artefact_folder,
    read_record,
    record_path,
)
from cases.model.errors import InputError

FORMAT_VERSION = 1
MANIFEST = "study.json"
REFERENCE = "reference"
CANDIDATE = "candidate"
SINGLE = "single"  # the role in a record from `run`


class State(enum.StrEnum):
    DONE = "done"  # solved, or stopped with a decision by its budget or a limit of its method, or spared
    FAILED = "failed"  # its record says why
    MISSING = "missing"  # no record, or a damaged one


@dataclass(frozen=True, kw_only=True)
class PlannedRun:
    """Runs with the same `case_label`, `role` and `label` are repetitions of one configuration."""

    key: str
    role: str
    case: str  # the names of the three configs
    method: str
    solver: str
    case_label: str = ""  # "vpp", or "vpp tariff_chf_mwh=0" where case settings vary
    label: str = ""  # "pce", "benders scenarios=50", "pce safety_factor=2"
    repetition: int = 0
    config: RunConfig
    origin: Origin = field(default_factory=Origin)
    data: str = ""  # `Problem.fingerprint()` when the run was planned
    code: str = ""  # the digest of the case's and the method's code then
    known: Known | None = None  # the case's optimum
    kept: bool = False  # finished under other code, and taken over by `keep_finished=true`

    @property
    def seed(self) -> int:
        return self.config.seed

    @property
    def scenarios(self) -> int | str | None:
        """A count, "all", or None for a method that does not sample."""
        return self.config.method.get("scenarios")


@dataclass(frozen=True, kw_only=True)
class Manifest:
    format_version: int = FORMAT_VERSION
    name: str
    seed: int = 0
    config: dict[str, Any] = field(default_factory=dict)  # the resolved `study` config
    cpu: str = ""  # of the machine that planned it
    runs: list[PlannedRun]
    absent: dict[str, list[str]] = field(default_factory=dict)  # skipped cases, and the files they lack
    lacking: dict[str, list[str]] = field(default_factory=dict)  # settings, and the methods that ignore them
    # The tolerant fingerprint of each `data`. The field's name is part of the stored format.
    sketches: dict[str, dict[str, Any]] = field(default_factory=dict)
    sources: dict[str, dict[str, str]] = field(default_factory=dict)  # each `code`, module by module


class Names:
    """What a text calls a label. These are the labels themselves; a page has readable ones."""

    def method(self, label: str) -> str:
        return label

    def reference(self, label: str) -> str:
        return f"{label} (reference)"

    def of_run(self, run: PlannedRun) -> str:
        return self.reference(run.label) if run.role == REFERENCE else self.method(run.label)

    def case(self, label: str) -> str:
        return label

    def given(self, label: str) -> str | None:
        """The name that the user gave it."""
        return None


@dataclass(frozen=True)
class Study:
    folder: Path
    manifest: Manifest
    records: dict[str, Record]  # by key; those of `runs` only
    names: Names = field(default=Names(), compare=False)

    @property
    def name(self) -> str:
        return self.manifest.name

    @property
    def runs(self) -> list[PlannedRun]:
        return self.manifest.runs

    @property
    def scoring(self) -> dict[str, Any]:
        """The study's `scoring` section; empty for a folder of single runs."""
        return self.manifest.config.get("scoring") or {}

    def scoring_seed(self, purpose: str = "") -> int:
        """Independent of every run's seed, and of those for other purposes."""
        return derive_seed(self.manifest.seed, "scoring", purpose, 0)

    def state(self, run: PlannedRun) -> State:
        record = self.records.get(run.key)
        if record is None:
            return State.MISSING
        return State.DONE if record.succeeded or record.spared else State.FAILED

    def runs_in(self, state: State) -> list[PlannedRun]:
        return [run for run in self.runs if self.state(run) is state]

    def policy_path(self, run: PlannedRun) -> Path | None:
        """The pickled policy. None when the run has none, or the file has been removed."""
        path = artefact_folder(self.folder, run.key) / PICKLED_POLICY
        return path if path.exists() else None


def derive_seed(study_seed: int, role: str, size: object, repetition: int) -> int:
    """Depends on neither the method nor the sweep's order, so methods of one size share their samples."""
    digest = hashlib.sha256(json.dumps([study_seed, role, size, repetition]).encode()).digest()
    # 32 bits are what every generator that a plug-in might use accepts.
    return int.from_bytes(digest[:4], "big")


def read_manifest(folder: Path) -> Manifest | None:
    return storage.read_json(folder / MANIFEST, FORMAT_VERSION, _parse_manifest)


def write_manifest(folder: Path, manifest: Manifest) -> None:
    earlier = read_manifest(folder)
    if earlier is None:
        storage.set_aside(folder / MANIFEST)
    if earlier != manifest:
        storage.write_json(folder / MANIFEST, manifest)


def read_study(folder: Path | str) -> Study:
    """The planned runs and their records. Records of single runs in the folder count as candidates."""
    folder = Path(folder)
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder")
    manifest = read_manifest(folder)
    if manifest is None and (folder / MANIFEST).exists():
        raise InputError(f"{folder / MANIFEST} is damaged; run the same sweep again, which keeps the records")
    found = {path.stem: read_record(path) for path in sorted(record_path(folder, "").parent.glob("*.json"))}
    records = {key: record for key, record in found.items() if record is not None}
    planned = manifest.runs if manifest else []
    unplanned = [
        as_planned(key, record)
        for key, record in sorted(records.items(), key=lambda item: item[1].started)
        if manifest is None or record.role == SINGLE
    ]
    if not planned and not unplanned:
        raise InputError(f"{folder} holds no study and no records; give the `out` folder of a sweep or run")
    runs = labelled(planned + unplanned) if unplanned else planned
    manifest = replace(manifest or Manifest(name=folder.resolve().name, runs=[]), runs=runs)
    own = {run.key: checked(records[run.key], run.known) for run in runs if run.key in records}
    return Study(folder, manifest, own)


def labelled(runs: Sequence[PlannedRun]) -> list[PlannedRun]:
    """The runs with repetitions numbered, and labels that name just the settings that tell them apart."""
    cases = _labels([(run.case, run.config.case) for run in runs])
    # The same settings give another problem once a file has been edited.
    versions = Counter(case for case, data in set(zip(cases, (r.data for r in runs), strict=True)) if data)
    cases = [
        f"{case} data={run.data[:6]}" if versions[case] > 1 and run.data else case
        for case, run in zip(cases, runs, strict=True)
    ]
    methods = _labels([(run.method, _settings_but_budget(run)) for run in runs])
    budgets = {(case, run.role, run.config.time_budget_s) for case, run in zip(cases, runs, strict=True)}
    budget_counts = Counter((case, role) for case, role, _ in budgets)
    seen: Counter[tuple[str, str, str]] = Counter()
    result = []
    for run, case, label in zip(runs, cases, methods, strict=True):
        if budget_counts[case, run.role] > 1 and run.config.time_budget_s:
            label = label_text(label, {BUDGET: run.config.time_budget_s})
        result.append(replace(run, case_label=case, label=label, repetition=seen[case, run.role, label]))
        seen[case, run.role, label] += 1
    return result


def method_settings(run: PlannedRun) -> dict[str, Any]:
    budget = run.config.time_budget_s
    return _settings_but_budget(run) | ({BUDGET: budget} if budget else {})


def _settings_but_budget(run: PlannedRun) -> dict[str, Any]:
    options = run.config.solver.get("options")
    own = {f"solver.options.{name}": options[name] for name in options} if isinstance(options, dict) else {}
    own |= {"solver.threads": run.config.threads} if run.config.threads > 1 else {}
    return {**run.config.method, "solver": run.solver, **own, "ranks": run.config.ranks}


def flattened(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Nested settings under dotted keys."""
    flat: dict[str, Any] = {}
    for key, value in settings.items():
        is_nested = isinstance(value, Mapping)
        flat |= {f"{key}.{inner}": v for inner, v in flattened(value).items()} if is_nested else {key: value}
    return flat


def differing(settings: Mapping[str, Any], other: Mapping[str, Any]) -> set[str]:
    """How an object from a script is loaded is no setting of it."""
    names = {*settings, *other}
    names -= {OBJECT, "_target_"} if OBJECT in names else set()
    return {name for name in names if settings.get(name) != other.get(name)}


def telling_settings(named: Sequence[tuple[str, Mapping[str, Any]]]) -> list[dict[str, Any]]:
    """Of each one's settings, the sample size and those in which others of its name differ."""
    first: dict[str, Mapping[str, Any]] = {}
    varying: dict[str, set[str]] = {}
    for name, settings in named:
        other = first.setdefault(name, settings)
        varying.setdefault(name, {"scenarios"}).update(differing(settings, other))
    return [
        {key: value for key, value in settings.items() if key in varying[name]} for name, settings in named
    ]


def label_text(name: str, settings: Mapping[str, Any]) -> str:
    return " ".join([name, *(f"{key}={setting_text(value)}" for key, value in settings.items())])


def _labels(named: Sequence[tuple[str, Mapping[str, Any]]]) -> list[str]:
    return list(map(label_text, (name for name, _ in named), telling_settings(named)))


def setting_text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.12g}"
    return value if isinstance(value, str) else json.dumps(value, separators=(",", ":"))


def as_planned(key: str, record: Record) -> PlannedRun:
    return PlannedRun(
        key=key,
        role=REFERENCE if record.role == REFERENCE else CANDIDATE,
        case=record.case,
        method=record.method,
        solver=record.solver,
        config=record.config,
        origin=record.origin,
        data=record.versions.data,
    )


def parse_run(stored: Mapping[str, Any]) -> PlannedRun:
    entries = storage.known_fields(PlannedRun, stored)
    entries["config"] = RunConfig(**storage.known_fields(RunConfig, stored["config"]))
    entries["origin"] = Origin(**storage.known_fields(Origin, stored["origin"]))
    if entries.get("known"):
        entries["known"] = Known(**storage.known_fields(Known, stored["known"]))
    return PlannedRun(**entries)


def _parse_manifest(stored: Mapping[str, Any]) -> Manifest:
    return Manifest(
        **{**storage.known_fields(Manifest, stored), "runs": list(map(parse_run, stored["runs"]))}
    )
