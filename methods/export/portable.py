"""A problem restated, exactly, in the part of SMPS on which readers agree.

All that is random is then the right-hand side of a row without a range, a column's cost in its own stage, or
an entry of a column of the first stage or of the row's own. Every stage has a column and a row.
"""

from collections.abc import Iterable

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from cases import Problem
from cases.model.arrays import Indices, Mask, UncertainVector, positions
from cases.model.features import CONSTANT
from methods.interface.risk import Risk

OBJECTIVE = SIDE = -1  # the row of the costs, and the column of the right-hand sides
# Each number is a sum of such terms: `value`, times a feature unless that is CONSTANT.
TERM = np.dtype([("row", int), ("column", int), ("feature", int), ("value", float)])
COLUMN = np.dtype([("name", object), ("stage", int), ("lower", float), ("upper", float), ("integer", bool)])
# A G row with a `range` has an upper side too, so far above its lower one.
ROW = np.dtype([("name", object), ("stage", int), ("kind", "U1"), ("range", float)])


class PortableProblem:
    """Minimised. The model's own columns come first, and the first `own_rows` rows stand for its own."""

    def __init__(self, problem: Problem, risk: Risk) -> None:
        self._problem = problem
        # CONSTANT indexes the last entry.
        self._feature_stages = np.append(problem.feature_stages.clip(1), 0)
        self.columns, self.rows, self.terms = (np.zeros(0, kind) for kind in (COLUMN, ROW, TERM))
        self._add_model()
        if not risk.is_neutral:
            self._add_cvar(risk)
        in_rows = self.terms[self.terms["row"] != OBJECTIVE]
        stages = np.maximum(self._column_stages(in_rows), self._feature_stages[in_rows["feature"]])
        np.maximum.at(self.rows["stage"], in_rows["row"], stages)
        self._carry_earlier_inputs()
        self._copy_earlier_columns()
        for stage in range(problem.stages.count):
            if stage not in self.columns["stage"]:
                self._add_columns(["unused"], stage, 0, 0)
            if stage not in self.rows["stage"]:
                self._add_rows(["unused_row"], stage, "L")

    def stages(self, terms: np.ndarray) -> Indices:
        """That of each term's row, or for a cost of its column."""
        of_rows = np.append(self.rows["stage"], 0)[terms["row"]]
        return np.where(terms["row"] == OBJECTIVE, self._column_stages(terms), of_rows)

    @property
    def is_stagewise_independent(self) -> bool:
        """Whether each stage's numbers are independent of all earlier ones."""
        problem, random = self._problem, self.terms[self.terms["feature"] != CONSTANT]
        inputs = problem.stages.inputs
        first = np.array([min(inputs[list(item.inputs)], default=0) for item in problem.features.items])
        return not problem.process.dependent and bool((first[random["feature"]] == self.stages(random)).all())

    def _add_model(self) -> None:
        problem, every = self._problem, np.arange(self._problem.column_count)
        # SMPS has random bounds, but few readers do, and many refuse bounds that cross.
        moved_upper = problem.upper.varies
        moved_lower = problem.lower.varies | (problem.lower.constant > problem.upper.constant) & ~moved_upper
        lower = np.where(moved_lower, -np.inf, problem.lower.constant)
        upper = np.where(moved_upper, np.inf, problem.upper.constant)
        self._add_columns(problem.column_names, problem.stages.columns, lower, upper, problem.integer)
        self._add(_terms(OBJECTIVE, every, problem.cost))
        if problem.offset.constant.any() or problem.offset.varies.any():
            # Readers disagree on the sign of a right-hand side in the objective.
            self._add(_terms(OBJECTIVE, self._add_columns(["constant"], 1, 1, 1), problem.offset))
        self._add_constraints()
        self.own_rows = len(self.rows)
        for side, kind, moved in [("lower", "G", moved_lower), ("upper", "L", moved_upper)]:
            rows = self._add_rows(self.columns["name"][every[moved]] + f".{side}", 0, kind)
            self._add(
                _terms(rows, every[moved], 1.0), _terms(rows, SIDE, getattr(problem, side)[every[moved]])
            )

    def _add_constraints(self) -> None:
        """A row with two sides becomes two, unless they are certain and a range gives them exactly."""
        problem, matrix = self._problem, self._problem.matrix
        lower, upper = problem.row_lower, problem.row_upper
        has_lower, has_upper = np.isfinite(lower.constant), np.isfinite(upper.constant)
        low, high = (np.where(has_lower & has_upper, side.constant, 0) for side in (lower, upper))
        is_fixed = has_lower & has_upper & ~lower.varies & ~upper.varies
        is_equal = problem.equality | is_fixed & (low == high)
        is_ranged = is_fixed & (low < high) & (low + (high - low) == high)
        certain, count = matrix.constant.tocoo(), len(matrix.rows)
        entries = np.append(
            _terms(certain.row, certain.col, certain.data),
            _terms(matrix.rows, matrix.columns, UncertainVector(np.zeros(count), matrix.terms)),
        )
        is_written = np.column_stack([has_lower, has_upper & ~is_equal & ~is_ranged])
        origin, is_upper = np.nonzero(is_written)
        kinds = np.where(is_equal[origin], "E", np.where(is_upper, "L", "G"))
        names = list(problem.row_names)
        rows = self._add_rows([names[k] for k in origin], 0, kinds, ((high - low) * is_ranged)[origin])
        for which, side in enumerate((lower, upper)):
            own, new = origin[is_upper == which], rows[is_upper == which]
            position = positions(own, problem.row_count)[entries["row"]]
            kept = entries[position >= 0]
            kept["row"] = new[position[position >= 0]]
            self._add(kept, _terms(new, SIDE, side[own]))

    def _add_cvar(self, risk: Risk) -> None:
        """Rockafellar and Uryasev's form: CVaR = min over t of t + E[(cost - t)⁺] / (1 - level)."""
        (of_mean, *weights), is_cost = risk.coefficients, self.terms["row"] == OBJECTIVE
        last = self._problem.stages.count - 1
        added = self._add_columns(["value_at_risk", "cvar_excess"], [0, last], [-np.inf, 0], np.inf)
        costs = self.terms[is_cost]
        (row,) = self._add_rows(["cvar"], last, "G")
        costs["row"], costs["value"] = row, -costs["value"]
        self.terms["value"][is_cost] *= of_mean
        self._add(costs, _terms(row, added, 1.0), _terms(OBJECTIVE, added, weights))

    def _carry_earlier_inputs(self) -> None:
        """One in a later right-hand side becomes a column, which makes an autoregression independent."""
        terms, known_from = self.terms, self._feature_stages[self.terms["feature"]]
        chosen = (
            (terms["column"] == SIDE) & (terms["feature"] != CONSTANT) & (known_from < self.stages(terms))
        )
        features, which = np.unique(terms["feature"][chosen], return_inverse=True)
        inputs = self._problem.uncertainty.names
        names = [inputs[k] if k < len(inputs) else f"feature{k}" for k in features]
        columns = self._add_columns(names, self._feature_stages[features], -np.inf, np.inf)
        rows = self._add_rows([f"{name}.observed" for name in names], self._feature_stages[features], "E")
        terms["column"][chosen], terms["feature"][chosen] = columns[which], CONSTANT
        terms["value"][chosen] *= -1
        self._add(_terms(rows, columns, 1.0), _table(TERM, rows, SIDE, features, 1.0))

    def _copy_earlier_columns(self) -> None:
        """A column gets a copy in each later stage in which its cost or an entry of it is random."""
        terms, own = self.terms, self._column_stages(self.terms)
        is_cost = terms["row"] == OBJECTIVE
        needed = np.where(is_cost, self._feature_stages[terms["feature"]], self.stages(terms))
        chosen: Mask = (terms["feature"] != CONSTANT) & (needed > own) & (is_cost | (own > 0))
        pairs, which = np.unique([terms["column"][chosen], needed[chosen]], axis=1, return_inverse=True)
        (sources, stages), old = pairs, self.columns[pairs[0]]
        copies = self._add_columns(old["name"] + ".copy", stages, old["lower"], old["upper"])
        rows = self._add_rows(old["name"] + ".copied", stages, "E")
        terms["column"][chosen] = copies[which.ravel()]
        self._add(_terms(rows, copies, 1.0), _terms(rows, sources, -1.0))

    def _column_stages(self, terms: np.ndarray) -> Indices:
        return np.append(self.columns["stage"], 0)[terms["column"]]

    def _add(self, *terms: np.ndarray) -> None:
        joined = np.concatenate([self.terms, *terms])
        self.terms = joined[joined["value"] != 0]

    def _add_columns(
        self,
        names: Iterable[str],
        stage: ArrayLike,
        lower: ArrayLike,
        upper: ArrayLike,
        integer: ArrayLike = False,
    ) -> Indices:
        added, first = (
            _table(COLUMN, np.fromiter(names, object), stage, lower, upper, integer),
            len(self.columns),
        )
        self.columns = np.append(self.columns, added)
        return np.arange(first, len(self.columns))

    def _add_rows(
        self, names: Iterable[str], stage: ArrayLike, kind: ArrayLike, width: ArrayLike = 0.0
    ) -> Indices:
        added, first = _table(ROW, np.fromiter(names, object), stage, kind, width), len(self.rows)
        self.rows = np.append(self.rows, added)
        return np.arange(first, len(self.rows))


def _table(kind: np.dtype, *fields: ArrayLike) -> np.ndarray:
    table = np.zeros(np.broadcast(*fields).size, kind)
    for name, field in zip(kind.names or (), fields, strict=True):
        table[name] = field
    return table


def _terms(rows: ArrayLike, columns: ArrayLike, values: UncertainVector | ArrayLike) -> np.ndarray:
    if not isinstance(values, UncertainVector):
        return _table(TERM, rows, columns, CONSTANT, values)
    certain, random = _table(TERM, rows, columns, CONSTANT, values.constant), sp.coo_array(values.terms)
    at = certain[random.row]
    return np.append(certain, _table(TERM, at["row"], at["column"], random.col, random.data))
