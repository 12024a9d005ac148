"""Which column of a user's table belongs to which input."""

from collections.abc import Sequence
from typing import Any

from cases.model.errors import InputError


def column_order(
    place: str, labels: Sequence[Any], names: Sequence[str], indices: Sequence[Any]
) -> list[int]:
    """Each input's column: by label where the labels are the names or `indices`, else by position."""
    position = {str(label): k for k, label in enumerate(labels)}
    is_numbered = tuple(labels) == tuple(range(len(names)))
    for spelling in (names, [str(index) for index in indices]):
        found = [position[name] for name in spelling if name in position]
        moved = [name for k, name in enumerate(spelling) if position.get(name, k) != k]
        if moved and len(found) == len(names):
            return found
        if moved and not is_numbered:
            absent = next(name for name in spelling if name not in position)
            raise InputError(
                f"{place}: its table has a column '{moved[0]}' but none '{absent}'; "
                "label all columns by their members, or pass table.to_numpy() to take them in order"
            )
    return list(range(len(names)))
