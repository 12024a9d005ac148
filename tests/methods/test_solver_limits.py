"""A solver that a limit stops has not failed, and keeps its point and its bound."""

import itertools
import time
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

from methods import Status
from methods.interface.conic import ConicProgram
from methods.solvers import Gurobi, OpenSource, Program, gurobi
from methods.solvers.highs import HighsSession, Model
from tests.methods.test_conic_solvers import disc


def market_split(rows=2, size=14):
    """Binaries that should halve each row, at a cost for what they miss. With its optimum, by enumeration."""
    matrix = np.random.default_rng(1).integers(1, 1000, (rows, size))
    sides, misses = matrix.sum(axis=1) // 2, np.eye(rows)
    is_binary = np.arange(size + 2 * rows) < size
    upper = np.where(is_binary, 1, np.inf)
    program = Program(
        ~is_binary, np.hstack([matrix, misses, -misses]), sides, sides, 0, upper, 7.0, is_binary
    )
    choices = np.array(list(itertools.product([0, 1], repeat=size)))
    return program, 7 + abs(choices @ matrix.T - sides).sum(axis=1).min()


@pytest.fixture
def gurobi_with(monkeypatch):
    """Sets parameters on each model before it is solved, and gives the list of those models."""
    pytest.importorskip("gurobipy")

    def set_parameters(**parameters):
        models, optimise = [], gurobi._optimise

        def limited(model, deadline):
            models.append(model)
            for name, value in parameters.items():
                model.setParam(name, value)
            return optimise(model, deadline)

        monkeypatch.setattr(gurobi, "_optimise", limited)
        return models

    return set_parameters


def assert_stopped_with_a_point(result, program, optimum):
    assert result.status is Status.ITERATION_LIMIT
    assert result.bound <= optimum <= result.objective == pytest.approx(7 + program.cost @ result.values)
    assert program.matrix @ result.values == pytest.approx(program.row_lower)


@pytest.mark.parametrize("limit", [{"NodeLimit": 1}, {"SolutionLimit": 1}, {"BestObjStop": 1e5}], ids=str)
def test_gurobi_keeps_its_point_at_a_limit(gurobi_with, limit):
    (program, optimum), models = market_split(), gurobi_with(**limit)
    assert_stopped_with_a_point(Gurobi().solve(program), program, optimum)
    assert sum(model.IsMIP for model in models) == 1


def test_gurobi_keeps_its_bound_without_a_point(gurobi_with):
    program, _ = market_split(rows=3, size=14)
    gurobi_with(NodeLimit=1, Heuristics=0, Presolve=0, Cuts=0)
    result = Gurobi().solve(replace(program, upper=1.0 * program.integers))
    assert (result.status, result.values, result.bound) == (Status.ITERATION_LIMIT, None, pytest.approx(7))


@pytest.mark.parametrize("integer", [True, False])
@pytest.mark.parametrize(
    ("limit", "status"),
    [("WorkLimit", "iteration_limit"), ("SoftMemLimit", "memory_limit"), ("MemLimit", "memory_limit")],
)
def test_gurobis_work_and_memory_limits(gurobi_with, monkeypatch, limit, status, integer):
    import gurobipy

    models, (program, optimum) = gurobi_with(), market_split()
    with gurobipy.Env(
        params={"OutputFlag": 0, "Threads": 1, limit: 0 if limit == "WorkLimit" else 1e-4}
    ) as env:
        monkeypatch.setattr(gurobi, "environment", lambda: env)
        result = Gurobi().solve(program if integer else replace(program, integer=None))
        assert result.status == status and result.bound <= optimum
        # A second solve only rounds the integers of a point.
        assert len(models) == 1 + (result.values is not None)
        while models:
            models.pop().dispose()


def test_gurobis_suboptimal_point_is_kept_but_not_called_optimal(gurobi_with, monkeypatch):
    optimise = gurobi._optimise
    monkeypatch.setattr(gurobi, "_optimise", lambda *given: optimise(*given) and 13)
    for program in (disc(), disc(upper=np.array([1.5, 2])).base):
        result = Gurobi().solve(program)
        assert (result.status, result.bound) == (Status.INACCURATE, -np.inf)
        assert (result.objective, *result.values) == pytest.approx((-11.5, 1.5, 2), rel=1e-4)


def test_building_cones_counts_against_gurobis_time(gurobi_with, monkeypatch):
    now, models, build = [0.0], gurobi_with(), ConicProgram.with_cones_as_products
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    monkeypatch.setattr(ConicProgram, "with_cones_as_products", lambda p: now.insert(0, 30.0) or build(p))
    assert Gurobi().solve(disc(), time_limit=100).status is Status.OPTIMAL
    assert models[0].Params.TimeLimit == 70


def test_gurobi_holds_an_equality_once_and_lets_any_row_change_its_kind(gurobi_with):
    inf = np.inf
    kinds = [(2, 2), (1, 3), (-inf, 4), (-1, inf), (-inf, inf)]
    for before, after, cost in itertools.product(kinds, kinds, [1, -1]):
        session = Gurobi().open(Program([cost], [[0.5]], *before, -20, 20))
        assert session._model.NumConstrs == 1 + (before == (1, 3))
        session.solve()
        session.set_entries([0], [0], [1.0])
        session.set_row_bounds([0], [after[0]], [after[1]])
        side = after[cost < 0]
        assert session.solve().values.tolist() == [np.clip(side, -20, 20)]
        assert session.row_duals().tolist() == [cost * np.isfinite(side)]


def test_gurobi_solves_several_cones_beside_rows(gurobi_with):
    """Three discs of radius 1, 2 and 3, each with the cost -3x - 4y; the last has x = 0."""
    base = Program([-3, -4] * 3, [[0, 0, 0, 0, 1, 0]], 0, 0, -np.inf, np.inf)
    cones = sp.csr_array(sp.block_diag([np.eye(3, 2, k=-1)] * 3))
    program = ConicProgram(base, cones, np.kron([1.0, 2, 3], [1, 0, 0]), np.full(3, 3))
    assert Gurobi().solve(program).objective == pytest.approx(-5 - 10 - 12)


@pytest.mark.parametrize("option", ["mip_max_nodes", "mip_max_improving_sols"])
def test_highs_keeps_its_point_at_a_limit(option, monkeypatch):
    (program, optimum), run = market_split(), HighsSession._run

    def limited(session, seconds):
        session._highs.setOptionValue(option, 1)
        return run(session, seconds)

    monkeypatch.setattr(HighsSession, "_run", limited)
    assert_stopped_with_a_point(OpenSource().solve(program), program, optimum)


@pytest.mark.parametrize("integer", [True, False])
def test_highs_is_not_tried_again_once_memory_is_short(integer, monkeypatch):
    program, runs = market_split()[0], []
    monkeypatch.setattr(HighsSession, "_run", lambda *given: runs.append(given) or Model.kMemoryLimit)
    result = OpenSource().solve(program if integer else replace(program, integer=None))
    assert (result.status, result.bound, len(runs)) == (Status.MEMORY_LIMIT, -np.inf, 1)


def steep_cuts():
    """Minimise θ ≥ 3e6·|x - y - 0.25| + 2e5·(x + y) over whole x, y ≥ 0. Only these cuts bound a node."""
    rows, sides = [[-3.2e6, 2.8e6, 1], [2.8e6, -3.2e6, 1]], [-0.75e6, 0.75e6]
    return Program([0, 0, 1], rows, sides, np.inf, [0, 0, -np.inf], np.inf, integer=[1, 1, 0], scaled=True)


def test_steep_rows_on_integers_without_bounds_are_not_left_out():
    result = OpenSource().solve(steep_cuts())
    assert (result.status, *result.values) == (Status.OPTIMAL, 0, 0, pytest.approx(0.75e6))


def test_branch_and_bound_keeps_the_time_limit_where_the_solver_does_not(monkeypatch):
    now, run = [0.0], HighsSession._run

    def heedless(session, seconds):
        now[0] += 1
        return run(session, np.inf)

    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    monkeypatch.setattr(HighsSession, "_run", heedless)
    result = OpenSource().solve(steep_cuts(), time_limit=2.5)
    assert result.status is Status.TIME_LIMIT and now[0] <= 4
    assert result.bound <= 0.75e6 == pytest.approx(result.objective)
