import fcntl
import signal
from datetime import datetime
from pathlib import Path
from subprocess import CompletedProcess

import psutil
import pytest

from bench import load_study
from bench.cli import main
from bench.commands import results as reporting
from bench.config import overrides
from bench.config.compose import Configs
from bench.studies import storage
from bench.studies.plan import plan_study
from bench.studies.resume import store_plan
from tests.bench.commandline import (
    alive,
    finish,
    inside,
    solving_pids,
    start,
    stochbench,
    stored_records,
    user_folder,
    wait_until,
)

TINY = ("sweep", "study=tiny", "case=shop", "out=results")


@pytest.fixture
def folder(tmp_path):
    with inside(user_folder(tmp_path)):
        yield tmp_path


@pytest.fixture
def here(folder, capfd, monkeypatch):
    """The command in this process, which saves its start-up. Its runs are real processes all the same."""

    def here(*words, report=False):
        with monkeypatch.context() as patch:
            if not report:
                patch.setattr(reporting, "draw", lambda _: None)
                patch.setattr(reporting, "score", lambda *_: True)
            status = main([*words, "--config-dir", "conf"])
        return CompletedProcess(words, status, *capfd.readouterr())

    return here


@pytest.mark.slow
def test_failures_are_recorded_the_rest_is_reported_and_only_they_are_repeated(folder, here, monkeypatch):
    monkeypatch.setattr("bench.report.figures.FIGURES", ())
    words = ["study=quick", "case=farmer", "method.scenarios=all", "study.scoring.draws=10"]
    words += ["study.repetitions=1", "study.timing_repetitions=1", "study.reference.repetitions=1"]
    words += ["study.reference.scenarios=3", "cores=1"]
    first = here("sweep", *words, "method=extensive,refusing,scripted", "method.action=die", report=True)
    results = folder / "results" / "quick"
    before = {record["method"]: record for record in stored_records(results)}
    assert first.returncode == 1
    assert before["extensive"]["objective"] == pytest.approx(-108390)
    assert (before["refusing"]["status"], before["refusing"]["message"]) == ("refused", "not this case")
    assert "killed by signal 9" in before["scripted"]["message"]
    assert "extensive scenarios=all" in first.stdout and "results/quick/report/index.html" in first.stdout
    assert "not this case" in (results / "report" / "index.html").read_text()
    assert len(load_study(results)) == 4

    status = here("status", "results/quick")
    assert "2 done, 2 failed, 0 missing" in status.stdout and "not this case" in status.stdout

    assert here("sweep", *words, "method=deterministic,refusing,extensive").returncode == 1
    after = {record["method"]: record for record in stored_records(results)}
    assert {name for name in after if after[name] != before.get(name)} == {"deterministic", "refusing"}


@pytest.mark.slow
def test_a_stopped_sweep_leaves_no_process_and_resumes(folder, here):
    words = [*TINY, "method.action=answer,wait", "cores=1"]
    sweep = start(folder, *words)
    wait_until(lambda: len(solving_pids(folder)) == 2)
    family = [process.pid for process in psutil.Process(sweep.pid).children(recursive=True)]
    sweep.send_signal(signal.SIGTERM)
    assert finish(sweep).returncode == 128 + signal.SIGTERM
    wait_until(lambda: not alive(family))
    [finished] = stored_records(folder / "results")

    (folder / "go").touch()
    assert here(*words).returncode == 0
    assert finished in stored_records(folder / "results") and len(solving_pids(folder)) == 3


def test_a_file_system_without_locks_is_named_and_used(folder, here, monkeypatch):
    def unsupported(*_):
        raise OSError(524, "Unknown error 524")

    monkeypatch.setattr(fcntl, "flock", unsupported)
    storage._warn_of_no_locks.cache_clear()
    done = here(*TINY)
    assert done.returncode == 0 and done.stderr.count("has no locks") == 1


@pytest.mark.slow
def test_a_run_that_its_limit_stopped_with_a_decision_is_done(folder, here):
    words = [*TINY, "case=farmer", "method=benders_plain", "method.scenarios=all", "method.max_iterations=2"]
    assert here(*words).returncode == 0
    [record] = stored_records(folder / "results")
    assert record["status"] == "iteration_limit" and "1 done, 0 to do" in here(*words).stderr
    assert "1 done, 0 failed" in here("status", "results").stdout


@pytest.mark.slow
def test_two_sweeps_on_one_folder_share_the_work_and_the_cores(folder):
    words = [*TINY, "method.action=wait", "study.timing_repetitions=3", "cores=2"]
    sweeps = [start(folder, *words)]
    wait_until(lambda: len(solving_pids(folder)) == 2)
    sweeps.append(start(folder, *words))
    assert any("waiting for it to end" in line for line in sweeps[1].stderr)
    (folder / "go").touch()
    assert [finish(sweep).returncode for sweep in sweeps] == [0, 0]
    assert len(solving_pids(folder)) == 3
    spans = sorted(
        (datetime.fromisoformat(record["started"]).timestamp(), record["wall_s"])
        for record in stored_records(folder / "results")
    )
    (first, first_s), (second, second_s), (third, _) = spans
    assert third > min(first + first_s, second + second_s) - 0.002, "a third run waits for a core"


@pytest.mark.slow
def test_a_full_disk_spoils_no_file(folder, here):
    no_room_for_a_record = (
        "import resource, sys; resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000));"
        "sys.dont_write_bytecode = True"
    )
    plan = plan_study(Configs([Path("conf")]), overrides.parse(list(TINY[1:])))
    store_plan(plan.folder, plan.manifest)
    full = stochbench(folder, *TINY, first=no_room_for_a_record)
    assert full.returncode == 1 and "its record could not be written" in full.stderr
    assert not list((folder / "results" / "records").iterdir())
    assert here(*TINY).returncode == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("action", "cause"), [("edit_data", "data differ"), ("edit_code", "code has changed")]
)
def test_what_changes_during_a_sweep_is_not_stored_under_the_old_key(folder, here, action, cause):
    done = here(*TINY, f"method.action={action}", "study.timing_repetitions=2", "cores=1")
    assert done.returncode == 1 and cause in done.stderr
    assert sorted(record["status"] for record in stored_records(folder / "results")) == ["failed", "optimal"]
