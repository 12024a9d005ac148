"""Whatever is labelled 95 % covers the truth in at least 90 % of simulated studies, and 95 % for a CVaR."""

import numpy as np
import pytest
from scipy.special import ndtr, ndtri
from scipy.stats import norm

from bench.scores.estimates import CONFIDENCE, Estimate, Estimator, Interval
from bench.scores.repetitions import FEWEST_REPETITIONS, Repeated, Runs
from cases import farmer, smps
from methods import Context, Extensive, solve
from methods.evaluation.costs import decision_costs
from methods.interface.risk import Risk
from tests.bench import risk_coverage

STUDIES = 250


def coverage(intervals, truth):
    return np.mean([each.low <= truth <= each.high for each in intervals])


def repeated(values, first_seed=0):
    return Repeated(list(map(Estimate.exactly, values)), range(first_seed, first_seed + len(values)), 1e-6)


def losses_at_ten_scenarios(case, count):
    """The exact excess costs of `count` runs, which then stand for all that the method can give."""
    problem = case.compile()
    outcomes = problem.uncertainty.scenarios("all", 0)
    runs = [solve(problem, Extensive(scenarios="all"))]
    runs += [solve(problem, Extensive(scenarios=10), seed=seed) for seed in range(count)]
    distinct, which = np.unique([run.first_stage.round(8) for run in runs], axis=0, return_inverse=True)
    costs = (decision_costs(problem, distinct, outcomes, Context()) @ outcomes.weights)[which]
    return costs[1:] - costs[0]


def check_coverage(losses):
    generator, truth = np.random.default_rng(0), losses.mean()
    assert truth > 0
    for count in (1, 3, FEWEST_REPETITIONS - 1):
        assert isinstance(repeated(generator.choice(losses, count)).score(), Runs)
    for count in (FEWEST_REPETITIONS, 20):
        studies = generator.choice(losses, (STUDIES, 2, count))
        studies = [(repeated(first), second) for first, second in studies]
        scores = [first.score() for first, _ in studies]
        intervals = [score for score in scores if isinstance(score, Interval)]
        assert len(intervals) > 0.9 * STUDIES
        assert coverage(intervals, truth) >= 0.9
        assert min(each.high - each.low for each in intervals) > 0
        for seed in (0, 100):  # the same samples, and others
            pairs = [first.minus(repeated(second / 4, seed)) for first, second in studies]
            assert coverage([each.expected for each in pairs if each.expected], 0.75 * truth) >= 0.9


@pytest.mark.slow
def test_the_farmers_skewed_losses_are_covered():
    check_coverage(losses_at_ten_scenarios(farmer.build(), 30))


@pytest.mark.outside
@pytest.mark.parametrize(("path", "count"), [("farmer", 30), ("airlift/airl-first.sto", 120)])
def test_the_losses_on_published_problems_are_covered(outside, path, count):
    check_coverage(losses_at_ten_scenarios(smps.build(outside / "smps" / path), count))


@pytest.mark.slow
def test_the_most_skewed_losses_of_a_smooth_problem_are_covered():
    check_coverage(np.random.default_rng(1).chisquare(1, 100_000))


@pytest.mark.slow
def test_every_interval_on_the_newsvendor_covers_its_closed_form():
    def costs(order, demand):
        return 2.5 * order - 4.5 * np.minimum(order, demand)

    def expected(order):
        z = (order - 100) / 20
        return 90 * (z * ndtr(z) + np.exp(-z * z / 2) / np.sqrt(2 * np.pi)) - 2 * order

    def hypercube(size):
        return 100 + 20 * ndtri((np.arange(size) + generator.random(size)) / size)

    generator, best = np.random.default_rng(2), norm.ppf(2 / 4.5, 100, 20)
    # The best order for ten scenarios is the fifth smallest, which lies anywhere in its stratum.
    truth = expected(norm.ppf(np.linspace(0.4, 0.5, 10_001), 100, 20)).mean()
    hits = {name: [] for name in ("excess", "cost", "one run", "three runs", "against the mean", "gap")}
    for _ in range(STUDIES):
        demand = generator.normal(100, 20, 500)
        estimator = Estimator(np.full(500, 1 / 500), False, demand[:, None] - 100, Risk())
        orders = 100 + 20 * ndtri(0.4 + 0.1 * generator.random(10))
        excess = [estimator.estimate(costs(order, demand), costs(best, demand)) for order in orders]
        cost = [estimator.estimate(costs(order, demand)) for order in orders]
        mean_value = Repeated([estimator.estimate(costs(100, demand), costs(best, demand))])
        few = Repeated(excess[:3], range(3)).minus(mean_value)
        for name, interval, value in [
            ("excess", Repeated(excess, range(10)).score(), truth - expected(best)),
            ("cost", Repeated(cost, range(10)).score(), truth),
            ("one run", excess[0].interval, expected(orders[0]) - expected(best)),
            ("three runs", few.these_runs, expected(orders[:3]).mean() - expected(100)),
            (
                "against the mean",
                Repeated(excess, range(10)).minus(mean_value).expected,
                truth - expected(100),
            ),
        ]:
            hits[name].append(interval.low <= value <= interval.high)
        bounds = [costs(sample[4], sample).mean() for sample in map(hypercube, [10] * 3)]
        gap = Repeated(cost[:3], range(3)).symmetric.minus(Interval.of_mean(bounds))
        hits["gap"].append(expected(orders[:3]).mean() - expected(best) <= gap.value + gap.margin(CONFIDENCE))
    shares = {name: np.mean(found) for name, found in hits.items()}
    assert min(shares.values()) >= 0.9, shares


@pytest.mark.parametrize("risk", [Risk(), Risk(0.5, 0.5)], ids=str)
def test_held_out_rows_whose_neighbours_are_alike_are_covered(risk):
    generator, count = np.random.default_rng(3), 365
    series = generator.normal(size=(count, 200))
    for day in range(1, count):
        series[day] = 0.6 * series[day - 1] + 0.8 * series[day]
    shares = []
    for serial in (False, True):
        estimator = Estimator(np.full(count, 1 / count), False, np.empty((count, 0)), risk, serial)
        intervals = [estimator.estimate(costs).interval for costs in series.T]
        shares.append(coverage(intervals, risk.weight * 2 * norm.pdf(0)))
    assert shares[0] < 0.9 <= shares[1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("loss", "risk", "draws"),
    [
        ("lognormal, σ = 1", Risk(1, 0.8), 50),
        ("Pareto, index 2.5", Risk(0.5, 0.95), 500),
        ("gamma, shape 0.5", Risk(1, 0.99), 1000),
        ("two points", Risk(1, 0.9), 250),
    ],
    ids=str,
)
def test_the_limits_on_a_cvar_hold_on_skewed_costs_and_are_of_use(loss, risk, draws):
    # The slack is two standard errors of a share of 300 studies.
    shares, width = risk_coverage.simulate(loss, risk, draws, studies=300)
    assert min(shares) >= 0.925 and np.mean(shares) >= 0.96 and width < 2.5, (shares, width)
