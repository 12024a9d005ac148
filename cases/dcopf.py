"""A DC optimal power flow under uncertain wind and load: a single-stage case.

Nothing is decided in advance. Under `pce` each generator follows a polynomial of the inputs, and each
limit is a chance constraint. The six-bus grid is made up, with cheap power behind a weak corridor.
"""

import math
from typing import Any, NamedTuple

import pyomo.environ as pyo
import scipy.stats

from cases import Case, InputError, Network


class Generator(NamedTuple):
    bus: int
    max_mw: float
    cost_per_mwh: float
    cost_per_mw2h: float


class Line(NamedTuple):
    reactance_pu: float
    rating_mw: float


BASE_MVA = 100
REFERENCE_BUS, WIND_BUS = 1, 4
POSITIONS_KM = {1: (0, 40), 2: (50, 70), 3: (110, 60), 4: (20, 0), 5: (70, 20), 6: (130, 10)}
GENERATORS = {
    "coal": Generator(1, 260, 18, 0.010),
    "gas": Generator(2, 180, 30, 0.035),
    "peaker": Generator(6, 220, 45, 0.060),
}
LINES = {
    (1, 2): Line(0.10, 150),
    (1, 4): Line(0.12, 150),
    (2, 3): Line(0.15, 120),
    (2, 5): Line(0.20, 90),
    (4, 5): Line(0.10, 125),
    (3, 6): Line(0.12, 100),
    (5, 6): Line(0.18, 90),
}
LOAD_MW = {3: 130, 5: 140, 6: 110}
WIND_SHAPE = (2.0, 3.0)  # of the beta distribution of the farm's output over its rating


def build(
    wind_mw: float = 100.0, load_sd: float = 0.06, load_correlation: float = 0.5, rating_scale: float = 1.0
) -> Case:
    """The six-bus grid with one wind farm and three loads.

    Args:
        wind_mw: the wind farm's rating.
        load_sd: each load's standard deviation, as a share of its mean.
        load_correlation: between any two loads; above -0.5 and below 1.
        rating_scale: multiplies every line's rating.
    """
    for name, value in dict(locals()).items():
        low, high = (-0.5, 1) if name == "load_correlation" else (0, math.inf)
        if isinstance(value, bool) or not isinstance(value, int | float) or not low < value < high:
            raise InputError(f"case.{name} must be a number in ({low:g}, {high:g}), not {value!r}")

    wind = scipy.stats.beta(*WIND_SHAPE, scale=wind_mw)
    m = pyo.ConcreteModel("dcopf")
    m.wind = pyo.Param(initialize=float(wind.mean()), mutable=True)
    m.demand = pyo.Param(list(LOAD_MW), initialize=LOAD_MW, mutable=True)
    m.output = pyo.Var(list(GENERATORS), bounds=lambda _, name: (0, GENERATORS[name].max_mw))
    m.angle = pyo.Var(list(POSITIONS_KM))
    m.angle[REFERENCE_BUS].fix(0)
    m.flow = pyo.Var(list(LINES))

    def ohm(m: Any, start: int, end: int) -> Any:
        return (
            m.flow[start, end] == BASE_MVA * (m.angle[start] - m.angle[end]) / LINES[start, end].reactance_pu
        )

    def balance(m: Any, bus: int) -> Any:
        supply = sum(m.output[name] for name, unit in GENERATORS.items() if unit.bus == bus)
        outflow = sum(((bus == start) - (bus == end)) * m.flow[start, end] for start, end in LINES)
        return supply + (m.wind if bus == WIND_BUS else 0) - outflow == (
            m.demand[bus] if bus in LOAD_MW else 0
        )

    def line_limit(m: Any, start: int, end: int) -> Any:
        rating_mw = rating_scale * LINES[start, end].rating_mw
        return (-rating_mw, m.flow[start, end], rating_mw)

    m.ohm = pyo.Constraint(list(LINES), rule=ohm)
    m.balance = pyo.Constraint(list(POSITIONS_KM), rule=balance)
    m.line_limit = pyo.Constraint(list(LINES), rule=line_limit)
    m.cost = pyo.Objective(
        expr=sum(
            unit.cost_per_mwh * m.output[name] + unit.cost_per_mw2h * m.output[name] ** 2
            for name, unit in GENERATORS.items()
        )
    )

    loads = {f"demand[{bus}]": scipy.stats.norm(mean, load_sd * mean) for bus, mean in LOAD_MW.items()}
    positions = {str(bus): (1000.0 * east, 1000.0 * north) for bus, (east, north) in POSITIONS_KM.items()}
    return Case(
        m,
        first_stage=[],
        uncertain={"wind": wind, **loads},
        correlation={(one, other): load_correlation for one in loads for other in loads if one < other},
        units={"objective": "EUR/h"},
        network=Network(positions, [(str(start), str(end)) for start, end in LINES]),
    )
