import numpy as np
import pytest
from scipy.optimize import minimize

from cases import InputError, dcopf
from methods import PCE, Status, solve


def participation_factors(factor, correlation=0.5):
    """The textbook form: set points and participation factors, with power transfer distribution factors."""
    units, lines = list(dcopf.GENERATORS.values()), dcopf.LINES
    at = np.eye(6)
    incidence = np.array([at[start - 1] - at[end - 1] for start, end in lines])[:, 1:]
    weighted = incidence / np.array([[line.reactance_pu] for line in lines.values()])
    transfer = weighted @ np.linalg.inv(incidence.T @ weighted) @ at[1:]
    generators = at[[unit.bus - 1 for unit in units]].T
    inputs = np.column_stack([at[dcopf.WIND_BUS - 1], *(-at[bus - 1] for bus in dcopf.LOAD_MW)])
    means = np.array([40, *dcopf.LOAD_MW.values()])
    related = np.eye(4)
    related[1:, 1:] += correlation * (1 - np.eye(3))
    spread = np.diag([20, *(0.06 * means[1:])]) @ np.linalg.cholesky(related)
    linear, square, top = np.array([(u.cost_per_mwh, u.cost_per_mw2h, u.max_mw) for u in units]).T
    ratings = np.array([line.rating_mw for line in lines.values()])

    def injections(v):
        return generators @ v.reshape(3, 5) + inputs @ np.column_stack([means, spread])

    def room(v):
        both = np.vstack([v.reshape(3, 5), transfer @ injections(v)])
        margin = factor * np.sqrt((both[:, 1:] ** 2).sum(axis=1) + 1e-12)
        return np.append([*top, *ratings] - both[:, 0] - margin, both[:, 0] - margin + [0, 0, 0, *ratings])

    result = minimize(
        lambda v: (linear @ v[::5] + square @ (v.reshape(3, 5) ** 2).sum(axis=1)) / 100,
        np.full(15, 10.0),
        method="SLSQP",
        constraints=[
            {"type": "eq", "fun": lambda v: injections(v).sum(axis=0)},
            {"type": "ineq", "fun": room},
        ],
        options={"ftol": 1e-11, "maxiter": 500},
    )
    return 100 * result.fun, result.x[::5]


@pytest.mark.slow
@pytest.mark.parametrize("factor", [0.5, 1.645, 2.5])
def test_against_participation_factors(factor):
    cost, set_points = participation_factors(factor)
    solution = solve(dcopf.build(), PCE(safety_factor=factor))
    assert solution.status is Status.OPTIMAL
    assert solution.objective == pytest.approx(cost, rel=1e-6)
    means = [solution.policy.mean(f"output[{name}]") for name in dcopf.GENERATORS]
    assert means == pytest.approx(set_points, abs=0.05)


def test_the_policy_balances_always_and_overloads_about_as_often_as_asked():
    problem = dcopf.build().compile()
    draws = problem.uncertainty.monte_carlo(20_000, seed=1).values
    values = solve(problem, PCE(epsilon=0.05)).policy.at(draws)
    supply = sum(values[f"output[{name}]"] for name in dcopf.GENERATORS) + draws[:, 0]
    assert abs(supply - draws[:, 1:].sum(axis=1)).max() < 1e-6
    overloads = [
        (abs(values[f"flow[{i},{j}]"]) > line.rating_mw + 1e-4).mean() for (i, j), line in dcopf.LINES.items()
    ]
    assert max(overloads) == pytest.approx(0.05, abs=0.015)


@pytest.mark.parametrize("settings", [{"wind_mw": -1}, {"load_correlation": 1}, {"load_sd": "x"}])
def test_bad_settings(settings):
    with pytest.raises(InputError, match=f"case.{next(iter(settings))} must be a number"):
        dcopf.build(**settings)
