"""When the random numbers of a multistage problem become known, and the nodes of its scenario tree."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cases.model.arrays import Floats, Indices
from cases.smps.lines import Line
from cases.smps.places import Place, Places


@dataclass
class Outcome:
    line: Line
    probability: float
    parent: int | None  # the earlier outcome whose values it keeps where it lists none
    period: int | None  # in which it is realised, or leaves its parent; None where the file does not say
    values: dict[Place, float] = field(default_factory=dict)


def realised(places: Places, random: Sequence[Place], line: Line, stated: int | None) -> int:
    """The period of an INDEP entry or a block: the stated one, or else the first that needs it."""
    if not stated:
        return max(1, min(map(places.period, random)))
    for place in random:
        _require_in_time(places, place, line, stated)
    return stated


def _require_in_time(places: Places, place: Place, line: Line, period: int) -> None:
    """A cost may become known after its column is decided. A row or bound may not, as it must hold then."""
    names, own = places.periods.names, places.period(place)
    if own < period and place.kind != "cost" and place.row != places.core.objective:
        raise line.error(
            f"{place} becomes known in {names[period]}, but the time file puts it in {names[own]}; "
            "correct one of the two periods"
        )


def revealed(
    places: Places, random: Sequence[Place], outcomes: Sequence[Outcome], values: Floats, core: Floats
) -> Indices:
    """The period of each random number of the scenarios, whose `values` have a row for each."""
    periods = np.array([max(1, places.period(place)) for place in random], dtype=int)
    for outcome, own in zip(outcomes, values, strict=True):
        if outcome.period:
            differs = own != (core if outcome.parent is None else values[outcome.parent])
            for early in np.flatnonzero(differs & (periods < outcome.period)).tolist():
                _require_in_time(places, random[early], outcome.line, outcome.period)
                periods[early] = outcome.period
    return periods


def paths(outcomes: Sequence[Outcome], values: Floats, periods: Indices, last: int) -> list[list[Hashable]]:
    """Each scenario's node in every period between the first and the last.

    A node is the scenario that began it, and its data. A scenario that states no period begins none, and so
    parts from the others only where its data do.
    """
    found: list[list[Any]] = [[] for _ in outcomes]
    for period in range(1, last):
        for own, (outcome, known) in enumerate(
            zip(outcomes, values[:, periods == period] + 0.0, strict=True)
        ):
            node: tuple[int | None, bytes] = None, known.tobytes()
            if outcome.period is not None and outcome.period <= period:
                node = own, node[1]
            elif outcome.parent is not None and found[outcome.parent][-1][1] == node[1]:
                node = found[outcome.parent][-1]
            found[own].append(node)
    return found
