"""The baseline: one solve with every input at its mean."""

from dataclasses import replace

from cases import Problem, Trait
from methods.interface.budget import Budget
from methods.interface.method import Context, Method, Solution
from methods.interface.status import Status
from methods.lookahead.policy import LookAheadPolicy
from methods.reductions.presolve import presolve
from methods.reductions.scaling import Scaling
from methods.solvers.convexity import require_convex
from methods.solvers.limits import EXHAUSTED
from methods.subproblems.diagnosis import explain
from methods.subproblems.recourse import Recourse


class Deterministic(Method):
    """The mean-value problem: one solve with every input at its mean. It has no arguments.

    With more than two stages, its policy solves again at each, with later inputs at their conditional means.
    """

    supports = frozenset(Trait)

    def solve(self, problem: Problem, context: Context) -> Solution:
        solution = self._at_means(problem.with_foresight(), context)
        if problem.later_stages and solution.first_stage is not None:
            return replace(solution, policy=LookAheadPolicy(problem, context))
        return solution

    def _at_means(self, problem: Problem, context: Context) -> Solution:
        budget, means = Budget(context, spare=bool(problem.integer.any())), problem.uncertainty.means
        with context.phase("presolve"):
            scaling = Scaling.for_inputs(problem, means)
            problem, features = scaling.problem, problem.features.at(means)
            if not context.solver.solves_nonconvex:
                require_convex(problem, means)
            recourse = Recourse(presolve(problem), context.solver, first_stage_fixed=False)
        with context.phase("solve"):
            recourse.load(features)
            outcome = recourse.solve(budget.context.time_left())
        if outcome.status in EXHAUSTED:
            return budget.finish(scaling.restore(Solution(outcome.status, first_stage=outcome.first_stage)))
        if outcome.values is None:
            cause = (
                explain(outcome.status, problem, features, context.solver, context.deadline)
                or outcome.message
            )
            return Solution(outcome.status, message=f"with every input at its mean, {cause}")
        outputs = problem.outputs.at(outcome.values, features)
        solution = Solution(
            Status.OPTIMAL,
            problem.sense * outcome.cost,
            outcome.first_stage,
            outputs=dict(zip(problem.outputs.names, outputs.tolist(), strict=True)),
            details={"lazy_rows_added": len(recourse.added_rows)},
        )
        return scaling.restore(solution)
