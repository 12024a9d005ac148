"""What a configuration's runs say about its method, and about its difference to another."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import final

import numpy as np

from bench.scores.estimates import Estimate, Interval

# Fewer runs too often miss the bad samples that make up most of a mean loss.
FEWEST_REPETITIONS = 10
# Near a smooth optimum a sampled decision's loss is a weighted sum of chi-squares, whose skewness is at
# most this. The runs' own skewness will not do: it is lowest just when they miss the tail.
SKEWNESS = math.sqrt(8)
# A CVaR's minimiser rests on the few scenarios in the tail, so that limit does not hold for its loss.
# This one covers ten runs whose losses are lognormal with σ = 1.5.
RISK_AVERSE_SKEWNESS = 10.0


@final
@dataclass(frozen=True)
class Runs:
    """Stands for an interval where the runs are too few, or all alike, to say how others would do.

    mean, each: of the decisions that were made, so their intervals cover only the draws.
    """

    mean: Interval
    each: tuple[Interval, ...]

    @property
    def value(self) -> float:
        return self.mean.value

    @property
    def low(self) -> float:
        return min(run.low for run in self.each)

    @property
    def high(self) -> float:
        return max(run.high for run in self.each)

    @property
    def has_limits(self) -> bool:
        return all(run.has_limits for run in self.each)

    def scaled(self, factor: float) -> "Runs":
        return Runs(self.mean.scaled(factor), tuple(run.scaled(factor) for run in self.each))


Score = Interval | Runs


@final
@dataclass(frozen=True)
class Difference:
    """The cost of one configuration's decisions less another's, paired by draw.

    these_runs: for the decisions that were made.
    expected: for the two methods; None when the runs are too few.
    dearer, cheaper, pairs: in how many pairs of runs the first one's decision is so, and of how many.
    """

    these_runs: Interval
    expected: Interval | None
    dearer: int
    cheaper: int
    pairs: int

    @property
    def interval(self) -> Interval:
        return self.expected or self.these_runs

    @property
    def sign(self) -> int:
        """0 unless the data show which is dearer. Too few runs do so only if no pair of them disagrees."""
        if self.interval.low > 0 and (self.expected or not self.cheaper):
            return 1
        return -1 if self.interval.high < 0 and (self.expected or not self.dearer) else 0


@final
@dataclass(frozen=True, eq=False)
class Repeated:
    """One estimate of a minimised cost for each run, from the same draws.

    seeds: of the runs' samples; empty for a method that draws none.
    rounding: values this close are equal.
    """

    estimates: Sequence[Estimate]
    seeds: Sequence[int] = ()
    rounding: float = 0.0

    @cached_property
    def mean(self) -> Estimate:
        noise = np.mean([estimate.noise for estimate in self.estimates], axis=0)
        freedom = min(estimate.freedom for estimate in self.estimates)
        tail_room = max(estimate.tail_room for estimate in self.estimates)
        return Estimate(float(np.mean(self._values)), noise, freedom, tail_room).beyond(self.rounding)

    def score(self, *, either_skew: bool = False) -> Score:
        if not self._is_random:
            return self.mean.interval
        if not self._is_enough:
            return Runs(self.mean.interval, tuple(estimate.interval for estimate in self.estimates))
        interval = self.symmetric
        room = self._room_for_skew(interval)
        return interval.widened(room * either_skew, room)

    @property
    def symmetric(self) -> Interval:
        """Student's interval over both the runs and the draws, however few the runs, with the draws' room."""
        return _crossed(self.mean, [self] if self._differ else [])

    def minus(self, other: "Repeated") -> Difference:
        rounding = max(self.rounding, other.rounding)
        mean, expected = self.mean.minus(other.mean).beyond(rounding), None
        if self.seeds and self.seeds == other.seeds:
            # Runs on one sample err together.
            pairs = Repeated(list(map(Estimate.minus, self.estimates, other.estimates)), self.seeds, rounding)
            gaps, score = np.array(pairs._values), pairs.score(either_skew=True)
            expected = score if isinstance(score, Interval) else None
        else:
            gaps = np.subtract.outer(self._distinct_values, other._distinct_values)
            random = [each for each in (self, other) if each._is_random]
            if all(each._is_enough for each in random):
                both = _crossed(mean, random)
                expected = both.widened(other._room_for_skew(both), self._room_for_skew(both))
        dearer, cheaper = int((gaps > rounding).sum()), int((gaps < -rounding).sum())
        return Difference(mean.interval, expected, dearer, cheaper, gaps.size)

    @cached_property
    def _values(self) -> list[float]:
        return [estimate.value for estimate in self.estimates]

    @property
    def _distinct_values(self) -> list[float]:
        return self._values if self._is_random else self._values[:1]

    @cached_property
    def _differ(self) -> bool:
        return max(self._values) - min(self._values) > self.rounding

    @property
    def _is_random(self) -> bool:
        return bool(self.seeds) or self._differ

    @property
    def _is_enough(self) -> bool:
        return len(self.estimates) >= FEWEST_REPETITIONS and self._differ

    @cached_property
    def _scatter(self) -> float:
        """The variance of the mean that the spread among the runs suggests."""
        return float(np.var(self._values, ddof=1)) / len(self.estimates)

    @cached_property
    def _own_variance(self) -> float:
        """That, without the interaction of runs and draws, which the mean's noise holds already."""
        noises = np.array([estimate.noise for estimate in self.estimates])
        return max(self._scatter - float(noises.var(axis=0, ddof=1).sum()) / len(noises), 0.0)

    def _room_for_skew(self, interval: Interval) -> float:
        """The Cornish-Fisher term of Student's quantile, for the runs' part of the error."""
        if not (self._differ and interval.error):
            return 0.0
        deviations = np.array(self._values) - np.mean(self._values)
        # A CVaR's noise is overstated on purpose, so taking it from the scatter would leave too little.
        is_averse = bool(self.mean.tail_room)
        least, own = (RISK_AVERSE_SKEWNESS, self._scatter) if is_averse else (SKEWNESS, self._own_variance)
        skewness = max(least, abs(float(np.mean((deviations / deviations.std()) ** 3))))
        quantile, share = interval.margin() / interval.error, math.sqrt(own) / interval.error
        return skewness * share**3 * (2 * quantile**2 + 1) / (6 * math.sqrt(len(deviations))) * interval.error


def _crossed(mean: Estimate, sources: Sequence[Repeated]) -> Interval:
    """Runs and draws as crossed random effects, with Satterthwaite's degrees of freedom."""
    from_draws = float(np.sum(mean.noise**2))
    variance = from_draws + sum(each._own_variance for each in sources)
    # The noise of runs whose mean is the baseline cancels, and then hides their scatter.
    variance = max(variance, sum(each._scatter for each in sources))
    freedoms = [len(each.estimates) - 1 for each in sources]
    spread = sum(each._scatter**2 / freedom for each, freedom in zip(sources, freedoms, strict=True))
    spread += from_draws**2 / mean.freedom
    freedom = max(variance**2 / spread, min([*freedoms, mean.freedom])) if spread else math.inf
    return Interval(mean.value, math.sqrt(variance), freedom, *mean.room)
