"""Intrusive polynomial chaos: the recourse is a polynomial of the inputs, found by one cone program."""

import math
import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cases import InputError, Problem, Trait
from cases.model import checks, limits
from cases.model.arrays import Floats, Indices
from methods.engine.scaling import Scaling
from methods.interface.method import Context, Method, Solution
from methods.interface.named import NamedProgram
from methods.interface.status import Status
from methods.pce.basis import SMALLER, basis_size, build_basis, input_degrees
from methods.pce.constraints import lift_products
from methods.pce.convexity import nonconvex_column
from methods.pce.explanation import explain_projected
from methods.pce.galerkin import certain_nonzeros, expand_rows, projected_nonzeros
from methods.pce.integrals import Integrals
from methods.pce.named import named_projection
from methods.pce.overrides import flattened
from methods.pce.policy import PolynomialPolicy
from methods.pce.rounds import Accelerations, Rounds
from methods.pce.safety import Safety

NONZEROS = "nonzeros of the projected model"


class PCE(Method):
    """The arguments are those of conf/method/pce.yaml, and docs/projection.md explains them."""

    supports = frozenset({Trait.INTEGER_FIRST_STAGE, Trait.QUADRATIC_OBJECTIVE, Trait.PRODUCTS})

    def __init__(
        self,
        degree: int = 1,
        safety_factor: float | None = None,
        *,
        input_degrees: Mapping[str, int] | None = None,
        epsilon: float | None = None,
        bound: str = "gaussian",
        safety_factors: Mapping[str, float] | None = None,
        epsilons: Mapping[str, float] | None = None,
        time_limit_s: float | None = None,
        presolve: bool = True,
        lazy_rows: bool = True,
        warm_start: bool = True,
        drop_modes: bool = True,
        share_cones: bool = True,
        tune_solver: bool = True,
    ) -> None:
        if isinstance(degree, Mapping):
            raise InputError("method.degree is the total degree; give each input's in method.input_degrees")
        checks.count("method.degree", degree, least=0)
        self._degree = int(degree)
        self._input_degrees = flattened(
            "input_degrees", input_degrees, lambda k, v: checks.count(f"method.{k}", v, 0)
        )
        self._safety = Safety(safety_factor, epsilon, bound, safety_factors, epsilons)
        if time_limit_s is not None:
            checks.number("method.time_limit_s", time_limit_s, 0, ends="(]")
        self._time_limit_s = math.inf if time_limit_s is None else time_limit_s
        self._use = Accelerations(presolve, lazy_rows, warm_start, drop_modes, share_cones, tune_solver)
        for key, flag in vars(self._use).items():
            checks.flag(f"method.{key}", flag)

    def check(self, problem: Problem, context: Context) -> None:
        super().check(problem, context)
        build_basis(problem, self._degree, self._degrees(problem))
        self._safety.factors(problem)
        if Trait.PRODUCTS in problem.traits and not context.solver.solves_nonconvex:
            raise InputError(
                f"'{problem.traits[Trait.PRODUCTS]}' multiplies two variables, which Clarabel cannot solve; "
                "use solver=gurobi, or export the projected model"
            )

    def solve(self, problem: Problem, context: Context) -> Solution:
        deadline = time.monotonic() + self._time_limit_s
        with context.phase("projection"):
            integrals = self._integrals(problem, context)
            spread = np.sqrt(integrals.expansions[:, 1:].power(2).sum(axis=1))
            scaling = Scaling(problem, integrals.means, spread)
            problem = scaling.problem
            lifted = lift_products(problem)
            safety = self._safety.factors(lifted)
            nonconvex = nonconvex_column(problem, integrals)
        if nonconvex is not None and not context.solver.solves_nonconvex:
            raise InputError(
                f"the objective is not {'convex' if problem.sense == 1 else 'concave'} in "
                f"'{problem.column_names[nonconvex]}', so Clarabel cannot solve it; "
                "use solver=gurobi, or export the projected model"
            )
        use = self._use
        if nonconvex is not None or len(problem.row_products):
            use = replace(use, drop_modes=False)
        with context.phase("presolve"):
            rounds = Rounds(lifted, safety, integrals, use, context)
        result = rounds.solve(deadline)

        details: dict[str, Any] = {
            "degree": self._degree,
            "safety_factor": self._safety.factor,
            "epsilon": self._safety.epsilon,
            "safety_factors": {name: float(factor) for name, factor in self._safety.named.items()},
            "basis_size": len(integrals.basis),
            "modes_solved": int(rounds.modes.sum()),
            "rounds": rounds.count,
            "solver_iterations": rounds.iterations,
            **rounds.sizes,
        }
        message = "" if result.status is Status.OPTIMAL else result.message
        if result.status is Status.TIME_LIMIT:
            message = f"stopped at method.time_limit_s={self._time_limit_s:g}"
        if result.values is None:
            if result.status in (Status.INFEASIBLE, Status.UNBOUNDED):
                with context.phase("diagnosis"):
                    settings = f"degree {self._degree} and λ = {self._safety.factor:.4g}"
                    cause = explain_projected(
                        result.status, lifted, safety, integrals, use, context, deadline
                    )
                message = f"the projected model is {result.status} at {settings}: {cause}"
            return Solution(result.status, message=message, details=details)
        coefficients = result.values[: problem.column_count]
        early = slice(problem.first_stage_size)
        # An interior-point answer may lie a rounding error outside its bounds.
        first_stage = np.clip(
            coefficients[early, 0], problem.lower.constant[early], problem.upper.constant[early]
        )
        first_stage = coefficients[early, 0] = np.where(
            problem.integer[early], first_stage.round(), first_stage
        )
        outputs = expand_rows(problem.outputs.matrix, coefficients, integrals)
        outputs += integrals.expand(problem.outputs.offset)
        solution = Solution(
            result.status,
            float(problem.sense * result.objective),
            first_stage,
            message=message,
            policy=_policy(problem, scaling.units.columns[:, None] * coefficients, integrals),
            outputs=dict(zip(problem.outputs.names, outputs[:, 0].tolist(), strict=True)),
            details=details,
        )
        return scaling.restore(solution)

    def named_program(self, problem: Problem, context: Context) -> NamedProgram:
        integrals, lifted = self._integrals(problem, context), lift_products(problem)
        return named_projection(lifted, self._safety.factors(lifted), integrals)

    def _integrals(self, problem: Problem, context: Context) -> Integrals:
        super().check(problem, context)
        integrals = Integrals(problem, build_basis(problem, self._degree, self._degrees(problem)))
        limits.require_within(
            projected_nonzeros(problem, integrals), limits.PROJECTED_NONZEROS, NONZEROS, SMALLER
        )
        return integrals

    def _degrees(self, problem: Problem) -> Indices:
        degrees = input_degrees(problem.uncertainty, self._degree, self._input_degrees)
        modes = basis_size(problem.uncertainty, self._degree, degrees)
        limits.require_within(certain_nonzeros(problem, modes), limits.PROJECTED_NONZEROS, NONZEROS, SMALLER)
        return degrees


def _policy(problem: Problem, coefficients: Floats, integrals: Integrals) -> PolynomialPolicy:
    blocks = np.zeros(len(problem.uncertainty), dtype=int)
    for number, block in enumerate(problem.uncertainty.blocks):
        blocks[block.inputs] = number
    names = problem.uncertainty.names, problem.column_names
    return PolynomialPolicy(*names, coefficients, integrals.basis.polynomials, blocks)
