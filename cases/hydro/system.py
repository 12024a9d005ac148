"""A hydrothermal system's CSV files, in the layout of msppy's Brazilian example."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cases.model.arrays import Floats
from cases.model.errors import InputError
from cases.tables import Cell, Column, Row, Table, having, key, read_table
from cases.tables.cells import text
from cases.tables.files import Layout, Unsplittable
from cases.tables.table import HEADER_ROWS, Header, find_table

MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
REGION_ROWS = ("StoredEnergy", "inflow", "hydro")


class Region(NamedTuple):
    most_stored: float
    first_stored: float
    first_inflow: float
    most_generated: float


class Supply(NamedTuple):
    """A thermal unit, a link, or a tier of deficit, whose `most` is a share of the demand."""

    cost: float
    most: float
    least: float = 0.0


@dataclass(frozen=True)
class System:
    """The regions are the first nodes. Any further nodes only pass energy on."""

    regions: list[Region]
    demand: list[list[float]]  # by month and region
    thermal: list[list[Supply]]  # by region
    deficit: list[Supply]
    node_count: int
    links: dict[tuple[int, int], Supply]  # from the first node to the second
    years: list[int]
    inflows: Floats  # months × years × regions
    notes: list[str]


def read_system(folder: Path) -> System:
    if not folder.is_dir():
        raise InputError(f"case.path: {folder} is not a folder; name the one that holds hydro.csv")
    regions = _regions(folder / "hydro.csv")
    count = len(regions)
    capacity = _matrix(folder / "exchange.csv")
    if len(capacity) < count:
        raise InputError(f"{folder / 'exchange.csv'}: it has {len(capacity)} nodes, for {count} regions")
    costs = _matrix(folder / "exchange_cost.csv", len(capacity), len(capacity))
    tiers = _named(folder / "deficit.csv", "OBJ", "DEPTH")
    histories = [_history(folder / f"hist_{r}.csv") for r in range(count)]
    listed = sorted({year for history in histories for year in history})
    years = [year for year in listed if all(history.get(year) for history in histories)]
    if not years:
        raise InputError(f"{folder}: no year has all twelve months in each of the {count} hist_….csv files")
    left_out = ", ".join(str(year) for year in listed if year not in years)
    return System(
        regions,
        _matrix(folder / "demand.csv", len(MONTHS), count),
        [_thermal(folder / f"thermal_{r}.csv") for r in range(count)],
        [
            Supply(tiers.column("OBJ").number(row), tiers.column("DEPTH").number(row, 0, 1))
            for row in _units(tiers)
        ],
        len(capacity),
        {
            (i, j): Supply(costs[i][j], most)
            for i, row in enumerate(capacity)
            for j, most in enumerate(row)
            if most and i != j
        },
        years,
        np.array([[history[year] for history in histories] for year in years]).transpose(2, 0, 1),
        [f"Years of inflow that are incomplete in some region are left out: {left_out}."] * bool(left_out),
    )


def _named(path: Path, *names: str) -> Table:
    return read_table(path, having(*names), f"the columns {', '.join(names)}")


def _labels(table: Table) -> Column | None:
    """The column that names the rows: the first that holds anything, apart from those with known names."""
    others = (k for k, name in enumerate(table.keys) if name not in ("lb", "ub", "obj", "depth", "initial"))
    return next((Column(table, k) for k in others if any(row.cells[k] != "" for row in table.rows)), None)


def _rows_by_label(table: Table, wanted: Sequence[int | str]) -> list[Row]:
    labels, known = _labels(table), {key(label): label for label in wanted}
    if labels is None:
        raise InputError(f"{table.source}: no column names the rows {wanted[0]}, {wanted[-1]} and so on")
    found: dict[str, Row] = {}
    for row in table.rows:
        if (label := key(labels.label(row))) not in known:
            raise labels.error(
                row, f"{labels.text(row)[:40]!r} is none of the rows {wanted[0]} to {wanted[-1]}"
            )
        if found.setdefault(label, row) is not row:
            raise labels.error(row, f"the row {known[label]} is listed twice")
    if missing := [label for name, label in known.items() if name not in found]:
        raise InputError(f"{table.source}: the row {missing[0]} is missing")
    return [found[label] for label in known]


def _units(table: Table) -> list[Row]:
    """Rows that need no labels. Where they have numbers, one without, such as a total, is a mistake."""
    labels = _labels(table)
    if labels and any(labels.text(row) == "0" for row in table.rows):
        seen = set()
        for row in table.rows:
            if (number := labels.number(row)) in seen:
                raise labels.error(row, f"the row {number:g} is listed twice")
            seen.add(number)
    return table.rows


def _regions(path: Path) -> list[Region]:
    table = _named(path, "UB", "INITIAL")
    upper, initial = table.column("UB"), table.column("INITIAL")
    count = sum(key(cell).startswith("storedenergy") for row in table.rows for cell in row.cells)
    rows = _rows_by_label(table, [f"{name}_{r}" for name in REGION_ROWS for r in range(max(count, 1))])
    return [
        Region(
            upper.number(stored, 0),
            initial.number(stored, 0, upper.number(stored, 0)),
            initial.number(inflow, 0),
            upper.number(hydro, 0),
        )
        for stored, inflow, hydro in (rows[r::count] for r in range(count))
    ]


def _thermal(path: Path) -> list[Supply]:
    table = _named(path, "LB", "UB", "OBJ")
    lower, upper, cost = map(table.column, ("LB", "UB", "OBJ"))
    return [
        Supply(cost.number(row), upper.number(row, lower.number(row, 0)), lower.number(row, 0))
        for row in _units(table)
    ]


def _history(path: Path) -> dict[int, list[float]]:
    """Each year's inflows by month; none for a year that has a gap."""
    table = _named(path, "YEAR", *MONTHS)
    years, months = table.column("YEAR"), [table.column(month) for month in MONTHS]
    history: dict[int, list[float]] = {}
    for row in table.rows:
        if not isinstance(year := years.label(row), int):
            raise years.error(row, f"{year[:40]!r} is not a year")
        if year in history:
            raise years.error(row, f"{year} is listed twice")
        inflows = [month.number(row, 0) for month in months if not month.is_blank(row)]
        history[year] = inflows if len(inflows) == len(MONTHS) else []
    return history


def _matrix(path: Path, height: int | None = None, width: int | None = None) -> list[list[float]]:
    """A table whose rows and columns are numbered from 0; a square one if its size is not given."""
    table = find_table(path, _numbered_header, "header that numbers the columns 0, 1, …")
    numbered = dict(_numbered(table.header))
    if width is not None and len(numbered) != width:
        raise InputError(f"{table.source}: it has {len(numbered)} numbered columns, and needs {width}")
    return [
        [Column(table, numbered[j]).number(row, 0) for j in range(len(numbered))]
        for row in _rows_by_label(table, range(height or len(numbered)))
    ]


def _numbered_header(layout: Layout) -> Header:
    with suppress(Unsplittable):
        for position, (_, cells) in enumerate(islice(layout.records(), HEADER_ROWS)):
            numbers = sorted(number for number, _ in _numbered(cells))
            if len(cells) > 1 and numbers and numbers == list(range(len(numbers))):
                return Header(1, position)
    return Header()


def _numbered(cells: Sequence[Cell]) -> list[tuple[int, int]]:
    """Each whole number, with its position."""
    matches = (re.fullmatch(r"(\d{1,9})([.,]0+)?", text(cell)) for cell in cells)
    return [(int(match[1]), position) for position, match in enumerate(matches) if match]
