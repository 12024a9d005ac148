"""The parent of an external program: `python -I -S supervisor.py PROGRAM WORD...`.

It adopts all that the program leaves behind, so that their CPU time counts and none outlives the run. A byte
on its input asks the program to stop, and the end of its input, which comes however the run dies, kills it.
It prints the exit code, the CPU seconds and the largest process's peak kilobytes; or why there was no start.
"""

import contextlib
import ctypes
import os
import resource
import signal
import sys
import threading

PR_SET_CHILD_SUBREAPER = 36


def supervise(words: list[str]) -> str:
    with contextlib.suppress(AttributeError):
        ctypes.CDLL(None).prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    streams = [(os.POSIX_SPAWN_OPEN, 0, os.devnull, os.O_RDONLY, 0), (os.POSIX_SPAWN_DUP2, 2, 1)]
    ignored_by_python = [signal.SIGPIPE, signal.SIGXFSZ]
    try:
        program = os.posix_spawn(
            words[0], words, os.environ, file_actions=streams, setpgroup=0, setsigdef=ignored_by_python
        )
    except OSError as error:
        return f"error {error.errno}"
    is_stopping = threading.Event()
    threading.Thread(target=_obey, args=(program, is_stopping), daemon=True).start()
    while (ended := os.wait())[0] != program:
        pass
    with contextlib.suppress(ChildProcessError):
        # SIGTERM ends a wrapping script at once, while the solver in it still writes its answer.
        while is_stopping.is_set():
            os.wait()
        # Each child that dies leaves its own children to this process.
        while True:
            if not os.waitpid(-1, os.WNOHANG)[0]:
                _kill(program)
                os.wait()
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return f"{os.waitstatus_to_exitcode(ended[1])} {used.ru_utime + used.ru_stime} {used.ru_maxrss}"


def _obey(program: int, is_stopping: threading.Event) -> None:
    while os.read(0, 1):
        is_stopping.set()
        _signal(-program, signal.SIGTERM)
    is_stopping.clear()
    _kill(program)


def _kill(program: int) -> None:
    for target in [-program, *_children()]:
        _signal(target, signal.SIGKILL)


def _signal(target: int, number: int) -> None:
    with contextlib.suppress(OSError):
        os.kill(target, number)


def _children() -> list[int]:
    found = []
    for name in filter(str.isdigit, os.listdir("/proc")):
        with contextlib.suppress(OSError, IndexError), open(f"/proc/{name}/stat", "rb") as file:
            if int(file.read().rpartition(b")")[2].split()[1]) == os.getpid():
                found.append(int(name))
    return found


if __name__ == "__main__":
    with contextlib.suppress(BrokenPipeError):
        os.write(1, supervise(sys.argv[1:]).encode())
