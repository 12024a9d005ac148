"""Swiss-PDGs and SwissDN-DERs."""

from datetime import date, timedelta

import pyomo.environ as pyo
import pytest

from cases import InputError
from cases.vpp import build, write_tables
from methods import PCE, Benders, Deterministic, Status, solve
from tests.cases import vpp_samples as samples
from tests.cases.vpp_samples import ENERGY_ONLY, as_csv, solve_at_the_means, write


@pytest.fixture
def swiss(tmp_path):
    grid, ders = samples.swiss_grid(tmp_path / "grids"), samples.swissdn_ders(tmp_path / "ders")
    return {"grid": grid, "ders": ders, "date": "2024-03-15"}


def edit(folder, pattern, old, new):
    (path,) = folder.rglob(pattern)
    assert old in path.read_text()
    write(path, path.read_text().replace(old, new))


@pytest.mark.parametrize(
    ("suffix", "category", "kva"), [("", "Alps-Rural", 250), (".geojson", "Jura-Urban", 630)]
)
def test_a_swiss_grid(tmp_path, suffix, category, kva):
    samples.swiss_grid(tmp_path, category=category, suffix=suffix)
    case = build(grid=tmp_path / f"9-1_0_2_edges{suffix}", horizon_h=1, load_q_per_p=0)
    values = solve_at_the_means(case)[1]
    assert case.network.lines == [("7", "0"), ("0", "12")] and case.model.dam[0].ub == kva
    assert values["flow_p[7,0]"] == pytest.approx(7 * 0.4)
    assert values["voltage_squared[12,0]"] == pytest.approx(1 - 2 * 0.02 * 0.4 * (6e3 + 4e3) / 400**2)


def test_a_folder_of_several_grids_needs_a_name(tmp_path):
    samples.swiss_grid(samples.swiss_grid(tmp_path), "8-1_0_2", "Urban")
    with pytest.raises(InputError, match=r"case\.grid_name to one of 8-1_0_2, 9-1_0_2"):
        build(grid=tmp_path)
    assert build(grid=tmp_path, grid_name="9-1_0_2").model.dam[0].ub == 250


def test_the_full_datasets_layout(swiss):
    case = build(**swiss)
    m = case.model
    assert case.inputs["load_pu"] == pytest.approx([0.25 * 0.8 + 0.75 * 0.4] * 24)
    assert pyo.value(m.net_use[7, 0]) == pytest.approx(1 * 0.5)
    assert list(m.pv_p) == [(0, 13)] and m.pv_p[0, 13].ub == 4.25
    assert m.battery_energy[0, 0].ub == 50 and m.battery_charge[0, 0].ub == 4.5
    assert m.heat_pump_p[0, 0].ub == 8.5 and case.inputs["ambient_c"] == [2.5] * 24
    assert (m.fleet_more[0, 0].ub, m.fleet_less[0, 0].ub) == pytest.approx((3 * 1.1, 1.91 * 1.1))
    assert build(**swiss, heat_pump_rating="thermal").model.heat_pump_p[0, 0].ub == 8.5 / 4


def test_pv_comes_from_the_middle_of_the_month(swiss):
    case = build(**swiss | {"date": "2024-03-14"})
    assert case.inputs["ambient_c"][0] == -1.5 and case.inputs["pv_pu"][13] == 0.5
    assert any("lacks 03-14; its 03-15 stands in" in note for note in case.notes)


@pytest.mark.parametrize(("day", "noon_utc"), [("2024-01-15", 13), ("2024-07-15", 14), ("2024-10-27", 14)])
def test_pv_is_in_utc(tmp_path, day, noon_utc):
    """On 27 October, 13:00 is the step with the index 14."""
    grid, bus = samples.swiss_grid(tmp_path), ["9-1_0_2", 12]
    hours = [f"{day[5:7]}-15 {hour:02}:00:00" for hour in range(24)]
    write(grid / "pv_p_installed.csv", as_csv([["LV_grid", "LV_osmid", "P_installed_kW"], [*bus, 10]]))
    write(
        grid / "pv_generation.csv", as_csv([["LV_grid", "LV_osmid", *hours], [*bus, *[0] * 12, 5, *[0] * 11]])
    )
    case = build(grid=grid, ders=grid, date=day)
    assert [step for step, pu in enumerate(case.inputs["pv_pu"]) if pu] == [noon_utc]
    assert any("PV in UTC" in note for note in case.notes)


@pytest.mark.mostly_slow
@pytest.mark.parametrize("day", ["2024-03-15", "2024-03-17", "2024-02-29", "2025-12-31", "2027-01-02"])
def test_evs_and_loads_keep_their_weekday(tmp_path, day):
    """The dataset's year starts on a Monday. Here every value is its weekday's number, from 1."""
    grid, bus, code = samples.swiss_grid(tmp_path), ["LV_grid", "LV_osmid"], "BFS_municipality_code"
    days = [f"{date(2001, 1, 1) + timedelta(n):%m-%d}" for n in range(365)]
    hours = [f"{name} {hour:02}:00:00" for name in days for hour in range(24)]
    daily = [n % 7 + 1 for n in range(365)]
    hourly = [value for value in daily for _ in range(24)]
    powers = [[9, "Lower", *[0] * 8760], [9, "Base", *hourly], [9, "Upper", *hourly]]
    tables = {
        "ev_allocation": [[*bus, "EV_share"], ["9-1_0_2", 0, 1]],
        "ev_power_profiles": [[code, "Profile_type", *hours], *powers],
        "ev_flexible_energy_profiles": [[code, *days], [9, *daily]],
        "load_profiles": [[*bus, *hours], ["9-1_0_2", 7, *hourly]],
    }
    for name, rows in tables.items():
        write(grid / f"{name}.csv", as_csv(rows))
    m, weekday = (
        build(grid=grid, ders=grid, date=day, errors={"ev": None}).model,
        date.fromisoformat(day).isoweekday(),
    )
    assert m.fleet_less[0, 9].ub == pyo.value(m.net_use[7, 9]) == weekday
    assert m.fleet_flexibility[0].ub == pytest.approx(weekday)


def test_an_extract_that_lacks_the_weekday_says_so(swiss):
    assert any(
        "Thursday 03-15 stands for Friday 2024-03-15. It has no Friday" in n for n in build(**swiss).notes
    )


def test_an_aggregate_of_evs_shifts_no_more_than_its_flexible_energy(swiss, tmp_path):
    for pattern in ("LV_P_installed.csv", "BESS*", "LV_heat*"):
        next(swiss["ders"].rglob(pattern)).unlink()
    day = samples.day_table(day_ahead_eur_mwh=[100] * 12 + [200] * 12)
    case = build(**swiss, **ENERGY_ONLY, data=write(tmp_path / "day" / "day.csv", day).parent)
    unshifted = (7 * 0.5 + 2 * 1.1) * 12 * (0.1 + 0.2)
    assert solve_at_the_means(case)[0] == pytest.approx(unshifted - 4 * 1.1 / 2 * (0.2 - 0.1))


def test_several_years_need_a_choice(swiss):
    samples.swissdn_ders(swiss["ders"], 2030)
    with pytest.raises(InputError, match="ders_year to one of 2030, 2050"):
        build(**swiss)
    assert build(**swiss, ders_year=2030).model.battery_energy[0, 0].ub == 30


@pytest.mark.parametrize(
    ("part", "pattern", "old", "new", "message"),
    [
        ("grid", "*edges", '"v": "12"', '"v": "7"', "edges, feature 2: the grid is meshed"),
        ("grid", "*edges", "0.1456", "-0.1456", "edges, feature 1, column 's_nom'.*negative"),
        ("grid", "*nodes", "true", "false", "no bus is marked as the substation"),
        ("grid", "*nodes", "0.004", "null", "feature 3, column 'el_dmd': the cell is blank"),
        ("grid", "*nodes", "]}", "", "line 1: this is not GeoJSON"),
        ("ders", "BESS*", "9-1_0_2,0", "9-1_0_2,5", "BESS_allocation_LV.csv, row 2.*bus 5 is unknown"),
        ("ders", "Temp*", "BAS", "BER", "has no profile 'BAS'"),
        ("ders", "EV_power*", "9,Base,200", "9,Base", "blank"),
        ("ders", "EV_power*", ",500", ",100", "row 6: at 03-15 00:00 Base is outside"),
        ("ders", "Resid*", "03-", "08-", "no column for 03-15 00:00.*days: 08-14, 08-15"),
    ],
)
def test_what_is_wrong_is_named(swiss, part, pattern, old, new, message):
    edit(swiss[part], pattern, old, new)
    with pytest.raises(InputError, match=message):
        build(**swiss)


def solve_with_every_method(case):
    problem = case.compile()
    solutions = [solve(problem, method) for method in (Deterministic(), Benders(scenarios=3), PCE())]
    for solution in solutions:
        assert solution.status is Status.OPTIMAL
        assert sum(solution.outputs.values()) == pytest.approx(solution.objective, rel=2e-4)
    return [solution.objective for solution in solutions]


@pytest.mark.slow
def test_every_method_schedules_the_datasets_devices(swiss):
    case = build(**swiss)
    assert solve_with_every_method(case)[0] == pytest.approx(solve_at_the_means(case)[0])


@pytest.mark.outside
def test_the_published_grid_gives_the_default_cases_cost(outside, tmp_path):
    write_tables(tmp_path)
    case = build(grid=outside / "grids/6602-1_0_3", data=tmp_path)
    assert solve_at_the_means(case)[0] == pytest.approx(278.633, abs=0.01)


@pytest.mark.outside
def test_every_method_schedules_the_first_hours_of_riehen(outside):
    files = {"grid": outside / "grids/2703-23_0_4", "ders": outside / "der/2703-23_0_4_2050"}
    case = build(**files, date="2024-03-15", horizon_h=3)
    assert len(case.network.positions) == 178
    assert solve_with_every_method(case)[0] == pytest.approx(solve_at_the_means(case)[0])
