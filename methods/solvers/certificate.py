"""What an answer's own values and duals prove, without the solver's word. All is in scaled terms.

The functions on arrays take one answer, or a row for each of many.
"""

import numpy as np

from cases.model.arrays import Floats
from methods.interface import tolerances
from methods.interface.program import Program


def usable_duals(duals: Floats, row_lower: Floats, row_upper: Floats) -> tuple[Floats, Floats]:
    """The duals without those that lean on an absent side, and the rows' part of the dual objective."""
    sides = np.where(duals > 0, row_lower, row_upper)
    exists = np.isfinite(sides)
    return duals * exists, (duals * np.where(exists, sides, 0)).sum(axis=-1)


def column_bound(
    reduced: Floats, values: Floats, lower: Floats, upper: Floats, reach: float = tolerances.DUAL_REACH
) -> Floats:
    """The columns' part of the dual objective."""
    span = reach * np.maximum(abs(values), 1)
    best = np.where(reduced > 0, np.maximum(lower, values - span), np.minimum(upper, values + span))
    return (reduced * np.where(reduced == 0, 0, best)).sum(axis=-1)


def without_rounding(reduced: Floats, terms: Floats) -> Floats:
    """Reduced costs, with zeros for those that are rounding errors of terms so large."""
    return np.where(abs(reduced) <= tolerances.CANCELLATION * terms, 0, reduced)


def cost_size(program: Program, values: Floats) -> float:
    """Of the objective's terms."""
    size = abs(program.cost) @ abs(values)
    if program.hessian is not None:
        size += abs(values) @ (abs(program.hessian) @ abs(values))
    return float(size + least_size(step_costs(program)))


def net_size(program: Program, values: Floats) -> float:
    """Of a quadratic objective's two parts, once their terms have cancelled, and of a unit step."""
    assert program.hessian is not None
    parts = abs(program.cost @ values) + abs(values @ (program.hessian @ values))
    return float(parts + max(step_costs(program).sum(), 1))


def step_costs(program: Program, steps: Floats | float = 1.0) -> Floats:
    """For each variable, the size of the objective's terms in it, when all move by these steps."""
    slopes = abs(program.cost)
    if program.hessian is not None:
        slopes = slopes + abs(program.hessian) @ np.broadcast_to(steps, len(slopes))
    return slopes * steps


def least_size(costs: Floats) -> float:
    """That of a negligible step in the cheapest variable, which stands in for an objective of zero."""
    return 0.01 * float(abs(costs[costs != 0]).min(initial=1))


def objective(program: Program, values: Floats) -> float:
    curvature = 0 if program.hessian is None else values @ (program.hessian @ values) / 2
    return float(program.cost @ values + curvature + program.offset)


def dual_bound(
    program: Program, values: Floats, duals: Floats, reach: float = tolerances.DUAL_REACH
) -> tuple[float, Floats]:
    """The bound that the duals prove for a convex program, and the reduced costs."""
    duals, bound = usable_duals(duals, program.row_lower, program.row_upper)
    gradient, terms = program.cost, abs(program.cost) + program.transposed_sizes @ abs(duals)
    if program.hessian is not None:
        gradient = gradient + program.hessian @ values
        terms = terms + abs(program.hessian) @ abs(values)
        bound -= values @ (program.hessian @ values) / 2
    reduced = without_rounding(gradient - program.transposed @ duals, terms)
    linear = reduced.copy()
    if program.hessian is not None:
        # A variable with a square of its own can gain only until that square takes over.
        curvature = program.hessian.diagonal()
        own = np.flatnonzero((curvature > 0) & (abs(program.hessian).sum(axis=1) == curvature))
        best = np.clip(values[own] - reduced[own] / curvature[own], program.lower[own], program.upper[own])
        bound += reduced[own] @ best + curvature[own] @ (best - values[own]) ** 2 / 2
        linear[own] = 0
    bound += column_bound(linear, values, program.lower, program.upper, reach)
    return float(bound + program.offset), reduced


def broken_rows(program: Program, values: Floats) -> Floats:
    """By what share of their size the rows are broken, where that exceeds the tolerance; else zeros."""
    rows = program.matrix @ values
    if program.row_products is not None:
        rows += program.row_products.times(
            values, np.zeros(program.row_products.coefficient.terms.shape[1]), len(rows)
        )
    excess = np.maximum(program.row_lower - rows, rows - program.row_upper)
    if (excess <= tolerances.FEASIBILITY).all():
        return np.zeros(len(rows))
    share = np.nan_to_num(excess / (1 + abs(program.matrix) @ abs(values)), nan=np.inf)
    return np.where(share > tolerances.FEASIBILITY, share, 0)
