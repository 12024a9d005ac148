"""Checks an answer against the full model."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from cases import Problem
from cases.model.arrays import Floats, Indices, Mask, UncertainMatrix, UncertainVector
from methods.interface import tolerances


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
        self._lower, self._upper = (
            lower.constant - tolerances.FEASIBILITY,
            upper.constant + tolerances.FEASIBILITY,
        )

    def exceeded(self, values: Floats, features: Floats) -> tuple[Indices, Floats]:
        """Which values lie more than TOLERANCE outside, and by how much in all."""
        if len(self._varying):
            self._lower[self._varying] = self._uncertain[0].at(features) - tolerances.FEASIBILITY
            self._upper[self._varying] = self._uncertain[1].at(features) + tolerances.FEASIBILITY
        outside = np.flatnonzero(~((self._lower <= values) & (values <= self._upper)))
        excess = np.maximum(self._lower[outside] - values[outside], values[outside] - self._upper[outside])
        return outside, excess + tolerances.FEASIBILITY

    def kept(self, values: Floats, features: Floats) -> Mask:
        """For each row of values, whether all lie within TOLERANCE."""
        self._lower[self._varying], self._upper[self._varying] = -np.inf, np.inf
        values = np.ascontiguousarray(values)
        kept: Any = ((self._lower <= values) & (values <= self._upper)).all(axis=1)
        if len(self._varying):
            values, (lower, upper) = values[:, self._varying], self._uncertain
            kept &= (
                (lower.at(features) - tolerances.FEASIBILITY <= values)
                & (values <= upper.at(features) + tolerances.FEASIBILITY)
            ).all(axis=1)
        return kept


class Verifier:
    def __init__(self, problem: Problem, first_stage_fixed: bool = False) -> None:
        """A fixed first stage is taken as given, whatever its own rows say."""
        self._problem, given = problem, problem.first_stage_rows & first_stage_fixed
        lower, upper = problem.row_lower, problem.row_upper
        self._rows = _Limits(
            replace(lower, constant=np.where(given, -np.inf, lower.constant)),
            replace(upper, constant=np.where(given, np.inf, upper.constant)),
        )
        self._columns = _Limits(problem.lower, problem.upper)

    def violations(self, values: Floats, features: Floats) -> Violations:
        """The rows and bounds that all variables' `values` break in one realisation."""
        rows, excess = self._rows.exceeded(self._problem.rows_at(values, features), features)
        if len(rows):
            matrix: sp.csr_array = self._problem.matrix.select(rows).at(features)
            rows = rows[~(excess <= tolerances.FEASIBILITY * (1 + abs(matrix) @ abs(values)))]
        columns, excess = self._columns.exceeded(values, features)
        return Violations(rows, columns[~(excess <= tolerances.FEASIBILITY * (1 + abs(values[columns])))])

    def feasible(self, values: Floats, features: Floats) -> Mask:
        """For each row of values and of features of a linear problem, whether there is no violation."""
        rows = times_each(self._problem.matrix, values, features)
        kept = self._rows.kept(rows, features) & self._columns.kept(values, features)
        for suspect in np.flatnonzero(~kept).tolist():
            kept[suspect] = not self.violations(values[suspect], features[suspect])
        return kept


def times_each(matrix: UncertainMatrix, values: Floats, features: Floats) -> Floats:
    """`matrix.times` for each row of values and of features."""
    product = matrix.constant @ values.T
    if len(matrix.rows):
        np.add.at(product, matrix.rows, (matrix.terms @ features.T) * values.T[matrix.columns])
    return product.T
