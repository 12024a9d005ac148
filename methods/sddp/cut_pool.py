"""The cuts under one node's cost-to-go θ."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from cases.model.arrays import Floats, Indices, Mask
from methods.interface import tolerances


class CutPool:
    """Each cut reads `row @ (state, θ) ≥ side`, where θ's entry is 1, or 0 in a feasibility cut.

    A solver holds only the cuts that its answers break, and notes in `used` the `clock` at which each was
    last binding. Without a finite `floor`, θ ≥ 0 stands in for a first cut, and proves nothing.
    """

    def __init__(self, size: int, floor: float) -> None:
        self.is_bounded = bool(np.isfinite(floor))
        # A column for each cut, so that loops over all cuts are vectorised. The last row holds the sides.
        self.table: Floats = np.zeros((size + 2, 8))
        self.serials: Indices = np.zeros(8, dtype=np.int64)
        self.used: Indices = np.zeros(8, dtype=np.int64)
        self.added = self.offers = self.clock = self._count = 0
        self.version = 0  # changes when the stand-in goes, which solvers must then forget
        self._deepest: dict[bytes, float] = {}  # the side of each direction's deepest feasibility cut
        self._append(np.zeros(size), 1, floor if self.is_bounded else 0)

    def __len__(self) -> int:
        return self._count

    @property
    def rows(self) -> Floats:
        return self.table[:-1, : self._count].T

    @property
    def sides(self) -> Floats:
        return self.table[-1, : self._count]

    @property
    def is_feasibility(self) -> Mask:
        return self.table[-2, : self._count] == 0

    def matrix(self, cuts: Indices, columns: Indices, width: int) -> sp.csr_array:
        """These cuts as rows of a program in which the state and θ have these columns."""
        rows = self.rows[cuts]
        row, place = np.nonzero(rows)
        return sp.csr_array((rows[row, place], (row, columns[place])), shape=(len(rows), width))

    def estimate(self, state: Floats) -> float:
        """θ by the cuts; infinite where a feasibility cut is broken."""
        heights, is_feasibility = self._heights(state), self.is_feasibility
        is_broken = (heights[is_feasibility] > tolerances.FEASIBILITY).any()
        return np.inf if is_broken else float(heights[~is_feasibility].max())

    def violated(self, points: Floats) -> Floats:
        """Points × cuts: by how much each row of (state, θ) breaks each cut beyond the tolerance."""
        return self.sides - _tolerance(self.sides) - points @ self.rows.T

    def add_optimality(self, state: Floats, value: float, slope: Floats) -> float:
        """θ ≥ value + slope @ (x - state), if that lifts θ at `state`. Gives by how much."""
        self.offers += 1
        # At a far state, such as a bound of 1e12, rounding would else lift the cut above the cost.
        value -= tolerances.ROUNDED_ZERO * float(abs(value) + abs(slope) @ abs(state))
        if not self.is_bounded:
            self._keep(np.flatnonzero(self.is_feasibility))
            self.is_bounded, self.version = True, self.version + 1
        lift, side = (
            value - self._heights(state).max(initial=-np.inf, where=~self.is_feasibility),
            float(value - slope @ state),
        )
        if lift <= 2 * _tolerance(side):
            return 0.0
        self._append(slope, 1, side)
        return float(lift)

    def add_feasibility(self, state: Floats, violations: Floats, slopes: Floats) -> bool:
        """Each 0 ≥ violation + slope @ (x - state), unless a parallel cut is as deep. True if any is new."""
        violations = violations - tolerances.ROUNDED_ZERO * abs(slopes) @ abs(state)
        before, steepest = self.added, abs(slopes).max(axis=1, initial=0)
        sizes = np.maximum(steepest, tolerances.FEASIBILITY * np.maximum(violations, tolerances.FEASIBILITY))
        scales = tolerances.FEASIBILITY_CUT_SCALE / sizes
        sides, slopes = scales * (violations - slopes @ state), scales[:, None] * slopes
        for cut in np.argsort(-sides).tolist():
            direction = (np.round(slopes[cut] / tolerances.SAME_STATE) + 0.0).tobytes()
            if sides[cut] > self._deepest.get(direction, -np.inf) + _tolerance(sides[cut]):
                self._deepest[direction] = sides[cut]
                self._append(slopes[cut], 0, sides[cut])
        return self.added > before

    def select(self, since: int) -> None:
        """Drop the optimality cuts that have not been binding since then, but the first and the last."""
        kept = (self.used[: self._count] >= since) | self.is_feasibility
        kept[np.flatnonzero(~self.is_feasibility)[[0, -1]]] = True
        self._keep(np.flatnonzero(kept))

    def _heights(self, state: Floats) -> Floats:
        return self.sides - state @ self.table[:-2, : self._count]

    def _keep(self, cuts: Indices) -> None:
        self._count = count = len(cuts)
        self.table[:, :count] = self.table[:, cuts]
        self.serials[:count], self.used[:count] = self.serials[cuts], self.used[cuts]

    def _append(self, slope: Floats, theta: int, side: float) -> None:
        if (last := self._count) == len(self.serials):
            self.table = np.ascontiguousarray(np.tile(self.table, 2))
            self.serials, self.used = np.tile(self.serials, 2), np.tile(self.used, 2)
        self.table[:-2, last], self.table[-2, last], self.table[-1, last] = -slope, theta, side
        self.serials[last], self.used[last] = self.added, self.clock
        self._count, self.added = last + 1, self.added + 1


def _tolerance(sides: Any) -> Any:
    return tolerances.STAGE_FEASIBILITY * (1 + abs(sides))
