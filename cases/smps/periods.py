"""The time file: the period of each row and column."""

from bisect import bisect
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from cases.smps.core import Core
from cases.smps.lines import Line, parse

SECTIONS = ("TIME", "NAME", "PERIODS", "ROWS", "COLUMNS")


@dataclass(frozen=True)
class Periods:
    """Periods count from 0, as stages do."""

    names: tuple[str, ...]
    columns: dict[str, int]
    rows: dict[str, int]  # constraints only
    notes: tuple[str, ...] = ()

    @property
    def last(self) -> int:
        return len(self.names) - 1


def read_periods(path: Path, core: Core) -> Periods:
    return parse(path, SECTIONS, lambda lines: _read(lines, core))


def _read(lines: Iterator[Line], core: Core) -> Periods:
    listed: dict[str, list[Line]] = {section: [] for section in ("PERIODS", "ROWS", "COLUMNS")}
    section = ""
    for line in lines:
        if line.is_header:
            section = line.keyword
        elif section in listed:
            listed[section].append(line)
        else:
            raise line.error("expected the section PERIODS")
    periods, is_explicit = listed["PERIODS"], bool(listed["COLUMNS"])
    for period in periods:
        period.expect(*(([1], "a period's name") if is_explicit else ([3], "a column, a row and a period")))
    if len(periods) < 2:
        raise line.error(f"a stochastic problem has two PERIODS or more, but the file lists {len(periods)}")
    names = tuple(period.fields[-1] for period in periods)
    for position, period in enumerate(periods):
        if names.index(names[position]) < position:
            raise period.error(f"two periods are named '{names[position]}'")

    constraints = [name for name, row in core.rows.items() if row.kind != "N"]
    if is_explicit:
        columns = _assigned(listed["COLUMNS"], core.columns, core.columns, names, "column", line)
        rows = _assigned(listed["ROWS"], core.rows, constraints, names, "row", line)
    else:
        columns, rows = _in_order(periods, core)
    rows = {name: rows[name] for name in constraints}
    late = [
        (row, column)
        for row, period in rows.items()
        for column, value in core.rows[row].entries.items()
        if value and columns[column] > period
    ]
    for row, column in late:
        if not rows[row]:
            owner = "the second" if columns[column] == 1 else f"the period {names[columns[column]]}"
            raise periods[1].error(f"the first period's row '{row}' holds {owner}'s column '{column}'")
        rows[row] = max(rows[row], columns[column])
    notes = [
        f"Rows that hold a column of a later period belong to that period: {len(dict(late))}, such as "
        f"'{row}' with '{column}'."
        for row, column in late[:1]
    ]
    return Periods(names, columns, rows, tuple(notes))


def _in_order(periods: list[Line], core: Core) -> tuple[dict[str, int], dict[str, int]]:
    """Each period runs from its own column and row to the next period's."""
    columns, rows = ({name: k for k, name in enumerate(names)} for names in (core.columns, core.rows))
    column_starts = [columns[line.find(line.fields[0], columns, "column")] for line in periods]
    row_starts = [rows[line.find(line.fields[1], rows, "row")] for line in periods]
    row_starts[0] = 0
    for k, (before, period) in enumerate(pairwise(periods), start=1):
        # The objective stands for a period before which there is no row.
        row_starts[k] *= period.fields[1] != core.objective
        for what, field, is_ordered in [
            ("column", 0, column_starts[k] > column_starts[k - 1]),
            ("row", 1, row_starts[k] >= row_starts[k - 1]),
        ]:
            if not is_ordered:
                raise period.error(
                    f"the {what} '{period.fields[field]}' must come after '{before.fields[field]}' in the "
                    "core file"
                )
    return (
        {name: bisect(column_starts, k, lo=1) - 1 for name, k in columns.items()},
        {name: bisect(row_starts, k) - 1 for name, k in rows.items()},
    )


def _assigned(
    lines: list[Line],
    known: Collection[str],
    needed: Collection[str],
    periods: tuple[str, ...],
    what: str,
    last: Line,
) -> dict[str, int]:
    period_of: dict[str, int] = {}
    for line in lines:
        line.expect([2], f"a {what} and its period")
        name = line.find(line.fields[0], known, what)
        period = periods.index(line.find(line.fields[1], periods, "period"))
        if period_of.setdefault(name, period) != period:
            raise line.error(f"the {what} '{name}' is put in two periods")
    for name in needed:
        if name not in period_of:
            raise last.error(f"the {what} '{name}' is put in no period")
    return period_of
