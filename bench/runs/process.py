"""A run's process as its parent sees it: started, watched, stopped, and turned into a record."""

import contextlib
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from bench.runs import launch_faults, machine, messages, mpi
from bench.runs.phases import STARTUP
from bench.studies import records, storage
from bench.studies.keys import source_digest
from bench.studies.records import Record, Versions
from bench.studies.study import PlannedRun
from bench.version import VERSION

# Kills the run's process group when its input closes, which happens however the parent dies.
GUARDIAN = ["/bin/sh", "-c", 'read -r line; kill -s KILL -- "-$0"']
EXIT_GRACE_S = 20  # from the answer to the end of the process
STOP_GRACE_S = 3  # for a launcher to stop its ranks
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
    """Call `poll` until it gives the record, then `close`. `close` alone ends the run at any time."""

    def __init__(
        self, folder: Path, run: PlannedRun, limits: Limits, cores: int, progress: Callable[..., None] | None
    ) -> None:
        self.run, self._limits, self._progress = run, limits, progress
        self._record = blank_record(run, cores)
        self._log = records.log_path(folder, run.key)
        self._job_file = self._log.with_name(".job")
        self._unread = b""
        self._ended_at: float | None = None  # when the status became known
        self._seen_memory_mb = self._seen_cpu_s = 0.0
        self.output_closed = False

        ranks = run.config.ranks
        command = mpi.launch_command(ranks, limits.launcher)
        command += [
            sys.executable,
            "-P",
            "-m",
            "bench.runs.worker",
            str(self._job_file.resolve()),
            str(ranks),
        ]
        environment = mpi.default_environment(ranks, cores, limits.launcher) | os.environ
        environment |= machine.ONE_THREAD | (mpi.WHOLE_ENVIRONMENT if ranks > 1 else {})
        job = messages.Job(str(folder.resolve()), run.key, run.config, run.origin, run.data, bool(progress))
        storage.write_json(self._job_file, job)
        self._log.unlink(missing_ok=True)
        with self._log.open("ab") as log:
            self._started = self._measured_at = time.perf_counter()
            self._process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=log,
                env=environment,
                start_new_session=True,
            )
        self._guardian = subprocess.Popen(
            [*GUARDIAN, str(self._process.pid)],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        os.set_blocking(self.fileno(), False)

    def fileno(self) -> int:
        assert self._process.stdout is not None
        return self._process.stdout.fileno()

    def poll(self) -> Record | None:
        self._read()
        pid, status, usage = os.wait4(self._process.pid, os.WNOHANG)
        if pid:
            self._process.returncode = os.waitstatus_to_exitcode(status)
            self._seen_cpu_s = max(self._seen_cpu_s, usage.ru_utime + usage.ru_stime)
            self._read()
            return self._finish(self._cause_of_death())
        now, limits = time.perf_counter(), self._limits
        if self._ended_at is not None:
            # MPICH's local launcher at times spins for two seconds after its last rank has gone.
            ranks_gone = self.run.config.ranks > 1 and not limits.launcher and len(self._family()) == 1
            return self._finish() if ranks_gone or now - self._ended_at > EXIT_GRACE_S else None
        if now - self._measured_at > (0.1 if limits.memory_limit_mb else 2.0):
            self._measure()
        if limits.time_limit_s and now - self._started > limits.time_limit_s:
            return self.stopped(f"stopped after time_limit_s={limits.time_limit_s:g}", records.TIME_LIMIT)
        return self._finish() if self._over_memory(self._seen_memory_mb) else None

    def stopped(self, message: str, status: str = records.FAILED) -> Record:
        """The record of a run that is being cut short."""
        self._measure()
        return self._finish(message, status)

    def close(self) -> None:
        process = self._process
        if process.returncode is None:
            family = self._family()
            if self.run.config.ranks > 1:
                # Only the launcher can reach ranks on other nodes.
                process.terminate()
                with contextlib.suppress(subprocess.TimeoutExpired):
                    process.wait(STOP_GRACE_S)
            for member in family:
                with contextlib.suppress(Exception):
                    member.kill()
            process.kill()
        self._guardian.communicate()
        process.wait()
        assert process.stdout is not None
        process.stdout.close()
        self._job_file.unlink(missing_ok=True)

    def _read(self) -> None:
        with contextlib.suppress(BlockingIOError):
            while chunk := os.read(self.fileno(), 1 << 20):
                self._unread += chunk
            self.output_closed = True
        *lines, self._unread = self._unread.split(b"\n")
        for line in filter(None, lines):
            if message := messages.parse(line):
                self._receive(*message)
            else:
                with contextlib.suppress(OSError), self._log.open("ab") as log:
                    log.write(line + b"\n")

    def _receive(self, kind: str, content: dict[str, Any]) -> None:
        if kind == messages.NOT_PARALLEL:
            raise NotParallel
        if kind == messages.PROGRESS and self._progress:
            self._progress(**content)
        elif kind == messages.FIELDS and self._ended_at is None:
            if content.pop("aborted", False):
                self._measure()
                self._ended_at = -float("inf")  # other ranks may be waiting: allow no grace
            elif "status" in content:
                self._ended_at = time.perf_counter()
            versions = replace(self._record.versions, **content.pop("versions", {}))
            self._record = replace(self._record, **content, versions=versions)

    def _family(self) -> list[Any]:
        import psutil

        try:
            process = psutil.Process(self._process.pid)
            return [process, *process.children(recursive=True)]
        except psutil.Error:
            return []

    def _measure(self) -> None:
        """From outside, for limits and for runs that die. Ranks that srun starts are out of sight."""
        import psutil

        memory = cpu = 0.0
        for member in self._family():
            with contextlib.suppress(psutil.Error):
                memory += member.memory_info().rss / machine.BYTES_PER_MB
                cpu += sum(member.cpu_times()[:4])
        self._seen_memory_mb, self._seen_cpu_s = max(self._seen_memory_mb, memory), max(self._seen_cpu_s, cpu)
        self._measured_at = time.perf_counter()

    def _over_memory(self, memory_mb: float) -> bool:
        return memory_mb > (self._limits.memory_limit_mb or float("inf"))

    def _finish(self, message: str = "", status: str = records.FAILED) -> Record:
        """`message` and `status` count if the worker gave none."""
        record = self._record
        record.wall_s = time.perf_counter() - self._started
        record.core_hours = record.wall_s * record.cores / 3600
        record.cpu_s = max(record.cpu_s, self._seen_cpu_s)
        # What was seen from outside also covers programs that the method started.
        record.peak_memory_mb = max(record.peak_memory_mb, self._seen_memory_mb)
        if record.phases:
            own = record.phases.pop(STARTUP, 0.0)
            record.phases = {STARTUP: max(record.wall_s - sum(record.phases.values()), own), **record.phases}
        if self._ended_at is None:
            record.status, record.message = status, message
        if self._over_memory(record.peak_memory_mb):
            record.status = records.MEMORY_LIMIT
            record.message = (
                f"used {record.peak_memory_mb:.0f} MB, over memory_limit_mb={self._limits.memory_limit_mb:g}"
            )
        return record

    def _cause_of_death(self) -> str:
        code = self._process.returncode
        if code < 0:
            hint = ", as happens when memory runs out" if code == -signal.SIGKILL else ""
            return f"the process was killed by signal {-code} ({signal.strsignal(-code)}){hint}"
        alone = self.run.config.ranks == 1
        cause = f"the process exited with status {code}" if alone else "a rank died or did not start"
        log = ""
        with contextlib.suppress(OSError), self._log.open("rb") as file:
            file.seek(max(0, self._log.stat().st_size - LOG_TAIL_BYTES))
            log = file.read().decode(errors="replace")
        if not alone and (known := launch_faults.known_cause(log, self.run.config.ranks)):
            return known
        return "; the log says: ".join(filter(None, [cause, launch_faults.telling_lines(log)]))
