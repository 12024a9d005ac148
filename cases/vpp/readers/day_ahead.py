"""Day-ahead prices from any table. Its one reading is taken; among several, a setting decides."""

import re
from collections.abc import Callable, Sequence
from datetime import UTC, datetime, tzinfo
from pathlib import Path
from typing import TypeVar

from cases.model.errors import InputError
from cases.tables import Column, Row, Table, key
from cases.tables.cells import words
from cases.vpp.clock import Clock
from cases.vpp.readers.price_columns import Roles, Series
from cases.vpp.readers.price_files import read_price_table
from cases.vpp.readers.price_times import Stamps, period_starts, settle_clock
from cases.vpp.readers.price_units import InEuros, stated_unit
from cases.vpp.readers.price_values import Looks, looks_of, size_warnings
from cases.vpp.readers.prices import MARKET_TIME, Account, Prices, Timeline
from cases.vpp.readers.zones import HOME, split_zone, zone_code
from cases.vpp.settings import Settings

# Patterns for a label's words.
PRICE = (
    r"price|preis|pris\b|prijs|prezz|hinta|spot|au[ck]tion|epex|\b(prix|precio|preco|cena|lb?mp|mcp|pun)\b"
)
DAY_AHEAD = r"day ?ahead|\bdam?\b"
NO_NAME = r"(\d+( e \d+)?|values?|wert|valeur|data|y|unnamed \d+|da)?"
OTHER = (
    r"\b(load|last|wind|solar|pv|demand|volum|generation|production|consumption|flow|temperat|mw\b|gas|oil|coal"
    r"|co 2|carbon|intra ?day|id\b|imbalance|balancing|reserve|[am] ?frr|tariff|retail|anrainer|neighbo)"
)
# In Germany and Austria, sequence 1 is the coupled auction and sequence 2 is EXAA's.
SECOND_BEST = r"forecast|prognos|predict|exaa|sequence [2-9]"
# Publishers whose files name no clock, or a wrong one, by what their headers hold.
USUAL_CLOCKS: dict[str, tzinfo] = {
    r"(?=.*Resolution.?Code).*(Area|Map).?Code": UTC,  # ENTSO-E's bulk files
    r"(Schweiz|Luxemburg) ?\[€/MWh\]|aufl.{0,2}sungen|resolutions": MARKET_TIME,  # SMARD
    r"(?=.*Dat(e|um) \(GMT).*Day Ahead Au[ck]tion": MARKET_TIME,  # energy-charts
}

T = TypeVar("T")


def read_day_ahead(path: Path, clock: Clock, settings: Settings) -> Prices:
    table = read_price_table(path, [f"{PRICE}|wh", "dayahead"])
    roles, account = Roles(table), Account()
    times = roles.times(_time_column(roles, settings.day_ahead_time_column))
    if not times:
        raise (table.flaws or [InputError(f"{table.source}: none of its columns holds dates")])[0]

    def has_the_day(series: Series) -> bool:
        timed, _ = _timed(series, times, clock, settings, Account())
        return any(clock.edges[0] <= start < clock.edges[-1] for _, start in timed)

    offered = roles.series([column for column in times[0] if column], settings.zone)
    series = _the_series(offered, table, settings, has_the_day)
    account.read.append(f"column {series}")
    if series.zone:
        is_abroad = not settings.zone and series.zone != HOME
        account.read.append(f"those of {series.zone}" + f", not of {HOME}" * is_abroad)
    else:
        account.assumed["zone"] = f"they are those of {zone_code(settings.zone or HOME)}"
    timed, flaws = _timed(series, times, clock, settings, account)
    guess = account.assumed.get("day_ahead_clock")
    hint = f". It was assumed that {guess} (case.day_ahead_clock)" if guess else ""
    timeline = Timeline(series.column, timed, flaws, hint)
    in_euros = InEuros(series.column, settings, account, "day_ahead_unit")
    in_euros.labels = [series.heading, *filter(_may_state_a_unit, series.labels)]
    by_quarter = [timeline.price(quarter, clock, in_euros) for quarter in clock.quarters]
    is_assumed = account.assumed.get("day_ahead_unit", "").startswith("the unit")
    remedy = "set case.day_ahead_unit, as in EUR/kWh" if is_assumed else "correct the unit that is stated"
    notes = [account.line("Day-ahead", table, flaws), *size_warnings(by_quarter, table.source, remedy)]
    return Prices({"day_ahead_eur_mwh": clock.by_step(by_quarter)}, notes)


def _is_called(column: Column, name: str) -> bool:
    return key(name) in (key(column.name), key(column.name + column.unit))


def _time_column(roles: Roles, name: str | None) -> Column | None:
    columns = roles.stamps + roles.hours
    found = [column for column in columns if name and _is_called(column, name)]
    if name and len(found) != 1:
        listed = ", ".join(f"'{column.name}'" for column in columns)
        raise InputError(
            f"{roles.table.source}: case.day_ahead_time_column must be one of {listed}, not {name!r}"
        )
    return found[0] if found else None


def _says(pattern: str, *labels: str) -> bool:
    return any(re.search(pattern, " ".join(map(key, words(label)))) for label in labels)


def _is_money(label: str) -> bool:
    """In a code page without €, only the stroke is left of €/MWh."""
    unit = stated_unit(label)
    return bool(unit.currencies or unit.hundredths or re.search(r"(?i)/\s*[km]wh", label))


def _may_state_a_unit(label: str) -> bool:
    """Any other text may hold a currency's name or sign by chance."""
    unit = stated_unit(label)
    return bool(unit.energies) or not unit.rest or _says(PRICE, label)


def _fit(series: Series) -> int:
    """3 for a day-ahead price, 2 for either word, 1 for a column with no real name, 0 for something else."""
    column = series.column
    own, labels = (series.heading, column.unit), (series.heading, column.unit, *series.labels)
    is_nameless = re.fullmatch(NO_NAME, " ".join(words(split_zone(series.heading)[1])).lower())
    if not (is_nameless or _says(f"{PRICE}|{DAY_AHEAD}", *own) or any(map(_is_money, own))):
        return 0
    is_money = any(map(_is_money, labels))
    # Under the header, energy-charts lists the units of other series too.
    if _says(OTHER, re.sub(r"/ ?MW\b", "", column.name), *series.labels, *[column.unit] * (not is_money)):
        return 0
    is_price = is_money or _says(PRICE, *labels)
    if not is_price and any(stated_unit(label).energies for label in labels):
        return 0
    fit = 1 + is_price + _says(DAY_AHEAD, *labels)
    titles = column.table.titles
    return 0 if fit == 1 and _says(OTHER, *titles) and not _says(PRICE, *titles) else fit


def _the_series(
    offered: list[Series], table: Table, settings: Settings, has_the_day: Callable[[Series], bool]
) -> Series:
    def refusal(
        cause: str, listed: Sequence[Series], remedy: str = "set case.day_ahead_column"
    ) -> InputError:
        names = list(dict.fromkeys(map(str, listed)))
        shown = ", ".join(names[:30]) + ", …" * (len(names) > 30)
        return InputError(f"{table.source}: {cause}; {remedy} to one of {shown}")

    if not offered:
        raise InputError(f"{table.source}: none of its columns holds prices")
    if name := settings.day_ahead_column:
        found = [s for s in offered if key(name) in (key(s.name), key(str(s)))]
        found = found or [s for s in offered if _is_called(s.column, name) or key(name) in map(key, s.labels)]
        if not found:
            raise refusal(f"it has no series {name!r}", offered)
        found = [series for series in found if _fit(series)] or found
    elif not (found := [series for series in offered if _fit(series)]):
        raise refusal(
            "found no header that names a day-ahead price",
            offered,
            "if it holds one, set case.day_ahead_column",
        )
    wanted = key(zone_code(settings.zone or HOME))
    found = [series for series in found if key(series.zone) == wanted] or found
    found = _best(found, lambda series: _fit(series) > 1)
    found = _best(found, lambda series: not _says(SECOND_BEST, series.column.name, *series.labels))
    if len(found) > 1 and len({series.column.index for series in found}) == 1:
        found = _best(found, has_the_day)
    _check_zone(found, settings.zone, table.source)
    found = _best(found, _fit)
    found = _best(found, lambda series: len(found) == 1 or looks_of(series) > Looks.CODES)
    if len({key(stated_unit(str(series)).rest) for series in found}) == 1:
        # One price in several units: take the one asked for, or else the one that needs least converting.
        for unit in (settings.day_ahead_unit or "", "EUR", "CHF", "MWh"):
            found = _best(found, lambda series, unit=unit: _is_in(series, unit))
    if len(found) > 1:
        raise refusal(f"{len(found)} series could be the day-ahead price", found)
    (chosen,) = found
    if not name and looks_of(chosen) < Looks.PRICES and (rivals := _rivals(chosen, offered)):
        raise refusal(
            f"{chosen} is named like a price, but its values do not look like prices", [*rivals, chosen]
        )
    return chosen


def _rivals(chosen: Series, offered: list[Series]) -> list[Series]:
    """The columns of its rows and zone whose values could be prices, and whose names say nothing else."""
    return [
        series
        for series in offered
        if series.rows is chosen.rows
        and series.zone in ("", chosen.zone)
        and not _says(OTHER, re.sub(r"/ ?MW\b", "", series.column.name))
        and looks_of(series) == Looks.PRICES
    ]


def _best(found: list[T], score: Callable[..., int]) -> list[T]:
    scores = [score(each) for each in found]
    highest = max(scores)
    return [each for each, own in zip(found, scores, strict=True) if own == highest]


def _is_in(series: Series, unit: str) -> bool:
    own, wanted = stated_unit(f"{series} {series.column.unit}"), stated_unit(unit)
    return bool(
        own.currencies & wanted.currencies or (not wanted.currencies and own.energies & wanted.energies)
    )


def _check_zone(found: list[Series], asked: str | None, source: str) -> None:
    """Unless a zone was asked for, a file's only zone will do."""
    wanted = zone_code(asked or HOME)
    zones = sorted({series.zone for series in found} - {""})
    if not zones or (len(zones) == 1 and (not asked or key(zones[0]) == key(wanted))):
        return
    unzoned = "".join(f", or case.day_ahead_column to {series}" for series in found if not series.zone)
    raise InputError(
        f"{source}: it has no prices for the zone {wanted}; "
        f"set case.zone to one of {', '.join(zones)}{unzoned}"
    )


def _timed(
    series: Series,
    times: list[tuple[Column, Column | None]],
    clock: Clock,
    settings: Settings,
    account: Account,
) -> tuple[list[tuple[Row, datetime]], list[InputError]]:
    """The rows with their starts in UTC, and the flaws of the others. Columns of times must agree."""
    table = series.column.table
    header = " ".join(table.names)
    usual = next(
        (zone for marks, zone in USUAL_CLOCKS.items() if re.search(marks, header, re.IGNORECASE)), None
    )
    candidates = [Stamps.read(column, series.rows, hours) for column, hours in times]
    readings: list[tuple[list[tuple[Row, datetime]], list[InputError]]] = []
    for found in _best(candidates, lambda stamps: stamps.certainty):
        own = Account() if readings else account
        own.read.append(f"times from '{found.column.name}'")
        zone = settle_clock(found, clock, own, usual, "day_ahead_clock", settings.day_ahead_clock)
        starts = period_starts(found, zone, settings.day_ahead_stamps, own)
        days = {start.date() for start in clock.starts}
        for row, stamp, start in zip(found.rows, found.stamps, starts, strict=True):
            if start is None and stamp.date() in days and not series.column.is_blank(row):
                raise series.column.error(
                    row,
                    f"it has a price for a time that the clock of {zone} skips; "
                    "remove the row, or set case.day_ahead_clock if the times are on another clock",
                )
        readings.append(([(r, s) for r, s in zip(found.rows, starts, strict=True) if s], found.flaws))
    in_horizon = [
        [pair for pair in timed if clock.edges[0] <= pair[1] < clock.edges[-1]] for timed, _ in readings
    ]
    if any(rows != in_horizon[0] for rows in in_horizon):
        listed = ", ".join(dict.fromkeys(f"'{column.name}'" for pair in times for column in pair if column))
        raise InputError(
            f"{table.source}: its times disagree; set case.day_ahead_time_column to one of {listed}"
        )
    return readings[0]
