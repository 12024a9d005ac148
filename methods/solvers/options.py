"""A user's options for a solver, and which of them hold for a program. None may weaken a proof."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cases import InputError
from cases.model import checks
from methods.interface.program import Program

KEY = "solver.options"
# Why an option is refused.
CHANGES_PROGRAM = "it would change the program, or what optimal means"
IS_SCALED = "the solver is given scaled and reduced programs, for which it has no meaning"
USE_THREADS = "give solver.threads=N, which counts them as cores"


@dataclass(frozen=True)
class Options:
    """What a library is told, beyond our own settings."""

    values: Mapping[str, Any] = field(default_factory=dict)
    threads: int = 1

    def no_looser(self, tolerances: str, usual: Callable[[str], float]) -> dict[str, Any]:
        """The options, with those that match the pattern `tolerances` at most at their `usual` value."""
        return {
            name: min(value, usual(name)) if re.fullmatch(tolerances, name) else value
            for name, value in self.values.items()
        }


NO_OPTIONS = Options()


def is_linear(program: Program) -> bool:
    """Only such a program's optimum is proven whatever the solver's tolerances were."""
    return not program.integers.any() and program.hessian is None and program.row_products is None


def plain_values(options: Any) -> dict[str, Any]:
    """The options by name, each a number, a flag or a text."""
    values = {}
    for name, given in checks.mapping(KEY, options).items():
        value = given.item() if isinstance(given, np.generic) else given
        if not isinstance(value, int | float | str) or (isinstance(value, float) and math.isnan(value)):
            raise InputError(f"{KEY}.{name} must be a number, a text, true or false, not {value!r}")
        values[str(name)] = value
    return values


def of_type(name: str, value: Any, kind: type) -> Any:
    """`value` as the library's type for that option. YAML reads on and off as flags, and 1e6 as a float."""
    key, is_flag = f"{KEY}.{name}", isinstance(value, bool)
    if kind is bool:
        return checks.flag(key, {"on": True, "off": False}.get(value, value))
    if kind is str:
        return ("on" if value else "off") if is_flag else str(value)
    if is_flag or isinstance(value, str) or (kind is int and value % 1 != 0):
        raise InputError(f"{key} must be a {'whole ' * (kind is int)}number, not {value!r}")
    return kind(value)


def refusal(name: str, reason: str) -> InputError:
    return InputError(f"{KEY}.{name} cannot be set: {reason}")
