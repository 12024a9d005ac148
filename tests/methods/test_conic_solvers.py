import math
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

from methods import Status
from methods.interface.conic import ConicProgram
from methods.solvers import Gurobi, OpenSource, Program
from methods.solvers.clarabel import StandardForm


@pytest.fixture(params=[OpenSource, Gurobi])
def solver(request):
    if request.param is Gurobi:
        pytest.importorskip("gurobipy")
    return request.param()


def disc(**changes):
    """Minimise 1 - 3x - 4y within a distance of 2.5 from the origin."""
    none, free = np.zeros(0), np.full(2, np.inf)
    base = Program(np.array([-3.0, -4.0]), sp.csr_array((0, 2)), none, none, -free, free, offset=1.0)
    cone = sp.csr_array(np.eye(3, 2, k=-1))
    return ConicProgram(replace(base, **changes), cone, np.array([2.5, 0, 0]), np.array([3]))


@pytest.mark.parametrize(
    ("changes", "objective"),
    [
        ({}, -11.5),
        ({"integer": np.array([True, True])}, -10),
        ({"integer": np.array([True, False])}, -2 - 4 * math.sqrt(5.25)),
        ({"hessian": sp.csr_array(4 * np.eye(2))}, 1 - 25 / 8),
    ],
)
def test_optima(solver, changes, objective):
    result = solver.solve_conic(disc(**changes))
    assert (result.status, len(result.values)) == (Status.OPTIMAL, 2)
    assert result.objective == pytest.approx(objective, rel=1e-6)


def test_infeasible(solver):
    assert solver.solve_conic(disc(lower=np.array([2.0, 2.0]))).status is Status.INFEASIBLE
    between = disc(lower=np.array([0.2, 0]), upper=np.array([0.8, 1]), integer=np.array([True, False]))
    assert solver.solve_conic(between).status is Status.INFEASIBLE


def test_a_stalled_point_must_be_feasible_dual_feasible_and_without_a_gap():
    error = StandardForm.of(disc()).optimality_error
    best, duals = np.array([1.5, 2.0]), np.array([5.0, -3.0, -4.0])
    assert error(best, duals) < 1e-14
    along_the_objective = np.array([0.4, -0.3])
    assert error(best + along_the_objective, duals) > 1e-3
    assert error(best, np.array([5.0, -4.0, -3.0])) > 1e-3
    assert error(0.99 * best, duals) > 1e-3
    assert not error(best * np.nan, duals) < 1
