"""Budgets, wrong answers, missing objectives and failing parts, in made-up studies."""

import math
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from bench import load_study
from bench.report import figures, files, markup, summary_table, tables, terminal, write_report
from bench.report.caveats import caveats
from bench.report.conditions import budget_note
from bench.report.figures.convergence import incumbents
from bench.report.instances import Instances
from bench.report.instances_text import details, times
from bench.report.measures import all_measures
from bench.report.verdict import findings, verdict
from bench.report.winners import winners_table, winners_verdict
from bench.scores.comparison import compare
from bench.studies.study import read_manifest, read_study, write_manifest
from tests.bench.many_instances import Results
from tests.bench.scored_studies import StudyBuilder, only, skip_rendering

WRONG = {"status": "wrong", "message": "it ended optimal, but x is below its bound"}
NOISE = np.random.default_rng(0).normal(size=200)


def add(study, method, loss, objective=100, seconds=1, price=1, budget=None, fields=(), **settings):
    role = settings.pop("role", "candidate")
    run = study.plan(method, role, {"price": price}, f"d{price}", budget, **settings)
    study.record(run, objective, {} if loss is None else {"x": float(loss)}, seconds, **dict(fields))


def with_reference(folder, prices=(1,), **scoring):
    study = StudyBuilder(folder, **{"draws": 200} | scoring)
    for price in prices:
        add(study, "extensive", 0, price=price, role="reference", scenarios="all", fields={"bound": 100})
    return study


def scored(study):
    study.score_with(lambda x: 100 + x[0] + NOISE * (1 + x[0] / 10))
    return compare(read_study(study.folder))


def flat(text):
    return " ".join(text.split())


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr(figures, "FIGURES", ())
    monkeypatch.setattr(files, "_opening_figures", lambda *_: [])


def test_tables_state_the_budget_and_the_report_names_a_lacking_setting(tmp_path, no_figures):
    study = with_reference(tmp_path, prices=(1, 2))
    for price in (1, 2):
        add(study, "benders", 1, price=price, budget=4, time_limit_s=3)
        add(study, "level", 2, price=price, budget=4)
    scored(study)
    write_manifest(tmp_path, replace(read_manifest(tmp_path), lacking={"time_limit_s": ["level"]}))
    page = write_report(tmp_path)
    budget = "Time budget: 4 s for each run; none for the reference."
    written = [*page.parent.rglob("*.md"), *page.parent.rglob("*.tex")]
    assert len(written) > 20 and all(budget in path.read_text() for path in written)
    for text in (page.read_text(), flat(summary_table(tmp_path))):
        assert budget in text and "time_limit_s does not apply to level" in text
        assert "3 s for benders; none for level, the reference." in text.lower()
    assert load_study(tmp_path).time_budget_s.fillna(0).tolist() == [0, 0, 4, 4, 4, 4]


def test_budgets_that_differ_are_named_by_what_they_follow(tmp_path):
    study = StudyBuilder(tmp_path)
    for price, method in [(1, "a"), (1, "b"), (2, "a")]:
        add(study, method, 1, price=price, budget=10 * price)
    runs = read_study(tmp_path).runs
    assert budget_note(runs) == " Time budget: 10 s for toy price=1; 20 s for toy price=2."


def test_a_wrong_answer_is_named_and_its_method_ranked_nowhere(tmp_path, no_figures):
    study = with_reference(tmp_path, prices=(1, 2))
    for price in (1, 2):
        add(study, "cheat", -5, seconds=0.1, price=price, fields=WRONG)
        add(study, "lucky", 0, seconds=0.1, price=price)
        add(study, "lucky", 0, seconds=0.1, price=price, fields=WRONG)
        add(study, "honest", 3, 103, seconds=9, price=price)
        add(study, "extensive", 50, 7, price=price, role="reference", scenarios="all", fields=WRONG)
    comparisons = scored(study)
    for comparison in comparisons:
        assert {each.label for measure in all_measures(comparison) for each in measure.values} == {"honest"}
        assert comparison.reference_objective == 100 and comparison.reference.outcome.gap_bound is None
    assert all(line.endswith(": honest in 2 of 2 cases.") for line in winners_verdict(comparisons))
    assert winners_table(comparisons).rows[0][1:5] == ["honest", "honest", "wrong", "wrong"]
    instances = Instances.of(read_study(tmp_path))
    assert {known.optimum for known in instances.known.values()} == {100}
    assert all(each.ratios == [math.inf] * 2 for each in instances.standings if each.contender != "honest")
    for text in (write_report(tmp_path).read_text(), flat(summary_table(tmp_path))):
        assert "6 of 12 runs solved, 6 wrong." in text
        assert f"Wrong, and not ranked: lucky in 1 of 2 runs; {WRONG['message']}." in text


def test_without_scores_a_wrong_method_is_not_the_fastest(tmp_path):
    study = StudyBuilder(tmp_path, draws=0)
    add(study, "lucky", 0, seconds=0.1)
    add(study, "lucky", 0, seconds=0.1, fields=WRONG)
    assert verdict(only(study)) == ["No configuration can be ranked."]
    add(study, "honest", 0, seconds=9)
    assert verdict(only(study))[0].startswith("honest takes the least time")


def test_a_method_has_one_column_whatever_its_sample_and_its_fate(tmp_path):
    study = with_reference(tmp_path, prices=(1, 2))
    for price, count, status in [(1, 50, "optimal"), (2, 900, "time_limit"), (3, 70, "failed")]:
        add(
            study,
            "benders",
            None if price == 3 else 1,
            price=price,
            scenarios=count,
            fields={"status": status},
        )
        add(study, "slow", None, None, price=price, fields={"status": "time_limit"})
    comparisons = scored(study)
    table = winners_table(comparisons)
    assert table.header[3:] == ["benders", "slow"]
    assert [row[3:] for row in table.rows] == [
        ["1.0 in 1.0 s", "time limit"],
        ["1.0 in 1.0 s ‡", "time limit"],
        ["failed", "time limit"],
    ]
    assert winners_verdict(comparisons)[0] == "Most accurate out of sample: benders in 2 of 3 cases."


def test_a_stopped_runs_error_is_no_sampling_error_and_it_counts_at_its_budget(tmp_path):
    results, sampled = Results(tmp_path, a=100.0), {"settings": {"scenarios": 50}}
    results.add("a", "stopped", 4.9, 123, status="time_limit", bound=None, budget=4, **sampled)
    instances = Instances.of(read_study(results.written()))
    assert details(instances).rows[0][-1] == "+23 %" and "sampling error" not in details(instances).note
    assert times(instances).rows[0][-1] == "time limit" and instances.on("a")[0].counted_s == 4
    instances = Instances.of(read_study(results.add("a", "solved", 1, 101, **sampled).written()))
    assert details(instances).rows[1][-1] == "+1 % †" and "sampling error" in details(instances).note


@pytest.mark.parametrize(
    ("broken", "settings", "details", "scoring", "is_ranked"),
    [
        (6, {"joint_epsilon": 0.05}, {}, {}, True),
        (6, {}, {"epsilon": 0.05}, {}, True),
        (11, {"epsilon": 0.05}, {}, {}, True),
        (6, {}, {}, {"epsilon": 0.05}, True),
        (6, {}, {}, {}, False),
        (6, {"joint_epsilon": 0.001}, {"epsilon": 0.05}, {}, False),
        (30, {"joint_epsilon": 0.05}, {}, {}, False),
        (30, {}, {"epsilon": 0.9}, {}, False),
    ],
)
def test_a_policy_is_ranked_if_it_fails_no_more_often_than_allowed(
    tmp_path, broken, settings, details, scoring, is_ranked
):
    study = with_reference(tmp_path, **scoring)
    add(study, "pce", 1, fields={"details": details}, **settings)
    study.score_with(lambda x: np.where(np.arange(200) < broken * x[0], np.inf, 100 + x[0]))
    text = " ".join(verdict(only(study)) + findings(only(study)))
    assert ("Not ranked" not in text) is is_ranked
    assert (f"Only pce (no recourse in {broken / 2:g} % of draws)" in text) is is_ranked
    assert ("with 5 % allowed" in text) is is_ranked


def test_the_caveat_on_repetitions_names_who_has_how_many(tmp_path):
    study = with_reference(tmp_path)
    add(study, "rule", 1, scenarios=16, sampler="cubature")
    assert caveats(*scored(study)) == []
    add(study, "once", 1, scenarios=9)
    for loss in (1, 2, 3):
        add(study, "thrice", loss, scenarios=9)
        add(study, "clocked", loss)
    sampled, varying = caveats(*scored(study))
    assert "1 run of once scenarios=9; 3 runs of thrice scenarios=9." in sampled
    assert varying.startswith("The runs of clocked differ")


def test_a_cvar_with_too_few_tail_draws_gets_no_limit_and_says_so(tmp_path):
    study = StudyBuilder(tmp_path, draws=200)
    add(
        study,
        "extensive",
        0,
        role="reference",
        scenarios="all",
        cvar_weight=1,
        cvar_level=0.99,
        fields={"bound": 99},
    )
    add(study, "pce", 1, seconds=9)
    add(study, "deterministic", 2)
    (comparison,) = scored(study)
    assert any("too few draws" in line and "1,000" in line for line in caveats(comparison))
    assert verdict(comparison)[1].endswith("(no interval) more, which may be chance.")
    runs = load_study(tmp_path)
    assert runs[["real_objective_high", "gap_bound"]].isna().all(axis=None) and runs.excess_cost[1] > 1
    texts = [
        write(table)
        for table in tables.case_tables(comparison)
        for write in (markup.as_markdown, lambda t: markup.as_csv(t.data))
    ]
    assert not re.search(r"\b(inf|nan)\b", " ".join(texts))
    assert figures.excess_against_core_hours(comparison)


def test_a_stopped_runs_incumbents_are_drawn(tmp_path):
    study = with_reference(tmp_path)
    steps = [(0.2, None), (1, 130), (2, 110)]
    trace = [{"iteration": 0, "seconds": at, "incumbent": cost, "bound": None} for at, cost in steps]
    add(study, "level", 1, 110, 4, budget=4, fields={"status": "time_limit", "trace": trace})
    course, ticks = incumbents(*scored(study)).figure.axes[0].lines
    assert course.get_xydata().tolist() == [[1, 130], [2, 110], [4, 110]] and list(ticks.get_xdata()) == [0.2]
    assert load_study(tmp_path).excess_cost[1] == pytest.approx(1 + NOISE.mean() / 10)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("prices", "objective", "has_reference", "loss"),
    [
        ((1,), None, False, 1),
        ((1, 2), None, False, 1),
        ((1, 2), math.inf, True, 1),
        ((1, 2), None, True, None),
    ],
    ids=["one case", "two cases", "nor has the reference", "no decision at all"],
)
def test_decisions_without_an_objective_are_reported_whole(
    tmp_path, monkeypatch, capsys, prices, objective, has_reference, loss
):
    skip_rendering(monkeypatch)
    study = StudyBuilder(tmp_path, draws=200)
    fields = {"status": "time_limit", "trace": [{"iteration": 0, "seconds": 0.1, "incumbent": objective}]}
    for price in prices:
        for k, role in enumerate(["candidate", "reference" if has_reference else "candidate"]):
            add(study, f"m{k}", loss and loss + k, objective, price=price, role=role, fields=fields)
    scored(study)
    if len(prices) > 1:
        monkeypatch.setattr(figures, "FIGURES", (figures.excess_against_core_hours,) * has_reference)
    page, text = write_report(tmp_path).read_text(), summary_table(tmp_path)
    assert capsys.readouterr().err == "" and not re.search(r"\b(nan|inf)\b", page + text)
    assert ("Excess cost" in page) is bool(loss) and "time_limit" in page


def test_a_part_that_fails_is_named_and_costs_nothing_else(tmp_path, monkeypatch, capsys):
    def broken(comparison):
        raise ValueError("<no luck>")

    def unprintable(comparison):
        return figures.Drawing("odd", "", "", None)

    skip_rendering(monkeypatch)
    monkeypatch.setattr(figures, "FIGURES", (broken, unprintable, figures.first_stage_decisions))
    for name in ("tables.errors", "page.findings", "summary.overview"):
        monkeypatch.setattr(f"bench.report.{name}", broken)
    study = with_reference(tmp_path)
    add(study, "pce", 1)
    scored(study)
    page = write_report(tmp_path)
    text = page.read_text()
    assert (
        text.count("failed and is left out") == capsys.readouterr().err.count("failed and is left out") == 4
    )
    assert "&#x27;broken&#x27; of toy failed and is left out: ValueError: &lt;no luck&gt;" in text
    assert (page.parent / "bids.png").exists() and len(pd.read_csv(page.parent / "computation.csv")) == 2
    assert "Only PCE" in text and "Only pce" in summary_table(tmp_path)


def test_the_terminal_and_the_ratios_use_the_cases_labels(tmp_path):
    study, labels = StudyBuilder(tmp_path, draws=0), {"labels": {"x": "Energy"}}
    for method, role, settings in [
        ("benders", "reference", 99),
        ("benders", "candidate", 9),
        ("pce", "candidate", None),
    ]:
        add(
            study,
            method,
            len(method),
            None,
            role=role,
            scenarios=settings,
            fields=labels | {"status": "time_limit"},
        )
    assert "Energy RMSE" in verdict(only(study))[0] and "x RMSE" not in flat(summary_table(tmp_path))
    ratios = tables.ratios(only(study))
    assert (ratios.rows[0][1], ratios.data[0]["measure"]) == ("Energy RMSE", "x RMSE")


def test_any_table_fits_the_terminal_and_loses_nothing():
    generator = np.random.default_rng(0)

    def cell():
        return "".join(generator.choice(list("ab1 界"), generator.choice([0, 3, 12, 130])))

    for columns in (1, 2, 5, 14) * 2:
        header, *rows = [["k" * generator.integers(150), *(cell() for _ in range(columns))] for _ in range(4)]
        text = terminal.as_text(markup.Table("t", "", "", header, rows, []))
        assert max(len(line) + line.count("界") for line in text.splitlines()) <= 100
        given = "".join(cell for row in (header, *rows) for cell in row)
        assert [text.count(each) for each in "ab1界"] == [given.count(each) for each in "ab1界"]


def test_a_summary_with_long_names_fits_the_terminal(tmp_path):
    study = with_reference(tmp_path, prices=("/long" * 40, 2))
    for price in ("/long" * 40, 2):
        for k in range(5):
            add(study, f"m{k}" * 20 * k + "m", k, price=price, fields=WRONG if k == 4 else {})
    scored(study)
    assert max(map(len, summary_table(tmp_path).splitlines())) <= 100
