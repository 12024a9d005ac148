"""A study of several instances: who solved which, and in what time."""

import math
import statistics
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bench.report.conditions import allowed_seconds
from bench.scores.entries import is_finite
from bench.studies import records
from bench.studies.optima import TOLERANCE, WRONG, Known, is_sampled
from bench.studies.records import Record
from bench.studies.study import REFERENCE, PlannedRun, Study, differing, label_text, method_settings
from bench.studies.variants import Variants, asked_optimum, cross_checked, own_seconds, task

SOLVED = "solved"
DISAGREES = "disagrees"  # an approximation whose objective is not the known optimum
UNPROVEN = "unproven"  # called optimal, with neither a bound nor a known optimum to show it
MISSING = "missing"

SHIFT_S = 1.0
SHORTEST_S = 0.01  # ratios of shorter times would be noise


@dataclass(frozen=True)
class Attempt:
    """One configuration's finished repetitions on one instance, of `planned`."""

    instance: str
    contender: str
    label: str
    planned: int
    records: list[Record]
    known: Known | None
    failure_s: float  # the penalty for not solving it, which is no time
    peer: str | None = None  # whose variant it is
    variant: str | None = None  # in a peer's attempt, the contender that made it

    @cached_property
    def results(self) -> list[str]:
        return [self._result(record) for record in self.records]

    @property
    def result(self) -> str:
        """SOLVED only if every finished repetition is."""
        failures = [result for result in self.results if result != SOLVED]
        return WRONG if WRONG in failures else next(iter(failures), SOLVED if self.records else MISSING)

    @property
    def solved(self) -> bool:
        return self.result == SOLVED

    @property
    def seconds(self) -> float | None:
        has_run = self.records and self.result != records.SKIPPED
        return statistics.median(map(self.seconds_of, self.records)) if has_run else None

    def seconds_of(self, record: Record) -> float:
        return own_seconds(record) if self.peer else record.work_s

    @property
    def counted_s(self) -> float | None:
        return self.seconds if self.solved or not self.records else self.failure_s

    @cached_property
    def shown(self) -> Record | None:
        """The repetition that stands for all: one that gave `result`, with the median time."""
        alike = [r for r, result in zip(self.records, self.results, strict=True) if result == self.result]
        return sorted(alike, key=lambda record: record.work_s)[(len(alike) - 1) // 2] if alike else None

    @property
    def gap(self) -> float | None:
        return relative_gap(self.shown.objective, self.shown.bound) if self.shown else None

    @property
    def error(self) -> float | None:
        record = self.shown
        if not (self.known and record and is_finite(record.objective)) or record.config.method.get(
            "cvar_weight"
        ):
            return None
        return self.known.error(record.objective)

    @property
    def sampled(self) -> bool:
        return self.shown is not None and is_sampled(self.shown)

    @property
    def has_sampling_error(self) -> bool:
        """Only a sample that is solved has nothing else to its error."""
        return self.solved and self.sampled and self.error is not None

    def _result(self, record: Record) -> str:
        if not record.solved:
            return record.status
        if record.bound is not None:
            return SOLVED
        if self.known is None or not self.known.applies_to(record):
            return UNPROVEN
        return DISAGREES if self.known.disagreement(record) else SOLVED


def best_of(attempts: Sequence[Attempt]) -> Attempt:
    """The fastest that solved the instance, or else the one that came closest."""

    def rank(each: Attempt) -> tuple[bool, bool, bool, float]:
        distance = each.seconds if each.solved else each.gap
        has_not_tried = each.result in (*records.SPARED, records.REFUSED)
        return (
            not each.solved,
            each.result == WRONG,
            has_not_tried,
            math.inf if distance is None else distance,
        )

    return min(attempts, key=rank)


@dataclass(frozen=True)
class Standing:
    """One configuration over the instances that all have run."""

    contender: str
    solved: int
    wrong: int
    fastest: int
    mean_s: float  # with a penalty for each instance that is not solved, so a time only if all are
    ratios: list[float]  # of its time to the fastest's, on each instance; infinite where not solved


class Instances:
    """`made` holds every attempt. `attempts` are those that count: of a peer's variants, the best."""

    def __init__(self, study: Study) -> None:
        self.study = study
        self._runs: dict[str, list[PlannedRun]] = defaultdict(list)
        for run in study.runs:
            self._runs[run.case_label].append(run)
        self.names = list(self._runs)
        names, peers = contender_names(study), _peer_names(study)
        self._records = cross_checked(study.runs, study.records) if peers else study.records
        self.known = {name: self._known(runs) for name, runs in self._runs.items()}
        self.contender_of = names | peers  # by the id of a candidate's run
        self.contenders = list(dict.fromkeys(self.contender_of.values()))
        # The method or peer that each contender is.
        variants, candidates = Variants(study.manifest), [run for run in study.runs if id(run) in names]
        self.method_of = {self.contender_of[id(r)]: variants.peer(r) or r.method for r in candidates}
        self.name_of = study.names.method
        self.peers = list(dict.fromkeys(peers.values()))
        self.made = [each for name in self.names for each in self._attempts(name, names, peers)]
        groups: dict[tuple[str, str], list[Attempt]] = defaultdict(list)
        for each in self.made:
            groups[each.instance, each.peer or each.contender].append(each)
        self.attempts = {key: _counted(group) for key, group in groups.items()}

    @classmethod
    def of(cls, study: Study) -> "Instances | None":
        """None for a plain study of one case."""
        several = len({run.case_label for run in study.runs}) > 1
        return cls(study) if several or study.manifest.absent or any(r.known for r in study.runs) else None

    def on(self, instance: str) -> list[Attempt]:
        return [each for name in self.contenders if (each := self.attempts.get((instance, name)))]

    @cached_property
    def complete(self) -> list[str]:
        """A run that is still to come is no failure, so only these instances are summed up."""
        return [
            name for name in self.names if sum(bool(a.records) for a in self.on(name)) == len(self.contenders)
        ]

    @cached_property
    def standings(self) -> list[Standing]:
        """Those that solve most first, and among them the fastest."""
        if not (self.complete and self.contenders):
            return []
        rows = [self.on(name) for name in self.complete]
        counted = np.array([[each.counted_s for each in row] for row in rows], dtype=float)
        solved = np.array([[each.solved for each in row] for row in rows])
        times = np.maximum(counted, SHORTEST_S)
        ratios = np.where(solved, times / np.where(solved, times, np.inf).min(axis=1, keepdims=True), np.inf)
        standings = [
            Standing(
                name,
                int(solved[:, k].sum()),
                sum(row[k].result in (WRONG, DISAGREES) for row in rows),
                int((ratios[:, k] == 1).sum()),
                shifted_geometric_mean(counted[:, k].tolist()),
                ratios[:, k].tolist(),
            )
            for k, name in enumerate(self.contenders)
        ]
        return sorted(standings, key=lambda each: (-each.solved, each.mean_s))

    def disputes(self) -> Iterator[tuple[str, PlannedRun, PlannedRun]]:
        """Where the first run's bound rules out the second's objective, for the same scenarios."""
        for name, runs in self._runs.items():
            bounds: dict[str, list[tuple[float, PlannedRun]]] = defaultdict(list)
            objectives: dict[str, list[tuple[float, PlannedRun]]] = defaultdict(list)
            for run, record in self._finished(runs):
                if record.status != WRONG and (run.scenarios == "all" or record.unbiased_bound):
                    for found, value in ((bounds, record.bound), (objectives, record.objective)):
                        if value is not None and run.scenarios is not None:
                            found[asked_optimum(run)].append((record.sense * value, run))
            for problem in bounds.keys() & objectives.keys():
                bound, bounding = max(bounds[problem], key=lambda pair: pair[0])
                objective, other = min(objectives[problem], key=lambda pair: pair[0])
                if bound - objective > TOLERANCE * (abs(objective) or 1):
                    yield name, bounding, other
                    break

    @property
    def mixes_problems(self) -> bool:
        """Whether the configurations solve different samples or objectives on some instance."""
        return any(
            len({asked_optimum(run, seeded=False) for run in runs if run.role != REFERENCE and run.scenarios})
            > 1
            for runs in self._runs.values()
        )

    def _finished(self, runs: Sequence[PlannedRun]) -> list[tuple[PlannedRun, Record]]:
        return [(run, self._records[run.key]) for run in runs if run.key in self._records]

    def _known(self, runs: Sequence[PlannedRun]) -> Known | None:
        """The study's own figure, or else what a reference has proven on all scenarios."""
        if runs[0].known:
            return runs[0].known
        for run, record in self._finished(runs):
            gap = relative_gap(record.objective, record.bound)
            is_exact = run.scenarios == "all" and not run.config.method.get("cvar_weight")
            if run.role == REFERENCE and is_exact and record.solved and gap is not None:
                assert record.objective is not None
                return Known(record.objective, "the study's reference", gap + TOLERANCE)
        return None

    def _attempts(self, instance: str, names: dict[int, str], peers: dict[int, str]) -> Iterator[Attempt]:
        groups: dict[str, list[PlannedRun]] = defaultdict(list)
        for run in self._runs[instance]:
            if run.role != REFERENCE:
                groups[names[id(run)]].append(run)
        finished = {name: [record for _, record in self._finished(runs)] for name, runs in groups.items()}
        longest = max((record.work_s for each in finished.values() for record in each), default=0.0)
        for name, runs in groups.items():
            stopped = [record.work_s for record in finished[name] if record.status == records.TIME_LIMIT]
            failure_s = allowed_seconds(runs[0]) or max(stopped, default=longest)
            label, known, peer = runs[0].label, self.known[instance], peers.get(id(runs[0]))
            yield Attempt(instance, name, label, len(runs), finished[name], known, failure_s, peer)


def _counted(attempts: Sequence[Attempt]) -> Attempt:
    """Of one contender on one instance. A peer's best is known only when all its variants have run."""
    best = next((each for each in attempts if not each.records), None) or best_of(attempts)
    return replace(best, contender=best.peer, variant=best.contender) if best.peer else best


def shifted_geometric_mean(seconds: Sequence[float]) -> float:
    return math.exp(statistics.fmean(math.log(each + SHIFT_S) for each in seconds)) - SHIFT_S


def relative_gap(objective: float | None, bound: float | None) -> float | None:
    return (
        abs(objective - bound) / (abs(objective) or 1) if is_finite(objective) and is_finite(bound) else None
    )


def contender_names(study: Study) -> dict[int, str]:
    """A name for each candidate's run, by its id, without the settings that only follow the instance."""
    return _names([(run, run.method, method_settings(run)) for run in study.runs if run.role != REFERENCE])


def _peer_names(study: Study) -> dict[int, str]:
    """The same for the variants' runs. A peer that is set several tasks contends once with each."""
    variants = Variants(study.manifest)
    return _names([(run, peer, task(run)) for run in study.runs if (peer := variants.peer(run))])


def _names(named: Sequence[tuple[PlannedRun, str, dict[str, Any]]]) -> dict[int, str]:
    first: dict[tuple[str, str], dict[str, Any]] = {}
    varying: dict[str, set[str]] = defaultdict(set)
    for run, name, own in named:
        varying[name] |= differing(own, first.setdefault((run.case_label, name), own))
    return {
        id(run): label_text(name, {key: own[key] for key in own if key in varying[name]})
        for run, name, own in named
    }
