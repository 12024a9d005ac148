import importlib.util
import shutil
import sys
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest

from cases import InputError, mpisppy
from cases.mpisppy.serial import serial_mpisppy
from methods import PCE, Benders, Extensive, solve
from tests.methods.stage_models import tree_optimum

PACKAGE = importlib.util.find_spec("mpisppy")
pytestmark = pytest.mark.skipif(PACKAGE is None, reason="needs the [peers] extra")
EXAMPLES = PACKAGE and Path(PACKAGE.origin).parent / "tests" / "examples"

STALL = """
import pyomo.environ as pyo
from mpisppy.utils import sputils

def scenario_names_creator(num_scens, start=None):
    return [f"day{i}" for i in range(num_scens)]

def scenario_creator(name, price=5):
    day = sputils.extract_num(name)
    demand = [60, 100, 150][day]
    m = pyo.ConcreteModel()
    m.x, m.y, m.z = pyo.Var(bounds=(0, 200)), pyo.Var(bounds=(0, 200)), pyo.Var(bounds=(0, 10))
    m.stock = pyo.Constraint(expr=m.y <= m.x)
    m.demand = pyo.Constraint(expr=m.y <= demand)
    m.profit = pyo.Objective(expr=price * m.y - 2 * m.x, sense=pyo.maximize)
    sputils.attach_root_node(m, 2 * m.x, [m.x])
    m._mpisppy_probability = [0.2, 0.5, 0.3][day]
    CHANGE
    return m
"""


def stall(folder, change="pass", scenarios=3, **settings):
    (folder / "stall.py").write_text(STALL.replace("CHANGE", change))
    return mpisppy.build(folder / "stall.py", scenarios, **settings)


def optimum(case, method=Extensive):
    solution = solve(case, method(scenarios="all", gap=1e-8))
    assert solution.status == "optimal"
    return solution.objective


def own_optimum(file, names, **kwargs):
    """By mpi-sppy's extensive form of the untouched models."""
    with serial_mpisppy():
        from mpisppy.utils.sputils import create_EF

        spec = importlib.util.spec_from_file_location("example", file)
        module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        form = create_EF(names, module.scenario_creator, scenario_creator_kwargs=kwargs)
    pyo.SolverFactory("highs").solve(form, options={"mip_rel_gap": 1e-9})
    return pyo.value(form.EF_Obj)


def test_the_farmer_with_every_method():
    started = "mpi4py.MPI" in sys.modules
    problem = mpisppy.build(EXAMPLES / "farmer.py", 3).compile()
    assert ("mpi4py.MPI" in sys.modules) == started
    assert len(problem.uncertainty) == 3
    assert list(problem.groups) == ["DevotedAcreage"]
    assert optimum(problem) == pytest.approx(-108390)
    solution = solve(problem, Benders(scenarios="all", gap=1e-8))
    acres = dict(zip(problem.column_names, solution.first_stage, strict=False))
    assert acres == pytest.approx(
        {"DevotedAcreage[CORN0]": 80, "DevotedAcreage[SUGAR_BEETS0]": 250, "DevotedAcreage[WHEAT0]": 170}
    )
    assert solve(problem, PCE()).status == "optimal"


def test_options_go_to_kw_creator_and_kwargs_past_it():
    farmer = "mpisppy.tests.examples.farmer"
    assert optimum(mpisppy.build(farmer, 3, options={"crops_multiplier": 2})) == pytest.approx(-216780)
    assert optimum(mpisppy.build(farmer, 3, kwargs={"sense": -1})) == pytest.approx(108390)
    assert mpisppy.build(farmer, 3, options={"use_integer": True}).compile().integer.sum() == 3
    with pytest.raises(InputError, match=r"never reads case\.options\.crop_multiplier; did you mean 'crops_"):
        mpisppy.build(farmer, 3, options={"crop_multiplier": 2})
    with pytest.raises(InputError, match="crops_multiplier cannot be 'many'"):
        mpisppy.build(farmer, 3, options={"crops_multiplier": "many"})


@pytest.mark.parametrize(("example", "count"), [("farmer.py", 12), ("apl1p.py", 30)])
def test_examples_agree_with_mpisppy(example, count):
    expected = own_optimum(EXAMPLES / example, [f"scen{i}" for i in range(count)], num_scens=count)
    assert optimum(mpisppy.build(EXAMPLES / example, count), Benders) == pytest.approx(expected)


def test_sizes_agrees_with_mpisppy(tmp_path):
    """The package ships this model without its data."""
    file = Path(shutil.copy(EXAMPLES / "sizes" / "sizes.py", tmp_path))
    (tmp_path / "SIZES3").mkdir()
    for number, demands in enumerate(["1 10 2 5 3 20", "1 30 2 20 3 10", "1 50 2 0 3 40"], start=1):
        (tmp_path / "SIZES3" / f"Scenario{number}.dat").write_text(
            f"param NumSizes := 3; param Capacity := 100; param UnitReductionCost := 0.1;"
            f"param DemandsFirstStage := 1 20 2 15 3 10; param DemandsSecondStage := {demands};"
            "param UnitProductionCosts := 1 1.0 2 1.2 3 1.5; param SetupCosts := 1 20 2 20 3 20;"
        )
    case = mpisppy.build(file, 3, kwargs={"scenario_count": 3})
    assert "Scenario1 to Scenario3" in case.notes[0]
    expected = own_optimum(file, ["Scenario1", "Scenario2", "Scenario3"], scenario_count=3)
    assert optimum(case) == pytest.approx(expected)


def test_probabilities_are_kept(tmp_path):
    assert optimum(stall(tmp_path)) == pytest.approx(260)
    assert optimum(stall(tmp_path, "m._mpisppy_probability = 'uniform'")) == pytest.approx(700 / 3)
    assert optimum(stall(tmp_path, kwargs={"price": 3})) == pytest.approx(76)


@pytest.mark.parametrize(
    "change",
    [
        "m.profit.expr += 7 * day + day * m.z - 0.1 * day * m.x",
        "m.y.setub(90 - 10 * day); m.x.setlb(40 * day)",
        "m.link = pyo.Constraint(expr=day * m.z + day == 0.1 * m.y - m.z); m.profit.expr += m.z",
        "m.band = pyo.Constraint(expr=(day, m.y - day * m.z, 80 + day))",
        "m.z.fix(day); m.stock.set_value(m.y <= m.x + m.z)",
        "day or m.z.fix(0); m.stock.set_value(m.y <= m.x + m.z)",
        "day and m.z.fix(3); m.stock.set_value(m.y <= m.x + m.z)",
    ],
)
def test_any_number_may_differ(tmp_path, change):
    case = stall(tmp_path, change)
    assert optimum(case) == pytest.approx(own_optimum(tmp_path / "stall.py", ["day0", "day1", "day2"]))
    assert np.isfinite(case.compile().uncertainty.means).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("day and m.demand.deactivate()", "'demand' is absent here, but a Constraint in 'day0'"),
        ("day and setattr(m, 'w', pyo.Var([4]))", r"'w\[4\]' is a continuous Var here, but absent"),
        ("m.y.domain = pyo.Integers if day else pyo.Reals", "'y' is an integer Var here"),
        ("day and m.y.setub(None)", "the upper side of 'y' is inf here, but 200"),
        ("day and sputils.attach_root_node(m, 0, [m.x, m.z])", "'z' is a continuous Var of the first stage"),
        ("m.x.fix(day)", "fixed at 1 here"),
        ("m.profit.sense = 1 if day else -1", "the objective is minimised here, but maximised"),
        ("day and m.demand.set_value(pyo.exp(m.y) <= 1)", "Constraint 'demand'.*nonlinear"),
        ("m._mpisppy_probability = 1 + day", "between 0 and 1"),
        ("m = None if day else m", "returned NoneType"),
    ],
)
def test_differing_structure_is_refused_by_name(tmp_path, change, message):
    with pytest.raises(InputError, match=rf"stall\.py, scenario 'day1': .*{message}"):
        stall(tmp_path, change)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"scenarios": 2}, r"2 scenarios sum to 0\.7"),
        ({"scenarios": 4}, r"stall\.py, line 10: IndexError"),
        ({"scenarios": None}, r"set case\.scenarios=N"),
        ({"kwargs": {"cost": 1}}, "unexpected keyword argument 'cost'"),
        ({"options": {"price": 1}}, "no kw_creator"),
        ({"names": ["day0"]}, "lists 1 scenarios"),
    ],
)
def test_wrong_settings(tmp_path, settings, message):
    with pytest.raises(InputError, match=message):
        stall(tmp_path, **settings)


@pytest.mark.parametrize("factors", [[3, 2], [2, 1, 3]])
def test_aircond_agrees_with_mpisppy(factors):
    file, settings = (
        EXAMPLES / "aircond.py",
        {"branching_factors": factors, "start_seed": 4, "mu_dev": 0, "sigma_dev": 50},
    )
    problem = mpisppy.build(file, options=settings).compile()
    assert problem.stages.count == len(factors) + 1
    assert tree_optimum(problem) == pytest.approx(
        own_optimum(file, [f"scen{i}" for i in range(6)], **settings)
    )
    assert mpisppy.build(file, kwargs=settings).compile().fingerprint() == problem.fingerprint()
    with pytest.raises(InputError, match="make 6 scenarios, not 4"):
        mpisppy.build(file, 4, options=settings)


def with_node(name, variables="[m.x, m.y]"):
    return (
        "from mpisppy.scenario_tree import ScenarioNode; "
        f"m._mpisppy_node_list.append(ScenarioNode({name}, 0.5, 2, 0, {variables}, m))"
    )


def test_nodes_that_the_data_do_not_show_are_kept(tmp_path):
    """Sales are fixed knowing only whether it is the first day: 60 if so, and else 100."""
    problem = stall(tmp_path, with_node("f'ROOT_{day > 0}'")).compile()
    assert problem.uncertainty.names[-1] == "scenario.node[2]"
    assert problem.unused_inputs == []
    assert tree_optimum(problem) == pytest.approx(5 * (0.2 * 60 + 0.8 * 100) - 200)
    assert tree_optimum(stall(tmp_path, with_node("'ROOT_0'")).compile()) == pytest.approx(3 * 60)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (with_node("'ROOT_0'") + " if day else 0", "the number of stages is 3 here, but 2"),
        (with_node("'ROOT_0'", "[m.z] if day else [m.y]"), "'y' is a continuous Var here, but .* of stage 2"),
        (with_node("f'ROOT_{day}'") + "; " + with_node("'LOW'"), "'LOW' has other ancestors"),
    ],
)
def test_nodes_must_form_one_tree(tmp_path, change, message):
    with pytest.raises(InputError, match=f"scenario 'day1': .*{message}"):
        stall(tmp_path, change)


def unnamed(folder, old="", new="", count=3):
    source = STALL.replace("CHANGE", "m._mpisppy_probability = 'uniform'").replace("names_creator", "other")
    (folder / "unnamed.py").write_text(source.replace(old, new))
    return mpisppy.build(folder / "unnamed.py", count)


def test_scenarios_may_count_from_zero_or_have_another_usual_name(tmp_path):
    case = unnamed(tmp_path)
    assert "Scenario0 to Scenario2" in case.notes[0]
    assert optimum(case) == pytest.approx(700 / 3)
    by_name = "sputils.extract_num(name)", "['Scen1', 'Scen2', 'Scen3'].index(name)"
    assert "Scen1 to Scen3" in unnamed(tmp_path, *by_name).notes[0]
    with pytest.raises(InputError, match="'Scen4' is not in list"):
        unnamed(tmp_path, *by_name, count=4)
    with pytest.raises(InputError, match="IndexError"):
        unnamed(tmp_path, "extract_num(name)", "extract_num(name) - 1", count=4)


FROM_FILES = """
import os
import pyomo.environ as pyo
from mpisppy.utils import sputils

def scenario_names_creator(count):
    return [f"s{k}" for k in range(count)]

def inparser_adder(cfg):
    for name in ("instance", "root"):
        cfg.add_to_config(name, description=name, domain=str, default=None)

def kw_creator(cfg):
    if "num_scens" not in cfg:
        cfg.add_and_assign("num_scens", "scenarios", int, None, int(cfg.instance[-1]))
    return {"folder": os.path.join(cfg.root, cfg.instance)}

def scenario_creator(name, folder):
    m = pyo.AbstractModel()
    m.need = pyo.Param()
    m.x = pyo.Var()
    m.row = pyo.Constraint(rule=lambda m: m.x >= m.need)
    m.cost = pyo.Objective(rule=lambda m: m.x)
    m = m.create_instance(os.path.join(folder, name + ".dat"))
    sputils.attach_root_node(m, m.x, [m.x])
    return m
"""


@pytest.mark.parametrize(
    "settings",
    [
        {"options": {"root": "my data", "instance": "set2"}},
        {"options": {"root": "../my data", "instance": "set2"}},
        {"kwargs": {"root": "my data", "instance": "set2"}},
        {"kwargs": {"folder": "./my data/set2"}, "scenarios": 2},
    ],
)
def test_data_is_found_from_either_folder_by_options_or_kwargs(tmp_path, monkeypatch, settings):
    monkeypatch.chdir(tmp_path)
    for folder in ("model", "my data/set2"):
        Path(folder).mkdir(parents=True)
    Path("model/stock.py").write_text(FROM_FILES)
    for k in range(2):
        Path(f"my data/set2/s{k}.dat").write_text(f"param need := {7 + k};")
    assert optimum(mpisppy.build("model/stock.py", **settings)) == pytest.approx(8)


def test_options_that_kw_creator_lacks_are_named(tmp_path):
    (tmp_path / "stock.py").write_text(FROM_FILES)
    with pytest.raises(InputError, match=r"no value for root; give one as \+case.options.root="):
        mpisppy.build(tmp_path / "stock.py", options={"instance": "set2"}, scenarios=2)
