"""Units, bounds and idioms that solvers or readers get wrong unless they are told better."""

import sys

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.stats
from pyomo.core.base.matrix_constraint import MatrixConstraint

from cases import Case, Discrete, InputError, vpp
from methods import PCE, Benders, Context, Deterministic, Extensive, Status, solve
from methods.export import write_model
from methods.solvers import Result
from tests.methods.test_sampling_methods import one_product


def shortfall(distribution, money=1.0):
    return one_product(
        lambda m: money * (m.x + 3 * m.y), lambda m: m.x + m.y >= m.d, distribution=distribution
    )


@pytest.mark.parametrize("method", [Deterministic(), Benders("all", gap=1e-8), Extensive("all")])
@pytest.mark.parametrize("demand", [1e2, 1e4, 1e6])
def test_a_faint_curvature_is_not_regularised_away(method, demand):
    case = one_product(
        lambda m: 1e-6 * (m.x**2 + 3 * m.y**2), lambda m: m.x + m.y == m.d, distribution=Discrete([demand])
    )
    assert solve(case, method).objective == pytest.approx(0.75e-6 * demand**2, rel=1e-5)


@pytest.mark.parametrize("method", [Deterministic(), Benders("all"), Extensive("all")])
def test_an_unbounded_quadratic_program_is_not_optimal(method):
    assert solve(one_product(lambda m: m.x**2 - m.y, lambda m: m.y >= m.d), method).status is Status.UNBOUNDED


def test_clarabel_stands_in_where_highs_fails_on_a_quadratic_recourse(monkeypatch):
    from methods.solvers.highs import HighsSession

    solve_linear = HighsSession.solve

    def fail_if_quadratic(session, seconds=np.inf):
        return solve_linear(session, seconds) if session._unit == 1 else Result(Status.SOLVER_ERROR)

    monkeypatch.setattr(HighsSession, "solve", fail_if_quadratic)
    case = one_product(lambda m: m.x**2 + 3 * m.y**2, lambda m: m.x + m.y == m.d, y=(None, None))
    assert solve(case, Benders("all")).objective == pytest.approx(0.75 * 9 + 3 * 14 / 3, rel=1e-4)


@pytest.mark.parametrize(
    ("method", "cost"), [(Deterministic(), 7), (Benders("all"), 21), (Extensive("all"), 21)]
)
def test_an_integer_first_stage_with_a_quadratic_objective(method, cost):
    case = one_product(lambda m: m.x**2 + 3 * m.y**2, lambda m: m.x + m.y == m.d, y=(None, None))
    case.model.x.domain = pyo.Integers
    assert solve(case, method).objective == pytest.approx(cost, rel=1e-4)


@pytest.mark.parametrize("money", [1, 1e3])
@pytest.mark.parametrize("demand", [1e4, 1e6, 1e8])
def test_pce_in_large_units(demand, money):
    solution = solve(shortfall(scipy.stats.norm(demand, demand / 5), money), PCE())
    assert solution.status is Status.OPTIMAL
    assert solution.objective == pytest.approx(money * demand * (1 + 1.645 / 5), rel=1e-6)


@pytest.mark.parametrize(("bound", "cost"), [(sys.maxsize, 132.9), (1e13, 132.9)])
def test_pce_with_a_first_stage_bound_that_means_none(bound, cost):
    case = shortfall(scipy.stats.norm(100, 20))
    case.model.x.setub(bound)
    assert solve(case, PCE()).objective == pytest.approx(cost)


def test_a_matrix_constraint_counts():
    case = shortfall(Discrete([100]))
    case.model.least = MatrixConstraint([1.0], [0], [0, 1], [150], [None], [case.model.x])
    assert solve(case, Deterministic()).objective == pytest.approx(150)


def test_a_tiny_coefficient_counts():
    case = one_product(lambda m: m.x, lambda m: m.x + 1e-10 * m.y >= m.d, y=(0, 1e10))
    assert solve(case, Deterministic()).objective == pytest.approx(2)


def test_a_variable_that_stands_only_in_a_square_is_exported(tmp_path):
    gurobipy = pytest.importorskip("gurobipy")
    case = one_product(lambda m: m.x**2 + m.y, lambda m: m.y >= m.d, x=(2, 5))
    write_model(Extensive("all"), case.compile(), Context(), tmp_path / "square.mps")
    with (
        gurobipy.Env(params={"OutputFlag": 0}) as env,
        gurobipy.read(str(tmp_path / "square.mps"), env) as model,
    ):
        model.optimize()
        assert model.ObjVal == pytest.approx(4 + 3)


def test_heavy_tails_that_a_copulas_points_would_miss_are_refused():
    m = pyo.ConcreteModel()
    m.loss = pyo.Param(range(4), initialize=1, mutable=True)
    m.cover = pyo.Var()
    m.enough = pyo.Constraint(expr=m.cover >= sum(m.loss.values()))
    m.cost = pyo.Objective(expr=m.cover)
    distributions = {f"loss[{k}]": scipy.stats.pareto(3) for k in range(4)}
    case = Case(m, ["cover"], distributions, {("loss[0]", f"loss[{k}]"): 0.3 for k in (1, 2, 3)})
    with pytest.raises(InputError, match=r"loss\[\d\].*too heavy"):
        solve(case, PCE())


@pytest.mark.slow
def test_a_plant_that_cannot_hold_its_voltage_is_infeasible_and_no_solver_error():
    # The simplex method breaks down or crawls among its many dense voltage rows.
    solution = solve(vpp.build(voltage_min_pu=0.999, horizon_h=12), Deterministic())
    assert solution.status is Status.INFEASIBLE
    assert "voltage" in solution.message


def test_pce_needs_no_cone_program_to_refute_a_model_that_fails_at_its_mean():
    case = one_product(lambda m: m.x, y=(0, 1), distribution=scipy.stats.norm(5, 1))
    m = case.model
    m.flow = pyo.Var()
    m.defined, m.limit = pyo.Constraint(expr=m.flow == m.d - m.y), pyo.Constraint(expr=m.flow <= 2)
    solution = solve(case, PCE())
    assert (solution.status, solution.details["rounds"]) == (Status.INFEASIBLE, 0)
