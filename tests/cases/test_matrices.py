"""`Case.from_matrices`, against published optima, closed forms and an extensive form written by hand."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from scipy import optimize, stats

from cases import Case, Discrete, InputError
from methods import PCE, Benders, Extensive, solve

# Birge and Louveaux's farmer. y: wheat and corn bought, then wheat, corn and beets at two prices sold.
YIELDS = np.array([2.5, 3.0, 20.0])
FARMER = {
    "c": [150, 230, 260],
    "A": [1, 1, 1],
    "b": 500,
    "A_sense": "<=",
    "q": [238, 210, -170, -150, -36, -10],
    "W": [[1, 0, -1, 0, 0, 0], [0, 1, 0, -1, 0, 0], [0, 0, 0, 0, -1, -1]],
    "h": [200, 240, 0],
    "W_sense": ">=",
    "y_upper": [None, None, np.inf, None, 6000, None],
}
HARVESTS = [np.diag(share * YIELDS) for share in (0.8, 1, 1.2)]
DIAGONAL = ["T[0,0]", "T[1, 1]", "T[2,2]"]
TABLE = np.outer([0.8, 1, 1.2], YIELDS)
NEWSVENDOR = {
    "c": -3,
    "q": [5, 0.5],
    "T": [[0], [-1]],
    "W": [[1, 0], [1, 1]],
    "W_sense": ["<=", "="],
    "sense": "max",
}


def numbers(case, inputs=None):
    problem = case.compile()
    at = problem.features.at(problem.uncertainty.means if inputs is None else np.array(inputs, dtype=float))
    return problem.matrix.at(at).toarray(), problem.row_upper.at(at), problem.cost.at(at)


@pytest.mark.parametrize(
    "uncertainty",
    [
        {"scenarios": [{"T": T} for T in HARVESTS]},
        {"scenarios": {"T": np.array(HARVESTS)}, "probabilities": [1 / 3] * 3},
        {"scenarios": {"T": [sp.csc_matrix(T) for T in HARVESTS]}, "W": sp.lil_array(FARMER["W"])},
        {"T": HARVESTS[1], "scenarios": {"bad": {"T": HARVESTS[0]}, "fair": {}, "good": {"T": HARVESTS[2]}}},
        {"T": np.eye(3), "scenarios": pd.DataFrame(TABLE, columns=DIAGONAL)},
        {
            "T": np.eye(3),
            "scenarios": pd.DataFrame(TABLE, columns=DIAGONAL).assign(Scenario=[*"abc"], Prob=1 / 3),
        },
        {
            "scenarios": (
                {"name": f"s{k}", "p": p, "T": HARVESTS[k % 3]}
                for k, p in enumerate([0.25, 1 / 3, 1 / 3, 1 / 12])
            )
        },
        {"uncertain": {tuple(DIAGONAL): Discrete(TABLE)}},
        {
            "T": HARVESTS[1],
            "effects": {"rain": {"T": HARVESTS[1]}},
            "uncertain": {"rain": Discrete([-0.2, 0, 0.2])},
        },
        {
            "T": np.zeros((3, 3)),
            "effects": {"rain": {"T": HARVESTS[1]}},
            "scenarios": {"rain": [0.8, 1, 1.2]},
        },
    ],
)
def test_the_farmer_in_each_form(uncertainty):
    solution = solve(Case.from_matrices(**FARMER | uncertainty), Extensive("all"))
    assert solution.objective == pytest.approx(-108390)
    assert solution.first_stage == pytest.approx([170, 80, 250])


def test_a_file_of_scenarios(tmp_path):
    (path := tmp_path / "s.csv").write_text("scenario;h[0];probability\nlow;50;0,5\nhigh;150;0,5\n")
    solution = solve(Case.from_matrices(**NEWSVENDOR, h=[0, 0], scenarios=path), Benders("all"))
    assert (solution.objective, solution.first_stage[0]) == pytest.approx((100, 50))


@pytest.mark.parametrize(
    "demand",
    [
        {"h": [stats.norm(100, 20), 0]},
        {"h": stats.norm([100, 0], [20, 0])},
        {"h": 0, "uncertain": {"h[0]": stats.norm(100, 20)}},
    ],
)
def test_the_newsvendor_has_its_closed_form(demand):
    z = stats.norm.ppf(2 / 4.5)
    solution = solve(Case.from_matrices(**NEWSVENDOR, **demand), Extensive(400))
    assert solution.objective == pytest.approx(200 - 4.5 * 20 * stats.norm.pdf(z), abs=0.1)
    assert solution.first_stage[0] == pytest.approx(100 + 20 * z, abs=0.3)


def test_pce_takes_it():
    import chaospy

    case = Case.from_matrices(c=1, A=[], b=[], q=2, T=1, W=1, h=[chaospy.Uniform(4, 6)], x_upper=3)
    assert solve(case, PCE()).objective == pytest.approx(3 + 2 * 2, abs=1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_all_arrays_may_vary(seed):
    random, count = np.random.default_rng(seed), 3
    shapes = {
        "c": 2,
        "A": (1, 2),
        "b": 1,
        "q": 4,
        "T": (3, 2),
        "W": (3, 4),
        "h": 3,
        "x_lower": 2,
        "x_upper": 2,
        "y_lower": 4,
        "y_upper": 4,
    }
    shifts = {"c": -0.5, "q": -0.6, "b": 3, "h": 4, "x_upper": 2, "y_upper": 2, "x_lower": -1, "y_lower": -1}
    arrays = {
        name: random.random((count, *np.atleast_1d(shape))).round(1) + shifts.get(name, 0)
        for name, shape in shapes.items()
    }
    weights, integer = random.dirichlet(np.ones(count)), random.random(6) < 0.3
    case = Case.from_matrices(
        scenarios=arrays,
        probabilities=weights,
        A_sense="<=",
        W_sense="<=",
        x_integer=integer[:2],
        y_integer=integer[2:],
    )
    first = np.hstack([np.vstack(arrays["A"]), np.zeros((count, 4 * count))])
    second = np.hstack([np.vstack(arrays["T"]), sp.block_diag(list(arrays["W"])).toarray()])
    expected = optimize.milp(
        np.append(weights @ arrays["c"], weights[:, None] * arrays["q"]),
        constraints=(np.vstack([first, second]), -np.inf, np.append(arrays["b"], arrays["h"])),
        bounds=(
            np.append(arrays["x_lower"].max(axis=0), arrays["y_lower"]),
            np.append(arrays["x_upper"].min(axis=0), arrays["y_upper"]),
        ),
        integrality=np.append(integer[:2], np.tile(integer[2:], count)),
        options={"mip_rel_gap": 0},
    )
    assert solve(case, Extensive("all", gap=1e-9)).objective == pytest.approx(expected.fun)


def test_labels_name_the_variables_and_order_the_arrays():
    case = Case.from_matrices(
        c=pd.Series({"wheat": 1, "corn": 2}),
        q={"buy": 7},
        T=pd.DataFrame({"corn": [3, 4], "wheat": [5, 6]}, index=["feed", "sale"]),
        W={"buy": {"sale": 9, "feed": 8}},
        h=pd.Series({"sale": 20, "feed": 10}),
        uncertain={"T[sale,corn]": stats.norm(40, 1)},
        scenarios={"h": pd.DataFrame({"sale": [1, 2], "feed": [10, 10]}, index=["a", "b"])},
        probabilities={"b": 0.75, "a": 0.25},
    )
    assert list(case.compile().column_names) == ["x[wheat]", "x[corn]", "y[buy]"]
    assert case.compile().uncertainty.names == ("h[sale]", "T[sale,corn]")
    matrix, sides, _ = numbers(case)
    assert (matrix.tolist(), sides.tolist()) == ([[5, 3, 8], [6, 40, 9]], [10, 1.75])


def test_a_table_labels_a_vector_that_has_no_labels():
    case = Case.from_matrices(**NEWSVENDOR, h=Discrete(pd.DataFrame({"sold": [1, 3], "left": [0, 0]})))
    assert case.compile().uncertainty.names == ("h[sold]", "h[left]")


def test_correlation_and_held_out_rows():
    case = Case.from_matrices(
        **NEWSVENDOR,
        h=stats.norm([100, 0], 1),
        correlation={("h[0]", "h[1]"): 0.8},
        held_out={"h": np.ones((10, 2))},
    )
    problem = case.compile()
    assert np.corrcoef(problem.uncertainty.monte_carlo(2000, 0).values.T)[0, 1] == pytest.approx(
        0.8, abs=0.03
    )
    assert problem.held_out_digest


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"T": None}, "T is missing"),
        ({"b": None}, "b is missing"),
        ({"x_uper": 1}, "unknown argument 'x_uper'; did you mean 'x_upper'"),
        ({"T": [1, 2, 3]}, "a flat list is one row"),
        ({"T": np.eye(2)}, r"T has the shape \(2, 2\), but c shows 3 first-stage variables"),
        ({"h": [1, np.nan, 3]}, r"h: h\[1\] is nan"),
        ({"x_lower": np.inf}, r"x_lower\[0\] is inf"),
        ({"h": ["1", "a", "3"]}, "h must hold real numbers"),
        ({"W": [[1, 2], [3]]}, "W: expected numbers, in rows of equal length"),
        ({"h": np.ones((2, 3))}, r"goes in scenarios=\{'h'"),
        ({"W_sense": "=<"}, "W_sense must be '=', '<=' or '>='"),
        ({"x_integer": [0, 2, 1]}, "x_integer must be True or False"),
        ({"uncertain": {"h[3]": stats.norm()}}, r"no entry 'h\[3\]'; h is indexed by \[0, 1, 2\]"),
        ({"uncertain": {"d": stats.norm()}}, "'d' is no array"),
        ({"uncertain": {"h": stats.norm(), "h[0]": stats.norm()}}, r"'h\[0\]' is given two distributions"),
        ({"scenarios": {"h": [1, 2, 3]}}, "h of scenario 0 is one number, but needs 3"),
        ({"scenarios": {"h[0]": [1, 2], "h[1]": [1]}}, "their numbers differ"),
        (
            {"scenarios": {"h[0]": [1, 2]}, "probabilities": [0.5, 0.6]},
            "scenarios: the probabilities sum to 1.1",
        ),
        ({"scenarios": {"y_upper": [[1] * 6, [np.inf] * 6]}}, "infinite in some only"),
        ({"effects": {"rain": {"h": [1, 0, 0]}}}, "'rain' has no distribution"),
        ({"effects": {"a": {"x_upper": 1}}, "uncertain": {"a": stats.norm()}}, r"x_upper\[0\] is infinite"),
        (
            {"c": pd.Series([1, 2, 3], [*"abc"]), "A": pd.DataFrame([[1, 1, 1]], columns=[*"abd"])},
            "do not match",
        ),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(InputError, match=message):
        Case.from_matrices(**FARMER | {"T": HARVESTS[1]} | change).compile()


@pytest.mark.slow
def test_pyomo_is_not_loaded():
    script = (
        "import sys, stochbench as s; case = s.Case.from_matrices(1, q=2, T=1, W=1, h=s.Discrete([1, 3]));"
        "assert s.solve(case, s.Extensive('all')).objective == 3 and 'pyomo' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_an_infeasible_scenario_is_named_by_its_indicator():
    names = [f"case[{k}]" for k in range(9)]
    effects = {name: {"h": [1 + 9 * (name == "case[4]")]} for name in names}
    uncertain = {tuple(names): Discrete(np.eye(9))}
    case = Case.from_matrices(
        1, q=2, T=1, W=1, h=0, x_upper=2, y_upper=2, effects=effects, uncertain=uncertain
    )
    assert solve(case, Extensive("all")).message.startswith("in the scenario with case[4] = 1, the model")
