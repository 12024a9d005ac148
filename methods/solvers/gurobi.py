"""Gurobi, for everything but cones."""

import math
import time
from typing import Any

import numpy as np
import scipy.sparse as sp

from cases.model.arrays import Floats, Indices, Products
from methods.interface import tolerances
from methods.interface.program import Program, Result, as_sparse
from methods.interface.solver import Session
from methods.interface.status import Status
from methods.solvers.gurobi_licence import environment, licence_advice
from methods.solvers.limits import LIMITS
from methods.solvers.options import NO_OPTIONS, Options, is_linear

# Gurobi's status codes; the module stays importable without gurobipy.
ENDINGS = {
    2: (Status.OPTIMAL, ""),
    3: (Status.INFEASIBLE, "infeasible"),
    6: (Status.ITERATION_LIMIT, "nothing beats the cutoff"),
    7: (Status.ITERATION_LIMIT, "iteration limit"),
    8: (Status.ITERATION_LIMIT, "node limit"),
    9: (Status.TIME_LIMIT, "time limit"),
    10: (Status.ITERATION_LIMIT, "solution limit"),
    11: (Status.ITERATION_LIMIT, "interrupted"),
    12: (Status.INACCURATE, "numerical trouble"),
    13: (Status.INACCURATE, "suboptimal"),
    15: (Status.ITERATION_LIMIT, "objective limit"),
    16: (Status.ITERATION_LIMIT, "work limit"),
    17: (Status.MEMORY_LIMIT, "memory limit"),
}
UNKNOWN_ENDING = (Status.SOLVER_ERROR, "solver error")
UNDECIDED = (4, 5)  # "unbounded" too says only that there is a ray, not that there is a feasible point
OUT_OF_MEMORY = 10001  # an error's code, which the hard limit `MemLimit` gives too
BASIC, AT_LOWER = 0, -1
TOLERANCES = r"(?!Markowitz).*Tol|MIPGapAbs"
# These could leave an answer without a basis, or less accurate than the tolerances say.
INEXACT = ("Crossover", "SolutionTarget", "ObjScale")


class GurobiSession(Session):
    """Gurobi's rows have one side, so each of ours is a list of one of them, or for a range of two."""

    def __init__(
        self,
        program: Program,
        gap: float,
        careful: bool = False,
        options: Options = NO_OPTIONS,
        is_checked: bool = False,
    ) -> None:
        """`is_checked` for a first attempt, which the caller tests against its duals or its bound."""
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
        model.Params.Threads, self._time_limit = options.threads, options.values.get("TimeLimit", math.inf)
        if options.values:
            self._take(options, program, is_checked)
        kinds: Any = "C" if program.integer is None else np.where(program.integer, "I", "C")
        self._columns = model.addMVar(len(program.cost), program.lower, program.upper, vtype=kinds)
        self._variables = self._columns.tolist()
        hessian = None if program.hessian is None else program.hessian / 2
        model.setMObjective(hessian, program.cost, program.offset)
        self._rows: list[list[Any]] = []
        linear = np.arange(len(program.row_lower))
        if program.row_products is not None:
            self._add_product_rows(program, program.row_products)
            linear = np.delete(linear, program.row_products.rows)
        self.add_rows(program.matrix[linear], program.row_lower[linear], program.row_upper[linear])

    def _take(self, options: Options, program: Program, is_checked: bool) -> None:
        """Set the user's options. Those that cost accuracy hold only where a check would notice."""
        given = dict(options.values)
        if not (is_linear(program) and is_checked):
            kept_tight = TOLERANCES + "|MIPGap" * (not (is_checked and program.integers.any()))
            given = options.no_looser(kept_tight, lambda name: getattr(self._model.Params, name))
            given = {name: value for name, value in given.items() if name not in INEXACT}
        for name, value in given.items():
            self._model.setParam(name, value)

    def _add_product_rows(self, program: Program, products: Products) -> None:
        """From lists, since `addMQConstr` takes a matrix over all columns for each row."""
        import gurobipy

        order = np.argsort(products.rows, kind="stable")
        rows, starts = np.unique(products.rows[order], return_index=True)
        linear, coefficients = program.matrix[rows], products.coefficient.constant[order].tolist()
        left, right, columns = (
            [self._variables[k] for k in indices.tolist()]
            for indices in (products.left[order], products.right[order], linear.indices)
        )
        entries, flat, own = linear.data.tolist(), linear.indptr.tolist(), [*starts.tolist(), len(order)]
        sides = _sides(program.row_lower[rows], program.row_upper[rows])
        for row, sense, side in zip(*(part.tolist() for part in sides), strict=True):
            if math.isfinite(side):
                terms, pairs = slice(flat[row], flat[row + 1]), slice(own[row], own[row + 1])
                body = gurobipy.QuadExpr(gurobipy.LinExpr(entries[terms], columns[terms]))
                body.addTerms(coefficients[pairs], left[pairs], right[pairs])
                self._model.addQConstr(body, sense, side)

    def solve(self, time_limit: float = math.inf) -> Result:
        model, deadline = self._model, time.monotonic() + min(time_limit, self._time_limit)
        code = _optimise(model, deadline)
        if code in UNDECIDED:
            with model.copy() as bare:
                bare.setObjective(0.0)
                status, words = ENDINGS.get(_optimise(bare, deadline), UNKNOWN_ENDING)
            if status is Status.OPTIMAL:
                status, words = Status.UNBOUNDED, "unbounded"
            return Result(status, message=f"Gurobi: {words} (code {code})")
        status, words = ENDINGS.get(code, UNKNOWN_ENDING)
        message = words and f"Gurobi: {words} (code {code})"
        if status in (Status.INFEASIBLE, Status.SOLVER_ERROR):
            return Result(status, message=message)
        # Gurobi lacks an attribute for which it has no value. After numerical trouble a bound proves nothing.
        has_bound = model.IsMIP and status is not Status.INACCURATE
        bound = getattr(model, "ObjBound", -math.inf) if has_bound else -math.inf
        bound = bound if abs(bound) < tolerances.INFINITE else -math.inf
        # A continuous solve that a limit has stopped stands at a point that need not be feasible.
        values = None if status in LIMITS and not model.IsMIP else self._point()
        if values is None:
            return Result(status, bound=bound, message=message)
        if status is Status.OPTIMAL and not model.IsMIP:
            bound = model.ObjVal
        return Result(status, model.ObjVal, values, bound, message, int(model.IterCount))

    def _point(self) -> Floats | None:
        import gurobipy

        try:
            if self._model.SolCount:
                return np.array(self._model.getAttr("X", self._variables), dtype=float)
        except gurobipy.GurobiError:  # out of memory, it counts points that it no longer has
            pass
        return None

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
        model = self._model
        for place, (owner, sense, side) in enumerate(zip(*_sides(lower, upper), strict=True)):
            constraints, is_second = self._rows[rows[owner]], place >= len(rows)
            if is_second and len(constraints) == 1:
                model.update()
                constraints.append(model.addLConstr(model.getRow(constraints[0]), sense, side))
                model.update()
            # A former range holds its one side twice, as Gurobi fails on a basis that leans on an absent one.
            for constraint in constraints[is_second:]:
                constraint.Sense, constraint.RHS = sense, side

    def set_entries(self, rows: Indices, columns: Indices, values: Floats) -> None:
        for row, column, value in zip(rows, columns, values, strict=True):
            for constraint in self._rows[row]:
                self._model.chgCoeff(constraint, self._variables[column], value)

    def add_rows(self, matrix: sp.csr_array, lower: Floats, upper: Floats) -> None:
        matrix, count = as_sparse("matrix", matrix, len(self._variables)), len(lower)
        if count:
            owners, senses, sides = _sides(lower, upper)
            added = self._model.addMConstr(matrix[owners], self._columns, senses, sides).tolist()
            rows = [[constraint] for constraint in added[:count]]
            for row, constraint in zip(owners[count:].tolist(), added[count:], strict=True):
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


def _sides(lower: Floats, upper: Floats) -> tuple[Indices, Any, Floats]:
    """The row, sense and right-hand side of each constraint: one for each row, then the ranges' upper sides.

    A free row has one too, so that it can be given a side later.
    """
    lower, upper = np.asarray(lower, dtype=float), np.asarray(upper, dtype=float)
    senses = np.where(lower == upper, "=", np.where(np.isinf(lower) & np.isfinite(upper), "<", ">"))
    ranges = np.flatnonzero((senses == ">") & np.isfinite(upper))
    return (
        np.append(np.arange(len(lower)), ranges),
        np.append(senses, np.full(len(ranges), "<")),
        np.append(np.where(senses == "<", upper, lower), upper[ranges]),
    )


def _optimise(model: Any, deadline: float) -> int:
    """Gurobi's status code."""
    import gurobipy

    model.update()  # which can take long, and Gurobi's own clock starts after it
    model.Params.TimeLimit = max(deadline - time.monotonic(), 0.0)
    try:
        with licence_advice():
            model.optimize()
    except gurobipy.GurobiError as error:
        if error.errno != OUT_OF_MEMORY:
            raise
        return int(gurobipy.GRB.MEM_LIMIT)
    return int(model.Status)
