"""Day-ahead prices from ENTSO-E (old and new exports), energy-charts and SMARD."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from pathlib import Path
from zoneinfo import ZoneInfo

from cases.model.errors import InputError
from cases.vpp.clock import Clock
from cases.vpp.readers.prices import MARKET_TIME, Prices, Timeline, require_euros
from cases.vpp.readers.zones import CODES, choose_zone, zone_code
from cases.vpp.tables import Column, Row, Table, key, read_table
from cases.vpp.tables.stamps import INTERVAL, in_utc, read_stamps

# Patterns for the keys of the header's cells.
START = r"^(mtu|datum|date|data|fecha|start|zeitstempel|time)(?!bis|to$|ofday|zone|.*updat)"
TIME_OF_DAY = r"^(anfang|uhrzeit|start|starttime|time|timeofday)$"
# ENTSO-E's forecasts of load and generation are called day-ahead too.
AUCTION = r"^(?!.*(load|forecast|volum|generation|mw$)).*dayahead"
DAY_AHEAD = f"{AUCTION}|^price"
# SMARD gives each zone a column. A code page without € leaves anything in its place.
ZONE_COLUMN = re.compile(r"(.+?)\s*[\[(][^\[(]{0,4}/\s*MWh[\])]", re.IGNORECASE)
CLOCKS = {
    "cet|cest|mez|mesz": MARKET_TIME,
    "eet|eest|oez": ZoneInfo("Europe/Helsinki"),
    "wet|west|bst": ZoneInfo("Europe/Lisbon"),
    "utc|gmt": UTC,
}


def read_day_ahead(path: Path, clock: Clock, zone: str | None) -> Prices:
    expected = "a time and a day-ahead price, as ENTSO-E, energy-charts and SMARD export them"
    table = read_table(path, _header_score, expected)
    if not table.rows:
        raise InputError(f"{table.source}: it has no rows of prices")
    offers = _by_zone(table)
    chosen, notes = choose_zone(list(offers), zone, table.source)
    column, rows = offers[chosen]
    rows = _main_auction(table, rows)
    _check_currency(column, rows)
    by_quarter = Timeline(column, rows, _starts(table, rows, clock)).by_quarter(clock)
    return Prices({"day_ahead_eur_mwh": clock.by_step(by_quarter)}, notes)


def _header_score(keys: list[str]) -> int:
    times = [name for name in keys if re.search(START, name)]
    prices = [name for name in keys if name not in times and re.search(f"{DAY_AHEAD}|mwh", name)]
    return bool(times and prices) + any(re.search(DAY_AHEAD, name) for name in prices) * bool(times)


def _by_zone(table: Table) -> dict[str, tuple[Column, list[Row]]]:
    columns = table.matching(AUCTION) or table.matching(DAY_AHEAD)
    if columns and (areas := table.matching("^(area|areaname|mapcode|zone|biddingzone)$")):
        offers: dict[str, tuple[Column, list[Row]]] = {}
        codes = {name: zone_code(name) for name in {areas[0].text(row) for row in table.rows}}
        for row in table.rows:
            offers.setdefault(codes[areas[0].text(row)], (columns[0], []))[1].append(row)
        return offers
    if columns:
        # The old ENTSO-E export names its zone in a header cell of its own.
        in_header = next((zone_code(column.name) for column in table.matching("^bzn")), "")
        zones = [_zone_in_name(column.name) or in_header for column in columns]
    else:
        per_zone = table.matching("^(?!.*(anrainer|neighbo)).*mwh")
        named = [(column, ZONE_COLUMN.match(column.name)) for column in per_zone]
        # SMARD's files of generation and demand look alike, but are in MWh.
        columns = [column for column, match in named if match]
        zones = [zone_code(match[1]) for column, match in named if match]
    if not columns:
        raise InputError(f"{table.source}: none of its columns is a day-ahead price in EUR/MWh")
    chosen: dict[str, Column] = {}
    # Beside a zone's coupled auction, energy-charts may list others, such as EXAA's, under longer names.
    for zone, column in sorted(zip(zones, columns, strict=True), key=lambda pair: len(pair[1].key)):
        if chosen.setdefault(zone, column) != column and len(chosen[zone].key) == len(column.key):
            raise InputError(f"{table.source}: '{chosen[zone].name}' and '{column.name}' both hold prices")
    return {zone: (chosen[zone], table.rows) for zone in sorted(chosen)}


def _zone_in_name(name: str) -> str:
    """`Day Ahead Auction (CH)` is Switzerland's; `Day-ahead Price (EUR/MWh)` names no zone."""
    for inside in re.findall(r"\(([^()]+)\)", name):
        if key(inside) in CODES or re.fullmatch(r"[A-Za-z]{2}(\d|[-_][\w -]+)?", inside):
            return zone_code(inside)
    return ""


def _main_auction(table: Table, rows: list[Row]) -> list[Row]:
    """In Germany and Austria, sequence 1 is the coupled auction and sequence 2 is EXAA's."""
    if not (columns := table.matching("^sequence$")):
        return rows
    return [row for row in rows if not re.search("[2-9]", columns[0].text(row))] or rows


def _check_currency(column: Column, rows: list[Row]) -> None:
    require_euros(column)
    for currency in column.table.matching("^currency$"):
        for row in rows:
            if not column.is_blank(row) and currency.text(row).upper() not in ("EUR", "€", ""):
                raise currency.error(row, f"prices must be in EUR, not {currency.text(row)}")


def _starts(table: Table, rows: list[Row], clock: Clock) -> list[datetime | None]:
    candidates = table.matching(START)
    clocks = [column for column in table.matching(TIME_OF_DAY) if re.match(r"\d\d?:", column.text(rows[0]))]
    dated = [column for column in candidates if column not in clocks]
    if not dated:
        raise InputError(f"{table.source}: its times have no dates")
    column = dated[0]
    # A spreadsheet leaves ENTSO-E's "from - to" alone, so its day still comes first.
    day_first = True if column.key.startswith("mtu") and INTERVAL.search(column.text(rows[0])) else None
    stamps = read_stamps(column, rows, clocks[0] if clocks else None, day_first)
    return in_utc(stamps, _time_zone(column, clock))


def _time_zone(column: Column, clock: Clock) -> tzinfo:
    """For the stamps that carry no offset."""
    label = f"{column.name} {column.unit}".lower()
    if match := re.search(r"(?:utc|gmt)\s*([+-]\d\d?)", label):
        offset = timedelta(hours=max(-23, min(23, int(match[1]))))
        # energy-charts labels local time with the offset on the day of the download.
        for zone in (clock.zone, MARKET_TIME):
            if offset in (zone.utcoffset(datetime(clock.day.year, month, 1)) for month in (1, 7)):
                return zone
        return timezone(offset)
    for names, named_zone in CLOCKS.items():
        if re.search(rf"(?<![a-z])({names})(?![a-z])", label):
            return named_zone
    return clock.zone if column.table.matching(DAY_AHEAD) else MARKET_TIME
