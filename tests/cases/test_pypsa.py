"""`case=pypsa` against PyPSA's own `optimize()`. `make test-pypsa` runs these, as PyPSA needs pandas 3."""

import importlib.util
import json
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bench import evaluate
from bench.cli import main
from cases import Discrete, InputError, Trait
from cases.pypsa import build, write_decision
from cases.pypsa.attributes import Attributes
from methods import Benders, Extensive, solve

if importlib.util.find_spec("pypsa") is None:
    pytest.skip("needs PyPSA: make test-pypsa", allow_module_level=True)
import pypsa

pypsa.options.general.allow_network_requests = False
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::FutureWarning")]

WEIGHTS = {"calm": 0.2, "mean": 0.5, "windy": 0.3}
WIND, LOAD = np.array([0.9, 0.0, 0.4, 0.7]), np.array([50.0, 80, 60, 90])


def plain():
    n = pypsa.Network(snapshots=pd.date_range("2030-01-01", periods=4, freq="6h"))
    n.snapshot_weightings.loc[:, :] = 6.0
    n.add("Bus", "a")
    n.add("Load", "town", bus="a", p_set=LOAD)
    n.add(
        "Generator", "wind", bus="a", p_nom_extendable=True, capital_cost=300, p_max_pu=WIND, carrier="wind"
    )
    n.add("Generator", "gas", bus="a", p_nom_extendable=True, p_nom=5, capital_cost=200, marginal_cost=40)
    n.add("Generator", "shed, all", bus="a", p_nom=500, marginal_cost=400)
    return n


def meshed():
    n = plain()
    n.add("Carrier", "coal", co2_emissions=1)
    n.add("Bus", ["b", "c", "h2"])
    ends = {"bus0": ["a", "b", "c"], "bus1": ["b", "c", "a"]}
    n.add(
        "Line", ["ab", "bc", "ca"], **ends, x=[1, 2, 3], s_nom=10, s_nom_extendable=[1, 1, 0], capital_cost=9
    )
    n.add("Load", ["works", "homes"], bus="b", p_set=[20, 5])
    n.add("Generator", "coal", bus="c", p_nom=40, marginal_cost=5, carrier="coal", ramp_limit_up=0.2)
    n.add("StorageUnit", "dam", bus="b", p_nom=4, max_hours=3, inflow=[0, 9, 2, 0], efficiency_dispatch=0.9)
    n.add("Store", "tank", bus="h2", e_nom_extendable=True, e_cyclic=True, capital_cost=1, standing_loss=0.01)
    ends = {"bus0": ["a", "h2"], "bus1": ["h2", "b"]}
    n.add("Link", ["split", "burn"], **ends, efficiency=0.8, p_nom_extendable=True, capital_cost=20)
    n.add("GlobalConstraint", "co2", carrier_attribute="co2_emissions", sense="<=", constant=300)
    return n


def stochastic(n):
    n.set_scenarios(WEIGHTS)
    n.generators_t.p_max_pu["calm", "wind"] *= 0.3
    n.loads_t.p_set["windy", "town"] *= 1.2
    n.generators.loc[("calm", "gas"), "marginal_cost"] = 70.0
    return n


def optimum(n, **options):
    assert n.optimize(log_to_console=False, io_api="direct", mip_rel_gap=0, **options)[1] == "optimal"
    return pytest.approx(n.objective, rel=1e-6)


@pytest.fixture(scope="module")
def solved():
    """A network of all continuous kinds, whose scenarios differ in numbers and in what exists."""
    n = stochastic(meshed())
    n.generators.loc[("windy", "wind"), ["capital_cost", "p_nom_max"]] = 250.0, 120.0
    n.generators.loc[("mean", "gas"), "e_sum_max"] = 200.0
    n.storage_units_t.inflow["calm", "dam"] = [3.0, 0, 0, 0]
    n.storage_units.loc[("calm", "dam"), "efficiency_dispatch"] = 0.5
    n.links.loc[("windy", "burn"), "efficiency"] = 0.6
    n.global_constraints.loc[("calm", "co2"), "constant"] = 100.0
    return n, optimum(n), build(n)


def test_a_stochastic_network_has_pypsas_optimum(solved):
    _, expected, case = solved
    problem = pickle.loads(pickle.dumps(case)).compile()
    assert list(problem.groups) == ["Generator-p_nom", "Line-s_nom", "Link-p_nom", "Store-e_nom"]
    assert solve(problem, Extensive("all")).objective == expected
    assert solve(problem, Benders("all", gap=1e-7)).objective == expected


def test_a_decision_is_written_back_as_pypsa_writes_its_own(solved):
    n, expected, case = solved
    solution, blank = solve(case, Extensive("all")), stochastic(meshed())
    write_decision(blank, solution, case)
    for table, column in [("generators", "p"), ("lines", "s"), ("stores", "e"), ("storage_units", "p")]:
        ours, theirs = (getattr(each, table)[f"{column}_nom_opt"].to_dict() for each in (blank, n))
        assert ours == pytest.approx(theirs, abs=1e-5)
    assert evaluate(case, solution, "all").mean == expected
    with pytest.raises(InputError, match=r"has \[Line-s_nom\[ab\].*cannot extend"):
        write_decision(plain(), solution, case)
    with pytest.raises(InputError, match=r"lacks \[Generator-p_nom\[gas\]\]"):
        write_decision(plain(), {"Generator-p_nom[wind]": 1})
    with pytest.raises(InputError, match="give the case"):
        write_decision(blank, solution)


def test_a_cost_that_varies_alike_in_all_snapshots_is_stored_once(solved):
    problem = solved[2].compile()
    columns = [k for k, name in enumerate(problem.column_names) if name.startswith("Generator-p[gas,")]
    costs = problem.cost[np.array(columns)]
    assert costs.terms.nnz == len(LOAD)
    assert costs.at(problem.features.at(np.eye(3))) == pytest.approx(np.outer([70, 40, 40], [6] * 4))


def test_a_risk_preference():
    n = stochastic(plain())
    n.generators.loc[("windy", "wind"), "capital_cost"] = 900.0
    n.set_risk_preference(alpha=0.7, omega=0.6)
    case = build(n)
    assert solve(case, Benders("all", gap=1e-7)).objective == optimum(n)
    assert n.has_risk_preference and "CVaR-theta" in case.first_stage


def test_periods_modules_and_commitment():
    n = plain()
    n.generators.loc["wind", ["p_nom_mod", "build_year", "lifetime"]] = 35, 2020, 5
    n.add(
        "Generator", "later", bus="a", p_nom_extendable=True, capital_cost=100, build_year=2030, p_max_pu=0.2
    )
    n.add("Generator", "coal", bus="a", p_nom=70, committable=True, p_min_pu=0.8, start_up_cost=900)
    n.set_investment_periods([2020, 2030])
    n.investment_period_weightings["objective"] = [1.0, 0.6]
    case = build(stochastic(n))
    assert case.compile().traits.keys() == {Trait.INTEGER_FIRST_STAGE, Trait.INTEGER_RECOURSE}
    assert solve(case, Extensive("all", gap=1e-9)).objective == optimum(n, multi_investment_periods=True)


def test_quadratic_costs_options_and_own_constraints():
    def extra(n, snapshots):
        p = n.model["Generator-p"].sel(name="gas", drop=True)
        contract = n.model.add_variables(lower=0, upper=900, name="contract")
        n.model.add_constraints(p.sum("snapshot") <= contract / 6, name="take")
        n.model.add_constraints(p.sel(scenario="mean", drop=True) <= 30, name="outage")

    n = stochastic(plain())
    n.generators.loc[("calm", "gas"), "marginal_cost_quadratic"] = 0.5
    options = {
        "extra_functionality": extra,
        "snapshots": n.snapshots[1:],
        "include_objective_constant": False,
    }
    case = build(n, options=options)
    assert case.first_stage == ["Generator-p_nom", "contract"]
    assert solve(case, Extensive("all")).objective == optimum(n, **options)


def test_distributions_stand_where_the_attributes_do():
    n = plain()
    n.add("Load", ["works", "homes"], bus="a", p_set=[20, 5])
    case = build(
        n,
        uncertain={
            "generators": {"marginal_cost": {"gas": stats.uniform(30, 20)}},
            ("Generator-capital_cost[gas]", "Load-p_set[works]"): Discrete([[100, 10], [300, 25]]),
            "Generator-p_max_pu[wind]": stats.norm(wind := n.generators_t.p_max_pu.wind[::-1], wind / 10),
        },
        factors={"loads.p_set.homes": stats.norm(1, 0.1)},
        correlation={("generators.marginal_cost.gas", "Load-p_set[homes]"): 0.5},
    )
    problem, draw = case.compile(), np.array([55, 150, 12, 0.5, 0, 1, 0.2, 3])
    assert problem.uncertainty.names[3] == "Generator-p_max_pu[wind][2030-01-01 00:00:00]"
    assert problem.uncertainty.means[3:7] == pytest.approx(WIND)
    assert problem.uncertainty.names[7] == "factor on Load-p_set[homes]"
    certain = replace(case, uncertain={problem.uncertainty.names: Discrete([draw])}, correlation=None)
    n.generators.loc["gas", ["marginal_cost", "capital_cost"]] = draw[:2]
    n.loads.loc[["works", "homes"], "p_set"] = draw[2], 5 * draw[7]
    n.generators_t.p_max_pu["wind"] = draw[3:7]
    assert solve(certain, Extensive("all")).objective == optimum(n)


def test_a_file_a_table_and_a_record(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stochastic(plain()).export_to_netcdf("n.nc")
    rows = [
        {"scenario": name, "probability": weight, "variable": variable, "snapshot": snapshot, "value": value}
        for (name, weight), wind, load, gas in zip(
            WEIGHTS.items(), [0.3, 1, 1], [1, 1, 1.2], [70, 40, 40], strict=True
        )
        for variable, snapshot, value in [
            *zip(["Generator-p_max_pu[wind]"] * 4, plain().snapshots[::-1], wind * WIND[::-1], strict=True),
            ("factor on Load-p_set", "", load),
            ("Generator-marginal_cost[gas]", "", gas),
        ]
    ]
    pd.DataFrame(rows).to_csv("s.csv", index=False)
    words = "case=pypsa case.path=n.nc case.base_scenario=mean case.scenario_table=s.csv out=out"
    assert main(["run", *words.split(), "method=extensive", "method.scenarios=all"]) == 0
    (record,), n = (tmp_path / "out/records").glob("*.json"), pypsa.Network("n.nc")
    write_decision(n, record)
    (table,), ours = tmp_path.glob("out/artefacts/*/capacities.csv"), n.generators.p_nom_opt["calm"].copy()
    assert json.loads(record.read_text())["objective"] == optimum(n)
    assert ours.to_dict() == pytest.approx(n.generators.p_nom_opt["calm"].to_dict())
    assert pd.read_csv(table, index_col="name").capacity.to_dict() == pytest.approx(ours[:2].to_dict())


@pytest.fixture(scope="module")
def network():
    return plain()


def test_weather_years_may_be_rows_or_columns(network, tmp_path):
    years = pd.DataFrame({"calm": WIND / 2, "windy": WIND}, index=network.snapshots)[::-1]
    years.to_csv(tmp_path / "columns.csv")
    years.T.to_csv(tmp_path / "rows.csv")
    for given in (years, years.T, tmp_path / "columns.csv", tmp_path / "rows.csv"):
        attributes = Attributes(network, {"Generator-p_max_pu[wind]": given}, None, None)
        assert attributes.inputs.uncertainty(attributes.uncertain, None).means == pytest.approx(0.75 * WIND)


def expected_energy(n, snapshots):
    n.model.add_constraints(n.model["Generator-p"].sel(name="gas").sum() <= 9, name="quota")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"uncertain": {"Generator-p_max_pu[wind]": stats.uniform()}}, "is a time series.*`factors`"),
        ({"factors": {"Generator-marginal_cost[gaz]": stats.uniform()}}, "name or carrier 'gaz'; did you"),
        ({"factors": {"Generator-marginal_costs": stats.uniform()}}, "did you mean 'marginal_cost'"),
        ({"factors": {"Load-p_set": stats.uniform(), "Load-p_set[town]": stats.uniform()}}, "both .* set"),
        ({"uncertain": {"Generator-capital_cost": stats.norm(LOAD, 1)}}, "cannot vary in time"),
        ({"uncertain": {"Load-p_set[town]": stats.norm([1, 2], 1)}}, "2 dimensions, but needs 4"),
        ({"options": {"transmission_loss": True}}, "did you mean 'case.options.transmission_losses'"),
        ({"risk_preference": {"alpha": 1, "omega": 1}}, "alpha must be a number in"),
        ({"base_scenario": "low"}, "unknown scenario 'low'"),
    ],
)
def test_bad_settings_are_named(arguments, message, network):
    with pytest.raises(InputError, match=message):
        build(network, **arguments)


def test_what_is_no_two_stage_program_is_refused(tmp_path):
    n = stochastic(plain())
    with pytest.raises(InputError, match="'quota' links scenarios"):
        build(n, options={"extra_functionality": expected_energy})
    with pytest.raises(InputError, match=r"pypsa.build\(network\).*not a Network"):
        solve(n, Benders())
    with pytest.raises(InputError, match="scenarios of its own"):
        build(n, factors={"Load-p_set": stats.uniform()})
    n.scenario_weightings["weight"] = [0, 0.5, 0.5]
    with pytest.raises(InputError, match="'calm' has the weight 0"):
        build(n)
    (tmp_path / "n.nc").write_text("no network")
    with pytest.raises(InputError, match=r"n.nc: PyPSA cannot read it"):
        build(tmp_path / "n.nc")


def test_an_attribute_that_is_not_linear_is_refused():
    n = plain()
    n.add("StorageUnit", "dam", bus="a", p_nom=4)
    with pytest.raises(
        InputError, match=r"coefficient of StorageUnit-p_dispatch.* linear.*efficiency_dispatch"
    ):
        build(n, uncertain={"StorageUnit-efficiency_dispatch": stats.uniform(0.5, 0.4)})


@pytest.mark.outside
def test_pypsas_example(outside):
    case = build(outside / "pypsa/stochastic-network.nc")
    assert solve(case, Benders("all", gap=1e-8)).objective == pytest.approx(968918.158, abs=0.02)
