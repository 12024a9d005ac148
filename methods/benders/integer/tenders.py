"""What an integer recourse sees of the first stage, and the independent blocks into which it falls."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from cases import Problem
from cases.model.arrays import Floats, Indices, Mask, UncertainMatrix, UncertainVector, positions
from methods.benders.kernels.batch import Numbers, Programs
from methods.interface import tuning


def linking_columns(problem: Problem) -> Mask:
    """The first-stage columns that are not fixed, and on which more depends than their own certain cost."""
    size, products = problem.first_stage_size, problem.cost_products
    linking = problem.matrix.pattern().T @ ~problem.first_stage_rows > 0
    linking[products.left] = linking[products.right] = True
    return (linking | problem.cost.varies)[:size] & (problem.lower.constant < problem.upper.constant)[:size]


class Tenders:
    """The recourse depends on the first stage x only through the tenders `matrix @ x`.

    A tender is a row's whole term in x, or else one column, whichever makes fewer. `recourse` holds the later
    rows over the tenders, and then over the recourse's columns.
    """

    def __init__(self, problem: Problem) -> None:
        size, late = (
            problem.first_stage_size,
            problem.matrix.select(np.flatnonzero(~problem.first_stage_rows)),
        )
        terms, seen = sp.csr_array(late.constant[:, :size]), sp.csr_array(late.pattern()[:, :size])
        terms.eliminate_zeros()
        terms.sort_indices()
        is_whole = np.diff(terms.indptr) > 1
        is_whole[late.rows[late.columns < size]] = False
        rows, first, alike = np.flatnonzero(is_whole), dict[bytes, int](), []
        signs = np.sign(terms.data[terms.indptr[rows]])
        for row, sign in zip(rows.tolist(), signs, strict=True):
            own = slice(*terms.indptr[row : row + 2])
            alike.append(
                first.setdefault(terms.indices[own].tobytes() + (sign * terms.data[own]).tobytes(), row)
            )
        distinct, of_row = np.unique(np.array(alike, dtype=np.intp), return_inverse=True)
        columns = np.flatnonzero(seen.T @ ~is_whole)
        if len(distinct) + len(columns) > len(np.unique(seen.indices)):
            is_whole[:], columns = False, np.unique(seen.indices)
            rows, signs, distinct, of_row = rows[:0], signs[:0], distinct[:0], of_row[:0]
        sums = sp.diags_array(signs[np.searchsorted(rows, distinct)]) @ terms[distinct]
        self.matrix = sp.vstack([sp.eye_array(size, format="csr")[columns], sums], format="csr")
        self.integer = np.append(problem.integer[columns], np.zeros(len(distinct), dtype=bool))
        lower, upper = problem.lower.constant[:size], problem.upper.constant[:size]
        rising, falling = self.matrix.maximum(0), self.matrix.minimum(0)
        self.lower, self.upper = rising @ lower + falling @ upper, rising @ upper + falling @ lower
        parts = [
            sp.diags_array(1.0 * ~is_whole) @ terms[:, columns],
            sp.csr_array((signs, (rows, of_row)), shape=(len(is_whole), len(distinct))),
            late.constant[:, size:],
        ]
        moved = np.append(positions(columns, size), len(self.lower) + np.arange(problem.column_count - size))
        self.recourse = replace(late, constant=sp.hstack(parts, format="csr"), columns=moved[late.columns])


class Block:
    """Some rows and `columns` of the recourse, as a program over its `tenders` and then those columns.

    `eases` is 1 for a tender that only loosens the rows as it rises, -1 if it does so as it falls, or else 0.
    While it `is_rough`, a good recourse for fixed tenders will do for the best.
    """

    def __init__(
        self, problem: Problem, of: Tenders, rows: Indices, own: Indices, features: Floats, compiled: bool
    ) -> None:
        count, matrix = len(of.lower), of.recourse.select(rows)
        self.tenders = np.flatnonzero(matrix.pattern()[:, :count].sum(axis=0))
        self.columns, self._features = problem.first_stage_size + own, features
        pattern, self._entries = _by_entry(matrix.select(columns=np.append(self.tenders, count + own)))
        integer = np.append(of.integer[self.tenders], problem.integer[self.columns])
        self.programs = Programs(pattern.indptr, pattern.indices, integer, compiled)
        rows, none = np.flatnonzero(~problem.first_stage_rows)[rows], np.zeros(len(self.tenders))
        blank = UncertainVector.certain(none, features.shape[1])
        self._cost = UncertainVector.stack([blank, problem.cost[self.columns]])
        self._lower = UncertainVector.stack([blank, problem.lower[self.columns], problem.row_lower[rows]])
        self._upper = UncertainVector.stack([blank, problem.upper[self.columns], problem.row_upper[rows]])
        self.size, self.is_rough = pattern.nnz + sum(pattern.shape), False

        row_of = np.repeat(rows, np.diff(pattern.indptr))
        way = 1.0 * np.isinf(problem.row_upper.constant[row_of]) - np.isinf(
            problem.row_lower.constant[row_of]
        )
        way *= np.sign(self._entries.constant) * ~self._entries.varies
        net, total = (np.bincount(pattern.indices, own, len(integer))[: len(none)] for own in (way, None))
        self.eases = np.sign(net) * (abs(net) == total)

    @property
    def shares_duals(self) -> bool:
        """Whether only bounds and sides vary, so that any scenario's duals are feasible in all."""
        return self.programs.is_compiled and not (self._entries.terms.nnz or self._cost.terms.nnz)

    def tangent(self, features: Floats, point: Floats, deadline: float) -> tuple[float, Floats, Floats]:
        """The relaxed cost there, and its slopes by the tenders and by the features, if it `shares_duals`."""
        answers = self.programs.attempt(self._numbers(features[None], point, point), deadline, relax=True)
        reduced = answers.reduced[0]
        rises = self._lower.terms.T @ reduced.clip(min=0) + self._upper.terms.T @ reduced.clip(max=0)
        return answers.bounds[0], reduced[: len(point)], rises

    def numbers(self, scenarios: Indices, lower: Floats, upper: Floats) -> Numbers:
        """With these bounds on its tenders, which have no cost."""
        return self._numbers(self._features[scenarios], lower, upper)

    def _numbers(self, features: Floats, lower: Floats, upper: Floats) -> Numbers:
        own = slice(len(self.tenders))
        entries = self._entries.at(features) if self._entries.terms.nnz else self._entries.constant[None]
        numbers = Numbers(entries, *(data.at(features) for data in (self._cost, self._lower, self._upper)))
        numbers.lower[:, own], numbers.upper[:, own] = lower, upper
        return numbers


def blocks_of(problem: Problem, tenders: Tenders, features: Floats, compiled: bool) -> list[Block]:
    """Branching on independent blocks together would multiply their trees."""
    pattern = tenders.recourse.pattern()[:, len(tenders.lower) :]
    height = pattern.shape[0]
    count, component = connected_components(sp.block_array([[None, pattern], [pattern.T, None]]))
    has_integers = np.bincount(component[height:], problem.integer[problem.first_stage_size :], count) > 0
    is_alone = has_integers & (np.bincount(component[:height], minlength=count) > 0)
    block = (is_alone * (1 + np.cumsum(is_alone) % tuning.MOST_INTEGER_BLOCKS))[component]
    return [
        Block(
            problem,
            tenders,
            np.flatnonzero(block[:height] == k),
            np.flatnonzero(block[height:] == k),
            features,
            compiled,
        )
        for k in np.unique(block)
    ]


def _by_entry(matrix: UncertainMatrix) -> tuple[sp.csr_array, UncertainVector]:
    """The pattern, and its entries in order."""
    pattern = sp.csr_array(matrix.pattern()).sorted_indices()
    width, known = matrix.shape[1], matrix.constant.tocoo()
    known.eliminate_zeros()
    keys = np.repeat(np.arange(matrix.shape[0]), np.diff(pattern.indptr)) * width + pattern.indices
    constant = np.bincount(
        np.searchsorted(keys, known.row.astype(int) * width + known.col), known.data, len(keys)
    )
    places = np.searchsorted(keys, matrix.rows * width + matrix.columns), np.arange(len(matrix.rows))
    spread = sp.csr_array((np.ones(len(matrix.rows)), places), shape=(len(keys), len(matrix.rows)))
    return pattern, UncertainVector(constant.astype(float), sp.csr_array(spread @ matrix.terms))
