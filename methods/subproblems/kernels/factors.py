"""A basis's sparse LU factors and their product-form updates, as one file of eta columns.

Most bases are nearly triangular, and the etas of that part are the matrix's own columns, so a scenario needs
to store only which unknowns are basic (Suhl and Suhl, 1990).
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cases.model.arrays import Floats
from methods.interface.compiled import inner, record
from methods.interface.tolerances import LU_THRESHOLD, ROUNDED_ZERO, SINGULAR_PIVOT

Unsigned = NDArray[np.uint32]  # as indices, these spare Numba's test for negative ones
ETA = record("reciprocal", "row start end")
BASIC, AT_LOWER, AT_UPPER = 0, 1, -1
OPEN = 2**32 - 1  # a row without a pivot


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
    tallies: Unsigned  # scratch: five rows, with a column for each unknown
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
    count, last, end = _eliminate(matrix, factors, states, columns, count, last)
    for e in range(last, len(etas)):
        etas[count], count = etas[e], count + 1
    for c in range(columns):
        states[waiting[c]] = AT_LOWER
    for i in range(height):
        basic[i] = width + i if basic[i] == OPEN else basic[i]
        states[basic[i]] = BASIC
    return count, end


@inner
def _eliminate(
    matrix: Matrix, factors: Factors, states: NDArray[np.int8], columns: int, count: int, last: int
) -> tuple[int, int, int]:
    """Left-looking, for what is not triangular: short columns first, each in its shortest safe row."""
    starts, row_starts, indices, entries = matrix
    basic, etas, tallies, work = factors
    in_row, is_inside, in_column, waiting, rows = tallies[0], tallies[1], tallies[2], tallies[3], tallies[4]
    size, left, first, end = 0, 0, count, np.int64(row_starts[len(basic)])
    for c in range(columns):
        if in_column[waiting[c]]:
            waiting[left], waiting[c], left = waiting[c], waiting[left], left + 1
    for i in range(len(basic) if left else 0):
        rows[size], is_inside[i] = i, basic[i] == OPEN
        size += basic[i] == OPEN
    done = 0  # of `rows`, those with a pivot come first
    for c in range(left):
        for other in range(c + 1, left):
            if in_column[waiting[other]] < in_column[waiting[c]]:
                waiting[c], waiting[other] = waiting[other], waiting[c]
        j, start = waiting[c], end
        if end + len(basic) + 1 >= len(entries):
            return count, last, -1
        for k in range(starts[j], starts[j + 1]):
            if is_inside[indices[k]]:
                work[indices[k]] = entries[k]
                in_row[indices[k]] -= entries[k] != 0
            else:
                indices[end], entries[end], end = indices[k], entries[k], end + 1
        solve_forward(matrix, etas[first:], count - first, work)
        largest, place = 0.0, -1
        for r in range(done):
            indices[end], entries[end], work[rows[r]] = rows[r], work[rows[r]], 0.0
            end += entries[end] != 0
        for r in range(done, size):
            largest = max(largest, abs(work[rows[r]]))
        for r in range(done, size):
            is_safe = abs(work[rows[r]]) >= max(LU_THRESHOLD * largest, SINGULAR_PIVOT)
            if is_safe and (place < 0 or in_row[rows[r]] < in_row[rows[place]]):
                place = r
        if place < 0:
            for r in range(done, size):
                work[rows[r]] = 0.0
            continue
        row, rows[place] = rows[place], rows[done]
        pivot, work[row], rows[done], basic[row] = work[row], 0.0, row, j
        done, last = done + 1, last - 1
        set_eta(etas[last], row, pivot, start, end)
        start = end
        for r in range(done, size):
            indices[end], entries[end], work[rows[r]] = rows[r], work[rows[r]] / pivot, 0.0
            end += abs(entries[end]) > ROUNDED_ZERO
        set_eta(etas[count], row, 1.0, start, end)
        count += end > start
    return count, last, end
