"""Checks on config values, with messages that name the key."""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any, TypeVar

from cases.model.errors import InputError, unknown

T = TypeVar("T")


def count(key: str, value: Any, least: int = 1, most: int = 2**63 - 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{key} must be a whole number of {least} or more, not {value!r}")
    if int(value) > most:
        raise InputError(f"{key} must be at most {most:,}, not {value:,}")
    return int(value)


def scenarios(name: str, value: Any) -> int | str:
    """A count, or "all"."""
    try:
        return value if value == "all" else count(name, value)
    except InputError:
        raise InputError(f"{name} must be a whole number of 1 or more, or 'all', not {value!r}") from None


def number(key: str, value: Any, low: float, high: float = math.inf, *, ends: str = "[)") -> float:
    """`ends` says, as in interval notation, whether `low` and `high` themselves are allowed."""
    is_number = isinstance(value, int | float | numbers.Real) and not isinstance(value, bool)
    if not (
        is_number
        and (low <= value if ends[0] == "[" else low < value)
        and (value <= high if ends[1] == "]" else value < high)
    ):
        raise InputError(f"{key} must be a number in {ends[0]}{low:g}, {high:g}{ends[1]}, not {value!r}")
    return value


def flag(key: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{key} must be true or false, not {value!r}")
    return value


def choice(key: str, value: Any, choices: Sequence[Any]) -> Any:
    if value not in choices:
        raise InputError(f"{key} must be {' or '.join(map(str, choices))}, not {value!r}")
    return value


def optional_limit(key: str, value: Any) -> float | None:
    is_number = isinstance(value, int | float | numbers.Real) and not isinstance(value, bool)
    if value is not None and not (is_number and value > 0):
        raise InputError(f"{key} must be a number above 0, or null, not {value!r}")
    return value


def optional_line(key: str, value: Any) -> str | None:
    if value is None or value == "":
        return None
    if isinstance(value, bool | list | dict) or not str(value).isprintable():
        raise InputError(f"{key} must be one line of text, not {value!r}")
    return str(value)


def mapping(key: str, value: Any) -> dict[str, Any]:
    if value is not None and not isinstance(value, Mapping):
        raise InputError(f"{key} must hold names with values, not {value!r}")
    return dict(value or {})


def as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [] if value is None else [value]


def section(kind: type[T], key: str, value: Any) -> T:
    """Dataclass `kind` from a config section, in which every key may be left out."""
    entries = mapping(key, value)
    names = [field.name for field in fields(kind)]  # type: ignore[arg-type]
    for name in entries:
        if name not in names:
            raise unknown("setting", str(name), names, f"{key}.")
    return kind(**entries)
