"""Hydra's composition, once, in the parent. Runs get the result and never see Hydra."""

import functools
import math
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import hydra
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from bench import console
from bench.config.locations import shipped
from bench.config.overrides import Override
from bench.config.shadows import hidden_twin
from bench.runs.process import Limits
from bench.studies.records import BUDGET, RunConfig
from cases.model import checks
from cases.model.errors import InputError, unknown

GROUPS = ("case", "method", "solver", "study", "cluster")
MOST_RANKS = 100_000
_OWN_SOLVERS = ("methods.solvers.OpenSource", "methods.solvers.Gurobi")
# Hydra's own groups serve its launcher, and loading them is a third of the time that composing takes.
_UNUSED = [
    f"~hydra/{group}"
    for group in ("help", "hydra_help", "hydra_logging", "job_logging", "launcher", "sweeper")
]
_CONFIG_ERRORS = (HydraException, OmegaConfBaseException, YAMLError, ValueError, OSError, RecursionError)


@dataclass(frozen=True)
class Composed:
    """One choice from each group, with its overrides."""

    names: dict[str, str]  # by group
    tree: DictConfig

    def get(self, key: str) -> Any:
        """A top-level value, with interpolations resolved."""
        try:
            value = self.tree.get(key)
            if OmegaConf.is_missing(self.tree, key):
                raise InputError(f"{key} has no default; give {key}=VALUE")
            if not OmegaConf.is_config(value):
                return value
            return OmegaConf.to_container(value, resolve=True, throw_on_missing=True)
        except OmegaConfBaseException as error:
            name = error.full_key or key
            if type(error).__name__ == "MissingMandatoryValue":
                raise InputError(f"{name} has no default; give {name}=VALUE") from None
            raise InputError(f"{name}: {str(error).splitlines()[0]}") from None

    @property
    def seed(self) -> int:
        return checks.count("seed", self.get("seed"), least=0)

    @property
    def keep_finished(self) -> bool:
        if not isinstance(value := self.get("keep_finished"), bool):
            raise InputError(f"keep_finished must be true or false, not {value!r}")
        return value

    def run_config(self, seed: int | None = None) -> RunConfig:
        """`seed` replaces the config's own, also where a setting refers to `${seed}`."""
        own = self.seed
        self.tree.seed = own if seed is None else seed
        try:
            case, method, solver = (self._target(group) for group in GROUPS[:3])
            solver = _without_defaults(solver)
            ranks = checks.count("ranks", self.get("ranks"), most=MOST_RANKS)
            budget = checks.optional_limit(BUDGET, self.get(BUDGET))
            return RunConfig(
                case, method, solver, self.tree.seed, ranks, None if budget == math.inf else budget
            )
        finally:
            self.tree.seed = own

    def limits(self) -> Limits:
        return Limits(
            checks.optional_limit("time_limit_s", self.get("time_limit_s")),
            checks.optional_limit("memory_limit_mb", self.get("memory_limit_mb")),
            checks.optional_line("launcher", self.get("launcher")),
        )

    def out(self, default: str) -> Path:
        folder = Path(checks.optional_line("out", self.get("out")) or Path("results", default))
        for path in [folder, *folder.parents]:
            if path.exists() and not path.is_dir():
                raise InputError(f"out: {path} is a file, not a folder")
        return folder

    def _target(self, group: str) -> dict[str, Any]:
        section = self.get(group)
        if not isinstance(section, dict) or "_target_" not in section:
            raise InputError(
                f"{group}={self.names.get(group)}: its config needs a line `_target_: module.name`"
            )
        return _storable(section)


class Configs:
    """The config groups: ours, and those in a user's folders."""

    def __init__(self, user_folders: Sequence[Path] = ()) -> None:
        for folder in user_folders:
            if not folder.is_dir():
                raise InputError(f"--config-dir {folder}: no such folder")
        self._user_folders = [folder.resolve() for folder in user_folders]
        self._looked_at: set[tuple[str, str]] = set()
        self._remembered = functools.lru_cache(maxsize=32)(self._compose)

    @property
    def plugin_folders(self) -> list[Path]:
        """Where a `_target_` may lie, besides the working folder."""
        candidates = [
            place
            for folder in self._user_folders
            for place in [folder.parent, folder, *(folder / group for group in GROUPS[:3])]
        ]
        return [place for place in dict.fromkeys(candidates) if place.is_dir()]

    def options(self, group: str) -> dict[str, Path]:
        """Each choice's file. As in Hydra, the first folder that has a name gives it."""
        found: dict[str, Path] = {}
        for folder in [shipped("conf"), *self._user_folders]:
            for path in sorted((folder / group).rglob("*.yaml")):
                found.setdefault(path.relative_to(folder / group).with_suffix("").as_posix(), path)
        return found

    def compose(self, overrides: Sequence[Override]) -> Composed:
        overrides = tuple(map(self._prepared, overrides))
        try:
            composed = self._remembered(overrides)
            for group in GROUPS[:3] if self._user_folders else ():
                self._note_twin(group, composed.names.get(group, ""), composed.tree.get(group))
            return composed
        except _CONFIG_ERRORS as error:
            raise self._explained(overrides, error) from None

    def _note_twin(self, group: str, name: str, section: Any) -> None:
        """A user's config may mean a class of their own that has the full name of one of ours."""
        if (group, name) in self._looked_at or not isinstance(section, DictConfig):
            return
        self._looked_at.add((group, name))
        path, folders = self.options(group).get(name), [Path.cwd(), *self.plugin_folders]
        is_theirs = path is not None and not path.is_relative_to(shipped("conf"))
        if is_theirs and (cause := hidden_twin(str(section.get("_target_")), folders)):
            console.note(f"{group}={name} runs the built-in {section._target_}: {cause}")

    def defaults(self, group: str, name: str) -> dict[str, Any]:
        """A config's settings as its file has them; none where that takes more than its name."""
        try:
            return _storable(self.compose([Override(group, (name,))]).get(group))
        except InputError:
            return {}

    def _prepared(self, override: Override) -> Override:
        if len(override.values) > 1:
            raise InputError(f"'{override}' has several values; only `sweep` and `submit` take those")
        if override.section == "hydra":
            raise InputError(f"'{override}': Hydra's own settings do not apply; `out` is the results folder")
        if override.key in GROUPS:
            name = "".join(override.values).strip("'\"").removesuffix(".yaml")
            self._require_option(override.key, name)
            return (
                Override(override.key, (name,)) if name.isascii() else Override.setting(override.key, [name])
            )
        # These sections may leave out any key, and are checked when they are read.
        is_open = override.section in ("study", "cluster") or override.key.startswith("solver.options.")
        if (is_open or override.key == "solver.threads") and override.prefix != "~":
            return replace(override, prefix="++")
        return override

    def _require_option(self, group: str, name: str) -> None:
        options = self.options(group)
        theirs = [path for folder in self._user_folders for path in (folder / group).glob("*.y*ml")]
        for path in theirs:
            if path.stem == name and name not in options:
                raise InputError(f"{path}: Hydra reads only files that end in .yaml")
            if path.stem == name and options[name].is_relative_to(shipped("conf")) and path != options[name]:
                raise InputError(f"{path} has the name of a built-in {group}; rename it")
        if name not in options:
            raise unknown(group, name, options)

    def _compose(self, overrides: Sequence[Override]) -> Composed:
        search = Override.setting("hydra.searchpath", [[f"file://{path}" for path in self._user_folders]])
        with warnings.catch_warnings(), hydra.initialize_config_dir(str(shipped("conf")), version_base="1.3"):
            warnings.simplefilter("ignore")
            tree = hydra.compose(
                "config", [*map(str, [*overrides, search]), *_UNUSED], return_hydra_config=True
            )
        choices = tree.hydra.runtime.choices
        return Composed({group: str(choices[group]) for group in GROUPS if choices.get(group)}, tree)

    def _explained(self, overrides: Sequence[Override], error: BaseException) -> Exception:
        groups = [override for override in overrides if override.key in GROUPS]
        try:
            tree = OmegaConf.to_container(self._compose(groups).tree)
        except _CONFIG_ERRORS as inner:
            files = [self.options(choice.key)[choice.values[0].strip("'")] for choice in groups]
            theirs = [str(path) for path in files if not path.is_relative_to(shipped("conf"))]
            return InputError(f"{' or '.join(theirs) or 'config'}: {_one_line(inner)}")
        for override in overrides:
            node: Any = tree
            parts = override.key.split(".")
            for depth, part in enumerate(parts if override.prefix in ("", "~") else []):
                above = "".join(f"{name}." for name in parts[:depth])
                if not isinstance(node, dict):
                    return InputError(
                        f"'{override}': {above[:-1]} has no entry '{part}'; add it with +{override}"
                    )
                if part not in node and part == BUDGET:
                    return InputError(f"'{override}': the budget is the run's; give {BUDGET}=SECONDS")
                if part not in node:
                    return unknown("setting", part, _settings(node, depth), above)
                node = node[part]
        return InputError(_one_line(error))


def _without_defaults(solver: dict[str, Any]) -> dict[str, Any]:
    """A run on one thread and without options has the key that it would have without those settings."""
    if solver["_target_"] not in _OWN_SOLVERS:
        return solver
    threads = checks.count("solver.threads", solver.get("threads", 1))
    is_default = {"threads": threads == 1, "options": solver.get("options") in (None, {})}
    return {name: value for name, value in solver.items() if not is_default.get(name)}


def _settings(node: dict[str, Any], depth: int) -> list[str]:
    names = [str(name) for name in node if not str(name).startswith("_") and name != "hydra"]
    if depth:
        return names
    return [*dict.fromkeys([*names, *GROUPS])]


def _one_line(error: BaseException) -> str:
    text = str(error) + (f": {error.__cause__}" if error.__cause__ else "")
    return " ".join(re.split(r"Config search path|\s+full_key:", text)[0].split())[:400]


def _storable(node: Any) -> Any:
    """Strict JSON has no infinity and only text keys, so such values are stored as calls that make them."""
    if isinstance(node, float) and not math.isfinite(node):
        return {"_target_": "builtins.float", "_args_": [str(node)]}
    if isinstance(node, list):
        return [_storable(item) for item in node]
    if not isinstance(node, dict):
        return node
    if all(isinstance(key, str) for key in node):
        return {key: _storable(item) for key, item in node.items()}
    return {"_target_": "builtins.dict", "_args_": [[[key, _storable(item)] for key, item in node.items()]]}
