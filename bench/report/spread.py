"""95 % intervals for what is averaged over a configuration's runs. Runs that all agree have none."""

import math
from collections.abc import Sequence
from statistics import fmean

import numpy as np
from scipy.special import chdtri

from bench.report.measures import SAME_ERROR, Kind, Measure
from bench.scores.comparison import Configuration
from bench.scores.estimates import CONFIDENCE, Interval
from bench.scores.repetitions import Score


def mean_interval(values: Sequence[float]) -> Interval:
    """Student's."""
    return Interval.of_mean(values) if _differ(values) else Interval(fmean(values))


def resource_interval(values: Sequence[float]) -> Interval:
    """For time and memory: Student's, carried to the mean's logarithm so that it stays positive."""
    mean = mean_interval(values)
    factor = math.exp(mean.margin() / mean.value) if mean.value > 0 else 1.0
    return _between(mean.value, mean.value / factor, mean.value * factor)


def resource(each: Configuration, field: str) -> Interval:
    return resource_interval([getattr(entry.record, field) for entry in each.entries])


def accuracy(measure: Measure, each: Configuration) -> Score:
    """An RMSE gets the chi-square interval, which is exact for normal errors and wide for biased ones."""
    score, runs = measure.values[each], each.entries
    answers = [run.objective if measure.kind is Kind.OBJECTIVE else run.decision for run in runs]
    if measure.kind is Kind.EXCESS or not _differ(answers):
        return score
    tail = (1 - CONFIDENCE) / 2
    low, high = (score.value * math.sqrt(len(runs) / chdtri(len(runs), p)) for p in (tail, 1 - tail))
    return _between(score.value, low, high)


def _between(value: float, low: float, high: float) -> Interval:
    return Interval(value, below=value - low, above=high - value)


def _differ(values: Sequence[object]) -> bool:
    array = np.array(values, dtype=float)
    return bool(np.ptp(array, axis=0).max(initial=0) > SAME_ERROR * np.abs(array).max(initial=0))
