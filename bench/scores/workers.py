"""Fresh single-threaded processes that run scoring tasks and end with their parent."""

import contextlib
import gc
import os
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Iterator, Sequence
from multiprocessing.connection import Connection, Pipe, wait
from typing import Self, TypeVar

from bench.errors import describe
from bench.runs.machine import ONE_THREAD
from bench.scores.tasks import Built, Source, Task

T = TypeVar("T", bound=Task)


class Workers:
    """At most `cores` processes, started when there is work. One that dies is replaced."""

    def __init__(self, cores: int) -> None:
        self.cores = cores
        self._processes: dict[Connection, subprocess.Popen[bytes]] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for connection in list(self._processes):
            self._stop(connection)

    def run(self, tasks: Sequence[T]) -> Iterator[tuple[T, str]]:
        """Each task as it ends, with the reason if it failed."""
        waiting = deque(tasks)
        busy: dict[Connection, T] = {}
        while waiting or busy:
            while waiting and len(busy) < self.cores:
                connection = next((c for c in self._processes if c not in busy), None) or self._start()
                busy[connection] = waiting.popleft()
                # A worker that has died shows when its answer is read.
                with contextlib.suppress(OSError):
                    connection.send(busy[connection])
            ready = wait(list(busy))
            for connection in [c for c in busy if c in ready]:
                try:
                    failure = connection.recv()
                except (EOFError, OSError):
                    code = self._stop(connection, patience_s=5)
                    cause = f"was killed by signal {-code}" if code < 0 else f"ended with status {code}"
                    failure = f"the scoring process {cause}"
                yield busy.pop(connection), failure

    def _start(self) -> Connection:
        ours, theirs = Pipe()
        with theirs:
            # -P keeps a user's own `cases/` in the working folder from shadowing the package.
            self._processes[ours] = subprocess.Popen(
                [sys.executable, "-P", "-c", f"from {__name__} import serve; serve({theirs.fileno()})"],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                env=os.environ | ONE_THREAD,
                # Ctrl-C goes to the parent alone, which then stops its workers.
                process_group=0,
            )
        return ours

    def _stop(self, connection: Connection, patience_s: float = 0) -> int:
        with self._processes.pop(connection) as process, connection:
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(patience_s)
            process.kill()
        return process.returncode


def serve(descriptor: int) -> None:
    """A worker's life. It keeps the last case that it built, or the reason why it could not."""
    gc.set_threshold(100_000)  # libraries and models make millions of objects, and hardly any garbage
    threading.Thread(target=_end_with_parent, args=[os.dup(0)], daemon=True).start()
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    connection = Connection(descriptor)
    source: Source | None = None
    built: Built | str = ""
    with contextlib.suppress(EOFError, ConnectionError):
        while True:
            task: Task = connection.recv()
            if task.source != source:
                source = task.source
                try:
                    built = source.build()
                except Exception as error:
                    built = describe(error)
            connection.send(built if isinstance(built, str) else _attempt(task, built))


def _attempt(task: Task, built: Built) -> str:
    try:
        task.run(built)
    except Exception as error:
        return describe(error)
    return ""


def _end_with_parent(pipe: int) -> None:
    """The parent never writes to this pipe, and the system closes it however the parent ends."""
    os.read(pipe, 1)
    os._exit(1)
