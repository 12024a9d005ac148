"""The plant in stages."""

import numpy as np
import pyomo.environ as pyo
import pytest

from cases import InputError, Sample
from cases.model.tree import ScenarioTree
from cases.vpp import build
from methods import Context, Extensive
from tests.cases.reserve_plants import DELIVERABLE, random_plant
from tests.cases.vpp_samples import day_table, small_plant, swiss_grid, swissdn_ders

RESERVES = [{}, DELIVERABLE]


def optimum(problem, paths):
    solution = Extensive().solve_sample(problem, paths, Context())
    assert solution.status == "optimal"
    return solution.objective


def load_weights(case):
    """Steps × inputs: how the model's own load answers each input, per unit of its 10 kW."""
    m, columns = case.model, []
    for name in case.compile().uncertainty.names:
        param = m.find_component(name)
        before = [pyo.value(m.net_use["house", t]) for t in m.dam]
        param.set_value(param.value + 1)
        columns.append(np.subtract([pyo.value(m.net_use["house", t]) for t in m.dam], before) / 10)
    return np.transpose(columns)


@pytest.mark.parametrize(
    ("settings", "spans", "neighbours"),
    [
        ({"stage_h": 2}, [0, 0, 1, 1, 2, 2], 0.8**2),
        ({"stage_h": 4}, [0, 0, 0, 0, 1, 1], 0.8**4),
        ({"stage_h": 3, "step_minutes": 30}, [0] * 6 + [1] * 6, 0.8**3),
        ({"stage_h": 2, "error_modes": 6}, range(6), 0.8),
        ({"stage_h": 2, "error_modes": 2}, [0, 0, 0, 1, 1, 1], 0.8**3),
        ({"stage_h": 2, "errors": {"load": {"autocorrelation": 0}}}, [0, 0, 1, 1, 2, 2], 0),
    ],
)
def test_an_error_is_a_stationary_autoregression_that_each_block_knows(tmp_path, settings, spans, neighbours):
    case = build(data=small_plant(tmp_path, day=day_table(range(6))), error_autocorrelation=0.8, **settings)
    weights, problem = load_weights(case), case.compile()
    assert weights @ weights.T == pytest.approx(neighbours ** abs(np.subtract.outer(spans, spans)))
    stage = 1 + np.arange(len(spans)) * 6 // len(spans) // settings["stage_h"]
    for column, steps in zip(problem.stages.inputs, weights.T, strict=True):
        assert not steps.any() or column == stage[np.flatnonzero(steps)[0]]
    balances = [name.startswith("market_balance") for name in problem.row_names]
    assert problem.row_stages[balances].tolist() == stage.tolist()


@pytest.mark.parametrize("reserve", RESERVES)
def test_with_an_autocorrelation_of_1_the_optimum_is_the_two_stage_one(tmp_path, reserve):
    settings = {"data": random_plant(tmp_path, 0), **reserve}
    staged, plain = build(stage_h=2, **settings).compile(), build(**settings).compile()
    assert staged.stages.count == 3
    assert staged.with_foresight().fingerprint() == plain.fingerprint()
    paths = plain.uncertainty.scenarios(3, 0)
    assert optimum(staged, paths) == pytest.approx(optimum(plain, paths))


@pytest.mark.parametrize("reserve", RESERVES)
def test_foresight_of_the_same_errors_is_a_lower_bound(tmp_path, reserve):
    settings = {"data": random_plant(tmp_path, 1), "stage_h": 2, "error_autocorrelation": 0.7, **reserve}
    settings["errors"] = {"load": {"correlation": {"sun": -0.4}}}
    staged, relaxed = build(**settings).compile(), build(foresight=True, **settings).compile()
    assert relaxed.fingerprint() == staged.with_foresight().fingerprint()
    assert np.bincount(staged.stages.inputs).tolist() == [0, 10 if reserve else 8, 7]
    assert not staged.process.dependent
    leaves = ScenarioTree(staged.process, 3, 0).nodes()[-1].histories
    paths = Sample.equally_likely(leaves)
    assert optimum(relaxed, paths) < optimum(staged, paths) - 1e-4


def test_only_an_aggregates_daily_limits_wait_for_the_last_block(tmp_path):
    files = {"grid": swiss_grid(tmp_path / "grid"), "ders": swissdn_ders(tmp_path / "ders")}
    problem = build(date="2024-03-15", horizon_h=2, stage_h=1, copies=2, **files, **DELIVERABLE).compile()
    first_step = [
        name for name, stage in zip(problem.row_names, problem.row_stages, strict=True) if stage == 1
    ]
    assert any(name.startswith("fleet_room_energy") for name in first_step)
    daily = sum(name.startswith(("fleet_balance", "fleet_flex", "fleet_spare")) for name in problem.row_names)
    assert problem.row_count - daily == 2 * len(first_step)


def test_the_sun_has_no_innovations_after_dark(tmp_path):
    day = day_table(range(4), pv_pu=[0, 0.5, 0, 0])
    folder = small_plant(tmp_path, day=day, pv="bus,peak_kw\nhouse,8\n")
    problem = build(data=folder, stage_h=1, error_autocorrelation=0.5).compile()
    assert [name for name in problem.uncertainty.names if "sun" in name] == [
        f"innovation[sun,{k}]" for k in (0, 1)
    ]
    assert problem.unused_inputs == []


def test_blocks_follow_the_clock_when_it_changes(tmp_path):
    problem = build(data=small_plant(tmp_path, day=day_table()), date="2024-10-27", stage_h=4).compile()
    short = [name.startswith("short") for name in problem.column_names]
    assert np.bincount(problem.stages.columns[short]).tolist() == [0, 5, 4, 4, 4, 4, 4]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"stage_h": 0}, "stage_h must be a whole number from 1 to 24"),
        ({"foresight": True}, "case.foresight needs case.stage_h"),
        ({"stage_h": 2, "error_modes": 2}, "set case.error_autocorrelation below 1"),
    ],
)
def test_wrong_settings(tmp_path, settings, message):
    with pytest.raises(InputError, match=message):
        build(data=small_plant(tmp_path), **settings)
