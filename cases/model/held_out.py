"""Observations that a case keeps from the methods, so that their decisions can be scored on them."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cases.model.arrays import Floats, Indices
from cases.model.columns import column_order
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
        for key, values in table.items():
            inputs = _inputs(key, uncertainty.names)
            names = [uncertainty.names[i] for i in inputs]
            for i, column in zip(inputs, _rows(key, values, names).T, strict=True):
                if i in columns:
                    raise InputError(f"held_out: '{uncertainty.names[i]}' is given twice")
                columns[i] = column
        lengths = sorted({len(column) for column in columns.values()})
        if len(lengths) > 1:
            raise InputError(f"held_out: its entries have {lengths[0]} and {lengths[-1]} rows, not as many")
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


def _inputs(key: Any, names: Sequence[str]) -> list[int]:
    if isinstance(key, tuple):
        return [i for part in key for i in _inputs(part, names)]
    name = key if isinstance(key, str) else str(getattr(key, "name", key))
    for spelling in (name, name.replace(", ", ",")):
        if spelling in names:
            return [names.index(spelling)]
    if members := [i for i, each in enumerate(names) if each.rpartition("[")[0] == name]:
        return members
    raise InputError(f"held_out: '{name}' is no uncertain input{suggestion(name, names)}")


def _rows(key: Any, values: Any, names: list[str]) -> Floats:
    try:
        rows = np.array(values, dtype=float)
        rows = rows.reshape(len(rows), -1)
    except (TypeError, ValueError):
        raise InputError(f"held_out[{key!r}]: give a list of numbers, or of equally long rows") from None
    if rows.shape[1] != len(names):
        raise InputError(f"held_out[{key!r}]: its rows have {rows.shape[1]} values, not {len(names)}")
    if not np.isfinite(rows).all():
        row = int(np.flatnonzero(~np.isfinite(rows).all(axis=1))[0])
        raise InputError(f"held_out[{key!r}]: row {row + 1} has a missing or infinite value")
    if not hasattr(values, "columns"):
        return rows
    labels = [",".join(map(str, each)) if isinstance(each, tuple) else each for each in values.columns]
    indices = [name.rpartition("[")[2].removesuffix("]").replace("'", "") for name in names]
    return rows[
        :, column_order(f"held_out[{key!r}]", labels, names, [] if isinstance(key, tuple) else indices)
    ]
