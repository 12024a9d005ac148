"""The law of several inputs that one entry of `uncertain` covers."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cases.model.arrays import Floats
from cases.model.columns import column_order
from cases.model.distributions import Discrete, Distribution
from cases.model.errors import InputError
from cases.model.uncertainty import Block

KINDS = "a Discrete with a column for each, or a scipy.stats.multivariate_normal"


def read_entry(
    key: Any, source: Any, names: list[str], indices: Sequence[Any] | None, start: int
) -> tuple[list[Block], Floats | None]:
    """The entry's blocks, and its inputs' correlation. `indices` are those of a whole indexed Param."""
    place = f"uncertain[{key!r}]"
    if hasattr(source, "columns") or (isinstance(source, np.ndarray) and source.ndim == 2):
        try:
            source = Discrete(source)
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
    if isinstance(source, Discrete) and source.values.shape[1] > 1 and (indices or len(names) > 1):
        _require_size(place, "its table has {} columns", source.values.shape[1], names)
        table = _in_order(place, source, names, indices)
        marginals = [Discrete(column, table.probabilities) for column in table.values.T]
        return [Block(start + np.arange(len(names)), tuple(map(Distribution, names, marginals)), table)], None

    correlation = None
    if type(source).__name__ == "multivariate_normal_frozen":
        _require_size(place, "its law has {} dimensions", source.dim, names)
        sources, correlation = _normal_parts(source)
        distributions = list(map(Distribution, names, sources))
    elif len(names) > 1 and indices is None:
        raise InputError(f"{place}: a tuple of names needs {KINDS}")
    elif indices and (sources := _independent_parts(source)):
        _require_size(place, "its law has {} dimensions", len(sources), names)
        distributions = list(map(Distribution, names, sources))
    elif type(source).__name__.endswith("_frozen") and not hasattr(source, "ppf"):
        raise InputError(f"{place}: {type(source).__name__[:-7]} is not supported; give {KINDS}")
    else:
        distributions = [Distribution(names[0] if indices is None else str(key), source)] * len(names)
    return [
        Block(np.array([start + k]), (distribution,), distribution.table)
        for k, distribution in enumerate(distributions)
    ], correlation


def _require_size(place: str, fault: str, size: int, names: list[str]) -> None:
    if size != len(names):
        listed = ", ".join(names) if len(names) < 4 else f"{names[0]} to {names[-1]}"
        raise InputError(f"{place}: {fault.format(size)}, but needs {len(names)}, one for each of {listed}")


def _in_order(place: str, table: Discrete, names: list[str], indices: Sequence[Any] | None) -> Discrete:
    if table.labels is None:
        return table
    order = list(column_order(place, table.labels, names, indices or ()))
    return table if order == sorted(order) else Discrete(table.values[:, order], table.probabilities)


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


def _independent_parts(source: Any) -> list[Any]:
    """The laws in a scipy law with arrays of parameters, or in chaospy's J or Iid."""
    if hasattr(source, "stochastic_dependent"):
        is_joint = len(source) > 1 and not source.stochastic_dependent
        return [source[k] for k in range(len(source))] if is_joint else []
    if not hasattr(source, "dist") or not hasattr(source, "kwds"):
        return []
    try:
        parameters = np.broadcast(0, *source.args, *source.kwds.values())
    except ValueError:
        return []
    count = len(source.args)
    return [
        source.dist(*values[:count], **dict(zip(source.kwds, values[count:], strict=True)))
        for _, *values in (parameters if parameters.ndim else ())
    ]
