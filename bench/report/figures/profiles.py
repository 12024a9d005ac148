"""Figures over instances: the performance profile, and each instance's gap against time."""

import math
from typing import Any

import numpy as np
from matplotlib.ticker import FixedLocator, FuncFormatter, NullLocator

from bench.report.figures import layout, style
from bench.report.figures.looks import Look, looks_of
from bench.report.figures.style import Drawing
from bench.report.instances import SHORTEST_S, Attempt, Instances, relative_gap
from bench.studies.optima import WRONG

SMALLEST_GAP, LARGEST_GAP = 1e-5, 1.0  # others are drawn at these
MOST_PANELS = 24
COLUMNS = 4


def _looks(instances: Instances) -> dict[str, Look]:
    methods = [instances.method_of[name] for name in instances.contenders]
    return dict(zip(instances.contenders, looks_of(instances.study, methods), strict=True))


def performance_profile(instances: Instances) -> Drawing | None:
    if len(instances.names) < 2 or not any(each.solved for each in instances.standings):
        return None
    figure, looks = layout.new_figure(layout.COLUMN, 2.5), _looks(instances)
    axes, handles, total = figure.add_subplot(), [], len(instances.complete)
    largest = max([2.0, *(r for each in instances.standings for r in each.ratios if math.isfinite(r))])
    start, end = largest**-0.02, largest**1.1
    for rank, each in enumerate(instances.standings):
        look, ratios = looks[each.contender], np.array(each.ratios)
        steps = np.unique([1.0, *ratios[np.isfinite(ratios)], end])
        shares = 100 * (ratios <= steps[:, None]).mean(axis=1)
        marked = [k for k in range(0, len(steps) - 1, len(steps) // 20 + 1) if shares[k]] or [0]
        line: dict[str, Any] = {
            "linestyle": look.dashes,
            "drawstyle": "steps-post",
            "zorder": 3 - rank / 1000,
        }
        handles += axes.plot(steps, shares, markevery=marked, **line, **look.marks(0.65))
    axes.set(xscale="log", xlim=(start, end), ylim=(-3, 103))
    axes.set(xlabel="Time, as a multiple of the fastest's", ylabel=f"Instances solved (% of {total})")
    style.log_ticks(axes.xaxis, 1, end)
    layout.legend_below(figure, handles, [instances.name_of(each.contender) for each in instances.standings])
    caption = (
        "Dolan and Moré's profile: the share of instances that a configuration solves within a multiple of "
        "the best time. The left end shows how often it is the fastest, the right how many it solves. "
        f"Times are without the interpreter's start, and count as {SHORTEST_S:g} s at least."
    )
    return Drawing("performance_profile", "Performance profile", caption, figure)


def gap_against_time(instances: Instances) -> Drawing | None:
    panels = {
        name: curves
        for name in instances.names
        if (curves := [(each, points) for each in instances.on(name) if (points := _course(each))])
    }
    if not panels:
        return None
    longest = sorted(panels, key=lambda name: -max(points[-1][0] for _, points in panels[name]))
    names = [name for name in panels if name in longest[:MOST_PANELS]]
    figure, rows, columns = layout.new_grid(len(names), 1.5 if len(names) > COLUMNS else 2.2, COLUMNS)
    looks = _looks(instances)
    for position, name in enumerate(names):
        axes = figure.add_subplot(rows, columns, position + 1)
        for attempt, points in panels[name]:
            look, (seconds, gaps) = looks[attempt.contender], np.transpose(points)
            axes.plot(seconds, 100 * gaps, color=look.colour, linestyle=look.dashes, drawstyle="steps-post")
            face = look.colour if attempt.solved else "white"
            axes.plot(seconds[-1], 100 * gaps[-1], markerfacecolor=face, zorder=3, **look.marks(0.8))
        moments = [moment for _, points in panels[name] for moment, _ in points]
        style.log_scale(axes, "x", moments)
        axes.set(yscale="log", ylim=(40 * SMALLEST_GAP, 250 * LARGEST_GAP))
        axes.set_title(style.shortened(instances.study.names.case(name), style.LONGEST_NAME))
        axes.yaxis.set_major_locator(FixedLocator([0.01, 1, 100]))
        axes.yaxis.set_major_formatter(FuncFormatter(style.tick_text))
        axes.tick_params(labelleft=position % columns == 0)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_minor_locator(NullLocator())
        axes.set(ylabel="" if position % columns else "Gap (%)")
        axes.set(xlabel="Time (s)" if position + columns >= len(names) else "")
    drawn = {attempt.contender for name in names for attempt, _ in panels[name]}
    shown = {name: look for name, look in looks.items() if name in drawn}
    handles = [axes.plot([], [], linestyle=look.dashes, **look.marks(0.8))[0] for look in shown.values()]
    layout.legend_below(figure, handles, list(map(instances.name_of, shown)))
    caption = (
        "The distance between the incumbent and the proven bound, relative to the former, over the time "
        "without the interpreter's start. A marker is a run's end, and hollow if it did not solve the "
        f"instance. Gaps are cut off at {100 * SMALLEST_GAP:g} % and {100 * LARGEST_GAP:g} %, and wrong "
        "answers are left out."
    )
    if len(panels) > len(names):
        caption += f" These are the {len(names)} of {len(panels)} instances that took longest."
    return Drawing("gap_against_time", "Gap against time", caption, figure)


def _course(attempt: Attempt) -> list[tuple[float, float]]:
    """Seconds and gaps, from the steps of the trace that are dated, and from the answer."""
    record = attempt.shown
    if record is None or attempt.result == WRONG:
        return []
    steps = [(step.get("seconds"), step.get("incumbent"), step.get("bound")) for step in record.trace]
    return [
        (max(seconds, SHORTEST_S), min(max(gap, SMALLEST_GAP), LARGEST_GAP))
        for seconds, incumbent, bound in [
            *steps,
            (attempt.seconds_of(record), record.objective, record.bound),
        ]
        if seconds is not None and (gap := relative_gap(incumbent, bound)) is not None
    ]
