"""The batched dual simplex method: many scenarios pivot at once, as array operations.

It needs a recourse in which only the sides and bounds are uncertain.
A small LP spends most of its time on entering and leaving the solver. Here each scenario starts from a stored
inverse of a basis, and all take their pivots side by side. Only answers that prove themselves are passed on.
"""

import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from scipy.linalg.blas import dgemm

from cases.model.arrays import Floats, Indices, Mask, UncertainVector
from methods.interface import tolerances, tuning
from methods.reductions.verification import times_each
from methods.solvers import certificate
from methods.subproblems.results import Batch
from methods.subproblems.simplex import Simplex
from methods.subproblems.strategy import Pass, Scenarios, Strategy


@dataclass
class _Bases:
    """A row for each basis. `signs` say which way each unknown can move: 1, -1, or 0 if basic or fixed."""

    basic: Indices
    signs: Any
    duals: Floats

    def __getitem__(self, rows: Any) -> "_Bases":
        return _Bases(self.basic[rows], self.signs[rows], self.duals[rows])

    def __setitem__(self, rows: Any, bases: "_Bases") -> None:
        self.basic[rows], self.signs[rows], self.duals[rows] = bases.basic, bases.signs, bases.duals


@dataclass
class _Pivoting:
    """A row for each scenario on its way. Its inverse is that of its start, less `columns`ᵀ @ `rows`."""

    indices: Indices
    starts: Indices
    bases: _Bases
    values: Floats  # of the basic unknowns, as are the next three
    lower: Floats
    upper: Floats
    weights: Floats
    room: Floats  # each reduced cost's distance from the wrong sign
    columns: Floats
    rows: Floats

    def keep(self, kept: Indices, pivots: int) -> None:
        for field in fields(self)[:-2]:
            setattr(self, field.name, getattr(self, field.name)[kept])
        for updates in (self.columns, self.rows):
            updates[: len(kept), :pivots] = updates[kept, :pivots]
        self.columns, self.rows = self.columns[: len(kept)], self.rows[: len(kept)]


class BatchedDualSimplex(Strategy):
    """The unknowns are the recourse and then the values of its rows, whose limits take in the decision."""

    def __init__(self, scenarios: Scenarios, simplex: Simplex) -> None:
        problem, features, self._simplex = scenarios.problem, scenarios.features, simplex
        self._problem, self._features, size = problem, features, problem.first_stage_size
        self._rows = rows = np.flatnonzero(~problem.first_stage_rows)
        self._linking = problem.matrix.select(rows, np.arange(size))
        self._matrix = np.hstack([problem.matrix.constant[rows][:, size:].toarray(), -np.eye(len(rows))])
        self._by_column = np.ascontiguousarray(self._matrix.T)
        most = np.count_nonzero(self._matrix, axis=0).max()
        self._entry_rows = np.argsort(self._by_column == 0, axis=1, kind="stable")[:, :most]
        self._entries = np.take_along_axis(self._by_column, self._entry_rows, axis=1)
        self._cost = np.append(problem.cost.constant[size:], np.zeros(len(rows)))
        self._first_cost, self._least_size = problem.cost[:size], certificate.least_size(self._cost)
        self._lower = lower = UncertainVector.stack([problem.lower[size:], problem.row_lower[rows]])
        self._upper = upper = UncertainVector.stack([problem.upper[size:], problem.row_upper[rows]])
        self._movable = (lower.constant != upper.constant) | (abs(lower.terms - upper.terms).sum(axis=1) > 0)
        self._movable &= np.isfinite(lower.constant) | np.isfinite(upper.constant)
        # Without ties among the reduced costs the method cannot cycle.
        self._perturbation = tolerances.BASIS_FEASIBILITY * np.random.default_rng(0).uniform(
            0.5, 1, len(self._cost)
        )

        height, width = self._matrix.shape
        count = min(len(features), tuning.STORED_INVERSE_NUMBERS // height**2)
        self._inverses = np.empty((count, height, height))  # transposed, so that a column is contiguous
        self._bases = _Bases(
            np.zeros((count, height), dtype=int), np.zeros((count, width), np.int8), np.zeros((count, height))
        )
        self._weights = np.empty((count, height))  # the squared length of each inverse's rows
        self._is_stored = np.zeros(len(features), dtype=bool)
        self._variances, self._warm_start_basis = (
            np.maximum(features.var(axis=0), 1e-300),
            np.full(len(features), -1),
        )
        self._most_pivots = 20 + 2 * height
        self._chunk = min(
            tuning.PIVOTING_NUMBERS // width,
            tuning.UPDATE_NUMBERS // (self._most_pivots * height),
            len(features),
        )
        # Kept, since fresh memory costs more than the pivots that fill it.
        self._updates = np.empty((2, self._most_pivots, self._chunk, height))
        self._counts, self._is_failing = Counter[str](), False
        self.price = min((20 + width) / 1500, 1.0)  # of a scenario, in the solver's solves

    @staticmethod
    def suits(scenarios: Scenarios) -> bool:
        problem = scenarios.problem
        size, rows = problem.first_stage_size, np.count_nonzero(~problem.first_stage_rows)
        is_certain = not (problem.cost.varies[size:].any() or (problem.matrix.columns >= size).any())
        is_small = 0 < rows * (rows + problem.column_count - size) <= tuning.BATCHED_NUMBERS
        return bool(is_certain and is_small and rows < tuning.DENSE_BASIS_ROWS)

    @property
    def counts(self) -> Counter[str]:
        return self._counts

    def solve(self, current: Pass) -> None:
        asked, decision = len(current.open), current.request.decision
        if self._is_failing or asked < tuning.BATCHED_SCENARIOS or decision is None:
            return
        if not self._is_stored.any():
            self._start_by_solver(current, 1)
        if not self._is_stored.any() and current.results.no_recourse.any():
            self._screen(current)
            self._start_by_solver(current, 1)
        if not self._is_stored.any():
            return
        for batch in self._batches(np.sort(current.open), decision, current.deadline):
            current.settle(batch)
            self._counts["subproblem_solves"] += len(batch.scenarios)
        # Once the infeasible ones are gone, what is left has failed the checks.
        self._is_failing = self._screen(current) and len(current.open) > asked / 2
        # Fresh bases, in place of those that rounding has spoilt.
        self._start_by_solver(current, tuning.BATCHED_SCENARIOS)

    def _screen(self, current: Pass) -> bool:
        return len(current.open) >= tuning.BATCHED_SCENARIOS and current.screen()

    def _start_by_solver(self, current: Pass, count: int) -> None:
        for scenario in np.sort(current.open)[:count].tolist():
            if (basic := self._simplex.solve_one(current, scenario)[1]) is not None:
                self._store(scenario, basic)

    def _store(self, scenario: int, basic: Mask) -> None:
        """Take a solver's optimal basis, given over the problem's columns and rows."""
        problem, slot = self._problem, scenario % len(self._inverses)
        recourse = basic[problem.first_stage_size : problem.column_count]
        basic = np.append(recourse, basic[problem.column_count + self._rows])
        try:
            inverse = np.linalg.inv(self._by_column[basic])
        except np.linalg.LinAlgError:  # also if it is not square
            return
        duals = inverse @ self._cost[basic]
        falls = np.isfinite(self._upper.constant) & (self._cost < duals @ self._matrix)
        signs = np.where(falls | np.isinf(self._lower.constant), -1, 1) * (self._movable & ~basic)
        self._inverses[slot], self._bases[slot] = inverse, _Bases(np.flatnonzero(basic), signs, duals)
        self._weights[slot], self._is_stored[slot] = np.square(inverse).sum(axis=0), True

    def _batches(self, scenarios: Indices, decision: Floats, deadline: float) -> Iterator[Batch]:
        """The answers of those scenarios that reach a proven optimum."""
        done = 0
        while done < len(scenarios) and time.monotonic() < deadline:
            # The first few are the starts of the next.
            count = min(self._chunk, 4 * tuning.BATCHED_SCENARIOS + 2 * self._is_stored.sum())
            part, done = scenarios[done : done + count], done + count
            features = self._features[part]
            lower, upper = self._limits(features, decision)
            with np.errstate(all="ignore"):
                values, duals = self._pivot(part, lower, upper)
                batch = self._proven(part, features, decision, values, duals, lower, upper)
            yield batch

    def _limits(self, features: Floats, decision: Floats) -> tuple[Floats, Floats]:
        linking, width = self._linking, len(self._cost) - len(self._rows)
        shift = linking.constant @ decision
        if len(linking.rows):
            shift = times_each(linking, np.tile(decision, (len(features), 1)), features)
        limits = np.empty((2, len(features), len(self._cost)))
        for own, vector in zip(limits, (self._lower, self._upper), strict=True):
            own[:] = vector.at(features)
            own[:, width:] -= shift
        return limits[0], limits[1]

    def _warm_start_bases(self, scenarios: Indices, lower: Floats, upper: Floats) -> Indices:
        """A scenario's own basis, or else the one whose duals at first gave it the highest bound."""
        is_stored = self._is_stored[scenarios]
        if len(new := np.flatnonzero(~is_stored & (self._warm_start_basis[scenarios] < 0))):
            candidates = np.flatnonzero(self._is_stored)[: tuning.MOST_WARM_STARTS]
            reduced = self._cost - self._bases.duals[candidates] @ self._matrix
            leans_on = np.where(reduced > 0, lower[new[0]], upper[new[0]])
            first = np.einsum("ij,ij->i", reduced, np.where(np.isinf(leans_on), 0, leans_on))
            slopes = np.maximum(reduced, 0) @ self._lower.terms + np.minimum(reduced, 0) @ self._upper.terms
            origin = self._features[scenarios[new[0]]]
            own, theirs = self._features[scenarios[new]] - origin, self._features[candidates] - origin
            # Many bases share their duals, and of those the nearest scenario's is most likely feasible.
            near = tuning.NEARNESS_WEIGHT * theirs / self._variances
            bounds = own @ (slopes + near).T
            bounds += first - (near * theirs).sum(axis=1) / 2
            self._warm_start_basis[scenarios[new]] = candidates[bounds.argmax(axis=1)]
        return np.where(is_stored, scenarios, self._warm_start_basis[scenarios])

    def _pivot(self, scenarios: Indices, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """The unknowns and the duals where each scenario ends; NaN where it found no pivot."""
        starts, each = self._warm_start_bases(scenarios, lower, upper), np.arange(len(scenarios))[:, None]
        bases, inverses = self._bases[starts], self._inverses
        values = np.where(bases.signs < 0, upper, np.where(np.isinf(lower[0]), 0, lower))
        values[each, bases.basic] = 0
        sides = values @ -self._by_column
        on = _Pivoting(
            *(each[:, 0], starts, bases),
            np.array([side @ inverses[start] for side, start in zip(sides, starts.tolist(), strict=True)]),
            *(lower[each, bases.basic], upper[each, bases.basic], self._weights[starts]),
            np.maximum(bases.signs * (self._cost - bases.duals @ self._matrix), 0) + self._perturbation,
            *self._updates[:, :, : len(scenarios)].swapaxes(1, 2),
        )
        duals, is_running = np.full(sides.shape, np.nan), np.ones(len(scenarios), dtype=bool)
        ended = []
        for pivots in range(self._most_pivots):
            excess = np.maximum(
                np.maximum(on.lower - on.values, on.values - on.upper) - tolerances.BASIS_FEASIBILITY, 0
            )
            scores = excess * excess / on.weights
            leaving = scores.argmax(axis=1)
            is_optimal = is_running & (scores[np.arange(len(leaving)), leaving] == 0)
            if len(optimal := np.flatnonzero(is_optimal)):
                indices = on.indices[optimal]
                values[indices[:, None], on.bases.basic[optimal]] = on.values[optimal]
                duals[indices] = on.bases.duals[optimal]
                own = optimal[scenarios[indices] < len(inverses)]
                updates = on.rows[own, :pivots], on.columns[own, :pivots]
                ended.append((scenarios[on.indices[own]], on.starts[own], on.bases[own], *updates))
                is_running &= ~is_optimal
            running = np.flatnonzero(is_running)
            if not len(running):
                break
            # Those that have ended ride along for a while, since dropping them copies the rest.
            if len(running) < 0.8 * len(is_running):
                on.keep(running, pivots)
                leaving, is_running = leaving[running], is_running[running]
            self._counts["simplex_pivots"] += len(running)
            is_running &= self._exchange(on, leaving, pivots, values, is_running, lower, upper)
        self._remember(ended)
        return values, duals

    def _exchange(
        self,
        on: _Pivoting,
        leaving: Indices,
        pivots: int,
        values: Floats,
        is_running: Mask,
        lower: Floats,
        upper: Floats,
    ) -> Mask:
        """One pivot in each scenario. Says where it was a sound one."""
        each, bases, inverses = np.arange(len(leaving)), on.bases, self._inverses
        at, rows, columns = (each, leaving), on.rows[:, :pivots], on.columns[:, :pivots]
        rises = on.values[at] < on.lower[at]
        direction, limit = np.where(rises, 1, -1), np.where(rises, on.lower[at], on.upper[at])
        row = inverses[on.starts, :, leaving] - (columns[each, :, leaving][:, None] @ rows)[:, 0]
        gains = (row * -direction[:, None]) @ self._matrix
        gains *= bases.signs
        entering = (gains / on.room).argmax(axis=1)
        gain = gains[each, entering]
        step = on.room[each, entering] / gain
        gains *= step[:, None]
        on.room -= gains

        entries = self._by_column[entering]
        column = self._entries[entering][:, None] @ inverses[on.starts[:, None], self._entry_rows[entering]]
        column = (column - (rows @ entries[:, :, None]).swapaxes(1, 2) @ columns)[:, 0]
        pivot, left = column[at], bases.basic[at]
        move = (on.values[at] - limit) / pivot
        on.values -= move[:, None] * column
        on.values[at] = values[on.indices, entering] + move
        values[on.indices[is_running], left[is_running]] = limit[is_running]
        on.lower[at], on.upper[at] = lower[on.indices, entering], upper[on.indices, entering]
        reduced = self._cost[entering] - np.einsum("ij,ij->i", bases.duals, entries)
        bases.duals += (reduced / pivot)[:, None] * row
        bases.signs[each, left], bases.signs[each, entering] = direction * self._movable[left], 0
        on.room[each, left], on.room[each, entering], bases.basic[at] = step, 1, entering

        column /= pivot[:, None]
        length = np.einsum("ij,ij->i", row, row)
        np.maximum(on.weights, column * column * length[:, None], out=on.weights)
        on.weights[at], column[at] = length / pivot**2, 1 - 1 / pivot
        on.rows[:, pivots], on.columns[:, pivots] = row, column
        return gain > tolerances.SIMPLEX_PIVOT

    def _remember(self, ended: list[tuple[Indices, Indices, _Bases, Floats, Floats]]) -> None:
        inverses = self._inverses
        for scenarios, starts, *_ in ended:
            for own, start in zip(scenarios.tolist(), starts.tolist(), strict=True):
                if own != start:
                    inverses[own], self._weights[own] = inverses[start], self._weights[start]
        for scenarios, _, bases, rows, columns in ended:
            self._bases[scenarios], self._is_stored[scenarios] = bases, True
            for k, own in enumerate(scenarios.tolist() if rows.shape[1] else ()):
                dgemm(-1, columns[k].T, rows[k].T, 1, inverses[own].T, trans_b=True, overwrite_c=True)
                self._weights[own] = np.einsum("ij,ij->j", inverses[own], inverses[own])

    def _proven(
        self,
        scenarios: Indices,
        features: Floats,
        decision: Floats,
        values: Floats,
        duals: Floats,
        lower: Floats,
        upper: Floats,
    ) -> Batch:
        problem, linking = self._problem, self._linking
        values = np.minimum(np.maximum(values * (abs(values) > tolerances.ROUNDED_ZERO), lower), upper)
        duals = duals * (abs(duals) > tolerances.ROUNDED_ZERO * abs(duals).max(axis=1, keepdims=True))
        reduced = certificate.without_rounding(self._cost - duals @ self._matrix, abs(self._cost))
        first_costs = self._first_cost.at(features)
        known = first_costs @ decision + problem.offset.at(features)[:, 0]
        costs, bounds = (
            known + values @ self._cost,
            known + certificate.column_bound(reduced, values, lower, upper),
        )
        sizes = abs(values) @ abs(self._cost) + abs(first_costs) @ abs(decision) + self._least_size
        is_proven = abs(costs - bounds) <= tolerances.OPTIMALITY * sizes
        is_proven &= (abs(values @ self._by_column) <= tolerances.FEASIBILITY).all(axis=1)
        is_proven &= (lower <= upper).all(axis=1)
        paid = linking.constant.T @ duals.T
        if len(linking.rows):
            np.add.at(paid, linking.columns, (linking.terms @ features.T) * duals.T[linking.rows])
        slopes = certificate.without_rounding(first_costs - paid.T, abs(first_costs))
        values = np.hstack([np.tile(decision, (len(values), 1)), values[:, : -len(self._rows)]])
        parts: Any = scenarios, costs, np.minimum(bounds, costs), sizes, slopes, values
        return Batch(*(part[is_proven] for part in parts))
