import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
import scipy.stats

from bench import load_study
from bench.report import summary_table
from bench.scores import score_study
from cases import Case, Discrete, InputError
from cases.model.held_out import HeldOut
from tests.bench.scored_studies import StudyBuilder

SEEN = [10, 20, 30, 40, 50]
UNSEEN = np.arange(5.0, 125, 10)


def bakery(held_out=True):
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(initialize=1.0, mutable=True)
    m.baked = pyo.Var(bounds=(0, None))
    m.sold = pyo.Var(bounds=(0, m.demand))
    m.stock = pyo.Constraint(expr=m.sold <= m.baked)
    m.profit = pyo.Objective(expr=3 * m.sold - m.baked, sense=pyo.maximize)
    return Case(m, ["baked"], {"demand": Discrete(SEEN)}, held_out={"demand": UNSEEN} if held_out else None)


def wind_farm(**fields):
    m = pyo.ConcreteModel()
    m.wind = pyo.Param(["north", "south"], initialize=1.0, mutable=True)
    m.price = pyo.Param(initialize=1.0, mutable=True)
    m.x = pyo.Var(bounds=(0, 1))
    m.cost = pyo.Objective(expr=m.x * (m.price + sum(m.wind.values())))
    uncertain = {
        "price": scipy.stats.uniform(7, 1),
        ("wind[north]", "wind[south]"): Discrete([[1, 2], [3, 4]]),
    }
    return Case(m, ["x"], uncertain, **fields)


@pytest.mark.slow
def test_decisions_are_scored_on_the_rows_that_no_method_saw(tmp_path):
    study = StudyBuilder(tmp_path, f"{__name__}.bakery")
    study.solve("extensive", "reference", scenarios="all")
    study.solve("deterministic")
    study.solve("pce")
    assert score_study(tmp_path) == []
    runs = load_study(tmp_path)[:2]
    profits = [np.mean(3 * np.minimum(UNSEEN, baked) - baked) for baked in (40, 30)]
    assert runs.real_objective.tolist() == pytest.approx(profits)
    assert runs.excess_cost_low[1] < runs.excess_cost[1] == pytest.approx(profits[0] - profits[1])
    assert runs.gap_bound.isna().all()
    assert "in 12 held-out rows" in summary_table(tmp_path)


def test_other_held_out_rows_are_other_data():
    rows = np.arange(20.0).reshape(10, 2)
    cases = [wind_farm(), wind_farm(held_out={"wind": rows}), wind_farm(held_out={"wind": rows + 1})]
    assert len({case.compile().fingerprint() for case in cases}) == 3


def test_every_layout_gives_the_same_rows_and_other_inputs_are_drawn():
    north, south = np.arange(20.0).reshape(2, 10)
    uncertainty = wind_farm().compile().uncertainty
    for table in [
        {"wind": np.column_stack([north, south])},
        {"wind": pd.DataFrame({"south": south, "north": north})},
        {("wind[south]", "wind[north]"): list(zip(south, north, strict=True))},
        pd.DataFrame({"wind[south]": south, "wind[north]": north}),
    ]:
        values = HeldOut.read(table, uncertainty).sample(uncertainty, 0).values
        assert values[:, 1:].T.tolist() == [north.tolist(), south.tolist()]
        assert ((values[:, 0] > 7) & (values[:, 0] < 8)).all()


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"held_out": np.ones((10, 3))}, "expected a DataFrame"),
        ({"held_out": {"prize": [1] * 10}}, "did you mean 'price'"),
        ({"held_out": {"price": [1] * 9}}, "10 or more rows, not 9"),
        ({"held_out": {"price": [1] * 10 + [None]}}, "row 11 has a missing"),
        ({"held_out": {"price": ["high"] * 10}}, "list of numbers"),
        ({"held_out": {"wind": [1] * 10}}, "1 values, not 2"),
        ({"held_out": {"wind": pd.DataFrame({"south": [1] * 10, "west": 2})}}, "but none 'north'"),
        ({"held_out": {"wind[north]": [1] * 10}}, r"wind\[south\]' is missing"),
        ({"held_out": {"wind": [[1, 2]] * 10, "wind[north]": [1] * 10}}, "given twice"),
        ({"held_out": {"wind": [[1, 2]] * 10, "price": [1] * 11}}, "10 and 11 rows"),
        ({"labels": {"y.index": "Hour"}}, "no first-stage Var"),
        ({"labels": {"x": 3}}, "to text"),
    ],
)
def test_bad_rows_and_labels_are_named(fields, message):
    with pytest.raises(InputError, match=message):
        wind_farm(**fields).compile()
