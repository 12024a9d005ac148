"""A table of dates and numbers, found by its content: its header may say anything, or be absent."""

import re
from contextlib import suppress
from functools import partial
from itertools import islice
from pathlib import Path

from cases.tables.cells import Cell, key, text
from cases.tables.files import Layout, Unsplittable
from cases.tables.stamps import is_stamp
from cases.tables.table import HEADER_ROWS, Header, Row, Table, are_units, find_table

TIME_NAME = re.compile(r"time|dat[eau]|mtu|zeit|fecha|start|begin|hour|period|day$|tag$|utc|unix|epoch")
# A number, and the unit that may stand on either side of it.
AMOUNT = re.compile(
    r"([€£$]|[A-Z]{3} )?\s*([-+−]?[.,]?\d(?:[\d.,'’ ]*\d)?(?:[eE][-+]?\d+)?)\.?\s*([^\d:-]{0,14})"
)
HOUR_NAME = re.compile(r"(?:hour|stunde|he?)? ?(\d\d?(?::\d\d)?)(?::00)?[ab]?(?: ?- ?[\d:]+)?", re.IGNORECASE)


def read_dated_table(path: Path, wanted: list[str]) -> Table:
    """Of a workbook's sheets, the one whose header fits most of the `wanted` patterns is taken."""
    expected = "rows with a date and a number"
    return _by_hour(find_table(path, partial(_header, wanted=wanted), expected, lenient=True))


def is_amount(cell: Cell) -> bool:
    return AMOUNT.fullmatch(text(cell)) is not None


def _header(layout: Layout, wanted: list[str]) -> Header:
    rows: list[list[Cell]] = []
    with suppress(Unsplittable):
        rows.extend(cells for _, cells in islice(layout.records(), 20 * HEADER_ROWS))
    for first, cells in enumerate(rows):
        when = next((index for index, cell in enumerate(cells) if is_stamp(cell)), None)
        values = [index for index, cell in enumerate(cells) if is_amount(cell) and index != when]
        if when is not None and values and _goes_on(rows[first + 1 : first + 6], when):
            break
    else:
        return Header()

    def at(position: int, index: int) -> str:
        return text(rows[position][index]) if index < len(rows[position]) else ""

    def is_name(cell: str) -> bool:
        return bool(cell) and not re.fullmatch(r"-?\d+[.,]\d+", cell)

    named = [p for p in range(first) if any(is_name(at(p, i)) for i in values) and not is_stamp(at(p, when))]
    named = [p for p in named if not at(p, 0).startswith("# ")] or named
    # A row whose date is mistyped is no header.
    named = [p for p in named if not re.match(r"\d+\W\d+\W\d", at(p, when))]
    if not named:
        return Header(1, first, absent=True)
    position, above = named[-1], named[-2:][0]
    # A second row of the header gives units. Then the row above it is the one that names the times.
    lower, upper = (TIME_NAME.search(key(at(p, when))) for p in (position, above))
    has_units = above < position and (
        (are_units(rows[position]) and not (lower and at(above, when)))
        or bool(upper and not at(position, when))
    )
    names = [key(cell) for cell in rows[above if has_units else position]]
    score = 1 + sum(any(re.search(pattern, name) for name in names) for pattern in wanted)
    return Header(score, above if has_units else position, has_units=has_units)


def _goes_on(below: list[list[Cell]], when: int) -> bool:
    """A title may hold a date and a number too, but then a header follows it."""
    filled = [cells for cells in below if any(cell != "" for cell in cells) and str(cells[0])[:1] != "#"]
    return all(re.search(r"\d\d", text(cells[when])) for cells in filled[:2] if when < len(cells))


def _by_hour(table: Table) -> Table:
    """A table with a row for each day and a column for each hour becomes a long one."""
    hours = {
        index: match[1] for index, name in enumerate(table.names) if (match := HOUR_NAME.fullmatch(name))
    }
    if len(hours) < 23:
        return table
    # What follows the hours sums up the day.
    kept = range(min(hours))
    rows = [
        Row(row.number, [*(row.cells[k] for k in kept), hour, row.cells[index]])
        for row in table.rows
        for index, hour in hours.items()
        if row.cells[index] != ""
    ]
    long = Table(table.source, [*(table.header[k] for k in kept), "hour", "value"], rows)
    long.numbers, long.titles, long.flaws = (
        table.numbers,
        [*table.titles, table.units[min(hours)]],
        table.flaws,
    )
    return long
