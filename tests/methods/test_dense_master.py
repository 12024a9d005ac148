"""The compiled master, against the same master in the solver."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.stats

from cases import Case
from methods import Status
from methods.cutting_planes.cuts import Cuts
from methods.cutting_planes.master import Master
from methods.cutting_planes.trust_region import TrustRegion
from methods.interface.risk import Risk
from methods.solvers import OpenSource

SIZE, SCENARIOS = 7, 12


def first_stage(rng):
    """With every kind of row and bound. It allows x = 1."""
    m = pyo.ConcreteModel()
    m.input, m.y = pyo.Param(initialize=1, mutable=True), pyo.Var(bounds=(0, None))
    m.x = pyo.Var(range(SIZE), bounds=lambda _, j: [(0, 4), (-2, 3), (1, 1), (0, None)][j % 4])
    m.rows = pyo.ConstraintList()
    for i, row in enumerate(rng.integers(1, 4, (4, SIZE)).tolist()):
        body = sum(a * (m.x[j] - 1) for j, a in enumerate(row))
        m.rows.add([body == 0, body <= 0, (-1, body, 2), body >= -3][i])
    m.rows.add(m.y >= m.input)
    m.cost = pyo.Objective(expr=m.y + m.x[0] - m.x[1])
    return Case(m, ["x"], {"input": scipy.stats.uniform()}).compile()


def price_of(steps, decision):
    moved = abs(decision - steps.centre)[:, None] - (steps.lengths.cumsum(axis=1) - steps.lengths)
    return (steps.prices * np.clip(moved, 0, steps.lengths)).sum()


@pytest.mark.parametrize("seed", range(6))
def test_it_finds_the_solvers_optimum_while_cuts_come_and_the_region_moves(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    problem = first_stage(rng)
    cuts = Cuts(problem, problem.uncertainty.monte_carlo(SCENARIOS, seed), [1, 4, 12][seed % 3], Risk())
    compiled, usual = (Master(cuts, OpenSource(), 1e-7, compiled=flag) for flag in (True, False))
    monkeypatch.setattr(compiled, "_rescaled_on_failure", lambda _: pytest.fail("it asked the solver"))
    region, decision = (
        TrustRegion(np.ones(SIZE), problem.lower.constant[:SIZE], problem.upper.constant[:SIZE]),
        np.ones(SIZE),
    )
    # Each scenario's cost is the highest of many planes. Whole numbers make them degenerate.
    planes = rng.integers(-3, 4, (SCENARIOS, 30, SIZE + 1)) + (seed < 3) * rng.random(
        (SCENARIOS, 30, SIZE + 1)
    )
    for turn in range(8):
        highest = planes[np.arange(SCENARIOS), (planes @ np.append(decision, 1)).argmax(axis=1)]
        infeasible = (np.arange(SCENARIOS) == 0) & (turn % 3 == 2)
        highest[infeasible] = np.append(decision - 1, -(decision - 1) @ (decision + 1) / 2)
        cuts.add(highest[:, -1], highest[:, :-1], infeasible, decision)
        found, expected = compiled.solve(math.inf), usual.solve(math.inf)
        assert found.status is expected.status is Status.OPTIMAL
        assert (found.estimate, found.bound) == pytest.approx((expected.estimate,) * 2, abs=1e-6)
        region.radius = rng.choice([0.1, 0.3])
        steps = region.steps(1e3)
        near = [master.solve_stabilised(steps, math.inf) for master in (compiled, usual)]
        values = [proposal.estimate + price_of(steps, proposal.decision) for proposal in near]
        assert values[0] == pytest.approx(values[1], abs=1e-6) and near[0].bound <= expected.estimate + 1e-6
        decision = near[0].decision
        region.centre = decision if turn % 2 else region.centre
