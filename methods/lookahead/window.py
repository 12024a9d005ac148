"""One stage and those that it looks ahead to, as a two-stage problem."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from cases import Problem
from cases.model.arrays import Indices, Products, positions
from cases.model.names import Selection
from cases.model.problem import Outputs
from methods.solvers.scaling import scale_vector


@dataclass(frozen=True)
class Window:
    """What a stage plans with.

    Args:
        problem: its first stage is the state, and then the stage's own columns. Its recourse is the future.
        state: the whole problem's earlier columns that the window needs.
        present_rows: how many of the rows, which come first, are the stage's own.
    """

    problem: Problem
    state: Indices
    present_rows: int

    @classmethod
    def of(cls, problem: Problem, stage: int, look_ahead: int | None) -> "Window":
        """A row beyond the look-ahead stays if it holds a variable of the window, as a total over all stages
        does. Its later variables keep only their bounds, so it excludes nothing that the problem allows.

        Args:
            problem: the whole one.
            stage: the one to decide.
            look_ahead: how many later stages are planned with it; all for None.
        """
        last = problem.stages.count if look_ahead is None else stage + look_ahead
        of_column, of_row, uses = problem.stages.columns, problem.row_stages, _uses(problem)
        is_planned = (stage <= of_column) & (of_column <= last)
        present = np.flatnonzero(of_row == stage)
        rows = np.append(
            present, np.flatnonzero((of_row > stage) & ((of_row <= last) | (uses @ is_planned > 0)))
        )

        is_needed, squares = is_planned | (uses[rows].sum(axis=0) > 0), problem.cost_products
        for one, other in ((squares.left, squares.right), (squares.right, squares.left)):
            is_needed[one[is_planned[other] & (of_column[one] < stage)]] = True
        state = np.flatnonzero(is_needed & (of_column < stage))
        own = problem.stages.decided(stage)
        columns = np.concatenate([state, own, np.flatnonzero(is_needed & (of_column > stage))])
        place, matrix = positions(columns, problem.column_count), problem.matrix.select(rows, columns)
        part = replace(
            problem,
            first_stage_size=len(state) + len(own),
            cost=scale_vector(problem.cost[columns], is_planned[columns].astype(float)),
            cost_products=_among(squares, np.zeros(1, dtype=int), np.where(of_column <= last, place, -1)),
            matrix=matrix,
            row_products=_among(problem.row_products, positions(rows, problem.row_count), place),
            row_lower=problem.row_lower[rows],
            row_upper=problem.row_upper[rows],
            equality=problem.equality[rows],
            lower=problem.lower[columns],
            upper=problem.upper[columns],
            integer=(problem.integer & is_planned)[columns],
            outputs=Outputs((), matrix.select(rows[:0]), problem.offset[rows[:0]]),
            column_names=Selection(problem.column_names, columns),
            row_names=Selection(problem.row_names, rows),
            later_stages=None,
        )
        part.cost.terms.eliminate_zeros()
        return cls(part, state, len(present))


def _uses(problem: Problem) -> sp.csr_array:
    """Rows × columns: above zero where a row holds a variable, alone or in a product."""
    products = problem.row_products
    places = np.tile(products.rows, 2), np.append(products.left, products.right)
    return problem.matrix.pattern() + sp.csr_array((np.ones(2 * len(products)), places), problem.matrix.shape)


def _among(products: Products, new_row: Indices, new_column: Indices) -> Products:
    rows, pairs = (
        new_row[products.rows],
        np.sort(new_column[np.stack([products.left, products.right])], axis=0),
    )
    kept = np.flatnonzero((rows >= 0) & (pairs[0] >= 0))
    return Products(rows[kept], pairs[0, kept], pairs[1, kept], products.coefficient[kept])
