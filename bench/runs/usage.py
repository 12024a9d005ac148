"""What a run's processes use, seen from outside, for limits and for runs that die.

A launcher such as srun starts ranks that are not its children, and perhaps on other nodes. Each of those
has a watcher beside it, which keeps the rank's use in a file.
"""

import contextlib
import json
import os
import signal
import time
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bench.runs import machine
from bench.studies import storage
from bench.studies.records import Host

FILES = ".usage-*"  # in the artefact folder, while the run lasts
# A watcher's pause is this share of the time so far, within these limits.
PAUSE_SHARE, SHORTEST_PAUSE_S, LONGEST_PAUSE_S = 0.02, 0.1, 5.0
_LINE = 1000  # each is as long, so that it replaces the last in one write


@dataclass(frozen=True)
class Usage:
    cpu_s: float = 0.0
    memory_mb: float = 0.0  # now
    peak_memory_mb: float = 0.0


def family(pid: int) -> list[Any]:
    """The process and all below it."""
    import psutil

    try:
        process = psutil.Process(pid)
        return [process, *process.children(recursive=True)]
    except psutil.Error:
        return []


def of_processes(processes: Iterable[Any]) -> Usage:
    import psutil

    cpu = memory = largest = 0.0
    for process in processes:
        with contextlib.suppress(psutil.Error):
            memory += process.memory_info().rss / machine.BYTES_PER_MB
            cpu += sum(process.cpu_times()[:4])
            largest = max(largest, machine.peak_memory_mb(process.pid))
    return Usage(cpu, memory, max(memory, largest))


def of_ranks(folder: Path) -> tuple[Usage, list[Host]]:
    """The sum of what the watchers last wrote, and their nodes."""
    figures, hosts = [], []
    for path in sorted(folder.glob(FILES)):
        with contextlib.suppress(OSError, ValueError):
            used, host = json.loads(path.read_bytes())
            figures.append(used)
            hosts.append(Host(**host))
    return Usage(*map(sum, zip(*figures, strict=True))), hosts


def start_watcher(folder: Path) -> None:
    """For this process. Call it early: before MPI starts, and while the process is small."""
    rank = os.getpid()
    if os.fork():
        return
    try:
        # The launcher waits for whoever holds its pipes, and a rank may outlast a request to end.
        os.closerange(0, os.sysconf("SC_OPEN_MAX"))
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        host, started, most = machine.host(), time.monotonic(), Usage()
        path = folder / FILES.replace("*", f"{os.urandom(6).hex()}")
        flags = os.O_WRONLY | os.O_CREAT
        while os.getppid() == rank:
            now = of_processes(each for each in family(rank) if each.pid != os.getpid())
            most = Usage(
                max(now.cpu_s, most.cpu_s), now.memory_mb, max(now.peak_memory_mb, most.peak_memory_mb)
            )
            line = storage.to_json([[most.cpu_s, most.memory_mb, most.peak_memory_mb], host])
            with contextlib.suppress(OSError), open(os.open(path, flags, 0o666), "w") as file:
                flags = os.O_WRONLY  # once the run is over, its file stays removed
                file.write(line.ljust(_LINE))
            pause = min(PAUSE_SHARE * (time.monotonic() - started), LONGEST_PAUSE_S)
            wake = time.monotonic() + max(pause, SHORTEST_PAUSE_S)
            while time.monotonic() < wake and os.getppid() == rank:
                time.sleep(SHORTEST_PAUSE_S)
    finally:
        os._exit(0)
