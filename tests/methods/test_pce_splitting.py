"""The splitting algorithm, against closed forms and the interior-point solver."""

import math
import time
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import stats

from cases import Case, InputError, dcopf, farmer, newsvendor, vpp
from methods import PCE, Context, Status, solve
from methods.contract import _solve_on_ranks
from methods.evaluation.violations import Tally
from methods.pce import algorithms
from methods.pce.choice import obstacle
from methods.pce.splitting.program import modal_program
from methods.solvers import Gurobi
from tests.methods.pce_models import bilinear, model, tracking
from tests.methods.random_problems import RandomProblem, unruly_case


def splitting(*arguments, **settings):
    return PCE(*arguments, algorithm="splitting", **settings)


def both(problem, **settings):
    return (solve(problem, PCE(algorithm=name, **settings)) for name in ("splitting", "interior_point"))


def certain_recourse(seed):
    """With uncertain costs, sides, bounds and first-stage entries."""
    data = RandomProblem(seed, complete=seed % 2 == 0, maximise=seed % 3 == 0)
    data.W[1:] = 0
    return data.case().compile()


def pooled(count):
    """x + z covers the sum of the inputs, and z ≥ 0 costs more, so x is its mean plus λ deviations."""
    names = [f"a{k}" for k in range(count)]
    m = model(names, "xz")
    m.z.setlb(0)
    m.cover = pyo.Constraint(expr=m.x + m.z >= sum(m.component(name) for name in names))
    m.cost = pyo.Objective(expr=m.x + 3 * m.z)
    return Case(m, ["x"], dict.fromkeys(names, stats.norm(1, 2))).compile()


def test_the_newsvendor_in_closed_form():
    solution = solve(newsvendor.build(), splitting(safety_factor=1.5))
    assert (solution.status, solution.details["algorithm"]) == (Status.OPTIMAL, "splitting")
    assert (solution.objective, solution.first_stage[0]) == pytest.approx((140, 70), rel=1e-5)


@pytest.mark.parametrize("count", [1, 8, 9, 25])
def test_any_number_of_modes(count):
    objective = solve(pooled(count), splitting(safety_factor=2)).objective
    assert objective == pytest.approx(count + 4 * math.sqrt(count), rel=1e-5)


def test_degree_zero_is_the_mean_value_problem():
    assert solve(farmer.build(), splitting(degree=0)).objective == pytest.approx(-118600, rel=1e-5)


@pytest.mark.mostly_slow
@pytest.mark.parametrize("seed", range(6))
def test_random_models_agree_with_the_interior_point_solver(seed):
    problem = certain_recourse(seed)
    ours, theirs = both(problem, degree=1 + seed % 2)
    assert ours.status is theirs.status is Status.OPTIMAL
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-5)
    assert ours.outputs["cost"] == pytest.approx(problem.sense * ours.objective)
    assert ours.first_stage.sum() <= 25 + 1e-6


@pytest.mark.slow
def test_unruly_models_get_the_interior_point_solvers_verdict():
    problems = [problem for seed in range(30) if not obstacle(problem := unruly_case(seed).compile())]
    statuses = set()
    for problem in problems:
        ours, theirs = both(problem)
        assert ours.status is theirs.status
        assert (ours.objective or 0) == pytest.approx(theirs.objective or 0, rel=1e-4)
        statuses.add(ours.status)
    assert statuses == {Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED}


def test_a_quadratic_cost_with_dependent_inputs():
    ours, theirs = both(dcopf.build().compile(), degree=2)
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-5)


def test_a_quadratic_cost_that_joins_the_stages():
    m = model("a", "xz")
    m.cost = pyo.Objective(expr=(m.z - m.a) ** 2 + (m.z - m.x) ** 2)
    solution = solve(Case(m, ["x"], {"a": stats.norm(3, 2)}), splitting())
    assert (solution.objective, solution.first_stage[0]) == pytest.approx((2, 3), rel=1e-4)
    assert solution.policy.value("z", {"a": 7}) == pytest.approx(5, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{}, {"reserve": "deliverable", "prequalified_kw": 630}])
def test_the_plants_policy_is_as_safe_as_the_interior_point_solvers(settings):
    problem = vpp.build(horizon_h=1 if settings else 2, **settings).compile()
    ours, theirs = both(problem)
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-5)
    draws, rates = problem.uncertainty.monte_carlo(1000, 0).values, []
    for solution in (ours, theirs):
        tally = Tally(problem, solution.policy, draws)
        tally.add(draws, np.full(1000, 1e-3))
        assert tally.equality_share == 0
        rates.append(np.concatenate([side.rates for side in tally.rows + tally.columns]))
    assert rates[0].max() < 0.08
    assert rates[0].mean() <= 1.1 * rates[1].mean()


@pytest.mark.parametrize(
    ("rows", "status", "message"),
    [
        (lambda m: [m.z >= 2, m.z <= m.a - 1], "infeasible", "even with its data at their means"),
        (lambda m: [m.x == m.a, m.z >= 0], "infeasible", "'rows[1]' equates an uncertain value"),
        (lambda m: [m.z >= 0, m.z <= m.a], "infeasible", "lower method.safety_factor"),
        (lambda m: [m.z == m.a, m.z == m.x], "infeasible", "no polynomial of this degree meets its equal"),
        (lambda m: [m.z <= m.a], "unbounded", "improves without end along"),
        (lambda m: [m.z >= 0], "unbounded", "raise method.safety_factor"),
    ],
)
def test_no_optimum_says_why(rows, status, message):
    m = model("ab", "xz")
    m.rows = pyo.ConstraintList()
    for row in rows(m):
        m.rows.add(row)
    m.cost = pyo.Objective(expr=m.b * m.z)
    solution = solve(Case(m, ["x"], {"a": stats.norm(1, 1), "b": stats.norm(1, 2)}), splitting())
    assert (solution.status, solution.objective) == (status, None)
    assert message in solution.message


@pytest.mark.slow
def test_the_answer_does_not_depend_on_the_ranks():
    # More ranks than blocks of modes; and uncertain entries, which tie the ranks' systems together.
    for problem, method, ranks in [
        (pooled(8), splitting(), 3),
        (certain_recourse(0), splitting(2, drop_modes=False), 2),
    ]:
        alone, together = solve(problem, method), _solve_on_ranks(method, problem, ranks)
        assert together.objective == pytest.approx(alone.objective, rel=1e-7)
        assert together.policy.coefficients == pytest.approx(alone.policy.coefficients, abs=1e-5)


def test_all_ranks_refuse_data_that_one_cannot_integrate():
    problem = tracking(lambda a, b: a + pyo.log(b), a=stats.norm(), b=stats.norm()).compile()
    with pytest.raises(InputError, match="'log' of b is undefined"):
        _solve_on_ranks(splitting(), problem, 2)


@pytest.mark.parametrize("setting", [{"safety_factor": "auto"}, {"joint_epsilon": 0.05}])
def test_the_searches_find_the_interior_point_solvers_factor(setting):
    ours, theirs = both(newsvendor.build().compile(), **setting)
    assert ours.status is Status.OPTIMAL
    assert ours.details["safety_factor"] == pytest.approx(theirs.details["safety_factor"], abs=0.02)
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-3)


def test_auto_picks_by_size_and_structure(monkeypatch):
    def picked(problem, solver=None, **settings):
        return solve(problem, PCE(**settings), solver=solver).details["algorithm"]

    assert picked(pooled(3)) == "interior_point"
    monkeypatch.setattr("methods.interface.tuning.SPLITTING_SIZE", 0)
    assert picked(pooled(3)) == "splitting"
    assert picked(pooled(3), tune_solver=False) == picked(RandomProblem(0).case()) == "interior_point"
    pytest.importorskip("gurobipy")
    assert picked(pooled(3), Gurobi()) == "interior_point"


def test_a_stall_is_not_optimal_and_auto_falls_back(monkeypatch):
    monkeypatch.setattr("methods.interface.tuning.SPLITTING_SIZE", 0)
    monkeypatch.setattr("methods.interface.tuning.MOST_SPLITTING_ITERATIONS", 1)
    problem = certain_recourse(0)
    stalled, exact = both(problem)
    assert (stalled.status, stalled.first_stage) == (Status.INACCURATE, None)
    assert "stalled" in stalled.message and "method.algorithm=interior_point" in stalled.message
    rescued = solve(problem, PCE())
    assert (rescued.status, rescued.objective) == (Status.OPTIMAL, pytest.approx(exact.objective))
    assert rescued.details["algorithm"] == "interior_point" and "stalled" in rescued.details["fallback"]


def test_the_deadline_ends_the_iteration(monkeypatch):
    clock, late = time.monotonic, []
    monkeypatch.setattr(time, "monotonic", lambda: clock() + 1000 * bool(late))
    monkeypatch.setattr(algorithms, "modal_program", lambda *given: late.append(1) or modal_program(*given))
    solution = splitting().solve(farmer.build().compile(), replace(Context(), deadline=clock() + 500))
    assert (solution.status, solution.message) == (Status.TIME_LIMIT, "stopped at time_budget_s")
    assert solution.first_stage == pytest.approx([120, 80, 300])


@pytest.mark.parametrize(
    ("case", "message"),
    [
        (
            lambda: RandomProblem(0).case(),
            r"uncertain coefficient of a recourse variable: see 'y\[\d\]' in 'made",
        ),
        (lambda: RandomProblem(0, integer=True).case(), r"integer.*see 'x"),
        (lambda: bilinear(stats.norm()), "see 'product'"),
    ],
)
def test_what_splitting_cannot_solve_is_refused_by_name(case, message):
    with pytest.raises(InputError, match=f"method.algorithm=splitting cannot solve .*{message}"):
        solve(case(), splitting())


def test_an_unknown_algorithm():
    with pytest.raises(InputError, match="must be auto, interior_point or splitting, not 'admm'"):
        PCE(algorithm="admm")


def test_a_study_gives_it_ranks_only_for_modes_that_it_can_share():
    assert [PCE().gains_from_ranks(pooled(count)) for count in (8, 9)] == [False, True]
    assert not PCE(degree=3).gains_from_ranks(RandomProblem(0).case().compile())
    assert not PCE(algorithm="interior_point").parallel


def test_a_cheap_ray_beside_a_large_objective_is_not_overlooked():
    m = model("a", "xzw")
    m.w.setlb(0)
    m.cover = pyo.Constraint(expr=m.x >= m.a)
    m.follows = pyo.Constraint(expr=m.w >= m.z + m.x)
    m.cost = pyo.Objective(expr=1e6 * m.x + m.w - 2 * m.z)
    assert solve(Case(m, ["x"], {"a": stats.norm(10, 1)}), splitting()).status is Status.UNBOUNDED


def test_duals_need_be_feasible_only_where_signs_leave_room_for_a_ray(monkeypatch):
    m = model("a", "xz")
    m.x.bounds = m.z.bounds = 0, 20
    m.cover = pyo.Constraint(expr=m.x >= m.a)
    m.cost = pyo.Objective(expr=1e6 * m.x + m.a * m.z)
    problem = Case(m, ["x"], {"a": stats.norm(10, 1)}).compile()
    # Bounds on z's mean alone do not stop it from following the price.
    assert solve(problem, splitting(safety_factors={"z": 0})).status is Status.UNBOUNDED
    monkeypatch.setattr("methods.interface.tolerances.DUAL_VIOLATION", 0)
    assert solve(problem, splitting()).objective == pytest.approx(11.645e6, rel=1e-5)
