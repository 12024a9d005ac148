"""Presolve and focus must change the time, and nothing else."""

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.stats

from cases import Case, Sample, farmer, vpp
from methods import Benders, Context, Deterministic, Extensive, Status, solve
from methods.evaluation.costs import decision_costs, perfect_information
from methods.interface.risk import Risk
from methods.reductions.presolve import presolve
from methods.reductions.verification import Verifier
from methods.solvers import Gurobi, OpenSource
from methods.subproblems.recourse import Recourse
from tests.methods.test_sampling_methods import PLAIN, one_product


@pytest.fixture(scope="module")
def plant():
    return vpp.build().compile()


def storage(seed, stores=12, steps=16):
    """Stores that share a line, with inputs wide enough that later draws bind what the pilots did not."""
    rng = np.random.default_rng(seed)
    m = pyo.ConcreteModel()
    m.xi = pyo.Param(range(3), initialize=0, mutable=True)
    units, hours = range(stores), range(steps)
    use, price, tilt = rng.uniform(0, 2, (stores, steps)), rng.uniform(1, 3, steps), rng.normal(size=steps)
    m.bid = pyo.Var(hours, bounds=(0, 40))
    m.fill = pyo.Var(units, hours, bounds=(0, 3))
    m.level = pyo.Var(units, hours, bounds=(0, 5 + 2 * m.xi[0]))
    m.peak = pyo.Var(units, hours, bounds=(0, None))
    m.spot = pyo.Var(hours, bounds=(0, 6))
    m.flow = pyo.Var(hours)
    m.balance = pyo.Constraint(
        units,
        hours,
        rule=lambda m, i, t: (
            m.level[i, t]
            == (0.95 * m.level[i, t - 1] if t else 2) + m.fill[i, t] - use[i, t] * (1 + m.xi[1] / 2)
        ),
    )
    m.over = pyo.Constraint(
        units, hours, rule=lambda m, i, t: m.fill[i, t] - m.peak[i, t] <= 0.5 + m.xi[0] / 2
    )
    m.total = pyo.Constraint(hours, rule=lambda m, t: m.flow[t] == sum(m.fill[i, t] for i in units))
    m.line = pyo.Constraint(hours, rule=lambda m, t: m.flow[t] <= 1.7 * stores)
    m.supply = pyo.Constraint(
        hours, rule=lambda m, t: m.bid[t] + m.spot[t] >= sum(m.fill[i, t] for i in units)
    )
    m.cost = pyo.Objective(
        expr=sum(price[t] * m.bid[t] + (3 + tilt[t] * m.xi[2]) * m.spot[t] for t in hours)
        + 0.3 * sum(m.peak.values())
    )
    return Case(m, ["bid"], {f"xi[{k}]": scipy.stats.uniform(-1, 2) for k in range(3)}).compile()


@pytest.mark.slow
def test_the_plant_has_its_known_deterministic_cost(plant):
    solution = solve(plant, Deterministic())
    assert solution.objective == pytest.approx(278.633, abs=0.001)
    assert sum(solution.outputs.values()) == pytest.approx(solution.objective)


def test_presolve_removes_every_flow_and_voltage(plant):
    reduction = presolve(plant)
    kinds = {plant.column_names[k].partition("[")[0] for k in reduction.eliminated}
    assert kinds == {"flow_p", "flow_q", "voltage_squared"}
    assert len(reduction.eliminated) == (77 + 77 + 76) * 24


@pytest.mark.slow
@pytest.mark.parametrize("tariff", [206.5, 0])
def test_tuned_recourse_equals_the_full_model_on_the_plant(tariff):
    problem = vpp.build(tariff_chf_mwh=tariff, horizon_h=12).compile()
    bids = solve(problem, Deterministic()).first_stage
    sample = problem.uncertainty.latin_hypercube(30, seed=1)
    sample = Sample.equally_likely(sample.values[: 30 if tariff else 14])
    tuned = decision_costs(problem, bids, sample, Context())[0]
    plain = Recourse(presolve(problem, eliminate=False), OpenSource(), first_stage_fixed=True)
    plain.fix(bids)
    for draw in (-1, -2):
        plain.load(problem.features.at(sample.values[draw]))
        assert tuned[draw] == pytest.approx(plain.solve().cost, rel=1e-7)


@pytest.mark.slow
def test_benders_equals_extensive_on_the_plant():
    plant = vpp.build(horizon_h=12).compile()
    benders, extensive = solve(plant, Benders(3), seed=2), solve(plant, Extensive(3), seed=2)
    assert (benders.status, extensive.status) == (Status.OPTIMAL, Status.OPTIMAL)
    assert benders.bound - 1e-6 <= extensive.objective <= benders.objective + 1e-6
    assert benders.objective == pytest.approx(extensive.objective, rel=1e-4)


@pytest.mark.slow
def test_tuned_equals_plain_where_many_grid_limits_bind():
    problem = vpp.build(tariff_chf_mwh=0, horizon_h=5).compile()
    tuned, plain = solve(problem, Benders(4)), solve(problem, Benders(4, **PLAIN))
    exact = solve(problem, Extensive(4, presolve=False))
    assert tuned.details["lazy_rows_added"] > 20
    assert [tuned.objective, plain.objective] == pytest.approx([exact.objective] * 2, rel=1e-4)


@pytest.mark.mostly_slow
@pytest.mark.parametrize(("seed", "solver"), [(0, OpenSource), (1, OpenSource), (2, OpenSource), (3, Gurobi)])
def test_a_poor_pilot_costs_no_exactness(seed, solver):
    if solver is Gurobi:
        pytest.importorskip("gurobipy")
    problem = storage(seed)
    features = problem.features.at(problem.uncertainty.latin_hypercube(12, seed).values)
    tuned = Recourse(presolve(problem), solver(), first_stage_fixed=True)
    tuned.fix(np.full(16, 14.0))
    tuned = tuned.with_pilot_presolve(np.zeros((1, 3)))
    assert tuned.reduction.dormant.any()
    plain = Recourse(presolve(problem, eliminate=False), OpenSource(), first_stage_fixed=True)
    rng, basis, seen = np.random.default_rng(seed), None, []
    for realisation in features:
        bids = rng.uniform(4, 20, 16)
        for recourse in (tuned, plain):
            recourse.fix(bids)
            recourse.load(realisation)
        if basis is not None:
            tuned.start_from(basis)
        found, expected = tuned.solve(), plain.solve()
        seen.append(found.status)
        assert found.status is expected.status
        if found.status is Status.OPTIMAL:
            basis, slope = basis or tuned.basis(), found.slope
            assert found.cost == pytest.approx(expected.cost, rel=1e-8)
            other = bids + rng.uniform(0, 3, 16)
            plain.fix(other)
            assert plain.solve().cost >= found.cost + slope @ (other - bids) - 1e-6
    assert Status.OPTIMAL in seen
    assert len(tuned.added_rows)


@pytest.mark.slow
def test_benders_with_focus_and_feasibility_cuts():
    problem = storage(4)
    benders = solve(problem, Benders(12))
    assert benders.details["feasibility_cuts"] > 0
    assert benders.objective == pytest.approx(
        solve(problem, Extensive(12, presolve=False)).objective, rel=1e-4
    )


@pytest.mark.parametrize("method", [Deterministic(), Benders("all"), Extensive("all")])
def test_a_lazy_row_that_alone_bounds_the_cost(method):
    case = one_product(lambda m: m.x - m.y)
    m = case.model
    m.flow = pyo.Var()
    m.defined = pyo.Constraint(expr=m.flow == 2 * m.y + m.d)
    m.limit = pyo.Constraint(expr=m.flow <= 13)
    assert len(presolve(case.compile()).lazy_rows) == 1
    assert solve(case, method).objective == pytest.approx(-5)


def test_an_unstable_recurrence_is_not_eliminated():
    case = one_product(lambda m: m.x + m.y)
    m = case.model
    m.state = pyo.Var(range(60))
    m.step = pyo.Constraint(range(60), rule=lambda m, t: m.state[t] == (3 * m.state[t - 1] if t else 0) + m.y)
    assert not len(presolve(case.compile()).eliminated)


def test_the_verifier_names_what_is_broken():
    problem = one_product(lambda m: m.x, lambda m: m.x + m.y >= m.d, y=(0, 1)).compile()
    verifier = Verifier(problem)
    assert not verifier.violations(np.array([1.0, 1.0]), np.array([2.0]))
    assert "'rule[0]'" in verifier.violations(np.array([1.0, 1.0]), np.array([2.001])).describe(problem)
    assert "'y'" in verifier.violations(np.array([1.0, 1.001]), np.array([2.0])).describe(problem)
    assert verifier.violations(np.array([np.nan, 1.0]), np.array([0.0]))


def test_the_farmers_published_costs_of_bids_and_of_perfect_information():
    problem = farmer.build().compile()
    sample = problem.uncertainty.scenarios("all", 0)
    costs = decision_costs(
        problem, np.array([[170, 80, 250], [120, 80, 300], [400, 400, 0]]), sample, Context()
    )
    assert costs @ sample.weights == pytest.approx([-108390, -107240, np.inf])
    assert perfect_information(problem, sample, Context()) @ sample.weights == pytest.approx(-115405.56)


def test_bids_without_a_feasible_recourse_cost_infinity():
    problem = one_product(lambda m: m.x + m.y, lambda m: m.x + m.y >= m.d, y=(0, 1)).compile()
    costs = decision_costs(problem, np.array([[1.0]]), problem.uncertainty.scenarios("all", 0), Context())
    assert costs.tolist() == [[1, 2, np.inf]]


@pytest.mark.parametrize("seed", range(5))
def test_mean_cvar_is_rockafellar_and_uryasevs_minimum(seed):
    rng = np.random.default_rng(seed)
    costs, weights, level = rng.normal(size=9), rng.dirichlet(np.ones(9)), rng.uniform(0, 0.99)
    cvar = min(t + weights @ np.maximum(costs - t, 0) / (1 - level) for t in costs)
    assert Risk(0.3, level)(costs, weights) == pytest.approx(0.7 * weights @ costs + 0.3 * cvar)
