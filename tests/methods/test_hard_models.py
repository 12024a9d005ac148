"""Models at the edges of Benders' numerics. Their optima are those of the extensive form."""

from pathlib import Path

import numpy as np
import pytest

from cases import file
from methods import Benders, Hedging, Sequential, solve
from methods.interface.risk import Risk

MODELS = Path(__file__).parent / "hard_models"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "optimum"), [("stalls", 16.841405), ("overruns", -0.12025135), ("singular", None)]
)
def test_singular_bases_and_steep_cuts_on_integers(name, optimum):
    solution = solve(file.build(MODELS / "arrays.py", name=name), Benders("all"))
    assert solution.status == ("unbounded" if optimum is None else "optimal")
    assert solution.objective == (optimum and pytest.approx(optimum, rel=1e-4))


@pytest.mark.parametrize("method", [Benders, Hedging, Sequential])
@pytest.mark.parametrize(
    ("weight", "level", "optimum"), [(1, 0.8, 5), (1, 0.1, 5), (1, 0.05, None), (0.99, 0.8, None)]
)
def test_an_unbounded_scenario_counts_only_where_the_risk_measure_weighs_it(method, weight, level, optimum):
    solution = solve(file.build(MODELS / "tail_only.py"), method("all", cvar_weight=weight, cvar_level=level))
    assert solution.status == ("unbounded" if optimum is None else "optimal")
    assert solution.objective == (optimum and pytest.approx(optimum, rel=1e-4))


def test_rounding_does_not_put_an_outcome_into_the_tail():
    assert Risk(1, 0.3)(np.array([-np.inf, *range(7)]), np.array([0.3, *[0.1] * 7])) == pytest.approx(3)
