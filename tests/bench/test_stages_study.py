"""Multistage studies: stored policies, their scores and report, and what a run may claim."""

from dataclasses import replace

import numpy as np
import pytest

import stochbench
from bench.config import overrides
from bench.config.compose import Configs
from bench.report import load_study, publish, summary_table
from bench.runs import artefacts, checking, witness
from bench.scores import schedule
from bench.scores.tasks import Source
from bench.studies import records
from bench.studies.plan import plan_study
from bench.studies.study import read_study
from cases import Trait
from cases.model.operation import Operation, Quantity
from cases.model.tree import ScenarioTree
from methods import Context, Deterministic, Extensive, Method, Solution, Status, solve
from tests.bench.scored_studies import StudyBuilder, only, skip_rendering
from tests.methods.stage_models import BUYER_FORESIGHT, BUYER_OPTIMUM, base_stock, buyer

PERFECT_INFORMATION = (0.25 + 0.5 + 0.25 + 1) / 4


class Purchases(Operation):
    def scores(self, inputs, values):
        return [Quantity("last", "Bought last", values[:, 2])]

    def profiles(self, inputs, values):
        return [Quantity("bought", "Bought", values)]


def described_buyer():
    return replace(buyer(), operation=lambda problem: Purchases())


def observed_buyer():
    return replace(buyer(), held_out={"price[1]": [0.4, 1.6] * 5, "price[2]": [3.0] * 10})


def stock():
    return base_stock()[0]


class Idle:
    def decide(self, stage, observed, decided):
        return np.zeros((len(observed), 1))


class InProcess:
    """Stands for the scoring's worker processes."""

    def __init__(self, cores):
        self.cores = cores

    def __enter__(self):
        return self

    def __exit__(self, *_):
        pass

    def run(self, tasks):
        for task in tasks:
            try:
                yield task, task.run(task.source.build()) or ""
            except stochbench.InputError as error:
                yield task, str(error)


@pytest.fixture
def in_process(monkeypatch):
    skip_rendering(monkeypatch)
    monkeypatch.setattr(schedule, "Workers", InProcess)
    built = {}
    monkeypatch.setattr(
        Source,
        "build",
        lambda self, build=Source.build: built.get(self) or built.setdefault(self, build(self)),
    )


def add(study, problem, method, solution, role="candidate", settings=(), **fields):
    run = study.plan(method, role, data=problem.fingerprint(), **dict(settings))
    if solution.policy is not None:
        fields |= artefacts.save_policy(records.artefact_folder(study.folder, run.key), solution.policy)
    first_stage = dict(zip(problem.column_names, map(float, solution.first_stage), strict=False))
    fields |= {"status": str(solution.status), "bound": solution.bound, "stages": problem.stages.count}
    return study.record(run, solution.objective, first_stage, **fields)


@pytest.mark.slow
def test_stored_policies_get_their_exact_costs_gaps_and_repairs(tmp_path, in_process):
    study = StudyBuilder(tmp_path / "study", f"{__name__}.described_buyer", draws=10)
    problem = buyer().compile()
    best, idle = (
        solve(problem, Extensive("all")),
        Solution(Status.STATISTICAL, 0.0, np.zeros(1), policy=Idle()),
    )
    add(study, problem, "extensive", best, settings={"scenarios": "all"}, surrogate=False, has_operation=True)
    # The same first stage, a sampled tree's bound, and a bound that the best policy beats.
    trace = [{"iteration": k, "bound": 0.33 * k, "incumbent": None, "seconds": k} for k in (1, 2, 3)]
    add(study, problem, "idle", replace(idle, bound=0.99), surrogate=True, trace=trace)
    add(study, problem, "boasting", replace(best, bound=1.2, policy=None), surrogate=False)
    add(study, problem, "deterministic", solve(problem, Deterministic()))
    add(study, problem, "killed", Solution(Status.TIME_LIMIT, None, np.ones(1)), from_incumbent=True)
    assert stochbench.score_study(study.folder) == []

    rows = load_study(study.folder).set_index("method")
    expected = {
        "real_objective": [BUYER_OPTIMUM, 1.375],
        "bound_gap": [0, 1.375 - BUYER_OPTIMUM],
        "perfect_information_gap": [BUYER_OPTIMUM - PERFECT_INFORMATION, 1.375 - PERFECT_INFORMATION],
        "repaired_share": [0, 1],
        "operation.last": [0.5, 1],
    }
    for column, values in expected.items():
        assert rows.loc[["extensive", "idle"], column].tolist() == pytest.approx(values, abs=1e-6), column
    assert rows.loc["idle", "most_broken"] == "need" and rows.loc["idle", "decision_s"] > 0
    assert rows.loc[["boasting", "killed"], "real_objective"].isna().all()
    assert rows["state"].tolist() == ["done"] * 4 + ["failed"]
    assert only(study).out_of_sample.of_mean_value.cost.value == rows.loc["deterministic", "real_objective"]

    text = " ".join(summary_table(study.folder).split())
    for phrase in (
        "1 ended on a statistical test",
        "idle on 100 % (most often need)",
        "not scored: boasting",
    ):
        assert phrase in text
    page = publish(study.folder, tmp_path / "copy").read_text()
    assert (
        "0.937500, by Extensive form" in page and "Bounds and simulated" in page and "is left out" not in page
    )
    assert load_study(tmp_path / "copy")["repaired_share"].equals(load_study(study.folder)["repaired_share"])


@pytest.mark.slow
def test_sampled_paths_are_paired_resumed_and_scored_by_the_studys_risk(tmp_path, monkeypatch, in_process):
    monkeypatch.setattr(schedule, "FEWEST_PATHS_PER_PIECE", 10)
    study = StudyBuilder(
        tmp_path, f"{__name__}.stock", draws=30, policy_draws=0, cvar_weight=1, cvar_level=0.5
    )
    problem = stock().compile()
    solutions = [solve(problem, Extensive(3), seed=seed) for seed in (0, 1)]
    runs = [
        add(
            study,
            problem,
            "extensive",
            each,
            "reference",
            {"scenarios": 3},
            unbiased_bound=True,
            surrogate=True,
        )
        for each in solutions
    ]
    assert stochbench.score_study(tmp_path) == []
    case = only(study).case
    paths = problem.uncertainty.monte_carlo(30, case.seed("costs"))
    tails = [np.sort(stochbench.simulate(problem, each, paths).costs)[15:].mean() for each in solutions]
    assert load_study(tmp_path)["real_objective"].tolist() == pytest.approx(tails)
    assert "another risk measure" in only(study).out_of_sample.why_no_bound

    for piece in case.sample_folder.glob("costs-*"):
        piece.unlink()
    (records.artefact_folder(tmp_path, runs[0].key) / records.PICKLED_POLICY).write_bytes(b"another")
    [failure] = stochbench.score_study(tmp_path)
    assert "not the policy that the run's record names" in failure
    assert load_study(tmp_path)["real_objective"].tolist() == pytest.approx([np.nan, tails[1]], nan_ok=True)


def test_held_out_rows_are_the_paths_and_no_bound_holds_for_them(tmp_path, in_process):
    study, problem = (
        StudyBuilder(tmp_path, f"{__name__}.observed_buyer", draws=10),
        observed_buyer().compile(),
    )
    add(study, problem, "extensive", solve(problem, Extensive("all")), surrogate=False)
    assert stochbench.score_study(tmp_path) == []
    [row] = load_study(tmp_path).to_dict("records")
    # It buys at 0.4 when it can, and else waits for 3.
    assert row["real_objective"] == pytest.approx((0.4 + 3) / 2) and row["bound_gap"] is None


class Claiming(Method):
    supports = frozenset({Trait.MULTISTAGE})

    def solve(self, problem, context):
        raise NotImplementedError


@pytest.mark.parametrize(
    ("status", "objective", "bound", "scenarios", "fault", "is_surrogate"),
    [
        ("optimal", BUYER_OPTIMUM, BUYER_OPTIMUM, "all", "", False),
        ("optimal", BUYER_OPTIMUM, BUYER_OPTIMUM, 2, "", False),
        ("optimal", BUYER_FORESIGHT, BUYER_FORESIGHT, "all", "looking ahead", False),
        ("optimal", 1.0, 0.5, "all", "worse than", False),
        ("time_limit", None, 1.0, None, "rules out", False),
        # An estimate may fall below the bound, and a sampled tree has an optimum of its own.
        ("statistical", 0.9, 0.93, "all", "", False),
        ("time_limit", 0.9, 0.93, "all", "", False),
        ("optimal", 0.25, 0.25, 1, "", True),
        ("optimal", BUYER_FORESIGHT, None, None, "", True),
    ],
)
def test_a_claim_is_held_against_the_tree(tmp_path, status, objective, bound, scenarios, fault, is_surrogate):
    answer = {
        "status": status,
        "objective": objective,
        "bound": bound,
        "first_stage": {"x": 0},
        "policy": "p",
    }
    found = checking.verdict(
        buyer().compile(), Claiming(), {"scenarios": scenarios}, answer, tmp_path / "none", Context()
    )
    assert fault in found["fault"] and bool(fault) == bool(found["fault"])
    assert found["surrogate"] is is_surrogate


def test_the_bound_of_a_tree_that_was_sampled_in_silence_is_not_the_cases(tmp_path):
    problem = buyer().compile()
    with witness.Witness(tmp_path / "samples", 2).watching():
        ScenarioTree(problem.process, 1, seed=0)
    answer = {"status": "optimal", "objective": 1, "bound": 1, "first_stage": {"x": 1}, "policy": "p"}
    found = checking.verdict(problem, Claiming(), {}, answer, tmp_path / "samples", Context())
    assert (found["fault"], found["surrogate"]) == ("", None)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "reference"),
    [
        ([], [("sddp", 500)] * 3),
        (["case.spread=0"], [("sddp", "all")]),
        (["+study.reference.cvar_weight=0.5", "study.reference.scenarios=4"], [("extensive", 4)] * 3),
    ],
)
def test_the_usual_reference_gives_way_to_one_for_stages(tmp_path, words, reference):
    words = ["case=inventory", "case.periods=2", "method=deterministic", f"out={tmp_path}", *words]
    runs = plan_study(Configs([]), overrides.parse(words)).manifest.runs
    assert [(run.method, run.scenarios) for run in runs if run.role == "reference"] == reference


@pytest.mark.slow
def test_compare_scores_a_policy_that_comes_just_after_the_deadline(tmp_path, monkeypatch):
    monkeypatch.setattr("bench.commands.results.draw", lambda folder: None)

    class Patient(Claiming):
        def __init__(self, is_killed=False):
            self.is_killed = is_killed

        def solve(self, problem, context):
            import time

            context.incumbent([1.0])
            time.sleep(context.time_left() + (60 if self.is_killed else 0.01))
            return Solution(Status.ITERATION_LIMIT, first_stage=np.zeros(1), policy=Idle())

    methods = {"late": Patient(), "killed": Patient(is_killed=True)}
    options = {"reference": None, "timing_repetitions": 1, "time_budget_s": 0.1, "cores": 2}
    rows = stochbench.compare(buyer, methods, tmp_path, **options).set_index("method")
    assert rows["status"].tolist() == ["time_limit"] * 2 and rows["stopped"].tolist() == [True, False]
    assert rows.loc["late", "real_objective"] == 1.375 and np.isnan(rows.loc["killed", "real_objective"])
    assert "before the method had returned a policy" in rows.loc["killed", "message"]
    assert {record.stages for record in read_study(tmp_path).records.values()} == {3}
