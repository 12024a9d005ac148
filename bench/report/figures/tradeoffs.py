"""Accuracy against what it costs to compute."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.markers import CARETDOWN

from bench.report import spread
from bench.report.figures import layout, style
from bench.report.figures.labels import Label, place_labels
from bench.report.figures.looks import Look, configuration_looks
from bench.report.figures.style import TINY, Drawing
from bench.report.legends import marks, marks_note, sample_text
from bench.report.measures import Kind, Measure, Series, excess_measure, relative, rmse_measures, series_of
from bench.report.names import setting_name, value_name
from bench.report.numbers import heading, percent
from bench.report.steps import measure_title
from bench.scores.comparison import Comparison, Configuration
from bench.scores.repetitions import Runs
from bench.studies.study import setting_text

FRONT_COLOUR, BEATEN_COLOUR, OTHERS_COLOUR = "#a8842c", "#fbf6e9", "#c8c8c8"
TIME, CORE_HOURS = "Time without start-up (s)", "Core-hours of one run, without start-up"
# More series than this in one panel are a tangle, and are spread over several.
MOST_SERIES = 6
SERIES_IN_A_ROW = 3
Looks = Sequence[tuple[Series, Look]]


def series_looks(comparison: Comparison) -> list[tuple[Series, Look]]:
    series = series_of(comparison.configurations)
    return list(zip(series, configuration_looks(comparison, [each.first for each in series]), strict=True))


def accuracy_against_runtime(comparison: Comparison) -> Drawing | None:
    measures = rmse_measures(comparison)
    if not measures:
        return None
    series = [each for each in series_of(comparison.candidates) if _shown(each, measures)]
    count = math.ceil(len(series) / SERIES_IN_A_ROW) if len(series) > MOST_SERIES else 1
    # Dealt out, since neighbours are often variants of one method, which lie on top of each other.
    groups = [("", [each for one in series[k::count] for each in one.points]) for k in range(count)]
    caption = "RMSE against the mean of the reference's repetitions, and mean time of a run."
    caption += " Each row shows some of the methods, on the same axes." * (count > 1)
    caption += bars_note(measures) + marks_note(comparison)
    return Drawing(
        "accuracy_runtime", "Accuracy against runtime", caption, rows_of(comparison, groups, measures)
    )


def rows_of(
    comparison: Comparison, groups: Sequence[tuple[str, Sequence[Configuration]]], measures: Sequence[Measure]
) -> Figure:
    """For each titled group of configurations, each measure against time. All groups get the same axes."""
    across, height = (4, 1.85) if len(groups) > 2 else (3, 2.3)
    figure, rows, columns = layout.new_grid(len(measures), height, across, len(groups))
    everyone = [each for _, members in groups for each in members]
    looks, panels = series_looks(comparison), []
    places: Any = figure.subfigures(len(groups)) if len(groups) > 1 else [figure]
    for place, (title, members) in zip(places, groups, strict=True):
        own = [(series, look) for series, look in looks if series.first in members]
        for k, measure in enumerate(measures):
            axes = place.add_subplot(rows, columns, k + 1)
            panels.append((axes, scatter(axes, comparison, own, measure, "work_s")))
            _fit(axes, measure, everyone, "work_s")
            is_excess = measure.kind is Kind.EXCESS
            subject = "Out of sample" if is_excess else measure_title(comparison, measure)
            axes.set_title(style.panel_title(subject, len(panels) - 1, len(measures) * len(groups)))
            axes.set_xlabel(TIME if columns < 4 else "Time (s)")
            axes.set_ylabel(heading("Excess cost" if is_excess else "RMSE", measure.unit))
        if title:
            text = place.suptitle(title, x=0.005, ha="left", fontsize=9, fontweight="bold")
            layout.wrap(text, 0.98 * figure.bbox.width)
        if any(entries := legend_entries(comparison, own, measures)):
            layout.legend_below(place, *entries)
    layout.freeze(figure)
    for axes, labels in panels:
        place_labels(axes, labels)
    return figure


def bars_note(measures: Sequence[Measure]) -> str:
    scores = [spread.accuracy(measure, each) for measure in measures for each in measure.values]
    scores += [spread.resource(each, "work_s") for measure in measures for each in measure.values]
    note = " Bars are 95 % intervals." * any(map(style.has_bar, scores))
    has_runs = any(isinstance(score, Runs) for score in scores)
    return note + " Crosses are single runs, where those are too few for an interval." * has_runs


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
    looks = [(series, look) for series, look in series_looks(comparison) if _shown(series, [measure])]
    is_split = sum(not series.first.is_reference for series, _ in looks) > MOST_SERIES
    if is_split and not comparison.is_chosen:
        looks = [(series, look) for series, look in looks if not series.first.is_reference]
        measure = replace(measure, values={e: v for e, v in measure.values.items() if not e.is_reference})
    figure, panels = (_panel_for_each if is_split else _one_panel)(comparison, looks, measure)
    cut, legend = False, {}
    for axes, own in panels.items():
        linear = _fit(axes, measure, measure.values, "work_core_hours")
        cut |= _mark_cut_intervals(axes, own, measure)
        if front := measure.front:
            legend["Pareto front"] = _draw_front(axes, measure, front)
    if is_split:
        legend["other methods"] = Line2D([], [], linestyle="", marker=".", color=OTHERS_COLOUR)
    else:
        _add_second_axes(axes, relative(comparison, 100))
    if measure.flawed & set(measure.values):
        legend["infeasible draws"] = Line2D([], [], linestyle="", marker="o", color=style.INK, mfc="white")
    if any(isinstance(score, Runs) for score in measure.values.values()):
        legend["single runs"] = Line2D([], [], linestyle="", marker="x", color=style.INK, ms=3, mew=0.6)
    # A lone point is named where it stands.
    named = [(series, look) for series, look in looks if _is_swept(series) and not is_split]
    handles, names = legend_entries(comparison, named, [measure])
    if handles or legend:
        layout.legend_below(figure, [*handles, *legend.values()], [*names, *legend])
    labels = [
        scatter(axes, comparison, own, measure, "work_core_hours", name_points=not is_split)
        for axes, own in panels.items()
    ]
    layout.freeze(figure)
    for axes, own_labels in zip(panels, labels, strict=True):
        place_labels(axes, own_labels)

    caption = f"What each method's decisions lose against {scores.baseline}, in {sample_text(scores)}. "
    caption += (
        f"Lower left is better, and the front takes times within their noise as equal.{bars_note([measure])} "
    )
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
    if absent := [each.name for each in comparison.candidates if each not in measure.values]:
        caption += f"Not shown, being unscored, never feasible or wrong: {', '.join(absent)}."
    return Drawing(
        "excess_cost", "Real cost against computing cost", caption.strip() + marks_note(comparison), figure
    )


def _one_panel(comparison: Comparison, looks: Looks, measure: Measure) -> tuple[Figure, dict[Axes, Looks]]:
    figure = layout.new_figure(layout.COLUMN, 3.0)
    return figure, {
        figure.add_subplot(
            xlabel=CORE_HOURS, ylabel=heading("Excess cost out of sample", measure.unit)
        ): looks
    }


def _panel_for_each(
    comparison: Comparison, looks: Looks, measure: Measure
) -> tuple[Figure, dict[Axes, Looks]]:
    figure, rows, columns = layout.new_grid(len(looks), 1.7, across=4)
    others = [(_spent(each, "work_core_hours"), score.value) for each, score in measure.values.items()]
    panels: dict[Axes, Looks] = {}
    for k, (series, look) in enumerate(looks):
        axes = figure.add_subplot(rows, columns, k + 1, title=series_name(comparison, series, "\n"))
        axes.plot(*np.transpose(others), ".", color=OTHERS_COLOUR, markersize=3, zorder=1.5)
        axes.tick_params(labelleft=k % columns == 0, labelbottom=k + columns >= len(looks))
        axes.set_xlabel("Core-hours" * (k + columns >= len(looks)))
        axes.set_ylabel(heading("Excess cost", measure.unit) * (k % columns == 0))
        panels[axes] = [(series, look)]
    return figure, panels


def _spent(each: Configuration, field: str) -> float:
    return max(each.mean(field), TINY)


def _shown(series: Series, measures: Sequence[Measure]) -> list[Configuration]:
    return [each for each in series.points if any(each in measure.values for measure in measures)]


def _fit(axes: Axes, measure: Measure, members: Collection[Configuration], field: str) -> float | None:
    """As `style.error_scale`, and for both axes."""
    scores = {each: spread.accuracy(measure, each) for each in members if each in measure.values}
    if not scores:
        return None
    style.fit_positive(axes, "x", [spread.resource(each, field) for each in scores])
    linear = style.fit_scores(axes, list(scores.values()))
    if measure.kind is Kind.EXCESS and axes.get_yscale() != "log":
        axes.axhline(0, color=style.GREY, linewidth=0.6, zorder=1)
    return linear


def _draw_front(axes: Axes, measure: Measure, front: Sequence[Configuration]) -> Line2D:
    """A staircase, with everything that it beats shaded."""
    right, top = axes.get_xlim()[1], axes.get_ylim()[1]
    x = np.repeat([*(_spent(each, "work_core_hours") for each in front), right], 2)[:-1]
    y = np.repeat([top, *(measure.values[each].value for each in front)], 2)[1:]
    axes.fill_between(x, y, top, color=BEATEN_COLOUR, linewidth=0, zorder=0)
    return axes.plot(x, y, color=FRONT_COLOUR, linewidth=1, linestyle=(0, (3, 1.5)), zorder=1.8)[0]


def _mark_cut_intervals(axes: Axes, looks: Looks, measure: Measure) -> bool:
    bottom = axes.get_ylim()[0]
    cut = [
        (_spent(each, "work_core_hours"), look.colour)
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
    axes: Axes, comparison: Comparison, looks: Looks, measure: Measure, field: str, name_points: bool = False
) -> list[Label]:
    labels, names = [], comparison.case.study.names
    for series, look in looks:
        points = _shown(series, [measure])
        line = [_spent(each, field) for each in points], [measure.values[each].value for each in points]
        axes.plot(*line, color=look.colour, linewidth=0.8, zorder=2)
        for each, x, y in zip(points, *line, strict=True):
            style.bar(axes, y, spread.resource(each, field), look, across=True)
            style.point(axes, x, spread.accuracy(measure, each), look, hollow=each in measure.flawed)
            text = series_name(comparison, series) * name_points
            if _is_swept(series):
                value = value_name(series.setting, setting_text(series.points[each]))
                text = names.given(each.label) or value
            text = (style.folded(text, 20) + marks(each)).strip()
            if measure.kind is Kind.EXCESS and each.outcome and each.outcome.avoidable:
                text = f"{text} ({percent(each.outcome.infeasible, 2)})"
            if text:
                labels.append(Label(x, y, text, style.INK))
    return labels


def series_name(comparison: Comparison, series: Series, joint: str = ", ") -> str:
    """With what the labels of its points are."""
    name = comparison.case.study.names.method(series.name)
    if not _is_swept(series):
        return name if series.first.is_reference else series.first.name
    return f"{name}{joint}by {heading(*setting_name(series.setting))}"


def _is_swept(series: Series) -> bool:
    return len(series.points) > 1


def legend_entries(
    comparison: Comparison, looks: Looks, measures: Sequence[Measure]
) -> tuple[list[Line2D], list[str]]:
    handles, names = [], []
    for series, look in looks:
        if shown := _shown(series, measures):
            handles.append(Line2D([], [], linestyle="-" if shown[1:] else "", linewidth=0.8, **look.marks()))
            names.append(series_name(comparison, series))
    return handles, names
