"""A program with second-order cones."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from cases.model.arrays import Floats, Indices, Mask, Products, UncertainVector
from methods.interface.program import Program


@dataclass(frozen=True)
class ConicProgram:
    """`base`, with `cone_matrix @ v + cone_offset` cut into pieces (t, u) that each keep ‖u‖ ≤ t."""

    base: Program
    cone_matrix: sp.csr_array
    cone_offset: Floats
    cone_sizes: Indices
    tune_solver: bool = False  # whether the solver may leave its default linear algebra

    @classmethod
    def without_cones(cls, base: Program) -> "ConicProgram":
        return cls(base, sp.csr_array((0, len(base.cost))), np.zeros(0), np.zeros(0, dtype=int))

    @property
    def heads(self) -> Indices:
        """The row of each cone's t."""
        return np.cumsum(self.cone_sizes) - self.cone_sizes

    @property
    def sizes(self) -> dict[str, int]:
        return {
            "variables": len(self.base.cost),
            "linear_rows": len(self.base.row_lower),
            "cones": len(self.cone_sizes),
            "nonzeros": int(self.base.matrix.nnz + self.cone_matrix.nnz),
        }

    def cone_excess(self, values: Floats) -> Floats:
        """For each cone, ‖u‖ - t as a share of 1 + ‖u‖."""
        entries = self.cone_matrix @ values + self.cone_offset
        squares = entries**2
        squares[self.heads] = 0
        norms = np.sqrt(np.add.reduceat(squares, self.heads)) if len(squares) else squares
        return (norms - entries[self.heads]) / (1 + norms)

    def without(self, cone_rows: Mask) -> "ConicProgram":
        """Without each cone that has one of these rows."""
        if not cone_rows.any():
            return self
        kept = np.add.reduceat(cone_rows, self.heads) == 0
        rows = np.flatnonzero(np.repeat(kept, self.cone_sizes))
        matrix, offset = self.cone_matrix[rows], self.cone_offset[rows]
        return replace(self, cone_matrix=matrix, cone_offset=offset, cone_sizes=self.cone_sizes[kept])

    def with_cones_as_products(self) -> Program:
        """The form in which other solvers recognise cones: u·u - t·t ≤ 0 and t ≥ 0, in new variables.

        The new columns, and then the rows that define them and the cones' rows, follow the base's.
        """
        base, count, cones = self.base, len(self.cone_offset), len(self.cone_sizes)
        if not cones:
            return base
        row_count, size = base.matrix.shape
        is_head = np.isin(np.arange(count), self.heads)
        new = size + np.arange(count)
        cone_row = row_count + count + np.repeat(np.arange(cones), self.cone_sizes)
        parts = [(cone_row, new, new, np.where(is_head, -1.0, 1.0))]
        if (given := base.row_products) is not None:
            parts.insert(0, (given.rows, given.left, given.right, given.coefficient.constant))
        rows, left, right, coefficients = map(np.concatenate, zip(*parts, strict=True))
        blocks = [
            [base.matrix, None],
            [-self.cone_matrix, sp.eye_array(count)],
            [sp.csr_array((cones, size)), None],
        ]
        flat = sp.csr_array((count, count))
        return Program(
            np.append(base.cost, np.zeros(count)),
            sp.block_array(blocks, format="csr"),
            np.concatenate([base.row_lower, self.cone_offset, np.full(cones, -np.inf)]),
            np.concatenate([base.row_upper, self.cone_offset, np.zeros(cones)]),
            np.append(base.lower, np.where(is_head, 0, -np.inf)),
            np.append(base.upper, np.full(count, np.inf)),
            base.offset,
            None if base.integer is None else np.append(base.integer, np.zeros(count, dtype=bool)),
            None if base.hessian is None else sp.block_diag([base.hessian, flat], format="csr"),
            Products(rows, left, right, UncertainVector.certain(coefficients, 0)),
        )
