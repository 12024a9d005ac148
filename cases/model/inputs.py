"""From `uncertain` and `correlation` to the inputs' joint distribution, for any kind of model."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from cases.model import labels
from cases.model.arrays import Floats, Indices
from cases.model.errors import InputError
from cases.model.joint import read_entry
from cases.model.uncertainty import Block, Uncertainty


class Members(NamedTuple):
    """The inputs that one name stands for, and the values that the model holds for them, if any."""

    name: str
    names: list[str]
    is_indexed: bool
    held: Sequence[float | None] = (None,)


# From a name, and the field that gives it, to its members. It raises InputError for an unknown one.
Find = Callable[[Any, str], Members]


def read_uncertainty(uncertain: Any, correlation: Any, find: Find) -> Uncertainty:
    if not isinstance(uncertain, Mapping):
        raise InputError("uncertain: expected a dict from each Param's name to its distribution")
    position: dict[str, int] = {}
    blocks: list[Block] = []
    for key, source in uncertain.items():
        start = len(position)
        found = [find(name, "uncertain") for name in (key if isinstance(key, tuple) else (key,))]
        names = [name for members in found for name in members.names]
        for name in names:
            if name in position:
                raise InputError(f"uncertain: '{name}' is given two distributions")
            position[name] = len(position)
        if not names:
            raise InputError(f"uncertain: {key!r} has no members")
        held = [value for members in found for value in members.held]
        is_indexed = len(found) == 1 and found[0].is_indexed
        parts, own_correlation = read_entry(key, source, held, names, is_indexed, start)
        blocks += parts if own_correlation is None else _join(parts, own_correlation, start)
    if (matrix := _correlation(correlation, find, position)) is not None:
        blocks = _join_by_pairs(blocks, matrix, list(position))
    return Uncertainty(tuple(position), tuple(blocks))


def _single(found: Members) -> str:
    if found.is_indexed:
        example = next(iter(found.names), f"{found.name}[…]")
        raise InputError(f"correlation: '{found.name}' is indexed; name a member, such as '{example}'")
    return found.names[0]


def _correlation(given: Any, find: Find, position: dict[str, int]) -> Floats | None:
    if given is None:
        return None
    if hasattr(given, "columns") or hasattr(given, "dims"):
        return _labelled_correlation(given, list(position))
    if not isinstance(given, Mapping):
        raise InputError("correlation: expected a dict from pairs of names to numbers, or a DataFrame")
    matrix = np.eye(len(position))
    for pair, value in given.items():
        if not isinstance(pair, tuple) or len(pair) != 2:
            raise InputError(f"correlation: the key {pair!r} is not a pair of names")
        names = [_single(find(name, "correlation")) for name in pair]
        for name in names:
            if name not in position:
                raise InputError(f"correlation: '{name}' has no distribution in `uncertain`")
        i, j = (position[name] for name in names)
        if i == j or not isinstance(value, int | float | np.number) or not -1 < value < 1:
            raise InputError(
                f"correlation[{pair}]: needs two different inputs and a number strictly between -1 and 1, "
                f"not {value!r}"
            )
        if matrix[i, j] not in (0, value):
            raise InputError(f"correlation[{pair}]: given twice, as {matrix[i, j]:g} and {value:g}")
        matrix[i, j] = matrix[j, i] = value
    return matrix if given else None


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
    from scipy.sparse.csgraph import connected_components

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
