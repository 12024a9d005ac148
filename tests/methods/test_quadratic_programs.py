"""Convex quadratic programs as level and proximal methods make them."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

from methods import Status
from methods.solvers import OpenSource, Program, Result, certificate
from methods.solvers.checked import certified
from methods.solvers.polishing import polished
from tests.methods.projection_programs import projection

# Past 40, the seeds are those with the rarer faults: rows of rounding errors, an optimum of exactly zero.
SEEDS = [*range(40), 60, 74, 123, 151, 170, 191, 216, 295, 365, 387, 1920]


@pytest.mark.parametrize("seed", SEEDS)
def test_a_projection_meets_the_optimum_that_it_was_built_around(seed):
    program, best, size = projection(seed)
    result, optimum = OpenSource().solve(program), certificate.objective(program, best)
    assert result.status is Status.OPTIMAL
    assert (result.objective, result.bound) == pytest.approx((optimum, optimum), rel=1e-5, abs=1e-5 * size)


def contradicted(seed):
    program, best, _ = projection(seed)
    row = np.sqrt(program.hessian.diagonal())
    side, room = row @ best, 0.1 * (row @ abs(best) or 1)
    return replace(
        program,
        matrix=sp.vstack([program.matrix, sp.csr_array([row, -row])], format="csr"),
        row_lower=np.append(program.row_lower, [side + room, -side]),
        row_upper=np.append(program.row_upper, [np.inf, np.inf]),
    )


def test_a_projection_onto_nothing_is_infeasible():
    statuses = [OpenSource().solve(contradicted(seed)).status for seed in range(12)]
    # Seed 4 has equalities so nearly parallel that its least violation cannot be proven.
    assert statuses.pop(4) in (Status.INFEASIBLE, Status.INACCURATE)
    assert set(statuses) == {Status.INFEASIBLE}


@pytest.mark.parametrize("limits", [(2, 1, 0, 9), (0, 9, 2, 1)], ids=["sides", "bounds"])
def test_crossed_limits_are_infeasible(limits):
    assert OpenSource().solve(Program([1], [[1]], *limits, hessian=[[1]])).status is Status.INFEASIBLE


@pytest.mark.parametrize("unit", [1e-13, 1, 1e13])
def test_a_row_in_a_tiny_unit_is_not_taken_for_rounding_errors(unit):
    """The nearest point to (0, 2) with x ≥ y, beside a row that does hold one."""
    program = Program(
        [0, -2], [[unit, -unit], [1, 1e-19]], [0, -5], np.inf, -np.inf, np.inf, hessian=np.eye(2)
    )
    assert OpenSource().solve(program).values == pytest.approx([1, 1])


def test_a_point_far_along_a_flat_direction_proves_nothing():
    """(x - y)² is 0 at best, and 4 here, which is nothing beside its terms."""
    program = Program([0, 0], [], [], [], -np.inf, np.inf, hessian=[[2, -2], [-2, 2]], scaled=True)
    for far in (1e6, 1e12):
        claim = Result(Status.OPTIMAL, values=np.array([far + 2, far]), duals=np.zeros(0))
        assert certified(program, claim).status is Status.INACCURATE


def test_polishing_corrects_a_wrong_guess_of_the_active_rows():
    """The nearest point to (2, 2) with x + y ≤ 2 and x ≤ 1.01, from one at which only the second holds."""
    program = Program([-2, -2], [[1, 1], [1, 0]], -np.inf, [2, 1.01], -np.inf, np.inf, hessian=np.eye(2))
    near = Result(Status.INACCURATE, values=np.array([1.01, 0.9]), duals=np.array([0, -1.0]))
    *_, last = polished(program, near)
    assert (*last.values, *last.duals) == pytest.approx((1, 1, -1, 0), abs=1e-14)
