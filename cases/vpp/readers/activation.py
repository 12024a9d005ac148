"""aFRR activation prices from Swissgrid's energy overview."""

import math
import re
from collections import defaultdict
from datetime import date, datetime, time
from pathlib import Path

import numpy as np

from cases.model.errors import InputError
from cases.vpp.clock import QUARTER, Clock, midnight
from cases.vpp.readers.prices import MARKET_TIME, Prices, Timeline, require_euros
from cases.vpp.tables import Column, Table, key, read_table
from cases.vpp.tables.stamps import in_utc, read_stamps

# Swissgrid writes both languages in one cell, and spells "secundary" in some years.
PRICE = {
    way: f"{sign}sekund.{{0,3}}rregelenergiepreis|{sign}sec[ou]ndarycontrolenergyprice"
    for way, sign in [("up", "positive"), ("down", "negative")]
}
LAST_YEAR_STAMPED_AT_THE_END = 2024


def read_activation(path: Path, clock: Clock) -> Prices:
    expected = "the average positive and negative secondary control energy prices of Swissgrid's overview"
    table = read_table(path, _header_score, expected, sheet="Zeitreihen0h15")
    if _header_score(table.keys) < 2:
        raise InputError(f"{table.source}: found no header with {expected}")
    time_column = _time_column(table)
    rows = [row for row in table.rows if not time_column.is_blank(row)]
    if not rows:
        raise InputError(f"{table.source}: it has no rows of prices")
    stamps = read_stamps(time_column, rows)
    if stamps[0].replace(tzinfo=None) > stamps[-1].replace(tzinfo=None):
        rows, stamps = rows[::-1], stamps[::-1]
    at_end = _marks_the_end(stamps)
    starts = _starts([stamp - QUARTER * at_end for stamp in stamps])
    notes = [f"The stamps in {path} were taken as the {'end' if at_end else 'start'} of each quarter-hour."]
    series = {}
    for way, pattern in PRICE.items():
        column = table.matching(pattern)[0]
        require_euros(column)
        by_quarter = Timeline(column, rows, starts).by_quarter(clock.whole_days, period_minutes=15)
        series[f"activation_{way}_eur_mwh"], note = _without_gaps(by_quarter, clock, column, way)
        notes += note
    return Prices(series, notes)


def _header_score(keys: list[str]) -> int:
    return sum(any(re.search(pattern, name) for name in keys) for pattern in PRICE.values())


def _time_column(table: Table) -> Column:
    """Its name stands in the row of units."""
    for index, (name, unit) in enumerate(zip(table.keys, table.units, strict=True)):
        if re.match("zeitstempel|timestamp", name or key(unit)):
            return Column(table, index)
    return Column(table, 0)


def _marks_the_end(stamps: list[datetime]) -> bool:
    """A file of whole days shows it. One that was cut elsewhere goes by its year."""
    ends = (stamps[0].time(), stamps[-1].time())
    if ends in [(time(0, 15), time(0, 0)), (time(0, 0), time(23, 45))]:
        return ends[1] == time(0, 0)
    return stamps[0].year <= LAST_YEAR_STAMPED_AT_THE_END


def _starts(stamps: list[datetime]) -> list[datetime | None]:
    """The labels beside a clock change differ from year to year, so the rows of those days are counted."""
    starts = in_utc(stamps, MARKET_TIME)
    days: dict[date, list[int]] = defaultdict(list)
    for position, stamp in enumerate(stamps):
        if stamp.tzinfo is None:
            days[stamp.date()].append(position)
    for day, positions in days.items():
        first = midnight(day, MARKET_TIME)
        if len(positions) == (midnight(day, MARKET_TIME, 24) - first) / QUARTER != 96:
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
