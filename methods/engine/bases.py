"""One stored simplex basis a scenario, and the nearest one for a scenario that has none yet."""

from typing import Any

import numpy as np

from cases.model.arrays import Floats
from methods.engine.recourse import Outcome, Recourse
from methods.interface.status import Status

# Searching more neighbours than this costs more than the pivots it saves.
MOST_NEIGHBOURS = 2000
FIRST_FIT = 16


class Bases:
    """Nearness is learnt: an input counts by how many pivots a difference in it has cost so far."""

    def __init__(self, inputs: Floats) -> None:
        """`inputs` has a row for each scenario."""
        self._positions = standardised(inputs)
        self._stored: dict[int, Any] = {}
        self._trial: dict[int, Any] = {}
        self._neighbours: list[int] = []
        self._importance = np.ones(inputs.shape[1])
        self._jumps: list[Floats] = []
        self._pivots: list[int] = []

    def solve(self, recourse: Recourse, scenario: int, time_limit: float = np.inf) -> Outcome:
        """Solve the loaded scenario from its best basis. Only its first optimal basis is stored at once."""
        neighbour = None
        if scenario in self._stored:
            recourse.start_from(self._stored[scenario])
        elif self._neighbours:
            neighbour = self._nearest(scenario)
            recourse.start_from(self._stored[neighbour])
        pivots = recourse.pivots
        outcome = recourse.solve(time_limit)
        if outcome.status is not Status.OPTIMAL:
            return outcome
        if scenario in self._stored:
            self._trial[scenario] = recourse.basis()
            return outcome
        self._stored[scenario] = recourse.basis()
        if len(self._neighbours) < MOST_NEIGHBOURS:
            self._neighbours.append(scenario)
            if neighbour is not None:
                self._learn(self._positions[scenario] - self._positions[neighbour], recourse.pivots - pivots)
        return outcome

    def settle(self, keep: bool) -> None:
        """Store the bases found since the last call, or drop them if their bids have been left behind."""
        if keep:
            self._stored |= self._trial
        self._trial = {}

    def _nearest(self, scenario: int) -> int:
        distances = (
            np.square(self._positions[self._neighbours] - self._positions[scenario]) @ self._importance
        )
        return self._neighbours[int(distances.argmin())]

    def _learn(self, jump: Floats, pivots: int) -> None:
        self._jumps.append(jump)
        self._pivots.append(pivots)
        count = len(self._pivots)
        if (
            count >= max(FIRST_FIT, 2 * len(jump))
            and count.bit_count() == 1
            and len(jump)
            and any(self._pivots)
        ):
            from scipy.optimize import nnls

            fitted, _ = nnls(np.square(self._jumps), np.square(self._pivots, dtype=float))
            # A floor, so that an input which has not mattered yet can still show that it does.
            self._importance = fitted + 0.02 * fitted.mean()


def standardised(values: Floats) -> Floats:
    if not len(values):
        return values
    spread = values.std(axis=0)
    return (values - values.mean(axis=0)) / np.where(spread > 0, spread, 1)
