"""The inputs as a process in time: what later ones can be, given those observed so far.

A history is a row of all inputs, of which only those observed so far are read.
"""

from functools import cached_property

import numpy as np
from scipy.special import ndtri

from cases.model.arrays import Floats, Indices
from cases.model.blocks import Block, Sample
from cases.model.errors import InputError
from cases.model.uncertainty import Uncertainty


class TreeBlock:
    """A joint table that spans stages. Its nodes are the distinct values of what each stage knows."""

    def __init__(self, block: Block, stages: Indices) -> None:
        assert block.table is not None
        self.inputs, self.stages = block.inputs, stages[block.inputs]
        # In this order, each node's outcomes lie side by side.
        order = np.lexsort(block.table.values[:, np.argsort(self.stages, kind="stable")[::-1]].T)
        self._values, self._weights = block.table.values[order], block.table.probabilities[order]
        self._cumulative = np.append(0, np.cumsum(self._weights))
        self._deviations = np.array([each.deviation or 1.0 for each in block.distributions])
        self._nodes: dict[int, tuple[Indices, dict[bytes, int]]] = {}

    def _starts(self, stage: int) -> Indices:
        """Each node's first outcome, and then the number of outcomes."""
        if stage not in self._nodes:
            known = self._values[:, self.stages <= stage] + 0.0
            starts = np.append(0, 1 + np.flatnonzero((known[1:] != known[:-1]).any(axis=1)))
            by_values = {row.tobytes(): node for node, row in enumerate(known[starts])}
            self._nodes[stage] = np.append(starts, len(known)), by_values
        return self._nodes[stage][0]

    def nodes(self, stage: int, histories: Floats) -> Indices:
        """Each history's node at this stage; the nearest one for a history that is not in the tree."""
        starts, is_known = self._starts(stage), self.stages <= stage
        known, by_values = histories[:, self.inputs[is_known]] + 0.0, self._nodes[stage][1]
        nodes = np.array([by_values.get(row.tobytes(), -1) for row in known], dtype=int)
        for path in np.flatnonzero(nodes < 0):
            away = (self._values[starts[:-1]][:, is_known] - known[path]) / self._deviations[is_known]
            nodes[path] = np.square(away).sum(axis=1).argmin()
        return nodes

    def most_children(self, stage: int) -> int:
        return int(np.diff(np.searchsorted(self._starts(stage), self._starts(stage - 1))).max())

    def node_count(self, stage: int) -> int:
        return len(self._starts(stage)) - 1

    def children(self, stage: int, histories: Floats) -> tuple[Indices, Floats, Floats]:
        """All outcomes of this stage: the history of each, its values and its conditional probability."""
        starts, parents = self._starts(stage), self.nodes(stage - 1, histories)
        first = np.searchsorted(starts, self._starts(stage - 1))
        counts = np.diff(first)[parents]
        history = np.repeat(np.arange(len(parents)), counts)
        child = np.arange(len(history)) + (first[parents] - np.cumsum(counts) + counts)[history]
        weights = np.add.reduceat(self._weights, starts[:-1])[child]
        return history, self._values[starts[child]], weights / np.bincount(history, weights)[history]

    def draw(self, stage: int, histories: Floats, levels: Floats) -> Floats:
        """Values given what `stage` knows, from a uniform number for each of the block's inputs."""
        starts, nodes = self._starts(stage), self.nodes(stage, histories)
        first, end = starts[nodes], starts[nodes + 1]
        level = levels[:, np.where(self.stages > stage, self.stages, np.inf).argmin()]
        low, high = self._cumulative[first], self._cumulative[end]
        outcomes = np.searchsorted(self._cumulative, low + level * (high - low)) - 1
        return self._values[np.clip(outcomes, first, end - 1)]

    def means(self, stage: int, histories: Floats) -> Floats:
        starts = self._starts(stage)[:-1]
        sums = np.add.reduceat(self._weights[:, None] * self._values, starts)
        return (sums / np.add.reduceat(self._weights, starts)[:, None])[self.nodes(stage, histories)]


class CopulaBlock:
    """A Gaussian copula that spans stages: its normal scores are a Gaussian process."""

    # Normal scores at which the marginals are tabulated, to find an observed value's score.
    _GRID = np.linspace(-8, 8, 4001)

    def __init__(self, block: Block, stages: Indices, names: tuple[str, ...]) -> None:
        assert block.correlation is not None
        self.inputs, self.stages, self._distributions = (
            block.inputs,
            stages[block.inputs],
            block.distributions,
        )
        for index, stage, distribution in zip(self.inputs, self.stages, self._distributions, strict=True):
            if stage < self.stages.max() and distribution.is_discrete and distribution.deviation:
                raise InputError(
                    f"correlation: '{names[index]}' is discrete and correlated with an input of a later "
                    "stage. Give their joint outcomes as one Discrete, or write the later input as a "
                    "function of the earlier one and an independent innovation"
                )
        # Cholesky's factor in the order of the stages, with a zero column where the matrix is singular.
        self._order = np.argsort(self.stages, kind="stable")
        rest, self._factor = block.correlation.copy(), np.zeros(block.correlation.shape)
        for k in self._order:
            if rest[k, k] > 1e-10:
                self._factor[:, k] = rest[:, k] / np.sqrt(rest[k, k])
                rest -= np.outer(self._factor[:, k], self._factor[:, k])

    @cached_property
    def _quantiles(self) -> list[Floats]:
        return [distribution.from_normal(self._GRID) for distribution in self._distributions]

    def _expected_scores(self, stage: int, histories: Floats) -> Floats:
        known = np.flatnonzero(self.stages <= stage)
        scores = np.zeros((len(histories), len(known)))
        for column, k in enumerate(known):
            if self._distributions[k].deviation:
                scores[:, column] = np.interp(histories[:, self.inputs[k]], self._quantiles[k], self._GRID)
        return scores @ np.linalg.pinv(self._factor[np.ix_(known, known)]).T @ self._factor[:, known].T

    def draw(self, stage: int, histories: Floats, levels: Floats) -> Floats:
        innovations = ndtri(np.clip(levels, 1e-16, 1 - 1e-16)) * (self.stages > stage)
        scores = self._expected_scores(stage, histories) + innovations @ self._factor.T
        return np.column_stack([each.from_normal(scores[:, k]) for k, each in enumerate(self._distributions)])

    def means(self, stage: int, histories: Floats) -> Floats:
        points, weights = np.polynomial.hermite_e.hermegauss(31)
        centres = self._expected_scores(stage, histories)
        spreads = np.linalg.norm(self._factor[:, self.stages > stage], axis=1)
        means = np.empty(centres.shape)
        for k, distribution in enumerate(self._distributions):
            scores = centres[:, k, None] + spreads[k] * points
            means[:, k] = distribution.from_normal(scores.ravel()).reshape(scores.shape) @ weights
        return means / weights.sum()


class Process:
    """`dependent` holds the blocks that span stages. All other inputs are independent from stage to stage."""

    def __init__(self, uncertainty: Uncertainty, stages: Indices, count: int) -> None:
        self.uncertainty, self.stages, self.count = uncertainty, stages, count
        self.dependent: list[TreeBlock | CopulaBlock] = []
        self.independent: list[list[Block]] = [[] for _ in range(count)]
        for block in uncertainty.blocks:
            if np.ptp(stages[block.inputs]) == 0:
                self.independent[stages[block.inputs[0]]].append(block)
            elif block.table is not None:
                self.dependent.append(TreeBlock(block, stages))
            else:
                self.dependent.append(CopulaBlock(block, stages, uncertainty.names))

    def means(self, stage: int, histories: Floats) -> Floats:
        """The histories, with each input that `stage` does not know at its conditional mean."""
        means = np.tile(self.uncertainty.means, (len(histories), 1))
        for block in self.dependent:
            if block.stages.min() <= stage < block.stages.max():
                means[:, block.inputs] = block.means(stage, histories)
        return np.where(self.stages <= stage, histories, means)

    def continued(self, stage: int, histories: Floats, levels: Floats) -> Floats:
        """The histories, each with a future drawn from its row of uniform `levels`, one for each input."""
        paths = np.array(histories, dtype=float)
        for blocks in self.independent[stage + 1 :]:
            for own in blocks:
                paths[:, own.inputs] = own.draw(levels[:, own.inputs[: own.dimension]])
        for block in self.dependent:
            if stage < block.stages.max():
                paths[:, block.inputs] = block.draw(stage, histories, levels[:, block.inputs])
        return np.where(self.stages <= stage, histories, paths)

    def futures(self, stage: int, history: Floats, count: int, seed: int) -> Sample:
        """A Latin hypercube of whole paths that share what `stage` knows of one history."""
        from scipy.stats import qmc

        levels = qmc.LatinHypercube(len(self.stages), rng=seed).random(count)
        return Sample.equally_likely(self.continued(stage, np.tile(history, (count, 1)), levels))
