"""The policy graph (Dowson, 2020): nodes that share a cost-to-go, and the branches between them.

Histories share a node where they agree in all that the state cannot carry: inputs that reach a later cost
or matrix entry, or on which later inputs depend. Independent stages so have one node each, and a scenario
tree keeps its own. Where that takes too many, similar histories are joined into a Markov lattice.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cases import Problem
from cases.model.arrays import Floats, Indices
from cases.model.process import Process
from cases.model.tree import Nodes, ScenarioTree
from methods.interface import tolerances, tuning
from methods.interface.support import support
from methods.sddp.memory import Memory
from methods.sddp.stage_problems import StageProblem
from methods.subproblems.bases import standardised


class Layer(NamedTuple):
    """The branches into one stage. Those of node k of the stage before begin at starts[k]."""

    starts: Indices
    counts: Indices
    nodes: Indices  # that they lead to
    chances: Floats  # 0 for the ends of a support, at which only feasibility counts
    features: Floats  # those that the stage uses
    observed: Floats  # the inputs that the stage observes
    histories: Floats  # of each node of this stage


@dataclass(frozen=True)
class Graph:
    layers: list[Layer]
    is_lattice: bool
    shares_feasibility: bool  # whether a stage's nodes differ in their later costs alone

    @cached_property
    def is_tree(self) -> bool:
        """Whether no node, but the leaves, is reached in two ways."""
        return all(len(layer.nodes) == len(layer.histories) for layer in self.layers[:-1])


def policy_graph(
    problem: Problem,
    stages: list[StageProblem],
    tree: ScenarioTree,
    memory: Memory,
    lattice_nodes: int | None,
    extremes: bool,
) -> Graph:
    """The tree's own graph if it is small enough, and else a lattice with so many nodes in a stage."""
    extremes = extremes and not tree.is_exact and len(stages) > 2
    state = max(len(own.outgoing) for own in stages)
    lattice_nodes = lattice_nodes or int(
        np.clip(tuning.LATTICE_STATES // max(state, 1), *tuning.LATTICE_NODES)
    )
    most = tuning.EXACT_BRANCHES if tree.is_exact else tuning.SAMPLED_BRANCHES
    generator = np.random.default_rng(memory.seed)
    for is_lattice in (False, True):
        layers: list[Layer] = []
        nodes, weights, branches, spread = tree.root, np.ones(1), 0.0, None
        for stage, own in enumerate(stages):
            if stage:
                parents = layers[-1].histories
                size = max(own.problem.matrix.constant.nnz / tuning.BRANCH_NONZEROS, 1)
                branches += (len(parents) - 1) * tree.most_children(stage) * size
                if branches > most and memory.can_be_coarser and not is_lattice:
                    break
                nodes = tree.children(stage, parents, spread)
                if len(parents) == 1:
                    nodes = _toured(nodes, own.features(nodes.histories, own.used))
                if extremes:
                    nodes = _with_extremes(nodes, _extremes(problem.process, stage, own, memory, tree))
            chances = nodes.chances * weights[nodes.parents]
            of_branch, histories = memory.nodes(stage, nodes.histories, chances, lattice_nodes * is_lattice)
            if stage == len(stages) - 1 and own.has_uncertain_entries and len(chances) <= tuning.OWN_LEAVES:
                # No basis fits two of these leaves, so each keeps its own.
                of_branch, histories = np.arange(len(chances)), nodes.histories
            weights = np.bincount(of_branch, chances).astype(float)
            if is_lattice and stage < len(stages) - 1:
                away = (nodes.histories - histories[of_branch]) * memory.kept(stage)
                spread = _spread(away, of_branch, chances, tree.outcome_weights(stage + 1), generator)
            layers.append(
                Layer(
                    np.append(0, np.cumsum(np.bincount(nodes.parents))),
                    np.bincount(nodes.parents),
                    of_branch,
                    nodes.chances,
                    own.features(nodes.histories, own.used),
                    nodes.histories[:, problem.stages.observed(stage)],
                    histories,
                )
            )
        else:
            break
    return Graph(layers, is_lattice, memory.is_of_costs)


def _spread(
    away: Floats, nodes: Indices, chances: Floats, weights: Floats, generator: np.random.Generator
) -> Floats:
    """For each node and next outcome, how far one of the node's histories lies from their mean.

    If every branch started from that mean, the lattice would lose variance in each stage.
    """
    parts = []
    for node in range(nodes.max() + 1):
        own = np.flatnonzero(nodes == node)
        levels = generator.permutation(np.arange(len(weights)) + generator.random()) / len(weights)
        drawn = away[
            own[np.searchsorted(np.cumsum(chances[own]), levels * chances[own].sum()).clip(max=len(own) - 1)]
        ]
        parts.append(drawn - weights @ drawn)
    return np.vstack(parts)


def _toured(nodes: Nodes, features: Floats) -> Nodes:
    """In an order in which each is near the one before, so that few pivots lie between them."""
    if len(features) > tuning.TOURED_BRANCHES or not features.size:
        return nodes
    places = standardised(features)
    distances = np.square(places).sum(axis=1) - 2 * places @ places.T
    order = [int(np.square(places).sum(axis=1).argmax())]
    for _ in range(len(places) - 1):
        distances[:, order[-1]] = np.inf
        order.append(int(distances[order[-1]].argmin()))
    return Nodes(nodes.parents[order], nodes.histories[order], nodes.chances[order])


def _extremes(
    process: Process, stage: int, own: StageProblem, memory: Memory, tree: ScenarioTree
) -> tuple[Indices, Floats]:
    """The bounded inputs of a sampled stage that can decide feasibility, and rows of their extreme values."""
    reaching = set(own.limiting_inputs.tolist())
    inputs: list[int] = []
    ends: list[Floats] = []
    for block in process.independent[stage] if tree.is_sampled(stage) else []:
        if not reaching.intersection(block.inputs.tolist()) or memory.kept(stage)[block.inputs].any():
            continue
        if block.table is not None:
            values = block.table.values
            ends.append(values[np.union1d(values.argmin(axis=0), values.argmax(axis=0))])
        elif block.correlation is None:
            if not np.isfinite(limits := support(block.distributions[0])).all():
                continue
            ends.append((limits + tolerances.SUPPORT_END * (limits[::-1] - limits))[:, None])
        else:
            continue
        inputs += block.inputs.tolist()
    # All corners of a few blocks. Of many, each block's ends with the others at their first and last.
    picks = [range(len(rows)) for rows in ends]
    corners = set(itertools.islice(itertools.product(*picks), tuning.EXTREME_CORNERS + 1))
    if len(corners) > tuning.EXTREME_CORNERS:
        bases = [tuple(pick[end] for pick in picks) for end in (0, -1)]
        corners = {
            (*base[:k], row, *base[k + 1 :]) for base in bases for k, pick in enumerate(picks) for row in pick
        }
    rows = [
        np.concatenate([own[k] for own, k in zip(ends, corner, strict=True)])
        for corner in sorted(corners)
        if corner
    ]
    return np.array(inputs, dtype=int), np.reshape(rows, (len(rows), len(inputs)))


def _with_extremes(nodes: Nodes, extremes: tuple[Indices, Floats]) -> Nodes:
    """Each parent's first child again for each row of values, without any probability."""
    inputs, values = extremes
    first = np.repeat(np.unique(nodes.parents, return_index=True)[1], len(values))
    if not len(first):
        return nodes
    histories = nodes.histories[first]
    histories[:, inputs] = np.tile(values, (len(first) // len(values), 1))
    parents = np.append(nodes.parents, nodes.parents[first])
    order = np.argsort(parents, kind="stable")
    return Nodes(
        parents[order],
        np.vstack([nodes.histories, histories])[order],
        np.append(nodes.chances, np.zeros(len(first)))[order],
    )
