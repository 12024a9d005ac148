"""Estimates from a common sample, with their confidence intervals."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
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
# With fewer draws beyond the value at risk, limits that hold are too wide to say anything.
FEWEST_TAIL_DRAWS = 10
# A sample that misses the rare high costs understates both the CVaR and its error. The Cornish-Fisher term
# for that has 1.45 here, but needs the true skewness, which such a sample understates too. This factor holds
# the coverage up to Pareto tails of index 2.5 in `tests/bench/risk_coverage.py`.
TAIL_ROOM = 8.0


@final
@dataclass(frozen=True)
class Interval:
    """A value with its standard error, which has `freedom` degrees of freedom.

    below, above: the room for skew that the interval has beyond its margin; infinite if it has no limits.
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

    @property
    def has_limits(self) -> bool:
        return math.isfinite(self.below + self.above)

    def widened(self, below: float, above: float) -> "Interval":
        return Interval(self.value, self.error, self.freedom, self.below + below, self.above + above)

    def scaled(self, factor: float) -> "Interval":
        size = abs(factor)
        below, above = (self.below, self.above) if factor > 0 else (self.above, self.below)
        return Interval(self.value * factor, self.error * size, self.freedom, below * size, above * size)

    def minus(self, other: "Interval") -> "Interval":
        """The difference to an independent estimate, by Welch's rule."""
        variance = self.error**2 + other.error**2
        spread = self.error**4 / self.freedom + other.error**4 / other.freedom
        freedom = variance**2 / spread if spread else math.inf
        room = self.below + other.above, self.above + other.below
        return Interval(self.value - other.value, math.sqrt(variance), freedom, *room)


@final
@dataclass(frozen=True)
class Estimate:
    """A value from the common sample. Its variance is the sum of the squares of `noise`.

    The entries of `noise` belong to draws that all estimates share, so the noise of a mean
    of estimates is the mean of their noises.

    tail_room: 0 for a mean. TAIL_ROOM for a CVaR, or infinite if its tail has too few draws for limits.
    """

    value: float
    noise: Floats
    freedom: float
    tail_room: float = 0.0

    @classmethod
    def exactly(cls, value: float) -> "Estimate":
        return cls(value, np.zeros(1), math.inf)

    @property
    def interval(self) -> Interval:
        error = float(np.linalg.norm(self.noise))
        return Interval(self.value, error, self.freedom if error else math.inf, *self.room)

    @property
    def room(self) -> tuple[float, float]:
        """Below and above: a multiple of the size of the draws that pull the value furthest that way."""
        if self.tail_room in (0, math.inf):
            return self.tail_room, self.tail_room
        error = float(np.linalg.norm(self.noise))
        cubes, scale = (self.noise / (error or 1)) ** 3, self.tail_room * error
        return scale * float(np.sum(-cubes[cubes < 0])), scale * float(np.sum(cubes[cubes > 0]))

    def minus(self, other: "Estimate") -> "Estimate":
        freedom, tail_room = min(self.freedom, other.freedom), max(self.tail_room, other.tail_room)
        return Estimate(self.value - other.value, self.noise - other.noise, freedom, tail_room)

    def beyond(self, rounding: float) -> "Estimate":
        """Zero, if it is no more than rounding."""
        is_zero = abs(self.value) + self.interval.error <= rounding
        return Estimate(0.0, np.zeros_like(self.noise), self.freedom) if is_zero else self


@dataclass(frozen=True)
class Estimator:
    """Estimates a risk measure from costs in the common sample.

    weights: of the draws.
    exact: the draws are all outcomes of a finite distribution, so nothing is estimated.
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

    def has_tail(self, count: int) -> bool:
        """Whether so many draws are enough for limits on the risk."""
        return self.exact or self.risk.is_neutral or count >= draws_for_limits(self.risk)

    def estimate(self, costs: Floats, baseline: Floats | None = None) -> Estimate | None:
        """The risk of `costs` less that of `baseline`, over the draws in which both are finite.

        None when too few are.
        """
        baseline = np.zeros(len(costs)) if baseline is None else baseline
        kept = np.isfinite(costs) & np.isfinite(baseline)
        if kept.sum() < (1 if self.exact else 2):
            return None
        if self.exact:
            exact = Estimate.exactly(self._excess_risk(costs, baseline, kept))
            return exact if self.risk.is_neutral else replace(exact, tail_room=TAIL_ROOM)
        if not self.risk.is_neutral:
            return self._by_blocks(self._by_influence(costs, baseline, kept))
        if kept.all():
            return self._by_blocks(self._by_regression(costs - baseline))
        # The controls' means within a part of the draws are not known.
        return self._by_blocks(_mean(costs[kept] - baseline[kept], kept))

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
        return replace(estimate, noise=noise, freedom=min(len(sums) - 1, estimate.freedom))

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

    def _excess_risk(self, costs: Floats, baseline: Floats, kept: Mask) -> float:
        weights = self.weights[kept] / self.weights[kept].sum()
        return self.risk(costs[kept], weights) - self.risk(baseline[kept], weights)

    def _by_influence(self, costs: Floats, baseline: Floats, kept: Mask) -> Estimate:
        """The sample's risk, with the noise of the mean in Rockafellar and Uryasev's form of it."""
        count, level = int(kept.sum()), self.risk.level
        # The value at risk is taken two standard errors low. Where one value fills the sample's tail, the
        # noise would else be zero, though the true tail may well reach below that value.
        low = max(level - 2 * math.sqrt(level * (1 - level) / count), 0.0)
        own, other = (
            self.risk.integrand(each, float(np.quantile(each, low, method="inverted_cdf")))
            for each in (costs[kept], baseline[kept])
        )
        return Estimate(
            self._excess_risk(costs, baseline, kept),
            _mean(own - other, kept).noise,
            max((1 - level) * count - 1, 1),
            TAIL_ROOM if self.has_tail(count) else math.inf,
        )


def draws_for_limits(risk: Risk) -> int:
    return math.ceil(round(FEWEST_TAIL_DRAWS / (1 - risk.level), 6))


def _mean(values: Floats, kept: Mask) -> Estimate:
    """Of a value for each draw that is `kept`."""
    count, noise = len(values), np.zeros(len(kept))
    noise[kept] = (values - values.mean()) / math.sqrt(count * (count - 1))
    return Estimate(float(values.mean()), noise, count - 1)
