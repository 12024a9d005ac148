"""Dates and times as exports and spreadsheets spell them."""

import re
from collections import Counter
from collections.abc import Sequence
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from functools import lru_cache
from itertools import pairwise

from cases.model.errors import InputError
from cases.tables.cells import Cell, key, text
from cases.tables.table import Column, Row

# English, German, French and Italian names, by how they begin.
MONTHS = [
    "jan|gen", "fe[bv]", "mar|mrz|maer", "a[pv]r", "ma[yig]", "jun|juin|giu",
    "jul|juil|lug", "aug|aou|ago", "se[pt]", "o[ckt]t", "nov", "de[cz]|dic",
]  # fmt: skip
OFFSETS_H = {
    **dict.fromkeys(["z", "utc", "gmt", "wet"], 0),
    **dict.fromkeys(["cet", "mez", "west", "bst"], 1),
    **dict.fromkeys(["cest", "mesz", "eet"], 2),
    "eest": 3,
}
TIME = re.compile(
    r"(?:^|[T\s,]+)(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,]0+)?)?"
    r"\s*(?:(?P<half>[ap])\.?m\.?|uhr)?\s*\(?(?P<zone>[a-z]{1,4})?(?P<offset>[+-]\d{1,2}(?::?\d\d)?)?\)?$",
    re.IGNORECASE,
)
# What follows a period's start: its end, or the name of a time zone whose offset has been given.
INTERVAL = re.compile(r"(?=[\s/[])(?:\s+[-–]\s+|(?<=:\d\d)/|(?<=\dZ)/|(?<=[+-]\d\d:\d\d)\[)")
SPREADSHEET_EPOCH = datetime(1899, 12, 30)


class AmbiguousDate(ValueError):
    """01/02/2024, when nothing tells whether the day or the month comes first."""


def read_date(spelt: str, day_first: bool | None = None) -> date:
    """Raises ValueError with the cause."""
    if re.fullmatch(r"\d{8}", spelt):
        return date.fromisoformat(spelt)
    parts = re.findall(r"\d+|[^\W\d_]{3,}", spelt)
    numbers = [part for part in parts if part.isdigit()]
    words = [key(part) for part in parts if not part.isdigit()] if len(numbers) == 2 else []
    # The last word that fits, because a weekday comes first and "mardi" begins like March.
    months = [number for word in words for number, start in enumerate(MONTHS, 1) if re.match(start, word)]
    if months:
        year, day = numbers if len(numbers[0]) == 4 else reversed(numbers)
        return date(_year(year), months[-1], int(day))
    if len(numbers) != 3 or max(map(len, numbers)) > 4:
        raise ValueError("expected a day, a month and a year")
    first, second, third = map(int, numbers)
    if len(numbers[0]) == 4:
        return date(first, second, third)
    if "." in spelt or first > 12 >= second or first == second:
        day_first = True
    elif day_first is None and second <= 12:
        raise AmbiguousDate("its day and month could be either way round; write it as YYYY-MM-DD")
    month, day = (second, first) if (day_first and second <= 12) or "." in spelt else (first, second)
    return date(_year(numbers[2]), month, day)


_cached_date = lru_cache(maxsize=4096)(read_date)


def _year(digits: str) -> int:
    if len(digits) not in (2, 4):
        raise ValueError("its year needs four digits")
    return int(digits) + 2000 * (len(digits) == 2)


def read_stamp(cell: Cell, day_first: bool | None = None) -> datetime:
    """A moment, or the start of "A - B". It has a time zone only if the cell gives one."""
    if isinstance(cell, datetime):
        # A spreadsheet's times are fractions of a day, and drift by a moment.
        return (cell + timedelta(seconds=30)).replace(second=0, microsecond=0)
    if isinstance(cell, date):
        return datetime.combine(cell, time())
    spelt = INTERVAL.split(text(cell))[0]
    if re.fullmatch(r"[3-6]\d{4}([.,]\d+)?", spelt):
        return SPREADSHEET_EPOCH + timedelta(minutes=round(float(spelt.replace(",", ".")) * 1440))
    if re.fullmatch(r"1\d{9}(\d{3}){0,3}(\.0+)?", spelt):
        return datetime.fromtimestamp(int(spelt[:10]), UTC)
    if re.match(r"\d{8}T\d{4}|20\d{10}$", spelt):
        return datetime.fromisoformat(f"{spelt[:8]}T{spelt[8:].lstrip('T')}")
    if not (match := TIME.search(spelt)):
        return datetime.combine(_cached_date(spelt, day_first), time())
    hour, minute, second = int(match["hour"]), int(match["minute"]), int(match["second"] or 0)
    if minute > 59 or hour * 60 + minute > (779 if match["half"] else 1440):
        raise ValueError("there is no such time of day")
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"].lower() == "p")
    start = datetime.combine(_cached_date(spelt[: match.start()], day_first), time(), _zone(match))
    return start + timedelta(hours=hour, minutes=minute + round(second / 60))


def _zone(match: re.Match[str]) -> tzinfo | None:
    if offset := match["offset"]:
        digits = offset[1:].replace(":", "")
        hours, minutes = (digits, "0") if len(digits) <= 2 else (digits[:-2], digits[-2:])
        return timezone((-1 if offset[0] == "-" else 1) * timedelta(hours=int(hours), minutes=int(minutes)))
    if name := match["zone"]:
        if name.lower() not in OFFSETS_H:
            raise ValueError(f"its time zone {name} is unknown")
        return timezone(timedelta(hours=OFFSETS_H[name.lower()]))
    return None


def read_stamps(
    column: Column, rows: Sequence[Row], clock_column: Column | None = None, day_first: bool | None = None
) -> list[datetime]:
    """A column of stamps, with the time of day beside the date or in a column of its own.

    The whole column settles whether 01/02 is in January; `day_first` counts only where it cannot.
    """
    cells = [column.cell(row) for row in rows]
    if clock_column:
        days = [cell.strftime("%Y-%m-%d") if isinstance(cell, date) else text(cell) for cell in cells]
        cells = [f"{day} {clock_column.text(row)}" for day, row in zip(days, rows, strict=True)]
    stamps = []
    for stamp in stamps_or_flaws(column, rows, cells, day_first):
        if isinstance(stamp, InputError):
            raise stamp
        stamps.append(stamp)
    return stamps


def stamps_or_flaws(
    column: Column, rows: Sequence[Row], cells: Sequence[Cell], day_first: bool | None = None
) -> list[datetime | InputError]:
    order = _day_comes_first(cells)
    stamps: list[datetime | InputError] = []
    for row, cell in zip(rows, cells, strict=True):
        try:
            stamp = read_stamp(cell, day_first if order is None else order)
            if not 1900 < stamp.year < 2200:
                raise ValueError("its year is out of range")
            stamps.append(stamp)
        except (ValueError, OverflowError) as cause:
            stamps.append(
                column.error(row, f"{text(cell)[:50]!r} cannot be read as a date and time: {cause}")
            )
    return stamps


def is_stamp(cell: Cell) -> bool:
    return _is_spelt_stamp(cell) if isinstance(cell, str) else _is_stamp(cell)


def _is_stamp(cell: Cell) -> bool:
    if re.search(r"\d[eE][+-]?\d", str(cell)):
        return False
    try:
        return 1900 < read_stamp(cell, day_first=True).year < 2200
    except (ValueError, OverflowError):
        return False


# The search for a header meets the same cells under each encoding and delimiter.
_is_spelt_stamp = lru_cache(maxsize=4096)(_is_stamp)


def _day_comes_first(cells: Sequence[Cell]) -> bool | None:
    found = (re.match(r"(\d\d?)[/-](\d\d?)[/-]\d\d", cell) for cell in cells if isinstance(cell, str))
    pairs = list(dict.fromkeys((int(match[1]), int(match[2])) for match in found if match))
    # By majority, so that one mistyped date does not turn the others round.
    if lead := sum((12 < first <= 31) - (12 < second <= 31) for first, second in pairs):
        return lead > 0
    # Within the first twelve days of a month, the day is the number that moves.
    moving = {(a[0] != b[0], a[1] != b[1]) for a, b in pairwise(pairs)}
    return True if moving == {(True, False)} else False if moving == {(False, True)} else None


def in_utc(stamps: Sequence[datetime], zone: tzinfo) -> list[datetime | None]:
    """Of two equal times in autumn, the earlier is summer time. None marks a time that spring skips."""
    walls = [stamp.replace(tzinfo=None) for stamp in stamps]
    newest_first = len(walls) > 1 and walls[0] > walls[-1]
    seen: Counter[datetime] = Counter()
    moments: list[datetime | None] = []
    for stamp in reversed(stamps) if newest_first else stamps:
        wall = stamp.replace(tzinfo=None)
        moment = stamp.replace(tzinfo=stamp.tzinfo or zone, fold=seen[wall] % 2).astimezone(UTC)
        seen[wall] += 1
        moments.append(
            moment if stamp.tzinfo or moment.astimezone(zone).replace(tzinfo=None) == wall else None
        )
    return moments[::-1] if newest_first else moments
