"""What a table of prices holds: its columns by their role, and its series, be the table wide or long."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import time
from functools import partial
from typing import TypeVar

from cases.tables.cells import Cell, key, text
from cases.tables.dated import TIME_NAME, is_amount
from cases.tables.stamps import is_stamp, read_stamp
from cases.tables.table import Column, Row, Table
from cases.vpp.readers.price_times import CLOCK_COLUMN, END, TIME_OF_DAY, spaced
from cases.vpp.readers.zones import CODES, split_zone, without, zone_code

PERIOD = (
    r"(delivery|settlement|trading)?(hours?|hr|he|h|stunde|heure|h?ora|period[eo]?|interval|quarter|mtu)"
    r"(ofday|ending|beginning|number|no)?(utc|cet|cetcest|local)?"
)
ZONE_NAME = r"^(?!.*(type|time|zeit)).*(area|zone|mapcode|country|region|bzn|gebiet)"
NOT_DELIVERY = re.compile(r"updat|creat|publi|modif|fetch|retriev|download|issued|trade|trading|auction")

Key = TypeVar("Key")


@dataclass(frozen=True)
class Series:
    column: Column
    rows: list[Row]
    heading: str  # the column's name, without that of the zone that was asked for
    zone: str = ""
    labels: tuple[str, ...] = ()  # the texts that all its rows share
    name: str = ""  # those of them that tell it from the column's other series

    def __str__(self) -> str:
        return f"'{self.column.name}'" + f" of '{self.name}'" * bool(self.name)


class Roles:
    """A column's role is told from its cells. Names count only where a number could be a time."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.stamps: list[Column] = []
        self.hours: list[Column] = []
        self.values: list[Column] = []
        self.labels: list[Column] = []
        self._samples: dict[int, list[Cell]] = {}
        for column in table.matching(""):
            filled = [column.cell(row) for row in table.rows if not column.is_blank(row)]
            self._samples[column.index] = filled[:: len(filled) // 41 + 1]
            if not re.search(CLOCK_COLUMN, column.key):
                self._role(column).append(column)

    def _mostly(self, column: Column, test: Callable[[Cell], object]) -> bool:
        cells = self._samples[column.index]
        return 2 * sum(bool(test(cell)) for cell in cells) > len(cells)

    def _role(self, column: Column) -> list[Column]:
        is_number = self._mostly(column, lambda cell: re.fullmatch(r"-?\d+([.,]\d+)?", text(cell)))
        may_be_time = not is_number or not column.index or TIME_NAME.search(column.key)
        if may_be_time and self._mostly(column, is_stamp):
            return self.stamps
        if re.fullmatch(PERIOD, column.key) and self._mostly(column, lambda c: re.match(r"[Hh]?\d", text(c))):
            return self.hours
        if self._mostly(column, lambda cell: TIME_OF_DAY.match(text(cell))):
            return self.hours
        is_value = self._mostly(column, is_amount) or not self._samples[column.index]
        return self.values if is_value and column.key != "sequence" else self.labels

    def _has_times(self, column: Column) -> bool:
        cells = [column.cell(row) for row in self.table.rows[:3]] + self._samples[column.index]
        return any(read_stamp(cell, True).time() != time() for cell in cells if is_stamp(cell))

    def times(self, named: Column | None) -> list[tuple[Column, Column | None]]:
        """Each way to tell a row's time: a column of stamps, or one of dates with one of hours."""

        def starts(columns: list[Column]) -> list[Column]:
            columns = [named] if named in columns and named else columns
            columns = [column for column in columns if not NOT_DELIVERY.search(column.key)] or columns
            return [column for column in columns if not END.search(spaced(column))] or columns

        stamps = starts(self.stamps)
        timed = [column for column in stamps if self._has_times(column)]
        if timed and named not in self.hours:
            return [(column, None) for column in timed]
        clocks = [c for c in self.hours if self._mostly(c, lambda cell: ":" in text(cell)) or c == named]
        hours: Sequence[Column | None] = starts(clocks or self.hours) or [None]
        return [(column, hour) for column in stamps for hour in hours]

    def series(self, times: Sequence[Column], asked: str | None = None) -> list[Series]:
        """One for each column of numbers and each group of rows that has times of its own.

        A column or a label that holds the name `asked` is that zone's, even if it reads like a currency.
        """
        first = min(column.index for column in times)
        # pandas writes its row numbers first, under no name.
        values = [c for c in self.values if c.index > first or not re.fullmatch(r"(unnamed0|index)?", c.key)]
        values = [c for c in values if self._samples[c.index] or not re.match("bzn|$", c.key)]
        # A row without a date, such as a total, belongs to no series.
        dated = [row for row in self.table.rows if re.search(r"\d", str(times[0].cell(row)))]
        # The old ENTSO-E export names its zone in a header cell of its own.
        in_header = next((zone_code(c.name) for c in self.table.matching("^bzn.")), "")
        titled = (split_zone(title)[0] for title in self.table.titles if re.search("(?i)price|preis", title))
        in_header = in_header or next(filter(None, titled), "")
        zones = self._zone_column()
        by_zone = _grouped(dated, lambda row: zones[1][zones[0].text(row)] if zones else in_header)
        found = []
        for zone, of_zone in by_zone.items():
            parting = [column for column in self.labels if _parts(column, of_zone, times)]
            for name, rows in _grouped(of_zone, partial(_texts, parting)).items():
                shared = [c for c in self.labels if all(c.text(row) == c.text(rows[0]) for row in rows)]
                texts = _texts(shared, rows[0])
                labels = tuple(label for label in texts if not asked or key(label) != key(asked))
                of_rows = zone or (zone_code(asked) if asked and labels != texts else "")
                for column in values:
                    heading, own = column.name, split_zone(column.name)[0] or split_zone(column.unit)[0]
                    if asked and not own and (heading := without(asked, column.name)) != column.name:
                        own = zone_code(asked)
                    found.append(Series(column, rows, heading, own or of_rows, labels, " ".join(name)))
        return found

    def _zone_column(self) -> tuple[Column, dict[str, str]] | None:
        """The column that tells most zones apart, and the zone that each of its texts names."""
        best, most = None, (False, 0, 0)
        for column in self.labels:
            is_named = re.search(ZONE_NAME, column.key)
            # A column of yes and no is not Norway's.
            if is_named or self._mostly(column, lambda cell: split_zone(text(cell))[0] not in ("", "NO")):
                names = {column.text(row) for row in self.table.rows}
                codes = {name: zone_code(name) if is_named else split_zone(name)[0] for name in names}
                distinct = set(codes.values())
                known = sum(key(code) in CODES for code in distinct)
                score = (bool(known and is_named), known, len(distinct))
                if score > most:
                    best, most = (column, codes), score
        return best


def _texts(columns: Sequence[Column], row: Row) -> tuple[str, ...]:
    """A bare number means nothing without its column's name."""
    texts = ((column.name, column.text(row)) for column in columns)
    return tuple(f"{name} {label}" if label.isdigit() else label for name, label in texts if label)


def _grouped(rows: Sequence[Row], by: Callable[[Row], Key]) -> dict[Key, list[Row]]:
    groups = defaultdict(list)
    for row in rows:
        groups[by(row)].append(row)
    return groups


def _parts(label: Column, rows: Sequence[Row], times: Sequence[Column]) -> bool:
    """Whether it differs among rows of one time, at more times than the hour that autumn repeats."""
    by_time = _grouped(rows, lambda row: tuple(column.cell(row) for column in times))
    differing = sum(len({label.cell(row) for row in same}) > 1 for same in by_time.values())
    return differing > min(4, len(by_time) - 1) and len({label.cell(row) for row in rows}) < len(rows)
