"""When the random numbers of a multistage problem become known, and the nodes of its scenario tree."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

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


def node_labels(
    outcomes: Sequence[Outcome], values: Floats, periods: Indices, last: int
) -> dict[int, Floats]:
    """For each period in which scenarios part although their data so far are equal, what tells them apart.

    A scenario that states no period parts from the others only where its data do.
    """
    labels = {}
    nodes = [0] * len(outcomes)
    for period in range(1, last):
        known = values[:, periods == period] + 0.0
        siblings: Counter[tuple[int, bytes]] = Counter()
        ranks: dict[tuple[int, bytes, int | None], int] = {}
        founders: list[int | None] = []  # the scenario that began each one's node; None for the core
        keys = []
        for own, outcome in enumerate(outcomes):
            if outcome.period is None or outcome.period > period:
                shares = outcome.parent is not None and (known[own] == known[outcome.parent]).all()
                founders.append(founders[outcome.parent or 0] if shares else None)
            else:
                founders.append(own)
            data = nodes[own], known[own].tobytes()
            if outcome.probability and (*data, founders[own]) not in ranks:
                ranks[*data, founders[own]] = siblings[data]
                siblings[data] += 1
            keys.append((*data, founders[own]))
        if max(siblings.values()) > 1:
            labels[period] = np.array([ranks.get(key, 0) for key in keys], dtype=float)
        numbers: dict[object, int] = {}
        nodes = [numbers.setdefault(key, len(numbers)) for key in keys]
    return labels
