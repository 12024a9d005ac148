"""One stored simplex basis a scenario, and the nearest one for a scenario that has none yet."""

from typing import Any

import numpy as np

from cases.model.arrays import Floats
from methods.interface import tuning


class Bases:
    """Nearness is learnt: an input counts by how many pivots a difference in it has cost so far."""

    def __init__(self, inputs: Floats) -> None:
        """`inputs` has a row for each scenario."""
        self._positions = standardised(inputs)
        self._stored: dict[int, Any] = {}
        self._trial: dict[int, Any] = {}
        self._neighbours: list[int] = []
        self._neighbour: int | None = None  # that the last start came from
        self._importance = np.ones(inputs.shape[1])
        self._places, self._norms = (
            np.zeros((tuning.MOST_WARM_STARTS, inputs.shape[1])),
            np.zeros(tuning.MOST_WARM_STARTS),
        )
        self._jumps: list[Floats] = []
        self._pivots: list[int] = []

    def stored(self, scenario: int) -> Any:
        return self._stored.get(scenario)

    def start(self, scenario: int) -> Any:
        """The best basis to start from, or None."""
        self._neighbour = None
        if scenario not in self._stored and self._neighbours:
            scenario = self._neighbour = self._nearest(scenario)
        return self._stored.get(scenario)

    def store(self, scenario: int, basis: Any, pivots: int) -> None:
        """The optimal basis that so many pivots reached from `start`."""
        if self._neighbour is not None and len(self._neighbours) < tuning.MOST_WARM_STARTS:
            self._learn(self._positions[scenario] - self._positions[self._neighbour], pivots)
        self.amend(scenario, basis)

    def amend(self, scenario: int, basis: Any) -> None:
        """Only a scenario's first optimal basis is stored at once."""
        if scenario not in self._stored:
            self._stored[scenario] = basis
            if (count := len(self._neighbours)) < tuning.MOST_WARM_STARTS:
                self._neighbours.append(scenario)
                self._places[count] = self._positions[scenario]
                self._norms[count] = np.square(self._positions[scenario]) @ self._importance
        self._trial[scenario] = basis

    def settle(self, keep: bool) -> None:
        """Store the bases found since the last call, or drop them if their decision has been left behind."""
        if keep:
            self._stored |= self._trial
        self._trial = {}

    def _nearest(self, scenario: int) -> int:
        count = len(self._neighbours)
        distances = self._norms[:count] - self._places[:count] @ (
            2 * self._importance * self._positions[scenario]
        )
        return self._neighbours[int(distances.argmin())]

    def _learn(self, jump: Floats, pivots: int) -> None:
        self._jumps.append(jump)
        self._pivots.append(pivots)
        count = len(self._pivots)
        if (
            count >= max(tuning.FIRST_METRIC_FIT, 2 * len(jump))
            and count.bit_count() == 1
            and len(jump)
            and any(self._pivots)
        ):
            from scipy.optimize import nnls

            fitted, _ = nnls(np.square(self._jumps), np.square(self._pivots, dtype=float))
            # A floor, so that an input which has not mattered yet can still show that it does.
            self._importance = fitted + 0.02 * fitted.mean()
            self._norms = np.square(self._places) @ self._importance


def standardised(values: Floats) -> Floats:
    if not len(values):
        return values
    spread = values.std(axis=0)
    return (values - values.mean(axis=0)) / np.where(spread > 0, spread, 1)
