"""Solution polishing for convex quadratic programs, as in OSQP (Stellato et al., 2020).

A solver's nearly optimal answer tells which limits are active. With those as equalities, the optimality
conditions are linear equations, which can be solved to the last digits. A wrong guess is corrected as in the
primal-dual active-set method.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from methods.interface import tolerances, tuning
from methods.interface.program import Program, Result
from methods.interface.status import Status


def polished(program: Program, near: Result) -> Iterator[Result]:
    """Unchecked answers, one for each guess. None if `near` lacks values or duals."""
    if program.hessian is None or near.values is None or near.duals is None:
        return
    if program.matrix.nnz + program.hessian.nnz > tuning.POLISHING_NONZEROS:
        return
    size, unit = len(program.cost), abs(program.hessian.data).max(initial=0) or 1.0
    cost, hessian = program.cost / unit, program.hessian / unit
    limits = sp.vstack([program.matrix, sp.eye_array(size)], format="csr")
    lower, upper = np.append(program.row_lower, program.lower), np.append(program.row_upper, program.upper)
    values, duals, guessed = near.values, near.duals / unit, set()
    duals = np.append(duals, cost + hessian @ values - program.transposed @ duals)
    for _ in range(tuning.POLISHING_ROUNDS):
        pressed = limits @ values - duals
        sides = np.clip(pressed, lower, upper)
        active = np.flatnonzero((sides != pressed) | (lower == upper))
        if (guess := (active.tobytes(), sides[active].tobytes())) in guessed:
            return
        guessed.add(guess)
        equations = sp.block_array([[hessian, limits[active].T], [limits[active], None]], format="csc")
        shift = tuning.POLISHING_REGULARISATION * np.repeat([1, -1], [size, len(active)])
        try:
            factors = splu(sp.csc_array(equations + sp.diags_array(shift)))
        except RuntimeError:  # singular even so
            return
        point, side = np.append(values, -duals[active]), np.append(-cost, sides[active])
        for _ in range(tuning.POLISHING_REFINEMENTS):
            point += factors.solve(side - equations @ point)
        # An optimum of zero has no terms beside which rounding errors would be small.
        point[abs(point) < tolerances.ROUNDED_ZERO] = 0
        values, duals = point[:size], np.zeros(len(duals))
        duals[active] = -point[size:]
        yield replace(near, status=Status.OPTIMAL, values=values, duals=unit * duals[:-size], message="")
