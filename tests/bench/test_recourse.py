import numpy as np
import pytest

from stochbench import Extensive, InputError, evaluate, farmer, newsvendor, recourse, solve
from tests.bench.test_evaluate import stall


def test_the_farmers_textbook_sales():
    """Birge and Louveaux, table 5 of section 1.1."""
    case = farmer.build()
    frame = recourse(case, solve(case, Extensive("all")), draws="all")
    assert list(frame["sold[wheat]"]) == pytest.approx([140, 225, 310])
    assert list(frame["bought[corn]"]) == pytest.approx([48, 0, 0])
    assert "acres[corn]" not in frame and frame.attrs["weights"] == pytest.approx([1 / 3] * 3)


def test_the_rows_are_the_draws_of_evaluate():
    problem = newsvendor.build().compile()
    demand = evaluate(problem, [90], 50, seed=3).sample.values[:, 0]
    assert list(recourse(problem, {"order": 90}, 50, seed=3)["sold"]) == pytest.approx(np.minimum(demand, 90))


def test_a_draw_without_a_recourse_keeps_its_row():
    problem, draws = stall(must_serve=True), {"demand": [9, 12, 3, 9], "price": [5] * 4}
    with pytest.warns(UserWarning, match="1 of 4 draws have no feasible recourse"):
        assert list(recourse(problem, [10], draws)["sold"]) == pytest.approx([9, np.nan, 3, 9], nan_ok=True)
    with pytest.warns(UserWarning, match="4 of 4"):
        assert recourse(problem, [-1], draws).isna().all(axis=None)
    with pytest.raises(InputError, match="first_stage needs a value for each of order"):
        recourse(problem, [1, 2])
