"""Exact restatements of a network's problem."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cases.model.arrays import Floats, UncertainMatrix, UncertainVector
from cases.model.names import Selection
from cases.model.problem import Problem

VALUE_AT_RISK, EXCESS = "CVaR-theta", "CVaR-a"  # as PyPSA calls them


def with_bounds(problem: Problem) -> Problem:
    """PyPSA writes each bound as a row, which makes about half of its rows."""
    matrix = problem.matrix.constant
    is_certain = ~(problem.row_lower.varies | problem.row_upper.varies)
    is_certain[problem.matrix.rows] = False
    rows = np.flatnonzero(is_certain & (np.diff(matrix.indptr) == 1))
    rows = rows[~(problem.lower.varies | problem.upper.varies)[matrix.indices[matrix.indptr[rows]]]]
    columns, coefficients = matrix.indices[matrix.indptr[rows]], matrix.data[matrix.indptr[rows]]
    sides = np.array([problem.row_lower.constant[rows], problem.row_upper.constant[rows]]) / coefficients
    lower, upper = problem.lower.constant.copy(), problem.upper.constant.copy()
    np.maximum.at(lower, columns, sides.min(axis=0))
    np.minimum.at(upper, columns, sides.max(axis=0))
    # Bounds that cross stay rows, by whose names an infeasible model is explained.
    crossed = lower > upper
    lower[crossed], upper[crossed] = problem.lower.constant[crossed], problem.upper.constant[crossed]
    kept = np.setdiff1d(np.arange(problem.row_count), rows[~crossed[columns]])
    return replace(
        problem,
        matrix=problem.matrix.select(kept),
        row_lower=problem.row_lower[kept],
        row_upper=problem.row_upper[kept],
        equality=problem.equality[kept],
        lower=replace(problem.lower, constant=lower + 0.0),
        upper=replace(problem.upper, constant=upper + 0.0),
        row_names=Selection(problem.row_names, kept),
    )


def with_cvar(problem: Problem, alpha: float, omega: float) -> Problem:
    """Investment + (1 - omega) · E[operation] + omega · CVaR(operation), for a linear problem.

    After Rockafellar and Uryasev (2000): the value at risk joins the first stage, and each scenario pays for
    its excess over it. So the objective is a mean again, which every method minimises.
    """
    size, width, features = problem.first_stage_size, problem.column_count, len(problem.features)
    order = np.concatenate([np.arange(size), [width], np.arange(size, width), [width + 1]])
    is_operation = (np.arange(width) >= size) * 1.0

    def extended(vector: UncertainVector, *values: float) -> UncertainVector:
        return UncertainVector.stack([vector, UncertainVector.certain(np.array(values), features)])

    def costs_times(factors: Floats) -> UncertainVector:
        terms = sp.diags_array(factors, format="csr") @ problem.cost.terms
        return UncertainVector(factors * problem.cost.constant, terms)

    def widened(matrix: UncertainMatrix) -> UncertainMatrix:
        spare = sp.csr_array((matrix.shape[0], 2))
        return replace(matrix, constant=sp.hstack([matrix.constant, spare], format="csr"))

    excess = extended(costs_times(is_operation), -1.0, -1.0)
    varying = np.flatnonzero(excess.varies)
    row = UncertainMatrix(sp.csr_array(excess.constant[None]), 0 * varying, varying, excess.terms[varying])
    return replace(
        problem,
        first_stage_size=size + 1,
        cost=extended(costs_times(1 - omega * is_operation), omega, omega / (1 - alpha))[order],
        matrix=widened(problem.matrix).above(row).select(columns=order),
        row_lower=extended(problem.row_lower, -np.inf),
        row_upper=extended(problem.row_upper, 0.0),
        equality=np.append(problem.equality, False),
        lower=extended(problem.lower, -np.inf, 0.0)[order],
        upper=extended(problem.upper, np.inf, np.inf)[order],
        integer=np.append(problem.integer, [False, False])[order],
        outputs=replace(problem.outputs, matrix=widened(problem.outputs.matrix)),
        column_names=Selection([*problem.column_names, VALUE_AT_RISK, EXCESS], order),
        row_names=[*problem.row_names, "CVaR-excess"],
        groups={**problem.groups, VALUE_AT_RISK: np.array([size])},
    )
