"""The names of rows and columns."""

import bisect
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, overload

import numpy as np

from cases.model.arrays import Indices


class _SpeltOnDemand(Sequence[str]):
    """Spelling a name costs as much as reading its row, and few are ever asked for."""

    @abstractmethod
    def _spell(self, position: int) -> str: ...

    @overload
    def __getitem__(self, position: int) -> str: ...

    @overload
    def __getitem__(self, position: slice) -> list[str]: ...

    def __getitem__(self, position: int | slice) -> str | list[str]:
        chosen = range(len(self))[position]
        return [self._spell(k) for k in chosen] if isinstance(chosen, range) else self._spell(chosen)


class Names(_SpeltOnDemand):
    """The names of components' members, in the order they were added."""

    def __init__(self) -> None:
        self._starts: list[int] = []
        self._components: list[tuple[str, str]] = []
        self._indices: list[Any] = []

    def add(self, component: str, indices: Sequence[Any], suffix: str = "") -> None:
        self._starts.append(len(self._indices))
        self._components.append((component, suffix))
        self._indices += indices

    def __len__(self) -> int:
        return len(self._indices)

    def _spell(self, position: int) -> str:
        from pyomo.core.base.component_namer import index_repr

        index = self._indices[position]
        component, suffix = self._components[bisect.bisect_right(self._starts, position) - 1]
        return component + ("" if index is None else index_repr(index)) + suffix


class GridNames(_SpeltOnDemand):
    """The names of arrays' entries, such as `flow[north,3]`, in the order they were added."""

    def __init__(self) -> None:
        self._starts = [0]
        self._arrays: list[tuple[str, Sequence[Sequence[Any]], Indices | range]] = []

    def add(self, array: str, axes: Sequence[Sequence[Any]], entries: Indices | range) -> None:
        """`axes` hold the labels, and `entries` count through the flattened array."""
        self._starts.append(len(self) + len(entries))
        self._arrays.append((array, axes, entries))

    def __len__(self) -> int:
        return self._starts[-1]

    def _spell(self, position: int) -> str:
        k = bisect.bisect_right(self._starts, position) - 1
        array, axes, entries = self._arrays[k]
        if not axes:
            return array
        index = np.unravel_index(entries[position - self._starts[k]], [len(axis) for axis in axes])
        return f"{array}[{','.join(str(axis[i]) for axis, i in zip(axes, index, strict=True))}]"


class Selection(_SpeltOnDemand):
    """The names at some positions of others."""

    def __init__(self, names: Sequence[str], chosen: Indices) -> None:
        self._names, self._chosen = names, chosen

    def __len__(self) -> int:
        return len(self._chosen)

    def _spell(self, position: int) -> str:
        return self._names[int(self._chosen[position])]


class Padded(_SpeltOnDemand):
    """Some names, and then one name for so many more."""

    def __init__(self, names: Sequence[str], count: int, name: str) -> None:
        self._names, self._count, self._name = names, count, name

    def __len__(self) -> int:
        return len(self._names) + self._count

    def _spell(self, position: int) -> str:
        return self._names[position] if position < len(self._names) else self._name
