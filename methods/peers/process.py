"""Work in a child process. Another's code may not watch the clock, and may print or crash."""

import contextlib
import ctypes
import gc
import math
import os
import signal
import sys
import threading
import time
import traceback
import warnings
from collections.abc import Callable, Generator
from multiprocessing.connection import Connection, Pipe
from typing import Any, NoReturn

PR_SET_PDEATHSIG = 1
# Frequent collections would keep searching the many objects of a peer's models.
GC_THRESHOLD = 200_000
Send = Callable[[Any], None]


class Failed(Exception):
    """The work raised an exception, or its process died."""


def messages(work: Callable[[Send], None], deadline: Callable[[], float]) -> Generator[Any, None, None]:
    """What `work` sends, as it comes. At `deadline()`, a monotonic time, it is killed: TimeoutError."""
    reader, writer = Pipe(duplex=False)
    parent = os.getpid()
    with warnings.catch_warnings():
        # Python warns of any other thread; the child uses none of the parent's.
        warnings.simplefilter("ignore", DeprecationWarning)
        child = os.fork()
    if not child:
        _serve(work, writer, parent)
    writer.close()
    try:
        while True:
            left = deadline() - time.monotonic()
            if left <= 0:
                raise TimeoutError
            if not reader.poll(None if math.isinf(left) else min(left, 3600)):
                continue
            try:
                message = reader.recv()
            except (EOFError, OSError):
                break
            if message is None:
                return
            if isinstance(message, Failed | MemoryError):
                raise message
            yield message
    finally:
        reader.close()
        os.kill(child, signal.SIGKILL)
        code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    raise Failed(f"its process ended with {signal.Signals(-code).name if code < 0 else f'status {code}'}")


def _serve(work: Callable[[Send], None], writer: Connection, parent: int) -> NoReturn:
    def run() -> None:
        try:
            work(writer.send)
            writer.send(None)
        except MemoryError:
            writer.send(MemoryError())
        except BaseException as error:
            writer.send(Failed(traceback.format_exception_only(error)[-1].strip()[:300]))

    try:
        with contextlib.suppress(AttributeError, OSError):
            ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL)
        if os.getppid() == parent:
            sys.stdout = sys.stderr = open(os.devnull, "w")  # noqa: SIM115
            for descriptor in (1, 2):
                os.dup2(sys.stdout.fileno(), descriptor)
            gc.freeze()
            gc.set_threshold(GC_THRESHOLD)
            if pyomo := sys.modules.get("pyomo.common.dependencies"):
                # Processes share this lock, so a child that is killed holding it would block the parent.
                pyomo.capture_output_lock = threading.Lock()  # type: ignore[attr-defined]
            # HiGHS keeps a pool of workers for each calling thread, and a fork leaves those behind.
            thread = threading.Thread(target=run)
            thread.start()
            thread.join()
    finally:
        # Freeing the models would count towards the peer's time.
        os._exit(0)
