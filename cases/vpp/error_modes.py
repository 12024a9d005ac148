"""Errors that vary over the horizon, as sums of independent modes.

Two stages use a truncated Karhunen-Loève expansion. More stages use the innovations of an autoregression,
each of which acts only on the steps after it is observed.
"""

import math
from dataclasses import dataclass

import numpy as np

from cases.vpp.clock import Clock

# The share of the variance that the modes hold when their number is not given.
USUAL_SHARE = 0.9
# At 0 no mode would lead, and any choice of them would be arbitrary.
LEAST_AUTOCORRELATION = 0.01


@dataclass(frozen=True)
class Modes:
    weights: list[list[float]]  # by step and mode; each step's squares add up to 1
    share: float  # of the variance of the full process
    next_hour: float | None  # the mean correlation of steps an hour apart that results
    param: str = "error_mode"  # their name in the model

    def first_step(self, mode: int) -> int:
        return next((t for t, row in enumerate(self.weights) if row[mode]), 0)


def leading_modes(autocorrelation: float, count: int | None, clock: Clock) -> Modes:
    """Of an error whose values h hours apart have the correlation `autocorrelation` ** h."""
    hours = clock.step_h * np.arange(len(clock))
    variances, shapes = np.linalg.eigh(autocorrelation ** np.abs(hours[:, None] - hours))
    variances, shapes = variances[::-1].clip(0), shapes[:, ::-1]
    shares = np.cumsum(variances) / variances.sum()
    count = count or int(np.searchsorted(shares, USUAL_SHARE)) + 1
    weights = (shapes * np.sign(shapes[0]) * np.sqrt(variances))[:, :count]
    # Dropped modes would otherwise make the error smaller, and so the problem easier.
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    lagged = np.diagonal(weights @ weights.T, 60 // clock.step_minutes)
    # Rounded, so that the case's fingerprint does not hang on the linear algebra library.
    rounded = np.round(weights, 8) + 0.0
    return Modes(rounded.tolist(), float(shares[count - 1]), float(lagged.mean()) if lagged.size else None)


def innovations(autocorrelation: float, count: int | None, clock: Clock, stage_h: int) -> Modes:
    """Of a stationary first-order autoregression over the stages' blocks, or over `count` equal spans."""
    spans = [t * count // len(clock) for t in range(len(clock))] if count else clock.blocks(stage_h)
    kept = autocorrelation ** (clock.horizon_h / count if count else stage_h)
    fresh = [1.0] + [math.sqrt(1 - kept**2)] * spans[-1]
    weights = [
        [round(kept ** (span - k) * share, 12) if k <= span else 0.0 for k, share in enumerate(fresh)]
        for span in spans
    ]
    return Modes(weights, 1.0, None, "innovation")
