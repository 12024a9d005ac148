"""PCE in stages: each rule is a polynomial of what its stage has observed."""

import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import stats

from cases import Case, Discrete, InputError, Stage, inventory
from methods import PCE, Status, solve
from methods.contract import _solve_on_ranks
from methods.export import pyomo_model
from methods.pce import load_policy
from methods.solvers import Gurobi
from stochbench import simulate
from tests.methods.pce_models import PLAIN, model, tracking
from tests.methods.stage_models import BUYER_OPTIMUM, RandomStages, buyer

each_algorithm = pytest.mark.parametrize("algorithm", ["interior_point", "splitting"])
SKEWED = {"b": stats.gamma(3), "a": stats.uniform(0, 2), "w": stats.norm()}


def staged(m, uncertain, correlation=None, first=()):
    """u has seen a, and all other variables everything."""
    stages = [
        Stage(first),
        Stage(["u"], ["a"]),
        Stage(observes=[k for k in "bw" if m.component(k) is not None]),
    ]
    return Case(m, uncertain=uncertain, correlation=correlation, stages=stages)


def guessing():
    """The best u is the expected b, given a."""
    m = model("ba", "uv")
    m.cost = pyo.Objective(expr=(m.u - m.b) ** 2 + (m.v - m.b) ** 2)
    return m


def assert_sees_no_future(problem, policy):
    paths, others = (problem.uncertainty.monte_carlo(20, seed).values for seed in (0, 1))
    for stage in range(problem.stages.count):
        is_known, columns = problem.stages.inputs <= stage, problem.stages.decided(stage)
        decisions = policy.values(paths)[:, columns]
        assert (policy.values(np.where(is_known, paths, others))[:, columns] == decisions).all()
        assert policy.decide(stage, np.where(is_known, paths, np.nan), None) == pytest.approx(decisions)


@each_algorithm
@pytest.mark.parametrize(("rho", "degree"), [(0, 1), (0.6, 1), (0.6, 2)])
def test_a_rule_is_the_conditional_mean_of_normal_inputs(algorithm, rho, degree):
    case = staged(guessing(), {"b": stats.norm(1, 3), "a": stats.norm(0, 2)}, {("a", "b"): rho})
    solution = solve(case, PCE(degree, algorithm=algorithm))
    assert solution.objective == pytest.approx(9 * (1 - rho**2), rel=1e-5)
    assert solution.policy.decide(1, {"a": 2}) == pytest.approx([1 + 3 * rho], rel=1e-4)
    assert solution.policy.decide(2, {"a": 2, "b": 5}) == pytest.approx([5], rel=1e-4)


@pytest.mark.parametrize(
    ("outcomes", "means"),
    [
        ([[4, 0], [6, 0], [1, 1], [0, 3], [8, 3], [1, 3]], [5, 1, 3]),
        ([[0, 0], [1, 1], [9, 3]], [0, 1, 9]),  # b tells nothing new
    ],
)
def test_on_a_tree_enough_degrees_give_each_node_its_own_decision(outcomes, means):
    policy = solve(staged(guessing(), {("b", "a"): Discrete(outcomes)}), PCE(degree=2)).policy
    assert policy.decide(1, {"a": [0, 1, 3]})[:, 0] == pytest.approx(means, abs=1e-6)


@pytest.mark.parametrize(
    ("uncertain", "correlation"),
    [
        (SKEWED, {("a", "b"): 0.7}),
        ({("b", "a"): Discrete([[a * a, a] for a in range(6)]), "w": stats.norm()}, None),
        ({("b", "a"): Discrete([[0, 0], [1, 1], [2, 5], [7, 5]]), "w": stats.norm()}, None),
    ],
)
def test_dependent_inputs_lose_no_polynomial_of_the_degree(uncertain, correlation):
    m = model("baw", "uv")
    m.early = pyo.Constraint(expr=m.u == m.a**2)
    m.late = pyo.Constraint(expr=m.v == m.b * m.w + m.b**2 + m.u)
    m.cost = pyo.Objective(expr=m.v)
    problem = staged(m, uncertain, correlation).compile()
    policy = solve(problem, PCE(degree=2)).policy
    paths = problem.uncertainty.monte_carlo(9, 0).values
    inputs = dict(zip(policy.input_names, paths.T, strict=True))
    a, b, w = (inputs[name] for name in "abw")
    assert policy.value("v", paths) == pytest.approx(b * w + b * b + a * a, abs=1e-5)
    assert_sees_no_future(problem, policy)


@pytest.mark.parametrize(
    ("left", "settings"),
    [
        (lambda m: m.u, {}),
        (lambda m: m.u, {"algorithm": "splitting"}),
        (lambda m: m.u + m.x * m.a**3, {"algorithm": "splitting"}),
        (lambda m: (1 + m.a) * m.u, {}),
    ],
)
def test_what_an_early_equality_misses_is_not_asked_of_later_modes(left, settings):
    m, alone = model("ba", "xuv"), model("a", "xu")
    for each in (m, alone):
        each.x.setlb(1)
        each.early = pyo.Constraint(expr=left(each) == pyo.exp(each.a))
        each.cost = pyo.Objective(expr=each.u + 9 * each.x)
    m.late = pyo.Constraint(expr=m.v == m.u + m.b)
    problem = staged(m, {name: SKEWED[name] for name in "ba"}, {("a", "b"): 0.7}, ["x"]).compile()
    policy = solve(problem, PCE(**settings)).policy
    expected = solve(Case(alone, ["x"], {"a": SKEWED["a"]}), PCE()).policy.value("u", {"a": [0, 2]})
    assert policy.decide(1, {"a": [0, 2]})[:, 0] == pytest.approx(expected, rel=1e-4)
    assert_sees_no_future(problem, policy)


@pytest.mark.mostly_slow
@pytest.mark.parametrize(
    "kinds", [("ar_sides", "maximising"), ("tree", "lagged"), ("matrix", "ar_prices"), ("tree", "matrix")]
)
def test_random_models(kinds):
    data = RandomStages(1, *kinds, stages=4)
    problem = data.case().compile()
    paths = problem.uncertainty.scenarios("all", 0)
    # No outcome lies more deviations than this from its mean, so the policy is always feasible.
    factor = np.sqrt(1 / paths.weights.min())
    solution = solve(problem, PCE(safety_factor=factor))
    assert_sees_no_future(problem, solution.policy)
    costs = map(problem.cost_at, solution.policy.values(paths.values), problem.features.at(paths.values))
    assert problem.sense * solution.objective == pytest.approx(paths.weights @ list(costs), rel=1e-6)
    assert problem.sense * (solution.objective - data.optimum()) > -1e-6

    objective = solve(problem, PCE()).objective
    assert problem.sense * (objective - solve(problem.with_foresight(), PCE()).objective) > 1e-4
    for settings in [PLAIN, *[{"algorithm": "splitting"}] * ("matrix" not in kinds)]:
        assert solve(problem, PCE(**settings)).objective == pytest.approx(objective, rel=1e-5)


@each_algorithm
def test_the_buyer_does_not_see_the_last_price(algorithm):
    # Each price has two equally likely values, one deviation from its mean.
    solution = solve(buyer(), PCE(safety_factor=1, algorithm=algorithm))
    assert solution.objective == pytest.approx(BUYER_OPTIMUM, rel=1e-5)


def test_ranks_share_the_stages():
    together = _solve_on_ranks(PCE(safety_factor=1, algorithm="splitting"), buyer().compile(), 2)
    assert together.objective == pytest.approx(BUYER_OPTIMUM, rel=1e-5)


def test_an_integer_first_stage_and_an_export():
    m = model("ba", "xuv")
    m.x.domain = pyo.NonNegativeIntegers
    m.early = pyo.Constraint(expr=m.u >= m.a + m.b)
    m.late = pyo.Constraint(expr=m.v == m.u - m.a + m.b)
    m.cover = pyo.Constraint(expr=m.x >= m.v)
    m.cost = pyo.Objective(expr=m.x + m.u)
    case = staged(m, {"a": stats.norm(0, 1), "b": stats.norm(0, 1.1)}, first=["x"])
    solution = solve(case, PCE(safety_factor=2))
    # u = a + 2.2 covers the b that it cannot see, so v = b + 2.2, and x ≥ 4.4.
    assert (solution.objective, solution.first_stage[0]) == pytest.approx((7.2, 5), rel=1e-6)
    names = [name for name in pyomo_model(case, PCE()).v if name[:2] in ("u@", "v@")]
    assert sorted(name[0] for name in names) == list("uuvvv")


def test_products_in_stages():
    pytest.importorskip("gurobipy")
    m = model("ba", "xuv")
    m.early = pyo.Constraint(expr=m.u == m.a)
    m.late = pyo.Constraint(expr=m.v == m.b)
    m.cover = pyo.Constraint(expr=m.u * m.u <= m.x)
    m.cost = pyo.Objective(expr=m.x)
    case = staged(m, {"a": stats.norm(), "b": stats.norm()}, first=["x"])
    assert solve(case, PCE(2, 2), solver=Gurobi()).objective == pytest.approx(1 + 2 * 2**0.5, rel=1e-4)


def test_an_equality_that_needs_the_future_is_named():
    m = guessing()
    m.foresees = pyo.Constraint(expr=m.u == m.b)
    solution = solve(staged(m, {"a": stats.norm(), "b": stats.norm()}), PCE())
    assert solution.status is Status.INFEASIBLE
    assert "'foresees' equates an uncertain value with what is decided in advance" in solution.message


def test_joint_epsilon_is_met_without_foresight():
    problem = inventory.build(periods=4).compile()
    solution = solve(problem, PCE(joint_epsilon=0.2))
    assert 0 < solution.details["violation_share"] <= 0.2
    assert_sees_no_future(problem, solution.policy)


def test_a_stored_policy_keeps_its_stages(tmp_path):
    case = staged(guessing(), {"b": stats.norm(), "a": stats.norm()}, {("a", "b"): 0.5})
    policy = solve(case, PCE()).policy
    policy.save(tmp_path / "policy")
    for copy in (load_policy(tmp_path / "policy"), pickle.loads(pickle.dumps(policy))):
        assert copy.decide(1, {"a": 4}) == pytest.approx([2])
        with pytest.raises(InputError, match="also needs a value for b"):
            copy.decide(2, {"a": 4})
        with pytest.raises(InputError, match="has the stages 0 to 2, not 3"):
            copy.decide(3, {"a": 4})


def test_a_two_stage_policy_decides_even_if_stored_without_stages():
    policy = solve(tracking(lambda a: 2 * a, a=stats.norm()), PCE()).policy
    assert policy.decide(1, {"a": 3}) == pytest.approx([6])
    del vars(policy)["_stages"]
    assert policy.decide(1, np.array([[3.0]]), np.array([[np.nan]]))[0] == pytest.approx([6])


def test_auto_ranks_policies_without_foresight():
    solution = solve(buyer(), PCE(safety_factor="auto"))
    costs = [entry.get("sample_objective", np.inf) for entry in solution.details["search"]]
    assert min(costs) == pytest.approx(BUYER_OPTIMUM, rel=1e-5)
    assert simulate(buyer(), solution, "all").mean == pytest.approx(BUYER_OPTIMUM, rel=1e-5)
