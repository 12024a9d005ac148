"""Lagrangian cuts on one block of the recourse, by column generation over each scenario's known solutions.

Within a box of tenders z, any slope g gives the cut cost ≥ min(cost - g @ z) + g @ z (Zou, Ahmed and Sun,
2019). The best slope at a point is that of the solutions' convex hull. It is sought near the slope of the
linear relaxation, with which the cut is the strengthened Benders cut.
"""

from typing import NamedTuple

import numpy as np

from cases.model.arrays import Floats, Indices, Mask
from methods.benders.integer.tenders import Block
from methods.benders.kernels.batch import Answers, Numbers, Programs
from methods.interface import tolerances, tuning
from methods.interface.method import Context


class Query(NamedTuple):
    """A point of a box, in tenders. A cut that is higher there by less than `tolerance` is not sought."""

    point: Floats
    lower: Floats
    upper: Floats
    tolerance: float


class Separated(NamedTuple):
    """A row for each scenario. An intercept is -inf without a new cut, and inf if the box is infeasible.

    `dispersion` is how far the solutions that make up the point lie from it in each tender, as a cost.
    """

    intercepts: Floats
    slopes: Floats
    dispersion: Floats


class Separator:
    """For one block, and the `count` scenarios of one rank."""

    def __init__(self, block: Block, integer: Mask, count: int, context: Context, gap: float) -> None:
        self._block, self._integer, self._context, self._gap = block, integer, context, gap
        size = len(block.tenders)
        room = 3 * size + 10
        self._points, self._costs = np.zeros((count, room, size)), np.full((count, room), np.inf)
        self._last_used, self._clock = np.zeros((count, room), dtype=int), 0
        self._reach = np.zeros(count)  # of the slopes from the relaxation's, times the box's width
        # A row for each tender, over the solutions and its slacks up and down, and a row for the shares.
        columns = [[*range(room), room + k, room + size + k] for k in range(size)] + [list(range(room))]
        starts = np.cumsum([0, *map(len, columns)])
        self._hulls = Programs(starts, np.concatenate(columns), np.zeros(room + 2 * size, dtype=bool))

    def separate(self, scenarios: Indices, query: Query, known: Floats) -> Separated:
        """`known` is the height of each scenario's best cut at the point."""
        point, size, count = query.point, len(query.point), len(scenarios)
        found = Separated(np.full(count, -np.inf), *np.zeros((2, count, size)))
        width = np.where(np.isfinite(query.upper - query.lower), query.upper - query.lower, 1 + abs(point))
        width, known = np.maximum(width, tolerances.FEASIBILITY), known.copy()
        relaxed = self._solve(self._block.numbers(scenarios, point, point), relax=True)
        centre = np.where(np.isfinite(relaxed.bounds)[:, None], relaxed.reduced[:, :size], 0) * width
        first = abs(np.nan_to_num(relaxed.bounds, posinf=0, neginf=0)) + abs(centre).sum(axis=1) / max(
            size, 1
        )
        self._reach[scenarios] = np.maximum(self._reach[scenarios], first / 8 + query.tolerance)
        rows = np.arange(count)
        for _ in range(tuning.LAGRANGIAN_ROUNDS):
            own = scenarios[rows]
            slopes, heights, is_held, found.dispersion[rows] = self._hull(own, query, width, centre[rows])
            is_promising = heights > known[rows] + query.tolerance
            is_held &= ~is_promising & (self._reach[own] < query.tolerance / tolerances.CANCELLATION)
            self._reach[own[is_held]] *= 8
            priced, slopes = rows[is_promising], slopes[is_promising]
            intercepts = self._price(scenarios[priced], query, slopes)
            is_higher = intercepts + slopes @ point > known[priced]
            higher = priced[is_higher]
            found.intercepts[higher], found.slopes[higher] = intercepts[is_higher], slopes[is_higher]
            known[higher] = found.intercepts[higher] + found.slopes[higher] @ point
            if not len(rows := rows[is_promising | is_held]) or np.isposinf(intercepts).any():
                return found
        found.dispersion[rows] = self._hull(scenarios[rows], query, width, centre[rows])[-1]
        return found

    def _hull(
        self, scenarios: Indices, query: Query, width: Floats, centre: Floats
    ) -> tuple[Floats, Floats, Mask, Floats]:
        """The known solutions' hull at the point: its slopes, its height, whether the reach has held the
        slopes back, and the dispersion. Without any solution in the box, the slopes are the centre's."""
        eases, size, (count, room) = self._block.eases, len(width), self._costs[scenarios].shape
        # A solution stays one where the rows are looser.
        least, most = np.where(eases > 0, query.lower, -np.inf), np.where(eases < 0, query.upper, np.inf)
        points = np.clip(self._points[scenarios], least, most)
        slack = 10 * tolerances.BASIS_FEASIBILITY * (1 + abs(points))
        is_inside = ((points >= query.lower - slack) & (points <= query.upper + slack)).all(axis=2)
        is_inside &= np.isfinite(self._costs[scenarios])
        costs, steps = np.where(is_inside, self._costs[scenarios], 0), (points - query.point) / width
        steps *= is_inside[:, :, None]
        # With a price on a tender that eases, a solution takes no more of it than it needs.
        price = query.tolerance / 100
        least, most = np.where(eases < 0, price, -np.inf), np.where(eases > 0, -price, np.inf)
        centre, reach = np.clip(centre, least, most), self._reach[scenarios, None]
        low, high = np.maximum(centre - reach, least), np.minimum(centre + reach, most)
        # At a vertex many slopes are as good. That for a point just inside is the best elsewhere (Magnanti
        # and Wong, 1981).
        inwards = 1e-3 * self._integer * (1.0 * (query.point <= query.lower) - (query.point >= query.upper))
        by_tender = np.concatenate([steps.transpose(0, 2, 1), np.tile([1.0, -1.0], (count, size, 1))], axis=2)
        sides = np.tile(np.append(inwards, 1), (count, 1))
        farthest = np.full((count, 2 * size), 1 + abs(steps).max(initial=0))
        answers = self._hulls.attempt(
            Numbers(
                np.hstack([by_tender.reshape(count, -1), np.ones((count, room))]),
                np.hstack([costs, high, -low]),
                np.hstack([np.zeros((count, room + 2 * size)), sides]),
                np.hstack([is_inside, farthest, sides]),
            ),
            self._context.deadline,
        )
        is_solved = np.isfinite(answers.bounds)
        shares, ups, downs = np.split(answers.values * is_solved[:, None], [room, room + size], axis=1)
        slopes = np.where(is_solved[:, None], np.clip(answers.reduced[:, -1 - size : -1], low, high), centre)
        heights = np.where(is_inside, costs - np.einsum("skt,st->sk", steps, slopes), np.inf).min(axis=1)
        noise = 2 * abs(inwards) + tolerances.BASIS_FEASIBILITY
        is_held = ((ups > noise) & (high < most) | (downs > noise) & (low > least)).any(axis=1)
        self._clock += 1
        self._last_used[scenarios] = np.where(shares > 0, self._clock, self._last_used[scenarios])
        apart = np.einsum("sk,skt->st", shares, np.where(eases, (eases * steps).clip(0), abs(steps) / 2))
        apart += ups * (high < most) + downs * (low > least)
        return slopes / width, heights, is_held, apart * (abs(slopes) + query.tolerance)

    def _price(self, scenarios: Indices, query: Query, slopes: Floats) -> Floats:
        """The intercepts for these slopes. Each solution takes the place of the one longest unused."""
        numbers, size = self._block.numbers(scenarios, query.lower, query.upper), slopes.shape[1]
        numbers.cost[:, :size] = -slopes
        answers = self._solve(numbers, relax=False)
        self._reach[scenarios[np.isneginf(answers.bounds)]] = 0
        solved = np.isfinite(answers.bounds)
        places = scenarios[solved], self._last_used[scenarios[solved]].argmin(axis=1)
        self._points[places], self._last_used[places] = answers.values[solved, :size], self._clock
        self._costs[places] = (numbers.cost * answers.values)[solved, size:].sum(axis=1)
        return answers.bounds

    def _solve(self, numbers: Numbers, relax: bool) -> Answers:
        return self._block.programs.solve(
            numbers, self._context.solver, self._gap, self._context.deadline, relax
        )
