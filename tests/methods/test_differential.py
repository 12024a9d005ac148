"""Every exact method against an independent extensive form, on seeded random models.

STOCHBENCH_DIFFERENTIAL_MODELS says how many. A test's id is its seed, the same model at any count.
"""

import functools
import importlib.util
import math
import os
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml

from cases import Sample
from cases.model import limits
from methods import Benders, Context, Extensive, Hedging, Sequential, Status
from methods.interface import tuning
from methods.solvers import Gurobi, OpenSource
from methods.solvers.highs import HighsSession
from tests.methods.differential_models import integer_model, random_model
from tests.methods.differential_reference import Reference

SEEDS = range(int(os.environ.get("STOCHBENCH_DIFFERENTIAL_MODELS", "24")))
GAP = 1e-6
PATIENCE_S = 60  # hundreds of times what a model takes, so only a method that hangs meets it
PLAIN = yaml.safe_load((Path(__file__).parents[2] / "conf/method/benders_plain.yaml").read_text())
# Every third model also goes through what is meant for large and wide ones.
AS_IF_LARGE = {
    "PILOT_PRESOLVE_ROWS": 0,
    "TWO_STEP_ROWS": 0,
    "FEW_LAZY_NONZEROS": 0,
    "DORMANT_SHARE": 0,
    "WIDE_FIRST_STAGE": 2,
    "LARGEST_BLOCK_SHARE": 1,
}
# In turn: as it is; with Lagrangian cuts at once; as if large; with the solver in place of the kernels.
BRANCH_AND_CUT = [
    {},
    {"SETTLED_BEFORE_LAGRANGIAN": 0},
    {"RELAXED_PART_SCENARIOS": 1, "FIRST_SEARCH_WORK": 2000, "LEAST_COMPILED_CUTS": 2, "COMPILED_CELLS": 100},
    {"COMPILED_ROWS": 0},
]
METHODS = {
    "extensive": Extensive,
    "benders": Benders,
    "benders_plain": functools.partial(Benders, **{k: v for k, v in PLAIN.items() if k != "defaults"}),
    "hedging": functools.partial(Hedging, max_iterations=8),
    "sequential": Sequential,
}


class Trial:
    """One model, its true answer, and the judge of what a method says about it."""

    def __init__(self, seed, make=random_model):
        model = self.model = make(seed)
        self.problem = model.case().compile()
        self.reference = Reference(model)
        self.truth = self.reference.optimum()
        self._cost_of = functools.cache(lambda decision: self.reference.cost_of(np.array(decision)))

    def methods(self):
        model = self.model
        takes = {
            "benders_plain": len(model.weights) < 200,
            "hedging": len(model.weights) < 10,
            "sequential": model.weights.all() and len(model.weights) < 200,
        }
        return [name for name in METHODS if takes.get(name, True)]

    def solve(self, name, solver, seconds):
        model, problem, context = self.model, self.problem, Context(0, solver)
        risk = {"cvar_weight": model.cvar_weight, "cvar_level": model.cvar_level}
        gap = GAP / tuning.SEQUENTIAL_OWN_GAP if name == "sequential" else GAP
        method = METHODS[name]("all", gap=gap, time_limit_s=seconds, **risk)
        method.check(problem, context)
        if model.weights.all():
            return method.solve(problem, context)
        # A distribution drops its outcomes of probability zero, but a sample keeps them.
        inputs = model.inputs[:, _indices(problem.uncertainty.names)]
        return method.solve_sample(problem, Sample(inputs, model.weights), context)

    def faults(self, solution, excused=()):
        """Under an `excused` status a method need not finish, but all that it claims must still hold."""
        truth, money = self.truth, self.model.money
        if solution.status != truth.status and solution.status not in excused:
            yield f"{solution.status} ({solution.message}), but it is {truth.status} at {truth.cost}"
        objective, bound = (None if v is None else v / money for v in (solution.objective, solution.bound))
        allowed = 10 * GAP * (0.01 + abs(truth.cost) + truth.size) if truth.status == "optimal" else 0
        if bound is not None and not bound <= truth.cost + allowed:
            yield f"the bound {bound} cuts off the optimum {truth.cost}"
        if objective is not None and truth.status == "infeasible":
            yield f"the objective is {objective}, but no decision is feasible"
        if truth.status != "optimal":
            return
        if solution.status is Status.OPTIMAL:
            for what, value in (("objective", objective), ("bound", bound)):
                if value is None or not abs(value - truth.cost) <= allowed:
                    yield f"the {what} is {value}, but the optimum is {truth.cost}"
        if objective is not None:
            own = self._cost_of(tuple(self._decision(solution)))
            # Short of the optimum, the objective may be that of recourse that is not the best.
            if not own.cost <= objective + max(allowed, 10 * GAP * own.size):
                yield f"the objective is {objective}, but its decision costs {own.cost}"
            if not objective >= truth.cost - allowed:
                yield f"the objective {objective} beats the optimum {truth.cost}"

    def _decision(self, solution):
        model = self.model
        decision, columns = np.zeros(model.first_stage), self.problem.column_names
        decision[_indices(columns[k] for k in range(model.first_stage))] = solution.first_stage
        return decision * model.column_units[: model.first_stage]


def _indices(names):
    return [int(name[name.index("[") + 1 : -1]) for name in names]


def _stops_of(name):
    """Progressive hedging need not converge."""
    return (Status.ITERATION_LIMIT,) * (name == "hedging")


def _faults_in_full(trial, name, solver):
    yield from trial.faults(trial.solve(name, solver, PATIENCE_S), _stops_of(name))


def _faults_at_a_limit(trial, name, limit):
    """On a clock that only solves move, a second each."""
    now, solve = [0.0], HighsSession.solve

    def timed(session, time_limit=math.inf):
        now[0] += time_limit > 0
        return solve(session, PATIENCE_S if time_limit > 0 else 0)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(time, "monotonic", lambda: now[0])
        patch.setattr(HighsSession, "solve", timed)
        solution = trial.solve(name, OpenSource(), limit)
    yield from trial.faults(solution, (Status.TIME_LIMIT, *_stops_of(name)))
    # The solve under way ends, and one more may round a point's integers.
    if now[0] > limit + 2:
        yield f"it took {now[0]} s"
    if solution.status is Status.TIME_LIMIT and now[0] < limit:
        yield f"it stopped after {now[0]} s"


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_the_exact_methods_agree_with_the_reference(seed, monkeypatch):
    for name, value in AS_IF_LARGE.items() if seed % 3 == 2 else ():
        monkeypatch.setattr(tuning, name, value)
    if seed % 4:  # most also through the compiled simplex methods, which are meant for many scenarios
        monkeypatch.setattr(tuning, "BATCHED_WORK", 0)
    trial, rng = Trial(seed), np.random.default_rng(seed)
    names = trial.methods()
    runs = {name: _faults_in_full(trial, name, OpenSource()) for name in names}
    # Larger samples may exceed the licence that comes with pip.
    if importlib.util.find_spec("gurobipy") and len(trial.model.weights) < 10:
        for name in {"extensive", "benders"}.intersection(names):
            runs[f"{name} with Gurobi"] = _faults_in_full(trial, name, Gurobi())
    name, limit = str(rng.choice(names)), rng.choice([0, 1, 2, 4, 8, 16, 32]) + 0.5
    runs[f"{name} within {limit} s"] = _faults_at_a_limit(trial, name, limit)

    faults = []
    for label, run in runs.items():
        try:
            faults += [f"{label}: {fault}" for fault in run]
        except Exception as error:
            error.add_note(f"in {label}, after {faults}")
            raise
    assert not faults, "\n".join(faults)


@pytest.mark.slow
@pytest.mark.parametrize("seed", sorted({*SEEDS, 209}))  # whose optimum is at a jump in each of three tenders
def test_branch_and_cut_agrees_with_the_reference(seed, monkeypatch):
    """Without the extensive form to hand over to. With continuous tenders it may then leave a gap."""
    for name, value in BRANCH_AND_CUT[seed // 4 % len(BRANCH_AND_CUT)].items():
        monkeypatch.setattr(tuning, name, value)
    monkeypatch.setattr(limits, "EXTENSIVE_NONZEROS", 0)
    trial = Trial(seed, integer_model)
    solution = trial.solve("benders", OpenSource(), PATIENCE_S)
    assert not (faults := list(trial.faults(solution, [Status.INACCURATE] * (seed % 2)))), "\n".join(faults)


def test_the_judge_sees_each_kind_of_wrong_answer():
    trial = next(t for t in map(Trial, range(99)) if t.truth.status == "optimal")
    right, step = trial.solve("extensive", OpenSource(), PATIENCE_S), trial.model.money
    assert not list(trial.faults(right))
    for wrong in (
        {"status": Status.INFEASIBLE},
        {"objective": right.objective + step},
        {"status": Status.TIME_LIMIT, "objective": right.objective - step},
        {"status": Status.TIME_LIMIT, "bound": right.bound + step},
        {"first_stage": right.first_stage + 1e3 / trial.model.column_units[: trial.model.first_stage]},
    ):
        assert list(trial.faults(replace(right, **wrong), [Status.TIME_LIMIT]))
