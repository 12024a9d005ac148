"""The rolling-horizon policy: plan the coming stages, and keep the plan's first."""

import math
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from cases import Problem
from cases.model.arrays import Floats, Indices
from cases.model.tree import ScenarioTree
from methods.interface import tolerances, tuning
from methods.interface.method import Context
from methods.lookahead.plans import Plans
from methods.lookahead.window import Window
from methods.reductions.scaling import Scaling


class LookAheadPolicy:
    """Decides each stage by a two-stage problem, in which the later stages know their whole future.

    Args:
        problem: the compiled case.
        context: the run's, for its seed and solver.
        scenarios: how many futures to draw, or "all"; None or 1 stands for the conditional means.
        look_ahead: how many later stages are planned; all for None.
        gap: the relative one at which a plan with integers counts as solved.
    """

    def __init__(
        self,
        problem: Problem,
        context: Context,
        scenarios: int | str | None = None,
        look_ahead: int | None = None,
        gap: float = tolerances.OPTIMALITY,
    ) -> None:
        self._problem, self._seed, self._solver = problem, context.seed, context.solver
        self._scenarios, self._look_ahead, self._gap = scenarios or 1, look_ahead, gap
        self.stages = problem.stages

    def decide(self, stage: int, observed: Floats, decided: Floats) -> Floats:
        """Paths × the stage's columns; NaN for a path on which the stage's own rows cannot hold.

        Args:
            stage: from 1.
            observed: paths × the problem's inputs. Those of later stages are not read.
            decided: paths × the problem's columns. Only those of earlier stages are read.
        """
        decisions = np.full((len(observed), len(self.stages.decided(stage))), np.nan)
        # Foresight or a short horizon can make a plan unbounded, and a future's bounds may cross.
        for scenarios, look_ahead in dict.fromkeys([(self._scenarios, self._look_ahead), (1, None), (1, 0)]):
            if len(paths := np.flatnonzero(np.isnan(decisions).any(axis=1))):
                decisions[paths] = self._plan(stage, observed[paths], decided[paths], scenarios, look_ahead)
        return decisions

    def _plan(
        self, stage: int, observed: Floats, decided: Floats, scenarios: int | str, look_ahead: int | None
    ) -> Floats:
        stages, units = self.stages, self._scaling.units.columns
        own, window = stages.decided(stage), Window.of(self._scaling.problem, stage, look_ahead)
        decisions = np.full((len(observed), len(own)), np.nan)
        known = np.hstack([np.where(stages.inputs <= stage, observed, 0), decided[:, window.state]])
        alive = np.flatnonzero(np.isfinite(known).all(axis=1))
        # Paths that have not parted yet get one decision, also where several are optimal.
        distinct, which = np.unique(known[alive], axis=0, return_inverse=True)
        histories, states = np.hsplit(distinct, [len(stages.inputs)])
        found, context = np.empty((len(distinct), len(own))), Context(self._seed, self._solver)
        for paths, futures, weights in self._futures(stage, histories, scenarios):
            features = self._problem.features.at(futures).reshape(len(paths), len(weights), -1)
            plans = Plans(window, features, weights, states[paths] / units[window.state])
            found[paths] = plans.decisions(context, self._gap)
        decisions[alive] = found[which.ravel()] * units[own]
        return decisions

    @cached_property
    def _scaling(self) -> Scaling:
        typical = self._problem.uncertainty.latin_hypercube(tuning.TYPICAL_PATHS, self._seed)
        return Scaling.for_inputs(self._problem, typical.values)

    @cached_property
    def _tree(self) -> ScenarioTree:
        return ScenarioTree(self._problem.process, self._scenarios, self._seed)

    def _futures(
        self, stage: int, histories: Floats, scenarios: int | str
    ) -> Iterator[tuple[Indices, Floats, Floats]]:
        """Some of the paths at a time, their futures path by path, and the weights that they share."""
        process, count, is_listed = self._problem.process, 1, False
        if scenarios != 1 and (process.stages > stage).any():
            branches = math.prod(self._tree.most_children(later) for later in range(stage + 1, process.count))
            outcomes = min(branches, self._tree.node_counts()[-1])
            is_listed = scenarios == "all" or (self._tree.is_exact and outcomes <= int(scenarios))
            count = outcomes if is_listed else int(scenarios)
        step = max(tuning.PLANNED_TOGETHER // (count * max(len(self._problem.features), 1)), 1)
        for start in range(0, len(histories), step):
            paths = np.arange(start, min(start + step, len(histories)))
            if is_listed:
                yield from self._listed(stage, paths, histories[paths])
            elif count == 1:
                yield paths, process.means(stage, histories[paths]), np.ones(1)
            else:
                yield paths, self._drawn(stage, histories[paths], count), np.full(count, 1 / count)

    def _drawn(self, stage: int, histories: Floats, count: int) -> Floats:
        """One Latin hypercube serves all paths, so that none depends on the others in its batch."""
        from scipy.stats import qmc

        stream = np.random.default_rng([self._seed, stage])
        levels = np.tile(
            qmc.LatinHypercube(histories.shape[1], rng=stream).random(count), (len(histories), 1)
        )
        return self._problem.process.continued(stage, np.repeat(histories, count, axis=0), levels)

    def _listed(
        self, stage: int, paths: Indices, futures: Floats
    ) -> Iterator[tuple[Indices, Floats, Floats]]:
        origins, weights = np.arange(len(paths)), np.ones(len(paths))
        for later in range(stage + 1, self._problem.process.count):
            parents, futures, chances = self._tree.children(later, futures)
            origins, weights = origins[parents], weights[parents] * chances
        alike = defaultdict(list)
        for own in np.split(np.arange(len(origins)), 1 + np.flatnonzero(np.diff(origins))):
            alike[weights[own].tobytes()].append(own)
        for group in map(np.array, alike.values()):
            yield paths[origins[group[:, 0]]], futures[group.ravel()], weights[group[0]]
