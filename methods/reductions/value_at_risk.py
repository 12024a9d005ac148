"""Mean-CVaR as a plain mean, in Rockafellar and Uryasev's form, for methods that split by scenario."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cases.model.arrays import Floats, UncertainMatrix, UncertainVector
from cases.model.problem import Problem
from methods.interface.risk import Risk


def with_value_at_risk(problem: Problem, risk: Risk) -> Problem:
    """The value at risk t ends the first stage, and the excess e ≥ cost - t the recourse."""
    if risk.is_neutral:
        return problem
    mean, at_risk, excess = risk.coefficients
    size, width, cost = problem.first_stage_size, problem.column_count, problem.cost
    order = np.array([*range(size), width, *range(size, width), width + 1])

    def vector(own: UncertainVector, *added: float) -> UncertainVector:
        return UncertainVector.stack([own, UncertainVector.certain(np.array(added), len(problem.features))])

    def matrix(own: UncertainMatrix, last_row: Floats) -> UncertainMatrix:
        added = np.zeros((own.shape[0], 2))
        added[-1:] = last_row
        return replace(own, constant=sp.hstack([own.constant, added], format="csr")).select(columns=order)

    def mean_part(own: UncertainVector) -> UncertainVector:
        return UncertainVector(mean * own.constant, mean * own.terms)

    varying = np.flatnonzero(cost.varies)
    cost_row = UncertainMatrix(sp.csr_array(cost.constant[None]), 0 * varying, varying, cost.terms[varying])
    names = [*problem.column_names, "value_at_risk", "cvar_excess"]
    return replace(
        problem,
        first_stage_size=size + 1,
        cost=vector(mean_part(cost), at_risk, excess)[order],
        offset=mean_part(problem.offset),
        matrix=matrix(problem.matrix.above(cost_row), -np.ones(2)),
        row_lower=vector(problem.row_lower, -np.inf),
        row_upper=UncertainVector.stack(
            [problem.row_upper, UncertainVector(-problem.offset.constant, -problem.offset.terms)]
        ),
        equality=np.append(problem.equality, False),
        lower=vector(problem.lower, -np.inf, 0)[order],
        upper=vector(problem.upper, np.inf, np.inf)[order],
        integer=np.append(problem.integer, [False, False])[order],
        outputs=replace(problem.outputs, matrix=matrix(problem.outputs.matrix, np.zeros(2))),
        column_names=[names[column] for column in order],
        row_names=[*problem.row_names, "cvar"],
    )
