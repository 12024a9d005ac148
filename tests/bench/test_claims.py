"""What the check of an answer refutes, and what it must leave alone."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

from bench.runs import checking, witness
from bench.studies import records, storage
from bench.studies.optima import Known, checked
from cases import Case, Discrete, Sample, farmer, newsvendor
from methods import PCE, Benders, Context, Deterministic, Extensive, Method, Oracle, Sequential, Solution
from tests.bench.plugins.racers import BEST, BEST_COST, FAIR, FAIR_COST
from tests.bench.racing import command, folder, run  # noqa: F401

# ruff: noqa: F811

FARMER, NEWSVENDOR = farmer.build().compile(), newsvendor.build().compile()


def crates():
    """Maximises 5 × sold - 2 × crates, both whole. Three crates give 4, and two give 3.5."""
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(initialize=1.0, mutable=True)
    m.crates = pyo.Var(bounds=(0, 9), domain=pyo.Integers)
    m.sold = pyo.Var(domain=pyo.NonNegativeIntegers)
    m.stock = pyo.Constraint(expr=m.sold <= m.crates)
    m.market = pyo.Constraint(expr=m.sold <= m.demand)
    m.profit = pyo.Objective(expr=5 * m.sold - 2 * m.crates, sense=pyo.maximize)
    return Case(m, ["crates"], {"demand": Discrete([1.5, 3.5])}).compile()


def cover():
    """The stock must cover a demand of 1 or 2."""
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(initialize=1.0, mutable=True)
    m.stock, m.used = pyo.Var(bounds=(0, 9)), pyo.Var()
    m.have = pyo.Constraint(expr=m.used <= m.stock)
    m.need = pyo.Constraint(expr=m.used >= m.demand)
    m.cost = pyo.Objective(expr=m.stock + m.used)
    return Case(m, ["stock"], {"demand": Discrete([1, 2])}).compile()


class Plugin(Method):
    def __init__(self, solve, **settings):
        vars(self).update(settings, solve=solve)

    solve = None


def says(decision, objective, bound=None, status="optimal", **settings):
    return Plugin(lambda *_: Solution(status, objective, np.array(decision, float), bound), **settings)


def spoils(inner, change, **settings):
    def solve(problem, context):
        found = inner.solve(problem, context)
        return replace(found, **change(found))

    return Plugin(solve, **settings)


def reverse(found):
    return {"first_stage": found.first_stage[::-1]}


def shifted(share):
    return lambda found: dict.fromkeys(["objective", "bound"], found.objective * share)


@pytest.fixture
def verdict(tmp_path):
    def verdict(problem, method):
        with witness.Witness(tmp_path / "samples", len(problem.uncertainty)).watching():
            found = method.solve(problem, Context(seed=3))
        answer = {name: getattr(found, name) for name in ("status", "objective", "bound", "policy")}
        answer["first_stage"] = dict(enumerate(found.first_stage))
        result = checking.verdict(problem, method, {}, answer, tmp_path / "samples", Context())
        assert "unchecked" not in result
        return result

    return verdict


def clustered(problem, context):
    draws = np.sort(problem.uncertainty.scenarios(60, context.seed).values, axis=0)
    return Benders().solve_sample(problem, Sample.equally_likely(draws.reshape(3, 20, -1).mean(1)), context)


def wait_and_see(problem, context):
    optima = Oracle(problem, problem.uncertainty.scenarios(10, context.seed), context).solve()
    return Solution("optimal", problem.sense * optima.costs.mean(), optima.first_stages.mean(axis=0))


def thinned_out_unseen(problem, context):
    problem.uncertainty.scenarios(60, context.seed)
    found = Deterministic().solve(problem, context)
    return replace(found, bound=found.objective)


def many_small_samples(problem, context):
    for seed in range(witness.MOST_SAMPLES + 1):
        problem.uncertainty.monte_carlo(2, seed)
    return Benders(2).solve(problem, context)


WRONG = {
    "permuted": (FARMER, spoils(Extensive("all"), reverse, scenarios="all"), "objective is -108390, while"),
    "permuted, undeclared": (FARMER, spoils(Benders(7), reverse), "over its 7 scenarios"),
    "permuted, no bound": (FARMER, says(BEST[::-1], BEST_COST), "objective is -108390, while"),
    "a poor decision": (FARMER, says(FAIR, BEST_COST, scenarios="all"), "gives -107240 (mean over its 3"),
    "too good": (NEWSVENDOR, spoils(Benders(20), shifted(1.01), scenarios=20), "its 20 scenarios"),
    "too poor": (NEWSVENDOR, spoils(Benders(20), shifted(0.99), scenarios=20), "its 20 scenarios"),
    "own sample": (NEWSVENDOR, spoils(Plugin(clustered), shifted(1.5)), "its 3 scenarios"),
    "risk ignored": (FARMER, spoils(Extensive("all"), shifted(1), cvar_weight=0.5), "CVaR at 95 %"),
    "bounds": (FARMER, says([-1, 80, 250], 0), "= -1, outside its bounds [0, inf]"),
    "rows": (FARMER, says([200, 80, 250], 0), "530 is outside [-inf, 500]"),
    "fraction": (crates(), says([2.5], 4), "crates = 2.5, which must be an integer"),
    "lower bound": (FARMER, says(FAIR, FAIR_COST, -107_000), "lower bound -107000 is above"),
    "upper bound": (crates(), says([3], 4, 3.9), "upper bound 3.9 is below"),
    "bound alone": (FARMER, says(BEST, None, FAIR_COST, "time_limit"), "its bound is -107240"),
    "relaxed": (crates(), says([3], 5.25, 5.25, scenarios="all"), "its decision gives 4 "),
    "no recourse": (cover(), says([1.5], 3, scenarios="all"), "no feasible recourse in 1 of its 2"),
}
HONEST = {
    "pce": (FARMER, PCE()),
    "deterministic": (FARMER, Deterministic()),
    "deterministic with a bound": (FARMER, spoils(Deterministic(), shifted(1))),
    "sequential": (NEWSVENDOR, Sequential(20, gap=0.05)),
    "cvar": (NEWSVENDOR, Benders(30, cvar_weight=0.7, cvar_level=0.8)),
    "cvar, undeclared": (FARMER, spoils(Extensive(9, cvar_weight=0.7, cvar_level=0.5), shifted(1))),
    "cubature": (NEWSVENDOR, Benders(sampler="cubature")),
    "clustered": (NEWSVENDOR, Plugin(clustered, scenarios=60)),
    "wait and see": (NEWSVENDOR, Plugin(wait_and_see, scenarios=10)),
    "thinned out": (NEWSVENDOR, Plugin(thinned_out_unseen, scenarios=1)),
    "too many to note": (NEWSVENDOR, Plugin(many_small_samples, scenarios=2)),
    "own generator": (FARMER, says(BEST, -111_000, -111_000, scenarios=5)),
    "a model of its own": (FARMER, says(BEST, -50_000, -50_000, scenarios="all", exact=False)),
    "integer recourse": (crates(), Extensive("all")),
    "a poor recourse so far": (crates(), says([3], 1, 5, "time_limit", scenarios="all")),
    "noise at the edge": (cover(), says([2 - 2e-5], 3.5, 3.5, scenarios="all")),
}


@pytest.mark.parametrize("name", WRONG)
def test_a_false_claim_is_refuted_with_its_reason(verdict, name):
    problem, method, reason = WRONG[name]
    assert reason in verdict(problem, method)["fault"]


@pytest.mark.parametrize("name", HONEST)
def test_an_honest_answer_stands(verdict, name):
    assert verdict(*HONEST[name])["fault"] == ""


@pytest.mark.parametrize(("scenarios", "status"), [("all", "wrong"), (4, "optimal")])
def test_only_a_bound_of_the_case_itself_must_meet_its_known_optimum(verdict, scenarios, status):
    found = verdict(FARMER, spoils(Extensive(scenarios), shifted(1)))
    value, names = found["checked_objective"], {"key": "", "case": "", "method": "", "solver": ""}
    record = records.Record(**names, status="optimal", config=records.RunConfig({}, {}, {}))
    record = replace(record, objective=value, bound=value, surrogate=found["surrogate"])
    assert checked(record, Known(-200_000)).status == status


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "reason"),
    [
        (["method=liar", "method.lie=more_land"], "it ended optimal, but its decision breaks"),
        (["method.then=crash", "+method.first=[250,80,170]"], "it ended failed, but its objective is"),
    ],
)
def test_a_new_process_checks_a_run_that_died_or_changed_its_problem(run, words, reason):
    record = run(*words)
    assert record["status"] == "wrong" and record["message"].startswith(reason)
    assert not records.parse_record(record).stopped


@pytest.mark.slow
def test_a_wrong_run_fails_its_sweep_and_is_stored_so(command, folder, monkeypatch):
    monkeypatch.setattr("bench.commands.results.draw", lambda *_: None)
    status, _, err = command("sweep", "study=tiny", "case=farmer", "method=liar", "method.scenarios=5")
    assert status == 1 and "wrong: it ended optimal, but its objective" in err
    [path] = folder.glob("results/tiny/records/*.json")
    assert storage.read_json(path, 1, dict)["status"] == "wrong"
    assert "0 done, 1 failed" in command("status", "results/tiny")[1]
