"""What the readers of price files share."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

from cases.model.errors import InputError
from cases.vpp.clock import Clock
from cases.vpp.tables import Column, Row, Table, key

# The clock of the day-ahead auction, and of SMARD's, Swissgrid's and regelleistung.net's files.
MARKET_TIME = ZoneInfo("Europe/Berlin")
OTHER_CURRENCIES = "chf|gbp|usd|pln|ron|bgn|uah|czk|huf|sek|nok|dkk|rsd|try|mkd|gel|mdl"


@dataclass(frozen=True)
class Prices:
    """Series by the day table's column names, with one value a step."""

    series: dict[str, list[float]]
    notes: list[str]


class Timeline:
    """A column's rows by the moment, in UTC, at which their period starts."""

    def __init__(self, column: Column, rows: Sequence[Row], starts: Sequence[datetime | None]) -> None:
        self.column = column
        self._rows: dict[datetime, list[Row]] = defaultdict(list)
        self._minutes: dict[date, int] = {}
        self._skipped: list[Row] = []
        for row, start in zip(rows, starts, strict=True):
            if start is None:
                self._skipped.append(row)
                continue
            self._rows[start].append(row)
            if not column.is_blank(row):
                day = start.astimezone(MARKET_TIME).date()
                self._minutes[day] = math.gcd(self._minutes.get(day, 60), start.minute)

    def by_quarter(self, clock: Clock, period_minutes: int | None = None) -> list[float]:
        """Unless given, a period's length is found day by day: files went from hours to quarter-hours."""
        for row in self._skipped:
            if not self.column.is_blank(row):
                raise self.column.error(row, "it has a price for a time that the spring clock change skips")
        return [self._price(quarter, clock, period_minutes) for quarter in clock.quarters]

    def _price(self, quarter: datetime, clock: Clock, period_minutes: int | None) -> float:
        minutes = period_minutes or self._minutes.get(quarter.astimezone(MARKET_TIME).date(), 60)
        if minutes % 15:
            raise InputError(f"{self.column.table.source}: its times are not all on a quarter of an hour")
        start = quarter - timedelta(minutes=quarter.minute % minutes)
        when = f"{start.astimezone(clock.zone):%Y-%m-%d %H:%M %Z}"
        if not (rows := self._rows.get(start)):
            raise lacking(
                self.column.table, clock, when, [s.astimezone(clock.zone).date() for s in self._rows]
            )
        return agreed_price(self.column, rows, when)


def agreed_price(column: Column, rows: Sequence[Row], when: str) -> float:
    """The price of rows that all stand for one period."""
    filled = [row for row in rows if not column.is_blank(row)]
    if not filled:
        raise column.error(rows[0], f"the price for {when} is blank; choose another date or a later download")
    price = column.number(filled[0])
    for row in filled[1:]:
        if column.number(row) != price:
            raise column.error(row, f"a second price for {when}, which differs from row {filled[0].number}'s")
    return price


def lacking(table: Table, clock: Clock, when: str, days: Sequence[date]) -> InputError:
    if not days:
        return InputError(f"{table.source}: it has no rows of prices")
    hint = "" if clock.day in days else "; set case.date to one of its days"
    return InputError(
        f"{table.source}: it has no price for {when}; its rows run from {min(days)} to {max(days)}{hint}"
    )


def require_euros(column: Column, per: str = "mwh") -> None:
    """Prices in another currency, or per kWh, would otherwise pass for EUR/MWh."""
    for label in (column.name, column.unit):
        if re.search(f"({OTHER_CURRENCIES}){per}|kwh", key(label).replace("per", "")):
            raise InputError(f"{column.table.source}: '{label}' is not in EUR/MWh; convert it first")
