import subprocess
import sys
import threading
from pathlib import Path

import pytest

import bench.scripting.compare
import stochbench
from bench.config import targets
from stochbench import Benders, InputError, compare, farmer, load_study
from tests.bench.commandline import inside

# No `__main__` guard, as in a notebook.
SCRIPT = """
import dataclasses, functools, os, pathlib
import pyomo.environ as pyo
import stochbench as sb
from prices import PRICE

m = pyo.ConcreteModel("stall")
m.demand = pyo.Param(initialize=10, mutable=True)
m.order, m.sold = pyo.Var(bounds=(0, 100)), pyo.Var(bounds=(0, None))
m.stock = pyo.Constraint(rule=lambda m: m.sold <= m.order)
m.market = pyo.Constraint(expr=m.sold <= m.demand)
m.profit = pyo.Objective(expr=PRICE * m.sold - 3 * m.order, sense=pyo.maximize)
case = sb.Case(m, ["order"], {"demand": sb.Discrete([4, 8, 12])})
WORDS, SCALE = {"sets", "have", "no", "order"}, 1.0

@functools.cache
def scaled(order):
    return SCALE * order

@dataclasses.dataclass
class Fixed(sb.Method):
    order: float = 12

    @functools.cached_property
    def decision(self):
        return [scaled(self.order)]

    def solve(self, problem, context):
        import prices
        pathlib.Path(f"solved-{os.getpid()}").write_text(" ".join(WORDS) + str(prices.PRICE))
        return sb.Solution(sb.Status.OPTIMAL, 0.0, self.decision)
"""
CALL = "sb.compare(case, Fixed(), 'out', timing_repetitions=1, cores=1)\nprint(os.getpid())"


@pytest.fixture
def planned(tmp_path, monkeypatch):
    """`compare` as far as its plan."""
    plans = []
    monkeypatch.setattr(bench.scripting.compare, "run_plan", lambda plan, keep_earlier: plans.append(plan))
    monkeypatch.setattr(bench.scripting.compare, "load_study", lambda _: plans[-1].manifest.runs)
    with inside(tmp_path):
        yield lambda *arguments, **options: compare(
            *arguments, **{"repetitions": 1, "timing_repetitions": 1, "reference": None} | options
        )


def defined(folder, text=SCRIPT):
    (folder / "code").mkdir(exist_ok=True)
    if not (folder / "code/prices.py").exists():
        (folder / "code/prices.py").write_text("PRICE = 5\n")
    sys.path.insert(0, str(folder / "code"))
    names = {"__name__": "__main__"}
    exec(compile(text, f"<cell {len(sys.path)}>", "exec", dont_inherit=True), names)
    return names["case"], names["Fixed"]()


@pytest.mark.slow
def test_a_script_gets_processes_scores_a_report_and_keys_that_last(tmp_path, planned):
    objects = defined(tmp_path)
    (tmp_path / "code/study.py").write_text(SCRIPT + CALL)
    # The script's process has another hash seed than this one, so its sets have another order.
    done = subprocess.run([sys.executable, "code/study.py"], capture_output=True, text=True, forked=True)
    assert done.returncode == 0, done.stderr
    [solved] = tmp_path.glob("solved-*")
    assert solved.name != f"solved-{done.stdout.split()[-1]}"
    runs = load_study("out").set_index("label")
    assert list(runs.index) == ["benders scenarios=all", "Fixed"]
    # An order of 8 earns 5 × 20 / 3 - 24, and one of 12 earns 40 - 36.
    assert list(runs["real_objective"]) == pytest.approx([28 / 3, 4])
    assert runs["excess_cost"]["Fixed"] == pytest.approx(16 / 3)
    assert "Fixed" in Path("out/report/index.html").read_text()
    assert [run.key for run in planned(*objects, "elsewhere")] == [runs["key"]["Fixed"]]


@pytest.mark.slow
def test_a_key_follows_what_the_objects_do_and_not_where_they_stand(tmp_path, planned):
    def key(text=SCRIPT):
        return planned(*defined(tmp_path, text))[0].key

    first = key()
    assert key("\n\n# a comment\n" + SCRIPT + "\nunused = 1") == first
    edits = [
        ("SCALE * order", "SCALE + order"),
        (", 1.0", ", 0.5"),
        ("float = 12", "float = 11"),
        ("8, 12", "8, 13"),
    ]
    edited = [key(SCRIPT.replace(*edit)) for edit in edits]
    (tmp_path / "code/prices.py").write_text("PRICE = 5\nTAX = 1\n")
    assert len({first, *edited, key()}) == 6


@pytest.mark.slow
def test_names_settings_and_shared_samples(planned):
    cases = {"farm": farmer.build(), "shop": {"case": "newsvendor", "price": 6, "optimum": 1}}
    runs = planned(cases, [Benders(10), Benders(20), {"method": "extensive", "scenarios": 10}], seed=4)
    labels = ["benders scenarios=10", "benders scenarios=20", "extensive scenarios=10"]
    assert [(run.case_label, run.label) for run in runs] == [(c, m) for c in ("farm", "shop") for m in labels]
    assert runs[0].seed == runs[2].seed != runs[1].seed
    assert (runs[3].config.case["price"], runs[3].known.optimum) == (6, 1)


@pytest.mark.slow
def test_a_class_or_function_is_called_with_the_settings_but_an_instance_refuses_them(planned):
    runs = planned(farmer.build, Benders, settings={"scenarios": (5, 6)})
    assert [(run.case, targets.build_method(run.config.method).scenarios) for run in runs] == [
        ("farmer", 5),
        ("farmer", 6),
    ]
    with pytest.raises(InputError, match="cannot set scenarios of a Benders that is already built"):
        planned(farmer.build, Benders(), settings={"scenarios": [5]})


@pytest.mark.slow
def test_the_reference_minimises_the_methods_risk_measure(planned):
    reference, _ = planned(
        "farmer", Benders(cvar_weight=0.5, cvar_level=0.8), reference={"scenarios": 2, "repetitions": 1}
    )
    assert (reference.config.method["cvar_weight"], reference.config.method["cvar_level"]) == (0.5, 0.8)


def test_bad_input_is_named(planned):
    locked = Benders()
    locked.lock = threading.Lock()
    for arguments, options, message in [
        (("farmer", locked), {}, "method benders cannot be sent to a process of its own"),
        ((farmer.build().model, "pce"), {}, "a case must be a Case"),
        (("farmer", []), {}, "at least one method"),
        (("farmer", "pce"), {"repetition": 2}, "did you mean 'repetitions'"),
    ]:
        with pytest.raises(InputError, match=message):
            planned(*arguments, **options)


def test_every_public_name_is_there():
    import cases
    import methods

    assert {*cases.__all__, *methods.__all__, "compare", "evaluate", "load_study"} <= set(dir(stochbench))
    assert all(getattr(stochbench, name) is not None for name in stochbench.__all__)
