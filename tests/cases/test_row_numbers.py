"""Probabilities whose labels may be a table's row numbers as well as the outcomes."""

import pandas as pd
import pytest

from cases import Discrete, InputError

SORTED = pd.DataFrame({"failures": [2, 0, 1], "p": [0.7, 0.1, 0.2]}).sort_values("failures")
FILTERED = pd.DataFrame({"failures": [9, 3, 1, 2], "p": [0, 0.7, 0.1, 0.2]}).query("p > 0")


@pytest.mark.parametrize("table", [SORTED, FILTERED])
def test_row_numbers_are_not_taken_for_outcomes(table):
    with pytest.raises(InputError, match="may be row numbers or the outcomes"):
        Discrete(table.failures.to_numpy(), table.p)
    whole = Discrete(table.failures, table.p)
    assert whole.probabilities @ whole.values == pytest.approx([table.p @ table.failures])


@pytest.mark.parametrize(
    "shares",
    [
        pd.Series([1, 1, 1, 0]).value_counts(normalize=True),
        pd.Series({1: 0.75, 0: 0.25}),
        pd.DataFrame({"failures": [1, 0], "p": [0.75, 0.25]}).set_index("failures").p,
    ],
)
def test_labels_that_are_outcomes_are_matched(shares):
    assert list(Discrete([0, 1], shares).probabilities) == [0.25, 0.75]
