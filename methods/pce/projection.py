"""From a problem and its basis to the second-order cone program in the coefficients."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from cases import Problem
from cases.model.arrays import Floats, Indices, Mask, Products, positions
from methods.interface.conic import ConicProgram
from methods.interface.program import Program
from methods.pce.constraints import Constraints, same_terms
from methods.pce.galerkin import project_matrix, project_products
from methods.pce.integrals import Integrals


@dataclass(frozen=True)
class Projected:
    """The program's columns are the free coefficients, then any shared deviations."""

    program: ConicProgram
    free: Mask  # columns × modes
    linear_rows: Indices  # constraint × modes + mode, for each linear row
    cone_rows: Indices  # the same for each row of a cone

    def coefficients(self, values: Floats) -> Floats:
        """Columns × modes, from the program's values."""
        coefficients = np.zeros(self.free.shape)
        coefficients[self.free] = values[: np.count_nonzero(self.free)]
        return coefficients


def project(
    problem: Problem, constraints: Constraints, free: Mask, integrals: Integrals, share_cones: bool = False
) -> Projected:
    """Each equality holds in its stage's modes, and each side of an inequality keeps mean + λ·deviation ≤ 0.

    With `share_cones`, the two sides of a range bound one variable s ≥ λ·deviation, through one cone.
    """
    modes, columns = free.shape[1], np.flatnonzero(free)
    scale = 1 / constraints.sizes
    matrix = project_matrix(constraints.matrix, problem.first_stage_size, integrals)[:, columns]
    matrix = sp.csr_array(sp.diags_array(np.repeat(scale, modes)) @ matrix)
    lower = scale[:, None] * integrals.expand(constraints.lower)
    upper = scale[:, None] * integrals.expand(constraints.upper)
    products = project_products(constraints.products, free.ravel(), integrals, mean_only=False)
    has_variables = np.diff(matrix.indptr) > 0
    has_variables[products.rows] = True
    has_variables = has_variables.reshape(-1, modes)

    equality, safety = constraints.equality, constraints.safety
    conic = ~equality & has_variables[:, 1:].any(axis=1) & (safety > 0)
    has_lower, has_upper = np.isfinite(lower[:, 0]), np.isfinite(upper[:, 0])
    is_shared = conic & has_lower & has_upper & same_terms(constraints.lower, constraints.upper) & share_cones
    shared = np.flatnonzero(is_shared)
    matrix.resize(matrix.shape[0], len(columns) + len(shared))
    deviations = sp.eye_array(len(shared), matrix.shape[1], k=len(columns), format="csr")

    # An equality that no variable can meet keeps its empty row, so that the solver finds it infeasible.
    is_equation = equality[:, None] & constraints.holds_in(integrals.basis.stages)
    equations = np.flatnonzero(is_equation & (has_variables | (upper != 0)))
    linear = np.flatnonzero(~equality & ~conic & (has_lower | has_upper))
    shared_means, unlimited = matrix[shared * modes], np.full(len(shared), np.inf)
    parts = [
        (equations, matrix[equations], upper.ravel()[equations], upper.ravel()[equations]),
        (
            linear * modes,
            matrix[linear * modes],
            lower[linear, 0] + safety[linear] * np.linalg.norm(lower[linear, 1:], axis=1),
            upper[linear, 0] - safety[linear] * np.linalg.norm(upper[linear, 1:], axis=1),
        ),
        (shared * modes, shared_means + deviations, -unlimited, upper[shared, 0]),
        (shared * modes, shared_means - deviations, lower[shared, 0], unlimited),
    ]
    sources, matrices, row_lower, row_upper = zip(*parts, strict=True)
    linear_rows = np.concatenate(sources)

    def cones(chosen: Mask, side: Floats, sign: float) -> tuple[Indices, sp.csr_array, Floats]:
        """The rows of (sign · (side - mean), λ · (side - other modes))."""
        present = (has_variables | (side != 0)) & chosen[:, None]
        present[chosen, 0] = True
        rows = np.flatnonzero(present)
        weights = np.where(rows % modes, safety[rows // modes], sign)
        return rows, sp.diags_array(-weights) @ matrix[rows], weights * side.ravel()[rows]

    rows, tails, offset = cones(is_shared, upper, 0.0)
    heads = sp.csr_array(
        (np.ones(len(shared)), (np.flatnonzero(rows % modes == 0), np.arange(len(shared)))),
        shape=(len(rows), len(shared)),
    )
    cone_sources, cone_matrices, offsets = zip(
        cones(conic & has_upper & ~is_shared, upper, 1.0),
        cones(conic & has_lower & ~is_shared, lower, -1.0),
        (rows, tails + heads @ deviations, offset),
        strict=True,
    )
    cone_rows: Indices = np.concatenate(cone_sources)
    cone_sizes = np.diff(np.flatnonzero(cone_rows % modes == 0), append=len(cone_rows))

    base = replace(
        _without_rows(problem, free, integrals, matrix.shape[1]),
        matrix=sp.vstack(matrices, format="csr"),
        row_lower=np.concatenate(row_lower),
        row_upper=np.concatenate(row_upper),
        row_products=_placed(products, linear_rows, free, lower.size),
    )
    cone_matrix = sp.vstack(cone_matrices, format="csr")
    cone_matrix.eliminate_zeros()
    return Projected(
        ConicProgram(base, cone_matrix, np.concatenate(offsets), cone_sizes), free, linear_rows, cone_rows
    )


def projected_hessian(problem: Problem, free: Mask, integrals: Integrals) -> sp.csr_array:
    """Of the expected cost, over all columns × modes."""
    products = project_products(problem.cost_products, free.ravel(), integrals, mean_only=True)
    half = sp.csr_array(
        (products.coefficient.constant, (products.left, products.right)), shape=(free.size,) * 2
    )
    return half + half.T


def _without_rows(problem: Problem, free: Mask, integrals: Integrals, size: int) -> Program:
    """The expected cost, and the first stage's bounds and integers."""
    columns, early = np.flatnonzero(free), slice(problem.first_stage_size)
    cost, lower, upper = np.zeros(size), np.full(size, -np.inf), np.full(size, np.inf)
    cost[: len(columns)] = integrals.expand(problem.cost)[free]
    lower[early], upper[early] = problem.lower.constant[early], problem.upper.constant[early]
    integer = np.zeros(size, dtype=bool)
    integer[early] = problem.integer[early]
    hessian = None
    if len(problem.cost_products):
        hessian = projected_hessian(problem, free, integrals)[columns][:, columns]
        hessian.resize(size, size)
    offset, none = float(integrals.expand(problem.offset)[0, 0]), np.zeros(0)
    matrix = sp.csr_array((0, size))
    return Program(
        cost, matrix, none, none, lower, upper, offset, integer if integer.any() else None, hessian
    )


def _placed(products: Products, linear_rows: Indices, free: Mask, count: int) -> Products | None:
    """The products in the program's own rows and columns."""
    if not len(products):
        return None
    column, rows = positions(np.flatnonzero(free), free.size), positions(linear_rows, count)[products.rows]
    kept = np.flatnonzero(rows >= 0)
    return Products(
        rows[kept], column[products.left[kept]], column[products.right[kept]], products.coefficient[kept]
    )
