"""joint_epsilon: about the smallest λ whose policy is shown to break any constraint rarely enough."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import betaincinv, log_ndtr, ndtri

from methods.evaluation.violations import Tally
from methods.interface import tolerances, tuning
from methods.interface.solution import Policy, Solution
from methods.interface.status import Status
from methods.pce.parametric_socp import ParametricSOCP
from methods.pce.policy import PolynomialPolicy
from methods.pce.search import between, first_answer, own_seeds

UNMET = "least_violation_share"  # in the details, where policies exist but none is safe enough


@dataclass(frozen=True)
class Check:
    share: float  # of the draws that break any constraint
    limit: float  # its upper confidence limit
    equality_share: float
    draws: int


def safe_enough(socp: ParametricSOCP, epsilon: float) -> Solution:
    tried = first_answer(socp, max(float(-ndtri(tuning.JOINT_AIM * epsilon)), 0.5))
    *_, first = tried.values()
    return _Search(socp, epsilon, tried).run() if first.status is Status.OPTIMAL else first


class _Search:
    """Narrows a bracket whose low end is unsafe or unbounded, and whose high end is safe or infeasible."""

    def __init__(self, socp: ParametricSOCP, epsilon: float, tried: dict[float, Solution]) -> None:
        self._socp, self._epsilon, self._tried = socp, epsilon, tried
        self._checks: dict[float, Check] = {}
        self._seeds = own_seeds(socp.context.seed)

    def run(self) -> Solution:
        tried, checks = self._tried, self._checks
        first = next(reversed(tried))
        low = max((factor for factor in tried if factor < first), default=None)
        high = min((factor for factor in tried if factor > first), default=None)
        factor: float | None = first
        safe = None
        while factor is not None and len(checks) < tuning.JOINT_TRIALS:
            if factor not in tried:
                tried[factor] = self._socp.solve(factor)
            status, policy = tried[factor].status, tried[factor].policy
            if status is Status.TIME_LIMIT:
                return self._answer(safe, status)
            if status is Status.OPTIMAL and isinstance(policy, PolynomialPolicy):
                with self._socp.context.phase("calibration"):
                    check = self._check(policy)
                if check is None:
                    return self._answer(safe, Status.TIME_LIMIT)
                checks[factor], is_low = check, check.limit > self._epsilon
                if not is_low:
                    safe = factor
                    self._socp.hand_in(tried[factor])
                    # With few outcomes, a much smaller λ may have the same share.
                    if (
                        check.share >= tuning.JOINT_CLOSE_ENOUGH * self._epsilon
                        and check.draws >= tuning.JOINT_EXPECTED_BREAKS
                    ):
                        break
            else:
                is_low = status is Status.UNBOUNDED or factor < min(checks)
            low, high = (factor, high) if is_low else (low, factor)
            factor = self._next(low, high, guess=factor in checks)
        return self._unmet(high) if safe is None else self._answer(safe, Status.OPTIMAL)

    def _check(self, policy: Policy) -> Check | None:
        """None at the deadline."""
        problem, wanted = self._socp.problem, math.ceil(tuning.JOINT_EXPECTED_BREAKS / self._epsilon)
        uncertainty = problem.uncertainty
        if (uncertainty.outcome_count or math.inf) <= min(wanted, 20 * tuning.JOINT_BATCH):
            outcomes = uncertainty.scenarios("all", 0)
            tally = Tally(problem, policy, outcomes.values)
            tally.add(outcomes.values, outcomes.weights)
            share = round(tally.any_share, 12)
            return Check(share, share, tally.equality_share, len(outcomes))
        tally, draws = Tally(problem, policy, uncertainty.monte_carlo(1000, next(self._seeds)).values), 0
        # More breaks than expected can no longer pass.
        while draws < wanted and tally.any_share <= tuning.JOINT_EXPECTED_BREAKS:
            if not self._socp.context.time_left():
                return None
            self._socp.context.progress("checking the policy", draws, wanted)
            tally.add(
                uncertainty.monte_carlo(tuning.JOINT_BATCH, next(self._seeds)).values,
                np.ones(tuning.JOINT_BATCH),
            )
            draws += tuning.JOINT_BATCH
        broken = tally.any_share
        # Clopper and Pearson's exact limit.
        limit = (
            betaincinv(broken + 1, draws - broken, 1 - tolerances.RISK / tuning.JOINT_TRIALS)
            if broken < draws
            else 1
        )
        return Check(
            broken / draws, float(limit) if draws >= wanted else 1.0, tally.equality_share / draws, draws
        )

    def _next(self, low: float | None, high: float | None, guess: bool) -> float | None:
        plain = between(low, high, tuning.JOINT_RESOLUTION)
        # A share that jumps with λ defeats the guesses, so only the first few steps trust them.
        if plain is None or not guess or len(self._checks) > 5:
            return plain
        guessed = self._guess()
        return (
            guessed
            if (low or 0) < guessed < (min(2 * plain, tuning.LARGEST_FACTOR) if high is None else high)
            else plain
        )

    def _guess(self) -> float:
        """Where the share meets the aim, or NaN. The share's normal score is nearly linear in λ."""
        *earlier, (factor, share) = [(factor, check.share) for factor, check in self._checks.items()]
        if not 0 < share < 1:
            return math.nan
        aim = tuning.JOINT_AIM * self._epsilon
        for other, other_share in earlier[-1:]:
            slope = (ndtri(share) - ndtri(other_share)) / (factor - other)
            if -math.inf < slope < 0:
                return float(factor + (ndtri(aim) - ndtri(share)) / slope)
        # As if so many independent Gaussian inequalities were tight that they explain the share.
        return float(ndtri(math.exp(log_ndtr(factor) * math.log1p(-aim) / math.log1p(-share))))

    def _answer(self, safe: float | None, status: Status) -> Solution:
        """A policy that was not shown to be safe is never given."""
        details: dict[str, Any] = {
            "joint_epsilon": self._epsilon,
            "search": list(map(self._entry, self._tried)),
        }
        if safe is None:
            return Solution(status, details={**next(reversed(self._tried.values())).details, **details})
        solution, check = self._tried[safe], self._checks[safe]
        details |= {
            "search_draws": check.draws,
            "violation_share": check.share,
            "violation_limit": check.limit,
        }
        return replace(solution, status=status, details={**solution.details, **details})

    def _unmet(self, high: float | None) -> Solution:
        factor, check = min(self._checks.items(), key=lambda item: (item[1].share, -item[0]))
        message = (
            f"no λ is shown to meet method.joint_epsilon={self._epsilon:g}: the safest policy, "
            f"at λ = {factor:.4g}, breaks some constraint in {100 * check.share:.3g} % of draws"
        )
        if check.equality_share > self._epsilon:
            message += f", and an equality in {100 * check.equality_share:.3g} %; raise method.degree"
        else:
            if high is not None:
                message += f", and at λ = {high:.4g} the projected model is {self._tried[high].status}"
            message += "; raise method.joint_epsilon"
            if self._tried[factor].details["safety_factors"]:
                message += ", or the safety factors that are given by name"
        solution = self._answer(None, Status.INFEASIBLE)
        return replace(solution, message=message, details={**solution.details, UNMET: check.share})

    def _entry(self, factor: float) -> dict[str, Any]:
        entry = {"safety_factor": factor, "status": str(self._tried[factor].status)}
        return entry | ({"violation_share": self._checks[factor].share} if factor in self._checks else {})
