"""A random model's extensive form, straight from its well-scaled arrays, by none of the project's code."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, milp

# The costs are multiplied by this, so that a rare scenario's stay above the solver's tolerance.
MAGNIFIED = 1e4


class Answer(NamedTuple):
    status: str
    cost: float  # minimised; infinite without an optimum
    size: float = 0.0  # of the cost's terms


class Reference:
    """The columns are the first stage, each scenario's recourse, the value at risk, and each one's excess.

    A scenario of weight zero costs nothing, but must be feasible.
    """

    def __init__(self, model):
        first, own, count = model.first_stage, model.first_stage_rows, len(model.weights)
        offset, cost, matrix, row_lower, row_upper, lower, upper = map(
            model.in_each_scenario,
            (
                model.offset,
                model.cost,
                model.matrix,
                model.row_lower,
                model.row_upper,
                model.lower,
                model.upper,
            ),
        )

        def joined(array, shared):
            return np.append(array[0, :shared], array[:, shared:])

        totals = sp.hstack(
            [sp.csr_array(cost[:, :first]), sp.block_diag(cost[:, None, first:])], format="csr"
        )
        rows = [
            [sp.csr_array(matrix[0, :own, :first]), None],
            [sp.csr_array(np.vstack(matrix[:, own:, :first])), sp.block_diag(matrix[:, own:, first:])],
        ]
        tail = sp.hstack([np.ones((count, 1)), sp.eye_array(count)])
        self._matrix = sp.block_array([[sp.block_array(rows), None], [-totals, tail]], format="csr")
        self._sides = np.array(
            [np.append(joined(row_lower, own), offset), np.append(joined(row_upper, own), [np.inf] * count)]
        )
        self._bounds = np.array(
            [
                np.append(joined(lower, first), [-np.inf] + [0] * count),
                np.append(joined(upper, first), [np.inf] * (1 + count)),
            ]
        )
        self._integer = np.append(joined(np.tile(model.integer, (count, 1)), first), [False] * (1 + count))
        mean = (1 - model.cvar_weight) * model.weights
        risk = model.cvar_weight * np.append(1, model.weights / (1 - model.cvar_level))
        self._cost, self._offset = np.append(mean @ totals, risk), mean @ offset
        self._terms = np.append(model.weights @ abs(totals), risk)
        # With the first stage at rest, any weight above zero makes a scenario's ray the model's.
        self._unweighted = np.append((mean > 0) @ totals, 0 * risk)
        self._first = first

    def optimum(self):
        if self._solve(0 * self._cost, self._sides, self._bounds, self._integer) is None:
            return Answer("infeasible", np.inf)
        sides = np.where(np.isfinite(self._sides), 0, self._sides)
        box = np.where(np.isfinite(self._bounds), 0, np.sign(self._bounds))
        at_rest = box * (np.arange(box.shape[1]) >= self._first)
        for cost, bounds in ((self._unweighted, at_rest), (self._cost, box)):
            if cost @ self._solve(cost, sides, bounds, False) < -1e-11:
                return Answer("unbounded", -np.inf)
        return self._answer(self._bounds)

    def cost_of(self, decision):
        """Of the first stage, or of the best within a feasibility tolerance of it. For a bounded model."""
        for tolerance in (0, 1e-6, 1e-5):
            room, bounds = tolerance * (1 + abs(decision)), self._bounds.copy()
            bounds[0, : self._first] = np.maximum(bounds[0, : self._first], decision - room)
            bounds[1, : self._first] = np.minimum(bounds[1, : self._first], decision + room)
            if (answer := self._answer(bounds)).status == "optimal":
                break
        return answer

    def _answer(self, bounds):
        values = self._solve(self._cost, self._sides, bounds, self._integer)
        if values is None:
            return Answer("infeasible", np.inf)
        return Answer("optimal", self._cost @ values + self._offset, self._terms @ abs(values))

    def _solve(self, cost, sides, bounds, integer):
        """None if it is infeasible."""
        if (bounds[0] > bounds[1]).any():
            return None
        for presolve in (False, True):
            result = milp(
                MAGNIFIED * cost,
                constraints=LinearConstraint(self._matrix, *sides),
                bounds=Bounds(*bounds),
                integrality=integer,
                options={"mip_rel_gap": 1e-9, "presolve": presolve},
            )
            if result.status in (0, 2):
                return result.x
        raise AssertionError(f"the reference failed: {result.message}")
