"""How the bounding methods close their gap, and how a stopped run came to its decision."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bench.report.figures import layout, style
from bench.report.figures.labels import Label, place_labels
from bench.report.figures.looks import configuration_looks
from bench.report.figures.style import Drawing
from bench.report.figures.tradeoffs import series_name
from bench.report.legends import marked, marks_note
from bench.report.measures import series_of
from bench.report.names import value_name
from bench.report.numbers import heading
from bench.scores.comparison import Comparison
from bench.scores.entries import is_finite
from bench.studies.records import Record
from bench.studies.study import setting_text

# Smaller gaps are drawn here, since a gap of zero has no logarithm.
FLOOR = 1e-6
# The bounds of this share of the iterations may be so poor that they would flatten the rest.
EARLY_SHARE = 0.03
# With more curves than this, each method gets a panel.
MOST_CURVES = 6


def convergence(comparison: Comparison) -> Drawing | None:
    curves = {
        each: traced
        for each in comparison.configurations
        if (traced := [gaps for entry in each.entries if (gaps := _gaps(entry.record))])
    }
    if not any(len(gaps) > 1 for runs in curves.values() for gaps in runs):
        return None
    typical = {each: sorted(runs, key=max)[(len(runs) - 1) // 2] for each, runs in curves.items()}
    series = series_of(list(typical))
    is_split = len(typical) > MOST_CURVES and sum(not each.first.is_reference for each in series) > 1
    groups = [list(each.points) for each in series] if is_split else [list(typical)]
    figure, rows, columns = layout.new_grid(len(groups), 1.8 if is_split else 2.4, across=4)
    for k, group in enumerate(groups):
        axes = figure.add_subplot(
            rows, columns, k + 1, xlabel="Iteration", ylabel="Gap (%)" * (k % columns == 0)
        )
        for each, look in zip(group, configuration_looks(comparison, group), strict=True):
            gaps = typical[each]
            steps = list(range(len(gaps) - 1, -1, -(len(gaps) // (5 if is_split else 30) + 1)))
            axes.plot(list(gaps), list(gaps.values()), ls=look.dashes, markevery=steps, **look.marks(0.6))
        style.log_scale(axes, "y", [gap for gaps in typical.values() for gap in gaps.values()])
        axes.xaxis.set_major_locator(MaxNLocator(4 if is_split else "auto", integer=True, min_n_ticks=1))
        axes.tick_params(labelleft=k % columns == 0)
        axes.set_title(series_name(comparison, series[k], "\n") if is_split else "")
    if not is_split:
        layout.legend_below(figure, list(axes.lines), [each.name for each in typical])
    layout.freeze(figure)
    for axes, own in zip(figure.axes, series, strict=True) if is_split else ():
        ends = [(*max(typical[each].items()), setting_text(value)) for each, value in own.points.items()]
        labels = [Label(x, y, value_name(own.setting, text), style.INK) for x, y, text in ends if ends[1:]]
        place_labels(axes, labels)
    caption = (
        "The distance between the best solution and the proven bound, relative to the former, for the "
        f"repetition with the median number of iterations. Smaller gaps are drawn at {100 * FLOOR:g} %."
    )
    return Drawing("convergence", "Convergence", caption, figure)


def bounds(comparison: Comparison) -> Drawing | None:
    """In stages, where a policy's cost is seldom known before it is simulated."""
    courses = {
        each: np.array(course).T
        for each in (comparison.configurations if comparison.case.stages else ())
        if len(course := _bounds(each.entries[0].record)) > 1
    }
    if not courses:
        return None
    figure, scores = layout.new_figure(layout.COLUMN, 2.4), comparison.out_of_sample
    axes, handles, shown = figure.add_subplot(), [], []
    for (each, (seconds, values)), look in zip(
        courses.items(), configuration_looks(comparison, list(courses)), strict=True
    ):
        handles += axes.plot(
            seconds, values, color=look.colour, linestyle=look.dashes, drawstyle="steps-post"
        )
        shown += [values[int(EARLY_SHARE * len(values))], values[-1]]
        outcome = scores and scores.of_run(each.entries[0])
        if outcome and outcome.cost and outcome.cost.has_limits:
            cost = outcome.cost.scaled(comparison.sense)
            axes.vlines(seconds[-1], cost.low, cost.high, color=look.colour, linewidth=0.8)
            face = "white" if outcome.infeasible else look.colour
            axes.plot(seconds[-1], cost.value, markerfacecolor=face, **look.marks(0.7))
            shown += [cost.low, cost.high]
    if room := 0.1 * np.ptp(shown):
        axes.set_ylim(min(shown) - room, max(shown) + room)
    axes.set_xlim(left=0)
    _label_objective_against_time(axes, comparison)
    layout.legend_below(figure, handles, list(map(marked, courses)))
    caption = (
        "Lines are the bounds in each first repetition, which for a sampled tree hold only for that tree. A "
        "marker is what the last policy gives in the scores, with its 95 % interval; a hollow one leaves out "
        "infeasible paths. The first bounds may lie off the axis."
    )
    return Drawing("bounds", "Bounds and simulated costs", caption + marks_note(comparison), figure)


def _label_objective_against_time(axes: Axes, comparison: Comparison) -> None:
    title = comparison.title("objective", "Objective")
    axes.set(xlabel="Time without start-up (s)", ylabel=heading(title, comparison.unit()))


def _bounds(record: Record) -> list[tuple[float, float]]:
    steps = [(step.get("seconds"), step.get("bound")) for step in record.trace]
    return [(seconds, bound) for seconds, bound in steps if is_finite(seconds) and is_finite(bound)]


def incumbents(comparison: Comparison) -> Drawing | None:
    """Needs no bound. It is drawn where some run was stopped, since only then does the course matter."""
    shown = {}
    # In stages a decision is a policy, and none is handed in.
    for each in () if comparison.case.stages else comparison.candidates:
        if traced := [entry.record for entry in each.entries if _handed_in(entry.record)]:
            shown[each] = max(traced, key=lambda record: record.stopped)
    if not any(record.stopped for record in shown.values()):
        return None
    figure = layout.new_figure(layout.COLUMN, 2.4)
    axes, handles = figure.add_subplot(), []
    for record, look in zip(shown.values(), configuration_looks(comparison, list(shown)), strict=True):
        steps = _handed_in(record)
        course = [(seconds, value) for seconds, value in steps if is_finite(value)]
        if is_finite(record.objective):
            course.append((max(record.work_s, steps[-1][0]), record.objective))
        line: dict[str, Any] = {"linestyle": look.dashes, "drawstyle": "steps-post", **look.marks(0.7)}
        face = "white" if record.stopped else look.colour
        points = np.reshape(course, (-1, 2)).T
        handles += axes.plot(*points, markevery=[-1] if course else None, markerfacecolor=face, **line)
        bare = [seconds for seconds, value in steps if not is_finite(value)]
        axes.plot(bare, [0.03] * len(bare), "|", color=look.colour, transform=axes.get_xaxis_transform())
    if not any(np.size(handle.get_xdata()) for handle in handles):
        axes.set_yticks([])
    axes.margins(y=0.15)
    axes.set_xlim(0, 1.04 * max(max(each.work_s, _handed_in(each)[-1][0]) for each in shown.values()) or 1)
    _label_objective_against_time(axes, comparison)
    layout.legend_below(figure, handles, list(map(marked, shown)))
    caption = (
        "The objective that each method reported for its best decision so far, in one run; a stopped one if "
        "there is any. A marker is the run's end, and hollow if it was stopped. A tick at the bottom is a "
        "decision that came without an objective."
    )
    return Drawing("incumbents", "The best decision so far", caption + marks_note(comparison), figure)


def _handed_in(record: Record) -> list[tuple[float, float | None]]:
    """Seconds and objectives. A step with only a bound holds no decision."""
    return [
        (step["seconds"], step.get("incumbent"))
        for step in record.trace
        if is_finite(step.get("seconds")) and (is_finite(step.get("incumbent")) or step.get("bound") is None)
    ]


def _gaps(record: Record) -> dict[int, float]:
    return {
        step["iteration"]: 100 * max(abs(best - bound) / max(abs(best), 1), FLOOR)
        for step in record.trace
        if is_finite(best := step.get("incumbent")) and is_finite(bound := step.get("bound"))
    }
