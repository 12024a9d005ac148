"""The compiled dual simplex method, against SciPy on programs that are written out by hand."""

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.stats
from scipy.optimize import linprog

from cases import Case
from methods import Oracle
from methods.interface import tuning
from methods.subproblems import local

ROWS, COLUMNS, SCENARIOS = 9, 24, 60


@pytest.fixture(autouse=True)
def compiled_alone(monkeypatch):
    monkeypatch.setattr(local.Bunching, "suits", lambda *_: False)
    monkeypatch.setattr(tuning, "BATCHED_WORK", 0)


def batched(oracle):
    return oracle._scaled._continuous.batched


class Network:
    """Degenerate, with every kind of row and bound. Its sides, one bound and one link are uncertain."""

    def __init__(self, seed, complete):
        rng = np.random.default_rng(seed)
        self.matrix = rng.integers(-2, 3, (ROWS, COLUMNS)) * (rng.random((ROWS, COLUMNS)) < 0.4)
        self.cost = rng.integers(0, 4, COLUMNS).astype(float)
        self.bounds = [[(0, None), (0, 2), (-1, 1), (1, 1)][j % 4] for j in range(COLUMNS)]
        self.cost[2::4] -= 2
        if complete:
            self.matrix = np.hstack([self.matrix, np.eye(ROWS), -np.eye(ROWS)])
            self.cost = np.append(self.cost, np.full(2 * ROWS, 50))
            self.bounds += [(0, None)] * (2 * ROWS)
        self.link = rng.integers(-1, 2, (ROWS, 2))
        self.below, self.above = np.tile([[0, 1e4, 0], [0, 0, 1]], ROWS // 3)

    def problem(self):
        m = pyo.ConcreteModel()
        m.input = pyo.Param(range(ROWS + 2), initialize=1, mutable=True)
        m.x = pyo.Var(range(2), bounds=(0, 5))
        m.y = pyo.Var(range(len(self.cost)), bounds=lambda _, j: self.bounds[j])
        m.y[1].setub(2 + m.input[ROWS] / 4)
        m.rows = pyo.ConstraintList()
        for i in range(ROWS):
            body = sum(float(a) * m.y[j] for j, a in enumerate(self.matrix[i])) - m.input[i]
            body += int(self.link[i, 0]) * m.x[0] + int(self.link[i, 1]) * m.input[ROWS + 1] * m.x[1]
            m.rows.add([body == 0, body <= 0, (0, body, 1)][i % 3])
        m.cost = pyo.Objective(expr=m.x[0] + sum(c * m.y[j] for j, c in enumerate(self.cost.tolist())))
        return Case(m, ["x"], {"input": scipy.stats.randint(-4, 5)}).compile()

    def cost_at(self, x, inputs):
        side = inputs[:ROWS] - self.link @ (x * [1, inputs[ROWS + 1]])
        bounds = [self.bounds[0], (0, 2 + inputs[ROWS] / 4), *self.bounds[2:]]
        rows, sides = np.vstack([self.matrix, -self.matrix]), np.append(side + self.above, self.below - side)
        found = linprog(self.cost, rows, sides, bounds=bounds)
        return x[0] + found.fun if found.status == 0 else np.inf


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_costs_are_optimal_and_cuts_hold_without_a_call_of_the_solver(seed, monkeypatch):
    if seed % 3 == 2:  # most start from another's basis, and each pivot is followed by a factorisation
        monkeypatch.setattr(tuning, "STORED_BASIS_BYTES", 900)
        monkeypatch.setattr(tuning, "ETA_UPDATES", 1)
    network = Network(seed, complete=seed < 3)
    problem = network.problem()
    sample = problem.uncertainty.monte_carlo(SCENARIOS, seed)
    oracle, decisions = Oracle(problem, sample), np.array([[1, 1], [4, 0], [0.5, 3.0]])
    expected = np.array([[network.cost_at(x, inputs) for inputs in sample.values] for x in decisions])
    assert np.isfinite(expected).any() and np.isfinite(expected).all() == (seed < 3)
    for decision, costs in zip(decisions, expected, strict=True):
        found = oracle.evaluate(decision)
        assert found.costs == pytest.approx(costs, abs=1e-7)
        cuts = found.intercepts + decisions @ found.subgradients.T
        limits = np.where(found.feasibility & np.isfinite(expected), 0, expected)
        assert (cuts <= limits + 1e-7).all()
        at_decision = found.intercepts + found.subgradients @ decision
        assert np.where(found.feasibility, at_decision > 0, abs(at_decision - costs) < 1e-7).all()
    assert oracle._scaled._continuous.simplex.recourse.solves == 0


def test_a_spoilt_basis_costs_time_and_no_accuracy():
    network = Network(0, complete=True)
    problem = network.problem()
    sample = problem.uncertainty.monte_carlo(SCENARIOS, 0)
    oracle, decision = Oracle(problem, sample), np.array([4.0, 0.0])
    oracle.evaluate([1, 1])
    # Mostly singular, and with too many or too few basic unknowns.
    stored = batched(oracle)._starts.states
    stored[:, 2:] = np.random.default_rng(0).choice([-1, 0, 1], stored[:, 2:].shape, p=[0.4, 0.2, 0.4])
    expected = [network.cost_at(decision, inputs) for inputs in sample.values]
    assert oracle.evaluate(decision).costs == pytest.approx(expected, abs=1e-7)
    assert oracle._scaled._continuous.simplex.recourse.solves == 0


@pytest.mark.parametrize("seed", range(4))
def test_uncertain_costs_and_entries_and_free_variables(seed):
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    matrix, cost = rng.normal(size=(6, 10)), rng.uniform(1, 2, 10)
    m.input = pyo.Param(range(3), initialize=1, mutable=True)
    m.x, m.y = pyo.Var(bounds=(0, 1)), pyo.Var(range(10), bounds=lambda _, j: (None if j < 2 else 0, None))
    m.rows = pyo.ConstraintList()
    for i, row in enumerate(matrix.tolist()):
        m.rows.add(sum(a * m.y[j] for j, a in enumerate(row)) + m.input[0] * m.y[i] + m.x == m.input[1] + i)
    m.cost = pyo.Objective(
        expr=sum(c * m.y[j] for j, c in enumerate(cost.tolist())) + 4 * m.input[2] * m.y[5]
    )
    problem = Case(m, ["x"], {"input": scipy.stats.uniform(-1, 2)}).compile()
    sample, expected = problem.uncertainty.monte_carlo(30, seed), []
    for entry, side, price in sample.values:
        rows, bounds = matrix + entry * np.eye(6, 10), [(None, None)] * 2 + [(0, None)] * 8
        found = linprog(
            cost + 4 * price * np.eye(10)[5], A_eq=rows, b_eq=side + np.arange(6) - 0.5, bounds=bounds
        )
        expected.append({0: found.fun, 2: np.inf, 3: -np.inf}[found.status])
    oracle = Oracle(problem, sample)
    assert oracle.evaluate([0.5]).costs == pytest.approx(expected)
    assert batched(oracle).counts["subproblem_solves"] >= np.isfinite(expected).sum()
