"""The linear system of one iteration, which is the same for all modes that have the same free variables."""

import math

import numpy as np
import qdldl
import scipy.sparse as sp

from cases.model.arrays import Floats, Indices, Mask
from methods.interface import tuning
from methods.pce.splitting.program import ModalProgram


class LinearSystem:
    """The quasi-definite [[hessian + σ, rowsᵀ], [rows, −1/ρ]] and its LDLᵀ factors, for penalties ρ.

    Its unknowns, the nodes, are the changes of the variables and of the rows' duals, in the order of
    elimination. A cone on one variable has no node of its own, and adds to that variable's diagonal.
    `border` are columns with a dense block among them.
    """

    def __init__(self, program: ModalProgram, free: Mask, border: Indices) -> None:
        mask = sp.diags_array(free.astype(float))
        self.free = free
        self.matrix = matrix = sp.csr_array(program.matrix @ mask)
        self.transposed = sp.csr_array(matrix.T)
        self.hessian = sp.csr_array(mask @ program.hessian @ mask)
        (height, width), cones = matrix.shape, program.cones
        is_single = (np.diff(matrix.indptr) == 1) & (np.arange(height) < cones)
        is_single[program.entry_rows] = False
        self._single, self._general = np.flatnonzero(is_single), np.flatnonzero(~is_single)
        first = matrix.indptr[self._single]
        self._single_columns, self._single_entries = matrix.indices[first], matrix.data[first]
        self.size = size = width + len(self._general)
        self.from_target = 1.0 - is_single[:cones]

        hessian, rows = sp.triu(self.hessian).tocoo(), matrix[self._general].tocoo()
        self._corner = np.triu_indices(len(border))
        above = [hessian.row, rows.col, np.arange(size), border[self._corner[0]]]
        beside = [hessian.col, width + rows.row, np.arange(size), border[self._corner[1]]]
        # QDLDL's ordering sets a node aside only from 10 √size neighbours on, so spare ones are made up.
        degrees = np.bincount(np.concatenate(above + beside))
        dense = np.flatnonzero(degrees > tuning.DENSE_NODE)
        spare = size + np.arange(11 * math.isqrt(size) + tuning.DENSE_NODE if len(dense) else 0)
        above += [spare, np.tile(dense, len(spare))]
        beside += [spare, np.repeat(spare, len(dense))]
        self._spare = np.append(np.ones(len(spare)), np.zeros(len(spare) * len(dense)))
        size += len(spare)
        keys = np.concatenate(beside).astype(np.int64) * size + np.concatenate(above)
        keys, self._places = np.unique(keys, return_inverse=True)
        self._fixed = np.append(hessian.data, rows.data)
        self._triangle = sp.csc_matrix((np.ones(len(keys)), (keys % size, keys // size)), shape=(size, size))
        self._factors: qdldl.Solver | None = None

    def factorise(self, penalties: Floats, proximal: float, stiffness: float, corner: Floats) -> None:
        """`proximal` is σ, `stiffness` the equalities' penalty, and `corner` is added among the border."""
        height, width = self.matrix.shape
        self.penalties, single, entries = penalties, self._single, self._single_entries
        diagonal = proximal + np.bincount(self._single_columns, penalties[single] * entries**2, width)
        of_rows = np.append(penalties, np.full(height - len(penalties), stiffness))[self._general]
        numbers = np.concatenate([self._fixed, diagonal, -1 / of_rows, corner[self._corner], self._spare])
        self._triangle.data = np.bincount(self._places, numbers)
        is_first = self._factors is None
        if self._factors is None:
            self._factors = qdldl.Solver(self._triangle, upper=True)
        else:
            self._factors.update(self._triangle, upper=True)
        lower, pivots, order = self._factors.factors()
        if is_first:
            self._number_nodes(lower, order)
        self.forward = *self._forward_places, lower.data[self._by_column]
        self.backward = *self._backward_places, lower.data[self._by_row]
        self.inverse_pivots = 1 / pivots[order < self.size]
        # How a cone's target enters its node's right side, and how the node's solution gives its row.
        self.to_node, self.from_node = np.ones(len(penalties)), 1 / penalties
        self.to_node[single], self.from_node[single] = penalties[single] * entries, entries

    def _number_nodes(self, lower: sp.csc_matrix, order: Indices) -> None:
        """In the order of elimination, without the spare ones."""
        (height, width), is_real = self.matrix.shape, order < self.size
        nodes = np.argsort(order[is_real])
        self.column_nodes, self.row_nodes = nodes[:width], np.empty(height, dtype=int)
        self.row_nodes[self._single] = nodes[self._single_columns]
        self.row_nodes[self._general] = nodes[width:]
        self.cone_nodes = self.row_nodes[: len(self.from_target)].astype(np.uint32)

        rows, columns = lower.indices, np.repeat(np.arange(len(order)), np.diff(lower.indptr))
        node = (np.cumsum(is_real) - 1).astype(np.uint32)
        # In these orders, entries that follow each other change different nodes, and need not wait.
        self._by_column = np.flatnonzero(is_real[rows] & is_real[columns])
        self._by_row = self._by_column[np.argsort(rows[self._by_column], kind="stable")[::-1]]
        self._forward_places = node[rows[self._by_column]], node[columns[self._by_column]]
        self._backward_places = node[columns[self._by_row]], node[rows[self._by_row]]
