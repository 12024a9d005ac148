"""The few distinct functions of the uncertain inputs that a model's data are built from."""

import functools
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from cases.model import labels
from cases.model.arrays import Floats
from cases.model.errors import InputError

CONSTANT = -1
# Σ coefficient × feature, as (feature, coefficient) pairs; the feature CONSTANT is 1.
Combination = tuple[tuple[int, float], ...]

OPERATIONS: dict[str, Callable[..., Any]] = {
    "product": lambda *factors: functools.reduce(np.multiply, factors),
    "max": lambda *values: functools.reduce(np.maximum, values),
    "min": lambda *values: functools.reduce(np.minimum, values),
    "power": np.power,
    "if": lambda condition, then, otherwise: np.where(condition != 0, then, otherwise),
    "<": lambda left, right: np.less(left, right) * 1.0,
    "<=": lambda left, right: np.less_equal(left, right) * 1.0,
    "==": lambda left, right: np.equal(left, right) * 1.0,
    **{
        name: getattr(np, name)
        for name in (
            *("abs", "ceil", "floor", "exp", "log", "log10", "sqrt"),
            *("sin", "cos", "tan", "asin", "acos", "atan"),
            *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
        )
    },
}


@dataclass(frozen=True)
class Feature:
    """An input itself (operation "input"), or an operation on combinations of earlier features."""

    operation: str
    arguments: tuple[Combination, ...]
    inputs: tuple[int, ...]  # every input that it depends on


@dataclass(frozen=True)
class Features:
    """All features of a problem. The first ones are the inputs, in their order."""

    items: tuple[Feature, ...]
    input_names: tuple[str, ...]
    used: tuple[int, ...]  # those that stand in the data; the rest are only their arguments

    def __len__(self) -> int:
        return len(self.items)

    def at(self, inputs: Floats) -> Floats:
        """The features for one realisation, or a row of features for each row of `inputs`."""
        if type(inputs) is not np.ndarray:
            inputs = self._in_order(inputs)
        draws = np.atleast_2d(inputs)
        values = np.zeros((len(draws), len(self)))
        for index, column in self.columns(dict(enumerate(draws.T)), self.used).items():
            values[:, index] = column
        return values if np.ndim(inputs) == 2 else values[0]

    def _in_order(self, given: Any) -> Floats:
        if labels.read("inputs", given).values.ndim < 2:
            return labels.vector("inputs", given, self.input_names).astype(float)
        return labels.table("inputs", given, self.input_names, spare=True)[0].astype(float)

    def columns(self, inputs: dict[int, Floats], wanted: Iterable[int]) -> dict[int, Floats]:
        """The wanted features, from arrays (that broadcast together) of just the inputs they depend on."""
        known: dict[int, Floats] = {CONSTANT: np.ones(()), **inputs}

        # A branch that Expr_if discards may be undefined; only what stands in the data must be finite.
        with np.errstate(all="ignore"):
            result = {index: self._value(index, known) for index in wanted}
        for index, column in result.items():
            if not np.isfinite(column).all():
                feature = self.items[index]
                names = ", ".join(self.input_names[i] for i in feature.inputs)
                raise InputError(
                    f"the model's '{feature.operation}' of {names} is undefined or infinite for values "
                    "that its distribution allows; use a distribution that excludes them"
                )
        return result

    def _value(self, index: int, known: dict[int, Floats]) -> Floats:
        if index not in known:
            feature = self.items[index]
            arguments = [
                sum(weight * self._value(k, known) for k, weight in terms) for terms in feature.arguments
            ]
            known[index] = OPERATIONS[feature.operation](*arguments)
        return known[index]
