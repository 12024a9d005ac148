"""Rolling horizon, or model predictive control: solve again at each stage, and keep that stage's decision."""

import math
from dataclasses import replace

import numpy as np

from cases import Problem, Trait
from cases.model import checks
from cases.model.arrays import Floats
from methods.deterministic import Deterministic
from methods.extensive import Extensive
from methods.interface.budget import Budget
from methods.interface.method import Context, Method, Solution
from methods.interface.named import NamedProgram
from methods.interface.status import Status
from methods.lookahead.policy import LookAheadPolicy
from methods.lookahead.window import Window


class Rolling(Method):
    """Rolling horizon: each stage plans the coming ones on a forecast, and keeps only its own decision.

    The forecast is the conditional means, or a sample of futures, in each of which the later stages know all
    of it. The objective is what the first plan promises, and the policy mostly costs more. With a shorter
    look-ahead, it is the policy's cost when every input comes at its mean.

    Args:
        scenarios: how many futures each stage draws, or "all"; None or 1 plans on the conditional means.
        look_ahead: how many later stages a plan covers; all for None. A row beyond them counts only as far
            as the bounds of its later variables can tell, and costs beyond them do not count.
        gap: the relative one at which a plan with integers counts as solved.
    """

    supports = frozenset(Trait)
    exact = False

    def __init__(
        self, scenarios: int | str | None = None, *, look_ahead: int | None = None, gap: float = 1e-4
    ) -> None:
        self._sampled = Extensive(1 if scenarios is None else scenarios, gap=gap)
        if look_ahead is not None:
            checks.count("method.look_ahead", look_ahead, least=0)
        self.scenarios, self.look_ahead, self.gap = scenarios, look_ahead, gap

    def check(self, problem: Problem, context: Context) -> None:
        super().check(problem, context)
        self._planner(problem).check(self._first_plan(problem), context)

    def named_program(self, problem: Problem, context: Context) -> NamedProgram:
        """The first plan, if it is on a sample."""
        planner = self._planner(problem)
        if isinstance(planner, Deterministic):
            return super().named_program(problem, context)
        return planner.named_program(self._first_plan(problem), context)

    def solve(self, problem: Problem, context: Context) -> Solution:
        # A plan's objective and bound are not those of the case.
        quiet = replace(context, incumbent=lambda decision, *_: context.incumbent(decision))
        solution = replace(self._planner(problem).solve(self._first_plan(problem), quiet), bound=None)
        if solution.status is Status.UNBOUNDED and (problem.later_stages or self._is_short(problem)):
            # Foresight or a short horizon can make a plan unbounded where the case is not.
            solution = Deterministic().solve(problem.with_foresight(), quiet)
            note = "the first plan is unbounded, so it planned all stages on the means"
            solution = replace(solution, message=solution.message or note)
        if solution.first_stage is None:
            return solution
        policy = LookAheadPolicy(problem, context, self.scenarios, self.look_ahead, self.gap)
        if self._is_short(problem):
            with context.phase("mean path"):
                context.incumbent(solution.first_stage)
                objective = _on_mean_path(
                    problem, solution.first_stage, policy, Budget(context, spare=True).context
                )
            solution = replace(solution, objective=objective)
        return replace(solution, policy=policy if problem.later_stages else None)

    def _is_short(self, problem: Problem) -> bool:
        return self.look_ahead is not None and self.look_ahead < problem.stages.count - 1

    def _first_plan(self, problem: Problem) -> Problem:
        if self._is_short(problem):
            return Window.of(problem, 0, self.look_ahead).problem
        return problem.with_foresight()

    def _planner(self, problem: Problem) -> Method:
        if self.scenarios is None or self.scenarios == 1:
            return Deterministic()
        outcomes = problem.uncertainty.outcome_count or math.inf
        if problem.later_stages and self.scenarios != "all" and outcomes <= int(self.scenarios):
            return Extensive("all", gap=self.gap)
        return self._sampled


def _on_mean_path(
    problem: Problem, first_stage: Floats, policy: LookAheadPolicy, context: Context
) -> float | None:
    """The policy's objective there; None if it runs into a dead end, or out of time."""
    means, values = problem.uncertainty.means, np.full((1, problem.column_count), np.nan)
    values[0, : len(first_stage)] = first_stage
    for stage in range(1, problem.stages.count):
        if not context.time_left():
            return None
        values[:, problem.stages.decided(stage)] = policy.decide(stage, means[None], values)
    cost = problem.cost_at(values[0], problem.features.at(means))
    return problem.sense * cost if math.isfinite(cost) else None
