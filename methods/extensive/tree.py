"""A sample of whole paths as a scenario tree: its nodes, its size, and the policy that follows it."""

import bisect
import math

import numpy as np

from cases import InputError, Problem, Sample
from cases.model import limits
from cases.model.arrays import Floats, Indices
from cases.model.stages import Stages
from cases.model.tree import ScenarioTree
from methods.interface import tolerances
from methods.interface.solution import StagePolicy


def leaves(tree: ScenarioTree) -> Sample:
    """The tree's paths, with their probabilities."""
    histories, weights = tree.root.histories, tree.root.chances
    for stage in range(1, tree.process.count):
        parents, histories, chances = tree.children(stage, histories)
        weights = weights[parents] * chances
    return Sample(histories, weights)


def nodes_of(problem: Problem, sample: Sample) -> Indices:
    """Stages × paths: each path's node, which it shares with all that it cannot yet be told from."""
    nodes = np.zeros((problem.stages.count, len(sample)), dtype=int)
    if not problem.later_stages:
        nodes[1] = np.arange(len(sample))
        return nodes
    for stage in range(1, len(nodes)):
        keys = np.column_stack([nodes[stage - 1], sample.values[:, problem.stages.observed(stage)]])
        nodes[stage] = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    return nodes


def row_stages(problem: Problem) -> Indices:
    """The stage at each of whose nodes a row stands."""
    later = problem.row_stages.clip(1) if problem.later_stages else 1
    return np.where(problem.first_stage_rows, 0, later)


def require_room(problem: Problem, scenarios: int | str, sampler: str) -> None:
    """Refuse a tree whose extensive form would not fit, from the counts of its nodes alone."""
    count, matrix = problem.stages.count, problem.matrix
    entries = np.diff(matrix.constant.indptr) + np.bincount(matrix.rows, minlength=problem.row_count)
    each = np.bincount(row_stages(problem), entries, count).astype(int)
    each += np.bincount(problem.stages.columns, minlength=count)
    # A leaf also holds its whole path's data and costs.
    each[-1] += len(problem.features) + np.count_nonzero((problem.cost.constant != 0) | problem.cost.varies)

    def node_counts(branches: int | str) -> list[int]:
        return ScenarioTree(
            problem.process, branches, 0, sampler if branches == scenarios else "mc"
        ).node_counts()

    def is_too_large(counts: list[int]) -> bool:
        size = sum(nodes * own for nodes, own in zip(counts, each.tolist(), strict=True))
        return size > limits.EXTENSIVE_NONZEROS or counts[-1] > limits.SCENARIOS

    if is_too_large(counts := node_counts(scenarios)):
        fewer = range(1, math.isqrt(limits.SCENARIOS) if scenarios == "all" else int(scenarios))
        most = bisect.bisect(fewer, False, key=lambda branches: is_too_large(node_counts(branches)))
        paths = f"{counts[-1]:,}" if counts[-1] < 10**15 else f"about 10^{math.log10(counts[-1]):.0f}"
        advice = f"method.scenarios={most} or fewer" if most > 1 else "method=rolling"
        raise InputError(
            f"method.scenarios={scenarios} counts for each stage, which makes a tree of {paths} paths in "
            f"{count} stages. Its extensive form would not fit the limits of {limits.SCENARIOS:,} paths and "
            f"{limits.EXTENSIVE_NONZEROS:,} nonzeros; use method=sddp, or {advice}"
        )


class TreePolicy:
    """Takes a node's decision for as long as a path has met the tree's inputs and followed its decisions.

    Args:
        stages: the problem's.
        sample: the tree's paths.
        nodes: stages × paths, as from `nodes_of`.
        decisions: for each stage, its nodes × its columns.
        units: each column's typical size.
        elsewhere: decides for the paths that have left the tree.
    """

    def __init__(
        self,
        stages: Stages,
        sample: Sample,
        nodes: Indices,
        decisions: list[Floats],
        units: Floats,
        elsewhere: StagePolicy,
    ) -> None:
        self.stages, self._decisions, self._units, self._elsewhere = stages, decisions, units, elsewhere
        self._keys = []  # of each stage's nodes, in order
        for stage in range(1, len(nodes)):
            paths = np.unique(nodes[stage], return_index=True)[1]
            self._keys.append(_keys(nodes[stage - 1, paths], sample.values[paths][:, stages.observed(stage)]))

    def decide(self, stage: int, observed: Floats, decided: Floats) -> Floats:
        """Paths × the stage's columns.

        Args:
            stage: from 1.
            observed: paths × the problem's inputs. Those of later stages are not read.
            decided: paths × the problem's columns. Only those of earlier stages are read.
        """
        nodes, is_inside = np.zeros(len(observed), dtype=int), np.ones(len(observed), dtype=bool)
        for before, keys in enumerate(self._keys[:stage]):
            columns, planned = self.stages.decided(before), self._decisions[before][nodes]
            allowed = tolerances.POLICY_VIOLATION * (self._units[columns] + abs(planned))
            is_inside &= (abs(decided[:, columns] - planned) <= allowed).all(axis=1)
            wanted = _keys(nodes, observed[:, self.stages.observed(before + 1)])
            nodes = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
            is_inside &= keys[nodes] == wanted
        decisions = self._decisions[stage][nodes]
        if not is_inside.all():
            decisions[~is_inside] = self._elsewhere.decide(stage, observed[~is_inside], decided[~is_inside])
        return decisions


def _keys(parents: Indices, values: Floats) -> np.ndarray:
    """A record for each row, which sort as `np.unique` sorts rows."""
    rows = np.ascontiguousarray(np.column_stack([parents, values]), dtype=float)
    return rows.view([("", float)] * rows.shape[1]).ravel()
