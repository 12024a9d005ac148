"""From a stored config to live objects, by Hydra's `_target_` convention but without importing Hydra."""

import contextlib
import functools
import importlib
import inspect
import os
import sys
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bench.config.shadows import hidden_module
from bench.errors import describe
from bench.studies.records import Origin, RunConfig
from cases.model.errors import InputError, unknown
from cases.model.logs import logging_guarded

if TYPE_CHECKING:
    from cases import Case, Problem
    from methods import Method
    from methods.solvers import Solver

_HYDRA_KEYS = {"_target_", "_args_", "_partial_", "_convert_", "_recursive_"}


@dataclass(frozen=True)
class Rebuilt:
    case: "Case"
    problem: "Problem"
    solver: "Solver"


def rebuild(folder: Path, config: RunConfig, origin: Origin, fingerprints: Collection[str] = ()) -> Rebuilt:
    """A run's case, problem and solver without options, from any working folder.

    `folder` holds the results. A copy of it lies elsewhere than `origin` says, so the current working folder
    is tried too. The problem must have one of the `fingerprints`, up to rounding, if any are given.
    """
    from bench.studies import fingerprints as known

    folder, faults = folder.resolve(), {}
    here = _moved_here(folder, origin)
    for place in (replace(origin, plugin_folders=[*origin.plugin_folders, *here.plugin_folders]), here):
        with entered(folder, place):
            if (working := Path.cwd()) in faults:
                continue
            try:
                case = build_case(config.case)
                problem = case.compile()
            except InputError as error:
                faults[working] = str(error)
                continue
            if not fingerprints or known.is_among(folder, problem, fingerprints):
                return Rebuilt(case, problem, build_solver(config.solver).without_options())
            faults[working] = "its model or data differ from those that were solved"
    tried = "; ".join(f"in {working}: {fault}" for working, fault in faults.items())
    raise InputError(
        f"the case cannot be built again ({tried}). If {folder.name} was copied or moved, run this command "
        "in the folder that holds the case's files; if those have changed, run the study again"
    )


def _moved_here(folder: Path, origin: Origin) -> Origin:
    was = os.path.normpath(folder / origin.working_folder)
    plugins = [os.path.relpath(os.path.normpath(folder / name), was) for name in origin.plugin_folders]
    return Origin.here(folder, list(map(Path, plugins)))


@contextlib.contextmanager
def entered(folder: Path, origin: Origin) -> Iterator[None]:
    """Work where the run was asked for. Its plug-ins stay importable afterwards."""
    working = (folder / origin.working_folder).resolve() if folder.exists() else Path.cwd()
    if not working.is_dir():
        working = Path.cwd()
    add_plugin_folders([*((folder / name).resolve() for name in origin.plugin_folders), working, Path.cwd()])
    with contextlib.chdir(working):
        yield


def add_plugin_folders(folders: list[Path]) -> None:
    # Last on the path, so that a user's own `cases/` or `random.py` shadows nothing.
    sys.path.extend(name for name in dict.fromkeys(map(str, folders)) if name not in sys.path)


def build_case(config: Mapping[str, Any]) -> "Case":
    from cases import Case
    from cases.scenario_table import with_scenario_table

    config, table = dict(config), None
    # Any case takes this setting, and some read it themselves.
    if "scenario_table" in config and not _takes(locate(config.get("_target_"), "case"), "scenario_table"):
        table = config.pop("scenario_table")
    with logging_guarded():
        return with_scenario_table(_checked(instantiate(config, "case"), Case, "case", config), table)


def _takes(target: Any, argument: str) -> bool:
    return argument in inspect.signature(target).parameters


def build_method(config: Mapping[str, Any]) -> "Method":
    from methods import Method

    return _checked(instantiate(config, "method"), Method, "method", config)


def build_solver(config: Mapping[str, Any]) -> "Solver":
    from methods.solvers import Solver

    return _checked(instantiate(config, "solver"), Solver, "solver", config)


def notes(case: "Case", problem: "Problem") -> list[str]:
    """What the user should be told about a case."""
    found = list(map(str, case.notes))
    if unused := problem.unused_inputs:
        names = ", ".join(unused[:10]) + (f" and {len(unused) - 10} more" if len(unused) > 10 else "")
        advice = "; if they should, write the Param itself in each rule, not its value()"
        is_pyomo = hasattr(case.model, "component_objects")
        found.append(f"uncertain inputs that stand nowhere in the model: {names}{advice * is_pyomo}")
    return found


def _checked(built: Any, kind: type, key: str, config: Mapping[str, Any]) -> Any:
    if not isinstance(built, kind):
        raise InputError(
            f"{key}._target_: {config.get('_target_')} gives a {type(built).__name__}, not a {kind.__name__}"
        )
    return built


def instantiate(node: Any, key: str) -> Any:
    """`node` with every mapping that has a `_target_` replaced by the result of calling it."""
    if isinstance(node, list):
        return [instantiate(item, key) for item in node]
    if not isinstance(node, Mapping):
        return node
    keywords = {name: value for name, value in node.items() if name not in _HYDRA_KEYS}
    if node.get("_recursive_", True):
        keywords = {name: instantiate(value, f"{key}.{name}") for name, value in keywords.items()}
    if "_target_" not in node:
        return keywords
    target, arguments = locate(node["_target_"], key), instantiate(node.get("_args_", []), key)
    if node.get("_partial_"):
        return functools.partial(target, *arguments, **keywords)
    _check_call(target, arguments, keywords, key)
    try:
        return target(*arguments, **keywords)
    except Exception as error:
        if isinstance(error, InputError | MemoryError):
            raise
        # A constructor sees only the config and the user's files, so its failure is theirs.
        raise InputError(f"{key}: {node['_target_']} failed: {describe(error)}") from error


def locate(name: Any, key: str) -> Any:
    parts = str(name).split(".")
    if len(parts) < 2 or not all(parts):
        raise InputError(f"{key}._target_: expected 'module.name', not {name!r}")
    found: Any = None
    for count, part in enumerate(parts, start=1):
        if count > 1 and hasattr(found, part):
            found = getattr(found, part)
            continue
        module = ".".join(parts[:count])
        try:
            found = importlib.import_module(module)
        except ModuleNotFoundError as error:
            if not f"{module}.".startswith(f"{error.name}."):
                raise InputError(f"{key}._target_: importing {module} failed: {error}") from None
            if cause := hidden_module(str(name)):
                raise InputError(f"{key}._target_: {cause}") from None
            if count > 1:
                public = [entry for entry in dir(found) if not entry.startswith("_")]
                raise unknown(f"{key}._target_", part, public, module.removesuffix(part)) from None
            raise InputError(
                f"{key}._target_: no module '{module}'; put {module}.py in the working folder, "
                "or in or beside the --config-dir folder"
            ) from None
        except SyntaxError as error:
            raise InputError(f"{error.filename}, line {error.lineno}: {error.msg}") from None
        except Exception as error:
            raise InputError(f"{key}._target_: importing {module} failed: {describe(error)}") from error
    if not callable(found):
        raise InputError(f"{key}._target_: {name} is neither a class nor a function")
    return found


def _check_call(target: Any, arguments: list[Any], keywords: dict[str, Any], key: str) -> None:
    if inspect.isabstract(target):
        raise InputError(f"{key}: {target.__name__} lacks {', '.join(sorted(target.__abstractmethods__))}()")
    try:
        signature = inspect.signature(target)
    except (TypeError, ValueError):
        return
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in signature.parameters.values()):
        for name in keywords:
            if name not in signature.parameters:
                raise unknown("setting", name, signature.parameters, f"{key}.")
    try:
        signature.bind(*arguments, **keywords)
    except TypeError as error:
        raise InputError(f"{key}: {error}") from None
