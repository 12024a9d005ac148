"""Forecast errors that vary by hour and correlate."""

import numpy as np
import pyomo.environ as pyo
import pytest

from cases import InputError
from cases.vpp import build
from methods import PCE, Extensive, Status, solve
from tests.cases.vpp_samples import ENERGY_ONLY, day_table, small_plant

PRICES = ("day_ahead", "capacity", "activation_up", "activation_down")


@pytest.fixture
def plant(tmp_path):
    """Six hours of a load of 10 kW, and of PV that could give 4 kW."""
    folder = small_plant(tmp_path, day=day_table(range(6), pv_pu=0.5), pv="bus,peak_kw\nhouse,8\n")
    return lambda **settings: build(data=folder, **settings)


def loads_and_suns(case, count):
    """The model's own load and available PV power, by draw and step."""
    uncertainty, m = case.compile().uncertainty, case.model
    params = [m.find_component(name) for name in uncertainty.names]
    for power in m.pv_p.values():
        power.value = 0
    draws = []
    for values in uncertainty.scenarios(count, 0, "matched").values:
        for param, value in zip(params, values, strict=True):
            param.set_value(float(value))
        draws.append([[pyo.value(m.net_use["house", t]), m.pv_p[0, t].ub] for t in m.dam])
    return np.transpose(draws, (2, 0, 1))


@pytest.mark.parametrize("step_minutes", [60, 30])
def test_all_modes_give_the_autocorrelation_asked_for(plant, step_minutes):
    hours = np.arange(0, 6, step_minutes / 60)
    errors = {"load": {"autocorrelation": 0.7, "modes": len(hours)}}
    load, sun = loads_and_suns(plant(errors=errors, step_minutes=step_minutes), 100)
    assert np.cov(load.T, ddof=0) == pytest.approx(1.075**2 * 0.7 ** abs(hours[:, None] - hours), abs=1e-4)
    assert np.ptp(sun, axis=1).max() == 0


def test_few_modes_keep_each_steps_mean_and_sd_and_the_correlation(plant):
    errors = {"load": {"mean": 0.2, "correlation": {"sun": -0.6}}}
    case = plant(errors=errors, error_autocorrelation=0.5, error_modes=2)
    load, sun = loads_and_suns(case, 100)
    assert len(case.uncertain) == 6 * 2
    assert load.mean(axis=0) == pytest.approx(12) and load.std(axis=0) == pytest.approx(1.075, rel=1e-4)
    assert np.diagonal(np.corrcoef(load.T, sun.T), 6) == pytest.approx(-0.6, abs=1e-3)
    next_hour = np.diagonal(np.corrcoef(load.T), 1).mean()
    assert any(f"autocorrelation is {next_hour:.3f} for 0.5 asked" in note for note in case.notes)


def test_one_mode_is_the_plain_case(plant):
    assert (
        plant(error_autocorrelation=0.5, error_modes=1).compile().fingerprint()
        == plant().compile().fingerprint()
    )


@pytest.mark.slow
def test_the_default_case_is_the_releases():
    released = "697b2ac582f514f06bdace4d884f2675bf2a40347cde8549e1d51a9ed7360fc2"
    assert build().compile().fingerprint() == released


def test_methods_solve_it(plant):
    """At a certain price and with free imbalance, the cost is that of the mean net load."""
    errors = dict.fromkeys(PRICES) | {"load": {"correlation": {"sun": 0.5}}}
    settings = {"errors": errors, "imbalance_margin_eur_mwh": 0, "imbalance_penalty": 0, **ENERGY_ONLY}
    problem = plant(error_autocorrelation=0.8, error_modes=3, **settings).compile()
    for method, tolerance in [(PCE(), 1e-4), (Extensive(64), 1e-2)]:
        solution = solve(problem, method)
        assert solution.status is Status.OPTIMAL and solution.objective == pytest.approx(
            6 * 6 * 0.1, rel=tolerance
        )


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"error_modes": 2}, "set case.error_autocorrelation below 1"),
        ({"error_modes": 7, "error_autocorrelation": 0.5}, "error_modes is 7, but the horizon has only 6"),
        ({"errors": {"sun": {"autocorrelation": 0}}}, "sun.autocorrelation must be a number from 0.01 to 1"),
        ({"errors": {"ev": {"modes": 2}}}, "cannot vary by hour"),
        ({"errors": {"sun": {"correlation": {"wind": 0.1}}}}, "must map other errors"),
        (
            {"errors": {"sun": {"correlation": {"load": 0.1}}, "load": {"correlation": {"sun": 0.2}}}},
            "differs",
        ),
        ({"errors": {"sun": {"correlation": {"load": 0.9, "capacity": 0.9}}}}, "make some weaker"),
    ],
)
def test_what_cannot_be_is_refused(plant, settings, message):
    with pytest.raises(InputError, match=message):
        plant(**settings)
