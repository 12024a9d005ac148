"""For each scenario, the convex hull of the decisions whose costs are known, and proximal steps within it.

Progressive hedging on integer programs stalls, but on these hulls it climbs to the Lagrangian dual's optimum
(Boland and others, Combining progressive hedging with a Frank-Wolfe method, 2018).
"""

import numpy as np

from cases.model.arrays import Floats
from methods.interface import tuning


class Hulls:
    def __init__(self, scenarios: int, size: int) -> None:
        self._points, self._costs = np.zeros((scenarios, 0, size)), np.zeros((scenarios, 0))
        self._shares = np.zeros((scenarios, 0))

    def add(self, decisions: Floats, costs: Floats) -> None:
        """A decision and its cost for each scenario. Those with an infinite cost do not count."""
        known = np.isfinite(costs)
        points = np.where(known[:, None], decisions, 0)[:, None]
        self._points = np.concatenate([self._points, points], axis=1)
        self._costs = np.column_stack([self._costs, np.where(known, costs, np.inf)])
        self._shares = np.column_stack([self._shares, known & ~self._shares.any(axis=1)])

    def nearest(self, prices: Floats, penalty: Floats, centre: Floats) -> Floats:
        """Minimises cost + prices @ x + Σ penalty · (x - centre)² / 2, moving shares between pairs of points.

        A scenario without any point stays at the centre.
        """
        points, shares = self._points, self._shares
        each = np.flatnonzero(shares.any(axis=1))
        decisions = np.tile(centre, (len(shares), 1))
        points, costs, prices = points[each], self._costs[each], prices[each]
        x, rows = np.einsum("sk,skn->sn", shares[each], points), np.arange(len(each))
        for _ in range(tuning.FRANK_WOLFE_STEPS):
            slopes = costs + np.einsum("skn,sn->sk", points, prices + penalty * (x - centre))
            best, worst = slopes.argmin(axis=1), np.where(shares[each] > 0, slopes, -np.inf).argmax(axis=1)
            direction = points[rows, best] - points[rows, worst]
            curvature = np.maximum(direction**2 @ penalty, 1e-100)
            step = np.minimum((slopes[rows, worst] - slopes[rows, best]) / curvature, shares[each, worst])
            shares[each, worst] -= step
            shares[each, best] += step
            x += step[:, None] * direction
        decisions[each] = x
        return decisions
