"""Programs derived from others."""

import numpy as np
import scipy.sparse as sp

from cases.model.arrays import Floats, Products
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
