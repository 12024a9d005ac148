"""Wide first stages whose recourse falls apart, against the extensive form."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import stats

from cases import Case
from methods import Benders, Extensive, solve
from methods.reductions.blocks import separated

KINDS = ["plain", "shared", "chain", "incomplete", "prices", "sites", "integer", "maximise"]


def shop(kind, products=48, seed=0):
    """Products under one budget. Each kind adds one way in which blocks differ from a newsvendor."""
    random, items = np.random.default_rng(seed), range(products)
    cost, price, usual = (random.uniform(*span, products) for span in [(1, 2), (2.5, 5), (50, 150)])
    m = pyo.ConcreteModel()
    m.factor = pyo.Param(range(5), initialize=1.0, mutable=True)
    m.order = pyo.Var(items, bounds=(0, None), within=pyo.Integers if kind == "integer" else pyo.Reals)
    m.shelf = pyo.Var(bounds=(0, None))
    m.sell, m.move = pyo.Var(items, bounds=(0, None)), pyo.Var(items, bounds=(0, None))
    m.budget = pyo.Constraint(expr=sum(m.order.values()) <= 90 * products)
    m.rows = pyo.ConstraintList()
    for i in items:
        demand, stock = usual[i] * m.factor[i % 5], m.order[i]
        if kind == "chain":
            stock = 0.7 * m.order[i] + 0.3 * m.factor[0] * m.order[i - 1 if i else 1]
        if kind == "sites":
            stock += 0.9 * m.move[i - i % 4 + (i + 1) % 4] - m.move[i]
        if kind == "shared":
            m.rows.add(m.sell[i] <= m.shelf)
        if kind == "incomplete":
            m.rows.add(m.sell[i] >= 0.5 * demand)
            m.rows.add(m.order[i] <= 3 * demand)
        m.rows.add(m.sell[i] <= stock)
        m.rows.add(m.sell[i] <= demand)
    scale = [2 - m.factor[i % 3] if kind == "prices" else 1 for i in items]
    total = sum(scale[i] * (cost[i] * m.order[i] - price[i] * m.sell[i]) + 0.1 * m.move[i] for i in items)
    m.total = pyo.Expression(expr=total + 0.2 * products * m.shelf + 100 * m.factor[1])
    sense = -1 if kind == "maximise" else 1
    m.cost = pyo.Objective(expr=sense * m.total, sense=sense)
    return Case(m, ["order", "shelf"], {"factor": stats.uniform(0.5, 1)}, outputs=["total"])


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_blocks_reach_the_extensive_optimum_in_few_passes(kind):
    problem = shop(kind).compile()
    exact, found = solve(problem, Extensive(12, gap=1e-5)), solve(problem, Benders(12))
    assert found.status == "optimal" and len(found.first_stage) == problem.first_stage_size
    assert found.objective == pytest.approx(exact.objective, rel=1.2e-4)
    assert problem.sense * (found.bound - exact.objective) <= 1e-6 * abs(exact.objective)
    assert found.outputs["total"] == pytest.approx(problem.sense * found.objective)
    assert len(found.details["passes"]) < 45


@pytest.mark.parametrize(
    ("kind", "count", "copies"), [("plain", 48, 0), ("sites", 12, 0), ("shared", 48, 47)]
)
def test_blocks_are_found_from_the_matrix(kind, count, copies):
    problem = shop(kind).compile()
    copied, blocks = separated(problem)
    assert (blocks.count - 1, copied.first_stage_size - problem.first_stage_size) == (count, copies)


def test_one_row_over_all_products_leaves_the_recourse_whole():
    case = shop("plain")
    case.model.rows.add(sum(case.model.sell.values()) <= 4000)
    assert separated(case.compile())[1] is None
