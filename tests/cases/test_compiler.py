import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.stats
from pyomo.core.expr.numeric_expr import MaxExpression

from cases import Case, InputError, Trait
from methods import Deterministic, solve

DISTRIBUTIONS = {"a": scipy.stats.uniform(1, 1), "b": scipy.stats.uniform(1, 2)}


def model():
    m = pyo.ConcreteModel()
    m.a, m.b = pyo.Param(initialize=1.5, mutable=True), pyo.Param(initialize=2, mutable=True)
    m.x, m.y = pyo.Var(bounds=(0, 4)), pyo.Var(bounds=(0, 4))
    m.cost = pyo.Objective(expr=m.x + m.y)
    return m


def random_datum(m, rng, depth):
    if depth == 0:
        return [m.a, m.b, m.known, float(rng.uniform(-2, 2))][rng.integers(4)]
    u, v = random_datum(m, rng, depth - 1), random_datum(m, rng, depth - 1)
    forms = [
        lambda: u + v,
        lambda: u - 2 * v,
        lambda: u * v,
        lambda: u / (1 + v**2),
        lambda: abs(u) ** 1.5,
        lambda: pyo.exp(pyo.sin(u)),
        lambda: pyo.sqrt(abs(v)) - pyo.log(1 + u * u),
        lambda: MaxExpression((u, v, 0.3)),
        lambda: pyo.Expr_if(m.a * 1.5 <= m.b, u, -v),
        lambda: pyo.Expr_if(pyo.inequality(1.2, m.b, 2.1, strict=True), u, v),
    ]
    return forms[rng.integers(len(forms))]()


@pytest.mark.parametrize("seed", range(25))
def test_matrices_equal_pyomos_own_evaluation(seed):
    rng = np.random.default_rng(seed)
    m = model()
    m.known = pyo.Param(initialize=0.7, mutable=True)
    m.pinned = pyo.Var(initialize=3)
    m.pinned.fix()
    d = [random_datum(m, rng, 3) for _ in range(8)]
    m.shared = pyo.Expression(expr=d[0] * (m.x - d[1] * m.y + d[2]) + m.pinned * m.y)
    m.row = pyo.Constraint(
        expr=(d[3], m.shared + d[4] * m.x * m.y + pyo.Expr_if(m.a >= 1.5, m.x, 2 * m.y), d[5])
    )
    m.cost = m.shared / m.b - (m.x + d[6] * m.y) ** 2 + d[7]
    m.y.setub(m.a * pyo.exp(m.b))
    problem = Case(m, ["x"], DISTRIBUTIONS).compile()
    for inputs in problem.uncertainty.monte_carlo(4, seed).values:
        values, features = rng.normal(size=2), problem.features.at(inputs)
        m.a.value, m.b.value = inputs
        for var, number in zip((m.x, m.y), values, strict=True):
            var.set_value(number, skip_validation=True)
        row = problem.rows_at(values, features)[0]
        assert problem.cost_at(values, features) == pytest.approx(pyo.value(m.cost))
        assert row - problem.row_lower.at(features)[0] == pytest.approx(m.row.lslack())
        assert problem.row_upper.at(features)[0] - row == pytest.approx(m.row.uslack())
        assert problem.upper.at(features)[1] == pytest.approx(m.y.ub)


def test_a_model_as_people_write_it():
    m = pyo.ConcreteModel()
    m.price = pyo.Param(["north, east", "south"], [1], initialize=2, mutable=True)
    m.site = pyo.Block(["A", "B"])
    for block in m.site.values():
        block.build = pyo.Var([("solar", 1), ("wind", 2)], within=pyo.NonNegativeReals)
        block.room = pyo.Constraint(expr=(1, sum(block.build.values()), 3))
    m.site["B"].deactivate()
    m.site["A"].build["wind", 2].fix(0.5)
    m.sell, m.spare = pyo.Var(), pyo.Var()
    m.alias = pyo.Reference(m.site[:].build["solar", 1])
    m.limit = pyo.ConstraintList()
    m.limit.add(m.sell <= m.alias["A"])
    m.limit.add(m.sell <= 0).deactivate()
    m.old = pyo.Objective(expr=m.sell)
    m.old.deactivate()
    m.profit = pyo.Objective(expr=m.price["north, east", 1] * m.sell - m.alias["A"] + 10, sense=pyo.maximize)
    problem = Case(m, ["site[A].build"], {m.price["north, east", 1].name: scipy.stats.norm(3, 1)}).compile()
    assert list(problem.column_names) == [var.name for var in (*m.site["A"].build.values(), m.sell)]
    assert list(problem.row_names) == ["limit[1]", "site[A].room"]
    assert problem.first_stage_rows.tolist() == [False, True]
    solution = solve(pickle.loads(pickle.dumps(problem)), Deterministic())
    assert (solution.objective, *solution.first_stage) == pytest.approx((15, 2.5, 0.5))
    assert m.price["north, east", 1].value == 2


def test_an_uncertain_first_stage_bound_becomes_a_second_stage_row():
    m = model()
    m.x.setlb(m.a)
    problem = Case(m, ["x"], DISTRIBUTIONS).compile()
    assert list(problem.row_names) == ["x.lb"]
    assert not problem.first_stage_rows[0]
    assert problem.unused_inputs == ["b"]


def test_traits_name_a_component():
    m = model()
    m.y.domain = pyo.Integers
    m.link = pyo.Constraint(expr=m.x * m.y <= m.a)
    assert Case(m, ["x"], DISTRIBUTIONS).compile().traits == {
        Trait.INTEGER_RECOURSE: "y",
        Trait.PRODUCTS: "link",
    }


def test_a_discarded_branch_may_be_undefined():
    m = model()
    m.cost = pyo.Expr_if(m.a > 1.5, pyo.log(m.a - 1.5), 0) * m.x + pyo.log(m.b - 1.5) * m.y
    problem = Case(m, ["x"], DISTRIBUTIONS).compile()
    assert problem.cost.at(problem.features.at(np.array([1.0, 2.5]))).tolist() == [0, 0]
    with pytest.raises(InputError, match="'log' of b is undefined"):
        problem.features.at(np.array([1.0, 1.0]))


@pytest.mark.parametrize(
    ("component", "message"),
    [
        (lambda m: pyo.Constraint(expr=pyo.exp(m.y) <= 3), r"Constraint 'extra'.*exp\(y\) is nonlinear"),
        (lambda m: pyo.Constraint([7], rule=lambda m, _: m.a / m.y <= 3), r"'extra\[7\]'.*nonlinear"),
        (lambda m: pyo.Constraint(expr=m.x * m.y**2 <= 3), "'extra'.*three or more"),
        (lambda m: pyo.Constraint(expr=pyo.Expr_if(m.x >= 1, m.y, 0) <= 3), "'extra'.*nonlinear"),
        (lambda m: pyo.Constraint(expr=float("nan") * m.y <= 3), "'extra'.*NaN"),
        (lambda m: pyo.Constraint(expr=(m.x, m.y, 3)), "'extra'.*stands in its bounds"),
        (lambda m: pyo.Constraint(expr=m.y <= model().x), "does not belong"),
        (lambda m: pyo.Objective(expr=m.x), "exactly one active Objective, and has 'cost', 'extra'"),
        (lambda m: pyo.SOSConstraint(rule=lambda m: [m.x, m.y], sos=1), "'extra' is a SOSConstraint"),
    ],
)
def test_what_cannot_be_read_is_refused_by_name(component, message):
    m = model()
    m.extra = component(m)
    with pytest.raises(InputError, match=message):
        Case(m, ["x"], DISTRIBUTIONS).compile()


@pytest.mark.parametrize(
    ("first_stage", "name", "message"),
    [
        (["orders"], "a", "first_stage: the model has no Var named 'orders'; did you mean 'order'"),
        (["order[3]"], "a", r"'order' has no member 'order\[3\]'"),
        (["a"], "a", "'a' is a Param, not a Var"),
        (["x"], "y", "'y' is a Var, not a Param"),
        (["x"], "nothing[", "no Param named"),
        (["x"], "baked", "'baked' is not mutable"),
        (["x"], "table[1]", "'table' is not mutable"),
        (["x"], "table", "'table' is not mutable"),
        (["x"], "price[2]", r"'price' has no member 'price\[2\]'"),
    ],
)
def test_wrong_names_are_explained(first_stage, name, message):
    m = model()
    m.order = pyo.Var([1])
    m.baked, m.table = pyo.Param(initialize=1), pyo.Param([1], initialize=1)
    m.price = pyo.Param([1], initialize=1, mutable=True)
    with pytest.raises(InputError, match=message):
        Case(m, first_stage, {name: DISTRIBUTIONS["a"]}).compile()


def test_the_fingerprint_follows_data_and_distributions():
    def fingerprint(bound=4, distribution=DISTRIBUTIONS["a"], correlation=None):
        m = model()
        m.y.setub(bound)
        return Case(m, ["x"], {**DISTRIBUTIONS, "a": distribution}, correlation).compile().fingerprint()

    changed = [
        fingerprint(bound=5),
        fingerprint(distribution=scipy.stats.norm(1.5)),
        fingerprint(correlation={("a", "b"): 0.1}),
    ]
    assert fingerprint() == fingerprint()
    assert len({fingerprint(), *changed}) == 4
