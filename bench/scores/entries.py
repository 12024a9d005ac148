"""A study's runs by case, with the place of each of their scores."""

import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TypeGuard

import numpy as np

from bench.scores import store
from bench.scores.settings import Scoring
from bench.studies.records import WRONG, Record
from bench.studies.study import REFERENCE, PlannedRun, Study
from cases.model.arrays import Floats
from methods.interface.risk import Risk


def is_finite(value: object) -> TypeGuard[float]:
    return isinstance(value, int | float) and math.isfinite(value)


@dataclass(frozen=True)
class Entry:
    """A run that has a decision: it converged, or stopped early."""

    plan: PlannedRun
    record: Record

    @cached_property
    def decision(self) -> Floats:
        return np.array(list(self.record.first_stage.values()), dtype=float)

    @cached_property
    def decision_key(self) -> str:
        """With more than two stages, the policy is part of the decision."""
        key = store.decision_key(self.decision)
        return store.digest(key, self.record.policy_digest) if self.record.stages else key

    @property
    def objective(self) -> float:
        """NaN for a run that was stopped before it had one."""
        objective = self.record.objective
        return objective if is_finite(objective) else math.nan

    @property
    def is_sampled(self) -> bool:
        """Whether another seed gives it other scenarios. A cubature rule has a count, but draws nothing."""
        is_rule = self.plan.config.method.get("sampler") == "cubature"
        return self.plan.scenarios not in (None, "all") and not is_rule

    @cached_property
    def answer(self) -> tuple[str, str, float | None]:
        return self.plan.label, self.decision_key, self.record.objective

    def __str__(self) -> str:
        return f"{self.plan.label} (repetition {self.plan.repetition + 1})"


@dataclass(frozen=True)
class CaseEntries:
    """The runs of one case that have a decision; there is at least one."""

    study: Study
    label: str
    entries: list[Entry]

    @property
    def name(self) -> str:
        return self.study.names.case(self.label)

    def name_of(self, entry: Entry) -> str:
        return f"{self.study.names.method(entry.plan.label)} (repetition {entry.plan.repetition + 1})"

    @cached_property
    def scoring(self) -> Scoring:
        return Scoring.from_config(self.study.scoring)

    @cached_property
    def planned(self) -> list[PlannedRun]:
        return [run for run in self.study.runs if run.case_label == self.label]

    @cached_property
    def wrong(self) -> list[tuple[PlannedRun, Record]]:
        """The runs whose claims were refuted. They are no entries."""
        ended = ((run, self.study.records.get(run.key)) for run in self.planned)
        return [(run, record) for run, record in ended if record and record.status == WRONG]

    @cached_property
    def reference(self) -> list[Entry]:
        """Its solved repetitions; the stopped ones only if there are none."""
        runs = [entry for entry in self.entries if entry.plan.role == REFERENCE]
        return [entry for entry in runs if entry.record.converged] or runs

    @property
    def stages(self) -> int | None:
        """How many there are, if more than two."""
        return self.entries[0].record.stages

    @cached_property
    def policies(self) -> dict[str, Entry]:
        """With more than two stages, the first run with each policy, by its key."""
        having = [entry for entry in self.entries if self.stages and entry.record.policy_digest]
        return {entry.decision_key: entry for entry in having[::-1]}

    @cached_property
    def _first_with_answer(self) -> dict[object, Entry]:
        return {entry.answer: entry for entry in reversed(self.entries)}

    @property
    def leader(self) -> Entry:
        """The run whose config rebuilds the case, and whose solver scores it."""
        return (self.reference or self.entries)[0]

    @property
    def risk(self) -> Risk:
        """The reference's, or without one what all runs share, unless `scoring` says otherwise."""
        methods = [run.config.method for run in self.planned if run.role == REFERENCE]
        methods = methods or [run.config.method for run in self.planned]
        return self.scoring.risk(methods[0] if len({Risk.of(method) for method in methods}) == 1 else {})

    def seed(self, purpose: str) -> int:
        if self.scoring.seed is None:
            return self.study.scoring_seed(purpose)
        return int(store.digest(self.scoring.seed, purpose), 16)

    @property
    def sample_folder(self) -> Path:
        data = self.leader.plan.data or self.leader.record.versions.data
        return store.sample_folder(self.study.folder, data, self.scoring.draws, self.seed("costs"))

    def violations_path(self, entry: Entry) -> Path:
        """Repetitions that gave the very same answer, such as those made only for timing, share one."""
        first = self._first_with_answer[entry.answer]
        draws = self.scoring.policy_draws
        return store.violations_path(self.study.folder, first.plan.key, draws, self.seed("violations"))

    @cached_property
    def mean_reference_objective(self) -> float:
        """Over the repetitions that have an objective; NaN if none has."""
        known = [entry.objective for entry in self.reference if not math.isnan(entry.objective)]
        return math.fsum(known) / len(known) if known else math.nan

    @cached_property
    def mean_reference_decision(self) -> Floats:
        """Summed exactly, so that its key is the same on every machine and in any order."""
        columns = zip(*(entry.decision for entry in self.reference), strict=True)
        return np.array([math.fsum(column) / len(self.reference) for column in columns])

    def reference_decision(self, convex: bool) -> Floats | None:
        """The repetitions' mean. Where a mean need not be feasible, the repetition nearest to it."""
        if not self.reference:
            return None
        return self.mean_reference_decision if convex else self._most_typical_reference.decision

    def reference_key(self, convex: bool) -> str | None:
        """That of `reference_decision`. Policies have no mean, so one repetition stands for them."""
        if self.stages and self.reference:
            return self._most_typical_reference.decision_key
        decision = self.reference_decision(convex)
        return None if decision is None else store.decision_key(decision)

    @property
    def _most_typical_reference(self) -> Entry:
        mean = self.mean_reference_decision
        return min(self.reference, key=lambda entry: math.fsum((entry.decision - mean) ** 2))

    def mean_value_key(self, sample: store.CommonSample) -> str | None:
        """That of the decision for the inputs' means; in stages, of a `deterministic` run's policy."""
        if self.stages:
            targets = {e.plan.config.method.get("_target_"): key for key, e in self.policies.items()}
            return targets.get("methods.Deterministic")
        decision = sample.mean_value_decision
        return None if decision is None else store.decision_key(decision)

    def decisions_to_score(self, sample: store.CommonSample) -> list[tuple[str, str, Floats]]:
        """Each with its key and what to call it in a message."""
        perfect = (store.PERFECT_INFORMATION, "perfect information", np.empty(0))
        if self.stages:
            return [*((key, f"the policy of {e}", e.decision) for key, e in self.policies.items()), perfect]
        candidates = [
            ("the reference's decision", self.reference_decision(sample.convex)),
            ("the mean-value decision", sample.mean_value_decision),
            *((f"the decision of {entry}", entry.decision) for entry in self.entries),
        ]
        named = [
            (store.decision_key(each), subject, each) for subject, each in candidates if each is not None
        ]
        return [*named, perfect]


def entries_by_case(study: Study) -> list[CaseEntries]:
    decided: dict[str, list[Entry]] = {}
    for run in study.runs:
        if (record := study.records.get(run.key)) and (record.converged or record.stopped):
            decided.setdefault(run.case_label, []).append(Entry(run, record))
    return [CaseEntries(study, label, entries) for label, entries in decided.items()]
