import itertools
import pickle

import chaospy
import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.stats
from pyomo.core.expr.numeric_expr import NPV_MaxExpression

from cases import Case, Discrete, InputError, farmer, inventory
from cases.model.features import OPERATIONS, Feature, Features
from methods import Context, Deterministic, Robust, Status, solve
from methods.export import pyomo_model
from methods.interface import tuning
from methods.reductions.verification import Verifier
from methods.robust.intervals import feature_range
from tests.methods import stage_models
from tests.methods.stage_models import RandomStages

Z = scipy.stats.norm.ppf(0.99)
UNIT = scipy.stats.uniform(-1, 2)


def cover(need, uncertain, count=3, correlation=None, domain=pyo.Reals):
    """Buy in advance what `need(inputs)` can come to, so the objective is its largest value on the set."""
    m = pyo.ConcreteModel()
    m.input = pyo.Param(range(count), initialize=0.5, mutable=True)
    m.bought, m.spare = pyo.Var(within=domain), pyo.Var(bounds=(0, None))
    m.balance = pyo.Constraint(expr=m.bought - m.spare == need(m.input))
    m.cost = pyo.Objective(expr=m.bought)
    return Case(m, ["bought"], {"input": uncertain}, correlation=correlation)


def weighted(z):
    return 3 * z[0] - 2 * z[1] + z[2]


def costs_at(problem, solution, inputs):
    values, features = solution.policy.values(inputs), problem.features.at(inputs)
    assert not any(map(Verifier(problem).violations, values, features))
    return np.array(list(map(problem.cost_at, values, features)))


@pytest.mark.slow
def test_the_inventory_has_the_published_worst_case_and_the_best_mean_with_it():
    solution = solve(inventory.build(), Robust())
    assert solution.objective == pytest.approx(44272.83, abs=0.01)
    # de Ruiter, Brekelmans and den Hertog (2016) give 35,077.
    assert solution.details["mean_objective"] == pytest.approx(35077, abs=0.5)


@pytest.mark.parametrize(
    ("budget", "worst"), [(0, 0), (0.5, 1.5), (1, 3), (1.5, 4), (3, 6), (None, 1 + 2 * 3**0.5)]
)
def test_the_budget_goes_to_the_most_harmful_inputs(budget, worst):
    assert solve(cover(weighted, UNIT), Robust("budget", budget)).objective == pytest.approx(worst)


@pytest.mark.parametrize(
    ("distribution", "low", "high"),
    [
        (scipy.stats.norm(1, 2), 1 - 2 * Z, 1 + 2 * Z),
        (chaospy.Normal(1, 2), 1 - 2 * Z, 1 + 2 * Z),
        (scipy.stats.expon(), -np.log(0.99), -np.log(0.01)),
        (scipy.stats.poisson(4), 0, 9),
        (chaospy.Triangle(0, 1, 5), 0, 5),
        (Discrete([0, 10], [0.999, 0.001]), 0, 10),
    ],
)
def test_only_an_unbounded_distribution_is_cut(distribution, low, high):
    solution = solve(cover(lambda z: 2 * z[0] - z[1], distribution, 2), Robust())
    assert solution.objective == pytest.approx(2 * high - low, rel=1e-6)
    assert solution.details["quantile"] == 0.99


def test_a_skewed_input_spends_its_budget_on_either_side_of_its_mean():
    case = cover(lambda z: z[0] - 2 * z[1], Discrete([0, 4], [0.75, 0.25]), 2)
    assert solve(case, Robust("budget", 1.5)).objective == pytest.approx(-1 + 3 + 0.5 * 2)


def test_correlation_cuts_off_the_corners_that_the_inputs_do_not_reach():
    def worst(need, uncertain, **more):
        return solve(cover(need, uncertain, 2, **more), Robust()).objective

    close = {"correlation": {("input[0]", "input[1]"): 0.8}}
    assert worst(lambda z: z[0] + z[1], scipy.stats.norm(), **close) == pytest.approx(2 * Z)
    assert worst(lambda z: z[1] - z[0], scipy.stats.norm(), **close) == pytest.approx((0.2 + 0.6) * Z)
    assert worst(lambda z: z[0] + z[1], Discrete([[0, 5], [1, 4], [5, 0]])) == pytest.approx(5)


def test_integers_are_whole_and_later_ones_constant():
    case = cover(lambda z: 0.7 * weighted(z), UNIT, domain=pyo.Integers)
    assert solve(case, Robust()).objective == pytest.approx(5)
    case.model.spare.domain = pyo.Integers
    solution = solve(case, Robust())
    assert solution.status is Status.INFEASIBLE and "no affine rules" in solution.message


def test_an_equality_follows_a_feature_that_is_not_affine():
    case = cover(lambda z: NPV_MaxExpression((z[0], 0)) - z[1] * z[1] + z[2] * z[0], UNIT)
    problem, solution = case.compile(), solve(case, Robust())
    assert solution.objective == pytest.approx(2)
    costs_at(problem, solution, problem.uncertainty.monte_carlo(20, 0).values)


@pytest.mark.parametrize("operation", OPERATIONS)
def test_an_interval_holds_every_value_and_little_more(operation):
    count = (
        3
        if operation == "if"
        else 2
        if operation in ("product", "max", "min", "power", "<", "<=", "==")
        else 1
    )
    boxes = [(0.2, 0.9), (-0.5, 0.7), (1.2, 1.5), (-7, 3), (2, 2)]
    inputs = [Feature("input", (), (k,)) for k in range(count)]
    feature = Feature(operation, tuple(((k, 1.0),) for k in range(count)), tuple(range(count)))
    features, checked = Features((*inputs, feature), tuple("abc"[:count]), (count,)), 0
    for box in itertools.product(boxes, repeat=count) if count < 3 else [boxes[:3], boxes[2:]]:
        grid = np.meshgrid(
            *(np.append(np.linspace(*ends, 2001 if count == 1 else 21), np.clip(0, *ends)) for ends in box)
        )
        try:
            low, high = feature_range(features, count, np.array(box, dtype=float).T)
        except InputError:
            continue
        values, checked = features.at(np.column_stack([axis.ravel() for axis in grid]))[:, count], checked + 1
        assert low <= values.min() + 1e-12 and values.max() - 1e-12 <= high
        if operation != "==":
            assert (low, high) == pytest.approx((values.min(), values.max()), abs=1e-4)
    assert checked


def test_a_feature_without_a_bound_is_refused():
    with pytest.raises(InputError, match=r"of input\[0\] is undefined or has no bound.*method.quantile"):
        solve(cover(lambda z: 1 / (z[0] + 0.5), UNIT, 1), Robust())


def test_uncertain_entries_meet_the_farmers_worst_year():
    # Birge and Louveaux: with low yields known in advance, the profit is 59,950.
    solution = solve(farmer.build(), Robust())
    assert abs(solution.objective) == pytest.approx(59950)
    assert solution.first_stage == pytest.approx([100, 25, 375])
    assert solve(farmer.build(), Robust("budget", 0)).objective == pytest.approx(
        solve(farmer.build(), Deterministic()).objective
    )


@pytest.mark.parametrize(
    "kinds", [("ar_sides", "lagged"), ("ar_prices", "matrix", "maximising"), ("tree", "incomplete")]
)
@pytest.mark.parametrize("rules", ["full", "sparse"])
def test_the_rules_hold_on_every_path_and_cost_no_more_than_their_worst_case(kinds, rules):
    problem = RandomStages(3, *kinds, branches=4).case().compile()
    solution, paths = solve(problem, Robust(rules=rules)), problem.uncertainty.scenarios("all", 0)
    costs = costs_at(problem, solution, paths.values)
    assert costs.max() <= problem.sense * solution.objective + 1e-6
    assert problem.sense * solution.details["mean_objective"] == pytest.approx(paths.weights @ costs)
    policy, stages = pickle.loads(pickle.dumps(solution.policy)), problem.stages
    decided = policy.decide(1, np.where(stages.inputs <= 1, paths.values, np.nan), None)
    assert decided == pytest.approx(policy.values(paths.values)[:, stages.decided(1)])


def test_orders_follow_the_last_demand_and_the_export_agrees():
    # Three times, the stock meets the middle at which holding at 1 and backlog at 3 cost the same.
    case = stage_models.base_stock()[0]
    assert solve(case, Robust()).objective == pytest.approx(3 * 1.5 * 10 * Z)
    for method in (Robust(), Robust("budget", 1.5)):
        model = pyomo_model(case, method)
        pyo.SolverFactory("appsi_highs").solve(model)
        assert pyo.value(model.objective) == pytest.approx(solve(case, method).objective)
    assert "order[2]|demand[1]" in model.v and "order[2]|demand[2]" not in model.v


def limited(most):
    """A free variable that presolve eliminates, with a limit that only the worst case reaches."""
    case = cover(weighted, UNIT)
    m = case.model
    m.flow, m.relief = pyo.Var(), pyo.Var(bounds=(0, most))
    m.defined = pyo.Constraint(expr=m.flow == 4 * m.input[0] - m.relief)
    m.limit = pyo.Constraint(expr=m.flow <= 1)
    m.cost.expr += m.relief
    m.relieved = pyo.Expression(expr=m.relief * (2 + m.input[0]))
    return Case(m, ["bought"], {"input": UNIT}, outputs=["relieved"])


@pytest.mark.parametrize("simplex_size", [0, 1000])
def test_a_lazy_row_comes_in_and_ties_go_to_the_lower_mean(monkeypatch, simplex_size):
    monkeypatch.setattr(tuning, "ROBUST_SIMPLEX_SIZE", simplex_size)
    solution = solve(limited(9), Robust())
    # A constant relief of 3 has the same worst case as 1.5 + 1.5 × input.
    assert (solution.objective, solution.details["mean_objective"]) == pytest.approx((9, 7.5), rel=1e-3)
    assert solution.details["lazy_rows_added"] == 1
    assert solution.outputs["relieved"] == pytest.approx(3 + 1.5 / 3, rel=1e-3)


@pytest.mark.parametrize("rules", ["full", "sparse"])
def test_a_set_that_is_too_large_names_what_breaks(rules):
    solution = solve(limited(2), Robust(rules=rules))
    assert solution.status is Status.INFEASIBLE
    assert "'limit'" in solution.message or "'relief'" in solution.message


def test_a_spent_budget_is_no_optimum():
    assert Robust().solve(limited(9).compile(), Context().within(0)).status is Status.TIME_LIMIT


@pytest.mark.parametrize(
    "settings", [{"budget": 2}, {"uncertainty_set": "ball"}, {"quantile": 1}, {"rules": 1}, {"budget": -1}]
)
def test_a_bad_setting_is_named(settings):
    with pytest.raises(InputError, match=f"method.{next(iter(settings))}"):
        Robust(**settings)


@pytest.mark.parametrize("method", [{}, {"uncertainty_set": "budget", "budget": 1.5}])
def test_sparse_rules_keep_a_dense_lazy_row(method):
    # Forty plants meet one of three demands each, at 1 over a shared line or at 2 without it.
    m, plants = pyo.ConcreteModel(), range(40)
    m.demand = pyo.Param(range(3), initialize=1, mutable=True)
    m.fee, m.flow = pyo.Var(bounds=(0, 1)), pyo.Var()
    m.far, m.near = pyo.Var(plants, bounds=(0, 9)), pyo.Var(plants, bounds=(0, 9))
    m.met = pyo.Constraint(plants, rule=lambda m, k: m.far[k] + m.near[k] == m.demand[k % 3])
    m.line = pyo.Constraint(expr=m.flow == sum(m.far.values()))
    m.limit = pyo.Constraint(expr=m.flow <= 50)
    m.cost = pyo.Objective(expr=m.fee + sum(m.far.values()) + 2 * sum(m.near.values()))
    problem = Case(m, ["fee"], {"demand": scipy.stats.uniform(0, 2)}).compile()
    full, sparse = (solve(problem, Robust(**method, rules=rules)) for rules in ("full", "sparse"))
    assert full.objective == pytest.approx(2 * (40 + 14 + 6.5 if method else 80) - 50)
    assert sparse.details["rules"] == "sparse" and sparse.details["lazy_rows_added"] == 1
    corners = 1 + np.array(list(itertools.permutations([1, 0.5, 0] if method else [1, 1, 1])))
    assert full.objective - 1e-6 <= sparse.objective >= costs_at(problem, sparse, corners).max() - 1e-6


def test_an_equality_that_no_affine_rule_can_balance_is_named():
    solution = solve(stage_models.investor(), Robust())
    assert solution.status is Status.INFEASIBLE and "as inequalities" in solution.message


def test_a_tail_counts_to_its_end_only_if_it_has_one():
    lognormal = cover(lambda z: z[0], chaospy.LogNormal(0, 1), 1)
    assert solve(lognormal, Robust()).objective == pytest.approx(np.exp(Z))
    # chaospy's last quantile leaves out a probability of 1e-16. The 0.99 quantile would be 5.44.
    assert 9.9 < solve(cover(lambda z: z[0], chaospy.Beta(2, 8, 0, 10), 1), Robust()).objective <= 10
