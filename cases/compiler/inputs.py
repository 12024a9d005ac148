"""From a Case's `uncertain` and `correlation` to its Params and their joint distribution."""

from typing import Any

import pyomo.environ as pyo

from cases.compiler.finder import Finder
from cases.compiler.source import Source
from cases.model.errors import InputError
from cases.model.inputs import Members, read_uncertainty
from cases.model.uncertainty import Uncertainty


def read_inputs(case: Source) -> tuple[dict[int, int], Uncertainty]:
    """Each uncertain Param's position by its `id`, and their distribution."""
    finder = Finder(case.model, pyo.Param)
    ids: dict[str, int] = {}

    def find(name: Any, field: str) -> Members:
        found = finder.find(name, field)
        params = list(_members(found, field).values())
        names = [param.name for param in params]
        ids.update(zip(names, map(id, params), strict=True))
        return Members(found.name, names, found.is_indexed(), [param(exception=False) for param in params])

    uncertainty = read_uncertainty(case.uncertain, case.correlation, find)
    return {ids[name]: k for k, name in enumerate(uncertainty.names)}, uncertainty


def _members(param: Any, field: str) -> dict[Any, Any]:
    """By index, in the order of the index set."""
    component = param.parent_component()
    if not component.mutable and not component.is_reference():
        raise InputError(
            f"{field}: the Param '{component.name}' is not mutable, so its value is baked into the model; "
            "declare it with mutable=True"
        )
    if not param.is_indexed():
        return {None: param}
    if component.is_reference():
        return {index: _members(member, field)[None] for index, member in param.items()}
    # A Param that was given values for some indices only, and no default, has no others.
    is_sparse = param.default() is pyo.Param.NoValue and any(
        member(exception=False) is not None for member in param.sparse_values()
    )
    indices = param.keys() if is_sparse or not param.index_set().isfinite() else param.index_set()
    return {index: param[index] for index in indices}
