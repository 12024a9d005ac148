"""A study's runs by case, with the place of each of their scores."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from bench.scores import store
from bench.scores.settings import Risk, Scoring
from bench.studies.records import Record
from bench.studies.study import REFERENCE, PlannedRun, State, Study
from cases.model.arrays import Floats


@dataclass(frozen=True)
class Entry:
    """A run that was solved."""

    plan: PlannedRun
    record: Record

    @cached_property
    def bids(self) -> Floats:
        return np.array(list(self.record.first_stage.values()), dtype=float)

    @cached_property
    def bids_key(self) -> str:
        return store.bids_key(self.bids)

    @property
    def objective(self) -> float:
        assert self.record.objective is not None
        return self.record.objective

    @cached_property
    def answer(self) -> tuple[str, str, float]:
        return self.plan.label, self.bids_key, self.objective

    def __str__(self) -> str:
        return f"{self.plan.label} (repetition {self.plan.repetition + 1})"


@dataclass(frozen=True)
class CaseEntries:
    """The solved runs of one case; there is at least one."""

    study: Study
    label: str
    entries: list[Entry]

    @cached_property
    def scoring(self) -> Scoring:
        return Scoring.from_config(self.study.scoring)

    @cached_property
    def planned(self) -> list[PlannedRun]:
        return [run for run in self.study.runs if run.case_label == self.label]

    @property
    def reference(self) -> list[Entry]:
        return [entry for entry in self.entries if entry.plan.role == REFERENCE]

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
        first = next(other for other in self.entries if other.answer == entry.answer)
        draws = self.scoring.policy_draws
        return store.violations_path(self.study.folder, first.plan.key, draws, self.seed("violations"))

    def reference_bids(self, convex: bool) -> Floats | None:
        """The repetitions' mean. Where a mean need not be feasible, the repetition nearest to it."""
        if not self.reference:
            return None
        mean = mean_bids(self.reference)
        if convex:
            return mean
        return min(self.reference, key=lambda entry: math.fsum((entry.bids - mean) ** 2)).bids

    def bids_to_score(self, sample: store.CommonSample) -> list[tuple[str, str, Floats]]:
        """Each with its key and what to call it in a message."""
        candidates = [
            ("the reference's bids", self.reference_bids(sample.convex)),
            ("the mean-value bids", sample.mean_value_bids),
            *((f"the bids of {entry}", entry.bids) for entry in self.entries),
        ]
        named = [(store.bids_key(bids), subject, bids) for subject, bids in candidates if bids is not None]
        return [*named, (store.PERFECT_INFORMATION, "perfect information", np.empty(0))]


def mean_bids(entries: Sequence[Entry]) -> Floats:
    """Summed exactly, so that its key is the same on every machine and in any order."""
    columns = zip(*(entry.bids for entry in entries), strict=True)
    return np.array([math.fsum(column) / len(entries) for column in columns])


def entries_by_case(study: Study) -> list[CaseEntries]:
    solved: dict[str, list[Entry]] = {}
    for run in study.runs_in(State.DONE):
        solved.setdefault(run.case_label, []).append(Entry(run, study.records[run.key]))
    return [CaseEntries(study, label, entries) for label, entries in solved.items()]
