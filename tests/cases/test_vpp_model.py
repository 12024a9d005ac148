"""The VPP's equations, against the figures of an independent implementation and against closed forms."""

import math
from dataclasses import asdict
from pathlib import Path

import pandas
import pyomo.environ as pyo
import pytest
import yaml

from cases import InputError
from cases.vpp import build
from cases.vpp.forecast_errors import DEFAULTS
from cases.vpp.plant import KINDS
from cases.vpp.settings import Settings
from tests.cases.reserve_plants import EVS, HEAT_PUMPS
from tests.cases.vpp_samples import AUTUMN, ENERGY_ONLY, SPRING, day_table, small_plant, solve_at_the_means


def cost(folder, **settings):
    return solve_at_the_means(build(data=folder, **ENERGY_ONLY | settings))[0]


@pytest.mark.slow
def test_the_default_case():
    case = build()
    total, values, outputs = solve_at_the_means(case)
    assert total == pytest.approx(278.633, abs=1e-3)
    assert case.notes == [] and len(case.uncertain) == 8 and len(case.network.positions) == 77
    tables = case.tables(values, outputs)
    assert tables["costs"][-1] == {"market": "total", "expected_cost_chf": pytest.approx(total)}
    assert tables["bids"][5] == {
        "start": "2024-03-13T05:00:00+01:00",
        "end": "2024-03-13T06:00:00+01:00",
        "day_ahead_mw": pytest.approx(values["dam[5]"] / 1000, abs=1e-9),
        "reserve_block": 1,
        "reserve_up_mw": pytest.approx(values["rcm[up,1]"] / 1000, abs=1e-9),
        "reserve_down_mw": pytest.approx(values["rcm[down,1]"] / 1000, abs=1e-9),
    }


@pytest.mark.parametrize(("sides", "count"), [(9, 32_218 + 77 * 24), (80, 165_274)])
def test_each_side_adds_an_inequality_for_each_bus_and_hour(sides, count):
    usual, larger = (build(polygon_sides=n, horizon_h=1).compile().inequality_count for n in (8, sides))
    assert 32_218 + 24 * (larger - usual) == count


def test_the_config_lists_every_setting_at_its_default():
    config = yaml.safe_load((Path(__file__).parents[2] / "conf/case/vpp.yaml").read_text(encoding="utf-8"))
    assert config == asdict(Settings(devices=list(KINDS), errors=DEFAULTS)) | {"_target_": "cases.vpp.build"}


@pytest.mark.parametrize("step_minutes", [60, 15])
class TestClosedForms:
    def test_load_pays_the_price_and_an_hourly_tariff(self, tmp_path, step_minutes):
        tariff = [200] * 6 + [0] * 18
        found = cost(small_plant(tmp_path), step_minutes=step_minutes, tariff_chf_mwh=tariff)
        assert found == pytest.approx(10 * (24 * 0.1 + 6 * 0.2))

    def test_pv_is_sold_at_a_positive_price_and_curtailed_at_a_negative_one(self, tmp_path, step_minutes):
        day = day_table(range(2), pv_pu=0.5, day_ahead_eur_mwh=[100, -100], activation_down_eur_mwh=-100)
        small_plant(tmp_path, 0, day=day, pv="bus,peak_kw\nhouse,8")
        assert cost(tmp_path, step_minutes=step_minutes) == pytest.approx(-0.4)

    def test_a_battery_buys_low_and_sells_high(self, tmp_path, step_minutes):
        day = day_table(range(2), day_ahead_eur_mwh=[100, 300])
        small_plant(tmp_path, 0, day=day, batteries="bus,power_kw,energy_kwh,efficiency\nhouse,10,100,0.9")
        assert cost(tmp_path, step_minutes=step_minutes) == pytest.approx(1 - 8.1 * 0.3 + 18.1 * 0.005)

    def test_a_heat_pump_makes_up_for_the_loss(self, tmp_path, step_minutes):
        small_plant(tmp_path, 0, heat_pumps=HEAT_PUMPS + "house,5,4,0.3,20")
        found = cost(tmp_path, step_minutes=step_minutes, indoor_min_c=21)
        assert found == pytest.approx(0.3 * (21 - 1) / 4 * 24 * 0.1)

    @pytest.mark.parametrize("date", [None, AUTUMN])
    def test_an_ev_buys_what_it_drives_at_the_mean_error(self, tmp_path, step_minutes, date):
        small_plant(tmp_path, 0, evs=EVS + "house,11,60,0.8,8,1:30,17.25")
        assert cost(tmp_path, step_minutes=step_minutes, date=date) == pytest.approx(8 * 1.1 / 0.8 * 0.1)

    def test_capacity_is_paid_by_the_hour_and_must_be_delivered(self, tmp_path, step_minutes):
        small_plant(tmp_path, 0, day=day_table(capacity_up_eur_mw_h=10, activation_up_eur_mwh=96))
        found = cost(tmp_path, step_minutes=step_minutes, prequalified_kw=100)
        assert found == pytest.approx(-0.1 * 24 * (10 + 96 - 100))


def test_a_labelled_tariff_goes_by_its_hours(tmp_path):
    tariff = pandas.Series(range(24), index=list(range(24))).iloc[::-1]
    assert build(data=small_plant(tmp_path), horizon_h=2, tariff_chf_mwh=tariff).inputs["tariff_chf_mwh"] == [
        0,
        1,
    ]


@pytest.mark.parametrize(("rating_kva", "feasible"), [(10.83, True), (10.82, False)])
def test_a_line_carries_the_inscribed_polygon(tmp_path, rating_kva, feasible):
    assert (rating_kva * math.cos(math.pi / 8) >= 10) == feasible
    small_plant(tmp_path, line=f"0,0,{rating_kva}")
    assert (cost(tmp_path, horizon_h=1) is not None) == feasible


def test_voltage_drop(tmp_path):
    small_plant(tmp_path, line="0.5,0.2,100")
    values = solve_at_the_means(build(data=tmp_path, horizon_h=1))[1]
    assert values["voltage_squared[house,0]"] == pytest.approx(1 - 2 * (0.5 * 10e3 + 0.2 * 2506) / 400**2)
    assert cost(tmp_path, horizon_h=1, voltage_min_pu=0.97) is None


@pytest.mark.parametrize(("error", "short", "long"), [(0, 115.5, 85.5), (-150, 115.5, -60.5)])
def test_imbalance_prices_follow_each_realisation(tmp_path, error, short, long):
    model = build(data=small_plant(tmp_path), horizon_h=1, **ENERGY_ONLY).model
    model.error["day_ahead"] = error
    model.short[0] = model.long[0] = 1000
    assert pyo.value(model.cost["imbalance_short"]) == pytest.approx(short)
    assert pyo.value(model.cost["imbalance_long"]) == pytest.approx(-long)


@pytest.mark.parametrize(("date", "hours"), [(AUTUMN, [0, 1, 2, 2, 3]), (SPRING, [0, 1, 3])])
def test_reserve_blocks_follow_the_clock(tmp_path, date, hours):
    case = build(data=small_plant(tmp_path), date=date, **ENERGY_ONLY)
    total, values, outputs = solve_at_the_means(case)
    bids = case.tables(values, outputs)["bids"]
    assert case.inputs["hour"] == [*hours, *range(4, 24)]
    assert [bid["reserve_block"] for bid in bids] == [hour // 4 for hour in case.inputs["hour"]]
    assert len({bid["start"] for bid in bids}) == len(bids) == pytest.approx(total)
    assert bids[0]["day_ahead_mw"] == -0.01


@pytest.mark.slow
def test_copies_scale_the_plant_and_are_seeded(tmp_path):
    small_plant(tmp_path, pv="bus,peak_kw\nhouse,8", day=day_table(pv_pu=1))
    model = build(data=tmp_path, copies=3).model
    assert model.dam[0].ub == 3 * 630 and model.rcm["up", 0].ub == 3 * 150
    peaks = [model.pv_p[unit, 0].ub for unit in range(3)]
    assert peaks[0] == 8 and len(set(peaks)) == 3 and all(7.2 <= peak <= 8.8 for peak in peaks)
    assert cost(tmp_path, copies=3) == pytest.approx((30 - sum(peaks)) * 2.4)
    assert cost(tmp_path, copies=3, copies_seed=1) != pytest.approx((30 - sum(peaks)) * 2.4)


@pytest.mark.parametrize("shape", ["normal", "uniform", "triangular", "laplace", "logistic"])
def test_changing_a_shape_keeps_the_mean_and_deviation(tmp_path, shape):
    errors = {name: DEFAULTS[name] | {"law": shape} for name in ("load", "ev")}
    inputs = build(
        data=small_plant(tmp_path, evs=EVS + "house,11,60,1,1,0,1"), horizon_h=2, errors=errors
    ).uncertain
    assert (inputs["error[load]"].mean(), inputs["error[load]"].std()) == pytest.approx((0, 0.1075))
    assert inputs["error[ev]"].mean() == pytest.approx(0.1)


def test_errors_with_nothing_to_act_on_are_no_inputs(tmp_path):
    problem = build(data=small_plant(tmp_path, pv="bus,peak_kw\nhouse,8"), horizon_h=1).compile()
    assert len(problem.uncertainty.names) == 5 and problem.unused_inputs == []


def test_errors_can_be_changed_and_switched_off(tmp_path):
    errors = {"load": {"mean": 0.5, "sd": 0}, "sun": None, "ev": {"high": 0.4}, "capacity": {"law": "none"}}
    inputs = build(
        data=small_plant(tmp_path, evs=EVS + "house,11,60,1,1,0,1"), horizon_h=2, errors=errors
    ).uncertain
    assert len(inputs) == 4 and inputs["error[ev]"].support() == pytest.approx((0, 0.4))
    assert cost(tmp_path, errors=errors) == pytest.approx(36 + 0.12)


@pytest.mark.parametrize("date", [20241027, "27.10.2024", "2024/10/27", "27 October 2024", "10/27/2024"])
def test_spellings_of_the_date(tmp_path, date):
    assert build(data=small_plant(tmp_path), date=date).inputs["start"][0] == "2024-10-27T00:00:00+02:00"


@pytest.mark.parametrize(
    ("key", "value"),
    [
        *[(key, value) for key in asdict(Settings()) for value in ([True], True)],
        *[("tariff_chf_mwh", value) for value in (-1, math.nan, "high", None, [1] * 23 + [-1])],
        *[
            ("date", value)
            for value in ("2024-02-30", "01/02/2024", 2024, 45592, "tomorrow", "2024-10-27 05:00")
        ],
        *[("polygon_sides", value) for value in (2, 8.5, 10**9)],
        ("prequalified_kw", math.inf),
        ("step_minutes", 45),
        ("timezone", "Zurich"),
        ("battery_soc_start", 0.05),
        ("zone", "CH"),
        *[(key, path) for key in ("data", "grid", "ders") for path in ("", "a\0b", "x" * 300)],
        ("tarif_chf_mwh", 1),
        *[
            ("errors", {"load": given})
            for given in ({"sd": -1}, {"law": "cauchy"}, {"low": 0}, {"std": 1}, 3)
        ],
        ("errors", {"wind": {}}),
    ],
)
def test_an_impossible_setting_is_named(key, value):
    with pytest.raises(InputError, match=rf"case\.{key}"):
        build(**{key: value})
