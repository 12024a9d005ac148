"""From the three files' contents to an ordinary Pyomo model and its Case."""

import math
from collections import defaultdict
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import LinearExpression, MonomialTermExpression

from cases import Case, Discrete, Stage
from cases.smps.core import Core, Row
from cases.smps.periods import Periods
from cases.smps.places import Place
from cases.smps.stoch import Randomness


def build_case(core: Core, periods: Periods, randomness: Randomness, as_written: bool) -> Case:
    m = pyo.ConcreteModel(name=core.name or "smps")
    params = _add_params(m, randomness)
    changed: dict[Place, Any] = {**randomness.certain, **params}

    m.x = pyo.Var([name for name in core.columns if not periods.columns[name]])
    m.y = pyo.Var([name for name in core.columns if periods.columns[name]])
    variables = {**m.x, **m.y}
    for name, column in core.columns.items():
        fixed = changed.get(Place("fixed", column=name))
        lower = changed.get(Place("lower", column=name), column.lower) if fixed is None else fixed
        upper = changed.get(Place("upper", column=name), column.upper) if fixed is None else fixed
        variables[name].domain = pyo.Integers if column.integer else pyo.Reals
        variables[name].bounds = (_side(lower), _side(upper))

    entries = {name: dict[str, Any](row.entries) for name, row in core.rows.items()}
    for place, value in changed.items():
        if place.kind in ("cost", "entry"):
            entries[place.row][place.column] = value

    uncertain_rows = {core.objective, *(place.row for place in params if place.kind == "entry")}

    def body(name: str) -> Any:
        # Pyomo takes no constraint without a variable, and an empty row can still be infeasible.
        terms = entries[name] or {next(iter(variables)): 0.0}
        if name not in uncertain_rows:  # Pyomo's operators would take several times as long
            return LinearExpression(
                [MonomialTermExpression((value, variables[column])) for column, value in terms.items()]
            )
        return pyo.quicksum(value * variables[column] for column, value in terms.items())

    def rhs(name: str) -> Any:
        return changed.get(Place("rhs", name), core.rows[name].rhs or 0.0)

    def constraint(_: Any, name: str) -> Any:
        row = core.rows[name]
        width = changed.get(Place("range", name), row.range)
        if row.kind == "E" and width is None:
            return body(name) == rhs(name)
        lower, upper = map(_side, _sides(row, rhs(name), width))
        return pyo.Constraint.Skip if lower is None and upper is None else (lower, body(name), upper)

    m.row = pyo.Constraint([name for name, row in core.rows.items() if row.kind != "N"], rule=constraint)
    costs, constant = entries[core.objective], rhs(core.objective)
    if as_written and randomness.sums:
        # A node weighs the product of the probabilities on the way to it, which are scaled to 1 here.
        weights = [
            math.prod(each.total for each in randomness.sums if each.period <= period)
            for period in range(len(periods.names))
        ]
        for name in costs:
            known = randomness.periods.get(Place("cost", core.objective, name), 0)
            costs[name] = weights[max(periods.columns[name], known)] * costs[name]
        constant = weights[randomness.periods.get(Place("rhs", core.objective), 0)] * constant
    m.objective = pyo.Objective(
        expr=body(core.objective) - constant,
        sense=pyo.maximize if core.sense == "max" else pyo.minimize,
    )
    uncertain = {}
    for places, distribution in randomness.distributions.items():
        names = tuple(params[place].name for place in places)
        uncertain[names if len(names) > 1 else names[0]] = distribution
    treatment = "are taken as written" if as_written else "are scaled to 1"
    notes = [*core.notes, *periods.notes, *randomness.notes]
    notes += [f"{each.fault}, and {treatment}." for each in randomness.sums]
    if periods.last == 1:
        return Case(m, ["x"], uncertain, notes=notes)
    decided: list[list[str]] = [[] for _ in periods.names]
    observed: list[list[str]] = [[] for _ in periods.names]
    for name, variable in variables.items():
        decided[periods.columns[name]].append(variable.name)
    for place, param in params.items():
        observed[randomness.periods[place]].append(param.name)
    return Case(m, uncertain=uncertain, stages=list(map(Stage, decided, observed)), notes=notes)


def _add_params(m: Any, randomness: Randomness) -> dict[Place, Any]:
    """A Param for each kind of place, such as `rhs[DEMAND]`, holding the means."""
    means: dict[str, dict[Place, float]] = defaultdict(dict)
    for places, distribution in randomness.distributions.items():
        values = (
            distribution.probabilities @ distribution.values
            if isinstance(distribution, Discrete)
            else [distribution.mean()]
        )
        for place, mean in zip(places, values, strict=True):
            means[place.kind][place] = float(mean)
    params = {}
    for kind, of_kind in means.items():
        index = {
            place: (place.row, place.column) if kind == "entry" else place.column or place.row
            for place in of_kind
        }
        initial = {index[place]: mean for place, mean in of_kind.items()}
        param = pyo.Param(list(initial), initialize=initial, mutable=True, within=pyo.Reals)
        m.add_component(kind, param)
        params.update({place: param[index[place]] for place in of_kind})
    return params


def _sides(row: Row, rhs: Any, width: Any) -> tuple[Any, Any]:
    if row.kind == "E" and isinstance(width, float):
        return _shifted(rhs, min(width, 0.0)), _shifted(rhs, max(width, 0.0))
    if row.kind == "E":
        return rhs + (width - abs(width)) / 2, rhs + (width + abs(width)) / 2
    reach = math.inf if width is None else abs(width)
    return (_shifted(rhs, -reach), rhs) if row.kind == "L" else (rhs, _shifted(rhs, reach))


def _shifted(rhs: Any, shift: Any) -> Any:
    return shift if _side(shift) is None else rhs + shift


def _side(value: Any) -> Any:
    return None if isinstance(value, float) and math.isinf(value) else value
