"""Solves one realisation after another, each checked against the full model."""

import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from cases.model.arrays import Floats, Indices
from methods.engine.focus import Focus, Pilot
from methods.engine.presolve import Reduction
from methods.engine.programs import directions
from methods.engine.verification import TOLERANCE, Verifier
from methods.engine.working_set import WorkingSet
from methods.interface.status import Status
from methods.solvers import Program, Solver

PILOTS = 6
# Below this many rows a solve is mostly overhead, and a smaller program gains nothing.
FEWEST_ROWS_TO_FOCUS = 300


@dataclass(frozen=True)
class Outcome:
    """`cost` is the total minimised cost, first stage included; `values` are the full problem's."""

    status: Status
    cost: float = math.nan
    values: Floats | None = None
    message: str = ""


class Recourse:
    """The first stage stays in the program as columns.

    With `first_stage_fixed`, their bounds pin them to the bids, and their reduced costs are the slope of
    the cost by the bids.
    """

    def __init__(self, reduction: Reduction, solver: Solver, first_stage_fixed: bool) -> None:
        self.reduction, self.problem = reduction, reduction.original
        self._solver, self._first_stage_fixed = solver, first_stage_fixed
        self._verifier = Verifier(self.problem)
        self._working = WorkingSet(reduction, solver, first_stage_fixed)
        self._initial_rows = len(self._working.rows)
        self.solves = self.pivots = 0

    @property
    def added_rows(self) -> Indices:
        return self._working.rows[self._initial_rows :]

    def focused(self, features: Floats) -> "Recourse":
        """A faster Recourse for realisations like the first few rows of `features`, or else this one."""
        problem = self.problem
        integer = problem.integer[problem.first_stage_size if self._first_stage_fixed else 0 :]
        is_linear = not (integer.any() or len(problem.cost_products) or len(problem.row_products))
        if not is_linear or self._initial_rows < FEWEST_ROWS_TO_FOCUS:
            return self
        pilots = []
        for realisation in features[:PILOTS]:
            self.load(realisation)
            if (values := self.solve().values) is not None:
                duals = np.zeros(problem.row_count)
                duals[self._working.rows] = self._working.session.row_duals()
                pilots.append(Pilot(realisation, values, duals, self._working.reduced_costs()))
        if not pilots or not (focus := Focus(self.reduction, pilots)).is_sound():
            return self
        recourse = Recourse(focus, self._solver, self._first_stage_fixed)
        recourse.solves, recourse.pivots = self.solves, self.pivots
        if self._working.bids is not None:
            recourse.fix(self._working.bids)
        return recourse

    def load(self, features: Floats) -> None:
        """Change to the realisation with these features."""
        self._working.load(features)

    def fix(self, bids: Floats) -> None:
        self._working.fix(bids)

    def solve(self, time_limit: float = math.inf) -> Outcome:
        working, features = self._working, self._working.features
        deadline = time.monotonic() + time_limit
        while True:
            result = working.solve(deadline - time.monotonic())
            self.solves += 1
            self.pivots += result.iterations
            # What is left out can make a sound problem look infeasible or unbounded.
            if result.status is Status.INFEASIBLE and working.add_columns(working.relieving_columns()):
                continue
            if result.status is Status.UNBOUNDED and self._block_ray():
                continue
            if result.status is not Status.OPTIMAL or result.values is None:
                return Outcome(result.status, message=result.message)
            values = self.reduction.restore(working.expand(result.values), features)
            values = values[: self.problem.column_count]
            broken = self._verifier.violations(values, features)
            grown = working.add_columns(working.promising_columns())
            if (broken and working.add_rows(self.reduction.rows_against(broken))) or grown:
                continue
            if broken:
                return Outcome(
                    Status.INACCURATE, message=f"the solver's answer breaks {broken.describe(self.problem)}"
                )
            return Outcome(
                Status.OPTIMAL, result.objective + self.reduction.core.offset.at(features)[0], values
            )

    def _block_ray(self) -> bool:
        """Add the lazy rows that stop the cost's endless fall, or failing that all; say if any were left."""
        working, full = self._working, self.reduction.full
        if not working.waiting_rows.any():
            return False
        ray = self._solver.open(directions(working.program())).solve().values
        if ray is not None:
            ray = self.reduction.restore(working.expand(ray), 0 * working.features, constant=0)
            rise = full.matrix.times(ray, working.features)
            limit = np.where(rise > 0, full.row_upper.constant, full.row_lower.constant)
            if working.add_rows(np.flatnonzero((abs(rise) > TOLERANCE) & np.isfinite(limit))):
                return True
        return working.add_rows(np.flatnonzero(working.waiting_rows))

    def slope(self) -> Floats:
        """A subgradient of the last optimal cost by the bids."""
        return self._working.slope()

    def basis(self) -> Any:
        return self._working.basis()

    def start_from(self, basis: Any) -> None:
        self._working.set_basis(basis)

    def add_rows(self, rows: Indices) -> None:
        """Bring in lazy rows ahead of need."""
        self._working.add_rows(rows)

    def program(self) -> Program:
        """The loaded realisation as it stands in the solver, without the objective's constant."""
        return self._working.program()
