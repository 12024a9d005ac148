"""Clarabel, for cones. A program that turns out to be linear goes to HiGHS."""

import math
import os
import time
from dataclasses import dataclass, replace
from typing import Any

import clarabel
import numpy as np
import scipy.sparse as sp

from cases import InputError
from cases.model.arrays import Floats, Indices
from methods.interface import tolerances, tuning
from methods.interface.conic import ConicProgram
from methods.interface.program import Result
from methods.interface.status import Status
from methods.solvers.branching import branch_and_bound
from methods.solvers.certificate import least_size
from methods.solvers.highs import HighsSession
from methods.solvers.options import NO_OPTIONS, Options
from methods.solvers.scaling import restore_result
from methods.solvers.units import power_of_two

STATUSES = {
    "Solved": Status.OPTIMAL,
    "PrimalInfeasible": Status.INFEASIBLE,
    "DualInfeasible": Status.UNBOUNDED,
    "MaxIterations": Status.ITERATION_LIMIT,
    "MaxTime": Status.TIME_LIMIT,
}
STALLED = ("AlmostSolved", "InsufficientProgress", "NumericalError", "CallbackTerminated")
TOLERANCES = r"(reduced_)?tol_.*"


@dataclass(frozen=True)
class LinearAlgebra:
    factorisation: str
    regularisation: float
    refinements: int
    gap: float = 1e-8


# With Clarabel's own regularisation, 1e-8, the factors of large projected models break down early.
STABLE = LinearAlgebra("auto", 1e-7, 10)
THIN = LinearAlgebra("qdldl", 1e-7, 1)
DEFAULTS = LinearAlgebra("auto", 1e-8, 10)  # Clarabel's own, for a second attempt
PRECISE = LinearAlgebra("auto", 1e-9, 20, 1e-13)


def solve_precisely(program: ConicProgram, deadline: float, options: Options = NO_OPTIONS) -> Result:
    """For a continuous program whose usual answer was not accurate enough."""
    return StandardForm.of(program, options).attempt(PRECISE, deadline)


def solve_conic(program: ConicProgram, time_limit: float = math.inf, options: Options = NO_OPTIONS) -> Result:
    base = program.base
    if base.row_products is not None:
        raise InputError("Clarabel cannot solve products of two variables; use solver=gurobi, or export")
    if not len(base.cost) and (program.cone_excess(base.cost) > tolerances.BASIS_FEASIBILITY).any():
        return Result(Status.INFEASIBLE)
    if not len(base.cost) or (base.hessian is None and not len(program.cone_sizes)):
        return HighsSession(base, tolerances.OPTIMALITY, options=options).solve(time_limit)
    if base.integer is not None and base.integer.any():
        deadline = time.monotonic() + time_limit
        return branch_and_bound(
            program,
            lambda node: solve_conic(node, deadline - time.monotonic(), options),
            tolerances.CONIC_ERROR,
            deadline,
        )
    return _solve_continuous(program, time_limit, options)


def _solve_continuous(program: ConicProgram, time_limit: float, options: Options) -> Result:
    deadline = time.monotonic() + time_limit
    form = StandardForm.of(program, options)
    result = form.solve(time_limit)
    if result.status in (Status.UNBOUNDED, Status.INACCURATE) and result.values is None:
        # Clarabel stalls on equalities that contradict each other, and a ray does not prove a feasible point.
        rows_only = replace(program.base, cost=0 * form.cost, hessian=None)
        session = HighsSession(rows_only, gap=0, options=options)
        if session.solve(deadline - time.monotonic()).status is Status.INFEASIBLE:
            return Result(Status.INFEASIBLE)
    if result.status is Status.UNBOUNDED:
        bare = replace(form, cost=0 * form.cost, hessian=0 * form.hessian)
        if bare.solve(deadline - time.monotonic()).status is Status.INFEASIBLE:
            return Result(Status.INFEASIBLE)
    return result


class _RoundingWatch:
    """Stops a solve that is within the tolerance once its residual grows, which only rounding can cause."""

    def __init__(self) -> None:
        self._residual = math.inf

    def __call__(self, info: Any) -> bool:
        grew, self._residual = info.res_primal > max(self._residual, 1e-9), info.res_primal
        return grew and min(info.gap_abs, info.gap_rel) < 0.9 * tolerances.CONIC_ERROR


@dataclass(frozen=True)
class StandardForm:
    """Minimise over `side - matrix @ v` in zeros, then nonnegative numbers, then the cones."""

    cost: Floats
    hessian: sp.csr_array
    offset: float
    matrix: sp.csc_array
    side: Floats
    equalities: int
    inequalities: int
    cone_sizes: Indices
    tune_solver: bool
    to_duals: sp.csr_array  # from Clarabel's duals of the linear part to those of the program's rows
    options: Options = NO_OPTIONS

    @classmethod
    def of(cls, program: ConicProgram, options: Options = NO_OPTIONS) -> "StandardForm":
        base, size = program.base, len(program.base.cost)
        rows = sp.vstack([base.matrix, sp.eye_array(size)], format="csr")
        lower, upper = np.append(base.row_lower, base.lower), np.append(base.row_upper, base.upper)
        equal = lower == upper
        above, below = (upper < tolerances.INFINITE) & ~equal, (lower > -tolerances.INFINITE) & ~equal
        every = sp.eye_array(len(lower), format="csr")
        chosen = sp.vstack([every[equal], every[above], -every[below]], format="csr")
        return cls(
            base.cost,
            sp.csr_array((size, size)) if base.hessian is None else base.hessian,
            base.offset,
            sp.vstack([chosen @ rows, -program.cone_matrix], format="csr").tocsc(),
            np.concatenate([upper[equal], upper[above], -lower[below], program.cone_offset]),
            int(equal.sum()),
            int(above.sum() + below.sum()),
            program.cone_sizes,
            program.tune_solver,
            sp.csr_array(-chosen.T)[: len(base.row_lower)],
            options,
        )

    def solve(self, time_limit: float) -> Result:
        deadline = time.monotonic() + time_limit
        unit = power_of_two(
            np.clip(abs(self.cost).sum() / tuning.LEAST_COST_SUM, 1, tuning.LARGEST_COST_SHRINKING)
        )
        shrunk = replace(self, cost=self.cost / unit, hessian=self.hessian / unit, offset=self.offset / unit)
        first = restore_result(shrunk.attempt(THIN if self.tune_solver else STABLE, deadline), unit)
        if first.status is not Status.INACCURATE:
            return first
        second = self.attempt(DEFAULTS, deadline)
        failed_too = second.status in (Status.INACCURATE, Status.ITERATION_LIMIT)
        return replace(first if failed_too else second, iterations=first.iterations + second.iterations)

    def attempt(self, algebra: LinearAlgebra, deadline: float) -> Result:
        solver = self._solver(algebra, deadline)
        if algebra is THIN and solver.get_info().linsolver.nnzL > tuning.THIN_FACTOR * sum(self.matrix.shape):
            del solver
            solver = self._solver(replace(THIN, factorisation="faer"), deadline)
        solver.set_termination_callback(_RoundingWatch())
        answer = solver.solve()

        ending = str(answer.status)
        status, message = STATUSES.get(ending, Status.INACCURATE), f"Clarabel ended with {ending}"
        if status is not Status.OPTIMAL and ending not in STALLED:
            return Result(status, message=message, iterations=answer.iterations)
        values = np.array(answer.x)
        duals = self.to_duals @ np.array(answer.z[: self.equalities + self.inequalities])
        error = self.proven_error(values, np.array(answer.z))
        if status is not Status.OPTIMAL:
            error = max(error, self.optimality_error(values, np.array(answer.z)))
        if not error <= tolerances.CONIC_ERROR:
            message += f", at a relative error of {error:.1e} where {tolerances.CONIC_ERROR:g} is allowed"
            near = values if ending in ("Solved", "AlmostSolved") else None
            objective = answer.obj_val + self.offset
            return Result(
                Status.INACCURATE, objective, near, -math.inf, message, answer.iterations, duals=duals
            )
        objective, bound = answer.obj_val + self.offset, answer.obj_val_dual + self.offset
        return Result(Status.OPTIMAL, objective, values, bound, "", answer.iterations, duals=duals)

    def _solver(self, algebra: LinearAlgebra, deadline: float) -> Any:
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.max_threads = self.options.threads
        if self.options.threads > 1:
            # Its pool of threads reads this when first used, and a run has set it to 1.
            os.environ["RAYON_NUM_THREADS"] = str(self.options.threads)
        # At the default, large costs times large sides pass for a proof of infeasibility.
        settings.tol_infeas_rel = 1e-12
        # Its feasibility is relative to the largest side, but ours must hold for variables at zero too.
        settings.tol_feas = float(np.clip(1e-7 / max(_largest(self.side), 1), 1e-13, 1e-8))
        settings.tol_gap_abs = settings.tol_gap_rel = algebra.gap
        settings.tol_feas = min(settings.tol_feas, 100 * algebra.gap)
        settings.direct_solve_method = algebra.factorisation
        settings.static_regularization_constant = algebra.regularisation
        settings.iterative_refinement_max_iter = algebra.refinements
        settings.time_limit = max(deadline - time.monotonic(), 0.0)
        given = self.options.no_looser(f"{TOLERANCES}|time_limit", lambda name: getattr(settings, name))
        for name, value in given.items():
            if hasattr(settings, name):
                setattr(settings, name, value)
        cones = [clarabel.ZeroConeT(self.equalities), clarabel.NonnegativeConeT(self.inequalities)]
        cones += map(clarabel.SecondOrderConeT, self.cone_sizes.tolist())
        triangle = sp.triu(self.hessian, format="csc")
        return clarabel.DefaultSolver(triangle, self.cost, self.matrix, self.side, cones, settings)

    def proven_error(self, values: Floats, duals: Floats) -> float:
        """By what share of its terms the objective may be off. Clarabel's own tests are relative to the
        largest cost, and beside a penalty the others then count for nothing."""
        slack, curvature = self.side - self.matrix @ values, self.hessian @ values
        start = self.equalities + self.inequalities
        heads = start + np.cumsum(self.cone_sizes) - self.cone_sizes
        broken = abs(slack[: self.equalities]) @ abs(duals[: self.equalities])
        broken += np.maximum(-slack[self.equalities : start], 0) @ duals[self.equalities : start]
        broken += np.maximum(self._cone_excess(slack), 0) @ duals[heads]
        residual = abs(curvature + self.cost + self.matrix.T @ duals) @ (abs(values) + 0.01)
        gap = abs(self.cost @ values + curvature @ values + self.side @ duals)
        costs = np.append(self.cost, self.hessian.data)
        size = abs(self.cost) @ abs(values) + curvature @ values + (least_size(costs) if costs.any() else 1)
        return float(np.max([broken, residual, gap]) / size)

    def optimality_error(self, values: Floats, duals: Floats) -> float:
        """The largest of the relative primal infeasibility, dual infeasibility and gap."""
        slack, curvature = self.side - self.matrix @ values, self.hessian @ values
        primal = max(_largest(slack[: self.equalities]), self._outside_cones(slack))
        dual = max(_largest(curvature + self.cost + self.matrix.T @ duals), self._outside_cones(duals))
        objective = self.cost @ values + curvature @ values / 2
        gap = abs(objective + self.side @ duals + curvature @ values / 2)
        errors = [
            primal / (1 + max(_largest(self.side), _largest(self.side - slack))),
            dual / (1 + max(_largest(self.cost), _largest(curvature))),
            gap / (1 + abs(objective)),
        ]
        return float(np.max(errors))

    def _outside_cones(self, vector: Floats) -> float:
        signed = vector[self.equalities : self.equalities + self.inequalities]
        return float(np.append(self._cone_excess(vector), -signed).max(initial=0))

    def _cone_excess(self, vector: Floats) -> Floats:
        heads = self.equalities + self.inequalities + np.cumsum(self.cone_sizes) - self.cone_sizes
        squares = vector**2
        squares[heads] = 0
        return np.sqrt(np.add.reduceat(squares, heads)) - vector[heads] if len(heads) else np.zeros(0)


def _largest(vector: Floats) -> float:
    return float(abs(vector).max(initial=0))
