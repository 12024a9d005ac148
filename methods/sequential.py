"""Sampling until a decision's true gap is small with 95 % confidence, after Bayraksan and Morton (2011).

Each round solves a sample twice as large as the last, and judges its decision on fresh batches: in each, the
decision's cost less the batch's own optimum overestimates the true gap on average.
"""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtrit

from cases import Problem, Sample, Trait
from cases.model import checks
from cases.model.arrays import Floats
from methods.benders import Benders
from methods.extensive import Extensive
from methods.interface import tolerances, tuning
from methods.interface.budget import Budget
from methods.interface.method import Context, Method, Solution
from methods.interface.status import Status, Stop
from methods.subproblems.oracle import Oracle


@dataclass(frozen=True)
class _Verdict:
    cost: float  # minimised, and out of sample
    gap_bound: float  # infinite if the round was given up


class Sequential(Method):
    """Sequential sampling (Bayraksan and Morton, 2011): ever larger samples, until the true gap is certified.

    Its `optimal` is a statement with 95 % confidence, and its objective is an out-of-sample estimate.

    Args:
        scenarios: of the first round; each further round doubles them.
        gap: relative, between the decision's true cost and the true optimum.
        max_scenarios: no round is larger.
        time_limit_s: then it stops with its best decision. A run's `time_budget_s` holds too.
        cvar_weight: minimise (1 - weight) · mean + weight · CVaR of the total cost.
        cvar_level: CVaR is the mean of the worst share 1 - level of outcomes.
        sampler: "lhs" (Latin hypercube), "mc", "sobol", "matched" (moments) or "cubature".
    """

    supports = frozenset({Trait.INTEGER_FIRST_STAGE, Trait.INTEGER_RECOURSE, Trait.QUADRATIC_OBJECTIVE})
    parallel = True

    def __init__(
        self,
        scenarios: int = 50,
        *,
        gap: float = 1e-3,
        max_scenarios: int = 100_000,
        time_limit_s: float | None = None,
        cvar_weight: float = 0.0,
        cvar_level: float = 0.95,
        sampler: str = "lhs",
    ) -> None:
        self.scenarios = scenarios if scenarios == "all" else checks.count("method.scenarios", scenarios)
        self.gap = checks.number("method.gap", gap, 0, 1, ends="()")
        self.max_scenarios = checks.count("method.max_scenarios", max_scenarios)
        self.cvar_weight, self.cvar_level = cvar_weight, cvar_level
        self._benders = Benders(
            scenarios,
            gap=tuning.SEQUENTIAL_OWN_GAP * gap,
            time_limit_s=time_limit_s,
            cvar_weight=cvar_weight,
            cvar_level=cvar_level,
            sampler=sampler,
        )

    def check(self, problem: Problem, context: Context) -> None:
        super().check(problem, context)
        self._benders.check(problem, context)

    def solve(self, problem: Problem, context: Context) -> Solution:
        budget = Budget(context, self._benders.time_limit_s)
        solution = self._rounds(problem, budget.context)
        if solution.status is Status.TIME_LIMIT:
            solution = replace(solution, message=", before the gap was certified")
        return budget.finish(solution)

    def _rounds(self, problem: Problem, context: Context) -> Solution:
        quiet = replace(context, incumbent=lambda *_: None)
        # The first sample's decisions are better than none, but its bound is not the problem's.
        first = replace(context, incumbent=lambda decision, *_: context.incumbent(decision))
        seeds = map(
            int,
            np.random.default_rng(context.seed).integers(2**32, size=64 * (tuning.SEQUENTIAL_BATCHES + 1)),
        )
        latest = Solution(Status.TIME_LIMIT)
        rounds: list[dict[str, float | None]] = []
        for number in itertools.count(1):
            count = problem.uncertainty.scenario_count(self.scenarios) * 2 ** (number - 1)
            if (problem.uncertainty.outcome_count or math.inf) <= count * tuning.SEQUENTIAL_BATCHES:
                return self._solved(
                    problem, problem.uncertainty.scenarios("all", 0), quiet if rounds else context
                )
            if count > self.max_scenarios and rounds:
                message = f"not certified within method.max_scenarios={self.max_scenarios}"
                return replace(latest, status=Status.ITERATION_LIMIT, message=message)
            sample = problem.uncertainty.scenarios(count, next(seeds), self._benders.sampler)
            candidate = self._solved(problem, sample, quiet if rounds else first)
            if candidate.status is not Status.OPTIMAL:
                is_refuted = candidate.status in (Status.INFEASIBLE, Status.UNBOUNDED) or not rounds
                stopped = replace(latest, status=candidate.status, message=candidate.message)
                return replace(candidate, bound=None, trace=()) if is_refuted else stopped
            latest = replace(candidate, bound=None, trace=(), details={"scenarios": count})
            context.incumbent(latest.first_stage, latest.objective)
            # Stratified batches can all agree with a decision that is not optimal.
            batches = (
                problem.uncertainty.monte_carlo(count, next(seeds)) for _ in range(tuning.SEQUENTIAL_BATCHES)
            )
            try:
                verdict = self._judge(problem, candidate, sample, list(batches), number, quiet)
            except Stop as stop:
                return replace(latest, status=stop.status, message=stop.message)
            rounds.append(
                {"scenarios": count, "gap_bound": verdict.gap_bound if verdict.gap_bound < math.inf else None}
            )
            latest = replace(
                latest, details={**rounds[-1], "confidence": 1 - tolerances.RISK, "rounds": list(rounds)}
            )
            if verdict.gap_bound <= self.gap * abs(verdict.cost) < math.inf:
                return replace(latest, objective=problem.sense * verdict.cost)
        raise AssertionError("the rounds end only by a return")

    def _judge(
        self,
        problem: Problem,
        candidate: Solution,
        sample: Sample,
        batches: list[Sample],
        number: int,
        context: Context,
    ) -> _Verdict:
        def costs_in(scenarios: Sample) -> Floats:
            oracle = Oracle(problem, scenarios, context)
            return oracle.evaluate(np.asarray(candidate.first_stage), cuts=False).costs

        costs = costs_in(Sample.equally_likely(np.vstack([batch.values for batch in batches])))
        if np.isposinf(costs).any():
            return _Verdict(math.inf, math.inf)
        if not (risk := self._benders.risk).is_neutral:
            # With the value at risk decided in advance, CVaR is a mean, and its estimate has no bias.
            costs = risk.integrand(costs, risk.value_at_risk(costs_in(sample), sample.weights))
        gaps, cost = [], float(costs.mean())
        if not math.isfinite(cost):
            return _Verdict(math.inf, math.inf)
        for batch, own in zip(batches, costs.reshape(len(batches), -1).mean(axis=1), strict=True):
            best = self._solved(problem, batch, context)
            if best.status is Status.TIME_LIMIT:
                raise Stop(best.status)
            gaps.append(math.inf if best.bound is None else max(own - problem.sense * best.bound, 0))
            # Giving up can only withhold a certificate, and saves most of a hopeless round.
            if sum(gaps) > min(len(gaps) + 2, tuning.SEQUENTIAL_BATCHES) * self.gap * abs(cost):
                return _Verdict(cost, math.inf)
        quantile = stdtrit(tuning.SEQUENTIAL_BATCHES - 1, 1 - tolerances.RISK / (number * (number + 1)))
        return _Verdict(
            cost,
            float(np.mean(gaps) + quantile * np.std(gaps, ddof=1) / math.sqrt(tuning.SEQUENTIAL_BATCHES)),
        )

    def _solved(self, problem: Problem, sample: Sample, context: Context) -> Solution:
        is_small = (
            len(sample) * problem.matrix.pattern().nnz <= tuning.SMALL_EXTENSIVE_FORM and not problem.traits
        )
        kind = Extensive if is_small else Benders
        inner = kind(self.scenarios, gap=self._benders.gap, **self._benders.risk.settings)
        solution = inner.solve_sample(problem, sample, context)
        return context.communicator.bcast(solution)
