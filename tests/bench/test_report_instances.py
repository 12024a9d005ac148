import csv
import math
import random

import pytest

from bench import load_study
from bench.report import summary_table, write_report
from bench.report.duels import head_to_head
from bench.report.figures.profiles import gap_against_time, performance_profile
from bench.report.instances import Instances
from bench.report.instances_text import caveats, details, means, times, variants, verdict
from bench.studies.study import read_study
from tests.bench.many_instances import Results
from tests.bench.scored_studies import skip_rendering

LIMIT = {"time_limit_s": 99}


def instances(results, **fields):
    return Instances.of(read_study(results.written(**fields)))


@pytest.fixture
def three(tmp_path):
    """`quick` is the faster where it is right; `steady` solves all."""
    results = Results(tmp_path, a=100.0, b=-50.0, c=7.0)
    trace = [{"iteration": 1, "seconds": 0.5, "incumbent": 110.0, "bound": 55.0}]
    results.add("a", "quick", 1, settings=LIMIT, trace=trace).add("a", "steady", 3, settings=LIMIT)
    results.add("b", "quick", 100.5, -40, settings=LIMIT, status="time_limit", bound=-60)
    results.add("b", "steady", 15, settings=LIMIT)
    return results.add("c", "quick", 0.1, 8, settings=LIMIT).add("c", "steady", 0, settings=LIMIT)


def test_means_count_failures_at_the_limit_and_leave_out_the_start(three):
    steady, quick = instances(three).standings
    assert (steady.contender, steady.solved, steady.fastest) == ("steady", 3, 2)
    assert steady.mean_s == pytest.approx((4 * 16 * 1) ** (1 / 3) - 1)
    assert (quick.solved, quick.wrong, quick.fastest) == (1, 1, 1)
    assert quick.mean_s == pytest.approx((2 * 100 * 100) ** (1 / 3) - 1)
    assert (steady.ratios, quick.ratios) == ([3, 1, 1], [1, math.inf, math.inf])


def test_the_figures_hold_the_profile_and_the_dated_gaps(three):
    found = instances(three)
    steady, quick = performance_profile(found).figure.axes[0].lines
    assert list(steady.get_xdata()[:2]) == [1, 3]
    assert list(steady.get_ydata()) == pytest.approx([200 / 3, 100, 100])
    assert list(quick.get_ydata()) == pytest.approx([100 / 3] * 2)
    course = gap_against_time(found).figure.axes[0].lines[0]
    assert course.get_xydata().ravel() == pytest.approx([0.5, 50, 1, 0.001])


@pytest.mark.slow
def test_the_report_opens_with_the_instances_and_flags_the_wrong_answer(three, monkeypatch):
    skip_rendering(monkeypatch)
    for name in ("<b>=d", "e", "f", "g"):
        three.add(name, "quick", 1).add(name, "steady", 1)
    page = write_report(three.written(absent={"storm": ["posts/storm.sto"]}))
    text, rows = page.read_text(), list(csv.DictReader((page.parent / "instances.csv").open()))
    assert [row["result"] for row in rows[:6]] == [
        "solved",
        "solved",
        "time_limit",
        "solved",
        "wrong",
        "solved",
    ]
    assert [float(rows[2][name]) for name in ("gap", "error", "counted_s")] == pytest.approx([0.5, 0.2, 99])
    assert text.index("its objective 8 is 14 % worse than the known optimum 7") < text.index("<table")
    assert "storm (posts/storm.sto)" in text and "a book" in text and "<b>" not in text
    drawn = {path.relative_to(page.parent).as_posix() for path in page.parent.rglob("*.p[nd][gf]")}
    assert drawn == {
        f"{name}.{kind}" for name in ("performance_profile", "gap_against_time") for kind in ("png", "pdf")
    }
    assert list(load_study(three.folder).loc[4, ["state", "status"]]) == ["failed", "wrong"]
    assert "WRONG (+14 %)" in summary_table(three.folder)


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_what_disagrees_with_a_known_optimum(tmp_path, sense, unit):
    """The optimum is published as 22439.1, and really 22438.9."""
    answers = [
        ("solved", 22438.9, 22438.9, {}, "optimal"),
        ("solved", 22441.1, 22438.9, {"gap": 1e-4}, "optimal"),
        ("solved", 22600, 22400, {"gap": 0.01}, "optimal"),
        ("wrong", 22600, 22400, {"gap": 1e-4}, "optimal"),
        ("wrong", 22400, 22400, {"gap": 0.01}, "optimal"),
        ("wrong", 22600, 22500, {"gap": 0.01}, "optimal"),
        ("wrong", 23000, 22500, {}, "time_limit"),
        ("time_limit", 23000, 22000, {}, "time_limit"),
        ("wrong", 23000, None, {}, "optimal"),
        ("statistical", 22000, 22400, {}, "statistical"),
        ("wrong", 23000, 22500, {}, "statistical"),
        ("solved", 22439, None, {"scenarios": None}, "optimal"),
        ("disagrees", 23000, None, {"scenarios": None}, "optimal"),
        ("solved", 21000, 21000, {"scenarios": 100}, "optimal"),
        ("unproven", 22439, None, {"scenarios": 100}, "optimal"),
        ("solved", 25000, 25000, {"cvar_weight": 0.5}, "optimal"),
    ]
    scale = sense * unit
    results = Results(tmp_path, env=22439.1 * scale)
    for k, (_, objective, bound, settings, status) in enumerate(answers):
        fields = {"bound": bound and bound * scale, "status": status, "sense": sense}
        results.add("env", f"m{k}", 1, objective * scale, settings=settings, **fields)
    assert [each.result for each in instances(results).on("env")] == [answer[0] for answer in answers]


def test_a_setting_that_follows_the_instance_makes_no_new_configuration(tmp_path):
    results = Results(tmp_path)
    for case, size in [("a", "all"), ("b", 1000)]:
        for groups in (1, 9):
            results.add(case, "benders", groups, settings={"scenarios": size, "cut_groups": groups})
    found = instances(results)
    assert found.contenders == ["benders cut_groups=1", "benders cut_groups=9"]
    assert "both solve, benders cut_groups=1 is 9.0 times faster" in verdict(found)[0]
    assert caveats(found) == []


def test_runs_to_come_are_no_failures_and_close_times_are_a_tie(tmp_path):
    results = Results(tmp_path).add("a", "x", 10).add("a", "y", 10.5).add("b", "x", None).add("b", "y", 1)
    found = instances(results)
    assert verdict(found)[0].endswith("y solves as many in about the same time.")
    assert caveats(found) == ["Left out of the means and the profile, as not every configuration ran: b."]


def test_without_a_known_optimum_the_runs_check_each_other(tmp_path):
    results, sampled = Results(tmp_path), {"settings": {"scenarios": 50}, "unbiased_bound": True}
    results.add("a", "x", 1, 10, **sampled).add("a", "y", 1, 11, **sampled)
    results.add("b", "x", 1, 10, **sampled).add("b", "y", 1, 11, seed=1, **sampled)
    results.add("c", "x", 1, 10, role="reference").add("c", "y", 1, 10, bound=None)
    found = instances(results)
    assert [(name, first.method, second.method) for name, first, second in found.disputes()] == [
        ("a", "y", "x")
    ]
    assert found.attempts["c", "y"].solved


def test_a_profile_ranks_no_failure_above_a_success(tmp_path):
    generator, results = random.Random(0), Results(tmp_path)
    for case in "abcdefgh":
        for method in "xyz":
            results.add(
                case, method, generator.expovariate(1), status=generator.choice(["optimal", "failed"])
            )
    found = instances(results)
    for k, name in enumerate(found.names):
        solved = {each.contender for each in found.on(name) if each.solved}
        ratios = {each.contender: each.ratios[k] for each in found.standings}
        assert {method for method, ratio in ratios.items() if ratio < math.inf} == solved
        assert min(ratios.values()) == (1 if solved else math.inf)
    assert all(each.mean_s > 0 for each in found.standings)


def test_a_limit_is_never_shown_as_a_time(three):
    found = instances(three)
    assert [row[-1] for row in means(found).rows] == ["3.00", "–"]
    assert details(found).rows[2][4] == "> 100"
    assert head_to_head(found).rows == [["steady", "quick", "3 and 1 of 3", "1", "0", "0.33", "–"]]
    assert verdict(found)[0].endswith("On the 1 instance that both solve, steady is 3.0 times slower.")


def test_an_unproven_answer_shows_its_own_time_and_has_no_mean(tmp_path):
    results = Results(tmp_path)
    for case in "ab":
        results.add(case, "pce", 2, bound=None, settings=LIMIT)
    found = instances(results)
    assert times(found).rows[0][-1] == "2.00, unproven" and means(found).rows[0][-1] == "–"


PEERS = {
    "methods": ["ours", *({"method": name, "variant_of": name[0].upper()} for name in ("p1", "p2", "q"))]
}


def test_each_peer_counts_with_its_best_variant_and_ratios_need_both_times(tmp_path):
    results = Results(tmp_path)
    seconds = {"a": (1, 8, 4, 6), "b": (2, 40, 99, 18), "c": (3, 99, 99, 99), "d": (1, 5, None, 5)}
    for case, row in seconds.items():
        for method, each in zip(("ours", "p1", "p2", "q"), row, strict=True):
            results.add(case, method, each, settings=LIMIT, status="time_limit" if each == 99 else "optimal")
    found = instances(results, design=PEERS)
    assert found.contenders == ["ours", "P", "Q"]
    assert [found.attempts[case, "P"].variant for case in "ab"] == ["p2", "p1"]
    assert variants(found).rows[0] == ["a", "8.00", "4.00 *", "6.00 *"]
    counts = [(row["rival"], row["solved"], row["rival_solved"]) for row in head_to_head(found).data]
    assert counts == [("the best peer", 3, 2), ("P", 3, 2), ("Q", 4, 3)]
    ratios = [row["ratio"] for row in head_to_head(found).data]
    assert ratios == pytest.approx([(4 * 9) ** 0.5, (4 * 20) ** 0.5, (6 * 9 * 5) ** (1 / 3)])
    assert verdict(found)[0].startswith("ours solves 3 of 3 instances, and the best peer 2. On the 2 inst")


@pytest.mark.parametrize("sense", [1, -1])
def test_a_variant_with_a_false_bound_is_not_the_best_and_our_check_is_not_its_time(tmp_path, sense):
    results, sampled = Results(tmp_path), {"scenarios": 9, "_target_": "methods.peers.Some"}
    for method, seconds, cost in [("ours", 1, 10), ("p1", 2, 12), ("p2", 7, 10)]:
        fields = {"checked_objective": sense * cost, "phases": {"startup": 2, "verification": 1}}
        results.add(
            "a", method, seconds, sense * cost, settings=sampled, unbiased_bound=True, sense=sense, **fields
        )
    found = instances(results.add("b", "ours", 1), design=PEERS)
    assert (found.attempts["a", "P"].variant, found.attempts["a", "P"].seconds) == ("p2", 6)
    assert verdict(found)[1].startswith("Wrong, and counted as a failure: p1 on a")
