"""Solves one realisation after another, each checked against the full model and against its duals."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from cases.model.arrays import Floats, Indices, Mask
from methods.interface import tolerances, tuning
from methods.interface.program import Program, Result
from methods.interface.solver import AbstractSolver
from methods.interface.status import Status
from methods.reductions.pilot_presolve import Pilot, PilotPresolve
from methods.reductions.presolve import Reduction
from methods.reductions.verification import Verifier
from methods.solvers.limits import EXHAUSTED
from methods.solvers.programs import directions
from methods.subproblems.bases import Bases
from methods.subproblems.results import Batch
from methods.subproblems.working_set import Proof, WorkingSet


@dataclass(frozen=True)
class Outcome:
    """`cost` is the total minimised cost, first stage included; `values` are the full problem's.

    `bound` is proven, and with `slope` it is a cut. `size` is that of the cost's terms.
    `first_stage` is also there if a limit stopped an integer program that had a point.
    """

    status: Status
    cost: float = math.nan
    values: Floats | None = None
    message: str = ""
    bound: float = -math.inf
    slope: Floats | None = None
    size: float = 0.0
    first_stage: Floats | None = None


class Recourse:
    """The first stage stays in the program as columns. The problem should be a scaled one.

    With `first_stage_fixed`, their bounds pin them to the decision, and their reduced costs are the slope of
    the cost by the decision. `gap` is the relative one at which an integer program counts as solved.
    """

    def __init__(
        self, reduction: Reduction, solver: AbstractSolver, first_stage_fixed: bool, gap: float = 1e-7
    ) -> None:
        self.reduction, self.problem = reduction, reduction.original
        self._solver, self._first_stage_fixed, self._gap = solver, first_stage_fixed, gap
        self._verifier = Verifier(self.problem, first_stage_fixed)
        self._working = WorkingSet(reduction, solver, first_stage_fixed)
        self._initial_rows = len(self._working.rows)
        self._largest_batch = max(tuning.CHECKED_TOGETHER // (sum(self.problem.matrix.shape) or 1), 1)
        self._batch = 1
        self.solves = self.pivots = 0

    @property
    def added_rows(self) -> Indices:
        return self._working.rows[self._initial_rows :]

    @property
    def is_linear(self) -> bool:
        return not (self._working.needs_fresh_solves or len(self.problem.cost_products))

    def with_pilot_presolve(self, features: Floats, deadline: float = math.inf) -> "Recourse":
        """A faster Recourse for realisations like the first few rows of `features`, or else this one."""
        if not self.is_linear or self._initial_rows < tuning.PILOT_PRESOLVE_ROWS:
            return self
        pilots = []
        for realisation in features[: tuning.PILOTS]:
            self.load(realisation)
            if (values := self.solve(deadline - time.monotonic()).values) is not None:
                duals = np.zeros(self.problem.row_count)
                duals[self._working.rows] = self._duals
                pilots.append(Pilot(realisation, values, duals, self._reduced_costs))
        if (
            not pilots
            or time.monotonic() > deadline
            or not (reduction := PilotPresolve(self.reduction, pilots)).is_sound()
        ):
            return self
        recourse = Recourse(reduction, self._solver, self._first_stage_fixed)
        recourse.solves, recourse.pivots = self.solves, self.pivots
        if self._working.decision is not None:
            recourse.fix(self._working.decision)
        return recourse

    def load(self, features: Floats) -> None:
        """Change to the realisation with these features."""
        next(self._working.load_each(features[None]))

    def fix(self, decision: Floats) -> None:
        self._working.fix(decision)

    def solve(self, time_limit: float = math.inf, first: Result | None = None) -> Outcome:
        """The loaded realisation. What the session gets wrong is solved afresh, with the solver's repairs.

        `first` is the session's answer, if it has just given one.
        """
        working, features = self._working, self._working.features
        deadline, afresh = time.monotonic() + time_limit, working.needs_fresh_solves
        early = slice(self.problem.first_stage_size)
        while True:
            result, first = first or self._run(deadline, afresh), None
            is_doubtful = result.status not in (Status.INFEASIBLE, Status.UNBOUNDED) or not self.is_linear
            if result.status not in (Status.OPTIMAL, *EXHAUSTED) and is_doubtful and not afresh:
                afresh = True
                continue
            # What is left out can make a sound problem look infeasible or unbounded.
            if result.status is Status.INFEASIBLE and working.add_columns(
                working.relieving_columns(deadline)
            ):
                continue
            if result.status is Status.UNBOUNDED and self._block_ray(deadline):
                continue
            if result.status is not Status.OPTIMAL or result.values is None:
                point = result.values if result.status in EXHAUSTED else None
                first_stage = None if point is None else point[early]
                return Outcome(result.status, message=working.cause(result), first_stage=first_stage)
            duals = None if result.duals is None else result.duals[None]
            proof = working.prove(result.values[None], duals, features[None])
            values = self._restored(proof, features[None])[0]
            broken = self._verifier.violations(values, features)
            # One kind at a time, so that the basis stays feasible for the dual or the primal method.
            if broken and working.add_rows(self.reduction.rows_against(broken), proof.values[0]):
                continue
            if duals is not None and working.add_columns(working.price_columns(proof.reduced_costs[0])):
                continue
            if not afresh and (broken or not _is_closed(proof)[0]):
                afresh = True
                continue
            if broken:
                return Outcome(
                    Status.INACCURATE, message=f"the answer breaks {broken.describe(self.problem)}"
                )
            self._duals, self._reduced_costs = result.duals, proof.reduced_costs[0]
            self.afresh = afresh
            cost, size = float(proof.costs[0]), float(proof.sizes[0])
            bound = (
                cost - max(result.objective - result.bound, 0) if duals is None else float(proof.bounds[0])
            )
            slope = proof.reduced_costs[0, early]
            return Outcome(Status.OPTIMAL, cost, values, "", min(bound, cost), slope, size, values[early])

    def solve_each(
        self, scenarios: Indices, features: Floats, bases: Bases | None, deadline: float
    ) -> Iterator[Batch | tuple[int, Outcome]]:
        """Batches of optimal answers, and each other scenario with its outcome while it is still loaded."""
        done = 0
        while done < len(scenarios):
            part = scenarios[done : done + self._batch]
            doubtful: dict[int, Any] = dict.fromkeys(part.tolist())
            batch = last = None
            if self.is_linear:
                batch, last = self._try_all(part, features[part], bases, deadline, doubtful)
            if batch:
                yield batch
            done += len(doubtful) + (len(batch.scenarios) if batch else 0)
            # After a miss, the rest of a batch often misses for the same reason, and is then solved twice.
            self._batch = max(self._batch // 2, 1) if doubtful else min(2 * self._batch, self._largest_batch)
            order = list(doubtful)
            for scenario in order[-1:] + order[:-1] if last else order:
                if not last:
                    self.load(features[scenario])
                    if doubtful[scenario] is not None and len(part) > 1:
                        self.start_from(doubtful[scenario])
                outcome, last = self.solve(deadline - time.monotonic(), last), None
                # Where the dual simplex method has proven infeasibility, the next decision needs few pivots.
                if bases and outcome.status in (Status.OPTIMAL, Status.INFEASIBLE):
                    bases.amend(scenario, self.basis())
                yield scenario, outcome

    def _try_all(
        self,
        scenarios: Indices,
        features: Floats,
        bases: Bases | None,
        deadline: float,
        doubtful: dict[int, Any],
    ) -> tuple[Batch | None, Result | None]:
        """One solve each, and one check of all. Those that pass leave `doubtful`; others get their basis.

        It stops at an infeasible one, which stays loaded, and gives that result too. The rest then leave.
        """
        working, solved, values, duals, last = self._working, [], [], [], None
        for place, scenario in zip(working.load_each(features), scenarios.tolist(), strict=False):
            if bases and (start := bases.start(scenario)) is not None:
                working.set_basis(start)
            result = self._run(deadline, afresh=False)
            if result.status in EXHAUSTED:
                break
            if result.status is Status.INFEASIBLE:
                last = result
                for untried in scenarios[place + 1 :].tolist():
                    del doubtful[untried]
                break
            if result.status is Status.OPTIMAL:
                solved.append(place)
                values.append(result.values)
                duals.append(result.duals)
                if bases:
                    doubtful[scenario] = working.basis()
                    bases.store(scenario, doubtful[scenario], result.iterations)
        if not solved:
            return None, last
        features = features[solved]
        proof = working.prove(np.array(values), np.array(duals), features)
        restored = self._restored(proof, features)
        sound = _is_closed(proof) & self._verifier.feasible(restored, features)
        passed = scenarios[solved][sound]
        for scenario in passed.tolist():
            del doubtful[scenario]
        slopes = proof.reduced_costs[sound, : self.problem.first_stage_size]
        bounds = np.minimum(proof.bounds, proof.costs)[sound]
        return Batch(passed, proof.costs[sound], bounds, proof.sizes[sound], slopes, restored[sound]), last

    def _run(self, deadline: float, afresh: bool) -> Result:
        working, seconds = self._working, deadline - time.monotonic()
        if seconds <= 0:
            return Result(Status.TIME_LIMIT)
        result = (
            self._solver.solve(working.program(), self._gap, seconds) if afresh else working.solve(seconds)
        )
        self.solves += 1
        self.pivots += max(result.iterations, 0)
        return result

    def _restored(self, proof: Proof, features: Floats) -> Floats:
        restored = self.reduction.restore(proof.values.T, features.T, np.ones(len(features)))
        return restored[: self.problem.column_count].T

    def _block_ray(self, deadline: float) -> bool:
        """Add the lazy rows that stop the cost's endless fall, or failing that all; say if any were left."""
        working, full = self._working, self.reduction.full
        if not working.waiting_rows.any():
            return False
        ray = self._solver.open(directions(working.program())).solve(deadline - time.monotonic()).values
        if ray is not None:
            ray = self.reduction.restore(working.expand(ray), 0 * working.features, constant=0)
            rise = full.matrix.times(ray, working.features)
            limit = np.where(rise > 0, full.row_upper.constant, full.row_lower.constant)
            if working.add_rows(np.flatnonzero((abs(rise) > tolerances.FEASIBILITY) & np.isfinite(limit))):
                return True
        return working.add_rows(np.flatnonzero(working.waiting_rows))

    def basic(self) -> Mask | None:
        """Which of the full problem's columns, and then rows, were basic in the session's last optimum."""
        basic, reduction, working = self._working.session.basic(), self.reduction, self._working
        if basic is None:
            return None
        columns, rows = np.zeros(reduction.full.column_count, dtype=bool), working.waiting_rows.copy()
        columns[reduction.eliminated] = columns[reduction.columns[working.columns[basic[basic >= 0]]]] = True
        rows[working.rows[-1 - basic[basic < 0]]] = True
        return np.concatenate([columns, rows])

    def dual_ray(self) -> Floats | None:
        return self._working.session.dual_ray() if self.is_linear else None

    def basis(self) -> Any:
        return self._working.basis()

    def start_from(self, basis: Any) -> None:
        self._working.set_basis(basis)

    def add_rows(self, rows: Indices) -> None:
        """Bring in lazy rows ahead of need."""
        self._working.add_rows(rows)

    def add_cuts(self, matrix: sp.csr_array, lower: Floats) -> None:
        self._working.add_cuts(matrix, lower)

    def drop_cuts(self, idle: Mask) -> Mask:
        return self._working.drop_cuts(idle)

    def program(self) -> Program:
        """The loaded realisation as it stands in the solver."""
        return self._working.program()


def _is_closed(proof: Proof) -> Mask:
    return abs(proof.costs - proof.bounds) <= tolerances.OPTIMALITY * proof.sizes
