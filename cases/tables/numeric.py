"""A table of numbers, found by its content: its header may say anything, or be absent."""

import re
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from itertools import islice
from pathlib import Path

from cases.model.errors import InputError, unknown
from cases.tables.cells import Cell, is_blank, key, text
from cases.tables.files import Layout, Unsplittable, layouts
from cases.tables.table import HEADER_ROWS, Header, Table, are_units, find_table

NUMBER = re.compile(
    r"(?!\d\d?\.\d\d?\.\d)\(?[€£$]?\s?[-+]?[€£$]?[.,]?\d+([.,'’ ]\d+)*[.,]?([eE][-+]?\d+)?"
    r"\s?(-|[^\d:./-]\D{0,7})?|\d\d?/\d{1,3}|(?i:true|false)"
)
# A comma may be decimal and a space may stand in a name, so they split only what nothing else does.
PRECEDENCE = {" ": 1, ",": 2, "|": 3, ";": 4, "\t": 5}
REMARKS = ("#", "sep=", "```")
CORNER = re.compile(r"s[cz]en|variable|parameter|input|name|hour|time|period|date|snapshot|step|index|t$")
YEAR = re.compile(r"(19|20)\d\d")

Rows = dict[int, list[Cell]]  # by position


def is_number(cell: Cell) -> bool:
    """Whether it is meant as one, be it with a unit or a slip."""
    return isinstance(cell, int | float) or NUMBER.fullmatch(text(cell)) is not None


def read_numeric_table(path: Path, sheet: str | None, header: bool | None) -> Table:
    """`header` says whether a first row of numbers holds the names; None where its content shows that."""
    if sheet is not None and key(sheet) not in map(key, sheets := [found.sheet for found in layouts(path)]):
        raise InputError(f"{path}: {unknown('sheet', str(sheet), filter(None, sheets))}")

    def locate(layout: Layout) -> Header:
        return _header(layout, path, header) if sheet is None or key(sheet) == key(layout.sheet) else Header()

    try:
        table = find_table(path, locate, "table of numbers", "scenarios", spaces=True)
    except InputError as error:
        raise InputError(str(error).replace("keep or show only one", "name one as sheet=")) from None
    while table.rows and _is_remark(table.rows[-1].cells):
        table.rows.pop()
    if len(table.names) > 1 and table.rows and _are_units(table.rows[0].cells):
        table.rows.pop(0)
    if not table.rows:
        raise InputError(f"{table.source}: it has no rows below its header")
    table.names[0] = table.names[0].removeprefix("#").strip()  # as numpy writes a header
    return table


def _is_remark(cells: list[Cell]) -> bool:
    first, *others = [cell for cell in cells if cell != ""]
    return not others and not is_number(first) and re.search(r"\w: |\w \w+ \w", text(first)) is not None


def _header(layout: Layout, path: Path, has_header: bool | None) -> Header:
    if layout.has_header:
        return Header(1)
    rows: Rows = {}
    with suppress(Unsplittable):
        for position, (_, cells) in enumerate(islice(layout.records(), 2 * HEADER_ROWS)):
            if _last(cells, _is_filled) >= 0:
                rows[position] = cells
    body = [cells for cells in rows.values() if any(map(is_number, cells))]
    if not body:
        return Header()
    last = Counter(_last(cells, is_number) for cells in reversed(body)).most_common(1)[0][0]
    wide = {position: cells for position, cells in rows.items() if _last(cells, _is_filled) >= last}
    if _is_missplit(layout, rows, wide, last):
        return Header()
    if layout.sheet:
        score = 1 + (len(body) > 1) + any(re.match("s[cz]enario|probab", key(c)) for c in _cells(rows))
    else:
        is_split = 2 * sum(len(cells) > 1 for cells in body) > len(body)
        score = 1 + is_split * PRECEDENCE[layout.delimiter]

    named: list[int] = []
    for position, cells in wide.items():
        if not any(map(is_number, cells)):
            named.append(position)
        elif named or last > 1 or is_number(cells[0]):  # or else perhaps a title such as "Version,2"
            break
    named = [position for position in named if not text(wide[position][0]).startswith(REMARKS)] or named
    if len(named) > 1 and _are_units(wide[named[-1]]):
        return Header(score, named[-2], has_units=True)
    # In a narrow table, text right below other text may as well be a bad first row.
    while last <= 1 and len(named) > 1 and named[-2] == named[-1] - 1:
        named.pop()
    if named:
        return Header(score, named[-1])
    (position, first), *below = [(p, cells) for p, cells in rows.items() if any(map(is_number, cells))]
    if sum(map(bool, map(text, rows.get(position - 1, [])))) > 1:
        return Header(score, position - 1)  # too short for its rows, as the reader will say
    if has_header is None:
        has_header = _are_names(first, [cells for _, cells in below], f"{path}, row {position + 1}")
    return Header(score, position, absent=not has_header)


def _is_filled(cell: Cell) -> bool:
    return not is_blank(cell)


def _last(cells: list[Cell], test: Callable[[Cell], object]) -> int:
    return next((k for k in reversed(range(len(cells))) if test(cells[k])), -1)


def _cells(rows: Rows) -> list[Cell]:
    return [cell for cells in rows.values() for cell in cells[:5]]


def _is_missplit(layout: Layout, rows: Rows, wide: Rows, last: int) -> bool:
    """One column with decimal commas looks like two, and two in quoted lines look like one."""
    texts = [cells for cells in rows.values() if not any(map(is_number, cells))]
    if last == 0:
        return bool(texts) and all(len(cells) == 1 for cells in rows.values()) and _all_hold_commas(rows)
    if last == 1 and layout.delimiter in (",", " ") and not layout.sheet:
        are_halves = all(text(cells[1]).isdigit() and is_number(cells[0]) for cells in wide.values())
        return bool(texts) and are_halves
    return False


def _all_hold_commas(rows: Rows) -> bool:
    return all(re.search(r"\S,\S", text(cells[0])) for cells in rows.values())


def _are_units(cells: list[Cell]) -> bool:
    """Such as `-, MW, t/ha`, or all in brackets."""
    texts = [text(cell) for cell in cells]
    if any(map(is_number, texts)):
        return False
    has_dashes = "-" in texts and not texts[0]
    return are_units(cells) or has_dashes or all(re.fullmatch(r"|[\[(].*[])]", each) for each in texts)


def _are_names(first: list[Cell], below: list[list[Cell]], place: str) -> bool:
    """Whether a row that holds numbers is a header all the same."""
    for k, cell in enumerate(first):
        column = [cells[k] for cells in below if k < len(cells)]
        if below and not _is_number_or_date(cell) and all(map(_is_number_or_date, column)):
            return bool(text(cell)) or k == 0
    # Above scenario2, scenario1 is no corner.
    corner, *others = (not text(cells[0]) or CORNER.match(key(cells[0])) for cells in [first, *below])
    if corner and not is_number(first[0]) and not (others and all(others)):
        return True
    numbers = [text(cell) for cell in first if is_number(cell)]
    are_years = all(map(YEAR.fullmatch, numbers)) and numbers == sorted(set(numbers))
    are_counted = numbers in ([str(start + k) for k in range(len(numbers))] for start in (0, 1))
    if len(numbers) < 2 or not (are_years or are_counted):
        return False
    values = [text(cell) for cells in below for cell in cells if is_number(cell)]
    if all(re.fullmatch(r"-?\d+|\d{4}\D.*" if are_years else r"-?\d+", value) for value in values):
        raise InputError(
            f"{place}: {', '.join(numbers[:3])}, … may be the columns' names or a scenario; "
            "give header=True or header=False, or name the columns"
        )
    return True


def _is_number_or_date(cell: Cell) -> bool:
    return is_number(cell) or re.match(r"\d+[-/.:]\d", text(cell)) is not None
