"""Numbers as people read them."""

import math
from collections.abc import Sequence

from bench.console import counted
from bench.scores.estimates import Interval
from bench.scores.repetitions import Runs, Score

MISSING = "–"
MOST_NAMED = 6
MOST_RUNS = 3  # that are listed one by one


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
    if share is None or math.isnan(share):
        return MISSING
    text = number(100 * share, digits)
    return (text.rstrip("0").rstrip(".") if "." in text and "e" not in text else text) + " %"


def with_margin(score: Score | None, unit: str = "", digits: int = 4) -> str:
    """The value with its 95 % interval, to the margin's second digit, or with the runs that stand for one.

    An exact value gets at least `digits`.
    """
    if score is None:
        return MISSING
    if isinstance(score, Runs):
        return _with_runs(score, unit)
    if not score.has_limits:
        return f"{in_unit(number(score.value, digits), unit)} (no interval)"
    margin = score.margin() + min(score.below, score.above)
    if margin <= 1e-9 * abs(score.value):
        return in_unit(number(score.value, digits + 2 * (abs(score.value) >= 1000)), unit)
    value, low, high, half = _rounded([score.value, score.low, score.high, margin], margin)
    if (low, high) == tuple(_rounded([score.value - margin, score.value + margin], margin)):
        return in_unit(f"{value} ± {half}", unit)
    return f"{in_unit(value, unit)} ({low} to {high})"


def interval_fields(name: str, score: Score | None) -> dict[str, float | None]:
    """The ends are those of a 95 % interval, or empty."""
    ends = (
        (score.value, score.low, score.high)
        if isinstance(score, Interval) and score.has_limits
        else (score and score.value, None, None)
    )
    return dict(zip((name, f"{name}_low", f"{name}_high"), ends, strict=True))


def _with_runs(runs: Runs, unit: str) -> str:
    values = sorted(run.value for run in runs.each)
    if values[-1] - values[0] <= 1e-9 * abs(runs.value):
        return (
            f"{with_margin(runs.mean, unit)} ({'1 run' if len(values) == 1 else f'all {len(values)} runs'})"
        )
    mean, *each = _rounded([runs.value, *values], max(values[-1] - values[0], runs.mean.margin()) / 2)
    shown = ", ".join(each) if len(each) <= MOST_RUNS else f"{each[0]} … {each[-1]}"
    noise = max(max(run.high - run.value, run.value - run.low) for run in runs.each)
    if 1e-9 * abs(runs.value) < noise < math.inf:
        shown += f", each ± {number(noise, 2)}"
    return f"{in_unit(mean, unit)} (runs: {shown})"


def _rounded(values: Sequence[float], spread: float) -> list[str]:
    decimals = max(1 - math.floor(math.log10(spread)), 0)
    # Adding zero turns a rounded -0.0 into 0.0.
    return [f"{round(value, decimals) + 0.0:,.{decimals}f}" for value in values]


def listed(items: Sequence[str], most: int = MOST_NAMED) -> str:
    rest = f" and {counted(len(items) - most, 'other')}" if len(items) > most else ""
    return ", ".join(items[:most]) + rest


def in_unit(text: str, unit: str) -> str:
    return f"{text} {unit}" if unit else text


def heading(text: str, unit: str) -> str:
    return f"{text} ({unit})" if unit else text
