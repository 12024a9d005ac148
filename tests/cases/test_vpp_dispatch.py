"""What the plant reports of its dispatch, against closed forms and the model's own variables."""

import math

import numpy as np
import pytest

from cases.vpp import build
from tests.cases.reserve_plants import BATTERIES, DELIVERABLE, random_plant
from tests.cases.vpp_samples import day_table, small_plant, solve_at_the_means, swiss_grid, swissdn_ders


def described(case, section="profiles", changes=None):
    """The section's quantities at the means, and the variables that they come from."""
    problem, values = case.compile(), solve_at_the_means(case)[1] | (changes or {})
    describe = getattr(case.operation(problem), section)
    found = describe(problem.uncertainty.means[None], np.array([list(values.values())]))
    return {each.name: each.values[0] for each in found}, values


@pytest.mark.parametrize("settings", [{}, DELIVERABLE, DELIVERABLE | {"copies": 2, "step_minutes": 30}])
def test_the_profiles_add_up(tmp_path, settings):
    found, values = described(build(data=random_plant(tmp_path, 1), **settings))

    def total(variable):
        return sum(value for name, value in values.items() if name.startswith(f"{variable}["))

    assert found["load_kw"] == pytest.approx(-9 * settings.get("copies", 1))
    assert found["pv_kw"].sum() == pytest.approx(total("pv_p"))
    assert found["evs_kw"].sum() == pytest.approx(-total("ev_charge"))
    traded = found["day_ahead_kw"] + found["reserve_up_called_kw"] - found["reserve_down_called_kw"]
    assert found["export_kw"] == pytest.approx(traded + found["imbalance_kw"])
    assert found["batteries_soc_percent"][-1] >= 50 - 1e-6 and found["indoor_c"][-1] >= 21 - 1e-6
    for way in ("up", "down") if settings else ():
        parts = ("pv", "batteries", "heat_pumps", "evs", "called", "missing")
        assert sum(found[f"reserve_{way}_{part}_kw"] for part in parts) == pytest.approx(
            found[f"reserve_{way}_sold_kw"]
        )
        assert found["full_call_loading_percent"].max() <= 100 + 1e-3
        assert 0.9 - 1e-5 <= found["full_call_lowest_voltage_pu"].min() <= found["lowest_voltage_pu"].min()


def test_a_fleets_charging_is_no_load(tmp_path):
    files = {"grid": swiss_grid(tmp_path / "grid"), "ders": swissdn_ders(tmp_path / "ders")}
    found, _ = described(build(**files, date="2024-03-15", horizon_h=2, **DELIVERABLE))
    assert found["evs_kw"].sum() == pytest.approx(-2 * 2 * 1.1) and found["load_kw"] == pytest.approx(
        -7 * 0.5
    )


def test_room_beyond_the_bid_is_left_out_and_a_lack_is_scored(tmp_path):
    small_plant(tmp_path, line="0,0,100", day=day_table(range(1)), batteries=BATTERIES + "house,50,500,1")
    case = build(data=tmp_path, step_minutes=30, load_q_per_p=0, **DELIVERABLE)
    state = {"rcm[down,0]": 20, "short[0]": 3, "long[1]": 1}
    for t, room in enumerate([50, 12]):
        state |= {f"activation[down,{t}]": 2, f"battery_room[down,0,{t}]": room, f"flow_p[house,{t}]": 10}
    found, _ = described(case, changes=state)
    assert found["reserve_down_held_kw"] == pytest.approx([18, 12])
    assert found["full_call_loading_percent"] == pytest.approx([28, 22])
    assert described(case, "scores", state)[0] == pytest.approx(
        {
            "imbalance_kwh": 2,
            "missing_draws_percent": 100,
            "missing_time_percent": 50,
            "missing_kw_h": 3,
            "most_missing_kw": 6,
        }
    )


@pytest.mark.parametrize(("voltage_max_pu", "highest"), [(1.1, math.sqrt(1 + 0.1)), (1.04, 1.04)])
def test_pv_supplies_only_the_reactive_power_that_the_grid_needs(tmp_path, voltage_max_pu, highest):
    small_plant(tmp_path, 0, "0.4,0.4,100", day=day_table(range(1), pv_pu=1), pv="bus,peak_kw\nhouse,20")
    case = build(data=tmp_path, voltage_max_pu=voltage_max_pu, prequalified_kw=0)
    absorbing = {"pv_q[0,0]": -9, "flow_q[house,0]": 9, "flow_q[station,0]": 9}
    assert described(case, changes=absorbing)[0]["highest_voltage_pu"] == pytest.approx(highest, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("copies", [1, 2])
def test_the_ac_power_flow_of_one_resistor(tmp_path, copies):
    pytest.importorskip("pandapower")
    small_plant(tmp_path, 20, "0.5,0,100", day=day_table(range(2), load_pu=[1, 0]))
    case = build(data=tmp_path, load_q_per_p=0, copies=copies, transformer_kva=200)
    found, _ = described(case, "checks")
    volts = (400 + math.sqrt(400**2 - 4 * 0.5 * 20e3)) / 2
    assert found == pytest.approx(
        {
            "linear_lowest_voltage_pu": math.sqrt(1 - 2 * 0.5 * 20e3 / 400**2),
            "ac_lowest_voltage_pu": volts / 400,
            "linear_highest_voltage_pu": 1,
            "ac_highest_voltage_pu": 1,
            "linear_loading_percent": 20,
            "ac_loading_percent": 20 * 400 / volts,
            "linear_losses_kwh": 0,
            "ac_losses_kwh": copies * (400 - volts) ** 2 / 0.5 / 1000,
            "ac_diverged_percent": 0,
        },
        rel=1e-5,
    )
    collapsed, _ = described(case, "checks", {"flow_p[house,0]": 90, "flow_p[station,0]": 90})
    assert collapsed["ac_diverged_percent"] == 100 and math.isnan(collapsed["ac_lowest_voltage_pu"])
