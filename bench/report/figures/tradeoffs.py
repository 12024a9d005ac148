"""Accuracy against what it costs to compute."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.markers import CARETDOWN

from bench.report.figures import style
from bench.report.figures.labels import Label, place_labels
from bench.report.figures.style import Drawing, Look
from bench.report.legends import marks, marks_note, sample_text
from bench.report.measures import Kind, Measure, Series, excess_measure, relative, rmse_measures, series_of
from bench.report.numbers import heading, percent
from bench.scores.comparison import Comparison, Configuration
from bench.scores.repetitions import Runs
from bench.studies.study import setting_text

USUAL_LOOKS = {"benders": 0, "pce": 1, "deterministic": 2}
REFERENCE_LOOK = Look(style.GREY, "*", "-")
FRONT_COLOUR, BEATEN_COLOUR = "#a8842c", "#fbf6e9"
SETTING_NAMES = {"safety_factor": "λ"}
# Times are never this small; it keeps a zero off the logarithmic axis.
TINY = 1e-9


def looks_of(comparison: Comparison) -> list[tuple[Series, Look]]:
    """A method keeps its look in every figure, and the usual three keep theirs in every study."""
    series = sorted(series_of(comparison.candidates), key=lambda each: each.setting != "scenarios")
    usual = [USUAL_LOOKS.get(each.name) for each in series]
    free = (k for k in itertools.count() if k not in usual)
    looks = [
        (each, Look.number(next(free) if k is None else k)) for each, k in zip(series, usual, strict=True)
    ]
    reference = series_of([comparison.reference] if comparison.reference else [])
    return looks + [(each, REFERENCE_LOOK) for each in reference]


def distinct_looks(comparison: Comparison, shown: Sequence[Configuration]) -> list[Look]:
    """Their methods' looks, unless two would share one."""
    own = {each: look for series, look in looks_of(comparison) for each in series.points}
    looks = [own[each] for each in shown]
    return looks if len(set(looks)) == len(looks) else [Look.number(k) for k in range(len(shown))]


def accuracy_against_runtime(comparison: Comparison) -> Drawing | None:
    measures = rmse_measures(comparison)
    if not measures:
        return None
    columns = 2 if len(measures) == 4 else min(len(measures), 3)
    rows = math.ceil(len(measures) / columns)
    figure = style.new_figure(style.COLUMN if columns == 1 else style.PAGE, 2.35 * rows)
    looks, panels = looks_of(comparison), []
    for k, measure in enumerate(measures):
        axes = figure.add_subplot(rows, columns, k + 1)
        panels.append((axes, scatter(axes, looks, measure, "work_s")))
        style.error_scale(axes, [value.value for value in measure.values.values()])
        axes.set(xlabel="Time without start-up (s)", ylabel=heading("RMSE", measure.unit))
        axes.set_title(style.panel_title(comparison.title(measure.subject), k, len(measures)))
    style.legend_below(figure, *legend_entries(looks, *measures))
    style.freeze_layout(figure)
    for axes, labels in panels:
        place_labels(axes, labels)
    caption = "RMSE against the mean of the reference's repetitions, and mean time of a run."
    caption += marks_note(comparison)
    return Drawing("accuracy_runtime", "Accuracy against runtime", caption, figure)


def excess_against_core_hours(comparison: Comparison) -> Drawing | None:
    measure, scores = excess_measure(comparison), comparison.out_of_sample
    if measure is None or scores is None:
        return None
    reference = comparison.reference
    if (
        reference
        and reference in measure.values
        and len(measure.values) > 1
        and not any(style.reach(measure.values[reference]))
    ):
        # Its excess is zero by definition, which says nothing and would take the logarithmic axis away.
        shown = {each: value for each, value in measure.values.items() if each is not reference}
        measure = replace(measure, values=shown)
    figure = style.new_figure(style.COLUMN, 3.0)
    axes, looks = figure.add_subplot(), looks_of(comparison)
    labels = scatter(axes, looks, measure, "work_core_hours", name_points=True)
    intervals = measure.values.values()
    ends = [end for interval in intervals for end in style.reach(interval)]
    runs = [run for score in intervals if isinstance(score, Runs) for run in score.each]
    linear = style.error_scale(axes, [score.value for score in (*intervals, *runs)], ends)
    if axes.get_yscale() != "log":
        axes.axhline(0, color=style.GREY, linewidth=0.6, zorder=1)
    axes.set(
        xlabel="Core-hours of one run, without start-up",
        ylabel=heading("Excess cost out of sample", measure.unit),
    )
    _add_second_axes(axes, relative(comparison, 100))
    cut = _mark_cut_intervals(axes, looks, measure)

    # A lone point is named where it stands.
    handles, names = legend_entries([(series, look) for series, look in looks if series.setting], measure)
    if front := measure.front:
        handles.append(_draw_front(axes, measure, front))
        names.append("Pareto front")
    if measure.flawed & set(measure.values):
        handles.append(Line2D([], [], linestyle="", marker="o", color=style.INK, markerfacecolor="white"))
        names.append("infeasible draws")
    if runs:
        handles.append(Line2D([], [], linestyle="", marker="x", color=style.INK, markersize=3, mew=0.6))
        names.append("single runs")
    if handles:
        style.legend_below(figure, handles, names)
    style.freeze_layout(figure)
    place_labels(axes, labels)

    caption = f"What each method's decisions lose against {scores.baseline}, in {sample_text(scores)}. "
    caption += "Lower left is better, and the front takes times within their noise as equal. "
    if any(not isinstance(value, Runs) and value.error and value.has_limits for value in intervals):
        caption += "Bars are paired 95 % intervals. "
    if runs:
        caption += "Crosses are single runs, where those are too few for an interval. "
    if cut:
        caption += "An arrow marks a bar that goes on below the axis. "
    if linear:
        caption += f"The vertical axis is linear within ±{linear:g} and logarithmic beyond. "
    if measure.flawed:
        caption += (
            "Hollow markers leave out the draws with no feasible recourse, and are kept off the front. "
        )
    if any(each.outcome and each.outcome.avoidable for each in measure.ranked):
        caption += "A filled marker with a share lacks a recourse in that many draws, which it is allowed. "
    if absent := [each.label for each in comparison.candidates if each not in measure.values]:
        caption += f"Not shown, being unscored, never feasible or wrong: {', '.join(absent)}."
    return Drawing(
        "excess_cost", "Real cost against computing cost", caption.strip() + marks_note(comparison), figure
    )


def _draw_front(axes: Axes, measure: Measure, front: Sequence[Configuration]) -> Line2D:
    """A staircase, with everything that it beats shaded."""
    right, top = axes.get_xlim()[1], axes.get_ylim()[1]
    x = np.repeat([*(max(each.mean("work_core_hours"), TINY) for each in front), right], 2)[:-1]
    y = np.repeat([top, *(measure.values[each].value for each in front)], 2)[1:]
    axes.fill_between(x, y, top, color=BEATEN_COLOUR, linewidth=0, zorder=0)
    return axes.plot(x, y, color=FRONT_COLOUR, linewidth=1, linestyle=(0, (3, 1.5)), zorder=1.8)[0]


def _mark_cut_intervals(axes: Axes, looks: Sequence[tuple[Series, Look]], measure: Measure) -> bool:
    bottom = axes.get_ylim()[0]
    cut = [
        (max(each.mean("work_core_hours"), TINY), look.colour)
        for series, look in looks
        for each in series.points
        if each in measure.values and style.reach(measure.values[each])[0] < bottom
    ]
    for x, colour in cut:
        axes.plot(x, bottom, marker=CARETDOWN, color=colour, markersize=3.5, mew=0, clip_on=False)
    return bool(cut)


def _add_second_axes(axes: Axes, percent_per_unit: float | None) -> None:
    def scaled_by(factor: float) -> Any:
        return partial(np.multiply, factor), partial(np.multiply, 1 / factor)

    low, high = axes.get_xlim()
    if high < 1:
        top = axes.secondary_xaxis("top", functions=scaled_by(3600))
        top.set_xlabel("Core-seconds", color=style.GREY, fontsize=7)
        top.tick_params(which="both", colors=style.GREY)
        style.log_ticks(top.xaxis, low, high)
    if percent_per_unit and axes.get_yscale() == "log":
        right = axes.secondary_yaxis("right", functions=scaled_by(percent_per_unit))
        right.set_ylabel("% of the objective", color=style.GREY, fontsize=7)
        right.tick_params(which="both", colors=style.GREY)
        style.log_ticks(right.yaxis, *axes.get_ylim())


def scatter(
    axes: Axes, looks: Sequence[tuple[Series, Look]], measure: Measure, field: str, name_points: bool = False
) -> list[Label]:
    def spent(each: Configuration) -> float:
        return max(each.mean(field), TINY)

    labels = []
    for series, look in looks:
        points = [each for each in series.points if each in measure.values]
        line = [spent(each) for each in points], [measure.values[each].value for each in points]
        axes.plot(*line, color=look.colour, linewidth=0.8, zorder=2)
        for each in points:
            value, flawed = measure.values[each], each in measure.flawed
            style.point(axes, spent(each), value, look, hollow=flawed)
            text = setting_text(series.points[each]) if series.setting else series.name * name_points
            text = (style.shortened(text, 24) + marks(each)).strip()
            if measure.kind is Kind.EXCESS and each.outcome and each.outcome.avoidable:
                text = f"{text} ({percent(each.outcome.infeasible, 2)})"
            if text:
                labels.append(Label(spent(each), value.value, text, style.INK))
    style.log_scale(axes, "x", [spent(each) for each in measure.values])
    return labels


def legend_entries(
    looks: Sequence[tuple[Series, Look]], *measures: Measure
) -> tuple[list[Line2D], list[str]]:
    handles, names = [], []
    for series, look in looks:
        if shown := [each for each in series.points if any(each in measure.values for measure in measures)]:
            handles.append(Line2D([], [], linestyle="-" if shown[1:] else "", linewidth=0.8, **look.marks()))
            setting = SETTING_NAMES.get(series.setting, series.setting)
            labelled = setting and not shown[0].is_reference
            names.append(f"{series.name}, by {setting}" if labelled else series.name)
    return handles, names
