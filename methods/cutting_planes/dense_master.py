"""A narrow, continuous, risk-neutral master in the compiled simplex method. Its answers are checked here."""

from typing import Any, NamedTuple

import numpy as np

from cases.model.arrays import Floats
from methods.cutting_planes import kernel
from methods.cutting_planes.cuts import NO_THETA, Cuts
from methods.interface import tolerances, tuning
from methods.interface.program import Program
from methods.solvers import certificate


class Minimum(NamedTuple):
    """`estimate` is the cuts' value at `decision`. Their `bound` holds within the variables' limits."""

    decision: Floats
    estimate: float
    bound: float
    size: float  # of the estimate's terms


class DenseMaster:
    """Each solve starts where the last one ended. `program` has the first stage's rows, and no others."""

    def __init__(self, cuts: Cuts, program: Program) -> None:
        self._cuts, self._own_rows = cuts, len(program.row_lower)
        # The feasibility cuts follow the first stage's rows.
        self._rows = np.ascontiguousarray(program.matrix[:, : cuts.size].toarray(), dtype=float)
        self._row_lower, self._row_upper, self._seen = program.row_lower, program.row_upper, 0
        self._state: kernel.State | None = None
        self._age = self.pivots = 0

    def solve(
        self, start: Floats, knots: Floats, prices: Floats, limits: tuple[Floats, Floats], reach: float
    ) -> Minimum | None:
        """Each variable has a row of finite `knots`, and of `prices` between them. None if it fails."""
        self._take_feasibility_cuts()
        model = self._model(knots, prices)
        for is_cold in (
            (False, True) if self._state and self._age < tuning.MASTER_AGE * len(start) else (True,)
        ):
            state = self._state = self._prepared(model, start if is_cold else None)
            duals, weights = np.zeros(len(self._rows)), np.zeros(len(self._cuts))
            depth = max(tuning.HELD_CUTS, tuning.HELD_CUTS * len(start) // len(state.groups))
            most = tuning.SIMPLEX_PIVOTS * (100 + len(state.events))
            is_solved = kernel.minimise(model, state, depth, most, duals, weights)
            self._age += int(state.counts["pivots"])
            self.pivots += int(state.counts["pivots"])
            if is_solved and self._is_feasible(state.x, knots):
                return self._minimum(model, state, duals, weights, limits, reach)
        self._state = None
        return None

    def _take_feasibility_cuts(self) -> None:
        cuts = self._cuts
        new, self._seen = self._seen + np.flatnonzero(cuts.theta[self._seen :] == NO_THETA), len(cuts)
        if len(new):
            if self._state:
                items = self._state.slots["item"]
                items[(items >= cuts.size + len(self._rows)) & (items != kernel.FREE)] += len(new)
            self._rows = np.vstack([self._rows, -cuts.slopes[new]])
            self._row_lower = np.append(self._row_lower, cuts.intercepts[new])
            self._row_upper = np.append(self._row_upper, np.full(len(new), np.inf))

    def _model(self, knots: Floats, prices: Floats) -> kernel.Model:
        cuts, (size, width), height = self._cuts, knots.shape, len(self._rows)
        # A function's row has its knots, and the price from each on, between two pieces without end.
        pieces = np.full((2, size * (width + 2) + 4 * height), np.inf)
        own, rows = (
            pieces[:, : size * (width + 2)].reshape(2, size, -1),
            pieces[:, size * (width + 2) :].reshape(2, height, 4),
        )
        own[:, :, 0] = rows[:, :, 0] = -np.inf
        own[0, :, 1:-1], own[1, :, 1:-2] = knots, prices
        rows[0, :, 1], rows[0, :, 2], rows[1, :, 1] = self._row_lower, self._row_upper, 0
        firsts = np.append((width + 2) * np.arange(size), size * (width + 2) + 4 * np.arange(height))
        return kernel.Model(
            cuts.own_cost, self._rows, firsts, pieces[0], pieces[1], cuts.intercepts, cuts.slopes, cuts.theta
        )

    def _prepared(self, model: kernel.Model, start: Floats | None) -> kernel.State:
        """With room for every cut, and with all variables in their slots at `start`, if there is one."""
        state, size, functions = self._state, self._cuts.size, len(model.first_pieces)
        needed = functions + len(self._cuts)
        if start is not None:
            slots, self._age = np.zeros(size, kernel.SLOT), 0
            slots["item"] = np.arange(size)
            basis: tuple[Floats, Any, Floats] = np.eye(size), slots, start.astype(float)
        else:
            assert state is not None
            basis = state.directions, state.slots, state.x
        if state and len(state.values) >= needed and len(state.events) > functions + self._cuts.groups:
            return kernel.State(*basis, *state[3:])
        room = 2 * needed + 1
        return kernel.State(
            *basis,
            *(np.zeros((3, size)), np.empty((size, room)), np.zeros(room), np.zeros(room), np.zeros(room)),
            *(np.zeros(room, kernel.ITEM), np.zeros(self._cuts.groups, kernel.GROUP)),
            *(np.zeros(functions + self._cuts.groups + 1, kernel.EVENT), np.zeros(1, kernel.COUNTS)[0]),
        )

    def _is_feasible(self, x: Floats, knots: Floats) -> bool:
        values, loose = self._rows @ x, tolerances.FEASIBILITY / 10
        keeps_rows = (np.maximum(self._row_lower - values, values - self._row_upper) <= loose).all()
        return bool(keeps_rows and (np.maximum(knots[:, 0] - x, x - knots[:, -1]) <= loose / 10).all())

    def _minimum(
        self,
        model: kernel.Model,
        state: kernel.State,
        duals: Floats,
        weights: Floats,
        limits: tuple[Floats, Floats],
        reach: float,
    ) -> Minimum:
        """Any weights that average each group's cuts, and any duals, prove a bound."""
        x, used, groups = np.clip(state.x, *limits), np.flatnonzero(weights > 0), self._cuts.groups
        slopes, intercepts, group_of = model.slopes[used], model.intercepts[used], model.group_of[used]
        weights = weights[used] / (groups * np.bincount(group_of, weights[used])[group_of])
        duals, bound = certificate.usable_duals(duals, self._row_lower, self._row_upper)
        terms = abs(model.cost) + weights @ abs(slopes) + abs(duals) @ abs(self._rows)
        reduced = certificate.without_rounding(model.cost + weights @ slopes - duals @ self._rows, terms)
        bound += weights @ intercepts + certificate.column_bound(reduced, x, *limits, reach)
        heights = intercepts + slopes @ x
        estimate, size = model.cost @ x + weights @ heights, abs(model.cost) @ abs(x) + weights @ abs(heights)
        return Minimum(x, float(estimate), float(bound), float(size))
