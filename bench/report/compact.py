"""A copy of a study that holds just what its report is drawn from, and nothing about the machine."""

import re
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from bench.report.files import PAGE, write_files
from bench.report.operation import drawn_configurations
from bench.scores import store
from bench.scores.comparison import Comparison, compare
from bench.scores.entries import CaseEntries, entries_by_case
from bench.scores.operation import PROFILES, SECTIONS
from bench.scores.operation_store import copy_section
from bench.scores.repairs import read_simulated, write_simulated
from bench.studies import storage
from bench.studies.records import Origin, record_path
from bench.studies.study import MANIFEST, Study, read_study
from cases import InputError

MARKER = "published.json"
FORMAT_VERSION = 1
PARTS = (MARKER, MANIFEST, "records", "scores", "report")
# Holds the report's files that a manual shows. Drawing a report never writes here, so they can be committed.
FIGURES = "figures"
# An absolute path within a message. What may stand before it keeps "CHF/MWh" and web addresses out.
PATH = re.compile(r"(?<![\w.:/\])%])(?:~|\.\.)?(?:/[^\s/'\",:;()]+){2,}")


def publish_study(
    study: Study, target: Path, sources: Sequence[Path] = (), all_figures: bool = False
) -> Path:
    """`sources` are the folders of the studies that it was joined from."""
    for source in (study.folder, *sources):
        _check_target(source.resolve(), target)
    target.mkdir(parents=True, exist_ok=True)
    # Built beside its place, so that a failure leaves an earlier copy as it was.
    with tempfile.TemporaryDirectory(dir=target.resolve().parent, prefix=".publishing-") as scratch:
        copy = Path(scratch)
        _copy_data(study, copy)
        write_files(read_study(copy), all_figures)
        for part in PARTS:
            if (target / part).exists():
                shutil.move(target / part, copy / f"earlier-{part}")
            if (copy / part).exists():
                shutil.move(copy / part, target / part)
    for kept in (target / FIGURES).rglob("*"):
        if (drawn := target / "report" / kept.relative_to(target / FIGURES)).is_file():
            shutil.copyfile(drawn, kept)
    return target / "report" / PAGE


def _check_target(source: Path, target: Path) -> None:
    place = target.resolve()
    if (
        place == source
        or any(place.is_relative_to(source / part) for part in PARTS)
        or any(source.is_relative_to(place / part) for part in PARTS)
    ):
        raise InputError(f"{target} overlaps the study's own files; publish to another folder")
    if target.exists() and not target.is_dir():
        raise InputError(f"{target} is a file; publish to a folder")
    taken = [part for part in (*PARTS, "artefacts") if (target / part).exists()]
    if taken and (MARKER not in taken or "artefacts" in taken):
        raise InputError(
            f"{target} holds '{taken[-1]}', which is not from a published copy; publish to another folder"
        )


def _copy_data(study: Study, copy: Path) -> None:
    anonymous = _Anonymiser(study)
    cases = entries_by_case(study)
    mapped = {case.leader.plan.key for case in cases}
    runs = [replace(run, origin=Origin()) for run in study.runs]
    storage.write_json(copy / MARKER, {"format_version": FORMAT_VERSION})
    storage.write_json(copy / MANIFEST, anonymous.paths(storage.plain(replace(study.manifest, runs=runs))))
    for run in runs:
        if (record := study.records.get(run.key)) is not None:
            record = replace(
                record,
                role=run.role,
                origin=Origin(),
                host=replace(record.host, name=""),
                hosts=[replace(host, name="") for host in record.hosts],
                slurm_job_id=None,
                tables=[],
                has_operation=False,  # or scoring the copy would ask for the profiles left out
                network=record.network if run.key in mapped else None,
            )
            stored = storage.plain(record)
            stored["config"] = anonymous.paths(stored["config"])
            stored |= {key: anonymous.prose(stored[key]) for key in ("message", "notes", "details")}
            storage.write_json(record_path(copy, run.key), stored)
    for case in cases:
        _copy_scores(case, copy)
    for comparison in compare(study):
        _copy_operation(comparison, copy)
    failures = [
        store.Failure(
            anonymous.paths(each.case), anonymous.paths(each.subject), anonymous.prose(each.message)
        )
        for each in store.read_failures(study.folder)
    ]
    store.write_failures(copy, failures)


def _copy_scores(case: CaseEntries, copy: Path) -> None:
    """The pieces become one file, without the decisions of runs that the study no longer has."""
    folder = case.study.folder
    for path in map(case.violations_path, case.entries):
        if (violations := store.read_violations(path)) is not None:
            store.write_violations(copy / path.relative_to(folder), violations)
    sample = store.read_sample(case.sample_folder)
    if sample is None:
        return
    place, count = copy / case.sample_folder.relative_to(folder), len(sample.weights)
    store.write_sample(place, sample)
    costs = store.read_costs(case.sample_folder, count)
    if keys := sorted({key for key, _, _ in case.decisions_to_score(sample)} & set(costs)):
        store.write_costs(place, keys, np.arange(count), np.array([costs[key] for key in keys]))
    for key in case.policies:
        if simulated := read_simulated(case.sample_folder, key, count):
            write_simulated(place, key, np.arange(count), simulated)


def _copy_operation(comparison: Comparison, copy: Path) -> None:
    """Profiles are large, so only those that are drawn."""
    case, drawn = comparison.case, [each.entries[0] for each in drawn_configurations(comparison)]
    for section in SECTIONS:
        keys = {entry.decision_key for entry in (drawn if section == PROFILES else case.entries)}
        copy_section(case, section, keys, copy / case.sample_folder.relative_to(case.study.folder))


class _Anonymiser:
    """Cuts paths down to their last name, and keeps different paths different."""

    def __init__(self, study: Study) -> None:
        settings = _strings(storage.plain([run.config for run in study.runs]))
        # Settings are matched whole, since a path may hold spaces.
        known = {text for text in settings if re.match(r"(~|\.\.)?/.", text)}
        patterns = [re.escape(text) for text in sorted(known, key=len, reverse=True)]
        self._paths = re.compile(
            "|".join([*(rf"{each}(?![^\s'\",:;()])" for each in patterns), PATH.pattern])
        )
        self._hosts = {host.name for each in study.records.values() for host in (each.host, *each.hosts)} - {
            ""
        }
        self._folders = {str(folder) for folder in (study.folder.resolve(), Path.cwd(), *map(Path, known))}
        self._short: dict[str, str] = {}

    def paths(self, value: Any, *, hosts: bool = False) -> Any:
        if isinstance(value, dict):
            return {key: self.paths(item, hosts=hosts) for key, item in value.items()}
        if isinstance(value, list):
            return [self.paths(item, hosts=hosts) for item in value]
        if not isinstance(value, str):
            return value
        for folder in self._folders:
            # Without its spaces, a known folder is matched with whatever follows it.
            if hosts and " " in folder:
                value = value.replace(f"{folder}/", f"{folder.replace(' ', '_')}/")
        for host in self._hosts if hosts else ():
            value = re.sub(rf"(?<![\w-]){re.escape(host)}(?![\w-])", "HOST", value)
        return self._paths.sub(lambda match: self._shortened(match[0]), value)

    def prose(self, value: Any) -> Any:
        """Only free text loses host names: a method or case may be called what a host is."""
        return self.paths(value, hosts=True)

    def _shortened(self, path: str) -> str:
        if path not in self._short:
            name = PurePosixPath(path).name
            self._short[path] = f"{len(self._short)}/{name}" if name in self._short.values() else name
        return self._short[path]


def _strings(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _strings(item)
