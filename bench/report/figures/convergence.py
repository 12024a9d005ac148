"""How the bounding methods close their gap."""

from matplotlib.ticker import MaxNLocator

from bench.report.figures import style
from bench.report.figures.style import Drawing
from bench.scores.comparison import Comparison
from bench.studies.records import Record

# Smaller gaps are drawn here, since a gap of zero has no logarithm.
FLOOR = 1e-6


def convergence(comparison: Comparison) -> Drawing | None:
    curves = {
        each: traced
        for each in comparison.configurations
        if (traced := [gaps for entry in each.entries if (gaps := _gaps(entry.record))])
    }
    if not curves:
        return None
    figure = style.new_figure(style.COLUMN, 2.4)
    axes, handles = figure.add_subplot(), []
    typical = [sorted(repetitions, key=max)[(len(repetitions) - 1) // 2] for repetitions in curves.values()]
    for gaps, look in zip(typical, style.graded_looks(len(curves)), strict=True):
        marked = list(range(len(gaps) - 1, -1, -(len(gaps) // 30 + 1)))
        handles += axes.plot(list(gaps), list(gaps.values()), markevery=marked, **look.marks(0.6))
    style.log_scale(axes, "y", [gap for gaps in typical for gap in gaps.values()])
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set(xlabel="Iteration", ylabel="Gap (%)")

    if len({each.method for each in curves}) == 1 and all(list(e.settings) == ["scenarios"] for e in curves):
        names = [f"{each.scenarios}{' (reference)' * each.is_reference}" for each in curves]
        style.legend_below(figure, handles, names, f"{next(iter(curves)).method} scenarios")
    else:
        style.legend_below(figure, handles, [each.label for each in curves])
    caption = (
        "The distance between the best solution and the proven bound, relative to the former, for the "
        f"repetition with the median number of iterations. Smaller gaps are drawn at {100 * FLOOR:g} %."
    )
    return Drawing("convergence", "Convergence", caption, figure)


def _gaps(record: Record) -> dict[int, float]:
    return {
        step["iteration"]: 100 * max(abs(best - bound) / max(abs(best), 1), FLOOR)
        for step in record.trace
        if (best := step.get("incumbent")) is not None and (bound := step.get("bound")) is not None
    }
