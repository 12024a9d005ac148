"""A case from the `build()` of a user's own Python file."""

import inspect
import os
import types
from pathlib import Path
from typing import Any

from cases import Case, InputError
from cases.model.scripts import Misuse, run_script
from cases.scenario_table import with_scenario_table


def build(path: str | os.PathLike[str] | None = None, scenario_table: Any = None, **arguments: Any) -> Case:
    """Run a Python file in its own folder, and return the Case that it builds.

    Args:
        path: the file, which must define `build()`.
        scenario_table: a file of scenarios, in place of the distributions of the inputs that it names. If
            that function has an argument of this name, it gets it instead.
        **arguments: passed to that function; on the command line, `+case.NAME=VALUE`.
    """
    if not isinstance(path, str | os.PathLike) or not str(path):
        raise InputError(f"case.path must name a Python file that defines build(), not {path!r}")
    file = Path(os.path.abspath(os.path.expanduser(path)))
    table = {} if scenario_table is None else {"scenario_table": scenario_table}

    def call(module: types.ModuleType) -> Case:
        function = getattr(module, "build", None)
        if table and callable(function) and "scenario_table" in inspect.signature(function).parameters:
            arguments["scenario_table"] = table.pop("scenario_table")
        return _call_build(module, file, arguments)

    case = run_script(file, call)
    return with_scenario_table(case, table.get("scenario_table"))


def _call_build(module: types.ModuleType, file: Path, arguments: dict[str, Any]) -> Case:
    function = getattr(module, "build", None)
    if not callable(function):
        raise Misuse(f"{file}: it defines no function build(); add one that returns a cases.Case")
    source = getattr(inspect.unwrap(function), "__code__", None)
    place = f"{source.co_filename}, line {source.co_firstlineno}" if source else file
    try:
        inspect.signature(function).bind(**arguments)
    except TypeError as error:
        raise Misuse(
            f"{place}: build{inspect.signature(function)}: {error}; give arguments as +case.NAME=VALUE"
        ) from None
    case = function(**arguments)
    if not isinstance(case, Case):
        raise Misuse(
            f"{place}: build() returned {'nothing' if case is None else type(case).__name__}; "
            "it must return cases.Case(model, first_stage, uncertain)"
        )
    return case
