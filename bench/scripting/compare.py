"""A study from a script: its cases and methods become configs, and it then runs like any other."""

import inspect
import math
import os
import re
import sys
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bench.commands.sweep import run_plan
from bench.config.compose import Configs
from bench.config.entries import solver_overrides
from bench.config.overrides import Override, as_yaml
from bench.config.stored import OBJECT
from bench.report import load_study
from bench.scripting import objects
from bench.studies import storage
from bench.studies.plan import plan_study
from bench.studies.resume import store_plan
from cases import Case, InputError
from cases.model import checks
from cases.model.errors import unknown
from methods import Method
from methods.solvers import Gurobi, OpenSource

if TYPE_CHECKING:
    import pandas

STUDY = "compare"
_OF_THE_STUDY = ("settings", "repetitions", "timing_repetitions", "reference", "scoring")
_OF_THE_RUNS = (
    "seed",
    "solver",
    "ranks",
    "time_budget_s",
    "cores",
    "time_limit_s",
    "memory_limit_mb",
    "launcher",
    "library",
    "keep_finished",
)
_RISK = ("cvar_weight", "cvar_level")
# Seeds, scores and the report go by these.
_READ_FROM_CONFIGS = ("scenarios", "sampler", "gap", "time_limit_s", *_RISK)


class _ScriptConfigs(Configs):
    @property
    def plugin_folders(self) -> list[Path]:
        """Runs must find the modules that the script does."""
        folders = [Path(entry).resolve() for entry in sys.path]
        pythons = [Path(prefix).resolve() for prefix in (sys.prefix, sys.base_prefix)]
        own = [
            f for f in folders if f.is_dir() and not any(f.is_relative_to(each / "lib") for each in pythons)
        ]
        return list(dict.fromkeys([*super().plugin_folders, *own]))


def compare(
    cases: Any, methods: Any, out: Path | str = "results/compare", *, config_dir: Any = None, **options: Any
) -> "pandas.DataFrame":
    """Run, score and report a study in `out`, and return it as `load_study` does. Finished runs are kept.

    Args:
        cases: a `Case`, a function that builds one, a config's name or an entry of `study.cases`; a list of
            those; or a dict of them by name.
        methods: likewise a `Method`, its class, a config's name or an entry of `study.methods`.
        out: the results folder.
        config_dir: a folder of your own configs, or a list of them, as `--config-dir`.
        **options: those below. What is left out is as in `study=quick`, which sweeps no `settings` here.

    Options:
        settings: lists of values, swept in each method that has the setting: `{"scenarios": [10, 25]}`.
        repetitions: of the methods that sample.
        timing_repetitions: of the others.
        reference: its `method`, `repetitions` and settings; None for no reference.
        scoring: such as `{"draws": 1000}`.
        time_budget_s: the seconds that each method has for its solve; a list sweeps. The reference has none.
        seed: from which the runs' seeds follow.
        solver: "highs", "gurobi", or one with settings: `OpenSource({"solver": "ipx"}, threads=2)`. An
            entry of `methods` may have its own.
        ranks: MPI ranks, for methods that are parallel.
        cores: how many the runs fill side by side.
        time_limit_s: after which a run's whole process is killed.
        memory_limit_mb: above which it is.
        launcher: what starts the ranks.
        library: the folder that `${library}` stands for in an entry.
        keep_finished: whether finished runs stay though the code has changed.

    Returns:
        A row for each run. One whose answer a check refutes has the `status` "wrong", and `message` says why.
    """
    for key in options:
        if key not in (*_OF_THE_STUDY, *_OF_THE_RUNS):
            raise unknown("option of compare()", key, [*_OF_THE_STUDY, *_OF_THE_RUNS, "config_dir", "out"])
    place = Override.literal("out", [os.path.expanduser(out)])
    theirs = [Path(folder) for folder in checks.as_list(_plain(config_dir))]
    quick = Configs(theirs).compose([Override("study", ("quick",)), place])
    conf = quick.out(STUDY) / "conf"

    study = quick.get("study") | {"settings": {}}
    study |= {"cases": _entries(conf, "case", cases), "methods": _entries(conf, "method", methods)}
    study["reference"] |= _shared_risk(methods)
    for key in options.keys() & _OF_THE_STUDY:
        value = _plain(options[key])
        study[key] = study[key] | value if isinstance(value, dict) and isinstance(study[key], dict) else value
    _write(conf / "study" / f"{STUDY}.yaml", study)

    overrides = [Override("study", (STUDY,)), place]
    for key in (key for key in _OF_THE_RUNS if key in options):
        values = checks.as_list(_plain(options[key])) or [None]
        overrides += solver_overrides({key: values}) or [Override.literal(key, values)]
    plan = plan_study(_ScriptConfigs([conf, *theirs]), overrides)
    # An edited class keeps its name, so its earlier runs must not stay in the study.
    run_plan(plan, partial(store_plan, keep_earlier=False))
    return load_study(plan.folder)


def _listed(group: str, given: Any) -> list[dict[str, Any]]:
    """Each as an entry of the study's config, whose `group` key may still hold an object."""

    def entry(item: Any) -> dict[str, Any]:
        return dict(item) if isinstance(item, Mapping) else {group: item}

    if isinstance(given, Mapping) and group not in given:
        return [entry(item) | {"name": str(name)} for name, item in given.items()]
    is_several = isinstance(given, Sequence) and not isinstance(given, str)
    return list(map(entry, given if is_several else [given]))


def _entries(conf: Path, group: str, given: Any) -> list[dict[str, Any]]:
    entries, seen = _listed(group, given), Counter[str]()
    if not entries:
        raise InputError(f"compare() needs at least one {group}")
    configs = {entry.get("name") or entry[group] for entry in entries if isinstance(entry.get(group), str)}
    for entry in entries:
        subject = entry.get(group)
        if isinstance(subject, str):
            continue
        is_factory = not isinstance(subject, Case if group == "case" else Method)
        if is_factory and not callable(subject):
            kinds = "a Case, a function that builds one" if group == "case" else "a Method, its class"
            raise InputError(f"a {group} must be {kinds} or a config's name, not a {type(subject).__name__}")
        settings = _defaults(subject) if is_factory else _attributes(subject) if group == "method" else {}
        name = entry.get("name") or _name(subject)
        stem = objects.store(conf / group, subject, is_factory, f"{group} {name}")
        _write(
            conf / group / f"{stem}.yaml",
            {"_target_": "bench.config.stored.load", OBJECT: stem, **settings},
        )
        entry[group] = stem
        # Methods of one name are told apart by their settings, where they can be.
        looks = repr([name, settings, {**entry, group: None}] if group == "method" else name)
        seen[looks] += 1
        number = seen[looks] + (name in configs)
        entry["name"] = name if number == 1 else f"{name}_{number}"
    return [_plain(entry) for entry in entries]


def _name(subject: Any) -> str:
    if isinstance(subject, Case):
        name = getattr(subject.model, "local_name", "unknown")
        return "model" if name in ("unknown", "ConcreteModel") else " ".join(str(name).split())
    subject = getattr(subject, "func", subject)
    definition = subject if hasattr(subject, "__qualname__") else type(subject)
    module, name = definition.__module__, definition.__name__.strip("<>")
    if name == "build" and module != "__main__":
        return module.rpartition(".")[2]
    return name.lower() if module.startswith("methods.") else name


def _defaults(factory: Any) -> dict[str, Any]:
    parameters = inspect.signature(factory).parameters.values()
    return _simple({each.name: each.default for each in parameters if each.kind is not each.POSITIONAL_ONLY})


def _attributes(method: Any) -> dict[str, Any]:
    """Those that a config of it would have."""
    names = [*_READ_FROM_CONFIGS, *inspect.signature(type(method)).parameters]
    return _simple({name: getattr(method, name) for name in names if hasattr(method, name)})


def _simple(settings: Mapping[str, Any]) -> dict[str, Any]:
    def is_simple(value: Any) -> bool:
        if type(value) is str:
            return re.fullmatch(r"[\w.-]+", value) is not None
        return value is None or type(value) in (bool, int) or (type(value) is float and math.isfinite(value))

    plain = {key: value.item() if isinstance(value, np.number) else value for key, value in settings.items()}
    return {key: value for key, value in plain.items() if is_simple(value) and not key.startswith("_")}


def _shared_risk(methods: Any) -> dict[str, Any]:
    """The risk measure of those methods that have one, if they agree: the reference must minimise it too."""
    given = [
        (_attributes(entry["method"]) if isinstance(entry.get("method"), Method) else {}) | entry
        for entry in _listed("method", methods)
    ]
    risks = [{key: _plain(each[key]) for key in _RISK if key in each} for each in given if _RISK[0] in each]
    is_one = risks and all(risk == risks[0] for risk in risks) and not isinstance(risks[0][_RISK[0]], list)
    return risks[0] if is_one and risks[0][_RISK[0]] else {}


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return list(map(_plain, value))
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if value is None or type(value) in (bool, int, float, str):
        return value
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if name := {OpenSource: "highs", Gurobi: "gurobi"}.get(type(value)):
        threads = {"threads": value.threads} if value.threads > 1 else {}
        return {"name": name, "options": dict(value.options), **threads}
    raise InputError(
        f"a setting must be a number, text or a list of them, not a {type(value).__name__}; "
        "build the case or method with it, and give compare() the result"
    )


def _write(path: Path, config: dict[str, Any]) -> None:
    storage.write_text(path, f"# Written by compare().\n{as_yaml(config)}")
