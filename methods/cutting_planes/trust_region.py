"""The trust region: a box around the best decision, and within it a price on moving away from it.

A box alone sends every variable to one of its sides. With the price, only those that gain much move far,
which takes fewer passes and leaves the scenarios' stored bases nearer to optimal. Small independent blocks
need no price: each learns most from a step to its side.
"""

import math

import numpy as np

from cases.model.arrays import Floats
from methods.cutting_planes.master import Steps
from methods.interface import tolerances, tuning


class TrustRegion:
    """Grows while the cuts predict well, and shrinks when they do not."""

    def __init__(self, centre: Floats, lower: Floats, upper: Floats, is_priced: bool = True) -> None:
        self._is_priced = is_priced
        self.centre, self.radius = centre, tuning.FIRST_RADIUS
        # The radius counts in the variables' typical size, or one's own if larger, but at most its range.
        typical = float(np.sqrt(np.mean(centre**2))) if (abs(centre) > tolerances.FEASIBILITY).any() else 1.0
        scale = np.minimum(np.maximum(abs(centre), typical), upper - lower)
        self._scale = np.where(scale > 0, scale, typical)

    def steps(self, objective: float) -> Steps:
        """`objective` is the size of the best cost."""
        reach = self.radius * self._scale[:, None]
        if not self._is_priced:
            return Steps(self.centre, tuning.BOX_RADII * reach, 0 * reach)
        knots = np.array(tuning.STEP_KNOTS)
        price = tuning.STEP_PRICE * objective if math.isfinite(objective) else 1.0
        return Steps(self.centre, reach * np.diff(knots), price / reach * (knots[1:] + knots[:-1]))

    def restart(self, centre: Floats, scenarios: int) -> None:
        """Start again from the answer for so many scenarios: the more there were, the nearer it is."""
        self.centre, self.radius = centre, tuning.FIRST_RADIUS * (4 / scenarios) ** 0.25

    def grow(self) -> None:
        self.radius *= math.sqrt(2)

    def judge(self, predicted: float, achieved: float) -> None:
        """Take in a trial step, given the fall in cost that the cuts predicted and the real one."""
        if achieved >= predicted / 2:
            self.grow()
        elif achieved < 0:
            self.radius /= math.sqrt(min(1.5 - achieved / predicted / 2, 4))
