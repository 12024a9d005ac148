"""A small stage in the compiled dual simplex method, with a basis for each of its nodes."""

from collections import Counter

import numpy as np
import scipy.sparse as sp

from cases import Problem
from cases.model.arrays import Floats, Indices, UncertainVector, positions
from methods.interface import tuning
from methods.sddp import kernel
from methods.sddp.cut_pool import CutPool


class DualSimplex:
    """`linked` are the columns of `problem` that cuts are over, and `used` the features in its data."""

    def __init__(self, problem: Problem, linked: Indices, used: Indices) -> None:
        matrix, width = problem.matrix, problem.column_count
        pattern = sp.csr_array(matrix.pattern().sorted_indices())
        rows = np.repeat(np.arange(problem.row_count), np.diff(pattern.indptr))
        columns, by_column = pattern.indices.astype(np.int64), np.argsort(pattern.indices, kind="stable")
        entries = matrix.constant.toarray()[rows, columns]
        self._lp = kernel.LP(
            *(pattern.indptr.astype(np.int64), columns, entries),
            *(np.searchsorted(columns[by_column], np.arange(width + 1)), rows[by_column], by_column),
            *(problem.cost.constant.copy(), linked, positions(linked, width)),
        )
        lower = UncertainVector.stack([problem.lower, problem.row_lower])
        upper = UncertainVector.stack([problem.upper, problem.row_upper])
        self._limits = lower.constant, upper.constant
        limited, priced = np.flatnonzero(lower.varies | upper.varies), np.flatnonzero(problem.cost.varies)
        places = np.searchsorted(rows * width + columns, matrix.rows * width + matrix.columns)
        self._varying = np.concatenate([limited, limited, priced, places])
        self._ends = np.cumsum([len(limited), len(limited), len(priced)])
        parts = [
            lower[limited],
            upper[limited],
            problem.cost[priced],
            UncertainVector(entries[places], matrix.terms),
        ]
        data = UncertainVector.stack([*parts, problem.offset])
        self._constant, self._terms = data.constant, data.terms[:, used].T
        if np.prod(self._terms.shape) <= tuning.DENSE_STAGE_TERMS:
            self._terms = self._terms.toarray()
        self._has_offset = bool(problem.offset.constant[0] or problem.offset.terms.nnz)
        self._nodes: dict[int, tuple[int, kernel.LP, kernel.Basis]] = {}
        self._height = self.height(problem, linked)
        self._candidates, self._counters = (
            np.empty(width + self._height, dtype=np.int64),
            np.zeros(kernel.COUNTERS, dtype=int),
        )

    @staticmethod
    def height(problem: Problem, linked: Indices) -> int:
        """Its rows, and slots for cuts, of which no basis has more binding than there are linked columns."""
        return problem.row_count + len(linked) + tuning.SPARE_SLOTS

    @classmethod
    def suits(cls, problem: Problem, linked: Indices) -> bool:
        height = cls.height(problem, linked)
        is_small = (
            height <= tuning.DENSE_STAGE_ROWS and height * problem.column_count <= tuning.DENSE_STAGE_NUMBERS
        )
        return is_small and not problem.integer.any()

    @property
    def counts(self) -> Counter[str]:
        counters = self._counters + sum(
            basis.marks[2, : kernel.COUNTERS] for *_, basis in self._nodes.values()
        )
        return Counter(simplex_pivots=int(counters[kernel.PIVOTS]), cold_starts=int(counters[kernel.STARTS]))

    def solve(
        self, node: int, pool: CutPool, states: Floats, features: Floats, answers: tuple[Floats, ...]
    ) -> None:
        """Fill in the arrays of `Answers`, with an objective of NaN where nothing is proven."""
        version, lp, basis = self._nodes.get(node) or self._new(node)
        if version != pool.version:
            self._nodes[node], basis.marks[2, kernel.IS_WARM] = (pool.version, lp, basis), 0
        data = np.ascontiguousarray(features @ self._terms + self._constant)
        cuts = pool.table, pool.serials[: len(pool)], pool.used, pool.clock
        scratch = self._candidates, np.empty(len(pool))
        kernel.solve_each(lp, basis, *cuts, self._varying, self._ends, data, states, *answers, *scratch)
        if self._has_offset:
            answers[1][:, :2] += data[:, -1:] * np.isfinite(answers[1][:, :1])

    def _new(self, node: int) -> tuple[int, kernel.LP, kernel.Basis]:
        lp, height = self._lp, self._height
        if self._nodes and len(self._nodes) * height**2 >= tuning.STAGE_INVERSE_NUMBERS:
            # The last one made gives way, so that the earlier ones keep their bases from pass to pass.
            self._counters += self._nodes.popitem()[1][2].marks[2, : kernel.COUNTERS]
        count, slots = len(lp.cost) + height, height - len(lp.starts) + 1
        vectors = np.zeros((kernel.VECTORS, count))
        vectors[kernel.UPPER] = np.inf
        vectors[[kernel.LOWER, kernel.UPPER], : count - slots] = self._limits
        basis = kernel.Basis(
            *(np.empty((height, height)), np.empty(height, dtype=np.int64), np.empty(count, dtype=np.int64)),
            *(
                vectors,
                np.empty((slots, len(lp.linked))),
                np.zeros((3, max(slots, kernel.COUNTERS)), dtype=np.int64),
            ),
        )
        self._nodes[node] = 0, lp._replace(entries=lp.entries.copy(), cost=lp.cost.copy()), basis
        return self._nodes[node]
