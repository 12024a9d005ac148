"""Each method's cost against the number of inputs, in a column for each number of stages and budget."""

from collections.abc import Sequence
from itertools import groupby

from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from bench.report.figures import layout, style
from bench.report.figures.looks import Look, configuration_looks
from bench.report.figures.style import Drawing
from bench.report.figures.tracks import Track, draw_tracks
from bench.report.inputs_stages import Cell, cells_of, infeasible, terms
from bench.report.numbers import heading
from bench.scores.comparison import Comparison, Configuration
from bench.scores.estimates import Interval


def inputs_and_stages(comparisons: Sequence[Comparison]) -> Drawing | None:
    cells = cells_of(comparisons)
    shown = {cell.name(each.entries[0].plan): each for cell in cells for each in cell.measure.values}
    if not shown:
        return None
    looks = dict(zip(shown, configuration_looks(comparisons[0], list(shown.values())), strict=True))
    columns = {title: list(own) for title, own in groupby(cells, terms)}
    has_infeasible = any(infeasible(each) for cell in cells for each in cell.measure.values)
    heights = [2.5, 1.2][: 1 + has_infeasible]
    figure = layout.new_figure(layout.PAGE if len(columns) > 1 else layout.COLUMN, sum(heights))
    grid = figure.subplots(len(heights), len(columns), sharex="col", squeeze=False, height_ratios=heights)
    for k, (title, own) in enumerate(columns.items()):
        _column(list(grid[:, k]), own, looks)
        grid[0, k].set_title(style.panel_title(title, k, len(columns)))
        grid[-1, k].set_xlabel("Uncertain inputs")
    grid[0, 0].set_ylabel(heading("Excess cost", cells[0].measure.unit))
    legend = {name: look.marks(0.8) | {"linestyle": look.dashes} for name, look in looks.items()}
    if has_infeasible:
        grid[1, 0].set_ylabel("Infeasible draws (%)")
        top = max(axes.dataLim.y1 for axes in grid[1])
        for axes in grid[1]:
            axes.set(yscale="linear", ylim=(-0.12 * top, 1.15 * top))
    if any(cell.measure.flawed for cell in cells):
        legend["not ranked"] = {"linestyle": "", "marker": "o", "color": style.INK, "mfc": "white"}
    layout.legend_below(
        figure, [Line2D([], [], linewidth=0.8, **each) for each in legend.values()], [*legend]
    )
    is_referenced = all(cell.measure.scores and cell.measure.scores.against_reference for cell in cells)
    baseline = "reference" if is_referenced else "best run"
    caption = (
        f"What each method loses out of sample against the {baseline} "
        "of each case, with 95 % intervals, or single runs as crosses where those are too few. A hollow "
        "marker leaves out more infeasible draws than its method is allowed, so its true cost is infinite. A "
        "method is absent where it gave no answer."
    )
    return Drawing("inputs_stages", "Cost by inputs and stages", caption, figure)


def _column(panels: Sequence[Axes], cells: Sequence[Cell], looks: dict[str, Look]) -> None:
    members: dict[str, dict[int, Configuration]] = {}
    for k, cell in enumerate(cells):
        for each in cell.measure.values:
            members.setdefault(cell.name(each.entries[0].plan), {})[k] = each
    costs, shares = [], []
    for name, own in members.items():
        hollow = frozenset(k for k, each in own.items() if each in cells[k].measure.flawed)
        costs.append(
            Track(looks[name], {k: cells[k].measure.values[e] for k, e in own.items()}, hollow=hollow)
        )
        percents = {k: Interval(100 * infeasible(each)) for k, each in own.items()}
        shares.append(Track(looks[name], percents, hollow=hollow))
    for axes, tracks in zip(panels, (costs, shares), strict=False):
        draw_tracks(axes, [str(cell.inputs) for cell in cells], tracks, joined=True)
