"""An external program as the method sees it: started, watched, and ended with all that it started."""

import contextlib
import errno
import os
import select
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import BinaryIO, NamedTuple

from cases import InputError
from methods.interface import tuning

# Removes the folder when its input closes, which happens however the run dies. It leaves the run's processes
# at once, since those may all be killed together.
_JANITOR = ["/bin/sh", "-c", 'exec 3<&0; (read -r line <&3; rm -rf -- "$0") &']
_THREADS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "JULIA_NUM_THREADS",
    "RAYON_NUM_THREADS",
)
_CAUSES = {
    errno.ENOEXEC: "it is no program of this machine; a script needs a first line such as #!/bin/sh",
    errno.ENOENT: "the interpreter on its first line does not exist, or that line ends as on Windows",
}
LAST_WORDS = 300  # characters of its output, for a message


class Ending(NamedTuple):
    code: int  # negative for a signal
    was_stopped: bool
    cpu_s: float
    memory_mb: float  # the peak of its largest process
    last_words: str


@contextlib.contextmanager
def scratch_folder() -> Iterator[Path]:
    with (
        tempfile.TemporaryDirectory(prefix="stochbench-", ignore_cleanup_errors=True) as folder,
        subprocess.Popen(
            [*_JANITOR, folder],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        ) as janitor,
    ):
        os.waitid(os.P_PID, janitor.pid, os.WEXITED | os.WNOWAIT)
        yield Path(folder)


def run(
    words: Sequence[str], threads: int, log: Path, stop_at: float, kill_at: float, look: Callable[[], None]
) -> Ending:
    """Run a program until it ends. What it prints goes through `log` to standard error.

    Args:
        words: its path and its arguments.
        threads: that its libraries are told to use.
        log: a scratch file.
        stop_at: when it gets SIGTERM, on the clock of `time.monotonic`.
        kill_at: when it is killed.
        look: is called now and then while it runs.
    """
    command = [sys.executable, "-I", "-S", str(Path(__file__).with_name("supervisor.py")), *words]
    environment = os.environ | dict.fromkeys(_THREADS, str(threads))
    was_stopped, said = False, ""
    with (
        log.open("ab") as output,
        log.open("rb") as printed,
        # In a group of its own it survives a kill of the run's, and can then end the program.
        subprocess.Popen(
            command,
            0,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=output,
            env=environment,
            process_group=0,
        ) as supervisor,
    ):
        assert supervisor.stdin is not None and supervisor.stdout is not None
        ended = select.poll()
        ended.register(supervisor.stdout, select.POLLIN)
        while (left := (kill_at if was_stopped else stop_at) - time.monotonic()) > 0 or not was_stopped:
            if ended.poll(1000 * min(max(left, 0), tuning.COMMAND_POLL_S)):
                break
            if left <= 0:
                was_stopped = True
                with contextlib.suppress(BrokenPipeError):
                    supervisor.stdin.write(b".")
            said = _passed_on(printed, said)
            look()
        report = supervisor.communicate()[0].decode().split()
        said = " ".join(_passed_on(printed, said).split())
    if report[:1] == ["error"]:
        cause = _CAUSES.get(int(report[1]), os.strerror(int(report[1])))
        raise InputError(f"method.command: {words[0]} cannot be started: {cause}")
    code, cpu_s, kilobytes = report or [str(supervisor.returncode), "0", "0"]
    return Ending(int(code), was_stopped, float(cpu_s), int(kilobytes) * 1024 / 1e6, said)


def _passed_on(printed: BinaryIO, earlier: str) -> str:
    """Copy what is new to standard error, and return the end of all so far."""
    end = os.fstat(printed.fileno()).st_size
    while printed.tell() < end and (chunk := printed.read(1 << 20)):
        text = chunk.decode(errors="replace")
        print(text, end="", file=sys.stderr, flush=True)
        earlier = (earlier + text)[-LAST_WORDS:]
    return earlier
