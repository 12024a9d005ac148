import highspy
import pyomo.environ as pyo
import pytest
from scipy import stats

from cases import Case, InputError, dcopf, farmer, newsvendor
from methods import PCE, Benders, Context, Deterministic, Extensive, solve
from methods.export import pyomo_model, write_model
from tests.methods.pce_models import bilinear, model
from tests.methods.random_problems import RandomProblem

both_formats = pytest.mark.parametrize("suffix", [".lp", ".mps"])


def awkward():
    """Names that a reader could take for keywords, numbers or each other; a range; a constant; a square."""
    m = model("a", ["free", "inflow", "e1"])
    m.x = pyo.Var(["a b", "a_b", "ü\n:"], bounds=(-3, -1))
    m.whole = pyo.Var(within=pyo.Integers)
    m.end = pyo.Constraint(expr=(m.a - 9, m.free + m.inflow, m.a + 9))
    m.st = pyo.Constraint(expr=(-7.5, m.whole - m.e1, 20))
    m.obj = pyo.Constraint(expr=m.e1 == 2)
    m.bounds = pyo.Constraint(expr=m.inflow == m.a)
    m.goal = pyo.Objective(expr=m.free - m.whole - sum(m.x.values()) + 11, sense=pyo.maximize)
    return Case(m, ["free", "x", "whole", "e1"], {"a": stats.norm(2, 1)})


def concave():
    m = model("a", "xz")
    m.cap = pyo.Constraint(expr=m.z <= m.a)
    m.goal = pyo.Objective(expr=9 * m.z + m.x - m.z**2 - m.x * m.z - m.x**2 + 4, sense=pyo.maximize)
    return Case(m, ["x"], {"a": stats.norm(2, 1)})


CASES = {
    "farmer": farmer.build,
    "newsvendor": newsvendor.build,
    "dcopf": dcopf.build,
    "awkward": awkward,
    "concave": concave,
    "integer": RandomProblem(1, integer=True, maximise=True).case,
}


def read_with_gurobi(path):
    gurobipy = pytest.importorskip("gurobipy")
    from methods.solvers.gurobi_licence import environment

    loaded = gurobipy.read(str(path), environment())
    loaded.Params.MIPGap = 1e-7
    loaded.optimize()
    assert loaded.Status == gurobipy.GRB.OPTIMAL
    return loaded.ObjVal


def read_with_highs(path):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("mip_rel_gap", 1e-7)
    assert highs.readModel(str(path)) == highspy.HighsStatus.kOk
    highs.run()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs.getInfo().objective_function_value


@pytest.mark.mostly_slow
@both_formats
@pytest.mark.parametrize("name", CASES)
def test_gurobi_reads_the_projected_model(name, suffix, tmp_path):
    problem, method = CASES[name]().compile(), PCE(degree=int(name != "integer"))
    write_model(method, problem, Context(), tmp_path / f"model{suffix}")
    assert read_with_gurobi(tmp_path / f"model{suffix}") == pytest.approx(
        solve(problem, method).objective, 1e-5
    )


@pytest.mark.mostly_slow
@both_formats
@pytest.mark.parametrize("read", [read_with_highs, read_with_gurobi])
@pytest.mark.parametrize("name", CASES)
def test_both_solvers_read_the_extensive_form(name, read, suffix, tmp_path):
    problem, method = CASES[name]().compile(), Extensive(5, gap=1e-7)
    write_model(method, problem, Context(seed=3), tmp_path / f"model{suffix}")
    assert read(tmp_path / f"model{suffix}") == pytest.approx(solve(problem, method, seed=3).objective, 1e-6)


@both_formats
def test_cones_with_integers_and_awkward_names(suffix, tmp_path):
    case = awkward()
    m = case.model
    m.gen = pyo.Var(bounds=(0, None))
    m.sos = pyo.Constraint(expr=m.gen >= m.a * m.free)
    m.goal.expr -= 0.1 * m.gen
    write_model(PCE(), case.compile(), Context(), tmp_path / f"model{suffix}")
    assert read_with_gurobi(tmp_path / f"model{suffix}") == pytest.approx(solve(case, PCE()).objective, 1e-5)


@both_formats
def test_products_are_exported_without_gurobi_as_the_solver(suffix, tmp_path):
    write_model(PCE(2, 2), bilinear(stats.norm()).compile(), Context(), tmp_path / f"model{suffix}")
    assert read_with_gurobi(tmp_path / f"model{suffix}") == pytest.approx(10, rel=1e-5)


def test_the_pyomo_model_of_a_sample():
    exported = pyomo_model(farmer.build(), Benders("all"))
    pyo.SolverFactory("highs").solve(exported)
    assert pyo.value(exported.objective) == pytest.approx(-108390)
    assert exported.v["acres[wheat]"].value == pytest.approx(170)


def test_the_projected_pyomo_model(tmp_path):
    exported = pyomo_model(newsvendor.build(), PCE(safety_factor=1.5))
    assert {"order", "sold@0", "sold@1"} <= set(exported.v)
    exported.write(str(tmp_path / "own.lp"))
    assert read_with_gurobi(tmp_path / "own.lp") == pytest.approx(140, rel=1e-5)


@pytest.mark.parametrize(
    ("method", "name", "message"),
    [
        (PCE(), "model.txt", "must end in .lp or .mps"),
        (Deterministic(), "model.lp", "use method=pce or method=extensive"),
        (PCE(degree=3), "model.lp", "cannot carry degree 3"),
        (PCE(), "file/model.lp", "cannot write"),
    ],
)
def test_refusals_leave_no_file(method, name, message, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match=message):
        write_model(method, farmer.build().compile(), Context(), tmp_path / name)
    assert [path.name for path in tmp_path.iterdir()] == ["file"]
