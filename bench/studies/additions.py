"""A plan that adds methods to a stored study, on that study's own cases and terms."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from bench.config.compose import GROUPS, Configs
from bench.config.overrides import Override, as_yaml
from bench.studies import keys, storage
from bench.studies.plan import Plan, plan_study
from bench.studies.records import BUDGET
from bench.studies.study import (
    REFERENCE,
    Manifest,
    PlannedRun,
    labelled,
    read_manifest,
    read_study,
    setting_text,
)
from cases.model import checks
from cases.model.errors import InputError

STUDY = "addition"
# What may be said of the new runs. The rest is the study's.
SECTIONS = ("method", "solver", "ranks", BUDGET, "cores", "time_limit_s", "memory_limit_mb", "launcher")
KEYS = ("study.repetitions", "study.timing_repetitions")
# These say what is asked, so a new method gets them as the others had them.
TASK = ("scenarios", "cvar_weight", "cvar_level")


def plan_addition(folder: Path, config_dirs: Sequence[Path], overrides: Sequence[Override]) -> Plan:
    """Its runs are only the new ones. The cases are built from their stored configs."""
    read_study(folder)
    if (stored := read_manifest(folder)) is None:
        raise InputError(f"{folder} holds single runs and no study; `stochbench run` adds to those")
    for override in overrides:
        if override.section not in SECTIONS and override.key not in KEYS:
            raise InputError(
                f"'{override}' would change the study; `add` takes {', '.join([*SECTIONS, *KEYS])}"
            )
    if not any(override.key == "method" for override in overrides):
        raise InputError("say which method to add, as in method=extensive")

    cases: dict[str, list[PlannedRun]] = {}
    for run in stored.runs:
        cases.setdefault(run.case_label, []).append(run)
    conf = folder / "conf"
    study = {key: value for key, value in stored.config.items() if f"study.{key}" in KEYS or key == "methods"}
    study["cases"] = [_entry(conf, stored, runs) for runs in cases.values()]
    storage.write_text(conf / "study" / f"{STUDY}.yaml", as_yaml(study))
    terms = [Override("study", (STUDY,)), Override.literal("out", [str(folder)]), *_terms(stored)]
    given = list({override.key: override for override in [*terms, *overrides]}.values())
    plan = plan_study(Configs([conf, *config_dirs, *_config_folders(folder, stored)]), given)

    runs = []
    for run in plan.manifest.runs:
        alike = [old for own in cases.values() if (old := own[0]).case == run.case and old.data == run.data]
        if not alike:
            raise InputError(
                f"the case {run.case} is no longer the problem that {folder} has solved: its data or its "
                "model have changed, or a relative path starts in another folder. A new sweep runs every "
                "method on it"
            )
        runs.append(replace(run, known=alike[0].known))
    return replace(plan, manifest=replace(plan.manifest, runs=labelled(runs)))


def _entry(conf: Path, stored: Manifest, runs: Sequence[PlannedRun]) -> dict[str, Any]:
    """The case's entry, with the values that most of its methods have for the settings that they share."""
    text = as_yaml(runs[0].config.case)
    name = f"stored_{keys.digest({'case': text})}"
    storage.write_text(conf / "case" / f"{name}.yaml", text)
    listed = [each for each in checks.as_list(stored.config.get("cases")) if isinstance(each, dict)]
    shared = [*TASK, *(stored.config.get("settings") or ())]
    shared += [key.removeprefix("method.") for each in listed for key in each if key.startswith("method.")]
    shared += [key for each in listed for key in each.get("method") or ()]
    candidates = [run for run in runs if run.role != REFERENCE]
    settings = {key: _usual([(r.method, r.config.method.get(key)) for r in candidates]) for key in shared}
    settings[BUDGET] = _usual([(run.method, run.config.time_budget_s) for run in candidates])
    # The reference's risk measure is the one that is scored.
    settings |= {key: [r.config.method.get(key)] for key in TASK[1:] for r in runs if r.role == REFERENCE}
    own = {key: values for key, values in settings.items() if values and values != [None]}
    return {"case": name, "name": runs[0].case, "method": own}


def _usual(values: Sequence[tuple[str, Any]]) -> list[Any]:
    """Of pairs of a method and a value: the values that most methods have, of those that have any."""
    by_method: dict[str, dict[str, Any]] = {}
    for method, value in values:
        by_method.setdefault(method, {})[setting_text(value)] = value
    having = [own for own in by_method.values() if list(own) != ["null"]]
    counts = Counter(map(tuple, having))
    return list(max(having, key=lambda own: counts[tuple(own)], default={}).values())


def _terms(stored: Manifest) -> list[Override]:
    candidates = [run for run in stored.runs if run.role != REFERENCE] or stored.runs
    # A method that is not parallel has one rank whatever was asked.
    parallel = {run.method for run in candidates if run.config.ranks > 1}
    ranks = _usual([(run.method, run.config.ranks) for run in candidates if run.method in parallel])
    solvers = _usual([(run.method, run.solver) for run in candidates])
    return [
        Override.literal("seed", [stored.seed]),
        Override.literal("ranks", ranks or [1]),
        Override("solver", tuple(solvers)),
    ]


def _config_folders(folder: Path, stored: Manifest) -> list[Path]:
    """Those that the study was planned with, where its cases' code lies."""
    places = dict.fromkeys(
        (folder / each).resolve() for run in stored.runs for each in run.origin.plugin_folders
    )
    return [place for place in places if place.is_dir() and place.name not in GROUPS]
