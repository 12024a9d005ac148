"""The whole sample as one program."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cases import InputError, Problem, Sample, Trait
from cases.model import checks, limits
from cases.model.arrays import Floats, Indices
from cases.model.tree import ScenarioTree
from methods.extensive import tree
from methods.extensive.form import ExtensiveForm
from methods.interface import tuning
from methods.interface.budget import Budget
from methods.interface.method import Context, Method, Solution
from methods.interface.named import NamedProgram
from methods.interface.program import Program, Result
from methods.interface.sample_method import SampleMethod
from methods.interface.solution import StagePolicy
from methods.interface.status import Status
from methods.lookahead.policy import LookAheadPolicy
from methods.reductions.presolve import Reduction, presolve
from methods.reductions.scaling import Scaling
from methods.reductions.verification import Verifier, Violations, times_each
from methods.solvers.convexity import require_convex
from methods.solvers.limits import EXHAUSTED
from methods.subproblems.diagnosis import explain_sample, unbounded_at_mean
from methods.subproblems.recourse import Recourse


class Extensive(SampleMethod):
    """The extensive form, or deterministic equivalent: a whole sample as one program for the solver.

    With more than two stages the sample is a tree. The policy follows its decisions, and on a path that
    leaves it, plans as `Rolling` does with as many scenarios.

    Args:
        scenarios: how many to draw from `context.seed`, or "all" outcomes of finite distributions. In a
            tree, they count for each stage.
        gap: relative, between the objective and its proven bound, at which the answer is optimal.
        time_limit_s: then it stops with its best decision. A run's `time_budget_s` holds too.
        cvar_weight: minimise (1 - weight) · mean + weight · CVaR of the total cost.
        cvar_level: CVaR is the mean of the worst share 1 - level of outcomes.
        sampler: "lhs" (Latin hypercube), "mc", "sobol", "matched" (moments) or "cubature".
        presolve: eliminate variables, and leave dense rows out until they are violated.
    """

    supports = frozenset(Trait)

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
        if problem.later_stages:
            Method.check(self, problem, context)
            tree.require_room(problem, self.scenarios, self.sampler)
        else:
            super().check(problem, context)
            _require_room(problem, problem.uncertainty.scenario_count(self.scenarios))
        if not self.risk.is_neutral and len(problem.cost_products):
            advice = "method.cvar_weight=0" if problem.later_stages else "method=benders"
            raise InputError(f"Extensive cannot take CVaR of a quadratic objective; use {advice}")

    def draw(self, problem: Problem, seed: int) -> Sample:
        if not problem.later_stages:
            return super().draw(problem, seed)
        tree.require_room(problem, self.scenarios, self.sampler)
        return tree.leaves(ScenarioTree(problem.process, self.scenarios, seed, self.sampler))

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
        """With more than two stages, the sample's paths share a node for as long as their inputs agree."""
        self.check_sample(problem, sample)
        if not problem.later_stages:
            _require_room(problem, len(sample))
        budget = Budget(context, self.time_limit_s, spare=bool(problem.integer.any()))
        with context.phase("presolve"):
            scaling = Scaling.for_inputs(problem, sample.values)
        if not context.solver.solves_nonconvex:
            require_convex(scaling.problem, sample.values)
        context = scaling.lend(budget.context)
        nodes = tree.nodes_of(problem, sample)
        solution, decisions = self._solve_scaled(scaling.problem, sample, nodes, context)
        solution = budget.finish(scaling.restore(solution))
        if not problem.later_stages or solution.first_stage is None:
            return solution
        # No path of the case leaves a tree of all outcomes, unless its decision has been changed.
        futures = None if self.scenarios == "all" else self.scenarios
        policy: StagePolicy = LookAheadPolicy(problem, context, futures, gap=self.gap)
        if decisions:
            stages, units = problem.stages, scaling.units.columns
            decisions = [own * units[stages.decided(stage)] for stage, own in enumerate(decisions)]
            policy = tree.TreePolicy(stages, sample, nodes, decisions, units, policy)
        details = {**solution.details, "nodes": (nodes.max(axis=1) + 1).tolist()}
        return replace(solution, policy=policy, details=details)

    def _solve_scaled(
        self, problem: Problem, sample: Sample, nodes: Indices, context: Context
    ) -> tuple[Solution, list[Floats]]:
        """The solution, and for each stage of a tree its nodes' decisions, if it has them."""
        with context.phase("presolve"):
            reduction = presolve(problem, self.presolve)
            at_mean, added = _pilots(reduction, sample, context)

        def explained(result: Result, form: ExtensiveForm) -> str:
            if result.status in (Status.INFEASIBLE, Status.UNBOUNDED):
                cause = explain_sample(
                    result.status, problem, sample.values, context.solver, context.deadline
                )
                if problem.later_stages:
                    return cause.replace(
                        "no first stage leaves a feasible recourse in", "no policy is feasible in"
                    )
                return cause
            if result.status is Status.TIME_LIMIT:
                return unbounded_at_mean(at_mean, problem)
            return (
                result.cause(form.row_names(), form.column_names())
                if result.rows or result.columns
                else result.message
            )

        rounds = 0
        while True:
            rounds += 1
            context.progress(f"round {rounds}")
            with context.phase("assembly"):
                form = ExtensiveForm(reduction.problem(added), sample, self.risk, nodes)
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
                return Solution(
                    result.status, bound=bound, message=explained(result, form), details=details
                ), []

            context.incumbent(result.values[: problem.first_stage_size])
            with context.phase("verification"):
                outputs, decisions, broken = _restored(reduction, form, result.values, sample, nodes)
            if not broken:
                solution = Solution(
                    result.status,
                    problem.sense * result.objective,
                    result.values[: problem.first_stage_size],
                    bound,
                    explained(result, form),
                    outputs=dict(zip(problem.outputs.names, outputs.tolist(), strict=True)),
                    details=details,
                )
                return solution, decisions
            missing = np.intersect1d(np.concatenate([each.rows for each in broken]), waiting)
            if result.status in EXHAUSTED:
                return Solution(
                    result.status, bound=bound, message=explained(result, form), details=details
                ), []
            if not len(missing):
                failure = f"the answer breaks {broken[0].describe(problem)}"
                return Solution(Status.INACCURATE, message=failure, details=details), []
            added = np.concatenate([added, missing])


def _restored(
    reduction: Reduction, form: ExtensiveForm, values: Floats, sample: Sample, nodes: Indices
) -> tuple[Floats, list[Floats], list[Violations]]:
    """An answer in the full problem: its mean outputs, a tree's decisions, and what its scenarios break."""
    problem, verifier = reduction.full, Verifier(reduction.full)
    broken: list[Violations] = []
    outputs = np.zeros(len(problem.outputs.names))
    columns = [problem.stages.decided(stage) for stage in range(len(nodes))] if problem.later_stages else []
    decisions = [np.empty((nodes[stage].max() + 1, len(own))) for stage, own in enumerate(columns)]
    parts = math.ceil(len(sample) * sum(problem.matrix.shape) / tuning.POLICY_CHUNK_CELLS)
    for scenarios in np.array_split(np.arange(len(sample)), np.clip(parts, 1, len(sample))):
        features, reduced = form.features[scenarios], form.scenario_values(values, scenarios)
        full = reduction.restore(reduced.T, features.T, np.ones(len(scenarios))).T
        each = times_each(problem.outputs.matrix, full, features) + problem.outputs.offset.at(features)
        outputs += sample.weights[scenarios] @ each
        for stage, own in enumerate(columns):
            decisions[stage][nodes[stage, scenarios]] = full[:, own]
        is_suspect = ~verifier.feasible(full, features) | bool(len(problem.row_products))
        broken += filter(None, map(verifier.violations, full[is_suspect], features[is_suspect]))
    return outputs, decisions, broken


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
