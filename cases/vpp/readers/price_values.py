"""What values show: whether a column can hold prices, and whether prices have a likely size."""

import enum
import statistics
from collections.abc import Sequence

from cases.tables.dated import AMOUNT
from cases.vpp.readers.price_columns import Series

# Versions, flags and weekdays stay below this.
LARGEST_CODE = 12
# No currency's price of a MWh reaches this; identifiers and times do.
SMALLEST_IDENTIFIER = 1e7
# In EUR/MWh. Prices in EUR/kWh stay below the first, and the auctions' cap lies below the second.
LOW_FOR_A_DAY, HIGH_FOR_A_DAY = 2.0, 5000.0


class Looks(enum.IntEnum):
    CODES = 0  # blanks, a few small whole numbers, row numbers or identifiers
    CONSTANT = 1
    PRICES = 2


def looks_of(series: Series) -> Looks:
    column, values = series.column, []
    for row in {column.cell(row): row for row in series.rows}.values():
        if match := AMOUNT.fullmatch(column.text(row)):
            try:
                values.append(column.table.numbers.read(match[2]))
            except ValueError:
                return Looks.PRICES  # such as 1.234, which is refused if it is needed
    if all(value.is_integer() for value in values):
        is_counting = values in ([*range(len(series.rows))], [*range(1, len(series.rows) + 1)])
        is_few = len(values) <= max(1, len(series.rows) // 3) and all(abs(v) <= LARGEST_CODE for v in values)
        if is_counting or is_few or statistics.median(values) >= SMALLEST_IDENTIFIER:
            return Looks.CODES
    return Looks.PRICES if len(values) > 1 else Looks.CONSTANT


def size_warnings(prices: Sequence[float], source: str, remedy: str) -> list[str]:
    """`prices` are in EUR/MWh, as read. `remedy` says how to change their unit."""
    low, high = min(prices), max(prices)
    start = f"Warning: the day-ahead prices from {source}"
    if low == high == 0:
        return [f"{start} are all zero. Check the column, and that the day is published."]
    span = f"{start} lie between {low:g} and {high:g} EUR/MWh"
    if max(-low, high) < LOW_FOR_A_DAY:
        return [f"{span}, which is so small that they look like EUR/kWh. If they are, {remedy}."]
    if statistics.median(prices) > HIGH_FOR_A_DAY:
        return [f"{span}, which is above the auctions' cap. If their unit or currency is another, {remedy}."]
    return []
