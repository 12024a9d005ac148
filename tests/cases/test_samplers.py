import itertools
import math

import chaospy
import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import stats

from cases import Case, Discrete, InputError

GAPPED = stats.rv_histogram(([3, 0, 1], [0, 1, 9, 10]), density=False)
TABLE = Discrete([[0, 9], [5, 4], [2, 2], [1, 7]], [0.3, 0.4, 0.2, 0.1])


def uncertainty(distributions, correlation=None):
    """A list gives the distributions of p[0], p[1] and so on."""
    m = pyo.ConcreteModel()
    m.p, m.x = pyo.Param(range(40), mutable=True), pyo.Var()
    m.cost = pyo.Objective(expr=m.x)
    if isinstance(distributions, list):
        distributions = {f"p[{k}]": distribution for k, distribution in enumerate(distributions)}
    pairs = {(f"p[{i}]", f"p[{j}]"): value for (i, j), value in (correlation or {}).items()}
    return Case(m, ["x"], distributions, pairs).compile().uncertainty


def moments(sample):
    mean = sample.weights @ sample.values
    return mean, ((sample.values - mean).T * sample.weights) @ (sample.values - mean)


def independent(*distributions):
    return (
        uncertainty(list(distributions)),
        [distribution.mean() for distribution in distributions],
        np.diag([distribution.var() for distribution in distributions]),
    )


def lognormals():
    """Their covariance is m·m'·(exp(ρσσ') - 1), and a normal's with a lognormal is m·ρσ."""
    inputs = uncertainty([stats.lognorm(0.5), stats.lognorm(0.3), stats.norm()], {(0, 1): -0.6, (0, 2): 0.4})
    means = np.exp([0.125, 0.045, -np.inf])
    covariance = np.outer(means, means) * np.expm1([[0.25, -0.09, 0], [-0.09, 0.09, 0], [0, 0, 0]])
    covariance[2, 2], covariance[0, 2], covariance[2, 0] = 1, 0.2 * means[0], 0.2 * means[0]
    return inputs, means, covariance


def coin_and_normal():
    covariance = 0.5 / math.sqrt(2 * math.pi)
    inputs = uncertainty([Discrete([0, 1]), stats.norm()], {(0, 1): 0.5})
    return inputs, [0.5, 0], [[0.25, covariance], [covariance, 1]]


def table_and_uniform():
    inputs = uncertainty({("p[0]", "p[1]"): TABLE, "p[2]": chaospy.Uniform(1, 7)})
    covariance = np.pad(np.cov(TABLE.values.T, aweights=TABLE.probabilities, ddof=0), (0, 1))
    covariance[2, 2] = 3
    return inputs, [2.5, 5.4, 4], covariance


def one_mode():
    covariance = np.outer([1, -2, 0], [1, -2, 0])
    distribution = stats.multivariate_normal([1, 2, 3], covariance, allow_singular=True)
    return uncertainty({("p[0]", "p[1]", "p[2]"): distribution}), [1, 2, 3], covariance


DISTRIBUTIONS = {
    "symmetric": lambda: independent(*[stats.norm(5, 2)] * 5, *[stats.uniform(1, 3)] * 3),
    "skewed": lambda: independent(stats.expon(), stats.gamma(0.5), stats.beta(0.5, 3), stats.lognorm(0.8)),
    "many skewed": lambda: independent(*[stats.gamma(2)] * 10, stats.norm()),
    "discrete": lambda: independent(stats.binom(4, 0.3), stats.poisson(3), stats.norm(1e6, 1e-2)),
    "coins": lambda: independent(*[stats.bernoulli(0.5)] * 3, stats.bernoulli(0.25)),
    "gapped": lambda: independent(GAPPED, stats.norm()),
    "lognormals": lognormals,
    "coin and normal": coin_and_normal,
    "table and uniform": table_and_uniform,
    "one mode": one_mode,
}


@pytest.mark.mostly_slow
@pytest.mark.parametrize("sampler", ["matched", "cubature"])
@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_means_and_covariances_are_exact_within_the_support(name, sampler):
    inputs, means, covariance = DISTRIBUTIONS[name]()
    scale = np.sqrt(np.diag(covariance)) + (np.diag(covariance) == 0)
    for seed in range(3 if sampler == "matched" else 1):
        sample = inputs.scenarios(32, seed, sampler)
        mean, found = moments(sample)
        assert (mean - means) / scale == pytest.approx(0, abs=1e-6)
        assert (found - covariance) / np.outer(scale, scale) == pytest.approx(0, abs=1e-6)
        assert sample.weights.min() > 0
        assert sample.weights.sum() == pytest.approx(1, abs=1e-12)
        assert len(sample) == 32 if sampler == "matched" else len(sample) <= 128
        for distribution, values in zip(inputs.distributions, sample.values.T, strict=True):
            if distribution.table is not None:
                assert set(values) <= set(distribution.table.values[:, 0])
            else:
                density = distribution.source.pmf if distribution.is_lattice else distribution.source.pdf
                assert density(values).min() > 0


@pytest.mark.parametrize(("name", "size"), [("symmetric", 16), ("skewed", 16)])
def test_cubature_is_small_and_exact_to_degree_3(name, size):
    inputs, means, _ = DISTRIBUTIONS[name]()
    sample = inputs.scenarios(50, 0, "cubature")
    standard = (sample.values - means) / [distribution.deviation for distribution in inputs.distributions]
    assert len(sample) == size
    for i, j, k in itertools.combinations_with_replacement(range(len(means)), 3):
        expected = float(inputs.distributions[i].source.stats("s")) if i == k else 0
        assert sample.weights @ standard[:, [i, j, k]].prod(axis=1) == pytest.approx(expected, abs=1e-5)


def test_matching_moves_a_latin_hypercube_a_little():
    inputs = DISTRIBUTIONS["symmetric"]()[0]
    moved = inputs.scenarios(500, 1, "matched").values - inputs.scenarios(500, 1).values
    assert 0 < (moved / [distribution.deviation for distribution in inputs.distributions]).std() < 0.1


def test_too_few_scenarios_cannot_be_matched():
    with pytest.raises(InputError, match=r"8 scenarios .* 8 inputs, since that takes more scenarios"):
        DISTRIBUTIONS["symmetric"]()[0].scenarios(8, 0, "matched")
    with pytest.raises(InputError, match="tails are heavy"):
        uncertainty([stats.lognorm(2)]).scenarios(10, 0, "matched")


@pytest.mark.parametrize("sampler", ["lhs", "mc", "sobol"])
def test_fair_samplers_are_unbiased_and_seeded(sampler):
    inputs, means, covariance = lognormals()
    samples = [inputs.scenarios(15, seed, sampler).values for seed in range(100)]
    assert np.array_equal(samples[7], inputs.scenarios(15, 7, sampler).values)
    assert np.mean(samples, axis=(0, 1)) == pytest.approx(means, abs=0.06)
    assert np.cov(np.vstack(samples).T) == pytest.approx(covariance, abs=0.1)


def test_sobol_fills_each_square_and_mc_avoids_the_scoring_draws():
    inputs = uncertainty([stats.uniform()] * 2)
    assert len({tuple(row) for row in (4 * inputs.scenarios(16, 0, "sobol").values).astype(int)}) == 16
    assert not np.isin(inputs.scenarios(9, 0, "mc").values, inputs.monte_carlo(99, 0).values).any()


@pytest.mark.parametrize("sampler", ["lhs", "mc", "sobol", "matched", "cubature"])
def test_all_outcomes_and_no_inputs(sampler):
    assert uncertainty([Discrete(range(9))]).scenarios("all", 0, sampler).values.ravel().tolist() == [
        *range(9)
    ]
    assert uncertainty([]).scenarios(3, 0, sampler).values.shape[1] == 0
