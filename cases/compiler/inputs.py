"""From a Case's `uncertain` and `correlation` to its Params and their joint law."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy.sparse.csgraph import connected_components

from cases.compiler.finder import Finder
from cases.compiler.source import Source
from cases.model.arrays import Floats
from cases.model.errors import InputError
from cases.model.laws import Discrete, Law
from cases.model.uncertainty import Block, Uncertainty


def read_inputs(case: Source) -> tuple[dict[int, int], Uncertainty]:
    """Each uncertain Param's position by its `id`, and their law."""
    if not isinstance(case.uncertain, Mapping):
        raise InputError("uncertain: expected a dict from each Param's name to its law")
    params = Finder(case.model, pyo.Param)
    position: dict[int, int] = {}
    names: list[str] = []
    blocks = []
    for key, source in case.uncertain.items():
        start = len(names)
        for name in key if isinstance(key, tuple) else (key,):
            param = _param(params, name, "uncertain")
            if id(param) in position:
                raise InputError(f"uncertain: '{param.name}' is given two laws")
            position[id(param)] = len(names)
            names.append(param.name)
        blocks.append(_block(names[start:], start, source))
    correlation = _correlation(case, params, position, names)
    return position, Uncertainty(tuple(names), _join(blocks, correlation, names))


def _param(finder: Finder, name: Any, field: str) -> Any:
    param = finder.find(name, field)
    component = param.parent_component()
    if not component.mutable:
        raise InputError(
            f"{field}: the Param '{component.name}' is not mutable, so its value is baked into the model; "
            "declare it with mutable=True"
        )
    if param.is_indexed():
        example = next((param[index].name for index in param.index_set()), f"{param.name}[…]")
        raise InputError(f"{field}: '{param.name}' is indexed; name each member, such as '{example}'")
    return param


def _block(names: list[str], start: int, source: Any) -> Block:
    inputs = np.arange(start, start + len(names))
    if len(names) == 1:
        law = Law(names[0], source)
        return Block(inputs, (law,), law.table)
    if not isinstance(source, Discrete) or source.values.shape[1] != len(names):
        raise InputError(
            f"uncertain[{tuple(names)}]: a tuple of names needs a Discrete with a column for each"
        )
    marginals = [Discrete(column, source.probabilities) for column in source.values.T]
    return Block(inputs, tuple(map(Law, names, marginals)), source)


def _correlation(case: Source, finder: Finder, position: dict[int, int], names: list[str]) -> Floats | None:
    if case.correlation is None:
        return None
    if not isinstance(case.correlation, Mapping):
        raise InputError("correlation: expected a dict from pairs of names to numbers")
    matrix = np.eye(len(names))
    for pair, value in case.correlation.items():
        if not isinstance(pair, tuple) or len(pair) != 2:
            raise InputError(f"correlation: the key {pair!r} is not a pair of names")
        params = [_param(finder, name, "correlation") for name in pair]
        for param in params:
            if id(param) not in position:
                raise InputError(f"correlation: '{param.name}' has no law in `uncertain`")
        i, j = (position[id(param)] for param in params)
        if i == j or not isinstance(value, int | float | np.number) or not -1 < value < 1:
            raise InputError(
                f"correlation[{pair}]: needs two different inputs and a number strictly between -1 and 1, "
                f"not {value!r}"
            )
        if matrix[i, j] not in (0, value):
            raise InputError(f"correlation[{pair}]: given twice, as {matrix[i, j]:g} and {value:g}")
        matrix[i, j] = matrix[j, i] = value
    return matrix


def _join(blocks: list[Block], correlation: Floats | None, names: list[str]) -> tuple[Block, ...]:
    """Merge the inputs that correlations connect into one block each."""
    if correlation is None or not blocks:
        return tuple(blocks)
    _, group = connected_components(correlation != 0)
    law_of = {block.inputs[0]: block.laws[0] for block in blocks if len(block.inputs) == 1}
    joined = []
    for block in blocks:
        inputs = np.flatnonzero(np.isin(group, group[block.inputs]))
        among = correlation[np.ix_(inputs, inputs)]
        listed = ", ".join(names[i] for i in inputs)
        if np.count_nonzero(among) == len(inputs):
            joined.append(block)
        elif any(i not in law_of for i in inputs):
            raise InputError(f"correlation: among {listed}, some already have a joint table")
        elif np.linalg.eigvalsh(among)[0] < 1e-10:
            raise InputError(f"correlation: the values among {listed} are not positive definite")
        elif inputs[0] == block.inputs[0]:
            joined.append(Block(inputs, tuple(law_of[i] for i in inputs), correlation=among))
    return tuple(joined)
