"""Integration over one distribution, along its normal score."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cases.model.arrays import Floats

BOOLE = np.array([7, 32, 12, 32, 7]) / 90
FOURTH_DIFFERENCE = np.array([1, -4, 6, -4, 1])
# What one cell may add to the error of the mean, in deviations.
CELL_ERROR = 1e-11
PIECES, MOST_SPLITS, MOST_CELLS = 8, 13, 20_000


class ScoreRule(NamedTuple):
    scores: Floats
    values: Floats
    weights: Floats


def trapezoid(reach: float, count: int) -> tuple[Floats, Floats]:
    scores = np.linspace(-reach, reach, count)
    weights = np.exp(-(scores**2) / 2)
    return scores, weights / weights.sum()


def score_rule(quantile: Callable[[Floats], Floats], reach: float, count: int, tolerance: float) -> ScoreRule:
    """The trapezoid rule, unless its two halves differ on the mean by over `tolerance` deviations.

    They do where the quantile jumps, as between the parts of a mixture. The rule is then refined there.
    """
    scores, weights = trapezoid(reach, count)
    values = quantile(scores)
    centred = values - weights @ values
    deviation = np.sqrt(weights @ centred**2)
    if not abs(weights[::2] @ centred[::2] - weights[1::2] @ centred[1::2]) > tolerance * deviation:
        return ScoreRule(scores, values, weights)

    starts, width = np.linspace(-reach, reach, count // 4, endpoint=False, retstep=True)
    kept: list[Floats] = []
    for splits in range(MOST_SPLITS + 1):
        scores = starts[:, None] + np.linspace(0, width, 5)
        values = quantile(scores.ravel()).reshape(scores.shape)
        weights = width * BOOLE * np.exp(-(scores**2) / 2)
        rough = weights.sum(axis=1) * abs(values @ FOURTH_DIFFERENCE) > CELL_ERROR * deviation
        cells = sum(part.shape[1] for part in kept) + PIECES * rough.sum()
        rough &= splits < MOST_SPLITS and cells < MOST_CELLS
        kept.append(np.array([scores, values, weights])[:, ~rough])
        if not rough.any():
            break
        width /= PIECES
        starts = (starts[rough, None] + width * np.arange(PIECES)).ravel()
    scores, values, weights = np.concatenate(kept, axis=1).reshape(3, -1)
    return ScoreRule(scores, values, weights / weights.sum())
