"""Our reader and SCIP find, in exported SMPS files, an optimum that is known otherwise."""

import json
from dataclasses import replace

import pyomo.environ as pyo
import pytest
import scipy.stats

from cases import Case, Discrete, InputError, farmer, smps
from methods import PCE, Context, Extensive, Status, solve
from methods.export import write_model
from tests.methods import stage_models
from tests.methods.differential_models import random_model
from tests.methods.random_problems import RandomProblem

ALL = Extensive("all", gap=1e-8)


@pytest.fixture
def export(tmp_path):
    def written(case, method=ALL, name="model.smps", seed=0):
        write_model(method, case.compile(), Context(seed), tmp_path / name)
        return tmp_path / name

    return written


def by_scip(path):
    model = pytest.importorskip("pyscipopt").Model()
    model.hideOutput()
    model.readProblem(str(path))
    model.setParam("limits/time", 20)
    model.optimize()
    return model.getObjVal() if model.getStatus() == "optimal" else None


def assert_optimum(path, optimum):
    assert solve(smps.build(path), ALL).objective == pytest.approx(optimum, rel=1e-6, abs=1e-7)
    assert by_scip(path) == pytest.approx(optimum, rel=1e-6, abs=1e-7)


def test_a_method_without_a_sample_gives_all_outcomes(export):
    assert_optimum(export(farmer.build(), PCE(), "my farm.smps"), -108390)


@pytest.mark.parametrize("seed", range(2))
def test_a_sample_is_the_one_that_its_seed_gives(export, seed):
    model = RandomProblem(seed, integer=bool(seed), maximise=bool(seed))
    case = model.case()
    draws = case.compile().uncertainty.scenarios(5, seed).values
    assert_optimum(export(case, Extensive(5), seed=seed), model.optimum(draws))


@pytest.mark.mostly_slow
@pytest.mark.parametrize("seed", range(10))
def test_models_of_every_structure(export, seed):
    """With uncertain bounds, ranges, entries and constants, free and empty parts, integers and CVaR."""
    model = random_model(seed)
    # SCIP does not scale a model for itself.
    plain = {"column_units": model.column_units**0, "row_units": model.row_units**0}
    case = replace(model, **plain, money=1 if model.money > 0 else -1).case()
    method = Extensive("all", gap=1e-8, cvar_weight=model.cvar_weight, cvar_level=model.cvar_level)
    own, path = solve(case, method), export(case, method)
    if own.status is Status.OPTIMAL:
        assert_optimum(path, own.objective)
    else:
        assert (solve(smps.build(path), ALL).status, by_scip(path)) == (own.status, None)


def test_names_that_readers_would_mistake_lead_back_to_the_models(export):
    words = ["a b", "a_b", "é", "ü", "$", "y_1_0", "RHS1", "SC", "status", "MARKER", "9", "w" * 300]
    m = pyo.ConcreteModel()
    m.need = pyo.Param(initialize=1, mutable=True)
    for word in words:
        m.add_component(word, pyo.Var(bounds=(0, 1)))
    early = list(m.component_data_objects(pyo.Var))
    m.y, m.BL, m.rhs = (pyo.Var(bounds=(0, None)) for _ in range(3))
    m.my_objective = pyo.Constraint(expr=m.need * (m.y + m.BL + m.rhs) + sum(early) >= 20)
    m.MINIMUM_OBJ = pyo.Constraint(expr=m.need * m.y <= 1)
    m.OBJ = pyo.Objective(expr=sum(early) + m.need * (2 * m.y + 3 * m.BL + 4 * m.rhs))
    case = Case(m, [each.name for each in early], {"need": Discrete([1, 2])})
    path = export(case)
    assert_optimum(path, 12 + 2 + 3 * 7)
    names = json.loads(path.with_suffix(".names.json").read_text())
    assert list(names["first_stage"].values()) == [each.name for each in early]
    assert list(names["rows"].values()) == ["my_objective", "MINIMUM_OBJ"]
    assert [f"x[{name}]".replace("'", "") for name in names["first_stage"]] == [
        name.replace("'", "") for name in smps.build(path).compile().column_names[:12]
    ]


@pytest.mark.parametrize(("first_stage", "optimum"), [([], 1 + 2.5), (["x"], 1 + 4)])
def test_an_empty_stage_and_a_function_of_an_input(export, first_stage, optimum):
    m = pyo.ConcreteModel()
    m.size = pyo.Param(initialize=1, mutable=True)
    m.x = pyo.Var(bounds=(m.size**2, None))
    m.cost = pyo.Objective(expr=m.x + 1)
    assert_optimum(export(Case(m, first_stage, {"size": Discrete([-1, 2])})), optimum)


@pytest.mark.parametrize(
    ("kinds", "section"),
    [
        (["ar_sides", "lagged", "maximising"], "BLOCKS"),
        (["matrix", "incomplete"], "BLOCKS"),
        (["ar_prices"], "SCENARIOS"),
        (["tree", "matrix"], "SCENARIOS"),
    ],
)
def test_stages(export, kinds, section):
    model = stage_models.RandomStages(1, *kinds, stages=4, branches=2)
    path = export(model.case())
    assert f"\n{section} " in path.with_suffix(".sto").read_text()
    if section == "BLOCKS":
        assert by_scip(path) == pytest.approx(model.optimum())
    assert stage_models.tree_optimum(smps.build(path).compile()) == pytest.approx(model.optimum())


def test_the_published_financial_plan(export):
    assert by_scip(export(stage_models.investor())) == pytest.approx(stage_models.INVESTOR_OPTIMUM)


def test_what_cannot_be_written_is_refused_and_leaves_no_file(export, tmp_path):
    m = pyo.ConcreteModel()
    m.size, m.x = pyo.Param(initialize=1, mutable=True), pyo.Var(bounds=(0, 1))
    m.cost = pyo.Objective(expr=m.size * m.x)
    with pytest.raises(InputError, match="give a number of scenarios"):
        export(Case(m, ["x"], {"size": scipy.stats.norm()}))
    m.cost.set_value(m.x**2 + m.size * m.x)
    with pytest.raises(InputError, match=r"cannot hold a quadratic objective: see 'x'.*\.lp"):
        export(Case(m, ["x"], {"size": Discrete([1, 2])}))
    assert not list(tmp_path.iterdir())


def test_only_an_earlier_export_is_replaced(export):
    export(farmer.build())
    stoch = export(farmer.build(), Extensive(2)).with_suffix(".sto")
    assert stoch.read_text().count(" SC ") == 2
    stoch.write_text("STOCH mine")
    with pytest.raises(InputError, match=r"model\.sto would be replaced"):
        export(farmer.build())
    assert stoch.read_text() == "STOCH mine"
