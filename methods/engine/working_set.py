"""The part of a reduced problem that stands in the solver, and grows as rows and columns are called for."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from cases.model.arrays import Floats, Indices, UncertainVector, positions
from methods.engine.presolve import Reduction
from methods.engine.programs import elastic, hessian
from methods.interface.status import Status
from methods.solvers import Program, Result, Session, Solver

DUAL_TOLERANCE = 1e-7  # the solvers' own
GAVE_UP = (Status.SOLVER_ERROR, Status.ITERATION_LIMIT, Status.INACCURATE)


class WorkingSet:
    """`rows` (the full problem's) and `columns` (the reduced problem's) are in the solver's order.

    The first stage comes first among the columns. With `first_stage_fixed` its own rows and its
    integrality are left out, since the bids already respect them.
    """

    def __init__(self, reduction: Reduction, solver: Solver, first_stage_fixed: bool) -> None:
        self._reduction, self._solver = reduction, solver
        core = self._core = reduction.core
        self._first_stage = np.arange(core.first_stage_size)
        self._integer = core.integer.copy()
        rows = np.arange(core.row_count)
        if first_stage_fixed:
            rows = np.union1d(
                np.flatnonzero(~reduction.full.first_stage_rows[reduction.rows]), core.row_products.rows
            )
            self._integer[self._first_stage] = False
        self.rows, self.columns = reduction.rows[rows], np.flatnonzero(~reduction.dormant)
        self.waiting_rows = positions(reduction.lazy_rows, reduction.full.row_count) >= 0
        self.dormant_columns = np.flatnonzero(reduction.dormant)
        self._matrix = core.matrix.select(rows)
        self._row_lower, self._row_upper = core.row_lower[rows], core.row_upper[rows]
        self._row_products = replace(
            core.row_products, rows=positions(rows, core.row_count)[core.row_products.rows]
        )

        # No uncertain column is dormant, so these keep their places.
        self._place = positions(self.columns, core.column_count)
        costs, bounds = (
            np.flatnonzero(core.cost.varies),
            np.flatnonzero(core.lower.varies | core.upper.varies),
        )
        self._varying_costs = self._place[costs], core.cost[costs]
        self._varying_bounds = (
            self._place[bounds],
            UncertainVector.stack([core.lower[bounds], core.upper[bounds]]),
        )
        self._index_rows()
        # A session cannot change quadratic terms, so uncertain ones need a new session each time.
        self._reusable = not (core.cost_products.coefficient.varies.any() or len(core.row_products))
        # HiGHS's sessions cannot hold these, and they would gain nothing from one.
        self._solved_anew = bool(len(core.cost_products) and self._integer.any())
        self._session: Session | None = None
        self.features: Floats = np.zeros(0)
        self.bids: Floats | None = None
        self._slopes: Floats | None = None
        self._reduced_costs: Floats | None = None
        self._first_stage_cost_terms = core.cost.terms[self._first_stage]

    @property
    def session(self) -> Session:
        assert self._session is not None, "load a realisation first"
        return self._session

    def load(self, features: Floats) -> None:
        self.features, session = features, self._session
        if self._solved_anew:
            return
        if session is None or not self._reusable:
            self._session = self._solver.open(self.program())
            return
        places, costs = self._varying_costs
        if len(places):
            session.set_costs(places, costs.at(features))
        for (places, sides), change in [
            (self._varying_bounds, session.set_bounds),
            (self._varying_rows, session.set_row_bounds),
        ]:
            if len(places):
                change(places, *sides.at(features).reshape(2, -1))
        matrix = self._matrix
        if len(matrix.rows):
            session.set_entries(matrix.rows, self._place[matrix.columns], self._entries.at(features))

    def solve(self, time_limit: float) -> Result:
        self._slopes = self._reduced_costs = None
        if not self._solved_anew:
            result = self.session.solve(time_limit)
            # HiGHS's active-set method now and then fails on a Hessian that is only semidefinite.
            if not len(self._core.cost_products) or result.status not in GAVE_UP:
                return result
        result = self._solver.solve(self.program(), time_limit=time_limit)
        self._slopes = result.slopes
        return result

    def slope(self) -> Floats:
        count = len(self._first_stage)
        if self._slopes is not None:
            return self._slopes[:count]
        if self._reduced_costs is None or len(self._matrix.rows):
            return self.session.reduced_costs(count)
        # Pricing has done most of the work, and asking the solver would copy every column's number.
        return self._reduced_costs[:count] + self._first_stage_cost_terms @ self.features

    def basis(self) -> Any:
        return self._session and self._session.basis()

    def set_basis(self, basis: Any) -> None:
        if self._session:
            self._session.set_basis(basis)

    def fix(self, bids: Floats) -> None:
        self.bids = bids
        if self._session is not None:
            self._session.set_bounds(self._first_stage, bids, bids)

    def expand(self, values: Floats) -> Floats:
        """The reduced problem's variables, from the solver's."""
        expanded = np.zeros(self._core.column_count)
        expanded[self.columns] = values
        return expanded

    def add_rows(self, rows: Indices) -> bool:
        """Bring in those of the full problem's `rows` that are still left out, and say if there were any."""
        rows = rows[self.waiting_rows[rows]]
        if not len(rows):
            return False
        self.waiting_rows[rows] = False
        self.rows = np.concatenate([self.rows, rows])
        matrix, lower, upper = self._reduction.substituted_rows(rows)
        self._matrix = self._matrix.above(matrix)
        self._row_lower = UncertainVector.stack([self._row_lower, lower])
        self._row_upper = UncertainVector.stack([self._row_upper, upper])
        self._index_rows()
        if self._session is not None:
            features = self.features
            self._session.add_rows(
                matrix.at(features)[:, self.columns], lower.at(features), upper.at(features)
            )
        return True

    def reduced_costs(self) -> Floats:
        """Of all the reduced problem's columns, but right only for those whose data are certain."""
        self._reduced_costs = self._core.cost.constant - self._transposed @ self.session.row_duals()
        return self._reduced_costs

    def promising_columns(self) -> Indices:
        """The dormant columns that would lower the cost of the answer just found."""
        return self._gaining(self.reduced_costs()) if len(self.dormant_columns) else self.dormant_columns

    def relieving_columns(self) -> Indices:
        """The dormant columns that would lessen an infeasibility; or all, as a feasibility cut needs."""
        if len(self.dormant_columns):
            session = self._solver.open(elastic(self.program()))
            if session.solve().status is Status.OPTIMAL:
                relieving = self._gaining(-(self._transposed @ session.row_duals()))
                if len(relieving):
                    return relieving
        return self.dormant_columns

    def _gaining(self, reduced_costs: Floats) -> Indices:
        dormant, core = self.dormant_columns, self._core
        rising = (reduced_costs[dormant] < -DUAL_TOLERANCE) & (core.upper.constant[dormant] > 0)
        falling = (reduced_costs[dormant] > DUAL_TOLERANCE) & (core.lower.constant[dormant] < 0)
        return dormant[rising | falling]

    def add_columns(self, columns: Indices) -> bool:
        if not len(columns):
            return False
        core = self._core
        self.columns = np.concatenate([self.columns, columns])
        self.dormant_columns = np.setdiff1d(self.dormant_columns, columns, assume_unique=True)
        self.session.add_columns(
            sp.csc_array(self._matrix.constant[:, columns]),
            *(vector.constant[columns] for vector in (core.cost, core.lower, core.upper)),
        )
        return True

    def program(self) -> Program:
        """The loaded realisation as it stands, without the objective's constant."""
        core, features, columns = self._core, self.features, self.columns
        lower, upper = core.lower.at(features)[columns], core.upper.at(features)[columns]
        if self.bids is not None:
            lower[self._first_stage] = upper[self._first_stage] = self.bids
        products = self._row_products
        coefficients = UncertainVector.certain(products.coefficient.at(features), len(features))
        return Program(
            core.cost.at(features)[columns],
            self._matrix.at(features)[:, columns],
            *(self._row_lower.at(features), self._row_upper.at(features), lower, upper),
            integer=self._integer[columns],
            hessian=hessian(core.cost_products, core.cost_products.coefficient.at(features), len(lower)),
            row_products=replace(products, coefficient=coefficients) if len(products) else None,
        )

    def _index_rows(self) -> None:
        matrix, lower, upper = self._matrix, self._row_lower, self._row_upper
        varying = np.flatnonzero(lower.varies | upper.varies)
        self._varying_rows = varying, UncertainVector.stack([lower[varying], upper[varying]])
        self._transposed = matrix.constant.T
        if len(matrix.rows):
            self._entries = UncertainVector(matrix.constant[matrix.rows, matrix.columns], matrix.terms)
