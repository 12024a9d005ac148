"""Checks an answer against the full model."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from cases import Problem
from cases.model.arrays import Floats, Indices, UncertainVector

# A constraint holds when broken by no more than this × (1 + the size of its terms).
TOLERANCE = 1e-6


@dataclass(frozen=True)
class Violations:
    rows: Indices
    columns: Indices

    def __bool__(self) -> bool:
        return bool(len(self.rows) or len(self.columns))

    def describe(self, problem: Problem) -> str:
        if len(self.rows):
            return f"the constraint '{problem.row_names[self.rows[0]]}'"
        return f"the bounds of '{problem.column_names[self.columns[0]]}'"


class _Limits:
    """Lower and upper limits, of which only the few uncertain ones are recomputed for a realisation."""

    def __init__(self, lower: UncertainVector, upper: UncertainVector) -> None:
        self._varying = np.flatnonzero(lower.varies | upper.varies)
        self._uncertain = lower[self._varying], upper[self._varying]
        self._lower, self._upper = lower.constant - TOLERANCE, upper.constant + TOLERANCE

    def exceeded(self, values: Floats, features: Floats) -> tuple[Indices, Floats]:
        """Which values lie more than TOLERANCE outside, and by how much in all."""
        if len(self._varying):
            self._lower[self._varying] = self._uncertain[0].at(features) - TOLERANCE
            self._upper[self._varying] = self._uncertain[1].at(features) + TOLERANCE
        outside = np.flatnonzero(~((self._lower <= values) & (values <= self._upper)))
        excess = np.maximum(self._lower[outside] - values[outside], values[outside] - self._upper[outside])
        return outside, excess + TOLERANCE


class Verifier:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._rows = _Limits(problem.row_lower, problem.row_upper)
        self._columns = _Limits(problem.lower, problem.upper)

    def violations(self, values: Floats, features: Floats) -> Violations:
        """The rows and bounds that all variables' `values` break in one realisation."""
        rows, excess = self._rows.exceeded(self._problem.rows_at(values, features), features)
        if len(rows):
            matrix: sp.csr_array = self._problem.matrix.select(rows).at(features)
            rows = rows[~(excess <= TOLERANCE * (1 + abs(matrix) @ abs(values)))]
        columns, excess = self._columns.exceeded(values, features)
        return Violations(rows, columns[~(excess <= TOLERANCE * (1 + abs(values[columns])))])
