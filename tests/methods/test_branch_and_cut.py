"""Benders with integers: its kernels against SciPy, and its search against enumeration."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, milp

from cases import Case, Discrete, smps
from methods import Benders, Context, Extensive, Solution, Status, solve
from methods.benders.integer.oracle import IntegerOracle
from methods.benders.kernels.batch import Numbers, Programs
from methods.interface import tuning


@pytest.mark.parametrize(("relax", "work"), [(True, 10**7), (False, 10**7), (False, 3000)])
@pytest.mark.parametrize("seed", range(4))
def test_the_kernels_agree_with_scipy(seed, relax, work, monkeypatch):
    """Whole numbers make ties. With an even seed only the sides differ, and the basis is kept.

    With little work for the first search, the programs are narrowed and searched again.
    """
    monkeypatch.setattr(tuning, "FIRST_SEARCH_WORK", work)
    rng, count, height, width = np.random.default_rng(seed), 8, 4, 7
    matrix = sp.csr_array(
        rng.integers(-3, 6, (height, width)) * (rng.random((height, width)) < 0.7), dtype=float
    )
    integer = np.arange(width) < (width if seed < 2 else 5)
    entries = matrix.data * (rng.uniform(0.5, 1.5, (count, matrix.nnz)) if seed % 2 else np.ones((1, 1)))
    costs = np.broadcast_to(rng.integers(-5, 6, (count if seed % 2 else 1, width)), (count, width)) * 1.0
    sides = rng.integers(-2, 9, (count, height))
    lower = np.hstack([np.full((count, width), -1.0), sides - [np.inf, 0, 3, 2]])
    upper = np.hstack([np.where(integer | (costs < 0), 3, np.inf), sides + np.array([0, 0, 0, np.inf])])
    numbers = Numbers(entries, costs, lower, upper)
    answers = Programs(matrix.indptr, matrix.indices, integer).attempt(numbers, np.inf, relax)
    for k in range(count):
        matrix.data = entries[k % len(entries)]
        rows = LinearConstraint(matrix, lower[k, width:], upper[k, width:])
        bounds = Bounds(lower[k, :width], upper[k, :width])
        known = milp(costs[k], constraints=rows, bounds=bounds, integrality=integer & (not relax))
        assert answers.bounds[k] == (pytest.approx(known.fun, abs=1e-5) if known.success else np.inf)
        if known.success:
            assert costs[k] @ answers.values[k] == pytest.approx(known.fun, abs=1e-5)
            assert (
                min(np.min(rows.residual(answers.values[k])), np.min(bounds.residual(answers.values[k])))
                > -1e-7
            )


def test_the_kernels_leave_an_unbounded_program_to_the_solver():
    programs = Programs(np.array([0, 2]), np.array([0, 1]), np.array([True, False]))
    numbers = Numbers(np.array([[1.0, -1]]), -np.ones((1, 2)), np.zeros((1, 3)), np.full((1, 3), np.inf))
    assert np.isnan(programs.attempt(numbers, np.inf).bounds[0])
    assert programs.solve(numbers, Context().solver, 1e-7, np.inf).bounds[0] == -np.inf


def workshop(seed, domain=pyo.NonNegativeReals, square=0.0, hardest=1.0):
    """Two machines' capacities, each with a fixed charge, take three whole jobs, or else these are bought in.

    Returns the case, and the scenarios' costs for each pair of capacities among which an optimum must lie.
    """
    rng, count = np.random.default_rng(seed), 5
    sizes, prices = hardest * rng.uniform(0.5, 1.5, (count, 3)), rng.uniform(1, 2, 2)
    works = np.column_stack([rng.uniform(0, 1, (3, 2)), rng.uniform(3, 6, 3)])
    m = pyo.ConcreteModel()
    m.need = pyo.Param(range(3), initialize=1, mutable=True)
    m.room, m.buy = pyo.Var(range(2), within=domain), pyo.Var(range(2), within=pyo.Binary)
    m.put = pyo.Var(range(3), range(3), within=pyo.Binary)
    m.bought = pyo.Constraint(range(2), rule=lambda m, i: m.room[i] <= 3 * m.buy[i])
    m.once = pyo.Constraint(range(3), rule=lambda m, j: sum(m.put[j, :]) == 1)
    m.fits = pyo.Constraint(
        range(2), rule=lambda m, i: sum(m.need[j] * m.put[j, i] for j in range(3)) <= m.room[i]
    )
    early = sum(prices[i] * m.room[i] + 0.5 * m.buy[i] + square * m.room[i] ** 2 for i in range(2))
    m.cost = pyo.Objective(expr=early + sum(works[key] * m.put[key] for key in m.put))
    plans = np.array(list(itertools.product(range(3), repeat=3)))
    loads = np.stack([sizes @ (plans == i).T for i in range(2)], axis=-1)
    levels = (
        np.unique(loads[loads <= 3])
        if domain is pyo.NonNegativeReals
        else np.arange(2 if domain is pyo.Binary else 4)
    )
    rooms = np.array(list(itertools.product(levels, repeat=2)))
    fitting = np.where(
        (loads <= rooms[:, None, None]).all(axis=-1), works[range(3), plans].sum(axis=1), np.inf
    )
    own = rooms @ prices + (0.5 * (rooms > 0) + square * rooms**2).sum(axis=1)
    case = Case(m, ["room", "buy"], {tuple(f"need[{j}]" for j in range(3)): Discrete(sizes)})
    return case, own[:, None] + fitting.min(axis=-1)


def _is_optimal(solution, optimum):
    proven = solution.bound <= optimum + 1e-7 and solution.objective == pytest.approx(optimum, rel=1e-4)
    return solution.status is Status.OPTIMAL and proven


@pytest.mark.parametrize("domain", [pyo.NonNegativeReals, pyo.NonNegativeIntegers])
def test_boxes_of_the_tenders_close_a_duality_gap(domain, monkeypatch):
    monkeypatch.setattr(tuning, "LEAST_WORK_BEFORE_HANDOVER", 10**12)
    case, costs = workshop(1, domain)
    solution = solve(case, Benders("all"))
    assert _is_optimal(solution, costs.mean(axis=1).min())
    assert solution.details["boxes"] > 1 and "handed_over" not in solution.details
    # The worst fifth of five scenarios is the worst one.
    averse = solve(case, Benders("all", cvar_weight=0.5, cvar_level=0.8))
    assert _is_optimal(averse, (costs.mean(axis=1) + costs.max(axis=1)).min() / 2)


def test_a_search_that_stalls_hands_over_to_the_extensive_form(monkeypatch):
    monkeypatch.setattr(tuning, "LEAST_WORK_BEFORE_HANDOVER", 0)
    monkeypatch.setattr(tuning, "WORK_BEFORE_HANDOVER", 0)
    case, costs = workshop(1)
    solution = solve(case, Benders("all"))
    assert _is_optimal(solution, costs.mean(axis=1).min()) and solution.details["handed_over"] == "extensive"


def test_the_search_goes_on_where_the_extensive_form_loses_its_trial(monkeypatch):
    monkeypatch.setattr(tuning, "LEAST_WORK_BEFORE_HANDOVER", 0)
    monkeypatch.setattr(tuning, "WORK_BEFORE_HANDOVER", 0)
    trials = []
    monkeypatch.setattr(Extensive, "solve_sample", lambda *_: trials.append(1) or Solution(Status.TIME_LIMIT))
    case, costs = workshop(1)
    solution = solve(case, Benders("all"))
    assert (
        _is_optimal(solution, costs.mean(axis=1).min()) and trials and "handed_over" not in solution.details
    )


def test_the_mean_scenario_gives_each_scenario_a_cut_and_all_of_them_jensens_bound():
    """Trucks of 2 take what a stock x leaves of the demand d, which relaxed costs x + 1.5 (d - x)⁺."""
    m, demands = pyo.ConcreteModel(), np.array([1.0, 4, 10])
    m.demand = pyo.Param(initialize=1, mutable=True)
    m.stock, m.trucks = pyo.Var(within=pyo.NonNegativeIntegers), pyo.Var(within=pyo.NonNegativeIntegers)
    m.met = pyo.Constraint(expr=m.stock + 2 * m.trucks >= m.demand)
    m.cost = pyo.Objective(expr=m.stock + 3 * m.trucks)
    problem = Case(m, ["stock"], {"demand": Discrete(demands)}).compile()
    oracle = IntegerOracle(problem, problem.uncertainty.scenarios("all", 0), Context())
    intercepts, slopes = oracle.cuts_at_mean(np.array([3.0]))
    assert intercepts == pytest.approx(1.5 * demands) and slopes == pytest.approx(np.full((3, 1), -0.5))


def test_a_quadratic_objective_with_integer_recourse():
    case, costs = workshop(2, pyo.Binary, square=0.2, hardest=0.7)
    assert _is_optimal(solve(case, Benders("all")), costs.mean(axis=1).min())


def test_a_stopped_search_has_handed_in_its_decision_and_gives_its_true_gap():
    (case, costs), heard = workshop(1), []
    context = Context(incumbent=lambda _, objective=None, bound=None: heard.append((objective, bound)))
    solution = Benders("all", max_iterations=6).solve(case.compile(), context)
    assert solution.status is Status.ITERATION_LIMIT and "% from the objective" in solution.message
    assert solution.bound < costs.mean(axis=1).min() <= solution.objective + 1e-9
    assert heard[0] == (None, None) and heard[-1] == (solution.objective, solution.bound)


@pytest.mark.outside
@pytest.mark.slow
def test_dcap_reaches_its_published_optimum_by_decomposition(outside):
    solution = solve(smps.build(outside / "splib/siplib/dcap233/dcap233-200.sto"), Benders("all"))
    assert _is_optimal(solution, 1834.5654) and "handed_over" not in solution.details
