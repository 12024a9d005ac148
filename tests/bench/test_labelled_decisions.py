"""A method's decision is matched with the first stage by its labels, like any other labelled data."""

import pytest

from tests.bench.plugins.racers import BEST
from tests.bench.racing import command, folder, run  # noqa: F401

# ruff: noqa: F811
pytestmark = pytest.mark.slow
PLUGIN = """
import pandas as pd
from methods import Method, Solution, Status

class Labelled(Method):
    def __init__(self, how):
        self.how = how

    def solve(self, problem, context):
        names = ["a", "b", "c"] if self.how == "mislabelled" else problem.column_names[:3]
        decision = pd.Series([170.0, 80.0, 250.0], index=list(names))[::-1]
        if self.how == "incumbent":
            context.incumbent(decision)
            return Solution(Status.TIME_LIMIT)
        return Solution(Status.OPTIMAL, -108_390.0, decision)
"""


@pytest.fixture
def labelled(folder, run):
    (folder / "labelled.py").write_text(PLUGIN)
    (folder / "conf/method/racer.yaml").write_text("_target_: labelled.Labelled\nhow: solution\n")
    return lambda how: run(f"method.how={how}")


@pytest.mark.parametrize(("how", "status"), [("solution", "optimal"), ("incumbent", "time_limit")])
def test_a_series_in_another_order_is_matched(labelled, how, status):
    record = labelled(how)
    assert (record["status"], list(record["first_stage"].values())) == (status, BEST)


def test_other_labels_fail_the_run_with_both_lists(labelled):
    record = labelled("mislabelled")
    assert record["status"] == "failed" and "[c, b, a] do not match [acres[wheat], " in record["message"]
