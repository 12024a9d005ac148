"""SDDP and nested Benders, against optima from closed forms and from the trees' own programs."""

import pickle

import pyomo.environ as pyo
import pytest
import scipy.stats

from bench import simulate
from cases import Case, Discrete, InputError, Stage, farmer, inventory
from methods import SDDP, Extensive, Status, solve
from methods.interface import tuning
from tests.methods import stage_models as models
from tests.methods.stage_models import RandomStages


def assert_proven(problem, solution, optimum):
    assert solution.status is Status.OPTIMAL, solution.message
    assert solution.objective == pytest.approx(optimum, rel=2e-6)
    for step in solution.trace:
        assert step.bound is None or problem.sense * (step.bound - optimum) <= 1e-7 * abs(optimum)
    found = simulate(problem, solution, "all")
    assert (found.mean, found.repaired_share) == (pytest.approx(optimum, rel=2e-6), 0)


@pytest.mark.parametrize(
    ("build", "optimum"),
    [
        (models.investor, models.INVESTOR_OPTIMUM),
        (models.buyer, models.BUYER_OPTIMUM),
        (farmer.build, -108390),
    ],
)
def test_published_optima_are_proven_and_the_policy_delivers_them(build, optimum):
    problem = build().compile()
    assert_proven(problem, solve(problem, SDDP("all")), optimum)


@pytest.mark.parametrize("is_compiled", [True, False])
@pytest.mark.parametrize(
    "kinds",
    [
        "independent",
        "tree incomplete",
        "ar_sides incomplete maximising",
        "ar_prices lagged",
        "matrix ar_sides incomplete",
    ],
)
def test_random_trees_agree_with_their_own_program(kinds, is_compiled, monkeypatch):
    if not is_compiled:
        monkeypatch.setattr(tuning, "DENSE_STAGE_ROWS", 0)
    random = RandomStages(len(kinds), *kinds.split(), stages=4, branches=2 + is_compiled)
    problem = random.case().compile()
    assert_proven(problem, solve(problem, SDDP("all")), random.optimum())


def test_sampled_passes_prove_a_tree_that_has_many_more_paths_than_branches():
    problem = models.base_stock(periods=4)[0].compile()
    solution = solve(problem, SDDP(6, extremes=False), seed=3)
    assert solution.status is Status.OPTIMAL
    assert solution.objective == pytest.approx(solve(problem, Extensive(6), seed=3).objective, rel=2e-6)
    assert solution.details["nodes"] == 5


def test_a_statistical_stop_says_so_and_its_policy_is_stored(monkeypatch):
    monkeypatch.setattr(tuning, "PROOF_SOLVES", 0)
    case, optimum = models.base_stock(periods=5)
    solution = solve(case, SDDP(60))
    assert solution.status is Status.STATISTICAL
    assert "no proof" in solution.message
    assert solution.bound == pytest.approx(optimum, rel=0.03)
    found = simulate(case, solution, 500)
    assert found.interval[0] < optimum < found.interval[1]
    assert simulate(case, pickle.loads(pickle.dumps(solution)), 500).mean == pytest.approx(found.mean)


def test_the_ends_of_the_supports_keep_fresh_paths_feasible():
    problem = inventory.build(periods=6).compile()
    shares = [
        simulate(problem, solve(problem, SDDP(3, extremes=extremes)), 200).infeasible_share
        for extremes in (True, False)
    ]
    assert shares[0] == 0 < shares[1]


def seller(periods, correlation=None):
    """One unit is sold at some time, at a price that is a martingale about 10. Every rule then earns 10."""
    m = pyo.ConcreteModel()
    m.t = pyo.RangeSet(periods)
    m.shock = pyo.Param(m.t, initialize=0, mutable=True)
    m.sell = pyo.Var(m.t, bounds=(0, None))
    m.stock = pyo.Constraint(expr=sum(m.sell.values()) == 1)
    prices = {t: 10 + (m.shock[t] if correlation else sum(m.shock[s] for s in range(1, t + 1))) for t in m.t}
    m.income = pyo.Objective(expr=sum(prices[t] * m.sell[t] for t in m.t), sense=pyo.maximize)
    stages = [Stage(f"sell[{t}]", f"shock[{t}]") for t in m.t]
    if not correlation:
        return Case(m, uncertain={"shock": scipy.stats.norm()}, stages=stages)
    uncertain = {f"shock[{t}]": scipy.stats.norm(0, t**0.5) for t in m.t}
    pairs = {(f"shock[{s}]", f"shock[{t}]"): (s / t) ** 0.5 for t in m.t for s in range(1, t)}
    return Case(m, uncertain=uncertain, correlation=pairs, stages=stages)


@pytest.mark.parametrize("correlation", [False, True])
def test_dependent_prices_go_on_a_lattice_which_claims_no_bound(correlation):
    case = seller(4, correlation)
    solution = solve(case, SDDP(40, lattice_nodes=6, max_iterations=10))
    assert solution.status in (Status.STATISTICAL, Status.ITERATION_LIMIT)
    assert solution.bound is None
    assert all(step.bound is None for step in solution.trace)
    assert "Markov lattice" in solution.message
    assert solution.details["lattice_bound"] == pytest.approx(10, abs=0.35)
    found = simulate(case, solution, 300)
    assert found.interval[0] - 0.05 < 10 < found.interval[1] + 0.05


def store(most=None, price=1.0, domain=pyo.NonNegativeReals):
    """What is bought at first must cover two demands of 1 or 2.25. The rest sells at 0.5."""
    m = pyo.ConcreteModel()
    m.demand = pyo.Param([1, 2], initialize=1, mutable=True)
    m.buy, m.left = pyo.Var(within=domain, bounds=(0, most)), pyo.Var([1, 2], bounds=(0, None))
    m.first = pyo.Constraint(expr=m.left[1] == m.buy - m.demand[1])
    m.second = pyo.Constraint(expr=m.left[2] == m.left[1] - m.demand[2])
    m.cost = pyo.Objective(expr=price * m.buy - 0.5 * m.left[2])
    stages = [Stage("buy"), Stage("left[1]", "demand[1]"), Stage(observes="demand[2]")]
    return Case(m, uncertain={"demand": Discrete([1, 2.25])}, stages=stages).compile()


@pytest.mark.parametrize(("domain", "bought"), [(pyo.NonNegativeReals, 4.5), (pyo.NonNegativeIntegers, 5)])
def test_feasibility_cuts_reach_the_first_stage_without_any_given_bound(domain, bought):
    problem = store(domain=domain)
    solution = solve(problem, SDDP("all"))
    assert solution.first_stage == pytest.approx([bought])
    assert_proven(problem, solution, bought - 0.5 * (bought - 3.25))


@pytest.mark.parametrize(
    ("settings", "status"), [({"most": 4}, Status.INFEASIBLE), ({"price": 0.4}, Status.UNBOUNDED)]
)
def test_a_model_without_an_optimum_says_which_kind(settings, status):
    solution = solve(store(**settings), SDDP("all"))
    assert (solution.status, solution.bound) == (status, None)
    assert solution.message


def test_an_early_stop_has_a_policy_and_a_true_bound():
    random = RandomStages(2, "independent", stages=5, branches=3)
    problem = random.case().compile()
    solution, optimum = solve(problem, SDDP("all", max_iterations=1)), models.tree_optimum(problem)
    assert solution.status is Status.ITERATION_LIMIT
    assert solution.bound <= optimum + 1e-7 <= simulate(problem, solution, "all").mean + 2e-7


@pytest.mark.parametrize(
    "name", ["scenarios", "gap", "statistical_gap", "lattice_nodes", "sampler", "extremes"]
)
def test_a_bad_setting_is_named(name):
    with pytest.raises(InputError, match=f"method.{name}"):
        SDDP(**{name: -1})


@pytest.mark.parametrize("huge", [1e12, 1e14])
@pytest.mark.parametrize("holding", [0.0, 0.1, 0.7])
def test_a_huge_bound_rounds_neither_a_cut_up_nor_a_cost_down(huge, holding):
    m = pyo.ConcreteModel()
    m.demand = pyo.Param([1, 2], initialize=0, mutable=True)
    m.made, m.sold, m.left = (pyo.Var(own, bounds=(0, huge)) for own in ([0], [1, 2], [1, 2]))
    m.market = pyo.Constraint([1, 2], rule=lambda m, t: m.sold[t] <= m.demand[t])
    m.first = pyo.Constraint(expr=m.left[1] == m.made[0] - m.sold[1])
    m.second = pyo.Constraint(expr=m.left[2] == m.left[1] - m.sold[2])
    m.cost = pyo.Objective(expr=0.3 * m.made[0] + holding * m.left[2] - 7.1 * sum(m.sold.values()))
    stages = [Stage(["made"]), *(Stage([f"sold[{t}]", f"left[{t}]"], [f"demand[{t}]"]) for t in (1, 2))]
    problem = Case(m, uncertain={"demand": Discrete([1.1, 2.3])}, stages=stages).compile()
    # It makes the 4.6 that the best path sells, and 3.4 are sold on average.
    assert_proven(problem, solve(problem, SDDP()), 0.3 * 4.6 + holding * 1.2 - 7.1 * 3.4)


def test_a_thin_tail_that_ends_is_kept_feasible_to_its_end():
    m = pyo.ConcreteModel()
    m.need, m.size, m.used = pyo.Param(initialize=1, mutable=True), pyo.Var(), pyo.Var()
    m.room, m.met = pyo.Constraint(expr=m.used <= m.size), pyo.Constraint(expr=m.used >= m.need)
    m.cost = pyo.Objective(expr=m.size)
    stages = [Stage(["size"]), Stage(observes=["need"]), Stage(["used"])]
    case = Case(m, uncertain={"need": scipy.stats.beta(2, 8, scale=10)}, stages=stages)
    assert solve(case, SDDP(5)).objective == pytest.approx(10)
