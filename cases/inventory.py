"""The inventory of Ben-Tal, Goryashko, Guslitzer and Nemirovski (2004), "Adjustable robust solutions of
uncertain linear programs": three factories supply one warehouse against a seasonal demand.

With the defaults, demand at its mean costs 33822.46, and affine rules cost 44272.83 in the worst case.
"""

import math

import pyomo.environ as pyo
import scipy.stats

from cases import Case, Discrete, Stage
from cases.model import checks

SEASON = 24  # periods
MEAN_DEMAND = 1000
UNIT_COSTS = {1: 1.0, 2: 1.5, 3: 2.0}  # by factory, at the season's mean
MOST_A_PERIOD = 567
MOST_A_SEASON = 13_600
INITIAL_STOCK = 500
STOCK_RANGE = (500, 2000)


def build(spread: float = 0.2, periods: int = SEASON) -> Case:
    """The inventory. A period's production knows the demand of earlier periods only.

    Args:
        spread: demand is uniform within this share of its mean, either way.
        periods: how many there are. The season repeats after 24, and each factory's limit on its whole
            production is in proportion.
    """
    checks.number("case.spread", spread, 0, 1, ends="[]")
    checks.count("case.periods", periods, most=10_000)
    season = {t: 1 + 0.5 * math.sin(2 * math.pi * (t - 1) / SEASON) for t in range(1, periods + 1)}
    mean = {t: MEAN_DEMAND * level for t, level in season.items()}

    m = pyo.ConcreteModel()
    m.periods, m.factories = pyo.RangeSet(periods), pyo.Set(initialize=list(UNIT_COSTS))
    m.demand = pyo.Param(m.periods, initialize=mean, mutable=True)
    m.make = pyo.Var(m.periods, m.factories, bounds=(0, MOST_A_PERIOD))
    # With running totals, no row reaches back further than one period.
    m.made = pyo.Var(m.periods, m.factories, bounds=(None, MOST_A_SEASON * periods / SEASON))
    m.stock = pyo.Var(m.periods, bounds=STOCK_RANGE)

    @m.Constraint(m.periods, m.factories)
    def running_total(m: pyo.ConcreteModel, t: int, factory: int) -> object:
        return m.made[t, factory] == m.make[t, factory] + (m.made[t - 1, factory] if t > 1 else 0)

    @m.Constraint(m.periods)
    def balance(m: pyo.ConcreteModel, t: int) -> object:
        before = m.stock[t - 1] if t > 1 else INITIAL_STOCK
        return m.stock[t] == before + sum(m.make[t, :]) - m.demand[t]

    m.cost = pyo.Objective(expr=sum(season[t] * UNIT_COSTS[f] * m.make[t, f] for t, f in m.make))

    stages = [Stage(["make[1,*]", "made[1,*]"])]
    for t in m.periods:
        production = [f"make[{t + 1},*]", f"made[{t + 1},*]"] if t < periods else []
        stages.append(Stage(observes=[f"demand[{t}]"], decides=[f"stock[{t}]", *production]))
    demand = {
        t: scipy.stats.uniform((1 - spread) * level, 2 * spread * level) if spread else Discrete([level])
        for t, level in mean.items()
    }
    return Case(m, uncertain={"demand": demand}, stages=stages)
