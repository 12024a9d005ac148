"""Gurobi, for everything but cones."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from cases.model.arrays import Floats, Indices, Products
from methods.interface.program import Program, Result, as_sparse
from methods.interface.solver import Session
from methods.interface.status import Status
from methods.solvers.gurobi_licence import environment, licence_advice

# Gurobi's status codes; the module stays importable without gurobipy.
STATUSES = {
    2: Status.OPTIMAL,
    3: Status.INFEASIBLE,
    5: Status.UNBOUNDED,
    7: Status.ITERATION_LIMIT,
    9: Status.TIME_LIMIT,
    12: Status.INACCURATE,
    13: Status.INACCURATE,
}
UNDECIDED = (4, 5)  # "unbounded" too says only that there is a ray, not that there is a feasible point
BASIC, AT_LOWER = 0, -1


class GurobiSession(Session):
    """Gurobi's rows have one side, so each of ours is a list of one or two of them."""

    def __init__(self, program: Program, gap: float, careful: bool = False) -> None:
        env = environment()
        import gurobipy

        model = self._model = gurobipy.Model(env=env)
        model.Params.MIPGap = gap
        model.Params.FeasibilityTol = model.Params.OptimalityTol = 1e-8
        model.Params.BarQCPConvTol = 1e-8
        model.Params.MIPGapAbs = model.Params.IntFeasTol = 1e-9
        if careful:
            model.Params.FeasibilityTol = model.Params.OptimalityTol = 1e-9
            model.Params.NumericFocus, model.Params.IntegralityFocus, model.Params.BarConvTol = 3, 1, 1e-12
        kinds: Any = "C" if program.integer is None else np.where(program.integer, "I", "C")
        self._columns = model.addMVar(len(program.cost), program.lower, program.upper, vtype=kinds)
        self._variables = self._columns.tolist()
        hessian = None if program.hessian is None else program.hessian / 2
        model.setMObjective(hessian, program.cost, program.offset)
        self._rows: list[list[Any]] = []
        linear = np.arange(len(program.row_lower))
        if program.row_products is not None:
            self._add_product_rows(program, program.row_products)
            linear = np.setdiff1d(linear, program.row_products.rows)
        self.add_rows(program.matrix[linear], program.row_lower[linear], program.row_upper[linear])

    def _add_product_rows(self, program: Program, products: Products) -> None:
        size = len(program.cost)
        for row in np.unique(products.rows):
            chosen = products.rows == row
            entries = (products.coefficient.constant[chosen], (products.left[chosen], products.right[chosen]))
            quadratic, linear = sp.csr_array(entries, shape=(size, size)), program.matrix[[row]].toarray()[0]
            lower, upper = program.row_lower[row], program.row_upper[row]
            for sense, side in [("=", upper)] if lower == upper else [(">", lower), ("<", upper)]:
                if math.isfinite(side):
                    self._model.addMQConstr(quadratic, linear, sense, side, *[self._columns] * 3)

    def solve(self, time_limit: float = math.inf) -> Result:
        model = self._model
        model.Params.TimeLimit = max(time_limit, 0.0)
        with licence_advice():
            model.optimize()
        status = STATUSES.get(model.Status, Status.SOLVER_ERROR)
        if model.Status in UNDECIDED:
            bare = model.copy()
            bare.setObjective(0.0)
            bare.optimize()
            status = {2: Status.UNBOUNDED, 3: Status.INFEASIBLE}.get(bare.Status, Status.SOLVER_ERROR)
        message = "" if status is Status.OPTIMAL else f"Gurobi: {status} (code {model.Status})"
        if status is not Status.OPTIMAL and not (
            status is Status.TIME_LIMIT and model.IsMIP and model.SolCount
        ):
            return Result(status, message=message)
        bound = model.ObjBound if model.IsMIP else model.ObjVal
        return Result(status, model.ObjVal, np.array(self._columns.X), bound, message, int(model.IterCount))

    @property
    def has_duals(self) -> bool:
        # Gurobi solves a program that is not convex as an integer one.
        return not self._model.IsMIP

    def reduced_costs(self, count: int) -> Floats:
        return np.array(self._model.getAttr("RC", self._variables[:count]))

    def row_duals(self) -> Floats:
        return np.array([sum(constraint.Pi for constraint in row) for row in self._rows], dtype=float)

    def set_costs(self, columns: Indices, costs: Floats) -> None:
        self._model.setAttr("Obj", [self._variables[k] for k in columns], list(costs))

    def set_bounds(self, columns: Indices, lower: Floats, upper: Floats) -> None:
        variables = [self._variables[k] for k in columns]
        self._model.setAttr("LB", variables, list(lower))
        self._model.setAttr("UB", variables, list(upper))

    def set_row_bounds(self, rows: Indices, lower: Floats, upper: Floats) -> None:
        for row, low, high in zip(rows, lower, upper, strict=True):
            for constraint in self._rows[row]:
                constraint.RHS = low if constraint.Sense == ">" else high

    def set_entries(self, rows: Indices, columns: Indices, values: Floats) -> None:
        for row, column, value in zip(rows, columns, values, strict=True):
            for constraint in self._rows[row]:
                self._model.chgCoeff(constraint, self._variables[column], value)

    def add_rows(self, matrix: sp.csr_array, lower: Floats, upper: Floats) -> None:
        rows: list[list[Any]] = [[] for _ in lower]
        matrix = as_sparse("matrix", matrix, len(self._variables))
        for sense, side in ((">", np.asarray(lower)), ("<", np.asarray(upper))):
            chosen = np.flatnonzero(np.isfinite(side))
            if len(chosen):
                added = self._model.addMConstr(matrix[chosen], self._columns, sense, side[chosen])
                for row, constraint in zip(chosen, added.tolist(), strict=True):
                    rows[row].append(constraint)
        self._rows += rows
        self._model.update()

    def add_columns(self, matrix: sp.csc_array, costs: Floats, lower: Floats, upper: Floats) -> None:
        added = self._model.addMVar(len(costs), lower, upper, costs)
        entries = sp.coo_array(matrix)
        first = len(self._variables)
        self._variables += added.tolist()
        self._columns = type(added).fromlist(self._variables)
        self.set_entries(entries.row, first + entries.col, entries.data)
        self._model.update()

    def basis(self) -> tuple[Any, Any] | None:
        model = self._model
        if model.IsMIP or model.IsQP or model.IsQCP or model.Status != 2:
            return None
        return np.int8(model.getAttr("VBasis")), np.int8(model.getAttr("CBasis"))

    def basic(self) -> Indices | None:
        if not self._rows or self.basis() is None:
            return None
        columns = np.flatnonzero(np.array(self._model.getAttr("VBasis")) == BASIC)
        rows = np.flatnonzero([all(side.CBasis == BASIC for side in row) for row in self._rows])
        return np.concatenate([columns, -1 - rows])

    def remove_rows(self, rows: Indices) -> bool:
        for row in rows[::-1].tolist():
            self._model.remove(self._rows.pop(row))
        self._model.update()
        return True

    def set_basis(self, basis: tuple[Any, Any] | None) -> None:
        if basis is not None:
            model, (columns, rows) = self._model, basis
            model.update()
            model.setAttr(
                "VBasis", self._variables, columns.tolist() + [AT_LOWER] * (model.NumVars - len(columns))
            )
            model.setAttr(
                "CBasis", model.getConstrs(), rows.tolist() + [BASIC] * (model.NumConstrs - len(rows))
            )
