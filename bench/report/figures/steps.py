"""A study's `pairs` and `steps`: accuracy against runtime for each pair, and each measure by step."""

import math
from collections.abc import Mapping

from matplotlib.lines import Line2D

from bench.report import spread
from bench.report.figures import layout, style
from bench.report.figures.looks import family_look, graded
from bench.report.figures.style import Drawing
from bench.report.figures.tracks import Track, draw_tracks
from bench.report.figures.tradeoffs import bars_note, rows_of
from bench.report.legends import marks_note
from bench.report.measures import Kind, all_measures, rmse_measures
from bench.report.numbers import heading
from bench.report.pairs import contests
from bench.report.steps import measure_title, pairings, step_measures
from bench.scores.comparison import Comparison, Configuration
from bench.scores.repetitions import Score


def pair_by_pair(comparison: Comparison) -> Drawing | None:
    groups = [(each.name, each.comparison.candidates) for each in contests(comparison)]
    measures = all_measures(comparison)[:4]
    if not groups or not measures:
        return None
    caption = (
        "A row for each pair of methods, on the same axes: what their decisions lose out of sample, and "
        "their RMSE against the reference's mean, against the mean time of a run without start-up."
    )
    caption += bars_note(measures) + marks_note(comparison)
    return Drawing("pairs", "Pair by pair", caption, rows_of(comparison, groups, measures))


def both_ends(comparison: Comparison) -> Drawing | None:
    steps, measures = pairings(comparison), rmse_measures(comparison)[:3]
    if len(steps) < 2 or not measures:
        return None
    ends = {"First step": steps[0], "Last step": steps[-1]}
    groups = [(f"{end}: {step.name}", [*step.sizes, step.rival]) for end, step in ends.items()]
    caption = "RMSE against the reference's mean, and mean time of a run, at the first step and at the last."
    caption += bars_note(measures) + marks_note(comparison)
    figure = rows_of(comparison, groups, measures)
    return Drawing("steps_ends", "Accuracy against runtime at both ends", caption, figure)


def step_by_step(comparison: Comparison) -> Drawing | None:
    steps = pairings(comparison)
    if len(steps) < 2:
        return None
    panels: list[tuple[str, str, Mapping[Configuration, Score]]] = [
        (
            measure_title(comparison, measure),
            heading("Out of sample" if measure.kind is Kind.EXCESS else "RMSE", measure.unit),
            {each: spread.accuracy(measure, each) for each in measure.values},
        )
        for measure in step_measures(comparison)
    ]
    for title, label, field in [
        ("Computation", "Core-hours", "work_core_hours"),
        ("Memory", "MB", "peak_memory_mb"),
    ]:
        panels.append((title, label, {each: spread.resource(each, field) for each in comparison.candidates}))
    study = comparison.case.study
    counts = list(dict.fromkeys(each.scenarios for step in steps for each in step.sizes))
    counts.sort(key=lambda count: count if isinstance(count, int) else math.inf)
    members = [
        {k: each for k, step in enumerate(steps) for each in step.sizes if each.scenarios == n}
        for n in counts
    ]
    members.append({k: step.rival for k, step in enumerate(steps)})
    sampling, sampling_name = family_look(study, [step.sizes[0].method for step in steps])
    rival, rival_name = family_look(study, [step.rival.method for step in steps])
    looks = [*graded(sampling, len(counts)), rival]
    figure, rows, columns = layout.new_grid(len(panels), 2.6)
    for position, (title, label, values) in enumerate(panels):
        axes = figure.add_subplot(rows, columns, position + 1)
        tracks = [
            Track(look, {k: values[each] for k, each in own.items() if each in values})
            for look, own in zip(looks, members, strict=True)
        ]
        draw_tracks(axes, [step.name for step in steps], tracks, joined=True)
        axes.set(ylabel=label, title=style.panel_title(title, position, len(panels)))
    names = [*(f"{sampling_name} ({count} scenarios)" for count in counts), rival_name]
    layout.legend_below(
        figure, [Line2D([], [], linestyle=look.dashes, **look.marks(0.8)) for look in looks], names
    )
    caption = (
        "Each step changes one thing. A claim turns where the rival's line crosses those of the samples."
    )
    caption += bars_note(step_measures(comparison)) + marks_note(comparison)
    return Drawing("step_by_step", "From step to step", caption, figure)
