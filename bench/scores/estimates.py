"""Estimates from a common sample, with their confidence intervals."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import final

import numpy as np
from scipy.special import stdtrit

from cases.model.arrays import Floats, Indices, Mask
from methods.interface.risk import Risk

CONFIDENCE = 0.95
# With fewer draws for each control variate, fitting them costs more than they save.
DRAWS_PER_CONTROL = 25
FEWEST_BLOCKS = 10
RESAMPLES = 400
DRAWS_AT_ONCE = 128  # of all resamples; few enough to stay in the cache


@final
@dataclass(frozen=True)
class Interval:
    """A value with its standard error, which has `freedom` degrees of freedom.

    below, above: the room for skew that the interval has beyond its margin.
    """

    value: float
    error: float = 0.0
    freedom: float = math.inf
    below: float = 0.0
    above: float = 0.0

    @classmethod
    def of_mean(cls, values: Sequence[float]) -> "Interval":
        """Student's interval, from two or more independent values."""
        error = float(np.std(values, ddof=1)) / math.sqrt(len(values))
        return cls(float(np.mean(values)), error, len(values) - 1)

    def margin(self, level: float = (1 + CONFIDENCE) / 2) -> float:
        """The error's quantile at `level`; by default, half the two-sided interval."""
        return float(stdtrit(self.freedom, level)) * self.error if self.error else 0.0

    @property
    def low(self) -> float:
        return self.value - self.margin() - self.below

    @property
    def high(self) -> float:
        return self.value + self.margin() + self.above

    def scaled(self, factor: float) -> "Interval":
        size = abs(factor)
        below, above = (self.below, self.above) if factor > 0 else (self.above, self.below)
        return Interval(self.value * factor, self.error * size, self.freedom, below * size, above * size)

    def minus(self, other: "Interval") -> "Interval":
        """The difference to an independent estimate, by Welch's rule."""
        variance = self.error**2 + other.error**2
        spread = self.error**4 / self.freedom + other.error**4 / other.freedom
        return Interval(
            self.value - other.value, math.sqrt(variance), variance**2 / spread if spread else math.inf
        )


@final
@dataclass(frozen=True)
class Estimate:
    """A value from the common sample. Its variance is the sum of the squares of `noise`.

    The entries of `noise` belong to draws or resamples that all estimates share, so the noise of a mean
    of estimates is the mean of their noises.
    """

    value: float
    noise: Floats
    freedom: float

    @classmethod
    def exactly(cls, value: float) -> "Estimate":
        return cls(value, np.zeros(1), math.inf)

    @property
    def interval(self) -> Interval:
        error = float(np.linalg.norm(self.noise))
        return Interval(self.value, error, self.freedom if error else math.inf)

    def minus(self, other: "Estimate") -> "Estimate":
        return Estimate(self.value - other.value, self.noise - other.noise, min(self.freedom, other.freedom))

    def beyond(self, rounding: float) -> "Estimate":
        """Zero, if it is no more than rounding."""
        is_zero = abs(self.value) + self.interval.error <= rounding
        return Estimate(0.0, np.zeros_like(self.noise), self.freedom) if is_zero else self


@dataclass(frozen=True)
class Estimator:
    """Estimates a risk measure from costs in the common sample.

    weights: of the draws.
    exact: the draws are all outcomes of a finite law, so nothing is estimated.
    controls: draws × quantities whose mean is known to be zero.
    serial: the draws are observations in their order, so that neighbours may be alike.
    """

    weights: Floats
    exact: bool
    controls: Floats
    risk: Risk
    serial: bool = False

    def share(self, draws: Mask) -> float:
        return float(self.weights[draws].sum())

    def estimate(self, costs: Floats, baseline: Floats | None = None) -> Estimate | None:
        """The risk of `costs` less that of `baseline`, over the draws in which both are finite.

        None when too few are.
        """
        baseline = np.zeros(len(costs)) if baseline is None else baseline
        kept = np.isfinite(costs) & np.isfinite(baseline)
        if kept.sum() < (1 if self.exact else 2):
            return None
        if self.exact or self.risk.weight:
            return self._by_bootstrap(costs[kept], baseline[kept], kept)
        if kept.all():
            return self._by_blocks(self._by_regression(costs - baseline))
        # The controls' means within a part of the draws are not known.
        differences = costs[kept] - baseline[kept]
        count = len(differences)
        noise = np.zeros(len(costs))
        noise[kept] = (differences - differences.mean()) / math.sqrt(count * (count - 1))
        return self._by_blocks(Estimate(float(differences.mean()), noise, count - 1))

    @cached_property
    def _blocks(self) -> Indices:
        """Each draw's block. Blocks count as independent: single draws, or √n stretches of a series."""
        count = len(self.weights)
        blocks = min(max(math.isqrt(count), FEWEST_BLOCKS), count) if self.serial else count
        return np.arange(count) * blocks // count

    def _by_blocks(self, estimate: Estimate) -> Estimate:
        if not self.serial:
            return estimate
        sums, count = np.bincount(self._blocks, estimate.noise), len(self.weights)
        noise = sums * math.sqrt(len(sums) / (len(sums) - 1) * (count - 1) / count)
        return Estimate(estimate.value, noise, min(len(sums) - 1, estimate.freedom))

    @cached_property
    def _regression(self) -> tuple[Floats, Floats, Floats]:
        """An orthonormal basis of the fit's columns, the intercept's weights, and 1 - leverage."""
        count = len(self.weights)
        # A control that hardly ever moves, such as a rare outcome, would be fitted to a few draws.
        moves = (self.controls != np.median(self.controls, axis=0)).sum(axis=0) >= DRAWS_PER_CONTROL
        controls = self.controls[:, moves][:, : count // DRAWS_PER_CONTROL]
        design = np.column_stack([np.ones(count), controls / controls.std(axis=0)])
        left, singular, right = np.linalg.svd(design, full_matrices=False)
        rank = int((singular > 1e-6 * singular[0]).sum())
        basis = left[:, :rank]
        intercept = basis @ (right[:rank, 0] / singular[:rank])
        # Dependent controls leave the weights' sum off 1 by rounding in their means.
        return basis, intercept / intercept.sum(), np.maximum(1 - (basis**2).sum(axis=1), 1e-6)

    def _by_regression(self, differences: Floats) -> Estimate:
        """The intercept of a fit on the controls, with an error that allows unequal variances (HC2)."""
        basis, intercept, unexplained = self._regression
        residuals = differences - basis @ (basis.T @ differences)
        noise = intercept * residuals / np.sqrt(unexplained)
        return Estimate(float(intercept @ differences), noise, len(differences) - basis.shape[1])

    def _by_bootstrap(self, costs: Floats, baseline: Floats, kept: Mask) -> Estimate:
        draws = np.flatnonzero(kept)
        value, values = self._risks(costs, draws)
        base, bases = self._risks(baseline, draws)
        if self.exact:
            return Estimate.exactly(value - base)
        noise = (values - bases - np.mean(values - bases)) / math.sqrt(RESAMPLES - 1)
        return Estimate(value - base, noise, int(self._blocks[-1]))

    def _risks(self, costs: Floats, draws: Indices) -> tuple[float, Floats]:
        """Of the costs in `draws`: in the sample, and in each resample. Most are asked for many times."""
        key = hashlib.sha256(costs.tobytes() + draws.tobytes()).digest()
        if key not in self._known_risks:
            weights = self.weights[draws] / self.weights[draws].sum()
            value = self.risk(costs, weights)
            values = np.empty(0) if self.exact else resampled_risks(costs, draws, self._resamples, self.risk)
            # A resample that misses every one of the draws has no risk of its own.
            self._known_risks[key] = value, np.nan_to_num(values, nan=value)
        return self._known_risks[key]

    @cached_property
    def _known_risks(self) -> dict[bytes, tuple[float, Floats]]:
        return {}

    @cached_property
    def _resamples(self) -> Floats:
        """Draws × resamples: how often each holds each. All decisions share them, which pairs them."""
        generator, count = np.random.default_rng(0), self._blocks[-1] + 1
        draws = (generator.integers(count, size=count) for _ in range(RESAMPLES))
        held = np.array([np.bincount(picked, minlength=count).astype(np.uint8) for picked in draws])
        return held.T[self._blocks]


def resampled_risks(costs: Floats, draws: Indices, counts: Floats, risk: Risk) -> Floats:
    """The risk of `costs` as each column of `counts[draws]` weighs them; NaN for a column of zeros."""
    worst_first = np.argsort(-costs)
    sums, (tail_sums, taken) = np.zeros((2, 2, counts.shape[1]))
    parts = [worst_first[start : start + DRAWS_AT_ONCE] for start in range(0, len(costs), DRAWS_AT_ONCE)]
    for part in parts:
        sums += np.array([np.ones(len(part)), costs[part]]) @ counts[draws[part]].astype(float)
    sizes = np.where(sums[0] > 0, sums[0], np.nan)
    tail = (1 - risk.level) * sizes
    for part in parts:
        reached = np.minimum(taken + np.cumsum(counts[draws[part]], axis=0, dtype=float), tail)
        tail_sums += costs[part] @ np.diff(reached, axis=0, prepend=taken[None])
        taken = reached[-1]
        if not (taken < tail).any():
            break
    return (1 - risk.weight) * sums[1] / sizes + risk.weight * tail_sums / tail
