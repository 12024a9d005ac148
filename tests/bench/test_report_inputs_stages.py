"""Who wins at which numbers of inputs and stages, in a study whose numbers are made up."""

import numpy as np
import pytest

from bench.config import overrides
from bench.config.compose import Configs
from bench.report.figures.inputs_stages import inputs_and_stages
from bench.report.inputs_stages import cases_verdict, inputs_stages_table
from bench.report.names import with_readable_names
from bench.scores.comparison import compare
from bench.studies.plan import plan_study
from bench.studies.study import read_study
from cases import InputError
from tests.bench.scored_studies import StudyBuilder

NOISE = np.random.default_rng(0).normal(size=40)
NOISE -= NOISE.mean()


def comparisons(folder, losses):
    """By inputs and budget, and then by method. None is no answer, and a negative loss fails often."""
    study = StudyBuilder(folder, draws=40)
    for (inputs, budget), by_method in losses.items():
        for method, loss in by_method.items():
            run = study.plan(method, case={"n": inputs}, data=f"d{inputs}", budget=budget)
            if loss is None:
                study.record(run, None, {}, status="time_limit", inputs=inputs)
            else:
                study.record(run, 100, {"x": float(loss)}, inputs=inputs)
    study.score_with(
        lambda x: np.where((np.arange(40) < 10) & (x[0] < 0), np.inf, 100 + x[0] + NOISE * (x[0] == 2.01))
    )
    return compare(with_readable_names(read_study(folder)))


def test_each_budget_has_its_own_winner_and_the_verdict_says_where(tmp_path):
    found = comparisons(
        tmp_path,
        {
            (8, 10): {"pce": 3, "benders": 1, "deterministic": -1},
            (8, 60): {"pce": 3, "benders": 0, "deterministic": -1},
            (200, 10): {"pce": 2, "benders": None, "deterministic": 5},
            (200, 60): {"pce": 2, "benders": 2.01, "deterministic": 5},
        },
    )
    assert cases_verdict(found) == [
        "PCE has the lowest cost out of sample with 2 stages and 10 s, at 200 inputs; with 2 stages and "
        "60 s, at 200 inputs.",
        "Benders has the lowest cost out of sample with 2 stages and 10 s, at 8 inputs; with 2 stages and "
        "60 s, at 8 inputs.",
        "Nowhere the best: Deterministic.",
        "The winner's lead may be chance with 2 stages and 60 s, at 200 inputs.",
    ]
    table = inputs_stages_table(found)
    assert [row["lead"] for row in table.data] == pytest.approx([2, 3, 3, 0.01])
    assert [row[-1] for row in table.rows[:2]] == ["Deterministic: 25 %", "Benders: no answer"]
    figure = inputs_and_stages(found).figure
    assert [axes.get_title() for axes in figure.axes[:2]] == [
        "(a) 2 stages and 10 s",
        "(b) 2 stages and 60 s",
    ]
    names = [text.get_text() for text in figure.legends[0].get_texts()]
    assert names == ["PCE", "Benders", "Deterministic", "not ranked"]


def test_one_size_gets_no_such_figure(tmp_path):
    found = comparisons(tmp_path, {(8, 10): {"pce": 3, "benders": 1}})
    assert inputs_stages_table(found) is None and inputs_and_stages(found) is None


def plan(folder, without, *words):
    (folder / "study").mkdir(exist_ok=True)
    (folder / "study" / "own.yaml").write_text(
        "methods: [deterministic, benders]\nrepetitions: 1\n"
        f"cases: [{{case: newsvendor, without_methods: {without}}}, {{name: dear, case: farmer}}]\n"
    )
    given = overrides.parse(["study=own", f"out={folder / 'out'}", *words])
    return [(run.case, run.method) for run in plan_study(Configs([folder]), given).manifest.runs]


@pytest.mark.slow
def test_a_case_may_go_without_some_methods(tmp_path):
    assert plan(tmp_path, "benders") == [
        ("newsvendor", "deterministic"),
        ("dear", "deterministic"),
        ("dear", "benders"),
    ]
    with pytest.raises(InputError, match=r"cases\[0\].without_methods: unknown method 'bender'"):
        plan(tmp_path, "[bender]")
    with pytest.raises(InputError, match="no method is left"):
        plan(tmp_path, "[benders]", "case=newsvendor", "method=benders")
