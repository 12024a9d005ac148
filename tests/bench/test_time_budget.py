"""One time budget for any method: how a study gives it, and how a run enforces it."""

import math
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest

from bench import compare
from bench.config import overrides
from bench.config.compose import Configs
from bench.runs import incumbents
from bench.studies import records
from bench.studies.keys import run_key
from bench.studies.plan import plan_study
from tests.bench.commandline import alive, needs_mpi, solving_pids, wait_until
from tests.bench.plugins.racers import BEST, FAIR, FAIR_COST
from tests.bench.racing import command, folder, run  # noqa: F401

# ruff: noqa: F811


def decision(record):
    return list(record["first_stage"].values())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "status", "cause", "finished"),
    [
        ("method.then=sleep time_budget_s=0.2", "time_limit", "time_budget_s=0.2", True),
        ("method.then=overrun time_budget_s=0.2", "time_limit", "time_budget_s=0.2", True),
        ("method.then=stop time_budget_s=60", "time_limit", "no time", True),
        ("method.then=give_up", "time_limit", "no time", True),
        ("method.then=crash time_budget_s=60", "failed", "signal 11", False),
        ("method.then=miscount", "failed", "3 first-stage values, not an array of the shape (1, 3)", False),
        ("method.then=hog memory_limit_mb=450", "memory_limit", "memory_limit_mb=450", False),
    ],
)
def test_the_last_incumbent_in_time_counts_however_the_run_ends(run, folder, words, status, cause, finished):
    record = run(*words.split())
    assert record["status"] == status and cause in record["message"]
    assert (decision(record), record["objective"], record["bound"]) == (FAIR, FAIR_COST, -120_000)
    assert record["checked_objective"] == pytest.approx(FAIR_COST) and not record["details"]
    assert [step["incumbent"] for step in record["trace"]] == [98_000, FAIR_COST]
    assert 0 < record["trace"][0]["seconds"] <= record["trace"][1]["seconds"] < record["wall_s"]
    assert sum(record["phases"].values()) == pytest.approx(record["wall_s"])
    parsed = records.parse_record(record)
    assert (parsed.stopped, parsed.from_incumbent, parsed.finished) == (True, True, finished)
    assert [path.name for path in (folder / "results/runs/artefacts").glob("*/*")] == ["log.txt"]
    wait_until(lambda: not alive(solving_pids(folder)))


@needs_mpi
@pytest.mark.slow
def test_ranks_on_two_nodes_are_stopped_at_the_budget_and_both_nodes_recorded(stand_ins, run, folder):
    if subprocess.run(["sh", "-c", "unshare --uts true"], capture_output=True).returncode:
        pytest.skip("needs the right to give a process a host name of its own")
    (folder / "node").write_text('hostname "node$PMI_RANK"; exec "$@"')
    os.environ["UCX_TLS"] = "self,sm"
    launcher = "launcher='mpiexec.gforker -n {ranks} unshare --uts sh node'"
    record = run("ranks=2", "time_budget_s=0.5", launcher)
    assert (record["status"], decision(record)) == ("time_limit", FAIR)
    assert [host["name"] for host in record["hosts"]] == ["node0", "node1"]
    wait_until(lambda: not alive(solving_pids(folder)))


@pytest.mark.slow
def test_the_grace_keeps_the_counts_of_the_same_decision_and_no_later_bound(run):
    record = run("method.then=obey", "time_budget_s=0.2")
    assert (decision(record), record["details"], record["bound"]) == (FAIR, {"passes": 2}, -120_000)


@pytest.mark.slow
def test_a_late_answer_is_none_and_a_timely_one_is_the_methods_own(run):
    late = run("method.then=overrun", "+method.first=null", "time_budget_s=0.1")
    assert (late["status"], late["first_stage"], late["objective"]) == ("time_limit", {}, None)
    assert "context.incumbent" in late["message"]
    timely = run("method.then=finish", "time_budget_s=500")
    assert (timely["status"], decision(timely), timely["from_incumbent"]) == ("optimal", BEST, False)
    assert 400 < timely["details"]["left"] < 500 and len(timely["trace"]) == 2
    assert timely["config"]["time_budget_s"] == 500


@pytest.mark.slow
def test_a_stopped_run_is_scored_and_done_for_every_reader(command, folder, monkeypatch):
    monkeypatch.setattr("bench.commands.results.draw", lambda *_: None)
    racer = {"method": "racer", "then": "obey"}
    options = {"config_dir": "conf", "time_budget_s": 0.2, "reference": None, "timing_repetitions": 1}
    [row] = compare("farmer", [racer], "out", **options).itertuples()
    assert (row.status, row.state, row.real_objective) == ("time_limit", "done", pytest.approx(FAIR_COST))
    assert "1 done, 0 failed" in command("status", "out")[1]


def planned(study, *words):
    Path("conf/study/timed.yaml").write_text(study)
    return plan_study(Configs([Path("conf")]), overrides.parse(["study=timed", "case=farmer", *words]))


SCRIPTED = "methods: [scripted]\n"


@pytest.mark.mostly_slow
@pytest.mark.parametrize(
    ("study", "words", "budgets"),
    [
        (SCRIPTED + "time_budget_s: 4", [], [4]),
        ("# @package _global_\ntime_budget_s: [2, 4]\nstudy: {methods: [scripted]}", [], [2, 4]),
        (SCRIPTED + "settings: {time_budget_s: [2, null]}", [], [2, None]),
        (SCRIPTED + "settings: {time_budget_s: 9}", ["time_budget_s=1,2"], [1, 2]),
        (SCRIPTED + "time_budget_s: 4\ncases: [{case: farmer, time_budget_s: 5}]", [], [5]),
        ("time_budget_s: 4\nmethods: [{method: scripted, time_budget_s: 6}]", [], [6]),
    ],
)
def test_a_study_gives_the_budget_to_its_candidates(folder, study, words, budgets):
    plan = planned(study, "study.reference={method: scripted, repetitions: 1}", *words)
    reference, *runs = plan.manifest.runs
    assert [run.config.time_budget_s for run in runs] == budgets and reference.config.time_budget_s is None
    assert len({run.key for run in runs}) == len({run.label for run in runs}) == len(budgets)
    assert len(budgets) > 1 or runs[0].label == "scripted"
    assert not plan.manifest.lacking and "the reference has none" in plan.remarks()[0]


@pytest.mark.slow
def test_a_setting_that_a_method_lacks_is_named_in_the_plan(folder, command):
    study = "methods: [extensive, scripted]\nrepetitions: 1\nsettings: {time_limit_s: 4}"
    assert planned(study).manifest.lacking == {"time_limit_s": ["scripted"]}
    said = command("sweep", "study=timed", "case=farmer", "--dry-run")[1]
    assert "time_limit_s is no setting of scripted" in said and "time_budget_s=" in said


@pytest.mark.parametrize("word", ["time_budget_s=0", "time_budget_s=soon", "method.time_budget_s=4"])
def test_a_bad_budget_is_named(command, word):
    status, _, err = command("run", "case=farmer", word)
    assert status == 2 and "time_budget_s" in err


def test_a_run_without_a_budget_keeps_its_released_key():
    config = records.RunConfig({"_target_": "a.b"}, {"_target_": "c.d"}, {"_target_": "e.f"})
    assert run_key("pce", "candidate", config, "data", "code") == "pce-edc4ce02daf73252"


def test_many_incumbents_give_a_short_trace_that_ends_with_the_last(tmp_path):
    clock = map(float, range(10**6)).__next__
    hand_in = incumbents.Incumbents(tmp_path / "file", 2, math.inf, clock)
    for k in range(1, 5001):
        hand_in([k, 0.5], -k, -np.inf)
    last = incumbents.last_answer(tmp_path / "file", ["a", "b"])
    assert (last["first_stage"], last["objective"], last["bound"]) == ({"a": 5000, "b": 0.5}, -5000, None)
    assert len(last["trace"]) < 1200 and last["trace"][-1]["seconds"] == 5000


def test_a_kill_in_mid_write_leaves_the_decision_before(tmp_path, monkeypatch):
    def killed(file, content, offset):
        usual(file, content[:-12], offset)
        raise SystemExit

    hand_in, usual = incumbents.Incumbents(tmp_path / "file", 2, math.inf, lambda: 0.0), os.pwrite
    hand_in([1, 1]), hand_in([2, 2])
    monkeypatch.setattr(os, "pwrite", killed)
    with pytest.raises(SystemExit):
        hand_in([3, 3])
    assert incumbents.last_answer(tmp_path / "file", ["a", "b"])["first_stage"] == {"a": 2, "b": 2}


@pytest.mark.parametrize(
    "arguments", [([1],), (None,), ({"a": 1},), ([1, np.nan],), ([1, 2], "low"), ([1, 2], 1, [1, 2])]
)
def test_a_malformed_incumbent_is_refused(arguments):
    with pytest.raises(ValueError, match=r"context\.incumbent"):
        incumbents.Incumbents(None, 2, math.inf, lambda: 0.0)(*arguments)
