"""A table: its header found among titles and sheets, and its cells read with messages that name the place."""

import datetime
import difflib
import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

from cases.model.errors import InputError
from cases.tables.cells import Cell, NumberReader, is_blank, key, text
from cases.tables.files import Layout, Unsplittable, layouts, resplit

# How far down a header may stand, below titles and export details.
HEADER_ROWS = 60
LARGEST = 1e9
UNIT = re.compile(r"\b([km]?(wh?|va)|k?m|h|p\.?u|eur|euro|chf|ohm|ω)\b|[€°%]", re.IGNORECASE)
WITH_UNIT = re.compile(r"(?P<before>€?)\s*(?P<number>[-−\d][\d.,]*)\s*(?P<after>[^\d\s.,]*)")
TRUTH = {
    **dict.fromkeys(["1", "true", "yes", "y", "x", "wahr", "ja", "vrai", "oui", "vero", "si"], True),
    **dict.fromkeys(["0", "", "false", "no", "n", "falsch", "nein", "faux", "non", "falso"], False),
}


class Row(NamedTuple):
    number: int
    cells: list[Cell]


class Header(NamedTuple):
    score: int = 0  # how well it fits; 0 if there is none
    position: int = 0
    absent: bool = False  # whether the data start at `position`, with no names above them
    has_units: bool = False  # whether the next row is known to belong to it


class Table:
    def __init__(
        self,
        source: str,
        header: Sequence[Cell],
        rows: list[Row],
        units: Sequence[Cell] = (),
        delimiter: str = "",
        row_word: str = "row",
    ) -> None:
        self.source, self.header, self.rows, self.row_word = source, list(header), rows, row_word
        self.names = [" ".join(text(name).split()) for name in header]
        self.keys = [key(name) for name in self.names]
        self.units = [text(unit) for unit in units] or [""] * len(header)
        self.numbers = NumberReader((row.cells for row in rows), delimiter)
        self.titles: list[str] = []  # the lines above the header
        self.flaws: list[InputError] = []  # of rows that were set aside

    def place(self, row: Row) -> str:
        return f"{self.source}, {self.row_word} {row.number}"

    def matching(self, pattern: str) -> list["Column"]:
        """The columns whose key the regular expression finds."""
        return [Column(self, index) for index, name in enumerate(self.keys) if re.search(pattern, name)]

    def optional(self, name: str) -> "Column | None":
        found = [Column(self, index) for index, known in enumerate(self.keys) if known == key(name)]
        if len(found) > 1:
            raise InputError(f"{self.source}: {len(found)} columns are called '{name}'; keep one")
        if found and not _is_unit_of(found[0].unit, name):
            raise InputError(
                f"{self.source}: the unit under '{name}' is '{found[0].unit}'; convert the column"
            )
        return found[0] if found else None

    def column(self, name: str) -> "Column":
        if found := self.optional(name):
            return found
        close = difflib.get_close_matches(key(name), self.keys, n=1, cutoff=0.75)
        hint = (
            f"; is it '{self.names[self.keys.index(close[0])]}'? Rename it, and mind its unit"
            if close
            else ""
        )
        raise InputError(f"{self.source}: the column '{name}' is missing{hint}")


@dataclass(frozen=True)
class Column:
    table: Table
    index: int

    @property
    def name(self) -> str:
        return self.table.names[self.index] or self.unit or f"#{self.index + 1}"

    @property
    def key(self) -> str:
        return self.table.keys[self.index]

    @property
    def unit(self) -> str:
        """From a row of units below the header."""
        return self.table.units[self.index]

    def error(self, row: Row, cause: str) -> InputError:
        return InputError(f"{self.table.place(row)}, column '{self.name}': {cause}")

    def cell(self, row: Row) -> Cell:
        return row.cells[self.index]

    def is_blank(self, row: Row) -> bool:
        return is_blank(self.cell(row))

    def text(self, row: Row) -> str:
        return text(self.cell(row))

    def label(self, row: Row) -> int | str:
        """A name that other tables refer to. 7, 07 and 7.0 are the same, as a spreadsheet makes them."""
        if not (spelt := self.text(row)):
            raise self.error(row, "the cell is blank")
        with suppress(ValueError):
            if (number := self.table.numbers.read(self.cell(row))).is_integer() and abs(number) < 2**53:
                return int(number)
        return " ".join(spelt.split())

    def number(self, row: Row, low: float = -LARGEST, high: float = LARGEST, above: bool = False) -> float:
        """A finite number from `low` (or `above` it) to `high`."""
        cell = self.cell(row)
        if is_blank(cell):
            raise self.error(row, "the cell is blank" + (f" ({self.text(row)!r})" if self.text(row) else ""))
        divisor = 1
        if isinstance(cell, str) and (match := WITH_UNIT.fullmatch(cell)):
            unit = match["before"] + match["after"]
            if unit == "%" and high <= 1:
                cell, divisor = match["number"], 100
            elif key(unit) and _is_unit_of(unit, self.name):
                cell = match["number"]
        try:
            value = self.table.numbers.read(cell) / divisor
        except ValueError as cause:
            raise self.error(row, str(cause)) from None
        if math.isnan(value) or value > high:
            raise self.error(row, f"{self.text(row)} must be at most {high:g}")
        if value < low or (above and value == low):
            needed = f"above {low:g}" if above else f"{low:g} or more"
            raise self.error(
                row, f"{self.text(row)} {'is negative; it ' * (value < 0 <= low)}must be {needed}"
            )
        return value

    def hours(self, row: Row, high: float = 24) -> float:
        """Hours from midnight, as a number or as a time such as 06:30."""
        cell = self.cell(row)
        if isinstance(cell, datetime.timedelta):
            value = cell / datetime.timedelta(hours=1)
        elif match := re.fullmatch(r"(\d{1,3}):([0-5]\d)(?::00)?", self.text(row)):
            value = int(match[1]) + int(match[2]) / 60
        else:
            return self.number(row, 0, high)
        if not 0 <= value <= high:
            raise self.error(row, f"{self.text(row)} must be at most {high:g} hours")
        return value

    def flag(self, row: Row) -> bool:
        spelt = key(self.label(row)) if self.text(row) else ""
        if spelt not in TRUTH:
            raise self.error(row, f"{self.text(row)[:40]!r} must be 1 or 0")
        return TRUTH[spelt]


def having(*names: str) -> Callable[[list[str]], int]:
    """For `read_table`: the header is the row that holds most of these names."""
    wanted = {key(name) for name in names}
    return lambda keys: len(wanted.intersection(keys))


def read_table(
    path: Path,
    header_score: Callable[[list[str]], int],
    expected: str,
    *,
    sheet: str = "",
    only: tuple[str, Callable[[str], bool]] | None = None,
    may_be_empty: bool = False,
    lenient: bool = False,
) -> Table:
    """The table whose header is the first row with the highest positive score for its cells' keys.

    expected: what the header should hold, for the message when no row does.
    sheet: the sheet to take when several fit.
    only: a column, and a test of its text that rows must pass. Other rows are never held in memory.
    may_be_empty: whether a file with nothing in it is a table with no rows.
    lenient: whether a row that is too long is set aside among the table's flaws, and not refused.
    """
    locate = partial(_best_header, header_score=header_score)
    return find_table(path, locate, f"header with {expected}", sheet, only, may_be_empty, lenient)


def find_table(
    path: Path,
    locate: Callable[[Layout], Header],
    expected: str,
    sheet: str = "",
    only: tuple[str, Callable[[str], bool]] | None = None,
    may_be_empty: bool = False,
    lenient: bool = False,
    spaces: bool = False,
) -> Table:
    """As `read_table`, with any way to find the header. With `spaces`, they may be the delimiter."""
    candidates = layouts(path, filtered=only is not None, spaces=spaces)
    found = [(layout, locate(layout)) for layout in candidates]
    if all(header.score <= 0 for _, header in found):
        found = [(layout, locate(layout)) for layout in resplit(path, candidates)]
    best = max((header.score for _, header in found), default=0)
    if best <= 0:
        if any(text(cell).strip(',;|\t "') for c in candidates for _, row in c.records() for cell in row):
            raise InputError(f"{path}: found no {expected}")
        if may_be_empty:
            return Table(str(path), [], [])
        raise InputError(f"{path}: the file is empty; it has no {expected}")
    fitting = [(layout, header) for layout, header in found if header.score == best]
    fitting = [fit for fit in fitting if sheet and key(fit[0].sheet) == key(sheet)] or fitting
    layout, header = fitting[0]
    if layout.sheet and len(fitting) > 1:
        listed = ", ".join(f"'{other.sheet}'" for other, _ in fitting)
        raise InputError(f"{path}: the sheets {listed} each hold such a table; keep or show only one")
    source = f"{path}, sheet '{layout.sheet}'" if layout.sheet and len(candidates) > 1 else str(path)
    return _table(source, layout, header, only, lenient)


def _best_header(layout: Layout, header_score: Callable[[list[str]], int]) -> Header:
    best = Header()
    # Split at the wrong delimiter, a good file can seem to have an open quotation.
    with suppress(Unsplittable):
        for position, (_, cells) in enumerate(islice(layout.records(), HEADER_ROWS)):
            if sum(cell != "" for cell in cells) > 1:
                names = [key(cell) for cell in cells if isinstance(cell, str) and not cell[:1].isdigit()]
                if (score := header_score(names)) > best.score:
                    best = Header(score, position)
    return best


def _table(
    source: str, layout: Layout, found: Header, only: tuple[str, Callable[[str], bool]] | None, lenient: bool
) -> Table:
    records = layout.records()
    titles = [" ".join(map(text, cells)).strip() for _, cells in islice(records, found.position)]
    first = next(records)
    header = first[1]
    if found.absent:
        header, records = [""] * len(header), chain([first], records)
    width, header_text = len(header), [text(cell) for cell in header]
    tested = Table(source, header, []).column(only[0]).index if only else 0
    rows: list[Row] = []
    units: list[Cell] = []
    flaws: list[InputError] = []
    for number, raw in records:
        if only and not (tested < len(raw) and only[1](text(raw[tested]))):
            continue
        cells = [cell.strip() if isinstance(cell, str) else cell for cell in raw]
        if all(cell == "" for cell in cells) or str(cells[0]).startswith(("# ", "```")):
            continue
        if any(cell != "" for cell in cells[width:]):
            hint = "; numbers with a decimal comma need quotes or semicolons" * (layout.delimiter == ",")
            flaws += [
                InputError(f"{source}, row {number}: it has more cells than the header's {width}{hint}")
            ]
            if not lenient:
                raise flaws[0]
            continue
        cells = cells[:width] + [""] * (width - len(cells))
        if layout.delimiter:
            _check_quotes(cells, layout.delimiter, f"{source}, row {number}")
        # Files that were joined repeat their header.
        if (cells[0] == header_text[0] and [text(cell) for cell in cells] == header_text) or cells == units:
            continue
        if not rows and not units and (found.has_units or are_units(cells)):
            units = cells
        else:
            rows.append(Row(number, cells))
    table = Table(source, header, rows, units, layout.delimiter)
    table.titles, table.flaws = titles, flaws
    return table


def are_units(cells: list[Cell]) -> bool:
    """No cell holds a number (the 2 of CO2 is none), and one names a unit or has a dash for none."""
    if any(re.search(r"(?<![A-Za-z])\d", str(cell)) for cell in cells):
        return False
    return "-" in cells[:1] or any(UNIT.search(text(cell)) for cell in cells)


def _check_quotes(cells: list[Cell], delimiter: str, place: str) -> None:
    """A stray quotation mark would swallow the rows below it into one cell."""
    for cell in map(str, cells):
        if any(line.count(delimiter) >= len(cells) - 1 for line in cell.splitlines()[1:]):
            raise InputError(f"{place}: a quotation mark opens here and is not closed on this row")


def _is_unit_of(unit: str, name: str) -> bool:
    """Whether the name ends in that unit, as `conductance_kw_per_k` does in kW/K, or is a price in €."""
    spelt = key(unit).replace("euro", "eur").replace("per", "").removeprefix("deg")
    words = [key(word) for word in re.findall(r"[^\W_]+|€", name.lower()) if word != "per"]
    endings = {"".join(words[start:]) for start in range(len(words))}
    return spelt in endings | ({"eur"} & set(words)) | {"", "pu"} or words[-1:] in (["hour"], ["bus"])
