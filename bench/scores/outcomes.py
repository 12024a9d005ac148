"""What bids really cost, from their stored costs in the common sample. All costs here are minimised."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import final

import numpy as np

from bench.scores import store
from bench.scores.entries import CaseEntries, Entry
from bench.scores.estimates import CONFIDENCE, Estimate, Estimator, Interval, over_repetitions
from bench.scores.settings import Risk
from cases.model.arrays import Floats

# The methods whose bound is that of an unbiased sample of the true problem.
SAMPLE_BOUNDS = ("methods.Benders", "methods.Extensive")
# Two costs that agree to this share differ only by the solver's rounding.
ROUNDING = 1e-9


@final
@dataclass(frozen=True)
class Outcome:
    """Of one run's bids, or the mean over a configuration's runs.

    cost: over the draws with a feasible recourse; None when there are none.
    excess: over the baseline's bids, in the draws where both have one.
    infeasible: the share of draws without one.
    avoidable: the share of draws without one in which the baseline's bids have one.
    gap_bound: on the cost above the true optimum, with 95 % confidence.
    """

    cost: Interval | None
    excess: Interval | None
    infeasible: float
    avoidable: float
    gap_bound: float | None


@final
class OutOfSample:
    """The scores of one case. `baseline` describes the bids that every excess is measured from."""

    def __init__(self, case: CaseEntries, sample: store.CommonSample, costs: dict[str, Floats]) -> None:
        self.sample, self.costs, self.risk = sample, costs, case.risk
        self._estimator = Estimator(sample.weights, sample.exact, sample.controls, self.risk)
        self._estimates: dict[tuple[str, str | None], Estimate | None] = {}
        self.lower_bound, self.why_no_bound = _lower_bound(case)

        reference = case.reference_bids(sample.convex)
        self.against_reference = reference is not None and store.bids_key(reference) in costs
        if reference is not None and self.against_reference:
            self._baseline = store.bids_key(reference)
            self.baseline = "the reference's bids"
        else:
            best = min((entry for entry in case.entries if entry.bids_key in costs), key=self._rank)
            self._baseline, self.baseline = best.bids_key, f"the best bids found, those of {best}"

    @classmethod
    def read(cls, case: CaseEntries) -> "OutOfSample | None":
        """None until the bids of some run are scored in every draw."""
        sample = store.read_sample(case.sample_folder)
        if sample is None:
            return None
        stored = store.read_costs(case.sample_folder, len(sample.weights))
        costs = {key: row for key, row in stored.items() if not np.isnan(row).any()}
        return cls(case, sample, costs) if any(entry.bids_key in costs for entry in case.entries) else None

    def of_runs(self, entries: Sequence[Entry]) -> Outcome | None:
        """None unless all of them are scored: those that fail to score need not be like the rest."""
        return self._outcome([entry.bids_key for entry in entries])

    @property
    def of_baseline(self) -> Outcome:
        outcome = self._outcome([self._baseline])
        assert outcome is not None
        return outcome

    @property
    def of_mean_value(self) -> Outcome | None:
        """Its excess is the value of the stochastic solution."""
        bids = self.sample.mean_value_bids
        return None if bids is None else self._outcome([store.bids_key(bids)])

    @property
    def perfect_information_value(self) -> Interval | None:
        """None when it is not scored, or unbounded in some draw."""
        costs = self.costs.get(store.PERFECT_INFORMATION)
        if costs is None or np.isneginf(costs).any():
            return None
        estimate = self._estimate(store.PERFECT_INFORMATION, self._baseline)
        return estimate and estimate.interval.scaled(-1)

    def _rank(self, entry: Entry) -> tuple[float, float]:
        estimate = self._estimate(entry.bids_key, None)
        return self._estimator.share(np.isinf(self.costs[entry.bids_key])), estimate.value if estimate else 0

    def _estimate(self, key: str, baseline: str | None) -> Estimate | None:
        if (key, baseline) not in self._estimates:
            costs = self.costs[key]
            other = None if baseline is None else self.costs[baseline]
            if other is not None:
                costs = np.where(np.isclose(costs, other, rtol=ROUNDING, atol=ROUNDING), other, costs)
            self._estimates[key, baseline] = self._estimator.estimate(costs, other)
        return self._estimates[key, baseline]

    def _mean(self, keys: Sequence[str], baseline: str | None) -> Interval | None:
        estimates = [estimate for key in keys if (estimate := self._estimate(key, baseline))]
        if len(estimates) < len(keys):
            return None
        mean, costs = over_repetitions(estimates), self.costs[keys[0]]
        rounding = ROUNDING * np.abs(costs[np.isfinite(costs)]).mean()
        return mean if abs(mean.value) + mean.error > rounding else Interval(0.0)

    def _outcome(self, keys: Sequence[str]) -> Outcome | None:
        if not all(key in self.costs for key in keys):
            return None
        infeasible = np.isinf([self.costs[key] for key in keys])
        avoidable = infeasible & np.isfinite(self.costs[self._baseline])
        outcome = Outcome(
            cost=self._mean(keys, None),
            excess=self._mean(keys, self._baseline),
            infeasible=float(np.mean([self._estimator.share(draws) for draws in infeasible])),
            avoidable=float(np.mean([self._estimator.share(draws) for draws in avoidable])),
            gap_bound=None,
        )
        if self.lower_bound is None or outcome.cost is None or outcome.infeasible:
            return outcome
        gap = outcome.cost.minus(self.lower_bound)
        # No gap is negative, or smaller than the loss against other feasible bids.
        known_loss = (
            outcome.excess.value if outcome.excess and np.isfinite(self.costs[self._baseline]).all() else 0
        )
        return replace(outcome, gap_bound=max(gap.value, known_loss, 0.0) + gap.margin(CONFIDENCE))


def _lower_bound(case: CaseEntries) -> tuple[Interval | None, str]:
    """The mean of the reference's proven bounds, which underestimates the optimum (Mak, Morton and Wood)."""
    reference = case.reference
    if not reference:
        return None, "there is no solved reference"
    method = reference[0].plan.config.method
    bounds = [entry.record.sense * bound for entry in reference if (bound := entry.record.bound) is not None]
    if method.get("_target_") not in SAMPLE_BOUNDS or len(bounds) < len(reference):
        return None, "the reference's method proves no bound on the true problem"
    if Risk.of(method) != case.risk:
        return None, "the reference minimised another risk measure than the one scored"
    if method.get("scenarios") == "all":
        return Interval(max(bounds)), ""
    if len(bounds) < 2:
        return None, "it needs two or more repetitions of the reference"
    return Interval.of_mean(bounds), ""
