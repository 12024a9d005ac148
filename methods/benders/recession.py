"""The problem whose optimum is below zero exactly when the bids can lower the cost for ever."""

from dataclasses import replace

import numpy as np

from cases import Problem
from cases.model.arrays import UncertainVector


def directions(problem: Problem) -> Problem:
    """Every finite limit moves to zero, and the first stage into the unit box.

    Variables in a quadratic cost stay still, so a descent that needs them to move is missed.
    """

    def zeroed(side: UncertainVector) -> UncertainVector:
        limits = np.where(np.isfinite(side.constant), 0, side.constant)
        return UncertainVector.certain(limits, len(problem.features))

    lower, upper, first_stage = zeroed(problem.lower), zeroed(problem.upper), slice(problem.first_stage_size)
    for side in (lower, upper):
        side.constant[first_stage] = side.constant[first_stage].clip(-1, 1)
        side.constant[problem.cost_products.left] = side.constant[problem.cost_products.right] = 0
    return replace(
        problem,
        offset=zeroed(problem.offset),
        row_lower=zeroed(problem.row_lower),
        row_upper=zeroed(problem.row_upper),
        lower=lower,
        upper=upper,
        integer=np.zeros_like(problem.integer),
    )
