"""A case's operation, from the solves of scoring to a run's table and the report."""

import importlib.util
import shutil
import signal
import time
from pathlib import Path

import numpy as np
import pandas
import pytest

from bench import load_study
from bench.cli import main
from bench.report import publish
from bench.report.figures.operation import operation_profiles
from bench.scores import Scoring, score_study
from bench.scores.operation import Observed
from cases import InputError, Quantity
from tests.bench.commandline import finish, inside, start, stored_records, wait_until
from tests.bench.scored_studies import skip_rendering

pytestmark = pytest.mark.slow
STUDY = "methods: [deterministic]\ntiming_repetitions: 2\nscoring: {draws: 400, policy_draws: 0}\n"


@pytest.fixture
def folder(tmp_path):
    shutil.copy(Path(__file__).parent / "plugins" / "kiosk.py", tmp_path)
    for name, text in {
        "case/kiosk": "_target_: kiosk.build\noperation: Sales\nmust_serve: false\n",
        "study/own": STUDY,
        "method/crashing": "_target_: kiosk.Crashing\n",
    }.items():
        (file := tmp_path / "conf" / f"{name}.yaml").parent.mkdir(parents=True)
        file.write_text(text)
    with inside(tmp_path):
        yield tmp_path


@pytest.fixture(autouse=True)
def undrawn(monkeypatch):
    monkeypatch.setattr("bench.commands.results.draw", lambda *_: None)


def command(*words):
    return main([*words, "case=kiosk", "out=out", "--config-dir", "conf"])


def sales(folder):
    record = stored_records(folder / "out")[0]
    assert record["tables"] == ["sales.csv"]
    return list(pandas.read_csv(folder / "out/artefacts" / record["key"] / "sales.csv")["sold"])


def shown(folder):
    return sum(map(int, (folder / "shown.txt").read_text().split()))


def test_a_study_describes_each_draw_once_and_redraws_from_what_it_stored(folder, capsys, monkeypatch):
    assert command("sweep", "study=own", "cores=1") == 0
    assert sales(folder) == pytest.approx([7.5, 1], abs=1)
    assert list(load_study("out")["operation.lost"]) == pytest.approx([2.5, 2.5], abs=0.5)
    assert score_study("out") == [] and shown(folder) == 400

    monkeypatch.setattr(Scoring, "check_extras", lambda _: None)
    assert command("sweep", "study=own", "cores=1", "study.scoring.ac_draws=30") == 0
    assert shown(folder) == 430 and 17 < load_study("out")["operation.peak"][0] < 20

    (folder / "kiosk.py").unlink()
    monkeypatch.setattr("bench.report.figures.FIGURES", [operation_profiles])
    skip_rendering(monkeypatch)
    page = publish("out", "copy").read_text()
    assert all(text in page for text in ["Lost sales (t)", "Nothing is stored.", "Peak", 'alt="The sales"'])
    assert "failed and is left out" not in capsys.readouterr().err


def test_a_single_run_saves_the_means_of_the_feasible_draws(folder):
    assert command("run", "method=deterministic", "case.must_serve=true") == 0
    assert sales(folder) == pytest.approx([5, 1], abs=0.3)
    assert "sales.csv leaves out 10 of its 20 draws" in stored_records(folder / "out")[0]["notes"][-1]


def test_a_run_that_died_with_a_decision_saves_the_table(folder):
    command("run", "method=crashing")
    assert sales(folder) == pytest.approx([10, 1], abs=0.15)


def test_the_table_is_outside_the_clock_and_can_be_interrupted(folder):
    started = time.perf_counter()
    process = start(folder, "run", "case=kiosk", "case.operation=Endless", "method=deterministic", "out=out")
    wait_until((folder / "describing").exists)
    answered_s = time.perf_counter() - started
    time.sleep(0.5)
    process.send_signal(signal.SIGINT)
    assert "its operation was cut short" in finish(process).stderr
    [record] = stored_records(folder / "out")
    assert record["status"] == "optimal" and record["wall_s"] < answered_s


def test_a_study_without_scores_saves_the_table_too(folder):
    assert command("sweep", "study=own", "cores=1", "study.scoring.draws=0") == 0
    assert sales(folder) == pytest.approx([7.5, 1], abs=0.15)


def test_a_fault_in_the_description_loses_no_answer_and_no_cost(folder, capsys):
    assert command("sweep", "study=own", "cores=1", "case.operation=Faulty") == 1
    assert "'sold' of profiles() has the shape (3,)" in capsys.readouterr().err
    assert load_study("out")["real_objective"][0] == pytest.approx(5 * 8.5 - 30, abs=3)
    assert command("run", "method=deterministic", "case.operation=Faulty") == 0
    assert "could not be saved" in capsys.readouterr().err


def test_summaries_follow_the_weights():
    profile = Quantity("x", "x", np.array([[1.0], [np.nan], [3.0], [9.0], [99.0]]))
    observed = Observed({}, [profile], np.array([0.02, 0.2, 0.68, 0.1, 0]))
    assert observed.summary(profile) == pytest.approx((0.02 + 3 * 0.68 + 0.9) / 0.8)
    assert observed.band(profile).ravel().tolist() == [3, 9]


def test_ac_draws_are_refused_early(monkeypatch):
    with pytest.raises(InputError, match=r"ac_draws \(20\) must not be above"):
        Scoring(draws=10, ac_draws=20)
    monkeypatch.setattr(importlib.util, "find_spec", lambda _: None)
    with pytest.raises(InputError, match=r"\[pandapower\] extra"):
        Scoring(ac_draws=1).check_extras()
