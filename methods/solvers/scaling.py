"""A program in other units, and its answer back in the original's."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cases.model.arrays import Floats, Products, UncertainVector
from methods.interface import tolerances
from methods.interface.conic import ConicProgram
from methods.interface.program import Program, Result
from methods.solvers.units import Units


def scale_program(program: Program, units: Units) -> Program:
    columns, products = units.columns, program.row_products
    return replace(
        with_cost_unit(program, units.cost, columns),
        matrix=scale_matrix(program.matrix, 1 / units.rows, columns),
        row_lower=scale_limits(program.row_lower, units.rows),
        row_upper=scale_limits(program.row_upper, units.rows),
        lower=scale_limits(program.lower, columns),
        upper=scale_limits(program.upper, columns),
        row_products=None if products is None else scale_products(products, 1 / units.rows, columns),
        scaled=True,
    )


def with_cost_unit(program: Program, unit: float, columns: Floats | None = None) -> Program:
    columns = np.ones(len(program.cost)) if columns is None else columns
    hessian = None if program.hessian is None else scale_matrix(program.hessian, columns / unit, columns)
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
        cone_matrix=scale_matrix(conic.cone_matrix, 1 / cones, columns),
        cone_offset=conic.cone_offset / cones,
    )


def scale_matrix(matrix: sp.csr_array, rows: Floats, columns: Floats | None = None) -> sp.csr_array:
    data = matrix.data * np.repeat(rows, np.diff(matrix.indptr))
    data = data if columns is None else data * columns[matrix.indices]
    return sp.csr_array((data, matrix.indices.copy(), matrix.indptr.copy()), shape=matrix.shape)


def scale_vector(vector: UncertainVector, factors: Floats) -> UncertainVector:
    return UncertainVector(vector.constant * factors, scale_matrix(vector.terms, factors))


def scale_limits(limits: Floats, units: Floats) -> Floats:
    return np.where(abs(limits) >= tolerances.INFINITE, np.copysign(np.inf, limits), limits / units)


def scale_products(products: Products, rows: Floats, columns: Floats) -> Products:
    factors = rows[products.rows] * columns[products.left] * columns[products.right]
    return replace(products, coefficient=scale_vector(products.coefficient, factors))
