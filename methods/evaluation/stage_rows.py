"""One stage's own constraints, and how far decisions break them."""

from dataclasses import replace

import numpy as np

from cases import Problem
from cases.model.arrays import Floats, Indices, Products, UncertainVector, positions
from cases.model.features import Feature, Features
from cases.model.names import Selection
from cases.model.problem import Outputs
from methods.evaluation.violations import activities
from methods.interface import tolerances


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

    def cleaned(self, values: Floats, features: Floats) -> Floats:
        """Integers rounded, and all within their bounds, so that not even a solver's noise saves anything."""
        problem = self.problem
        lower, upper = _at(problem.lower, features), _at(problem.upper, features)
        cleaned = np.maximum(values, lower)
        np.minimum(cleaned, upper, out=cleaned)
        cleaned[problem.integer] = cleaned[problem.integer].round()
        return cleaned

    def breaks(self, values: Floats, features: Floats) -> tuple[Floats, Indices]:
        """Each path's largest miss over 1 + the size of its terms, and its row; columns count on from rows.

        A path that is within the tolerance has a miss of 0.
        """
        problem, integer = self.problem, self.problem.integer
        rows = _excess(activities(problem, values, features), problem.row_lower, problem.row_upper, features)
        columns = _excess(values, problem.lower, problem.upper, features)
        largest = np.maximum(rows.max(axis=0, initial=0), columns.max(axis=0, initial=0))
        fractions = abs(values[integer] - values[integer].round())
        largest = np.maximum(largest, fractions.max(axis=0, initial=0))
        misses, where = np.zeros(len(largest)), np.zeros(len(largest), dtype=int)
        if len(suspects := np.flatnonzero(largest > tolerances.FEASIBILITY)):
            sizes = abs(values[:, suspects])
            columns = columns[:, suspects] / (1 + sizes)
            columns[integer] = np.maximum(columns[integer], fractions[:, suspects])
            shares = np.vstack([rows[:, suspects] / (1 + self._sizes @ sizes), columns])
            misses[suspects], where[suspects] = shares.max(axis=0), shares.argmax(axis=0)
        return np.where(misses > tolerances.FEASIBILITY, misses, 0), where

    def name(self, where: int) -> str:
        """Of what `breaks` found."""
        problem = self.problem
        if where < problem.row_count:
            return problem.row_names[where]
        return f"{problem.column_names[where - problem.row_count]} (domain)"


def plain_features(count: int) -> Features:
    """For a problem whose features are handed to it as numbers."""
    return Features((Feature("input", (), ()),) * count, (), ())


def _at(vector: UncertainVector, features: Floats) -> Floats:
    return vector.constant[:, None] + (vector.terms @ features.T if vector.terms.nnz else 0)


def _excess(values: Floats, lower: UncertainVector, upper: UncertainVector, features: Floats) -> Floats:
    excess = _at(lower, features) - values
    return np.maximum(excess, values - _at(upper, features), out=excess)
