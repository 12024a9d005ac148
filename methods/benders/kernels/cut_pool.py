"""Branch and cut from a pool: a node's program takes in the sums of the pool's highest cuts at its answer."""

import math
from typing import Any, NamedTuple

import numpy as np

from cases.model.arrays import Floats, Indices
from methods.benders.kernels.compilation import inner, kernel, record
from methods.benders.kernels.dual_simplex import Records, Simplex, replace_row, solve
from methods.benders.kernels.tree import FAILED, FINISHED, INTEGRAL, PAUSED, Tree, branch, select
from methods.interface.tolerances import FEASIBILITY

# For each term of the cost, and last for feasibility: its highest cut at the answer.
HIGHEST = record("height", "cut")
# Cuts are taken if they raise a bound by `least`, and by `share` of its distance to `target`. `credit` is the
# work that scans at fractional answers may still take.
RULE = record("least share target", "count credit rounds most_rounds")


class Pool(NamedTuple):
    """Cuts under the terms of a cost. Term k counts for the master's θ number k, modulo the number of θs."""

    slopes: Floats  # columns × cuts, and two more rows: the intercepts, and scratch
    terms: Indices  # of each cut, or -1 for a feasibility cut
    highest: Records
    row: Floats  # scratch
    rule: Any

    @classmethod
    def of(cls, size: int, thetas: int, terms: int, room: int) -> "Pool":
        arrays = np.zeros((size + 2, room)), np.zeros(room, dtype=np.int64), np.zeros(terms + 1, HIGHEST)
        return cls(*arrays, np.zeros(size + thetas), np.zeros(1, RULE)[0])

    def put(self, first: int, intercepts: Floats, slopes: Floats, terms: Indices) -> None:
        """The cuts from this number on. In a full pool they take the places of the oldest."""
        places = (first + np.arange(len(terms))) % len(self.terms)
        self.slopes[:-2, places], self.slopes[-2, places], self.terms[places] = slopes.T, intercepts, terms
        self.rule["count"] = min(first + len(terms), len(self.terms))


@kernel
def search_with_cuts(tree: Tree, lp: Simplex, pool: Pool, uses: Indices, cutoff: float, work: int) -> int:
    """As `tree.search`. The program's last rows hold cuts, as for `add_cut`."""
    rule, counts = pool.rule, lp.counts
    while select(tree, lp.columns, cutoff):
        if counts.work > work or tree.state.made + 2 > len(tree.heap):
            return PAUSED
        rule.credit -= counts.work
        proven = solve(lp, cutoff)
        rule.credit += counts.work
        if math.isnan(proven):
            return FAILED
        is_scanned = proven < cutoff and rule.credit > 0
        if is_scanned and _separate(lp, pool, uses, proven):
            continue
        is_integral = branch(tree, lp.columns, proven, cutoff)
        if is_integral and not is_scanned and _separate(lp, pool, uses, proven):
            continue
        rule.rounds = 0
        if is_integral:
            return INTEGRAL
    return FINISHED


@kernel
def add_cut(lp: Simplex, uses: Indices, row: Floats, side: float) -> bool:
    """In place of the slack one of the last rows that has been so longest. False if none is slack.

    These rows have an entry in every column, and `uses` counts for each the cuts since it was last needed.
    """
    first, chosen = len(lp.rows) - len(uses), -1
    for k in range(len(uses)):
        slack = lp.columns[len(row) + first + k]
        uses[k] = 0 if slack.place < 0 or slack.x < slack.lower else uses[k] + 1
        if uses[k] and (chosen < 0 or uses[k] > uses[chosen]):
            chosen = k
    if chosen >= 0:
        uses[chosen] = 0
        replace_row(lp, first + chosen, row, side)
    return chosen >= 0


@inner
def _separate(lp: Simplex, pool: Pool, uses: Indices, bound: float) -> bool:
    rule, highest, size = pool.rule, pool.highest, len(pool.slopes) - 2
    if not rule.count or rule.rounds >= rule.most_rounds:
        return False
    _scan(lp, pool)
    rule.rounds += 1
    if highest[-1].height > FEASIBILITY and _add_sum(lp, pool, uses, len(highest) - 1, len(highest), -1):
        return True
    thetas, terms, total, is_added = len(pool.row) - size, len(highest) - 1, 0.0, False
    for term in range(terms):
        total += highest[term].height
    for theta in range(thetas):
        total -= lp.columns[size + theta].x
    if total > max(rule.least, rule.share * (rule.target - bound)):
        for theta in range(thetas):
            excess = -lp.columns[size + theta].x
            for term in range(theta, terms, thetas):
                excess += highest[term].height
            if excess > total / (4 * thetas):
                is_added |= _add_sum(lp, pool, uses, theta, terms, theta)
    return is_added


@inner
def _scan(lp: Simplex, pool: Pool) -> None:
    count, heights, intercepts = pool.rule.count, pool.slopes[-1], pool.slopes[-2]
    for k in range(count):
        heights[k] = intercepts[k]
    work = 2 * count
    for j in range(len(pool.slopes) - 2):
        value, slopes = lp.columns[j].x, pool.slopes[j]
        if value != 0:
            work += count // 3
            for k in range(count):
                heights[k] += value * slopes[k]
    for best in pool.highest:
        best.height = -math.inf
    for k in range(count):
        best = pool.highest[pool.terms[k]]
        if heights[k] > best.height:
            best.height, best.cut = heights[k], k
    pool.rule.credit -= work
    lp.counts.work += work


@inner
def _add_sum(lp: Simplex, pool: Pool, uses: Indices, first: int, end: int, theta: int) -> bool:
    """Of the highest cuts of the terms from `first` that count for one θ."""
    row, size, side = pool.row, len(pool.slopes) - 2, 0.0
    for j in range(len(row)):
        row[j] = 1.0 if j == size + theta and theta >= 0 else 0.0
    for term in range(first, end, len(row) - size):
        cut = pool.highest[term].cut
        side += pool.slopes[-2, cut]
        for j in range(size):
            row[j] -= pool.slopes[j, cut]
        lp.counts.work += 2 * size
    return add_cut(lp, uses, row, side)
