"""Ranking, ties, paired differences and stopped runs, in made-up studies."""

import re
from dataclasses import replace

import numpy as np
import pytest
import scipy.stats

from bench import load_study
from bench.report import summary_table, tables
from bench.report.caveats import caveats
from bench.report.differences import differences
from bench.report.figures import case_figures, style
from bench.report.measures import all_measures, excess_measure, series_of
from bench.report.verdict import verdict
from bench.scores.comparison import compare
from bench.scores.timing import is_faster
from bench.studies.records import Host
from bench.studies.study import read_manifest, read_study, write_manifest
from tests.bench.scored_studies import StudyBuilder, only

NOISE = np.random.default_rng(0).normal(size=(2, 100))


def with_reference(folder):
    study = StudyBuilder(folder, draws=100)
    study.record(study.plan("extensive", "reference", scenarios="all"), 100, {"loss": 0.0})
    return study


def add(study, method, loss, work_s, startup_s=1.0, objective=100, fields=None, **settings):
    phases = {"startup": startup_s, "solve": work_s}
    run = study.plan(method, **settings)
    study.record(run, objective, {"loss": float(loss)}, work_s + startup_s, phases=phases, **fields or {})


def scored(study):
    study.score_with(lambda decision: 100 + decision[0] + NOISE[0])
    return only(study)


def test_a_lead_of_hundredths_of_a_second_is_a_tie_that_the_more_accurate_wins(tmp_path):
    study = with_reference(tmp_path)
    add(study, "pce", 3156, 0.01, 0.95)
    add(study, "benders", 0, 0.06, 0.95, scenarios="all")
    assert verdict(scored(study)) == [
        "Use benders scenarios=all: it has the lowest excess cost, 0, and nothing is measurably faster "
        "than its 0.060 s.",
        "pce is not measurably faster than benders scenarios=all, and its decisions cost 3,156 more.",
    ]
    row = tables.computation(only(study)).data[0]
    assert (row["work_s"], row["wall_s"]) == pytest.approx((0.01, 0.96))


def test_a_slow_start_does_not_count(tmp_path):
    study = with_reference(tmp_path)
    add(study, "heavy", 2, work_s=1, startup_s=9)
    add(study, "light", 1, work_s=3, startup_s=0.1)
    assert (
        verdict(scored(study))[1] == "For speed, use heavy: it takes 1.0 s, and its decisions cost 1.0 more."
    )


@pytest.mark.parametrize(
    ("seconds", "others", "expected"),
    [
        ([0.01] * 3, [0.09] * 3, False),
        ([10.0, 10.1, 10.2], [10.5, 10.6, 10.7], False),
        ([4.2], [5.0], False),
        ([4.2], [8.0], True),
        ([1.0, 1.1], [10, 12], True),
        ([4, 6, 8], [5, 8, 11], False),
        ([4], [3, 6, 9], False),
        ([4, 6, 8] * 9, [5, 8, 11] * 9, True),
    ],
)
def test_times_within_their_noise_are_ties(seconds, others, expected):
    assert is_faster(seconds, others) is expected
    assert not is_faster(others, seconds)


def test_nothing_on_the_front_is_beaten_and_everything_else_is(tmp_path):
    generator, study = np.random.default_rng(1), with_reference(tmp_path)
    for k in range(25):
        seconds = 1.15 ** generator.integers(20)
        add(study, f"m{k}", round(20 / seconds + generator.integers(3)), seconds)
    measure = excess_measure(scored(study))
    loss = {each: round(score.value, 6) for each, score in measure.values.items()}
    assert len(measure.front) > 3
    for each in measure.ranked:
        rivals = [other for other in measure.front if other is not each and not each.is_cheaper_than(other)]
        assert any(loss[other] <= loss[each] for other in rivals) == (each not in measure.front)


def test_methods_whose_intervals_overlap_are_told_apart_by_their_paired_difference(tmp_path):
    study = with_reference(tmp_path)
    add(study, "good", 1, 1)
    add(study, "poor", 2, 5)
    costs = {0: np.zeros(100), 1: 30 + 50 * NOISE[0], 2: 34 + 50 * NOISE[0] + 2.5 * NOISE[1]}
    study.score_with(lambda decision: costs[decision[0]])
    good, poor = (each.outcome.excess for each in only(study).candidates)
    assert poor.low < good.high
    (row,) = differences(only(study)).data
    low, high = scipy.stats.ttest_rel(costs[2], costs[1]).confidence_interval()
    assert (row["difference_low"], row["difference_high"]) == pytest.approx((low, high))
    assert verdict(only(study))[1].endswith(f"cost {(low + high) / 2:.2f} ± {(high - low) / 2:.2f} more.")


@pytest.mark.parametrize(
    ("losses", "cell", "caveat"),
    [([0, 0, 140], "47 (runs: 0, 0, 140)", "too few"), ([0] * 10, "0 (all 10 runs)", "rare sample")],
)
def test_too_few_or_equal_repetitions_are_shown_without_an_interval(tmp_path, losses, cell, caveat):
    study = with_reference(tmp_path)
    for loss in losses:
        add(study, "benders", loss, 1, scenarios=10)
    table = tables.out_of_sample(scored(study))
    assert table.rows[0][2] == cell
    assert table.data[0]["excess_cost_low"] is table.data[0]["real_objective_high"] is None
    assert any(caveat in sentence for sentence in caveats(only(study)))


def test_a_few_runs_that_disagree_show_no_difference(tmp_path):
    study = with_reference(tmp_path)
    for loss in (0, 0, 90):
        add(study, "benders", loss, 9, scenarios=10)
    add(study, "pce", 50, 1)
    assert verdict(scored(study))[1].endswith("cost more in some runs and less in others.")
    (row,) = differences(only(study)).data
    assert (row["accuracy"], row["difference_low"], row["dearer_pairs"]) == ("not shown", None, 2)


def test_a_stopped_run_counts_with_its_decision_and_is_marked(tmp_path):
    study = with_reference(tmp_path)
    add(study, "benders", 0, 5, scenarios=10)
    add(study, "benders", 60, 5, objective=None, fields={"status": "time_limit"}, scenarios=10)
    add(study, "pce", 10, 5)
    first, second = verdict(scored(study))
    assert first.startswith("Use pce") and second.startswith("benders scenarios=10 (stopped early in 1 of 2")
    runs = load_study(tmp_path)
    assert runs.excess_cost.tolist() == pytest.approx([0, 0, 60, 10])
    assert runs.stopped.tolist() == [False, False, True, False]
    text = summary_table(tmp_path)
    assert "3 of 4 runs solved, 1 stopped early" in text and "benders scenarios=10 ‡" in text
    assert "nan" not in text


def test_a_method_is_not_ranked_on_the_runs_that_survive_a_limit(tmp_path):
    study = with_reference(tmp_path)
    add(study, "benders", 0, 1, scenarios=10)
    study.record(study.plan("benders", scenarios=10), None, {}, status="time_limit")
    add(study, "pce", 10, 5)
    first, second = verdict(scored(study))
    assert first.startswith("Only pce") and second.endswith("benders scenarios=10 in 1 of 2.")


def test_other_processors_and_kept_runs_are_named(tmp_path):
    study = with_reference(tmp_path)
    add(study, "pce", 1, 1, fields={"host": Host(cpu="another chip")})
    manifest = read_manifest(tmp_path)
    write_manifest(tmp_path, replace(manifest, runs=[manifest.runs[0], replace(manifest.runs[1], kept=True)]))
    kept, processors = caveats(scored(study))
    assert "earlier code" in kept and "1 of 2 runs" in kept
    assert "1 run on some processor, 1 run on another chip" in processors
    table = tables.computation(only(study))
    assert table.rows[0][0] == "pce §" and processors in table.note
    assert load_study(tmp_path).kept.tolist() == [False, True]


@pytest.mark.parametrize(
    ("method", "declared", "has_bound"),
    [
        ("unimportable", True, True),
        ("unimportable", None, False),
        ("benders", False, False),
        ("benders", None, True),
    ],
)
def test_the_gap_bound_rests_on_what_the_method_declared(tmp_path, method, declared, has_bound):
    study = StudyBuilder(tmp_path, draws=100)
    for bound in (98.0, 99.0):
        run = study.plan(method, "reference", scenarios=9)
        study.record(run, 99, bound=bound, unbiased_bound=declared)
    assert (scored(study).reference.outcome.gap_bound is not None) is has_bound


def test_a_setting_that_looks_like_others_is_one_value(tmp_path):
    study = StudyBuilder(tmp_path)
    for rule in ("a scenarios=5", "b c"):
        study.record(study.plan("mine", rule=rule))
    (series,) = series_of(only(study).candidates)
    assert (series.name, series.setting, *series.points.values()) == ("mine", "rule", "a scenarios=5", "b c")


def test_figures_use_the_cases_labels(tmp_path):
    study = StudyBuilder(tmp_path, draws=0)
    names = [f"{stem}{t}]" for stem in ("x[", "y[up,", "y[down,") for t in range(4)]
    labels = {"x": "Energy", "x.index": "Hour", "y": "Reserve", "y[up]": "Upward", "objective": "Cost"}
    for role in ("reference", "candidate"):
        study.record(study.plan("pce", role), 0, dict.fromkeys(names, 1.0), labels=labels)
    with style.journal_style():
        axes = {drawing.name: drawing.figure.axes for drawing in case_figures(only(study))}
    assert [each.get_title("left")[4:] for each in axes["accuracy_runtime"]] == ["Cost", "Energy", "Reserve"]
    shown = [(each.get_title("left")[4:], each.get_xlabel()) for each in axes["bids"]]
    assert shown == [("Energy", "Hour"), ("Upward", "Index"), ("Reserve, down", "Index")]


def random_study(folder, seed, unit=1.0):
    generator, study = np.random.default_rng(seed), StudyBuilder(folder, draws=100)
    for role, method, settings in [
        ("reference", "benders", {"scenarios": 99}),
        ("candidate", "benders", {"scenarios": 5}),
        ("candidate", "benders", {"scenarios": 9}),
        ("candidate", "pce", {}),
    ]:
        for _ in range(generator.choice([1, 2, 10])):
            status = str(generator.choice(["optimal", "time_limit", "failed"], p=[0.5, 0.4, 0.1]))
            has_objective, has_decision = (status == "optimal") | (generator.random(2) < [0.5, 0.9])
            objective, loss, seconds = (
                (100 + generator.normal()) * unit,
                generator.integers(4),
                generator.random(),
            )
            study.record(
                study.plan(method, role, **settings),
                objective if has_objective else None,
                {"loss": float(loss)} if has_decision else {},
                seconds,
                status,
                bound=objective - unit if has_objective else None,
            )
    if seed % 4:
        study.score_with(lambda decision: unit * (100 + decision[0] * (1 + NOISE[1]) + NOISE[0]))
    return compare(read_study(folder))


@pytest.mark.mostly_slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(6))
def test_any_mix_of_runs_gives_a_verdict_that_no_unit_changes(tmp_path, seed):
    rankings = []
    for unit in (1e-12, 1e9):
        (comparison,) = random_study(tmp_path / str(unit), seed, unit)
        assert 1 <= len(verdict(comparison)) <= 3
        cells = [cell for table in tables.case_tables(comparison) for row in table.rows for cell in row]
        assert not re.search(r"\bnan\b", " ".join([*cells, summary_table(tmp_path / str(unit))]))
        rankings.append([[each.label for each in measure.front] for measure in all_measures(comparison)])
        rankings[-1] += [row[:4] for row in getattr(differences(comparison), "rows", [])]
    assert rankings[0] == rankings[1]
