"""A distribution from a table of scenarios."""

import inspect
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cases.model import checks
from cases.model.arrays import Floats
from cases.model.distributions import PROBABILITY_TOLERANCE, Discrete
from cases.model.errors import InputError, unknown
from cases.tables.arrangements import LAYOUTS, PROBABILITY, Arrangement, Place, Places, find_name
from cases.tables.cells import key
from cases.tables.numeric import read_numeric_table

# These are probabilities if they sum to 1. Otherwise a p is an input, and a weight may be one.
LIKELY = re.compile(r"p|pr|pi|π|ps|w|\w*(prob|chance|weight)\w*")
WEIGHT = re.compile(r"weight(ing)?s?|gewicht|counts?|freq(uency)?")
FORMATTED = re.compile(
    r"(?P<minus>[-(]?)[€£$]?\s?(?P<number>[-+]?[\d.,'’ ]+?)\s?(?P<unit>[%€£$]?)(?P<end>[-)]?)"
)
LARGEST = 1e300
MOST_ROUNDING = 0.02  # of the probabilities' sum: three times 0.33 is rounded, and three times 0.3 is wrong


def read_scenarios(
    path: str | os.PathLike[str],
    *,
    columns: str | Sequence[str] | None = None,
    probability: str | bool | None = None,
    scenario: str | None = None,
    index: str | Sequence[str] | None = None,
    layout: str | None = None,
    sheet: str | None = None,
    header: bool | None = None,
) -> Discrete:
    """The distribution in a table of scenarios, labelled with its inputs' names.

    The other arguments are needed only where the table's own names do not settle how it is read.

    Args:
        path: a CSV, Excel, OpenDocument or Parquet file.
        columns: the inputs to take, in this order; all by default.
        probability: the name of the scenarios' probabilities or weights, which are then scaled to sum to 1;
            False if they are equally likely.
        scenario: the column that names the scenarios.
        index: the columns that say which input a row is about, in a long or transposed table.
        layout: "wide" has a row for each scenario, "transposed" a column for each, and "long" several rows.
        sheet: which of a workbook's sheets to read.
        header: whether a first row of numbers holds the names.
    """
    if not isinstance(path, str | os.PathLike) or not str(path):
        raise InputError(f"read_scenarios: path must name a file, not {path!r}")
    if layout is not None:
        checks.choice("layout", layout, LAYOUTS)
    if probability is True:
        raise InputError("probability must name a column, or be False")
    table = read_numeric_table(Path(os.path.expanduser(path)), sheet, header)
    numbers = [*_names(columns), *_names(probability or None)]
    places = Arrangement(table, scenario, _names(index), numbers).places(layout)
    weights = _take_probabilities(table.source, places, probability, _names(columns))
    chosen = [find_name(table.source, "columns", name, places) for name in _names(columns)] or list(places)
    if not chosen or not places[chosen[0]]:
        raise InputError(f"{table.source}: it has no column of values")
    import pandas as pd

    values = np.array([[_number(place) for place in places[name]] for name in chosen])
    return Discrete(pd.DataFrame(values.T, columns=chosen), weights)


def read_scenario_table(setting: Any) -> tuple[str, Discrete]:
    """The path and the table that a config names: by its path, or by the arguments of `read_scenarios`."""
    arguments = {"path": None, **setting} if isinstance(setting, Mapping) else {"path": setting}
    known = inspect.signature(read_scenarios).parameters
    for name in arguments.keys() - known.keys():
        raise unknown("setting", str(name), known, "case.scenario_table.")
    return str(arguments["path"]), read_scenarios(**arguments)


def _names(given: str | Sequence[str] | None) -> list[str]:
    return [] if given is None else [str(given)] if np.ndim(given) == 0 else [str(name) for name in given]


def _number(place: Place, low: float = -LARGEST) -> float:
    try:
        return place.column.number(place.row, low, LARGEST)
    except InputError:
        if (value := _formatted(place, low)) is None:
            raise
        return value


def _formatted(place: Place, low: float) -> float | None:
    """A number as a spreadsheet shows it: 95 %, €3, (3) or 3- for a negative, TRUE, or a probability 1/3."""
    column, row = place
    spelt = column.text(row)
    if spelt.lower() in ("true", "false"):
        return float(spelt.lower() == "true")
    if low == 0 and (match := re.fullmatch(r"(\d+)/([1-9]\d*)", spelt)):
        return int(match[1]) / int(match[2])
    match = FORMATTED.fullmatch(spelt)
    if not match or (marks := match["minus"] + match["end"]) not in ("", "-", "()"):
        return None
    bare = row._replace(cells=[*row.cells[: column.index], "-" * bool(marks) + match["number"]])
    return column.number(bare, low, LARGEST) / (100 if match["unit"] == "%" else 1)


def _take_probabilities(
    source: str, places: Places, given: str | bool | None, inputs: list[str]
) -> Floats | None:
    """Removes them from `places`."""
    if given is False:
        return None
    if given is not None:
        name = find_name(source, "probability", str(given), places)
        weights = np.array([_number(place, low=0) for place in places.pop(name)])
        if not weights.any():
            raise InputError(f"{source}: all of '{name}' are 0")
        return weights / weights.sum()
    free = [name for name in places if key(name) not in map(key, inputs)]
    named = [name for name in free if PROBABILITY.fullmatch(key(name))]
    named = named or [name for name in free if WEIGHT.fullmatch(key(name))]
    named = named or [name for name in free if LIKELY.fullmatch(key(name)) and _is_whole(_all(places[name]))]
    if len(named) > 1:
        raise InputError(
            f"{source}: both '{named[0]}' and '{named[1]}' may be probabilities; give probability="
        )
    if not named:
        return None
    weights = np.array([_number(place, low=0) for place in places.pop(named[0])])
    is_clear = PROBABILITY.fullmatch(key(named[0]))
    if not (_is_whole(weights) or (is_clear and _is_whole(weights / 100))):
        raise InputError(
            f"{source}: the values of '{named[0]}' sum to {weights.sum():g}, not 1. Correct them, or give "
            f"probability='{named[0]}' to scale them, or probability=False if they are an input"
        )
    return weights / weights.sum()


def _all(places: list[Place]) -> Floats:
    return np.array([_number(place) for place in places])


def _is_whole(shares: Floats) -> bool:
    """Whether they sum to 1, but for the rounding that their digits show."""
    digits = next((d for d in range(12) if np.allclose(shares, shares.round(d), rtol=0, atol=1e-14)), 12)
    leeway = np.clip(len(shares) * 10.0**-digits / 2, PROBABILITY_TOLERANCE, MOST_ROUNDING)
    return bool(shares.min() >= 0 and abs(shares.sum() - 1) <= leeway)
