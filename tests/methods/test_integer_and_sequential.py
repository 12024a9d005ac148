"""The integer L-shaped method, progressive hedging and sequential sampling."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.stats

from cases import Case, Discrete, farmer, smps
from methods import Benders, Extensive, Hedging, Sequential, Status, solve
from tests.methods.random_problems import RandomProblem
from tests.methods.test_sampling_methods import one_product


def knapsacks(seed, complete=True):
    """Sites give room for whole items that earn. Returns the case, and each decision's enumerated costs."""
    rng = np.random.default_rng(seed)
    price, room, size, worth = (
        rng.uniform(2, 7, 4),
        rng.uniform(2, 6, 4),
        rng.uniform(1, 5, 5),
        rng.uniform(3, 9, 5),
    )
    losses, least = rng.uniform(0, 3, 4), 0 if complete else 2
    m = pyo.ConcreteModel()
    m.loss = pyo.Param(initialize=0, mutable=True)
    m.open, m.take = pyo.Var(range(4), within=pyo.Binary), pyo.Var(range(5), within=pyo.Binary)
    m.fits = pyo.Constraint(expr=size @ list(m.take.values()) <= room @ list(m.open.values()) + 3 - m.loss)
    m.enough = pyo.Constraint(expr=sum(m.take.values()) >= least)
    m.few = pyo.Constraint(expr=sum(m.open.values()) <= 3)
    m.earned = pyo.Expression(expr=worth @ list(m.take.values()))
    m.cost = pyo.Objective(expr=price @ list(m.open.values()) - m.earned)
    takes = np.array([t for t in itertools.product([0, 1], repeat=5) if sum(t) >= least])
    costs = [
        [
            price @ x - (takes @ worth)[takes @ size <= room @ x + 3 - loss].max(initial=-np.inf)
            for loss in losses
        ]
        for x in itertools.product([0, 1], repeat=4)
        if sum(x) <= 3
    ]
    return Case(m, ["open"], {"loss": Discrete(losses)}, outputs=["earned"]), np.array(costs), price


@pytest.mark.mostly_slow
@pytest.mark.parametrize("seed", range(6))
def test_integer_recourse_against_enumeration(seed):
    case, costs, price = knapsacks(seed, complete=seed % 2 == 0)
    solution = solve(case, Benders("all"))
    assert (solution.status, solution.objective) == (Status.OPTIMAL, pytest.approx(costs.mean(axis=1).min()))
    assert solution.outputs["earned"] == pytest.approx(price @ solution.first_stage - solution.objective)
    assert all(step.bound is None or step.bound <= solution.objective + 1e-9 for step in solution.trace)
    # The worst quarter of four scenarios is the worst one.
    averse = solve(case, Benders("all", cvar_weight=0.5, cvar_level=0.75))
    assert averse.objective == pytest.approx((costs.mean(axis=1) + costs.max(axis=1)).min() / 2)


def test_a_search_that_is_stopped_at_once_gives_a_decision_with_its_true_cost():
    case, costs, _ = knapsacks(0)
    solution = solve(case, Benders("all", max_iterations=1))
    decisions = [x for x in itertools.product([0, 1], repeat=4) if sum(x) <= 3]
    cost = costs[decisions.index(tuple(solution.first_stage))].mean()
    assert (solution.status, solution.objective) == (Status.ITERATION_LIMIT, pytest.approx(cost))


@pytest.mark.parametrize("seed", range(3))
def test_hedging_brackets_an_integer_optimum_and_is_optimal_only_without_a_gap(seed):
    case, costs, _ = knapsacks(seed, complete=seed != 1)
    solution, optimum = solve(case, Hedging("all", max_iterations=6)), costs.mean(axis=1).min()
    assert solution.bound - 1e-9 <= optimum <= solution.objective + 1e-9
    assert np.isclose(solution.objective, costs.mean(axis=1)).any()
    is_closed = solution.objective - solution.bound <= 1e-4 * abs(solution.objective)
    assert solution.status is (Status.OPTIMAL if is_closed else Status.ITERATION_LIMIT)


@pytest.mark.parametrize("seed", range(3))
def test_hedging_reaches_a_linear_optimum(seed):
    random = RandomProblem(seed, complete=seed != 1, maximise=seed == 2)
    problem = random.case().compile()
    solution = solve(problem, Hedging(8))
    assert solution.status is Status.OPTIMAL
    assert solution.objective == pytest.approx(
        random.optimum(problem.uncertainty.scenarios(8, 0).values), rel=1e-4
    )


def test_hedging_with_cvar():
    settings = {"cvar_weight": 0.6, "cvar_level": 0.5}
    solution, expected = (solve(farmer.build(), kind("all", **settings)) for kind in (Hedging, Extensive))
    assert (solution.status, solution.objective) == (
        Status.OPTIMAL,
        pytest.approx(expected.objective, rel=1e-4),
    )
    assert len(solution.first_stage) == 3


@pytest.mark.slow
def test_sequential_certificates_hold_where_the_optimum_is_known():
    case = one_product(lambda m: m.x + 4 * m.y, lambda m: m.x + m.y >= m.d, distribution=scipy.stats.expon())
    problem, gaps, sizes = case.compile(), [], set()
    for seed in range(20):
        solution = solve(problem, Sequential(6, gap=0.05, sampler="mc"), seed=seed)
        assert solution.status is Status.OPTIMAL
        (x,) = solution.first_stage
        gaps.append((x + 4 * np.exp(-x)) / (np.log(4) + 1) - 1)
        sizes.add(solution.details["scenarios"])
    # Six independent draws alone would miss the gap in about every second run.
    assert np.mean(np.array(gaps) <= 0.05) >= 0.95
    assert len(sizes) > 1


def test_sequential_withholds_a_certificate_that_it_cannot_give():
    case = one_product(lambda m: m.x + 4 * m.y, lambda m: m.x + m.y >= m.d, distribution=scipy.stats.expon())
    solution = solve(case, Sequential(4, gap=1e-6, max_scenarios=8))
    assert (solution.status, solution.details["scenarios"]) == (Status.ITERATION_LIMIT, 8)
    assert solution.first_stage is not None


@pytest.mark.outside
def test_sslp_reaches_its_published_optimum(outside):
    solution = solve(smps.build(outside / "splib/siplib/sslp/sslp_5_25-100.sto"), Benders("all"))
    assert (solution.status, solution.objective) == (Status.OPTIMAL, pytest.approx(-127.37))
