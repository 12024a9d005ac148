"""From a Case's `uncertain` and `correlation` to its Params and their joint distribution."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy.sparse.csgraph import connected_components

from cases.compiler.finder import Finder
from cases.compiler.joint import read_entry
from cases.compiler.source import Source
from cases.model import labels
from cases.model.arrays import Floats, Indices
from cases.model.errors import InputError
from cases.model.uncertainty import Block, Uncertainty


def read_inputs(case: Source) -> tuple[dict[int, int], Uncertainty]:
    """Each uncertain Param's position by its `id`, and their distribution."""
    if not isinstance(case.uncertain, Mapping):
        raise InputError("uncertain: expected a dict from each Param's name to its distribution")
    params = Finder(case.model, pyo.Param)
    position: dict[int, int] = {}
    names: list[str] = []
    blocks: list[Block] = []
    for key, source in case.uncertain.items():
        start = len(names)
        found = [params.find(name, "uncertain") for name in (key if isinstance(key, tuple) else (key,))]
        members = [member for param in found for member in _members(param, "uncertain").values()]
        for param in members:
            if id(param) in position:
                raise InputError(f"uncertain: '{param.name}' is given two distributions")
            position[id(param)] = len(names)
            names.append(param.name)
        if len(names) == start:
            raise InputError(f"uncertain: {key!r} has no members")
        is_indexed = len(found) == 1 and found[0].is_indexed()
        parts, own_correlation = read_entry(key, source, members, names[start:], is_indexed, start)
        blocks += parts if own_correlation is None else _join(parts, own_correlation, start)
    if (correlation := _correlation(case, params, position, names)) is not None:
        blocks = _join_by_pairs(blocks, correlation, names)
    return position, Uncertainty(tuple(names), tuple(blocks))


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


def _single(finder: Finder, name: Any) -> Any:
    param = finder.find(name, "correlation")
    members = _members(param, "correlation")
    if param.is_indexed():
        example = next((member.name for member in members.values()), f"{param.name}[…]")
        raise InputError(f"correlation: '{param.name}' is indexed; name a member, such as '{example}'")
    return param


def _correlation(case: Source, finder: Finder, position: dict[int, int], names: list[str]) -> Floats | None:
    if case.correlation is None:
        return None
    if hasattr(case.correlation, "columns") or hasattr(case.correlation, "dims"):
        return _labelled_correlation(case.correlation, names)
    if not isinstance(case.correlation, Mapping):
        raise InputError("correlation: expected a dict from pairs of names to numbers, or a DataFrame")
    matrix = np.eye(len(names))
    for pair, value in case.correlation.items():
        if not isinstance(pair, tuple) or len(pair) != 2:
            raise InputError(f"correlation: the key {pair!r} is not a pair of names")
        params = [_single(finder, name) for name in pair]
        for param in params:
            if id(param) not in position:
                raise InputError(f"correlation: '{param.name}' has no distribution in `uncertain`")
        i, j = (position[id(param)] for param in params)
        if i == j or not isinstance(value, int | float | np.number) or not -1 < value < 1:
            raise InputError(
                f"correlation[{pair}]: needs two different inputs and a number strictly between -1 and 1, "
                f"not {value!r}"
            )
        if matrix[i, j] not in (0, value):
            raise InputError(f"correlation[{pair}]: given twice, as {matrix[i, j]:g} and {value:g}")
        matrix[i, j] = matrix[j, i] = value
    return matrix if case.correlation else None


def _labelled_correlation(given: Any, names: list[str]) -> Floats:
    """From a square table, such as `DataFrame.corr()`, of some of the inputs."""
    try:
        values, *axes = labels.read_table("correlation", given)
        values = values.astype(float)
    except (TypeError, ValueError):
        raise InputError("correlation: its table must hold numbers") from None
    rows, columns = ([-1 if k is None else k for k in labels.members_named(a or (), names)] for a in axes)
    if not rows or -1 in rows or sorted(rows) != sorted(columns) or len(set(rows)) < len(rows):
        raise InputError(
            f"correlation: its rows {labels.listed(axes[0] or ())} and columns "
            f"{labels.listed(axes[1] or ())} must name the same inputs among {labels.listed(names)}"
        )
    matrix, unit = np.eye(len(names)), np.eye(len(names))
    matrix[np.ix_(rows, columns)] = values
    if not (
        np.allclose(matrix, matrix.T) and np.allclose(matrix.diagonal(), 1) and abs(matrix - unit).max() < 1
    ):
        raise InputError(
            "correlation: its table must be symmetric, with 1 on the diagonal and the rest in (-1, 1)"
        )
    lower = np.tril(matrix, -1)
    return lower + lower.T + unit


def _join(blocks: list[Block], correlation: Floats, start: int = 0) -> list[Block]:
    """Merge the blocks that correlations connect. The matrix begins at the input `start`."""
    _, group = connected_components(correlation != 0)
    distribution_of = {
        i: distribution
        for block in blocks
        for i, distribution in zip(block.inputs, block.distributions, strict=True)
    }
    joined = []
    for block in blocks:
        own = np.flatnonzero(group == group[block.inputs[0] - start])
        if len(own) == 1:
            joined.append(block)
        elif own[0] + start == block.inputs[0]:
            distributions = tuple(distribution_of[i] for i in own + start)
            joined.append(Block(own + start, distributions, correlation=correlation[np.ix_(own, own)]))
    return joined


def _join_by_pairs(blocks: list[Block], correlation: Floats, names: list[str]) -> list[Block]:
    paired = np.count_nonzero(correlation, axis=1) > 1
    for block in (block for block in blocks if len(block.inputs) > 1):
        among, listed = np.ix_(block.inputs, block.inputs), _listed(names, block.inputs)
        if block.correlation is None and paired[block.inputs].any():
            raise InputError(f"correlation: {listed} already have a joint table")
        if block.correlation is not None:
            if np.count_nonzero(correlation[among]) > len(block.inputs):
                raise InputError(f"correlation: {listed} already have a multivariate normal distribution")
            correlation[among] = block.correlation
    joined = _join(blocks, correlation)
    for block in joined:
        is_stated = block.correlation is not None and paired[block.inputs].any()
        if is_stated and block.dimension < len(block.inputs):
            listed = _listed(names, block.inputs)
            raise InputError(f"correlation: the values among {listed} are not positive definite")
    return joined


def _listed(names: list[str], inputs: Indices) -> str:
    return ", ".join(names[i] for i in inputs[:6]) + (", …" if len(inputs) > 6 else "")
