"""A problem in units of its own typical sizes, and its solution back in the user's."""

from dataclasses import dataclass, fields, replace

import numpy as np
import scipy.sparse as sp

from cases.model.arrays import Floats, Products, UncertainMatrix, UncertainVector
from cases.model.problem import Problem
from methods.interface.method import Context
from methods.interface.solution import Solution
from methods.solvers.scaling import scale_limits, scale_matrix, scale_products, scale_vector
from methods.solvers.units import Numbers, Units, fit_units


@dataclass(frozen=True)
class ScaledProblem(Problem):
    """Its programs need no scaling of their own."""


class Scaling:
    """`problem` is the scaled one. It keeps the names, the features, and the units of the outputs."""

    def __init__(self, original: Problem, centre: Floats, spread: Floats) -> None:
        """`centre` and `spread` say how large the features typically are."""
        self.units = fit_units(_typical(original, centre, spread))
        self.problem = _scaled(original, self.units)
        self.first_stage = self.units.columns[: original.first_stage_size]

    @classmethod
    def for_inputs(cls, problem: Problem, inputs: Floats) -> "Scaling":
        """For the realisations in the rows of `inputs`. A rare one counts as much as any other."""
        inputs = np.atleast_2d(inputs)
        features = problem.features.at(inputs[:: -(-len(inputs) // 2000)])
        return cls(problem, features.mean(axis=0), features.std(axis=0))

    def lend(self, context: Context, size: int | None = None) -> Context:
        """For work on the scaled problem. Its incumbents reach the run as `restore` would give them."""

        def incumbent(
            first_stage: Floats, objective: float | None = None, bound: float | None = None
        ) -> None:
            context.incumbent(
                (self.first_stage * first_stage)[:size], self._cost(objective), self._cost(bound)
            )

        return replace(context, incumbent=incumbent)

    def _cost(self, scaled: float | None) -> float | None:
        return None if scaled is None else float(self.units.cost * scaled)

    def restore(self, solution: Solution, size: int | None = None) -> Solution:
        """A solution of the scaled problem, as the original's. `size` cuts added first-stage columns off."""
        cost = self._cost
        return replace(
            solution,
            objective=cost(solution.objective),
            bound=cost(solution.bound),
            first_stage=None
            if solution.first_stage is None
            else (self.first_stage * solution.first_stage)[:size],
            trace=tuple(replace(s, bound=cost(s.bound), incumbent=cost(s.incumbent)) for s in solution.trace),
        )


def _typical(problem: Problem, centre: Floats, spread: Floats) -> Numbers:
    def size(vector: UncertainVector) -> Floats:
        return abs(vector.at(centre)) + abs(vector.terms) @ spread

    def side(vector: UncertainVector, inwards: int) -> Floats:
        """As large as it typically is, and with the sign of a demand if it ever makes one."""
        middle = vector.at(centre)
        demands = inwards * middle + abs(vector.terms) @ spread > 0
        return size(vector) * np.where(demands, inwards, -inwards)

    def products(terms: Products) -> Products:
        return replace(terms, coefficient=UncertainVector.certain(size(terms.coefficient), 0))

    matrix = problem.matrix
    varying = sp.csr_array((abs(matrix.terms) @ spread, (matrix.rows, matrix.columns)), shape=matrix.shape)
    return Numbers(
        size(problem.cost),
        products(problem.cost_products),
        abs(matrix.at(centre)) + varying,
        products(problem.row_products),
        *(side(problem.row_lower, 1), side(problem.row_upper, -1)),
        *(side(problem.lower, 1), side(problem.upper, -1)),
        problem.integer,
    )


def _matrix(matrix: UncertainMatrix, rows: Floats, columns: Floats) -> UncertainMatrix:
    terms = scale_matrix(matrix.terms, rows[matrix.rows] * columns[matrix.columns])
    return replace(matrix, constant=scale_matrix(matrix.constant, rows, columns), terms=terms)


def _scaled(problem: Problem, units: Units) -> ScaledProblem:
    def side(vector: UncertainVector, unit: Floats) -> UncertainVector:
        return UncertainVector(scale_limits(vector.constant, unit), scale_matrix(vector.terms, 1 / unit))

    columns, per_cost, outputs = units.columns, np.array([1 / units.cost]), problem.outputs
    return replace(
        ScaledProblem(**{field.name: getattr(problem, field.name) for field in fields(Problem)}),
        cost=scale_vector(problem.cost, columns / units.cost),
        offset=scale_vector(problem.offset, per_cost),
        cost_products=scale_products(problem.cost_products, per_cost, columns),
        matrix=_matrix(problem.matrix, 1 / units.rows, columns),
        row_products=scale_products(problem.row_products, 1 / units.rows, columns),
        row_lower=side(problem.row_lower, units.rows),
        row_upper=side(problem.row_upper, units.rows),
        lower=side(problem.lower, columns),
        upper=side(problem.upper, columns),
        outputs=replace(outputs, matrix=_matrix(outputs.matrix, np.ones(len(outputs.names)), columns)),
    )
