"""Observations that a case keeps from the methods, so that their decisions can be scored on them."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cases.model import labels
from cases.model.arrays import Floats, Indices
from cases.model.errors import InputError, suggestion
from cases.model.uncertainty import Sample, Uncertainty

FEWEST_ROWS = 10


@dataclass(frozen=True)
class HeldOut:
    """`rows` hold a column for each of the problem's `inputs`, in the order in which they were observed."""

    inputs: Indices
    rows: Floats

    @classmethod
    def read(cls, table: Any, uncertainty: Uncertainty) -> "HeldOut":
        """From a DataFrame or dict, whose keys are inputs' names, tuples of them, or indexed Params."""
        if not hasattr(table, "items") or not len(table):
            raise InputError("held_out: expected a DataFrame, or a dict from names in `uncertain` to rows")
        columns: dict[int, Floats] = {}
        entries = [_entry(key, values, uncertainty.names) for key, values in table.items()]
        lengths = sorted({len(rows) for _, rows, _ in entries})
        if len(lengths) > 1:
            raise InputError(f"held_out: its entries have {lengths[0]} and {lengths[-1]} rows, not as many")
        _, row_orders = labels.align("held_out's rows", [row_labels for *_, row_labels in entries])
        for (inputs, rows, _), row_order in zip(entries, row_orders, strict=True):
            for i, column in zip(inputs, rows[row_order or slice(None)].T, strict=True):
                if i in columns:
                    raise InputError(f"held_out: '{uncertainty.names[i]}' is given twice")
                columns[i] = column
        if not lengths or lengths[0] < FEWEST_ROWS:
            raise InputError(f"held_out: it needs {FEWEST_ROWS} or more rows, not {sum(lengths)}")
        for block in uncertainty.blocks:
            absent = [uncertainty.names[i] for i in block.inputs if i not in columns]
            if 0 < len(absent) < len(block.inputs):
                raise InputError(f"held_out: '{absent[0]}' is missing, but varies with inputs that are given")
        order = sorted(columns)
        return cls(np.array(order), np.column_stack([columns[i] for i in order]))

    def digest(self) -> str:
        return hashlib.sha256(repr(self.inputs.tolist()).encode() + self.rows.tobytes()).hexdigest()

    def sample(self, uncertainty: Uncertainty, seed: int) -> Sample:
        """One realisation a row. The inputs without observations are drawn from their distributions."""
        values = uncertainty.monte_carlo(len(self.rows), seed).values
        values[:, self.inputs] = self.rows
        return Sample.equally_likely(values)


def inputs_named(key: Any, names: Sequence[str]) -> list[int]:
    name = key if isinstance(key, str | tuple) else str(getattr(key, "name", key))
    if name in names:
        return [names.index(name)]
    if members := [i for i, each in enumerate(names) if each.rpartition("[")[0] == name]:
        return members
    # A tuple is one member, as a column of a MultiIndex is, or else several names.
    if (member := labels.members_named([name], names, loosely=False)[0]) is not None:
        return [member]
    if isinstance(name, tuple):
        return [i for part in name for i in inputs_named(part, names)]
    raise InputError(
        f"held_out: '{name}' is no uncertain input{suggestion(name, names) or '.'} "
        f"The inputs are {labels.listed(names)}"
    )


def _entry(key: Any, values: Any, names: Sequence[str]) -> tuple[list[int], Floats, labels.Labels]:
    """The key's inputs, their rows, and the rows' labels."""
    place, inputs = f"held_out[{key!r}]", inputs_named(key, names)
    try:
        if len(inputs) == 1:
            rows, row_labels, _ = labels.read_table(place, values)
        else:
            rows, row_labels = labels.table(place, values, [names[i] for i in inputs])
        rows = rows.astype(float)
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(f"{place}: give a list of numbers, or of equally long rows") from None
    if rows.shape[1] != len(inputs):
        raise InputError(f"{place}: its rows have {rows.shape[1]} values, not {len(inputs)}")
    if not np.isfinite(rows).all():
        row = int(np.flatnonzero(~np.isfinite(rows).all(axis=1))[0])
        raise InputError(f"{place}: row {row + 1} has a missing or infinite value")
    return inputs, rows, row_labels
