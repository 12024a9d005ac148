"""The joint law of a problem's inputs, and samples from it."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from cases.model import limits
from cases.model.arrays import Floats, Indices, root
from cases.model.errors import InputError
from cases.model.laws import Discrete, Law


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
    laws: tuple[Law, ...]  # marginal
    table: Discrete | None = None  # the joint outcomes, when they can be listed
    correlation: Floats | None = None  # of the copula's normal scores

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
            return self.laws[0].quantile(levels)
        return self.from_normal(ndtri(np.clip(levels, 1e-16, 1 - 1e-16)))

    def from_normal(self, independent: Floats) -> Floats:
        """Draws × inputs of a copula's group, from independent standard normal scores."""
        scores = independent @ self.factor.T
        return np.column_stack([law.from_normal(scores[:, k]) for k, law in enumerate(self.laws)])


@dataclass(frozen=True)
class Uncertainty:
    names: tuple[str, ...]
    blocks: tuple[Block, ...]

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def laws(self) -> list[Law]:
        """Each input's marginal law."""
        by_input = {i: law for block in self.blocks for i, law in zip(block.inputs, block.laws, strict=True)}
        return [by_input[i] for i in range(len(self))]

    @property
    def means(self) -> Floats:
        return np.array([law.mean for law in self.laws])

    @property
    def outcome_count(self) -> int | None:
        """How many joint outcomes there are, or None when they cannot be listed."""
        tables = [block.table for block in self.blocks if block.table is not None]
        return math.prod(len(table.values) for table in tables) if len(tables) == len(self.blocks) else None

    def scenario_count(self, scenarios: int | str) -> int:
        """The size of `scenarios(...)`, checked against the limits without drawing anything."""
        if scenarios != "all":
            count = int(scenarios)
        elif (outcomes := self.outcome_count) is not None:
            count = outcomes
        else:
            block = next(block for block in self.blocks if block.table is None)
            cause = f"follows {block.laws[0]}" if block.correlation is None else "is correlated by a copula"
            raise InputError(
                f"scenarios=all needs finitely many outcomes, but {self.names[block.inputs[0]]} {cause}; "
                "give a number of scenarios"
            )
        advice = "sample fewer with method.scenarios=N"
        limits.require_within(count, limits.SCENARIOS, "scenarios", advice)
        limits.require_within(count * len(self), limits.SAMPLE_VALUES, "scenarios × inputs", advice)
        return count

    def scenarios(self, scenarios: int | str, seed: int) -> Sample:
        """What every sampling method solves: a Latin hypercube of that size, or "all" outcomes."""
        count = self.scenario_count(scenarios)
        return self._all_outcomes(count) if scenarios == "all" else self.latin_hypercube(count, seed)

    def latin_hypercube(self, count: int, seed: int) -> Sample:
        from scipy.stats import qmc

        return self._from_levels(qmc.LatinHypercube(self._dimension, rng=seed).random(count))

    def monte_carlo(self, count: int, seed: int) -> Sample:
        """Independent draws, as confidence intervals need."""
        return self._from_levels(np.random.default_rng(seed).random((count, self._dimension)))

    @property
    def _dimension(self) -> int:
        return sum(block.dimension for block in self.blocks)

    def _from_levels(self, levels: Floats) -> Sample:
        values = np.empty((len(levels), len(self)))
        start = 0
        for block in self.blocks:
            values[:, block.inputs] = block.draw(levels[:, start : start + block.dimension])
            start += block.dimension
        return Sample.equally_likely(values)

    def _all_outcomes(self, count: int) -> Sample:
        values, weights, remaining = np.empty((count, len(self))), np.ones(count), np.arange(count)
        for block in reversed(self.blocks):
            assert block.table is not None
            remaining, outcome = np.divmod(remaining, len(block.table.values))
            values[:, block.inputs] = block.table.values[outcome]
            weights *= block.table.probabilities[outcome]
        return Sample(values, weights)
