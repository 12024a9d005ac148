"""Tables and verdicts of made-up studies, whose right values can be worked out by hand."""

import csv
import io
import math

import numpy as np
import pytest
import scipy.stats

from bench import load_study
from bench.report import markup, summary_table, tables, terminal
from bench.report.caveats import caveats
from bench.report.numbers import number, percent, with_margin
from bench.report.verdict import verdict
from bench.scores.estimates import Interval
from cases import InputError
from tests.bench.scored_studies import StudyBuilder, only


def sampled_study(folder, pce_error):
    """Objective errors of 4 and 1 at 10 and 100 scenarios, for 2 and 20 seconds; pce takes 4."""
    study = StudyBuilder(folder, draws=0)
    study.record(study.plan("benders", "reference", scenarios=1000), 100)
    study.record(study.plan("benders", scenarios=100), 101, seconds=20)
    study.record(study.plan("benders", scenarios=10), 96, seconds=2)
    study.record(study.plan("pce"), 100 + pce_error, seconds=4)
    return study


def test_rmse_is_taken_over_repetitions_and_then_averaged_over_steps(tmp_path):
    study = StudyBuilder(tmp_path)
    for objective, a, b in [(9, 0, 10), (11, 2, 30)]:
        study.record(
            study.plan("benders", "reference", scenarios=9), objective, {"x[0]": a, "x[1]": b, "y": 5}
        )
    for objective, a, b in [(13, 4, 20), (6, 5, 20)]:
        study.record(study.plan("benders", scenarios=3), objective, {"x[0]": a, "x[1]": b, "y": 7})
    candidate, reference = tables.errors(only(study)).data
    assert candidate["objective_rmse"] == pytest.approx(math.sqrt(12.5))
    assert (candidate["bid_rmse.x"], candidate["bid_rmse.y"]) == pytest.approx((math.sqrt(12.5) / 2, 2))
    assert (reference["objective_rmse"], reference["bid_rmse.x"]) == (1, 5.5)
    row = next(
        line for line in summary_table(tmp_path).splitlines() if line.startswith("benders scenarios=3")
    )
    assert row.split()[2:7] == ["2", "9.50000", "3.54", "1.77", "2.00"]


@pytest.mark.parametrize(
    ("pce_error", "cells"),
    [(8, ["≤ 10", "≤ 0.50"]), (2, ["10 to 100", "0.50 to 5.0"]), (0.5, ["> 100", "> 5.0"])],
)
def test_ratios_at_equal_accuracy_say_when_they_are_only_limits(tmp_path, pce_error, cells):
    assert tables.ratios(only(sampled_study(tmp_path, pce_error))).rows[0][3:5] == cells


def test_the_verdict_follows_the_data(tmp_path):
    assert verdict(only(sampled_study(tmp_path / "worse", 8))) == [
        "For accuracy, use benders scenarios=100: it has the lowest objective RMSE, 1.0, and takes 20 s.",
        "For speed, use benders scenarios=10: it takes 2.0 s, and its objective RMSE is 4.00 against 1.00.",
        "pce is slower than benders scenarios=10, and its objective RMSE is 8.00 against 4.00.",
    ]
    first, second = verdict(only(sampled_study(tmp_path / "better", 0.5)))
    assert first.startswith("For accuracy, use pce") and "scenarios=10:" in second


def test_caveats_name_what_blurs_the_comparison(tmp_path):
    study = StudyBuilder(tmp_path, draws=0)
    for objective, seconds in [(90, 1), (110, 5)]:
        study.record(study.plan("benders", "reference", scenarios=99), objective)
        study.record(study.plan("benders", scenarios=9), 101, seconds=seconds)
    study.record(study.plan("pce"), 120, seconds=4)
    study.plan("deterministic")
    unsolved, blurred = caveats(only(study))
    assert unsolved.startswith("1 of 6 runs") and "of deterministic" in unsolved
    assert "standard error of 10," in blurred


def test_decisions_that_are_sometimes_infeasible_never_win(tmp_path):
    study = StudyBuilder(tmp_path, draws=20)
    study.record(study.plan("benders", "reference", scenarios=99), 10, {"order": 10.0})
    study.record(study.plan("deterministic"), 5, {"order": 5.0}, seconds=0.1)
    study.record(study.plan("hopeless"), 5, {"order": 0.0}, seconds=0.1)
    study.record(study.plan("pce"), 12, {"order": 12.0}, seconds=9)
    demand = np.linspace(1, 6, 20)
    study.score_with(
        lambda bids: np.where(bids[0] >= demand, bids[0], np.inf), mean_value_decision=np.array([5.0])
    )
    sentences = verdict(only(study))
    assert "Only pce can be ranked" in sentences[0]
    assert "deterministic in 20 %, hopeless in 100 %" in sentences[1]
    assert "infinite" in tables.values(only(study)).rows[1][1]
    assert load_study(tmp_path).infeasible_share.tolist() == pytest.approx([0, 0.2, 1, 0])


def test_the_gap_bound_adds_both_errors_and_needs_a_fitting_reference(tmp_path):
    costs, bounds = 100 + np.random.default_rng(0).normal(size=50), [97.0, 98.5, 98.0]
    for name, scoring in [("same", {}), ("other", {"cvar_weight": 0.5})]:
        study = StudyBuilder(tmp_path / name, draws=50, **scoring)
        for bound in bounds:
            study.record(study.plan("benders", "reference", scenarios=9), -99, bound=-bound, sense=-1)
        study.score_with(lambda bids: costs)
    expected = scipy.stats.ttest_ind(costs, bounds, equal_var=False, alternative="less").confidence_interval()
    assert load_study(tmp_path / "same").gap_bound[0] == pytest.approx(expected.high)
    assert load_study(tmp_path / "same").real_objective[0] == pytest.approx(-costs.mean())
    assert "another risk measure" in tables.out_of_sample(only(study)).note


def test_decisions_are_scored_by_the_references_risk_measure(tmp_path):
    study = StudyBuilder(tmp_path, draws=10)
    study.record(study.plan("benders", "reference", cvar_weight=0.5, cvar_level=0.8), 0, {"order": 0.0})
    study.record(study.plan("deterministic"), 0, {"order": 1.0})
    study.score_with(lambda bids: bids[0] * np.arange(10.0))
    assert load_study(tmp_path).excess_cost[1] == pytest.approx(0.5 * 4.5 + 0.5 * 8.5)
    assert any("different risk measures" in sentence for sentence in caveats(only(study)))


def test_a_loss_within_rounding_is_zero(tmp_path):
    study = StudyBuilder(tmp_path, draws=10)
    for order in (0.1, 0.7):
        study.record(study.plan("benders", "reference"), 0, {"order": order})
    study.score_with(lambda bids: 450 + np.arange(10) / 3 + bids[0] * 1e-11)
    assert only(study).reference.outcome.excess == Interval(0.0)


def test_each_case_has_its_own_reference(tmp_path):
    study = StudyBuilder(tmp_path)
    for price, objective in [(5, 100), (9, 500)]:
        settings = {"case": {"price": price}, "data": str(price)}
        study.record(study.plan("benders", "reference", **settings), objective)
        study.record(study.plan("pce", **settings), objective + price)
    study.plan("pce", case={"price": 1}, data="1")
    frame = load_study(tmp_path).query("method == 'pce'").set_index("case.price")
    assert frame.objective_error.dropna().to_dict() == {5: 5, 9: 9}
    assert frame.state.tolist() == ["done", "done", "missing"]


def test_single_runs_are_held_against_the_best_decision_found(tmp_path):
    study = StudyBuilder(tmp_path, draws=1000)
    for method, order in [("pce", 3.0), ("deterministic", 1.0)]:
        study.record(study.plan(method), 0, {"order": order}, role="single")
    (tmp_path / "study.json").unlink()
    assert "No accuracy can be given" in summary_table(tmp_path)
    study.score_with(lambda bids: np.full(1000, bids[0]))
    assert load_study(tmp_path).excess_cost.tolist() == pytest.approx([2, 0])
    assert any("that of deterministic" in sentence for sentence in caveats(only(study)))


def test_an_empty_folder_is_refused(tmp_path):
    with pytest.raises(InputError, match="no study and no records"):
        summary_table(tmp_path)


def test_numbers_keep_their_digits():
    values = [0.000123456, 9.996, -1234.5, 3e-9, None]
    assert list(map(number, values)) == ["0.000123", "10.0", "-1,234", "3.00e-09", "–"]
    assert [percent(1.0), percent(0.0517), percent(0.0)] == ["100 %", "5.17 %", "0 %"]
    assert with_margin(Interval(-0.0001, 0.1)) == "0.00 ± 0.20"


def test_names_stay_text_in_every_format():
    name = "[a_b] 5% & $x^2$ \\input{y} <i>|#~\n\x1b"
    table = markup.Table("t", name, "", ["Name", "Value"], [[name, "-1.5 ± 2"]], [{"=n": "=1+1", "v": -1.5}])
    row = (
        r"{[}a\_b{]} 5\% \& \$x\textasciicircum{}2\$ \textbackslash{}input\{y\} "
        r"\textless{}i\textgreater{}\textbar{}\#\textasciitilde{}  & $-$1.5 $\pm$ 2 \\"
    )
    assert row in markup.as_latex(table)
    assert r"| \[a\_b\] 5% \& \$x^2\$ \\input{y} \<i\>\|\#\~  | -1.5 ± 2 |" in markup.as_markdown(table)
    assert "<i>" not in markup.as_html(table)
    assert "\x1b" not in terminal.as_text(table)
    assert list(csv.reader(io.StringIO(markup.as_csv(table.data)))) == [["'=n", "v"], ["'=1+1", "-1.5"]]
