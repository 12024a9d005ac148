import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.stats

from bench.scores.violations import Violations, count_violations
from cases import Case, InputError


@pytest.fixture(scope="module")
def problem():
    m = pyo.ConcreteModel()
    m.z = pyo.Param(initialize=0.0, mutable=True)
    m.x = pyo.Var(bounds=(0, 1))
    m.y = pyo.Var(["a"], bounds=(-1, None))
    m.full = pyo.Var(bounds=(None, 1000))
    m.band = pyo.Constraint(["north"], rule=lambda m, _: (-2, m.y["a"], 1.5))
    m.slope = pyo.Constraint(expr=m.z * m.x <= 0.25)
    m.product = pyo.Constraint(expr=m.y["a"] * m.x <= 1.25)
    m.follow = pyo.Constraint(expr=m.y["a"] == m.z)
    m.cost = pyo.Objective(expr=m.x + m.full)
    return Case(m, ["x"], {"z": scipy.stats.norm()}).compile()


class Rule:
    def __init__(self, problem, y):
        self.names, self.y = list(problem.column_names), y

    def values(self, inputs):
        # `full` sits on its bound, but for a solver's noise.
        by_name = {"x": 0.5, "y[a]": self.y(inputs[:, 0]), "full": 1000 + 1e-4 + 1e-5 * inputs[:, 0]}
        return np.column_stack(np.broadcast_arrays(*(by_name[name] for name in self.names)))


def test_rates_are_the_normal_tails_and_noise_is_no_violation(problem, monkeypatch):
    monkeypatch.setattr("methods.interface.tuning.POLICY_CHUNK_CELLS", 5000)
    found = count_violations(
        problem, Rule(problem, lambda z: z), problem.uncertainty.latin_hypercube(4000, 0), False
    )
    tail = scipy.stats.norm.sf
    expected = {
        "slope (upper side)": tail(0.5),
        "y[a] (lower bound)": tail(1),
        "band[north] (upper side)": tail(1.5),
        "band[north] (lower side)": tail(2),
        "product (upper side)": tail(2.5),
    }
    assert found.names == tuple(expected)
    assert found.rates == pytest.approx(list(expected.values()), abs=5e-4)
    assert found.any_share == pytest.approx(tail(0.5) + tail(1), abs=1e-3)
    assert (found.inequalities, found.equality_share, found.above(0.05)) == (problem.inequality_count, 0, 3)


def test_a_broken_equality_or_a_nan_breaks_the_draw(problem):
    sample = problem.uncertainty.monte_carlo(50, 0)
    assert count_violations(problem, Rule(problem, lambda z: z / 2), sample, False).equality_share == 1
    found = count_violations(problem, Rule(problem, lambda z: z * np.nan), sample, False)
    assert (found.any_share, found.rates[0]) == (1, 1)


def test_a_policy_of_the_wrong_shape_is_refused(problem):
    rule = Rule(problem, lambda z: z)
    rule.names.remove("x")
    with pytest.raises(InputError, match="shape"):
        count_violations(problem, rule, problem.uncertainty.monte_carlo(10, 0), False)


def test_a_rate_within_sampling_error_is_above_but_not_clearly():
    found = Violations(("a", "b", "c"), np.array([0.07, 0.0517, 0.05]), 161_613, 10_000, False, 1, 0)
    assert (found.above(0.05), found.clearly_above(0.05)) == (2, 1)
