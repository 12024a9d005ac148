"""Reserve capacity prices from regelleistung.net's overview of results."""

import re
from collections import defaultdict
from datetime import date, datetime, timedelta
from pathlib import Path

from cases.model.errors import InputError
from cases.tables import Column, Row, read_table
from cases.tables.stamps import stamps_or_flaws
from cases.vpp.clock import QUARTER, Clock, midnight
from cases.vpp.readers.price_units import InEuros
from cases.vpp.readers.prices import MARKET_TIME, Account, Prices, agreed_price, lacking
from cases.vpp.settings import Settings

PRICE = "^germanyaveragecapacityprice"
SERIES = {"POS": "capacity_up_eur_mw_h", "NEG": "capacity_down_eur_mw_h"}
# POS_00_04 runs from 0 to 4 on the clock; POS_017 is the day's 17th quarter-hour.
PRODUCT = re.compile(r"(POS|NEG)[_ ](?:(\d\d)[_ ](\d\d)|(\d{3}))")


def read_capacity(path: Path, clock: Clock, settings: Settings) -> Prices:
    expected = (
        "DATE_FROM, PRODUCT and GERMANY_AVERAGE_CAPACITY_PRICE, as in regelleistung.net's aFRR overview"
    )
    table = read_table(path, lambda keys: ("datefrom" in keys) + ("product" in keys), expected, lenient=True)
    if not (columns := table.matching(PRICE)):
        raise InputError(f"{table.source}: found no header with {expected}")
    price, product = columns[0], table.column("PRODUCT")
    rows = table.rows
    if kinds := table.matching("^typeofreserves$"):
        rows = [row for row in rows if kinds[0].text(row).lower() in ("afrr", "srl")] or rows
    dates, flaws = table.column("DATE_FROM"), list(table.flaws)
    offers: dict[tuple[str, date], list[Row]] = defaultdict(list)
    for row, stamp in zip(rows, stamps_or_flaws(dates, rows, [dates.cell(row) for row in rows]), strict=True):
        try:
            if isinstance(stamp, InputError):
                raise stamp
            offers[_product(product, row)[1], stamp.date()].append(row)
        except InputError as flaw:
            flaws.append(flaw)
    days = [day for _, day in offers]
    kind = kinds[0].text(rows[0]) if kinds and rows else "aFRR"
    account = Account([f"Germany's averages for {kind}", f"column '{price.name}'", "times in CET/CEST"])
    # Files up to 2021 give EUR/MW for the whole block.
    is_hourly = price.key.endswith("h")
    account.read.append("for one hour" if is_hourly else "for a whole block")
    in_euros = InEuros(price, settings, account, per="MW")

    def price_at(direction: str, quarter: datetime) -> float:
        local = quarter.astimezone(MARKET_TIME)
        when = f"{local:%Y-%m-%d %H:%M} ({direction})"
        spans = [(row, _span(product, row, local.date())) for row in offers[direction, local.date()]]
        covering = [(row, end - start) for row, (start, end) in spans if start <= quarter < end]
        if not covering:
            raise lacking(table, clock, when, days, flaws)
        hours = 1 if is_hourly else covering[0][1] / timedelta(hours=1)
        return agreed_price(price, [row for row, _ in covering], when, in_euros) / hours

    series = {name: clock.by_step([price_at(way, q) for q in clock.quarters]) for way, name in SERIES.items()}
    return Prices(series, [account.line("Capacity", table, flaws)])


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
