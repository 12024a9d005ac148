"""`read_scenarios`, and the configs that name its files."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

from bench.config.targets import build_case
from cases import Case, Discrete, InputError, read_scenarios
from cases.scenario_table import with_scenario_table
from methods import Extensive, solve
from tests.cases.vpp_samples import write_workbook

WEIGHTED = {(10.5, 3.0): 0.25, (1200.0, -4.0): 0.75}
EQUAL = dict.fromkeys(WEIGHTED, 0.5)


def read(folder, text, **arguments):
    (folder / "s.csv").write_text(text)
    return read_scenarios(folder / "s.csv", **arguments)


def outcomes(table):
    return pytest.approx(dict(zip(map(tuple, table.values.tolist()), table.probabilities, strict=True)))


@pytest.mark.parametrize(
    "text",
    [
        "scenario,probability,load,price\nlow,0.25,10.5,3\nhigh,0.75,1200,-4\n",
        "Szenario;load;price;Wahrscheinlichkeit\n1;10,5;3;25 %\n2;1.200,00;-4;75 %\nSumme;1210,5;-1;100 %\n",
        "My study, 2024, draft\n\n,Prob. (%),load,price,note\n,,MW,€,\n0,25,10.5,€3,ok\n1,75,1200,-€4,\n",
        "load\tprice\tp\n10.5\t3\t.25\n1200\t-4\t.75\nSource: our own\n",
        "date,load,price,Chance of it\n,-,-,-\n13.01.2024,10.5,3,0.25\n14.01.2024,1200,(4),0.75\n",
        "# load price weight\n1.05e1 3 0.25\n1.2e3 -4 0.75\n",
        "scenario,low,high\nprobability,1/4,3/4\nload,10.5,1200\nprice,3,-4\n",
        "parameter,unit,1,2\nload,MW,10.5,1200\nprice,EUR,3,-4\nprob,-,0.25,0.75\n",
        "scenario,variable,value,probability\na,load,10.5,0.25\nb,load,1200,0.75\nb,price,-4,0.75\na,price,3,0.25\n",
        "scenario,probability,variable,value\n1,0.25,load,10.5\n,,price,3\n2,0.75,load,1200\n,,price,-4\n",
        "draw,name,value\n1,load,10.5\n1,price,3\n1,probability,.25\n2,load,1200\n2,price,-4\n2,probability,.75\n",
    ],
)
def test_layouts_with_probabilities(tmp_path, text):
    table = read(tmp_path, text)
    assert (outcomes(table), table.labels) == (WEIGHTED, ["load", "price"])


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("load,price\n10.5,3\n1200,-4\n", ["load", "price"]),
        ("date,load,p\n2024-01-01,10.5,3\n2024-01-02,1200,-4\nMean,605.25,-0.5\n", ["load", "p"]),
        ("year,1,2\n2023,10.5,3\n2024,1200,-4\n", ["1", "2"]),
        ("10.5,3\n1200,-4\n", ["0", "1"]),
        ("0,1\n10.5,3\n1200,-4\n", ["0", "1"]),
        (",0,1\n0,10.5,3\n1,1200,-4\n", ["0", "1"]),
        (
            "utc,2011,2015\n01.03.25 07:00,10.5,1200\n01.03.25 08:00,3,-4\n",
            ["01.03.25 07:00", "01.03.25 08:00"],
        ),
        ("crop,2011,2015\nrye,10.5,1200\noat,3,-4\n", ["rye", "oat"]),
        ("scenario1,10.5,3\nscenario2,1200,-4\n", ["0", "1"]),
        ("hour,s1,s2\n7,10.5,1200\n8,3,-4\n", ["7", "8"]),
        ("Scenario 1,Scenario 2\n10.5,1200\n3,-4\n", ["0", "1"]),
        ("scenario,hour,load\n1,7,10.5\n1,8,3\n2,7,1200\n2,8,-4\n", ["load[7]", "load[8]"]),
        ("scenario,product,sales\n1,7,10.5\n1,8,3\n2,7,1200\n2,8,-4\n", ["sales[7]", "sales[8]"]),
        ("scen,t,variable,value\n1,7,load,10.5\n1,,fee,3\n2,7,load,1200\n2,,fee,-4\n", ["load[7]", "fee"]),
        ("year,variable,value\n1,a,10.5\n2,a,1200\n1,b,3\n2,b,-4\n", ["a", "b"]),
    ],
)
def test_layouts_of_equally_likely_scenarios(tmp_path, text, names):
    table = read(tmp_path, text)
    assert (outcomes(table), table.labels) == (EQUAL, names)


@pytest.mark.parametrize("text", ["10.5\n3\n", "Demand\n\ndemand\n10,5\n3,0\n", 'demand\n"10,5"\n3\n'])
def test_one_column(tmp_path, text):
    assert outcomes(read(tmp_path, text)) == {(3,): 0.5, (10.5,): 0.5}


def test_rounded_probabilities_and_a_scenario_called_average(tmp_path):
    table = read(tmp_path, "scenario,prob,yield\nbad,0.33,2\ngood,0.33,3\naverage,0.33,2.5\n")
    assert outcomes(table) == dict.fromkeys([(2,), (2.5,), (3,)], 1 / 3)


def test_arguments_settle_what_names_do_not(tmp_path):
    text = "weight,load,price\n1,10.5,3\n3,1200,-4\n"
    assert outcomes(read(tmp_path, text, probability="weight")) == WEIGHTED
    assert read(tmp_path, text, probability=False).labels == ["weight", "load", "price"]
    assert read(tmp_path, text, columns=["price", "weight"]).values.tolist() == [[-4, 3], [3, 1]]
    days = "date,hour,load\n2024-01-01,7,10.5\n2024-01-01,8,3\n2024-01-02,7,1200\n2024-01-02,8,-4\n"
    assert outcomes(read(tmp_path, days, scenario="date")) == EQUAL
    assert len(read(tmp_path, days, layout="wide").values) == 4
    assert outcomes(read(tmp_path, "crop,a,b\nrye,10.5,1200\noat,3,-4\n", layout="transposed")) == EQUAL
    assert len(read(tmp_path, "1,2\n5,6\n", header=False).values) == 2


def test_workbooks(tmp_path):
    rows = [
        ["Study"],
        [],
        [None, "load", "price", "probability"],
        [None, 10.5, 3, 0.25],
        [None, 1200, -4, 0.75],
    ]
    path = write_workbook(tmp_path / "s.xlsx", notes=[["version", 2]], data=rows)
    assert outcomes(read_scenarios(path)) == WEIGHTED
    path = write_workbook(
        tmp_path / "s.xlsx", old=[*rows[:3], [None, 1, 1, 0.5], [None, 2, 2, 0.5]], new=rows
    )
    assert outcomes(read_scenarios(path, sheet="New")) == WEIGHTED
    with pytest.raises(InputError, match="sheets 'old', 'new' each hold such a table; name one as sheet="):
        read_scenarios(path)


def test_parquet(tmp_path):
    pytest.importorskip("pyarrow")
    frame = pd.DataFrame({"load": [10.5, 1200], "price": [3, -4], "probability": [0.25, 0.75]}, index=[5, 9])
    long = frame.rename_axis("scenario").set_index("probability", append=True).melt(ignore_index=False)
    for each in (frame, long):
        each.to_parquet(tmp_path / "s.parquet")
        assert outcomes(read_scenarios(tmp_path / "s.parquet")) == WEIGHTED
    frame.replace(3, np.nan).to_parquet(tmp_path / "s.parquet")
    with pytest.raises(InputError, match="row 1, column 'price': the cell is blank"):
        read_scenarios(tmp_path / "s.parquet")


@pytest.mark.parametrize("seed", range(3))
def test_what_pandas_writes_reads_back(tmp_path, seed):
    random, path = np.random.default_rng(seed), tmp_path / "s.csv"
    frame = pd.DataFrame(random.normal(0, 10.0**seed, (5, 3)), columns=["a", "b", "c"]).sort_values("a")
    named = frame.rename_axis("scenario")
    for each in (
        frame,
        named.melt(ignore_index=False).sample(frac=1, random_state=seed),
        frame.T.rename_axis("input"),
    ):
        for dialect in ({}, {"sep": ";", "decimal": ","}, {"sep": "\t"}):
            each.to_csv(path, **dialect)
            assert read_scenarios(path, columns=frame.columns).values.tolist() == frame.to_numpy().tolist()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("load,price\n1.5,2\n3,x\n4,5\n", "row 3, column 'price': 'x' is not a number"),
        ("load,price\n,2\n3,4\n", "row 2, column 'load': the cell is blank"),
        ("load\n1O\n3\n4\n", "row 2, column 'load': '1O' is not a number"),
        ("load\nabout 1\n3\n4\n", "row 2, column 'load': 'about 1' is not a number"),
        ("scenario,t,prob\na,1,1\na,2,1\n", "no column of values"),
        ("scenario,load\nlow,abc\nmid,3\nhigh,4\n", "row 2, column 'load': 'abc' is not a number"),
        ("scenario,a,b\nlow,-,n/a\nmid,3,4\n", "row 2, column 'a': the cell is blank"),
        ("load,price\n1,2\n3,4,5\n", "row 3: it has more cells"),
        ("load,price\n1,5,2,5\n3,5,4,5\n", "row 2: it has more cells"),
        ("load;price\n1.200;2\n3;4\n", "row 2, column 'load': '1.200' may mean"),
        ("load,load\n1,2\n", "'load' comes twice"),
        ("prob,load\n0.3,1\n0.3,2\n0.3,3\n", "'prob' sum to 0.9, not 1"),
        ("prob,load\n1.5,1\n-0.5,2\n", "row 3, column 'prob': -0.5 is negative"),
        ("weight,load\n2,1\n3,2\n", "probability='weight' to scale them, or probability=False"),
        (
            "scenario,t,load\na,1,5\na,2,6\nb,1,7\n",
            r"row 4, column 'scenario': scenario 'b'.* no 'load\[2\]'",
        ),
        ("scenario,t,load\na,1,5\na,2,6\na,2,7\n", r"row 4, column 'load': .* 'load\[2\]' in row 3 too"),
        ("scenario,load\na,5\na,6\nb,7\n", "row 3, column 'load': scenario 'a' has 'load' in row 2 too"),
        ("scenario,t,prob,load\na,1,1,5\na,2,0.5,6\n", "row 3, column 'prob': .* another in row 2"),
        ("day,hour,load\n1,1,5\n1,2,6\n2,1,7\n2,2,8\n", "not clear what one scenario is"),
        ("2000,2050\n2010.5,1980\n", "give header=True or header=False"),
        ("1,2\n5,6\n", "give header=True or header=False"),
        ("load,price\n", "found no table of numbers"),
        ("", "the file is empty"),
    ],
)
def test_a_fault_is_named_by_its_place(tmp_path, text, message):
    with pytest.raises(InputError, match=f"s.csv.*{message}"):
        read(tmp_path, text)


def test_a_config_names_a_table_for_any_case(tmp_path):
    (path := tmp_path / "s.csv").write_text("Demand (units),weight\n50,1\n150,3\n")
    config = {
        "_target_": "cases.newsvendor.build",
        "scenario_table": {"path": str(path), "probability": "weight"},
    }
    assert solve(build_case(config), Extensive("all")).objective == pytest.approx(
        0.75 * 750 + 0.25 * 300 - 450
    )
    with pytest.raises(InputError, match=r"s.csv: .*'weight'.*inputs are \[demand\].*columns:"):
        build_case(config | {"scenario_table": {"path": str(path), "probability": False}})


def test_a_single_column_that_names_a_certain_param_leaves_the_input_alone(tmp_path):
    m = pyo.ConcreteModel()
    m.need, m.price = pyo.Param(mutable=True, initialize=0), pyo.Param(mutable=True, initialize=0)
    m.x = pyo.Var(bounds=(m.need, None))
    m.cost = pyo.Objective(expr=m.price * m.x)
    (path := tmp_path / "s.csv").write_text("price\n2\n4\n")
    case = with_scenario_table(Case(m, [], {"need": Discrete([10, 30])}), path)
    assert solve(case, Extensive("all")).objective == pytest.approx(3 * 20)


MODEL = """
import scipy.stats
from stochbench import Case

def build({}):
    return Case.from_matrices(1, q=scipy.stats.norm(9, 1), T=[[1], [1]], W=[[1], [1]], h={}, W_sense=">=")
"""


def test_a_table_replaces_only_the_inputs_that_it_names(tmp_path):
    (tmp_path / "s.csv").write_text("h[1],h[0]\n1,2\n3,4\n")
    (tmp_path / "part.csv").write_text("h[1]\n1\n3\n")
    config = {"_target_": "cases.file.build", "path": tmp_path / "m.py", "scenario_table": tmp_path / "s.csv"}
    for source in (MODEL.format("", "scipy.stats.norm()"), MODEL.format("scenario_table", "scenario_table")):
        config["path"] = config["path"].with_stem(f"m{len(source)}")
        config["path"].write_text(source)
        uncertainty = build_case(config).compile().uncertainty
        assert dict(zip(uncertainty.names, uncertainty.means, strict=True)) == {
            "q[0]": 9,
            "h[0]": 3,
            "h[1]": 2,
        }
    (tmp_path / "m.py").write_text(MODEL.format("", "scipy.stats.norm()"))
    with pytest.raises(InputError, match=r"part.csv: its columns \[h\[1\]\] lack \[h\[0\]\]"):
        build_case(config | {"path": tmp_path / "m.py", "scenario_table": tmp_path / "part.csv"})


def test_a_long_table_finds_the_members_of_a_param(tmp_path):
    import pyomo.environ as pyo

    m = pyo.ConcreteModel()
    m.demand = pyo.Param([8, 7], mutable=True, initialize=0)
    m.x = pyo.Var([8, 7], bounds=lambda m, hour: (m.demand[hour], None))
    m.cost = pyo.Objective(expr=m.x[7] + 10 * m.x[8])
    (tmp_path / "s.csv").write_text("scenario,hour,Demand (kW)\na,07,1\na,08,2\nb,07,3\nb,08,6\n")
    assert solve(Case(m, [], {"demand": tmp_path / "s.csv"}), Extensive("all")).objective == pytest.approx(42)
