"""The profiles of a case's operation: a row of axes for each panel, and a column for each configuration."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bench.console import counted
from bench.report.figures import layout, style
from bench.report.figures.style import Drawing
from bench.report.numbers import heading
from bench.report.operation import drawn_configurations
from bench.scores.comparison import Comparison
from bench.scores.operation import BAND, PROFILES, Observed
from bench.scores.operation_store import read_section
from cases.model.arrays import Floats
from cases.model.operation import Quantity

PANEL_HEIGHT = 1.1  # inches
# As an area, the usual sixth colour is too like the first.
COLOURS = (*style.COLOURS[:5], "#4b0082", style.INK)


def operation_profiles(comparison: Comparison) -> Drawing | None:
    """The first repetition of a few configurations of the `comparison`, side by side."""
    keys = {each.name: each.entries[0].decision_key for each in drawn_configurations(comparison)}
    stored = read_section(comparison.case, PROFILES, set(keys.values()))
    shown = {label: stored[key] for label, key in keys.items() if key in stored and stored[key].quantities}
    if not shown:
        return None
    first = next(iter(shown.values()))
    panels: dict[str, list[Quantity]] = {}
    for quantity in first.quantities:
        panels.setdefault(_panel(quantity), []).append(quantity)
    colours = _colours(list(panels.values()))
    edges = np.array(first.layout["edges"] or range(first.quantities[0].values.shape[1] + 1), dtype=float)
    figure = layout.new_figure(layout.PAGE, 0.6 + PANEL_HEIGHT * len(panels))
    grid = figure.subplots(len(panels), len(shown), sharex=True, sharey="row", squeeze=False)
    for row, (title, quantities) in zip(grid, panels.items(), strict=True):
        handles: dict[str, Any] = {}
        for axes, observed in zip(row, shown.values(), strict=True):
            own = [each for each in observed.quantities if _panel(each) == title]
            handles |= _draw(axes, edges, observed, own, colours)
        row[0].set_ylabel(textwrap.fill(heading(title, quantities[0].unit), 15))
        names = [style.folded(label, 24) for label in handles]
        row[-1].legend(handles.values(), names, loc="center left", bbox_to_anchor=(1, 0.5), labelspacing=0.2)
    for top, bottom, label in zip(grid[0], grid[-1], shown, strict=True):
        top.set_title(style.shortened(label, style.LONGEST_NAME))
        bottom.set(xlabel=first.layout["axis"], xlim=(edges[0], edges[-1]))
        bottom.xaxis.set_major_locator(
            MaxNLocator(4 if len(shown) > 1 else 8, steps=[1, 2, 3, 6, 10], integer=True)
        )
    figure.align_ylabels()
    draws, (low, high) = counted(len(first.weights), "draw"), 100 * np.array(BAND)
    subject = (
        f"The optimal recourse for each first repetition's decision in {draws}, without those that have none"
    )
    if comparison.case.stages:
        subject = (
            f"Each first repetition's policy, as repaired, in {draws}, without those where it is infeasible"
        )
    caption = (
        f"{subject}. Lines and areas are means, and bands reach from {low:g} to {high:g} %. Dotted lines are "
        f"limits. {first.layout['note']}"
    )
    return Drawing("operation", f"The {first.layout['name']}", caption.strip(), figure)


def _panel(quantity: Quantity) -> str:
    return quantity.panel or quantity.label


def _colours(panels: Sequence[Sequence[Quantity]]) -> dict[str, str]:
    """A label keeps its colour in every panel, and a new one takes the first that its panel leaves free."""
    colours: dict[str, str] = {}
    for quantities in panels:
        # Lines over areas stay black, like plans.
        areas = [each for each in quantities if each.style == "area"]
        labels = [each.label for each in areas or quantities if each.style != "plan"]
        for label in labels:
            taken = [colours.get(other) for other in labels]
            colours.setdefault(label, min(COLOURS, key=taken.count))
    return colours


def _draw(
    axes: Axes, edges: Floats, observed: Observed, quantities: Sequence[Quantity], colours: dict[str, str]
) -> dict[str, Any]:
    handles: dict[str, Any] = {}
    handle: Any
    floor = np.zeros(len(edges) - 1)
    for each in quantities:
        mean, colour = observed.summary(each), colours.get(each.label, style.INK)
        if each.style == "plan":
            handle = axes.stairs(mean, edges, baseline=None, color=style.INK, lw=0.8, ls="--", zorder=3)
        elif each.style == "area":
            handle = axes.stairs(
                floor + mean, edges, baseline=floor, fill=True, color=colour, alpha=0.6, lw=0
            )
            floor = floor + mean
        elif each.style == "state":
            axes.fill_between(edges[1:], *observed.band(each), color=colour, alpha=0.22, lw=0)
            [handle] = axes.plot(edges[1:], mean, color=colour, lw=0.9, marker="." * (len(mean) == 1))
        else:
            low, high = observed.band(each)
            axes.stairs(high, edges, baseline=low, fill=True, color=colour, alpha=0.22, lw=0)
            handle = axes.stairs(mean, edges, baseline=None, color=colour, lw=0.9, zorder=2)
        handles[each.label] = handle
    for limit in {limit for each in quantities for limit in each.limits}:
        axes.axhline(limit, color=style.GREY, lw=0.7, ls=":")
        axes.update_datalim([(edges[0], limit)])
    axes.use_sticky_edges = False
    axes.autoscale_view()
    return handles
