"""A first stage as capacities: in a run's table, and back in the network."""

import json
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from cases.model import labels
from cases.model.case import Case, Table
from cases.model.errors import InputError
from cases.pypsa.networks import is_network

CAPACITY = re.compile(r"(?P<component>\w+)-(?P<attribute>[pse]_nom)\[(?P<name>.*)\]", re.DOTALL)
UNITS = {"p_nom": "MW", "s_nom": "MVA", "e_nom": "MWh"}


def capacity_tables(first_stage: Mapping[str, float], outputs: Mapping[str, float]) -> dict[str, Table]:
    rows: Table = [
        {**match.groupdict(), "capacity": value, "unit": UNITS[match["attribute"]]}
        for name, value in first_stage.items()
        if (match := CAPACITY.fullmatch(name))
    ]
    return {"capacities": rows} if rows else {}


def write_decision(network: Any, decision: Any, case: Case | None = None) -> None:
    """Set `p_nom_opt`, `s_nom_opt` and `e_nom_opt` of a network's components, as `optimize()` does.

    `network.optimize.fix_optimal_capacities()` and `network.optimize()` then give the operation.

    Args:
        network: the `pypsa.Network`, which is changed in place.
        decision: a `Solution`, the first stage's values in order or by name, or the path of a run's record.
        case: needed for a `Solution` or values in order, which have no names.
    """
    if not is_network(network):
        raise InputError(f"write_decision: expected a pypsa.Network first, not {type(network).__name__}")
    given = {name: value for name, value in _by_name(decision, case).items() if CAPACITY.fullmatch(name)}
    columns = []
    for components in network.components.values():
        for attribute in (name for name in UNITS if f"{name}_extendable" in components.static):
            static, extendable = (
                components.static,
                components.extendables.intersection(components.active_assets),
            )
            names = [f"{components.name}-{attribute}[{name}]" for name in extendable]
            if lacking := [name for name in names if name not in given]:
                raise InputError(f"the decision lacks {labels.listed(lacking)}, which the network may extend")
            capacities = dict(zip(extendable, map(given.pop, names), strict=True))
            # An inactive extendable component keeps what it has, as after `optimize()`.
            others = static[attribute].where(~static[f"{attribute}_extendable"], static[f"{attribute}_opt"])
            own = zip(static.index.get_level_values("name"), others, strict=True)
            columns.append((static, f"{attribute}_opt", [capacities.get(name, other) for name, other in own]))
    if given:
        raise InputError(f"the decision has {labels.listed(list(given))}, which the network cannot extend")
    for static, column, values in columns:
        static[column] = np.array(values, dtype=float)


def _by_name(decision: Any, case: Case | None) -> dict[str, float]:
    if isinstance(decision, str | os.PathLike):
        try:
            decision = json.loads(Path(decision).expanduser().read_bytes())["first_stage"]
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(f"{decision}: cannot be read as a run's record: {error}") from None
    values = getattr(decision, "first_stage", decision)
    if values is None or not len(values):
        raise InputError("write_decision: the solution holds no decision")
    if hasattr(values, "items"):
        names, values = zip(*values.items(), strict=True)
    elif not isinstance(case, Case):
        raise InputError("write_decision: these values have no names; give the case as the third argument")
    else:
        problem = case.compile()
        names = tuple(problem.column_names[: problem.first_stage_size])
    numbers = np.array(values, dtype=float)
    if numbers.shape != (len(names),) or not np.isfinite(numbers).all():
        raise InputError(f"write_decision: it needs a finite value for each of {labels.listed(names)}")
    return dict(zip(map(str, names), numbers.tolist(), strict=True))
