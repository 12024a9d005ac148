"""The part of a reduced problem that stands in the solver, and grows as rows and columns are called for."""

import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from cases.model.arrays import Floats, Indices, Mask, UncertainMatrix, UncertainVector, positions
from cases.model.names import Selection
from methods.interface import tolerances, tuning
from methods.interface.program import Program, Result
from methods.interface.solver import AbstractSolver, Session
from methods.interface.status import Status
from methods.reductions.distinct_rows import distinct_rows, row_lengths
from methods.reductions.presolve import Reduction
from methods.reductions.scaling import ScaledProblem
from methods.solvers import certificate
from methods.solvers.programs import elastic, hessian

CUT = -1


class Proof(NamedTuple):
    """A row for each answer. Values and reduced costs are those of all the reduced problem's columns."""

    values: Floats
    costs: Floats
    bounds: Floats
    sizes: Floats
    reduced_costs: Floats


class WorkingSet:
    """`rows` (the full problem's) and `columns` (the reduced problem's) are in the solver's order.

    The first stage comes first among the columns. With `first_stage_fixed` its own rows and its
    integrality are left out, since the decision respects them already.
    """

    def __init__(self, reduction: Reduction, solver: AbstractSolver, first_stage_fixed: bool) -> None:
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
        self._varying_costs = self._place[costs].astype(np.int32), core.cost[costs]
        self._varying_bounds = (
            self._place[bounds].astype(np.int32),
            UncertainVector.stack([core.lower[bounds], core.upper[bounds]]),
        )
        self._first_stage_fixed = first_stage_fixed
        self._held: Floats = np.zeros(0)  # the uncertain entries, as the session has them
        self._index_rows()
        # A session cannot change quadratic terms, so uncertain ones need a new session each time.
        self._reusable = not core.cost_products.coefficient.varies.any()
        # These gain nothing from a session, and have no duals by which to check its answers.
        self.needs_fresh_solves = bool(self._integer.any() or len(core.row_products))
        self._session: Session | None = None
        self.features: Floats = np.zeros(0)
        self.decision: Floats | None = None
        self._costs: Floats = np.zeros(0)  # the uncertain ones, as loaded
        # Those, and the number of columns, for which the session's basis was found.
        self._optimal_for: tuple[Floats, int] | None = None
        self._dearest = abs(core.cost.constant).max(initial=0)
        self._lower, self._upper = core.lower.constant.copy(), core.upper.constant.copy()
        self._least_size = certificate.least_size(np.append(core.cost.constant, core.cost.terms.data))

    @property
    def session(self) -> Session:
        assert self._session is not None, "load a realisation first"
        return self._session

    def load_each(self, features: Floats) -> Iterator[int]:
        """Changes to one row of `features` after another, and gives its number."""
        (priced, costs), (bounded, bounds), (_, sides) = (
            self._varying_costs,
            self._varying_bounds,
            self._varying_rows,
        )
        matrix = self._matrix
        data = [
            np.ascontiguousarray(part.at(features)) if len(part) else features
            for part in (costs, bounds, sides)
        ]
        entries = self._entries.at(features) if len(matrix.rows) else features
        for place, realisation in enumerate(features):
            self.features, session = realisation, self._session
            self._costs = data[0][place, : len(priced)]
            if self.needs_fresh_solves:
                pass
            elif session is None or not self._reusable:
                self._session = self._solver.open(replace(self.program(), offset=0.0))
                self._optimal_for, self._held = None, entries[place, : len(matrix.rows)].copy()
            else:
                if count := len(bounded):
                    session.set_bounds(bounded, data[1][place, :count], data[1][place, count:])
                self._set_rows(data[2][place], entries[place])
            yield place

    def _set_rows(self, sides: Floats, entries: Floats) -> None:
        """What the session's pinned columns add to a row, beyond the true entries, is added to its sides."""
        sided, matrix, count = self._varying_rows[0], self._matrix, len(self._varying_rows[0])
        changed: Indices | slice = slice(None)
        if self.decision is not None and len(pinned := self._pinned):
            excess = (self._held[pinned] - entries[pinned]) * self.decision[matrix.columns[pinned]]
            sides, changed = sides + np.tile(np.bincount(self._pinned_rows, excess, count), 2), self._unpinned
        if count:
            self.session.set_row_bounds(sided, sides[:count], sides[count:])
        if len(rows := matrix.rows[changed]):
            self._held[changed] = entries[changed]
            self.session.set_entries(rows, self._place[matrix.columns[changed]], entries[changed])

    def solve(self, time_limit: float) -> Result:
        """The session's own answer, with its duals. Its objective lacks the constant.

        On a large program, a stored basis first meets the new sides under the costs for which it was optimal.
        It is then primal feasible for the true ones, and neither simplex method needs a first phase.
        """
        session, pivots, deadline = self.session, 0, time.monotonic() + time_limit
        columns, costs = self._varying_costs[0], self._costs
        if self._optimal_for is not None and len(self.rows) >= tuning.TWO_STEP_ROWS:
            before, width = self._optimal_for
            # Columns that came in since are priced out of the first step.
            later = width + np.flatnonzero(self._core.lower.constant[self.columns[width:]] == 0)
            if len(later) or (before != costs).any():
                own = self._core.cost.constant[self.columns[later]]
                columns, costs = np.append(columns, later), np.append(costs, own)
                session.set_costs(columns, np.append(before, own + self._dearest))
                pivots = session.solve(time_limit).iterations
        if len(columns):
            session.set_costs(columns, costs)
        result = session.solve(deadline - time.monotonic())
        self._optimal_for = self._costs, len(self.columns)
        if result.status is not Status.OPTIMAL:
            return result
        if not session.has_duals:
            return Result(Status.INACCURATE)
        return Result(
            result.status,
            values=result.values,
            iterations=pivots + result.iterations,
            duals=session.row_duals(),
        )

    def prove(self, values: Floats, duals: Floats | None, features: Floats) -> Proof:
        """The cost of each row of the solver's values, and the bound that its duals prove."""
        core, matrix, products = self._core, self._matrix, self._core.cost_products
        lower, upper = self._lower, self._upper
        if len(self._varying_bounds[0]):
            lower, upper = (
                limits + (own.terms @ features.T).T
                for limits, own in ((lower, core.lower), (upper, core.upper))
            )
        values = np.minimum(np.maximum(self.expand(values), lower), upper)
        gradient = core.cost.at(features) if len(self._varying_costs[0]) else core.cost.constant
        terms, offsets = gradient * values, core.offset.at(features)[:, 0]
        costs, sizes = terms.sum(axis=1) + offsets, abs(terms).sum(axis=1) + self._least_size
        if len(products):
            coefficients, gradient = products.coefficient.at(features), gradient + 0 * values
            squares = coefficients * values[:, products.left] * values[:, products.right]
            costs, sizes, offsets = (
                costs + squares.sum(axis=1),
                sizes + abs(squares).sum(axis=1),
                offsets - squares.sum(axis=1),
            )
            for one, other in ((products.left, products.right), (products.right, products.left)):
                np.add.at(gradient.T, one, (coefficients * values[:, other]).T)
        if duals is None:
            return Proof(values, costs, np.full(len(costs), -np.inf), sizes, 0 * values)

        duals, bounds = certificate.usable_duals(
            duals, self._row_lower.at(features), self._row_upper.at(features)
        )
        paid = self._transposed @ duals.T
        if len(matrix.rows):
            np.add.at(paid, matrix.columns, (matrix.terms @ features.T) * duals.T[matrix.rows])
        reduced = certificate.without_rounding(gradient - paid.T, abs(gradient))
        bounds += offsets
        proven = bounds + certificate.column_bound(reduced, values, lower, upper)
        if (costs - proven > tolerances.OPTIMALITY * sizes).any():
            reduced = certificate.without_rounding(reduced, (abs(self._transposed) @ abs(duals.T)).T)
            proven = bounds + certificate.column_bound(reduced, values, lower, upper)
        return Proof(values, costs, proven, sizes, reduced)

    def cause(self, result: Result) -> str:
        columns = Selection(self._core.column_names, self.columns)
        return result.cause(
            [self._reduction.full.row_names[row] if row != CUT else "a cut" for row in self.rows.tolist()]
            if result.rows
            else [],
            columns,
        )

    def basis(self) -> Any:
        return self._session and (self._session.basis(), self._optimal_for)

    def set_basis(self, basis: Any) -> None:
        if self._session and basis:
            statuses, self._optimal_for = basis
            self._session.set_basis(statuses)

    def fix(self, decision: Floats) -> None:
        self.decision = self._lower[self._first_stage] = self._upper[self._first_stage] = decision
        if self._session is not None:
            self._session.set_bounds(self._first_stage, decision, decision)
            if len(self._pinned):
                self._set_rows(self._varying_rows[1].at(self.features), self._entries.at(self.features))

    def expand(self, values: Floats) -> Floats:
        """The reduced problem's variables, from the solver's; also for a row of each."""
        if not self._reduction.dormant.any():
            return values
        expanded = np.zeros((*values.shape[:-1], self._core.column_count))
        expanded[..., self.columns] = values
        return expanded

    def add_rows(self, rows: Indices, broken_by: Floats | None = None) -> bool:
        """Bring in those of the full problem's `rows` that are still left out, and say if there were any.

        Given the reduced problem's values that break them, it takes only the deepest of dense rows alike.
        """
        rows = rows[self.waiting_rows[rows]]
        if not len(rows):
            return False
        matrix, lower, upper = self._reduction.substituted_rows(rows)
        if broken_by is not None and matrix.constant.nnz > tuning.FEW_LAZY_NONZEROS:
            activity = matrix.times(broken_by, self.features)
            excess = np.maximum(lower.at(self.features) - activity, activity - upper.at(self.features))
            chosen = _worth_adding(matrix.constant, excess)
            rows, matrix, lower, upper = rows[chosen], matrix.select(chosen), lower[chosen], upper[chosen]
        self.waiting_rows[rows] = False
        self._append(rows, matrix, lower, upper)
        return True

    def add_cuts(self, matrix: sp.csr_array, lower: Floats) -> None:
        """Further rows over the reduced problem's columns. `rows` has CUT for them."""
        none, width = self.rows[:0], self._core.cost.terms.shape[1]
        sides = (UncertainVector.certain(side, width) for side in (lower, np.full(len(lower), np.inf)))
        self._append(
            np.full(len(lower), CUT), UncertainMatrix(matrix, none, none, sp.csr_array((0, width))), *sides
        )

    def drop_cuts(self, idle: Mask) -> Mask:
        """Take out those of the marked cuts that are slack in the basis, and say which they were."""
        cuts, basic = np.flatnonzero(self.rows == CUT), self._session.basic() if self._session else None
        dropped = idle & np.isin(-1 - cuts, [] if basic is None else basic)
        if not dropped.any() or not self.session.remove_rows(cuts[dropped]):
            return np.zeros(len(cuts), dtype=bool)
        kept = np.delete(np.arange(len(self.rows)), cuts[dropped])
        self.rows, self._matrix = self.rows[kept], self._matrix.select(kept)
        self._row_lower, self._row_upper = self._row_lower[kept], self._row_upper[kept]
        self._index_rows()
        return dropped

    def _append(
        self, rows: Indices, matrix: UncertainMatrix, lower: UncertainVector, upper: UncertainVector
    ) -> None:
        self.rows = np.concatenate([self.rows, rows])
        self._matrix = self._matrix.above(matrix)
        self._row_lower = UncertainVector.stack([self._row_lower, lower])
        self._row_upper = UncertainVector.stack([self._row_upper, upper])
        self._index_rows()
        if self._session is not None:
            features = self.features
            if len(matrix.rows):
                self._held = np.append(self._held, self._entries.at(features)[len(self._held) :])
            self._session.add_rows(
                matrix.at(features)[:, self.columns], lower.at(features), upper.at(features)
            )

    def relieving_columns(self, deadline: float) -> Indices:
        """The dormant columns that would lessen an infeasibility; or all, as a feasibility cut needs."""
        if len(self.dormant_columns):
            ray = self.session.dual_ray()
            if (
                ray is not None
                and ray.any()
                and len(relieving := self.price_columns(-(self._transposed @ ray) / abs(ray).max()))
            ):
                return relieving
            session = self._solver.open(elastic(self.program()))
            if session.solve(deadline - time.monotonic()).status is Status.OPTIMAL:
                relieving = self.price_columns(-(self._transposed @ session.row_duals()))
                if len(relieving):
                    return relieving
        return self.dormant_columns

    def price_columns(self, reduced_costs: Floats) -> Indices:
        """The dormant columns that would lower the cost."""
        dormant, core = self.dormant_columns, self._core
        rising = (reduced_costs[dormant] < -tolerances.DUAL_FEASIBILITY) & (core.upper.constant[dormant] > 0)
        falling = (reduced_costs[dormant] > tolerances.DUAL_FEASIBILITY) & (core.lower.constant[dormant] < 0)
        return dormant[rising | falling]

    def add_columns(self, columns: Indices) -> bool:
        if not len(columns):
            return False
        core = self._core
        self.columns = np.concatenate([self.columns, columns])
        self.dormant_columns = np.setdiff1d(self.dormant_columns, columns, assume_unique=True)
        self._optimal_for = None
        self.session.add_columns(
            sp.csc_array(self._matrix.constant[:, columns]),
            *(vector.constant[columns] for vector in (core.cost, core.lower, core.upper)),
        )
        return True

    def program(self) -> Program:
        """The loaded realisation as it stands."""
        core, features, columns = self._core, self.features, self.columns
        lower, upper = core.lower.at(features)[columns], core.upper.at(features)[columns]
        if self.decision is not None:
            lower[self._first_stage] = upper[self._first_stage] = self.decision
        products = self._row_products
        coefficients = UncertainVector.certain(products.coefficient.at(features), len(features))
        return Program(
            core.cost.at(features)[columns],
            self._matrix.at(features)[:, columns],
            *(self._row_lower.at(features), self._row_upper.at(features), lower, upper),
            offset=float(core.offset.at(features)[0]),
            integer=self._integer[columns],
            scaled=isinstance(core, ScaledProblem),
            hessian=hessian(core.cost_products, core.cost_products.coefficient.at(features), len(lower)),
            row_products=replace(products, coefficient=coefficients) if len(products) else None,
        )

    def _index_rows(self) -> None:
        matrix, lower, upper = self._matrix, self._row_lower, self._row_upper
        is_pinned = (matrix.columns < len(self._first_stage)) & self._first_stage_fixed
        is_pinned &= is_pinned.sum() >= tuning.SHIFTED_ENTRIES
        self._pinned, self._unpinned = np.flatnonzero(is_pinned), np.flatnonzero(~is_pinned)
        varying = np.union1d(np.flatnonzero(lower.varies | upper.varies), matrix.rows[self._pinned])
        self._pinned_rows = np.searchsorted(varying, matrix.rows[self._pinned])
        self._varying_rows = varying.astype(np.int32), UncertainVector.stack([lower[varying], upper[varying]])
        self._transposed = sp.csr_array(matrix.constant.T)
        if len(matrix.rows):
            self._entries = UncertainVector(matrix.constant[matrix.rows, matrix.columns], matrix.terms)


def _worth_adding(matrix: sp.csr_array, excess: Floats) -> Indices:
    """All short rows, and each long one unless a deeper one is nearly parallel, as that mostly implies it."""
    is_chosen = np.diff(matrix.indptr) <= tuning.LONGEST_PIVOT_ROW
    long = np.flatnonzero(~is_chosen)
    rows = matrix[long]
    kept = distinct_rows(rows, excess[long] / row_lengths(rows), tuning.ALIKE_COSINE, either_way=True)
    is_chosen[long[kept]] = True
    return np.flatnonzero(is_chosen)
