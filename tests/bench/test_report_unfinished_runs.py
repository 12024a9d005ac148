"""How the report shows a run that left only a decision."""

import pytest

from bench.report.figures.tradeoffs import accuracy_against_runtime
from bench.report.page import progress_text
from bench.report.verdict import verdict
from bench.studies.study import read_study
from tests.bench.scored_studies import StudyBuilder, only, skip_rendering


@pytest.fixture
def study(tmp_path):
    study = StudyBuilder(tmp_path, draws=20)
    study.record(study.plan("benders", "reference", scenarios=100), 1.0, {"order": 5.0})
    study.record(study.plan("pce"), 2.0, {"order": 7.0})
    study.record(study.plan("mine"), None, {"order": 5.5}, 0.1, status="failed", from_incumbent=True)
    study.score_with(lambda bids: [abs(bids[0] - 5)] * 20)
    return study


def test_a_crash_is_not_told_as_an_early_stop_alone(study):
    assert progress_text(read_study(study.folder)).endswith("1 failed after handing in a decision.")
    assert "mine (stopped early; failed)" in " ".join(verdict(only(study)))


def test_a_method_without_an_objective_is_in_the_legend(study, monkeypatch):
    skip_rendering(monkeypatch)
    (legend,) = accuracy_against_runtime(only(study)).figure.legends
    assert "mine" in [text.get_text() for text in legend.get_texts()]
