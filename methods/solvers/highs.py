"""HiGHS, through highspy."""

import enum
import functools
import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from highspy import HighsModelStatus as Model

from cases import InputError
from cases.model.arrays import Floats, Indices
from methods.interface import tolerances, tuning
from methods.interface.program import Program, Result, as_sparse
from methods.interface.solver import Session
from methods.interface.status import Status
from methods.solvers import big_m
from methods.solvers.limits import LIMITS
from methods.solvers.options import NO_OPTIONS, Options, is_linear
from methods.solvers.quiet_highs import highspy

STATUSES = {
    Model.kOptimal: Status.OPTIMAL,
    Model.kInfeasible: Status.INFEASIBLE,
    Model.kUnbounded: Status.UNBOUNDED,
    Model.kTimeLimit: Status.TIME_LIMIT,
    Model.kMemoryLimit: Status.MEMORY_LIMIT,
    Model.kIterationLimit: Status.ITERATION_LIMIT,
    Model.kSolutionLimit: Status.ITERATION_LIMIT,  # of nodes too
    Model.kObjectiveTarget: Status.ITERATION_LIMIT,
    Model.kInterrupt: Status.ITERATION_LIMIT,
    Model.kUnknown: Status.INACCURATE,
}
# The iterations that run out are those that we allow one algorithm, so another gets its turn.
DECIDED = {*STATUSES, Model.kUnboundedOrInfeasible} - {Model.kUnknown, Model.kIterationLimit}
COLD_RETRIES = [("solver", "ipm"), ("presolve", "off")]
DEVEX = ROW_WISE = DUAL_SIMPLEX = 1
PRIMAL_SIMPLEX = 4
TOLERANCES = r".*_tolerance|mip_abs_gap|qp_regularization_value"
# These could leave an answer without a basis, or less accurate than the tolerances say.
INEXACT = ("run_crossover", "user_objective_scale", "user_bound_scale")


class Mode(enum.Enum):
    REPEATED = enum.auto()  # from stored bases
    ONCE = enum.auto()
    CAREFUL = enum.auto()  # the tightest tolerances, and the simplex method without presolve
    CAREFUL_INTERIOR = enum.auto()

    @classmethod
    def for_program(cls, program: Program) -> list["Mode"]:
        """In the order in which to try them."""
        if program.integers.any():
            return [cls.CAREFUL] if big_m.has_big_m(program, tolerances.LARGE_M) else [cls.ONCE, cls.CAREFUL]
        return [cls.ONCE, cls.CAREFUL] + [cls.CAREFUL_INTERIOR] * (program.hessian is None)


class HighsSession(Session):
    def __init__(
        self, program: Program, gap: float, mode: Mode = Mode.REPEATED, options: Options = NO_OPTIONS
    ) -> None:
        if program.row_products is not None:
            raise InputError("HiGHS cannot solve products of two variables; use solver=gurobi, or export")
        self._integer = program.integer is not None and bool(program.integer.any())
        if self._integer and program.hessian is not None:
            raise InputError("HiGHS cannot solve a quadratic objective with integers; use solver=gurobi")
        highs = self._highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("mip_rel_gap", gap)
        highs.setOptionValue("mip_abs_gap", 1e-9)
        self._by_simplex = not self._integer and program.hessian is None
        self._objective_size, self._is_feasible = 0.0, False  # whether the basis is known to be so
        highs.setOptionValue("threads", options.threads)
        highs.setOptionValue("large_matrix_value", 1e19)
        if self._integer and len(program.cost) < tuning.SMALL_INTEGER_PROGRAM:
            # This heuristic has a fixed cost, which is most of a small program's time.
            highs.setOptionValue("mip_heuristic_run_feasibility_jump", False)
        if mode in (Mode.CAREFUL, Mode.CAREFUL_INTERIOR):
            for tolerance in ("primal", "dual", "mip"):
                highs.setOptionValue(f"{tolerance}_feasibility_tolerance", 1e-9)
            if mode is Mode.CAREFUL_INTERIOR:
                highs.setOptionValue("solver", "ipm")
                self._by_simplex = False
            elif not self._integer:
                highs.setOptionValue("presolve", "off")
        elif mode is Mode.REPEATED:
            # Steepest-edge weights would be computed anew for every stored basis, at more than they save.
            highs.setOptionValue("simplex_dual_edge_weight_strategy", DEVEX)
            highs.setOptionValue("simplex_price_strategy", ROW_WISE)
        elif len(program.row_lower) > tuning.INTERIOR_POINT_ROWS and not self._integer:
            highs.setOptionValue("solver", "ipm")
            self._by_simplex = False
        highs.setOptionValue("small_matrix_value", 1e-12)
        self._unit = 1.0
        if program.hessian is not None:
            # Regularising would change the optimum. Without it the method needs curvatures near 1.
            highs.setOptionValue("qp_regularization_value", 0.0)
            highs.setOptionValue("qp_iteration_limit", 1000 + 100 * sum(program.matrix.shape))
            self._unit = float(abs(program.hessian.data).max(initial=0)) or 1.0
        self._given = self._take(options, program, mode) if options.values else {}
        self._has_iteration_limit = any(name.endswith("iteration_limit") for name in self._given)
        # After an interior-point solve, HiGHS may still give an earlier simplex solve's basic set or ray.
        self._is_interior = self._given.get("solver") in ("ipm", "ipx", "hipo")
        matrix = program.matrix
        passed = highs.passModel(
            *(matrix.shape[1], matrix.shape[0], matrix.nnz),
            *(
                int(highspy.MatrixFormat.kRowwise),
                int(highspy.ObjSense.kMinimize),
                program.offset / self._unit,
            ),
            *(program.cost / self._unit, program.lower, program.upper, program.row_lower, program.row_upper),
            *(matrix.indptr, matrix.indices, matrix.data),
            np.zeros(len(program.cost)) if program.integer is None else program.integer,
        )
        if passed == highspy.HighsStatus.kError:
            raise InputError("HiGHS refuses the model: its numbers span more than any scaling can mend")
        if program.hessian is not None:
            triangle = sp.csc_array(sp.tril(program.hessian / self._unit))
            highs.passHessian(
                *(triangle.shape[0], triangle.nnz, int(highspy.HessianFormat.kTriangular)),
                *(triangle.indptr, triangle.indices, triangle.data),
            )

    def _take(self, options: Options, program: Program, mode: Mode) -> dict[str, Any]:
        """Set the user's options. Those that cost accuracy hold only where a check would notice."""
        highs, given = self._highs, dict(options.values)
        if not (is_linear(program) and mode is Mode.ONCE):
            kept_tight = TOLERANCES + "|mip_rel_gap" * (mode is Mode.REPEATED)
            given = options.no_looser(kept_tight, lambda name: highs.getOptionValue(name)[1])
            given = {name: value for name, value in given.items() if name not in INEXACT}
            if not is_linear(program) or given.get("solver", "").endswith("pdlp"):
                given.pop("solver", None)
        # The log comes last, or HiGHS would complain in it of Clarabel's options.
        for name in sorted(given, key=lambda name: name == "output_flag"):
            highs.setOptionValue(name, given[name])
        return given

    def solve(self, time_limit: float = math.inf) -> Result:
        time_limit = min(time_limit, self._given.get("time_limit", math.inf))
        highs, deadline = self._highs, time.monotonic() + time_limit
        if not highs.getNumCol():
            return self._without_columns()
        if self._by_simplex and not ("solver" in self._given or self._has_iteration_limit):
            self._limit_simplex()
        if self._by_simplex and "simplex_strategy" not in self._given:
            # After new costs or columns alone, the dual method's first phase would lose the basis.
            highs.setOptionValue("simplex_strategy", PRIMAL_SIMPLEX if self._is_feasible else DUAL_SIMPLEX)
        outcome = self._run(time_limit)
        self._is_feasible = outcome == Model.kOptimal
        if outcome != Model.kOptimal and not (outcome == Model.kIterationLimit and self._has_iteration_limit):
            outcome = self._second_opinion(outcome, deadline)
        status, info = STATUSES.get(outcome, Status.SOLVER_ERROR), highs.getInfo()
        message = "" if status is Status.OPTIMAL else f"HiGHS: {highs.modelStatusToString(outcome)}"
        has_point = info.primal_solution_status == highspy.kSolutionStatusFeasible
        has_searched = self._integer and status in LIMITS and info.valid
        if status is not Status.OPTIMAL and not (has_searched and has_point):
            return Result(status, bound=info.mip_dual_bound if has_searched else -math.inf, message=message)
        self._solution = highs.getSolution()
        objective = self._unit * info.objective_function_value
        if self._objective_size:
            self._objective_size = max(self._objective_size, abs(objective))
        bound = info.mip_dual_bound if self._integer else objective
        values = _array(self._solution.col_value)
        return Result(status, objective, values, bound, message, info.simplex_iteration_count)

    def _without_columns(self) -> Result:
        """HiGHS calls such a program empty, whether or not its rows hold."""
        lp, self._solution = self._highs.getLp(), highspy.HighsSolution()
        self._solution.row_dual = [0.0] * lp.num_row_
        excess = np.maximum(lp.row_lower_, np.negative(lp.row_upper_))
        if (excess > tolerances.BASIS_FEASIBILITY).any():
            return Result(Status.INFEASIBLE)
        return Result(Status.OPTIMAL, lp.offset_, np.zeros(0), lp.offset_)

    def _limit_simplex(self) -> None:
        """Stop it where it crawls, by signs that are the same on every machine, as a time would not be."""
        highs = self._highs
        size = 100 + highs.getNumRow() + highs.getNumCol()
        highs.setOptionValue("simplex_iteration_limit", tuning.SIMPLEX_PIVOTS * size)
        if highs.getNumNz() > tuning.RUNAWAY_NONZEROS:
            self._objective_size = self._objective_size or _usual_objective(highs.getLp())
            highs.setOptionValue(
                "objective_bound", tuning.RUNAWAY_OBJECTIVE * self._objective_size or math.inf
            )

    def _run(self, seconds: float) -> Model:
        highs = self._highs
        # HiGHS holds its limit against the time of all this session's runs.
        highs.setOptionValue("time_limit", max(seconds, 0.0) + (0 if self._integer else highs.getRunTime()))
        if highs.run() == highspy.HighsStatus.kError and highs.getModelStatus() == Model.kNotset:
            # Other code in this process has started HiGHS with another number of threads.
            highs.resetGlobalScheduler(True)
            highs.run()
        return highs.getModelStatus()

    def _second_opinion(self, outcome: Model, deadline: float) -> Model:
        """An algorithm can stall where another does not, and presolve can leave open how a model fails."""
        highs = self._highs
        highs.setOptionValue("objective_bound", math.inf)
        for option, value in (
            ("simplex_iteration_limit", highspy.kHighsIInf),
            ("simplex_strategy", DUAL_SIMPLEX),
        ):
            highs.setOptionValue(option, self._given.get(option, value))
        for option, value in COLD_RETRIES:
            if outcome in DECIDED:
                break
            _, usual = highs.getOptionValue(option)
            highs.setOptionValue(option, value)
            highs.clearSolver()
            outcome = self._run(deadline - time.monotonic())
            highs.setOptionValue(option, usual)
        if outcome == Model.kUnboundedOrInfeasible:
            costs = self._unit * np.array(highs.getLp().col_cost_)
            columns = np.arange(len(costs))
            self.set_costs(columns, 0 * costs)
            outcome = self._run(deadline - time.monotonic())
            outcome = Model.kUnbounded if outcome == Model.kOptimal else outcome
            self.set_costs(columns, costs)
        return outcome

    def reduced_costs(self, count: int) -> Floats:
        return self._unit * np.array(self._solution.col_dual[:count])

    def row_duals(self) -> Floats:
        return self._unit * _array(self._solution.row_dual)

    def set_costs(self, columns: Indices, costs: Floats) -> None:
        self._highs.changeColsCost(len(columns), columns, np.divide(costs, self._unit))

    def set_bounds(self, columns: Indices, lower: Floats, upper: Floats) -> None:
        self._is_feasible = False
        self._highs.changeColsBounds(len(columns), columns, lower, upper)

    def set_row_bounds(self, rows: Indices, lower: Floats, upper: Floats) -> None:
        self._is_feasible = False
        self._highs.changeRowsBounds(len(rows), rows, lower, upper)

    def set_entries(self, rows: Indices, columns: Indices, values: Floats) -> None:
        self._is_feasible = False
        for row, column, value in zip(
            *(np.asarray(v).tolist() for v in (rows, columns, values)), strict=True
        ):
            self._highs.changeCoeff(row, column, value)

    def add_rows(self, matrix: sp.csr_array, lower: Floats, upper: Floats) -> None:
        self._is_feasible = False
        matrix = as_sparse("matrix", matrix, self._highs.getNumCol())
        self._highs.addRows(len(lower), lower, upper, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)

    def add_columns(self, matrix: sp.csc_array, costs: Floats, lower: Floats, upper: Floats) -> None:
        matrix = sp.csc_array(matrix, dtype=float)
        self._highs.addCols(
            len(costs),
            np.divide(costs, self._unit),
            lower,
            upper,
            matrix.nnz,
            matrix.indptr,
            matrix.indices,
            matrix.data,
        )

    def remove_rows(self, rows: Indices) -> bool:
        self._highs.deleteRows(len(rows), rows)
        return True

    def basic(self) -> Indices | None:
        if self._is_interior:
            return None
        if not self._highs.getNumNz():
            # HiGHS solves this without a basis matrix, and crashes when asked for one. There is only one.
            return -1 - np.arange(self._highs.getNumRow())
        status, variables = self._highs.getBasicVariables()
        return variables if status == highspy.HighsStatus.kOk else None

    def dual_ray(self) -> Floats | None:
        _, exists = self._highs.getDualRayExist()
        return self._highs.getDualRay()[2] if exists and not self._is_interior else None

    def basis(self) -> "_Basis":
        return _Basis(self._highs.getBasis(), self._highs.getNumRow(), self._highs.getNumCol())

    def set_basis(self, basis: "_Basis") -> None:
        self._is_feasible = False
        if basis.statuses.valid:
            basis.grow(self._highs.getNumRow(), self._highs.getNumCol())
            self._highs.setBasis(basis.statuses)


def _usual_objective(lp: highspy.HighsLp) -> float:
    """Its size if each variable were as large as the sides and bounds that keep something from zero."""
    demands = np.maximum(np.append(lp.row_lower_, lp.col_lower_), -np.append(lp.row_upper_, lp.col_upper_))
    typical = max(demands[demands > 0].mean(), 1) if (demands > 0).any() else 1
    return float(np.abs(lp.col_cost_).sum() * typical + abs(lp.offset_))


def _array(numbers: list[float]) -> Floats:
    return np.fromiter(numbers, float, len(numbers))


@dataclass
class _Basis:
    """With its size, because reading that from HiGHS's own object would copy every status."""

    statuses: highspy.HighsBasis
    rows: int
    columns: int

    def grow(self, rows: int, columns: int) -> None:
        """HiGHS extends a basis far faster than Python can, so let it do that in an empty model."""
        if (rows, columns) != (self.rows, self.columns):
            scratch = _scratch()
            scratch.clearModel()
            _add_blanks(scratch, self.rows, self.columns)
            scratch.setBasis(self.statuses)
            _add_blanks(scratch, rows - self.rows, columns - self.columns)
            self.statuses, self.rows, self.columns = scratch.getBasis(), rows, columns


@functools.cache
def _scratch() -> highspy.Highs:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    return highs


def _add_blanks(highs: highspy.Highs, rows: int, columns: int) -> None:
    highs.addVars(columns, np.zeros(columns), np.full(columns, np.inf))
    none = np.zeros(0, dtype=np.int32)
    highs.addRows(rows, np.zeros(rows), np.zeros(rows), 0, none, none, np.zeros(0))
