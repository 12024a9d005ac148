"""Problems that answer a question about another: how infeasible it is, and whether it is unbounded."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cases.model.arrays import Products, UncertainMatrix, UncertainVector
from cases.model.problem import Outputs, Problem


def least_violation(problem: Problem) -> Problem:
    """What `elastic` makes of a program, for all scenarios of a linear problem at once."""
    rows, count = np.flatnonzero(~problem.first_stage_rows), len(problem.features)
    slacks = sp.eye_array(problem.row_count, format="csc")[:, rows]
    matrix = sp.hstack([problem.matrix.constant, slacks, -slacks], format="csr")
    added, none = np.ones(2 * len(rows)), rows[:0]
    widened = replace(problem.matrix, constant=matrix)
    return replace(
        problem,
        cost=UncertainVector.certain(np.append(np.zeros(problem.column_count), added), count),
        offset=UncertainVector.certain(np.zeros(1), count),
        matrix=widened,
        lower=UncertainVector.stack([problem.lower, UncertainVector.certain(0 * added, count)]),
        upper=UncertainVector.stack([problem.upper, UncertainVector.certain(np.inf * added, count)]),
        integer=np.append(problem.integer, added == 0),
        outputs=Outputs((), widened.select(none), problem.offset[none]),
        column_names=[*problem.column_names, *(problem.row_names[row] for row in np.tile(rows, 2))],
    )


def recession_cone(problem: Problem) -> Problem:
    """Every finite limit moves to zero, and the first stage into the unit box.

    A quadratic cost must not grow along a direction, so its gradient's change becomes rows that equal zero.
    """

    def zeroed(side: UncertainVector) -> UncertainVector:
        limits = np.where(np.isfinite(side.constant), 0, side.constant)
        return UncertainVector.certain(limits, len(problem.features))

    lower, upper, first_stage = zeroed(problem.lower), zeroed(problem.upper), slice(problem.first_stage_size)
    for side in (lower, upper):
        side.constant[first_stage] = side.constant[first_stage].clip(-1, 1)
    flat, products = _curvature(problem), problem.cost_products
    zeros, none = UncertainVector.certain(np.zeros(flat.shape[0]), len(problem.features)), products.rows[:0]
    return replace(
        problem,
        offset=zeroed(problem.offset),
        cost_products=Products(none, none, none, products.coefficient[none]),
        matrix=problem.matrix.above(flat),
        row_lower=UncertainVector.stack([zeroed(problem.row_lower), zeros]),
        row_upper=UncertainVector.stack([zeroed(problem.row_upper), zeros]),
        equality=np.append(problem.equality, np.ones(len(zeros), dtype=bool)),
        lower=lower,
        upper=upper,
        integer=np.zeros_like(problem.integer),
        row_names=[*problem.row_names, *["curvature"] * len(zeros)] if len(zeros) else problem.row_names,
    )


def _curvature(problem: Problem) -> UncertainMatrix:
    """The rows of the Hessian that are not zero."""
    products = problem.cost_products
    crossed = np.flatnonzero(products.left != products.right)
    factors = np.append(np.where(products.left == products.right, 2.0, 1.0), np.ones(len(crossed)))
    coefficient = products.coefficient[np.append(np.arange(len(products)), crossed)]
    curved, rows = np.unique(np.append(products.left, products.right[crossed]), return_inverse=True)
    columns, varying = np.append(products.right, products.left[crossed]), np.flatnonzero(coefficient.varies)
    shape = len(curved), problem.column_count
    constant = sp.csr_array((factors * coefficient.constant, (rows, columns)), shape=shape)
    terms = sp.csr_array(coefficient.terms.multiply(factors[:, None]))[varying]
    return UncertainMatrix(constant, rows[varying], columns[varying], terms)
