"""The Galerkin projection of matrices and products.

A coefficient's number is `column × modes + mode`, and a projected row's is `row × modes + mode`.
"""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from cases import Problem
from cases.model.arrays import Floats, Indices, Mask, Products, UncertainMatrix, UncertainVector
from cases.model.features import CONSTANT
from methods.pce.integrals import Integrals


def by_feature(vector: UncertainVector) -> Iterator[tuple[int, Indices, Floats]]:
    """Each feature that stands in a vector, the constant first, with its entries and their coefficients."""
    entries = np.flatnonzero(vector.constant)
    if len(entries):
        yield CONSTANT, entries, vector.constant[entries]
    terms = vector.terms.tocsc()
    for feature in np.flatnonzero(np.diff(terms.indptr)).tolist():
        span = slice(terms.indptr[feature], terms.indptr[feature + 1])
        yield feature, terms.indices[span], terms.data[span]


def uncertain_parts(matrix: UncertainMatrix) -> Iterator[tuple[int, sp.csr_array]]:
    """The matrix that each feature multiplies."""
    for feature, entries, values in by_feature(UncertainVector(np.zeros(len(matrix.rows)), matrix.terms)):
        yield (
            feature,
            sp.csr_array((values, (matrix.rows[entries], matrix.columns[entries])), shape=matrix.shape),
        )


def project_matrix(matrix: UncertainMatrix, first_stage_size: int, integrals: Integrals) -> sp.csr_array:
    """Σ matrix ⊗ multiplication over the features. First-stage columns are right in their mode 0 only."""
    modes = len(integrals.basis)
    parts = [sp.kron(matrix.constant, sp.eye_array(modes), format="coo")]
    first_mode = sp.eye_array(1, modes)
    for feature, part in uncertain_parts(matrix):
        early = part @ sp.diags_array((np.arange(matrix.shape[1]) < first_stage_size) * 1.0)
        parts.append(sp.kron(early, integrals.expansions[[feature]].T @ first_mode, format="coo"))
        if (late := part - early).nnz:
            parts.append(sp.kron(late, integrals.multiplication(feature), format="coo"))
    rows, columns, values = (
        np.concatenate([getattr(p, key) for p in parts]) for key in ("row", "col", "data")
    )
    projected = sp.csr_array((values, (rows, columns)), shape=parts[0].shape, dtype=float)
    projected.eliminate_zeros()
    return projected


def expand_rows(matrix: UncertainMatrix, coefficients: Floats, integrals: Integrals) -> Floats:
    """Rows × modes of `matrix @ v`, from v's columns × modes or its means. The matrix is not projected."""
    expansion = np.zeros((matrix.shape[0], len(integrals.basis)))
    expansion[:, : coefficients.shape[1]] = matrix.constant @ coefficients
    for feature, part in uncertain_parts(matrix):
        rows = np.flatnonzero(np.diff(part.indptr))
        factor = part[rows] @ coefficients
        if factor[:, 1:].any():
            expansion[rows] += factor @ integrals.multiplication(feature)
        else:
            expansion[rows] += factor[:, :1] * integrals.expansions[[feature]].toarray()
    return expansion


def expected_rows(matrix: UncertainMatrix, coefficients: Floats, integrals: Integrals) -> Floats:
    """The means of those rows, which need no product of two modes."""
    entries = (matrix.terms @ integrals.expansions).tocoo()
    terms = entries.data * coefficients[matrix.columns[entries.row], entries.col]
    return matrix.constant @ coefficients[:, 0] + np.bincount(
        matrix.rows[entries.row], terms, matrix.shape[0]
    )


def project_products(products: Products, free: Mask, integrals: Integrals, mean_only: bool) -> Products:
    """Products of coefficients, through the triple-product tensor. `free` says which may be nonzero."""
    modes = len(integrals.basis)
    none = np.zeros(0, dtype=int)
    parts: list[tuple[Indices, Indices, Indices, Floats]] = [(none, none, none, np.zeros(0))]
    for feature, entries, values in by_feature(products.coefficient):
        tensor = (
            integrals.multiplication(feature).tocoo() if mean_only else integrals.triple_products(feature)
        )
        row_mode, left_mode, right_mode = (0 * tensor.row, *tensor.coords) if mean_only else tensor.coords
        left = np.add.outer(products.left[entries] * modes, left_mode).ravel()
        right = np.add.outer(products.right[entries] * modes, right_mode).ravel()
        rows = np.add.outer(products.rows[entries] * modes, row_mode).ravel()
        kept = free[left] & free[right]
        parts.append((rows[kept], left[kept], right[kept], np.outer(values, tensor.data).ravel()[kept]))
    rows, left, right, values = map(np.concatenate, zip(*parts, strict=True))
    return Products(
        rows, np.minimum(left, right), np.maximum(left, right), UncertainVector.certain(values, 0)
    )


def projected_nonzeros(problem: Problem, integrals: Integrals) -> int:
    """About how many numbers the projected model holds, counted before any is allocated."""
    count = certain_nonzeros(problem, len(integrals.basis))
    matrix = problem.matrix
    late = matrix.terms[np.flatnonzero(matrix.columns >= problem.first_stage_size)]
    for vector in (UncertainVector(np.zeros(late.shape[0]), late), problem.cost_products.coefficient):
        count += sum(len(entries) * integrals.multiplication(f).nnz for f, entries, _ in by_feature(vector))
    for feature, entries, _ in by_feature(problem.row_products.coefficient):
        count += len(entries) * integrals.triple_products(feature).nnz
    return count


def certain_nonzeros(problem: Problem, modes: int) -> int:
    """The part of that count which needs no integral."""
    return modes * (problem.matrix.constant.nnz + len(problem.matrix.rows) + problem.column_count)


def coefficient_mask(problem: Problem, integrals: Integrals) -> Mask:
    """Columns × modes: each has the modes whose inputs its stage knows, so the first stage only a mean."""
    return problem.stages.columns[:, None] >= integrals.basis.stages
