"""A recourse that falls apart into independent blocks, each of which sees few first-stage variables.

Cuts on each block's own cost describe a sum of small functions, which takes a few passes however wide the
first stage is. A variable that several blocks see gets a copy for each, tied to it by a first-stage row.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from cases.model.arrays import Floats, Indices, UncertainMatrix, UncertainVector
from cases.model.problem import Problem
from methods.interface import tuning


@dataclass(frozen=True)
class Blocks:
    """The block of each column and second-stage row. Block 0 also has the constant, and all that is left."""

    of_column: Indices
    of_row: Indices
    count: int

    def costs(self, problem: Problem) -> UncertainMatrix:
        """Blocks × columns: times the variables, each block's cost without the constant."""
        cost, columns = problem.cost, np.arange(problem.column_count)
        constant = sp.csr_array((cost.constant, (self.of_column, columns)), shape=(self.count, len(columns)))
        varying = np.flatnonzero(cost.varies)
        return UncertainMatrix(constant, self.of_column[varying], varying, cost.terms[varying])

    def violations(self, problem: Problem) -> UncertainMatrix:
        """The same for the columns of `least_violation(problem)`."""
        blocks, none = np.tile(self.of_row, 2), self.of_row[:0]
        slacks = np.ones(len(blocks)), (blocks, problem.column_count + np.arange(len(blocks)))
        constant = sp.csr_array(slacks, shape=(self.count, problem.column_count + len(blocks)))
        return UncertainMatrix(constant, none, none, problem.cost.terms[none])

    def intercepts(
        self, bounds: Floats, slopes: Floats, decision: Floats, parts: Floats, costs: Floats
    ) -> Floats:
        """Scenarios × blocks, of the cuts into which each scenario's own falls apart.

        `parts` are the blocks' of the cost, or of the least violation where that is infinite. Any one block
        may hold all the gap to the proven bound.
        """
        size, parts = len(decision), np.nan_to_num(parts)
        totals = np.where(np.isfinite(costs), costs, np.maximum(parts.sum(axis=1), bounds))
        values = parts - (totals - bounds)[:, None]
        values[:, 0] += totals - parts.sum(axis=1)
        by_block = sp.csr_array(
            (decision, (np.arange(size), self.of_column[:size])), shape=(size, self.count)
        )
        return values - slopes @ by_block


def separated(problem: Problem) -> tuple[Problem, Blocks | None]:
    """The problem with the copies after its first stage, and its blocks; or as it is, if none pay."""
    size, late = problem.first_stage_size, np.flatnonzero(~problem.first_stage_rows)
    is_linear = not (len(problem.cost_products) or problem.integer[size:].any())
    if size < tuning.WIDE_FIRST_STAGE or not is_linear or not len(late):
        return problem, None
    pattern = problem.matrix.pattern()[late]
    block, sees = _row_blocks(pattern, size, size)
    if sees.nnz > tuning.MOST_COPIES * size:
        block, sees = _row_blocks(pattern, size, 0)
    if np.diff(sees.indptr).max() > tuning.LARGEST_BLOCK_SHARE * size:
        return problem, None
    of_row, pairs = np.zeros(problem.row_count, dtype=int), sees.tocoo()
    of_row[late] = block
    # The first block that sees a variable keeps it.
    is_copy = np.ones(pairs.nnz, dtype=bool)
    is_copy[np.unique(pairs.col, return_index=True)[1]] = False
    columns = np.where(is_copy, size + np.cumsum(is_copy) - 1, pairs.col)
    seen_as = sp.csr_array((columns, (pairs.row, pairs.col)), shape=sees.shape)
    copied = _with_copies(problem, pairs.col[is_copy], of_row, seen_as) if is_copy.any() else problem
    entries, of_column = copied.matrix.pattern()[late].tocoo(), np.zeros(copied.column_count, dtype=int)
    of_column[entries.col] = block[entries.row]
    return copied, Blocks(of_column, block, sees.shape[0])


def _row_blocks(pattern: sp.csr_array, size: int, linking_from: int) -> tuple[Indices, sp.csr_array]:
    """Each row's block, and blocks × the variables that they see. Only columns from `linking_from` join."""
    from scipy.sparse.csgraph import connected_components

    links, height = pattern[:, linking_from:], pattern.shape[0]
    graph = sp.block_array(
        [[sp.csr_array((height, height)), links], [None, sp.csr_array((links.shape[1],) * 2)]]
    )
    count, component = connected_components(graph, directed=False)
    sees = (
        sp.csr_array((np.ones(height), (component[:height], np.arange(height))), shape=(count, height))
        @ pattern[:, :size]
    )
    sees.sort_indices()
    # Components that see the same variables gain nothing from cuts of their own.
    numbers: dict[bytes, int] = {b"": 0}
    merged = np.array(
        [
            numbers.setdefault(seen.tobytes(), len(numbers))
            for seen in np.split(sees.indices, sees.indptr[1:-1])
        ]
    )
    merging = sp.csr_array((np.ones(count), (merged, np.arange(count))), shape=(len(numbers), count))
    return merged[component[:height]], merging @ sees


def _with_copies(problem: Problem, originals: Indices, of_row: Indices, seen_as: sp.csr_array) -> Problem:
    """`seen_as` gives, by block and first-stage variable, the column that stands for it there."""
    size, count, width = problem.first_stage_size, len(originals), problem.column_count
    order = np.concatenate([np.arange(size), originals, np.arange(size, width)])
    is_copy = (np.arange(len(order)) >= size) & (np.arange(len(order)) < size + count)
    zeros, none = UncertainVector.certain(np.zeros(count), len(problem.features)), originals[:0]

    def rewired(matrix: UncertainMatrix, is_late: np.ndarray) -> UncertainMatrix:
        def new_columns(rows: Indices, columns: Indices) -> Indices:
            new, linked = (
                columns + count * (columns >= size),
                np.flatnonzero(is_late[rows] & (columns < size)),
            )
            if len(linked):
                new[linked] = seen_as[of_row[rows[linked]], columns[linked]]
            return new

        entries = matrix.constant.tocoo()
        entries.eliminate_zeros()
        indices = entries.row, new_columns(entries.row, entries.col)
        constant = sp.csr_array((entries.data, indices), shape=(matrix.shape[0], len(order)))
        return replace(matrix, constant=constant, columns=new_columns(matrix.rows, matrix.columns))

    every, outputs = sp.eye_array(len(order), format="csr"), problem.outputs
    ties = UncertainMatrix(every[originals] - every[is_copy], none, none, zeros.terms[none])
    names = [problem.column_names[column] for column in order.tolist()]
    return replace(
        problem,
        first_stage_size=size + count,
        cost=UncertainVector.stack([problem.cost[:size], zeros, problem.cost[size:]]),
        matrix=rewired(problem.matrix, ~problem.first_stage_rows).above(ties),
        row_lower=UncertainVector.stack([problem.row_lower, zeros]),
        row_upper=UncertainVector.stack([problem.row_upper, zeros]),
        equality=np.append(problem.equality, np.ones(count, dtype=bool)),
        lower=problem.lower[order],
        upper=problem.upper[order],
        integer=problem.integer[order] & ~is_copy,
        outputs=replace(outputs, matrix=rewired(outputs.matrix, np.zeros(len(outputs.names), dtype=bool))),
        column_names=names,
        row_names=[*problem.row_names, *names[size : size + count]],
    )
