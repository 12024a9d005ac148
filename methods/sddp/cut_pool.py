"""The cuts under one node's cost-to-go."""

import numpy as np
import scipy.sparse as sp

from cases.model.arrays import Floats, Indices, Mask
from methods.interface import tolerances

FEASIBILITY = -1  # the group of a feasibility cut


class CutPool:
    """Each cut reads `row @ (state, θ) ≥ side`, with a θ for each group of the node's branches.

    A solver holds only the cuts that its answers break, and notes in `used` when each was last binding.
    Until `is_bounded`, θ ≥ 0 stands in for a first cut, and proves nothing. `version` changes when it goes.
    """

    def __init__(self, size: int, floors: Floats) -> None:
        self.size, self.groups, self.is_bounded = size, len(floors), bool(np.isfinite(floors).all())
        # By columns, so that the loop over all cuts is vectorised. The last row holds the sides.
        self.table = np.zeros((size + self.groups + 1, self.groups + 8))
        self.serials, self.used = np.zeros((2, self.table.shape[1]), dtype=np.int64)
        self.count = self.added = self.version = self.clock = 0
        self._deepest: dict[bytes, float] = {}  # the side of each direction's deepest feasibility cut
        for group, floor in enumerate(floors):
            self._append(group, floor if self.is_bounded else 0.0, np.zeros(size))

    def __len__(self) -> int:
        return self.count

    @property
    def rows(self) -> Floats:
        return self.table[:-1, : self.count].T

    @property
    def sides(self) -> Floats:
        return self.table[-1, : self.count]

    @property
    def is_feasibility(self) -> Mask:
        return ~self.table[self.size : -1, : self.count].any(axis=0)

    def matrix(self, cuts: Indices, columns: Indices, width: int) -> sp.csr_array:
        """These cuts as rows of a program in which the state and θ have these columns."""
        rows = self.rows[cuts]
        row, place = np.nonzero(rows)
        return sp.csr_array((rows[row, place], (row, columns[place])), shape=(len(rows), width))

    def add_optimality(self, state: Floats, values: Floats, slopes: Floats) -> float:
        """A cut for each group, through `values` at `state`. Gives how far they lift the estimate there."""
        if not self.is_bounded:
            self._keep(np.flatnonzero(self.is_feasibility))
            self.is_bounded, self.version = True, self.version + 1
        gains = values - self._by_group(self.sides - self.rows[:, : self.size] @ state)
        sides = values - slopes @ state
        is_new = gains > 2 * tolerances.STAGE_FEASIBILITY * (1 + abs(sides))
        for group in np.flatnonzero(is_new).tolist():
            self._append(group, sides[group], slopes[group])
        return float(gains[is_new].sum())

    def add_feasibility(self, state: Floats, violations: Floats, slopes: Floats) -> bool:
        """Each 0 ≥ violation + slope @ (x - state), unless a parallel cut is as deep. True if any is new."""
        before, steepest = self.added, abs(slopes).max(axis=1, initial=0)
        scales = tolerances.FEASIBILITY_CUT_SCALE / np.maximum(
            steepest, tolerances.FEASIBILITY * violations + 1e-300
        )
        sides, slopes = scales * (violations - slopes @ state), scales[:, None] * slopes
        for cut in np.argsort(-sides).tolist():
            direction = (np.round(slopes[cut] / tolerances.SAME_STATE) + 0.0).tobytes()
            if sides[cut] > self._deepest.get(direction, -np.inf) + tolerances.STAGE_FEASIBILITY * (
                1 + abs(sides[cut])
            ):
                self._deepest[direction] = sides[cut]
                self._append(FEASIBILITY, sides[cut], slopes[cut])
        return self.added > before

    def estimate(self, state: Floats) -> float:
        """The cost-to-go by the cuts; infinite where a feasibility cut is broken."""
        heights = self.sides - self.rows[:, : self.size] @ state
        if (heights[self.is_feasibility] > tolerances.FEASIBILITY).any():
            return np.inf
        return float(self._by_group(heights).sum())

    def _by_group(self, heights: Floats) -> Floats:
        """The highest of each group's cuts."""
        return np.where(self.table[self.size : -1, : self.count] > 0, heights, -np.inf).max(
            axis=1, initial=-np.inf
        )

    def violated(self, points: Floats) -> Floats:
        """Points × cuts: by how much each row of (state, θ) breaks each cut beyond the tolerance."""
        return self.sides - tolerances.STAGE_FEASIBILITY * (1 + abs(self.sides)) - points @ self.rows.T

    def select(self, since: int) -> None:
        """Drop the optimality cuts that have not been binding since then, but each group's last."""
        kept = (self.used[: self.count] >= since) | self.is_feasibility
        for row in self.table[self.size : -1, : self.count]:
            own = np.flatnonzero(row)
            kept[own[[0, -1]]] = True
        self._keep(np.flatnonzero(kept))

    def _keep(self, cuts: Indices) -> None:
        self.count = len(cuts)
        self.table[:, : self.count] = self.table[:, cuts]
        self.serials[: self.count], self.used[: self.count] = self.serials[cuts], self.used[cuts]

    def _append(self, group: int, side: float, slope: Floats) -> None:
        if self.count == len(self.serials):
            self.table, self.serials, self.used = (
                np.concatenate([part, np.zeros_like(part)], axis=-1)
                for part in (self.table, self.serials, self.used)
            )
        column = self.table[:, self.count]
        column[: self.size], column[self.size : -1], column[-1] = -slope, 0, side
        if group != FEASIBILITY:
            column[self.size + group] = 1
        self.serials[self.count], self.used[self.count] = self.added, self.clock
        self.count, self.added = self.count + 1, self.added + 1
