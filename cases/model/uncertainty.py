"""The joint distribution of a problem's inputs, and samples from it."""

import math
import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cases.model import checks, limits
from cases.model.arrays import Floats
from cases.model.blocks import Block, Sample
from cases.model.distributions import Distribution
from cases.model.errors import InputError
from cases.model.sampling.cubature import cubature
from cases.model.sampling.matching import match

SAMPLERS = ("lhs", "mc", "sobol", "matched", "cubature")
# Each of their scenarios follows the distribution, so their optimum bounds the true one on average.
UNBIASED_SAMPLERS = ("lhs", "mc", "sobol")
SOBOL_DIMENSIONS = 21_201


@dataclass(frozen=True)
class Uncertainty:
    names: tuple[str, ...]
    blocks: tuple[Block, ...]

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def distributions(self) -> list[Distribution]:
        """Each input's marginal distribution."""
        by_input = {
            i: distribution
            for block in self.blocks
            for i, distribution in zip(block.inputs, block.distributions, strict=True)
        }
        return [by_input[i] for i in range(len(self))]

    laws = property(lambda self: self.distributions)  # as the code in a released pickle may call them

    @property
    def means(self) -> Floats:
        return np.array([distribution.mean for distribution in self.distributions])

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
            cause = (
                f"follows {block.distributions[0]}"
                if block.correlation is None
                else "is correlated by a copula"
            )
            raise InputError(
                f"scenarios=all needs finitely many outcomes, but {self.names[block.inputs[0]]} {cause}; "
                "give a number of scenarios"
            )
        advice = "sample fewer with method.scenarios=N"
        limits.require_within(count, limits.SCENARIOS, "scenarios", advice)
        limits.require_within(count * len(self), limits.SAMPLE_VALUES, "scenarios × inputs", advice)
        return count

    def scenarios(self, scenarios: int | str, seed: int, sampler: str = "lhs") -> Sample:
        """What every sampling method solves: a sample of that size, or "all" outcomes.

        A cubature rule has a size of its own, and needs no seed.
        """
        checks.choice("method.sampler", sampler, SAMPLERS)
        count = self.scenario_count(scenarios)
        if scenarios == "all":
            return self._all_outcomes(count)
        if sampler == "mc":
            # A stream of its own, so that no seed of the scoring draws the very scenarios that were solved.
            stream = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(1,)))
            return self._from_levels(stream.random((count, self._dimension)))
        if sampler == "lhs" or not self.blocks:
            return self.latin_hypercube(count, seed)
        with warnings.catch_warnings():
            # scipy warns of far quantiles, and of a Sobol count that is no power of 2 but fair all the same.
            warnings.simplefilter("ignore")
            if sampler == "cubature":
                return cubature(self.blocks, self.names)
            return self._sobol(count, seed) if sampler == "sobol" else self._matched(count, seed)

    def _sobol(self, count: int, seed: int) -> Sample:
        from scipy.stats import qmc

        limits.require_within(
            self._dimension, SOBOL_DIMENSIONS, "independent inputs", "use method.sampler=lhs"
        )
        return self._from_levels(qmc.Sobol(self._dimension, bits=52, rng=seed).random(count))

    def _matched(self, count: int, seed: int) -> Sample:
        if (found := match(self.latin_hypercube(count, seed).values, self.blocks)) is None:
            cause = "that takes more scenarios than inputs" if count <= len(self) else "their tails are heavy"
            raise InputError(
                f"method.sampler=matched cannot give {count} scenarios the means and covariances of "
                f"{len(self)} inputs, since {cause}; raise method.scenarios, or use method.sampler=lhs"
            )
        return found[0]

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
