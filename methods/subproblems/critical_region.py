"""The critical region of a basis: the scenarios for which it is optimal, as in parametric programming.

For a basis, the variables and the duals are affine in the features. An uncertain entry of the matrix adds
one unknown to each, its deviation times its column's value or its row's dual, which a small system gives.
A scenario counts as solved when these keep every limit and every sign of the full problem.
"""

from typing import NamedTuple

import numpy as np

from cases.model.arrays import Floats, Indices, Mask, UncertainVector
from cases.model.problem import Problem
from methods.interface import tolerances
from methods.subproblems.recourse import Outcome


class Bunch(NamedTuple):
    scenarios: Indices
    costs: Floats
    slopes: Floats
    outputs: Floats  # summed with the scenarios' weights
    values: Floats | None  # of the variables, if they were asked for


class ParametricLP:
    """The recourse as dense arrays. The unknowns are the columns, and then the second-stage rows' values."""

    def __init__(self, problem: Problem, features: Floats, weights: Floats) -> None:
        self.problem, self.weights = problem, weights
        self.features = np.column_stack([np.ones(len(features)), features])
        low, high = self.features.min(axis=0), self.features.max(axis=0)
        self.centre, self.reach = (high + low) / 2, (high - low) / 2
        self.rows = rows = np.flatnonzero(~problem.first_stage_rows)
        self.uncertain = matrix = problem.matrix.select(rows)
        self.matrix = np.hstack([matrix.constant.toarray(), -np.eye(len(rows))])
        self.entries = np.ascontiguousarray((matrix.terms @ features.T).T)
        self.lower = _dense(UncertainVector.stack([problem.lower, problem.row_lower[rows]]))
        self.upper = _dense(UncertainVector.stack([problem.upper, problem.row_upper[rows]]))
        self.cost = np.vstack([_dense(problem.cost), np.zeros((len(rows), self.features.shape[1]))])
        self.offset = _dense(problem.offset)[0]
        # In solves: what a basis's critical region costs, and testing one scenario against it.
        self.region_price = 3 + (self.matrix.size + 2 * self.cost.size) / 20_000
        implicit = np.count_nonzero(matrix.columns >= problem.first_stage_size)
        self.price = 1e-3 + 3e-3 * implicit

    def fix(self, decision: Floats) -> None:
        for limits in (self.lower, self.upper):
            limits[: len(decision), 0] = decision
        self.movable = (self.lower != self.upper).any(axis=1)

    def region(self, scenario: int, outcome: Outcome, basic: Mask) -> "CriticalRegion | None":
        """`basic` is over the full problem's columns and rows. None if it is no sound basis."""
        width = self.problem.column_count
        basic = np.concatenate([basic[:width], basic[width + self.rows]])
        if np.count_nonzero(basic) != len(self.rows):
            return None
        try:
            return CriticalRegion(self, scenario, outcome, basic)
        except np.linalg.LinAlgError:
            return None


class CriticalRegion:
    """What a basis makes of the features, and the margins within which it stays optimal."""

    def __init__(self, of: ParametricLP, scenario: int, outcome: Outcome, basic: Mask) -> None:
        assert outcome.values is not None
        self._of, self._at = of, of.entries[scenario]
        entries, own, count = of.uncertain, of.features[scenario], len(of.uncertain.rows)
        matrix = of.matrix
        if count:
            matrix = matrix.copy()
            matrix[entries.rows, entries.columns] += self._at
        inverse = np.linalg.inv(matrix[:, basic])
        extra, known = np.zeros((len(basic), count)), len(own)

        cost = np.hstack([of.cost, extra])
        cost[entries.columns, known + np.arange(count)] = -1
        self._duals = inverse.T @ cost[basic]
        self._reduced = cost - matrix.T @ self._duals

        found = np.append(outcome.values, matrix[:, : len(outcome.values)] @ outcome.values)
        lower, upper = of.lower @ own, of.upper @ own
        at_upper = np.where(lower == upper, self._reduced[:, :known] @ own < 0, upper - found < found - lower)
        limits = np.where(at_upper[:, None], of.upper, of.lower)
        is_free = np.isinf(limits[:, 0])
        self._values = np.hstack([np.where((basic | is_free)[:, None], 0, limits), extra])
        side = matrix @ self._values
        side[entries.rows, known + np.arange(count)] += 1
        self._values[basic] = -inverse @ side
        errors = matrix[:, basic] @ self._values[basic] + side, self._reduced[basic] / (1 + abs(cost).max())
        if not all(abs(error).max() <= tolerances.BASIS_FEASIBILITY / 10 for error in errors):
            raise np.linalg.LinAlgError

        # A penalty makes a small violation dear.
        price = np.maximum(abs(of.cost @ own), 1e-300)
        slack = np.tile(
            np.minimum(
                tolerances.BASIS_FEASIBILITY * (1 + abs(found)), tolerances.OPTIMALITY * outcome.size / price
            ),
            2,
        )
        primal = np.vstack([self._values, -self._values])
        primal[:, :known] += np.vstack([-of.lower, of.upper])
        self._primal = self._at_risk(primal, slack)
        rises, falls = of.movable & ~basic & (~at_upper | is_free), of.movable & ~basic & (at_upper | is_free)
        slack = tolerances.BASIS_FEASIBILITY + tolerances.CANCELLATION * price
        signed = np.vstack([self._reduced[rises], -self._reduced[falls]])
        self._dual = self._at_risk(signed, np.append(slack[rises], slack[falls]))

    def _at_risk(self, margins: Floats, slack: Floats) -> Floats:
        """Of margins that must not be negative, those that can be."""
        of, known = self._of, len(self._of.centre)
        margins[:, 0] += slack
        finite = np.isfinite(margins[:, 0])
        margins = margins[finite]
        least = margins[:, :known] @ of.centre - abs(margins[:, :known]) @ of.reach
        return margins[(least < 0) | (abs(margins[:, known:]) > tolerances.ROUNDED_ZERO).any(axis=1)]

    def among(self, scenarios: Indices, with_values: bool = False) -> Bunch:
        """Those of the scenarios for which the basis is optimal."""
        of, entries = self._of, self._of.uncertain
        primal = self._extended(scenarios, self._values[entries.columns])
        holds = np.flatnonzero((self._primal @ primal.T >= 0).all(axis=0) & np.isfinite(primal[:, -1]))
        scenarios, primal = scenarios[holds], primal[holds]
        dual = self._extended(scenarios, self._duals[entries.rows])
        if len(self._dual) or len(entries.rows):
            holds = np.flatnonzero((self._dual @ dual.T >= 0).all(axis=0) & np.isfinite(dual[:, -1]))
            scenarios, primal, dual = scenarios[holds], primal[holds], dual[holds]
        features = primal[:, : len(of.centre)]
        costs = np.einsum("ij,ij->i", features @ (of.cost.T @ self._values), primal) + features @ of.offset
        slopes = dual @ self._reduced[: of.problem.first_stage_size].T
        values = primal @ self._values[: of.problem.column_count].T if with_values else None
        return Bunch(scenarios, costs, slopes, self._outputs(of.weights[scenarios], features, primal), values)

    def _extended(self, scenarios: Indices, partners: Floats) -> Floats:
        """The features, then each entry's deviation times its partner, which depends on them all.

        A row is NaN where the scenario's entries make the basis singular, or nearly so.
        """
        features = self._of.features[scenarios]
        if not len(partners):
            return features
        deviations, known = self._of.entries[scenarios] - self._at, features.shape[1]
        coupling = np.where(abs(partners[:, known:]) > tolerances.ROUNDED_ZERO, partners[:, known:], 0)
        first = ~coupling.any(axis=1)
        tied = np.flatnonzero(~first & coupling.any(axis=0))
        free = features @ partners[:, :known].T
        products = deviations * free * first
        if len(tied):
            system = np.eye(len(tied)) - deviations[:, tied, None] * coupling[np.ix_(tied, tied)]
            sides = deviations[:, tied] * (free[:, tied] + products @ coupling[tied].T)
            try:
                products[:, tied] = np.linalg.solve(system, sides[..., None])[..., 0]
            except np.linalg.LinAlgError:
                singular = np.linalg.slogdet(system).sign == 0
                system[singular], sides[singular] = np.eye(len(tied)), np.nan
                products[:, tied] = np.linalg.solve(system, sides[..., None])[..., 0]
        products = deviations * (free + products @ coupling.T)
        extended = np.hstack([features, products])
        extended[~(abs(products).max(axis=1) < tolerances.LARGEST_BUNCHED_PRODUCT)] = np.nan
        return extended

    def _outputs(self, weights: Floats, features: Floats, extended: Floats) -> Floats:
        outputs = self._of.problem.outputs
        if not outputs.names:
            return np.zeros(0)
        # The weighted sums of each variable times each feature.
        moments = self._values[: outputs.matrix.shape[1]] @ (extended.T @ (weights[:, None] * features))
        total = outputs.matrix.constant @ moments[:, 0] + _dense(outputs.offset) @ (weights @ features)
        varying = outputs.matrix.terms.multiply(moments[outputs.matrix.columns, 1:]).sum(axis=1)
        return total + np.bincount(outputs.matrix.rows, varying, len(total))


def _dense(vector: UncertainVector) -> Floats:
    return np.column_stack([vector.constant, vector.terms.toarray()])
