"""The map of a case that has a network."""

import numpy as np
from matplotlib.collections import LineCollection

from bench.console import counted
from bench.report.figures import layout, style
from bench.report.figures.style import Drawing
from bench.scores.comparison import Comparison


def network_map(comparison: Comparison) -> Drawing | None:
    network = comparison.case.leader.record.network or {}
    placed = {bus: point for bus, point in network.get("positions", {}).items() if None not in point}
    if not placed:
        return None
    points = np.array(list(placed.values()), dtype=float)
    points -= points.min(axis=0)
    positions = dict(zip(placed, points, strict=True))
    ends = [(str(start), str(end)) for start, end in network["lines"]]
    lines = [(positions[a], positions[b]) for a, b in ends if a in positions and b in positions]

    east, north = np.maximum(points.max(axis=0), 1.0)
    figure = layout.new_figure(layout.COLUMN, 0.5 + float(np.clip(2.9 * north / east, 1.2, 3.6)))
    axes = figure.add_subplot()
    handles = [axes.add_collection(LineCollection(lines, colors=style.GREY, linewidths=0.8))]
    size = 3 if len(points) < 250 else 1.5
    buses = axes.plot(*points.T, "o", color=style.COLOURS[0], markersize=size, markeredgewidth=0)
    names = [counted(len(lines), "line"), counted(len(points), "bus", "buses")]
    if (substation := positions.get(str(network.get("substation")))) is not None:
        buses += axes.plot(*substation, "s", color=style.COLOURS[1], markersize=6.5)
        names.append("substation")
    axes.set_aspect("equal", adjustable="datalim")
    axes.set(xlabel="East (m)", ylabel="North (m)")
    layout.legend_below(figure, [*handles, *buses], names)
    return Drawing("network", "Network", "Buses and lines, to scale.", figure)
