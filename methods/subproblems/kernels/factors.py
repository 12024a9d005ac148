"""A basis's sparse LU factors and their product-form updates, as one file of eta columns.

Most bases are nearly triangular, and the etas of that part are the matrix's own columns, so a scenario needs
to store only which unknowns are basic (Suhl and Suhl, 1990).
"""

from typing import Any, NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from cases.model.arrays import Floats
from methods.interface.compiled import inner, record
from methods.interface.tolerances import LU_THRESHOLD, ROUNDED_ZERO, SINGULAR_PIVOT

Unsigned = NDArray[np.uint32]  # as indices, these spare Numba's test for negative ones
ETA = record("reciprocal", "row start end")
BASIC, AT_LOWER, AT_UPPER = 0, 1, -1
OPEN = 2**32 - 1  # a row without a pivot
_lowest_bit: Any = trailing_zeros


class Matrix(NamedTuple):
    """[A, I], by columns and then by rows. The rows leave out the first stage, which never pivots.

    `indices` and `entries` go on with room for the etas.
    """

    column_starts: Unsigned
    row_starts: Unsigned
    indices: Unsigned
    entries: Floats


class Factors(NamedTuple):
    basic: Unsigned  # the unknown that has its pivot in each row
    etas: NDArray[Any]
    tallies: Unsigned  # scratch: seven rows, with a column for each unknown
    work: Floats  # zero between uses


@inner
def solve_forward(matrix: Matrix, etas: NDArray[Any], count: int, vector: Floats) -> None:
    """`vector` becomes the basis's inverse times it."""
    indices, entries = matrix.indices, matrix.entries
    for e in range(count):
        eta = etas[e]
        if abs(vector[eta.row]) > ROUNDED_ZERO**2:
            factor = vector[eta.row] * eta.reciprocal
            for k in range(eta.start, eta.end):
                vector[indices[k]] -= factor * entries[k]
            vector[eta.row] = factor


@inner
def solve_backward(matrix: Matrix, etas: NDArray[Any], count: int, vector: Floats) -> None:
    """The same with the inverse's transpose."""
    indices, entries = matrix.indices, matrix.entries
    for e in range(count):
        eta = etas[np.uint32(count - 1 - e)]
        total, vector[eta.row] = vector[eta.row], 0.0
        for k in range(eta.start, eta.end):
            total -= vector[indices[k]] * entries[k]
        vector[eta.row] = total * eta.reciprocal


@inner
def set_eta(eta: Any, row: int, pivot: float, start: int, end: int) -> None:
    eta.row, eta.reciprocal, eta.start, eta.end = row, 1 / pivot, start, end


@inner
def factorise(matrix: Matrix, factors: Factors, states: NDArray[np.int8]) -> tuple[int, int]:
    """Gives the number of etas and the end of their entries, or -1 for lack of room.

    Slacks take the place of dependent columns, also in `states`.
    """
    starts, row_starts, indices, entries = matrix
    basic, etas, tallies = factors.basic, factors.etas, factors.tallies
    # A row's tally counts its open columns, and their exclusive or names the last of them. So for a column.
    in_row, of_row, in_column, waiting, stack = tallies[0], tallies[1], tallies[2], tallies[3], tallies[4]
    height, width, columns, top, count = len(basic), len(states) - len(basic), 0, 0, 0
    for i in range(height):
        basic[i], in_row[i], of_row[i] = width + i if states[width + i] == BASIC else OPEN, 0, 0
    for j in range(width):
        waiting[columns], in_column[j] = j, 0
        columns += states[j] == BASIC
    for c in range(columns):
        j = waiting[c]
        for k in range(starts[j], starts[j + 1]):
            i = indices[k]
            is_open = (basic[i] == OPEN) & (entries[k] != 0)
            in_row[i] += is_open
            of_row[i] ^= j * is_open
            in_column[j] += is_open
    for i in range(height):
        stack[top] = i
        top += in_row[i] == 1
    while top:
        top -= 1
        row = stack[top]
        if in_row[row] == 1:
            j, pivot = of_row[row], 0.0
            for k in range(starts[j], starts[j + 1]):
                i = indices[k]
                is_open = (basic[i] == OPEN) & (entries[k] != 0)
                in_row[i] -= is_open
                of_row[i] ^= j * is_open
                stack[top], pivot = i, entries[k] if i == row else pivot
                top += is_open & (in_row[i] == 1)
            set_eta(etas[count], row, pivot, starts[j], starts[j + 1])
            basic[row], in_column[j], count = j, 0, count + 1
    # The etas of U are found in the reverse of their order, so they gather at the end.
    last = len(etas)
    for c in range(columns):
        stack[top] = waiting[c]
        top += in_column[waiting[c]] == 1
    while top:
        top -= 1
        j = stack[top]
        for k in range(starts[j], starts[j + 1]):
            row = indices[k]
            if basic[row] == OPEN and entries[k] != 0:
                basic[row], last = j, last - 1
                set_eta(etas[last], row, entries[k], starts[j], starts[j + 1])
                for other in range(row_starts[row], row_starts[row + 1]):
                    column = indices[other]
                    if column < width and in_column[column] > 0 and entries[other] != 0:
                        in_column[column] -= 1
                        stack[top] = column
                        top += in_column[column] == 1
                break
    count, last, end = _eliminate(matrix, factors, np.int64(columns), np.int64(count), last)
    for e in range(last, len(etas)):
        etas[count], count = etas[e], count + 1
    for c in range(columns):
        states[waiting[c]] = AT_LOWER
    for i in range(height):
        basic[i] = width + i if basic[i] == OPEN else basic[i]
        states[basic[i]] = BASIC
    return count, end


@inner
def _eliminate(matrix: Matrix, factors: Factors, columns: int, count: int, last: int) -> tuple[int, int, Any]:
    """Left-looking, for what is not triangular: short columns first, each in its shortest safe row."""
    starts, row_starts, indices, entries = matrix
    basic, etas, tallies, work = factors
    in_row, eta_of, in_column, waiting, touched = tallies[0], tallies[1], tallies[2], tallies[3], tallies[4]
    is_touched, due = tallies[5], tallies[6]  # `due` has a bit for each eta of L that the column needs
    left, length, first, end, no_eta = 0, 1, count, np.int64(row_starts[len(basic)]), 32 * len(basic)
    while length < OPEN:
        longer = OPEN
        for c in range(left, columns):
            if in_column[waiting[c]] == length:
                waiting[left], waiting[c], left = waiting[c], waiting[left], left + 1
            elif in_column[waiting[c]] > length:
                longer = min(longer, in_column[waiting[c]])
        length = longer
    for i in range(len(basic) if left else 0):
        eta_of[i] = no_eta if basic[i] == OPEN else OPEN
    for j in waiting[:left]:
        start, size = end, np.uint64(0)
        if end + len(basic) + 1 >= len(entries):
            return count, last, -1
        for k in range(starts[j], starts[j + 1]):
            i = indices[k]
            if eta_of[i] == OPEN:
                indices[end], entries[end], end = i, entries[k], end + 1
            else:
                work[i], is_touched[i], touched[size], size = entries[k], 1, i, size + np.uint64(1)
                in_row[i] -= entries[k] != 0
                due[eta_of[i] >> 5] |= 1 << (eta_of[i] & 31)
        for word in range((count - first + 31) // 32):
            while due[word]:
                eta = etas[first + 32 * word + _lowest_bit(due[word])]
                due[word] &= due[word] - 1
                factor = work[eta.row]
                for k in range(eta.start, eta.end):
                    i = indices[k]
                    touched[size], size = i, size + np.uint64(is_touched[i] == 0)
                    work[i], is_touched[i] = work[i] - factor * entries[k], 1
                    due[eta_of[i] >> 5] |= 1 << (eta_of[i] & 31)
        largest, row, fewest = 0.0, 0, OPEN
        for i in touched[:size]:
            indices[end], entries[end], is_open = i, work[i], basic[i] == OPEN
            end += (work[i] != 0) & ~is_open
            work[i], is_touched[i] = work[i] if is_open else 0.0, 0
            largest = max(largest, abs(work[i]))
        least = max(LU_THRESHOLD * largest, SINGULAR_PIVOT)
        for i in touched[:size]:
            is_better = (abs(work[i]) >= least) & (in_row[i] < fewest)
            row, fewest = i if is_better else row, in_row[i] if is_better else fewest
        reciprocal = 0.0
        if fewest != OPEN:
            last -= 1
            set_eta(etas[last], row, work[row], start, end)
            reciprocal, work[row], basic[row] = 1 / work[row], 0.0, j
        start = end
        for i in touched[:size]:
            indices[end], entries[end], work[i] = i, work[i] * reciprocal, 0.0
            end += abs(entries[end]) > ROUNDED_ZERO
        if end > start:
            set_eta(etas[count], row, 1.0, start, end)
            eta_of[row], count = count - first, count + 1
    return count, last, end
