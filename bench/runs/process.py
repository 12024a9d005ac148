"""A run's process as its parent sees it: started, watched, stopped, and turned into a record."""

import contextlib
import itertools
import math
import os
import signal
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from bench.errors import signals_held
from bench.runs import incumbents, launch_faults, machine, memory, messages, mpi, usage
from bench.runs.child import Child
from bench.runs.phases import STARTUP
from bench.runs.usage import Usage
from bench.studies import records, storage
from bench.studies.keys import source_digest
from bench.studies.records import Host, Record, Versions
from bench.studies.study import SINGLE, PlannedRun
from bench.version import VERSION

EXIT_GRACE_S = 20  # for the process to end once it has nothing more to say
BUDGET_GRACE_S = 1  # after the deadline, for a method to return what belongs to its last incumbent
LOG_TAIL_BYTES = 100_000


@dataclass(frozen=True)
class Limits:
    time_limit_s: float | None = None
    memory_limit_mb: float | None = None
    launcher: str | None = None


class NotParallel(Exception):
    """The method takes one rank, and was started on several."""


def blank_record(run: PlannedRun, cores: int) -> Record:
    return Record(
        key=run.key,
        role=run.role,
        case=run.case,
        method=run.method,
        solver=run.solver,
        status=records.FAILED,
        ranks=run.config.ranks,
        cores=cores,
        config=run.config,
        origin=run.origin,
        versions=Versions(stochbench=VERSION, code=source_digest()),
        host=machine.host(),
        slurm_job_id=machine.slurm_job_id(),
        started=datetime.now(UTC).isoformat(timespec="milliseconds"),
    )


class RunProcess:
    """Call `poll` until it gives the record, then `close`. `close` alone ends the run at any time.

    The run's clock stops when the answer arrives or the process is cut short. The worker then checks the
    answer, and describes a single run's operation; if it has died, a new one does.
    """

    def __init__(
        self, folder: Path, run: PlannedRun, limits: Limits, cores: int, progress: Callable[..., None] | None
    ) -> None:
        self.run, self._limits, self._progress = run, limits, progress
        self._record = blank_record(run, cores)
        self._place, self._log = records.artefact_folder(folder, run.key), records.log_path(folder, run.key)
        self._job = messages.Job(
            str(folder.resolve()),
            run.key,
            run.config,
            run.origin,
            run.data,
            bool(progress),
            run.role == SINGLE,
        )
        self._names: list[str] = []  # of the first stage
        self._solving_at = self._deadline = math.inf
        self._has_ended = self._is_check_due = self._can_check_again = self._is_operation_due = False
        self._awaited_until = math.inf  # once it has ended: the check, and then the exit
        self._seen, self._kernel_kills = Usage(), memory.kernel_kills()

        ranks = run.config.ranks
        self._is_watched = bool(ranks > 1 and limits.launcher)
        environment = mpi.default_environment(ranks, cores, limits.launcher) | os.environ
        environment |= mpi.WHOLE_ENVIRONMENT if ranks > 1 else {}
        self._remove_scratch_files()
        _keep_earlier_log(self._log)
        self._started = self._measured_at = time.perf_counter()
        self._child = self._start(ranks, environment)

    def _start(self, ranks: int, environment: Mapping[str, str]) -> Child:
        launcher, job_file = mpi.launch_command(ranks, self._limits.launcher), self._place / messages.JOB_FILE
        storage.write_json(job_file, self._job)
        arguments = [str(job_file.resolve()), str(ranks)]
        arguments += [messages.WATCHED] * (ranks > 1 and self._is_watched)
        return Child(launcher, arguments, {**environment, **machine.ONE_THREAD}, self._log)

    def fileno(self) -> int:
        return self._child.fileno()

    @property
    def output_closed(self) -> bool:
        return self._child.output_closed

    @property
    def lacks_only_operation(self) -> bool:
        return self._is_operation_due and not self._is_check_due

    def poll(self) -> Record | None:
        # In this order, so that its last words are heard.
        code = self._child.exit_code()
        for kind, content in self._child.messages():
            self._receive(kind, content)
        if not self._has_ended and code is not None:
            self._cut_short(*self._cause_of_death(code))
        elif not self._has_ended:
            self._enforce_limits()
        if not self._has_ended or (code is None and self._is_awaited()):
            return None
        self._child.close()
        if self._is_check_due and self._can_check_again:
            with contextlib.suppress(OSError):
                self._start_check()
                return None
        return self._final()

    def stopped(self, message: str, status: str = records.FAILED) -> Record:
        """The record of a run that is cut short with no time for a check."""
        if not self._has_ended:
            self._cut_short(status, message)
        return self._final()

    def memory_mb(self) -> float:
        """What its processes hold on this machine now."""
        if self._is_watched and not self._has_ended:
            self._measure()
            return self._seen.memory_mb / max(len(self._record.hosts), 1)
        return usage.of_processes(self._child.family()).memory_mb

    def stop_for_memory(self, message: str) -> None:
        if self._has_ended:
            self._can_check_again = False
            self._child.close()
        else:
            self._cut_short(records.MEMORY_LIMIT, message)

    def close(self) -> None:
        self._child.close()
        self._remove_scratch_files()

    def _remove_scratch_files(self) -> None:
        for pattern in (messages.JOB_FILE, messages.SAMPLES_FILE, incumbents.FILE, usage.FILES):
            for path in self._place.glob(pattern):
                path.unlink(missing_ok=True)

    @signals_held()
    def _receive(self, kind: str, content: dict[str, Any]) -> None:
        if kind == messages.NOT_PARALLEL:
            raise NotParallel
        if kind == messages.PROGRESS and self._progress:
            self._progress(**content)
        elif kind == messages.VERDICT:
            self._take_verdict(**content)
        elif kind == messages.OPERATION:
            self._take_operation(**content)
        elif self._has_ended:
            if kind == messages.ABORTED and self._is_check_due and not self._can_check_again:
                self._take_verdict(unchecked=content["message"])
        elif kind == messages.FIELDS:
            self._update(content)
        elif kind == messages.SOLVING:
            self._names, self._solving_at = content.pop("names"), time.perf_counter()
            self._deadline = self._solving_at + (self.run.config.time_budget_s or math.inf)
            self._update(content)
        elif kind == messages.RETURNED:
            self._deadline = math.inf
        elif kind == messages.ANSWER:
            self._update(content)
            self._stop_clock()
            self._conclude()
        elif kind == messages.ABORTED:
            self._see(Usage(content.pop("cpu_s"), 0, content.pop("peak_memory_mb")))
            if content.pop("is_late"):
                self._deadline = min(self._deadline, time.perf_counter())
            self._cut_short(**content)

    def _update(self, fields: dict[str, Any]) -> None:
        versions = replace(self._record.versions, **fields.pop("versions", {}))
        self._add_hosts([Host(**each) for each in fields.pop("hosts", ())])
        self._record = replace(self._record, **fields, versions=versions)

    def _add_hosts(self, hosts: list[Host]) -> None:
        nodes = {host.name: host for host in [*self._record.hosts, *hosts]}
        self._record.hosts = [nodes[name] for name in sorted(nodes)]

    def _enforce_limits(self) -> None:
        now, limits = time.perf_counter(), self._limits
        if now - self._measured_at > (0.1 if limits.memory_limit_mb else 2.0):
            self._measure()
        if now > self._deadline + BUDGET_GRACE_S:
            self._cut_short(records.TIME_LIMIT)
        elif limits.time_limit_s and now - self._started > limits.time_limit_s:
            self._cut_short(records.TIME_LIMIT, f"stopped after time_limit_s={limits.time_limit_s:g}")
        elif excess := self._memory_excess(self._seen.peak_memory_mb):
            self._cut_short(records.MEMORY_LIMIT, excess)

    def _measure(self) -> None:
        if self._is_watched:
            now, hosts = usage.of_ranks(self._place)
            self._add_hosts(hosts)
        else:
            now = usage.of_processes(self._child.family())
            now = replace(now, cpu_s=max(now.cpu_s, self._child.cpu_s))
        self._see(now)
        self._measured_at = time.perf_counter()

    def _see(self, now: Usage) -> None:
        cpu_s, peak = max(self._seen.cpu_s, now.cpu_s), max(self._seen.peak_memory_mb, now.peak_memory_mb)
        self._seen = Usage(cpu_s, now.memory_mb, peak)

    def _memory_excess(self, memory_mb: float) -> str:
        limit = self._limits.memory_limit_mb
        return (
            f"used {memory_mb:.0f} MB, over memory_limit_mb={limit:g}" if limit and memory_mb > limit else ""
        )

    @signals_held()
    def _cut_short(self, status: str, message: str = "", is_orderly: bool = False) -> None:
        """Ends the process, and takes its last incumbent. `is_orderly` if the method gave up by itself."""
        now = time.perf_counter()
        self._measure()
        if self._solving_at < now:
            phases = self._record.phases
            phases["solve"] = phases.get("solve", 0.0) + now - self._solving_at
        self._stop_clock()
        self._child.close()
        last = incumbents.last_answer(self._place / incumbents.FILE, self._names)
        # Whatever happens after the deadline changes nothing.
        if (budget := self.run.config.time_budget_s) and now >= self._deadline:
            if message and not (is_orderly and status == records.TIME_LIMIT):
                self._record.notes.append(f"after its deadline: {message}")
            status, is_orderly = records.TIME_LIMIT, True
            message = incumbents.budget_spent(budget, bool(last), bool(self._record.stages))
        status = records.FAILED if status == records.REFUSED and last else status
        self._update({} if status in records.WITHOUT_ANSWER else last)
        self._update({"status": status, "message": message, "interrupted": not is_orderly})
        self._conclude()

    def _stop_clock(self) -> None:
        record = self._record
        record.wall_s = time.perf_counter() - self._started
        record.core_hours = record.wall_s * record.cores / 3600
        # What was seen from outside also covers programs that the method started.
        record.cpu_s = max(record.cpu_s, self._seen.cpu_s)
        record.peak_memory_mb = max(record.peak_memory_mb, self._seen.peak_memory_mb)
        if record.phases:
            record.phases = {STARTUP: max(record.wall_s - sum(record.phases.values()), 0.0), **record.phases}
        self._has_ended = True

    def _conclude(self) -> None:
        record = self._record
        if excess := self._memory_excess(record.peak_memory_mb):
            record.status, record.message, record.interrupted = records.MEMORY_LIMIT, excess, True
        self._is_check_due = self._can_check_again = messages.is_checked(vars(record))
        self._is_operation_due = (
            self._job.is_single and record.has_operation and (record.converged or record.stopped)
        )
        self._await(messages.check_allowance_s(record.work_s) * self._is_check_due)

    def _await(self, seconds: float) -> None:
        seconds += max(messages.OPERATION_S, self._record.work_s) * self.lacks_only_operation
        self._awaited_until = time.perf_counter() + seconds + EXIT_GRACE_S

    def _is_awaited(self) -> bool:
        """Of a process that was running when last heard."""
        child = self._child
        if child.is_closed:
            return False
        if time.perf_counter() > self._awaited_until:
            self._can_check_again = False
            return False
        # MPICH's local launcher at times spins for two seconds after its last rank has gone.
        is_local = self.run.config.ranks > 1 and not self._limits.launcher
        return self._is_check_due or self._is_operation_due or not (is_local and len(child.family()) == 1)

    def _start_check(self) -> None:
        record, self._can_check_again = self._record, False
        answer = {name: getattr(record, name) for name in messages.CHECKED_FIELDS} | {"work_s": record.work_s}
        self._job = replace(self._job, data=record.versions.data, answer=answer)
        self._child = self._start(1, os.environ)
        # It has to start and to build the case as the run did.
        self._await(messages.check_allowance_s(record.work_s) + 3 * (self._solving_at - self._started))

    def _take_verdict(self, fault: str = "", unchecked: str = "", **fields: Any) -> None:
        self._is_check_due = False
        self._await(0)
        self._record = replace(self._record, **fields)
        if fault:
            self._record = records.refuted(self._record, fault)
        if unchecked:
            self._record.notes.append(f"its answer was not checked in full: {unchecked}")

    def _take_operation(self, tables: list[str], notes: list[str]) -> None:
        self._is_operation_due = False
        self._await(0)
        self._record.tables += tables
        self._record.notes += notes

    def _final(self) -> Record:
        if self._is_check_due:
            self._take_verdict(unchecked="the check was cut short")
        if self._is_operation_due:
            self._take_operation([], ["the table of its operation was cut short, and is not saved"])
        record = self._record
        return replace(record, hosts=[]) if record.hosts == [record.host] else record

    def _cause_of_death(self, code: int) -> tuple[str, str]:
        """A status and a message."""
        log, ranks = "", self.run.config.ranks
        with contextlib.suppress(OSError), self._log.open("rb") as file:
            file.seek(max(0, self._log.stat().st_size - LOG_TAIL_BYTES))
            log = file.read().decode(errors="replace")
        is_killed = code == -signal.SIGKILL or (ranks > 1 and launch_faults.tells_of_kill(code, log))
        if is_killed and memory.kernel_kills() > self._kernel_kills:
            return records.MEMORY_LIMIT, "the system ran out of memory and killed it"
        if ranks > 1 and (known := launch_faults.known_cause(log, ranks)):
            return records.MEMORY_LIMIT if known == launch_faults.OUT_OF_MEMORY else records.FAILED, known
        if code < 0:
            cause = f"the process was killed by signal {-code} ({signal.strsignal(-code)})"
            return records.FAILED, cause + ", as happens when memory runs out" * is_killed
        cause = f"the process exited with status {code}" if ranks == 1 else "a rank died or did not start"
        said = launch_faults.telling_lines(log)
        return records.FAILED, cause + f"; the log says: {said}" * bool(said)


def _keep_earlier_log(log: Path) -> None:
    """As log.1.txt, log.2.txt and so on: an attempt that died with its node has left nothing else."""
    if log.exists() and log.stat().st_size:
        names = (log.with_suffix(f".{number}{log.suffix}") for number in itertools.count(1))
        log.rename(next(name for name in names if not name.exists()))
