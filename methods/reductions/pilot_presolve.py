"""A second reduction, for solving many realisations: it leaves out what a few pilot solves never use.

An inequality without a dual in any pilot becomes lazy. A variable that stays off its bounds is eliminated
with one of its rows, and its bounds become lazy, so a chain of storage balances folds into one row. A
variable that stays at zero is left dormant until its reduced cost calls for it. A costless variable that only
rows stop keeps the nearest of them, and is traded for its slack. Every answer is checked against what was
left out, so a poor pilot costs time but no exactness.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from cases import Problem
from cases.model.arrays import Floats, Indices, Mask, UncertainMatrix, UncertainVector, positions
from methods.interface import tolerances, tuning
from methods.reductions.presolve import Reduction, replaceable
from methods.reductions.verification import Violations, times_each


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
        # Rows that hold the first stage stay, because the pilots saw only one decision.
        is_linking = np.diff(original.matrix.pattern()[:, : original.first_stage_size].indptr) > 0
        stays = (abs(duals) > tolerances.DUAL_FEASIBILITY).any(axis=0) | is_linking
        blocked = _blocked(reduction, stays, values, features)
        blocks = np.diff(blocked.indptr) > 0
        # Eliminating what stands in those rows would fill them.
        rows, columns = _definitions(reduction, off_bounds & (original.matrix.pattern().T @ blocks == 0))
        limits, traded = _trades(original, blocked, is_linking)
        rows, is_lazy = np.append(limits, rows), np.repeat([False, True], [len(traded), len(columns)])
        slack_rows, columns = rows[~original.equality[rows]], np.append(traded, columns)
        super().__init__(
            _restated(original, slack_rows, columns),
            np.concatenate([rows, reduction.defining_rows]),
            np.concatenate([columns, reduction.eliminated]),
            np.concatenate([~stays & ~blocks, is_lazy]),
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
        certain = ~core.lower.varies & ~core.upper.varies & replaceable(core) & (upper >= 0)
        priced_out = too_costly[self.columns] & (lower == 0) & certain
        self.dormant = (idle & (lower <= 0) & certain) | (
            priced_out & (priced_out.mean() >= tuning.DORMANT_SHARE)
        )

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


def _blocked(reduction: Reduction, stays: Mask, values: Floats, features: Floats) -> sp.csr_array:
    """Rows × columns: in how many pilots the row would be the first to stop a costless, unbounded variable.

    Such a row needs no dual, but without it the solver would push one such variable after another too far.
    """
    problem = reduction.full
    rows = reduction.rows[~problem.equality[reduction.rows]]
    in_use = abs(problem.matrix.constant[rows[stays[rows]]]).sum(axis=0) > 0
    columns = np.flatnonzero(in_use & (problem.cost.constant == 0) & replaceable(problem))
    entries = problem.matrix.constant[rows][:, columns].tocoo()
    row, column, counts = rows[entries.row], columns[entries.col], np.zeros(entries.nnz)
    activity = times_each(problem.matrix, values, features)
    above, below = problem.row_upper.at(features) - activity, activity - problem.row_lower.at(features)
    for sign, bound in ((1, problem.upper), (-1, problem.lower)):
        ratios = np.where(sign * entries.data > 0, above[:, row], below[:, row]) / abs(entries.data)
        for ratio in np.where(np.isinf(bound.constant[column]), ratios, np.inf):
            nearest_first = np.argsort(ratio, kind="stable")[: np.isfinite(ratio).sum()]
            counts[nearest_first[np.unique(column[nearest_first], return_index=True)[1]]] += 1
    blocked = sp.csr_array((counts, (row, column)), shape=problem.matrix.shape)
    blocked.eliminate_zeros()
    return blocked


def _trades(problem: Problem, blocked: sp.csr_array, is_linking: Mask) -> tuple[Indices, Indices]:
    """Rows, and for each a costless variable of a linking row that is traded for the row's slack.

    The solver then keeps such variables at their limits, and most linking rows have room for a new decision.
    """
    pattern = problem.matrix.pattern()
    columns = np.flatnonzero((blocked.sum(axis=0) > 0) & (pattern.T @ is_linking > 0))
    usable = (
        _can_define(problem) & ~problem.equality & ~is_linking & (np.diff(pattern[:, columns].indptr) == 1)
    )
    counts = blocked[:, columns].tocoo()
    oftenest_first = np.argsort(-counts.data, kind="stable")
    oftenest_first = oftenest_first[usable[counts.row[oftenest_first]]]
    chosen = oftenest_first[np.unique(counts.col[oftenest_first], return_index=True)[1]]
    rows, columns = counts.row[chosen].astype(int), columns[counts.col[chosen]]
    if not len(rows):
        return rows, columns
    matrix = abs(problem.matrix.constant)
    is_stable = matrix[rows, columns] >= tolerances.ELIMINATION_PIVOT * matrix[rows].max(axis=1).toarray()
    return rows[is_stable], columns[is_stable]


def _can_define(problem: Problem) -> Mask:
    """Short rows with certain entries and one side, or two equal ones."""
    one_sided = np.isinf(problem.row_lower.constant) != np.isinf(problem.row_upper.constant)
    usable = (problem.equality | one_sided) & (
        np.diff(problem.matrix.constant.indptr) <= tuning.LONGEST_PIVOT_ROW
    )
    usable[problem.matrix.rows] = False
    return usable


def _definitions(reduction: Reduction, off_bounds: Mask) -> tuple[Indices, Indices]:
    """Rows, and for each a variable off its bounds that stands in none of the rows before it."""
    problem = reduction.full
    matrix = problem.matrix.constant
    usable = _can_define(problem) & (np.diff(matrix[:, reduction.eliminated].indptr) == 0)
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
