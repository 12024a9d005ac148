"""From a study's config and overrides to the list of its runs."""

import inspect
import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bench import console
from bench.config import targets
from bench.config.compose import Composed, Configs
from bench.config.design import Design, Reference
from bench.config.overrides import MOST_RUNS, Override, combinations
from bench.runs import machine
from bench.studies import code, earlier, keys
from bench.studies.records import Origin, RunConfig
from bench.studies.study import CANDIDATE, REFERENCE, Manifest, PlannedRun, derive_seed, labelled
from cases.model import checks
from cases.model.errors import InputError, unknown

if TYPE_CHECKING:
    from cases import Problem

# One value of each holds for the whole study.
_FIXED = ("study", "cluster", "out", "cores", "time_limit_s", "memory_limit_mb", "launcher", "keep_finished")
# These say what is optimised, not how, so the reference must share them.
_OBJECTIVE = ("method.cvar_weight", "method.cvar_level")


@dataclass(frozen=True)
class Plan:
    folder: Path
    manifest: Manifest
    config: Composed  # for the settings that hold for the whole study


def plan_study(configs: Configs, overrides: Sequence[Override]) -> Plan:
    """Builds each distinct case and method once, so bad input is refused before anything runs."""
    from bench.scores import Scoring

    if not any(override.key == "study" for override in overrides):
        overrides = [Override("study", ("quick",)), *overrides]
    for override in overrides:
        if override.section in _FIXED and len(override.values) > 1:
            raise InputError(f"'{override}' cannot be swept; write a list as {override.key}=[a,b]")
    shared = [override for override in overrides if override.section != "method"]
    config = configs.compose(next(combinations(shared)))
    design = checks.section(Design, "study", config.get("study"))
    Scoring.from_config(design.scoring)
    config.limits()
    name = config.names["study"]
    folder = config.out(name)
    planner = _Planner(configs, design, folder, shared, [o for o in overrides if o.section == "method"])
    targets.add_plugin_folders([*configs.plugin_folders, Path.cwd()])
    with console.stdout_to_stderr():
        runs = labelled(list({run.key: run for run in planner.runs()}.values()))
    manifest = Manifest(
        name=name,
        seed=config.seed,
        config=config.get("study"),
        cpu=machine.host().cpu,
        runs=runs,
        sketches=planner.sketches,
        sources=planner.sources,
    )
    if config.keep_finished:
        runs = earlier.with_finished_kept(folder, manifest, configs.defaults)
        manifest = replace(manifest, runs=labelled(runs))
    return Plan(folder, manifest, config)


class _Planner:
    def __init__(
        self, configs: Configs, design: Design, folder: Path, shared: list[Override], own: list[Override]
    ) -> None:
        """`own` are the overrides of `method` and its settings, and `shared` all the others."""
        self._configs, self._design, self._folder, self._shared = configs, design, folder, shared
        chosen = [value for override in own if override.key == "method" for value in override.values]
        self._methods = chosen or design.methods
        self._settings = [override for override in own if override.key != "method"]
        self._origin = Origin.here(folder, configs.plugin_folders)
        self._fingerprints: dict[str, str] = {}
        self._latest: tuple[str, Problem] | None = None
        self._told: set[str] = set()
        self.sketches: dict[str, dict[str, Any]] = {}
        self.sources: dict[str, dict[str, str]] = {}

    def runs(self) -> Iterator[PlannedRun]:
        if not self._methods:
            raise InputError("the study has no methods; list them under study.methods, or give method=a,b")
        grids = self._grids()
        size = sum(math.prod(len(o.each()) for o in [*self._shared, *grid]) for grid in grids)
        if size * max(self._design.repetitions, self._design.timing_repetitions) > MOST_RUNS:
            raise InputError(
                f"{size:,} configurations with {self._design.repetitions:,} repetitions each asked for, "
                f"but the limit is {MOST_RUNS:,} runs; sweep fewer values"
            )
        # One reference serves every solver and number of ranks, and uses the first of each.
        first = {o.key: o.each()[0] for o in self._shared if o.section in ("solver", "ranks")}
        for common in combinations(self._shared):
            if self._design.reference and all(first.get(o.key, o) == o for o in common):
                yield from self._reference(common, self._design.reference)
            for grid in grids:
                for settings in combinations(grid):
                    composed = self._configs.compose([*common, *settings])
                    samples = composed.run_config().method.get("scenarios", "all") != "all"
                    count = self._design.repetitions if samples else self._design.timing_repetitions
                    yield from self._repeated(composed, CANDIDATE, count)

    def _grids(self) -> list[list[Override]]:
        """For each method, its name and the overrides and study settings that apply to it."""
        given = {override.key for override in self._settings}
        from_study = [
            Override.setting(f"method.{key}", values) for key, values in self._design.settings.items()
        ]
        settings = [*(override for override in from_study if override.key not in given), *self._settings]
        grids, known = [], set()
        for name in self._methods:
            choice = Override("method", (name,))
            listed, accepted = self._setting_names(choice)
            known |= listed
            applies = [o for o in settings if _setting(o) in listed or ("+" in o.prefix and accepted(o))]
            grids.append([choice, *applies])
        for override in self._settings:
            if not any(override in grid for grid in grids):
                raise unknown("setting", _setting(override), known, "method.")
        for override in from_study:
            if _setting(override) not in known and self._methods is self._design.methods:
                console.note(f"study.settings.{_setting(override)} is a setting of none of the methods")
        return grids

    def _setting_names(self, choice: Override) -> tuple[set[str], Any]:
        """The settings in a method's config, and a test for those that its constructor takes."""
        composed = self._configs.compose([*next(combinations(self._shared)), choice])
        section = composed.tree.method
        parameters = inspect.signature(targets.locate(section.get("_target_"), "method")).parameters
        takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
        listed = {name for name in section if not name.startswith("_")}
        return listed, lambda override: takes_any or _setting(override) in parameters

    def _reference(self, common: list[Override], reference: Reference) -> Iterator[PlannedRun]:
        choices: list[Composed] = []
        for name in reference.methods:
            choice = Override("method", (name,))
            listed, _ = self._setting_names(choice)
            for key in reference.settings:
                if key not in listed and not choices:
                    raise unknown(
                        "setting", key, {*listed, "method", "fallback", "repetitions"}, "study.reference."
                    )
            settings = [o for o in self._settings if o.key in _OBJECTIVE and len(o.values) == 1]
            settings += [
                Override.setting(f"method.{key}", [value]) for key, value in reference.settings.items()
            ]
            choices.append(
                self._configs.compose([*common, choice, *(o for o in settings if _setting(o) in listed)])
            )
            if self._takes_case(choices[-1].run_config()):
                return self._repeated(choices[-1], REFERENCE, reference.repetitions)
        return self._repeated(choices[0], REFERENCE, reference.repetitions)

    def _takes_case(self, config: RunConfig) -> bool:
        from methods import Context

        method, problem = targets.build_method(config.method), self._problem(config.case)
        try:
            method.check(problem, Context(solver=targets.build_solver(config.solver)))
        except Exception as error:
            # Any other fault shows again in the run, whose record then names it.
            return not isinstance(error, InputError)
        return True

    def _repeated(self, composed: Composed, role: str, count: int) -> Iterator[PlannedRun]:
        base = composed.run_config()
        parallel = targets.build_method(base.method).parallel
        targets.build_solver(base.solver).versions()
        meanings = code.meanings(code.run_sources(self._folder, base, self._origin))
        digest = keys.digest(meanings)
        self.sources[digest] = meanings
        case, method, solver = (composed.names[group] for group in ("case", "method", "solver"))
        for repetition in range(count):
            config = composed.run_config(
                derive_seed(base.seed, role, base.method.get("scenarios"), repetition)
            )
            config = config if parallel else replace(config, ranks=1)
            data = self._fingerprint(config.case)
            yield PlannedRun(
                key=keys.run_key(method, role, config, data, digest),
                role=role,
                case=case,
                method=method,
                solver=solver,
                config=config,
                origin=self._origin,
                data=data,
                code=digest,
            )

    def _fingerprint(self, case_config: dict[str, Any]) -> str:
        from bench.studies import sketches

        text = json.dumps(case_config, sort_keys=True)
        if text not in self._fingerprints:
            data, sketch = sketches.identify(self._folder, self._problem(case_config))
            self._fingerprints[text], self.sketches[data] = data, sketch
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
