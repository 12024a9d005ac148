"""The projected models of one problem, which differ only in λ."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from cases import InputError, Problem
from cases.model.arrays import Floats
from methods.evaluation.costs import admissible
from methods.interface.method import Context, Solution
from methods.interface.program import Result
from methods.interface.status import Status
from methods.pce.choice import INTERIOR_POINT, SPLITTING, obstacle, refuse_splitting
from methods.pce.constraint_generation import Accelerations, ConstraintGeneration
from methods.pce.constraints import lift_products
from methods.pce.convexity import nonconvex_column
from methods.pce.explanation import explain_projected
from methods.pce.galerkin import expected_rows
from methods.pce.integrals import Integrals
from methods.pce.policy import PolynomialPolicy
from methods.pce.safety import Safety
from methods.reductions.scaling import Scaling


class ParametricSOCP:
    """Scales and presolves once. Takes and gives the problem's own units."""

    def __init__(
        self,
        problem: Problem,
        integrals: Integrals,
        safety: Safety,
        use: Accelerations,
        context: Context,
        algorithm: str,
    ) -> None:
        self.problem, self.context = problem, context
        self._has_solved = False
        self._integrals, self._safety = integrals, safety
        with context.phase("projection"):
            spread = np.sqrt(integrals.expansions[:, 1:].power(2).sum(axis=1))
            self._scaling = Scaling(problem, integrals.means, spread)
            problem = self._scaling.problem
            self._lifted = lift_products(problem)
            factors = safety.factors(self._lifted, safety.factor)
            nonconvex = nonconvex_column(problem, integrals)
        if nonconvex is not None and algorithm == SPLITTING:
            raise refuse_splitting(
                f"an objective that is not convex: see '{problem.column_names[nonconvex]}'"
            )
        if nonconvex is not None and not context.solver.solves_nonconvex:
            raise InputError(
                f"the objective is not {'convex' if problem.sense == 1 else 'concave'} in "
                f"'{problem.column_names[nonconvex]}', so Clarabel cannot solve it; "
                "use solver=gurobi, or export the projected model"
            )
        if nonconvex is not None or len(problem.row_products):
            use = replace(use, drop_modes=False)
        if nonconvex is not None or obstacle(problem):
            algorithm = INTERIOR_POINT
        self._use = use
        with context.phase("presolve"):
            self.generation = ConstraintGeneration(
                self._lifted, factors, integrals, use, context, algorithm, self._hand_in_relaxed
            )

    def solve(self, factor: float, pursue: Callable[[Solution], bool] = lambda _: True) -> Solution:
        """`pursue` is that of `ConstraintGeneration.solve`, but sees the relaxation's solution."""
        generation = self.generation
        deadline = self.context.deadline
        generation.set_safety(self._safety.factors(self._lifted, factor))
        if self.problem.first_stage_size and not generation.rounds:
            at_mean = generation.at_mean(deadline).values
            if at_mean is not None:
                self._hand_in_relaxed(at_mean[:, None])
        # Splitting finds infeasibility sooner than those linear programs do.
        if self._safety.searched_by and not generation.splits and generation.is_refuted(deadline):
            result = Result(Status.INFEASIBLE)
        else:
            result = generation.solve(deadline, lambda relaxed: pursue(self._solution(relaxed)))
        details: dict[str, Any] = {
            "safety_factor": factor,
            "epsilon": self._safety.epsilon_at(factor),
            "safety_factors": {name: float(own) for name, own in self._safety.named.items()},
            "basis_size": len(self._integrals.basis),
            "modes_solved": int(generation.modes.sum()),
            **generation.algorithm.sizes,
        }
        return replace(self._solution(result), details=details)

    def _solution(self, result: Result) -> Solution:
        scaling, integrals = self._scaling, self._integrals
        message = "" if result.status is Status.OPTIMAL else result.message
        if result.values is None:
            return Solution(result.status, message=message)
        problem = scaling.problem
        coefficients = result.values[: problem.column_count]
        first_stage = coefficients[: problem.first_stage_size, 0] = self._first_stage(coefficients)
        outputs = expected_rows(problem.outputs.matrix, coefficients, integrals)
        outputs += problem.outputs.offset.at(integrals.means)
        solution = Solution(
            result.status,
            float(problem.sense * result.objective),
            first_stage,
            message=message,
            policy=_policy(problem, scaling.units.columns[:, None] * coefficients, integrals),
            outputs=dict(zip(problem.outputs.names, outputs.tolist(), strict=True)),
        )
        return scaling.restore(solution)

    def explain(self, status: Status, factor: float) -> str:
        """Why the model is infeasible or unbounded at this λ."""
        factors = self._safety.factors(self._lifted, factor)
        with self.context.phase("diagnosis"):
            return explain_projected(
                status,
                self._lifted,
                factors,
                self._integrals,
                self._use,
                self.context,
                self.generation.algorithm.name,
            )

    def hand_in(self, solution: Solution) -> None:
        """As the run's best decision so far, if it has one."""
        if solution.first_stage is not None:
            self._has_solved = True
            self.context.incumbent(solution.first_stage, solution.objective)

    def _hand_in_relaxed(self, coefficients: Floats) -> None:
        """The decision of a relaxation never replaces that of a solved projection."""
        decision = admissible(self._scaling.problem, self._first_stage(coefficients))
        if decision is not None and not self._has_solved:
            self.context.incumbent(self._scaling.first_stage * decision)

    def _first_stage(self, coefficients: Floats) -> Floats:
        problem = self._scaling.problem
        early = slice(problem.first_stage_size)
        # An interior-point answer may lie a rounding error outside its bounds.
        values = np.clip(coefficients[early, 0], problem.lower.constant[early], problem.upper.constant[early])
        return np.where(problem.integer[early], values.round(), values)


def _policy(problem: Problem, coefficients: Floats, integrals: Integrals) -> PolynomialPolicy:
    blocks = np.zeros(len(problem.uncertainty), dtype=int)
    for number, block in enumerate(problem.uncertainty.blocks):
        blocks[block.inputs] = number
    names = problem.uncertainty.names, problem.column_names
    return PolynomialPolicy(*names, coefficients, integrals.basis.polynomials, blocks, problem.stages)
