"""The realisations against which a rule must hold, in coordinates in which the problem's data are affine."""

import math
from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.special import ndtri

from cases import Problem
from cases.model.arrays import Floats, Indices, Mask, positions
from cases.model.blocks import Block
from cases.model.distributions import Distribution
from methods.interface import tolerances, tuning
from methods.interface.support import support
from methods.robust.intervals import feature_range


class UncertaintySet:
    """Coordinate 0 is the number 1. Then come the `features` that vary, each as (value - centre) / radius,
    and last the innovations of correlated inputs.

    A feature that is no input, and a product of two coordinates, is lifted: it moves freely in an interval
    that holds all its values. So what holds on this set holds for all inputs in the box or the budget.

    Args:
        problem: the compiled case.
        quantile: where an unbounded distribution is cut, as it is at 1 - quantile.
        budget: the most that the inputs' deviations add up to, each as a share of the way from the mean to
            the end of its interval; infinite for the box.
        seed: of the sample that gives the means of lifted coordinates.

    Attributes:
        box: 2 × inputs: the ends of their intervals.
        centre: all features at the inputs' means.
        ends: 2 × coordinates.
        in_features: features × coordinates: each feature as an affine function.
        links: innovations × coordinates: linear functions that are zero on the set.
        stages: the first that knows each coordinate.
    """

    def __init__(self, problem: Problem, quantile: float, budget: float, seed: int) -> None:
        self._problem, self.budget, self._seed = problem, budget, seed
        means, count = problem.uncertainty.means, len(problem.uncertainty)
        box = np.reshape([_interval(each, quantile) for each in problem.uncertainty.distributions], (-1, 2)).T
        self.box = np.stack([np.minimum(box[0], means), np.maximum(box[1], means)])
        centres = problem.features.at(means)
        centres[:count] = means
        reach = np.zeros((2, len(centres)))
        reach[:, :count] = (self.box - means) * (budget > 0)
        reached = means + reach[:, :count] * min(budget, 1)
        for index in problem.features.used:
            if index >= count:
                reach[:, index] = feature_range(problem.features, index, reached) - centres[index]
        radii = abs(reach).max(axis=0)
        varies = radii > tolerances.ROUNDED_ZERO * abs(centres)
        self.features = np.flatnonzero(
            varies & (positions(np.array(problem.features.used, int), len(radii)) >= 0)
        )
        self.centre, self.radii = centres, radii[self.features]

        self.ends = np.column_stack([np.ones(2), reach[:, self.features] / self.radii])
        self.stages = np.append(0, problem.feature_stages[self.features])
        self.links = sp.csr_array((0, len(self.stages)))
        for block in problem.uncertainty.blocks:
            self._link(block, quantile)
        self.is_input: Mask = positions(1 + np.flatnonzero(self.features < count), len(self)) >= 0
        places = self.features, 1 + np.arange(len(self.features))
        self.in_features = sp.csr_array((self.radii, places), (len(centres), len(self))) + sp.csr_array(
            (centres, (np.arange(len(centres)), np.zeros(len(centres), dtype=int))), (len(centres), len(self))
        )

    def __len__(self) -> int:
        return len(self.stages)

    @cached_property
    def names(self) -> list[str]:
        items, inputs = self._problem.features.items, self._problem.uncertainty.names
        own = [inputs[k] if k < len(inputs) else f"{items[k].operation}{k}" for k in self.features]
        return ["1", *own, *(f"innovation{k}" for k in range(self.links.shape[0]))]

    def spends_budget(self, owners: Indices, left: Indices, right: Indices) -> Mask:
        """Which of some constraints' terms are in one input, where a constraint has more than the budget."""
        is_plain = self.is_input[left] & (right == 0)
        return is_plain & (np.bincount(owners, is_plain)[owners] > self.budget)

    def product_ends(self, left: Indices, right: Indices) -> Floats:
        """2 × products of two coordinates, of which `right` is 0 for a single one."""
        reached = self.ends * np.where(self.is_input, min(self.budget, 1), 1)
        corners = (reached[:, None, left] * reached[None, :, right]).reshape(4, -1)
        ends = np.stack([np.where(left == right, 0, corners.min(axis=0)), corners.max(axis=0)])
        return np.where(right == 0, self.ends[:, left], ends)

    def product_means(self, left: Indices, right: Indices) -> Floats:
        """Their expected values, which are sampled where they are lifted. Innovations count as zero."""
        return np.clip(self.moments[left, right], *self.product_ends(left, right))

    @cached_property
    def moments(self) -> Floats:
        """Coordinates × coordinates: the means of their products."""
        uncertainty, count = self._problem.uncertainty, tuning.MOMENT_DRAWS
        sample = uncertainty.scenarios(
            "all" if (uncertainty.outcome_count or math.inf) <= count else count, self._seed
        )
        points = np.zeros((len(sample), len(self)))
        points[:, 0] = 1
        features = self._problem.features.at(sample.values)[:, self.features]
        points[:, 1 : 1 + len(self.features)] = (features - self.centre[self.features]) / self.radii
        points[:, self.is_input] -= sample.weights @ points[:, self.is_input]
        moments = points.T @ (sample.weights[:, None] * points)
        # A rounded zero would become a cost, and set the solver's unit.
        return np.where(abs(moments) > tolerances.CANCELLATION, moments, 0)

    def _link(self, block: Block, quantile: float) -> None:
        """Cuts off the corners of the box that correlated inputs do not reach.

        An innovation is what is left of an input after its regression on those before it. Its interval holds
        all of a table's outcomes, or is cut like an input if the inputs are jointly normal.
        """
        coordinates = 1 + positions(self.features, len(self._problem.features))[block.inputs]
        own = np.flatnonzero(coordinates > 0)
        own = own[np.argsort(self.stages[coordinates[own]], kind="stable")]
        if not 1 < len(own) <= tuning.MOST_LINKED_INPUTS:
            return
        coordinates = coordinates[own]
        centres, radii = self.centre[block.inputs[own]], self.radii[coordinates - 1]
        if block.table is not None:
            outcomes = (block.table.values[:, own] - centres) / radii
            weights = _innovations(outcomes.T @ (block.table.probabilities[:, None] * outcomes))
            ends = np.quantile(outcomes @ weights.T, [0, 1], axis=0)
        elif block.correlation is not None and all(block.distributions[k].is_normal for k in own):
            deviations = np.array([block.distributions[k].deviation for k in own]) / radii
            covariance = block.correlation[np.ix_(own, own)] * np.outer(deviations, deviations)
            weights = _innovations(covariance)
            ends = np.outer(
                [-1, 1], ndtri(quantile) * np.sqrt(abs((weights @ covariance * weights).sum(axis=1)))
            )
        else:
            return
        ends[abs(ends) < tolerances.DEPENDENT_INPUT] = 0
        # The first innovation is the first input itself.
        added = np.zeros((len(own) - 1, len(self)))
        added[:, coordinates] = weights[1:]
        self.links = sp.block_array([[self.links, None], [added, -sp.eye_array(len(added))]], format="csr")
        self.ends = np.hstack([self.ends, ends[:, 1:]])
        self.stages = np.append(self.stages, self.stages[coordinates[1:]])


def _innovations(covariance: Floats) -> Floats:
    """A row of weights on the inputs for each."""
    weights = np.eye(len(covariance))
    for k in range(1, len(covariance)):
        inverse = scipy.linalg.pinvh(covariance[:k, :k], rtol=tolerances.CANCELLATION)
        weights[k, :k] = -inverse @ covariance[:k, k]
    return np.where(abs(weights) > tolerances.CANCELLATION, weights, 0)


def _interval(distribution: Distribution, quantile: float) -> Floats:
    if distribution.table is not None:
        return distribution.table.values[[0, -1], 0]
    if not distribution.deviation:
        return np.full(2, distribution.mean)
    ends = support(distribution)
    return ends if np.isfinite(ends).all() else distribution.quantile(np.array([1 - quantile, quantile]))
