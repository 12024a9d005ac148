"""A hydrothermal system in monthly stages, as in Shapiro, Tekaya, da Costa and Soares (2013)."""

import os
from pathlib import Path
from typing import Any

import pyomo.environ as pyo

from cases import Case, Discrete, InputError, Stage
from cases.compiler.matrices import collection_paused
from cases.hydro.system import MONTHS, System, read_system
from cases.model import checks
from cases.model.logs import logging_guarded

__all__ = ["build"]

MOST_STAGES = 1200


def build(
    path: str | os.PathLike[str] | None = None,
    stages: int = 3,
    discount: float = 0.9906,
    spill_cost: float = 0.001,
) -> Case:
    """Regions that store energy and trade it. Each month's inflows are those of one historical year.

    Args:
        path: the folder of CSV files, in the layout that docs/cases.md gives.
        stages: months, from January on. The first month's inflow is known.
        discount: the factor on each month's costs against the month before.
        spill_cost: of a unit of energy that is spilled.
    """
    # On the command line, a folder named 2013 arrives as a number.
    if isinstance(path, bool) or not isinstance(path, str | int | os.PathLike) or path == "":
        raise InputError(
            f"case.path must name the folder that holds hydro.csv and its partners, not {path!r}"
        )
    checks.count("case.stages", stages, most=MOST_STAGES)
    checks.number("case.discount", discount, 0, 1, ends="(]")
    checks.number("case.spill_cost", spill_cost, 0)
    system = read_system(Path(os.path.expanduser(str(path))))
    with collection_paused(), logging_guarded():
        m = _model(system, stages, discount, spill_cost)

    decided: list[list[Any]] = [[] for _ in m.months]
    for var in m.component_data_objects(pyo.Var):
        decided[var.index()[0]].append(var)
    inflows = [tuple(m.inflow[t, r].name for r in m.regions if t) for t in m.months]
    by_month = [Discrete(outcomes) for outcomes in system.inflows]
    years = f"{len(system.years)} years, from {min(system.years)} to {max(system.years)}"
    return Case(
        m,
        uncertain={names: by_month[t % len(MONTHS)] for t, names in enumerate(inflows) if names},
        stages=list(map(Stage, decided, inflows)),
        inputs={"regions": len(m.regions), "thermal_units": len(m.units), "inflows": years},
        notes=system.notes,
    )


def _model(system: System, stages: int, discount: float, spill_cost: float) -> Any:
    m = pyo.ConcreteModel("hydro")
    regions, thermal, tiers, links = system.regions, system.thermal, system.deficit, system.links
    m.months, m.regions = pyo.RangeSet(0, stages - 1), pyo.RangeSet(0, len(regions) - 1)
    m.nodes = pyo.RangeSet(0, system.node_count - 1)
    m.units = pyo.Set(initialize=[(r, k) for r in m.regions for k in range(len(thermal[r]))], dimen=2)
    m.links = pyo.Set(initialize=list(links), dimen=2)

    def demand(t: int, r: int) -> float:
        return system.demand[t % len(MONTHS)][r]

    means = system.inflows.mean(axis=1).tolist()
    m.inflow = pyo.Param(
        m.months,
        m.regions,
        initialize=lambda _, t, r: means[t % len(MONTHS)][r] if t else regions[r].first_inflow,
        mutable=True,
    )
    m.stored = pyo.Var(m.months, m.regions, bounds=lambda _, t, r: (0, regions[r].most_stored))
    m.spill = pyo.Var(m.months, m.regions, bounds=(0, None))
    m.hydro = pyo.Var(m.months, m.regions, bounds=lambda _, t, r: (0, regions[r].most_generated))
    m.thermal = pyo.Var(
        m.months, m.units, bounds=lambda _, t, r, k: (thermal[r][k].least, thermal[r][k].most)
    )
    m.deficit = pyo.Var(
        m.months, m.regions, range(len(tiers)), bounds=lambda _, t, r, k: (0, tiers[k].most * demand(t, r))
    )
    m.exchange = pyo.Var(m.months, m.links, bounds=lambda _, t, i, j: (0, links[i, j].most))

    def water_balance(m: Any, t: int, r: int) -> Any:
        before = m.stored[t - 1, r] if t else regions[r].first_stored
        return m.stored[t, r] + m.spill[t, r] + m.hydro[t, r] == before + m.inflow[t, r]

    def energy_balance(m: Any, t: int, node: int) -> Any:
        supply = [(1 if j == node else -1) * m.exchange[t, i, j] for i, j in links if node in (i, j)]
        if node not in m.regions:
            return sum(supply) == 0 if supply else pyo.Constraint.Skip
        supply += [m.thermal[t, node, k] for k in range(len(thermal[node]))]
        supply += [m.deficit[t, node, k] for k in range(len(tiers))]
        return m.hydro[t, node] + sum(supply) == demand(t, node)

    m.water_balance = pyo.Constraint(m.months, m.regions, rule=water_balance)
    m.energy_balance = pyo.Constraint(m.months, m.nodes, rule=energy_balance)
    costs = [
        *((t, spill_cost, var) for (t, _), var in m.spill.items()),
        *((t, thermal[r][k].cost, var) for (t, r, k), var in m.thermal.items()),
        *((t, tiers[k].cost, var) for (t, _, k), var in m.deficit.items()),
        *((t, links[i, j].cost, var) for (t, i, j), var in m.exchange.items()),
    ]
    m.cost = pyo.Objective(expr=sum(discount**t * cost * var for t, cost, var in costs))
    return m
