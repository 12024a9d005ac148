"""The independent parts of a joint distribution, and a sample of it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtri

from cases.model.arrays import Floats, Indices, root
from cases.model.distributions import Discrete, Distribution
from cases.model.errors import InputError
from cases.model.labels import read_table, row_probabilities


@dataclass(frozen=True)
class Sample:
    """Realisations of the uncertain inputs, with their weights.

    Args:
        values: a row for each realisation and a column for each input, in the order of
            `problem.uncertainty.names`. `evaluate` also takes labelled columns, and matches them by name.
        weights: each row's probability; they sum to 1. A Series or dict is matched with the rows' labels.
    """

    values: Floats
    weights: Floats

    def __post_init__(self) -> None:
        given: Any = self.weights
        if not isinstance(given, np.ndarray | list | tuple):
            try:
                values, rows, _ = read_table("Sample", self.values)
                object.__setattr__(
                    self, "weights", row_probabilities("Sample's weights", given, values, rows)
                )
            except InputError:
                raise
            except (TypeError, ValueError):
                raise InputError("Sample: give a table of values, and a number for each row") from None

    @classmethod
    def equally_likely(cls, values: Floats) -> "Sample":
        """The rows of `values`, each with the same weight."""
        return cls(values, np.full(len(values), 1 / len(values)))

    def __len__(self) -> int:
        return len(self.weights)


@dataclass(frozen=True)
class Block:
    """Inputs that are independent of all others: one input, a Gaussian copula's group, or a joint table."""

    inputs: Indices
    distributions: tuple[Distribution, ...]  # marginal
    table: Discrete | None = None  # the joint outcomes, when they can be listed
    correlation: Floats | None = None  # of the copula's normal scores

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Released pickles call the distributions `laws`."""
        self.__dict__.update({"distributions" if key == "laws" else key: v for key, v in state.items()})

    @property
    def dimension(self) -> int:
        """How many independent uniform numbers one draw takes."""
        return 1 if self.correlation is None else self.factor.shape[1]

    @cached_property
    def factor(self) -> Floats:
        """Inputs × `dimension`: what turns independent normal scores into the copula's."""
        assert self.correlation is not None
        return root(self.correlation)

    def draw(self, levels: Floats) -> Floats:
        """Draws × inputs, from draws × `dimension` independent uniform numbers."""
        if self.table is not None:
            return self.table.pick(levels[:, 0])
        if self.correlation is None:
            return self.distributions[0].quantile(levels)
        return self.from_normal(ndtri(np.clip(levels, 1e-16, 1 - 1e-16)))

    def from_normal(self, independent: Floats) -> Floats:
        """Draws × inputs of a copula's group, from independent standard normal scores."""
        scores = independent @ self.factor.T
        return np.column_stack(
            [distribution.from_normal(scores[:, k]) for k, distribution in enumerate(self.distributions)]
        )
