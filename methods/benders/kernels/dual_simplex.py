"""The bounded dual simplex method, with a dense inverse, steepest edges and a bound-flipping ratio test.

No verdict rests on the inverse: each bound, and each proof of infeasibility, is computed from multipliers and
the program's own numbers (Neumaier and Shcherbina, 2004).
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cases.model.arrays import Floats, Indices
from methods.benders.kernels.compilation import inner, record
from methods.interface.tolerances import (
    ARTIFICIAL_BOUND,
    BASIS_FEASIBILITY,
    CANCELLATION,
    COST_PERTURBATION,
    DUAL_FEASIBILITY,
    DUAL_REACH,
    OPTIMALITY,
    ROUNDED_ZERO,
    SMALLEST_PIVOT,
)

Records = NDArray[Any]
# `proven` is the reduced cost behind the last bound, and `entry` the pivot row's, or else zero. `place` is in
# the basis, or -1. Its entries are listed from `start` to `end`.
COLUMN = record("cost lower upper x reduced proven entry", "place start end")
# `side` is scratch, and zero between uses.
ROW = record("side dual", "basic start end")
# In the order of the rows. `listed` gives the entries in the order of the columns.
ENTRY = record("value", "row column listed")
# `work` counts operations, and `age` the pivots since the slack basis.
COUNTS = record("", "work pivots age")


class Simplex(NamedTuple):
    """Minimise cost @ x over [A, -I] x = 0 and bounds: the last columns are the rows' values."""

    columns: Records
    rows: Records
    entries: Records
    # The transposed inverse, and two more rows: a column times the inverse, and the edges' squared lengths.
    dense: Floats
    lists: Indices  # the columns that the pivot row touches, from the front, and the candidates from the back
    counts: Any

    @classmethod
    def of(cls, starts: Indices, indices: Indices, width: int) -> "Simplex":
        """For a matrix A with this pattern by rows. The caller fills in its entries, costs and bounds."""
        height, count = len(starts) - 1, len(indices)
        columns, rows = np.zeros(width + height, COLUMN), np.zeros(height, ROW)
        entries, counts = np.zeros(count, ENTRY), np.zeros(1, COUNTS)[0]
        rows["start"], rows["end"], counts["age"] = starts[:-1], starts[1:], -1
        entries["row"], entries["column"] = np.repeat(np.arange(height), np.diff(starts)), indices
        entries["listed"], lengths = np.argsort(indices, kind="stable"), np.bincount(indices, minlength=width)
        columns["end"][:width] = np.cumsum(lengths)
        columns["start"][:width] = np.cumsum(lengths) - lengths
        lists = np.zeros(count + width + 2 * height + 1, dtype=np.int64)
        return cls(columns, rows, entries, np.zeros((height + 2, height)), lists, counts)


@inner
def solve(lp: Simplex, cutoff: float) -> float:
    """A proven bound: infinite if the program is infeasible, and NaN if nothing could be proven.

    Below `cutoff` it is the optimum, at the columns' `x`. It starts from the last basis, unless the age is
    negative. Starting again from the slack basis takes the place of factorising, and costs about as much.
    """
    columns, rows, counts, edges = lp.columns, lp.rows, lp.counts, lp.dense[-1]
    for column in columns:
        if column.lower > column.upper:
            return math.inf if column.lower - column.upper > BASIS_FEASIBILITY else math.nan
    for attempt in range(2):
        is_cold = attempt > 0 or counts.age < 0 or counts.age > 100 * len(rows) + 1000
        if is_cold:
            _start_from_slacks(lp, 0.0 if attempt else COST_PERTURBATION)
        objective = _rest(lp)
        for _ in range(10 * len(columns) + 100):
            row, steepest = -1, 0.0
            for i in range(len(rows)):
                column = columns[rows[i].basic]
                excess = max(column.lower - column.x, column.x - column.upper)
                if excess > BASIS_FEASIBILITY * (1 + abs(column.x)) and excess * excess > steepest * edges[i]:
                    row, steepest = i, excess * excess / edges[i]
            if row < 0 and is_cold:
                # Iterative refinement, since a column that came from a far bound has left rounding errors.
                for j in range(len(columns)):
                    _add_column(columns, rows, lp.entries, j, columns[j].x)
                _apply_inverse(lp, 1.0)
                is_cold = False
                continue
            if row < 0 or objective >= cutoff:
                objective, slack, size = _proven_bound(lp, 1.0)
                if objective >= cutoff or (row < 0 and slack <= OPTIMALITY * size + ROUNDED_ZERO):
                    return objective
                if row < 0:
                    break
            objective += _pivot(lp, row)
            if objective == math.inf:
                bound, _, size = _proven_bound(lp, 0.0)
                if bound > CANCELLATION * size:
                    return math.inf
                break
    return math.nan


@inner
def replace_row(lp: Simplex, k: int, values: Floats, lower: float) -> None:
    """A row with an entry in every column, whose value is basic. The basis stays, and so do the duals."""
    columns, slack, start = lp.columns, lp.columns[len(values) + k], lp.rows[k].start
    product, length = lp.dense[-2], 1.0
    slack.x, slack.lower = 0.0, lower
    for j, value in enumerate(values):
        lp.entries[start + j].value = value
        slack.x += value * columns[j].x
    for i, row in enumerate(lp.rows):
        product[i] = values[row.basic] if row.basic < len(values) else 0.0
    for other in range(len(product)):
        if columns[len(values) + other].place < 0:
            own, total = lp.dense[other], 0.0
            for i in range(len(product)):
                total += product[i] * own[i]
            own[slack.place], length = total, length + total * total
            lp.counts.work += len(product)
    lp.dense[-1, slack.place] = length


@inner
def _start_from_slacks(lp: Simplex, perturbation: float) -> None:
    """Perturbed costs break the ties on which the method would stall. No bound is computed from them."""
    height, dense = len(lp.rows), lp.dense
    width = len(lp.columns) - height
    for j, column in enumerate(lp.columns):
        column.reduced = column.cost * (1 + perturbation * (j * j % 1009 * 7919 % 1009) / 1009)
        column.x, column.place = 0.0, max(j - width, -1)
    for i in range(height):
        for k in range(height):
            dense[i, k] = -1.0 if i == k else 0.0
        lp.rows[i].basic, dense[-1, i] = width + i, 1.0
    lp.counts.age = 0


@inner
def _rest(lp: Simplex) -> float:
    """Put each nonbasic column where it is dual feasible, and give the objective there."""
    for j, column in enumerate(lp.columns):
        if column.place < 0:
            wanted = column.x
            if abs(column.reduced) > 10 * BASIS_FEASIBILITY:
                wanted = column.lower if column.reduced > 0 else column.upper
                if math.isinf(wanted):
                    wanted = math.copysign(ARTIFICIAL_BOUND, wanted)
            wanted = min(max(wanted, column.lower), column.upper)
            if wanted != column.x:
                _add_column(lp.columns, lp.rows, lp.entries, j, wanted - column.x)
                column.x = wanted
    _apply_inverse(lp, 1.0)
    objective = 0.0
    for column in lp.columns:
        objective += column.cost * column.x
    lp.counts.work += 16 * len(lp.columns)
    return objective


@inner
def _add_column(columns: Records, rows: Records, entries: Records, j: int, factor: float) -> None:
    """To the rows' `side`."""
    if j >= len(columns) - len(rows):
        rows[j - len(columns) + len(rows)].side -= factor
    for e in range(columns[j].start, columns[j].end):
        entry = entries[entries[e].listed]
        rows[entry.row].side += factor * entry.value


@inner
def _apply_inverse(lp: Simplex, step: float) -> None:
    """To `side`, which it clears. The basic columns make up for `step` times that side."""
    columns, rows, product = lp.columns, lp.rows, lp.dense[-2]
    for i in range(len(product)):
        product[i] = 0.0
    for k, row in enumerate(rows):
        factor, row.side = row.side, 0.0
        if factor != 0:
            place, own = columns[len(columns) - len(rows) + k].place, lp.dense[k]
            if place >= 0:
                product[place] -= factor
                continue
            for i in range(len(product)):
                product[i] += factor * own[i]
    if step != 0:
        for i, row in enumerate(rows):
            columns[row.basic].x -= step * product[i]


@inner
def _pivot(lp: Simplex, place: int) -> float:
    """The objective's rise. It is infinite if no column can enter, and then the duals hold the ray."""
    columns, rows, entries, lists, product = lp.columns, lp.rows, lp.entries, lp.lists, lp.dense[-2]
    leaving, width = columns[rows[place].basic], len(columns) - len(rows)
    sign, target = (-1.0, leaving.lower) if leaving.x < leaving.lower else (1.0, leaving.upper)
    # The pivot row, signed so that a column with a positive entry helps by rising.
    touched = work = 0
    for k, row in enumerate(rows):
        factor = sign * lp.dense[k, place]
        row.dual = factor if abs(factor) > ROUNDED_ZERO else 0.0
        if row.dual != 0:
            columns[width + k].entry, lists[touched] = -factor, width + k
            touched, work = touched + 1, work + 2 * (row.end - row.start + len(rows))
            for entry in entries[row.start : row.end]:
                column, lists[touched] = columns[entry.column], entry.column
                touched += column.entry == 0
                column.entry += factor * entry.value
    first = len(lists)
    for j in lists[:touched]:
        column = columns[j]
        has_room = column.x < column.upper if column.entry > 0 else column.x > column.lower
        # A column is listed twice if its entry cancelled on the way, so -2 marks it meanwhile.
        if column.place == -1 and abs(column.entry) > SMALLEST_PIVOT and has_room:
            first -= 1
            lists[first], column.place = j, -2
    j, flips = _ratio_test(columns, lists[first:], abs(target - leaving.x))
    gain, dual_step = math.inf, 0.0
    if j >= 0:
        entering, gain = columns[j], 0.0
        for other in lists[first : first + flips]:
            column = columns[other]
            bound = column.upper if column.entry > 0 else column.lower
            _add_column(columns, rows, entries, other, bound - column.x)
            gain, column.x = gain + column.reduced * (bound - column.x), bound
        if flips:
            _apply_inverse(lp, 1.0)
        _add_column(columns, rows, entries, j, 1.0)
        _apply_inverse(lp, 0.0)
        step, dual_step = (leaving.x - target) / product[place], max(entering.reduced / entering.entry, 0.0)
        for i, row in enumerate(rows):
            columns[row.basic].x -= step * product[i]
        gain, entering.x, leaving.x = gain + entering.reduced * step, entering.x + step, target
        leaving.place, entering.place, rows[place].basic = -1, place, j
        _update_inverse(lp.dense, place)
    for j in lists[:touched]:
        column = columns[j]
        column.reduced, column.entry = (
            column.reduced - dual_step * column.entry if column.place < 0 else 0.0,
            0.0,
        )
    counts = lp.counts
    counts.work, counts.pivots, counts.age = (
        counts.work + work + 16 * touched,
        counts.pivots + 1,
        counts.age + 1,
    )
    return gain


@inner
def _ratio_test(columns: Records, candidates: Indices, excess: float) -> tuple[int, int]:
    """The entering column, or -1, and how many `candidates`, moved to the front, flip to their other bound.

    Columns whose ratios are equal within the tolerance pass together, and of the last such group the one
    with the largest entry enters (Harris, 1973).
    """
    for j in candidates:
        columns[j].place = -1
    flips = 0
    while flips < len(candidates):
        longest = math.inf
        for j in candidates[flips:]:
            column = columns[j]
            slack = max(column.reduced if column.entry > 0 else -column.reduced, 0.0) + BASIS_FEASIBILITY
            if slack < longest * abs(column.entry):
                longest = slack / abs(column.entry)
        group, entering, largest = flips, -1, 0.0
        for c in range(flips, len(candidates)):
            j = candidates[c]
            column = columns[j]
            if (column.reduced if column.entry > 0 else -column.reduced) <= longest * abs(column.entry):
                excess -= column.entry * ((column.upper if column.entry > 0 else column.lower) - column.x)
                if abs(column.entry) > largest:
                    entering, largest = j, abs(column.entry)
                candidates[c], candidates[group] = candidates[group], j
                group += 1
        if entering < 0 or not excess > BASIS_FEASIBILITY:
            return entering, flips
        flips = group
    return -1, 0


@inner
def _update_inverse(dense: Floats, place: int) -> None:
    product, edges, length = dense[-2], dense[-1], 0.0
    for k in range(len(edges)):
        own = dense[k]
        if abs(own[place]) > ROUNDED_ZERO:
            factor = own[place] / product[place]
            for i in range(len(own)):
                new = own[i] - factor * product[i]
                edges[i], own[i] = max(edges[i] + new * new - own[i] * own[i], CANCELLATION), new
            own[place], length = factor, length + factor * factor
    edges[place] = length


@inner
def _proven_bound(lp: Simplex, weight: float) -> tuple[float, float, float]:
    """The bound, how far the objective lies above it, and the size of their terms.

    With a weight of 1 it is on the cost, by the basis's duals. With 0 it is on nothing, by the rows' own.
    """
    columns, rows, costs = lp.columns, lp.rows, lp.dense[-2]
    for column in columns:
        column.proven = weight * column.cost
    for i, row in enumerate(rows):
        costs[i] = columns[row.basic].cost
    for k, row in enumerate(rows):
        slack, dual, own = columns[len(columns) - len(rows) + k], 0.0 if weight else row.dual, lp.dense[k]
        for i in range(len(rows) if weight and slack.place < 0 else 0):
            dual += own[i] * costs[i]
        if dual != 0 and not math.isinf(slack.lower if dual > 0 else slack.upper):
            slack.proven = dual
            for entry in lp.entries[row.start : row.end]:
                columns[entry.column].proven -= dual * entry.value
            lp.counts.work += row.end - row.start + len(rows)
    bound = objective = size = 0.0
    for column in columns:
        if column.proven != 0:
            limit = column.lower if column.proven > 0 else column.upper
            if math.isinf(limit):
                if abs(column.proven) > (DUAL_FEASIBILITY if weight else CANCELLATION):
                    return -math.inf, math.inf, 0.0
                limit = column.x - math.copysign(DUAL_REACH * (1 + abs(column.x)), column.proven)
            bound, size = bound + column.proven * limit, size + abs(column.proven * limit)
        objective, size = objective + column.cost * column.x, size + weight * abs(column.cost * column.x)
    return bound, objective - bound, size
