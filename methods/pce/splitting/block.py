"""The iterate in some modes: the mean, or as many others as fit into one SIMD value."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from cases.model.arrays import Floats, Indices
from methods.pce.splitting import kernels
from methods.pce.splitting.certificate import Sums
from methods.pce.splitting.lanes import WIDTH
from methods.pce.splitting.program import Iterate, ModalProgram
from methods.pce.splitting.system import LinearSystem


class Block:
    """Its arrays have WIDTH columns, or none for the mean.

    Between restarts the linear system is solved for the change since the last one, so that each restart is
    also a step of iterative refinement.
    """

    def __init__(
        self, program: ModalProgram, modes: Indices, system: LinearSystem, start: Iterate, work: Floats | None
    ) -> None:
        """`work` is another block's, if the two are never solved at the same time."""
        self.modes, self.system, self._cones = modes, system, program.cones
        self._lanes = () if modes[0] == 0 else (WIDTH,)
        self._cost = self._own(program.cost) * self._each(system.free)
        self._sides, self._entries = self._own(program.sides), self._own(program.entries)
        self._entry_rows, self._entry_columns = program.entry_rows, program.entry_columns
        self.values = self._own(start.values) * self._each(system.free)
        self.duals = self._own(start.duals)
        self._normals = self.duals[: self._cones].copy()  # the duals that the last projection gave
        self._last = self.values, self.duals, self._normals, self._normals
        self.state, self._anchor, self._offset = (self._aligned(self._cones) for _ in range(3))
        # A cone's target is its reflection times this. The mean is not just rescaled, and has its own.
        self.source = self.state if self._lanes else self._aligned(self._cones)
        self._constant = self._aligned(system.size)
        self.work = self._aligned(system.size) if work is None else work
        self.rows = self._reduced = self._sides

    def load(self, reflection: Floats) -> None:
        system = self.system
        kernels.right_side(
            self.work, self._constant, system.cone_nodes, system.to_node, reflection, self.source
        )

    def forward(self) -> None:
        kernels.substitute(self.work, *self.system.forward)
        kernels.scale(self.work, self.system.inverse_pivots)

    def backward(self) -> None:
        kernels.substitute(self.work, *self.system.backward)

    def step(self, pull: float, reflection: Floats, squares: Floats) -> None:
        system = self.system
        solved = self._offset, self.work, system.cone_nodes, system.from_node, system.from_target
        kernels.halpern_step(self.state, self._anchor, pull, *solved, reflection, self.source, squares)

    def read(self, reflection: Floats) -> None:
        """Take the values and duals from the solved system."""
        system, each, cones = self.system, self._each, self._cones
        self._last = self.values, self.duals, self.rows[:cones], self._normals
        target, changes = each(reflection) * self.source, self.work.take(system.row_nodes, axis=0)
        beyond = (
            self._offset + each(system.from_node) * changes[:cones] + each(system.from_target - 1) * target
        )
        self.values = self.values + self.work.take(system.column_nodes, axis=0)
        self.duals = np.concatenate([each(system.penalties) * beyond, self.duals[cones:] + changes[cones:]])
        self._normals = each(system.penalties / 2) * (self.state - target)

    def measure(self, means: Floats) -> tuple[Sums, Floats]:
        """Multiply out the values and duals. Also gives the squared moves of the rows and of their duals."""
        self.rows, self._reduced, sums = self._sums(self.values, self.duals, means, with_data=True)
        _, _, rows, normals = self._last
        return sums, np.array([_squares(self.rows[: self._cones] - rows), _squares(self._normals - normals)])

    def measure_ray(self, means: Floats) -> Sums:
        """Of the change since the last restart, by which the `means` moved; without sides and costs."""
        values, duals, *_ = self._last
        return self._sums(self.values - values, self.duals - duals, means, False)[2]

    def restart(self, squares: Floats, sums: Sums) -> None:
        """Anchor the iteration at the measured point, whose `sums` these are."""
        system, cones, per_penalty = self.system, self._cones, self._each(1 / self.system.penalties)
        rows = self.rows[:cones]
        self.state[:] = self._anchor[:] = rows + per_penalty * self._normals
        squares += _squares(self.state)
        target = rows - per_penalty * self.duals[:cones]  # for which that point solves the system
        self._offset[:] = rows - self._each(system.from_target) * target
        self.work[:] = 0
        self.work[system.column_nodes] = -(self._reduced if self._lanes else sums.reduced_costs[0])
        self.work[system.row_nodes[cones:]] = -self.rows[cones:]
        kernels.right_side(
            self._constant, self.work, system.cone_nodes, system.to_node, -np.ones(cones), target
        )

    def border(self, columns: Indices) -> sp.csr_array:
        """L⁻¹ times the uncertain entries of these first-stage columns, with a row for each."""
        rows = [sp.csr_array((1, self.work.size))] * len(columns)
        present = self._entries.any(axis=1)
        for column in np.unique(self._entry_columns[present]).tolist():
            own = self._entry_columns == column
            self.work[:] = 0
            np.add.at(self.work, self.system.row_nodes[self._entry_rows[own]], self._entries[own])
            kernels.substitute(self.work, *self.system.forward)
            flat = self.work.ravel()
            places = np.flatnonzero(flat != 0)
            row = sp.csr_array((flat[places], places, [0, len(places)]), shape=(1, len(flat)))
            rows[np.searchsorted(columns, column)] = row
        return sp.vstack(rows, format="csr")

    def columns(self, array: Floats) -> Floats:
        """With a column for each of its modes."""
        return array[:, : len(self.modes)] if self._lanes else array[:, None]

    def _sums(
        self, values: Floats, duals: Floats, means: Floats, with_data: bool
    ) -> tuple[Floats, Floats, Sums]:
        system = self.system
        rows, reduced = system.matrix @ values, system.transposed @ duals
        np.add.at(rows, self._entry_rows, self._entries * self._each(means[self._entry_columns]))
        gradient = np.bincount(self._entry_columns, _dots(self._entries, duals[self._entry_rows]), len(means))
        curved = system.hessian @ values if system.hessian.nnz else None
        if with_data:
            rows -= self._sides
            reduced += self._cost if curved is None else self._cost + curved
        sums = Sums(
            self._moments(rows),
            self._moments(duals),
            self._moments(values),
            self._moments(reduced) + np.outer([1, 0], gradient),
            float(np.vdot(self._cost, values)),
            float(np.vdot(abs(self._cost), abs(values))),
            0.0 if curved is None else np.vdot(curved, values),
            float(np.vdot(self._sides, duals)),
        )
        return rows, reduced, sums

    def _moments(self, array: Floats) -> Floats:
        """Its part in each row's mean and variance."""
        moments = np.zeros((2, len(array)))
        moments[len(self._lanes)] = _squares(array) if self._lanes else array
        return moments

    def _own(self, by_mode: Any) -> Floats:
        chosen = by_mode[:, self.modes]
        chosen = chosen.toarray() if sp.issparse(chosen) else chosen
        own = self._aligned(len(chosen))
        self.columns(own)[:] = chosen
        return own

    def _each(self, vector: Any) -> Floats:
        return vector[:, None] if self._lanes else vector

    def _aligned(self, rows: int) -> Floats:
        """Zeros, with each row in one cache line."""
        size = rows * (WIDTH if self._lanes else 1)
        memory = np.zeros(size + WIDTH)
        return memory[-memory.ctypes.data // 8 % WIDTH :][:size].reshape(rows, *self._lanes)


def _dots(left: Floats, right: Floats) -> Floats:
    return left * right if left.ndim == 1 else np.einsum("ij,ij->i", left, right)


def _squares(array: Floats) -> Floats:
    return _dots(array, array)
