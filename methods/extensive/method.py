"""The whole sample as one program."""

import math
import time
from collections.abc import Sequence

import numpy as np

from cases import InputError, Problem, Sample, Trait
from cases.model import checks, limits
from cases.model.arrays import Indices
from methods.engine.convexity import require_convex
from methods.engine.diagnosis import explain_sample
from methods.engine.presolve import Reduction, presolve
from methods.engine.recourse import Recourse
from methods.engine.verification import Verifier
from methods.extensive.form import ExtensiveForm
from methods.interface.method import Context, Solution
from methods.interface.named import NamedProgram
from methods.interface.sample_method import SampleMethod
from methods.interface.status import Status
from methods.solvers import Program, Result


class Extensive(SampleMethod):
    """The settings are described in conf/method/extensive.yaml."""

    supports = frozenset(Trait)

    def __init__(
        self,
        scenarios: int | str = 50,
        *,
        gap: float = 1e-4,
        time_limit_s: float | None = None,
        cvar_weight: float = 0.0,
        cvar_level: float = 0.95,
        presolve: bool = True,
    ) -> None:
        super().__init__(scenarios, gap, time_limit_s, cvar_weight, cvar_level)
        checks.flag("method.presolve", presolve)
        self.presolve = presolve

    def check(self, problem: Problem, context: Context) -> None:
        super().check(problem, context)
        if self.cvar_weight and len(problem.cost_products):
            raise InputError("Extensive cannot take CVaR of a quadratic objective; use method=benders")
        _require_room(problem, problem.uncertainty.scenario_count(self.scenarios))

    def named_program(self, problem: Problem, context: Context) -> NamedProgram:
        self.check(problem, context)
        sample = problem.uncertainty.scenarios(self.scenarios, context.seed)
        form = ExtensiveForm(problem, sample, self.cvar_weight, self.cvar_level)
        return NamedProgram(form.program(), problem.sense, form.column_names(), form.row_names())

    def program(self, problem: Problem, context: Context) -> tuple[Program, Sequence[str], Sequence[str]]:
        """The whole extensive form, minimised and without presolve, and its column and row names."""
        named = self.named_program(problem, context)
        return named.program, named.column_names, named.row_names

    def solve_sample(self, problem: Problem, sample: Sample, context: Context) -> Solution:
        self.check_sample(problem, sample)
        _require_room(problem, len(sample))
        if not context.solver.solves_nonconvex:
            require_convex(problem, sample.values)
        deadline = time.monotonic() + self.time_limit_s
        with context.phase("presolve"):
            reduction = presolve(problem, self.presolve)
            added = _rows_likely_to_bind(reduction, sample, context)
        verifier, rounds = Verifier(problem), 0
        while True:
            rounds += 1
            context.progress(f"round {rounds}")
            with context.phase("assembly"):
                form = ExtensiveForm(reduction.problem(added), sample, self.cvar_weight, self.cvar_level)
                program = form.program()
            with context.phase("solve"):
                result = context.solver.solve(program, self.gap, deadline - time.monotonic())
            waiting = np.setdiff1d(reduction.lazy_rows, added)
            details = {"scenarios": len(sample), "rounds": rounds, "lazy_rows_added": len(added)}
            if result.status is Status.UNBOUNDED and len(waiting):
                added = reduction.lazy_rows
                continue
            if result.values is None:
                return Solution(
                    result.status, message=self._message(result, problem, sample, context), details=details
                )

            with context.phase("verification"):
                outputs, broken_rows, failure = np.zeros(len(problem.outputs.names)), [], ""
                for scenario, features in enumerate(form.features):
                    values = reduction.restore(form.scenario_values(result.values, scenario), features)
                    outputs += sample.weights[scenario] * problem.outputs.at(values, features)
                    if broken := verifier.violations(values, features):
                        broken_rows.append(broken.rows)
                        failure = failure or f"the solver's answer breaks {broken.describe(problem)}"
            if not failure:
                return Solution(
                    result.status,
                    problem.sense * result.objective,
                    result.values[: problem.first_stage_size],
                    problem.sense * result.bound if math.isfinite(result.bound) else None,
                    self._message(result, problem, sample, context),
                    outputs=dict(zip(problem.outputs.names, outputs.tolist(), strict=True)),
                    details=details,
                )
            missing = np.intersect1d(np.concatenate(broken_rows), waiting)
            if not len(missing):
                return Solution(Status.INACCURATE, message=failure, details=details)
            added = np.concatenate([added, missing])

    def _message(self, result: Result, problem: Problem, sample: Sample, context: Context) -> str:
        if result.status in (Status.INFEASIBLE, Status.UNBOUNDED):
            return explain_sample(result.status, problem, sample.values, context.solver)
        if result.status is Status.TIME_LIMIT:
            return f"stopped at method.time_limit_s={self.time_limit_s:g}"
        return result.message


def _require_room(problem: Problem, count: int) -> None:
    each = problem.matrix.constant.nnz + len(problem.matrix.rows) + problem.column_count
    limits.require_within(
        count * each,
        limits.EXTENSIVE_NONZEROS,
        f"nonzeros in the extensive form of {count:,} scenarios",
        "use method=benders, or fewer scenarios",
    )


def _rows_likely_to_bind(reduction: Reduction, sample: Sample, context: Context) -> Indices:
    """The lazy rows that a few scenarios need alone, since a missed one costs a whole further solve."""
    if not len(reduction.lazy_rows) or reduction.full.integer.any():
        return reduction.lazy_rows[:0]
    recourse = Recourse(reduction, context.solver, first_stage_fixed=False)
    for features in reduction.full.features.at(sample.values[:100]):
        recourse.load(features)
        recourse.solve()
    return recourse.added_rows
