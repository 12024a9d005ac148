"""Whether the machine, or the container or SLURM job that we are in, is about to run out of memory."""

import contextlib
import functools
import re
from collections.abc import Iterator
from pathlib import Path

from bench.runs.machine import BYTES_PER_MB, _read

# What must stay free, so that the system does not start to swap or kill between two looks.
RESERVE_SHARE, LEAST_RESERVE_MB, MOST_RESERVE_MB = 0.05, 100, 2000
CGROUPS = Path("/sys/fs/cgroup")
# The limit, the use, and the part of it that is file cache, in each version of control groups.
_FILES = [
    ("memory.max", "memory.current", r"^(?:in)?active_file (\d+)"),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", r"^total_(?:in)?active_file (\d+)"),
]


def shortage_mb() -> float | None:
    """What is still free, if that is less than the reserve."""
    free = [
        available
        for total, available in _pools()
        if available < min(max(RESERVE_SHARE * total, LEAST_RESERVE_MB), MOST_RESERVE_MB)
    ]
    return min(free, default=None)


def _pools() -> Iterator[tuple[float, float]]:
    """The total and the available MB of the machine, and of each control group with a lower limit."""
    sizes = dict(re.findall(r"(MemTotal|MemAvailable):\s*(\d+)", _read("/proc/meminfo")))
    if len(sizes) < 2:
        return
    total, available = (int(sizes[name]) * 1024 / BYTES_PER_MB for name in ("MemTotal", "MemAvailable"))
    yield total, available
    for group in _own_groups():
        for limit_file, use_file, cache in _FILES:
            with contextlib.suppress(ValueError):
                if (limit := int(_read(group / limit_file))) < total * BYTES_PER_MB:
                    cached = sum(map(int, re.findall(cache, _read(group / "memory.stat"), re.MULTILINE)))
                    used = int(_read(group / use_file)) - cached
                    yield limit / BYTES_PER_MB, (limit - used) / BYTES_PER_MB


@functools.cache
def _own_groups() -> list[Path]:
    """Of this process's control group for memory and those above it, the ones that have a limit."""
    lines = re.findall(r"^\d+:(|memory):/(.*)$", _read("/proc/self/cgroup"), re.MULTILINE)
    groups = [CGROUPS / kind / part for kind, path in lines for part in (Path(path), *Path(path).parents)]
    # For no limit, one version writes "max" and the other a number of 19 digits.
    limit = re.compile(r"\d{1,18}\s*")
    return [group for group in groups if any(limit.fullmatch(_read(group / name)) for name, *_ in _FILES)]


def kernel_kills() -> int:
    """How many processes of this machine the kernel has killed for want of memory."""
    return sum(map(int, re.findall(r"^oom_kill (\d+)", _read("/proc/vmstat"), re.MULTILINE)))


def volunteer() -> None:
    """Should the kernel have to kill after all, let it take this run and not the study."""
    with contextlib.suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")
