"""What the tuned path may leave out of the projected model."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from cases import Problem
from cases.model.arrays import Indices, Mask
from cases.model.stages import latest
from methods.pce.constraints import Constraints
from methods.pce.integrals import Integrals
from methods.reductions.presolve import Reduction


def needed_modes(problem: Problem, integrals: Integrals) -> Mask:
    """The modes outside of which some optimal policy is zero.

    Call a mode driven if it is the mean, or if a side, a bound, a recourse cost or a first-stage entry has
    a coefficient in it. Link two modes if an uncertain recourse entry or quadratic cost couples them.
    Let K be all modes that links lead to from a driven one, and set a feasible policy to zero outside K.
    No link leaves K, so each constraint's coefficients in K stay as they were, and those outside K, having
    no data, become zero. Equalities therefore still hold, means are unchanged, and no deviation grows.
    The linear cost is unchanged, and a convex quadratic cost loses a separate part that is 0 or more.

    This holds at any degree and for any distribution, because it drops modes and not inputs: an input that
    stands only in first-stage costs drives none. It fails for products in constraints and
    for a cost that is not convex, where the caller must keep every mode.
    """
    size, matrix = len(integrals.basis), problem.matrix
    is_late = matrix.columns >= problem.first_stage_size
    data = [problem.row_lower.terms, problem.row_upper.terms, problem.lower.terms, problem.upper.terms]
    data += [problem.cost.terms[problem.first_stage_size :], matrix.terms[np.flatnonzero(~is_late)]]
    driving = np.unique(np.concatenate([terms.indices for terms in data]))
    driven = np.append(integrals.expansions[driving].indices, 0)
    linking = np.union1d(
        matrix.terms[np.flatnonzero(is_late)].indices, problem.cost_products.coefficient.terms.indices
    )
    links = sum((abs(integrals.multiplication(feature)) for feature in linking.tolist()), sp.eye_array(size))
    _, component = connected_components(links, directed=False)
    return np.isin(component, component[driven])


def is_truncated(problem: Problem, constraints: Constraints, integrals: Integrals) -> bool:
    """Whether some equality's data have a part beyond its horizon, which the projection leaves out.

    Solved for a variable, such an equality would let it see ahead.
    """
    if not problem.later_stages:
        return False
    last_modes = latest(integrals.expansions, integrals.basis.stages)
    reach = latest(constraints.upper.terms, last_modes)
    np.maximum.at(reach, constraints.matrix.rows, latest(constraints.matrix.terms, last_modes))
    return bool((reach > constraints.horizons).any())


def idle_columns(problem: Problem) -> Mask:
    """Unbounded recourse variables that cost nothing and stand in inequalities only.

    They are tried at zero, without their rows, and come in with the first of those rows that is needed.
    """
    idle = np.isneginf(problem.lower.constant) & np.isposinf(problem.upper.constant)
    idle &= (problem.cost.constant == 0) & ~problem.cost.varies
    idle &= problem.matrix.pattern().T @ problem.equality.astype(float) == 0
    idle[: problem.first_stage_size] = False
    idle[problem.cost_products.left] = idle[problem.cost_products.right] = False
    return idle


def reinstate(reduction: Reduction, rows: Indices) -> Reduction:
    """The reduction with those eliminated variables back that stand in these lazy rows.

    Substituted, each of the rows would be dense. Reinstated variables are shared among rows, and are defined
    through each other, as a flow is by the flows below it, so the factorisation stays far thinner.
    """
    full = reduction.full
    stays = abs(full.matrix.constant[rows][:, reduction.eliminated]).sum(axis=0) == 0
    if stays.all():
        return reduction
    lazy = np.isin(np.arange(full.row_count), reduction.lazy_rows)
    return Reduction(full, reduction.defining_rows[stays], reduction.eliminated[stays], lazy)
