"""Which coefficients the rules have: all that can matter, or those that column generation calls for."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from cases import Problem
from cases.model.arrays import Floats, Mask
from methods.interface import tuning
from methods.interface.method import Context
from methods.interface.program import Program
from methods.robust.constraints import Constraints, Terms
from methods.robust.solving import guessed
from methods.robust.uncertainty_set import UncertaintySet


def full_pattern(problem: Problem, region: UncertaintySet) -> Mask:
    """Columns × coordinates. A continuous variable may follow all that its stage knows of the constraints.

    What stands only in costs is left out: following it makes the cost quadratic, and the bound on that grows.
    """
    data = (problem.matrix, problem.row_lower, problem.row_upper, problem.lower, problem.upper)
    in_constraints = sum(abs(part.terms).sum(axis=0) for part in data) @ abs(region.in_features) > 0
    is_fixed = (
        (problem.lower.constant == problem.upper.constant) & ~problem.lower.varies & ~problem.upper.varies
    )
    pattern = (problem.stages.columns[:, None] >= region.stages) & in_constraints
    pattern[problem.integer | is_fixed] = False
    pattern[:, 0] = True
    return pattern


def priced_pattern(
    problem: Problem, region: UncertaintySet, allowed: Mask, nominal: Floats, prices: Floats, context: Context
) -> Mask:
    """The coefficients of the cheapest response to each coordinate alone.

    At given prices of the constraints, the counterpart falls apart into one such program a coordinate.
    Variables that short equalities tie together, such as a store's, come in together. The slacks of long
    ones are always in, so that no such balance keeps the others from moving.

    Args:
        problem: a scaled one.
        region: its uncertainty set.
        allowed: the full pattern.
        nominal: the rules' constants.
        prices: of room in each of the problem's `Constraints`.
        context: for its solver and deadline.
    """
    uses = problem.matrix.pattern()
    is_long = np.diff(uses.indptr) > tuning.LONGEST_PIVOT_ROW
    ties = uses[np.flatnonzero(problem.equality & ~is_long)][:, problem.first_stage_size :]
    groups = np.append(np.full(problem.first_stage_size, -1), connected_components(ties.T @ ties)[1])
    is_slack = (uses.sum(axis=0) == 1) & (uses.T @ (problem.equality & is_long) > 0)
    paid = prices[:-1][prices[:-1] > tuning.SPARSITY_PRICE**2 * prices[:-1].max(initial=0)]
    least_price = tuning.SPARSITY_PRICE * (np.median(paid) if len(paid) else 1)

    pattern = allowed.copy()
    for coordinate in np.flatnonzero(allowed[:, 1:].any(axis=0)) + 1:
        alone = allowed & np.isin(np.arange(len(region)), np.array([0, coordinate]))
        constraints, is_nominal = Constraints(problem, region, alone, linked=False), np.nonzero(alone)[1] == 0
        # An uncertain entry needs its response also while its variable is still zero.
        unknowns = np.zeros(len(is_nominal))
        unknowns[is_nominal] = nominal + tuning.PRICING_NUDGE
        weights = prices + least_price / (tuning.LEAST_ROOM + constraints.room(unknowns))
        weights[constraints.lower == constraints.upper] = np.inf
        spans = np.ptp(constraints.ends, axis=0)
        is_own = ((constraints.terms.left == coordinate) | (constraints.terms.right == coordinate)) & (
            spans > 0
        )
        own = constraints.terms[is_own]
        own = replace(own, matrix=own.matrix[:, np.flatnonzero(~is_nominal)], constant=own.at(unknowns))
        response = _cheapest(own, weights[own.owners] * spans[is_own] / 2, context)
        if response is not None:
            pattern[:, coordinate] &= is_slack | np.isin(
                groups, groups[allowed[:, coordinate]][abs(response) > tuning.LEAST_RESPONSE]
            )
    return pattern


def _cheapest(terms: Terms, weights: Floats, context: Context) -> Floats | None:
    """The unknowns with the least Σ weight × |term|, if there are any."""
    terms, sizes = terms.normalised()
    weights = weights * sizes
    # A bound's term is its unknown, and needs no row.
    is_plain = (np.diff(terms.matrix.indptr) <= 1) & (terms.constant == 0) & np.isfinite(weights)
    own_costs, rows = weights[is_plain] @ abs(terms[is_plain].matrix), terms[~is_plain]
    soft = np.flatnonzero(np.isfinite(weights[~is_plain]))
    matrix = sp.hstack([rows.matrix, sp.eye_array(len(rows), format="csc")[:, soft]])
    costs = np.tile(np.append(own_costs, weights[~is_plain][soft]), 2)
    program = Program(
        costs,
        sp.hstack([matrix, -matrix]),
        -rows.constant,
        -rows.constant,
        0 * costs,
        np.full(len(costs), np.inf),
    )
    values = guessed(program, context)
    return None if values is None else np.subtract(*np.split(values, 2))[: len(own_costs)]
