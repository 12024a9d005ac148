"""The independent parts of a joint law, and a sample of it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtri

from cases.model.arrays import Floats, Indices, root
from cases.model.distributions import Discrete, Distribution


@dataclass(frozen=True)
class Sample:
    """Realisations of the inputs, one a row, with weights that sum to 1."""

    values: Floats
    weights: Floats

    @classmethod
    def equally_likely(cls, values: Floats) -> "Sample":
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
