"""A plan beside its folder's finished runs: why they are to be done again, and keeping them all the same."""

import inspect
import json
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from bench import console
from bench.config import targets
from bench.config.stored import OBJECT
from bench.studies import code, keys, records
from bench.studies.study import (
    CANDIDATE,
    SINGLE,
    Manifest,
    PlannedRun,
    as_planned,
    read_manifest,
    setting_text,
)
from cases.model.errors import InputError

# The settings that a config has when nothing overrides them, by its group and name.
Defaults = Callable[[str, str], Mapping[str, Any]]
NAMED_MODULES = 3
_ABSENT = object()


def is_done(folder: Path, run: PlannedRun) -> bool:
    record = records.read_record(records.record_path(folder, run.key))
    return record is not None and record.finished


def explain(folder: Path, manifest: Manifest, runs: Sequence[PlannedRun]) -> list[str]:
    """Lines on what is kept, and on why some of `runs` are to be done though the folder has their like."""
    stored = read_manifest(folder)
    sources = {**(stored.sources if stored else {}), **manifest.sources}
    planned = {run.key for run in manifest.runs}
    finished = _finished(folder, stored) if runs else {}
    reasons: Counter[str] = Counter()
    for run in runs:
        alike = [old for old in finished.get(_slot(run), []) if old.key not in planned]
        if record := records.read_record(records.record_path(folder, run.key)):
            reasons[f"the last attempt ended as {record.status}"] += 1
        elif alike:
            fewest = min((_changes(old, run, sources) for old in alike), key=len)
            reasons["; ".join(fewest)] += 1
    lines = [f"{console.counted(count, 'run')} to redo: {reason}" for reason, count in reasons.most_common()]
    if any(reason.startswith("the code") for reason in reasons):
        lines.append("keep_finished=true keeps the runs whose code alone changed, and the report marks them")
    if kept := sum(run.kept for run in manifest.runs):
        lines.append(f"{console.counted(kept, 'finished run')} kept from earlier code")
    return lines


def with_finished_kept(folder: Path, manifest: Manifest, defaults: Defaults) -> list[PlannedRun]:
    """The plan's runs, each under the key of a finished one that other code made, where there is one.

    The study's other finished configurations of the same cases follow.
    """
    stored = read_manifest(folder)
    finished = _finished(folder, stored)
    runs, replaced = [], set()
    for run in manifest.runs:
        twins = [old for old in finished.get(_slot(run), []) if _is_twin(old, run, defaults)]
        replaced |= {old.key for old in twins}
        is_kept = twins and not is_done(folder, run)
        runs.append(replace(run, key=twins[0].key, kept=True) if is_kept else run)
    if stored is None or stored.seed != manifest.seed:
        return runs
    cases = list({(json.dumps(run.config.case), run.data): run for run in runs}.values())
    for old in stored.runs:
        host = next((run for run in cases if _is_same_case(old, run)), None)
        if host and old.role == CANDIDATE and old.key not in replaced and is_done(folder, old):
            now = current_code(folder, old, host)
            if now != old.code or old.config.case != host.config.case:
                config = replace(old.config, case=host.config.case)
                runs.append(replace(old, config=config, origin=host.origin, code=now, kept=True))
    return runs


def current_code(folder: Path, old: PlannedRun, new: PlannedRun) -> str:
    """The digest that an earlier run's code has today. A copied folder finds it where the new run does."""
    digest = ""
    for origin in (old.origin, new.origin):
        try:
            with console.stdout_to_stderr():
                digest = keys.digest(code.meanings(code.run_sources(folder, old.config, origin)))
        except InputError:
            continue
        if digest == old.code:
            break
    return digest


def _slot(run: PlannedRun) -> tuple[str, str, str, int]:
    return run.role, run.case, run.method, run.seed


def _finished(folder: Path, stored: Manifest | None) -> dict[tuple[str, str, str, int], list[PlannedRun]]:
    """Those that an interrupted plan has displaced too. The study's own come first, then the latest."""
    planned = {run.key: run for run in stored.runs} if stored else {}
    found = map(records.read_record, records.record_path(folder, "").parent.glob("*.json"))
    done = [record for record in found if record and record.finished and record.role != SINGLE]
    slots: dict[tuple[str, str, str, int], list[PlannedRun]] = {}
    for record in sorted(done, key=lambda record: (record.key in planned, record.started), reverse=True):
        run = planned.get(record.key) or as_planned(record.key, record)
        slots.setdefault(_slot(run), []).append(replace(run, config=record.config))
    return slots


def _is_same_case(old: PlannedRun, new: PlannedRun) -> bool:
    """A setting that has been added since changed nothing, if the data are the same."""
    differing = [
        name for name, was, _ in _differences(old.config.case, new.config.case) if was is not _ABSENT
    ]
    return (old.case, old.data) == (new.case, new.data) and not differing


def _is_twin(old: PlannedRun, new: PlannedRun, defaults: Defaults) -> bool:
    """Whether all but the code is the same. A setting that has been added since must be at its default."""
    return (
        _is_same_case(old, new)
        and (old.solver, old.config.ranks) == (new.solver, new.config.ranks)
        and old.config.time_budget_s == new.config.time_budget_s
        and all(
            was is _ABSENT and _default(new, group, name, defaults) == value
            for group in ("method", "solver")
            for name, was, value in _differences(getattr(old.config, group), getattr(new.config, group))
        )
    )


def _default(run: PlannedRun, group: str, name: str, defaults: Defaults) -> Any:
    """Its config file's, or the constructor's for a method that the study has named itself."""
    if listed := defaults(group, getattr(run, group)):
        return listed.get(name, _ABSENT)
    target = targets.locate(getattr(run.config, group).get("_target_"), group)
    return getattr(inspect.signature(target).parameters.get(name), "default", _ABSENT)


def _differences(old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[tuple[str, Any, Any]]:
    """An upgrade may move a `_target_` to another module."""
    for name in {**old, **new}:
        was, now = (settings.get(name, _ABSENT) for settings in (old, new))
        if name == "_target_":
            was, now = (str(target).rpartition(".")[2] for target in (was, now))
        if was != now:
            yield name, old.get(name, _ABSENT), new.get(name, _ABSENT)


def _change(name: str, was: Any) -> str:
    group, _, setting = name.partition(".")
    return f"the script's {group} changed" if setting == OBJECT else f"{name} was {setting_text(was)}"


def _changes(old: PlannedRun, new: PlannedRun, sources: Mapping[str, Mapping[str, str]]) -> list[str]:
    differences = [
        (f"{group}.{name}", was)
        for group in ("case", "method", "solver")
        for name, was, _ in _differences(getattr(old.config, group), getattr(new.config, group))
    ]
    differences += [("solver", old.solver)] * (old.solver != new.solver)
    for name in ("ranks", records.BUDGET):
        was = getattr(old.config, name)
        differences += [(name, was)] * (was != getattr(new.config, name))
    changes = [_change(name, was) for name, was in differences if was is not _ABSENT]
    if old.data != new.data and old.config.case == new.config.case:
        changes.append("the case's data changed")
    before, now = sources.get(old.code), sources.get(new.code)
    if before and now and before != now and old.solver == new.solver:
        modules = sorted(name for name in {*before, *now} if before.get(name) != now.get(name))
        more = f" and {len(modules) - NAMED_MODULES} more" * (len(modules) > NAMED_MODULES)
        changes.append(f"the code changed in {', '.join(modules[:NAMED_MODULES])}{more}")
    elif not changes and (not before or not differences):
        changes.append("the code changed" if old.data == new.data else "the case's data changed")
    return changes or [f"{name} is new" for name, was in differences if was is _ABSENT]
