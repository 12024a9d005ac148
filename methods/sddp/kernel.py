"""The compiled dual simplex method for a small stage, with a dense inverse and cuts brought in as needed.

The unknowns are the columns, and then the rows' values: A x - r = 0. The last rows are slots for cuts. Each
solve starts from the last basis, so one that is still optimal costs no pivot, as in bunching.
"""

from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types

from cases.model.arrays import Floats, Indices
from methods.interface import tolerances
from methods.interface.compiled import compiled


class LP(NamedTuple):
    starts: Indices  # this and the next two are the matrix, compressed by rows
    columns: Indices
    entries: Floats
    column_starts: Indices  # this and the next two give each column's rows, and its places in `entries`
    rows: Indices
    places: Indices
    cost: Floats
    linked: Indices  # the columns that cuts are over
    link: Indices  # each column's place among those, or -1


class Basis(NamedTuple):
    inverse: Floats
    basic: Indices  # the unknown of each of its rows
    place: Indices  # each unknown's row, or -1
    vectors: Floats  # a row for each of the names below, and a column for each unknown
    slots: Floats  # the cuts at hand
    marks: Indices  # each slot's serial; the solve in which it was last binding; and counters


LOWER, UPPER, _VALUE, _REDUCED, _SIDE, _WEIGHT, _ROW, _COLUMN, _SIZE, _OWN_LOWER, _OWN_UPPER, VECTORS = range(
    12
)
SOLVES, PIVOTS, STARTS, IS_WARM, COUNTERS = range(5)
_OPTIMAL, _INFEASIBLE, _FAILED = range(3)
_PRIMAL, _DUAL, _PIVOT = tolerances.STAGE_FEASIBILITY, tolerances.BASIS_FEASIBILITY, tolerances.SIMPLEX_PIVOT
_LOOSE, _GAP = tolerances.FEASIBILITY / 10, tolerances.OPTIMALITY
_REACH, _CANCELLATION = tolerances.DUAL_REACH, tolerances.CANCELLATION
# Sums may be reordered, which vectorises them. Wrappers and reference counts would only cost time.
_jit: Any = numba.njit
_inner = _jit(
    error_model="numpy",
    fastmath={"contract", "reassoc"},
    _nrt=False,
    no_cpython_wrapper=True,
    no_cfunc_wrapper=True,
)


@_inner
def _row_times(lp: LP, slots: Floats, row: Floats, into: Floats, sizes: Floats) -> None:
    """`into` = `row` @ [A, -I], and `sizes` those of the columns' terms."""
    n, own = len(lp.cost), len(lp.starts) - 1
    for j in range(n):
        into[j] = sizes[j] = 0.0
    for i in range(own + len(slots)):
        weight = row[i]
        into[n + i] = -weight
        if weight != 0 and i < own:
            for k in range(lp.starts[i], lp.starts[i + 1]):
                into[lp.columns[k]] += weight * lp.entries[k]
                sizes[lp.columns[k]] += abs(weight * lp.entries[k])
        elif weight != 0:
            for k in range(len(lp.linked)):
                into[lp.linked[k]] += weight * slots[i - own, k]
                sizes[lp.linked[k]] += abs(weight * slots[i - own, k])


@_inner
def _activity(lp: LP, basis: Basis, i: int) -> tuple[float, float]:
    """Row i at the columns' values, and the size of its terms."""
    own, total, size, values = len(lp.starts) - 1, 0.0, 0.0, basis.vectors[_VALUE]
    if i < own:
        for k in range(lp.starts[i], lp.starts[i + 1]):
            term = lp.entries[k] * values[lp.columns[k]]
            total, size = total + term, size + abs(term)
    elif basis.marks[0, i - own] >= 0:
        for k in range(len(lp.linked)):
            term = basis.slots[i - own, k] * values[lp.linked[k]]
            total, size = total + term, size + abs(term)
    return total, size


@_inner
def _basic_values(lp: LP, basis: Basis) -> None:
    """Solve for the basic unknowns, given the others."""
    n, m, values, sums = len(lp.cost), len(basis.basic), basis.vectors[_VALUE], basis.vectors[_COLUMN]
    for p in range(m):
        values[basis.basic[p]] = 0.0
    for i in range(m):
        sums[i] = values[n + i] - _activity(lp, basis, i)[0]
    for p in range(m):
        total, row = 0.0, basis.inverse[p]
        for i in range(m):
            total += row[i] * sums[i]
        values[basis.basic[p]] = total


@_inner
def _to_bounds(basis: Basis) -> bool:
    """Put each nonbasic unknown on the bound that its reduced cost asks for. Says if all have that bound."""
    vectors, is_dual_feasible = basis.vectors, True
    for j in range(len(basis.place)):
        if basis.place[j] < 0:
            lower, upper, reduced, side = (
                vectors[LOWER, j],
                vectors[UPPER, j],
                vectors[_REDUCED, j],
                vectors[_SIDE, j],
            )
            if lower == -np.inf:
                side = 0.0 if upper == np.inf else -1.0
            elif upper == np.inf or reduced > _DUAL:
                side = 1.0
            elif reduced < -_DUAL or side == 0:
                side = -1.0 if reduced < 0 else 1.0
            vectors[_SIDE, j], vectors[_VALUE, j] = side, lower if side > 0 else upper if side < 0 else 0.0
            is_dual_feasible &= (-side * reduced if side else abs(reduced)) <= 10 * _DUAL
    return is_dual_feasible


@_inner
def _solve_column(lp: LP, basis: Basis, j: int) -> None:
    """`_COLUMN` = the inverse @ unknown j's column."""
    inverse, into, n, own = basis.inverse, basis.vectors[_COLUMN], len(lp.cost), len(lp.starts) - 1
    for p in range(len(inverse)):
        into[p] = -inverse[p, j - n] if j >= n else 0.0
    if j >= n:
        return
    for k in range(lp.column_starts[j], lp.column_starts[j + 1]):
        i, entry = lp.rows[k], lp.entries[lp.places[k]]
        for p in range(len(inverse)):
            into[p] += inverse[p, i] * entry
    for s in range(len(basis.slots) if lp.link[j] >= 0 else 0):
        entry, place = basis.slots[s, lp.link[j]], basis.place[n + own + s]
        if place >= 0:
            into[place] -= entry
        elif entry != 0:
            for p in range(len(inverse)):
                into[p] += inverse[p, own + s] * entry


@_inner
def _bring_cut(lp: LP, basis: Basis, table: Floats, serials: Indices, excess: Floats, scale: float) -> bool:
    """Put the most broken cut, with its side times `scale`, in the longest slack slot. Says if it did."""
    inverse, _, place, vectors, slots, marks = basis
    linked, values, count = lp.linked, vectors[_VALUE], len(serials)
    first, sides = len(place) - len(slots), table[len(linked)]
    for c in range(count):
        excess[c] = scale * sides[c] - 1.5 * _PRIMAL * (1 + scale * abs(sides[c]))
    for k in range(len(linked)):
        value, row = values[linked[k]], table[k]
        for c in range(count if value else 0):
            excess[c] -= value * row[c]
    worst, most, slot = -1, 0.0, -1
    for c in range(count):
        if excess[c] > most:
            worst, most = c, excess[c]
    for s in range(len(slots) if worst >= 0 else 0):
        if marks[0, s] == serials[worst]:
            return False  # the solve has accepted that much
        if place[first + s] >= 0 and (slot < 0 or marks[1, s] < marks[1, slot]):
            slot = s
    if slot < 0:
        return False
    j, p, i = first + slot, place[first + slot], len(lp.starts) - 1 + slot
    marks[0, slot], marks[1, slot] = serials[worst], marks[2, SOLVES]
    vectors[LOWER, j], vectors[_OWN_LOWER, j], values[j] = scale * sides[worst], sides[worst], 0.0
    own, weight = inverse[p], 0.0
    for q in range(len(inverse)):
        own[q] = inverse[q, i] = 0.0
    for k in range(len(linked)):
        entry = slots[slot, k] = table[k, worst]
        values[j] += entry * values[linked[k]]
        if entry != 0 and place[linked[k]] >= 0:
            row = inverse[place[linked[k]]]
            for q in range(len(inverse)):
                own[q] += entry * row[q]
    own[i] = -1.0
    for q in range(len(inverse)):
        weight += own[q] * own[q]
    vectors[_WEIGHT, p] = weight
    return True


@_inner
def _ratio_test(lp: LP, basis: Basis, sign: float, slope: float, candidates: Indices) -> tuple[int, int]:
    """Harris's, with bound flipping. Gives who enters, or -1, and how many candidates flip."""
    vectors, count, largest = basis.vectors, 0, 0.0
    lower, upper, reduced, side, gains = (
        vectors[LOWER],
        vectors[UPPER],
        vectors[_REDUCED],
        vectors[_SIDE],
        vectors[_ROW],
    )
    for j in range(len(gains)):
        gains[j] *= -sign
        largest = max(largest, abs(gains[j]))
    for j in range(len(gains)):
        gain = abs(gains[j])
        is_safe = gain > _CANCELLATION * largest and (j >= len(lp.cost) or gain > _PIVOT * vectors[_SIZE, j])
        if is_safe and basis.place[j] < 0 and lower[j] < upper[j] and gains[j] * side[j] >= 0:
            candidates[count], count = j, count + 1
    flipped = 0
    while flipped < count:
        reach, end, best = np.inf, flipped, -1
        for k in range(flipped, count):
            j = candidates[k]
            reach = min(reach, (max(reduced[j] * side[j], 0.0) + _DUAL) / abs(gains[j]))
        for k in range(flipped, count):
            j = candidates[k]
            if reduced[j] * side[j] <= reach * abs(gains[j]):
                candidates[k], candidates[end], end = candidates[end], j, end + 1
                slope -= abs(gains[j]) * (upper[j] - lower[j])
                if best < 0 or abs(gains[j]) > abs(gains[best]):
                    best = j
        if best < 0 or slope <= _PRIMAL:
            return best, flipped
        flipped = end
    return -1, 0


@_inner
def _pivot(lp: LP, basis: Basis, p: int, limit: float, candidates: Indices) -> int:
    """The unknown of row p leaves the basis for this limit."""
    inverse, basic, place, vectors, slots, _ = basis
    values, reduced, side, gains, column = (
        vectors[_VALUE],
        vectors[_REDUCED],
        vectors[_SIDE],
        vectors[_ROW],
        vectors[_COLUMN],
    )
    leaving, m, row = basic[p], len(basic), inverse[p]
    sign = 1.0 if values[leaving] < limit else -1.0
    _row_times(lp, slots, row, gains, vectors[_SIZE])
    entering, flipped = _ratio_test(lp, basis, sign, abs(values[leaving] - limit), candidates)
    if entering < 0:
        return _INFEASIBLE
    step = max(reduced[entering] * side[entering], 0.0) / abs(gains[entering])
    for j in range(len(place)):
        reduced[j] -= step * gains[j] if place[j] < 0 else 0.0
    reduced[leaving], reduced[entering] = sign * step, 0.0
    for k in range(flipped + 1):
        j = candidates[k] if k < flipped else entering
        _solve_column(lp, basis, j)
        move = (
            side[j] * (vectors[UPPER, j] - vectors[LOWER, j])
            if k < flipped
            else (values[leaving] - limit) / column[p]
        )
        for q in range(m):
            values[basic[q]] -= move * column[q]
        side[j] = -side[j]
        values[j] = values[j] + move if k == flipped else vectors[LOWER if side[j] > 0 else UPPER, j]
    pivot = column[p]
    if not abs(pivot + sign * gains[entering]) <= 10 * _PIVOT * abs(pivot):
        return _FAILED
    for i in range(m):
        row[i] /= pivot
    vectors[_WEIGHT, p] /= pivot * pivot
    for q in range(m):
        factor, other, weight = column[q], inverse[q], 0.0
        if q != p and abs(factor) > tolerances.ROUNDED_ZERO * abs(pivot):
            for i in range(m):
                entry = other[i] - factor * row[i]
                other[i], weight = entry, weight + entry * entry
            vectors[_WEIGHT, q] = weight
    values[leaving], side[leaving] = limit, sign
    basic[p], place[entering], place[leaving] = entering, p, -1
    return _OPTIMAL


@_inner
def _iterate(
    lp: LP, basis: Basis, table: Floats, serials: Indices, candidates: Indices, excess: Floats, scale: float
) -> int:
    """Pivot, by steepest edge, until no row and no cut is broken. If infeasible, `_COLUMN` gets the ray."""
    vectors, m = basis.vectors, len(basis.basic)
    values, ray = vectors[_VALUE], vectors[_COLUMN]
    _basic_values(lp, basis)
    for _ in range(100 + 20 * m):
        p, best, limit = -1, 0.0, 0.0
        for q in range(m):
            j = basis.basic[q]
            nearest = min(max(values[j], vectors[LOWER, j]), vectors[UPPER, j])
            miss = abs(values[j] - nearest)
            if miss > _PRIMAL * (1 + abs(nearest)) and miss * miss > best * vectors[_WEIGHT, q]:
                p, best, limit = q, miss * miss / vectors[_WEIGHT, q], nearest
        if p < 0 and not _bring_cut(lp, basis, table, serials, excess, scale):
            return _OPTIMAL
        if p < 0:
            continue
        basis.marks[2, PIVOTS] += 1
        outcome, miss = _pivot(lp, basis, p, limit, candidates), values[basis.basic[p]] - limit
        if outcome == _INFEASIBLE and abs(miss) <= _LOOSE / 2:
            values[basis.basic[p]] = limit  # rounding, as where the state lies on a feasibility cut
        elif outcome != _OPTIMAL:
            largest = 0.0
            for i in range(m):
                largest = max(largest, abs(basis.inverse[p, i]))
            for i in range(m):
                ray[i] = basis.inverse[p, i] / (largest if miss > 0 else -largest)
            return outcome
    return _FAILED


@_inner
def _dual_bound(lp: LP, basis: Basis, is_ray: bool) -> float:
    """What the duals in `_COLUMN` prove, as in `certificate.dual_bound`. `_ROW` gets the reduced costs."""
    vectors, n, bound = basis.vectors, len(lp.cost), 0.0
    lower, upper, values, reduced, duals = (
        vectors[LOWER],
        vectors[UPPER],
        vectors[_VALUE],
        vectors[_ROW],
        vectors[_COLUMN],
    )
    for i in range(len(basis.basic)):
        limit = lower[n + i] if duals[i] > 0 else upper[n + i]
        if abs(limit) == np.inf:
            duals[i] = 0.0
        else:
            bound += duals[i] * limit
    _row_times(lp, basis.slots, duals, reduced, vectors[_SIZE])
    for j in range(n):
        own = 0.0 if is_ray else lp.cost[j]
        reduced[j] = own - reduced[j]
        if abs(reduced[j]) <= _CANCELLATION * (abs(own) + vectors[_SIZE, j]):
            reduced[j] = 0.0
            continue
        span = np.inf if is_ray and abs(reduced[j]) > _DUAL else _REACH * max(abs(values[j]), 1.0)
        bound += reduced[j] * (
            max(lower[j], values[j] - span) if reduced[j] > 0 else min(upper[j], values[j] + span)
        )
    return bound


@_inner
def _price(lp: LP, basis: Basis) -> None:
    """`_COLUMN` gets the basis's duals, and `_REDUCED` the reduced costs."""
    vectors, n, m, duals = basis.vectors, len(lp.cost), len(basis.basic), basis.vectors[_COLUMN]
    for i in range(m):
        duals[i] = 0.0
    for p in range(m):
        if basis.basic[p] < n and lp.cost[basis.basic[p]] != 0:
            own, row = lp.cost[basis.basic[p]], basis.inverse[p]
            for i in range(m):
                duals[i] += own * row[i]
    for i in range(m):
        duals[i] = duals[i] if basis.place[n + i] < 0 else 0.0
    _row_times(lp, basis.slots, duals, vectors[_ROW], vectors[_SIZE])
    for j in range(n + m):
        reduced = (lp.cost[j] if j < n else 0.0) - vectors[_ROW, j]
        is_zero = basis.place[j] >= 0 or (j < n and abs(reduced) <= _CANCELLATION * vectors[_SIZE, j])
        vectors[_REDUCED, j] = 0.0 if is_zero else reduced


@_inner
def _is_proven(lp: LP, basis: Basis, answer: Floats) -> bool:
    """Check the point and its duals from the data alone. `answer` gets the objective, bound and size."""
    lower, upper, values = basis.vectors[LOWER], basis.vectors[UPPER], basis.vectors[_VALUE]
    n, objective, size = len(lp.cost), 0.0, 0.0
    for j in range(n):
        values[j] = min(max(values[j], lower[j]), upper[j])
        objective, size = objective + lp.cost[j] * values[j], size + abs(lp.cost[j] * values[j])
    for i in range(len(basis.basic)):
        activity, terms = _activity(lp, basis, i)
        if not max(lower[n + i] - activity, activity - upper[n + i]) <= _LOOSE * (1 + terms):
            return False
    _price(lp, basis)
    bound = _dual_bound(lp, basis, False)
    answer[0], answer[1], answer[2] = objective, min(bound, objective), size
    return abs(objective - bound) <= _GAP * (size + 0.01)


@_inner
def _slack_basis(lp: LP, basis: Basis) -> None:
    """The rows' values are basic, and the slots are empty."""
    inverse, basic, place, vectors, slots, marks = basis
    n, m = len(lp.cost), len(basic)
    for j in range(n + m):
        place[j], vectors[_SIDE, j], vectors[_WEIGHT, j] = max(j - n, -1), 0.0, 1.0
    for p in range(m):
        basic[p] = n + p
        for i in range(m):
            inverse[p, i] = -1.0 if i == p else 0.0
    for s in range(len(slots)):
        marks[0, s], marks[1, s], vectors[LOWER, n + m - len(slots) + s] = -1, -1, -np.inf
        for k in range(slots.shape[1]):
            slots[s, k] = 0.0
    marks[2, STARTS] += 1


@_inner
def _solve(lp: LP, basis: Basis, table: Floats, serials: Indices, candidates: Indices, excess: Floats) -> int:
    """A basis that is not dual feasible first solves the recession cone in a unit box (Fourer, 1994)."""
    vectors = basis.vectors
    for phase in range(2):
        scale = 1.0
        if not _to_bounds(basis):
            if phase:
                break
            scale = 0.0
            for j in range(len(basis.place)):
                lower, upper = vectors[_OWN_LOWER, j], vectors[_OWN_UPPER, j] = (
                    vectors[LOWER, j],
                    vectors[UPPER, j],
                )
                vectors[LOWER, j], vectors[UPPER, j] = (
                    -1.0 if lower == -np.inf else 0.0,
                    1.0 if upper == np.inf else 0.0,
                )
            _to_bounds(basis)
        outcome = _iterate(lp, basis, table, serials, candidates, excess, scale)
        if scale:
            return outcome
        for j in range(len(basis.place)):
            vectors[LOWER, j], vectors[UPPER, j] = vectors[_OWN_LOWER, j], vectors[_OWN_UPPER, j]
        if outcome != _OPTIMAL:
            break
    return _FAILED


@_inner
def _load(lp: LP, basis: Basis, varying: Indices, ends: Indices, data: Floats, state: Floats) -> bool:
    """Take one realisation, and say if its limits leave any room."""
    vectors, has_new_costs, has_room = basis.vectors, False, True
    for j in range(len(state)):
        vectors[LOWER, j] = vectors[UPPER, j] = state[j]
    for k in range(len(varying)):
        j = varying[k]
        if k < ends[1]:
            vectors[LOWER if k < ends[0] else UPPER, j] = data[k]
            has_room &= k < ends[0] or vectors[LOWER, j] <= data[k]
        elif k < ends[2]:
            has_new_costs |= lp.cost[j] != data[k]
            lp.cost[j] = data[k]
        else:
            if lp.entries[j] != data[k] and lp.columns[j] >= len(state):
                basis.marks[2, IS_WARM] = 0
            lp.entries[j] = data[k]
    if has_new_costs and basis.marks[2, IS_WARM]:
        _price(lp, basis)
    return has_room


_I, _F, _M, _MARKS = types.int64[::1], types.float64[::1], types.float64[:, ::1], types.int64[:, ::1]
_SIGNATURE = types.void(
    types.NamedTuple([_I, _I, _F, _I, _I, _I, _F, _I, _I], LP),
    types.NamedTuple([_M, _I, _I, _M, _M, _MARKS], Basis),
    *(_M, _I, _I, types.int64, _I, _I, _M, _M, _M, _M, _M, _I, _F),
)


@compiled([_SIGNATURE], tolerances.__file__, _nrt=False, no_cfunc_wrapper=True)
def solve_each(
    lp: LP,
    basis: Basis,
    table: Floats,
    serials: Indices,
    used: Indices,
    clock: int,
    varying: Indices,
    ends: Indices,
    data: Floats,
    states: Floats,
    values: Floats,
    answers: Floats,
    slopes: Floats,
    candidates: Indices,
    excess: Floats,
) -> None:
    """Solve for each row of `data` and of incoming `states`, with the cuts of a `CutPool`.

    The data are those of `varying`: lower limits, upper limits, costs and entries, which part at `ends`. The
    results are as in `Answers`, and the objective is NaN where nothing is proven. The last two are scratch.
    """
    vectors, marks, first = basis.vectors, basis.marks, len(basis.place) - len(basis.slots)
    for row in range(len(states)):
        answer, is_done = answers[row], False
        for _ in range(2 if _load(lp, basis, varying, ends, data[row], states[row]) else 0):
            is_cold = not marks[2, IS_WARM]
            if is_cold:
                _slack_basis(lp, basis)
                _price(lp, basis)
            outcome = _solve(lp, basis, table, serials, candidates, excess)
            if outcome == _INFEASIBLE:
                answer[0], answer[1], answer[2] = np.inf, _dual_bound(lp, basis, True), 0.0
                is_done = answer[1] > 10 * _LOOSE
            elif outcome == _OPTIMAL:
                is_done = _is_proven(lp, basis, answer)
            # Rounding errors gather in the inverse, so a fresh one gets its turn.
            marks[2, IS_WARM] = is_done
            if is_done or is_cold:
                break
        if not is_done:
            answer[0] = np.nan
            continue
        marks[2, SOLVES] += 1
        for s in range(len(basis.slots)):
            if basis.place[first + s] < 0:
                marks[1, s], low, high = marks[2, SOLVES], 0, len(serials) - 1
                while low < high:
                    middle = (low + high) // 2
                    low, high = (middle + 1, high) if serials[middle] < marks[0, s] else (low, middle)
                used[low] = clock
        for j in range(states.shape[1]):
            slopes[row, j] = vectors[_ROW, j]
        for j in range(values.shape[1]):
            values[row, j] = vectors[_VALUE, j]
