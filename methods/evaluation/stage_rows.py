"""One stage's own constraints, and how far decisions break them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cases import Problem
from cases.model.arrays import Floats, Indices, Products, UncertainVector, positions
from cases.model.features import Feature, Features
from cases.model.names import Selection
from cases.model.problem import Outputs
from methods.evaluation.violations import activities
from methods.interface import tolerances, tuning


class Checked(NamedTuple):
    """Some paths' decisions of one stage.

    Args:
        cleaned: with integers rounded and all within their bounds, so that not even noise saves anything.
        misses: each path's largest, over 1 + the size of the constraint's terms; 0 within the tolerance.
        worst: the row of that miss. Columns count on from the rows.
    """

    cleaned: Floats
    misses: Floats
    worst: Indices


class StageRows:
    """One stage of a scaled problem. Values are columns × paths, and features paths × features.

    Args:
        whole: the scaled problem.
        stage: its number.
        typical: the whole problem's mean features, which stand for those that the stage does not know.

    Attributes:
        columns: the whole problem's: first the earlier ones that the stage's rows use, and then its own.
        state_size: how many of them are earlier ones.
        typical: the mean features of `problem`.
        problem: the stage's rows over those columns, with only the features that they use. The earlier
            columns are free, and the cost is the linear one of the stage's own.
    """

    def __init__(self, whole: Problem, stage: int, typical: Floats) -> None:
        self._whole_features = whole.features
        rows, own = np.flatnonzero(whole.row_stages == stage), whole.stages.decided(stage)
        matrix, products = whole.matrix.select(rows), whole.row_products
        kept = np.flatnonzero(whole.row_stages[products.rows] == stage)
        in_rows = [matrix.constant.indices, matrix.columns, products.left[kept], products.right[kept]]
        state = np.setdiff1d(np.concatenate(in_rows), own)
        self.columns, self.state_size = np.append(state, own), len(state)

        def of_columns(vector: UncertainVector, of_state: float) -> UncertainVector:
            earlier = UncertainVector.certain(np.full(len(state), of_state), len(whole.features))
            return UncertainVector.stack([earlier, vector[own]])

        is_known, cost = whole.feature_stages <= stage, of_columns(whole.cost, 0)
        vectors = {
            "cost": replace(cost, constant=cost.at(np.where(is_known, 0, typical))),
            "lower": of_columns(whole.lower, -np.inf),
            "upper": of_columns(whole.upper, np.inf),
            "row_lower": whole.row_lower[rows],
            "row_upper": whole.row_upper[rows],
            "coefficient": products.coefficient[kept],
        }
        matrix = matrix.select(columns=self.columns)
        used = np.unique(np.concatenate([each.terms.indices for each in (matrix, *vectors.values())]))  # type: ignore[attr-defined]
        self._features: list[int] = used[is_known[used]].tolist()
        self._inputs = sorted({i for k in self._features for i in whole.features.items[k].inputs})
        vectors = {name: replace(each, terms=each.terms[:, self._features]) for name, each in vectors.items()}
        matrix = replace(matrix, terms=matrix.terms[:, self._features])

        place, none = positions(self.columns, whole.column_count), rows[:0]
        factors = np.sort([place[products.left[kept]], place[products.right[kept]]], axis=0)
        nothing = UncertainVector.certain(np.zeros(1), len(self._features))
        self.problem = replace(
            whole,
            first_stage_size=0,
            offset=nothing,
            cost_products=Products(none, none, none, nothing[none]),
            matrix=matrix,
            row_products=Products(
                np.searchsorted(rows, products.rows[kept]), factors[0], factors[1], vectors.pop("coefficient")
            ),
            equality=whole.equality[rows],
            integer=np.append(np.zeros(len(state), dtype=bool), whole.integer[own]),
            features=plain_features(len(self._features)),
            outputs=Outputs((), matrix.select(none), nothing[none]),
            column_names=Selection(whole.column_names, self.columns),
            row_names=Selection(whole.row_names, rows),
            groups={},
            later_stages=None,
            **vectors,  # type: ignore[arg-type]
        )
        self.typical, self._sizes = typical[self._features], abs(matrix.constant)

    def features(self, observed: Floats) -> Floats:
        """The stage's features, from inputs × paths."""
        found = self._whole_features.columns({i: observed[i] for i in self._inputs}, self._features)
        features = np.empty((observed.shape[1], len(found)), order="F")
        for place, column in enumerate(found.values()):
            features[:, place] = column
        return features

    def check(self, values: Floats, features: Floats) -> Checked:
        problem, integer = self.problem, self.problem.integer
        lower, upper = _at(problem.lower, features), _at(problem.upper, features)
        cleaned = np.maximum(values, lower)
        np.minimum(cleaned, upper, out=cleaned)
        cleaned[integer] = cleaned[integer].round()
        columns = _excess(values, lower, upper)
        fractions = abs(values[integer] - values[integer].round())
        outside = np.maximum(columns.max(axis=0, initial=0), fractions.max(axis=0, initial=0))
        # Rows must hold for what is charged: under a big M, a binary of 1e-7 opens what 0 does not.
        is_far = outside > tolerances.POLICY_VIOLATION
        rows = activities(problem, np.where(is_far, values, cleaned) if is_far.any() else cleaned, features)
        rows = _excess(rows, _at(problem.row_lower, features), _at(problem.row_upper, features))
        misses, worst = np.zeros(len(outside)), np.zeros(len(outside), dtype=int)
        suspects = np.flatnonzero(np.maximum(outside, rows.max(axis=0, initial=0)) > tolerances.FEASIBILITY)
        if len(suspects):
            sizes = abs(values[:, suspects])
            columns = columns[:, suspects] / (1 + sizes)
            columns[integer] = np.maximum(columns[integer], fractions[:, suspects])
            terms = self._sizes @ sizes
            rounding = tolerances.CANCELLATION / tolerances.FEASIBILITY * terms
            shares = np.vstack(
                [rows[:, suspects] / (1 + terms.clip(max=tuning.LARGEST_CHECKED_SIZE) + rounding), columns]
            )
            misses[suspects], worst[suspects] = shares.max(axis=0), shares.argmax(axis=0)
        return Checked(cleaned, np.where(misses > tolerances.FEASIBILITY, misses, 0), worst)

    def name(self, worst: int) -> str:
        """Of the `worst` that `check` found."""
        problem = self.problem
        if worst < problem.row_count:
            return problem.row_names[worst]
        return f"{problem.column_names[worst - problem.row_count]} (domain)"


def plain_features(count: int) -> Features:
    """For a problem whose features are handed to it as numbers."""
    return Features((Feature("input", (), ()),) * count, (), ())


def _at(vector: UncertainVector, features: Floats) -> Floats:
    return vector.constant[:, None] + (vector.terms @ features.T if vector.terms.nnz else 0)


def _excess(values: Floats, lower: Floats, upper: Floats) -> Floats:
    excess = lower - values
    return np.maximum(excess, values - upper, out=excess)
