import contextlib
import csv
import os
import subprocess
import sys

import pytest

from bench.cli import main
from bench.console import Progress
from bench.runs import machine
from bench.runs.phases import Phases
from tests.bench.commandline import (
    alive,
    inside,
    solving_pids,
    stochbench,
    stored_records,
    strict_json,
    user_folder,
    wait_until,
)


@pytest.fixture
def folder(tmp_path):
    with inside(user_folder(tmp_path)):
        yield tmp_path


@pytest.fixture
def run(folder, capfd):
    def run(*words):
        status = main(["run", "--config-dir", "conf", "case=shop", "method=scripted", *words, "--json"])
        out, err = capfd.readouterr()
        assert "Traceback" not in err
        return status, strict_json(out) if out else None, err

    return run


@pytest.mark.slow
def test_a_record_holds_the_answer_and_its_cost(folder, fresh_interpreters):
    done = stochbench(folder, "run", "case=shop", "method=deterministic", "--json", "out=my results")
    record = strict_json(done.stdout)
    assert done.returncode == 0
    assert [record] == stored_records(folder / "my results")
    assert (record["format_version"], record["status"], record["sense"]) == (1, "optimal", -1)
    assert record["objective"] == pytest.approx(30)
    assert list(record["first_stage"].values()) == pytest.approx([10])
    assert record["groups"] == {"order": list(record["first_stage"])}
    assert record["config"]["case"]["price"] == 3
    assert list(record["phases"])[:3] == ["startup", "build", "compile"]
    assert sum(record["phases"].values()) == pytest.approx(record["wall_s"])
    assert record["core_hours"] == pytest.approx(record["wall_s"] / 3600)
    assert record["cpu_s"] > 0 and 30 < record["peak_memory_mb"] < 500
    assert all(record["host"].values()) and all(record["versions"].values())
    assert "mpi4py" not in record["versions"]["libraries"]
    assert str(folder) not in done.stdout and sys.prefix not in done.stdout
    assert "prices are invented" in done.stderr and "forgotten" in done.stderr
    assert len(record["notes"]) == 2

    artefacts = folder / "my results" / "artefacts" / record["key"]
    assert "a model that prints" in (artefacts / "log.txt").read_text()
    [table] = record["tables"]
    assert list(csv.reader((artefacts / table).read_text().splitlines()))[1] == ["'=a", "-10.0"]


def test_the_parent_of_a_run_loads_no_numpy_and_the_worker_no_hydra(fresh_interpreters):
    for module, heavy in [("bench.commands.run", "numpy"), ("bench.runs.worker", "hydra")]:
        code = f"import sys, bench.cli, {module}; sys.exit({heavy!r} in sys.modules)"
        assert subprocess.run([sys.executable, "-P", "-c", code]).returncode == 0


@pytest.mark.mostly_slow
@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["method=benders", "method.scenario=5"], "did you mean 'method.scenarios'?"),
        (["metod=pce"], "did you mean 'method'?"),
        (["method=bender"], "did you mean 'benders'?"),
        (["case.price.low=1"], "case.price has no entry 'low'"),
        (["ranks=0"], "ranks must be a whole number of 1 or more"),
        (["seed=-1"], "seed must be"),
        (["time_limit_s=soon"], "time_limit_s must be a number"),
        (["method=pce,benders"], "only `sweep`"),
        (["study=quick"], "is for `sweep`"),
        (["benders"], "an override is KEY=VALUE"),
        (["case.price=[1,"], "cannot read"),
        (["case.price=${nowhere}"], "case.price"),
        (["out=lab.py"], "is a file"),
        (["ranks=2", "launcher=no-such-launcher"], "there is no program"),
        (["method=benders", "method.scenarios=0"], "method.scenarios must be"),
        (["+method.actoin=fail"], "did you mean 'method.action'?"),
        (["method._target_=nowhere.Method"], "no module 'nowhere'"),
        (["case.price=high"], "lab.py, line"),
    ],
)
def test_bad_input_is_named_and_leaves_nothing(run, folder, words, cause):
    status, record, err = run(*words)
    assert (status, record) == (2, None)
    assert cause in err and len(err.splitlines()) == 1
    assert not (folder / "results").exists()


@pytest.mark.mostly_slow
@pytest.mark.parametrize(
    ("words", "outcome", "cause"),
    [
        (["method=deterministic", "case.least=11"], "infeasible", ""),
        (["method=deterministic", "case.most=inf"], "unbounded", ""),
        (["method.action=miscount"], "failed", "2 first-stage values, but the case has 1"),
        (["method.action=wait", "time_limit_s=0.3"], "time_limit", "time_limit_s=0.3"),
        (["method.action=hog", "memory_limit_mb=300"], "memory_limit", "memory_limit_mb=300"),
    ],
)
def test_an_unsolved_run_says_why_and_leaves_no_process(run, folder, words, outcome, cause):
    status, record, err = run(*words)
    assert (status, record["status"]) == (1, outcome)
    assert cause in record["message"] and record["message"] in err
    assert stored_records(folder / "results" / "runs") == [record]
    wait_until(lambda: not alive(solving_pids(folder)))


def test_a_bar_is_drawn_on_a_terminal_of_unknown_size(monkeypatch):
    reader, writer = os.openpty()
    with (
        open(reader, "rb", buffering=0) as screen,
        open(writer, "w") as terminal,
        monkeypatch.context() as patch,
    ):
        patch.setattr(sys, "stderr", terminal)
        with contextlib.closing(Progress()) as progress:
            progress("cuts", 3, 12)
        print("end", file=terminal, flush=True)
        shown = screen.readline()
    assert b"cuts" in shown and b"3/12" in shown


def test_nested_phases_are_exclusive():
    phases = Phases(clock=iter([0, 1, 3, 7, 15]).__next__)
    with phases("outer"), phases("inner"):
        pass
    assert phases.seconds == {"outer": 2 + 8, "inner": 4}


def test_a_core_with_two_threads_counts_once(monkeypatch):
    siblings = {
        f"/sys/devices/system/cpu/cpu{n}/topology/thread_siblings_list": f"{n % 4},{n % 4 + 4}"
        for n in range(8)
    }
    monkeypatch.setattr(machine, "_read", lambda path: siblings.get(path, ""))
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1, 2, 4, 5, 6})
    monkeypatch.delenv("SLURM_CPUS_ON_NODE", raising=False)
    assert (machine.usable_cores(), machine.threads_per_core()) == (3, 2)
