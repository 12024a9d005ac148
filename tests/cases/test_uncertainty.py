import chaospy
import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.stats

from cases import Case, Discrete, InputError


def uncertainty(distributions, correlation=None):
    m = pyo.ConcreteModel()
    for name in "abc":
        m.add_component(name, pyo.Param(initialize=0, mutable=True))
    m.x = pyo.Var()
    m.cost = pyo.Objective(expr=m.x)
    return Case(m, ["x"], distributions, correlation).compile().uncertainty


@pytest.mark.parametrize(
    ("distribution", "mean", "variance", "outcomes"),
    [
        (scipy.stats.norm(100, 20), 100, 400, None),
        (scipy.stats.Normal(mu=1, sigma=2), 1, 4, None),
        (scipy.stats.gamma(3, scale=2), 6, 12, None),
        (scipy.stats.poisson(4), 4, 4, None),
        (scipy.stats.binom(4, 0.25, loc=1), 2, 0.75, 5),
        (scipy.stats.rv_discrete(values=([0.5, 2.5], [0.75, 0.25])), 1, 0.75, 2),
        (scipy.stats.rv_histogram(([1, 1], [0, 1, 2]), density=False), 1, 1 / 3, None),
        (chaospy.Uniform(150, 190), 170, 400 / 3, None),
        (chaospy.Normal(1e6, 2), 1e6, 4, None),
        (chaospy.Exponential(6) + 1, 7, 36, None),
        (chaospy.DiscreteUniform(1, 3), 2, 2 / 3, 3),
        (chaospy.Binomial(4, 0.25), 1, 0.75, 5),
        (20 * chaospy.Normal(0, 1) + 270, 270, 400, None),
        (5 - 2 * chaospy.Exponential(3), -1, 36, None),
        (chaospy.Trunc(chaospy.Uniform(0, 10), 2, 5), 3.5, 0.75, None),
        (100 * chaospy.Binomial(3, 0.9), 270, 2700, 4),
        (5 - chaospy.DiscreteUniform(1, 3) / 2, 4, 1 / 6, 3),
        (chaospy.J(-chaospy.Binomial(4, 0.25)), -1, 0.75, 5),
        (chaospy.DiscreteUniform(1, 3) ** 2, 14 / 3, 98 / 9, 3),
        (2 ** chaospy.Binomial(1, 0.5), 1.5, 0.25, 2),
        (chaospy.GaussianMixture([[10], [50]], [[[1]], [[4]]], [0.7, 0.3]), 22, 337.9, None),
        (Discrete([3, 1, 1, 3]), 2, 1, 2),
    ],
)
def test_distributions_of_every_kind(distribution, mean, variance, outcomes):
    inputs = uncertainty({"a": distribution})
    assert (inputs.distributions[0].mean, inputs.distributions[0].deviation ** 2) == pytest.approx(
        (mean, variance), rel=1e-6
    )
    assert inputs.outcome_count == outcomes
    draws = inputs.latin_hypercube(4000, seed=0).values
    assert draws.mean() == pytest.approx(mean, abs=0.01 * variance**0.5)
    assert draws.var() == pytest.approx(variance, rel=0.03)


def test_a_latin_hypercube_has_one_draw_in_each_stratum():
    inputs = uncertainty({"a": scipy.stats.norm(), "b": chaospy.Uniform(0, 1)})
    draws = inputs.scenarios(50, seed=3).values
    for levels in (scipy.stats.norm.cdf(draws[:, 0]), draws[:, 1]):
        assert sorted((50 * levels).astype(int)) == list(range(50))
    assert np.array_equal(draws, inputs.scenarios(50, seed=3).values)
    assert not np.array_equal(draws, inputs.scenarios(50, seed=4).values)


def test_a_copula_keeps_the_marginals_and_gives_its_rank_correlation():
    distributions = {"a": scipy.stats.expon(), "b": scipy.stats.norm(), "c": chaospy.Uniform(0, 1)}
    draws = uncertainty(distributions, {("c", "a"): -0.6}).latin_hypercube(20_000, seed=0).values
    ranks = scipy.stats.spearmanr(draws).statistic
    assert [ranks[0, 2], ranks[0, 1]] == pytest.approx([6 / np.pi * np.arcsin(-0.3), 0], abs=0.02)
    assert draws.mean(axis=0) == pytest.approx([1, 0, 0.5], abs=0.01)


def test_all_outcomes_of_a_joint_table_and_another_input():
    inputs = uncertainty({("a", "c"): Discrete([[1, 10], [2, 20]], [0.25, 0.75]), "b": Discrete([5, 6])})
    sample = inputs.scenarios("all", seed=0)
    assert inputs.names == ("a", "c", "b")
    assert dict(zip(map(tuple, sample.values), sample.weights, strict=True)) == {
        (1, 10, 5): 0.125,
        (1, 10, 6): 0.125,
        (2, 20, 5): 0.375,
        (2, 20, 6): 0.375,
    }


@pytest.mark.parametrize(
    ("distribution", "message"),
    [
        (scipy.stats.cauchy(), "no finite variance"),
        (scipy.stats.t(2), "no finite variance"),
        (scipy.stats.norm(0, -1), "parameters are impossible"),
        (chaospy.Cauchy(), "no finite variance"),
        (chaospy.StudentT(2), "no finite variance"),
        (chaospy.Iid(chaospy.Normal(), 2), "a distribution of its own"),
        (chaospy.Trunc(chaospy.Binomial(4, 0.5), upper=2), "built from a discrete distribution"),
        (chaospy.Binomial(4, 0.5) + chaospy.Normal(), "built from a discrete distribution"),
        (scipy.stats.norm([0, 1], 1), "the distribution of one number"),
        (scipy.stats.gamma, "with its parameters"),
        (3.5, "but got float"),
    ],
)
def test_unusable_distributions_are_refused_by_name(distribution, message):
    with pytest.raises(InputError, match=rf"uncertain\['a'\]: .*{message}"):
        uncertainty({"a": distribution})


@pytest.mark.parametrize(
    ("correlation", "message"),
    [
        ({("a", "b"): 1.2}, "between -1 and 1"),
        ({("a", "a"): 0.2}, "two different inputs"),
        ({("a", "b"): 0.2, ("b", "a"): 0.3}, "given twice"),
        ({("a", "b"): 0.9, ("b", "c"): 0.9, ("a", "c"): -0.9}, "not positive definite"),
        ({("a", "z"): 0.2}, "no Param named 'z'"),
    ],
)
def test_impossible_correlations(correlation, message):
    with pytest.raises(InputError, match=message):
        uncertainty(dict.fromkeys("abc", scipy.stats.norm()), correlation)


def test_probabilities_must_sum_to_one():
    with pytest.raises(InputError, match=r"sum to 0\.99"):
        Discrete([1, 2, 3], [0.33, 0.33, 0.33])
