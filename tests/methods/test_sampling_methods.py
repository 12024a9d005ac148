import functools

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.stats

from cases import Case, Discrete, InputError, Sample, farmer, newsvendor, vpp
from methods import Benders, Context, Deterministic, Extensive, Status, solve
from methods.solvers import Gurobi, OpenSource
from tests.methods.random_problems import RandomProblem, unruly_case

FLAGS = ["presolve", "stored_bases", "trust_region", "warm_start"]
PLAIN = {"cut_groups": None} | dict.fromkeys(FLAGS, False)
METHODS = {
    "benders": Benders,
    "benders_plain": lambda *arguments, **settings: Benders(*arguments, **PLAIN, **settings),
    "extensive": Extensive,
}
each_method = pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)


@pytest.fixture(params=["highs", "gurobi"])
def solver(request):
    if request.param == "highs":
        return OpenSource()
    pytest.importorskip("gurobipy")
    return Gurobi()


def one_product(objective, *constraints, x=(0, None), y=(0, None), distribution=None):
    m = pyo.ConcreteModel()
    m.d = pyo.Param(initialize=1, mutable=True)
    m.x, m.y = pyo.Var(bounds=x), pyo.Var(bounds=y)
    m.rule = pyo.Constraint(range(len(constraints)), rule=lambda m, k: constraints[k](m))
    m.cost = pyo.Objective(expr=objective(m))
    return Case(m, ["x"], {"d": distribution or Discrete([1, 2, 6])})


@each_method
def test_farmer_reaches_the_textbook_optimum(method, solver):
    solution = solve(farmer.build(), method("all", gap=1e-9), solver=solver)
    assert solution.status is Status.OPTIMAL
    assert solution.objective == pytest.approx(-108390)
    assert solution.first_stage == pytest.approx([170, 80, 250])


def test_deterministic_farmer_plants_for_the_mean_harvest(solver):
    solution = solve(farmer.build(), Deterministic(), solver=solver)
    assert solution.objective == pytest.approx(-118600)
    assert solution.first_stage == pytest.approx([120, 80, 300])


@each_method
def test_newsvendor_meets_its_closed_form(method):
    z = scipy.stats.norm.ppf(2 / 4.5)
    solution = solve(newsvendor.build(), method(300, gap=1e-7))
    assert solution.first_stage[0] == pytest.approx(100 + 20 * z, abs=0.3)
    assert solution.objective == pytest.approx(200 - 4.5 * 20 * scipy.stats.norm.pdf(z), abs=0.3)


@functools.cache
def random_sample(seed, complete):
    """A problem, and its optimum on the seed's 20 scenarios."""
    random = RandomProblem(seed, complete, integer=seed % 3 == 2, maximise=seed % 2 == 1)
    problem = random.case().compile()
    return problem, random.optimum(problem.uncertainty.scenarios(20, seed).values)


@pytest.mark.mostly_slow
@each_method
@pytest.mark.parametrize("complete", [True, False])
@pytest.mark.parametrize("seed", range(6))
def test_random_problems_match_an_independent_extensive_form(method, seed, complete):
    problem, expected = random_sample(seed, complete)
    solution = solve(problem, method(20), seed=seed)
    assert solution.status is Status.OPTIMAL
    assert solution.objective == pytest.approx(expected, rel=1e-4)
    assert solution.outputs["cost"] == pytest.approx(problem.sense * solution.objective)
    for step in solution.trace:
        assert step.bound is None or problem.sense * (step.bound - expected) < 1e-6
        assert step.incumbent is None or problem.sense * (step.incumbent - expected) > -1e-6


@pytest.mark.mostly_slow
@pytest.mark.parametrize("seed", range(20))
def test_unruly_problems_end_alike_in_every_method(seed, monkeypatch):
    monkeypatch.setattr("methods.interface.tuning.PILOT_PRESOLVE_ROWS", 0)
    problem = unruly_case(seed).compile()
    expected = solve(problem, Extensive(22, presolve=False), seed=seed)
    for method in METHODS.values():
        solution = solve(problem, method(22), seed=seed)
        assert solution.status is expected.status
        assert (solution.objective or 0) == pytest.approx(expected.objective or 0, rel=1e-4, abs=1e-6)


def test_incomplete_recourse_needs_feasibility_cuts(solver):
    random = RandomProblem(0, complete=False)
    problem = random.case().compile()
    solution = solve(problem, Benders(20), solver=solver)
    assert solution.details["feasibility_cuts"] > 0
    assert solution.objective == pytest.approx(
        random.optimum(problem.uncertainty.scenarios(20, 0).values), rel=1e-4
    )


@pytest.mark.parametrize("groups", [1, 7])
def test_shared_cuts_give_the_same_optimum(groups):
    random = RandomProblem(3, complete=False)
    problem = random.case().compile()
    expected = random.optimum(problem.uncertainty.scenarios(30, 0).values)
    assert solve(problem, Benders(30, cut_groups=groups)).objective == pytest.approx(expected, rel=1e-4)


@each_method
@pytest.mark.parametrize(
    ("weight", "order", "cost"), [(0, 2, 2 + 2 * 4 / 3), (0.1, 2, 5.2), (0.5, 6, 6), (1, 6, 6)]
)
def test_mean_cvar_by_hand(method, weight, order, cost):
    # An order costs 1 and a shortfall 2; the worst third is the demand of 6.
    case = one_product(lambda m: m.x + 2 * m.y, lambda m: m.x + m.y >= m.d)
    solution = solve(case, method("all", gap=1e-9, cvar_weight=weight, cvar_level=2 / 3))
    assert (solution.first_stage[0], solution.objective) == pytest.approx((order, cost))


@pytest.mark.parametrize("seed", range(3))
def test_benders_and_extensive_agree_on_cvar(seed):
    problem = RandomProblem(seed, complete=seed != 1, maximise=seed == 2).case().compile()
    benders, extensive = (
        solve(problem, m(40, cvar_weight=0.7, cvar_level=0.87)) for m in (Benders, Extensive)
    )
    assert benders.objective == pytest.approx(extensive.objective, rel=1e-4)
    assert problem.sense * extensive.objective > problem.sense * solve(problem, Extensive(40)).objective


@each_method
def test_convex_quadratic_objective(method, solver):
    # With y = d - x, the cost x² + d·y² has its least mean at x = E[d²] / (1 + E[d]).
    case = one_product(
        lambda m: m.x**2 + m.d * m.y**2, lambda m: m.x + m.y == m.d, x=(None, None), y=(None, None)
    )
    d, x = np.array([1, 2, 6]), 41 / 12
    solution = solve(case, method("all", gap=1e-7), solver=solver)
    assert solution.status is Status.OPTIMAL
    assert solution.objective == pytest.approx(x**2 + np.mean(d * (d - x) ** 2), rel=1e-6)


@pytest.mark.parametrize("method", [Benders("all"), Extensive("all"), Deterministic()])
def test_a_concave_cost_is_refused_by_name(method):
    with pytest.raises(InputError, match=r"not convex in 'y'"):
        solve(one_product(lambda m: m.x - m.y**2, lambda m: m.y <= m.d), method)


def test_products_need_gurobi():
    pytest.importorskip("gurobipy")
    case = one_product(lambda m: m.x + 3 * m.y, lambda m: m.x * m.y == m.d, x=(0.1, 10), y=(0, 100))
    assert solve(case, Extensive("all", gap=1e-8), solver=Gurobi()).objective == pytest.approx(6, rel=1e-5)
    with pytest.raises(InputError, match="solver=gurobi"):
        solve(case, Extensive("all"))
    with pytest.raises(InputError, match=r"product of two variables.*'rule\[0\]'"):
        solve(case, Benders("all"))


@each_method
def test_an_infeasible_scenario_is_named(method, solver):
    case = one_product(lambda m: m.x, lambda m: m.x + m.y >= m.d, x=(0, 2), y=(0, 2))
    solution = solve(case, method("all"), solver=solver)
    assert (solution.status, solution.objective) == (Status.INFEASIBLE, None)
    assert "d = 6" in solution.message
    assert "'rule[0]'" in solution.message


@each_method
def test_scenarios_that_conflict_only_together(method):
    solution = solve(one_product(lambda m: m.x, lambda m: m.x == m.d), method("all"))
    assert solution.status is Status.INFEASIBLE
    assert "every scenario" in solution.message


@each_method
def test_crossed_bounds_in_one_scenario(method):
    case = one_product(lambda m: m.x + m.y, y=(0, 5))
    case.model.y.setlb(case.model.d)
    solution = solve(case, method("all"))
    assert solution.status is Status.INFEASIBLE
    assert "lower bound exceeds the upper one in 'y'" in solution.message


@pytest.mark.mostly_slow
@each_method
@pytest.mark.parametrize(
    ("objective", "cause"),
    [
        (lambda m: m.x - m.y, "along 'y'"),
        (lambda m: -m.x + m.y / 2, "'x'"),
        (lambda m: m.x + (3 - m.d) * m.y, "d = 6"),
    ],
)
def test_unbounded_models_say_where(method, objective, cause, solver):
    solution = solve(one_product(objective, lambda m: m.y >= m.x - m.d), method("all"), solver=solver)
    assert (solution.status, solution.objective) == (Status.UNBOUNDED, None)
    assert cause in solution.message


@each_method
def test_a_far_optimum_is_not_taken_for_unbounded(method):
    case = one_product(
        lambda m: -m.x + 2 * m.y, lambda m: m.y >= m.x - m.d, distribution=Discrete([-2e6, 1e6, 1e6 + 1])
    )
    solution = solve(case, method("all", gap=1e-9))
    assert solution.objective == pytest.approx(-1e6 + 2e6)


def test_limits_are_not_reported_as_optimal():
    problem = RandomProblem(1).case().compile()
    stopped = solve(problem, Benders(20, max_iterations=1))
    assert (stopped.status, len(stopped.trace)) == (Status.ITERATION_LIMIT, 1)
    assert stopped.bound < solve(problem, Extensive(20)).objective < stopped.objective
    for method in (Benders, Extensive):
        assert solve(problem, method(200, time_limit_s=1e-9)).status is Status.TIME_LIMIT


@each_method
def test_single_stage_problems(method):
    case = one_product(lambda m: m.x + 2 * m.y, lambda m: m.x + m.y >= m.d)
    for first_stage, cost in [(["x", "y"], 6), ([], 3)]:
        case.first_stage = first_stage
        assert solve(case, method("all")).objective == pytest.approx(cost)


@each_method
def test_a_given_sample_may_hold_weightless_scenarios(method):
    problem = one_product(lambda m: m.x + 2 * m.y, lambda m: m.x + m.y >= m.d).compile()
    sample = Sample(np.array([[1.0], [9.0], [3.0]]), np.array([0.25, 0, 0.75]))
    assert method().solve_sample(problem, sample, Context()).objective == pytest.approx(3)


@pytest.mark.parametrize("method", [Extensive, Benders])
def test_integer_recourse_after_a_continuous_decision(method):
    case = one_product(lambda m: 3 * m.x + 2 * m.y, lambda m: m.x + 4 * m.y >= m.d)
    case.model.y.domain = pyo.Integers
    solution = solve(case, method("all"))
    assert (solution.status, solution.objective) == (Status.OPTIMAL, pytest.approx(8 / 3))


@pytest.mark.parametrize(
    "setting",
    [
        {"scenarios": 0},
        {"scenarios": 2.5},
        {"scenarios": "many"},
        {"scenarios": True},
        {"gap": -1},
        {"gap": "x"},
        {"cvar_weight": 2},
        {"cvar_level": 1},
        {"time_limit_s": 0},
        {"max_iterations": 0},
        {"presolve": "no"},
    ],
)
def test_impossible_settings_name_their_key(setting):
    with pytest.raises(InputError, match=f"method.{next(iter(setting))} must be"):
        Benders(**setting)


@pytest.mark.slow
def test_sizes_past_the_limits_are_refused_before_any_work():
    with pytest.raises(InputError, match="scenarios: 1,000,000,000 asked for"):
        solve(newsvendor.build(), Benders(10**9))
    with pytest.raises(InputError, match="extensive form of 100,000 scenarios"):
        solve(vpp.build(), Extensive(100_000))
    with pytest.raises(InputError, match="finitely many outcomes, but demand follows norm"):
        solve(newsvendor.build(), Benders("all"))


def test_gurobi_explains_its_size_limit():
    pytest.importorskip("gurobipy")
    try:
        solution = solve(newsvendor.build(), Extensive(3000), solver=Gurobi())
    except InputError as error:
        assert "licence" in str(error)
        assert "solver=highs" in str(error)
    else:  # a full licence is installed
        assert solution.status is Status.OPTIMAL
