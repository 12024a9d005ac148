"""The adapters' sessions on degenerate programs, and where the simplex method crawls."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp

from methods import Status
from methods.interface import tuning
from methods.solvers import Gurobi, OpenSource, Program, highs


@pytest.fixture(params=[OpenSource, Gurobi])
def solver(request):
    if request.param is Gurobi:
        pytest.importorskip("gurobipy")
    return request.param()


@pytest.mark.parametrize("entry", [0, 1e-14])
def test_programs_without_a_nonzero(solver, entry):
    for rows, columns, side, cost in itertools.product([0, 2], [0, 2], [-1, 1], [-1, 1]):
        program = Program(np.full(columns, cost), np.full((rows, columns), entry), side, 4, 1, np.inf, 3.0)
        session = solver.open(program)
        result, basic, _ = session.solve(), session.basic(), session.dual_ray()
        session.set_basis(session.basis())
        if rows and side > 0:
            assert result.status is Status.INFEASIBLE
        elif columns and cost < 0:
            assert result.status is Status.UNBOUNDED
        else:
            assert (result.status, result.objective) == (Status.OPTIMAL, 3 + columns)
            assert session.row_duals().tolist() == [0] * rows
            assert session.reduced_costs(columns).tolist() == [1] * columns
            assert basic is None or sorted(basic) == list(range(-rows, 0))
        if not entry:
            assert session.solve().status is solver.solve(program).status is result.status


def test_a_session_may_lose_its_last_nonzero_and_gain_another(solver):
    session, first = solver.open(Program([1, 2], [[1, 1]], 19, np.inf, 0, 9)), np.array([0])
    assert session.solve().status is Status.INFEASIBLE
    session.set_entries([0, 0], [0, 1], [0.0, 0.0])
    session.set_row_bounds(first, np.array([-1.0]), np.array([np.inf]))
    assert (session.solve().objective, session.basic().tolist()) == (0, [-1])
    basis = session.basis()
    session.add_rows(sp.csr_array([[0.0, 1.0]]), np.array([3.0]), np.array([np.inf]))
    session.set_basis(basis)
    assert (session.solve().objective, sorted(session.basic())) == (6, [-1, 1])


def covering(size=30):
    """The matrix is doubly stochastic up to its sum, so all ones are optimal, with duals of one."""
    rng = np.random.default_rng(0)
    matrix = sum(rng.uniform(1, 2) * np.eye(size)[rng.permutation(size)] for _ in range(5))
    return Program(matrix.sum(axis=0), matrix, matrix.sum(axis=1), np.inf, 0, np.inf), matrix.sum()


@pytest.mark.parametrize(
    "limits", [{"SIMPLEX_PIVOTS": 0}, {"RUNAWAY_NONZEROS": 0, "RUNAWAY_OBJECTIVE": 1e-3}], ids=str
)
def test_the_interior_point_method_takes_over_where_simplex_is_given_up(limits, monkeypatch):
    program, optimum = covering()
    for name, value in limits.items():
        monkeypatch.setattr(tuning, name, value)
    session = OpenSource().open(program)
    assert session.solve().objective == pytest.approx(optimum)
    assert session._highs.getInfo().ipm_iteration_count > 0


def test_the_limit_on_pivots_is_for_each_solve_and_not_for_the_session():
    program, _ = covering()
    session, rng, pivots = OpenSource().open(program), np.random.default_rng(0), 0
    while pivots < 2 * tuning.SIMPLEX_PIVOTS * (100 + 60):
        session.set_row_bounds(np.arange(30), rng.uniform(0, 9, 30), program.row_upper)
        pivots += session.solve().iterations
        assert session._highs.getInfo().ipm_iteration_count == 0


def test_no_time_limit_is_set_but_the_callers(monkeypatch):
    run, limits = highs.HighsSession._run, []
    monkeypatch.setattr(highs.HighsSession, "_run", lambda s, limit: limits.append(limit) or run(s, limit))
    OpenSource().solve(covering()[0])
    assert set(limits) == {np.inf}
