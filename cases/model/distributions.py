"""One interface to the distributions of scipy.stats and chaospy."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr

from cases.model import chaospy_distributions
from cases.model.arrays import Floats, Mask
from cases.model.errors import InputError
from cases.model.integration import score_rule
from cases.model.labels import read_table, row_probabilities

# A discrete distribution with more points than this is treated as having infinitely many.
MOST_POINTS = 1_000_000
# Published probabilities are rounded; a sum further from 1 than this is a mistake.
PROBABILITY_TOLERANCE = 1e-5


@dataclass(frozen=True, init=False)
class Discrete:
    """A distribution with finitely many outcomes, of one input or jointly of several.

    Args:
        values: the outcomes: numbers, or for several inputs a table with a row for each outcome. Labelled
            columns (a DataFrame, a dict of columns, rows that are dicts or Series) are matched with the
            inputs' names or indices, and others are taken in the inputs' order.
        probabilities: one for each outcome, summing to 1; without them the outcomes are equally likely. A
            Series or dict is matched with the labels of the rows or, if those have none, with the values.
    """

    values: Floats  # outcomes × inputs
    probabilities: Floats
    # Of the given columns and rows. No fields, as they are no part of the distribution.
    labels = None
    row_labels = None

    def __init__(self, values: Any, probabilities: Any = None) -> None:
        try:
            table, rows, columns = read_table("Discrete", values)
            if isinstance(values, Mapping) and columns is None and probabilities is None:
                raise InputError("Discrete: give the values and their probabilities as two arguments")
            table = np.array(table, dtype=float)
            weights = np.full(len(table), 1 / len(table))
            if probabilities is not None:
                weights = row_probabilities("Discrete's probabilities", probabilities, table, rows)
        except InputError:
            raise
        except (TypeError, ValueError):
            raise InputError("Discrete: give a list of numbers, or of equally long rows of them") from None
        if weights.shape != (len(table),):
            raise InputError(f"Discrete: {len(table)} outcomes have {weights.size} probabilities")
        if not np.isfinite(table).all() or not (weights >= 0).all():
            raise InputError("Discrete: values must be finite, and probabilities 0 or more")
        if abs(weights.sum() - 1) > PROBABILITY_TOLERANCE:
            raise InputError(f"Discrete: the probabilities sum to {weights.sum():g}, not 1")
        distinct, outcome = np.unique(table[weights > 0], axis=0, return_inverse=True)
        self._hold(distinct, np.bincount(outcome.ravel(), weights[weights > 0]))
        object.__setattr__(self, "labels", columns)
        # They only serve to tell a table that lies on its side, which is then square.
        object.__setattr__(self, "row_labels", rows if len(table) == table.shape[1] else None)

    def _hold(self, distinct: Floats, weights: np.ndarray) -> "Discrete":
        object.__setattr__(self, "values", distinct)
        object.__setattr__(self, "probabilities", weights / weights.sum())
        return self

    def marginals(self) -> list["Discrete"]:
        """Each column's own distribution."""
        # A year of hours has thousands, so they skip the checks that the table has passed.
        return [
            Discrete.__new__(Discrete)._hold(distinct[:, None], np.bincount(outcome, self.probabilities))
            for distinct, outcome in (np.unique(column, return_inverse=True) for column in self.values.T)
        ]

    def pick(self, levels: Floats) -> Floats:
        """The outcome (a row) at each probability level."""
        outcome = np.searchsorted(np.cumsum(self.probabilities), levels)
        return self.values[np.minimum(outcome, len(self.values) - 1)]


class Distribution:
    """The distribution of one input. `table` holds its outcomes when they are finitely many."""

    def __init__(self, name: str, source: Any) -> None:
        self.source = source
        self._from_chaospy = type(source).__module__.startswith("chaospy") or hasattr(source, "_ppf_cache")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                self.table = self._finite_table()
                self.mean, variance = self._moments()
        except InputError as error:
            raise InputError(f"uncertain['{name}']: {error}") from None
        except (AttributeError, TypeError):
            raise InputError(
                f"uncertain['{name}']: expected the distribution of one number with its parameters, such as "
                f"scipy.stats.norm(100, 20) or chaospy.Uniform(0, 1), but got {type(source).__name__}"
            ) from None
        except Exception as error:
            raise InputError(f"uncertain['{name}']: its library cannot evaluate it: {error}") from None
        if not (math.isfinite(self.mean) and math.isfinite(variance)):
            raise InputError(
                f"uncertain['{name}']: {self} has no finite variance, or its parameters are impossible"
            )
        self.deviation = math.sqrt(max(variance, 0.0))

    def __str__(self) -> str:
        source = self.source
        if isinstance(source, Discrete):
            return f"discrete({len(source.values)} values)"
        if hasattr(source, "dist"):
            arguments = [_brief(value) for value in source.args]
            arguments += [f"{key}={_brief(value)}" for key, value in source.kwds.items()]
            return f"{source.dist.name}({', '.join(arguments)})"
        text = str(source)
        return type(source).__name__ if " at 0x" in text or len(text) > 80 else text

    def quantile(self, levels: Floats) -> Floats:
        if self.table is not None:
            return self.table.pick(levels)[..., 0]
        # Levels of exactly 0 and 1 stand for infinite values.
        inside = np.clip(levels, 1e-300, 1 - 2**-53).ravel()
        if self._from_chaospy:
            return chaospy_distributions.quantile(self.source, inside).reshape(np.shape(levels))
        inverse = getattr(self.source, "ppf", None) or self.source.icdf
        return np.asarray(inverse(inside), dtype=float).reshape(np.shape(levels))

    def from_normal(self, scores: Floats) -> Floats:
        """The quantiles at standard normal scores; exact far into the upper tail if the library can."""
        values = self.quantile(ndtr(scores))
        upper_inverse = getattr(self.source, "isf", None) or getattr(self.source, "iccdf", None)
        if upper_inverse is not None and self.table is None and not self.is_lattice:
            values[scores > 0] = upper_inverse(ndtr(-scores[scores > 0]))
        return values

    def allows(self, values: Floats) -> Mask:
        """Which values lie inside a continuous distribution's support, and in no gap of it."""
        if not self._from_chaospy:
            return self.source.pdf(values) > 0
        # chaospy's composed distributions can fail on their density, and have no gaps.
        low, high = self.quantile(np.array([1e-15, 1 - 1e-15]))
        return (low <= values) & (values <= high)

    @property
    def is_normal(self) -> bool:
        family = getattr(self.source, "dist", self.source)
        return getattr(family, "name", type(family).__name__) in ("norm", "Normal")

    @property
    def is_discrete(self) -> bool:
        return self.table is not None or self.is_lattice or self.deviation == 0

    @property
    def is_lattice(self) -> bool:
        """Whether the distribution lives on whole steps, like Poisson's."""
        source = self.source
        if self._from_chaospy:
            return bool(source.interpret_as_integer)
        if hasattr(source, "icdf"):
            return any("Discrete" in kind.__name__ for kind in type(source).__mro__)
        return hasattr(getattr(source, "dist", source), "pmf")

    def _finite_table(self) -> Discrete | None:
        source = self.source
        if isinstance(source, Discrete):
            if source.values.shape[1] != 1:
                raise InputError(
                    f"its distribution has {source.values.shape[1]} columns; key it by a tuple of names"
                )
            return source
        if self._from_chaospy:
            if len(source) != 1:
                raise InputError(
                    "give each input a distribution of its own and join them with `correlation`, or use "
                    "scipy.stats.multivariate_normal"
                )
            outcomes = chaospy_distributions.outcomes(source, MOST_POINTS)
            return None if outcomes is None else Discrete(*outcomes)
        family = getattr(source, "dist", source)
        if hasattr(family, "xk"):
            shift = source.support()[0] - family.xk.min()
            return Discrete(family.xk + shift, family.pk)
        if not self.is_lattice:
            return None
        low, high = source.support()
        if not high - low < MOST_POINTS:
            return None
        points = low + np.arange(high - low + 1)
        return Discrete(points, source.pmf(points))

    def _moments(self) -> tuple[float, float]:
        if self.table is not None:
            values, weights = self.table.values[:, 0], self.table.probabilities
        elif self._from_chaospy:
            # chaospy truncates heavy tails, so its moments always look finite. Watch the tails instead.
            scores, values, weights = score_rule(self.from_normal, 7.5, 3001, tolerance=1e-4)
            spread = weights * (values - values[abs(scores).argmin()]) ** 2
            if spread[abs(scores) > 6].sum() > 0.05 * spread.sum():
                return math.nan, math.inf
        else:
            variance = getattr(self.source, "var", None) or self.source.variance
            return float(self.source.mean()), float(variance())
        mean = float(weights @ values)
        return mean, float(weights @ (values - mean) ** 2)


def _brief(parameter: Any) -> str:
    return f"{parameter:g}" if np.ndim(parameter) == 0 else "[…]"
