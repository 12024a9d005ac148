"""The deliverable reserve, against closed forms, an independent implementation's figures and properties."""

import math
from dataclasses import replace

import numpy as np
import pytest

from bench import recourse
from cases import InputError
from cases.vpp import build
from cases.vpp.plant import Battery, Soc
from cases.vpp.settings import read_settings
from cases.vpp.sources import read_sources
from methods import Deterministic, solve
from tests.cases.reserve_plants import BATTERIES, DELIVERABLE, EVS, HEAT_PUMPS, random_plant
from tests.cases.vpp_samples import (
    AUTUMN,
    day_table,
    small_plant,
    solve_at_the_means,
    swiss_grid,
    swissdn_ders,
)


def earned(**settings):
    costs = [
        solve_at_the_means(build(**DELIVERABLE | settings | {"prequalified_kw": kw}))[0] for kw in (0, 630)
    ]
    return costs[0] - costs[1]


def offered(folder, way, hours=1, day=None, **settings):
    """The bid where only one direction pays, and too little to make up for moving any energy."""
    prices = {f"capacity_{way}_eur_mw_h": 0.01}
    (folder / "day.csv").write_text(day_table(range(hours), **prices, **day or {}))
    case = build(data=folder, **DELIVERABLE | {"called_share": 0, "tariff_chf_mwh": 0} | settings)
    return solve_at_the_means(case)[1][f"rcm[{way},0]"]


@pytest.mark.slow
def test_the_preset_meets_the_independent_figure():
    case = build(**DELIVERABLE)
    assert solve(case, Deterministic()).objective == pytest.approx(453.610, abs=1e-3)
    assert case.notes == [] and case.uncertain["called[up]"].support() == (0, 0.1)


@pytest.mark.parametrize("step_minutes", [60, 15])
class TestClosedForms:
    @pytest.mark.parametrize(
        ("way", "endurance_h", "kw"),
        [("up", 0, 10), ("up", 1, 8 * 0.8), ("up", 2, 4 * 0.8), ("down", 1, 10), ("down", 2, 5 / 0.8)],
    )
    def test_a_battery_offers_its_power_or_its_energy(self, tmp_path, step_minutes, way, endurance_h, kw):
        small_plant(tmp_path, batteries=BATTERIES + "house,10,20,0.8")
        assert offered(tmp_path, way, endurance_h=endurance_h, step_minutes=step_minutes) == pytest.approx(kw)

    @pytest.mark.parametrize(("way", "kw"), [("up", 0), ("down", 4)])
    def test_pv_can_only_be_curtailed(self, tmp_path, step_minutes, way, kw):
        small_plant(tmp_path, pv="bus,peak_kw\nhouse,8")
        assert offered(tmp_path, way, day={"pv_pu": 0.5}, step_minutes=step_minutes) == pytest.approx(kw)

    def test_a_call_is_paid_and_needs_no_room(self, tmp_path, step_minutes):
        day = day_table(
            range(1), capacity_up_eur_mw_h=10, activation_up_eur_mwh=104, activation_down_eur_mwh=101
        )
        small_plant(tmp_path, day=day, batteries=BATTERIES + "house,9,100,1")
        found = earned(
            data=tmp_path, called_share=0.2, chf_per_eur=1, tariff_chf_mwh=0, step_minutes=step_minutes
        )
        assert found == pytest.approx(9 / 0.9 * (10 + 0.1 * 4) / 1000)


@pytest.mark.parametrize(
    ("way", "endurance_h", "kw"),
    [("up", 1, 3), ("down", 1, 7), ("up", 10, 10 * 0.8 / 10), ("down", 10, 30 / 9)],
)
def test_a_battery_keeps_its_own_limits_each_way(tmp_path, monkeypatch, way, endurance_h, kw):
    def with_battery(settings):
        plant, day, notes = read_sources(settings)
        battery = Battery("house", 7, 100, 0.9, 0.8, discharge_kw=3, soc=Soc(0.3, 0.7, 0.4, 0.4))
        return replace(plant, batteries=[battery]), day, notes

    monkeypatch.setattr("cases.vpp.read_sources", with_battery)
    assert offered(small_plant(tmp_path), way, endurance_h=endurance_h) == pytest.approx(kw)


@pytest.mark.parametrize(("way", "endurance_h", "kw"), [("up", 1, 1.5), ("down", 1, 3.5), ("down", 10, 0.5)])
def test_a_heat_pump_offers_its_power_or_its_comfort(tmp_path, way, endurance_h, kw):
    small_plant(tmp_path, heat_pumps=HEAT_PUMPS + "house,5,4,0.3,20")
    assert offered(tmp_path, way, endurance_h=endurance_h) == pytest.approx(kw)


@pytest.mark.parametrize(("leaves_h", "endurance_h", "kw"), [(1, 1, 11), (1, 10, 24 / 8), (0.75, 1, 0)])
def test_an_ev_offers_only_while_it_is_at_home(tmp_path, leaves_h, endurance_h, kw):
    small_plant(tmp_path, evs=EVS + f"house,11,60,0.8,0,{leaves_h},17")
    assert offered(tmp_path, "down", endurance_h=endurance_h) == pytest.approx(kw)


@pytest.mark.parametrize(("way", "endurance_h", "kw"), [("up", 0, 1.91), ("down", 0, 3), ("down", 10, None)])
def test_a_fleet_offers_its_range_or_half_its_flexible_energy(tmp_path, way, endurance_h, kw):
    files = {
        "grid": swiss_grid(tmp_path / "grid"),
        "ders": swissdn_ders(tmp_path / "ders"),
        "date": "2024-03-15",
    }
    settings = {"devices": ["evs"], "endurance_h": endurance_h, **files}
    found = offered(tmp_path, way, **settings)
    [fleet] = read_sources(read_settings({"data": tmp_path, **settings}))[0].fleets
    assert found == pytest.approx(1.1 * (kw or fleet.flexible_kwh / 20))


@pytest.mark.parametrize(
    ("line", "settings", "kw"),
    [
        ("0,0,20", {}, 20 * math.cos(math.pi / 8) - 10),
        ("0,0,100", {"transformer_kva": 20}, 20 * math.cos(math.pi / 8) - 10),
        ("0.5,0,100", {}, (1 - 0.9**2) * 400**2 / 1000 - 10),
    ],
)
def test_the_grid_limits_a_full_call(tmp_path, line, settings, kw):
    small_plant(tmp_path, line=line, batteries=BATTERIES + "house,50,500,1")
    assert offered(tmp_path, "down", **settings) == pytest.approx(kw)


def test_a_low_penalty_is_paid_and_noted(tmp_path):
    small_plant(tmp_path, day=day_table(range(2), capacity_up_eur_mw_h=30))
    case = build(data=tmp_path, **DELIVERABLE, missing_reserve_eur_mw_h=20, chf_per_eur=1)
    assert solve_at_the_means(case)[2]["cost[missing_reserve]"] == pytest.approx(2 * 0.95 * 630 * 0.02)
    assert "Reserve upward earns up to 31.58 EUR/MW per hour" in case.notes[-1]
    assert "case.endurance_h has no effect" in build(data=tmp_path, endurance_h=2).notes[-1]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_reserve_earns_less_with_less_to_deliver_it(tmp_path, seed):
    def cost(weaker=1.0, **settings):
        case = build(data=random_plant(tmp_path, seed, weaker), reserve_block_h=2, **DELIVERABLE | settings)
        return solve_at_the_means(case)[0]

    usual = cost()
    assert cost(endurance_h=0.25) - 1e-9 <= usual < cost(endurance_h=4) < cost(prequalified_kw=0)
    assert usual <= cost(weaker=0.8) + 1e-9 < cost(weaker=0.6)
    assert earned(data=tmp_path, devices=[]) == pytest.approx(0, abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "step_minutes"), [(0, 60), (1, 30), (2, 60)])
def test_a_full_call_replayed_on_the_dispatch_breaks_no_limit(tmp_path, seed, step_minutes):
    settings = {
        "data": random_plant(tmp_path, seed),
        "step_minutes": step_minutes,
        "endurance_h": 1.5,
        **DELIVERABLE,
    }
    plant, day, _ = read_sources(read_settings(settings))
    problem = build(**settings).compile()
    bids = {
        name: kw
        for name, kw in solve_at_the_means(build(**settings))[1].items()
        if name[:3] in ("dam", "rcm")
    }
    draws = dict(
        zip(problem.uncertainty.names, problem.uncertainty.monte_carlo(6, seed).values.T, strict=True)
    )
    frame, tightest = recourse(problem, bids, draws), 0

    def get(name, *index):
        return np.asarray(frame.get(f"{name}[{','.join(map(str, index))}]", 0.0))

    def assert_within(low, values, high):
        assert np.all(low - 1e-5 <= values) and np.all(values <= high + 1e-5)

    for t in range(len(day.clock)):
        for way, sign in [("up", -1), ("down", 1)]:
            load = day.load_pu[t] * (1 + draws["error[load]"])
            use = {bus.name: bus.peak_load_kw * load * (1 + 0.2506j) for bus in plant.grid.buses}
            held = 0
            for i, unit in enumerate(plant.pv):
                power = get("pv_p", i, t) - sign * (room := get("pv_room", way, i, t))
                assert_within(0, power, unit.peak_kw * day.pv_pu[t] * (1 + draws["error[sun]"]))
                use[unit.bus], held = use[unit.bus] - power - 1j * get("pv_q", i, t), held + room
            for i, unit in enumerate(plant.batteries):
                room = get("battery_room", way, i, t)
                power = get("battery_charge", i, t) - get("battery_discharge", i, t) + sign * room
                assert_within(-unit.power_kw, power, unit.power_kw)
                energy = get("battery_energy", i, t) + sign * 1.5 * room * 0.9**sign
                assert_within(0.1, energy / unit.energy_kwh, 1)
                use[unit.bus], held = use[unit.bus] + power, held + room
            [unit], room = plant.heat_pumps, get("heat_pump_room", way, 0, t)
            assert_within(0, power := get("heat_pump_p", 0, t) + sign * room, unit.power_kw)
            assert_within(20, get("indoor_c", 0, t) + sign * 1.5 * room * 3 / unit.capacitance_kwh_per_k, 22)
            use["a"], held = use["a"] + power + 0.2506j * get("heat_pump_p", 0, t), held + room
            [unit], room = plant.evs, get("ev_room", way, 0, t)
            assert_within(0, power := get("ev_charge", 0, t) + sign * room, 11)
            assert_within(0.2, (get("ev_energy", 0, t) + sign * 1.5 * room * 0.9) / unit.battery_kwh, 1)
            use["b"], held = use["b"] + power, held + room
            uncalled = bids[f"rcm[{way},0]"] * (1 - draws[f"called[{way}]"])
            assert_within(uncalled, held + get("missing", way, t), np.inf)

            use["a"], squared = use["a"] + use["b"] + use["c"], {"s": 1}
            for line in plant.grid.lines:
                flow = use[line.end]
                squared[line.end] = (
                    squared[line.start] - (line.r_ohm * flow.real + line.x_ohm * flow.imag) / 80
                )
                assert_within(0.9, np.sqrt(squared[line.end]), 1.1)
                assert_within(0, abs(flow), line.rating_kva)
                tightest = max(
                    tightest, abs(flow).max() / line.rating_kva, abs(squared[line.end] - 1).max() / 0.21
                )
    assert tightest > 0.9


def test_the_calls_follow_the_blocks_when_the_clock_changes(tmp_path):
    small_plant(tmp_path, day=day_table(capacity_up_eur_mw_h=10), batteries=BATTERIES + "house,5,100,1")
    values = solve_at_the_means(build(data=tmp_path, date=AUTUMN, horizon_h=6, **DELIVERABLE))[1]
    assert [values[f"activation[up,{t}]"] for t in range(6)] == pytest.approx(
        [0.05 * values[f"rcm[up,{block}]"] for block in (0, 0, 0, 0, 0, 1)]
    )
    assert values["rcm[up,0]"] > 0


def test_leaving_a_kind_out_leaves_the_others_as_they_are(tmp_path):
    whole, part = (
        build(data=random_plant(tmp_path, 0), copies=2, **kinds) for kinds in ({}, {"devices": "evs"})
    )
    assert [kwh.ub for kwh in part.model.ev_energy.values()] == [
        kwh.ub for kwh in whole.model.ev_energy.values()
    ]
    assert not part.model.pv_p and not {"error[sun]", "error[temperature]"} & set(part.uncertain)
    with pytest.raises(InputError, match=r"case\.devices.*did you mean 'batteries'"):
        build(devices=["pv", "battery"])
