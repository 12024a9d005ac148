"""The arrays of the textbook's two-stage program as users give them: dense, sparse or labelled."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from cases.model import labels
from cases.model.distributions import Discrete
from cases.model.errors import InputError

# What each array runs over: the variables x or y, or the rows of A or W.
AXES = {"c": "x", "A": "Ax", "b": "A", "q": "y", "T": "Wx", "W": "Wy", "h": "W"}
AXES |= {f"{v}_{what}": v for v in "xy" for what in ("lower", "upper")}
SETTINGS = {"A_sense": "A", "W_sense": "W", "x_integer": "x", "y_integer": "y"}
ENTRIES = {"x": "first-stage variables", "y": "recourse variables", "A": "rows of A", "W": "rows of W"}


def is_distribution(given: Any) -> bool:
    marks = ("rvs", "icdf", "stochastic_dependent")
    return isinstance(given, Discrete | Boxed | str | os.PathLike) or any(
        hasattr(type(given), m) for m in marks
    )


@dataclass(frozen=True)
class Boxed:
    """An entry that is a distribution. numpy would take one of chaospy's for a sequence."""

    distribution: Any


def _boxed(given: Any) -> Any:
    if type(given) is dict:
        return {key: _boxed(value) for key, value in given.items()}
    if type(given) in (list, tuple):
        return [item if type(item) in (int, float) else _boxed(item) for item in given]
    return Boxed(given) if hasattr(type(given), "stochastic_dependent") else given


@dataclass(frozen=True)
class Part:
    """One array, and where it was given. A single number has no `axes`, and stands for all entries."""

    name: str
    place: str
    values: Any
    axes: Sequence[labels.Labels]

    @classmethod
    def read(cls, name: str, given: Any, place: str = "") -> "Part":
        place, rank = place or name, len((AXES | SETTINGS)[name])
        if sp.issparse(given) and rank == 2:
            return cls(
                name, place, sp.coo_array(given if given.ndim == 2 else given.reshape(1, -1)), [None] * 2
            )
        try:
            values, axes = labels.read(place, given.toarray() if sp.issparse(given) else _boxed(given))
        except InputError:
            raise
        except (TypeError, ValueError):
            raise InputError(f"{place}: expected numbers, in rows of equal length") from None
        if isinstance(given, Mapping) and values.ndim == 2:  # as in pandas, a dict holds columns
            values, axes = values.T, axes[::-1]
        if values.ndim == 2 and rank == 1 and 1 in values.shape:
            values, axes = values.ravel(), [axes[values.shape[0] == 1]]
        if values.ndim == 1 and rank == 2:
            values, axes = values[None], [None, *axes]
        if values.ndim == 0 and rank == 2:
            values, axes = values.reshape(1, 1), [None, None]
        if values.ndim > rank:
            raise InputError(
                f"{place}: expected a {('vector', 'matrix')[rank - 1]}, not the shape {values.shape}; "
                f"one for each scenario goes in scenarios={{'{name}': …}}"
            )
        return cls(name, place, values, axes)


@dataclass
class Axis:
    size: int
    source: str  # the array that set the size
    labels: Sequence[Any] | None = None

    @cached_property
    def texts(self) -> Sequence[Any]:
        return range(self.size) if self.labels is None else [labels.as_text(label) for label in self.labels]

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {str(text): k for k, text in enumerate(self.texts)}

    def find(self, text: str) -> int | None:
        return self._positions.get(text.strip().strip("'\""))


@dataclass
class Axes:
    """The sizes and labels on which all arrays must agree."""

    found: dict[str, Axis] = field(default_factory=dict)

    def __getitem__(self, letter: str) -> Axis:
        if letter not in self.found:
            raise InputError(f"from_matrices: no array shows how many {ENTRIES[letter]} there are")
        return self.found[letter]

    def shape(self, name: str) -> tuple[int, ...]:
        return tuple(self[letter].size for letter in (AXES | SETTINGS)[name])

    def learn(self, part: Part) -> None:
        letters = (AXES | SETTINGS)[part.name]
        for letter, size, given in zip(letters, part.values.shape, part.axes, strict=False):
            axis = self.found.setdefault(letter, Axis(size, part.place))
            if size != axis.size:
                is_flat = letter in "AW" and 1 in (size, axis.size)
                raise InputError(
                    f"{part.place} has the shape {part.values.shape}, "
                    f"but {axis.source} shows {axis.size} {ENTRIES[letter]}"
                    + "; a flat list is one row, and a column is written [[1], [2]]"
                    * is_flat
                )
            if axis.labels is None and given is not None and not labels.counts(given):
                if len(set(given)) < size:
                    raise InputError(f"{part.place}: its labels {labels.listed(given)} repeat")
                axis.labels = given

    def ordered(self, part: Part) -> Any:
        """Its values at full size, in the order of the axes' labels."""
        values = part.values
        if not part.axes:
            return np.full(self.shape(part.name), values)
        for k, (letter, given) in enumerate(zip((AXES | SETTINGS)[part.name], part.axes, strict=True)):
            if given is not None and self[letter].labels is not None:
                order = labels.align(part.place, [self[letter].labels, given])[1][1]
                values = values if order is None else values.take(order, k)
        return values

    def entry_name(self, name: str, index: Sequence[int]) -> str:
        texts = (str(self[letter].texts[k]) for letter, k in zip(AXES[name], index, strict=True))
        return f"{name}[{','.join(texts)}]"

    def entry(self, text: str, place: str) -> tuple[str, tuple[int, ...]] | None:
        """The array and the index that a text such as `T[0,1]` names, or None if it has not that form."""
        name, _, inside = text.strip().partition("[")
        if name not in AXES or not inside.endswith("]"):
            return None
        axes, inside = [self[letter] for letter in AXES[name]], inside[:-1]
        # A label may hold commas itself.
        cuts = [[inside[:k], inside[k + 1 :]] for k, mark in enumerate(inside) if mark == ","]
        for texts in cuts if len(axes) == 2 else [[inside]]:
            index = [k for axis, each in zip(axes, texts, strict=True) if (k := axis.find(each)) is not None]
            if len(index) == len(axes):
                return name, tuple(index)
        known = " and ".join(labels.listed(axis.texts) for axis in axes)
        raise InputError(f"{place}: there is no entry '{text}'; {name} is indexed by {known}")
