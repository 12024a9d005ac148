"""What all figures share: fonts, points with their intervals, and axes."""

import io
import math
import textwrap
import warnings
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
import seaborn
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, FuncFormatter, LogLocator, NullFormatter

from bench.report.figures import layout
from bench.report.figures.looks import Look
from bench.scores.estimates import Interval
from bench.scores.repetitions import Runs, Score

DPI = 300
INK, GREY, FAINT = "#222222", "#6b6b6b", "#e9e9e9"
# For what is no method: Okabe and Ito's colours, without their yellow, which is too pale on white.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#222222")
# Without dates and versions, so that the same data give the same file.
FORMATS: dict[str, dict[str, None] | None] = {
    "pdf": {"CreationDate": None},
    "png": {"Software": None},
    "svg": {"Date": None},
    "eps": None,
    "tiff": None,
    "jpg": None,
}
LONGEST_NAME = 80
# Times are never this small; it keeps a zero off the logarithmic axis.
TINY = 1e-9

SETTINGS: dict[Any, Any] = {
    "font.family": "DejaVu Sans",
    "font.size": 8,
    "axes.labelsize": 8,
    "axes.titlesize": 8,
    "axes.titlelocation": "left",
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "legend.fontsize": 7,
    "legend.title_fontsize": 7,
    "legend.frameon": False,
    "legend.columnspacing": 1.2,
    "legend.handletextpad": 0.5,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.formatter.useoffset": False,
    "grid.color": FAINT,
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.1,
    "lines.markersize": 4.5,
    **{f"{axis}tick.major.width": 0.6 for axis in "xy"},
    **{f"{axis}tick.minor.width": 0.4 for axis in "xy"},
    # Names come from users, and a $ in one is a dollar sign.
    "text.parse_math": False,
}


@dataclass(frozen=True)
class Drawing:
    """A figure, with the name of its files."""

    name: str
    title: str
    caption: str
    figure: Figure

    def render(self, suffix: str) -> bytes:
        layout.freeze(self.figure)
        content = io.BytesIO()
        self.figure.savefig(content, format=suffix, dpi=DPI, metadata=FORMATS[suffix])
        return content.getvalue()


@contextmanager
def journal_style() -> Iterator[None]:
    """Draw and render inside this. It overrides the user's matplotlibrc, and restores it."""
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(seaborn.axes_style("ticks") | SETTINGS)
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def point(axes: Axes, x: float, y: Score, look: Look, *, hollow: bool = False, scale: float = 1.0) -> None:
    face = "white" if hollow else look.colour
    if isinstance(y, Runs):
        values = [run.value for run in y.each]
        axes.plot([x] * len(values), values, "x", color=look.colour, alpha=0.7, markersize=3, mew=0.6)
        axes.plot([x, x], [min(values), max(values)], ":", color=look.colour, alpha=0.7, linewidth=0.6)
    else:
        bar(axes, x, y, look)
    axes.plot(x, y.value, linestyle="", markerfacecolor=face, zorder=3, **look.marks(scale))


def bar(axes: Axes, place: float, interval: Interval, look: Look, *, across: bool = False) -> None:
    """At that `place` on the other axis."""
    if has_bar(interval):
        draw = axes.hlines if across else axes.vlines
        draw(place, interval.low, interval.high, color=look.colour, alpha=0.6, linewidth=0.7)


def has_bar(score: Score) -> bool:
    return not isinstance(score, Runs) and score.has_limits and score.high > score.low


def reach(y: Score) -> tuple[float, float]:
    """The lowest and highest place that `point` draws."""
    if isinstance(y, Runs):
        return min(run.value for run in y.each), max(run.value for run in y.each)
    return (y.low, y.high) if y.has_limits else (y.value, y.value)


def panel_title(text: str, position: int, count: int) -> str:
    return (f"({chr(ord('a') + position)}) " if 1 < count <= 26 else "") + shortened(text, LONGEST_NAME)


def folded(text: str, width: int) -> str:
    """On as many lines as it takes."""
    return textwrap.fill(shortened(text, LONGEST_NAME), width)


def shortened(text: str, length: int) -> str:
    return text if len(text) <= length else f"{text[: length // 2]}…{text[-(length - length // 2 - 1) :]}"


def tick_text(value: float, _: object = None) -> str:
    text = f"{value:,.10g}" if value == 0 or 1e-4 <= abs(value) * 1.001 < 1e7 else f"{value:.0e}"
    return text.replace("e-0", "e-").replace("e+0", "e").replace("-", "−")


def log_ticks(axis: Axis, low: float, high: float) -> None:
    decades = math.log10(high / low)
    steps: tuple[int, ...] = (1,) if decades > 2.2 else (1, 3) if decades > 1.5 else (1, 2, 5)
    steps = (1, 2, 3, 5) if decades < 1 else steps
    axis.set_major_locator(LogLocator(subs=steps, numticks=9 if steps == (1,) else 99))
    axis.set_major_formatter(FuncFormatter(tick_text))
    axis.set_minor_formatter(NullFormatter())


def log_scale(axes: Axes, name: str, values: Sequence[float]) -> None:
    """Fit the axis `name` ("x" or "y") around positive values, with room for labels."""
    low, high = min(values), max(values)
    decades = math.log10(high / low)
    room = 10 ** max(0.11 * decades, (0.6 - decades) / 2)
    axes.set(**{f"{name}lim": (low / room, high * room), f"{name}scale": "log"})
    log_ticks(getattr(axes, f"{name}axis"), low / room, high * room)


def fit_scores(axes: Axes, scores: Collection[Score]) -> float | None:
    """`error_scale` for what `point` draws."""
    runs = [run for score in scores if isinstance(score, Runs) for run in score.each]
    ends = [end for score in scores for end in reach(score)]
    return error_scale(axes, [score.value for score in (*scores, *runs)], ends)


def fit_positive(axes: Axes, name: str, intervals: Collection[Interval]) -> None:
    """`log_scale` for means and their intervals. Wide ones are cut off, or they would fill it."""
    ends = [(max(each.low, each.value / 2), min(each.high, 2 * each.value)) for each in intervals]
    log_scale(axes, name, [max(end, TINY) for both in ends for end in both])


def error_scale(axes: Axes, values: Sequence[float], ends: Sequence[float] = ()) -> float | None:
    """Fit the y axis to `values` and to the `ends` of their intervals.

    It is logarithmic if all values are positive, and then cuts off intervals that reach far down. Otherwise
    it is linear, or linear near zero; the return value then says up to where.
    """
    everything = np.array([*values, *ends])
    low, high, largest = everything.min(), everything.max(), np.abs(everything).max()
    if min(values) > 1e-5 * high > 0:
        log_scale(axes, "y", list(everything[everything >= min(values) / 3]))
        return None
    sizes = [abs(value) for value in values if abs(value) > 1e-5 * largest]
    if not sizes or largest < 20 * max(min(sizes), -min(values)):
        room = 0.12 * (high - min(low, 0)) or 1.0
        axes.set_ylim(min(low, 0) - room, max(high, 0) + room)
        return None
    first = math.floor(math.log10(max(min(sizes), -min(values))) + 0.5)
    linear = 10.0**first
    axes.set_yscale("symlog", linthresh=linear, linscale=0.6)
    axes.set_ylim(min(2 * low, 0) - 0.35 * linear, max(2.2 * high, linear))
    powers = 10.0 ** np.arange(first, math.log10(largest) + 1)
    minor = np.outer(powers, range(2, 10)).ravel()
    axes.yaxis.set_major_locator(FixedLocator([*-powers[::-1], 0, *powers]))
    axes.yaxis.set_minor_locator(FixedLocator([*-minor[::-1], *minor]))
    axes.yaxis.set_major_formatter(FuncFormatter(tick_text))
    return linear
