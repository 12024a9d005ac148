"""The projected model with its modes kept apart: one matrix, and a column of data for each mode."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from cases import Problem
from cases.model.arrays import Floats, Indices, Mask, UncertainVector
from methods.pce.constraints import Constraints, same_terms
from methods.pce.integrals import Integrals


@dataclass(frozen=True)
class ModalProgram:
    """Minimise Σ over the modes of cost·v + ½ vᵀ hessian v, plus `offset`, over the `free` coefficients v.

    A row's expansion (t, u) is that of matrix @ v + entries − sides, with t in the first mode. The first
    `cones` rows keep lower + λ‖u‖ ≤ t ≤ upper − λ‖u‖, and the others are zero in every mode.
    """

    matrix: sp.csr_array  # with uncertain entries at their means
    hessian: sp.csr_array
    cost: sp.csc_array  # columns × modes
    offset: float
    sides: sp.csc_array  # rows × modes
    free: Mask  # columns × modes
    entry_rows: Indices
    entry_columns: Indices  # all of the first stage
    entries: sp.csc_array  # entries × modes: their coefficients beyond the mean
    lower: Floats
    upper: Floats
    safety: Floats
    constraints: Indices  # for each row: 2 × its constraint, plus 1 for a lower side that stands alone

    @property
    def cones(self) -> int:
        return len(self.safety)

    @property
    def sizes(self) -> dict[str, int]:
        """Counted as for the one cone program that an interior-point solver gets."""
        modes, cones = self.free.shape[1], int(np.count_nonzero(self.safety)) * (self.free.shape[1] > 1)
        return {
            "variables": int(self.free.sum()),
            "linear_rows": (self.matrix.shape[0] - self.cones) * modes + self.cones - cones,
            "cones": cones,
            "nonzeros": int(self.free.sum(axis=1)[self.matrix.indices].sum() + self.entries.nnz),
        }


@dataclass(frozen=True)
class Iterate:
    """Where a solve starts or ends. A cold start's zeros are sparse, and so cost nothing to send."""

    values: Floats  # columns × modes
    duals: Floats  # rows × modes
    penalties: Floats  # 2 × cones: of t and of u, as multiples of a cold start's


def modal_program(
    problem: Problem, constraints: Constraints, free: Mask, modes: Indices, integrals: Integrals
) -> ModalProgram:
    """In these modes, of which the first is the mean. The first stage's bounds must be among the rows."""
    expansions = sp.csr_array(integrals.expansions[:, modes])
    varying = expansions @ sp.diags_array(np.minimum(modes, 1.0))

    def mean(vector: UncertainVector) -> Floats:
        return vector.at(integrals.means)

    def expanded(vector: UncertainVector) -> sp.csr_array:
        return sp.csr_array(mean(vector)[:, None]) @ sp.eye_array(1, len(modes)) + vector.terms @ varying

    lower, upper, equality = mean(constraints.lower), mean(constraints.upper), constraints.equality
    has_lower, has_upper = np.isfinite(lower) & ~equality, np.isfinite(upper) & ~equality
    is_range = has_lower & has_upper & same_terms(constraints.lower, constraints.upper)
    tops, bottoms = np.flatnonzero(has_upper), np.flatnonzero(has_lower & ~is_range)
    cones, equations = np.concatenate([tops, bottoms]), np.flatnonzero(equality)
    rows = np.concatenate([cones, equations])
    scale = 1 / constraints.sizes[rows]

    chosen = constraints.matrix.select(rows)
    matrix = sp.csr_array(sp.diags_array(scale) @ chosen.at(integrals.means))
    matrix.eliminate_zeros()
    sides = sp.vstack(
        [
            constraints.upper.terms[tops] @ varying,
            constraints.lower.terms[bottoms] @ varying,
            expanded(constraints.upper[equations]),
        ]
    )
    sides = sp.csr_array(sp.diags_array(scale) @ sides)
    lower = scale[: len(cones)] * np.concatenate([np.where(is_range, lower, -np.inf)[tops], lower[bottoms]])
    upper = scale[: len(cones)] * np.concatenate([upper[tops], np.full(len(bottoms), np.inf)])

    # Where no variable moves u, its norm is known, and the row is a linear one in the mean.
    is_linear = abs(matrix) @ free[:, modes[1:]].any(axis=1) == 0
    is_linear[chosen.rows] = is_linear[len(cones) :] = False
    safety, known = constraints.safety[cones], is_linear[: len(cones)]
    margin = safety * known * np.sqrt(sides.power(2).sum(axis=1))[: len(cones)]
    products = problem.cost_products

    def within_horizons(by_mode: sp.csr_array, own_rows: Indices) -> sp.csc_array:
        entries = by_mode.tocoo()
        horizons = constraints.horizons[own_rows[entries.row]]
        kept = horizons >= integrals.basis.stages[modes[entries.col]]
        return sp.csc_array((entries.data[kept], (entries.row[kept], entries.col[kept])), shape=entries.shape)

    half = sp.csr_array(
        (mean(products.coefficient), (products.left, products.right)), shape=(problem.column_count,) * 2
    )
    return ModalProgram(
        matrix,
        half + half.T,
        sp.csc_array(expanded(problem.cost)),
        float(mean(problem.offset)[0]),
        within_horizons(sp.diags_array(1.0 - is_linear) @ sides, rows),
        free[:, modes],
        chosen.rows,
        chosen.columns,
        within_horizons(sp.diags_array(scale[chosen.rows]) @ chosen.terms @ varying, rows[chosen.rows]),
        lower + margin,
        upper - margin,
        safety * ~known,
        np.concatenate([2 * tops, 2 * bottoms + 1, 2 * equations]),
    )
