"""Networks from pandapower, and our linear voltages against its AC power flow."""

import copy
import functools
import math
from unittest import mock

import numpy as np
import pytest

from cases import InputError
from cases.vpp import build
from cases.vpp.settings import read_settings
from cases.vpp.sources import read_sources
from tests.cases.vpp_samples import day_table, solve_at_the_means, write

pp = pytest.importorskip("pandapower")
pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning"),
]


@functools.cache
def _empty_network():
    return pp.create_empty_network()


def empty_network():
    """Copying one is much quicker than creating one."""
    return copy.deepcopy(_empty_network())


def voltages(**settings):
    """Linear and AC voltages (steps × buses) at the schedule that is best with every error at its mean."""
    grid = read_sources(read_settings(settings))[0].grid
    case = build(**settings)
    values = solve_at_the_means(case)[1]
    names = [grid.substation, *(line.end for line in grid.lines)]
    starts = [names.index(line.start) for line in grid.lines]
    steps, net = list(case.model.dam), empty_network()
    # Each step has a copy of the grid to itself, so that one power flow solves them all.
    buses = np.reshape(pp.create_buses(net, len(steps) * len(names), grid.voltage_v / 1000), (len(steps), -1))
    for substation in buses[:, 0]:
        pp.create_ext_grid(net, substation)
    r_ohm, x_ohm = np.array([(line.r_ohm, line.x_ohm) for line in grid.lines] * len(steps)).T
    pp.create_lines_from_parameters(
        net, buses[:, starts].ravel(), buses[:, 1:].ravel(), 1.0, r_ohm, x_ohm, 0.0, 1.0
    )

    def taken(flow):
        inflows = np.array([[values[f"{flow}[{bus},{t}]"] for bus in names] for t in steps])
        return np.ravel([inflow - np.bincount(starts, inflow[1:], len(names)) for inflow in inflows]) / 1000

    pp.create_loads(net, buses.ravel(), taken("flow_p"), taken("flow_q"))
    pp.runpp(net, numba=False)
    exact = net.res_bus.vm_pu.to_numpy()[buses[:, 1:]]
    error = np.sqrt([[values[f"voltage_squared[{bus},{t}]"] for bus in names[1:]] for t in steps]) - exact
    print(f"largest {error.max():.4f}, mean {error.mean():.4f}, lowest AC voltage {np.min(exact):.4f} pu")
    return error


@pytest.mark.parametrize(("settings", "largest"), [({}, 0.005), ({"tariff_chf_mwh": 0}, 0.01)])
def test_linear_voltages_are_a_little_above_ac_voltages(settings, largest):
    error = voltages(**settings)
    # Losses only lower a voltage.
    assert error.min() > -1e-7 and 0 < error.max() < largest


@pytest.mark.outside
def test_linear_voltages_in_riehen(outside):
    files = {"grid": outside / "grids/2703-23_0_4", "ders": outside / "der/2703-23_0_4_2050"}
    error = voltages(**files, date="2024-03-15")
    assert error.min() > -1e-7 and 0 < error.max() < 0.01


@pytest.fixture
def net():
    """20 kV, a transformer, then a ring that a switch holds open, with a bus coupler in it."""
    net = empty_network()
    pp.create_buses(net, 5, [20, 0.4, 0.4, 0.4, 0.4])
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, "0.25 MVA 20/0.4 kV")
    pp.create_lines_from_parameters(net, [1, 3, 4], [2, 4, 1], 0.1, 0.2, 0.08, 0.0, 0.27, parallel=[2, 1, 1])
    pp.create_switch(net, 2, 3, "b")
    pp.create_switch(net, 1, 2, "l", closed=False)
    pp.create_loads(net, [2, 4, 4], [0.01, 0.02, 9.0], scaling=[1, 0.5, 1], in_service=[True, True, False])
    return net


def from_file(net, folder, **settings):
    pp.to_json(net, str(folder / "net.json"))
    write(folder / "tables" / "day.csv", day_table(range(1), pv_pu=0.5))
    return build(grid=folder / "net.json", data=folder / "tables", **{"load_q_per_p": 0} | settings)


def built(net, folder, **settings):
    """The same without pandapower's parser, which takes a second."""
    with mock.patch.object(pp, "from_json_string", return_value=copy.deepcopy(net)):
        return from_file(net, folder, **settings)


def test_a_network_gives_the_voltage_drop_of_its_own_power_flow(net, tmp_path):
    case = from_file(net, tmp_path)
    values = solve_at_the_means(case)[1]
    assert case.model.dam[0].ub == 250 and values["flow_p[1,0]"] == pytest.approx(20)
    assert case.model.line_limit[2, 0, 0].ub == pytest.approx(2 * 3**0.5 * 400 * 0.27 * math.cos(math.pi / 8))
    pp.runpp(net, numba=False)
    drop = net.res_bus.vm_pu[1] - net.res_bus.vm_pu[4]
    assert 1 - math.sqrt(values["voltage_squared[4,0]"]) == pytest.approx(drop, rel=0.01)


def test_a_transformer_inside_the_grid_is_an_impedance(net, tmp_path):
    source = pp.create_bus(net, 20)
    net.ext_grid["bus"] = source
    pp.create_line_from_parameters(net, source, 0, 5, 0.3, 0.1, 0, 0.2)
    net.trafo[["pfe_kw", "i0_percent"]] = 0.0
    values = solve_at_the_means(built(net, tmp_path))[1]
    pp.runpp(net, numba=False)
    assert 1 - math.sqrt(values["voltage_squared[4,0]"]) == pytest.approx(1 - net.res_bus.vm_pu[4], rel=0.02)


def test_generators_and_storage_join_the_devices_of_the_tables(net, tmp_path):
    pp.create_sgen(net, 4, 0.008)
    pp.create_storage(net, 2, -0.005, 0.012)
    write(tmp_path / "tables" / "pv.csv", "bus,peak_kw\n3,2")
    m = built(net, tmp_path).model
    assert [power.ub for power in m.pv_p.values()] == [4, 1]
    assert (m.battery_charge[0, 0].ub, m.battery_energy[0, 0].ub) == (5, 12)


def test_a_generator_that_is_scaled_to_zero_is_not_said_to_follow_the_sun(net, tmp_path):
    pp.create_sgen(net, 4, 0.008, scaling=0)
    notes = " ".join(built(net, tmp_path).notes)
    assert "sgen 0 has scaling=0, and so produces nothing" in notes and "follow pv_pu" not in notes


@pytest.mark.parametrize(
    ("table", "row", "column", "value", "message"),
    [
        ("switch", 1, "closed", True, "the grid is meshed"),
        ("switch", 0, "closed", False, "the grid is split"),
        ("line", 1, "max_i_ka", -1, "line 1: max_i_ka must be"),
        ("load", 0, "bus", 9, "load 0: it is on bus 9, which is unknown"),
        ("ext_grid", 0, "in_service", False, "needs one external grid"),
    ],
)
def test_a_wrong_network_is_named(net, tmp_path, table, row, column, value, message):
    net[table].loc[row, column] = value
    with pytest.raises(InputError, match=f"net.json.*{message}"):
        built(net, tmp_path)


def rating_kva(case, bus):
    return case.model.line_limit[bus, 0, 0].ub / math.cos(math.pi / 8)


def test_cigre_lv_has_the_loadings_of_its_own_power_flow(tmp_path):
    net = pytest.importorskip("pandapower.networks").create_cigre_network_lv()
    case = from_file(net, tmp_path, load_q_per_p=None)
    values = solve_at_the_means(case)[1]
    pp.runpp(net, numba=False, trafo_loading="power")

    def loadings(buses):
        kva = [math.hypot(values[f"flow_p[{bus},0]"], values[f"flow_q[{bus},0]"]) for bus in buses]
        return 100 * np.array(kva) / [rating_kva(case, bus) for bus in buses]

    assert [rating_kva(case, bus) for bus in net.trafo.lv_bus] == pytest.approx([500, 150, 300])
    voltage = np.sqrt([values[f"voltage_squared[{bus},0]"] for bus in net.line.to_bus])
    exact = net.res_bus.vm_pu[net.line.to_bus].to_numpy()
    print(loadings(net.trafo.lv_bus), net.res_trafo.loading_percent.to_numpy(), (voltage - exact).max())
    # Losses are left out. pandapower rates a line by its current, which grows as the voltage falls.
    assert loadings(net.trafo.lv_bus) == pytest.approx(net.res_trafo.loading_percent.to_numpy(), rel=0.07)
    assert loadings(net.line.to_bus) / exact == pytest.approx(
        net.res_line.loading_percent.to_numpy(), rel=0.06
    )
    assert voltage == pytest.approx(exact, abs=0.005)


@pytest.mark.parametrize(("load_mw", "is_feasible"), [(0.2, True), (0.3, False)])
def test_a_transformer_cannot_borrow_another_feeders_rating(net, tmp_path, load_mw, is_feasible):
    pp.create_transformer(net, 0, pp.create_bus(net, 0.4), "0.63 MVA 20/0.4 kV")
    pp.create_load(net, 1, load_mw)
    case = built(net, tmp_path)
    assert (rating_kva(case, 1), rating_kva(case, 5)) == pytest.approx((250, 630))
    assert (solve_at_the_means(case)[0] is not None) == is_feasible
    assert any("trafo 0 must carry 320 kW" in note for note in case.notes) != is_feasible


def test_parallel_transformers_share_the_flow_by_their_impedances(net, tmp_path):
    second = pp.create_transformer(net, 0, 1, "0.25 MVA 20/0.4 kV")
    assert built(net, tmp_path).model.dam[0].ub == 500
    net.trafo.loc[second, ["sn_mva", "vk_percent"]] = 0.63, 4
    net.trafo[["pfe_kw", "i0_percent"]] = 0.0
    pp.runpp(net, numba=False)
    full_at_kva = 100 * 20 / net.res_trafo.loading_percent.max()
    assert built(net, tmp_path).model.dam[0].ub == pytest.approx(full_at_kva, rel=0.01)


def test_loading_limits_and_rated_currents_lower_the_ratings(net, tmp_path):
    net.trafo["max_loading_percent"], net.line["max_loading_percent"] = 50.0, [np.nan, 80, 100]
    net.switch.loc[0, "in_ka"] = 0.2
    pp.create_switch(net, 1, 0, "l", in_ka=0.1)
    case = built(net, tmp_path)
    assert case.model.dam[0].ub == 125
    amperes = [rating_kva(case, bus) / (3**0.5 * 0.4) for bus in (2, 3, 4)]
    assert amperes == pytest.approx([100, 200, 0.8 * 270])


def test_a_switchs_impedance_drops_the_voltage(net, tmp_path):
    net.switch.loc[0, "z_ohm"] = 0.1
    net.load["q_mvar"] = 0.004
    values = solve_at_the_means(built(net, tmp_path, load_q_per_p=None))[1]
    pp.runpp(net, numba=False)
    drop = math.sqrt(values["voltage_squared[2,0]"]) - math.sqrt(values["voltage_squared[3,0]"])
    assert drop == pytest.approx(net.res_bus.vm_pu[2] - net.res_bus.vm_pu[3], rel=0.02)


def test_a_storage_keeps_its_limits_and_its_charge(net, tmp_path):
    limits = {"sn_mva": 0.01, "max_p_mw": 0.002, "min_p_mw": -0.005}
    pp.create_storage(net, 2, 0, 0.02, soc_percent=90, min_e_mwh=0.008, **limits)
    pp.create_storage(net, 2, 0, 0.02)
    case = built(net, tmp_path)
    m = case.model
    assert (m.battery_charge[0, 0].ub, m.battery_discharge[0, 0].ub) == (2, 5)
    assert m.battery_energy[0, 0].lb == 18 and solve_at_the_means(case)[1]["battery_energy[0,0]"] == 18
    assert m.battery_charge[1, 0].ub == 8 and any("storage 1 states no power" in note for note in case.notes)
    drained = solve_at_the_means(built(net, tmp_path, battery_soc_end=0))[1]
    assert drained["battery_energy[0,0]"] == pytest.approx(18 - 5 / 0.922)
    assert built(net, tmp_path, battery_soc_end=0).model.battery_energy[0, 0].lb == 8


def test_an_unloaded_bus_behind_an_open_switch_is_left_out(net, tmp_path):
    fingerprint = built(net, tmp_path).compile().fingerprint()
    line = pp.create_line(net, 2, pp.create_bus(net, 0.4), 0.1, "NAYY 4x150 SE")
    pp.create_switch(net, 2, line, "l", closed=False)
    case = built(net, tmp_path)
    assert case.compile().fingerprint() == fingerprint and any("left out: 5" in note for note in case.notes)


def test_what_is_set_and_not_used_is_named(net, tmp_path):
    def unused():
        return next(note for note in built(net, tmp_path).notes if "but not used" in note)

    assert unused().endswith("not used: trafo pfe_kw, i0_percent.")
    fields = {
        "trafo": ["tap_pos", "vn_lv_kv"],
        "line": ["c_nf_per_km", "temperature_degree_celsius"],
        "load": ["q_mvar", "const_z_p_percent", "max_p_mw"],
        "bus": ["min_vm_pu"],
        "ext_grid": ["vm_pu", "max_p_mw", "a_field_of_a_later_version"],
    }
    for kind, names in fields.items():
        net[kind][names] = 0.97
    pp.create_shunt(net, 2, 0.01)
    note = unused()
    assert "1 of shunt" in note and all(name in note for names in fields.values() for name in names)


def test_a_simbench_grid_follows_its_own_profiles(monkeypatch):
    simbench = pytest.importorskip("simbench")
    net = simbench.get_simbench_net("1-LV-rural1--2-sw")
    # Loading takes seconds, so the case gets the same network.
    monkeypatch.setattr(simbench, "get_simbench_net", {"1-LV-rural1--2-sw": net}.get)
    case = build(grid="simbench:1-LV-rural1--2-sw", date="2024-03-01")
    noon = slice(4 * (60 * 24 + 12), 4 * (60 * 24 + 13))
    for kind, series in [("load", "load_pu"), ("sgen", "pv_pu")]:
        power_mw = simbench.get_absolute_profiles_from_relative_profiles(net, kind, "p_mw").to_numpy()[noon]
        assert case.inputs[series][12] == pytest.approx(power_mw.sum() / 4 / net[kind].p_mw.sum())
    assert case.model.battery_charge[0, 0].ub == case.model.battery_discharge[0, 0].ub == pytest.approx(73.4)
    assert case.model.dam[0].ub == 160 and solve_at_the_means(case)[0] is not None
    with pytest.raises(InputError, match="did you mean '1-LV-rural1--0-sw'"):
        build(grid="simbench:1-LV-rural1--0")
