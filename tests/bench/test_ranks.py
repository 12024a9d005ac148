"""Runs on several ranks, with the mpich wheel and with Debian's Open MPI."""

import os
import signal

import psutil
import pytest

from bench.cli import main
from bench.runs import launch_faults, machine
from tests.bench import sites
from tests.bench.commandline import (
    alive,
    finish,
    inside,
    needs_mpi,
    solving_pids,
    start,
    stored_records,
    strict_json,
    user_folder,
    wait_until,
)

pytestmark = pytest.mark.usefixtures("stand_ins")


@pytest.fixture
def folder(tmp_path):
    with inside(user_folder(tmp_path)):
        yield tmp_path


@pytest.fixture
def open_mpi(folder):
    with sites.open_mpi():
        yield


@pytest.fixture
def run(folder, capfd):
    def run(*words):
        status = main(["run", "--config-dir", "conf", "case=shop", "method=scripted", *words, "--json"])
        record = strict_json(capfd.readouterr().out)
        assert status == (record["status"] != "optimal")
        return record

    return run


@pytest.mark.parametrize(
    ("word", "cause"),
    [
        ("method.action=fail", "rank 1: ZeroDivisionError"),
        ("method.action=die", "a rank died"),
        # `env` starts one process, as a launcher from another MPI starts several that each stand alone.
        ("launcher='env N={ranks}'", "world size is 1"),
    ],
)
def test_a_failed_rank_says_why_and_leaves_no_process(each_mpi, run, folder, word, cause):
    record = run("ranks=2", word)
    assert record["status"] == "failed" and cause in record["message"]
    wait_until(lambda: not alive(solving_pids(folder)))


def test_more_ranks_than_cores_are_all_counted(fresh_interpreters, each_mpi, run):
    record = run("ranks=3", "seed=7")
    pids, cpu_s = zip(*record["details"]["ranks"], strict=True)
    assert (record["status"], record["ranks"], len(set(pids))) == ("optimal", 3, 3)
    assert record["cores"] == min(3, machine.usable_cores())
    assert record["cpu_s"] >= sum(cpu_s) and record["peak_memory_mb"] > 3 * 80
    assert record["details"] | {"ranks": 0} == {"seed": 7, "ranks": 0, "nan": None, "array": [0, 1]}
    assert "acting" in record["phases"]


@needs_mpi
@pytest.mark.slow
def test_a_method_that_is_not_parallel_gets_one_rank(run):
    record = run("method=deterministic", "ranks=2")
    assert (record["status"], record["ranks"], record["config"]["ranks"]) == ("optimal", 1, 1)
    assert "deterministic is not parallel" in record["notes"][-1]


def test_a_killed_sweep_leaves_no_rank(each_mpi, folder):
    sweep = start(folder, "sweep", "study=tiny", "case=shop", "method.action=wait", "ranks=2", "cores=2")
    wait_until(lambda: len(solving_pids(folder)) == 2)
    family = [process.pid for process in psutil.Process(sweep.pid).children(recursive=True)]
    sweep.kill()
    assert finish(sweep).returncode == -signal.SIGKILL
    wait_until(lambda: not alive(family + solving_pids(folder)))
    assert not stored_records(folder / "results" / "tiny")


def test_a_users_launcher_pins_no_rank(open_mpi, run):
    if machine.usable_cores() < 2:
        pytest.skip("needs two cores")
    seen = run("method=observer", "ranks=2", "launcher=mpiexec")["details"]["seen"]
    assert [(rank["cpus"], rank["I_MPI_PIN"]) for rank in seen] == [
        (sorted(os.sched_getaffinity(0)), "0")
    ] * 2


def test_open_mpis_refusals_are_named_with_their_cure(open_mpi, run):
    message = run(f"ranks={os.cpu_count() + 1}", "launcher=mpiexec")["message"]
    assert "too few slots" in message and "--oversubscribe" in message
    assert "unable to open the hostfile" in run("ranks=2", "launcher=mpiexec --hostfile absent")["message"]
    if os.geteuid() == 0:
        del os.environ["OMPI_ALLOW_RUN_AS_ROOT"]
        assert "refuses to run as root; use another user" in run("ranks=2")["message"]


def test_a_launchers_closing_words_do_not_hide_the_cause():
    log = "python: cannot open libfoo.so\nsrun: error: node1: tasks 0-1: Exited with exit code 1\n"
    assert launch_faults.telling_lines(log) == "python: cannot open libfoo.so"
