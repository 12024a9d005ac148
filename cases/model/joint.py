"""The distribution of several inputs that one entry of `uncertain` covers."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cases.model import labels
from cases.model.arrays import Floats
from cases.model.distributions import Discrete, Distribution
from cases.model.errors import InputError
from cases.model.uncertainty import Block
from cases.tables.scenarios import read_scenarios

KINDS = "a Discrete with a column for each, or a scipy.stats.multivariate_normal"


def read_entry(
    key: Any, source: Any, held: Sequence[Any], names: list[str], is_indexed: bool, start: int
) -> tuple[list[Block], Floats | None]:
    """The entry's blocks, and its inputs' correlation. `is_indexed` if it is one whole indexed Param."""
    place, is_several = f"uncertain[{key!r}]", is_indexed or len(names) > 1
    if isinstance(source, str | os.PathLike):
        source = read_scenarios(source)
    if _is_table(source):
        try:
            source = Discrete(source)
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
    if isinstance(source, Discrete) and source.values.shape[1] > 1 and is_several:
        table = _in_order(place, source, names)
        marginals = tuple(map(Distribution, names, table.marginals()))
        return [Block(start + np.arange(len(names)), marginals, table)], None

    correlation = None
    if type(source).__name__ == "multivariate_normal_frozen":
        _require_size(place, "its distribution has {} dimensions", source.dim, names)
        _require_unshuffled(place, source.mean, held, names)
        sources, correlation = _normal_parts(source)
        distributions = list(map(Distribution, names, sources))
    elif is_several and (sources := _independent_parts(place, source, names)):
        _require_size(place, "its distribution has {} dimensions", len(sources), names)
        distributions = list(map(Distribution, names, sources))
    elif is_several and not is_indexed:
        raise InputError(f"{place}: a tuple of names needs {KINDS}")
    elif type(source).__name__.endswith("_frozen") and not hasattr(source, "ppf"):
        raise InputError(f"{place}: {type(source).__name__[:-7]} is not supported; give {KINDS}")
    elif hasattr(source, "axes") or hasattr(source, "dims"):
        raise InputError(f"{place}: a series is no distribution; for observations, give Discrete(series)")
    else:
        distributions = [Distribution(str(key) if is_indexed else names[0], source)] * len(names)
    return [
        Block(np.array([start + k]), (distribution,), distribution.table)
        for k, distribution in enumerate(distributions)
    ], correlation


def _is_table(source: Any) -> bool:
    if isinstance(source, Mapping):
        return bool(source) and all(
            hasattr(column, "__array__") or type(column) is list for column in source.values()
        )
    return hasattr(source, "columns") or (hasattr(source, "__array__") and np.ndim(source) == 2)


def _require_size(place: str, fault: str, size: int, names: list[str]) -> None:
    if size != len(names):
        listed = ", ".join(names) if len(names) < 4 else f"{names[0]} to {names[-1]}"
        raise InputError(f"{place}: {fault.format(size)}, but needs {len(names)}, one for each of {listed}")


def _in_order(place: str, table: Discrete, names: list[str]) -> Discrete:
    order = labels.column_order(place, table.row_labels, table.labels, names)
    _require_size(place, "its table has {} columns", table.values.shape[1], names)
    if order is None or order == sorted(order):
        return table
    return Discrete(table.values[:, order], table.probabilities)


def _require_unshuffled(place: str, means: Floats, held: Sequence[Any], names: list[str]) -> None:
    """scipy drops a multivariate normal's labels. Params that hold the means still show a wrong order."""
    if None in held or set(held) <= {0, 1} or held == list(means) or sorted(held) != sorted(means):
        return
    raise InputError(
        f"{place}: its means {labels.listed(list(means))} are the values of {labels.listed(names)} in "
        f"another order, {labels.listed(held)}. scipy's multivariate_normal drops labels, so put its "
        "means and covariances in the Params' order; if they are, initialise the Params with the means"
    )


def _normal_parts(source: Any) -> tuple[list[Any], Floats]:
    import scipy.stats

    deviations = np.sqrt(np.diag(source.cov).clip(0))
    scale = np.where(deviations > 0, deviations, np.inf)
    # scipy reads the lower triangle alone.
    lower = np.tril(source.cov, -1) / np.outer(scale, scale)
    parts = [
        scipy.stats.norm(mean, deviation) if deviation else Discrete([mean])
        for mean, deviation in zip(source.mean, deviations, strict=True)
    ]
    return parts, lower + lower.T + np.eye(len(parts))


def _independent_parts(place: str, source: Any, names: list[str]) -> list[Any]:
    """Each member's distribution, from a dict or Series, chaospy's J or Iid, or arrays of parameters."""
    if hasattr(source, "stochastic_dependent"):
        is_joint = len(source) > 1 and not source.stochastic_dependent
        return [source[k] for k in range(len(source))] if is_joint else []
    if isinstance(source, Mapping) or (hasattr(source, "axes") and source.dtype == object):
        keys = labels.Keys(source) if isinstance(source, Mapping) else list(source.index)
        parts = [part for _, part in source.items()]
        return [parts[k] for k in labels.member_order(place, keys, names) or range(len(parts))]
    if not hasattr(source, "dist") or not hasattr(source, "kwds"):
        return []
    given = [*source.args, *source.kwds.values()]
    try:
        shape = np.broadcast_shapes(*map(np.shape, given))
    except ValueError:
        return []
    if not shape or not given:
        return []
    count = len(source.args)
    return [
        _frozen(source.dist, values[:count], dict(zip(source.kwds, values[count:], strict=True)))
        for values in zip(*_by_member(place, given, shape, names), strict=True)
    ]


def _frozen(family: Any, arguments: Sequence[float], keywords: dict[str, float]) -> Any:
    """A member without spread is certain, as solar power is at night."""
    given = dict(zip(("loc", "scale"), arguments[family.numargs :], strict=False)) | keywords
    return Discrete([given.get("loc", 0.0)]) if given.get("scale") == 0 else family(*arguments, **keywords)


def _by_member(place: str, parameters: list[Any], shape: tuple[int, ...], names: list[str]) -> list[Floats]:
    """Labelled parameters go by their labels. A plain array goes with them, as scipy pairs it by position."""
    found = [labels.read(place, parameter) for parameter in parameters]
    orders = [
        labels.member_order(place, p.flat_labels(), names) if p.values.size > 1 else None for p in found
    ]
    arrays = [np.broadcast_to(parameter.values, shape).ravel() for parameter in found]
    distinct = {tuple(order) for order in orders if order}
    if not distinct or len(arrays[0]) != len(names):
        return arrays
    if len(distinct) > 1 and any(np.ptp(array) for array, own in zip(arrays, orders, strict=True) if not own):
        raise InputError(f"{place}: its parameters' labels differ in order, and one has none; label them all")
    return [array[own or list(min(distinct))] for array, own in zip(arrays, orders, strict=True)]
