"""A second reduction, for solving many realisations: it leaves out what a few pilot solves never use.

An inequality without a dual in any pilot becomes lazy. A variable that stays off its bounds is eliminated
with one of its rows, and its bounds become lazy, so a chain of storage balances folds into one row. A
variable that stays at zero is left dormant until its reduced cost calls for it. Every answer is checked
against what was left out, so a poor pilot costs time but no exactness.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from cases import Problem
from cases.model.arrays import Floats, Indices, Mask, UncertainMatrix, UncertainVector, positions
from methods.interface import tolerances, tuning
from methods.reductions.presolve import Reduction, replaceable
from methods.reductions.verification import Violations


class Pilot(NamedTuple):
    """One solved realisation, in the full problem's columns and rows."""

    features: Floats
    values: Floats
    duals: Floats
    reduced_costs: Floats  # of the columns that presolve left


class PilotPresolve(Reduction):
    """Its `full` is `original` restated: a slack column in each inequality that defines a variable, and a
    row for the bounds of each variable so defined."""

    def __init__(self, reduction: Reduction, pilots: list[Pilot]) -> None:
        original = reduction.full
        features, values, duals, reduced_costs = map(np.array, zip(*pilots, strict=True))
        off_bounds = _stays_positive(values - original.lower.at(features))
        off_bounds &= _stays_positive(original.upper.at(features) - values)
        rows, columns = _definitions(reduction, off_bounds)
        slack_rows = rows[~original.equality[rows]]

        # Rows that hold the first stage stay, because the pilots saw only one decision.
        is_linking = np.diff(original.matrix.pattern()[:, : original.first_stage_size].indptr) > 0
        unpriced = (abs(duals) <= tolerances.DUAL_FEASIBILITY).all(axis=0) & ~is_linking
        super().__init__(
            _restated(original, slack_rows, columns),
            np.concatenate([rows, reduction.defining_rows]),
            np.concatenate([columns, reduction.eliminated]),
            np.concatenate([unpriced, np.ones(len(columns), dtype=bool)]),
        )
        self.original, self._freed = original, positions(columns, original.column_count)
        # Most lazy rows that get called for are these short ones, so substitute them all in one go.
        short = np.setdiff1d(self.lazy_rows, reduction.lazy_rows)
        self._short_place = positions(short, self.full.row_count)
        self._short = super().substituted_rows(short)

        # A slack's reduced cost is its row's dual.
        too_costly = np.zeros(self.full.column_count, dtype=bool)
        too_costly[reduction.columns] = _stays_positive(reduced_costs)
        too_costly[original.column_count :] = _stays_positive(abs(duals[:, slack_rows]))
        core = self.core
        idle = (np.diff(core.matrix.constant.tocsc().indptr) == 0) & (core.cost.constant == 0)
        lower, upper = core.lower.constant, core.upper.constant
        rests_at_zero = (too_costly[self.columns] & (lower == 0)) | (idle & (lower <= 0))
        certain = ~core.lower.varies & ~core.upper.varies & replaceable(core)
        self.dormant = rests_at_zero & (upper >= 0) & certain

    def substituted_rows(self, rows: Indices) -> tuple[UncertainMatrix, UncertainVector, UncertainVector]:
        indices, (matrix, lower, upper) = self._short_place[rows], self._short
        if (indices < 0).any():
            return super().substituted_rows(rows)
        return matrix.select(indices), lower[indices], upper[indices]

    def rows_against(self, broken: Violations) -> Indices:
        freed = self._freed[broken.columns]
        return np.concatenate([broken.rows, self.original.row_count + freed[freed >= 0]])


def _stays_positive(by_pilot: Floats) -> Mask:
    return by_pilot.min(axis=0) > tolerances.FEASIBILITY


def _definitions(reduction: Reduction, off_bounds: Mask) -> tuple[Indices, Indices]:
    """Rows, and for each a variable off its bounds that stands in none of the rows before it."""
    problem = reduction.full
    matrix = problem.matrix.constant
    one_sided = np.isinf(problem.row_lower.constant) != np.isinf(problem.row_upper.constant)
    usable = (problem.equality | one_sided) & (np.diff(matrix.indptr) <= tuning.LONGEST_PIVOT_ROW)
    usable &= np.diff(matrix[:, reduction.eliminated].indptr) == 0
    usable[problem.matrix.rows] = False
    appearances = np.bincount(matrix.indices, minlength=problem.column_count).tolist()
    available = (off_bounds & replaceable(problem)).tolist()
    starts, entries, sizes = matrix.indptr.tolist(), matrix.indices.tolist(), abs(matrix.data).tolist()
    is_equality = problem.equality.tolist()
    rows, columns = [], []
    for row in np.flatnonzero(usable).tolist():
        span = slice(starts[row], starts[row + 1])
        candidates = [
            (appearances[column], -size, column)
            for column, size in zip(entries[span], sizes[span], strict=True)
            # An inequality only trades its variable for a slack, which pays when nothing else fills.
            if available[column]
            and (is_equality[row] or appearances[column] == 1)
            and size >= tolerances.ELIMINATION_PIVOT * max(sizes[span])
        ]
        if candidates:
            rows.append(row)
            columns.append(min(candidates)[2])
            for column in entries[span]:
                available[column] = False
    return np.array(rows, dtype=int), np.array(columns, dtype=int)


def _restated(problem: Problem, slack_rows: Indices, freed: Indices) -> Problem:
    """The same problem with slack columns in `slack_rows`, and the bounds of `freed` as further rows."""
    height, width = problem.matrix.shape
    count, feature_count = len(slack_rows), len(problem.features)
    has_upper = np.isfinite(problem.row_upper.constant)
    slacks = sp.csr_array(
        (np.where(has_upper[slack_rows], 1.0, -1.0), (slack_rows, np.arange(count))), shape=(height, count)
    )
    bounds = sp.csr_array((np.ones(len(freed)), (np.arange(len(freed)), freed)), shape=(len(freed), width))
    constant = sp.block_array([[problem.matrix.constant, slacks], [bounds, None]], format="csr")

    # Each slack row takes its one finite side as both sides.
    sides = UncertainVector.stack([problem.row_lower, problem.row_upper])
    lower_from, upper_from = np.arange(height), height + np.arange(height)
    lower_from[slack_rows] = upper_from[slack_rows] = slack_rows + height * has_upper[slack_rows]
    equality = np.concatenate([problem.equality, np.zeros(len(freed), dtype=bool)])
    equality[slack_rows] = True

    def with_slacks(vector: UncertainVector, value: float) -> UncertainVector:
        return UncertainVector.stack([vector, UncertainVector.certain(np.full(count, value), feature_count)])

    matrix = problem.matrix
    return replace(
        problem,
        cost=with_slacks(problem.cost, 0),
        matrix=UncertainMatrix(constant, matrix.rows, matrix.columns, matrix.terms),
        row_lower=UncertainVector.stack([sides[lower_from], problem.lower[freed]]),
        row_upper=UncertainVector.stack([sides[upper_from], problem.upper[freed]]),
        equality=equality,
        lower=with_slacks(problem.lower, 0),
        upper=with_slacks(problem.upper, np.inf),
        integer=np.zeros(width + count, dtype=bool),
    )
