"""One key for each number of a program, so that a program is a sparse vector, and so is a change to it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from cases.model.arrays import Floats, Indices, Mask, Products, UncertainMatrix, UncertainVector
from cases.model.features import Feature, Features
from cases.model.problem import Outputs, Problem
from cases.model.uncertainty import Uncertainty

# The lines of the tableau that keys count through. The objective's products follow, then the constraints.
COST, LOWER, UPPER, PRODUCTS = range(4)


@dataclass(frozen=True)
class Keys:
    """The keys of a program with `width` variables. Column `width` holds right-hand sides and the offset."""

    width: int

    def at(self, lines: Any, columns: Any) -> Indices:
        return np.asarray(lines, dtype=np.int64) * (self.width + 1) + columns

    def entry(self, rows: Any, columns: Any) -> Indices:
        return self.at(PRODUCTS + self.width + rows, columns)

    def product(self, left: Indices, right: Indices) -> Indices:
        return self.at(PRODUCTS + np.minimum(left, right), np.maximum(left, right))

    def split(self, keys: Any) -> tuple[Indices, Indices]:
        """Their lines and columns."""
        return np.divmod(keys, self.width + 1)


@dataclass(frozen=True)
class Layout:
    """All of a program but its numbers. The fields are those of `Problem`, but for `senses`: <, = or >."""

    sense: int
    first_stage_size: int
    integer: Mask
    senses: np.ndarray
    column_names: Sequence[str]
    row_names: Sequence[str]
    groups: dict[str, Indices]

    @property
    def keys(self) -> Keys:
        return Keys(len(self.integer))

    def describe(self, key: int) -> str:
        width = self.keys.width
        line, column = map(int, self.keys.split(key))
        name = self.column_names[column] if column < width else ""
        if line >= PRODUCTS + width:
            row = self.row_names[line - PRODUCTS - width]
            return f"the coefficient of {name} in {row}" if name else f"the right-hand side of {row}"
        kind = {COST: "cost", LOWER: "lower bound", UPPER: "upper bound"}.get(line, "quadratic cost")
        return f"the {kind} of {name}" if name else "the objective's constant"

    def problem(self, keys: Indices, numbers: UncertainVector, inputs: Sequence[str]) -> Problem:
        """Without distributions yet. `keys` are distinct, and `inputs` are the first features."""
        width, height, features = self.keys.width, len(self.senses), numbers.terms.shape[1]
        lines, columns = self.keys.split(keys)
        rows = lines - PRODUCTS - width

        def vector(chosen: Mask, at: Indices, size: int, factor: float = 1.0) -> UncertainVector:
            found = np.flatnonzero(chosen)
            spread = sp.csr_array((np.full(len(found), factor), (at[found], found)), shape=(size, len(keys)))
            return UncertainVector(spread @ numbers.constant, spread @ numbers.terms)

        def side(absent: str, infinity: float) -> UncertainVector:
            open_side = UncertainVector.certain(np.where(self.senses == absent, infinity, 0.0), features)
            return vector((rows >= 0) & (columns == width), rows, height) + open_side

        is_entry = (rows >= 0) & (columns < width)
        given, varying = is_entry & (numbers.constant != 0), np.flatnonzero(is_entry & numbers.varies)
        constant = sp.csr_array((numbers.constant[given], (rows[given], columns[given])), (height, width))
        matrix = UncertainMatrix(constant, rows[varying], columns[varying], numbers.terms[varying])
        is_product = (lines >= PRODUCTS) & (rows < 0) & ((numbers.constant != 0) | numbers.varies)
        rank, none = np.cumsum(is_product) - 1, keys[:0]
        squares = vector(is_product, rank, int(is_product.sum()), self.sense)
        cost = vector(lines == COST, columns, width + 1, self.sense)
        return Problem(
            sense=self.sense,
            first_stage_size=self.first_stage_size,
            cost=cost[:width],
            offset=cost[width:],
            cost_products=Products(
                np.zeros(len(squares), dtype=int), lines[is_product] - PRODUCTS, columns[is_product], squares
            ),
            matrix=matrix,
            row_products=Products(none, none, none, numbers[none]),
            row_lower=side("<", -np.inf),
            row_upper=side(">", np.inf),
            equality=self.senses == "=",
            lower=vector(lines == LOWER, columns, width),
            upper=vector(lines == UPPER, columns, width),
            integer=self.integer,
            uncertainty=Uncertainty(tuple(inputs), ()),
            features=Features(
                tuple(Feature("input", (), (k,)) for k in range(len(inputs))),
                tuple(inputs),
                tuple(np.unique(numbers.terms.indices).tolist()),
            ),
            outputs=Outputs((), matrix.select(none), numbers[none]),
            column_names=self.column_names,
            row_names=self.row_names,
            groups=self.groups,
        )


def summed(keys: Sequence[Indices], values: Sequence[Floats]) -> tuple[Indices, Floats]:
    """The distinct keys in order, and the sum of each one's values."""
    distinct, position = np.unique(np.concatenate(keys), return_inverse=True)
    return distinct, np.bincount(position, np.concatenate(values), len(distinct)).astype(float)


def affine(
    keys: Indices, values: Floats, slopes: Sequence[tuple[Indices, Indices, Floats]], input_count: int
) -> tuple[Indices, UncertainVector]:
    """The numbers `values` + Σ slope × input, and their keys. `slopes` are keys, inputs and values."""
    at, inputs, sizes = map(np.concatenate, zip((keys[:0], keys[:0], values[:0]), *slopes, strict=True))
    keys, constant = summed([keys, at], [values, np.zeros(len(at))])
    terms = sp.csr_array((sizes, (np.searchsorted(keys, at), inputs)), shape=(len(keys), input_count))
    terms.eliminate_zeros()
    return keys, UncertainVector(constant, terms)
