"""When a recourse policy breaks a constraint of the full model: one rule for scores and for calibration."""

import numpy as np
import scipy.sparse as sp

from cases import InputError, Problem
from cases.model.arrays import Floats, Indices, Mask, UncertainVector
from methods.interface import tolerances, tuning
from methods.interface.solution import Policy
from methods.reductions.scaling import Scaling


class Side:
    """The finite lower (`sign` -1) or upper (+1) bounds of the chosen rows or columns."""

    def __init__(self, bound: UncertainVector, chosen: Mask, sign: int) -> None:
        self.entries: Indices = np.flatnonzero(chosen & np.isfinite(bound.constant))
        self.sign = sign
        self.rates = np.zeros(len(self.entries))
        self._bound = bound[self.entries]

    def count(self, values: Floats, sizes: Floats, features: Floats, weights: Floats) -> Mask:
        """Add a chunk, given as entries × draws, and return the draws in which a bound is broken."""
        miss = values[self.entries]
        miss -= self._bound.constant[:, None]
        varying = np.flatnonzero(self._bound.varies)
        miss[varying] -= self._bound.terms[varying] @ features.T
        allowed = tolerances.POLICY_VIOLATION * sizes[self.entries, None]
        # Written so that a value that is not a number counts as broken.
        broken = ~(miss <= allowed if self.sign > 0 else miss >= -allowed)
        hit = np.flatnonzero(broken.any(axis=1))
        self.rates[hit] += broken[hit] @ weights
        return np.asarray(broken[hit].any(axis=0))


class Tally:
    """Checks every second-stage row and every recourse bound, and sums the weights of draws that break them.

    `typical` are realisations that set the units. `rows` and `columns` hold a lower and an upper side.
    """

    def __init__(self, problem: Problem, policy: Policy, typical: Floats) -> None:
        self._problem, self._policy = problem, policy
        later = ~problem.first_stage_rows
        recourse = np.arange(problem.column_count) >= problem.first_stage_size
        row_bounds = [(problem.row_lower, -1), (problem.row_upper, 1)]
        self.rows = [Side(bound, later & ~problem.equality, sign) for bound, sign in row_bounds]
        self._equalities = [Side(bound, later & problem.equality, sign) for bound, sign in row_bounds]
        self.columns = [Side(problem.lower, recourse, -1), Side(problem.upper, recourse, 1)]
        self.any_share = self.equality_share = 0.0

        # Sizes are taken at the inputs' means, so that no draw's verdict depends on its chunk.
        column_sizes = np.nan_to_num(np.abs(_values(problem, policy, problem.uncertainty.means[None])[:, 0]))
        row_sizes = abs(problem.matrix.at(problem.features.at(typical[:1000]).mean(axis=0))) @ column_sizes
        units = Scaling.for_inputs(problem, typical).units
        self._sizes = np.maximum(row_sizes, units.rows), np.maximum(column_sizes, units.columns)

    def add(self, inputs: Floats, weights: Floats, cells: int = tuning.POLICY_CHUNK_CELLS) -> None:
        step = max(1, cells // max(self._problem.row_count, self._problem.column_count))
        for start in range(0, len(inputs), step):
            self._add_chunk(inputs[start : start + step], weights[start : start + step])

    def _add_chunk(self, inputs: Floats, weights: Floats) -> None:
        problem, (row_sizes, column_sizes) = self._problem, self._sizes
        features = problem.features.at(inputs)
        values = _values(problem, self._policy, inputs)
        activity = activities(problem, values, features)
        unequal = np.any(
            [side.count(activity, row_sizes, features, weights) for side in self._equalities], axis=0
        )
        broken = [side.count(activity, row_sizes, features, weights) for side in self.rows]
        broken += [side.count(values, column_sizes, features, weights) for side in self.columns]
        self.equality_share += float(weights[unequal].sum())
        self.any_share += float(weights[np.any([unequal, *broken], axis=0)].sum())


def _values(problem: Problem, policy: Policy, inputs: Floats) -> Floats:
    """Columns × draws, the layout in which sparse products and row picks are fast."""
    values = np.asarray(policy.values(inputs), dtype=float)
    if values.shape != (len(inputs), problem.column_count):
        raise InputError(f"it returned shape {values.shape}, not ({len(inputs)}, {problem.column_count})")
    return np.ascontiguousarray(values.T)


def activities(problem: Problem, values: Floats, features: Floats) -> Floats:
    """Rows × draws: `Problem.rows_at` for many draws at once."""

    def by_row(rows: Indices, terms: Floats) -> Floats:
        ones = (np.ones(len(rows)), (rows, np.arange(len(rows))))
        return sp.csr_array(ones, shape=(problem.row_count, len(rows))) @ terms

    matrix, products = problem.matrix, problem.row_products
    activity = matrix.constant @ values
    if len(matrix.rows):
        activity += by_row(matrix.rows, (matrix.terms @ features.T) * values[matrix.columns])
    if len(products):
        terms = products.coefficient.at(features).T * values[products.left] * values[products.right]
        activity += by_row(products.rows, terms)
    return activity
