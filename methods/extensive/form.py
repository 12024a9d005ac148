"""Assembles a sample's scenarios into one program."""

import numpy as np
import scipy.sparse as sp

from cases import Problem, Sample
from cases.model.arrays import Floats, Indices, Products, UncertainVector, positions
from methods.interface.program import Program
from methods.interface.risk import Risk
from methods.solvers.programs import hessian


class ExtensiveForm:
    """Columns: the first stage, each scenario's recourse and, for CVaR, the value at risk and the excesses.

    Rows: the first stage's, each scenario's and, for CVaR, one a scenario that defines its excess.
    """

    def __init__(self, problem: Problem, sample: Sample, risk: Risk) -> None:
        self._problem, self._weights = problem, sample.weights
        self._risk = risk
        self.features = problem.features.at(sample.values)
        self._count, self._shared = len(sample), problem.first_stage_size
        self._each = problem.column_count - self._shared
        self._width = self._shared + self._count * self._each
        self._early_rows = np.flatnonzero(problem.first_stage_rows)
        self._late_rows = np.flatnonzero(~problem.first_stage_rows)
        self._height = len(self._early_rows) + self._count * len(self._late_rows)

    def scenario_values(self, values: Floats, scenario: int) -> Floats:
        """One scenario's variables, as the problem orders them, from all the program's."""
        start = self._shared + scenario * self._each
        return np.concatenate([values[: self._shared], values[start : start + self._each]])

    def program(self) -> Program:
        problem, features, count = self._problem, self.features, self._count
        costs = sp.csr_array(
            (
                problem.cost.at(features).ravel(),
                (
                    np.repeat(np.arange(count), problem.column_count),
                    self._columns(np.arange(problem.column_count)),
                ),
            ),
            shape=(count, self._width),
        )
        costs.eliminate_zeros()
        offsets = problem.offset.at(features)[:, 0]
        shared, own = np.arange(self._shared), np.arange(self._shared, problem.column_count)
        mean = Program(
            self._weights @ costs,
            self._matrix(),
            self._repeat(problem.row_lower, self._early_rows, self._late_rows),
            self._repeat(problem.row_upper, self._early_rows, self._late_rows),
            self._repeat(problem.lower, shared, own),
            self._repeat(problem.upper, shared, own),
            offset=float(self._weights @ offsets),
            integer=np.concatenate([problem.integer[shared], np.tile(problem.integer[own], count)]),
            hessian=self._hessian(),
            row_products=self._row_products(),
        )
        return mean if self._risk.is_neutral else self._with_cvar(mean, costs, offsets)

    def column_names(self) -> list[str]:
        names = list(self._problem.column_names)
        risk = [] if self._risk.is_neutral else ["value_at_risk", *self._numbered(["cvar_excess"])]
        return names[: self._shared] + self._numbered(names[self._shared :]) + risk

    def row_names(self) -> list[str]:
        names = list(self._problem.row_names)
        early, late = [names[k] for k in self._early_rows], [names[k] for k in self._late_rows]
        return early + self._numbered(late) + ([] if self._risk.is_neutral else self._numbered(["cvar"]))

    def _numbered(self, names: list[str]) -> list[str]:
        return [f"{name}@{scenario}" for scenario in range(self._count) for name in names]

    def _columns(self, columns: Indices) -> Indices:
        """Where these columns stand in each scenario, one scenario after another."""
        return (columns + np.outer(np.arange(self._count), self._each * (columns >= self._shared))).ravel()

    def _rows(self, rows: Indices) -> Indices:
        """The same for second-stage rows."""
        first = len(self._early_rows) + positions(self._late_rows, self._problem.row_count)[rows]
        return (first + len(self._late_rows) * np.arange(self._count)[:, None]).ravel()

    def _repeat(self, vector: UncertainVector, once: Indices, each: Indices) -> Floats:
        return np.concatenate([vector.constant[once], vector[each].at(self.features).ravel()])

    def _matrix(self) -> sp.csr_array:
        matrix = self._problem.matrix
        early, late = matrix.constant[self._early_rows].tocoo(), matrix.constant[self._late_rows].tocoo()
        values = [early.data, np.tile(late.data, self._count), (matrix.terms @ self.features.T).T.ravel()]
        rows = [early.row, self._rows(self._late_rows[late.row]), self._rows(matrix.rows)]
        columns = [early.col, self._columns(late.col), self._columns(matrix.columns)]
        entries = np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))
        return sp.csr_array(entries, shape=(self._height, self._width))

    def _hessian(self) -> sp.csr_array | None:
        products = self._problem.cost_products
        coefficients = (self._weights[:, None] * products.coefficient.at(self.features)).ravel()
        everywhere = Products(
            np.tile(products.rows, self._count),
            *(self._columns(products.left), self._columns(products.right)),
            UncertainVector.certain(coefficients, 0),
        )
        return hessian(everywhere, coefficients, self._width)

    def _row_products(self) -> Products | None:
        products = self._problem.row_products
        if not len(products):
            return None
        is_early = self._problem.first_stage_rows[products.rows]
        early, late = np.flatnonzero(is_early), np.flatnonzero(~is_early)
        return Products(
            np.concatenate(
                [np.searchsorted(self._early_rows, products.rows[early]), self._rows(products.rows[late])]
            ),
            np.concatenate([products.left[early], self._columns(products.left[late])]),
            np.concatenate([products.right[early], self._columns(products.right[late])]),
            UncertainVector.certain(self._repeat(products.coefficient, early, late), 0),
        )

    def _with_cvar(self, mean: Program, costs: sp.csr_array, offsets: Floats) -> Program:
        """Rockafellar and Uryasev's form: CVaR = min over t of t + E[(cost - t)⁺] / (1 - level)."""
        count, (of_mean, at_risk, of_excess) = self._count, self._risk.coefficients
        assert mean.integer is not None
        excess = sp.hstack([np.ones((count, 1)), sp.eye_array(count)])
        return Program(
            np.concatenate([of_mean * mean.cost, [at_risk], of_excess * self._weights]),
            sp.block_array([[mean.matrix, None], [-costs, excess]], format="csr"),
            np.concatenate([mean.row_lower, offsets]),
            np.concatenate([mean.row_upper, np.full(count, np.inf)]),
            np.concatenate([mean.lower, [-np.inf], np.zeros(count)]),
            np.concatenate([mean.upper, np.full(count + 1, np.inf)]),
            offset=of_mean * mean.offset,
            integer=np.concatenate([mean.integer, np.zeros(count + 1, dtype=bool)]),
            row_products=mean.row_products,
        )
