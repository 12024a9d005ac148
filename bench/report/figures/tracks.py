"""Panels with named places along the bottom, and a track of values across them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bench.report.figures import style
from bench.report.figures.looks import Look
from bench.scores.repetitions import Score

UPRIGHT_LETTERS = 4  # longer names of places are slanted


@dataclass(frozen=True)
class Track:
    """`values` are by the number of their place. At the `infinite` places a hollow marker tops the panel."""

    look: Look
    values: Mapping[int, Score]
    infinite: frozenset[int] = frozenset()
    hollow: frozenset[int] = frozenset()
    stopped: frozenset[int] = frozenset()  # these get a ‡, so that no limit passes for a time


def draw_tracks(axes: Axes, places: Sequence[str], tracks: Sequence[Track], joined: bool) -> None:
    """Places without an order are not `joined`."""
    for k, track in enumerate(tracks):
        # Side by side, so that their bars do not hide one another.
        shift = (0.4 if joined else 0.6) * ((k + 0.5) / len(tracks) - 0.5)
        if joined:
            line = [score.value if (score := track.values.get(p)) else np.nan for p in range(len(places))]
            axes.plot(
                np.arange(len(places)) + shift, line, color=track.look.colour, ls=track.look.dashes, lw=0.8
            )
        marks: dict[str, Any] = {**track.look.marks(0.8), "zorder": 3}
        for place, score in track.values.items():
            style.point(axes, place + shift, score, track.look, hollow=place in track.hollow, scale=0.8)
            if place in track.stopped:
                axes.annotate(
                    "‡", (place + shift, score.value), (0, 4), textcoords="offset points", ha="center"
                )
        for place in track.infinite:
            top = axes.get_xaxis_transform()
            axes.plot(place + shift, 1, transform=top, scaley=False, clip_on=False, mfc="white", **marks)
    if values := [value for track in tracks for value in track.values.values()]:
        style.fit_scores(axes, values)
    names = [style.folded(name, 24) for name in places]
    slant: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    axes.set_xticks(range(len(places)), names, **slant if max(map(len, names)) > UPRIGHT_LETTERS else {})
    axes.set_xlim(-0.5, len(places) - 0.5)
    if not joined:
        axes.grid(False, axis="x")
        axes.vlines(
            np.arange(0.5, len(places) - 1), 0, 1, style.FAINT, lw=0.5, transform=axes.get_xaxis_transform()
        )
