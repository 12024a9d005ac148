import pickle
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.stats

from cases import Case, Discrete, InputError, Stage, farmer, inventory
from methods import Benders, Context, Deterministic, Extensive, Hedging, Rolling, Sequential, Status, solve
from methods.export import pyomo_model
from methods.reductions.verification import Verifier
from tests.methods import stage_models
from tests.methods.stage_models import RandomStages


def followed(problem, solution, inputs):
    """Paths × columns: the policy's own decisions, without any repair."""
    stages, policy = problem.stages, pickle.loads(pickle.dumps(solution.policy))
    values = np.full((len(inputs), problem.column_count), np.nan)
    values[:, : problem.first_stage_size] = solution.first_stage
    for stage in range(1, stages.count):
        observed = np.where(stages.inputs <= stage, inputs, np.nan)
        values[:, stages.decided(stage)] = policy.decide(stage, observed, values.copy())
    return values


def mean_objective(problem, solution, paths=None):
    paths = paths or problem.uncertainty.scenarios("all", 0)
    values, features = followed(problem, solution, paths.values), problem.features.at(paths.values)
    assert not any(map(Verifier(problem).violations, values, features))
    return problem.sense * paths.weights @ list(map(problem.cost_at, values, features))


@pytest.mark.parametrize(
    "kinds", [("tree", "lagged", "maximising"), ("ar_sides", "ar_prices", "matrix"), ("incomplete", "tree")]
)
def test_the_tree_has_the_optimum_and_its_policy_costs_as_much(kinds):
    model = RandomStages(1, *kinds, stages=4)
    problem = model.case().compile()
    solution = solve(problem, Extensive("all"))
    assert solution.objective == pytest.approx(model.optimum())
    assert mean_objective(problem, solution) == pytest.approx(model.optimum())
    assert solution.details["nodes"] == [len(nodes) for nodes in model.nodes]


def test_the_investor_of_birge_and_louveaux_and_its_export():
    solution = solve(stage_models.investor(), Extensive())
    assert solution.objective == pytest.approx(stage_models.INVESTOR_OPTIMUM)
    assert solution.first_stage == pytest.approx(stage_models.INVESTOR_FIRST_STAGE)
    model = pyomo_model(stage_models.investor(), Extensive())
    assert len(model.v) == 2 * (1 + 2 + 4 + 8) and "hold[2,bonds]@3" in model.v
    pyo.SolverFactory("appsi_highs").solve(model)
    assert pyo.value(model.objective) == pytest.approx(stage_models.INVESTOR_OPTIMUM)


def test_cvar_is_that_of_a_whole_path():
    # Waiting costs 0.5, 0.5, 0.25 or 2.5, and buying at 1.5 in place of the last two, 0.5 or 1.5.
    solution = solve(stage_models.buyer(), Extensive(cvar_weight=0.1, cvar_level=0.75))
    assert (solution.objective, *solution.first_stage) == pytest.approx((1, 1))
    solution = solve(stage_models.buyer(), Extensive(cvar_weight=0.02, cvar_level=0.75))
    assert solution.objective == pytest.approx(0.98 * 0.9375 + 0.02 * 2.5)


def tracking(domain=pyo.Reals):
    """Each move costs its square, and so does the last position's distance from two coins' sum."""
    m = pyo.ConcreteModel()
    m.coin = pyo.Param([1, 2], initialize=0, mutable=True)
    m.x = pyo.Var([0, 1, 2], within=domain, bounds=(-9, 9))
    moves = m.x[0] ** 2 + (m.x[1] - m.x[0]) ** 2 + (m.x[2] - m.x[1]) ** 2
    m.cost = pyo.Objective(expr=moves + (m.x[2] - m.coin[1] - m.coin[2]) ** 2)
    stages = [Stage(["x[0]"]), Stage(["x[1]"], ["coin[1]"]), Stage(observes=["coin[2]"])]
    return Case(m, uncertain={"coin": Discrete([-2, 2])}, stages=stages).compile()


@pytest.mark.parametrize("method", [Extensive(), Deterministic(), Rolling("all")])
def test_squares_keep_certainty_equivalence(method):
    # The last coin costs its square over 2, and the first over 3.
    assert mean_objective(tracking(), solve(tracking(), method)) == pytest.approx(4 / 2 + 4 / 3, rel=1e-5)


@pytest.mark.parametrize("method", [Extensive(), Rolling("all")])
def test_integers_of_later_stages_stay_whole(method):
    case = stage_models.buyer()
    case.model.buy[1].domain = pyo.Binary
    case.model.half = pyo.Constraint(expr=case.model.buy[1] <= 0.5)
    case.model.buy[0].fix(0)
    problem = case.compile()
    assert mean_objective(problem, solve(problem, method)) == pytest.approx(1.375)


def test_a_rare_branch_keeps_its_cost():
    m = pyo.ConcreteModel()
    m.need = pyo.Param(range(1, 6), initialize=0, mutable=True)
    m.cheap, m.dear = pyo.Var(range(6), bounds=(0, 1)), pyo.Var(range(6), bounds=(0, 9))
    m.met = pyo.Constraint(range(1, 6), rule=lambda m, t: m.cheap[t] + m.dear[t] >= m.need[t])
    m.cost = pyo.Objective(expr=sum(m.cheap.values()) + 3 * sum(m.dear.values()))
    stages = [Stage([f"cheap[{t}]", f"dear[{t}]"], [f"need[{t}]"] * (t > 0)) for t in range(6)]
    need = Discrete([1, 2, 3, 4], [0.997, 0.001, 0.001, 0.001])
    solution = solve(Case(m, uncertain={"need": need}, stages=stages), Extensive("all"))
    assert solution.objective == pytest.approx(5 * (1 + 3 * 0.006), rel=1e-7)


def test_a_tree_that_will_not_fit_is_refused_with_what_would():
    with pytest.raises(InputError, match=r"about 10\^41 paths in 25 stages.*method=sddp, or method=rolling"):
        solve(inventory.build(), Extensive())
    with pytest.raises(InputError, match=r"8,000,000 paths in 4 stages.*method.scenarios=125 or fewer"):
        solve(stage_models.base_stock()[0], Extensive(200))


def test_a_path_that_leaves_the_tree_is_planned_afresh():
    problem = stage_models.base_stock(2)[0].compile()
    solution = solve(problem, Extensive(12))
    values = followed(problem, solution, np.array([[93.0, 100], [104, 100]]))
    order, over, short = (
        values[:, list(problem.column_names).index(name)] for name in ("order[2]", "over[1]", "short[1]")
    )
    # It orders up to the newsvendor's quantile, as far as twelve strata can tell.
    low, high = scipy.stats.norm(100, 10).ppf([8 / 12, 10 / 12])
    assert ((low < order + over - short) & (order + over - short < high)).all()


def test_a_changed_decision_leaves_the_tree():
    policy = solve(stage_models.buyer(), Extensive()).policy
    decided = np.array([[0, np.nan, np.nan], [0.25, np.nan, np.nan]])
    assert policy.decide(1, np.array([[0.5, np.nan]] * 2), decided)[:, 0] == pytest.approx([1, 0.75])


@pytest.mark.parametrize("method", [Benders(), Hedging(), Sequential()])
def test_two_stage_methods_name_those_that_take_stages(method):
    with pytest.raises(InputError, match=r"more than two stages.*use method=sddp, rolling"):
        solve(stage_models.buyer(), method)


@pytest.mark.parametrize("kinds", [("tree", "lagged"), ("ar_sides", "ar_prices", "matrix")])
def test_all_futures_are_exact_from_the_last_stage_but_one(kinds):
    problem = RandomStages(2, *kinds).case().compile()
    best, rolling = solve(problem, Extensive("all")), solve(problem, Rolling("all"))
    assert mean_objective(problem, replace(rolling, first_stage=best.first_stage)) == pytest.approx(
        best.objective
    )
    assert rolling.objective == pytest.approx(RandomStages(2, *kinds).optimum(foresight=True))


def test_plans_on_means_and_on_futures_differ_as_they_should():
    problem = stage_models.buyer().compile()
    solution = solve(problem, Rolling(4))
    assert solution.objective == pytest.approx(stage_models.BUYER_FORESIGHT) and solution.bound is None
    assert mean_objective(problem, solution) == pytest.approx(stage_models.BUYER_OPTIMUM)
    for method in (Rolling(), Rolling(1), Deterministic()):
        assert solve(problem, method).objective == pytest.approx(stage_models.BUYER_AT_MEANS)


def test_the_forecast_is_the_conditional_mean():
    case = stage_models.buyer()
    # After 1 comes 0.5, and after 2 comes 4, so the mean of 2.25 would mislead on both paths.
    prices = {("price[1]", "price[2]"): Discrete([[1, 0.5], [2, 4]])}
    problem = Case(case.model, uncertain=prices, stages=case.stages).compile()
    solution = replace(solve(problem, Deterministic()), first_stage=np.zeros(1))
    assert mean_objective(problem, solution) == pytest.approx((0.5 + 2) / 2)


def test_a_decision_does_not_depend_on_its_batch():
    problem = stage_models.base_stock()[0].compile()
    solution, paths = solve(problem, Rolling(5), seed=3), problem.uncertainty.monte_carlo(50, 0).values
    assert followed(problem, solution, paths)[[7]] == pytest.approx(followed(problem, solution, paths[[7]]))


def store(most=4):
    """What is made at rising prices must meet a need in the end, and no stage makes more than `most`."""
    m = pyo.ConcreteModel()
    m.need = pyo.Param([1, 3], initialize=0, mutable=True)
    m.make = pyo.Var(range(4), bounds=(0, most))
    m.total = pyo.Constraint(expr=sum(m.make.values()) >= m.need[1] + m.need[3])
    m.cost = pyo.Objective(expr=sum((1 + t) * m.make[t] for t in range(4)))
    stages = [Stage([f"make[{t}]"], [f"need[{t}]"] * (t % 2)) for t in range(4)]
    return Case(
        m, uncertain={"need[1]": Discrete([0, 12]), "need[3]": Discrete([0, 8])}, stages=stages
    ).compile()


def test_a_row_beyond_the_look_ahead_counts_as_far_as_bounds_tell():
    # Of the mean need of 10, each stage leaves to later ones all that they can make.
    myopic, whole = solve(store(), Rolling(look_ahead=0)), solve(store(), Rolling(look_ahead=3))
    assert followed(store(), myopic, np.array([[6.0, 4]]))[0] == pytest.approx([0, 2, 4, 4])
    assert (myopic.objective, whole.objective) == pytest.approx((2 * 2 + 3 * 4 + 4 * 4, 4 + 2 * 4 + 3 * 2))


def test_an_infeasible_plan_breaks_the_future_least_and_the_present_never():
    solution = solve(store(3.5), Deterministic())
    # A need of 12 + 4 is out of reach, so it makes all that it can, which is enough if the 4 turn out 0.
    values = followed(store(3.5), solution, np.array([[12.0, 0], [12, 8], [0, 0]]))
    expected = [[3.5, 3.5, 3.5, 1.5], [3.5, 3.5, 3.5, np.nan], [3.5, 0.5, 0, 0]]
    assert values == pytest.approx(np.array(expected), abs=1e-4, nan_ok=True)


def test_with_two_stages_it_is_the_mean_value_problem_or_the_extensive_form():
    problem = farmer.build().compile()
    for rolling, same in [(Rolling(), Deterministic()), (Rolling(5), Extensive(5))]:
        solution = solve(problem, rolling)
        assert solution.policy is None
        assert solution.first_stage == pytest.approx(solve(problem, same).first_stage)


@pytest.mark.parametrize("method", [Extensive(2), Rolling(2), Deterministic()])
def test_a_spent_budget_is_no_optimum(method):
    assert method.solve(RandomStages(0).case().compile(), Context().within(0)).status is Status.TIME_LIMIT


def test_an_unbounded_plan_gives_way_to_a_myopic_one():
    case = stage_models.buyer()
    m = case.model
    m.bet = pyo.Var(bounds=(0, None))
    m.cost.expr += (m.price[1] - 0.75) * m.bet
    policy = solve(case, Deterministic()).policy
    # At 0.5 the bet has no limit. A myopic plan leaves the purchase to the last stage.
    assert policy.decide(1, np.array([[0.5, np.nan]]), np.array([[0, *[np.nan] * 3]])) == pytest.approx(0)


@pytest.mark.parametrize("method", [Rolling("all"), Rolling(look_ahead=0), Rolling(2, look_ahead=1)])
def test_a_plan_that_only_foresight_or_a_short_horizon_makes_unbounded_is_made_on_the_means(method):
    m = pyo.ConcreteModel()
    m.rate = pyo.Param([1, 2], initialize=0, mutable=True)
    m.loan, m.repaid = (pyo.Var([0, 1], bounds=(0, None)) for _ in range(2))
    m.due = pyo.Constraint([0, 1], rule=lambda m, t: m.repaid[t] == m.loan[t])
    m.stock, m.late = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    m.need = pyo.Constraint(expr=m.stock + m.late >= 1)
    # A loan costs 1.5 on average, and stock is worth its price only to those who look ahead.
    m.cost = pyo.Objective(
        expr=sum(m.rate[2] * m.repaid[t] - m.loan[t] for t in (0, 1)) + m.stock + 9 * m.late
    )
    stages = [Stage(["loan[0]"]), Stage(["loan[1]", "stock"], ["rate[1]"]), Stage(observes=["rate[2]"])]
    problem = Case(m, uncertain={"rate": Discrete([0, 3])}, stages=stages).compile()
    assert mean_objective(problem, solve(problem, method)) == pytest.approx(1)


def test_a_myopic_plan_may_have_nothing_to_decide():
    case = stage_models.buyer()
    case.model.buy[0].fix(0)
    stages = [Stage(["buy[1]"], ["price[1]"]), Stage(observes=["price[2]"])]
    problem = Case(case.model, uncertain=case.uncertain, stages=stages).compile()
    for method in (Rolling(look_ahead=0), Rolling(2, look_ahead=0)):
        assert mean_objective(problem, solve(problem, method)) == pytest.approx(1.375)
