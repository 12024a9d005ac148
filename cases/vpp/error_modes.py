"""Errors that vary over the horizon, as sums of a few modes (a truncated Karhunen-Loève expansion)."""

from dataclasses import dataclass

import numpy as np

from cases.model.errors import InputError
from cases.vpp.clock import Clock

# The share of the variance that the modes hold when their number is not given.
USUAL_SHARE = 0.9


@dataclass(frozen=True)
class Modes:
    weights: list[list[float]]  # by step and mode; each step's squares add up to 1
    share: float  # of the variance of the full process
    next_hour: float | None  # the mean correlation of steps an hour apart that results


def leading_modes(key: str, autocorrelation: float, count: int | None, clock: Clock) -> Modes:
    """Of an error whose values h hours apart have the correlation `autocorrelation` ** h."""
    if count is not None and count > len(clock):
        raise InputError(f"case.{key} is {count}, but the horizon has only {len(clock)} steps")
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
