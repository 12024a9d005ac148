"""A method added to a finished study, and several studies in one report."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

from bench import load_study
from bench.cli import main
from bench.config import overrides
from bench.report import files, report_together
from bench.studies.additions import plan_addition
from bench.studies.study import read_manifest, read_study, write_manifest
from cases import InputError
from tests.bench.commandline import copy_released, inside
from tests.bench.scored_studies import StudyBuilder
from tests.bench.test_published_studies import PUBLISHED


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    monkeypatch.setattr(files, "case_figures", lambda comparison: [])
    monkeypatch.setattr(files, "_opening_figures", lambda *_: [])


def study_of(folder, method, error, size=900, price=1, data="d", draws=20):
    study = StudyBuilder(folder, draws=draws)
    where = {"case": {"price": price}, "data": data}
    study.record(study.plan("benders", "reference", **where, scenarios=size), 100, {"x": 0.0})
    # Made-up keys count the runs, and those of two studies must differ.
    study.runs += study.runs[:1] * error
    study.record(study.plan(method, **where), 100, {"x": float(error)})
    write_manifest(folder, replace(read_manifest(folder), runs=[study.runs[0], study.runs[-1]]))
    study.score_with(lambda x: np.full(draws, 100 + x @ x))
    return folder


def test_two_studies_are_reported_against_their_one_reference(tmp_path):
    folders = [study_of(tmp_path / "a", "pce", 2), study_of(tmp_path / "b", "deterministic", 3)]
    before = sorted(path for folder in folders for path in folder.rglob("*"))
    assert "Use PCE" in report_together(folders, tmp_path / "both").read_text()
    rows = load_study(tmp_path / "both")
    assert dict(zip(rows.method, rows.excess_cost, strict=True)) == pytest.approx(
        {"benders": 0, "pce": 4, "deterministic": 9}
    )
    with pytest.raises(InputError):
        report_together(folders, folders[0])
    assert sorted(path for folder in folders for path in folder.rglob("*")) == before


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"size": 50}, "its reference.scenarios is 50 and not 900"),
        ({"draws": 30}, "its scoring.draws is 30 and not 20"),
        ({"price": 2, "data": "e"}, "they share no case; its case.price is 2 and not 1"),
        ({"data": "e"}, "the same settings but other data"),
    ],
)
def test_studies_that_cannot_be_compared_say_why(tmp_path, capsys, change, message):
    first, second = study_of(tmp_path / "a", "pce", 2), study_of(tmp_path / "b", "deterministic", 3, **change)
    assert main(["report", str(first), str(second), "--out", str(tmp_path / "both")]) == 2
    error = " ".join(capsys.readouterr().err.split())
    assert f"{second} cannot be reported with {first}" in error and message in error
    assert not (tmp_path / "both").exists()


@pytest.mark.slow
def test_a_method_is_added_to_a_released_study_whose_runs_stay(tmp_path, capfd):
    copy_released(tmp_path / "copy")
    with inside(tmp_path / "copy"):
        before = read_study("study")
        assert main(["add", "study", "method=extensive", "method.scenarios=all", "cores=1"]) == 0
        after, rows = read_study("study"), load_study("study")
    assert [run.key for run in after.runs[:-1]] == [run.key for run in before.runs]
    assert all(after.records[key] == record for key, record in before.records.items())
    added, exact = rows.iloc[-1], rows[rows.method == "steady"].iloc[0]
    assert added.objective == pytest.approx(-108390) and added.excess_cost == pytest.approx(exact.excess_cost)
    assert added.case_label == exact.case_label


@pytest.mark.slow
def test_an_added_method_gets_the_studys_sizes_repetitions_and_samples(tmp_path):
    folder = shutil.copytree(PUBLISHED / "paper", tmp_path / "paper")
    plan = plan_addition(folder, [], overrides.parse(["method=extensive"]))
    old = [run for run in read_study(folder).runs if run.method == "benders" and run.role == "candidate"]
    assert sorted(
        (run.scenarios, run.seed, run.config.method["gap"]) for run in plan.manifest.runs
    ) == sorted((run.scenarios, run.seed, run.config.method["gap"]) for run in old)


@pytest.mark.parametrize(
    ("words", "message"),
    [([], "say which method"), (["method=pce", "case.price=2"], "would change the study")],
)
def test_an_addition_changes_nothing_else(tmp_path, words, message):
    with pytest.raises(InputError, match=message):
        plan_addition(study_of(tmp_path, "pce", 2), [], overrides.parse(words))
