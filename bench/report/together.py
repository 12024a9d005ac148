"""Several studies as one, where their runs can be compared."""

import json
import shutil
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from bench import console
from bench.report.numbers import listed
from bench.scores import store
from bench.scores.entries import entries_by_case
from bench.scores.settings import Scoring
from bench.studies.fingerprints import differ_by_rounding
from bench.studies.records import BUDGET, write_record
from bench.studies.study import (
    REFERENCE,
    PlannedRun,
    Study,
    flattened,
    labelled,
    read_study,
    setting_text,
    write_manifest,
)
from cases.model import checks
from cases.model.errors import InputError
from methods.interface.risk import Risk

# These change how long the reference takes, and not what it is.
PACE = ("_target_", "time_limit_s", "max_iterations")


@contextmanager
def together(folders: Sequence[Path | str]) -> Iterator[Study]:
    """The studies in these folders as one, which lies in a temporary folder if they are several."""
    studies = [read_study(folder) for folder in dict.fromkeys(map(Path, folders))]
    if not studies:
        raise InputError("give at least one study's folder")
    if len(studies) == 1:
        yield studies[0]
        return
    with tempfile.TemporaryDirectory() as scratch:
        yield _written(studies, Path(scratch))


def _written(studies: Sequence[Study], folder: Path) -> Study:
    first, runs = studies[0], studies[0].runs
    data_of = [{run.case_label: run.data for run in first.runs}]
    for position, study in enumerate(studies[1:], start=1):
        try:
            _require_same_draws(first, study)
            own = _on_known_cases(studies[:position], runs, study)
            runs = _joined(runs, own, study)
        except InputError as error:
            others = " and ".join(str(each.folder) for each in studies[:position])
            raise InputError(f"{study.folder} cannot be reported with {others}: {error}") from None
        data_of.append({old.case_label: new.data for old, new in zip(study.runs, own, strict=True)})
    manifests = [study.manifest for study in studies]
    merged: dict[str, Any] = {
        field: {key: value for each in manifests[::-1] for key, value in getattr(each, field).items()}
        for field in ("absent", "lacking", "sketches", "sources")
    }
    name = " + ".join(dict.fromkeys(each.name for each in manifests))
    config = _config([each.config for each in manifests])
    manifest = replace(first.manifest, name=name, config=config, runs=labelled(runs), **merged)
    write_manifest(folder, manifest)
    for study, data in zip(studies[::-1], data_of[::-1], strict=True):
        for run in study.runs:
            if record := study.records.get(run.key):
                write_record(folder, replace(record, role=run.role))
        _copy_scores(study, data, folder)
    store.write_failures(folder, [each for study in studies for each in store.read_failures(study.folder)])
    return read_study(folder)


def _require_same_draws(first: Study, other: Study) -> None:
    """Differences are paired by draw, so all decisions must be scored in the same ones."""
    if first.manifest.seed != other.manifest.seed:
        raise InputError(f"its seed is {other.manifest.seed}, not {first.manifest.seed}")
    known, own = (asdict(Scoring.from_config(study.scoring)) for study in (first, other))
    if differences := _differences(known, own, "scoring."):
        raise InputError(
            f"its {listed(differences)}. Its sweep with the other's study.scoring only scores it again"
        )


def _on_known_cases(earlier: Sequence[Study], runs: Sequence[PlannedRun], study: Study) -> list[PlannedRun]:
    """The study's runs. Where `runs` have the same problem, the case is called and configured as there."""
    sketches = {data: sketch for each in (*earlier, study) for data, sketch in each.manifest.sketches.items()}
    known, own = _cases(runs), {run.case_label: run for run in study.runs}

    def is_same(run: PlannedRun, other: PlannedRun) -> bool:
        if run.data in sketches and other.data in sketches:
            return run.data == other.data or differ_by_rounding(sketches[run.data], sketches[other.data])
        return run.data == other.data and bool(run.data or run.config.case == other.config.case)

    hosts = {}
    for label, run in own.items():
        alike = [each for each in known if is_same(run, each)]
        namesakes = [each for each in known if (each.case, each.config.case) == (run.case, run.config.case)]
        if namesakes and not alike:
            raise InputError(f"its case {label} has the same settings but other data, as after an edit")
        # One study may pose a problem twice, under two names.
        is_alone = sum(is_same(run, each) for each in own.values()) == 1
        if host := next(
            (each for each in alike if each.case == run.case), alike[0] if alike and is_alone else None
        ):
            hosts[label] = host
    if not hosts:
        raise InputError(_other_cases(known, list(own.values())))
    return [
        replace(run, case=host.case, data=host.data, config=replace(run.config, case=host.config.case))
        if (host := hosts.get(run.case_label))
        else run
        for run in study.runs
    ]


def _other_cases(known: Sequence[PlannedRun], own: Sequence[PlannedRun]) -> str:
    changes = [
        _differences(flattened(each.config.case), flattened(run.config.case), "case.")
        for run in own
        for each in known
        if each.config.case.get("_target_") == run.config.case.get("_target_")
    ]
    if closest := min(filter(None, changes), key=len, default=None):
        return f"they share no case; its {listed(closest)}"
    theirs, others = (listed([run.case_label for run in runs]) for runs in (own, known))
    return f"they share no case; it has {theirs}, not {others}"


def _joined(runs: Sequence[PlannedRun], own: Sequence[PlannedRun], study: Study) -> list[PlannedRun]:
    """Each case keeps one reference: the one with more repetitions, whose decision is already scored."""
    dropped: list[PlannedRun] = []
    for case in {_case(run) for run in runs} & {_case(run) for run in own}:
        earlier, later = ([run for run in each if _case(run) == case] for each in (runs, own))
        first, second = ([run for run in each if run.role == REFERENCE] for each in (earlier, later))
        if first and second:
            if differences := _differences(_reference(first[0]), _reference(second[0]), "reference."):
                raise InputError(f"on {later[0].case_label}, its {listed(differences)}")
            dropped += first if len(second) > len(first) else second
        elif not _risks(second or later) & _risks(first or earlier):
            raise InputError(f"on {later[0].case_label}, its methods minimise another risk measure")
    gone = set(map(id, dropped))
    found = {_identity(run): run for run in runs if id(run) not in gone}
    # Counting a sample twice would narrow the intervals.
    twins = [
        run for run in own if id(run) not in gone and found.setdefault(_identity(run), run).key != run.key
    ]
    if labels := list(dict.fromkeys(run.label for run in twins)):
        console.note(
            f"{console.counted(len(twins), 'run')} of {study.folder} are left out, since an earlier study "
            f"has them with the same settings and seed: {listed(labels)}"
        )
    return list({run.key: run for run in found.values()}.values())


def _cases(runs: Sequence[PlannedRun]) -> list[PlannedRun]:
    return list({_case(run): run for run in runs}.values())


def _case(run: PlannedRun) -> str:
    return json.dumps([run.case, run.data, run.config.case], sort_keys=True)


def _identity(run: PlannedRun) -> str:
    return json.dumps([run.role, run.case, run.data, run.method, asdict(run.config)], sort_keys=True)


def _reference(run: PlannedRun) -> dict[str, Any]:
    settings = {key: value for key, value in run.config.method.items() if key not in PACE}
    return {"method": run.method, **settings, BUDGET: run.config.time_budget_s}


def _risks(runs: Sequence[PlannedRun]) -> set[Risk]:
    return {Risk.of(run.config.method) for run in runs}


def _differences(first: Mapping[str, Any], other: Mapping[str, Any], prefix: str) -> list[str]:
    """A setting that only one of them has is from another version, or follows from another difference."""
    return [
        f"{prefix}{key} is {setting_text(other[key])} and not {setting_text(value)}"
        for key, value in first.items()
        if other.get(key, value) != value
    ]


def _config(configs: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """The first study's, with what the others add to its lists and names."""
    merged = {key: value for each in configs[::-1] for key, value in each.items() if value}
    for key in ("methods", "cases", "pairs"):
        entries = [entry for each in configs for entry in checks.as_list(each.get(key))]
        merged[key] = list({json.dumps(entry, sort_keys=True): entry for entry in entries}.values())
    names = {key: name for each in configs[::-1] for key, name in (each.get("names") or {}).items()}
    return merged | {"names": names}


def _copy_scores(study: Study, data: Mapping[str, str], folder: Path) -> None:
    """`data` is each case's fingerprint in the joint study. A file's name tells its content."""
    for case in entries_by_case(study):
        place = store.sample_folder(folder, data[case.label], case.scoring.draws, case.seed("costs"))
        if case.sample_folder.is_dir():
            shutil.copytree(case.sample_folder, place, dirs_exist_ok=True, copy_function=shutil.copyfile)
        for path in filter(Path.exists, map(case.violations_path, case.entries)):
            (target := folder / path.relative_to(study.folder)).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, target)
