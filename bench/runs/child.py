"""A worker's process, or the launcher of several: started, listened to and ended."""

import contextlib
import os
import subprocess
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from bench.runs import messages, usage

# Kills the run's process group when its input closes, which happens however the parent dies.
GUARDIAN = ["/bin/sh", "-c", 'read -r line; kill -s KILL -- "-$0"']
STOP_GRACE_S = 3  # for a launcher to stop its ranks


class Child:
    """Runs the worker with `arguments`, behind the words of `launcher` if there are any."""

    def __init__(
        self, launcher: list[str], arguments: list[str], environment: Mapping[str, str], log: Path
    ) -> None:
        self._has_launcher, self._log, self._unread = bool(launcher), log, b""
        self.output_closed = self.is_closed = False
        self.cpu_s = 0.0  # known once it has exited
        with log.open("ab") as file:
            self._process = subprocess.Popen(
                [*launcher, sys.executable, "-P", "-m", "bench.runs.worker", *arguments],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=file,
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

    def exit_code(self) -> int | None:
        """None while it runs, and negative for a signal."""
        if self._process.returncode is None:
            pid, status, used = os.wait4(self._process.pid, os.WNOHANG)
            if pid:
                self._process.returncode = os.waitstatus_to_exitcode(status)
                self.cpu_s = used.ru_utime + used.ru_stime
        return self._process.returncode

    def family(self) -> list[Any]:
        return usage.family(self._process.pid) if self._process.returncode is None else []

    def messages(self) -> Iterator[tuple[str, dict[str, Any]]]:
        """Those that have arrived. Any other output goes to the log."""
        with contextlib.suppress(BlockingIOError):
            while not self.output_closed:
                chunk = os.read(self.fileno(), 1 << 20)
                self._unread += chunk
                self.output_closed = not chunk
        *lines, self._unread = self._unread.split(b"\n")
        for line in filter(None, lines):
            if message := messages.parse(line):
                yield message
            else:
                with contextlib.suppress(OSError), self._log.open("ab") as log:
                    log.write(line + b"\n")

    def close(self) -> None:
        if self.is_closed:
            return
        process, family = self._process, self.family()
        if process.returncode is None:
            if self._has_launcher:
                # Only the launcher can reach ranks on other nodes.
                process.terminate()
                with contextlib.suppress(subprocess.TimeoutExpired):
                    process.wait(STOP_GRACE_S)
            for member in family:
                with contextlib.suppress(Exception):
                    member.kill()
            process.kill()
        if self._guardian.returncode is None:
            self._guardian.communicate()
        process.wait()
        assert process.stdout is not None
        process.stdout.close()
        self.output_closed = self.is_closed = True
