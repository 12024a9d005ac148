"""Multistage SMPS files."""

import re

import numpy as np
import pytest
from scipy.optimize import linprog

from cases import InputError, smps
from cases.model.tree import ScenarioTree
from tests.cases.smps_samples import stoch, write
from tests.methods.stage_models import tree_optimum

# Buy in four periods, each dearer than the last, so that the purchases so far cover each period's need.
PRICES = (1.0, 1.25, 1.75, 3.0)
CORE = "\n".join(
    [
        "NAME BUY\nROWS\n N COST",
        *(f" G NEED{t}" for t in range(4)),
        "COLUMNS",
        *(
            f" BUY{t} COST {price}" + "".join(f"\n BUY{t} NEED{later} 1" for later in range(t, 4))
            for t, price in enumerate(PRICES)
        ),
        "RHS\n RHS NEED0 0\nENDATA",
    ]
)
TIME = "TIME BUY\nPERIODS\n" + "".join(f" BUY{t} NEED{t} P{t}\n" for t in range(4)) + "ENDATA"
EXPLICIT_TIME = "\n".join(
    [
        "TIME BUY\nPERIODS EXPLICIT\n P0\n P1\n P2\n P3\nROWS",
        *(f" NEED{t} P{t}" for t in (2, 0, 3, 1)),
        "COLUMNS",
        *(f" BUY{t} P{t}" for t in (3, 1, 0, 2)),
        "ENDATA",
    ]
)


def read(folder, *lines, time=TIME, core=CORE, **settings):
    return smps.build(write(folder, core, time, stoch(*lines)), **settings)


def coin(period):
    """The last need is 0 or 1. Whoever knows it in period t buys then, at half the price on average."""
    return {
        "INDEP": ["INDEP DISCRETE", *(f" RHS NEED3 {need} {period} 0.5" for need in (0, 1))],
        "BLOCKS": ["BLOCKS DISCRETE", *(f" BL B {period} 0.5\n RHS NEED3 {need}" for need in (0, 1))],
        "SCENARIOS": ["SCENARIOS", " SC A ROOT 0.5 P0", f" SC B A 0.5 {period}\n RHS NEED3 1"],
    }


@pytest.mark.parametrize("section", coin(""))
@pytest.mark.parametrize(
    ("period", "optimum"), [("P1", 0.625), ("p2", 0.875), ("P3", 1), ("", 1), ("STAGE2", 1)]
)
def test_a_number_is_known_in_its_stated_period_or_else_in_its_rows(tmp_path, section, period, optimum):
    case = read(tmp_path, *coin(period)[section], time=EXPLICIT_TIME if period == "P1" else TIME)
    problem = case.compile()
    assert tree_optimum(problem) == pytest.approx(optimum)
    assert problem.stages.columns.tolist() == problem.row_stages.tolist() == [0, 1, 2, 3]
    assert problem.unused_inputs == []
    assert ["has no period 'STAGE2'" in note for note in case.notes] == [True] * (period == "STAGE2")


def test_only_a_branching_that_the_data_do_not_show_gets_a_label(tmp_path):
    assert read(tmp_path, *coin("P2")["SCENARIOS"]).compile().uncertainty.names == ("rhs[NEED3]", "node[P2]")
    assert read(tmp_path, *coin("P3")["SCENARIOS"]).compile().uncertainty.names == ("rhs[NEED3]",)


@pytest.mark.parametrize("seed", range(12))
def test_a_random_tree_keeps_its_nodes(tmp_path, seed):
    rng = np.random.default_rng(seed)
    chances = rng.dirichlet([1] * 7)
    lines, needs, paths = ["SCENARIOS"], {"ROOT": [0] * 4}, {"ROOT": ["ROOT"] * 4}
    for name, chance in zip("ABCDEFG", chances, strict=True):
        parent, branch = rng.choice(list(needs)), rng.integers(1, 4)
        needs[name] = [rng.integers(t + 1) if t >= branch else needs[parent][t] for t in range(4)]
        paths[name] = [name if t >= branch else paths[parent][t] for t in range(4)]
        # Some writers repeat the parent's values, and others leave them out.
        listed = [t for t in range(4) if seed % 2 or needs[name][t] != needs[parent][t]]
        lines += [
            f" SC {name} {parent} {chance} P{branch}",
            *(f" RHS NEED{t} {needs[name][t]}" for t in listed),
        ]
    nodes = sorted({node for name in "ABCDEFG" for node in enumerate(paths[name])})
    visits = np.array([[[node == (t, paths[s][t]) for node in nodes] for t in range(4)] for s in "ABCDEFG"])
    bought, needed = visits.cumsum(axis=1).reshape(28, -1), np.ravel([needs[s] for s in "ABCDEFG"])
    expected = linprog(np.einsum("s,t,stn->n", chances, PRICES, visits), -bought, -needed).fun
    assert tree_optimum(read(tmp_path, *lines).compile()) == pytest.approx(expected)


def test_a_cost_may_become_known_after_its_column_is_decided(tmp_path):
    core = CORE.replace("NEED0 0", "NEED3 1")
    for period, optimum in [("P1", (0.1 + 1.75) / 2), ("P2", 1)]:
        for lines in (
            ["INDEP DISCRETE", *(f" BUY1 COST {price} {period} 0.5" for price in (0.1, 3))],
            ["SCENARIOS", " SC A ROOT 0.5 P0\n BUY1 COST 0.1", f" SC B A 0.5 {period}\n BUY1 COST 3"],
        ):
            assert tree_optimum(read(tmp_path, *lines, core=core).compile()) == pytest.approx(optimum)


def test_continuous_numbers_have_periods_too(tmp_path):
    case = read(tmp_path, "INDEP NORMAL", " RHS NEED3 5 P2 1", "INDEP UNIFORM", " UP BND BUY1 5 6")
    assert case.compile().stages.inputs.tolist() == [2, 1]


def test_probabilities_are_taken_as_written_unless_scaling_is_asked_for(tmp_path):
    lines = ["INDEP DISCRETE", " RHS NEED1 0 P1 0.9", " RHS NEED1 1 P1 0.101"]
    lines += [" RHS NEED3 0 P3 0.9", " RHS NEED3 2 P3 0.099"]
    # Nothing is bought ahead, so each node pays for what it lacks.
    written = 0.101 * 1.25 + 0.099 * 3 * (0.9 * 2 + 0.101)
    scaled = (0.101 * 1.25 + 0.099 / 0.999 * 3 * (0.9 * 2 + 0.101)) / 1.001
    case = read(tmp_path, *lines)
    assert "sum to 1.001, and are taken as written" in case.notes[0]
    assert tree_optimum(case.compile()) == pytest.approx(written)
    assert tree_optimum(read(tmp_path, *lines, probabilities="scaled").compile()) == pytest.approx(scaled)


def test_a_row_with_a_later_column_moves_to_its_period(tmp_path):
    core = CORE.replace(" BUY3 NEED3 1", " BUY3 NEED3 1 NEED1 1")
    case = read(tmp_path, *coin("P3")["INDEP"], core=core)
    assert case.compile().row_stages.tolist() == [0, 3, 2, 3]
    assert "such as 'NEED1' with 'BUY3'" in case.notes[0]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (
            ["INDEP DISCRETE", " RHS NEED1 0 P2 0.5", " RHS NEED1 1 P2 0.5"],
            "line 3: the right-hand side of the row 'NEED1' becomes known in P2, but the time file ",
        ),
        (
            ["SCENARIOS", " SC A ROOT 0.5 P0", " SC B A 0.5 P3", " BUY0 NEED2 3"],
            "line 4: the entry of 'BUY0' in the row 'NEED2' becomes known in P3, but",
        ),
        (
            ["BLOCKS", " BL B P1 0.5", " RHS NEED3 1", " BL B P2 0.5", " RHS NEED3 2"],
            "line 5: the block 'B' is realised in another period on line 3",
        ),
        (["INDEP", " RHS NEED0 0 P0 0.5", " RHS NEED0 1 P0 0.5"], "puts it in the first period"),
    ],
)
def test_contradictions_are_refused(tmp_path, lines, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(tmp_path, *lines)


def test_periods_out_of_order_are_refused(tmp_path):
    for old, new, message in [
        ("BUY3", "BUY1", "line 6: the column 'BUY1' must come after 'BUY2'"),
        ("NEED3", "NEED1", "line 6: the row 'NEED1' must come after 'NEED2'"),
        ("P3", "P1", "line 6: two periods are named 'P1'"),
    ]:
        with pytest.raises(InputError, match=message):
            read(tmp_path, *coin("")["INDEP"], time=TIME.replace(old, new))


@pytest.mark.outside
@pytest.mark.parametrize(
    ("name", "core", "optimum"),
    [
        ("slptestset/electric_3stage/lands-indep.sto", None, 719.20667),
        ("slptestset/electric_3stage/lands-dep.sto", None, 722.58367),
        ("posts/pltexp/pltexpb-4-6.sto", "posts/pltexp/pltexpa-4.cor", -17.928191),
        ("posts/sg/sgpf5y-4.sto", None, -4031.303),
    ],
)
def test_published_optima(outside, name, core, optimum):
    case = smps.build(outside / "splib" / name, core and outside / "splib" / core)
    assert tree_optimum(case.compile()) == pytest.approx(optimum, rel=1e-7)


@pytest.mark.outside
def test_independent_periods_are_not_listed(outside):
    problem = smps.build(outside / "splib/posts/pltexp/pltexpa-7-16.sto").compile()
    assert ScenarioTree(problem.process, 16, 0).node_counts() == [16**t for t in range(7)]
