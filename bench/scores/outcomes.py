"""What decisions really cost, from their stored costs in the common sample. All costs here are minimised."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import final

import numpy as np

from bench.scores import store
from bench.scores.entries import CaseEntries, Entry
from bench.scores.estimates import CONFIDENCE, Estimate, Estimator, Interval
from bench.scores.repetitions import Difference, Repeated, Score
from bench.scores.violations import is_clearly_above
from bench.studies.records import WRONG
from bench.studies.study import REFERENCE, PlannedRun
from cases.model.arrays import Floats
from methods.interface import tolerances
from methods.interface.risk import Risk

# Two costs that agree to this share differ only by the solver's rounding.
ROUNDING = 1e-9


@final
@dataclass(frozen=True)
class Outcome:
    """Of one run's decision, or the mean over a configuration's runs.

    cost: over the draws with a feasible recourse; None when there are none.
    excess: over the baseline, in the draws where both have one.
    infeasible: the share of draws without one.
    avoidable: the share of draws without one in which the baseline has one.
    gap_bound: on what the decisions that were made cost above the true optimum, with 95 % confidence.
    """

    cost: Score | None
    excess: Score | None
    infeasible: float
    avoidable: float
    gap_bound: float | None


@final
class OutOfSample:
    """The scores of one case. `baseline` describes the decision that every excess is measured from."""

    def __init__(self, case: CaseEntries, sample: store.CommonSample, costs: dict[str, Floats]) -> None:
        self.sample, self.costs, self.risk = sample, costs, case.risk
        self._estimator = Estimator(sample.weights, sample.exact, sample.controls, self.risk, sample.held_out)
        self._estimates: dict[tuple[str, str | None], Estimate | None] = {}
        self._bounds, self.why_no_bound = _lower_bounds(case, sample)
        self.bound_source: PlannedRun | None = None  # if the bound is one run's, and no mean over samples
        if case.stages and not sample.held_out and (proven := self._proven_bound(case)):
            estimated = self._bounds and self._bounds.symmetric.low
            if estimated is None or proven[0] >= estimated:
                self._bounds, self.why_no_bound = Repeated([Estimate.exactly(proven[0])]), ""
                self.bound_source = proven[1]
        if not self._estimator.has_tail(len(sample.weights)):
            self.why_no_bound = self.why_no_bound or "the CVaR's tail has too few draws"

        # What each run gave, and what it is scored on.
        self.subject, self.draw = ("policy", "path") if case.stages else ("decision", "draw")
        self.mean_value_key, reference = case.mean_value_key(sample), case.reference_key(sample.convex)
        self.against_reference = reference in costs
        if reference is not None and self.against_reference:
            self._baseline, self.baseline = reference, f"the reference's {self.subject}"
        else:
            best = min((entry for entry in case.entries if entry.decision_key in costs), key=self._rank)
            self._baseline, self.baseline = (
                best.decision_key,
                f"the best {self.subject} found, that of {case.name_of(best)}",
            )

    @classmethod
    def read(cls, case: CaseEntries) -> "OutOfSample | None":
        """None until the decision of some run is scored in every draw."""
        sample = store.read_sample(case.sample_folder)
        if sample is None:
            return None
        stored = store.read_costs(case.sample_folder, len(sample.weights))
        costs = {key: row for key, row in stored.items() if not np.isnan(row).any()}
        is_begun = any(entry.decision_key in costs for entry in case.entries)
        return cls(case, sample, costs) if is_begun else None

    def of_run(self, entry: Entry) -> Outcome | None:
        """Of this very decision, so its scores are intervals."""
        return self._outcome([entry.decision_key])

    def of_runs(self, entries: Sequence[Entry]) -> Outcome | None:
        """None unless all of them are scored: those that fail to score need not be like the rest."""
        return self._outcome([entry.decision_key for entry in entries], _seeds(entries))

    def difference(self, entries: Sequence[Entry], others: Sequence[Entry]) -> Difference | None:
        """What the decisions of `entries` cost more. Each counts in the draws in which it is feasible."""
        first, second = (
            self._repeated([entry.decision_key for entry in runs], self._baseline, _seeds(runs))
            for runs in (entries, others)
        )
        return first.minus(second) if first and second else None

    def exceeds(self, share: float, allowed: float) -> bool:
        """Whether a share of the draws is above what is allowed, by more than sampling explains."""
        if self.sample.exact:
            return share > allowed * (1 + ROUNDING)
        return bool(is_clearly_above(np.array(share), allowed, len(self.sample.weights)))

    @property
    def of_baseline(self) -> Outcome:
        outcome = self._outcome([self._baseline])
        assert outcome is not None
        return outcome

    @property
    def of_mean_value(self) -> Outcome | None:
        """Its excess is the value of the stochastic solution."""
        return None if self.mean_value_key is None else self._outcome([self.mean_value_key])

    @property
    def perfect_information_value(self) -> Interval | None:
        """None when it is not scored, or unbounded in some draw."""
        if not self._has_perfect_information:
            return None
        estimate = self._estimate(store.PERFECT_INFORMATION, self._baseline)
        return estimate and estimate.interval.scaled(-1)

    def perfect_information_gap(self, entries: Sequence[Entry]) -> Score | None:
        """What their decisions cost above a plan that knows each draw, where they are feasible."""
        if not self._has_perfect_information:
            return None
        gap = self._repeated(
            [each.decision_key for each in entries], store.PERFECT_INFORMATION, _seeds(entries)
        )
        return gap and gap.score()

    def bound_gap(self, entries: Sequence[Entry]) -> Interval | None:
        """What their decisions cost above `lower_bound`; None if they are infeasible in some draw."""
        keys = [entry.decision_key for entry in entries]
        cost = self._repeated(keys, None, _seeds(entries))
        if self._bounds is None or cost is None or np.isinf([self.costs[key] for key in keys]).any():
            return None
        gap = cost.symmetric.minus(self._bounds.symmetric)
        return Interval(0.0) if abs(gap.value) + gap.error <= cost.rounding else gap

    @property
    def _has_perfect_information(self) -> bool:
        costs = self.costs.get(store.PERFECT_INFORMATION)
        return costs is not None and not np.isneginf(costs).any()

    def _proven_bound(self, case: CaseEntries) -> tuple[float, PlannedRun] | None:
        """The best bound of any run on the true problem. One that a policy is known to beat is none."""
        limit = math.inf
        if self.sample.exact:
            means = [self.sample.weights @ costs for key, costs in self.costs.items() if key in case.policies]
            limit = min(map(float, means), default=math.inf)
        bounds = [
            (record.sense * record.bound, run)
            for run in case.planned
            if (record := case.study.records.get(run.key)) and record.status != WRONG
            if record.surrogate is False and record.bound is not None
        ]
        sound = [each for each in bounds if each[0] <= limit + tolerances.CLAIMED_BOUND * abs(limit)]
        return max(sound, key=lambda each: each[0], default=None)

    @property
    def lower_bound(self) -> Score | None:
        """That of `bound_source`, or else the mean of the reference's proven bounds."""
        return self._bounds and self._bounds.score(either_skew=True)

    def _rank(self, entry: Entry) -> tuple[float, float]:
        estimate = self._estimate(entry.decision_key, None)
        infeasible = self._estimator.share(np.isinf(self.costs[entry.decision_key]))
        return infeasible, estimate.value if estimate else 0

    def _rounding(self, key: str) -> float:
        finite = self.costs[key][np.isfinite(self.costs[key])]
        return ROUNDING * float(np.abs(finite).mean()) if len(finite) else 0.0

    def _estimate(self, key: str, baseline: str | None) -> Estimate | None:
        if (key, baseline) not in self._estimates:
            costs, rounding = self.costs[key], self._rounding(key)
            other = None if baseline is None else self.costs[baseline]
            if other is not None:
                costs = np.where(np.isclose(costs, other, rtol=ROUNDING, atol=rounding), other, costs)
            estimate = self._estimator.estimate(costs, other)
            self._estimates[key, baseline] = estimate and estimate.beyond(rounding)
        return self._estimates[key, baseline]

    def _repeated(self, keys: Sequence[str], baseline: str | None, seeds: Sequence[int]) -> Repeated | None:
        if not all(key in self.costs for key in keys):
            return None
        estimates = [estimate for key in keys if (estimate := self._estimate(key, baseline))]
        return Repeated(estimates, seeds, self._rounding(keys[0])) if len(estimates) == len(keys) else None

    def _outcome(self, keys: Sequence[str], seeds: Sequence[int] = ()) -> Outcome | None:
        if not all(key in self.costs for key in keys):
            return None
        infeasible = np.isinf([self.costs[key] for key in keys])
        avoidable = infeasible & np.isfinite(self.costs[self._baseline])
        cost, excess = self._repeated(keys, None, seeds), self._repeated(keys, self._baseline, seeds)
        outcome = Outcome(
            cost=cost and cost.score(),
            excess=excess and excess.score(),
            infeasible=float(np.mean([self._estimator.share(draws) for draws in infeasible])),
            avoidable=float(np.mean([self._estimator.share(draws) for draws in avoidable])),
            gap_bound=None,
        )
        if self._bounds is None or cost is None or outcome.infeasible:
            return outcome
        # No gap is negative, or smaller than the loss against another feasible decision.
        known_loss = excess.mean.value if excess and np.isfinite(self.costs[self._baseline]).all() else 0
        return replace(outcome, gap_bound=gap_bound(cost, self._bounds, self.risk, known_loss))


def gap_bound(cost: Repeated, bounds: Repeated, risk: Risk, known_loss: float = 0.0) -> float | None:
    """The one-sided limit on the mean cost less the optimum; None where the cost has no limits."""
    upper, lower = cost.symmetric, bounds.symmetric
    gap = upper.minus(lower)
    # Welch's margin is too short with two or three bounds, and Banerjee's is not.
    margins = [gap] if risk.is_neutral else [upper, lower]
    margin = math.hypot(*(each.margin(CONFIDENCE) for each in margins))
    return max(gap.value, known_loss, 0.0) + margin + gap.above if gap.has_limits else None


def _seeds(entries: Sequence[Entry]) -> list[int]:
    return [entry.plan.seed for entry in entries if entry.is_sampled]


def _lower_bounds(case: CaseEntries, sample: store.CommonSample) -> tuple[Repeated | None, str]:
    """The reference's proven bounds, whose mean underestimates the optimum (Mak, Morton and Wood)."""
    if sample.held_out:
        return None, "the reference's bounds hold for the case's distribution, not for held-out rows"
    if not case.reference:
        return None, "there is no solved reference"
    if any(run.role == REFERENCE for run, _ in case.wrong):
        return None, "a run of the reference gave a wrong answer"
    # A stopped run's bound is as valid, and leaving it out would select among the samples.
    runs = [entry for entry in case.entries if entry.plan.role == REFERENCE]
    runs = [entry for entry in runs if entry.record.converged or entry.record.bound is not None]
    bounds = [entry.record.sense * bound for entry in runs if (bound := entry.record.bound) is not None]
    if not bounds or len(bounds) < len(runs) or not all(entry.record.unbiased_bound for entry in runs):
        return None, "the reference's method proves no bound on the true problem"
    if Risk.of(runs[0].plan.config.method) != case.risk:
        return None, "the reference minimised another risk measure than the one scored"
    if runs[0].plan.scenarios == "all":
        return Repeated([Estimate.exactly(max(bounds))]), ""
    if len(bounds) < 2:
        return None, "it needs two or more repetitions of the reference"
    return Repeated(list(map(Estimate.exactly, bounds)), [entry.plan.seed for entry in runs]), ""
