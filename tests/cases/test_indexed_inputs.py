"""One entry of `uncertain` for a whole indexed Param."""

import chaospy
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
import scipy.stats

from cases import Case, Discrete, InputError
from methods import PCE, solve

MEANS = np.array([10.0, 20.0, 30.0])
COVARIANCE = np.array([[4.0, 3.0, 0.0], [3.0, 9.0, 0.0], [0.0, 0.0, 1.0]])


def problem(uncertain, correlation=None, hours=(1, 2, 3), **param):
    """Its optimum is the variance of the total load."""
    m = pyo.ConcreteModel()
    m.load_kw = pyo.Param(list(hours), mutable=True, **param)
    m.price = pyo.Param(initialize=1, mutable=True)
    m.plan, m.miss = pyo.Var(), pyo.Var()
    m.balance = pyo.Constraint(expr=m.plan + m.miss == sum(m.load_kw[t] for t in m.load_kw or hours))
    m.cost = pyo.Objective(expr=m.miss**2)
    return Case(m, ["plan"], uncertain, correlation).compile()


@pytest.mark.parametrize(
    ("whole", "members", "correlation"),
    [
        (scipy.stats.gamma(3), [scipy.stats.gamma(3)] * 3, None),
        (Discrete([1, 2]), [Discrete([1, 2])] * 3, None),
        (scipy.stats.norm(MEANS, scale=2), [scipy.stats.norm(mean, 2) for mean in MEANS], None),
        (chaospy.Iid(chaospy.Uniform(0, 1), 3), [chaospy.Uniform(0, 1)] * 3, None),
        (
            scipy.stats.multivariate_normal(MEANS, COVARIANCE),
            [scipy.stats.norm(10, 2), scipy.stats.norm(20, 3), scipy.stats.norm(30, 1)],
            {("load_kw[1]", "load_kw[2]"): 0.5},
        ),
    ],
)
def test_it_equals_an_entry_for_each_member(whole, members, correlation):
    each = {f"load_kw[{t}]": distribution for t, distribution in enumerate(members, start=1)}
    assert problem({"load_kw": whole}).fingerprint() == problem(each, correlation).fingerprint()


@pytest.mark.parametrize(
    "covariance",
    [COVARIANCE, np.outer([1, 2, -1], [1, 2, -1]), [[0, 0, 0], [0, 1, 0.5], [0, 0.5, 1]]],
    ids=["regular", "one mode", "a certain hour"],
)
def test_a_multivariate_normal_keeps_its_covariance(covariance):
    compiled = problem({"load_kw": scipy.stats.multivariate_normal(MEANS, covariance, allow_singular=True)})
    draws = compiled.uncertainty.latin_hypercube(20_000, seed=0).values
    assert np.cov(draws.T) == pytest.approx(np.array(covariance), abs=0.1)
    solution = solve(compiled, PCE())
    assert (solution.objective, *solution.first_stage) == pytest.approx((np.sum(covariance), 60), rel=1e-5)


def test_a_pair_can_join_a_multivariate_normal_to_another_input():
    distributions = {
        "load_kw": scipy.stats.multivariate_normal(MEANS, COVARIANCE),
        "price": scipy.stats.norm(),
    }
    draws = (
        problem(distributions, {("price", "load_kw[1]"): -0.4}).uncertainty.latin_hypercube(20_000, 0).values
    )
    assert np.corrcoef(draws.T)[0] == pytest.approx([1, 0.5, 0, -0.4], abs=0.02)
    with pytest.raises(InputError, match="already have a multivariate normal"):
        problem(distributions, {("load_kw[2]", "load_kw[1]"): 0.1})
    with pytest.raises(InputError, match=r"'load_kw' is indexed; name a member, such as 'load_kw\[1\]'"):
        problem(distributions, {("price", "load_kw"): 0.1})


DAYS = np.array([[1.0, 2.0, 3.0], [4.0, 6.0, 8.0]])


@pytest.mark.parametrize(
    "table",
    [
        DAYS,
        Discrete(DAYS),
        pd.DataFrame(DAYS),
        pd.DataFrame(DAYS[:, ::-1], columns=[3, 2, 1]),
        Discrete(pd.DataFrame(DAYS[:, ::-1], columns=["3", "2", "1"])),
        pd.DataFrame(DAYS[:, ::-1], columns=["load_kw[3]", "load_kw[2]", "load_kw[1]"]),
    ],
)
def test_a_table_has_a_column_for_each_member(table):
    assert problem({"load_kw": table}).uncertainty.scenarios("all", 0).values.tolist() == DAYS.tolist()


def test_a_tuple_joins_a_series_to_other_inputs():
    inputs = problem({("price", "load_kw"): Discrete(np.column_stack([[7, 9], DAYS]))}).uncertainty
    assert dict(zip(inputs.names, inputs.means, strict=True)) == {
        "price": 8,
        "load_kw[1]": 2.5,
        "load_kw[2]": 4,
        "load_kw[3]": 5.5,
    }


@pytest.mark.parametrize(
    ("param", "members"), [({"default": 0}, "ba"), ({"initialize": {"a": 1}}, "a"), ({}, "ba")]
)
def test_members_come_in_the_order_of_their_set(param, members):
    names = problem({"load_kw": scipy.stats.norm()}, hours="ba", **param).uncertainty.names
    assert names == tuple(f"load_kw[{member}]" for member in members)


@pytest.mark.parametrize(
    ("distribution", "message"),
    [
        (DAYS.T, "its table has 2 columns, but needs 3"),
        (scipy.stats.multivariate_normal([0, 0]), "its distribution has 2 dimensions, but needs 3"),
        (scipy.stats.norm([0, 1]), "its distribution has 2 dimensions, but needs 3"),
        (scipy.stats.multivariate_t([0, 0, 0]), "multivariate_t is not supported"),
        (pd.DataFrame(DAYS, columns=[2, 3, 4]), "its table has a column '2' but none '1'"),
        (pd.DataFrame([[1, 2, None]]), "values must be finite"),
        (pd.DataFrame([["Monday", 2, 3]]), "give a list of numbers"),
        (pd.DataFrame(), "give a list of numbers"),
    ],
)
def test_a_distribution_that_does_not_fit_is_refused(distribution, message):
    with pytest.raises(InputError, match=rf"uncertain\['load_kw'\]: .*{message}"):
        problem({"load_kw": distribution})
