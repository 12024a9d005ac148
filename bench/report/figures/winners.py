"""Excess cost and time, case by case."""

from collections.abc import Sequence

from matplotlib.lines import Line2D

from bench.report.figures import style
from bench.report.figures.style import Drawing, Look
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
    if not 1 < len(cases) <= MOST_CASES or not 0 < len(columns) <= MOST_CONTENDERS:
        return None
    excesses, times, looks = [], [], [Look.number(k) for k in range(len(columns))]
    for look, column in zip(looks, columns.values(), strict=True):
        flawed = frozenset(k for k, each in column.items() if each in cases[k][1].flawed)
        shares = {
            k: share
            for k, each in column.items()
            if k not in flawed
            and (score := cases[k][1].values.get(each))
            and (share := relative(cases[k][0], 100 * score.value)) is not None
        }
        excesses.append(Track(look, shares, flawed))
        times.append(Track(look, {k: each.mean("work_s") for k, each in column.items()}))
    figure, names = style.new_figure(style.PAGE, 4.6), [comparison.case.label for comparison, _ in cases]
    above, below = figure.subplots(2, sharex=True)
    for axes, tracks in ((above, excesses), (below, times)):
        draw_tracks(axes, names, tracks, joined=False)
    above.set(ylabel="% of the objective", title="(a) Excess cost out of sample")
    below.set(ylabel="Seconds", title="(b) Time without start-up")
    legend = {name: look.marks(0.8) for name, look in zip(columns, looks, strict=True)}
    if any(track.infinite for track in excesses):
        legend["no recourse in some draws"] = looks[0].marks(0.8) | {"color": "grey", "mfc": "white"}
    style.legend_below(figure, [Line2D([], [], linestyle="", **each) for each in legend.values()], [*legend])
    caption = (
        "Means over the repetitions. A hollow marker on top is a decision without a feasible recourse in "
        "some draws, whose true cost is infinite."
    )
    return Drawing("case_by_case", "Excess cost and time, case by case", caption, figure)
