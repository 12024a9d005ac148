"""What values and duals prove about the program, whichever way they were found.

No penalty of the iteration enters here. Errors of the objective are products of a dual and a primal number,
and so do not depend on the units of any row or variable.
"""

from typing import NamedTuple

import numpy as np

from cases.model.arrays import Floats, Mask
from methods.interface import tolerances
from methods.pce.splitting.program import ModalProgram
from methods.solvers.certificate import least_size


class Sums(NamedTuple):
    """Over some modes; those of all modes are their sum. The arrays hold means above variances."""

    rows: Floats
    duals: Floats
    values: Floats
    reduced_costs: Floats
    cost: float  # the linear part
    cost_terms: float  # the same in magnitudes
    curvature: float  # vᵀ hessian v
    sides: float  # times the duals


class Certificate:
    """The errors of one point.

    Attributes:
        objective: the point's.
        bound: the Lagrangian one of its duals.
        violations: each row's, as a share of the size of its terms.
        gap: between the two, plus what the violations gain at those duals, as a share of `scale`.
        scale: the objective's magnitude, unless its terms cancel or a constant makes up most of it.
    """

    def __init__(self, program: ModalProgram, sums: Sums) -> None:
        self._program, self._sums = program, sums
        self.objective = float(sums.cost + sums.curvature / 2 + program.offset)
        costs = np.append(program.cost.data, program.hessian.data)
        size = float(sums.cost_terms + sums.curvature + least_size(costs))
        excess = self._excess(sums, program.lower, program.upper)
        self.violations = excess / (1 + abs(program.matrix) @ _norms(sums.values))
        self.bound = float(
            program.offset - sums.curvature / 2 + self._dual_value(sums, tolerances.CONIC_REACH)
        )
        error = abs(self.objective - self.bound) + excess @ _norms(sums.duals)
        self.scale = float(np.clip(abs(self.objective), tolerances.LEAST_OBJECTIVE_SHARE * size, size))
        self.gap = float(error / self.scale)

    def dual_violation(self, falls: Mask, rises: Mask, columns: Mask) -> float:
        """The steepest slope at which the Lagrangian falls without end, as a share of the smallest cost.

        `falls` and `rises` are the cones whose t may do so, and `columns` the variables that may move.
        """
        program, sums, cones = self._program, self._sums, self._program.cones
        on_mean, on_rest = sums.duals[0, :cones], np.sqrt(sums.duals[1, :cones])
        slopes = abs(on_mean) * np.where(on_mean > 0, rises, falls)
        slopes += (falls | rises | (program.safety == 0)) * np.maximum(
            on_rest - program.safety * abs(on_mean), 0
        )
        largest, means = abs(program.cost.data).max(initial=0), abs(program.cost[:, [0]].data)
        smallest = max(means[means > 0].min(initial=largest), tolerances.NEGLIGIBLE_COST * largest)
        steepest = np.append(slopes, _norms(sums.reduced_costs)[columns]).max(initial=0)
        return float(steepest / smallest) if largest else 0.0

    def is_infeasible(self, ray: Sums) -> bool:
        """By Farkas' lemma, with the ray's duals."""
        rounding = tolerances.FEASIBILITY * _norms(ray.duals).sum()
        return bool(self._dual_value(ray, tolerances.RAY_REACH) > rounding)

    def has_unbounded_ray(self, ray: Sums) -> bool:
        """Whether the cost falls without end along the ray's values."""
        lower, upper = (
            np.where(np.isfinite(side), 0, side) for side in (self._program.lower, self._program.upper)
        )
        typical = abs(self._program.cost.data).max(initial=0)
        doubt = self._excess(ray, lower, upper) @ (typical + _norms(self._sums.duals)) + ray.curvature
        return bool(-ray.cost > tolerances.RAY_REACH * doubt + tolerances.FEASIBILITY * ray.cost_terms)

    def _excess(self, sums: Sums, lower: Floats, upper: Floats) -> Floats:
        cones, (mean, variance) = self._program.cones, sums.rows
        outside = np.maximum(mean[:cones] - upper, lower - mean[:cones])
        outside += self._program.safety * np.sqrt(variance[:cones])
        return np.append(np.maximum(outside, 0), _norms(sums.rows)[cones:])

    def _dual_value(self, sums: Sums, reach: float) -> float:
        """The least of the Lagrangian's linear part, over all points within `reach` sizes of this one."""
        program, cones = self._program, self._program.cones
        safety, deviation = program.safety, np.sqrt(self._sums.rows[1, :cones])
        centre = np.clip(self._sums.rows[0, :cones], program.lower, program.upper)
        span = reach * (1 + abs(centre) + (1 + safety) * deviation)
        lower, upper = np.maximum(program.lower, centre - span), np.minimum(program.upper, centre + span)
        # In (t, ‖u‖) the set is a triangle, or a trapezoid where the reach cuts off its tip.
        height = np.minimum(
            (upper - lower) / np.maximum(2 * safety, tolerances.ROUNDED_ZERO), deviation + span
        )
        height[safety == 0] = (deviation + span)[safety == 0]
        on_mean, on_rest = sums.duals[0, :cones], np.sqrt(sums.duals[1, :cones])
        support = np.maximum(on_mean * lower, on_mean * upper)
        support += height * np.maximum(on_rest - safety * abs(on_mean), 0)
        residual = _norms(sums.reduced_costs) @ (1 + _norms(self._sums.values))
        return float(-sums.sides - support.sum() - (1 + reach) * residual)


def _norms(moments: Floats) -> Floats:
    return np.sqrt(moments[0] ** 2 + moments[1])
