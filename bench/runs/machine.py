"""What this machine is, what of it we may use, and what a process has used."""

import contextlib
import os
import platform
import re
import resource
import sys
from pathlib import Path

from bench.studies.records import Host

# Each library reads its variable once, when it loads.
ONE_THREAD = dict.fromkeys(
    [
        "OMP_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
        "MKL_NUM_THREADS",
        "VECLIB_MAXIMUM_THREADS",
        "NUMEXPR_NUM_THREADS",
        "RAYON_NUM_THREADS",
    ],
    "1",
)
BYTES_PER_MB = 1e6
_SELF_AND_CHILDREN = (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)


def host() -> Host:
    system = os.uname()
    model = re.search(r"^(?:model name|Hardware|cpu model)\s*:\s*(.+)", _read("/proc/cpuinfo"), re.MULTILINE)
    return Host(
        name=system.nodename,
        cpu=model[1] if model else system.machine,
        cores=os.cpu_count() or 1,
        os=f"{system.sysname} {system.release} {system.machine}",
        python=platform.python_version(),
    )


def usable_cores() -> int:
    """The least of the physical cores in the affinity, a container's quota and a SLURM job's share here."""
    limits = [len(set(_core_of_each_thread()))]
    with contextlib.suppress(KeyError, ValueError):
        limits.append(int(os.environ["SLURM_CPUS_ON_NODE"]))
    for quota in [
        _read("/sys/fs/cgroup/cpu.max"),
        _read("/sys/fs/cgroup/cpu/cpu.cfs_quota_us") + _read("/sys/fs/cgroup/cpu/cpu.cfs_period_us"),
    ]:
        if share := re.fullmatch(r"(\d+)\s+(\d+)\s*", quota):
            limits.append(int(share[1]) // int(share[2]))
    return max(1, min(limits))


def threads_per_core() -> int:
    cores = _core_of_each_thread()
    return len(cores) // len(set(cores))


def _core_of_each_thread() -> list[str]:
    threads = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(os.cpu_count() or 1)
    return [_read(f"/sys/devices/system/cpu/cpu{n}/topology/thread_siblings_list") or str(n) for n in threads]


def slurm_job_id() -> str | None:
    """As `squeue` shows it: 12 for a plain job, 12_3 for a task of an array."""
    array, task = os.environ.get("SLURM_ARRAY_JOB_ID"), os.environ.get("SLURM_ARRAY_TASK_ID")
    return f"{array}_{task}" if array and task else os.environ.get("SLURM_JOB_ID")


def own_cpu_s() -> float:
    both = [resource.getrusage(who) for who in _SELF_AND_CHILDREN]
    return sum(usage.ru_utime + usage.ru_stime for usage in both)


def own_peak_memory_mb() -> float:
    """The larger of its own and a child's, since a forked child's includes the pages that they share."""
    unit = 1 if sys.platform == "darwin" else 1024
    own, child = (resource.getrusage(who).ru_maxrss * unit for who in _SELF_AND_CHILDREN)
    # On Linux ru_maxrss starts from the parent's size, and VmHWM does not.
    return max(peak_memory_mb("self") or own / BYTES_PER_MB, child / BYTES_PER_MB)


def peak_memory_mb(pid: int | str) -> float:
    """0 where the system does not tell."""
    peak = re.search(r"VmHWM:\s*(\d+) kB", _read(f"/proc/{pid}/status"))
    return int(peak[1]) * 1024 / BYTES_PER_MB if peak else 0.0


def _read(path: Path | str) -> str:
    try:
        return Path(path).read_text(errors="replace")
    except OSError:
        return ""
