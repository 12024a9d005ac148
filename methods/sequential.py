"""Sampling until a decision's true gap is small with 95 % confidence, after Bayraksan and Morton (2011).

Each round solves a sample twice as large as the last, and judges its decision on fresh batches: in each, the
decision's cost less the batch's own optimum overestimates the true gap on average.
"""

import itertools
import math
import time
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtrit

from cases import InputError, Problem, Sample, Trait
from cases.model import checks
from cases.model.arrays import Floats
from methods.benders import Benders
from methods.extensive import Extensive
from methods.interface import tolerances, tuning
from methods.interface.method import Context, Method, Solution
from methods.interface.status import Status, Stop
from methods.subproblems.oracle import Oracle


@dataclass(frozen=True)
class _Verdict:
    cost: float  # minimised, and out of sample
    gap_bound: float  # infinite if the round was given up


class Sequential(Method):
    """The settings are described in conf/method/sequential.yaml."""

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
        self._inner(problem, context, math.inf).check(problem, context)

    def solve(self, problem: Problem, context: Context) -> Solution:
        deadline = time.monotonic() + self._benders.time_limit_s
        seeds = map(
            int,
            np.random.default_rng(context.seed).integers(2**32, size=64 * (tuning.SEQUENTIAL_BATCHES + 1)),
        )
        latest = Solution(Status.TIME_LIMIT)
        rounds: list[dict[str, float | None]] = []
        for number in itertools.count(1):
            count = problem.uncertainty.scenario_count(self.scenarios) * 2 ** (number - 1)
            if (problem.uncertainty.outcome_count or math.inf) <= count * tuning.SEQUENTIAL_BATCHES:
                return self._solved(problem, problem.uncertainty.scenarios("all", 0), context, deadline)
            if count > self.max_scenarios and rounds:
                message = f"not certified within method.max_scenarios={self.max_scenarios}"
                return replace(latest, status=Status.ITERATION_LIMIT, message=message)
            sample = problem.uncertainty.scenarios(count, next(seeds), self._benders.sampler)
            candidate = self._solved(problem, sample, context, deadline)
            if candidate.status is not Status.OPTIMAL:
                is_refuted = candidate.status in (Status.INFEASIBLE, Status.UNBOUNDED) or not rounds
                stopped = replace(latest, status=candidate.status, message=candidate.message)
                return replace(candidate, bound=None, trace=()) if is_refuted else stopped
            latest = replace(candidate, bound=None, trace=(), details={"scenarios": count})
            # Stratified batches can all agree with a decision that is not optimal.
            batches = (
                problem.uncertainty.monte_carlo(count, next(seeds)) for _ in range(tuning.SEQUENTIAL_BATCHES)
            )
            try:
                verdict = self._judge(problem, candidate, sample, list(batches), number, context, deadline)
            except Stop as stop:
                return replace(latest, status=stop.status, message=stop.message or self._too_late)
            rounds.append(
                {"scenarios": count, "gap_bound": verdict.gap_bound if verdict.gap_bound < math.inf else None}
            )
            latest = replace(
                latest, details={**rounds[-1], "confidence": 1 - tolerances.RISK, "rounds": list(rounds)}
            )
            if verdict.gap_bound <= self.gap * abs(verdict.cost) < math.inf:
                return replace(latest, objective=problem.sense * verdict.cost)
        raise AssertionError("the rounds end only by a return")

    @property
    def _too_late(self) -> str:
        return f"not certified within method.time_limit_s={self._benders.time_limit_s:g}"

    def _judge(
        self,
        problem: Problem,
        candidate: Solution,
        sample: Sample,
        batches: list[Sample],
        number: int,
        context: Context,
        deadline: float,
    ) -> _Verdict:
        def costs_in(scenarios: Sample) -> Floats:
            oracle = Oracle(problem, scenarios, context, time_limit_s=deadline - time.monotonic())
            return oracle.evaluate(np.asarray(candidate.first_stage), cuts=False).costs

        costs = costs_in(Sample.equally_likely(np.vstack([batch.values for batch in batches])))
        if not np.isfinite(costs).all():
            return _Verdict(math.inf, math.inf)
        if not (risk := self._benders.risk).is_neutral:
            # With the value at risk decided in advance, CVaR is a mean, and its estimate has no bias.
            costs = risk.integrand(costs, risk.value_at_risk(costs_in(sample), sample.weights))
        gaps, cost = [], float(costs.mean())
        for batch, own in zip(batches, costs.reshape(len(batches), -1).mean(axis=1), strict=True):
            best = self._solved(problem, batch, context, deadline)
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

    def _solved(self, problem: Problem, sample: Sample, context: Context, deadline: float) -> Solution:
        is_small = (
            len(sample) * problem.matrix.pattern().nnz <= tuning.SMALL_EXTENSIVE_FORM and not problem.traits
        )
        solution = self._inner(problem, context, deadline, is_small).solve_sample(problem, sample, context)
        if solution.status is Status.TIME_LIMIT:
            solution = replace(solution, message=self._too_late)
        return context.communicator.bcast(solution)

    def _inner(
        self, problem: Problem, context: Context, deadline: float, is_small: bool = False
    ) -> Benders | Extensive:
        """Benders, or the extensive form for a small sample and for a problem that Benders refuses."""
        kind: type[Benders | Extensive] = Extensive if is_small else Benders
        try:
            self._benders.check(problem, context)
        except InputError:
            kind = Extensive
        seconds, outer = max(deadline - time.monotonic(), 1e-9), self._benders
        return kind(self.scenarios, gap=outer.gap, time_limit_s=seconds, **outer.risk.settings)
