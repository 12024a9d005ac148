"""What SLURM has given to the job that this process runs in."""

import contextlib
import math
import os
import re
from pathlib import Path

from bench.cluster.scheduler import SlurmError, ask
from bench.runs import machine
from bench.runs.launch_faults import NODE_FAILURE

_LOG = Path("/proc/self/fd/2")


def cores() -> int | None:
    """Physical cores on all nodes, which a site may round up from those asked for. None outside a job."""
    # SLURM writes 8(x2),4. Whether these are cores or threads depends on its version and the job's options.
    nodes = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ.get("SLURM_JOB_CPUS_PER_NODE", ""))
    cpus = sum(int(cpus) * int(count or 1) for cpus, count in nodes)
    if not cpus:
        return None
    with contextlib.suppress(SlurmError, KeyError, ValueError, ZeroDivisionError):
        node = ask("sinfo", "-ahN", "-o%c %X %Y", f"--nodes={os.environ['SLURMD_NODENAME']}")
        node_cpus, sockets, per_socket = map(int, node.split()[:3])
        job = ask("scontrol", "--details", "show", "job", machine.slurm_job_id() or "0")
        if held := held_cpus(job):
            return math.ceil(held / max(node_cpus // (sockets * per_socket), 1))
    threads = int(os.environ.get("SLURM_THREADS_PER_CORE") or machine.threads_per_core())
    return math.ceil(cpus / threads)


def held_cpus(details: str) -> int:
    """From lines such as `Nodes=a[01-03],b7 CPU_IDs=0-3,8-9`, which list idle threads too."""
    return sum(
        _count(ids) * math.prod(map(_count, re.findall(r"\[(.*?)\]", hosts)))
        for nodes, ids in re.findall(r"\bNodes=(\S+) CPU_IDs=([\d,-]+)", details)
        for hosts in re.findall(r"(?:\[.*?\]|[^,])+", nodes)
    )


def _count(ranges: str) -> int:
    ends = [part.split("-") for part in ranges.split(",")]
    return sum(int(part[-1]) - int(part[0]) + 1 for part in ends)


def seconds_left() -> float:
    with contextlib.suppress(SlurmError):
        answer = ask("squeue", "--noheader", "--format=%L", f"--jobs={machine.slurm_job_id()}")
        if left := re.search(r"^(?:(\d+)-)?(?:(\d+):)?(\d+):(\d+)$", answer, re.MULTILINE):
            days, hours, minutes, seconds = (int(part or 0) for part in left.groups())
            return ((days * 24 + hours) * 60 + minutes) * 60 + seconds
    return math.inf


def log_size() -> int:
    """Of this job's log, which may hold what it said before it was queued again."""
    with contextlib.suppress(OSError):
        return _LOG.stat().st_size
    return 0


def cause_of_end(log_start: int) -> str:
    """Why SLURM signals this job. It says so only in the job's log, just before."""
    said = b""
    with contextlib.suppress(OSError):
        if _LOG.is_file():
            with _LOG.open("rb") as log:
                log.seek(log_start)
                said = log.read()
    if b"DUE TO NODE FAILURE" in said:
        return NODE_FAILURE
    return "the SLURM job was cancelled, pre-empted or reached its time limit"


def requeue() -> None:
    """Back into the queue under the same id, so that it counts once and the report job still waits."""
    ask("scontrol", "requeue", str(machine.slurm_job_id()))
