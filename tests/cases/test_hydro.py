"""The hydrothermal system, on files small enough to solve by hand."""

import pytest

from cases import InputError, hydro
from methods import SDDP, solve
from tests.methods.stage_models import tree_optimum

YEAR = "YEAR;JAN;FEB;MAR;APR;MAY;JUN;JUL;AUG;SEP;OCT;NOV;DEC\n"
# Region 0 has the water, and sends up to 4 of it through node 2 to region 1, which has a thermal unit.
FILES = {
    "hydro": "\ufeff,UB,INITIAL\nStoredEnergy_0,20,5\nStoredEnergy_1,0,0\ninflow_0,0,1\ninflow_1,0,0\n"
    "hydro_0,10,0\nhydro_1,10,0",
    "demand": "\ufeff,0,1\n" + "".join(f"{month},0,{10 if month else 6}\n" for month in range(12)),
    "deficit": ",OBJ,DEPTH\n0,30,0.1\n1,100,0.9",
    "exchange": ",0,1,2\n0,0,0,4\n1,0,0,0\n2,0,9,0",
    "exchange_cost": ",0,1,2\n0,0,7,0.5\n1,7,0,7\n2,7,0.5,0",
    "thermal_0": "0,LB,UB,OBJ",
    "thermal_1": "1,LB,UB,OBJ\n0,3,6,10",
    "hist_0": YEAR + "2001;9;0" + ";1" * 10 + "\n2002" + ";50" * 12 + "\n2003;9;30" + ";2" * 10,
    "hist_1": YEAR + "2003" + ";0" * 12 + "\n2002;NA" + ";0" * 11 + "\n2001" + ";0" * 12,
}


def build(folder, stages=2, **changes):
    for name, text in FILES.items():
        (folder / f"{name}.csv").write_text(text.replace(*changes.get(name, ("", ""))), encoding="utf-8")
    return hydro.build(folder, stages, discount=0.5, spill_cost=0.25)


def test_the_optimum_by_hand(tmp_path):
    """January uses 3 of the 6 units of water, since a fourth is not needed beside the thermal minimum."""
    case = build(tmp_path)
    assert case.notes == ["Years of inflow that are incomplete in some region are left out: 2002."]
    dry, wet = 3 + 60 + 30, 4 + 60 + 0.25 * (3 + 30 - 4 - 20)
    assert tree_optimum(case.compile()) == pytest.approx(3 + 30 + 0.5 * (dry + wet) / 2)


def test_each_month_draws_a_year_of_its_own(tmp_path):
    problem = build(tmp_path, 15).compile()
    assert problem.stages.count == 15
    assert not problem.process.dependent
    assert problem.uncertainty.means[::2].tolist() == [15, *[1.5] * 10, 9, 15, 1.5]


def test_rows_are_matched_by_their_labels(tmp_path):
    expected = build(tmp_path).compile().fingerprint()
    swapped = build(
        tmp_path, exchange=("0,0,0,4\n1,0,0,0", "1,0,0,0\n0,0,0,4"), demand=(",0,1\n", "month,0.0,1.0\n")
    )
    assert swapped.compile().fingerprint() == expected


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"demand": ("\n11,0,10", "")}, "demand.csv: the row 11 is missing"),
        ({"demand": (",0,1\n", ",0,1,2\n")}, "demand.csv: it has 3 numbered columns, and needs 2"),
        ({"hydro": ("20,5", "20,25")}, "hydro.csv, row 2, column 'INITIAL': 25 must be at most 20"),
        ({"hydro": ("hydro_1", "hydro_0")}, "the row hydro_0 is listed twice"),
        ({"thermal_1": ("3,6", "7,6")}, "thermal_1.csv, row 2, column 'UB': 6 must be 7 or more"),
        ({"thermal_1": ("6,10", "6,10\nTotal,3,6,10")}, "thermal_1.csv, row 3.*'Total' is not a number"),
        ({"hist_0": ("2003;9", "2003;dry")}, "hist_0.csv, row 4, column 'JAN': 'dry' is not a number"),
        ({"hist_0": ("200", "199")}, "no year has all twelve months"),
    ],
)
def test_faults_are_named(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        build(tmp_path, **changes)


@pytest.mark.outside
def test_brazil_in_three_stages(outside):
    """A separate nested Benders code brackets the optimum between 767743.14 and 767743.27."""
    solution = solve(hydro.build(outside / "hydro", 3), SDDP(scenarios="all", gap=1e-7))
    assert solution.objective == pytest.approx(767743.26, rel=2e-7)
