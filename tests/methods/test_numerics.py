"""No change of units, rare scenario or big M may turn into a wrong answer that is called optimal."""

import time

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.stats

from cases import Case, Discrete, Sample, smps, vpp
from methods import (
    PCE,
    Benders,
    Context,
    Deterministic,
    Extensive,
    Hedging,
    Sequential,
    Status,
    solve,
)
from methods.cutting_planes.cuts import Cuts
from methods.cutting_planes.master import Master, Proposal
from methods.evaluation.costs import decision_costs
from methods.interface.risk import Risk
from methods.reductions.scaling import Scaling
from methods.solvers import Gurobi, OpenSource, Program, Result
from methods.solvers.checked import certified
from methods.subproblems.scaled_oracle import ScaledOracle
from tests.methods.exact_problems import Awkward
from tests.methods.test_sampling_methods import PLAIN, one_product

SAMPLING = {
    "extensive": Extensive("all"),
    "benders": Benders("all"),
    "benders_plain": Benders("all", **PLAIN),
    "hedging": Hedging("all"),
    "sequential": Sequential(),
}
each_sampling = pytest.mark.parametrize("method", SAMPLING.values(), ids=SAMPLING)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(16))
def test_random_problems_in_any_units_reach_their_exact_optima(seed):
    awkward = Awkward(seed)
    case, money = awkward.case(digits=9)
    problem, optimum = case.compile(), awkward.optimum()
    sample = problem.uncertainty.scenarios("all", 0)
    for name, method in SAMPLING.items():
        solution = solve(problem, method)
        assert solution.status is Status.OPTIMAL, name
        assert solution.objective / money == pytest.approx(optimum, rel=1e-4), name
        assert solution.bound / money <= optimum * (1 + 1e-7), name
    scored = decision_costs(problem, solution.first_stage, sample, Context())[0] @ sample.weights
    assert scored / abs(money) == pytest.approx(optimum, rel=1e-4)
    assert solve(problem, Deterministic()).objective / money == pytest.approx(awkward.optimum(at_mean=True))
    # A polynomial policy is not exact, so it is held to its own answer in plain units with a modest M.
    plain, sense = awkward.case(digits=0)
    assert solve(problem, PCE()).objective / money == pytest.approx(
        sense * solve(plain, PCE()).objective, rel=1e-5
    )


def test_the_scaled_problem_does_not_depend_on_the_units():
    awkward = Awkward(0)
    one, other = (Scaling.for_inputs(awkward.case(9)[0].compile(), awkward.demands).problem for _ in "ab")
    # Only rounding to powers of two lies between them.
    assert abs(np.log2(one.matrix.constant.data / other.matrix.constant.data)).max() <= 2


def two_sites(big_m, unit):
    """Opening the first site costs 500 + E[d] = 607, the second 728, and none 2140."""
    m = pyo.ConcreteModel()
    m.d = pyo.Param(initialize=1, mutable=True)
    m.open, m.y, m.s = (
        pyo.Var([1, 2], within=pyo.Binary),
        pyo.Var([1, 2], bounds=(0, None)),
        pyo.Var(bounds=(0, None)),
    )
    m.link = pyo.Constraint([1, 2], rule=lambda m, i: m.y[i] <= big_m * m.open[i])
    m.need = pyo.Constraint(expr=m.y[1] + m.y[2] + m.s >= m.d)
    m.cost = pyo.Objective(expr=500 * m.open[1] + 300 * m.open[2] + (m.y[1] + 4 * m.y[2] + 20 * m.s) / unit)
    return Case(m, ["open"], {"d": Discrete([60 * unit, 100 * unit, 150 * unit], [0.2, 0.5, 0.3])})


@pytest.mark.mostly_slow
@pytest.mark.parametrize(
    "method", [*SAMPLING.values(), Deterministic(), PCE()], ids=[*SAMPLING, "mean", "pce"]
)
@pytest.mark.parametrize(("big_m", "unit"), [(1e9, 1), (1e6, 0.005), (1e12, 1)])
def test_a_big_m_opens_no_site_for_free(method, big_m, unit):
    solution = solve(two_sites(big_m, unit), method)
    assert (solution.status, solution.objective) == (Status.OPTIMAL, pytest.approx(607))
    assert solution.first_stage.tolist() == [1, 0]


def test_a_big_m_with_gurobi():
    pytest.importorskip("gurobipy")
    for method in (Extensive("all"), Benders("all"), PCE()):
        assert solve(two_sites(1e12, 1), method, solver=Gurobi()).objective == pytest.approx(607)


def test_what_cannot_be_repaired_is_inaccurate_and_names_its_components(monkeypatch):
    monkeypatch.setattr("methods.interface.tuning.MOST_NODES", 1)
    solution = solve(two_sites(1e12, 1), PCE())
    assert solution.status is Status.INACCURATE
    assert "big Ms" in solution.message
    assert "'open[1]'" in solution.message


@pytest.mark.parametrize("method", [Extensive(50), Benders(50), Benders(50, **PLAIN), Hedging(50)])
def test_costs_in_millions_and_quantities_in_kwh(method):
    distribution = scipy.stats.uniform(50e6, 100e6)
    problem = one_product(
        lambda m: 1e-8 * (2 * m.x + 5 * m.y), lambda m: m.x + m.y >= m.d, distribution=distribution
    ).compile()
    demands = problem.uncertainty.scenarios(50, 0).values
    optimum = 1e-8 * (2 * demands + 5 * np.maximum(demands.T - demands, 0).mean(axis=1, keepdims=True)).min()
    assert solve(problem, method).objective == pytest.approx(optimum, rel=1e-4)


@each_sampling
@pytest.mark.parametrize(("chance", "penalty"), [(1e-7, 1e8), (1e-8, 1e9), (1e-11, 1e12)])
def test_a_rare_scenario_with_a_penalty_counts(method, chance, penalty):
    distribution = Discrete([10, 1000], [1 - chance, chance])
    solution = solve(
        one_product(lambda m: m.x + penalty * m.y, lambda m: m.x + m.y >= m.d, distribution=distribution),
        method,
    )
    assert (solution.status, solution.objective) == (Status.OPTIMAL, pytest.approx(1000, rel=1e-4))


def test_a_feasible_answer_is_not_optimal_until_its_duals_say_so():
    program = Program([2, 5], [[1, 1]], 1, np.inf, 0, np.inf)

    def judged(values, dual):
        return certified(program, Result(Status.OPTIMAL, values=np.array(values), duals=np.array([dual])))

    assert (judged([1.0, 0], 2.0).status, judged([1.0, 0], 2.0).bound) == (Status.OPTIMAL, 2)
    assert judged([0, 1.0], 5.0).cause(["need"], ["x", "y"]).endswith("see 'x'")
    assert judged([0.5, 0], 2.0).cause(["need"], ["x", "y"]) == "the answer is infeasible; see 'need'"


def test_a_quadratic_program_on_which_clarabel_runs_out_of_iterations():
    cost, inf = [-94.72058664506535, -4.5], np.inf
    program = Program(cost, [[-1, 1]], -inf, 0, [0, -inf], [inf, 96.35869405407459], hessian=np.diag([1, 0]))
    assert OpenSource().solve(program).values == pytest.approx([96.35869405407459] * 2)


def test_highs_stands_in_where_clarabel_fails(monkeypatch):
    monkeypatch.setattr(OpenSource, "solve_conic", lambda *_: Result(Status.ITERATION_LIMIT))
    result = OpenSource().solve(Program([0, 0], [[1, 1]], 4, 4, -np.inf, np.inf, hessian=np.diag([2, 6])))
    assert (result.objective, *result.values, *result.duals) == pytest.approx((12, 3, 1, 6))


@pytest.mark.mostly_slow
@pytest.mark.parametrize(
    "method", [*SAMPLING.values(), Deterministic(), PCE()], ids=[*SAMPLING, "mean", "pce"]
)
def test_a_descent_along_which_the_squares_stay_flat_is_unbounded(method):
    case = one_product(lambda m: (m.x - m.y - m.d) ** 2 - m.x, y=(None, None))
    assert solve(case, method).status is Status.UNBOUNDED


@pytest.mark.mostly_slow
@pytest.mark.parametrize("kind", [Benders, Extensive, Hedging, Sequential, PCE])
def test_no_solve_starts_after_the_time_limit(kind, monkeypatch):
    """On a clock that only solves move, a second each."""
    from methods.solvers.highs import HighsSession

    now, run = [0.0], HighsSession._run

    def timed(session, seconds):
        now[0] += seconds > 0
        return run(session, min(seconds, 0) if seconds <= 0 else np.inf)

    problem = vpp.build(horizon_h=2).compile()
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    monkeypatch.setattr(HighsSession, "_run", timed)
    for limit in (0.5,) if kind is PCE else (0.5, 3.5, 9.5):
        now[0] = 0
        assert solve(problem, kind(time_limit_s=limit)).status is Status.TIME_LIMIT
        assert now[0] <= limit + 1


def test_benders_keeps_its_warm_starts_decision_at_the_time_limit(monkeypatch):
    now, evaluate = [0.0], ScaledOracle.evaluate

    def late(oracle, decision, scenarios, **options):
        now[0] += 10 * (len(scenarios) == 500)
        return evaluate(oracle, decision, scenarios, **options)

    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    monkeypatch.setattr(ScaledOracle, "evaluate", late)
    case = one_product(
        lambda m: m.x + 4 * m.y, lambda m: m.x + m.y >= m.d, distribution=scipy.stats.uniform(0, 8)
    )
    solution = solve(case, Benders(500, time_limit_s=5))
    assert (solution.status, solution.objective) == (Status.TIME_LIMIT, None)
    assert 4 <= solution.first_stage[0] <= 6.5 and "not costed" in solution.message


@each_sampling
def test_a_feasibility_cut_counts_a_far_bound_in_full(method):
    """A hundred customers share an import of 1200, so the peak demand of 1800 needs 600 more."""
    case = one_product(lambda m: 0, y=(0, 1200), distribution=Discrete([10, 12, 18]))
    m = case.model
    m.served = pyo.Var(range(100), bounds=(0, None))
    m.demand = pyo.Constraint(range(100), rule=lambda m, j: m.served[j] >= m.d)
    m.supply = pyo.Constraint(expr=sum(m.served.values()) <= m.x + m.y)
    m.cost.set_value(5 * m.x + m.y + sum(m.served.values()))
    solution = solve(case, method)
    assert (solution.status, solution.objective) == (
        "optimal",
        pytest.approx(3000 + 8000 / 3 - 600, rel=1e-4),
    )


@pytest.mark.parametrize("kind", [Extensive, Benders, Hedging])
def test_a_scenario_of_weight_zero_need_not_be_bounded(kind):
    problem = one_product(lambda m: m.x + (m.d - 0.5) * m.y, lambda m: m.x + m.y >= 5, x=(0, 10)).compile()
    solution = kind().solve_sample(problem, Sample(np.array([[0.0], [1]]), np.array([0.0, 1])), Context())
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(2.5))


def test_a_very_rare_scenario_shares_its_cuts():
    problem = one_product(lambda m: m.x + m.y, lambda m: m.x + m.y >= m.d).compile()
    sample = Sample(np.ones((4, 1)), np.array([1e-10, 0.5, 0, 0.5]))
    assert Cuts(problem, sample, 4, Risk()).group_of.tolist() == [0, 0, 1, 1]


def test_a_master_that_fails_in_one_unit_is_solved_in_another(monkeypatch):
    anywhere, failed = Master._unstabilised, Proposal(Status.INACCURATE, np.zeros(0))
    monkeypatch.setattr(
        Master, "_unstabilised", lambda m, *rest: anywhere(m, *rest) if m._unit > 1 else failed
    )
    solution = solve(one_product(lambda m: m.x + 3 * m.y, lambda m: m.x + m.y >= m.d), Benders("all"))
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(6))


@pytest.mark.parametrize("value", [3, 2.5, 100])
def test_integer_recourse_may_follow_a_fixed_continuous_decision(value):
    case = one_product(lambda m: m.x + m.y, lambda m: 10 * m.y + m.x >= 200 + 10 * m.d, x=(value, value))
    case.model.y.domain = pyo.NonNegativeIntegers
    solution = solve(case, Benders("all"))
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(value + 23 - value // 10))


@pytest.mark.outside
def test_saphir_is_unbounded_if_it_is_minimised(outside):
    """Maximised it takes long, so `study=public_linear` holds it to its optimum."""
    solution = solve(smps.build(outside / "splib/saphir/saphir-50.sto"), Deterministic())
    assert solution.status is Status.UNBOUNDED
