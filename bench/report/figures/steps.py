"""A study's `steps`: accuracy against runtime at both ends, and each measure from step to step."""

import math
from collections.abc import Mapping
from dataclasses import replace

from matplotlib.lines import Line2D

from bench.report.figures import style
from bench.report.figures.labels import place_labels
from bench.report.figures.style import Drawing, Look
from bench.report.figures.tracks import Track, draw_tracks
from bench.report.figures.tradeoffs import legend_entries, scatter
from bench.report.legends import marks_note
from bench.report.measures import Kind, rmse_measures, series_of
from bench.report.numbers import heading
from bench.report.steps import measure_title, pairings, step_measures
from bench.scores.comparison import Comparison, Configuration

RIVAL_LOOK = Look.number(1)


def both_ends(comparison: Comparison) -> Drawing | None:
    steps, measures = pairings(comparison), rmse_measures(comparison)[:3]
    if len(steps) < 2 or not measures:
        return None
    ends, figure, panels = (steps[0], steps[-1]), style.new_figure(style.PAGE, 5.0), []
    shown = [each for step in ends for each in (*step.sizes, step.rival)]
    for row, step in zip(figure.subfigures(2, squeeze=False).flat, ends, strict=True):
        looks = [(series, Look.number(0)) for series in series_of(step.sizes)]
        looks += [(series, RIVAL_LOOK) for series in series_of([step.rival])]
        row.suptitle(style.shortened(step.name, 80), x=0.005, ha="left", fontsize=9, fontweight="bold")
        for k, whole in enumerate(measures):
            # Both ends get the same axes.
            measure = replace(
                whole, values={each: whole.values[each] for each in shown if each in whole.values}
            )
            axes = row.add_subplot(1, len(measures), k + 1)
            if measure.values:
                panels.append((axes, scatter(axes, looks, measure, "work_s")))
                style.error_scale(axes, [value.value for value in measure.values.values()])
            axes.set(xlabel="Time without start-up (s)", ylabel=heading("RMSE", measure.unit))
            axes.set_title(style.panel_title(comparison.title(measure.subject), k, len(measures)))
        row.legend(*legend_entries(looks, measures[-1]), loc="upper right", ncols=2, borderaxespad=0)
    style.freeze_layout(figure)
    for axes, labels in panels:
        place_labels(axes, labels)
    caption = "RMSE against the reference's mean, and mean time of a run, at the first step and at the last."
    return Drawing(
        "steps_ends", "Accuracy against runtime at both ends", caption + marks_note(comparison), figure
    )


def step_by_step(comparison: Comparison) -> Drawing | None:
    steps = pairings(comparison)
    if len(steps) < 2:
        return None
    panels: list[tuple[str, str, Mapping[Configuration, float]]] = [
        (
            measure_title(comparison, measure),
            heading("Out of sample" if measure.kind is Kind.EXCESS else "RMSE", measure.unit),
            {each: score.value for each, score in measure.values.items()},
        )
        for measure in step_measures(comparison)
    ]
    for title, label, field in [
        ("Computation", "Core-hours", "work_core_hours"),
        ("Memory", "MB", "peak_memory_mb"),
    ]:
        panels.append((title, label, {each: each.mean(field) for each in comparison.candidates}))
    counts = list(dict.fromkeys(each.scenarios for step in steps for each in step.sizes))
    counts.sort(key=lambda count: count if isinstance(count, int) else math.inf)
    members = [
        {k: each for k, step in enumerate(steps) for each in step.sizes if each.scenarios == n}
        for n in counts
    ]
    members.append({k: step.rival for k, step in enumerate(steps)})
    looks = [*(replace(look, marker="o") for look in style.graded_looks(len(counts))), RIVAL_LOOK]
    rows = math.ceil(len(panels) / 3)
    figure = style.new_figure(style.PAGE, 2.6 * rows)
    for position, (title, label, values) in enumerate(panels):
        axes = figure.add_subplot(rows, 3, position + 1)
        tracks = [
            Track(look, {k: values[each] for k, each in own.items() if each in values})
            for look, own in zip(looks, members, strict=True)
        ]
        draw_tracks(axes, [step.name for step in steps], tracks, joined=True)
        axes.set(ylabel=label, title=style.panel_title(title, position, len(panels)))
    names = [
        *(f"{count} scenarios" for count in counts),
        ", ".join(dict.fromkeys(s.rival.method for s in steps)),
    ]
    style.legend_below(figure, [Line2D([], [], **look.marks(0.8)) for look in looks], names)
    caption = (
        "Each step changes one thing. A claim turns where the rival's line crosses those of the samples."
    )
    return Drawing("step_by_step", "From step to step", caption + marks_note(comparison), figure)
