"""Interval arithmetic (Moore, 1966): a range that surely holds a feature while its inputs stay in a box."""

import functools
from collections.abc import Callable

import numpy as np

from cases import InputError
from cases.model.arrays import Floats
from cases.model.features import CONSTANT, OPERATIONS, Features
from methods.interface import tuning

# The lower ends, and then the upper ends, of some intervals.
Intervals = Floats


def feature_range(features: Features, index: int, box: Intervals) -> Intervals:
    """The box is cut into cells, since an input that occurs twice widens an interval by the cell's size.

    Args:
        features: the problem's.
        index: of the feature.
        box: 2 × inputs.
    """
    inputs = features.items[index].inputs
    pieces = int(tuning.INTERVAL_CELLS ** (1 / max(len(inputs), 1)))
    cells = np.arange(pieces ** len(inputs))
    known: dict[int, Intervals] = {CONSTANT: np.ones((2, len(cells)))}
    for i in inputs:
        cells, piece = np.divmod(cells, pieces)
        known[i] = np.linspace(box[0, i], box[1, i], pieces + 1)[np.stack([piece, piece + 1])]

    def enclosure(k: int) -> Intervals:
        if k not in known:
            arguments = [
                sum((w * enclosure(j)[:: 1 if w > 0 else -1] for j, w in terms if w), 0 * known[CONSTANT])
                for terms in features.items[k].arguments
            ]
            known[k] = _enclosed(features.items[k].operation, *arguments)
        return known[k]

    with np.errstate(all="ignore"):
        low, high = enclosure(index)
    if not np.isfinite([low, high]).all():
        names = ", ".join(features.input_names[i] for i in inputs)
        raise InputError(
            f"the model's '{features.items[index].operation}' of {names} is undefined or has no bound in the "
            "uncertainty set; use a distribution that excludes those values, or a lower method.quantile"
        )
    return np.array([low.min(), high.max()])


def _enclosed(operation: str, *arguments: Intervals) -> Intervals:
    function, first = OPERATIONS[operation], arguments[0]
    match operation:
        case "product":
            return functools.reduce(functools.partial(_at_corners, np.multiply), arguments)
        case "<" | "<=":
            return _at_corners(function, *arguments)
        case "==":
            may_be = (first[0] <= arguments[1][1]) & (arguments[1][0] <= first[1])
            return np.stack([np.ptp(np.vstack(arguments), axis=0) == 0, may_be]).astype(float)
        case "if":
            then, otherwise = arguments[1:]
            either = np.where((first == 0).all(axis=0), otherwise, _hull(*then, *otherwise))
            return np.where((first[0] > 0) | (first[1] < 0), then, either)
        case "power":
            # A negative base has powers only for a fixed exponent, and a negative one has a pole at zero.
            base, exponent = arguments
            at_zero = np.power(np.clip(0, *base), exponent)
            found = _hull(*_at_corners(function, base, exponent), *at_zero)
            return np.where((base[0] < 0) & (exponent[0] != exponent[1]), np.nan, found)
        case "abs" | "cosh":
            return _hull(*function(first), function(np.clip(0, *first)))
        case "sin" | "cos" | "tan":
            # Their turning points and poles are multiples of π/2, of which four in a row hold every kind.
            turns = np.pi / 2 * (np.ceil(first[0] / (np.pi / 2)) + np.arange(4)[:, None])
            if operation == "tan":
                is_pole = (turns <= first[1]) & (np.round(turns / (np.pi / 2)) % 2 == 1)
                return np.where(is_pole.any(axis=0), np.nan, function(first))
            return _hull(*function(first), *function(np.minimum(turns, first[1])))
    # All others are monotone.
    return _hull(*function(*arguments))


def _at_corners(function: Callable[..., Floats], left: Intervals, right: Intervals) -> Intervals:
    return _hull(*function(left, right), *function(left, right[::-1]))


def _hull(*points: Floats) -> Intervals:
    return np.stack([np.min(points, axis=0), np.max(points, axis=0)])
