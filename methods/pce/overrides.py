"""Settings that are given by Pyomo name, such as a constraint's own safety factor."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from cases import InputError
from cases.model.errors import suggestion


def flattened(key: str, given: Any, require: Callable[[str, Any], object]) -> dict[str, Any]:
    """A checked copy of a setting. The command line turns `a.b=1` into nested dicts; they join up again."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise InputError(f"method.{key} must map names to numbers, as in +method.{key}.NAME=2, not {given!r}")
    flat: dict[str, Any] = {}
    for name, value in given.items():
        if isinstance(value, Mapping):
            inner = flattened(f"{key}.{name}", value, require)
            flat |= {f"{name}.{rest}": number for rest, number in inner.items()}
        else:
            require(f"{key}.{name}", value)
            flat[str(name)] = value
    return flat


def by_name(given: Mapping[str, float], names: Sequence[str], key: str, kind: str) -> dict[int, float]:
    """The value for each position among `names` that a given name covers.

    `limit` covers `limit[3,a]`, and so do `limit[3]` and `limit.3.a`. The longest name wins.
    """
    if not given:
        return {}
    wanted: dict[tuple[str, ...], str] = {}
    for name in given:
        if wanted.setdefault(_path(name), name) != name:
            raise InputError(f"method.{key}: '{name}' is given twice, also as '{wanted[_path(name)]}'")
    spelt = list(names)
    # A member's full name covers that member alone: x[1] is not the start of x[1.5].
    members = set(given).intersection(spelt)
    values, found = {}, set()
    for position, name in enumerate(spelt):
        path = _path(name)
        for length in range(1, len(path) + 1):
            match = wanted.get(path[:length])
            if match is not None and (match not in members or name.startswith(match)):
                values[position] = given[match]
                found.add(match)
    for name in given:
        if name not in found:
            known = spelt if "[" in name else {member.partition("[")[0] for member in spelt}
            raise InputError(f"method.{key}: the model has no {kind} named '{name}'{suggestion(name, known)}")
    return values


def _path(name: str) -> tuple[str, ...]:
    return tuple(part.strip(" '\"") for part in re.findall(r"[^.,\[\]]+", name))
