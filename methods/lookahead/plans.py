"""A window's extensive form for many paths at once: one problem, whose scenarios are the paths."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cases import Problem, Sample
from cases.model.arrays import Floats, Indices, Products, UncertainMatrix, UncertainVector
from cases.model.features import Feature, Features
from cases.model.names import Selection
from cases.model.problem import Outputs
from methods.interface import tolerances
from methods.interface.method import Context
from methods.interface.status import Stop
from methods.lookahead.window import Window
from methods.reductions.presolve import presolve
from methods.subproblems.local import Settings
from methods.subproblems.scaled_oracle import ScaledOracle


class Plans:
    """Columns: the state, fixed by its bounds; the stage's own; and a copy of the later ones for each future.

    Its inputs, the `parameters`, are the features and states that differ among the paths. The last one is
    the violation that a plan may have.

    Args:
        window: of a scaled problem.
        features: paths × futures × the problem's features.
        weights: of the futures, the same on every path.
        states: paths × the window's state.
    """

    def __init__(self, window: Window, features: Floats, weights: Floats, states: Floats) -> None:
        self._window, self._weights, self._feature_count = window, weights, features.shape[2]
        data = np.hstack([features.reshape(len(features), -1), states])
        varying = np.flatnonzero(np.ptp(data, axis=0) > 0)
        # What the stage knows is the same in every future, and is one parameter.
        distinct, parameter = np.unique(data[:, varying], axis=1, return_inverse=True)
        self.parameters = np.column_stack([distinct, np.zeros(len(data))])
        self._fixed = data[0].copy()
        self._fixed[varying] = 0
        self._by_parameter = sp.csr_array(
            (np.ones(len(varying)), (varying, parameter.ravel())), (data.shape[1], self.parameters.shape[1])
        )
        self._rows, self._row_copies = self._copied(window.problem.row_count, window.present_rows)
        self.problem = self._assembled()

    def decisions(self, context: Context, gap: float) -> Floats:
        """Paths × the stage's own columns. NaN where its own rows cannot hold, or the plan is unbounded.

        Args:
            context: for its solver.
            gap: the relative one at which a plan with integers counts as solved.
        """
        own = np.arange(len(self._window.state), self._window.problem.first_stage_size)
        costs, decisions = _solved(self.problem, self.parameters, own, context, gap)
        if len(stuck := np.flatnonzero(np.isposinf(costs))):
            least_violation, cheapest = self._elastic()
            violations = _solved(least_violation, self.parameters[stuck], own[:0], context, gap)[0]
            stuck, violations = stuck[np.isfinite(violations)], violations[np.isfinite(violations)]
            parameters = self.parameters[stuck]
            parameters[:, -1] = violations + tolerances.OPTIMALITY * (1 + violations)
            decisions[stuck] = _solved(cheapest, parameters, own, context, gap)[1]
        return decisions

    def _copied(self, count: int, shared: int) -> tuple[Indices, Indices]:
        """The origin and the future of each item, when all but the first `shared` are copied."""
        futures, later = np.arange(len(self._weights)), np.arange(shared, count)
        origins = np.append(np.arange(shared), np.tile(later, len(futures)))
        return origins, np.append(np.zeros(shared, dtype=int), np.repeat(futures, len(later)))

    def _in_all(self, count: int) -> tuple[Indices, Indices]:
        return self._copied(count, 0)

    def _column(self, columns: Indices, futures: Indices) -> Indices:
        problem = self._window.problem
        shared = problem.first_stage_size
        return columns + (columns >= shared) * futures * (problem.column_count - shared)

    def _row(self, rows: Indices, futures: Indices) -> Indices:
        return rows + futures * (self._window.problem.row_count - self._window.present_rows)

    def _vector(self, vector: UncertainVector, entries: Indices, futures: Indices) -> UncertainVector:
        """These entries, each with the features of its future."""
        terms = vector.terms[entries].tocoo()
        places = terms.row, terms.col + self._feature_count * futures[terms.row]
        on_data = sp.csr_array((terms.data, places), (len(entries), len(self._fixed)))
        return self._in_parameters(vector.constant[entries], on_data)

    def _in_parameters(self, constant: Floats | float, on_data: sp.csr_array) -> UncertainVector:
        return UncertainVector(constant + on_data @ self._fixed, on_data @ self._by_parameter)

    def _placed(self, rows: Indices) -> tuple[Indices, Indices]:
        """The copies of items that stand in these rows: which item each is, and its future."""
        items, futures = self._in_all(len(rows))
        exists = (rows[items] >= self._window.present_rows) | (futures == 0)
        return items[exists], futures[exists]

    def _products(self, products: Products, items: Indices, futures: Indices, rows: Indices) -> Products:
        left, right = (self._column(side[items], futures) for side in (products.left, products.right))
        return Products(rows, left, right, self._vector(products.coefficient, items, futures))

    def _matrix(self, width: int) -> UncertainMatrix:
        matrix = self._window.problem.matrix
        entries, (items, futures) = matrix.constant[self._rows].tocoo(), self._placed(matrix.rows)
        uncertain = self._vector(UncertainVector(np.zeros(len(matrix.rows)), matrix.terms), items, futures)
        rows, columns = self._row(matrix.rows[items], futures), self._column(matrix.columns[items], futures)
        places = (
            np.append(entries.row, rows),
            np.append(self._column(entries.col, self._row_copies[entries.row]), columns),
        )
        constant = sp.csr_array(
            (np.append(entries.data, uncertain.constant), places), (len(self._rows), width)
        )
        constant.eliminate_zeros()
        varying = np.flatnonzero(uncertain.varies)
        return UncertainMatrix(constant, rows[varying], columns[varying], uncertain.terms[varying])

    def _assembled(self) -> Problem:
        problem, size, count = self._window.problem, len(self._window.state), self.parameters.shape[1]
        columns, column_copies = self._copied(problem.column_count, problem.first_stage_size)
        state = self._in_parameters(
            0, sp.eye_array(size, len(self._fixed), k=len(self._fixed) - size).tocsr()
        )
        lower, upper = (
            UncertainVector.stack([state, self._vector(bound, columns[size:], column_copies[size:])])
            for bound in (problem.lower, problem.upper)
        )
        items, futures = self._in_all(problem.column_count)
        cost = _summed(
            self._vector(problem.cost, items, futures),
            *(self._weights[futures], self._column(items, futures), len(columns)),
        )
        items, futures = self._in_all(len(problem.cost_products))
        squares = self._products(problem.cost_products, items, futures, 0 * items)
        weighted = _summed(squares.coefficient, self._weights[futures], np.arange(len(items)), len(items))
        items, futures = self._placed(problem.row_products.rows)
        product_rows = self._row(problem.row_products.rows[items], futures)
        matrix, inputs = self._matrix(len(columns)), tuple(range(count))
        return replace(
            problem,
            first_stage_size=0,
            cost=cost,
            offset=UncertainVector.certain(np.zeros(1), count),
            cost_products=replace(squares, coefficient=weighted),
            matrix=matrix,
            row_products=self._products(problem.row_products, items, futures, product_rows),
            row_lower=self._vector(problem.row_lower, self._rows, self._row_copies),
            row_upper=self._vector(problem.row_upper, self._rows, self._row_copies),
            equality=problem.equality[self._rows],
            lower=lower,
            upper=upper,
            integer=problem.integer[columns],
            features=Features(tuple(Feature("input", (), (k,)) for k in inputs), ("",) * count, inputs),
            outputs=Outputs((), matrix.select(columns[:0]), cost[columns[:0]]),
            column_names=Selection(problem.column_names, columns),
            row_names=Selection(problem.row_names, self._rows),
        )

    def _elastic(self) -> tuple[Problem, Problem]:
        """With slacks in the future's rows: the least mean violation, and the least cost that it allows.

        The stage's own rows give way only by the rounding that the state may carry.
        """
        problem, count = self.problem, self.parameters.shape[1]
        is_future = self._rows >= self._window.present_rows
        gives = is_future | (problem.matrix.pattern()[:, : len(self._window.state)].sum(axis=1) > 0)
        # These can always hold, and a slack would keep them from being eliminated.
        gives[presolve(problem).defining_rows] = False
        short, over = (
            np.flatnonzero(gives & np.isfinite(s.constant)) for s in (problem.row_lower, problem.row_upper)
        )
        rows, signs = np.append(short, over), np.repeat([1.0, -1.0], [len(short), len(over)])
        slacks = sp.csr_array((signs, (rows, np.arange(len(rows)))), (problem.row_count, len(rows)))
        prices = np.where(is_future[rows], self._weights[self._row_copies[rows]], tolerances.PENALTY_COST)

        def extended(vector: UncertainVector, *added: Floats | list[float]) -> UncertainVector:
            return UncertainVector.stack([vector, UncertainVector.certain(np.concatenate(added), count)])

        violation, none = np.append(np.zeros(problem.column_count), prices), rows[:0]
        matrix = replace(problem.matrix, constant=sp.hstack([problem.matrix.constant, slacks], format="csr"))
        loose = replace(
            problem,
            cost=extended(problem.cost, 0 * signs),
            matrix=matrix,
            lower=extended(problem.lower, 0 * signs),
            upper=extended(problem.upper, np.where(is_future[rows], np.inf, tolerances.FEASIBILITY)),
            integer=np.append(problem.integer, signs == 0),
            outputs=replace(problem.outputs, matrix=matrix.select(none)),
            column_names=["a variable or slack"] * len(violation),
        )
        allowed = UncertainVector(np.zeros(1), sp.eye_array(1, count, k=count - 1, format="csr"))
        return (
            replace(
                loose,
                cost=UncertainVector.certain(violation, count),
                cost_products=Products(none, none, none, problem.cost[none]),
            ),
            replace(
                loose,
                matrix=replace(matrix, constant=sp.vstack([matrix.constant, violation[None]], format="csr")),
                row_lower=extended(problem.row_lower, [-np.inf]),
                row_upper=UncertainVector.stack([problem.row_upper, allowed]),
                equality=np.append(problem.equality, False),
                row_names=["a row or the violation"] * (problem.row_count + 1),
            ),
        )


def _summed(vector: UncertainVector, weights: Floats, targets: Indices, size: int) -> UncertainVector:
    adding = sp.csr_array((weights, (targets, np.arange(len(targets)))), (size, len(targets)))
    return UncertainVector(adding @ vector.constant, adding @ vector.terms)


def _solved(
    problem: Problem, parameters: Floats, columns: Indices, context: Context, gap: float
) -> tuple[Floats, Floats]:
    """Each path's least cost, and the values of `columns`. NaN for a path on which the solver gives up."""
    if not len(parameters):
        return np.zeros(0), np.zeros((0, len(columns)))
    picked = sp.eye_array(problem.column_count, format="csr")[columns]
    wanted = UncertainMatrix(picked, columns[:0], columns[:0], problem.cost[columns[:0]].terms)
    oracle = ScaledOracle(problem, Sample.equally_likely(parameters), context, Settings(gap=gap))
    try:
        found = oracle.evaluate(np.zeros(0), cuts=False, observe=wanted)
    except Stop:
        if len(parameters) == 1:
            return np.full(1, np.nan), np.full((1, len(columns)), np.nan)
        halves = [_solved(problem, half, columns, context, gap) for half in np.array_split(parameters, 2)]
        return np.concatenate([costs for costs, _ in halves]), np.vstack([values for _, values in halves])
    return found.costs, np.where(np.isfinite(found.costs)[:, None], found.observed, np.nan)
