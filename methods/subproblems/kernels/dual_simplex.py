"""The bounded dual simplex method for [A, I] x = 0, with steepest edges and a bound-flipping ratio test.

No verdict rests on the factors: each is proven from the point, the duals and the program's own numbers.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cases.model.arrays import Floats
from methods.interface import tolerances
from methods.interface.compiled import inner, record
from methods.subproblems.kernels.factors import (
    AT_LOWER,
    AT_UPPER,
    BASIC,
    Factors,
    Matrix,
    Unsigned,
    factorise,
    set_eta,
    solve_backward,
    solve_forward,
)

# Rows of `LP.unknowns`. A side is the way in which an unknown can move, or 0 if it is basic or fixed. `_ROW`
# is zero between pivots.
LOWER, UPPER, COST, VALUE, REDUCED, NUDGE, WEIGHT = range(7)
_SIDE, _SIZE, _ROW, _GAIN, _LISTED, _OWN_LOWER, _OWN_UPPER, UNKNOWN_ROWS = range(7, 15)
# Rows of `LP.rows`. The first three are of the basic unknowns.
_BASIC_VALUE, _BASIC_LOWER, _BASIC_UPPER, _DUAL, _COLUMN, _TERMS, ROW_ROWS = range(7)
# `etas` and `end` say how far the eta file is filled, and `fresh` and `fresh_end` how far without updates.
COUNTS = record("objective bound size", "first_stage etas end fresh fresh_end pivots")
OPTIMAL, INFEASIBLE, FAILED = range(3)
_PRIMAL = _HARRIS = tolerances.BASIS_FEASIBILITY
_LEAST_WEIGHT = tolerances.LEAST_EDGE_WEIGHT
_LOOSE = tolerances.FEASIBILITY / 10


class LP(NamedTuple):
    matrix: Matrix
    factors: Factors
    unknowns: Floats
    rows: Floats
    states: NDArray[np.int8]
    free: Unsigned  # the unknowns without any bound
    counts: Any


@inner
def solve(lp: LP, least_size: float) -> int:
    """From `states`. `counts` gets what is proven, and `REDUCED` the reduced costs that prove it."""
    unknowns, states, outcome = lp.unknowns, lp.states, FAILED
    lower, upper = unknowns[LOWER], unknowns[UPPER]
    before = lp.counts.pivots
    for attempt in range(4):
        if lp.counts.pivots >= before + _most_pivots(lp):
            break
        if attempt == 2:
            for j in range(len(states)):
                states[j] = BASIC if j >= len(states) - len(lp.factors.basic) else AT_LOWER
                unknowns[WEIGHT, j] = 1.0
        if not _refactorise(lp):
            continue
        _price(lp)
        pivots, nudge = lp.counts.pivots, 1.0 if attempt % 2 == 0 else 0.0
        if not _to_bounds(lp, nudge):
            # The first phase solves the recession cone in a unit box (Fourer, 1994).
            for j in range(len(states)):
                unknowns[_OWN_LOWER, j], unknowns[_OWN_UPPER, j] = lower[j], upper[j]
                lower[j], upper[j] = -1.0 if lower[j] == -np.inf else 0.0, 1.0 if upper[j] == np.inf else 0.0
            _to_bounds(lp, nudge)
            outcome = _iterate(lp, lp.free[:0])
            for j in range(len(states)):
                lower[j], upper[j] = unknowns[_OWN_LOWER, j], unknowns[_OWN_UPPER, j]
            if outcome != OPTIMAL:
                continue
            _price(lp)
            if not _to_bounds(lp, nudge):
                return FAILED  # unbounded, or infeasible as well
        outcome = _iterate(lp, lp.free)
        if outcome == INFEASIBLE:
            _reduce(lp, 0.0)
            if _dual_bound(lp, 0.0) > 10 * tolerances.FEASIBILITY:
                return INFEASIBLE
        elif outcome == OPTIMAL and _is_feasible(lp):
            if lp.counts.pivots != pivots:
                _price(lp)
            gap = abs(_dual_bound(lp, 1.0) - lp.counts.objective)
            if gap <= tolerances.OPTIMALITY * (lp.counts.size + least_size):
                return OPTIMAL
    return FAILED


@inner
def _most_pivots(lp: LP) -> int:
    """A cold start needs about one a row. No clock can stop this code, so the solver gets what crawls."""
    return 300 + 3 * len(lp.factors.basic)


@inner
def _refactorise(lp: LP) -> bool:
    counts = lp.counts
    count, end = factorise(lp.matrix, lp.factors, lp.states)
    counts.etas, counts.fresh, counts.end, counts.fresh_end = count, count, end, end
    return end >= 0


@inner
def _add_column(matrix: Matrix, j: int, factor: float, into: Floats) -> None:
    for k in range(matrix.column_starts[j], matrix.column_starts[j + 1]):
        into[matrix.indices[k]] += factor * matrix.entries[k]


@inner
def _price(lp: LP) -> None:
    duals, cost, basic = lp.rows[_DUAL], lp.unknowns[COST], lp.factors.basic
    for i in range(len(basic)):
        duals[i] = cost[basic[i]]
    solve_backward(lp.matrix, lp.factors.etas, lp.counts.etas, duals)
    _reduce(lp, 1.0)


@inner
def _reduce(lp: LP, weight: float) -> None:
    """The recourse's reduced costs for the duals, with the costs times `weight`. Rounding errors become 0."""
    duals, cost, reduced, sizes = lp.rows[_DUAL], lp.unknowns[COST], lp.unknowns[REDUCED], lp.unknowns[_SIZE]
    _, starts, indices, entries = lp.matrix
    largest, width = 0.0, len(cost) - len(duals)
    for j in range(len(cost)):
        reduced[j], sizes[j] = weight * cost[j], weight * abs(cost[j])
    for i in range(len(duals)):
        duals[i] = 0.0 if weight and lp.states[width + i] == BASIC else duals[i]
        largest = max(largest, abs(duals[i]))
    for i in range(len(duals)):
        dual = duals[i] = duals[i] if abs(duals[i]) > tolerances.ROUNDED_ZERO * min(largest, 1.0) else 0.0
        if dual != 0:
            for k in range(starts[i], starts[i + 1]):
                reduced[indices[k]] -= dual * entries[k]
                sizes[indices[k]] += abs(dual * entries[k])
    for j in range(len(cost)):
        reduced[j] = 0.0 if abs(reduced[j]) <= tolerances.CANCELLATION * sizes[j] else reduced[j]


@inner
def _to_bounds(lp: LP, nudge: float) -> bool:
    """Put each nonbasic unknown on the bound that its reduced cost asks for. Says if all have that bound.

    `_SIZE` gets each reduced cost's distance from the wrong sign, with a nudge that breaks ties.
    """
    unknowns, states, wrong = lp.unknowns, lp.states, 0
    lowers, uppers, reduced, values = unknowns[LOWER], unknowns[UPPER], unknowns[REDUCED], unknowns[VALUE]
    sides, room, nudges = unknowns[_SIDE], unknowns[_SIZE], unknowns[NUDGE]
    for j in range(len(states)):
        lower, upper, own, state = lowers[j], uppers[j], reduced[j], states[j]
        wants_upper = (own < -10 * _HARRIS) | ((state == AT_UPPER) & (own <= 10 * _HARRIS))
        is_upper = (upper < np.inf) & (wants_upper | (lower == -np.inf))
        value, side = upper if is_upper else lower, -1.0 if is_upper else 1.0
        is_free, moves = value == -np.inf, (state != BASIC) & (lower < upper)
        wrong += moves & ((abs(own) if is_free else -side * own) > tolerances.DUAL_FEASIBILITY / 2)
        values[j], sides[j] = 0.0 if is_free | (state == BASIC) else value, side if moves else 0.0
        room[j] = 0.0 if is_free else max(side * own, 0.0) + nudge * nudges[j]
        states[j] = BASIC if state == BASIC else AT_UPPER if is_upper else AT_LOWER
    return wrong == 0


@inner
def _basic_values(lp: LP) -> None:
    values, own, basic = lp.unknowns[VALUE], lp.rows[_BASIC_VALUE], lp.factors.basic
    for i in range(len(basic)):
        own[i] = values[basic[i]] = 0.0
        lp.rows[_BASIC_LOWER, i], lp.rows[_BASIC_UPPER, i] = (
            lp.unknowns[LOWER, basic[i]],
            lp.unknowns[UPPER, basic[i]],
        )
    for j in range(len(values)):
        if values[j] != 0:
            _add_column(lp.matrix, j, -values[j], own)
    solve_forward(lp.matrix, lp.factors.etas, lp.counts.etas, own)


@inner
def _iterate(lp: LP, free: Unsigned) -> int:
    """If infeasible, the duals get the ray."""
    counts, basic, etas, weights = lp.counts, lp.factors.basic, lp.factors.etas, lp.unknowns[WEIGHT]
    own, lower, upper, ray = (
        lp.rows[_BASIC_VALUE],
        lp.rows[_BASIC_LOWER],
        lp.rows[_BASIC_UPPER],
        lp.rows[_DUAL],
    )
    _basic_values(lp)
    for _ in range(_most_pivots(lp)):
        row, best = -1, 0.0
        for i in range(len(basic)):
            miss = max(lower[i] - own[i], own[i] - upper[i])
            if miss > _PRIMAL and miss > _PRIMAL * abs(own[i]) and miss * miss > best * weights[basic[i]]:
                row, best = i, miss * miss / weights[basic[i]]
        if row < 0:
            return OPTIMAL
        limit = min(max(own[row], lower[row]), upper[row])
        outcome = _pivot(lp, np.int64(row), limit, free)
        if outcome == INFEASIBLE and abs(own[row] - limit) <= _LOOSE / 2:
            own[row] = limit  # rounding, as where the decision lies on a feasibility cut
        elif outcome == INFEASIBLE:
            largest = 0.0
            for i in range(len(ray)):
                largest = max(largest, abs(ray[i]))
            for i in range(len(ray)):
                ray[i] /= largest
            return INFEASIBLE
        elif outcome == FAILED and counts.etas == counts.fresh:
            return FAILED
        is_long = counts.etas - counts.fresh >= len(etas) - 2 * len(basic)
        is_heavy = counts.end - counts.fresh_end > lp.matrix.row_starts[len(basic)]
        if outcome == FAILED or is_long or is_heavy or counts.end + len(basic) >= len(lp.matrix.entries):
            if not _refactorise(lp):
                return FAILED
            _basic_values(lp)
    return FAILED


@inner
def _pivot(lp: LP, row: int, limit: float, free: Unsigned) -> int:
    """The unknown of this row leaves the basis for this limit."""
    matrix, factors, unknowns, rows, states, _, counts = lp
    basic, etas, candidates = factors.basic, factors.etas, factors.tallies[0]
    lower, upper, values, weights = unknowns[LOWER], unknowns[UPPER], unknowns[VALUE], unknowns[WEIGHT]
    sides, room, gains = unknowns[_SIDE], unknowns[_SIZE], unknowns[_GAIN]
    own, duals, column, flips = rows[_BASIC_VALUE], rows[_DUAL], rows[_COLUMN], rows[_TERMS]
    leaving, sign = basic[row], 1.0 if own[row] > limit else -1.0
    for i in range(len(basic)):
        duals[i] = column[i] = 0.0
    duals[row] = sign
    solve_backward(matrix, etas, counts.etas, duals)
    length = 0.0
    for i in range(len(basic)):
        length += duals[i] * duals[i]
    count = _pivot_row(lp, free)
    listed, touched, size = unknowns[_LISTED], factors.tallies[1], np.uint64(0)
    for k in range(count):
        candidates[size], gains[touched[k]] = touched[k], listed[k]
        size += np.uint64(listed[k] > _HARRIS)
    entering, flipped = _ratio_test(unknowns, candidates[:size], abs(own[row] - limit))
    if entering < 0:
        return INFEASIBLE
    _add_column(matrix, entering, 1.0, column)
    solve_forward(matrix, etas, counts.etas, column)
    pivot = column[row]
    if not abs(pivot - sign * sides[entering] * gains[entering]) <= 10 * tolerances.SIMPLEX_PIVOT * abs(
        pivot
    ):
        return FAILED
    step = max(room[entering], 0.0) / gains[entering]
    for k in range(count):
        room[touched[k]] -= step * listed[k]
    solve_forward(matrix, etas, counts.etas, duals)
    if flipped:
        for i in range(len(basic)):
            flips[i] = 0.0
        for j in candidates[:flipped]:
            _add_column(matrix, j, sides[j] * (upper[j] - lower[j]), flips)
            values[j], states[j] = (upper[j], AT_UPPER) if sides[j] > 0 else (lower[j], AT_LOWER)
            sides[j], room[j] = -sides[j], -room[j]
        solve_forward(matrix, etas, counts.etas, flips)
        for i in range(len(basic)):
            own[i] -= flips[i]
    move, weight, end = (own[row] - limit) / pivot, length / (pivot * pivot), np.uint64(counts.end)
    for i in range(len(basic)):
        matrix.indices[end] = i
        end += np.uint64(abs(column[i]) > tolerances.ROUNDED_ZERO)
    for k in range(counts.end, np.uint32(end)):
        i = matrix.indices[k]
        entry = matrix.entries[k] = column[i]
        own[i] -= move * entry
        # Forrest and Goldfarb's update. A stored weight may be stale, hence the floor.
        updated = weights[basic[i]] + entry * (entry * weight - 2 * sign * duals[i] / pivot)
        weights[basic[i]] = max(updated, _LEAST_WEIGHT * max(entry * entry * weight, 1.0))
    set_eta(etas[counts.etas], row, pivot, counts.end, np.uint32(end))
    counts.etas, counts.end, counts.pivots = counts.etas + 1, end, counts.pivots + 1
    own[row], rows[_BASIC_LOWER, row], rows[_BASIC_UPPER, row] = (
        values[entering] + move,
        lower[entering],
        upper[entering],
    )
    basic[row], states[entering], sides[entering], weights[entering] = (
        entering,
        BASIC,
        0.0,
        weight,
    )
    values[leaving], room[leaving], states[leaving] = limit, step, AT_UPPER if sign > 0 else AT_LOWER
    sides[leaving] = -sign if lower[leaving] < upper[leaving] else 0.0
    return OPTIMAL


@inner
def _pivot_row(lp: LP, free: Unsigned) -> np.uint32:
    """List the unknowns that can move and have an entry in the duals' row, and what each gains by moving."""
    sums, sides, listed, duals = lp.unknowns[_ROW], lp.unknowns[_SIDE], lp.unknowns[_LISTED], lp.rows[_DUAL]
    _, starts, indices, entries = lp.matrix
    rows, touched, size, count = lp.factors.tallies[0], lp.factors.tallies[1], np.uint64(0), np.uint64(0)
    for i in range(len(duals)):
        rows[size] = i
        size += np.uint64(abs(duals[i]) > tolerances.ROUNDED_ZERO)
    for i in rows[:size]:
        dual = duals[i]
        for k in range(starts[i], starts[i + 1]):
            sums[indices[k]] += dual * entries[k]
    for j in free:
        sides[j] = 0.0 if lp.states[j] == BASIC else 1.0 if sums[j] > 0 else -1.0
    for i in rows[:size]:
        for k in range(starts[i], starts[i + 1]):
            j = indices[k]
            gain = sums[j] * sides[j]
            touched[count], listed[count], sums[j] = j, gain, 0.0
            count += np.uint64(gain != 0)
    return np.uint32(count)


@inner
def _ratio_test(unknowns: Floats, candidates: Unsigned, miss: float) -> tuple[int, int]:
    """Harris's. Gives who enters, or -1, and how many `candidates`, moved to the front, flip."""
    lower, upper, room, gains, flipped = unknowns[LOWER], unknowns[UPPER], unknowns[_SIZE], unknowns[_GAIN], 0
    while flipped < len(candidates):
        reach, end, best, largest = np.inf, flipped, -1, 0.0
        for j in candidates[flipped:]:
            reach = min(reach, (max(room[j], 0.0) + _HARRIS) / gains[j])
        for k in range(flipped, len(candidates)):
            j = candidates[k]
            if room[j] / gains[j] <= reach:
                candidates[k], candidates[end], end = candidates[end], j, end + 1
                miss -= gains[j] * (upper[j] - lower[j])
                if gains[j] > largest:
                    best, largest = j, gains[j]
        if best < 0 or not miss > _PRIMAL:
            return best, flipped
        flipped = end
    return -1, 0


@inner
def _is_feasible(lp: LP) -> bool:
    """Whether the point, moved into its bounds, keeps the rows. `counts` gets its cost and size."""
    values, cost, basic = lp.unknowns[VALUE], lp.unknowns[COST], lp.factors.basic
    own, sums, terms = lp.rows[_BASIC_VALUE], lp.rows[_COLUMN], lp.rows[_TERMS]
    starts, _, indices, entries = lp.matrix
    objective, size, broken = 0.0, 0.0, 0
    for i in range(len(basic)):
        value = 0.0 if abs(own[i]) <= tolerances.ROUNDED_ZERO else own[i]
        values[basic[i]] = min(max(value, lp.rows[_BASIC_LOWER, i]), lp.rows[_BASIC_UPPER, i])
        sums[i] = terms[i] = 0.0
    for j in range(len(values) - len(basic)):
        value = values[j]
        if value != 0:
            objective, size = objective + cost[j] * value, size + abs(cost[j] * value)
            for k in range(starts[j], starts[j + 1]):
                sums[indices[k]] += value * entries[k]
                terms[indices[k]] += abs(value * entries[k])
    for i in range(len(basic)):
        broken += not abs(sums[i] + values[len(values) - len(basic) + i]) <= _LOOSE * (1 + terms[i])
    lp.counts.objective, lp.counts.size = objective, size
    return broken == 0


@inner
def _dual_bound(lp: LP, weight: float) -> float:
    """What the duals prove, as in `certificate.dual_bound`. For a ray, every bound counts in full."""
    unknowns, duals, bound = lp.unknowns, lp.rows[_DUAL], 0.0
    lower, upper, values, reduced = unknowns[LOWER], unknowns[UPPER], unknowns[VALUE], unknowns[REDUCED]
    starts, _, indices, entries = lp.matrix
    for j in range(lp.counts.first_stage):
        own = weight * unknowns[COST, j]
        size = abs(own)
        for k in range(starts[j], starts[j + 1]):
            own, size = own - duals[indices[k]] * entries[k], size + abs(duals[indices[k]] * entries[k])
        reduced[j] = 0.0 if abs(own) <= tolerances.CANCELLATION * size else own
    reach = tolerances.DUAL_REACH if weight else np.inf
    for j in range(len(values)):
        span, low, high, own = reach * max(abs(values[j]), 1.0), lower[j], upper[j], reduced[j]
        best = max(low, values[j] - span) if own > 0 else min(high, values[j] + span)
        bound += own * (best if own != 0 else 0.0)
    lp.counts.bound = bound
    return bound
