import math

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import special, stats

from cases import Case, Discrete, InputError
from cases.model.features import CONSTANT
from methods import PCE, Context, solve
from methods.pce.basis import basis_size, build_basis, input_degrees
from methods.pce.integrals import Integrals
from tests.methods.pce_models import model, tracking


def basis_of(case, degree, **own_degrees):
    problem = case.compile()
    return build_basis(problem, degree, input_degrees(problem.uncertainty, degree, own_degrees))


def joint_table(values):
    m = model("abc")
    m.tracks = pyo.Constraint(expr=m.z == pyo.exp(m.a) * m.b + abs(m.c))
    m.cost = pyo.Objective(expr=m.z)
    return Case(m, [], {("a", "b", "c"): Discrete(values)})


@pytest.mark.parametrize(
    ("distribution", "classical"),
    [
        (stats.norm(1e4, 2), lambda n, y: special.eval_hermitenorm(n, (y - 1e4) / 2)),
        (stats.uniform(3, 2), lambda n, y: special.eval_legendre(n, y - 4)),
        (stats.gamma(2.5, scale=3), lambda n, y: special.eval_genlaguerre(n, 1.5, y / 3)),
        (stats.beta(2, 5), lambda n, y: special.eval_jacobi(n, 4, 1, 2 * y - 1)),
    ],
)
def test_classical_laws_give_their_classical_polynomials(distribution, classical):
    points = distribution.ppf([0.03, 0.2, 0.45, 0.7, 0.99])
    values = basis_of(tracking(lambda a: a, a=distribution), 12).polynomials.at(points[:, None])
    for n in (1, 2, 7, 12):
        ratio = values[:, n] / classical(n, points)
        assert ratio == pytest.approx(ratio[0], rel=1e-7)


@pytest.mark.parametrize(
    "distribution",
    [
        stats.lognorm(0.5),
        stats.triang(0.3),
        stats.weibull_min(1.7),
        stats.laplace(1, 2),
        stats.t(9),
        stats.poisson(3),
        stats.binom(7, 0.3),
        stats.gamma(4000),
        stats.Normal(mu=1, sigma=2),
    ],
    ids=lambda distribution: getattr(getattr(distribution, "dist", None), "name", "Normal"),
)
def test_any_law_reproduces_a_square_and_its_moments(distribution):
    policy = solve(tracking(lambda a: a**2, a=distribution), PCE(degree=2)).policy
    assert policy.mean("z") == pytest.approx(distribution.moment(2), rel=1e-6)
    assert policy.variance("z") == pytest.approx(
        distribution.moment(4) - distribution.moment(2) ** 2, rel=1e-5
    )
    point = float(distribution.mean()) + 0.5
    assert policy.value("z", {"a": point}) == pytest.approx(point**2, rel=1e-6)


def test_chaospy_laws():
    import chaospy

    for theirs, same in [
        (chaospy.Normal(2, 3), stats.norm(2, 3)),
        (chaospy.Gamma(2, 3, 1), stats.gamma(2, 1, 3)),
        (chaospy.Beta(2, 5, 1, 4), stats.beta(2, 5, 1, 3)),
        (chaospy.LogNormal(0, 0.3), stats.lognorm(0.3)),
        (chaospy.DiscreteUniform(1, 6), stats.randint(1, 7)),
    ]:
        policy = solve(tracking(lambda a: a**2, a=theirs), PCE(degree=2)).policy
        assert policy.variance("z") == pytest.approx(same.moment(4) - same.moment(2) ** 2, rel=1e-5)


@pytest.mark.parametrize(
    ("function", "mean", "tolerance"),
    [
        (lambda a: abs(a), math.sqrt(2 / math.pi), 1e-6),
        (lambda a: pyo.Expr_if(a >= 0.3, 1, 0), stats.norm.sf(0.3), 2e-4),
        (lambda a, b: abs(a - b), 2 / math.sqrt(math.pi), 1e-5),
        (lambda a, b: pyo.Expr_if(a >= 0.3, b + 1, 0), stats.norm.sf(0.3), 5e-4),
        (lambda a, b, c: pyo.exp((a + b + c) / 3), math.exp(1 / 6), 1e-8),
        (lambda a, b, c, d, e: abs(a + b + c + d + e), math.sqrt(10 / math.pi), 2e-3),
    ],
)
def test_features_that_are_not_polynomials(function, mean, tolerance):
    distributions = dict.fromkeys("abcde"[: function.__code__.co_argcount], stats.norm())
    assert solve(tracking(function, **distributions), PCE()).objective == pytest.approx(mean, abs=tolerance)


def test_a_feature_of_a_discrete_and_a_continuous_input():
    case = tracking(lambda a, b, c: abs(a * b + c), a=stats.norm(), b=Discrete([1, 3]), c=stats.norm())
    expected = (math.sqrt(2) + math.sqrt(10)) / 2 * math.sqrt(2 / math.pi)
    assert solve(case, PCE()).objective == pytest.approx(expected, rel=1e-4)


def test_correlated_normal_inputs():
    case = tracking(lambda a, b: a * b, {("a", "b"): -0.6}, a=stats.norm(), b=stats.norm())
    policy = solve(case, PCE(degree=2)).policy
    assert (policy.mean("z"), policy.variance("z")) == pytest.approx((-0.6, 1.36))
    assert policy.value("z", {"a": 2, "b": -3}) == pytest.approx(-6)


@pytest.mark.parametrize(("count", "tolerance"), [(2, 1e-8), (6, 2e-3)])
def test_a_copula_of_uniform_inputs(count, tolerance):
    names = "abcdef"[:count]
    correlation = {(one, other): 0.4 for one in names for other in names if one < other}
    case = tracking(lambda *inputs: sum(inputs), correlation, **dict.fromkeys(names, stats.uniform()))
    policy = solve(case, PCE()).policy
    spearman = 6 / math.pi * math.asin(0.2)
    assert policy.variance("z") == pytest.approx(count * (1 + (count - 1) * spearman) / 12, rel=tolerance)
    assert policy.value("z", np.full(count, 0.9)) == pytest.approx(0.9 * count)


def test_a_joint_table_is_matched_in_every_outcome_at_full_degree():
    values = np.array([[0, 1, 5], [1, 3, 5], [2, 5, 5], [4, 9, 5.0]])  # one line, and a constant column
    solution = solve(joint_table(values), PCE(degree=3))
    assert solution.details["basis_size"] == 4
    assert solution.policy.value("z", values) == pytest.approx(np.exp(values[:, 0]) * values[:, 1] + 5)


@pytest.mark.parametrize("correlation", [None, {("a", "c"): 0.5}])
@pytest.mark.parametrize(("own", "size"), [({}, 10), ({"a": 1}, 9), ({"a": 0}, 6), ({"c": 4}, 12)])
def test_degrees_by_input(own, size, correlation):
    case = tracking(lambda a, b, c: a + b + c, correlation, a=stats.norm(), b=stats.expon(), c=stats.norm())
    uncertainty = case.compile().uncertainty
    assert basis_size(uncertainty, 2, input_degrees(uncertainty, 2, own)) == size
    assert len(basis_of(case, 2, **own)) == size


def test_the_triple_product_tensor_is_sparse_and_right():
    case = tracking(lambda a, b: a + b, a=stats.norm(), b=stats.norm())
    basis = basis_of(case, 3)
    problem = case.compile()
    # Products in constraints are what asks the rules for moments of three modes.
    case.model.square = pyo.Constraint(expr=case.model.z**2 == 1)
    tensor = Integrals(problem, basis_of(case, 3)).triple_products(CONSTANT)

    def hermite(*degrees):
        half, odd = divmod(sum(degrees), 2)
        if odd or half < max(degrees):
            return 0
        norms = math.sqrt(math.prod(map(math.factorial, degrees)))
        return norms / math.prod(math.factorial(half - n) for n in degrees)

    modes = basis.polynomials.exponents.tolist()
    expected = [[[math.prod(map(hermite, i, j, k)) for k in modes] for j in modes] for i in modes]
    assert tensor.toarray() == pytest.approx(np.array(expected))
    assert tensor.nnz == np.count_nonzero(expected)


@pytest.mark.parametrize(
    ("case", "degree", "message"),
    [
        (lambda: tracking(lambda a: a, a=Discrete([1, 2])), 2, "'a' takes only 2 values.*highest is 1"),
        (lambda: joint_table(np.eye(3)), 2, "3 joint outcomes of 'a', 'b', 'c' cannot carry degree 2"),
        (lambda: tracking(lambda a: a, a=stats.t(4)), 2, "moment of order 4 of 'a'"),
        (lambda: tracking(lambda a: a, a=stats.pareto(5)), 3, "moment of order 6 of 'a'"),
        (lambda: tracking(lambda a: a, a=stats.norm()), 10**9, "1,000,000,001 asked for"),
        (lambda: tracking(lambda a: a, a=stats.norm()), 100, "degree: 100 asked for"),
        (
            lambda: tracking(lambda *inputs: sum(inputs), **{f"a{k}": stats.norm() for k in range(100)}),
            6,
            f"basis size: {math.comb(106, 6):,} asked for, but the limit is 5,000",
        ),
    ],
)
def test_refusals_come_from_the_check(case, degree, message):
    with pytest.raises(InputError, match=message):
        PCE(degree=degree).check(case().compile(), Context())


def test_a_heavy_tail_with_a_variance_carries_degree_one():
    assert solve(tracking(lambda a: a, a=stats.t(2.5)), PCE()).policy.variance("z") == pytest.approx(5)


MIXTURES = {
    "normals": (
        stats.Mixture([stats.Normal(mu=10), stats.Normal(mu=50, sigma=2)], weights=[0.7, 0.3]),
        22,
        337.9,
    ),
    "near": (stats.Mixture([stats.Normal(), stats.Normal(mu=8)], weights=[0.9, 0.1]), 0.8, 6.76),
    "empty bin": (stats.rv_histogram(([3, 0, 1], [0, 1, 9, 10]), density=False), 2.75, 15.1875 + 1 / 12),
}


@pytest.mark.slow
@pytest.mark.parametrize(("distribution", "mean", "variance"), MIXTURES.values(), ids=MIXTURES)
def test_mixtures_integrate_to_their_moments(distribution, mean, variance):
    m = model("ab")
    m.cost = pyo.Objective(expr=m.z)
    data = [m.a, (m.a - mean) ** 2, abs(m.a + 100), (m.a + m.b) ** 2]
    m.data = pyo.Constraint(range(4), rule=lambda m, k: m.z >= data[k])
    case = Case(m, [], {"a": distribution, "b": distribution})
    problem = case.compile()
    means = problem.row_lower.at(Integrals(problem, basis_of(case, 1)).means)
    assert means == pytest.approx([mean, variance, mean + 100, 2 * variance + 4 * mean**2], rel=1e-7)


def test_a_correlated_mixture_keeps_its_moments():
    distribution, mean, variance = MIXTURES["empty bin"]
    case = tracking(lambda a, b: a + b, {("a", "b"): 0.5}, a=distribution, b=stats.norm())
    rule = basis_of(case, 1).quadratures[0].for_polynomials
    assert rule.weights @ rule.values == pytest.approx([mean, 0], abs=1e-9)
    assert rule.weights @ (rule.values[:, 0] - mean) ** 2 == pytest.approx(variance)
