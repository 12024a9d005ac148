"""When a price's period starts: its column of times, that column's clock, and which end it marks."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from cases.model.errors import InputError
from cases.tables.cells import Cell, text, words
from cases.tables.stamps import INTERVAL, in_utc, stamps_or_flaws
from cases.tables.table import Column, Row
from cases.vpp.clock import Clock, midnight
from cases.vpp.readers.prices import MARKET_TIME, Account

HOUR = timedelta(hours=1)
CLOCKS: dict[str, tzinfo] = {
    "cet|cest|mez|mesz": MARKET_TIME,
    "eet|eest|oez": ZoneInfo("Europe/Helsinki"),
    "wet|west|bst": ZoneInfo("Europe/Lisbon"),
    "utc|gmt": UTC,
    "est|edt": ZoneInfo("America/New_York"),
    "pst|pdt": ZoneInfo("America/Los_Angeles"),
}
CLOCK_COLUMN = r"^(tz$|timezone|zeitzone|(utc|tz)?offset$)"
END = re.compile(r"\b(end|ending|ende|endtime|enddate|to|bis|until|till|fin|stop|he)\b")
TIME_OF_DAY = re.compile(r"(\d\d?):\d\d(?::\d\d)?(?: ?[ap]m)?|(\d\d?)(?= ?[-–] ?\d\d?$)", re.IGNORECASE)


def spaced(column: Column) -> str:
    return " ".join(words(f"{column.name} {column.unit}")).lower()


def stated_clock(label: str) -> tzinfo | None:
    label = re.sub(r"(?i)[ _]?(?:(plus)|minus)[ _]?(?=\d)", lambda m: "+" if m[1] else "-", label)
    if match := re.search(
        r"(?i)(?:utc|gmt|^)\s*([+-])(1[0-4]|0?\d)(?::?([0-5]\d))?(?!\d)", label.replace("−", "-")
    ):
        return timezone(int(f"{match[1]}1") * timedelta(hours=int(match[2]), minutes=int(match[3] or 0)))
    for name in re.findall(r"[A-Z][a-z]+(?:/[A-Z][\w+-]+)+", label):
        with suppress(KeyError, ValueError, OSError):
            return ZoneInfo(name)
    named = (zone for word in words(label) for names, zone in CLOCKS.items() if _names(word, names))
    return next(named, None)


def _names(word: str, clocks: str) -> bool:
    """West and est are words too."""
    return bool(
        re.fullmatch(f"(.*(time|hour|stamp))?({clocks})(time.*|date.*|hour)?", word.lower())
    ) and word not in (
        "West",
        "est",
    )


@dataclass
class Stamps:
    """The rows whose time can be read, with that time as the file gives it."""

    column: Column
    rows: list[Row]
    stamps: list[datetime]
    flaws: list[InputError]
    label: str  # whatever may name the clock
    marks: str | None = None  # start or end, if the file shows which
    counts: list[int] = field(default_factory=list)  # each row's period of the day, if periods are numbered

    @classmethod
    def read(cls, column: Column, rows: Sequence[Row], hours: Column | None = None) -> "Stamps":
        """`hours` holds the time of day, or the period's number, where `column` holds only dates."""
        rows = [row for row in rows if not column.is_blank(row)]
        cells = [column.cell(row) for row in rows]
        label = " ".join(f"{each.name} {each.unit}" for each in (column, hours) if each)
        marks = "end" if END.search(spaced(hours or column)) else None
        if rows and INTERVAL.search((hours or column).text(rows[0])):
            marks = "start"
        numbered = bool(hours and rows and not any(TIME_OF_DAY.match(hours.text(row)) for row in rows))
        if hours and not numbered:
            clocks = [_time_of_day(hours.text(row)) for row in rows]
            cells = [f"{_day(cell)} {clock}" for cell, clock in zip(cells, clocks, strict=True)]
            starts = {clock[:5] for clock in clocks}
            marks = marks or ("end" if "24:00" in starts and not starts & {"00:00", "0:00"} else None)
        for zones in column.table.matching(CLOCK_COLUMN)[:1]:
            names = Counter(zones.text(row) for row in rows)
            if len(names) > 1 and not numbered:
                cells = [f"{text(cell)} {zones.text(row)}" for cell, row in zip(cells, rows, strict=True)]
            label = " ".join([*names, label])
        # A spreadsheet leaves ENTSO-E's "from - to" alone, so its day still comes first.
        day_first = True if column.key.startswith("mtu") and marks == "start" else None
        found = cls(column, [], [], list(column.table.flaws), label, marks)
        for row, stamp in zip(rows, stamps_or_flaws(column, rows, cells, day_first), strict=True):
            try:
                if isinstance(stamp, InputError):
                    raise stamp
                found.counts += [_count(hours, row)] if hours and numbered else []
            except InputError as flaw:
                found.flaws.append(flaw)
            else:
                found.rows.append(row)
                found.stamps.append(stamp)
        return found

    @property
    def certainty(self) -> int:
        """A fixed offset has one reading even when the clock goes back. Next comes a named clock."""
        stated = stated_clock(self.label)
        is_fixed = all(stamp.tzinfo for stamp in self.stamps) or isinstance(stated, timezone)
        return 2 if is_fixed and self.stamps else int(stated is not None)


def _count(hours: Column, row: Row) -> int:
    """3A and 3B are the hour that autumn repeats."""
    if match := re.fullmatch(r"(?i)h?(\d{1,3})[ab]?", hours.text(row)):
        return int(match[1])
    if not (count := hours.number(row, 0, 100)).is_integer():
        raise hours.error(row, f"{count:g} is not the number of a period")
    return int(count)


def _day(cell: Cell) -> str:
    if isinstance(cell, date):
        return f"{cell:%Y-%m-%d}"
    return re.sub(r"[T ]00:00(:00)?$", "", text(cell))


def _time_of_day(spelt: str) -> str:
    """The start of 00:00-01:00 or 00 - 01. Anything else may end in an offset, and is left whole."""
    match = TIME_OF_DAY.match(spelt)
    if match and match[2]:
        return f"{match[2]}:00"
    return match[0] if match and re.match(r" ?[-–]", spelt[match.end() :]) else spelt


def settle_clock(
    found: Stamps,
    clock: Clock,
    account: Account,
    usual: tzinfo | None,
    setting: str = "",
    asked: str | None = None,
) -> tzinfo:
    """The clock of the stamps that carry no offset. `usual` is the publisher's, if the layout is known."""
    source, name = found.column.table.source, found.column.name
    chosen = _asked_clock(asked, setting, clock) if asked else None
    if found.stamps and all(stamp.tzinfo for stamp in found.stamps):
        today = [stamp for stamp in found.stamps if stamp.date() == clock.day]
        if chosen and any(stamp.astimezone(chosen).utcoffset() != stamp.utcoffset() for stamp in today):
            raise InputError(f"{source}: case.{setting} is {asked}, but '{name}' has other offsets; unset it")
        is_epoch = re.fullmatch(r"[\d.]+", found.column.text(found.rows[0]))
        account.read.append("counted from 1970 in UTC" if is_epoch else "with their own offsets")
        return UTC
    # A title that gives a time of day tells when the file was made.
    titles = [title for title in found.column.table.titles if not re.search(r"(?<![+\-\d])\d\d?:\d\d", title)]
    stated = stated_clock(found.label) or next(filter(None, map(stated_clock, titles)), None)
    if not (chosen or stated) and (unknown := re.search(r"[(\[]([A-Z]{1,3}T)[)\]]", found.label)):
        raise InputError(
            f"{source}: the clock {unknown[1]} of '{name}' is unknown"
            + f"; set case.{setting}" * bool(setting)
        )
    walls = Counter(stamp.replace(tzinfo=None) for stamp in found.stamps)
    if chosen and stated and not _may_mean(stated, chosen, clock.day.year):
        raise InputError(f"{source}: case.{setting} is {asked}, but it says that '{name}' is in {stated}")
    if isinstance(stated, timezone) and not chosen:
        # Some publishers label local time with the offset on the day of the download.
        for local in (zone for zone in (clock.zone, MARKET_TIME) if _may_mean(stated, zone, clock.day.year)):
            follows = _follows(walls, local)
            if any(follows) or (not follows and usual == MARKET_TIME and "GMT" in found.label):
                account.assumed[setting] = f"{stated} stands for the local time of {local}"
                return local
    zone = chosen or stated or usual or clock.zone
    # No name, or a bare CET, leaves open whether the clock has summer time.
    is_open = not (chosen or usual or found.counts or re.search(r"(?i)[cew]est|mesz|\w/\w", found.label))
    follows = _follows(walls, zone) if is_open else []
    if len(follows) > 1 and not any(follows):
        raise InputError(
            f"{source}: '{name}' ignores the clock changes of {zone}; "
            f"set case.{setting} to UTC, to an offset such as UTC+1, or to {zone}"
        )
    if follows == [False]:
        account.assumed[setting] = f"the times are local to {zone}, although they ignore one clock change"
    elif chosen or stated or usual:
        account.read.append(f"on the clock of {zone}" + " (the publisher's)" * (not (chosen or stated)))
    else:
        account.assumed[setting] = f"the times are local to {zone}"
    return zone


def _asked_clock(asked: str, setting: str, clock: Clock) -> tzinfo:
    if asked.lower() == "local":
        return clock.zone
    with suppress(KeyError, ValueError, OSError):
        if "/" in asked:
            return ZoneInfo(asked)
    is_clock = re.fullmatch(r"(?i)[a-z]+(/ce?st)?|(utc|gmt)? ?[+-](1[0-4]|0?\d)(:[0-5]\d)?", asked)
    if is_clock and (zone := stated_clock(asked)):
        return zone
    raise InputError(f"case.{setting} must be like UTC, UTC+1, Europe/Berlin or local, not {asked!r}")


def _may_mean(label: tzinfo, zone: tzinfo, year: int) -> bool:
    """People write CET for UTC+1 and UTC+1 for Central European time, but UTC means only UTC."""
    first, second = ({each.utcoffset(datetime(year, month, 1)) for month in (1, 7)} for each in (label, zone))
    return first == second or (label != UTC and (first < second or second < first))


def _follows(walls: Counter[datetime], zone: tzinfo) -> list[bool]:
    """For each clock change that the stamps run through, whether they skip or repeat its hour."""
    follows = []
    for before in (wall for wall in walls if wall.hour < 4 and not wall.minute and wall + 2 * HOUR in walls):
        early, late = ((before + HOUR).replace(tzinfo=zone, fold=fold).utcoffset() for fold in (0, 1))
        if early is not None and late is not None and early != late:
            count = walls[before + HOUR]
            follows.append(count == 0 if early < late else count > walls[before])
    return follows


def period_starts(found: Stamps, zone: tzinfo, asked: str | None, account: Account) -> list[datetime | None]:
    """In UTC. None marks a time that the clock skips."""
    marks, counts, source = found.marks, found.counts, found.column.table.source
    if counts:
        day_h = _length(found.stamps[0].date(), zone) / HOUR
        marks = "start" if 0 in counts else "end" if max(counts) >= min(24, day_h) else marks
        if not (marks or asked) and found.flaws:
            raise found.flaws[0]
        if not (marks or asked):
            raise InputError(
                f"{source}: its periods may count from 0 or from 1; set case.day_ahead_stamps to start or end"
            )
    if asked and marks and asked != marks:
        raise InputError(
            f"{source}: case.day_ahead_stamps is {asked}, but its times mark each period's {marks}"
        )
    if marks or asked or re.search(r"\b(start|begin|from|von|anfang)", spaced(found.column)):
        account.read.append(f"marking each period's {marks or asked or 'start'}")
    else:
        account.assumed["day_ahead_stamps"] = "a time marks its period's start"
    at_end = (marks or asked) == "end"
    if counts:
        return _counted([stamp.date() for stamp in found.stamps], [count - at_end for count in counts], zone)
    moments = in_utc(found.stamps, zone)
    if not at_end:
        return moments
    minutes: dict[date, int] = defaultdict(lambda: 60)
    days = [(stamp - timedelta(minutes=1)).date() for stamp in found.stamps]
    for day, stamp in zip(days, found.stamps, strict=True):
        minutes[day] = math.gcd(minutes[day], stamp.minute)
    return [end and end - timedelta(minutes=minutes[day]) for end, day in zip(moments, days, strict=True)]


def _length(day: date, zone: tzinfo) -> timedelta:
    return midnight(day, zone, 24) - midnight(day, zone)


def _counted(days: list[date], counts: list[int], zone: tzinfo) -> list[datetime | None]:
    """When the clock changes, numbers either count the day's periods or skip and repeat with the clock."""
    by_day: dict[date, list[int]] = defaultdict(list)
    for day, count in zip(days, counts, strict=True):
        by_day[day].append(count)
    # The median day, so that a mistyped number does not shorten every period.
    highest = sorted(map(max, by_day.values()))[len(by_day) // 2]
    period = HOUR / (1 if highest < 25 else 2 if highest < 50 else 4)
    walls = [datetime.combine(day, time()) + count * period for day, count in zip(days, counts, strict=True)]
    length = {day: _length(day, zone) // period for day in by_day}
    whole = {day for day, seen in by_day.items() if max(seen) == length[day] - 1}
    return [
        midnight(day, zone) + count * period if day in whole else moment if wall.date() == day else None
        for day, count, wall, moment in zip(days, counts, walls, in_utc(walls, zone), strict=True)
    ]
