import numpy as np
import pytest
import scipy.stats

from bench.scores import Scoring
from bench.scores.estimates import Estimator, Interval
from bench.scores.repetitions import Repeated
from cases import InputError
from methods.interface.risk import Risk


def estimator(count, controls=None, risk=None):
    controls = np.empty((count, 0)) if controls is None else controls
    return Estimator(np.full(count, 1 / count), False, controls, risk or Risk())


def covers(interval, truth):
    return interval.low <= truth <= interval.high


def test_without_controls_it_is_the_paired_t_interval():
    costs, baseline = np.random.default_rng(0).normal(size=(2, 30))
    interval = estimator(30).estimate(costs, baseline).interval
    assert (interval.low, interval.high) == pytest.approx(
        tuple(scipy.stats.ttest_rel(costs, baseline).confidence_interval())
    )


def test_controls_narrow_the_interval_and_keep_its_coverage():
    generator, hits, narrowing = np.random.default_rng(1), [], []
    for _ in range(600):
        inputs = generator.normal(size=(200, 3))
        costs = 5 * inputs[:, 0] + np.abs(inputs[:, 1])
        interval = estimator(200, inputs).estimate(costs).interval
        hits.append(covers(interval, np.sqrt(2 / np.pi)))
        narrowing.append(interval.error / estimator(200).estimate(costs).interval.error)
    assert 0.925 < np.mean(hits) < 0.975
    assert max(narrowing) < 0.2


def test_useless_controls_are_harmless():
    generator = np.random.default_rng(2)
    useful, rare = generator.normal(size=300), np.eye(300)[0] - 0.01
    costs = useful + generator.normal(size=300)
    cluttered = np.column_stack([useful, np.full(300, 0.3), rare, 2 * useful])
    alone, among = (estimator(300, c).estimate(costs).interval for c in (useful[:, None], cluttered))
    assert (among.value, among.error) == pytest.approx((alone.value, alone.error))


@pytest.mark.mostly_slow
@pytest.mark.parametrize(("runs", "draws", "both"), [(1, 0, 1), (0, 1, 1), (0.1, 1, 1), (0, 0, 1)])
def test_a_configurations_interval_covers_whichever_source_dominates(runs, draws, both):
    generator, plain, hits = np.random.default_rng(3), estimator(100), []
    for _ in range(600):
        costs = runs * generator.normal(size=(10, 1)) + draws * generator.normal(size=100)
        costs += both * generator.normal(size=(10, 100))
        hits.append(covers(Repeated([plain.estimate(row) for row in costs]).score(), 0))
    assert 0.925 < np.mean(hits) < 0.995


def test_identical_repetitions_add_no_confidence():
    estimate = estimator(50).estimate(np.random.default_rng(4).normal(size=50))
    assert Repeated([estimate] * 20).score().margin() == pytest.approx(estimate.interval.margin())


def test_infeasible_draws_leave_the_pair_and_no_feasible_draw_gives_nothing():
    costs, baseline = np.array([3.0, np.inf, 5, 9]), np.array([1.0, 1, 1, np.inf])
    assert estimator(4).estimate(costs, baseline).value == 3
    assert estimator(4).estimate(np.full(4, np.inf), baseline) is None


def test_an_exact_sample_is_weighted_and_has_no_error():
    exact = Estimator(np.array([0.7, 0.2, 0.1]), True, np.empty((3, 0)), Risk(0.5, 0.8))
    interval = exact.estimate(np.array([0.0, 10, 20])).interval
    assert (interval.value, interval.margin()) == pytest.approx((0.5 * 4 + 0.5 * 15, 0))


def test_a_cvar_is_paired_and_covers_the_closed_form():
    generator, risky = np.random.default_rng(6), estimator(400, risk=Risk(1, 0.8))
    cvar = scipy.stats.norm.pdf(scipy.stats.norm.ppf(0.8)) / 0.2
    intervals = [risky.estimate(1.1 * z, z).interval for z in generator.normal(size=(150, 400))]
    assert np.mean([covers(interval, 0.1 * cvar) for interval in intervals]) >= 0.95
    assert intervals[0].high - intervals[0].low < 0.05


@pytest.mark.parametrize(("level", "enough"), [(0.8, 50), (0.9, 100), (0.99, 1000)])
def test_a_cvar_has_limits_from_ten_feasible_draws_in_its_tail(level, enough):
    costs, risky = np.arange(float(enough)), estimator(enough, risk=Risk(1, level))
    assert risky.estimate(costs).value == pytest.approx(enough - 5.5)
    assert risky.estimate(costs).interval.has_limits
    assert risky.estimate(np.where(costs == 0, np.inf, costs)).interval.high == np.inf


def test_differences_follow_welch():
    first, second = [1.0, 2, 4, 8], [0.0, 0.5, 0.7]
    interval = Interval.of_mean(first).minus(Interval.of_mean(second))
    expected = scipy.stats.ttest_ind(first, second, equal_var=False).confidence_interval()
    assert (interval.low, interval.high) == pytest.approx(tuple(expected))


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"drawz": 5}, "did you mean 'draws'"),
        ({"draws": 1}, "scoring.draws"),
        ({"draws": True}, "scoring.draws"),
        ({"policy_draws": 10**9}, "limit"),
        ({"seed": -1}, "scoring.seed"),
        ({"cvar_level": 1}, "scoring.cvar_level"),
        ({"epsilon": "low"}, "scoring.epsilon"),
    ],
)
def test_bad_settings_are_named(config, message):
    with pytest.raises(InputError, match=message):
        Scoring.from_config(config)


def test_the_risk_measure_is_the_references_unless_set():
    reference = {"cvar_weight": 0.3, "cvar_level": 0.9}
    assert Scoring().risk(reference) == Risk(0.3, 0.9)
    assert Scoring(cvar_level=0.5).risk(reference) == Risk(0.3, 0.5)
    assert Scoring(cvar_weight=0).risk(reference) == Risk()
