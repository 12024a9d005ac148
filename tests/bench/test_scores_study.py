"""Scoring with real worker processes, against published and closed-form values."""

import contextlib
import shutil
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest
from scipy.stats import norm

from bench import load_study
from bench.scores import score_study, store, workers
from bench.scores.comparison import compare
from bench.studies.study import read_study
from tests.bench.scored_studies import StudyBuilder

PLUGIN = """
import os, pathlib, time
import pyomo.environ as pyo
from cases import Case
from cases import Discrete

def build(hang=False):
    if hang and pathlib.Path("armed").exists():
        pathlib.Path(f"worker-{os.getpid()}").touch()
        time.sleep(600)
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(initialize=1.0, mutable=True)
    m.plants = pyo.Var(domain=pyo.NonNegativeIntegers)
    m.made = pyo.Var()
    m.capacity = pyo.Constraint(expr=m.made <= m.plants)
    m.serve = pyo.Constraint(expr=m.made >= m.demand)
    m.cost = pyo.Objective(expr=10 * m.plants + m.made)
    return Case(m, ["plants"], {"demand": Discrete([1, 2, 3], [0.5, 0.3, 0.2])})
"""


def profit(order):
    z = (order - 100) / 20
    return 2 * order - 4.5 * 20 * (z * norm.cdf(z) + norm.pdf(z))


def snapshot(folder):
    return {path: path.stat().st_mtime_ns for path in (folder / "scores").rglob("*.npz")}


@pytest.fixture
def plugin(tmp_path, monkeypatch):
    (tmp_path / "scored_plants.py").write_text(PLUGIN)
    # A user's own package of this name must not shadow ours in the workers.
    (tmp_path / "cases.py").write_text("raise SystemExit")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path, str(tmp_path)])
    return StudyBuilder(tmp_path / "study", "scored_plants.build")


@pytest.mark.slow
def test_the_farmer_has_the_textbook_values(tmp_path):
    study = StudyBuilder(tmp_path, "cases.farmer.build")
    study.solve("extensive", "reference", scenarios="all")
    study.solve("deterministic")
    assert score_study(tmp_path) == []
    (comparison,) = compare(read_study(tmp_path))
    scores = comparison.out_of_sample
    # Birge and Louveaux, section 1.1.
    assert scores.of_baseline.cost.value == pytest.approx(-108390)
    assert scores.of_mean_value.excess.value == pytest.approx(1150)
    assert scores.perfect_information_value.value == pytest.approx(7015.56, abs=0.01)
    outcome = comparison.candidates[0].outcome
    assert (outcome.excess.margin(), outcome.gap_bound) == pytest.approx((0, 1150), abs=1e-3)


@pytest.mark.slow
def test_a_maximising_case_is_scored_once_and_resumes(tmp_path, monkeypatch):
    study = StudyBuilder(tmp_path, draws=600)
    for _ in range(3):
        study.solve("extensive", "reference", scenarios=200)
    study.solve("pce")
    study.solve("pce")
    assert score_study(tmp_path, cores=2) == []

    (comparison,) = compare(read_study(tmp_path))
    pce, best = comparison.candidates[0], profit(100 + 20 * norm.ppf(2 / 4.5))
    reference_order = np.mean([entry.decision for entry in comparison.reference.entries])
    loss = profit(reference_order) - profit(pce.entries[0].decision[0])
    assert loss > 30
    assert abs(pce.outcome.excess.value - loss) < 1.5 * pce.outcome.excess.margin() < 4
    assert best - profit(pce.entries[0].decision[0]) < pce.outcome.gap_bound < loss + 5
    evpi = comparison.out_of_sample.perfect_information_value
    assert abs(evpi.value - (200 - best)) < 1.5 * evpi.margin() < 4
    row = load_study(tmp_path).set_index("method").loc["pce"].iloc[1]
    assert len(pce.policies) == len(list((tmp_path / "scores" / "violations").iterdir())) == 1
    assert row.real_objective == pytest.approx(profit(pce.entries[0].decision[0]), abs=1)
    assert row.worst_inequality == "sold (upper bound)"
    assert row.worst_violation_rate == pytest.approx(0.05, abs=0.008)

    before, place = snapshot(tmp_path), comparison.case.sample_folder
    with monkeypatch.context() as patch:
        patch.setattr(workers.subprocess, "Popen", None)
        assert score_study(tmp_path) == []
    assert snapshot(tmp_path) == before

    costs = store.read_costs(place, 600)
    damaged = next(path for path in before if path.name.startswith("costs"))
    damaged.write_bytes(damaged.read_bytes()[:100])
    del before[damaged]
    study.solve("extensive", scenarios=7)
    assert score_study(tmp_path) == []
    assert before.items() <= snapshot(tmp_path).items()
    again = store.read_costs(place, 600)
    assert len(again) == len(costs) + 1
    assert all(again[key] == pytest.approx(row) for key, row in costs.items())
    # No cost was computed twice.
    assert sum(
        np.load(path)["costs"].size for path in place.glob("costs*") if path.stat().st_size > 100
    ) == 600 * len(again)


@pytest.mark.slow
def test_a_plugin_case_with_integer_decisions_infeasible_draws_and_runs_that_cannot_be_scored(plugin):
    data = plugin.solve("extensive", "reference", scenarios="all").data
    for plants in (4.0, 3.0):
        plugin.record(
            plugin.plan("extensive", "reference", data=data, scenarios="all"), 0, {"plants": plants}
        )
    plugin.solve("deterministic")
    plugin.record(plugin.plan("ragged", data=data), 0, {"plants": 3.0, "extra": 1.0})
    deadly = plugin.record(plugin.plan("deadly", data=data), 0, {"plants": 5.0})
    # A pickle whose loading calls os._exit(3), as a crashing library would.
    (plugin.folder / "artefacts" / deadly.key).mkdir(parents=True)
    (plugin.folder / "artefacts" / deadly.key / "policy.pkl").write_bytes(b"cos\n_exit\n(I3\ntR.")

    first, second = score_study(plugin.folder)
    assert "policy of deadly" in first and "ended with status 3" in first
    assert "decision of ragged" in second and "2 of 1" in second
    assert len(store.read_failures(plugin.folder)) == 2
    (comparison,) = compare(read_study(plugin.folder))
    outcomes = {each.method: each.outcome for each in comparison.candidates}
    assert comparison.out_of_sample.of_baseline.cost.value == pytest.approx(31.7)
    assert outcomes["ragged"] is None
    assert outcomes["deadly"].excess.value == pytest.approx(20)
    assert (outcomes["deterministic"].infeasible, outcomes["deterministic"].gap_bound) == (0.2, None)


def test_a_case_that_changed_is_not_scored(plugin, tmp_path):
    plugin.solve("deterministic")
    (tmp_path / "scored_plants.py").write_text(PLUGIN.replace("10 *", "1000 *"))
    shutil.rmtree(tmp_path / "__pycache__", ignore_errors=True)
    (message,) = score_study(plugin.folder)
    assert "have changed" in message
    assert snapshot(plugin.folder) == {}


@pytest.mark.slow
def test_workers_end_when_their_parent_is_killed(plugin, tmp_path):
    plugin.solve("deterministic", case={"hang": True})
    (tmp_path / "armed").touch()
    code = "from bench.scores import score_study; score_study('study')"
    with subprocess.Popen([sys.executable, "-P", "-c", code]) as parent:
        try:
            while not (started := list(tmp_path.glob("worker-*"))):
                assert parent.poll() is None
                time.sleep(0.05)
            worker = psutil.Process(int(started[0].name.partition("-")[2]))
        finally:
            parent.kill()
    with contextlib.suppress(psutil.NoSuchProcess):
        deadline = time.monotonic() + 60
        while worker.status() != psutil.STATUS_ZOMBIE:
            if time.monotonic() > deadline:
                worker.kill()
                pytest.fail("the worker outlived its parent")
            time.sleep(0.05)
