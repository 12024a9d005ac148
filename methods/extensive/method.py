"""The whole sample as one program."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cases import InputError, Problem, Sample, Trait
from cases.model import checks, limits
from cases.model.arrays import Indices
from methods.extensive.form import ExtensiveForm
from methods.interface import tuning
from methods.interface.budget import Budget
from methods.interface.method import Context, Solution
from methods.interface.named import NamedProgram
from methods.interface.program import Program, Result
from methods.interface.sample_method import SampleMethod
from methods.interface.status import Status
from methods.reductions.presolve import Reduction, presolve
from methods.reductions.scaling import Scaling
from methods.reductions.verification import Verifier
from methods.solvers.convexity import require_convex
from methods.solvers.limits import EXHAUSTED
from methods.subproblems.diagnosis import explain_sample, unbounded_at_mean
from methods.subproblems.recourse import Recourse


class Extensive(SampleMethod):
    """The extensive form, or deterministic equivalent: a whole sample as one program for the solver.

    Args:
        scenarios: how many to draw from `context.seed`, or "all" outcomes of finite distributions.
        gap: relative, between the objective and its proven bound, at which the answer is optimal.
        time_limit_s: then it stops with its best decision. A run's `time_budget_s` holds too.
        cvar_weight: minimise (1 - weight) · mean + weight · CVaR of the total cost.
        cvar_level: CVaR is the mean of the worst share 1 - level of outcomes.
        sampler: "lhs" (Latin hypercube), "mc", "sobol", "matched" (moments) or "cubature".
        presolve: eliminate variables, and leave dense rows out until they are violated.
    """

    supports = frozenset(Trait) - {Trait.MULTISTAGE}

    def __init__(
        self,
        scenarios: int | str = 50,
        *,
        gap: float = 1e-4,
        time_limit_s: float | None = None,
        cvar_weight: float = 0.0,
        cvar_level: float = 0.95,
        sampler: str = "lhs",
        presolve: bool = True,
    ) -> None:
        super().__init__(scenarios, gap, time_limit_s, cvar_weight, cvar_level, sampler)
        checks.flag("method.presolve", presolve)
        self.presolve = presolve

    def check(self, problem: Problem, context: Context) -> None:
        super().check(problem, context)
        if not self.risk.is_neutral and len(problem.cost_products):
            raise InputError("Extensive cannot take CVaR of a quadratic objective; use method=benders")
        _require_room(problem, problem.uncertainty.scenario_count(self.scenarios))

    def named_program(self, problem: Problem, context: Context) -> NamedProgram:
        self.check(problem, context)
        sample = self.draw(problem, context.seed)
        form = ExtensiveForm(problem, sample, self.risk)
        return NamedProgram(form.program(), problem.sense, form.column_names(), form.row_names())

    def program(self, problem: Problem, context: Context) -> tuple[Program, Sequence[str], Sequence[str]]:
        """The whole extensive form, minimised and without presolve, and its column and row names."""
        named = self.named_program(problem, context)
        return named.program, named.column_names, named.row_names

    def solve_sample(self, problem: Problem, sample: Sample, context: Context) -> Solution:
        self.check_sample(problem, sample)
        _require_room(problem, len(sample))
        budget = Budget(context, self.time_limit_s, spare=bool(problem.integer.any()))
        with context.phase("presolve"):
            scaling = Scaling.for_inputs(problem, sample.values)
        if not context.solver.solves_nonconvex:
            require_convex(scaling.problem, sample.values)
        context = scaling.lend(budget.context)
        return budget.finish(scaling.restore(self._solve_scaled(scaling.problem, sample, context)))

    def _solve_scaled(self, problem: Problem, sample: Sample, context: Context) -> Solution:
        with context.phase("presolve"):
            reduction = presolve(problem, self.presolve)
            at_mean, added = _pilots(reduction, sample, context)

        def explained(result: Result, form: ExtensiveForm) -> str:
            if result.status in (Status.INFEASIBLE, Status.UNBOUNDED):
                return explain_sample(result.status, problem, sample.values, context.solver, context.deadline)
            if result.status is Status.TIME_LIMIT:
                return unbounded_at_mean(at_mean, problem)
            return (
                result.cause(form.row_names(), form.column_names())
                if result.rows or result.columns
                else result.message
            )

        verifier, rounds = Verifier(problem), 0
        while True:
            rounds += 1
            context.progress(f"round {rounds}")
            with context.phase("assembly"):
                form = ExtensiveForm(reduction.problem(added), sample, self.risk)
                program = replace(form.program(), scaled=True)
            with context.phase("solve"):
                result = context.solver.solve(program, self.gap, context.time_left())
            waiting = np.setdiff1d(reduction.lazy_rows, added)
            details = {"scenarios": len(sample), "rounds": rounds, "lazy_rows_added": len(added)}
            if result.status is Status.UNBOUNDED and len(waiting):
                added = reduction.lazy_rows
                continue
            bound = problem.sense * result.bound if math.isfinite(result.bound) else None
            if result.values is None:
                return Solution(result.status, bound=bound, message=explained(result, form), details=details)

            context.incumbent(result.values[: problem.first_stage_size])
            with context.phase("verification"):
                outputs, broken_rows, failure = np.zeros(len(problem.outputs.names)), [], ""
                for scenario, features in enumerate(form.features):
                    values = reduction.restore(form.scenario_values(result.values, scenario), features)
                    outputs += sample.weights[scenario] * problem.outputs.at(values, features)
                    if broken := verifier.violations(values, features):
                        broken_rows.append(broken.rows)
                        failure = failure or f"the answer breaks {broken.describe(problem)}"
            if not failure:
                return Solution(
                    result.status,
                    problem.sense * result.objective,
                    result.values[: problem.first_stage_size],
                    bound,
                    explained(result, form),
                    outputs=dict(zip(problem.outputs.names, outputs.tolist(), strict=True)),
                    details=details,
                )
            missing = np.intersect1d(np.concatenate(broken_rows), waiting)
            if result.status in EXHAUSTED:
                return Solution(result.status, bound=bound, message=explained(result, form), details=details)
            if not len(missing):
                return Solution(Status.INACCURATE, message=failure, details=details)
            added = np.concatenate([added, missing])


def _require_room(problem: Problem, count: int) -> None:
    each = problem.matrix.constant.nnz + len(problem.matrix.rows) + problem.column_count
    limits.require_within(
        count * each,
        limits.EXTENSIVE_NONZEROS,
        f"nonzeros in the extensive form of {count:,} scenarios",
        "use method=benders, or fewer scenarios",
    )


def _pilots(reduction: Reduction, sample: Sample, context: Context) -> tuple[Status, Indices]:
    """How the mean-value problem ends, and the lazy rows that a few scenarios need alone.

    A missed row costs a whole further solve. With integers or products a pilot may cost as much, so there is
    only the mean's, and only under a time limit, for a first decision.
    """
    problem, statuses = reduction.full, list[Status]()
    is_hard = problem.integer.any() or len(problem.row_products)
    if is_hard and context.deadline == math.inf:
        return Status.SOLVER_ERROR, reduction.lazy_rows[:0]
    recourse = Recourse(reduction, context.solver, first_stage_fixed=False, gap=tuning.START_GAP)
    count = tuning.LAZY_ROW_PILOTS if len(reduction.lazy_rows) and not is_hard else 0
    for features in problem.features.at(np.array([sample.weights @ sample.values, *sample.values[:count]])):
        recourse.load(features)
        outcome = recourse.solve(context.time_left() * (tuning.START_SHARE if is_hard else 1))
        if not statuses and outcome.first_stage is not None:
            context.incumbent(outcome.first_stage)
        statuses.append(outcome.status)
    return statuses[0], recourse.added_rows
