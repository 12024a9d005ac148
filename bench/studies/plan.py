"""From a study's config and overrides to the list of its runs."""

import functools
import inspect
import json
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bench import console
from bench.config import targets
from bench.config.compose import Composed, Configs
from bench.config.design import Design, Reference
from bench.config.entries import Entry, chosen, solver_overrides
from bench.config.overrides import MOST_RUNS, Override, combinations
from bench.config.stored import OBJECT
from bench.runs import machine
from bench.studies import code, earlier, keys
from bench.studies.instances import Instance, chosen_cases, in_library, instances, study_config
from bench.studies.records import BUDGET, Origin, RunConfig
from bench.studies.study import CANDIDATE, REFERENCE, Manifest, PlannedRun, derive_seed, labelled
from cases.model import checks
from cases.model.errors import InputError, unknown

if TYPE_CHECKING:
    from cases import Problem

# One value of each holds for the whole study.
_FIXED = (
    "study",
    "cluster",
    "library",
    "out",
    "cores",
    "time_limit_s",
    "memory_limit_mb",
    "launcher",
    "keep_finished",
)
# These say what is optimised, not how, so the reference must share them.
_OBJECTIVE = ("method.cvar_weight", "method.cvar_level")
# A study gives the budget wherever it gives a method's settings.
_BUDGET_SETTING = f"method.{BUDGET}"


@dataclass(frozen=True)
class Plan:
    folder: Path
    manifest: Manifest
    config: Composed  # for the settings that hold for the whole study

    def remarks(self) -> list[str]:
        """Lines on what decides whether the comparison is fair."""
        runs, lines = self.manifest.runs, []
        budgets = {run.config.time_budget_s for run in runs if run.role == CANDIDATE}
        if given := sorted(filter(None, budgets)):
            seconds = ", ".join(f"{budget:g} s" for budget in given) + ", none" * (None in budgets)
            is_free = any(run.role == REFERENCE and not run.config.time_budget_s for run in runs)
            lines.append(f"time budget: {seconds}" + "; the reference has none" * is_free)
        for setting, methods in self.manifest.lacking.items():
            lines.append(f"method.{setting} is no setting of {', '.join(methods)}, and is ignored there")
        if "time_limit_s" in self.manifest.lacking and None in budgets:
            lines.append(f"{BUDGET}=SECONDS holds for every method")
        return [console.wrapped(line, console.WIDTH - 2, hanging="    ") for line in lines]


def plan_study(configs: Configs, overrides: Sequence[Override]) -> Plan:
    """Builds each distinct case and method once, so bad input is refused before anything runs."""
    from bench.scores import Scoring

    if not any(override.key == "study" for override in overrides):
        overrides = [Override("study", ("quick",)), *overrides]
    for override in overrides:
        if override.section in _FIXED and len(override.values) > 1:
            raise InputError(f"'{override}' cannot be swept; write a list as {override.key}=[a,b]")
    own = [override for override in overrides if override.section in ("method", BUDGET)]
    shared = [override for override in overrides if override not in own]
    config = study_config(configs, shared)
    design = checks.section(Design, "study", config.get("study"))
    Scoring.from_config(design.scoring).check_extras()
    config.limits()
    name = config.names["study"]
    folder = config.out(name)
    entries, absent = in_library(config, chosen_cases(configs, design.cases, shared))
    _require_few(math.prod(len(override.each()) for override in shared), design)
    planner = _Planner(configs, design, folder, instances(configs, entries, shared), own, config.get(BUDGET))
    targets.add_plugin_folders([*configs.plugin_folders, Path.cwd()])
    with console.stdout_to_stderr():
        runs = labelled(_distinct(planner.runs()))
    manifest = Manifest(
        name=name,
        seed=config.seed,
        config=config.get("study"),
        cpu=machine.host().cpu,
        runs=runs,
        absent=absent,
        lacking=planner.lacking,
        sketches=planner.tolerant_fingerprints,
        sources=planner.sources,
    )
    if config.keep_finished:
        runs = earlier.with_finished_kept(folder, manifest, configs.defaults)
        manifest = replace(manifest, runs=labelled(runs))
    return Plan(folder, manifest, config)


def _require_few(configurations: int, design: Design) -> None:
    most = max(design.repetitions, design.timing_repetitions, *(m.repetitions or 1 for m in design.methods))
    if configurations * most > MOST_RUNS:
        raise InputError(
            f"{configurations:,} configurations with {most:,} repetitions each asked for, "
            f"but the limit is {MOST_RUNS:,} runs; sweep fewer values"
        )


def _distinct(runs: Iterable[PlannedRun]) -> list[PlannedRun]:
    """Each key once. Cases that differ only in name, or in other methods' settings, each keep their run."""
    found: dict[str, PlannedRun] = {}
    for run in runs:
        if found.get(run.key, run).case != run.case:
            key = keys.run_key(run.method, f"{run.role} of {run.case}", run.config, run.data, run.code)
            run = replace(run, key=key)
        found[run.key] = run
    return list(found.values())


class _Planner:
    def __init__(
        self,
        configs: Configs,
        design: Design,
        folder: Path,
        cases: list[Instance],
        own: list[Override],
        budget: Any,
    ) -> None:
        """`own` are the overrides of `method`, its settings and the budget. `budget` is the config's."""
        self._configs, self._design, self._folder, self._cases = configs, design, folder, cases
        names = [value for override in own if override.key == "method" for value in override.values]
        self._methods = chosen(design.methods, "method", names)
        self._settings = [override for override in own if override.key not in ("method", BUDGET)]
        self._given_budget = [override for override in own if override.key == BUDGET]
        self._config_budget = [
            Override.literal(BUDGET, values) for values in [checks.as_list(budget)] if values
        ]
        self._from_study = [Override.literal(f"method.{key}", each) for key, each in design.settings.items()]
        self._setting_names = functools.cache(self._read_setting_names)
        self._origin = Origin.here(folder, configs.plugin_folders)
        self._fingerprints: dict[str, str] = {}
        self._latest: tuple[str, Problem] | None = None
        self._told: set[str] = set()
        self.tolerant_fingerprints: dict[str, dict[str, Any]] = {}
        self.sources: dict[str, dict[str, str]] = {}
        self.lacking: dict[str, list[str]] = {}

    def runs(self) -> Iterator[PlannedRun]:
        if not self._methods:
            raise InputError("the study has no methods; list them under study.methods, or give method=a,b")
        self._check_settings()
        grids = [self._grids(case) for case in self._cases]
        sizes = (math.prod(len(o.each()) for o in grid) for own in grids for _, grid in own)
        _require_few(sum(sizes), self._design)
        if not any(grids):
            raise InputError("no method is left to run, since each is in its case's without_methods")
        for case, own in zip(self._cases, grids, strict=True):
            try:
                yield from self._runs_on(case, own)
            except InputError as error:
                if not case.name:
                    raise
                raise InputError(f"{case.name}: {error}") from error

    def _runs_on(self, case: Instance, grids: list[tuple[Entry, list[Override]]]) -> Iterator[PlannedRun]:
        # One reference serves every solver, option and number of ranks, and uses the first of each.
        first = [o for o in self._cases[0].overrides if o.section in ("solver", "ranks")]
        if self._design.reference and all(o in case.overrides for o in first):
            composed, count = self._reference(case, self._design.reference)
            yield from self._repeated(composed, case, None, REFERENCE, count)
        for method, grid in grids:
            for settings in combinations(grid):
                composed = self._configs.compose([*case.overrides, *settings])
                samples = composed.run_config().method.get("scenarios", "all") != "all"
                count = self._design.repetitions if samples else self._design.timing_repetitions
                yield from self._repeated(composed, case, method.name, CANDIDATE, method.repetitions or count)

    def _grids(self, case: Instance) -> list[tuple[Entry, list[Override]]]:
        """Each method with its overrides. Of several for one key, the last counts."""
        grids = []
        for method in self._methods:
            if (method.name or method.config) in case.without_methods:
                continue
            shared, own = [*self._from_study, *case.method_settings], method.overrides("method")
            budgets = []
            # A method may have a setting of that name, which is then its own.
            if BUDGET not in self._setting_names(method.choice)[0]:
                budgets = [Override(BUDGET, o.values) for o in [*shared, *own] if o.key == _BUDGET_SETTING]
                shared, own = ([o for o in each if o.key != _BUDGET_SETTING] for each in (shared, own))
            solver = []
            if not self._has_own_solver(method.choice):
                shared, own = ([o for o in each if _setting(o) != "solver"] for each in (shared, own))
                solver = self._solver_of(method, case)
            settings = [
                *self._applying(method.choice, shared),
                *own,
                *self._applying(method.choice, self._settings),
            ]
            self._note_lacking(method, [*shared, *self._settings], settings)
            settings += [*self._config_budget, *budgets, *self._given_budget, *solver]
            grids.append((method, [method.choice, *{o.key: o for o in settings}.values()]))
        return grids

    def _has_own_solver(self, choice: Override) -> bool:
        listed, accepted = self._setting_names(choice)
        if "solver" in listed or not accepted(Override("method.solver", ())):
            return "solver" in listed
        # What loads a script's object takes any setting.
        return OBJECT not in self._configs.compose([*self._cases[0].overrides, choice]).tree.method

    def _solver_of(self, method: Entry, case: Instance) -> list[Override]:
        """What the study sets for this method's solver, and the command line does not."""
        own = {key.removeprefix("method."): value for key, value in method.settings.items()}
        given = {override.key for override in case.overrides}
        listed = solver_overrides(self._design.settings) + solver_overrides(own)
        return [override for override in listed if override.key not in given]

    def _note_lacking(self, method: Entry, asked: list[Override], applied: list[Override]) -> None:
        for setting in sorted(set(map(_setting, asked)) - set(map(_setting, applied))):
            names = self.lacking.setdefault(setting, [])
            if (name := method.name or method.config.strip("'\"")) not in names:
                names.append(name)

    def _applying(self, choice: Override, settings: Sequence[Override]) -> list[Override]:
        listed, accepted = self._setting_names(choice)
        return [o for o in settings if _setting(o) in listed or ("+" in o.prefix and accepted(o))]

    def _check_settings(self) -> None:
        known = {name for method in self._methods for name in self._setting_names(method.choice)[0]}
        for override in self._settings:
            if any(self._applying(method.choice, [override]) for method in self._methods):
                continue
            if override.key == _BUDGET_SETTING:
                raise InputError(f"'{override}': the budget is the run's; give {BUDGET}=SECONDS")
            raise unknown("setting", _setting(override), known, "method.")
        # A method that the command line chooses need not have what the study sets.
        if self._methods is self._design.methods:
            known |= {BUDGET, "solver"}
            places = [f"study.settings.{_setting(o)}" for o in self._from_study if _setting(o) not in known]
            of_cases = [o for case in self._cases for o in case.method_settings if _setting(o) not in known]
            for place in dict.fromkeys([*places, *(f"{o.key} in study.cases" for o in of_cases)]):
                console.note(f"{place} is a setting of none of the methods")

    def _read_setting_names(self, choice: Override) -> tuple[set[str], Any]:
        """The settings in a method's config, and a test for those that its constructor takes."""
        composed = self._configs.compose([*self._cases[0].overrides, choice])
        section = composed.tree.method
        parameters = inspect.signature(targets.locate(section.get("_target_"), "method")).parameters
        takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
        listed = {name for name in section if not name.startswith("_")}
        return listed, lambda override: takes_any or _setting(override) in parameters

    def _reference(self, case: Instance, reference: Reference) -> tuple[Composed, int]:
        """Its config, and its number of runs."""
        choices: list[tuple[Composed, int]] = []
        for name in reference.methods:
            choice = Override("method", (name,))
            listed, _ = self._setting_names(choice)
            for key in reference.settings:
                if key not in listed and not choices:
                    raise unknown(
                        "setting", key, {*listed, "method", "fallback", "repetitions"}, "study.reference."
                    )
            given = {o.key: o for o in [*case.method_settings, *self._settings] if o.key in _OBJECTIVE}
            settings = [o for o in given.values() if len(o.values) == 1]
            settings += [
                Override.literal(f"method.{key}", [value]) for key, value in reference.settings.items()
            ]
            weights = [o.values[0] for o in settings if o.key == "method.cvar_weight"]
            if choices and "cvar_weight" not in listed and weights and weights[-1] not in ("0", "0.0"):
                continue  # this fallback would minimise the mean
            overrides = [*case.overrides, choice, *(o for o in settings if _setting(o) in listed)]
            if self._config_budget or reference.time_budget_s:
                overrides.append(Override.literal(BUDGET, [reference.time_budget_s]))
            if self._can_enumerate(self._configs.compose(overrides).run_config()):
                choices.append(
                    (self._configs.compose([*overrides, Override("method.scenarios", ("all",))]), 1)
                )
            else:
                choices.append((self._configs.compose(overrides), reference.repetitions))
            if self._takes_case(choices[-1][0].run_config()):
                return choices[-1]
        return choices[0]

    def _can_enumerate(self, config: RunConfig) -> bool:
        """Whether all outcomes are no more than the sample. They give the optimum itself, in one run."""
        from cases.model.tree import ScenarioTree
        from methods.interface.sample_method import SampleMethod

        size, problem = config.method.get("scenarios"), self._problem(config.case)
        if problem.later_stages:
            return isinstance(size, int) and ScenarioTree(problem.process, size, seed=0).is_exact
        outcomes = problem.uncertainty.outcome_count
        is_small = isinstance(size, int) and outcomes is not None and outcomes <= size
        return is_small and isinstance(targets.build_method(config.method), SampleMethod)

    def _takes_case(self, config: RunConfig) -> bool:
        from methods import Context

        method, problem = targets.build_method(config.method), self._problem(config.case)
        try:
            method.check(problem, Context(solver=targets.build_solver(config.solver)))
        except Exception as error:
            # Any other fault shows again in the run, whose record then names it.
            return not isinstance(error, InputError)
        return True

    def _repeated(
        self, composed: Composed, case: Instance, name: str | None, role: str, count: int
    ) -> Iterator[PlannedRun]:
        base = composed.run_config()
        built = targets.build_method(base.method)
        parallel = built.parallel
        if parallel and base.ranks > 1:
            parallel = built.gains_from_ranks(self._problem(base.case))
        targets.build_solver(base.solver).versions()
        meanings = code.meanings(code.run_sources(self._folder, base, self._origin))
        digest = keys.digest(meanings)
        self.sources[digest] = meanings
        method = name or composed.names["method"]
        for repetition in range(count):
            config = composed.run_config(
                derive_seed(base.seed, role, base.method.get("scenarios"), repetition)
            )
            config = config if parallel else replace(config, ranks=1)
            data = self._fingerprint(config.case)
            yield PlannedRun(
                key=keys.run_key(method, role, config, data, digest),
                role=role,
                case=case.name or composed.names["case"],
                method=method,
                solver=composed.names["solver"],
                config=config,
                origin=self._origin,
                data=data,
                known=case.known,
                code=digest,
            )

    def _fingerprint(self, case_config: dict[str, Any]) -> str:
        from bench.studies import fingerprints

        text = json.dumps(case_config, sort_keys=True)
        if text not in self._fingerprints:
            data, tolerant = fingerprints.identify(self._folder, self._problem(case_config))
            self._fingerprints[text], self.tolerant_fingerprints[data] = data, tolerant
        return self._fingerprints[text]

    def _problem(self, case_config: dict[str, Any]) -> "Problem":
        text = json.dumps(case_config, sort_keys=True)
        if self._latest is None or self._latest[0] != text:
            case = targets.build_case(case_config)
            self._latest = text, case.compile()
            for note in targets.notes(case, self._latest[1]):
                if note not in self._told:
                    self._told.add(note)
                    console.note(note)
        return self._latest[1]


def _setting(override: Override) -> str:
    return override.key.split(".")[1]
