"""Small models whose projection is known in closed form."""

import pyomo.environ as pyo

from cases import Case

PLAIN = dict.fromkeys(
    ["presolve", "lazy_rows", "warm_start", "drop_modes", "share_cones", "tune_solver"], False
)


def model(inputs, variables="z"):
    m = pyo.ConcreteModel()
    for name in inputs:
        m.add_component(name, pyo.Param(initialize=1.0, mutable=True))
    for name in variables:
        m.add_component(name, pyo.Var())
    return m


def tracking(function, correlation=None, **distributions):
    """z equals a function of the inputs, so its policy is that function's expansion."""
    m = model(distributions)
    m.tracks = pyo.Constraint(expr=m.z == function(*(m.component(name) for name in distributions)))
    m.cost = pyo.Objective(expr=m.z)
    return Case(m, [], distributions, correlation)


def bilinear(distribution):
    """u = a, v = 2a + 1 and w = u·v; x covers u·v with the safety factor."""
    m = model("a", "xuvw")
    m.first = pyo.Constraint(expr=m.u == m.a)
    m.second = pyo.Constraint(expr=m.v == 2 * m.a + 1)
    m.product = pyo.Constraint(expr=m.u * m.v == m.w)
    m.cover = pyo.Constraint(expr=m.u * m.v <= m.x)
    m.cost = pyo.Objective(expr=m.x + m.w)
    return Case(m, ["x"], {"a": distribution})
