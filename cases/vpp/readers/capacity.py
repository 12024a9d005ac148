"""Reserve capacity prices from regelleistung.net's overview of results."""

import re
from collections import defaultdict
from datetime import date, datetime, timedelta
from pathlib import Path

from cases.model.errors import InputError
from cases.vpp.clock import QUARTER, Clock, midnight
from cases.vpp.readers.prices import MARKET_TIME, Prices, agreed_price, lacking, require_euros
from cases.vpp.tables import Column, Row, read_table
from cases.vpp.tables.stamps import read_stamps

PRICE = "^germanyaveragecapacityprice"
SERIES = {"POS": "capacity_up_eur_mw_h", "NEG": "capacity_down_eur_mw_h"}
# POS_00_04 runs from 0 to 4 on the clock; POS_017 is the day's 17th quarter-hour.
PRODUCT = re.compile(r"(POS|NEG)[_ ](?:(\d\d)[_ ](\d\d)|(\d{3}))")


def read_capacity(path: Path, clock: Clock) -> Prices:
    expected = (
        "DATE_FROM, PRODUCT and GERMANY_AVERAGE_CAPACITY_PRICE, as in regelleistung.net's aFRR overview"
    )
    table = read_table(path, lambda keys: ("datefrom" in keys) + ("product" in keys), expected)
    if not (columns := table.matching(PRICE)):
        raise InputError(f"{table.source}: found no header with {expected}")
    price, product = columns[0], table.column("PRODUCT")
    require_euros(price, "mw")
    rows = table.rows
    if kinds := table.matching("^typeofreserves$"):
        rows = [row for row in rows if kinds[0].text(row).lower() in ("afrr", "srl")] or rows
    days = [stamp.date() for stamp in read_stamps(table.column("DATE_FROM"), rows)]
    offers: dict[tuple[str, date], list[Row]] = defaultdict(list)
    for row, day in zip(rows, days, strict=True):
        offers[_product(product, row)[1], day].append(row)

    def price_at(direction: str, quarter: datetime) -> float:
        local = quarter.astimezone(MARKET_TIME)
        when = f"{local:%Y-%m-%d %H:%M} ({direction})"
        spans = [(row, _span(product, row, local.date())) for row in offers[direction, local.date()]]
        covering = [(row, end - start) for row, (start, end) in spans if start <= quarter < end]
        if not covering:
            raise lacking(table, clock, when, days)
        # Files up to 2021 give EUR/MW for the whole block.
        hours = 1 if price.key.endswith("h") else covering[0][1] / timedelta(hours=1)
        return agreed_price(price, [row for row, _ in covering], when) / hours

    series = {name: clock.by_step([price_at(way, q) for q in clock.quarters]) for way, name in SERIES.items()}
    kind = kinds[0].text(rows[0]) if kinds else "aFRR"
    return Prices(series, [f"The capacity prices are Germany's averages for {kind}."])


def _product(column: Column, row: Row) -> re.Match[str]:
    match = PRODUCT.fullmatch(column.text(row).upper())
    if not match or (match[2] and not int(match[2]) < int(match[3]) <= 24):
        raise column.error(row, f"{column.text(row)[:40]!r} is not a product such as POS_00_04")
    return match


def _span(column: Column, row: Row, day: date) -> tuple[datetime, datetime]:
    _, first_h, last_h, quarter = _product(column, row).groups()
    if quarter:
        start = midnight(day, MARKET_TIME) + (int(quarter) - 1) * QUARTER
        return start, start + QUARTER
    return midnight(day, MARKET_TIME, int(first_h)), midnight(day, MARKET_TIME, int(last_h))
