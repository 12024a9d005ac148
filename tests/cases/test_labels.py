"""Whatever carries labels is matched by them, or refused with both lists."""

import random
from collections import namedtuple

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from scipy import stats

from cases import Case, Discrete, InputError, Sample
from cases.model.held_out import HeldOut
from cases.model.labels import member_order

HOURS = list(range(1, 12))
PAIR = ("wind", "price")
WEATHER = pd.DataFrame({"wind": [10.0, 20.0], "price": [90.0, 40.0]}, index=["calm", "windy"])
CHANCES = {"windy": 0.25, "calm": 0.75}
Weather = namedtuple("Weather", "price wind")


def problem(uncertain, correlation=None, members=HOURS, initial=1):
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(members, initialize=initial, mutable=True)
    m.wind, m.price = pyo.Param(initialize=1, mutable=True), pyo.Param(initialize=1, mutable=True)
    m.x = pyo.Var()
    m.cost = pyo.Objective(expr=m.x * (m.wind + m.price + sum(m.demand.values())))
    return Case(m, ["x"], uncertain, correlation).compile()


def means(uncertain, **model):
    return problem(uncertain, **model).uncertainty.means.tolist()


class DataArray:
    """As much of xarray's as is read."""

    def __init__(self, frame):
        self.frame, self.dims = frame, ("scenario", "input")

    def __array__(self, dtype=None, copy=None):
        return self.frame.to_numpy()

    def get_index(self, name):
        return self.frame.axes[self.dims.index(name)]


SWAPPED = WEATHER[["price", "wind"]]
TABLES = {
    "capitals": SWAPPED.rename(columns=str.title),
    "units": SWAPPED.set_axis(["Price (EUR/MWh)", "wind_mw"], axis=1),
    "dict of columns": SWAPPED.to_dict("list"),
    "dict of series": {"price": WEATHER.price, "wind": WEATHER.wind[::-1]},
    "records": Discrete([{"price": 90, "wind": 10}, {"wind": 20, "price": 40}]),
    "series as rows": Discrete([SWAPPED.loc["calm"], WEATHER.loc["windy"]]),
    "named tuples": Discrete([Weather(90, 10), Weather(40, 20)]),
    "structured array": Discrete(SWAPPED.to_records(index=False)),
    "xarray": DataArray(SWAPPED),
    "numbered": pd.DataFrame(WEATHER.to_numpy()),
    "numbered in a file": pd.DataFrame(WEATHER.to_numpy(), columns=["0", "1"]),
}


@pytest.mark.parametrize("table", TABLES.values(), ids=TABLES)
def test_a_joint_table_goes_by_its_labels(table):
    assert problem({PAIR: table}).uncertainty.scenarios("all", 0).values.tolist() == [[10, 90], [20, 40]]


@pytest.mark.parametrize(
    "spell", ["{}", "h{}", "Hour {:02}", "{:.1f}", "{:02}:00", "demand[{}]", "Demand_{}"]
)
def test_members_in_any_order_and_spelling(spell):
    hours = random.Random(spell).sample(HOURS, len(HOURS))
    series = pd.Series({spell.format(hour): 10.0 * hour for hour in hours})
    for source in (
        pd.DataFrame([series - 1, series + 1]),
        stats.norm(series, 1),
        stats.uniform(loc=series / 2, scale=series.sort_index()),
        stats.uniform(0 * series, 2 * series.to_numpy()),
        {label: stats.norm(mean) for label, mean in series.items()},
        series.map(stats.norm),
    ):
        assert means({"demand": source}) == pytest.approx([10 * hour for hour in HOURS])


def test_members_with_two_indices():
    members = [("north", -1), ("north", 1), ("south", -1), ("south", 1)]
    series = pd.Series([1.0, 2.0, 3.0, 4.0], pd.MultiIndex.from_tuples(members))[::-1]
    table = pd.DataFrame([series, series])
    for source in (table, stats.norm(series), stats.norm(series.unstack().iloc[::-1, ::-1])):
        assert means({"demand": source}, members=members) == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("names", "labels"),
    [
        (["site[A].need", "site[B].need"], ["B", "A"]),
        (["site[A].need[1]", "site[B].need[1]"], [("B", 1), ("A", 1)]),
        (["farm.wind", "market.price"], ["Price", "Wind"]),
        (["farm.wind", "wind"], ["wind", "farm.wind"]),
        (["p['a[1]']", "p['a[2]']"], ["a[2]", "a[1]"]),
        (["p[a]", "p[A]"], ["A", "a"]),
        (["p[2024-01-01]", "p[2024-01-02]"], pd.to_datetime(["2024-01-02", "2024-01-01"])),
    ],
)
def test_members_of_blocks_and_unusual_indices(names, labels):
    assert member_order("", list(labels), names) == [1, 0]


def test_a_tuple_of_a_series_and_a_number():
    table = pd.DataFrame({"b": [2, 2], "Price": [7, 9], "a": [1, 1]})
    assert means({("price", "demand"): table}, members=["a", "b"]) == [8, 1, 2]


@pytest.mark.parametrize(
    ("values", "probabilities"),
    [
        (WEATHER.wind, pd.Series(CHANCES)),
        (WEATHER.wind, CHANCES),
        (WEATHER.wind.to_dict(), CHANCES),
        (WEATHER.wind, pd.Series([0.75, 0.25])),
        ([10, 20], pd.Series([0.75, 0.25], [3, 7])),
        ([10, 20], {20: 0.25, 10: 0.75}),
        ([20, 10], pd.Series([10, 10, 10, 20]).value_counts(normalize=True)),
        (pd.Series([10, 20])[::-1], pd.Series([0.75, 0.25])),
        (pd.Series([10, 20], ["day", "day"]), pd.Series([0.75, 0.25], ["day", "day"])),
    ],
)
def test_probabilities_go_by_their_labels(values, probabilities):
    assert Discrete(values, probabilities).probabilities.tolist() == [0.75, 0.25]


def test_a_samples_weights_and_inputs_go_by_their_labels():
    assert Sample(WEATHER, pd.Series(CHANCES)).weights.tolist() == [0.75, 0.25]
    features = problem({PAIR: WEATHER}).features
    assert features.at(SWAPPED).tolist() == [[10, 90], [20, 40]]
    assert features.at(SWAPPED.loc["calm"]).tolist() == [10, 90]


def test_a_table_of_correlations_equals_its_pairs():
    uncertain = dict.fromkeys([*PAIR, "demand[2]"], stats.norm())
    names = ["demand[2]", "Price", "wind"]
    table = pd.DataFrame([[1, 0.2, 0], [0.2, 1, -0.5], [0, -0.5, 1]], names, names)[names[::-1]]
    pairs = {PAIR: -0.5, ("price", "demand[2]"): 0.2}
    assert problem(uncertain, table).fingerprint() == problem(uncertain, pairs).fingerprint()
    with pytest.raises(InputError, match=r"rows \[demand\[2\], Price, sun\] .* among \[wind, price, demand"):
        problem(uncertain, table.rename(index={"wind": "sun"}))
    with pytest.raises(InputError, match="with 1 on the diagonal"):
        problem(uncertain, 2 * table)


def test_held_out_rows_and_columns_go_by_their_labels():
    inputs = problem({PAIR: WEATHER}).uncertainty
    rows = pd.DataFrame({"wind": range(10), "price": range(50, 60)}, pd.date_range("2024-01-01", periods=10))
    for given in (
        {PAIR: rows[["price", "wind"]].rename(columns=str.upper)},
        rows[["price", "wind"]].rename(columns=str.title),
        {"wind": rows.wind, "price": rows.price[::-1]},
    ):
        assert HeldOut.read(given, inputs).rows.tolist() == rows.to_numpy().tolist()
    with pytest.raises(InputError, match=r"labels \[2024-01-02.* do not match \[2024-01-01"):
        HeldOut.read({"wind": rows.wind, "price": rows.price.shift(freq="D")}, inputs)


THREE = {"members": [1, 2, 3]}


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (
            lambda: problem({PAIR: WEATHER.set_axis(["a", "b"], axis=1)}),
            r"\[a, b\] do not match \[wind, price\]",
        ),
        (
            lambda: problem({PAIR: WEATHER.assign(sun=1)}),
            r"\[wind, price, sun\] do not match \[wind, price\]",
        ),
        (lambda: problem({PAIR: WEATHER.set_axis(["wind", "wind"], axis=1)}), "but none 'price'"),
        (lambda: problem({PAIR: WEATHER.reset_index(drop=True).T}), "transpose it"),
        (
            lambda: problem({"demand": stats.norm(pd.Series(1, [2, 1, 0]))}, **THREE),
            r"\[2, 1, 0\] do not match",
        ),
        (
            lambda: problem({"demand": stats.norm(pd.Series(1, ["h0", "h1", "h2"]))}, **THREE),
            "but none '3'",
        ),
        (lambda: problem({"demand": dict.fromkeys([0, 1, 2], stats.norm())}, **THREE), "but none '3'"),
        (lambda: problem({"wind": WEATHER.wind}), r"give Discrete\(series\)"),
        (
            lambda: Discrete(WEATHER, {"calm": 0.5, "gale": 0.5}),
            r"\[calm, gale\] do not match \[calm, windy\]",
        ),
        (lambda: Discrete([10, 20], CHANCES), r"\[windy, calm\] do not match \[10.0, 20.0\]"),
        (lambda: Discrete(pd.Series([1, 0]), pd.Series({1: 0.2, 0: 0.8})), "do not match"),
        (lambda: Discrete({10: 0.5, 20: 0.5}), "as two arguments"),
        (
            lambda: problem(
                {"demand": stats.multivariate_normal(pd.Series({3: 7, 2: 6, 1: 5}), np.eye(3))},
                initial={1: 5, 2: 6, 3: 7},
                **THREE,
            ),
            "multivariate_normal drops labels",
        ),
    ],
)
def test_labels_that_do_not_fit_are_refused(build, message):
    with pytest.raises(InputError, match=message):
        build()
