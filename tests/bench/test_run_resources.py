"""Runs when memory or the disk runs out, and what is recorded of ranks that a launcher hides."""

import errno
import os
import shutil
from pathlib import Path

import pytest

from bench import console
from bench.runs import launch_faults, memory
from bench.studies import records
from tests.bench import sites
from tests.bench.commandline import needs_mpi, stored_records, wait_until
from tests.bench.plugins.racers import FAIR
from tests.bench.racing import command, folder, run  # noqa: F401
from tests.bench.sites import ask

# ruff: noqa: F811

SWEEP = ["sweep", "study=tiny", "case=farmer", "method=racer", "out=out"]
GB = 10**9


@pytest.fixture(autouse=True)
def no_report(monkeypatch):
    for name in ("draw", "score"):
        monkeypatch.setattr(f"bench.commands.results.{name}", lambda *_: True)


@pytest.mark.parametrize(
    ("available_kb", "files", "free_mb"),
    [
        (8_000_000, {"memory.max": "max", "memory.current": GB}, None),
        (500_000, {}, 512),
        (8_000_000, {"memory.max": 4 * GB, "memory.current": 3.9 * GB}, 100),
        (8_000_000, {"memory.limit_in_bytes": 4 * GB, "memory.usage_in_bytes": 3.9 * GB}, 100),
        (
            8_000_000,
            {"memory.max": 4 * GB, "memory.current": 4 * GB, "memory.stat": f"active_file {GB}"},
            None,
        ),
    ],
)
def test_memory_is_short_on_the_machine_or_in_a_control_group(monkeypatch, available_kb, files, free_mb):
    files = {
        f"/job/{name}": text if isinstance(text, str) else str(int(text)) for name, text in files.items()
    }
    files["/proc/meminfo"] = f"MemTotal: 16000000 kB\nMemAvailable: {available_kb} kB\n"
    monkeypatch.setattr(memory, "_read", lambda path: files.get(str(path), ""))
    monkeypatch.setattr(memory, "_own_groups", lambda: [Path("/job")])
    assert memory.shortage_mb() == (free_mb and pytest.approx(free_mb))


@pytest.mark.slow
def test_a_run_that_would_exhaust_the_machine_is_stopped_and_the_study_goes_on(command, folder, monkeypatch):
    monkeypatch.setattr(memory, "shortage_mb", lambda: 450)
    assert command(*SWEEP, "method.then=hog,finish", "cores=1")[0] == 1
    hog, small = sorted(stored_records(folder / "out"), key=lambda record: record["status"])
    assert (hog["status"], small["status"]) == ("memory_limit", "optimal")
    assert "450 MB of memory were left" in hog["message"] and list(hog["first_stage"].values()) == FAIR


@pytest.mark.slow
def test_a_record_that_the_disk_cannot_take_is_not_pointed_to(command, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(records, "write_record", full)
    status, out, err = command("run", "case=farmer", "method=racer", "method.then=finish")
    assert status == 1 and "-108390" in out and "records/" not in out and "No space left" in err
    status, _, err = command(*SWEEP, "method.then=finish")
    assert status == 1 and "could not be stored in out: No space left" in err and "status" not in err
    monkeypatch.setattr(shutil, "disk_usage", lambda _: shutil._ntuple_diskusage(GB, GB, 0))
    assert "is full" in command("status", "out")[1]


@needs_mpi
@pytest.mark.slurm
def test_ranks_under_srun_that_die_with_their_node_keep_their_use_their_log_and_the_cause(command, folder):
    # The report job, which is slow, stays pending.
    options = ["cluster.partition=short", "cluster.time=5", "cluster.report.time=60"]
    with sites.slurm():
        command("submit", *SWEEP[1:], "method.then=work", "ranks=2", *options)
        wait_until(lambda: len([path for path in folder.glob("worked-*") if path.read_text()]) == 2)
        worked_s = sum(float(path.read_text()) for path in folder.glob("worked-*"))
        ask("scontrol", "update", "nodename=localhost", "state=down", "reason=test")
        [record] = wait_until(lambda: stored_records(folder / "out"))
        ask("scontrol", "update", "nodename=localhost", "state=resume")
    assert record["status"] == "failed" and launch_faults.NODE_FAILURE in record["message"]
    assert record["cpu_s"] == pytest.approx(worked_s, abs=1) and record["peak_memory_mb"] > 2 * 250
    assert list(record["first_stage"].values()) == FAIR
    assert all("--open-mode=append" in path.read_text() for path in folder.glob("out/slurm/*.sbatch"))


def test_a_table_fits_the_terminal_and_loses_no_word():
    rows = [["a name " * 20, 1, "a description " * 30], ["short", 22, "x"]]
    text = console.columns(rows, "  ")
    assert max(map(len, text.splitlines())) <= 100
    assert sorted(text.split()) == sorted(" ".join(str(cell) for row in rows for cell in row).split())
