"""Refuses a quadratic objective that a convex method or solver would get wrong."""

import numpy as np

from cases import InputError, Problem
from cases.model.arrays import Floats
from methods.interface import tolerances
from methods.solvers.programs import hessian


def require_convex(problem: Problem, inputs: Floats) -> None:
    """The objective must be convex in each realisation, a row of `inputs`."""
    products = problem.cost_products
    if not len(products):
        return
    crossed = np.unique(np.stack([products.left, products.right])[:, products.left != products.right])
    for coefficients in np.unique(
        products.coefficient.at(problem.features.at(np.atleast_2d(inputs))), axis=0
    ):
        matrix = hessian(products, coefficients, problem.column_count)
        assert matrix is not None
        tolerance = tolerances.FLAT_CURVATURE * abs(coefficients).max()
        column = int(matrix.diagonal().argmin())
        convex = matrix[column, column] >= -tolerance
        if convex and len(crossed):
            curvatures, directions = np.linalg.eigh(matrix[crossed][:, crossed].toarray())
            convex, column = curvatures[0] >= -tolerance, crossed[abs(directions[:, 0]).argmax()]
        if not convex:
            shape = "convex" if problem.sense > 0 else "concave"
            raise InputError(
                f"the objective is not {shape} in '{problem.column_names[column]}'; that needs "
                "solver=gurobi, and a method other than benders"
            )
