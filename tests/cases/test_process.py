"""Inputs in time: conditional distributions, and the scenario tree that methods share."""

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.stats

from cases import Case, Discrete, InputError, Stage
from cases.model.tree import ScenarioTree

# After 1 come 10 and 20, at odds of 1 to 3, and after 2 comes 30.
TREE = {("a", "b"): Discrete([[1, 10], [1, 20], [2, 30]], [0.1, 0.3, 0.6])}


def process(uncertain, correlation=None):
    """The input a is observed in one stage, and b in the next."""
    m = pyo.ConcreteModel()
    m.a, m.b = pyo.Param(initialize=0, mutable=True), pyo.Param(initialize=0, mutable=True)
    m.x = pyo.Var(range(3), bounds=(0, 1))
    m.cost = pyo.Objective(expr=m.x[0] + m.a * m.x[1] + m.b * m.x[2])
    stages = [Stage("x[0]"), Stage("x[1]", "a"), Stage("x[2]", "b")]
    return Case(m, uncertain=uncertain, correlation=correlation, stages=stages).compile().process


def test_a_joint_table_conditions_on_the_node():
    table = process(TREE)
    assert table.means(1, np.array([[1, np.nan], [2, np.nan]])).tolist() == [[1, 17.5], [2, 30]]
    futures = table.futures(1, np.array([1, np.nan]), 100, seed=0).values
    assert (futures[:, 0] == 1).all()
    assert futures[:, 1].mean() == pytest.approx(17.5)


def test_a_copula_conditions_as_a_bivariate_normal_does():
    normal = process({"a": scipy.stats.norm(1, 2), "b": scipy.stats.norm(5, 3)}, {("a", "b"): 0.8})
    history, mean = np.array([3.0, np.nan]), 5 + 0.8 * 3
    assert normal.means(1, history[None])[0] == pytest.approx([3, mean], rel=1e-5)
    later = normal.futures(1, history, 2000, seed=0).values[:, 1]
    assert (later.mean(), later.std()) == pytest.approx((mean, 3 * 0.6), rel=0.01)


def test_a_discrete_input_in_a_copula_across_stages_is_refused():
    with pytest.raises(InputError, match="'a' is discrete"):
        process({"a": Discrete([0, 1]), "b": scipy.stats.norm()}, {("a", "b"): 0.3})


@pytest.mark.parametrize("scenarios", ["all", 5])
def test_a_small_table_is_its_own_tree(scenarios):
    tree = ScenarioTree(process(TREE), scenarios, seed=0)
    _, middle, leaves = tree.nodes()
    assert (tree.is_exact, tree.node_counts()) == (True, [1, 2, 3])
    assert leaves.histories.tolist() == [[1, 10], [1, 20], [2, 30]]
    assert middle.chances[leaves.parents] * leaves.chances == pytest.approx([0.1, 0.3, 0.6])


def test_independent_stages_have_the_same_outcomes_below_every_node():
    tree = ScenarioTree(process({"a": Discrete([1, 2]), "b": scipy.stats.uniform()}), 4, seed=1)
    below = tree.nodes()[-1].histories[:, 1].reshape(2, 4)
    assert [tree.is_sampled(1), tree.is_sampled(2), tree.node_counts()] == [False, True, [1, 2, 8]]
    assert (below[0] == below[1]).all()
    assert sorted((4 * below[0]).astype(int)) == [0, 1, 2, 3], "a Latin hypercube"
