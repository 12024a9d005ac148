"""A model written for mpi-sppy, run as it is."""

import importlib.util
import os
import re
import types
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from cases import Case, InputError
from cases.model import checks, limits
from cases.model.scripts import Misuse, run_script
from cases.mpisppy.arguments import Arguments
from cases.mpisppy.scenarios import Scenarios
from cases.mpisppy.serial import require_extra, serial_mpisppy

__all__ = ["build"]

# Of scenarios' names in mpi-sppy's and PySP's examples.
USUAL_PREFIXES = ("Scenario", "Scen", "scen", "scenario")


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
        scenarios: how many there are; needed unless `names`, the branching factors or the module tell.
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
        return _Reading(_file(str(path)), scenarios, names, arguments, settings).case()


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


class _Reading:
    """The reading of one module. Where nothing names its scenarios, the usual names are tried in turn."""

    def __init__(
        self,
        file: Path,
        count: int | None,
        names: Sequence[str] | None,
        kwargs: dict[str, Any],
        options: dict[str, Any],
    ) -> None:
        self.file, self.count, self.names, self.kwargs, self.options = file, count, names, kwargs, options
        self._may_be_misnamed = self._has_built_one = False

    def case(self) -> Case:
        faults = []
        for prefix in USUAL_PREFIXES:
            self._has_built_one, errors = False, []
            for start in (1, 0):
                try:
                    # Run afresh, so that a failed attempt leaves no trace in the module's random numbers.
                    return run_script(self.file, partial(self._read, prefix, start))
                except InputError as error:
                    if not self._may_be_misnamed:
                        raise
                    errors.append((self._has_built_one, error))
            faults += errors
            if self._has_built_one:
                break
        # The attempt that first got past its first scenario had the likeliest names.
        raise max(faults, key=lambda fault: fault[0])[1]

    def _read(self, prefix: str, start: int, module: types.ModuleType) -> Case:
        file, self._may_be_misnamed = self.file, False
        if not callable(getattr(module, "scenario_creator", None)):
            raise Misuse(f"{file}: it defines no function scenario_creator(), as an mpi-sppy model must")
        arguments = Arguments(module, file, self.kwargs, self.options)
        names, count = self.names, arguments.count(len(self.names) if self.names else self.count)
        is_guessed = names is None and not hasattr(module, "scenario_names_creator")
        if is_guessed:
            if (count := count or arguments.own_count()) is None:
                raise Misuse(f"{file}: give the number of its scenarios as case.scenarios=N")
            names = [f"{prefix}{number}" for number in range(start, start + count)]
            arguments.notes.append(
                f"{file.name} has no scenario_names_creator(), so its scenarios are taken to be {names[0]} "
                f"to {names[-1]}; case.names lists others."
            )
        names = list(map(str, names or arguments.names(count)))
        kwargs = arguments.for_creator(names)

        scenarios = Scenarios(len(names))
        for name in names:
            self._may_be_misnamed = is_guessed
            model = module.scenario_creator(name, **kwargs)
            self._may_be_misnamed, self._has_built_one = False, True
            try:
                scenarios.add(name, model)
            except InputError as error:
                raise Misuse(f"{file}, scenario '{name}': {error}") from None
        arguments.require_options_read()
        self._may_be_misnamed = is_guessed
        # In a model that counts from 1, the number 0 finds the last of a list.
        if is_guessed and start == 0 and scenarios.ends_as_it_began:
            raise Misuse(f"{file}: {names[0]} only repeats {names[-1]}; list the scenarios in case.names")
        case = scenarios.case()
        case.notes = [*arguments.notes, *case.notes]
        case.inputs = {"module": file.name, "scenarios": len(names)}
        return case
