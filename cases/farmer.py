"""The farmer's problem of Birge and Louveaux, Introduction to Stochastic Programming, section 1.1.

Its optimum over all three harvests is -108390, with 170, 80 and 250 acres.
"""

import pyomo.environ as pyo

from cases import Case, Discrete

ACRES = 500
PLANTING_COST = {"wheat": 150, "corn": 230, "beets": 260}  # $ an acre
MEAN_YIELD = {"wheat": 2.5, "corn": 3.0, "beets": 20.0}  # t an acre
FEED = {"wheat": 200, "corn": 240, "beets": 0}  # t
SELLING_PRICE = {"wheat": 170, "corn": 150, "beets": 36}  # $ a tonne
PURCHASE_PRICE = {"wheat": 238, "corn": 210}
BEET_QUOTA = 6000  # t
PRICE_OVER_QUOTA = 10
HARVESTS = (0.8, 1.0, 1.2)  # equally likely multiples of the mean yields


def build() -> Case:
    """The farmer with three equally likely harvests. It takes no arguments."""
    m = pyo.ConcreteModel()
    crops = list(MEAN_YIELD)
    m.harvest = pyo.Param(initialize=1.0, mutable=True)
    m.acres = pyo.Var(crops, bounds=(0, None))
    m.sold = pyo.Var(crops, bounds=lambda _, crop: (0, BEET_QUOTA if crop == "beets" else None))
    m.bought = pyo.Var(list(PURCHASE_PRICE), bounds=(0, None))
    m.sold_over_quota = pyo.Var(bounds=(0, None))

    m.land = pyo.Constraint(expr=sum(m.acres.values()) <= ACRES)
    m.feed = pyo.Constraint(crops)
    for crop in crops:
        traded = m.bought[crop] if crop in PURCHASE_PRICE else -m.sold_over_quota
        m.feed[crop] = MEAN_YIELD[crop] * m.harvest * m.acres[crop] + traded - m.sold[crop] >= FEED[crop]
    m.cost = pyo.Objective(
        expr=sum(PLANTING_COST[crop] * m.acres[crop] - SELLING_PRICE[crop] * m.sold[crop] for crop in crops)
        + sum(price * m.bought[crop] for crop, price in PURCHASE_PRICE.items())
        - PRICE_OVER_QUOTA * m.sold_over_quota
    )
    return Case(m, ["acres"], {"harvest": Discrete(HARVESTS)}, units={"acres": "acres", "objective": "USD"})
