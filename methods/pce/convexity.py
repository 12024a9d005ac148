"""Whether the expected cost is convex in the coefficients."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from cases import Problem
from methods.interface import tolerances
from methods.pce.galerkin import coefficient_mask
from methods.pce.integrals import Integrals
from methods.pce.projection import projected_hessian


def nonconvex_column(problem: Problem, integrals: Integrals) -> int | None:
    """A variable that takes part in a direction of negative curvature, if there is one."""
    if not len(problem.cost_products):
        return None
    modes = len(integrals.basis)
    hessian = projected_hessian(problem, coefficient_mask(problem, integrals), integrals)
    curved = np.flatnonzero(np.diff(hessian.indptr))
    if not len(curved):
        return None
    hessian = hessian[curved][:, curved]
    diagonal = hessian.diagonal()
    if (diagonal <= 0).any():
        return int(curved[diagonal.argmin()] // modes)
    # Without pivoting off the diagonal, the pivots have the signs of the eigenvalues.
    shifted = sp.csc_array(hessian + sp.diags_array(tolerances.FLAT_CURVATURE * diagonal))
    factor = splu(shifted, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    pivots = factor.U.diagonal()[factor.perm_c]
    return int(curved[pivots.argmin()] // modes) if (pivots < 0).any() else None
