"""The one program that a method solves, without accelerations and with a name for each part."""

from collections.abc import Sequence
from dataclasses import dataclass

from methods.interface.program import Program


@dataclass(frozen=True)
class NamedProgram:
    program: Program  # minimised
    sense: int
    column_names: Sequence[str]
    row_names: Sequence[str]


def distinct(names: Sequence[str]) -> list[str]:
    """The names, with a number after each repeat."""
    taken: dict[str, int] = {}
    for name in names:
        candidate = name
        while candidate in taken:
            taken[name] += 1
            candidate = f"{name}_{taken[name]}"
        taken[candidate] = 1
    return list(taken)
