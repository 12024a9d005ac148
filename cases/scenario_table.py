"""`case.scenario_table`: a file of scenarios in place of the distributions that a case comes with."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from cases.matrices.model import MatrixModel
from cases.model import labels
from cases.model.case import Case
from cases.model.distributions import Discrete
from cases.model.errors import InputError
from cases.model.held_out import inputs_named
from cases.tables.scenarios import read_scenario_table


def with_scenario_table(case: Case, setting: str | os.PathLike[str] | Mapping[str, Any] | None) -> Case:
    """The inputs that the table's columns name follow it, and the others keep their distributions."""
    if setting is None:
        return case
    path, table = read_scenario_table(setting)
    names, advice = _input_names(case), ""
    try:
        changed = _with_table(case, table, names)
        advice = (
            f". The case's inputs are {labels.listed(names)}; to choose among the columns, give "
            "'+case.scenario_table={path: FILE, columns: [NAME]}'"
        )
        _input_names(changed)
    except InputError as error:
        raise InputError(f"{path}: {error}{advice}") from None
    return changed


def _input_names(case: Case) -> Sequence[str]:
    if isinstance(case.model, MatrixModel):
        return case.model.inputs.uncertainty(case.uncertain, case.correlation).names
    from cases.compiler.inputs import read_inputs

    return read_inputs(case)[1].names


def _with_table(case: Case, table: Discrete, names: Sequence[str]) -> Case:
    columns = list(map(str, table.labels or ()))
    members = labels.members_named(columns, names)
    # One column is the one input under any name, unless the model has a Param of that name.
    is_the_input = len(names) == 1 and not _is_param(case.model, columns[0])
    if len(columns) == len(names) and (is_the_input or labels.counts(columns)) and None in members:
        members = list(range(len(names)))
    covered = {member for member in members if member is not None}
    kept = {}
    for key, source in case.uncertain.items():
        own = inputs_named(key, names)
        if covered.isdisjoint(own):
            kept[key] = source
        elif lacking := [names[k] for k in own if k not in covered]:
            raise InputError(
                f"its columns {labels.listed(columns)} lack {labels.listed(lacking)}, which share the "
                f"distribution of {key!r}"
            )
    # A column that names no input may name a Param that was certain so far.
    order = sorted(range(len(columns)), key=lambda k: (members[k] is None, members[k] or 0))
    key = tuple(columns[k] if (member := members[k]) is None else names[member] for k in order)
    uncertain = {key: Discrete(table.values[:, order], table.probabilities), **kept}
    correlation = case.correlation
    if isinstance(correlation, Mapping):
        correlation = {
            pair: c for pair, c in correlation.items() if not covered >= {*inputs_named(pair, names)}
        }
    return replace(case, uncertain=uncertain, correlation=correlation if kept else None)


def _is_param(model: Any, name: str) -> bool:
    return not isinstance(model, MatrixModel) and hasattr(model.component(name.partition("[")[0]), "mutable")
