import itertools
import math
import time
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import optimize, stats

from cases import Case, Discrete, InputError, farmer, newsvendor, vpp
from methods import PCE, Status, solve
from methods.interface.method import Context
from methods.solvers import Gurobi, OpenSource
from tests.methods.pce_models import PLAIN, bilinear, model
from tests.methods.random_problems import RandomProblem


@pytest.fixture
def gurobi():
    pytest.importorskip("gurobipy")
    return Gurobi()


def covering():
    """Each x must cover a normal input, so it ends at mean + λ·sd = 10 + 2λ."""
    m = model("a", "")
    m.x = pyo.Var([1, 2, 3])
    m.y = pyo.Var(bounds=(m.a, None))
    m.cover = pyo.Constraint([(1, "p"), (2, "q")], rule=lambda m, i, _: m.x[i] >= m.a)
    m.part = pyo.Block()
    m.part.cover = pyo.Constraint(expr=m.x[3] >= m.a)
    m.cost = pyo.Objective(expr=sum(m.x.values()) + m.y)
    return Case(m, ["x", "y"], {"a": stats.norm(10, 2)})


@pytest.mark.parametrize("flags", [{}, PLAIN])
def test_the_newsvendor_in_closed_form(flags):
    # An affine policy cannot sell min(order, demand): it sells the order, kept λ deviations below demand.
    solution = solve(newsvendor.build(), PCE(safety_factor=1.5, **flags))
    assert solution.status is Status.OPTIMAL
    assert (solution.objective, solution.first_stage[0]) == pytest.approx((140, 70), rel=1e-6)


def test_degree_zero_is_the_mean_value_problem():
    assert solve(farmer.build(), PCE(degree=0)).objective == pytest.approx(-118600)


@pytest.mark.slow
def test_the_plant_meets_its_published_value_in_one_round():
    solution = solve(vpp.build(), PCE())
    assert solution.status is Status.OPTIMAL
    assert solution.objective == pytest.approx(293.6067, abs=0.003)
    assert sum(solution.outputs.values()) == pytest.approx(solution.objective, rel=1e-6)
    assert [solution.details[key] for key in ("basis_size", "modes_solved", "rounds")] == [9, 8, 1]
    assert solution.details["algorithm"] == "splitting"


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{}, {"tariff_chf_mwh": 0}])
def test_tuned_equals_plain_on_a_short_day(settings):
    problem = vpp.build(horizon_h=2, **settings).compile()
    plain, tuned, unseeded = (solve(problem, PCE(**flags)) for flags in (PLAIN, {}, {"warm_start": False}))
    assert plain.status is tuned.status is unseeded.status is Status.OPTIMAL
    assert (tuned.objective, unseeded.objective) == pytest.approx((plain.objective,) * 2, rel=2e-6)
    assert tuned.details["cones"] < plain.details["cones"] / 2


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "degree"), [(0, 1), (1, 2), (2, 1), (3, 2), (4, 2)])
def test_each_acceleration_keeps_the_optimum(seed, degree):
    problem = RandomProblem(seed, complete=seed % 2 == 0, maximise=seed == 2).case().compile()
    plain = solve(problem, PCE(degree, **PLAIN))
    assert plain.status is Status.OPTIMAL
    assert plain.outputs["cost"] == pytest.approx(problem.sense * plain.objective)
    for flags in [{}, *({key: False} for key in PLAIN)]:
        assert solve(problem, PCE(degree, **flags)).objective == pytest.approx(plain.objective, rel=2e-6)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_uncertain_costs_sides_bounds_and_entries_against_a_second_formulation(seed):
    data, factor = RandomProblem(seed), 1.2
    points, weights = np.polynomial.legendre.leggauss(3)
    xi = np.array([(1, *point) for point in itertools.product(points, repeat=3)])
    weight = np.prod(list(itertools.product(weights / 2, repeat=3)), axis=1)
    modes = xi * [1, *[math.sqrt(3)] * 3]
    c, q, T, W, h, u = (
        np.tensordot(xi, array, 1) for array in (data.c, data.q, data.T, data.W, data.h, data.u)
    )

    def policy(v):
        return v[: data.nx], *np.split(modes @ v[data.nx :].reshape(4, -1), [data.ny], axis=1)

    def cost(v):
        x, y, lack = policy(v)
        return weight @ (c @ x + (q * y).sum(axis=1) + data.penalty * lack.sum(axis=1)) + 7

    def room(v):
        x, y, lack = policy(v)
        slack = np.hstack([T @ x + np.einsum("sij,sj->si", W, y) + lack - h, y, u - y, lack])
        expansion = (modes.T * weight) @ slack
        deviation = np.sqrt((expansion[1:] ** 2).sum(axis=0) + 1e-10)
        return np.concatenate([expansion[0] - factor * deviation, x, 10 - x, [25 - x.sum()]])

    start = np.full(data.nx + 4 * (data.ny + data.rows), 0.1)
    constraint = {"type": "ineq", "fun": room}
    other = optimize.minimize(cost, start, method="SLSQP", constraints=constraint, options={"maxiter": 300})
    assert solve(data.case(), PCE(safety_factor=factor)).objective == pytest.approx(other.fun, rel=2e-4)


def test_modes_that_only_a_matrix_entry_reaches_are_kept():
    m = model("abc")
    m.scaled = pyo.Constraint(expr=m.a * m.z == m.b)
    m.cost = pyo.Objective(expr=m.z + m.c)
    distributions = {"a": Discrete([1, 2, 4]), "b": stats.expon(), "c": stats.expon()}
    solution = solve(Case(m, [], distributions), PCE(degree=3, input_degrees={"a": 2}))
    assert solution.objective == pytest.approx((1 + 1 / 2 + 1 / 4) / 3 + 1)
    assert solution.policy.value("z", {"a": 4, "b": 3, "c": 9}) == pytest.approx(0.75)
    assert solution.details["modes_solved"] == 6


@pytest.mark.parametrize("flags", [{}, PLAIN])
def test_an_uncertain_quadratic_objective(flags):
    m = model("ab", "xz")
    m.cost = pyo.Objective(expr=-m.a * (m.z - m.b) ** 2 - (m.x - m.b) ** 2, sense=-1)
    solution = solve(Case(m, ["x"], {"a": stats.uniform(1, 2), "b": stats.norm(3, 2)}), PCE(**flags))
    assert (solution.objective, solution.first_stage[0]) == pytest.approx((-4, 3))
    assert solution.policy.value("z", {"a": 1.2, "b": 7}) == pytest.approx(7)


def test_equal_bounds_hold_in_every_realisation_even_without_a_safety_factor():
    m = model("a", "z")
    m.z.bounds = (m.a, m.a)
    m.cost = pyo.Objective(expr=m.a * m.z)
    assert solve(Case(m, [], {"a": stats.norm(1, 2)}), PCE(safety_factor=0)).objective == pytest.approx(5)


@pytest.mark.parametrize(
    ("settings", "factors"),
    [
        ({}, [1.645] * 4),
        ({"epsilon": 0.01}, [2.326348] * 4),
        ({"epsilon": 0.1, "bound": "distribution_free", "safety_factor": 1.645}, [3] * 4),
        ({"safety_factor": 1, "safety_factors": {"cover": 2, "y": 0}}, [2, 2, 1, 0]),
        ({"safety_factor": 1, "safety_factors": {"cover[2,q]": 3, "cover": 2}}, [2, 3, 1, 1]),
        ({"safety_factor": 1, "safety_factors": {"cover": {"1": {"p": 4}}, "part": 2}}, [4, 1, 2, 1]),
        ({"safety_factor": 1, "epsilons": {"part": {"cover": 0.5}}}, [1, 1, 0, 1]),
    ],
)
def test_safety_factors(settings, factors):
    solution = solve(covering(), PCE(**settings))
    assert solution.first_stage == pytest.approx(10 + 2 * np.array(factors))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"degree": -1}, "method.degree must be a whole number"),
        ({"degree": {"a": 2}}, "method.input_degrees"),
        ({"input_degrees": {"aa": 2}}, "no uncertain input named 'aa'; did you mean 'a'"),
        ({"input_degrees": {"a": 1.5}}, r"method.input_degrees.a must be a whole number"),
        ({"safety_factor": -1}, "method.safety_factor must be a number"),
        ({"safety_factor": math.inf}, "method.safety_factor must be a number"),
        ({"safety_factor": 2, "epsilon": 0.1}, "not both"),
        ({"epsilon": 0.7}, r"method.epsilon must be a number in \(0, 0.5\]"),
        ({"bound": "normal"}, "gaussian or distribution_free"),
        ({"safety_factors": 3}, "must map names to numbers"),
        ({"safety_factors": {"covr": 2}}, "did you mean 'cover'"),
        ({"time_limit_s": 0}, "method.time_limit_s"),
        ({"lazy_rows": "no"}, "true or false"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(InputError, match=message):
        solve(covering(), PCE(**settings))


@pytest.mark.parametrize("seed", range(3))
def test_an_integer_first_stage_against_gurobi(seed, gurobi):
    problem = RandomProblem(seed, integer=True).case().compile()
    ours, theirs = solve(problem, PCE()), solve(problem, PCE(degree=1), solver=gurobi)
    assert ours.status is theirs.status is Status.OPTIMAL
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-5)
    assert list(ours.first_stage) == list(theirs.first_stage)


def test_an_integer_order_is_the_whole_number_below_the_continuous_one():
    case = newsvendor.build()
    case.model.order.domain = pyo.NonNegativeIntegers
    solution = solve(case, PCE())
    assert (solution.status, list(solution.first_stage)) == (Status.OPTIMAL, [67])
    assert solution.objective == pytest.approx(134)


def test_products_go_to_gurobi(gurobi):
    case = bilinear(stats.norm())
    # 2a² + a has mean 2 and variance 9.
    solution = solve(case, PCE(degree=2, safety_factor=2), solver=gurobi)
    assert solution.status is Status.OPTIMAL
    assert solution.objective == pytest.approx(2 + 2 * 3 + 2, rel=1e-5)
    assert solution.policy.at({"a": 2}) == pytest.approx({"x": 8, "u": 2, "v": 5, "w": 10}, rel=1e-5)
    with pytest.raises(InputError, match=r"'product' multiplies two variables.*solver=gurobi"):
        solve(case, PCE())


def test_what_cannot_be_solved_is_refused_by_name():
    m = model("a", "xz")
    m.x.bounds = m.z.bounds = (0, 1)
    m.cost = pyo.Objective(expr=m.x**2 + 3 * m.x * m.z + m.z**2 + m.a)
    case = Case(m, ["x"], {"a": stats.norm()})
    with pytest.raises(InputError, match=r"not convex in '[xz]'"):
        solve(case, PCE())
    m.z.domain = pyo.Binary
    with pytest.raises(InputError, match="integer recourse: see 'z'"):
        solve(case, PCE())


@pytest.mark.mostly_slow
@pytest.mark.parametrize("flags", [{}, PLAIN])
@pytest.mark.parametrize(
    ("rows", "status", "message"),
    [
        (lambda m: [m.z >= 2, m.z <= m.a - 1], "infeasible", "even with its data at their means"),
        (lambda m: [m.x == m.a, m.z >= 0], "infeasible", "'rows[1]' equates an uncertain value"),
        (lambda m: [(0, m.z, m.a)], "infeasible", "'rows[1]' lie only 1 standard deviations apart"),
        (lambda m: [m.z >= 0, m.z <= m.a], "infeasible", "lower method.safety_factor"),
        (
            lambda m: [m.z == m.a, m.z == m.x],
            "infeasible",
            "no polynomial of this degree meets its equalities",
        ),
        (lambda m: [m.z <= m.a], "unbounded", "improves without end along"),
        (lambda m: [m.z >= 0], "unbounded", "raise method.safety_factor"),
    ],
)
def test_no_optimum_says_why(rows, status, message, flags):
    m = model("ab", "xz")
    m.rows = pyo.ConstraintList()
    for row in rows(m):
        m.rows.add(row)
    m.cost = pyo.Objective(expr=m.b * m.z)
    solution = solve(Case(m, ["x"], {"a": stats.norm(1, 1), "b": stats.norm(1, 2)}), PCE(**flags))
    assert (solution.status, solution.objective) == (status, None)
    assert message in solution.message


def test_a_time_limit():
    solution = solve(farmer.build(), PCE(time_limit_s=1e-9))
    assert (solution.status, solution.message) == (Status.TIME_LIMIT, "stopped at method.time_limit_s=1e-09")


@pytest.mark.parametrize(
    ("own", "budget", "named"), [(500, 900, "time_limit_s=500"), (900, 500, "time_budget_s")]
)
def test_a_stopped_solve_returns_the_mean_value_decision_and_names_its_limit(own, budget, named, monkeypatch):
    clock, handed = time.monotonic, []
    monkeypatch.setattr(time, "monotonic", lambda: clock() + 600 * len(handed))
    context = Context(incumbent=lambda decision, objective, _: handed.append((list(decision), objective)))
    solution = PCE(time_limit_s=own).solve(farmer.build().compile(), context.within(budget))
    assert solution.status is Status.TIME_LIMIT and solution.message.endswith(named)
    assert handed == [(list(solution.first_stage), None)]
    assert solution.first_stage == pytest.approx([120, 80, 300])


def test_the_last_decision_handed_in_is_the_answer():
    handed = []
    context = Context(incumbent=lambda decision, objective, _: handed.append((decision[0], objective)))
    PCE(safety_factor=1.5).solve(newsvendor.build().compile(), context)
    assert handed == [(pytest.approx(100), None), pytest.approx((70, 140))]


def test_a_wrong_answer_of_the_solver_is_not_called_optimal():
    class Careless(OpenSource):
        def solve_conic(self, program, time_limit=math.inf):
            result = super().solve_conic(program, time_limit)
            return replace(result, values=result.values * 1.001)

    solution = solve(newsvendor.build(), PCE(), solver=Careless())
    assert solution.status is Status.INACCURATE
    assert "breaks the bounds of 'sold'" in solution.message


def test_an_answer_that_the_fast_linear_algebra_spoils_is_solved_again():
    class Hasty(OpenSource):
        def solve_conic(self, program, time_limit=math.inf):
            result = super().solve_conic(program, time_limit)
            return replace(result, values=result.values * (1.001 if program.tune_solver else 1))

    solution = solve(newsvendor.build(5, 3, 0.5, 100, 20), PCE(safety_factor=1.5), solver=Hasty())
    assert (solution.status, solution.objective) == (Status.OPTIMAL, pytest.approx(140))


def test_a_lazy_row_that_is_tight_only_away_from_the_mean_needs_no_second_round():
    m = model("a", "xyz")
    m.x.setlb(0)
    m.y.setlb(0)
    m.defined = pyo.Constraint(expr=m.z == m.a - m.x - m.y)
    m.reach = pyo.Constraint(expr=pyo.inequality(-1, m.z, 1))
    m.cap = pyo.Constraint(expr=m.y <= 0.1)
    m.cost = pyo.Objective(expr=m.x + m.y)
    case = Case(m, ["x"], {"a": stats.norm(0.05, 0.5)})
    solution = solve(case, PCE(safety_factor=2))
    assert solution.objective == pytest.approx(solve(case, PCE(safety_factor=2, **PLAIN)).objective)
    assert solution.objective > 0.01
    assert solution.details["rounds"] == 1


@pytest.mark.parametrize("flags", [{}, PLAIN])
def test_integers_with_a_quadratic_objective_and_a_lazy_row(flags):
    m = model("a", "xz")
    m.x.domain = pyo.Integers
    m.defined = pyo.Constraint(expr=m.z == m.x + m.a)
    m.cap = pyo.Constraint(expr=m.z <= 7.5)
    m.cost = pyo.Objective(expr=(m.x - 9.3) ** 2)
    solution = solve(Case(m, ["x"], {"a": stats.norm()}), PCE(safety_factor=2, **flags))
    assert (solution.objective, solution.first_stage[0]) == pytest.approx((4.3**2, 5))


def test_a_lazy_row_bounds_an_unbounded_relaxation_and_wakes_an_idle_variable():
    m = model("a", "xz")
    m.defined = pyo.Constraint(expr=m.z == m.x + m.a)
    m.slack = pyo.Var()
    m.cap = pyo.Constraint(expr=m.z - m.slack <= 10)
    m.slack_limit = pyo.Constraint(expr=m.slack <= 3)
    m.cost = pyo.Objective(expr=-m.x)
    solution = solve(Case(m, ["x"], {"a": stats.norm()}), PCE(safety_factor=2, warm_start=False))
    assert (solution.objective, solution.details["rounds"]) == pytest.approx((-11, 2))


@pytest.mark.parametrize(("money", "goods"), [(1e-8, 1), (1e-5, 1e5), (1e6, 1e4)])
def test_units_do_not_change_the_answer(money, goods):
    case = newsvendor.build(5 * money, 3 * money, 0.5 * money, 100 * goods, 20 * goods)
    assert solve(case, PCE(safety_factor=1.5)).objective / (money * goods) == pytest.approx(140, rel=1e-6)


@pytest.mark.parametrize("flags", [{}, PLAIN])
def test_an_equality_that_is_redundant_up_to_rounding(flags):
    m = model("a", "xuvz")
    m.z.setlb(m.a)
    m.first = pyo.Constraint(expr=m.u == 0.1 * m.z)
    m.second = pyo.Constraint(expr=m.v == 0.2 * m.z)
    m.implied = pyo.Constraint(expr=m.u + m.v == 0.3 * m.z)
    m.cover = pyo.Constraint(expr=m.x >= m.z)
    m.cost = pyo.Objective(expr=m.x)
    solution = solve(Case(m, ["x"], {"a": stats.norm(5, 1)}), PCE(safety_factor=2, **flags))
    assert solution.objective == pytest.approx(7)


@pytest.mark.parametrize("flags", [{}, PLAIN])
def test_huge_bounds_that_stand_for_no_limit(flags):
    case = RandomProblem(0).case()
    expected = solve(case, PCE()).objective
    case.model.lack.setub(1e15)
    assert solve(case, PCE(**flags)).objective == pytest.approx(expected)


def test_a_huge_side_that_binds_is_kept():
    assert solve(newsvendor.build(demand_mean=1e10, demand_sd=1e9), PCE(1, 2)).objective == pytest.approx(
        1.6e10
    )
