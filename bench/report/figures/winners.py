"""Excess cost and time, case by case."""

from collections.abc import Sequence

from matplotlib.lines import Line2D

from bench.report import spread
from bench.report.figures import layout
from bench.report.figures.looks import configuration_looks
from bench.report.figures.style import Drawing
from bench.report.figures.tracks import Track, draw_tracks
from bench.report.measures import relative
from bench.report.winners import ScoredCases
from bench.scores.comparison import Comparison, Configuration

MOST_CASES, MOST_CONTENDERS = 30, 10


def case_by_case(comparisons: Sequence[Comparison]) -> Drawing | None:
    scored = ScoredCases.of(comparisons)
    if scored is None:
        return None
    cases = list(scored.cases.values())
    columns: dict[str, dict[int, Configuration]] = {}
    for k, (comparison, _) in enumerate(cases):
        for each in comparison.candidates:
            if not each.wrong:
                columns.setdefault(scored.name(each), {})[k] = each
    is_too_much = len(cases) > MOST_CASES or len(columns) > MOST_CONTENDERS
    if not columns or (not comparisons[0].is_chosen and (len(cases) < 2 or is_too_much)):
        return None
    excesses, times = [], []
    looks = configuration_looks(comparisons[0], [next(iter(column.values())) for column in columns.values()])
    for look, column in zip(looks, columns.values(), strict=True):
        flawed = frozenset(k for k, each in column.items() if each in cases[k][1].flawed)
        shares = {
            k: score.scaled(factor)
            for k, each in column.items()
            if k not in flawed
            and (score := cases[k][1].values.get(each))
            and (factor := relative(cases[k][0], 100))
        }
        excesses.append(Track(look, shares, flawed))
        seconds = {k: spread.resource(each, "work_s") for k, each in column.items()}
        times.append(Track(look, seconds, stopped=frozenset(k for k, each in column.items() if each.stopped)))
    figure, names = layout.new_figure(layout.PAGE, 4.6), [comparison.case.name for comparison, _ in cases]
    above, below = figure.subplots(2, sharex=True)
    for axes, tracks in ((above, excesses), (below, times)):
        draw_tracks(axes, names, tracks, joined=False)
    above.set(ylabel="% of the objective", title="(a) Excess cost out of sample")
    below.set(ylabel="Seconds", title="(b) Time without start-up")
    legend = {
        scored.study.names.method(name): look.marks(0.8) for name, look in zip(columns, looks, strict=True)
    }
    if any(track.infinite for track in excesses):
        legend["no recourse in some draws"] = looks[0].marks(0.8) | {"color": "grey", "mfc": "white"}
    layout.legend_below(figure, [Line2D([], [], linestyle="", **each) for each in legend.values()], [*legend])
    caption = (
        "Means over the repetitions, with 95 % intervals, or single runs as crosses where those are too few. "
        "A hollow marker on top is a decision without a feasible recourse in "
        "some draws, whose true cost is infinite."
    ) + " ‡ With runs that were stopped early." * any(track.stopped for track in times)
    return Drawing("case_by_case", "Excess cost and time, case by case", caption, figure)
