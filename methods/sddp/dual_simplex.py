"""One node's small LP in the compiled dual simplex method. The run's solver gives it its first basis."""

import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cases.model.arrays import Floats, Indices, positions
from methods.interface import tuning
from methods.interface.program import Program
from methods.interface.solver import AbstractSolver
from methods.interface.status import Status
from methods.sddp import kernel
from methods.sddp.cut_pool import CutPool


def with_cuts(program: Program, linked: Indices, rows: Floats, sides: Floats) -> Program:
    return replace(
        program,
        matrix=sp.vstack([program.matrix, cut_matrix(linked, rows, len(program.cost))], format="csr"),
        row_lower=np.append(program.row_lower, sides),
        row_upper=np.append(program.row_upper, np.full(len(sides), np.inf)),
    )


def cut_matrix(linked: Indices, rows: Floats, width: int) -> sp.csr_array:
    """Dense rows over the linked columns, as sparse ones over all."""
    row, place = np.nonzero(rows)
    return sp.csr_array((rows[row, place], (row, linked[place])), shape=(len(rows), width))


class DualSimplex:
    """`program` has the costs and the matrix, which stay. `linked` are the columns that cuts are over."""

    def __init__(self, program: Program, linked: Indices, pool: CutPool) -> None:
        self._program, self._linked, self._pool = program, linked, pool
        self.version = pool.version
        by_rows, by_columns = program.matrix, program.matrix.tocsc()
        self._lp = (
            *(by_rows.indptr.astype(np.int64), by_rows.indices.astype(np.int64), by_rows.data),
            *(by_columns.indptr.astype(np.int64), by_columns.indices.astype(np.int64), by_columns.data),
            *(program.cost, linked, positions(linked, len(program.cost))),
        )
        self._slots = np.zeros((self.slots(len(linked)), len(linked)))
        # For each slot its cut's serial, and the last solve that it was binding in; then two counters.
        self._marks = np.zeros((3, max(len(self._slots), 2)), dtype=np.int64)
        self._basis: tuple[np.ndarray, ...] = ()

    @staticmethod
    def slots(linked: int) -> int:
        """No more cuts than linked columns are ever binding in a basis."""
        return linked and linked + tuning.SPARE_SLOTS

    @property
    def pivots(self) -> int:
        return int(self._marks[2, 1])

    def start(self, program: Program, solver: AbstractSolver, seconds: float = math.inf) -> bool:
        """Take the solver's optimal basis for this realisation of the program, and say if there is one."""
        pool, (own, width), count = self._pool, program.matrix.shape, len(self._slots)
        session = solver.open(with_cuts(program, self._linked, pool.rows, pool.sides))
        if session.solve(seconds).status is not Status.OPTIMAL or (found := session.basic()) is None:
            return False
        is_basic = np.zeros(width + own + len(pool), dtype=bool)
        is_basic[np.where(found >= 0, found, width - 1 - found)] = True
        binding = np.flatnonzero(~is_basic[width + own :])
        if len(binding) > count:
            return False
        self._slots[:], self._marks[:2] = 0, -1
        self._slots[: len(binding)], self._marks[0, : len(binding)] = (
            pool.rows[binding],
            pool.serials[binding],
        )
        vectors = np.zeros((kernel.VECTORS, width + own + count))
        sides = np.append(pool.sides[binding], np.full(count - len(binding), -np.inf))
        vectors[kernel.LOWER] = np.concatenate([program.lower, program.row_lower, sides])
        vectors[kernel.UPPER] = np.concatenate([program.upper, program.row_upper, np.full(count, np.inf)])
        basic = np.flatnonzero(np.append(is_basic[: width + own], np.isinf(sides)))
        inverse = np.empty((own + count,) * 2)
        self._basis = inverse, basic, positions(basic, vectors.shape[1]), vectors, self._slots, self._marks
        return self.invert()

    def invert(self) -> bool:
        """Compute the inverse and the reduced costs afresh, without the rounding errors of the pivots."""
        if not self._basis:
            return False
        inverse, basic, _, vectors, *_ = self._basis
        program, (own, width) = self._program, self._program.matrix.shape
        matrix = np.hstack([np.zeros((len(inverse), width)), -np.eye(len(inverse))])
        matrix[:own, :width], matrix[own:, self._linked] = program.matrix.toarray(), self._slots
        try:
            inverse[:] = np.linalg.inv(matrix[:, basic])
        except np.linalg.LinAlgError:  # also if it is not square
            self._basis = ()
            return False
        inverse[abs(inverse) < 1e-15 * abs(inverse).max(axis=1, keepdims=True, initial=0)] = 0
        cost = np.append(program.cost, np.zeros(len(inverse)))
        vectors[kernel.REDUCED] = cost - cost[basic] @ inverse @ matrix
        vectors[kernel.WEIGHT, : len(inverse)] = np.square(inverse).sum(axis=1)
        return True

    def solve(self, varying: Indices, limits: Floats, states: Floats, start: int, *results: Floats) -> int:
        """As `kernel.solve_each`."""
        if not self._basis:
            return start
        pool = self._pool
        cuts = pool.table, pool.serials, pool.used, pool.count, pool.clock
        return kernel.solve_each(self._lp, self._basis, cuts, varying, limits, states, start, *results)
