"""How well a policy keeps each constraint of the full projected model."""

from dataclasses import dataclass

import numpy as np

from cases.model.arrays import Floats, Mask
from methods.interface import tolerances
from methods.pce.constraints import Constraints
from methods.pce.galerkin import expand_rows, project_products
from methods.pce.integrals import Integrals


@dataclass(frozen=True)
class Margins:
    room: Floats  # left on the tighter side; for an equality, minus its residual's norm
    size: Floats  # of the constraint's terms

    @property
    def broken(self) -> Mask:
        return ~(self.room >= -tolerances.FEASIBILITY * self.size)


def margins(constraints: Constraints, coefficients: Floats, integrals: Integrals) -> Margins:
    """From the policy's columns × modes, or its means alone. It shares no matrix with the solved program."""
    body = constraints.matrix.constant @ coefficients
    mean, spread = body[:, 0], _norms(body[:, 1:])
    # Only rows with uncertain data or with products need more than these two numbers.
    is_plain = ~(constraints.lower.varies | constraints.upper.varies)
    is_plain[constraints.matrix.rows] = is_plain[constraints.products.rows] = False
    rows = np.flatnonzero(~is_plain)
    others = constraints.select(rows)
    holds = others.holds_in(integrals.basis.stages)
    expanded = _expanded(others, coefficients, integrals)
    expanded[~holds] = 0
    mean[rows], spread[rows] = expanded[:, 0], _norms(expanded[:, 1:])

    room = np.full(len(constraints), np.inf)
    for side, sign in ((constraints.upper, 1), (constraints.lower, -1)):
        slack, deviation = sign * (side.at(integrals.means) - mean), spread.copy()
        rest = integrals.expand(side[rows]) - expanded
        rest[~holds] = 0
        deviation[rows] = _norms(rest[:, 1:])
        kept = slack - constraints.safety * deviation
        room = np.minimum(room, np.where(constraints.equality, -np.hypot(slack, deviation), kept))
    sizes = _norms(coefficients)
    terms = abs(constraints.matrix.at(integrals.means)) @ sizes
    rounding = tolerances.PCE_ROUNDED_ZERO / tolerances.FEASIBILITY * sizes.max(initial=0)
    return Margins(room, constraints.sizes * max(rounding, 1) + np.maximum(terms, np.hypot(mean, spread)))


def _expanded(constraints: Constraints, coefficients: Floats, integrals: Integrals) -> Floats:
    body = expand_rows(constraints.matrix, coefficients, integrals)
    if len(constraints.products):
        flat = np.pad(coefficients, ((0, 0), (0, body.shape[1] - coefficients.shape[1]))).ravel()
        products = project_products(constraints.products, flat != 0, integrals, mean_only=False)
        body += products.times(flat, np.zeros(0), body.size).reshape(body.shape)
    return body


def _norms(rows: Floats) -> Floats:
    return np.sqrt(np.einsum("ij,ij->i", rows, rows))
