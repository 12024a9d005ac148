"""Point labels that keep clear of the data and of one another."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.transforms import Bbox

from cases.model.arrays import Floats

FONT_SIZE, SMALL_MARKER = 7, 3  # points
# Points between a marker's centre and its label; beyond the second, a line joins them.
DISTANCES = (5, 8, 14, 22, 32)
# Degrees, in order of preference.
DIRECTIONS = (0, 45, 180, 225, 90, 270, 135, 315, 20, 70, 200, 250, 110, 160, 290, 340)


@dataclass(frozen=True)
class Label:
    x: float
    y: float
    text: str
    colour: str


def place_labels(axes: Axes, labels: Sequence[Label]) -> None:
    """Call this last, when the layout is fixed. Each label takes the nearest free place."""
    if not labels:
        return
    pixels = axes.figure.dpi / 72
    anchors = axes.transData.transform([(label.x, label.y) for label in labels])
    ink, frame = _ink(axes, pixels), axes.get_window_extent()
    points = np.unique(np.concatenate([anchors, *_markers(axes, large=True)]), axis=0)
    taken = [Bbox([point, point]).padded(3.2 * pixels) for point in points]
    taken += [text.get_window_extent() for text in axes.texts]

    for label, anchor in zip(labels, anchors, strict=True):
        text = axes.annotate(
            label.text,
            (label.x, label.y),
            xytext=(0, 0),
            textcoords="offset points",
            ha="center",
            va="center",
            color=label.colour,
            fontsize=FONT_SIZE,
            zorder=6,
        )
        text.set_in_layout(False)
        size = np.array(text.get_window_extent().size)
        options = []
        for distance in DISTANCES:
            for rank, degrees in enumerate(DIRECTIONS):
                direction = np.array([math.cos(math.radians(degrees)), math.sin(math.radians(degrees))])
                near = anchor + direction * distance * pixels
                centre = near + np.clip(direction * 1.5, -1, 1) * size / 2
                box = Bbox([centre - size / 2, centre + size / 2]).padded(0.6 * pixels)
                gaps = np.linalg.norm(np.clip(points, box.min, box.max) - points, axis=1) / pixels
                # A label that is nearer to another point would be read as that point's.
                misleading = distance <= DISTANCES[1] and gaps.min() < distance - 1.5
                covered = int(((ink > box.min) & (ink < box.max)).all(axis=1).sum())
                penalty = distance + 0.1 * rank + 25 * misleading + 12 * bool(covered) + 0.5 * covered
                penalty += 200 * box.count_overlaps(taken)
                penalty += 4 * box.padded(4 * pixels).count_overlaps(taken[len(points) :])
                penalty += 400 * (not (frame.contains(*box.min) and frame.contains(*box.max)))
                options.append((penalty, distance, centre, near, box))
        _, distance, centre, near, box = min(options, key=lambda option: option[0])
        text.xyann = tuple((centre - anchor) / pixels)
        taken.append(box)
        if distance > DISTANCES[1]:
            axes.annotate(
                "",
                (label.x, label.y),
                xytext=tuple((near - anchor) / pixels),
                textcoords="offset points",
                arrowprops={"arrowstyle": "-", "lw": 0.4, "color": label.colour, "shrinkA": 0, "shrinkB": 3},
            ).set_in_layout(False)


def _markers(axes: Axes, *, large: bool) -> list[Floats]:
    """Pixel positions. A large marker is a result, which no label may cover; small ones are single runs."""
    return [
        line.get_transform().transform(line.get_xydata())
        for line in axes.lines
        if line.get_linestyle() == "None" and (line.get_markersize() > SMALL_MARKER) == large
    ]


def _ink(axes: Axes, pixels: float) -> Floats:
    """Pixel positions about one point apart along every line and error bar, and those of small markers."""
    paths = [
        line.get_transform().transform(line.get_xydata())
        for line in axes.lines
        if line.get_linestyle() != "None"
    ]
    for collection in axes.collections:
        if isinstance(collection, LineCollection):
            paths += [axes.transData.transform(part) for part in collection.get_segments() if len(part)]
    points = [np.empty((0, 2)), *_markers(axes, large=False)]
    for path in paths:
        # A bar that reaches zero on a logarithmic axis ends very far away.
        path = np.clip(path[np.isfinite(path).all(axis=1)], axes.bbox.min, axes.bbox.max)
        for start, end in pairwise(path):
            points.append(np.linspace(start, end, min(int(np.linalg.norm(end - start) / pixels), 500) + 2))
    return np.concatenate(points)
