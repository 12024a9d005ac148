"""Coefficients of integers so large that a solver's tolerance lets a "zero" act as more than zero."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cases.model.arrays import Floats, Mask
from methods.interface import tolerances, tuning
from methods.interface.program import Program


def big_entries(matrix: sp.csr_array, integer: Mask, size: float) -> sp.csr_array:
    """The coefficients of these columns that are larger than `size`."""
    big = matrix.copy()
    big.data[~integer[big.indices] | (abs(big.data) <= size)] = 0
    big.eliminate_zeros()
    return big


def has_big_m(program: Program, size: float) -> bool:
    open_integers = program.integers & (program.lower < program.upper)
    return bool((abs(program.matrix.data[open_integers[program.matrix.indices]]) > size).any())


def tightened(program: Program, cutoff: float = np.inf) -> Program:
    """Each binary's big M cut to what its row can need, in any point that costs no more than `cutoff`."""
    binary = program.integers & (program.lower == 0) & (program.upper == 1)
    big = big_entries(program.matrix, binary, tolerances.LARGE_M)
    has_upper = np.isfinite(program.row_upper)
    rows = np.flatnonzero((np.diff(big.indptr) > 0) & (has_upper != np.isfinite(program.row_lower)))
    if not len(rows) or program.row_products is not None:
        return program
    # Each such row as: rest + Σ m · binary ≤ side.
    signs, entries = np.where(has_upper[rows], 1.0, -1.0), big[rows].tocoo()
    m = signs[entries.row] * entries.data
    side = signs * np.where(has_upper, program.row_upper, program.row_lower)[rows]
    rest = sp.csr_array(sp.diags_array(signs) @ (program.matrix - big)[rows])
    rest.eliminate_zeros()
    lower, upper = _implied_bounds(program, cutoff)
    most = rest.maximum(0) @ upper + rest.minimum(0) @ lower
    most += 1e-3 * (1 + abs(most))

    tight_side = side - np.bincount(entries.row, np.maximum(m, 0))  # where every binary enforces the row
    new_m = np.sign(m) * np.fmin(np.maximum(most - tight_side, 0)[entries.row], abs(m))
    new_side = signs * (tight_side + np.bincount(entries.row, np.maximum(new_m, 0)))
    indices = rows[entries.row], entries.col
    old, new = (sp.csr_array((signs[entries.row] * v, indices), shape=big.shape) for v in (m, new_m))
    row_lower, row_upper = program.row_lower.copy(), program.row_upper.copy()
    row_upper[rows[signs > 0]], row_lower[rows[signs < 0]] = new_side[signs > 0], new_side[signs < 0]
    return replace(program, matrix=(program.matrix - old) + new, row_lower=row_lower, row_upper=row_upper)


def _implied_bounds(program: Program, cutoff: float) -> tuple[Floats, Floats]:
    # The linear part of a convex objective is no larger than the whole.
    rows = sp.vstack([program.matrix, -program.matrix, sp.csr_array(program.cost[None])], format="csr")
    sides = np.concatenate([program.row_upper, -program.row_lower, [cutoff - program.offset]])
    finite = np.flatnonzero(np.isfinite(sides))
    entries, sides = rows[finite].tocoo(), sides[finite]
    entries.eliminate_zeros()
    row, column, size = entries.row, entries.col, entries.data
    lower, upper = program.lower.copy(), program.upper.copy()
    for _ in range(tuning.BOUND_PROPAGATIONS):
        least = size * np.where(size > 0, lower[column], upper[column])
        is_open = np.isinf(least)
        least[is_open] = 0
        others_open = np.bincount(row, is_open, len(sides))[row] - is_open
        room = sides[row] - np.bincount(row, least, len(sides))[row] + least
        room += 1e-12 * (abs(sides) + np.bincount(row, abs(least), len(sides)))[row]
        for limit, tighter, chosen in ((upper, np.minimum, size > 0), (lower, np.maximum, size < 0)):
            chosen &= others_open == 0
            tighter.at(limit, column[chosen], room[chosen] / size[chosen])
    return lower, upper
