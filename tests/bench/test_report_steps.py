"""The tables and figures that follow steps and cases, on studies whose numbers are made up."""

import numpy as np
import pandas as pd
import pytest

from bench.config import overrides
from bench.config.compose import Configs
from bench.report import figures, summary_table, write_report
from bench.studies.plan import plan_study
from cases import InputError
from tests.bench.scored_studies import StudyBuilder, skip_rendering


@pytest.fixture(autouse=True)
def only_these_figures(monkeypatch):
    monkeypatch.setattr(figures, "FIGURES", (figures.both_ends, figures.step_by_step))
    skip_rendering(monkeypatch)


def bids(error):
    return {"x[0]": error, "x[1]": -error}


@pytest.mark.slow
def test_steps_show_where_a_sample_overtakes_its_rival(tmp_path):
    study = StudyBuilder(tmp_path, draws=20)
    study.steps = [{"name": name, "sampling": name, "rival": "pce"} for name in ("slow", "quick", "absent")]
    study.record(study.plan("benders", "reference", scenarios=900), 100, bids(0))
    study.record(study.plan("pce"), 103, bids(2), seconds=4)
    for name, error, pace in [("slow", 200, 2), ("quick", 20, 0.1)]:
        for size in (10, 100):
            for sign in (-1, 1):
                miss = sign * error / size
                study.record(study.plan(name, scenarios=size), 100 + miss, bids(1.5 * miss), pace * size)
    study.score_with(lambda x: np.full(20, 100 + x @ x))
    page = write_report(tmp_path)
    assert (tmp_path / "report/steps.md").read_text().replace(" ", "").splitlines()[-4:-2] == [
        "|slow|10to100|\\>100|\\>100|2of2|5.0to50|5.0to50|",
        "|quick|≤10|10to100|10to100|0of2|≤0.25|≤0.25|",
    ]
    assert list(pd.read_csv(tmp_path / "report/steps.csv")["as_accurate.objective RMSE"]) == [100, 10]
    assert all(title in page.read_text() for title in ("at both ends", "From step to step"))


@pytest.mark.slow
def test_winners_are_named_for_each_case(tmp_path):
    study = StudyBuilder(tmp_path, draws=20)
    for price, errors in [(1, (1, 2)), (2, (3, 0.5))]:
        case = {"price": price}
        study.record(study.plan("benders", "reference", case, f"d{price}", scenarios=900), 100, bids(0))
        for name, error, seconds in zip(("deterministic", "pce"), errors, (1, 5), strict=True):
            study.record(study.plan(name, case=case, data=f"d{price}"), 100, bids(error), seconds)
    study.score_with(lambda x: np.full(20, 100 + x @ x))
    page, terminal = write_report(tmp_path).read_text(), summary_table(tmp_path)
    assert "case by case" in page
    for text in (page, terminal):
        assert "most accurate out of sample: deterministic in 1, pce in 1 of 2 cases." in text.lower()
        assert "shown to have solved" not in text and "No lead" not in text
    winners = pd.read_csv(tmp_path / "report/winners.csv")
    assert list(winners.excess_cost) == pytest.approx([2, 8, 18, 0.5])
    assert list(winners.label[winners.most_accurate]) == ["deterministic", "pce"]
    assert list(winners.label[winners.fastest]) == ["deterministic"] * 2


def test_a_lead_within_the_noise_is_not_claimed(tmp_path):
    study = StudyBuilder(tmp_path, draws=20)
    for price, error in [(1, 1.01), (2, 3)]:
        where = {"case": {"price": price}, "data": f"d{price}"}
        study.record(study.plan("benders", "reference", **where, scenarios=900), 100, bids(0))
        study.record(study.plan("deterministic", **where), 100, bids(-1))
        study.record(study.plan("pce", **where), 100, bids(error), 5)
    study.score_with(lambda x: 100 + x @ x + x[0] * np.resize([1, -1], 20))
    assert "No lead in accuracy over all others is shown in toy price=1." in " ".join(
        summary_table(tmp_path).split()
    )


@pytest.mark.slow
def test_a_method_without_a_usable_decision_wins_nothing_and_says_why(tmp_path):
    study = StudyBuilder(tmp_path, draws=20)
    for price, status in [(1, "optimal"), (2, "infeasible")]:
        where = {"case": {"price": price}, "data": f"d{price}"}
        study.record(study.plan("benders", "reference", **where, scenarios=900), 100, bids(0))
        study.record(study.plan("benders", **where, scenarios=10), 100, bids(2), 9)
        study.record(study.plan("deterministic", **where), 100, bids(-1))
        study.record(study.plan("pce", **where), 100, bids(3), 5, status)
    # A negative x[0] has no recourse in a quarter of the draws, and is the cheapest in the rest.
    study.score_with(lambda x: np.where((np.arange(20) < 5) & (x[0] < 0), np.inf, 100 + x @ x))
    write_report(tmp_path)
    table = (tmp_path / "report/winners.md").read_text()
    assert table.count("| infeasible |") == 1 and table.count("† 25") == 2
    winners = pd.read_csv(tmp_path / "report/winners.csv")
    assert "deterministic" not in set(winners.label[winners.most_accurate | winners.fastest])


def plan(tmp_path, *words):
    words = ["study=paper_conditions", "case=newsvendor", f"out={tmp_path}", *words]
    return plan_study(Configs([]), overrides.parse(words)).manifest


@pytest.mark.slow
def test_a_method_may_have_repetitions_of_its_own(tmp_path):
    words = ["study.repetitions=4", "method=benders_textbook,benders_tight", "method.scenarios=10"]
    runs = [run.method for run in plan(tmp_path, *words).runs]
    assert (runs.count("benders_textbook"), runs.count("benders_tight")) == (3, 4)


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        ("[tuned]", r"steps\[0\] must be like"),
        ("[{name:a,sampling:bender,rival:pce}]", r"steps\[0\].*bender"),
    ],
)
def test_a_faulty_step_is_named(tmp_path, steps, message):
    with pytest.raises(InputError, match=message):
        plan(tmp_path, f"study.steps={steps}")


def test_equally_accurate_methods_tie_and_neither_counts_a_win(tmp_path):
    study = StudyBuilder(tmp_path, draws=20)
    for price in (1, 2):
        case = {"price": price}
        study.record(study.plan("benders", "reference", case, f"d{price}", scenarios=900), 100, bids(0))
        for name, error, seconds in [("quick", 1, 1), ("slow", 2 - price, 5)]:
            study.record(study.plan(name, case=case, data=f"d{price}"), 100, bids(error), seconds)
    study.score_with(lambda x: np.full(20, 100 + x @ x))
    text = " ".join(summary_table(tmp_path).split())
    assert text.count("a tie quick") == 1 and "Most accurate out of sample: slow in 1 of 2 cases." in text
