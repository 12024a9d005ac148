"""What the readers of price files share."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

from cases.model.errors import InputError
from cases.tables import Column, Row, Table
from cases.vpp.clock import Clock

# The clock of the day-ahead auction, and of SMARD's, Swissgrid's and regelleistung.net's files.
MARKET_TIME = ZoneInfo("Europe/Berlin")


@dataclass(frozen=True)
class Prices:
    """Series by the day table's column names, with one value a step."""

    series: dict[str, list[float]]
    notes: list[str]


class Timeline:
    """A column's rows by the moment, in UTC, at which their period starts."""

    def __init__(
        self,
        column: Column,
        timed: Sequence[tuple[Row, datetime]],
        flaws: Sequence[InputError],
        hint: str = "",
    ) -> None:
        """`flaws` are of rows whose time is unknown. They and the `hint` are told if a price is lacking."""
        self.column, self._flaws, self._hint = column, flaws, hint
        self.rows: dict[datetime, list[Row]] = defaultdict(list)
        self._minutes: dict[date, int] = {}
        for row, start in timed:
            self.rows[start].append(row)
            if not column.is_blank(row):
                day = start.astimezone(MARKET_TIME).date()
                self._minutes[day] = math.gcd(self._minutes.get(day, 60), start.minute)

    def price(
        self, quarter: datetime, clock: Clock, read: Callable[[Row], float], period_minutes: int | None = None
    ) -> float:
        """Unless given, a period's length is found day by day: files went from hours to quarter-hours."""
        minutes = period_minutes or self._minutes.get(quarter.astimezone(MARKET_TIME).date(), 60)
        if minutes % 15:
            raise InputError(f"{self.column.table.source}: its times are not all on a quarter of an hour")
        start = quarter - timedelta(minutes=quarter.minute % minutes)
        when = f"{start.astimezone(clock.zone):%Y-%m-%d %H:%M %Z}"
        if not (rows := self.rows.get(start)):
            days = [known.astimezone(clock.zone).date() for known in self.rows]
            error = lacking(self.column.table, clock, when, days, self._flaws)
            raise InputError(f"{error}{self._hint if days else ''}")
        return agreed_price(self.column, rows, when, read)


def agreed_price(column: Column, rows: Sequence[Row], when: str, read: Callable[[Row], float]) -> float:
    """The price of rows that all stand for one period."""
    filled = [row for row in rows if not column.is_blank(row)]
    if not filled:
        raise column.error(rows[0], f"the price for {when} is blank; choose another date or a later download")
    price = read(filled[0])
    for row in filled[1:]:
        if read(row) != price:
            raise column.error(row, f"a second price for {when}, which differs from row {filled[0].number}'s")
    return price


def lacking(
    table: Table, clock: Clock, when: str, days: Sequence[date], flaws: Sequence[InputError]
) -> InputError:
    if not days:
        return flaws[0] if flaws else InputError(f"{table.source}: it has no rows of prices")
    hint = "" if clock.day in days else "; set case.date to one of its days"
    hint += f". It may be in a row that cannot be read: {flaws[0]}" if flaws else ""
    return InputError(
        f"{table.source}: it has no price for {when}; its rows run from {min(days)} to {max(days)}{hint}"
    )


@dataclass
class Account:
    """What was read from a file, and what had to be assumed, for one line of the notes."""

    read: list[str] = field(default_factory=list)
    assumed: dict[str, str] = field(default_factory=dict)  # by the setting that changes it

    def line(self, what: str, table: Table, flaws: Sequence[InputError]) -> str:
        line = f"{what} prices from {table.source}: {', '.join(dict.fromkeys(self.read))}."
        if self.assumed:
            listed = (f"{guess} (case.{key})" if key else guess for key, guess in self.assumed.items())
            line += f" Assumed: {'; '.join(listed)}."
        if flaws:
            first = str(flaws[0]).removeprefix(f"{table.source}, ")
            line += f" Unreadable rows passed over: {len(flaws)}, such as {first}."
        return line
