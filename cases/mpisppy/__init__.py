"""A two-stage model written for mpi-sppy, run as it is."""

import importlib.util
import inspect
import os
import re
import types
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from cases import Case, InputError
from cases.model import checks, limits
from cases.model.errors import suggestion
from cases.model.scripts import Misuse, run_script
from cases.mpisppy.scenarios import Scenarios
from cases.mpisppy.serial import require_extra, serial_mpisppy

__all__ = ["build"]


def build(
    path: str | os.PathLike[str] | None = None,
    scenarios: int | None = None,
    kwargs: Mapping[str, Any] | None = None,
    options: Mapping[str, Any] | None = None,
    names: Sequence[str] | None = None,
) -> Case:
    """The case whose outcomes are the scenarios of an mpi-sppy module.

    Args:
        path: the file, or an installed module's dotted name, that defines `scenario_creator`.
        scenarios: how many there are; needed unless `names` or the module's `scenario_names_creator` tells.
        kwargs: passed to `scenario_creator`.
        options: what mpi-sppy's command line would hand to the module's `kw_creator`.
        names: the scenarios' names, in place of those of `scenario_names_creator`.
    """
    if not isinstance(path, str | os.PathLike) or not str(path):
        raise InputError(f"case.path must name a Python file that defines scenario_creator(), not {path!r}")
    if scenarios is not None:
        checks.count("case.scenarios", scenarios, most=limits.SCENARIOS)
    if names is not None:
        if isinstance(names, str) or not isinstance(names, Sequence) or not names:
            raise InputError(f"case.names must list the scenarios' names, not {names!r}")
        if scenarios not in (None, len(names)):
            raise InputError(f"case.names lists {len(names)} scenarios, but case.scenarios is {scenarios}")
    arguments, settings = checks.mapping("case.kwargs", kwargs), checks.mapping("case.options", options)
    require_extra("mpisppy", "case=mpisppy")
    with serial_mpisppy():
        file = _file(str(path))
        return run_script(file, lambda module: _read(module, file, scenarios, names, arguments, settings))


def _file(path: str) -> Path:
    """A file's path, or an installed module's dotted name."""
    file = Path(os.path.abspath(os.path.expanduser(path)))
    if not file.exists() and not path.endswith(".py") and re.fullmatch(r"\w+(\.\w+)+", path):
        try:
            origin = getattr(importlib.util.find_spec(path), "origin", None)
        except ImportError:
            origin = None
        return Path(origin) if origin else file
    return file


def _read(
    module: types.ModuleType,
    file: Path,
    count: int | None,
    names: Sequence[str] | None,
    kwargs: dict[str, Any],
    options: dict[str, Any],
) -> Case:
    create = getattr(module, "scenario_creator", None)
    if not callable(create):
        raise Misuse(f"{file}: it defines no function scenario_creator(), as an mpi-sppy model must")
    notes = []
    if names is None and hasattr(module, "scenario_names_creator"):
        names = _names(module, file, count)
    elif names is None:
        if count is None:
            raise Misuse(f"{file}: give the number of its scenarios as case.scenarios=N")
        names = [f"Scenario{number}" for number in range(1, count + 1)]
        notes.append(
            f"{file.name} has no scenario_names_creator(), so its scenarios are taken to be Scenario1 to "
            f"Scenario{count}; case.names lists others."
        )

    config = _config(module, file, len(names), options)
    signature = inspect.signature(create)
    if config is not None:
        kwargs = {**module.kw_creator(config), **kwargs}
    elif "num_scens" in signature.parameters:
        kwargs = {"num_scens": len(names), **kwargs}
    try:
        signature.bind(names[0], **kwargs)
    except TypeError as error:
        raise Misuse(
            f"{file}: scenario_creator{signature}: {error}; give arguments as +case.kwargs.NAME=VALUE"
        ) from None

    scenarios = Scenarios(len(names))
    for name in map(str, names):
        model = create(name, **kwargs)
        try:
            scenarios.add(name, model)
        except InputError as error:
            raise Misuse(f"{file}, scenario '{name}': {error}") from None
    if config is not None:
        _require_read(config, options, file)
    case = scenarios.case()
    case.notes = [*notes, *case.notes]
    case.inputs = {"module": file.name, "scenarios": len(names)}
    return case


def _names(module: types.ModuleType, file: Path, count: int | None) -> list[str]:
    try:
        names = list(module.scenario_names_creator(count))
    except TypeError:
        if count is not None:
            raise
        names = []
    if not names:
        raise Misuse(f"{file}: scenario_names_creator({count}) gives no names; set case.scenarios=N")
    return names


def _config(module: types.ModuleType, file: Path, count: int, options: dict[str, Any]) -> Any:
    """What mpi-sppy's own driver would hand to `kw_creator`, had the options been on its command line."""
    from mpisppy.utils.config import Config

    if not hasattr(module, "kw_creator"):
        if options:
            raise Misuse(f"{file}: it has no kw_creator() to read case.options; use +case.kwargs.NAME=VALUE")
        return None
    config = Config()
    if hasattr(module, "inparser_adder"):
        module.inparser_adder(config)
    config.popular_args()
    for name, value in {"num_scens": count, **options}.items():
        if name not in config:
            config.add_to_config(name, description=name, domain=None, default=None, argparse=False)
        try:
            config[name] = value
        except ValueError:
            raise Misuse(f"{file}: its option {name} cannot be {value!r}") from None
    return config


def _require_read(config: Any, options: dict[str, Any], file: Path) -> None:
    for name in (value.name() for value in config.unused_user_values()):
        if name in options:
            hint = suggestion(name, set(config) - {name})
            raise Misuse(f"{file}: its kw_creator() never reads case.options.{name}{hint}")
