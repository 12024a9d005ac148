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
    """From the policy's columns × modes. It shares no matrix with the program that was solved."""
    body = expand_rows(constraints.matrix, coefficients, integrals)
    if len(constraints.products):
        flat = coefficients.ravel()
        products = project_products(constraints.products, flat != 0, integrals, mean_only=False)
        body += products.times(flat, np.zeros(0), body.size).reshape(body.shape)
    stages = integrals.basis.stages
    if (constraints.horizons < stages.max()).any():
        body *= constraints.holds_in(stages)
    room, spread = np.full(len(constraints), np.inf), _norms(body[:, 1:])
    for side, sign in ((constraints.upper, 1), (constraints.lower, -1)):
        slack, deviation = sign * (side.at(integrals.means) - body[:, 0]), spread.copy()
        rows = np.flatnonzero(side.varies)
        expansion = integrals.expand(side[rows]) * (constraints.horizons[rows, None] >= stages)
        deviation[rows] = _norms((expansion - body[rows])[:, 1:])
        kept = slack - constraints.safety * deviation
        room = np.minimum(room, np.where(constraints.equality, -np.hypot(slack, deviation), kept))
    sizes = _norms(coefficients)
    terms = abs(constraints.matrix.at(integrals.means)) @ sizes
    rounding = tolerances.PCE_ROUNDED_ZERO / tolerances.FEASIBILITY * sizes.max(initial=0)
    return Margins(
        room, constraints.sizes * max(rounding, 1) + np.maximum(terms, np.hypot(body[:, 0], spread))
    )


def _norms(rows: Floats) -> Floats:
    return np.sqrt(np.einsum("ij,ij->i", rows, rows))
