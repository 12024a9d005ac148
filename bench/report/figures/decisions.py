"""The first stage of each method against the reference's mean and range."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from bench.console import counted
from bench.report.figures import layout, style
from bench.report.figures.looks import Look, configuration_looks
from bench.report.figures.style import Drawing
from bench.report.measures import series_of
from bench.scores.comparison import Comparison, Configuration
from bench.scores.entries import Entry
from cases.model.arrays import Floats

MOST_RUNS = 4
MOST_PANELS = 6
MOST_NAMED_TICKS = 16
BAND = "#cfcfcf"
LEAST_SPAN = 0.002  # of the values' size, either way


@dataclass(frozen=True)
class Panel:
    """`ticks` name the members. `steps` are their indices, where those are evenly spaced whole numbers.

    index: what the case calls the last index, if anything.
    """

    group: str
    title: str
    members: list[str]
    ticks: list[str]
    index: str

    @property
    def steps(self) -> Floats | None:
        if len(self.ticks) < 4 or not all(re.fullmatch(r"-?\d+", tick) for tick in self.ticks):
            return None
        steps = np.array(self.ticks, dtype=float)
        return steps if len(set(np.diff(steps))) == 1 and steps[1] > steps[0] else None

    def values(self, entry: Entry) -> Floats:
        return np.array([entry.record.first_stage.get(name, math.nan) for name in self.members])


def first_stage_decisions(comparison: Comparison) -> Drawing | None:
    panels = _panels(comparison)
    if not panels:
        return None
    shown, reference = _shown(comparison), comparison.case.reference
    figure, rows, columns = layout.new_grid(len(panels), 2.3)
    widths = [2 if len(panel.members) > 12 else 1 for panel in panels] if rows == 1 else None
    grid = figure.add_gridspec(rows, columns, width_ratios=widths)
    handles: list[Any] = []
    first_of: dict[str, Axes] = {}
    for k, panel in enumerate(panels):
        axes = figure.add_subplot(grid[divmod(k, columns)], sharey=first_of.get(panel.group))
        first_of.setdefault(panel.group, axes)
        handles = _draw(axes, panel, reference, shown)
        axes.set_title(style.panel_title(panel.title, k, len(panels)))
        axes.set_ylabel(comparison.unit(panel.group) or "Value")
    names = ["reference mean", "reference min–max"] if reference else []
    layout.legend_below(figure, handles, names + [each.name for each, _ in shown])
    caption = "The first repetition of each configuration shown"
    if reference:
        caption += f", against the mean and range of the reference's {counted(len(reference), 'repetition')}"
    return Drawing("bids", "First-stage decisions", f"{caption}.", figure)


def _panels(comparison: Comparison) -> list[Panel]:
    whole, split = [], []
    for group, members in comparison.shown_groups.items():
        ticks = [name.removeprefix(f"{group}[").removesuffix("]") for name in members]
        ticks = ticks if group in comparison.groups else members
        title, index = comparison.title(group), comparison.title(f"{group}.index", "")
        whole.append(Panel(group, title, members, ticks, index * all("," not in tick for tick in ticks)))
        # A Var such as rcm[direction, block] is one trajectory for each direction.
        parts: dict[str, list[int]] = {}
        for k, tick in enumerate(ticks):
            parts.setdefault(tick.rpartition(",")[0], []).append(k)
        pieces = [
            Panel(
                group,
                comparison.title(
                    f"{group}[{prefix}]", f"{title}[{prefix}]" if title == group else f"{title}, {prefix}"
                ),
                [members[k] for k in part],
                [ticks[k].rpartition(",")[2] for k in part],
                index,
            )
            for prefix, part in parts.items()
        ]
        split += pieces if len(pieces) > 1 and all(p.steps is not None for p in pieces) else whole[-1:]
    return split if len(split) <= MOST_PANELS else whole


def _shown(comparison: Comparison) -> list[tuple[Configuration, Look]]:
    """Unless they are chosen: the methods that do not sample, or else each one's first sample."""
    series, shown = series_of(comparison.candidates), comparison.candidates
    if not comparison.is_chosen:
        shown = [each for each in shown if each.scenarios is None]
        if all(each.method == "deterministic" for each in shown):
            shown += [one.first for one in series if one.setting == "scenarios" and one.first not in shown]
        if len(shown) > MOST_RUNS:
            shown = [shown[round(k)] for k in np.linspace(0, len(shown) - 1, MOST_RUNS)]
    return list(zip(shown, configuration_looks(comparison, shown), strict=True))


def _draw(
    axes: Axes, panel: Panel, reference: Sequence[Entry], shown: Sequence[tuple[Configuration, Look]]
) -> list[Any]:
    steps, count = panel.steps, len(panel.members)
    x = np.arange(count, dtype=float) if steps is None else steps
    width = 1.0 if steps is None else x[1] - x[0]
    edges = np.append(x, x[-1] + width) - width / 2
    handles: list[Any] = []
    if reference:
        values = np.array([panel.values(entry) for entry in reference])
        low, mean, high = values.min(axis=0), values.mean(axis=0), values.max(axis=0)
        if steps is None:
            handles.append(axes.hlines(mean, x - 0.4, x + 0.4, color=style.INK, linewidth=1.1))
            handles.append(axes.bar(x, high - low, 0.8, low, color=BAND, linewidth=0))
        else:
            handles.append(axes.stairs(mean, edges, baseline=None, color=style.INK, linewidth=1.0, zorder=2))
            handles.append(axes.stairs(high, edges, baseline=low, fill=True, color=BAND, linewidth=0))
    size = 4.5 if count <= 12 else 2.8 if count <= 50 else 1.5
    for k, (each, look) in enumerate(shown):
        y = panel.values(each.entries[0])
        # Side by side within an entry, so that equal values do not hide one another.
        shift = width * 0.6 * ((k + 0.5) / len(shown) - 0.5)
        marks = look.marks(size / 5)
        marks["markeredgewidth"] = 0
        axes.plot(x + shift, y, linestyle="", **marks)
        handles.append(Line2D([], [], linestyle="", **look.marks(0.8)))
        if steps is not None:
            axes.stairs(y, edges, baseline=None, color=look.colour, lw=0.7, ls=look.dashes, zorder=1.9)
    axes.use_sticky_edges = False
    axes.margins(y=0.08)
    # Where all agree, the axis would magnify a solver's noise.
    middle = float(np.mean(axes.dataLim.intervaly))
    axes.update_datalim([(x[0], middle * (1 + side * LEAST_SPAN)) for side in (-1, 1)])
    axes.autoscale_view()
    axes.set_xlim(edges[0], edges[-1])
    axes.grid(False, axis="x")
    if steps is None and count <= MOST_NAMED_TICKS:
        ticks = [style.shortened(tick, 24) for tick in panel.ticks]
        slanted = count * max(map(len, ticks)) > 30
        axes.set_xticks(x, ticks, rotation=45 * slanted, ha="right" if slanted else "center")
    else:
        axes.xaxis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 4, 5, 10]))
        axes.set_xlabel("Entry, in the model's order" if steps is None else "Index")
    if panel.index and (steps is not None or count <= MOST_NAMED_TICKS):
        axes.set_xlabel(panel.index)
    return handles
