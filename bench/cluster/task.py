"""One task of a job array: `python -P -m bench.cluster.task RUNS_FILE INDEX`.

It does its runs in turn. So that each may take the job's whole time, the task goes back into the queue
when that time runs short, and carries on from its bookmark.
"""

import math
import os
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from bench import console
from bench.cluster import allocation
from bench.cluster.batches import Bookmark, bookmark_path, read_batch, read_bookmark
from bench.cluster.scheduler import SlurmError
from bench.errors import Stopped, describe, stop_on_signals
from bench.runs import machine
from bench.runs.pool import Pool
from bench.runs.process import blank_record
from bench.studies import records, storage
from bench.studies.earlier import is_done
from bench.studies.optima import checked
from bench.studies.study import PlannedRun
from cases.model.errors import InputError

MARGIN_S = 15  # before the job's end, to stop a run and be queued again


class _OutOfTime(BaseException):
    """The job is about to end."""


class _Task:
    def __init__(self, runs_file: Path, index: int) -> None:
        batch = read_batch(runs_file)
        self.folder, self.runs, self.limits = runs_file.parent.parent, batch.tasks[index], batch.limits
        self.bookmark = bookmark_path(runs_file, machine.slurm_job_id())
        self.log_start, self.cores = allocation.log_size(), allocation.cores()
        left = allocation.seconds_left() if len(self.runs) > 1 else math.inf
        self.deadline = time.monotonic() + left - MARGIN_S
        self.longest_s = 0.0
        self.failed = False

    def work(self) -> int:
        start = read_bookmark(self.bookmark).resume if "SLURM_RESTART_COUNT" in os.environ else 0
        waiting = [at for at in range(start, len(self.runs)) if not is_done(self.folder, self.runs[at])]
        for at in waiting:
            is_first = at == waiting[0]
            # A pre-empted rank may die before this process hears of it, so the last run is looked at again.
            self.mark(Bookmark(at, resume=at if is_first else at - 1))
            while not self.attempt(self.runs[at], is_first, is_only=len(waiting) == 1):
                if self.hand_over(at):
                    return 0
        self.bookmark.unlink(missing_ok=True)
        return int(self.failed)

    def attempt(self, run: PlannedRun, is_first: bool, is_only: bool) -> bool:
        """False if the run needs a new job. The first has had all the time that one gives."""
        left = math.inf if is_only else self.deadline - time.monotonic()
        if not is_first and left < self.longest_s:
            return False
        name = f"{run.label}, repetition {run.repetition + 1} ({run.key})"
        started = time.monotonic()
        with Pool(self.folder, self.limits, run.config.cores, self.cores) as pool:
            try:
                with _within(left):
                    [(_, record)] = pool.run([run])
            except Stopped as stop:
                pool.record_as_stopped(f"{stop}: {allocation.cause_of_end(self.log_start)}")
                raise
            except _OutOfTime:
                if not is_first:
                    return False
                cause = "its SLURM job's time ran out; raise cluster.time"
                # This one stands if the run had not even started.
                blank = replace(blank_record(run, self.cores or run.config.cores), interrupted=True)
                records.write_record(self.folder, replace(blank, status=records.TIME_LIMIT, message=cause))
                pool.record_as_stopped(cause, records.TIME_LIMIT)
                console.tell(f"{name}: {records.TIME_LIMIT}")
                self.failed = True
            else:
                record = checked(record, run.known)
                console.tell(f"{name}: {record.status} {record.message}")
                self.failed |= not record.succeeded
        self.longest_s = max(self.longest_s, time.monotonic() - started)
        return True

    def hand_over(self, at: int) -> bool:
        self.mark(Bookmark(at, resume=at))
        console.tell("the job's time runs short, so it is queued again for its other runs")
        try:
            allocation.requeue()
        except SlurmError as error:
            console.tell(f"{describe(error)}; going on, but what does not fit must be submitted again")
            self.deadline = math.inf
            return False
        return True

    def mark(self, bookmark: Bookmark) -> None:
        if len(self.runs) > 1:
            storage.write_json(self.bookmark, bookmark)


@contextmanager
def _within(seconds: float) -> Iterator[None]:
    def ring(*_: object) -> None:
        raise _OutOfTime

    before = signal.signal(signal.SIGALRM, ring)
    signal.setitimer(signal.ITIMER_REAL, max(seconds, 1) if math.isfinite(seconds) else 0)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)


def do_task(runs_file: Path, index: int) -> int:
    os.environ.update(machine.ONE_THREAD)
    if (cpus := os.environ.get("SLURM_CPUS_PER_TASK", "1")) != "1":
        # Some versions of srun do not inherit it, and would confine a rank's threads to one core.
        os.environ.setdefault("SRUN_CPUS_PER_TASK", cpus)
    try:
        with stop_on_signals():
            return _Task(runs_file, index).work()
    except Stopped as stop:
        return 128 + stop.number


if __name__ == "__main__":
    try:
        sys.exit(do_task(Path(sys.argv[1]), int(sys.argv[2])))
    except (InputError, OSError) as error:
        console.tell(f"error: {describe(error)}")
        sys.exit(2)
