"""Problems and programs in units of their own typical sizes, and their answers back in the user's."""

from dataclasses import dataclass, fields, replace

import numpy as np
import scipy.sparse as sp

from cases.model.arrays import Floats, Products, UncertainMatrix, UncertainVector
from cases.model.problem import Problem
from methods.engine.units import INFINITE, Numbers, Units, fit_units
from methods.interface.conic import ConicProgram
from methods.interface.program import Program, Result
from methods.interface.solution import Solution


@dataclass(frozen=True)
class ScaledProblem(Problem):
    """Scaling it again changes nothing."""


class Scaling:
    """`problem` is the scaled one. It keeps the names, the features, and the units of the outputs."""

    def __init__(self, original: Problem, centre: Floats, spread: Floats) -> None:
        """`centre` and `spread` say how large the features typically are."""
        if isinstance(original, ScaledProblem):
            self.units = Units(np.ones(original.row_count), np.ones(original.column_count), 1.0)
            self.problem = original
        else:
            self.units = fit_units(_typical(original, centre, spread))
            self.problem = _scaled(original, self.units)
        self.first_stage = self.units.columns[: original.first_stage_size]

    @classmethod
    def for_inputs(cls, problem: Problem, inputs: Floats) -> "Scaling":
        """For the realisations in the rows of `inputs`. A rare one counts as much as any other."""
        inputs = np.atleast_2d(inputs)
        features = problem.features.at(inputs[:: -(-len(inputs) // 2000)])
        return cls(problem, features.mean(axis=0), features.std(axis=0))

    def restore(self, solution: Solution) -> Solution:
        """A solution of the scaled problem, as one of the original."""

        def cost(scaled: float | None) -> float | None:
            return None if scaled is None else float(self.units.cost * scaled)

        return replace(
            solution,
            objective=cost(solution.objective),
            bound=cost(solution.bound),
            first_stage=None if solution.first_stage is None else self.first_stage * solution.first_stage,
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


def _times(matrix: sp.csr_array, rows: Floats, columns: Floats | None = None) -> sp.csr_array:
    data = matrix.data * np.repeat(rows, np.diff(matrix.indptr))
    data = data if columns is None else data * columns[matrix.indices]
    return sp.csr_array((data, matrix.indices.copy(), matrix.indptr.copy()), shape=matrix.shape)


def _vector(vector: UncertainVector, factors: Floats) -> UncertainVector:
    return UncertainVector(vector.constant * factors, _times(vector.terms, factors))


def _limits(limits: Floats, units: Floats) -> Floats:
    return np.where(abs(limits) >= INFINITE, np.copysign(np.inf, limits), limits / units)


def _matrix(matrix: UncertainMatrix, rows: Floats, columns: Floats) -> UncertainMatrix:
    terms = _times(matrix.terms, rows[matrix.rows] * columns[matrix.columns])
    return replace(matrix, constant=_times(matrix.constant, rows, columns), terms=terms)


def _products(products: Products, rows: Floats, columns: Floats) -> Products:
    factors = rows[products.rows] * columns[products.left] * columns[products.right]
    return replace(products, coefficient=_vector(products.coefficient, factors))


def _scaled(problem: Problem, units: Units) -> ScaledProblem:
    def side(vector: UncertainVector, unit: Floats) -> UncertainVector:
        return UncertainVector(_limits(vector.constant, unit), _times(vector.terms, 1 / unit))

    columns, per_cost, outputs = units.columns, np.array([1 / units.cost]), problem.outputs
    return replace(
        ScaledProblem(**{field.name: getattr(problem, field.name) for field in fields(Problem)}),
        cost=_vector(problem.cost, columns / units.cost),
        offset=_vector(problem.offset, per_cost),
        cost_products=_products(problem.cost_products, per_cost, columns),
        matrix=_matrix(problem.matrix, 1 / units.rows, columns),
        row_products=_products(problem.row_products, 1 / units.rows, columns),
        row_lower=side(problem.row_lower, units.rows),
        row_upper=side(problem.row_upper, units.rows),
        lower=side(problem.lower, columns),
        upper=side(problem.upper, columns),
        outputs=replace(outputs, matrix=_matrix(outputs.matrix, np.ones(len(outputs.names)), columns)),
    )


def program_units(program: Program) -> Units:
    curvature = None
    if program.hessian is not None:
        entries = program.hessian.tocoo()
        curvature = Products(
            0 * entries.row, entries.row, entries.col, UncertainVector.certain(entries.data, 0)
        )
    return fit_units(
        Numbers(
            *(program.cost, curvature, program.matrix, program.row_products),
            *(program.row_lower, program.row_upper, program.lower, program.upper),
            program.integers,
        )
    )


def scale_program(program: Program, units: Units) -> Program:
    columns, products = units.columns, program.row_products
    return replace(
        with_cost_unit(program, units.cost, columns),
        matrix=_times(program.matrix, 1 / units.rows, columns),
        row_lower=_limits(program.row_lower, units.rows),
        row_upper=_limits(program.row_upper, units.rows),
        lower=_limits(program.lower, columns),
        upper=_limits(program.upper, columns),
        row_products=None if products is None else _products(products, 1 / units.rows, columns),
        scaled=True,
    )


def with_cost_unit(program: Program, unit: float, columns: Floats | None = None) -> Program:
    columns = np.ones(len(program.cost)) if columns is None else columns
    hessian = None if program.hessian is None else _times(program.hessian, columns / unit, columns)
    return replace(program, cost=program.cost * columns / unit, offset=program.offset / unit, hessian=hessian)


def restore_result(
    result: Result, cost: float, rows: Floats | float = 1, columns: Floats | float = 1
) -> Result:
    """The answer to a program with these units, as one to the original."""
    return replace(
        result,
        objective=cost * result.objective,
        bound=cost * result.bound,
        values=None if result.values is None else result.values * columns,
        duals=None if result.duals is None else result.duals * cost / rows,
        slopes=None if result.slopes is None else result.slopes * cost / columns,
    )


def in_column_units(conic: ConicProgram, columns: Floats) -> ConicProgram:
    """With these units of the columns, and each row and cone in that of its largest coefficient."""

    def largest(matrix: sp.csr_array) -> Floats:
        return abs(matrix).multiply(columns).max(axis=1).toarray()

    rows, cones = largest(conic.base.matrix), np.maximum.reduceat(largest(conic.cone_matrix), conic.heads)
    rows, cones = np.where(rows > 0, rows, 1), np.repeat(np.where(cones > 0, cones, 1), conic.cone_sizes)
    return replace(
        conic,
        base=scale_program(conic.base, Units(rows, columns, 1.0)),
        cone_matrix=_times(conic.cone_matrix, 1 / cones, columns),
        cone_offset=conic.cone_offset / cones,
    )
