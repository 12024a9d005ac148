"""The scenario tree that sampled multistage methods solve, so that they meet on the same one."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cases.model import checks
from cases.model.arrays import Floats, Indices
from cases.model.blocks import Block, Sample
from cases.model.distributions import Distribution
from cases.model.process import CopulaBlock, Process, TreeBlock
from cases.model.uncertainty import SAMPLERS, Uncertainty


class Nodes(NamedTuple):
    """Some nodes of one stage, in the order of their parents."""

    parents: Indices
    histories: Floats  # nodes × inputs; those not yet observed stand at their unconditional means
    chances: Floats  # given the parent


@dataclass(frozen=True)
class _Outcomes:
    """A stage's outcomes. For the blocks in `drawn`, the sample holds uniform levels in place of values."""

    inputs: Indices
    sample: Sample
    listed: list[TreeBlock]
    drawn: list[TreeBlock | CopulaBlock]
    is_exact: bool


class ScenarioTree:
    """Each node has `scenarios` children, or "all". It is built only as far as it is asked for.

    A stage with no more outcomes than that keeps them all, with their probabilities. Independent inputs have
    the same outcomes below every node. With two stages, the leaves are `uncertainty.scenarios(...)`.
    """

    def __init__(self, process: Process, scenarios: int | str, seed: int, sampler: str = "lhs") -> None:
        checks.choice("method.sampler", sampler, SAMPLERS)
        self.process = process
        seeds = [seed] if process.count == 2 else np.random.SeedSequence(seed).generate_state(process.count)
        self._outcomes = {
            stage: _outcomes(process, stage, scenarios, int(seeds[stage - 1]), sampler)
            for stage in range(1, process.count)
        }

    @property
    def is_exact(self) -> bool:
        """Whether it is the case's own distribution, and no sample of it."""
        return all(outcomes.is_exact for outcomes in self._outcomes.values())

    def is_sampled(self, stage: int) -> bool:
        return not self._outcomes[stage].is_exact

    @property
    def root(self) -> Nodes:
        return Nodes(np.zeros(1, dtype=int), self.process.uncertainty.means[None], np.ones(1))

    def outcome_weights(self, stage: int) -> Floats:
        """Those of the stage's outcomes that do not depend on the node of a joint table."""
        return self._outcomes[stage].sample.weights

    def most_children(self, stage: int) -> int:
        """Of any node of the stage before."""
        outcomes = self._outcomes[stage]
        return len(outcomes.sample) * math.prod(block.most_children(stage) for block in outcomes.listed)

    def node_counts(self) -> list[int]:
        """At most so many in each stage, and exactly so if nothing is sampled. Nothing is built for it."""
        trees = [block for block in self.process.dependent if isinstance(block, TreeBlock)]
        counts, others = [1], 1
        for stage, outcomes in self._outcomes.items():
            only_trees = all(block in trees for block in outcomes.drawn) and len(outcomes.inputs) == sum(
                np.count_nonzero(block.stages == stage) for block in outcomes.drawn
            )
            others *= 1 if only_trees else len(outcomes.sample)
            whole = others * math.prod(block.node_count(stage) for block in trees)
            counts.append(min(counts[-1] * self.most_children(stage), whole))
        return counts

    def children(self, stage: int, histories: Floats, spread: Floats | None = None) -> Nodes:
        """The nodes of `stage` below these histories of the stage before.

        `spread` moves the history behind each outcome: it has a row for each history and `outcome_weights`.
        """
        outcomes, count = self._outcomes[stage], len(self._outcomes[stage].sample)
        parents = np.repeat(np.arange(len(histories)), count)
        paths, chances = histories[parents], np.tile(outcomes.sample.weights, len(histories))
        paths += 0 if spread is None else spread
        paths[:, outcomes.inputs] = np.tile(outcomes.sample.values, (len(histories), 1))
        for block in outcomes.drawn:
            now = block.stages == stage
            values = block.draw(stage - 1, paths, np.where(now, paths[:, block.inputs], 0.5))
            paths[:, block.inputs[now]] = values[:, now]
        for tree in outcomes.listed:
            now = tree.stages == stage
            each, values, weights = tree.children(stage, paths)
            parents, paths, chances = parents[each], paths[each], chances[each] * weights
            paths[:, tree.inputs[now]] = values[:, now]
        if outcomes.is_exact or self.process.count == 2 or spread is not None:
            return Nodes(parents, paths, chances)
        # Equal draws of discrete inputs are one node, or the tree would tell more than the inputs do.
        keys = np.column_stack([parents, paths[:, outcomes.inputs]])
        _, first, node = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        return Nodes(parents[first], paths[first], np.bincount(node.ravel(), chances).astype(float))

    def nodes(self) -> list[Nodes]:
        """Every node, by stage. Look at `node_counts` first."""
        stages = [self.root]
        for stage in self._outcomes:
            stages.append(self.children(stage, stages[-1].histories))
        return stages


def _outcomes(process: Process, stage: int, scenarios: int | str, seed: int, sampler: str) -> _Outcomes:
    if process.count == 2:
        sample = process.uncertainty.scenarios(scenarios, seed, sampler)
        return _Outcomes(np.arange(len(process.stages)), sample, [], [], scenarios == "all")
    blocks = list(process.independent[stage])
    dependent = [block for block in process.dependent if (block.stages == stage).any()]
    trees = [block for block in dependent if isinstance(block, TreeBlock)]
    inputs, own = _part(process.uncertainty, blocks)
    if len(trees) < len(dependent) and scenarios == "all":
        process.uncertainty.scenario_count("all")  # says which input has no list of outcomes
    count = own.outcome_count if len(trees) == len(dependent) else None
    if scenarios == "all" or (
        count is not None and count * math.prod(tree.most_children(stage) for tree in trees) <= int(scenarios)
    ):
        return _Outcomes(inputs, own.scenarios("all", seed), trees, [], True)
    if dependent:
        from scipy.stats import uniform

        level = (Distribution("level", uniform()),)
        blocks += [
            Block(np.array([i]), level) for each in dependent for i in each.inputs[each.stages == stage]
        ]
        inputs, own = _part(process.uncertainty, blocks)
    return _Outcomes(inputs, own.scenarios(scenarios, seed, sampler), [], dependent, False)


def _part(whole: Uncertainty, blocks: list[Block]) -> tuple[Indices, Uncertainty]:
    """These blocks' inputs, and their distribution alone."""
    inputs = np.array(sorted(i for block in blocks for i in block.inputs), dtype=int)
    renumbered = tuple(replace(block, inputs=np.searchsorted(inputs, block.inputs)) for block in blocks)
    return inputs, Uncertainty(tuple(whole.names[i] for i in inputs), renumbered)
