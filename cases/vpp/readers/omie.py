"""OMIE's day-ahead prices for Spain and Portugal, as a table with a row for each period and zone."""

import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from datetime import date, timedelta
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from cases.model.errors import InputError
from cases.tables import Cell, Row, Table, key
from cases.tables.cells import text
from cases.tables.files import Layout, Unsplittable, layouts
from cases.tables.stamps import is_stamp, read_stamp
from cases.tables.table import HEADER_ROWS
from cases.vpp.clock import midnight
from cases.vpp.readers.prices import MARKET_TIME

PLAIN_TITLE = re.compile(r"marginalpdbc(pt)?")
REPORT_TITLE = re.compile(r"om(ie|el)mercadodeelectricidad")
# 7, or since October 2025 also H2Q3.
PERIOD = re.compile(r"(?i)h?(\d{1,3})|h(\d\d?)q([1-4])")
Lines = list[tuple[int, list[Cell]]]


class Price(NamedTuple):
    line: int
    day: date
    period: Cell  # counted from 1, from midnight in Madrid
    zone: str
    unit: str
    value: Cell


def read_omie(path: Path) -> Table | None:
    """A `marginalpdbc` file or an `INT_PBC_EV` report; None for any other file."""
    for layout in layouts(path):
        if title := _title(layout):
            read = _plain if PLAIN_TITLE.fullmatch(title) else _report
            if prices := list(read(path, _filled(layout))):
                return _table(path, prices)
    return None


def _title(layout: Layout) -> str:
    with suppress(Unsplittable):
        for _, cells in islice(layout.records(), HEADER_ROWS):
            first = next((key(cell) for cell in cells if key(cell)), "")
            if PLAIN_TITLE.fullmatch(first) or REPORT_TITLE.fullmatch(first):
                return first
    return ""


def _filled(layout: Layout) -> Lines:
    """Without empty rows and columns."""
    lines = [(number, cells) for number, cells in layout.records() if any(map(text, cells))]
    used = {k for _, cells in lines for k, cell in enumerate(cells) if text(cell)}
    return [(number, [cell for k, cell in enumerate(cells) if k in used]) for number, cells in lines]


def _plain(path: Path, lines: Lines) -> Iterator[Price]:
    """Each line has the year, month, day and period, then Portugal's price, and then Spain's."""
    for number, cells in lines:
        fields = [text(_number(cell)) for cell in cells]
        if len(fields) >= 5 and fields[0].isdecimal():
            try:
                day = date(*map(int, fields[:3]))
            except (ValueError, OverflowError):
                raise InputError(f"{path}, row {number}: it must start with a year, month and day") from None
            for zone, value in zip(("PT", "ES"), [*cells[4:6], ""], strict=False):
                yield Price(number, day, fields[3], zone, "", value)


def _report(path: Path, lines: Lines) -> Iterator[Price]:
    """It has a row for each series, under a title with the date, or else a row for each date and period."""
    day, header = None, list[Cell]()
    for number, cells in lines:
        first = key(cells[0])
        if REPORT_TITLE.fullmatch(first):
            if any("intradiario" in key(cell) for cell in cells):
                raise InputError(f"{path}: it is of OMIE's intraday market, and not of the day-ahead auction")
            # The cell "Fecha Emisión" tells when the file was made.
            days = [cell for cell in cells if "emisi" not in key(cell) and is_stamp(cell)]
            day = read_stamp(days[0], day_first=True).date() if days else None
        elif first == "fecha" or (not first and cells[1:] and PERIOD.fullmatch(text(cells[1]))):
            header = cells
        elif first.startswith("preciomarginal") and header:
            if day is None:
                raise InputError(f"{path}, row {number}: no title above it gives the day of delivery")
            for period, value in zip(header[1:], cells[1:], strict=False):
                if text(period):
                    yield Price(number, day, period, *_series(cells[0]), value)
        elif header and key(header[0]) == "fecha" and cells[1:] and is_stamp(cells[0]):
            own = read_stamp(cells[0], day_first=True).date()
            for name, value in zip(header, cells, strict=False):
                if key(name).startswith("preciomarginal"):
                    yield Price(number, own, cells[1], *_series(name), value)


def _series(name: Cell) -> tuple[str, str]:
    """The zone and the unit. Before Portugal joined, the one price named no zone."""
    unit = re.search(r"\((.*)\)", text(name))
    return "PT" if "portugu" in key(name) else "ES", unit[1] if unit else ""


def _table(path: Path, prices: list[Price]) -> Table:
    periods = [_period(path, price) for price in prices]
    last: dict[date, int] = defaultdict(int)
    for price, period in zip(prices, periods, strict=True):
        last[price.day] = max(last[price.day], period if text(price.value) else 0)
    rows, flaws = [], {}
    for price, period in zip(prices, periods, strict=True):
        start = midnight(price.day, MARKET_TIME)
        hours = (midnight(price.day, MARKET_TIME, 24) - start) // timedelta(hours=1)
        # The count alone tells hours from quarter-hours, so a day that is cut short cannot be read.
        if last[price.day] not in (hours, 4 * hours):
            flaws[price.day] = InputError(
                f"{path}, row {price.line}: {price.day} ends with period {last[price.day]}, "
                f"but has {hours} hours or {4 * hours} quarter-hours"
            )
        elif period <= last[price.day]:
            start += (period - 1) * timedelta(hours=hours) / last[price.day]
            rows.append(Row(price.line, [start, price.zone, price.unit, _number(price.value)]))
    if not rows:
        raise next(iter(flaws.values()))
    table = Table(str(path), ["Period start", "Zone", "Unit", "Day-ahead price"], rows)
    table.flaws = list(flaws.values())
    return table


def _period(path: Path, price: Price) -> int:
    match = PERIOD.fullmatch(text(price.period))
    if not match or not int(match[1] or match[2]):
        raise InputError(
            f"{path}, row {price.line}: {text(price.period)[:20]!r} is no period, such as 7 or H2Q3"
        )
    return int(match[1]) if match[1] else 4 * (int(match[2]) - 1) + int(match[3])


def _number(cell: Cell) -> Cell:
    """A comma is decimal, and so is a point without a comma: 3,694 and 1.200,50 and 59.65."""
    spelt = text(cell)
    if re.fullmatch(r"-?\d+(\.\d{3})*,\d+", spelt):
        spelt = spelt.replace(".", "").replace(",", ".")
    return float(spelt) if re.fullmatch(r"-?\d+(\.\d+)?", spelt) else cell
