"""A problem with linear and proximal terms on its first stage, whose coefficients are further inputs."""

from dataclasses import fields, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from cases.model.arrays import Floats, Products, UncertainMatrix, UncertainVector
from cases.model.features import Feature
from cases.model.problem import Outputs, Problem
from methods.interface import tuning


class AddedTerms:
    """`problem` costs `linear @ x + Σ weight · (x - centre)² / 2` more, for the numbers given to `features`.

    The square is left out, exact, or piecewise linear. On a binary it is linear, and exact in either form.
    """

    def __init__(self, original: Problem, form: str) -> None:
        size, self._known = original.first_stage_size, len(original.features)
        lower, upper = original.lower.constant[:size], original.upper.constant[:size]
        self._binary = original.integer[:size] & (lower >= 0) & (upper <= 1)
        self._curved = curved = np.flatnonzero(~self._binary & (form != "none"))
        self._form = form
        self._knots = np.append(
            0, tuning.INTEGER_PROXIMAL_KNOTS if original.integer.any() else tuning.PROXIMAL_KNOTS
        )
        # After the problem's own features: the linear terms, the weights, the centre, and a constant.
        self._count = self._known + 3 * size + 1
        problem = _widened(original, self._count)
        linear = self._picks(self._known + np.arange(size))
        linear.resize(problem.column_count, self._count)
        problem = replace(
            problem,
            cost=UncertainVector(problem.cost.constant, problem.cost.terms + linear),
            offset=problem.offset + UncertainVector(np.zeros(1), self._picks(np.array([self._count - 1]))),
        )
        weights, centres = self._known + size + curved, self._known + 2 * size + curved
        if form == "exact" and len(curved):
            squares = UncertainVector(np.zeros(len(curved)), self._picks(weights) / 2)
            own = problem.cost_products
            products = Products(
                *(np.append(own.rows, 0 * curved), np.append(own.left, curved), np.append(own.right, curved)),
                UncertainVector.stack([own.coefficient, squares]),
            )
            problem = replace(problem, cost_products=products)
        elif len(curved):
            problem = self._with_steps(problem, weights, centres)
        self.problem = problem

    def features(self, own: Floats, linear: Floats, weights: Floats, centre: Floats) -> Floats:
        """All of `problem`'s, from rows of the original's and of the three terms."""
        expanded = self._binary | (self._form == "exact")
        linear = linear + weights * (self._binary / 2 - centre * expanded)
        constant = (weights * centre**2 * expanded).sum(axis=1, keepdims=True) / 2
        return np.hstack([own, linear, weights, centre, constant])

    def added_cost(self, first_stages: Floats, linear: Floats, weights: Floats, centre: Floats) -> Floats:
        distance = abs(first_stages - centre)
        squares = distance**2 / 2
        if self._form == "piecewise":
            lengths, slopes = self._pieces()
            steps = np.clip(distance[:, self._curved, None] - self._knots[:-1], 0, lengths)
            squares[:, self._curved] = steps @ slopes
        return (linear * first_stages + weights * squares).sum(axis=1)

    def _pieces(self) -> tuple[Floats, Floats]:
        return np.append(np.diff(self._knots)[:-1], np.inf), (self._knots[1:] + self._knots[:-1]) / 2

    def _picks(self, features: np.ndarray, factors: Floats | float = 1.0) -> sp.csr_array:
        entries = factors * np.ones(len(features)), (np.arange(len(features)), features)
        return sp.csr_array(entries, shape=(len(features), self._count))

    def _with_steps(self, problem: Problem, weights: np.ndarray, centres: np.ndarray) -> Problem:
        """Adds the rows x - steps up + steps down = centre, with a step for each piece."""
        curved, (lengths, slopes) = self._curved, self._pieces()
        steps = sp.kron(sp.eye_array(len(curved)), np.repeat([[-1.0, 1.0]], len(slopes), axis=1))
        count, at_centre = steps.shape[1], UncertainVector(np.zeros(len(curved)), self._picks(centres))
        prices = self._picks(np.repeat(weights, 2 * len(slopes)), np.tile(slopes, 2 * len(curved)))
        chosen = sp.eye_array(problem.column_count, format="csr")[curved]
        outputs = problem.outputs.matrix.constant.copy()
        outputs.resize(outputs.shape[0], problem.column_count + count)

        def bounds(own: UncertainVector, values: Floats) -> UncertainVector:
            return UncertainVector.stack([own, UncertainVector.certain(values, self._count)])

        matrix = sp.block_array([[problem.matrix.constant, None], [chosen, steps]], format="csr")
        names = [f"{problem.column_names[k]}.proximal" for k in curved.tolist()]
        return replace(
            problem,
            cost=UncertainVector.stack([problem.cost, UncertainVector(np.zeros(count), prices)]),
            matrix=replace(problem.matrix, constant=matrix),
            row_lower=UncertainVector.stack([problem.row_lower, at_centre]),
            row_upper=UncertainVector.stack([problem.row_upper, at_centre]),
            equality=np.append(problem.equality, np.ones(len(curved), dtype=bool)),
            lower=bounds(problem.lower, np.zeros(count)),
            upper=bounds(problem.upper, np.tile(lengths, 2 * len(curved))),
            integer=np.append(problem.integer, np.zeros(count, dtype=bool)),
            outputs=replace(problem.outputs, matrix=replace(problem.outputs.matrix, constant=outputs)),
            column_names=[*problem.column_names, *np.repeat(names, 2 * len(slopes)).tolist()],
            row_names=[*problem.row_names, *names],
        )


def _widened(problem: Problem, count: int) -> Problem:
    """With `count` features, of which the new ones stand nowhere and are zero until they are set."""

    def wide(part: Any) -> Any:
        if isinstance(part, UncertainVector | UncertainMatrix):
            terms = part.terms.copy()
            terms.resize(terms.shape[0], count)
            return replace(part, terms=terms)
        if isinstance(part, Problem | Products | Outputs):
            return replace(part, **{field.name: wide(getattr(part, field.name)) for field in fields(part)})
        return part

    own = problem.features
    unset = (Feature("input", (), ()),) * (count - len(own))
    return replace(wide(problem), features=replace(own, items=own.items + unset))
