"""The stage of each variable and input, from a Case's `first_stage` or `stages`."""

from collections.abc import Container, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from cases.compiler.disjunctions import disaggregated
from cases.compiler.finder import Finder, members
from cases.compiler.source import Source
from cases.model.arrays import Indices
from cases.model.errors import InputError
from cases.model.stages import Stage

SHOWN_NAMES = 5


class Staging:
    """Stages as a `Problem` counts them: an empty stage 0 stands before a first Stage that observes.

    Attributes:
        first_stage: the Vars and single members of stage 0, in the order in which they were named.
        inputs: each input's stage.

    Args:
        case: its names are looked up in its model.
        positions: each input's position, by the `id` of its Param.
        names: the inputs' names.
    """

    def __init__(self, case: Source, positions: Mapping[int, int], names: Sequence[str]) -> None:
        variables = Finder(case.model, pyo.Var)
        if case.stages is None:
            given = [case.first_stage] if isinstance(case.first_stage, str) else case.first_stage or ()
            self.first_stage = [part for name in given for part in variables.parts(name, "first_stage")]
            self._decided = {id(var): 0 for part in self.first_stage for var in members(part)}
            self.inputs, self._last = np.ones(len(names), dtype=int), 1
            return

        stages = _checked(case.stages)
        shift = int(bool(_listed(stages, 0, "observes")))
        self._last = len(stages) - 1 + shift
        self.inputs = shift + _observed(stages, Finder(case.model, pyo.Param), positions, names)
        self._decided = {key: shift + k for key, k in _named(stages, "decides", variables).items()}
        first = [] if shift else [*_listed(stages, 0, "decides"), *[case.model] * (self._last == 0)]
        self.first_stage = [part for name in first for part in variables.parts(name, "stages")]
        for copy, original, indicator in disaggregated(case.model) if self._last > 1 else ():
            self._decided.setdefault(id(copy), max(self.of(original), self.of(indicator), 1))

    def of(self, var: Any) -> int:
        return self._decided.get(id(var), self._last)


def _checked(stages: Any) -> Sequence[Stage]:
    if not isinstance(stages, list | tuple) or not stages:
        raise InputError("stages: expected a list with one Stage(decides=[…], observes=[…]) or more")
    for position, stage in enumerate(stages):
        if not isinstance(stage, Stage):
            raise InputError(
                f"stages[{position}]: expected Stage(decides=[…], observes=[…]), not {type(stage).__name__}"
            )
    return stages


def _listed(stages: Sequence[Stage], position: int, field: str) -> list[Any]:
    given = getattr(stages[position], field)
    if isinstance(given, str) or hasattr(given, "ctype"):
        return [given]
    # An iterator would be empty when the case is compiled again, and its variables would move in silence.
    if isinstance(given, Iterator) or not (given is None or hasattr(given, "__iter__")):
        raise InputError(f"stages[{position}].{field}: expected a list of names, not {type(given).__name__}")
    # A key of `uncertain` may be a tuple of names.
    entries = () if given is None else given
    return [name for entry in entries for name in (entry if isinstance(entry, tuple) else [entry])]


def _named(
    stages: Sequence[Stage], field: str, finder: Finder, among: Container[int] | None = None
) -> dict[int, int]:
    """The position of the Stage that names each member in this field, by the member's `id`."""
    named: dict[int, tuple[int, Any]] = {}
    for position in range(len(stages)):
        place = f"stages[{position}].{field}"
        for name in _listed(stages, position, field):
            found = [member for part in finder.parts(name, place) for member in members(part)]
            if among is not None and not (found := [member for member in found if id(member) in among]):
                raise InputError(f"{place}: '{name}' has no distribution in `uncertain`")
            for member in found:
                if (earlier := named.setdefault(id(member), (position, name)))[0] != position:
                    first, second = (
                        f"stages[{k}]" + f" (as part of '{given}')" * (str(given) != member.name)
                        for k, given in (earlier, (position, name))
                    )
                    raise InputError(
                        f"stages: '{member.name}' is in two stages, {first} and {second}; only one "
                        f"{field} it, and later ones can use it"
                    )
    return {key: position for key, (position, _) in named.items()}


def _observed(
    stages: Sequence[Stage], params: Finder, positions: Mapping[int, int], names: Sequence[str]
) -> Indices:
    observed = np.full(len(names), -1)
    for key, position in _named(stages, "observes", params, positions).items():
        observed[positions[key]] = position
    if len(missing := np.flatnonzero(observed < 0)):
        listed = ", ".join(f"'{names[i]}'" for i in missing[:SHOWN_NAMES])
        more = f" and {len(missing) - SHOWN_NAMES:,} more" * (len(missing) > SHOWN_NAMES)
        raise InputError(
            f"stages: {listed}{more} {'are' if len(missing) > 1 else 'is'} uncertain but never observed; "
            "name each input in one Stage's `observes`. What no decision may see goes in a last Stage of "
            "its own"
        )
    return observed
