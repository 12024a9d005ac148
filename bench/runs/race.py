"""`study.shortcuts`: spend no time on a variant that cannot be its peer's best on an instance."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from bench.runs.phases import STARTUP
from bench.runs.pool import Pool
from bench.runs.process import Limits, blank_record
from bench.studies import records, storage
from bench.studies.optima import checked
from bench.studies.records import Record
from bench.studies.study import Manifest, PlannedRun
from bench.studies.variants import TIME_LIMITS, Variants, cross_checked, own_seconds, task, tuning

# A variant is stopped this far behind the best, so that noise does not decide.
GRACE_SHARE, GRACE_S = 0.1, 1.5
# So much of a run's time is taken not to grow with the scenarios. A killed run's includes loading its peer.
FIXED_S = 1.0
_TIMED = (records.OPTIMAL, records.TIME_LIMIT, records.OUTRUN)


class Race:
    """Decides from the records in `folder` alone, so a sweep that is resumed goes on as it would have."""

    def __init__(self, folder: Path, manifest: Manifest, limits: Limits) -> None:
        self._folder, self._runs, self._limits = folder, manifest.runs, limits
        self._variants, self._has_shortcuts = Variants(manifest), bool(manifest.config.get("shortcuts"))

    def reopen(self, runs: Sequence[PlannedRun]) -> None:
        """Forget the shortcuts that no longer hold: all if they are off, or else those without a winner."""
        for run in runs:
            status = record.status if (record := self._record(run)) else None
            is_stale = status == records.OUTRUN and not self._leader(run)
            if is_stale or (status in records.SPARED and not self._has_shortcuts):
                records.record_path(self._folder, run.key).unlink()

    def run(self, pool: Pool, runs: Sequence[PlannedRun]) -> Iterator[tuple[PlannedRun, Record]]:
        """Each run as it ends. The variants come last and one at a time, smaller samples first."""
        variants = {run.key: run for run in runs if self._has_shortcuts and self._variants.peer(run)}
        yield from pool.run([run for run in runs if run.key not in variants])
        listed = (run for run in self._runs if run.key in variants)
        for first in sorted(listed, key=lambda run: (run.repetition, self._size(run))):
            rivals = [run for run in self._runs if run.key in variants and self._are_rivals(run, first)]
            for run in sorted(rivals, key=lambda run: self._projection(run)[0]):
                del variants[run.key]
                yield run, self._attempt(pool, run)

    def _attempt(self, pool: Pool, run: PlannedRun) -> Record:
        allowed, (projected, cause) = self._allowed_s(run), self._projection(run)
        if projected > allowed:
            blank = blank_record(run, run.config.cores)
            return self._store(replace(blank, status=records.SKIPPED, message=f"not run, since it {cause}"))
        leader = self._leader(run)
        cutoff = self._cutoff_s(run, leader) if leader else math.inf
        while leader and cutoff < allowed:
            [(_, record)] = pool.run([run], replace(self._limits, time_limit_s=cutoff))
            if not (record.status == records.TIME_LIMIT and record.interrupted):
                return record
            if _has_lost(record, leader):
                message = f"stopped, since another variant had solved it in {own_seconds(leader):.3g} s"
                return self._store(replace(record, status=records.OUTRUN, message=message))
            cutoff *= 2
        [(_, record)] = pool.run([run])
        return record

    def _allowed_s(self, run: PlannedRun) -> float:
        limits = [*map(task(run).get, TIME_LIMITS), self._limits.time_limit_s]
        return min(filter(None, limits), default=math.inf)

    def _are_rivals(self, run: PlannedRun, other: PlannedRun) -> bool:
        if (run.case_label, run.repetition) != (other.case_label, other.repetition):
            return False
        return (self._variants.peer(run), task(run)) == (self._variants.peer(other), task(other))

    def _leader(self, run: PlannedRun) -> Record | None:
        """The fastest run of the same peer that has proven its answer on this instance."""
        runs = [other for other in self._runs if other.case_label == run.case_label]
        ended = cross_checked(runs, {other.key: found for other in runs if (found := self._record(other))})
        rivals = (ended[other.key] for other in runs if other.key in ended and self._are_rivals(run, other))
        proven = [record for record in rivals if record.solved and record.bound is not None]
        return min(proven, key=lambda record: record.wall_s, default=None)

    def _cutoff_s(self, run: PlannedRun, leader: Record) -> float:
        """From the start of its process. A loser goes on while that may yet spare it a larger sample."""
        size = self._size(run)
        telling = [
            FIXED_S + self._allowed_s(other) * size / larger
            for other, larger in self._family(run)
            if larger > size and math.isfinite(self._allowed_s(other))
        ]
        seconds = max([(1 + GRACE_SHARE) * leader.work_s, *telling])
        return leader.phases.get(STARTUP, 0.0) + seconds + GRACE_S

    def _projection(self, run: PlannedRun) -> tuple[float, str]:
        """Its seconds if they grow as the scenarios do, by its largest smaller sample that ran, and why."""
        size = self._size(run)
        for other, smaller in sorted(self._family(run), key=lambda pair: -pair[1]):
            if not (smaller < size < math.inf and (record := self._record(other))):
                continue
            if record.status == records.MEMORY_LIMIT:
                return math.inf, f"ran out of memory on {other.case_label}"
            if record.status in _TIMED:
                seconds, took = own_seconds(record), "took" if record.solved else "did not finish in"
                cause = (
                    f"{took} {seconds:.3g} s on {other.case_label}, with {smaller:,} of {size:,} scenarios"
                )
                return (seconds - FIXED_S) * size / smaller, cause
        return 0.0, ""

    def _family(self, run: PlannedRun) -> list[tuple[PlannedRun, float]]:
        """The same variant's first run on each sample of the same model, with the sample's size."""

        def identity(each: PlannedRun) -> object:
            asked = {k: value for k, value in task(each).items() if k not in ("scenarios", *TIME_LIMITS)}
            return each.role, each.config.case, each.data, tuning(each), asked

        alike = (other for other in self._runs if other.method == run.method and not other.repetition)
        sized = ((other, self._size(other)) for other in alike if identity(other) == identity(run))
        return [(other, size) for other, size in sized if size < math.inf]

    def _size(self, run: PlannedRun) -> float:
        """Its number of scenarios. How many "all" are shows in a record; until then it is infinite."""
        if isinstance(run.scenarios, int):
            return run.scenarios
        alike = (r for r in self._runs if (r.case_label, r.scenarios) == (run.case_label, "all"))
        counts = (record.details.get("scenarios") for record in map(self._record, alike) if record)
        return next((count for count in counts if isinstance(count, int)), math.inf)

    def _record(self, run: PlannedRun) -> Record | None:
        record = records.read_record(records.record_path(self._folder, run.key))
        return record and checked(record, run.known)

    def _store(self, record: Record) -> Record:
        storage.write_json(records.record_path(self._folder, record.key), record)
        return record


def _has_lost(stopped: Record, leader: Record) -> bool:
    """Not if its time went on a slow start, or on our check of an answer that it had found."""
    gap = records.gap(stopped.objective, stopped.bound)
    has_answer = gap is not None and gap <= stopped.config.method.get("gap", 0)
    return stopped.work_s - FIXED_S > own_seconds(leader) and not has_answer
