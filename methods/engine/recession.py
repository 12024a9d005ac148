"""Whether the first stage can lower a sample's cost for ever."""

import time
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cases import Problem, Sample
from cases.model.arrays import Products, UncertainMatrix, UncertainVector
from methods.engine.certificate import TOLERANCE
from methods.engine.cuts import Cuts
from methods.engine.master import Master
from methods.engine.oracle import Oracle
from methods.interface.method import Context
from methods.interface.parallel import SingleRank
from methods.interface.risk import mean_cvar
from methods.interface.status import Status

MOST_PASSES = 200


def descends_for_ever(
    problem: Problem,
    sample: Sample,
    context: Context,
    deadline: float,
    cvar_weight: float = 0,
    cvar_level: float = 0,
) -> bool:
    """True once a direction is found along which the scaled problem's cost falls. It runs on one rank."""
    size = problem.first_stage_size
    if np.isfinite([problem.lower.constant[:size], problem.upper.constant[:size]]).all():
        return False
    cone, alone = directions(problem), replace(context, communicator=SingleRank())
    oracle = Oracle(cone, sample, alone, time_limit_s=deadline - time.monotonic())
    master = Master(Cuts(cone, sample, 100, cvar_weight, cvar_level), context.solver, gap=1e-6)
    # The direction that is steepest at the mean is the likeliest.
    direction = oracle.mean_value().first_stage
    for _ in range(MOST_PASSES):
        if direction is None:
            proposal = master.best_anywhere(deadline)
            if proposal.status is not Status.OPTIMAL or proposal.bound > -TOLERANCE:
                return False
            direction = proposal.decision
        found = oracle.evaluate(direction)
        if not found.feasibility.any():
            slope = mean_cvar(found.costs, sample.weights, cvar_weight, cvar_level)
            if slope < -TOLERANCE * max(float(sample.weights @ found.sizes), 1):
                return True
        if not master.cuts.add(found.intercepts, found.subgradients, found.feasibility, direction):
            return False
        direction = None
    return False


def directions(problem: Problem) -> Problem:
    """Every finite limit moves to zero, and the first stage into the unit box.

    A quadratic cost must not grow along a direction, so its gradient's change becomes rows that equal zero.
    """

    def zeroed(side: UncertainVector) -> UncertainVector:
        limits = np.where(np.isfinite(side.constant), 0, side.constant)
        return UncertainVector.certain(limits, len(problem.features))

    lower, upper, first_stage = zeroed(problem.lower), zeroed(problem.upper), slice(problem.first_stage_size)
    for side in (lower, upper):
        side.constant[first_stage] = side.constant[first_stage].clip(-1, 1)
    flat, products = _curvature(problem), problem.cost_products
    zeros, none = UncertainVector.certain(np.zeros(flat.shape[0]), len(problem.features)), products.rows[:0]
    return replace(
        problem,
        offset=zeroed(problem.offset),
        cost_products=Products(none, none, none, products.coefficient[none]),
        matrix=problem.matrix.above(flat),
        row_lower=UncertainVector.stack([zeroed(problem.row_lower), zeros]),
        row_upper=UncertainVector.stack([zeroed(problem.row_upper), zeros]),
        equality=np.append(problem.equality, np.ones(len(zeros), dtype=bool)),
        lower=lower,
        upper=upper,
        integer=np.zeros_like(problem.integer),
        row_names=[*problem.row_names, *["curvature"] * len(zeros)] if len(zeros) else problem.row_names,
    )


def _curvature(problem: Problem) -> UncertainMatrix:
    """The rows of the Hessian that are not zero."""
    products = problem.cost_products
    crossed = np.flatnonzero(products.left != products.right)
    factors = np.append(np.where(products.left == products.right, 2.0, 1.0), np.ones(len(crossed)))
    coefficient = products.coefficient[np.append(np.arange(len(products)), crossed)]
    curved, rows = np.unique(np.append(products.left, products.right[crossed]), return_inverse=True)
    columns, varying = np.append(products.right, products.left[crossed]), np.flatnonzero(coefficient.varies)
    shape = len(curved), problem.column_count
    constant = sp.csr_array((factors * coefficient.constant, (rows, columns)), shape=shape)
    terms = sp.csr_array(coefficient.terms.multiply(factors[:, None]))[varying]
    return UncertainMatrix(constant, rows[varying], columns[varying], terms)
