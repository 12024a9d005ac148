"""The compiled dual simplex method for a small stage, with a dense inverse and cuts brought in as needed.

The unknowns are the columns, and then the rows' values: A x - r = 0. The last rows are slots for cuts. Each
solve starts from the last basis, so one that is still optimal costs no pivot, as in bunching.
"""

from typing import Any

import numba
import numpy as np

from methods.interface import tolerances
from methods.interface.compiled import compiled

OPTIMAL, INFEASIBLE, FAILED = 0, 1, 2
_PRIMAL, _DUAL, _PIVOT = tolerances.STAGE_FEASIBILITY, tolerances.BASIS_FEASIBILITY, tolerances.SIMPLEX_PIVOT
_LOOSE, _GAP = tolerances.FEASIBILITY / 10, tolerances.OPTIMALITY
_REACH, _CANCELLATION = tolerances.DUAL_REACH, tolerances.CANCELLATION
_inner: Any = numba.njit(
    error_model="numpy", fastmath={"contract"}, _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True
)

_I, _F, _M = "int64[::1]", "float64[::1]", "float64[:, ::1]"
# The matrix by rows and by columns; the costs; the columns in cuts, and each column's place among them.
_LP = f"Tuple(({_I}, {_I}, {_F}, {_I}, {_I}, {_F}, {_F}, {_I}, {_I}))"
# The inverse; each place's unknown; each unknown's place; vectors by unknown; slots; their serials and ages.
_BASIS = f"Tuple(({_M}, {_I}, {_I}, {_M}, {_M}, int64[:, ::1]))"
_POOL = f"Tuple(({_M}, {_I}, {_I}, int64, int64))"
# The rows of the vectors by unknown.
LOWER, UPPER, VALUE, REDUCED, SIDE, WEIGHT, _ROW, _COLUMN, _SIZE, VECTORS = range(10)


@_inner
def _row_times(lp: Any, slots: Any, row: Any, into: Any, sizes: Any) -> None:
    """`into` = `row` @ [A, -I], and `sizes` those of the columns' terms."""
    starts, columns, entries, linked = lp[0], lp[1], lp[2], lp[7]
    n, own = len(lp[6]), len(starts) - 1
    for j in range(n):
        into[j] = sizes[j] = 0.0
    for i in range(own + len(slots)):
        weight = row[i]
        into[n + i] = -weight
        if weight == 0:
            continue
        if i < own:
            for k in range(starts[i], starts[i + 1]):
                into[columns[k]] += weight * entries[k]
                sizes[columns[k]] += abs(weight * entries[k])
        else:
            for k in range(len(linked)):
                into[linked[k]] += weight * slots[i - own, k]
                sizes[linked[k]] += abs(weight * slots[i - own, k])


@_inner
def _activity(lp: Any, slots: Any, i: int, values: Any) -> tuple[float, float]:
    """Row i at these values, and the size of its terms."""
    own, total, size = len(lp[0]) - 1, 0.0, 0.0
    if i < own:
        for k in range(lp[0][i], lp[0][i + 1]):
            term = lp[2][k] * values[lp[1][k]]
            total, size = total + term, size + abs(term)
    else:
        for k in range(len(lp[7])):
            term = slots[i - own, k] * values[lp[7][k]]
            total, size = total + term, size + abs(term)
    return total, size


@_inner
def _basic_values(lp: Any, basis: Any) -> None:
    """Put the other unknowns on the bounds that their reduced costs ask for, and solve for the basic ones."""
    inverse, basic, place, vectors, slots, _ = basis
    lower, upper, values, reduced, side = (
        vectors[LOWER],
        vectors[UPPER],
        vectors[VALUE],
        vectors[REDUCED],
        vectors[SIDE],
    )
    n, m, sums = len(lp[6]), len(basic), vectors[_COLUMN]
    for j in range(n + m):
        if place[j] >= 0:
            values[j] = 0.0
            continue
        if lower[j] == -np.inf:
            side[j] = 0.0 if upper[j] == np.inf else -1.0
        elif upper[j] == np.inf or reduced[j] > _DUAL or side[j] == 0:
            side[j] = 1.0
        elif reduced[j] < -_DUAL:
            side[j] = -1.0
        values[j] = lower[j] if side[j] > 0 else upper[j] if side[j] < 0 else 0.0
    for i in range(m):
        sums[i] = values[n + i] - _activity(lp, slots, i, values)[0]
    for i in range(m):
        if sums[i] != 0:
            for p in range(m):
                values[basic[p]] += inverse[p, i] * sums[i]


@_inner
def _solve_column(lp: Any, basis: Any, j: int, into: Any) -> None:
    """`into` = the inverse @ unknown j's column."""
    inverse, slots = basis[0], basis[4]
    n, own = len(lp[6]), len(lp[0]) - 1
    for p in range(len(inverse)):
        if j >= n:
            into[p] = -inverse[p, j - n]
            continue
        total = 0.0
        for k in range(lp[3][j], lp[3][j + 1]):
            total += inverse[p, lp[4][k]] * lp[5][k]
        if lp[8][j] >= 0:
            for s in range(len(slots)):
                total += inverse[p, own + s] * slots[s, lp[8][j]]
        into[p] = total


@_inner
def _bring_cut(lp: Any, basis: Any, pool: Any, excess: Any) -> bool:
    """Put the most broken cut in the slot that has been slack for longest. Says if any was broken."""
    inverse, _, place, vectors, slots, marks = basis
    table, count, linked, values = pool[0], pool[3], lp[7], vectors[VALUE]
    first, sides = len(lp[6]) + len(lp[0]) - 1, table[len(linked)]
    for c in range(count):
        excess[c] = sides[c] - 1.5 * _PRIMAL * (1 + abs(sides[c]))
    for k in range(len(linked)):
        value, row = values[linked[k]], table[k]
        if value != 0:
            for c in range(count):
                excess[c] -= value * row[c]
    worst, most = -1, 0.0
    for c in range(count):
        if excess[c] > most:
            worst, most = c, excess[c]
    slot = -1
    for s in range(len(slots)):
        if worst >= 0 and marks[0, s] == pool[1][worst]:
            return False  # the solver has accepted that much
        if place[first + s] >= 0 and (slot < 0 or marks[1, s] < marks[1, slot]):
            slot = s
    if worst < 0 or slot < 0:
        return False
    j, p, i = first + slot, place[first + slot], len(lp[0]) - 1 + slot
    marks[0, slot], marks[1, slot] = pool[1][worst], marks[2, 0]
    vectors[LOWER, j], values[j] = sides[worst], 0.0
    for q in range(len(inverse)):
        inverse[p, q] = 0.0
    for k in range(len(linked)):
        entry = slots[slot, k] = table[k, worst]
        values[j] += entry * values[linked[k]]
        if entry != 0 and place[linked[k]] >= 0:
            for q in range(len(inverse)):
                inverse[p, q] += entry * inverse[place[linked[k]], q]
    for q in range(len(inverse)):
        inverse[q, i] = 0.0
    inverse[p, i], weight = -1.0, 0.0
    for q in range(len(inverse)):
        weight += inverse[p, q] ** 2
    vectors[WEIGHT, p] = weight
    return True


@_inner
def _pivot(lp: Any, basis: Any, p: int, candidates: Any) -> int:
    """Place p's unknown leaves, by Harris's ratio test with bound flipping. INFEASIBLE if none enters."""
    inverse, basic, place, vectors, slots, _ = basis
    lower, upper, values, reduced, side = (
        vectors[LOWER],
        vectors[UPPER],
        vectors[VALUE],
        vectors[REDUCED],
        vectors[SIDE],
    )
    gains, column, leaving, m = vectors[_ROW], vectors[_COLUMN], basic[p], len(basic)
    sign = 1.0 if values[leaving] < lower[leaving] else -1.0
    limit = lower[leaving] if sign > 0 else upper[leaving]
    _row_times(lp, slots, inverse[p], gains, vectors[_SIZE])
    count, largest = 0, 0.0
    for j in range(len(place)):
        gains[j] *= -sign
        if place[j] < 0 and lower[j] < upper[j] and gains[j] != 0 and gains[j] * side[j] >= 0:
            largest = max(largest, abs(gains[j]))
            if j >= len(lp[6]) or abs(gains[j]) > _PIVOT * vectors[_SIZE, j]:
                candidates[count], count = j, count + 1
    kept = 0
    for k in range(count):
        if abs(gains[candidates[k]]) > _CANCELLATION * largest:
            candidates[kept], kept = candidates[k], kept + 1
    slope, flipped, entering, count = abs(values[leaving] - limit), 0, -1, kept
    while flipped < count and entering < 0:
        reach = np.inf
        for k in range(flipped, count):
            j = candidates[k]
            reach = min(reach, (max(reduced[j] * side[j], 0.0) + _DUAL) / abs(gains[j]))
        end, best = flipped, -1
        for k in range(flipped, count):
            j = candidates[k]
            if reduced[j] * side[j] <= reach * abs(gains[j]):
                candidates[k], candidates[end], end = candidates[end], j, end + 1
                slope -= abs(gains[j]) * (upper[j] - lower[j])
                if best < 0 or abs(gains[j]) > abs(gains[best]):
                    best = j
        if best < 0:
            return FAILED
        if slope > _PRIMAL:
            flipped = end
        else:
            entering = best
    if entering < 0:
        return INFEASIBLE

    step = max(reduced[entering] * side[entering], 0.0) / abs(gains[entering])
    for j in range(len(place)):
        if place[j] < 0:
            reduced[j] -= step * gains[j]
    reduced[leaving], reduced[entering] = sign * step, 0.0
    for k in range(flipped):
        j = candidates[k]
        move, side[j] = side[j] * (upper[j] - lower[j]), -side[j]
        values[j] = lower[j] if side[j] > 0 else upper[j]
        _solve_column(lp, basis, j, column)
        for q in range(m):
            values[basic[q]] -= move * column[q]
    _solve_column(lp, basis, entering, column)
    pivot = column[p]
    if not abs(pivot + sign * gains[entering]) <= 1e-6 * abs(pivot):
        return FAILED
    move, row = (values[leaving] - limit) / pivot, inverse[p]
    for i in range(m):
        row[i] /= pivot
    vectors[WEIGHT, p] /= pivot * pivot
    for q in range(m):
        factor, other = column[q], inverse[q]
        if q != p and factor != 0:
            values[basic[q]] -= move * factor
            weight = 0.0
            for i in range(m):
                other[i] -= factor * row[i]
            for i in range(m):
                weight += other[i] * other[i]
            vectors[WEIGHT, q] = weight
    values[entering] += move
    values[leaving], side[leaving] = limit, sign
    basic[p], place[entering], place[leaving] = entering, p, -1
    return OPTIMAL


@_inner
def _dual_bound(lp: Any, basis: Any, duals: Any, is_ray: bool) -> float:
    """What the duals prove, as in `certificate.dual_bound`. The reduced costs are left in `_ROW`."""
    vectors, cost, n = basis[3], lp[6], len(lp[6])
    lower, upper, values, reduced, bound = vectors[LOWER], vectors[UPPER], vectors[VALUE], vectors[_ROW], 0.0
    for i in range(len(basis[1])):
        limit = lower[n + i] if duals[i] > 0 else upper[n + i]
        if abs(limit) == np.inf:
            duals[i] = 0.0
        else:
            bound += duals[i] * limit
    _row_times(lp, basis[4], duals, reduced, vectors[_SIZE])
    for j in range(n):
        own = 0.0 if is_ray else cost[j]
        reduced[j] = own - reduced[j]
        if abs(reduced[j]) <= _CANCELLATION * (abs(own) + vectors[_SIZE, j]):
            reduced[j] = 0.0
            continue
        span = np.inf if is_ray else _REACH * max(abs(values[j]), 1.0)
        best = max(lower[j], values[j] - span) if reduced[j] > 0 else min(upper[j], values[j] + span)
        bound += reduced[j] * best
    return bound


@_inner
def _prove(lp: Any, basis: Any, answer: Any) -> int:
    """Check the point and its duals from the data alone. `answer` gets the objective, bound and size."""
    inverse, basic, place, vectors, slots, _ = basis
    lower, upper, values, duals, cost = (
        vectors[LOWER],
        vectors[UPPER],
        vectors[VALUE],
        vectors[_COLUMN],
        lp[6],
    )
    n, m, objective, size = len(cost), len(basic), 0.0, 0.0
    for j in range(n):
        values[j] = min(max(values[j], lower[j]), upper[j])
        objective, size = objective + cost[j] * values[j], size + abs(cost[j] * values[j])
    for i in range(m):
        activity, terms = _activity(lp, slots, i, values)
        if not max(lower[n + i] - activity, activity - upper[n + i]) <= _LOOSE * (1 + terms):
            return FAILED
        duals[i] = 0.0
    for p in range(m):
        if basic[p] < n and cost[basic[p]] != 0:
            own, row = cost[basic[p]], inverse[p]
            for i in range(m):
                duals[i] += own * row[i]
    for i in range(m):
        if place[n + i] >= 0:
            duals[i] = 0.0
    bound = _dual_bound(lp, basis, duals, False)
    for j in range(n + m):
        vectors[REDUCED, j] = 0.0 if place[j] >= 0 else vectors[_ROW, j] if j < n else duals[j - n]
    answer[0], answer[1], answer[2] = objective, min(bound, objective), size
    return OPTIMAL if abs(objective - bound) <= _GAP * (size + 0.01) else FAILED


@_inner
def _solve(lp: Any, basis: Any, pool: Any, answer: Any, candidates: Any, excess: Any) -> int:
    inverse, basic, place, vectors, slots, marks = basis
    lower, upper, values, m = vectors[LOWER], vectors[UPPER], vectors[VALUE], len(basic)
    _basic_values(lp, basis)
    for _ in range(100 + 10 * m):
        p, best = -1, 0.0
        for q in range(m):
            j = basic[q]
            limit = lower[j] if values[j] < lower[j] else upper[j] if values[j] > upper[j] else values[j]
            miss = abs(values[j] - limit)
            if miss > _PRIMAL * (1 + abs(limit)) and miss * miss > best * vectors[WEIGHT, q]:
                p, best = q, miss * miss / vectors[WEIGHT, q]
        if p < 0:
            if _bring_cut(lp, basis, pool, excess):
                continue
            marks[2, 0] += 1
            for s in range(len(slots)):
                if place[len(place) - len(slots) + s] < 0:
                    marks[1, s] = marks[2, 0]
                    low, high = 0, pool[3]
                    while low < high:
                        middle = (low + high) // 2
                        low, high = (middle + 1, high) if pool[1][middle] < marks[0, s] else (low, middle)
                    if low < pool[3]:
                        pool[2][low] = pool[4]
            return _prove(lp, basis, answer)
        marks[2, 1] += 1
        outcome = _pivot(lp, basis, p, candidates)
        if outcome == INFEASIBLE:
            ray, largest = vectors[_COLUMN], 0.0
            for i in range(m):
                largest = max(largest, abs(inverse[p, i]))
            largest *= -1.0 if values[basic[p]] < lower[basic[p]] else 1.0
            for i in range(m):
                ray[i] = inverse[p, i] / largest if abs(inverse[p, i] / largest) > _CANCELLATION else 0.0
            answer[1] = _dual_bound(lp, basis, ray, True)
            return INFEASIBLE if answer[1] > 10 * _LOOSE else FAILED
        if outcome == FAILED:
            return FAILED
    return FAILED


@compiled(
    [f"int64({_LP}, {_BASIS}, {_POOL}, {_I}, {_M}, {_M}, int64, {_M}, {_M}, {_M})"], tolerances.__file__
)
def solve_each(
    lp: Any,
    basis: Any,
    pool: Any,
    varying: Any,
    limits: Any,
    states: Any,
    start: int,
    values: Any,
    answers: Any,
    slopes: Any,
) -> int:
    """From row `start` on, with that row's incoming state and its lower and upper limits of `varying`.

    Each row of `answers` gets the objective, which is infinite without a feasible point, the bound, which is
    then the violation, and the size. Returns the first row that fails its proof, or their number.
    """
    vectors = basis[3]
    candidates, excess = np.empty(vectors.shape[1], np.int64), np.empty(pool[3])
    for row in range(start, len(states)):
        for j in range(states.shape[1]):
            vectors[LOWER, j] = vectors[UPPER, j] = states[row, j]
        for k in range(len(varying)):
            vectors[LOWER, varying[k]], vectors[UPPER, varying[k]] = (
                limits[row, k],
                limits[row, len(varying) + k],
            )
            if limits[row, k] > limits[row, len(varying) + k]:
                return row
        outcome = _solve(lp, basis, pool, answers[row], candidates, excess)
        if outcome == FAILED:
            return row
        if outcome == INFEASIBLE:
            answers[row, 0] = np.inf
        for j in range(states.shape[1]):
            slopes[row, j] = vectors[_ROW, j]
        for j in range(values.shape[1]):
            values[row, j] = vectors[VALUE, j]
    return len(states)
