"""Names and numbers as people spell them."""

import datetime
import re
import unicodedata
from collections.abc import Iterable
from functools import cached_property

# A text file holds only strings; a workbook also holds numbers, dates and times.
Cell = str | float | bool | datetime.date | datetime.time | datetime.timedelta

BLANKS = {"", "-", "–", "—", "n/a", "n/e", "na", "#n/a", "nan", "null", "none"}
SYMBOLS = str.maketrans({"€": "eur", "ω": "ohm", "£": "gbp", "$": "usd"})

PLAIN = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}([., '’])\d{3}(?:\2\d{3})*)(?!\2)([.,]\d+)?", re.ASCII)
# 1,234 and 1.234 are a little over one or a little over a thousand.
TWO_READINGS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)


def key(name: Cell) -> str:
    """A name without case, accents, spaces and punctuation: "Peak load (kW)" is "peakloadkw"."""
    folded = unicodedata.normalize("NFKD", str(name)).casefold().translate(SYMBOLS)
    return "".join(filter(str.isalnum, folded))


def words(name: str) -> list[str]:
    """The words of "SpotPriceEUR_DK1" are Spot, Price, EUR, DK and 1."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", name)
    return re.findall(r"[^\W\d_]+|\d+|[€£$¥]", spaced)


def text(cell: Cell) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return unicodedata.normalize("NFKC", str(cell)).replace("−", "-").strip()


def is_blank(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.strip().lower() in BLANKS


class NumberReader:
    """Reads one table's numbers. Its other cells settle what the mark in 1,234 or 1.234 means."""

    def __init__(self, rows: Iterable[list[Cell]], delimiter: str) -> None:
        self._rows, self._delimiter = rows, delimiter

    def read(self, cell: Cell) -> float:
        """Raises ValueError with the cause."""
        if isinstance(cell, int | float) and not isinstance(cell, bool):
            return float(cell)
        spelt = text(cell)
        if match := TWO_READINGS.fullmatch(spelt):
            mark = match[1]
            return float(spelt.replace(mark, "." if self._is_decimal(mark, spelt) else ""))
        if PLAIN.fullmatch(spelt):
            return float(spelt.replace(",", "."))
        if match := GROUPED.fullmatch(spelt):
            return float(match[1].replace(match[2], "") + (match[3] or "").replace(",", "."))
        raise ValueError(f"{spelt[:40]!r} is not a number")

    def _is_decimal(self, mark: str, spelt: str) -> bool:
        decimal, grouping = self._marks
        if mark in grouping and mark not in decimal:
            return False
        # With nothing to go by, a point is decimal, except where semicolons hint at another locale.
        if mark not in grouping and (
            mark in decimal or (not decimal and mark == "." and self._delimiter != ";")
        ):
            return True
        raise ValueError(
            f"{spelt!r} may mean {spelt.replace(mark, '.')} or {spelt.replace(mark, '')}; "
            f"write {spelt}0 for the first or {spelt.replace(mark, '')} for the second"
        )

    @cached_property
    def _marks(self) -> tuple[set[str], set[str]]:
        """The marks that some cell shows to be decimal, and those that some cell shows to group thousands."""
        decimal, grouping = set(), set()
        for spelt in (cell for row in self._rows for cell in row if isinstance(cell, str)):
            if not ("," in spelt or ("." in spelt and ("." not in decimal or spelt.count(".") > 1))):
                continue
            if TWO_READINGS.fullmatch(spelt):
                continue
            if PLAIN.fullmatch(spelt):
                decimal.add("," if "," in spelt else ".")
            elif match := GROUPED.fullmatch(text(spelt)):
                grouping.add(match[2])
                decimal.update(match[3][0] if match[3] else "")
        return decimal, grouping
