"""A newsvendor who maximises profit under normal demand.

With z = Φ⁻¹((price - cost) / (price - salvage)), the best order is mean + sd·z, and it earns
(price - cost)·mean - (price - salvage)·sd·φ(z).
"""

import math

import pyomo.environ as pyo
import scipy.stats

from cases import Case, InputError


def build(
    price: float = 5.0,
    cost: float = 3.0,
    salvage: float = 0.5,
    demand_mean: float = 100.0,
    demand_sd: float = 20.0,
) -> Case:
    """The newsvendor, whose order is the first stage.

    Args:
        price: what a sold unit earns.
        cost: what an ordered unit costs.
        salvage: what an unsold unit earns.
        demand_mean: the mean of the normal demand.
        demand_sd: its standard deviation, above 0.
    """
    for name, value in dict(locals()).items():
        if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
            raise InputError(f"case.{name} must be a number, not {value!r}")
    if demand_sd <= 0:
        raise InputError(f"case.demand_sd must be above 0, not {demand_sd}")

    m = pyo.ConcreteModel()
    m.demand = pyo.Param(initialize=demand_mean, mutable=True)
    m.order = pyo.Var(bounds=(0, None))
    # Without a lower bound, so that the closed form holds in the normal distribution's negative tail too.
    m.sold = pyo.Var(bounds=(None, m.demand))
    m.stock = pyo.Constraint(expr=m.sold <= m.order)
    m.profit = pyo.Objective(
        expr=price * m.sold + salvage * (m.order - m.sold) - cost * m.order, sense=pyo.maximize
    )
    return Case(m, ["order"], {"demand": scipy.stats.norm(demand_mean, demand_sd)})
