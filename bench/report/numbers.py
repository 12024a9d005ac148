"""Numbers as people read them."""

import math

from bench.scores.estimates import Interval

MISSING = "–"


def number(value: float | None, digits: int = 3) -> str:
    """At least `digits` significant digits, with an exponent only far from 1."""
    if value is None or math.isnan(value):
        return MISSING
    if value == 0:
        return "0"
    if not 1e-5 <= abs(value) < 1e12:
        return f"{value:.{digits - 1}e}"
    rounded = float(f"{value:.{digits}g}")
    return f"{value:,.{max(digits - 1 - math.floor(math.log10(abs(rounded))), 0)}f}"


def percent(share: float | None, digits: int = 3) -> str:
    if share is None:
        return MISSING
    text = number(100 * share, digits)
    return (text.rstrip("0").rstrip(".") if "." in text and "e" not in text else text) + " %"


def with_margin(interval: Interval | None) -> str:
    """The value ± half its 95 % interval, to the margin's second digit."""
    if interval is None:
        return MISSING
    margin = interval.margin()
    if margin <= 1e-9 * max(abs(interval.value), 1):
        return number(interval.value, 6 if abs(interval.value) >= 1000 else 4)
    decimals = max(1 - math.floor(math.log10(margin)), 0)
    # Adding zero turns a rounded -0.0 into 0.0.
    return f"{round(interval.value, decimals) + 0.0:,.{decimals}f} ± {margin:,.{decimals}f}"


def core_time(core_hours: float) -> str:
    if core_hours >= 0.5:
        return f"{number(core_hours)} core-hours"
    return f"{number(core_hours * 3600)} core-seconds"


def in_unit(text: str, unit: str) -> str:
    return f"{text} {unit}" if unit else text


def heading(text: str, unit: str) -> str:
    return f"{text} ({unit})" if unit else text
