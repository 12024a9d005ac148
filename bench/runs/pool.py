"""Runs side by side, within a number of cores."""

import contextlib
import select
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from bench import console
from bench.errors import Stopped, describe
from bench.runs import memory
from bench.runs.process import Limits, RunProcess, blank_record
from bench.studies import code, keys, records, storage
from bench.studies.records import Record
from bench.studies.study import PlannedRun
from cases.model.errors import InputError


class _Taken(Exception):
    """Another process is doing this run."""


def run_alone(
    folder: Path, run: PlannedRun, limits: Limits, cores: int, progress: Callable[..., None] | None = None
) -> Record:
    with contextlib.closing(RunProcess(folder, run, limits, cores, progress)) as process:
        try:
            while (record := process.poll()) is None:
                _wait([process])
        except Stopped as stop:
            # The answer is worth more than the table that it waits for.
            if not process.lacks_only_operation:
                raise
            return process.stopped(str(stop))
        return record


class Pool:
    """Does planned runs and stores their records. Leaving the `with` block ends those still running."""

    def __init__(self, folder: Path, limits: Limits, cores: int, allocated: int | None = None) -> None:
        """`allocated` is what each run is charged for, where that is not the cores that it asks for."""
        self._folder, self._limits, self._cores, self._allocated = folder, limits, cores, allocated
        self._running: dict[RunProcess, contextlib.ExitStack] = {}
        self._sources: dict[str, dict[str, code.Source]] = {}
        self.unstored: dict[str, str] = {}  # the keys of records that could not be written, and why

    def __enter__(self) -> "Pool":
        return self

    def __exit__(self, *_: object) -> None:
        while self._running:
            self._running.popitem()[1].close()

    def run(
        self, runs: Sequence[PlannedRun], limits: Limits | None = None
    ) -> Iterator[tuple[PlannedRun, Record]]:
        """Each run as it ends. They start in order, but one that fits may pass one that does not."""
        waiting = list(runs)
        while waiting or self._running:
            for run in list(waiting):
                busy = sum(process.run.config.cores for process in self._running)
                if busy and busy + run.config.cores > self._cores:
                    continue
                with contextlib.suppress(_Taken):
                    record = self._start(run, limits or self._limits)
                    waiting.remove(run)
                    if record is not None:
                        yield run, record
            _wait(list(self._running))
            # All are polled before any record is written, which would delay seeing another's end.
            for process, record in [(process, process.poll()) for process in self._running]:
                if record is not None:
                    yield process.run, self._end(process, record)

    def record_as_stopped(self, message: str, status: str = records.FAILED) -> None:
        for process in list(self._running):
            self._end(process, process.stopped(message, status))

    def _start(self, run: PlannedRun, limits: Limits) -> Record | None:
        """A record at once, if the run has been done meanwhile or cannot start."""
        cores = self._allocated or run.config.cores
        lock = records.artefact_folder(self._folder, run.key) / ".lock"
        try:
            with contextlib.ExitStack() as stack:
                stack.enter_context(storage.locked(lock, on_wait=_give_up))
                earlier = records.read_record(records.record_path(self._folder, run.key))
                if earlier is not None and earlier.finished:
                    return earlier
                if not self._has_planned_code(run):
                    message = "the code has changed since the study was planned; run the sweep again"
                    return self._store(replace(blank_record(run, cores), message=message))
                process = RunProcess(self._folder, run, limits, cores, None)
                stack.callback(process.close)
                self._running[process] = stack.pop_all()
                return None
        except Exception as error:
            if not (isinstance(error, InputError | OSError)):
                raise
            return self._store(
                replace(blank_record(run, cores), message=f"could not start: {describe(error)}")
            )

    def _has_planned_code(self, run: PlannedRun) -> bool:
        if run.code not in self._sources:
            with console.stdout_to_stderr():
                self._sources[run.code] = code.run_sources(self._folder, run.config, run.origin)
        return keys.digest(code.meanings(self._sources[run.code])) == run.code

    def _end(self, process: RunProcess, record: Record) -> Record:
        stored = self._store(record)
        self._running[process].close()
        del self._running[process]
        return stored

    def _store(self, record: Record) -> Record:
        try:
            records.write_record(self._folder, record)
        except OSError as error:
            self.unstored[record.key] = error.strerror or describe(error)
            causes = filter(None, [record.message, f"its record could not be written: {describe(error)}"])
            return replace(record, status=records.FAILED, message="; ".join(causes))
        return record


def _give_up() -> None:
    raise _Taken


def _wait(processes: Sequence[RunProcess]) -> None:
    """Until there is a message, or briefly when a process is about to end, so that its time is exact."""
    talking = [process for process in processes if not process.output_closed]
    poller = select.poll()
    for process in talking:
        poller.register(process, select.POLLIN)
    poller.poll(50 if len(talking) == len(processes) else 2)  # milliseconds
    _spare_machine(processes)


def _spare_machine(processes: Sequence[RunProcess]) -> None:
    """Stops the largest run when memory runs short, unless it is so small that others are to blame."""
    if processes and (free := memory.shortage_mb()) is not None:
        held, largest = max(((each.memory_mb(), each) for each in processes), key=lambda pair: pair[0])
        if held > free:
            cure = "; with cores=1 it would share the memory with no other run" * (len(processes) > 1)
            largest.stop_for_memory(
                f"it held {held:.0f} MB, and only {max(free, 0):.0f} MB of memory were left{cure}"
            )
