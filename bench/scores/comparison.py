"""Everything measured on one case, by configuration. Nothing is solved here."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, final

import numpy as np

from bench.scores import store
from bench.scores.entries import CaseEntries, Entry, entries_by_case, is_finite
from bench.scores.outcomes import ROUNDING, Outcome, OutOfSample
from bench.scores.timing import is_faster
from bench.scores.violations import Violations
from bench.studies.records import LIMITS, Record
from bench.studies.study import REFERENCE, Study, method_settings, telling_settings
from cases.model.arrays import Floats

DEFAULT_EPSILON = 0.05
# Stands for every first-stage variable, where a case has too many groups to show each.
WHOLE_FIRST_STAGE = "first stage"
MOST_GROUPS = 5


@final
@dataclass(frozen=True)
class Errors:
    """Root mean square errors against the mean of the reference's repetitions.

    objective: NaN when a stopped run has none.
    first_stage: for each entry, over the repetitions.
    """

    objective: float
    first_stage: dict[str, float]

    def of_group(self, members: Sequence[str]) -> float:
        return math.fsum(self.first_stage[name] for name in members) / len(members)


@final
@dataclass(frozen=True)
class PolicyCheck:
    """`epsilon` is the nominal level that the rates are held against."""

    entry: Entry
    violations: Violations
    epsilon: float


@final
@dataclass(frozen=True, eq=False)
class Configuration:
    """The repetitions of one method with one set of settings that have a decision, out of `planned`.

    name: what texts call it; programs get its `label`.
    lost: how many of the others a limit ended without one.
    wrong: the records of the others whose answer was refuted.
    allowance: the share of draws that it may leave without a feasible recourse; 0 if it leaves more.
    settings: its sample size, and those that tell it from others of its method.
    policies: one for each distinct answer.
    """

    entries: list[Entry]
    name: str
    planned: int
    lost: int
    wrong: list[Record]
    allowance: float
    settings: dict[str, Any]
    errors: Errors | None
    outcome: Outcome | None
    policies: list[PolicyCheck]

    @property
    def is_reference(self) -> bool:
        return self.entries[0].plan.role == REFERENCE

    @property
    def method(self) -> str:
        return self.entries[0].plan.method

    @property
    def label(self) -> str:
        return self.entries[0].plan.label + (" (reference)" if self.is_reference else "")

    @property
    def scenarios(self) -> int | str | None:
        return self.entries[0].plan.scenarios

    @property
    def safety_factor(self) -> float | None:
        record = self.entries[0].record
        return _number(record.details.get("safety_factor"), record.config.method.get("safety_factor"))

    @cached_property
    def stopped(self) -> int:
        return sum(entry.record.stopped for entry in self.entries)

    @property
    def is_flawed(self) -> bool:
        """Whether it lacks a recourse where the baseline has one, and more often than it may."""
        return bool(self.outcome and self.outcome.avoidable and not self.allowance)

    @property
    def kept(self) -> int:
        return sum(entry.plan.kept for entry in self.entries)

    def mean(self, field: str) -> float:
        """Of a number in the records, such as `work_s`; NaN if one lacks it."""
        values = [getattr(entry.record, field) for entry in self.entries]
        return math.fsum(values) / len(values) if all(map(is_finite, values)) else math.nan

    @cached_property
    def core_seconds(self) -> list[float]:
        """Of each run, without start-up: what configurations are ranked by."""
        return [3600 * entry.record.work_core_hours for entry in self.entries]

    def is_cheaper_than(self, other: "Configuration") -> bool:
        return is_faster(self.core_seconds, other.core_seconds)


@dataclass(frozen=True)
class Comparison:
    """`whole` is the comparison that `configurations` were chosen from, if they were."""

    case: CaseEntries
    configurations: list[Configuration]
    out_of_sample: OutOfSample | None
    whole: "Comparison | None" = None

    def only(self, chosen: Sequence[Configuration]) -> "Comparison":
        """With the same reference and baseline, so that no number changes."""
        return Comparison(self.case, list(chosen), self.out_of_sample, self.whole or self)

    @property
    def is_chosen(self) -> bool:
        return self.whole is not None

    @property
    def reference(self) -> Configuration | None:
        return next((each for each in self.configurations if each.is_reference), None)

    @property
    def candidates(self) -> list[Configuration]:
        return [each for each in self.configurations if not each.is_reference]

    @property
    def sense(self) -> int:
        return self.case.leader.record.sense

    @property
    def groups(self) -> dict[str, list[str]]:
        return {name: members for name, members in self.case.leader.record.groups.items() if members}

    @property
    def has_decisions(self) -> bool:
        """False for two stages without a first-stage variable, where all methods' answers are the same."""
        return bool(self.groups or self.case.stages)

    @cached_property
    def shown_groups(self) -> dict[str, list[str]]:
        if len(self.groups) <= MOST_GROUPS:
            return self.groups
        return {WHOLE_FIRST_STAGE: [name for members in self.groups.values() for name in members]}

    def unit(self, name: str = "objective") -> str:
        return self.case.leader.record.units.get(name, "")

    def title(self, name: str, default: str | None = None) -> str:
        """What the case's `labels` call it."""
        return self.case.leader.record.labels.get(name, name if default is None else default)

    @cached_property
    def reference_objective(self) -> float:
        """Without one, that of the first configuration that has an objective; else NaN."""
        means = [
            self.case.mean_reference_objective,
            *(each.mean("objective") for each in (self.whole or self).configurations),
        ]
        return next(filter(is_finite, means), math.nan)


def compare(study: Study) -> list[Comparison]:
    """One comparison for each case in which some run has a decision."""
    return [compare_case(case) for case in entries_by_case(study)]


def errors_against(case: CaseEntries, entries: Sequence[Entry]) -> Errors | None:
    """None without a reference, or when a run's first stage is not the reference's."""
    names = list(case.reference[0].record.first_stage) if case.reference else None
    if names is None or any(list(entry.record.first_stage) != names for entry in entries):
        return None
    entrywise = _rmse(np.array([entry.decision for entry in entries]), case.mean_reference_decision)
    objective = _rmse(
        np.array([entry.objective for entry in entries]), np.array(case.mean_reference_objective)
    )
    return Errors(float(objective), dict(zip(names, entrywise.tolist(), strict=True)))


def _rmse(values: Floats, truth: Floats) -> Floats:
    error = np.sqrt(np.mean((values - truth) ** 2, axis=0))
    # An entry that should be zero carries the rounding of the larger ones.
    sizes = np.maximum(np.abs(truth), 1e-3 * np.abs(truth).max(initial=0))
    return np.where(error <= ROUNDING * sizes, 0.0, error)


def compare_case(case: CaseEntries) -> Comparison:
    out_of_sample = OutOfSample.read(case)
    repetitions: dict[tuple[str, str], list[Entry]] = {}
    for entry in case.entries:
        repetitions.setdefault((entry.plan.role, entry.plan.label), []).append(entry)
    planned, records = Counter((run.role, run.label) for run in case.planned), case.study.records
    ended = [(run, record) for run in case.planned if (record := records.get(run.key))]
    lost = Counter((run.role, run.label) for run, each in ended if each.status in LIMITS and not each.stopped)
    runs = {(run.role, run.label): (run.method, method_settings(run)) for run in case.planned}
    settings = dict(zip(runs, telling_settings(list(runs.values())), strict=True))
    configurations = []
    for identity, entries in repetitions.items():
        outcome = out_of_sample.of_runs(entries) if out_of_sample else None
        allowance = _allowance(case, entries[0])
        if allowance and out_of_sample and outcome and out_of_sample.exceeds(outcome.infeasible, allowance):
            allowance = 0.0
        configuration = Configuration(
            entries=entries,
            name=case.study.names.of_run(entries[0].plan),
            planned=planned[identity],
            lost=lost[identity],
            wrong=[record for run, record in case.wrong if (run.role, run.label) == identity],
            allowance=allowance,
            settings=settings[identity],
            errors=errors_against(case, entries),
            outcome=outcome,
            policies=[check for entry in _distinct(entries) if (check := _policy_check(case, entry))],
        )
        configurations.append(configuration)
    methods = list(dict.fromkeys(each.method for each in configurations if not each.is_reference))

    def order(each: Configuration) -> tuple[float, ...]:
        size = math.inf if each.scenarios == "all" else _number(each.scenarios, each.safety_factor) or 0
        return (math.inf,) if each.is_reference else (methods.index(each.method), size)

    return Comparison(case, sorted(configurations, key=order), out_of_sample)


def _distinct(entries: Sequence[Entry]) -> list[Entry]:
    first: dict[object, Entry] = {}
    return [entry for entry in entries if first.setdefault(entry.answer, entry) is entry]


def _allowance(case: CaseEntries, entry: Entry) -> float:
    """What the user allowed. A policy's nominal level counts too, but no method can raise its own."""
    settings = entry.plan.config.method
    given = _number(case.scoring.epsilon, settings.get("joint_epsilon"), settings.get("epsilon"))
    if given is not None:
        return given
    # Any multistage answer is a policy, and promises no level by being one.
    has_policy = entry.record.policy is not None or case.violations_path(entry).exists()
    has_policy &= not (case.stages or entry.record.policy_lacks_values)
    nominal = _number(entry.record.details.get("epsilon"), DEFAULT_EPSILON if has_policy else None)
    return min(nominal or 0.0, DEFAULT_EPSILON)


def _policy_check(case: CaseEntries, entry: Entry) -> PolicyCheck | None:
    violations = store.read_violations(case.violations_path(entry))
    if violations is None:
        return None
    epsilon = _number(case.scoring.epsilon, entry.record.details.get("epsilon"))
    return PolicyCheck(entry, violations, DEFAULT_EPSILON if epsilon is None else epsilon)


def _number(*values: object) -> float | None:
    """The first of them that is a number. A plug-in's settings and details can hold anything."""
    return next((float(value) for value in values if isinstance(value, int | float)), None)
