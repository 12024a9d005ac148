"""Collects expressions, one a row, and turns them into sparse arrays."""

from array import array

import numpy as np
import scipy.sparse as sp

from cases.compiler.expressions import Terms
from cases.model.arrays import Indices, Products, UncertainMatrix, UncertainVector
from cases.model.features import CONSTANT

NO_COLUMN = -1


class Rows:
    """Rows of terms. Add them all, call `finish`, then take their parts."""

    def __init__(self) -> None:
        self.count = 0
        self._keys = array("q")  # row, left column, right column, feature
        self._coefficients = array("d")

    def add(self, terms: Terms) -> None:
        for (columns, feature), coefficient in terms.items():
            if coefficient:
                if len(columns) == 1:
                    self._keys.extend((self.count, columns[0], NO_COLUMN, feature))
                else:
                    self._keys.extend((self.count, *(columns or (NO_COLUMN, NO_COLUMN)), feature))
                self._coefficients.append(coefficient)
        self.count += 1

    def finish(self, feature_count: int) -> None:
        self.row, self.left, self.right, self.feature = np.array(self._keys, dtype=int).reshape(-1, 4).T
        self.coefficient = np.array(self._coefficients)
        self._feature_count = feature_count

    @property
    def columns(self) -> Indices:
        both = np.concatenate([self.left, self.right])
        return both[both != NO_COLUMN]

    def first_undefined_row(self, infinite_offsets: bool) -> int | None:
        allowed = (self.left == NO_COLUMN) & (self.feature == CONSTANT) & infinite_offsets
        bad = np.isnan(self.coefficient) | (np.isinf(self.coefficient) & ~allowed)
        return int(self.row[bad][0]) if bad.any() else None

    def offsets(self) -> UncertainVector:
        chosen = np.flatnonzero(self.left == NO_COLUMN)
        return self._vector(chosen, self.row[chosen], self.count)

    def linear(self, renumbered: Indices, column_count: int) -> UncertainMatrix:
        linear = (self.left != NO_COLUMN) & (self.right == NO_COLUMN)
        certain = linear & (self.feature == CONSTANT)
        constant = sp.csr_array(
            (self.coefficient[certain], (self.row[certain], renumbered[self.left[certain]])),
            shape=(self.count, column_count),
        )
        (rows, columns), values = self._by_position(np.flatnonzero(linear & ~certain), self.row, self.left)
        return UncertainMatrix(constant, rows, renumbered[columns], values.terms)

    def products(self, renumbered: Indices) -> Products:
        chosen = np.flatnonzero(self.right != NO_COLUMN)
        (rows, left, right), values = self._by_position(chosen, self.row, self.left, self.right)
        return Products(rows, renumbered[left], renumbered[right], values)

    def _by_position(self, chosen: Indices, *coordinates: Indices) -> tuple[Indices, UncertainVector]:
        distinct, entry = np.unique(np.stack(coordinates)[:, chosen], axis=1, return_inverse=True)
        return distinct, self._vector(chosen, entry.ravel(), distinct.shape[1])

    def _vector(self, chosen: Indices, entry: Indices, size: int) -> UncertainVector:
        feature, coefficient = self.feature[chosen], self.coefficient[chosen]
        varies = feature != CONSTANT
        constant = np.bincount(entry[~varies], coefficient[~varies], minlength=size).astype(float)
        varies &= np.isfinite(constant[entry])
        terms = sp.csr_array(
            (coefficient[varies], (entry[varies], feature[varies])), shape=(size, self._feature_count)
        )
        return UncertainVector(constant, terms)
