"""aFRR activation prices from Swissgrid's energy overview."""

import math
import re
from collections import defaultdict
from datetime import date, datetime, time, tzinfo
from pathlib import Path

import numpy as np

from cases.model.errors import InputError
from cases.tables import Column, Table, key, read_table
from cases.tables.stamps import in_utc
from cases.vpp.clock import QUARTER, Clock, midnight
from cases.vpp.readers.price_times import Stamps, settle_clock
from cases.vpp.readers.price_units import InEuros
from cases.vpp.readers.prices import MARKET_TIME, Account, Prices, Timeline
from cases.vpp.settings import Settings

# Swissgrid writes both languages in one cell, and spells "secundary" in some years.
PRICE = {
    way: f"{sign}sekund.{{0,3}}rregelenergiepreis|{sign}sec[ou]ndarycontrolenergyprice"
    for way, sign in [("up", "positive"), ("down", "negative")]
}
LAST_YEAR_STAMPED_AT_THE_END = 2024


def read_activation(path: Path, clock: Clock, settings: Settings) -> Prices:
    expected = "the average positive and negative secondary control energy prices of Swissgrid's overview"
    table = read_table(path, _header_score, expected, sheet="Zeitreihen0h15", lenient=True)
    if _header_score(table.keys) < 2:
        raise InputError(f"{table.source}: found no header with {expected}")
    found = Stamps.read(_time_column(table), table.rows)
    rows, stamps = found.rows, found.stamps
    if not rows:
        raise (found.flaws or [InputError(f"{table.source}: it has no rows of prices")])[0]
    if stamps[0].replace(tzinfo=None) > stamps[-1].replace(tzinfo=None):
        rows, stamps = rows[::-1], stamps[::-1]
    account = Account(["those of secondary control"])
    zone = settle_clock(found, clock, account, usual=MARKET_TIME)
    at_end = _marks_the_end(stamps, clock.day, settings.activation_stamps, account)
    starts = _starts([stamp - QUARTER * at_end for stamp in stamps], zone)
    timed = [(row, start) for row, start in zip(rows, starts, strict=True) if start]
    quarters, series, notes = clock.whole_days.quarters, {}, []
    # Filtering by date drops the last quarter-hour, which is stamped on the next day.
    if is_cut := at_end and quarters[-2] in starts and quarters[-1] not in starts:
        account.read.append("the last quarter-hour is absent and counts as a gap")
    for way, pattern in PRICE.items():
        column = table.matching(pattern)[0]
        timeline, in_euros = Timeline(column, timed, found.flaws), InEuros(column, settings, account)
        by_quarter = [timeline.price(q, clock, in_euros, 15) for q in quarters[: len(quarters) - is_cut]]
        series[f"activation_{way}_eur_mwh"], note = _without_gaps(
            by_quarter + [0.0] * is_cut, clock, column, way
        )
        notes += note
    return Prices(series, [account.line("Swissgrid's activation", table, found.flaws), *notes])


def _header_score(keys: list[str]) -> int:
    return sum(any(re.search(pattern, name) for name in keys) for pattern in PRICE.values())


def _time_column(table: Table) -> Column:
    """Its name stands in the row of units."""
    for index, (name, unit) in enumerate(zip(table.keys, table.units, strict=True)):
        if re.match("zeitstempel|timestamp", name or key(unit)):
            return Column(table, index)
    return Column(table, 0)


def _marks_the_end(stamps: list[datetime], day: date, setting: str | None, account: Account) -> bool:
    """Only 00:15 to 00:00 shows it: a file that was filtered by date runs from 00:00 to 23:45 either way."""
    shown = (stamps[0].time(), stamps[-1].time()) == (time(0, 15), time(0, 0))
    mark = setting or ("end" if shown or day.year <= LAST_YEAR_STAMPED_AT_THE_END else "start")
    said = f"stamps mark the {mark} of each quarter-hour"
    if setting or shown:
        account.read.append(said)
    else:
        account.assumed["activation_stamps"] = f"{said}, as Swissgrid's do in {day.year}"
    return mark == "end"


def _starts(stamps: list[datetime], zone: tzinfo) -> list[datetime | None]:
    """The labels beside a clock change differ from year to year, so the rows of those days are counted."""
    starts = in_utc(stamps, zone)
    days: dict[date, list[int]] = defaultdict(list)
    for position, stamp in enumerate(stamps):
        if stamp.tzinfo is None:
            days[stamp.date()].append(position)
    for day, positions in days.items():
        first, lacks_last = midnight(day, zone), stamps[positions[-1]].time() == time(23, 30)
        if len(positions) + lacks_last == (midnight(day, zone, 24) - first) / QUARTER != 96:
            for count, position in enumerate(positions):
                starts[position] = first + count * QUARTER
    return starts


def _without_gaps(
    by_quarter: list[float], clock: Clock, column: Column, way: str
) -> tuple[list[float], list[str]]:
    """A 0 says that nothing was activated, and is no price."""
    steps = np.reshape(by_quarter, (-1, clock.step_minutes // 15))
    means = {t: math.fsum(step) / np.count_nonzero(step) for t, step in enumerate(steps) if step.any()}
    if empty := set(days := [start.date() for start in clock.whole_days.starts]) - {days[t] for t in means}:
        raise InputError(
            f"{column.table.source}, column '{column.name}': every price of {min(empty)} is 0, so nothing "
            "was activated or the day is not published yet; choose another date"
        )
    prices = np.interp(range(len(clock)), list(means), list(means.values())).tolist()
    gaps = int(np.count_nonzero(steps[: len(clock)] == 0))
    if not gaps:
        return prices, []
    note = (
        f"Activation {way}: Swissgrid's 0 (nothing activated) is a gap in {gaps} of {len(clock.quarters)} "
        "quarter-hours. Each step has the mean of its activated quarter-hours."
    )
    if filled := [f"{start:%H:%M}" for t, start in enumerate(clock.starts) if t not in means]:
        note += (
            " Steps with none were filled by linear interpolation between their neighbours, or from the "
            f"nearest price at the ends of the day: {', '.join(filled)}."
        )
    return prices, [note]
