"""Programs derived from others."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cases.model.arrays import Floats, Products, UncertainVector
from cases.model.problem import Outputs, Problem
from methods.interface.program import Program


def hessian(products: Products, coefficients: Floats, size: int) -> sp.csr_array | None:
    """H with ½ vᵀHv equal to the sum of the products."""
    if not len(products):
        return None
    half = sp.csr_array((coefficients, (products.left, products.right)), shape=(size, size))
    return sp.csr_array(half + half.T)


def elastic(program: Program) -> Program:
    """Minimises the rows' total violation. After the columns come each row's shortfall, then its excess."""
    count = len(program.row_lower)
    identity = sp.eye_array(count)
    return Program(
        np.concatenate([np.zeros(len(program.cost)), np.ones(2 * count)]),
        sp.hstack([program.matrix, identity, -identity], format="csr"),
        *(program.row_lower, program.row_upper),
        np.concatenate([program.lower, np.zeros(2 * count)]),
        np.concatenate([program.upper, np.full(2 * count, np.inf)]),
        scaled=program.scaled,
    )


def directions(program: Program) -> Program:
    """Finds the steepest direction, within the unit box, that meets no linear limit and no curvature."""
    flat = sp.csr_array((0, len(program.cost))) if program.hessian is None else program.hessian
    flat = flat[np.flatnonzero(abs(flat).sum(axis=1))]
    if flat.shape[0]:
        flat = sp.diags_array(1 / abs(flat).max(axis=1).toarray()) @ flat
    zeros = np.zeros(flat.shape[0])
    return Program(
        program.cost,
        sp.vstack([program.matrix, flat], format="csr"),
        np.append(np.where(np.isfinite(program.row_lower), 0, -np.inf), zeros),
        np.append(np.where(np.isfinite(program.row_upper), 0, np.inf), zeros),
        np.where(np.isfinite(program.lower), 0, -1.0),
        np.where(np.isfinite(program.upper), 0, 1.0),
        scaled=program.scaled,
    )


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
