"""A node of a large stage on the engine: presolve, lazy rows and the run's solver, with cuts as rows."""

from typing import Any

import numpy as np

from cases.model.arrays import Floats, Indices, Mask, positions
from methods.interface import tolerances, tuning
from methods.interface.solver import AbstractSolver
from methods.interface.status import Status
from methods.reductions.presolve import Reduction
from methods.sddp.cut_pool import CutPool
from methods.sddp.infeasible import infeasible_cuts
from methods.subproblems.recourse import Recourse
from methods.subproblems.results import Batch


class NodeRecourse:
    """`linked` are the columns that the pool's cuts are over. The solver holds only those that matter."""

    def __init__(self, reduction: Reduction, linked: Indices, pool: CutPool, solver: AbstractSolver) -> None:
        self.recourse, self.version = Recourse(reduction, solver, first_stage_fixed=True), pool.version
        self._pool, self._solver, self._linked, self._width = pool, solver, linked, len(reduction.columns)
        self._reduced = positions(reduction.columns, reduction.full.column_count)[linked]
        self._serials = np.zeros(0, dtype=int)
        self._seen, self._calls, self._since = 0, 0, 0

    def solve(self, rows: Indices, states: Floats, features: Floats, answers: Any, deadline: float) -> None:
        """Fill in these rows of `Answers`, with an objective of NaN where there is no optimum and no ray."""
        self._refresh()
        changes = 1 + np.flatnonzero((states[rows[1:]] != states[rows[:-1]]).any(axis=1))
        for part in np.split(rows, changes):
            self.recourse.fix(states[part[0]])
            while len(part):
                part = self._solve_once(part, features, answers, deadline)

    def _solve_once(self, rows: Indices, features: Floats, answers: Any, deadline: float) -> Indices:
        """Gives the rows that must be solved again, with the cuts that they have brought in."""
        again: list[int] = []
        for answer in self.recourse.solve_each(rows, features, None, deadline):
            if not isinstance(answer, Batch):
                row, outcome = answer
                if outcome.status is Status.INFEASIBLE:
                    answers.cuts[row], bound, answers.slopes[row] = infeasible_cuts(
                        self.recourse, self._solver, deadline
                    )
                    answers.numbers[row] = np.inf, bound, 0
                    continue
                if outcome.values is None or outcome.slope is None:
                    answers.numbers[row] = np.nan
                    if outcome.status is Status.UNBOUNDED and self._take(np.arange(len(self._pool))):
                        again.append(row)
                    continue
                costs, bounds, sizes = np.array([[outcome.cost], [outcome.bound], [outcome.size]])
                answer = Batch(
                    np.array([row]), costs, bounds, sizes, outcome.slope[None], outcome.values[None]
                )
            own = answer.scenarios
            answers.values[own], answers.slopes[own] = answer.values, answer.slopes
            answers.numbers[own] = np.column_stack([answer.costs, answer.bounds, answer.sizes])
            again += own[self._take_violated(answer.values[:, self._linked])].tolist()
        return np.array(again, dtype=int)

    def _refresh(self) -> None:
        """Idle cuts leave the solver, and the newest come in, as they are about to be needed."""
        pool, self._calls = self._pool, self._calls + 1
        serials = pool.serials[: len(pool)]
        if len(self._serials) > tuning.FRESH_CUTS and self._calls % tuning.IDLE_CALLS == 0:
            is_idle = ~np.isin(self._serials, serials[pool.used[: len(pool)] >= self._since])
            self._serials, self._since = self._serials[~self.recourse.drop_cuts(is_idle)], pool.clock
        is_new, is_feasibility = serials >= self._seen, pool.is_feasibility
        newest = np.flatnonzero(is_new & ~is_feasibility)[-tuning.FRESH_CUTS :]
        self._take(np.append(np.flatnonzero(is_new & is_feasibility), newest))
        self._seen = pool.added

    def _take_violated(self, points: Floats) -> Mask:
        """Bring in the cut that each point breaks most, and broken feasibility cuts. Marks those points."""
        pool = self._pool
        excess = pool.violated(points)
        is_binding = (excess > -tolerances.FEASIBILITY * (1 + abs(pool.sides))).any(axis=0)
        pool.used[np.flatnonzero(is_binding)] = pool.clock
        excess[:, np.isin(pool.serials[: len(pool)], self._serials)] = 0
        is_broken = excess.max(axis=1) > 0
        feasibility = np.flatnonzero((excess > 0).any(axis=0) & pool.is_feasibility)
        self._take(np.union1d(feasibility, excess.argmax(axis=1)[is_broken]))
        return is_broken

    def _take(self, cuts: Indices) -> bool:
        pool = self._pool
        if len(cuts := cuts[~np.isin(pool.serials[cuts], self._serials)]):
            self._serials = np.append(self._serials, pool.serials[cuts])
            self.recourse.add_cuts(pool.matrix(cuts, self._reduced, self._width), pool.sides[cuts])
        return bool(len(cuts))
