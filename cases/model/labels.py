"""Data that carry labels (pandas, xarray, dicts, records), put in the order of a model's members.

Labels are matched or refused. Position counts only without labels, or where they merely number the entries.
"""

import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from cases.model.arrays import Floats
from cases.model.errors import InputError

Labels = Sequence[Any] | None  # a `range` stands for pandas' RangeIndex
WORD = re.compile(r"(?:(?<![^\W_])-)?\d+(?:\.\d+)?|[^\W\d_]+")
INDEX = re.compile(r"\[((?:'[^']*'|[^\]])*?)\]")
LOCAL_NAME = re.compile(r"\w+(\[[^\[]*\])?$")
BY_POSITION = "or pass a plain array, such as .to_numpy(), to go by position"


class Keys(tuple[Any, ...]):
    """A dict's keys. The user wrote them, so even 0, 1, 2, … are no mere positions."""


class Labelled(NamedTuple):
    """An array of any type, and the labels along each of its axes."""

    values: np.ndarray
    axes: list[Labels]

    @property
    def has_labels(self) -> bool:
        return any(axis is not None for axis in self.axes)

    def as_table(self) -> tuple[np.ndarray, Labels, Labels]:
        """The values as rows × columns, the rows' labels and the columns' labels."""
        rest = Labelled(self.values[0], self.axes[1:])
        return self.values.reshape(len(self.values), -1), self.axes[0], rest.flat_labels()

    def flat_labels(self) -> Labels:
        if not self.has_labels or len(self.axes) == 1:
            return self.axes[0] if self.axes else None
        if all(axis is None or counts(axis) for axis in self.axes):
            return None
        axes = [axis or range(size) for axis, size in zip(self.axes, self.values.shape, strict=True)]
        return list(itertools.product(*axes))


def read(place: str, given: Any) -> Labelled:
    """Separate values from labels. A dict's keys are the first axis."""
    if isinstance(given, Mapping):
        return _stacked(place, list(given.values()), Keys(given))
    if hasattr(given, "_fields"):  # a named tuple
        return _stacked(place, list(given), given._fields)
    if isinstance(given, list | tuple) and any(map(is_labelled, {type(part) for part in given})):
        return _stacked(place, given, None)
    values = np.asarray(given)
    if fields := values.dtype.names:
        return Labelled(np.stack([values[name] for name in fields], -1), [*[None] * values.ndim, fields])
    if hasattr(given, "dims"):  # xarray
        return Labelled(values, [_axis(given.get_index(name)) for name in given.dims])
    if hasattr(given, "axes"):  # pandas
        return Labelled(values, [_axis(axis) for axis in given.axes])
    if hasattr(given, "columns"):  # a data frame without an index
        return Labelled(values, [None, list(given.columns)])
    return Labelled(values, [None] * values.ndim)


def read_table(place: str, given: Any) -> tuple[np.ndarray, Labels, Labels]:
    """Rows × columns, with the labels of both. As in pandas, a dict of sequences holds columns."""
    values, axes = read(place, given)
    if not values.ndim or not values.size:
        raise ValueError("it has no rows")
    if isinstance(given, Mapping) and values.ndim > 1:
        values, axes = values.swapaxes(0, 1), [axes[1], axes[0], *axes[2:]]
    return Labelled(values, axes).as_table()


def is_labelled(kind: type) -> bool:
    return issubclass(kind, Mapping) or any(hasattr(kind, mark) for mark in ("axes", "dims", "_fields"))


def _axis(index: Any) -> Sequence[Any]:
    return range(index.start, index.stop, index.step) if hasattr(index, "step") else list(index)


def _stacked(place: str, parts: Sequence[Any], keys: Labels) -> Labelled:
    found = [read(place, part) for part in parts]
    arrays, axes = [part.values for part in found], [keys]
    if len({array.ndim for array in arrays}) != 1:
        raise ValueError("its entries differ in shape")
    for axis in range(arrays[0].ndim):
        shared, orders = align(place, [part.axes[axis] for part in found])
        arrays = [
            a if order is None else a.take(order, axis) for a, order in zip(arrays, orders, strict=True)
        ]
        axes.append(shared)
    return Labelled(np.stack(arrays), axes)


def align(place: str, each: Sequence[Labels]) -> tuple[Labels, list[list[int] | None]]:
    """The labels that several arrays share, and the order that gives them to each; None if it has them."""
    labelled = [labels for labels in each if labels is not None]
    shared = next((labels for labels in labelled if not counts(labels)), labelled[0] if labelled else None)
    orders: list[list[int] | None] = []
    for labels in each:
        order = None
        if labels is not None and shared is not None and list(labels) != list(shared):
            order = _permutation(labels, shared)
            if order is None and not counts(labels):
                raise _mismatch(place, labels, shared)
        orders.append(order)
    if any(orders) and None in each:
        raise InputError(f"{place}: its entries' labels differ in order, and some have none; label them all")
    return shared, orders


def _permutation(labels: Sequence[Any], wanted: Sequence[Any]) -> list[int] | None:
    position = {label: k for k, label in enumerate(labels)}
    is_one_to_one = len(position) == len(labels) == len(wanted) and position.keys() == set(wanted)
    return [position[label] for label in wanted] if is_one_to_one else None


def counts(labels: Sequence[Any]) -> bool:
    """Whether they are 0, 1, 2, …, also as the text that a CSV file makes of them."""
    return not isinstance(labels, Keys) and all(str(label) == str(k) for k, label in enumerate(labels))


def members_named(labels: Sequence[Any], names: Sequence[str], loosely: bool = True) -> list[int | None]:
    """For each label, the member that it names, as its position among `names`.

    A label is a member's name, such as `load[3]`, or its index, in any case and punctuation. `loosely`, it
    may hold further words, as `h3` and `Load 3 (kW)` do. Of two labels for a member, the closer one has it.
    """
    whole = [(name, k) for k, name in enumerate(names)]
    short = [(text, k) for name, k in whole for text in _short_names(name)]
    exact = _unique(short) | _unique(whole)
    found = [exact.get(as_text(label)) for label in labels]
    if None not in found:
        return found
    by_words = _unique((_words(text), k) for text, k in short)
    by_words |= _unique((_words(text), k) for text, k in whole)
    known = {word for name in names for word in _words(name)}

    def known_words(text: str) -> tuple[str | float, ...]:
        return tuple(word for word in _words(text) if word in known or isinstance(word, float))

    spellings: list[Callable[[str], Hashable]] = [_words, known_words] if loosely else [_words]
    for spell in spellings:
        taken = set(found)
        for k, label in enumerate(labels):
            if found[k] is None and (member := by_words.get(spell(as_text(label)))) not in taken:
                found[k] = member
    return found


def _unique(pairs: Iterable[tuple[Hashable, int]]) -> dict[Hashable, int]:
    members = defaultdict(set)
    for spelling, member in pairs:
        members[spelling].add(member)
    return {spelling: min(found) for spelling, found in members.items() if spelling and len(found) == 1}


def _short_names(name: str) -> list[str]:
    """`site[A].load[3]` is also A,3 and 3 and `load[3]`."""
    indices = [index.replace("'", "") for index in INDEX.findall(name)]
    local = LOCAL_NAME.search(name)
    return [",".join(indices) or name, *indices[-1:], local[0] if local else name]


def as_text(label: Any) -> str:
    return ",".join(map(as_text, label)) if isinstance(label, tuple) else str(label)


def _words(text: str) -> tuple[str | float, ...]:
    """07:00 is 7, and a date is its midnight."""
    text = re.sub(r"(?<=-\d\d)[ T]00(:00)+$|(?<=\d)(:00)+\b", "", text)
    return tuple(float(word) if word[-1].isdecimal() else word for word in WORD.findall(text.casefold()))


def member_order(
    place: str, labels: Labels, names: Sequence[str], spare: bool = False, holder: str = "it has a label"
) -> list[int] | None:
    """The position of each member among the labels; None where position counts.

    With `spare`, labels that name no member are left aside.
    """
    if labels is None:
        return None
    members = members_named(labels, names, loosely=not spare)
    named = [member for member in members if member is not None]
    if len(set(named)) == len(named) == len(names) and (spare or len(labels) == len(names)):
        position = {member: k for k, member in enumerate(members)}
        return [position[member] for member in range(len(names))]
    if counts(labels) or (
        isinstance(labels, range) and labels.step > 0 and not named and _are_row_numbers(labels)
    ):
        return None
    if spare:
        times = Counter(named)
        absent = [name for member, name in enumerate(names) if times[member] != 1]
        raise InputError(
            f"{place} needs one column for each of {listed(absent)[1:-1]}; it has {listed(labels)[1:-1]}"
        )
    remark = ""
    if named and (lacking := set(range(len(names))) - set(named)):
        present = as_text(labels[members.index(named[0])])
        missing = names[min(lacking)] if present in names else _short_names(names[min(lacking)])[0]
        remark = f" ({holder} '{present}' but none '{missing}')"
    raise _mismatch(place, labels, names, remark)


def column_order(
    place: str, rows: Labels, columns: Labels, names: Sequence[str], spare: bool = False
) -> list[int] | None:
    """As `member_order`, for a table's columns. A table that lies on its side is refused."""
    if rows is not None and len(rows) == len(names) > 1 and not counts(rows):
        in_rows, in_columns = (set(members_named(axis or (), names)) - {None} for axis in (rows, columns))
        if len(in_rows) == len(names) > len(in_columns):
            raise InputError(
                f"{place}: its rows are labelled {listed(rows)}, but its columns must be {listed(names)}; "
                f"transpose it, {BY_POSITION}"
            )
    return member_order(place, columns, names, spare, "its table has a column")


def vector(place: str, given: Any, names: Sequence[str]) -> np.ndarray:
    """A value for each member, in their order. Without labels, the caller must check how many there are."""
    found = read(place, given)
    order = member_order(place, found.flat_labels(), names)
    return found.values if order is None else found.values.ravel()[order]


def table(place: str, given: Any, names: Sequence[str], spare: bool = False) -> tuple[np.ndarray, Labels]:
    """Rows with a column for each member, and the rows' labels. The caller must check the width."""
    values, rows, columns = read_table(place, given)
    order = column_order(place, rows, columns, names, spare)
    return values if order is None else values[:, order], rows


def row_probabilities(place: str, given: Any, values: np.ndarray, rows: Labels) -> Floats:
    """The probability of each row of `values`. Their labels are those of the rows, or else the values."""
    found = read(place, given)
    weights = np.array(found.values, dtype=float)
    labels = found.axes[0] if weights.ndim == 1 else None
    if labels is None or list(labels) == list(rows or ()):
        return weights
    orders = [_permutation(labels, rows or ())]
    is_positional = counts(labels)
    if rows is None or counts(rows):
        outcomes = [row[0] if len(row) == 1 else tuple(row) for row in values.tolist()]
        by_value = None if _are_row_numbers(labels) else _permutation(labels, outcomes)
        if rows is None and by_value and by_value != sorted(by_value) and _may_be_row_numbers(given):
            raise _mismatch(place, labels, outcomes, " in order, and may be row numbers or the outcomes")
        orders.append(by_value)
        # The row numbers that are left after filtering a table.
        is_rising = all(isinstance(label, int) for label in labels) and list(labels) == sorted(labels)
        is_positional |= rows is None and is_rising and set(labels).isdisjoint(outcomes)
        rows = outcomes
    fitting = {tuple(order) for order in orders if order}
    if len(fitting) == 1:
        return weights[list(fitting.pop())]
    if not fitting and is_positional:
        return weights
    raise _mismatch(place, labels, rows, ", the outcomes")


def _are_row_numbers(labels: Labels) -> bool:
    """pandas 3 stores any evenly spaced labels as a range, so there only 0, 1, 2, … tell."""
    if not isinstance(labels, range):
        return False
    import pandas as pd

    return counts(labels) or not isinstance(pd.Series({1: 0, 0: 0}).index, pd.RangeIndex)


def _may_be_row_numbers(given: Any) -> bool:
    """Whether it is a column of a sorted or filtered table. `value_counts` and `groupby` label by value."""
    is_column = getattr(given, "name", None) not in (None, "proportion", "count") and hasattr(given, "iloc")
    return is_column and given.index.name is None and given.index.dtype.kind == "i"


def _mismatch(place: str, labels: Sequence[Any], wanted: Sequence[Any], remark: str = "") -> InputError:
    return InputError(
        f"{place}: the labels {listed(labels)} do not match {listed(wanted)}{remark}; "
        f"relabel them, {BY_POSITION}"
    )


def listed(labels: Sequence[Any], most: int = 12) -> str:
    shown = ", ".join(as_text(label) for label in labels[:most])
    return f"[{shown}{f', … {len(labels)} in all' if len(labels) > most else ''}]"
