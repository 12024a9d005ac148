import chaospy
import numpy as np
import pandas
import pyomo.environ as pyo
import pytest

from bench.scripting.evaluate import evaluation
from stochbench import Case, Discrete, Extensive, InputError, Sample, evaluate, farmer, solve

BEST = [170, 80, 250]


def stall(must_serve=False, demand=None):
    """Buy at 3 and sell at 5. Under a uniform demand up to 20, an order x earns 2x - x² / 8."""
    m = pyo.ConcreteModel()
    m.demand, m.price = pyo.Param(initialize=10, mutable=True), pyo.Param(initialize=5, mutable=True)
    m.order, m.sold = pyo.Var(bounds=(0, 100)), pyo.Var(bounds=(0, None))
    m.stock = pyo.Constraint(expr=m.sold <= m.order)
    m.market = pyo.Constraint(expr=m.sold == m.demand if must_serve else m.sold <= m.demand)
    m.profit = pyo.Objective(expr=m.price * m.sold - 3 * m.order, sense=pyo.maximize)
    return Case(m, ["order"], {"demand": demand or chaospy.Uniform(0, 20), "price": Discrete([5])}).compile()


@pytest.fixture(scope="module")
def farm():
    return farmer.build().compile()


def test_the_farmers_textbook_values(farm):
    best = evaluate(farmer.build(), BEST, draws="all")
    assert (best.mean, *best.interval) == pytest.approx([-108390] * 3)
    assert sorted(best.costs) == pytest.approx([-167000, -109350, -48820])
    assert evaluate(farm, [120, 80, 300], "all").mean == pytest.approx(-107240)


def test_a_decision_may_come_in_any_usual_form(farm):
    by_crop = {"beets": 250, "wheat": 170, "corn": 80}
    by_column = {f"acres[{crop}]": acres for crop, acres in by_crop.items()}
    forms = [solve(farm, Extensive("all")), {"acres": BEST}, {"acres": by_crop}, by_column]
    forms += [pandas.Series(by_column), pandas.Series(BEST), {"acres": pandas.Series(by_crop)}]
    assert [evaluate(farm, form, "all").mean for form in forms] == pytest.approx([-108390] * len(forms))


@pytest.mark.slow
def test_the_interval_covers_the_closed_form_of_a_maximised_profit():
    problem = stall()
    # The first is solved, and the others get the closed form's costs.
    samples = [problem.uncertainty.monte_carlo(40, seed) for seed in range(59)]
    results = [evaluate(problem, 8, draws=40, seed=0)]
    results += [evaluation(24 - 5 * np.minimum(each.values[:, 0], 8), each, False, -1) for each in samples]
    assert sum(result.low <= 8 <= result.high for result in results) >= 52
    assert np.mean([result.high - result.low for result in results]) < 10
    assert results[0].mean == pytest.approx(results[0].costs.mean())
    assert results[0].costs == pytest.approx(5 * np.minimum(results[0].sample.values[:, 0], 8) - 24)


def test_the_draws_follow_the_seed_but_are_not_those_of_a_method():
    problem = stall()
    first, second = (evaluate(problem, [order], draws=10, seed=3).sample.values for order in (8, 9))
    assert (first == second).all()
    assert not np.isin(first[:, 0], problem.uncertainty.monte_carlo(10, 3).values[:, 0]).any()


def test_a_table_goes_by_its_column_names_and_keeps_its_order():
    rows = [{"day": "Mon", "price": 6, "demand": 10}, {"day": "Tue", "price": 5, "demand": 2}] * 2
    frame, problem = pandas.DataFrame(rows), stall()
    for table in (rows, frame, frame.to_dict("list"), frame[["demand", "price"]].to_numpy()):
        assert evaluate(problem, [8], table).costs == pytest.approx([24, -14, 24, -14])
    weighted = evaluate(problem, [8], Sample(np.array([[10, 6], [2, 5]]), np.array([0.75, 0.25])))
    assert weighted.interval == pytest.approx((14.5, 14.5))


def test_infeasible_draws_are_counted_by_their_probability():
    problem = stall(must_serve=True, demand=Discrete([4, 8, 12], [0.5, 0.3, 0.2]))
    result = evaluate(problem, [8], "all")
    assert result.infeasible_share == pytest.approx(0.2)
    assert result.mean == pytest.approx((0.5 * -4 + 0.3 * 16) / 0.8)
    assert result.costs[2] == -np.inf
    for order in (1, 101):
        hopeless = evaluate(problem, [order], 20)
        assert (hopeless.mean, hopeless.infeasible_share) == (-np.inf, 1)


@pytest.mark.parametrize(
    ("first_stage", "draws", "message"),
    [
        ([1, 2], "all", r"a value for each of acres\[wheat\], acres\[corn\], acres\[beets\]"),
        ({"acre": BEST}, "all", "did you mean 'acres'"),
        ({"acres[corn]": 1}, "all", r"lacks acres\[wheat\], acres\[beets\]"),
        ([1, 2, float("nan")], "all", r"entry \[2\] is missing"),
        (BEST, 0, "draws must be a whole number of 1 or more"),
        (BEST, "every", "a count, 'all', or a table"),
        (BEST, {"harvests": [1.0]}, "one column for each of harvest; it has harvests"),
        (BEST, [[1, 2]], r"has the shape \(1, 2\)"),
    ],
)
def test_bad_input_is_named(farm, first_stage, draws, message):
    with pytest.raises(InputError, match=message):
        evaluate(farm, first_stage, draws)
