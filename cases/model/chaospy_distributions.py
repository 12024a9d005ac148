"""Corrections to chaospy's composed distributions.

chaospy is never imported here: that takes a second, and sets the root logger to DEBUG.
"""

import math
from typing import Any

import numpy as np

from cases.model.arrays import Floats
from cases.model.errors import InputError


def outcomes(source: Any, most: int) -> tuple[Floats, Floats] | None:
    """A discrete distribution's points and probabilities. chaospy's operators treat it as continuous."""
    if source.interpret_as_integer:
        low, high = source.lower[0], source.upper[0]
        if not high - low < most:
            return None
        points = np.arange(math.ceil(low), math.floor(high) + 1, dtype=float)
        # chaospy spreads each point's mass over the unit interval around it.
        return points, source.fwd(points + 0.5) - source.fwd(points - 0.5)
    if not _has_discrete_part(source):
        return None
    parts = _parts(source)
    if len(parts) == 1 and (inner := outcomes(parts[0], most)) is not None:
        if type(source).__name__ in ("J", "Iid"):
            return inner
        if hasattr(source, "_operator"):
            return _operate(source, inner[0]), inner[1]
    raise InputError(
        f"chaospy treats {source} as continuous, though it is built from a discrete distribution; "
        "list its outcomes with Discrete(values, probabilities)"
    )


def quantile(source: Any, levels: Floats) -> Floats:
    """chaospy fails on what is scaled and then shifted, and skews what is truncated at both ends."""
    kind, parts = type(source).__name__, _parts(source)
    if kind in ("Add", "Multiply", "Negative") and len(parts) == 1:
        rises = kind == "Add" or _operate(source, np.ones(1))[0] > 0
        return _operate(source, quantile(parts[0], levels if rises else 1 - levels))
    if kind == "Trunc" and len(parts) == 1:
        low, high = (parts[0].fwd(source._parameters[side]).item() for side in ("lower", "upper"))
        if low > 1e-9 and high < 1 - 1e-9:
            return quantile(parts[0], low + levels * (high - low))
    values = np.asarray(source.ppf(levels), dtype=float)
    return values.round() if source.interpret_as_integer else values


def _operate(source: Any, values: Floats) -> Floats:
    operands = [source._parameters[side] for side in ("left", "right")]
    return source._operator(*(values if _is_distribution(operand) else operand for operand in operands))


def _is_distribution(item: Any) -> bool:
    return hasattr(item, "interpret_as_integer")


def _parts(source: Any) -> list[Any]:
    candidates = [*source._parameters.values(), getattr(source, "_dist", None)]
    return list({id(part): part for part in candidates if _is_distribution(part)}.values())


def _has_discrete_part(source: Any) -> bool:
    return source.interpret_as_integer or any(map(_has_discrete_part, _parts(source)))
