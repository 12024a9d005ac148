"""What of a history the later stages depend on in a way that no cut can carry."""

import warnings
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from cases import Problem
from cases.model.arrays import Floats, Indices, Mask
from cases.model.process import TreeBlock
from methods.interface import tolerances, tuning
from methods.sddp.stage_problems import StageProblem


class Memory:
    """An input is kept in mind until the last stage whose data, or whose distribution, needs it."""

    def __init__(self, problem: Problem, stages: list[StageProblem], seed: int) -> None:
        self._problem, self._stages, self.seed = problem, stages, seed
        self._until = problem.stages.inputs.copy()
        self.is_of_costs = True  # and of nothing else
        dependent = [i for block in problem.process.dependent for i in block.inputs.tolist()]
        for stage, own in enumerate(stages):
            limiting = own.limiting_inputs
            self.is_of_costs &= not (
                (problem.stages.inputs[limiting] < stage) | np.isin(limiting, dependent)
            ).any()
            inputs = [i for k in own.used.tolist() for i in problem.features.items[k].inputs]
            self._until[inputs] = np.maximum(self._until[inputs], stage)
        self._trees = [block for block in problem.process.dependent if isinstance(block, TreeBlock)]
        self._in_tree = np.zeros(len(self._until), dtype=bool)
        for block in problem.process.dependent:
            self._until[block.inputs] = np.maximum(self._until[block.inputs], block.stages.max())
            self._in_tree[block.inputs] = isinstance(block, TreeBlock)
        self._metrics: dict[int, Floats] = {}

    def kept(self, stage: int) -> Mask:
        """The inputs that this stage knows and a later one needs."""
        return (self._problem.stages.inputs <= stage) & (self._until > stage)

    @property
    def can_be_coarser(self) -> bool:
        """A tree's nodes are never joined, as it has no more of them than its table has rows."""
        return bool(((self._until > self._problem.stages.inputs) & ~self._in_tree).any())

    def nodes(self, stage: int, histories: Floats, weights: Floats, most: int) -> tuple[Indices, Floats]:
        """Each history's node, and a history for each node. With `most`, k-means joins similar ones."""
        kept = self.kept(stage)
        first, nodes = distinct(histories[:, kept])
        if not most or len(first) <= most or self._in_tree[kept].all():
            return nodes, histories[first]
        from scipy.cluster.vq import kmeans2, vq

        generator, places = np.random.default_rng([self.seed, stage]), self.places(stage, histories)
        drawn = places[generator.choice(len(places), tuning.LATTICE_DRAWS, p=weights / weights.sum())]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of an empty cluster, which is dropped below
            centres, _ = kmeans2(drawn, min(most, len(distinct(drawn)[0])), minit="++", rng=generator)
        exact = kept & self._in_tree
        first, nodes = distinct(np.column_stack([histories[:, exact], vq(places, centres)[0]]))
        shares = sp.csr_array((weights / np.bincount(nodes, weights)[nodes], (nodes, np.arange(len(nodes)))))
        return nodes, np.where(kept & ~exact, shares @ histories, histories[first])

    def nearest(self, stage: int, histories: Floats, nodes: Floats) -> Indices:
        """For each history, the node that has the same memory, or else the most similar future."""
        if len(nodes) == 1 or not (kept := self.kept(stage)).any():
            return np.zeros(len(histories), dtype=int)
        known = {row.tobytes(): node for node, row in enumerate(nodes[:, kept] + 0.0)}
        found = np.array([known.get(row.tobytes(), -1) for row in histories[:, kept] + 0.0], dtype=int)
        if (found < 0).any():
            from scipy.cluster.vq import vq

            found[found < 0] = vq(self.places(stage, histories[found < 0]), self.places(stage, nodes))[0]
        return found

    def places(self, stage: int, histories: Floats) -> Floats:
        """Coordinates in which histories are as far apart as the later data that they lead to."""
        problem, metric = self._problem, self._metric(stage)
        histories = np.where(self.kept(stage), histories, problem.uncertainty.means)
        futures = (
            problem.process.continued(stage, histories, np.tile(row, (len(histories), 1)))
            for row in self._levels
        )
        return np.hstack([problem.features.at(paths) @ metric for paths in futures])

    @cached_property
    def _levels(self) -> Floats:
        """A few futures, the same for every history. At the mean alone, a product might show nothing."""
        return np.random.default_rng(self.seed).uniform(0.1, 0.9, (tuning.LATTICE_FUTURES, len(self._until)))

    def _metric(self, stage: int) -> Floats:
        """Features × coordinates. Costs count as much as all other data together."""
        if stage not in self._metrics:
            features, later = self._problem.features, [own.problem for own in self._stages[stage + 1 :]]
            needed = self.kept(stage).copy()
            for block in self._problem.process.dependent:
                needed[block.inputs] |= needed[block.inputs].any()
            moves = sp.diags_array([float(needed[list(item.inputs)].any()) for item in features.items])
            paths = features.at(self._problem.uncertainty.monte_carlo(tuning.SCALING_PATHS, self.seed).values)
            gram = np.zeros((len(features),) * 2)
            for names in (["cost"], ["matrix", "row_lower", "row_upper", "lower", "upper"]):
                terms = sp.vstack([getattr(p, name).terms for p in later for name in names]) @ moves
                own = (terms.T @ terms).toarray()
                gram += own / ((own * np.cov(paths.T)).sum() or 1)
            sizes, directions = np.linalg.eigh(gram)
            kept = sizes >= tolerances.CANCELLATION * sizes[-1]
            self._metrics[stage] = directions[:, kept] * np.sqrt(sizes[kept])
        return self._metrics[stage]


def distinct(rows: Floats) -> tuple[Indices, Indices]:
    """The first of each set of equal rows, and each row's set."""
    if not rows.shape[1] or len(rows) <= 1:
        return np.zeros(min(len(rows), 1), dtype=int), np.zeros(len(rows), dtype=int)
    keys = np.ascontiguousarray(rows + 0.0).view(np.dtype((np.void, 8 * rows.shape[1])))
    _, first, sets = np.unique(keys.ravel(), return_index=True, return_inverse=True)
    return first, sets
