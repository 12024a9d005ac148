"""Array types, and data of the form constant + Σ coefficient × feature(ξ)."""

import copy
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Indices = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class UncertainVector:
    """`constant + terms @ features`. An infinite entry has no terms."""

    constant: Floats
    terms: sp.csr_array  # entries × features

    @classmethod
    def certain(cls, constant: Floats, feature_count: int) -> Self:
        return cls(np.asarray(constant, dtype=float), _no_terms(len(constant), feature_count))

    @classmethod
    def stack(cls, parts: list[Self]) -> Self:
        return cls(
            np.concatenate([part.constant for part in parts]),
            sp.vstack([part.terms for part in parts], format="csr"),
        )

    def __len__(self) -> int:
        return len(self.constant)

    def __getitem__(self, entries: Indices | slice) -> Self:
        return type(self)(self.constant[entries], _chosen_terms(self.terms, entries))

    def __add__(self, other: Self) -> Self:
        constant = self.constant + other.constant
        if not (self.terms.nnz or other.terms.nnz):
            return self.certain(constant, self.terms.shape[1])
        terms = sp.csr_array(sp.diags_array(np.isfinite(constant).astype(float)) @ (self.terms + other.terms))
        terms.eliminate_zeros()
        return type(self)(constant, terms)

    def __sub__(self, other: Self) -> Self:
        return self + type(self)(-other.constant, -other.terms if other.terms.nnz else other.terms)

    @property
    def varies(self) -> Mask:
        return np.diff(self.terms.indptr) > 0

    def at(self, features: Floats) -> Floats:
        """The entries for one vector of features, or one row of entries for each row of features."""
        if features.ndim == 1 and not self.terms.nnz:
            return self.constant + 0.0
        return self.constant + (self.terms @ features.T).T


@dataclass(frozen=True)
class UncertainMatrix:
    """`constant`, plus `terms[k] @ features` at position (`rows[k]`, `columns[k]`), each position once."""

    constant: sp.csr_array
    rows: Indices
    columns: Indices
    terms: sp.csr_array  # uncertain positions × features

    def above(self, other: Self) -> Self:
        return type(self)(
            sp.vstack([self.constant, other.constant], format="csr"),
            np.concatenate([self.rows, other.rows + self.shape[0]]),
            np.concatenate([self.columns, other.columns]),
            sp.vstack([self.terms, other.terms], format="csr"),
        )

    @property
    def shape(self) -> tuple[int, int]:
        return self.constant.shape

    def at(self, features: Floats) -> sp.csr_array:
        if not len(self.rows):
            return self.constant
        varying = sp.csr_array((self.terms @ features, (self.rows, self.columns)), shape=self.shape)
        return self.constant + varying

    def times(self, vector: Floats, features: Floats) -> Floats:
        """`at(features) @ vector`, without forming the matrix."""
        product = self.constant @ vector
        if len(self.rows):
            np.add.at(product, self.rows, (self.terms @ features) * vector[self.columns])
        return product

    def select(self, rows: Indices | None = None, columns: Indices | None = None) -> Self:
        """The submatrix of the given distinct rows and columns, in their order."""
        constant, new_rows, new_columns = self.constant, self.rows, self.columns
        if rows is not None:
            constant, new_rows = constant[rows], positions(rows, self.shape[0])[new_rows]
        if columns is not None:
            constant, new_columns = constant[:, columns], positions(columns, self.shape[1])[new_columns]
        kept = np.flatnonzero((new_rows >= 0) & (new_columns >= 0))
        return type(self)(constant, new_rows[kept], new_columns[kept], _chosen_terms(self.terms, kept))

    def pattern(self) -> sp.csr_array:
        """Ones wherever an entry can be other than zero."""
        varying = sp.csr_array((np.ones(len(self.rows)), (self.rows, self.columns)), shape=self.shape)
        return ((abs(self.constant) + varying) != 0).astype(float)


@dataclass(frozen=True)
class Products:
    """Terms `coefficient[k] · v[left[k]] · v[right[k]]` of row `rows[k]`, with left ≤ right."""

    rows: Indices
    left: Indices
    right: Indices
    coefficient: UncertainVector

    def __len__(self) -> int:
        return len(self.rows)

    def times(self, vector: Floats, features: Floats, row_count: int) -> Floats:
        """The sum of each row's terms at `vector`."""
        values = self.coefficient.at(features) * vector[self.left] * vector[self.right]
        return np.bincount(self.rows, values, minlength=row_count).astype(float)


_empty = lru_cache(maxsize=32)(sp.csr_array)


def _no_terms(count: int, feature_count: int) -> sp.csr_array:
    """Most data are certain, and SciPy's checks of a new matrix would outweigh a small problem's solve."""
    return copy.copy(_empty((count, feature_count)))


def _chosen_terms(terms: sp.csr_array, entries: Indices | slice) -> sp.csr_array:
    return terms[entries] if terms.nnz else _no_terms(len(terms.indptr[1:][entries]), terms.shape[1])


def positions(chosen: Indices, size: int) -> Indices:
    """For each of `size` items its position among `chosen`, or -1."""
    position = np.full(size, -1)
    position[chosen] = np.arange(len(chosen))
    return position


def root(correlation: Floats) -> Floats:
    """F with F @ F.T equal to the matrix: Cholesky's, or one with fewer columns if the matrix is singular."""
    sizes, directions = np.linalg.eigh(correlation)
    if (kept := sizes >= 1e-10).all():
        return np.linalg.cholesky(correlation)
    factor = (directions[:, kept] * np.sqrt(sizes[kept]))[:, ::-1]
    # An eigenvector's sign differs among libraries, and a seed's sample must not.
    return factor * np.sign(factor[(abs(factor) > 0.1 * abs(factor).max(axis=0)).argmax(axis=0)].diagonal())
