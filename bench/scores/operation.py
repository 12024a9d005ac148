"""What a decision does in the second stage, as its case's `Operation` describes it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from cases import InputError
from cases.model.arrays import Floats, Indices
from cases.model.operation import Operation, Quantity

# The methods of an `Operation`.
SCORES, PROFILES, CHECKS = SECTIONS = ("scores", "profiles", "checks")
# Profiles are stored draw by draw. This many give a 5 to 95 % band, and a mean to a tenth of the spread.
PROFILE_DRAWS = 100
# For a run that is not scored: a Latin hypercube this small is cheap beside a run, and gives fair means.
OWN_DRAWS = 20
BAND = (0.05, 0.95)


@dataclass(frozen=True)
class Observed:
    """One section of one decision's operation.

    Args:
        layout: the `Operation`'s name, steps, edges and axis, and the section's note.
        quantities: with a value for each of `weights`, which is NaN without a feasible recourse.
        weights: of the draws.
    """

    layout: Mapping[str, Any]
    quantities: list[Quantity]
    weights: Floats

    def summary(self, quantity: Quantity) -> Floats:
        """Over the draws in which `quantity` has a value; NaN where there is none."""
        known = ~np.isnan(quantity.values.T) & (self.weights > 0)
        if quantity.summary != "mean":
            extreme = np.fmin if quantity.summary == "min" else np.fmax
            return extreme.reduce(np.where(known, quantity.values.T, np.nan), axis=-1)
        with np.errstate(invalid="ignore"):
            return np.where(known, quantity.values.T, 0) @ self.weights / (known @ self.weights)

    def band(self, profile: Quantity) -> Floats:
        """The two quantiles `BAND` of a `profile` in each step."""
        ends = np.full((2, profile.values.shape[1]), np.nan)
        for step, values in enumerate(profile.values.T):
            if (known := ~np.isnan(values) & (self.weights > 0)).any():
                ends[:, step] = np.quantile(
                    values[known], BAND, weights=self.weights[known], method="inverted_cdf"
                )
        return ends


@dataclass(frozen=True)
class Piece:
    """One section for some decisions and draws. Each quantity's values start with those two axes."""

    layout: Mapping[str, Any]
    quantities: list[Quantity]
    draws: Indices


class Recorder:
    """The `observe` of `decision_costs`, so that no draw is solved again for its operation.

    A fault of the case's code must not lose the costs, so it is kept in `fault`.

    Args:
        operation: the case's.
        inputs: the draws that are solved.
        draws: their indices in the whole sample, in ascending order.
        decisions: how many are solved.
        counts: for each section that is wanted, of how many of the whole sample's first draws.
    """

    def __init__(
        self, operation: Operation, inputs: Floats, draws: Indices, decisions: int, counts: Mapping[str, int]
    ) -> None:
        self._operation, self._inputs, self._decisions = operation, inputs, decisions
        self._draws = {section: draws[draws < count] for section, count in counts.items() if count > draws[0]}
        self._found: dict[str, dict[str, Quantity]] = {section: {} for section in self._draws}
        self.fault: Exception | None = None

    def __call__(self, decision: int, positions: Indices, values: Floats) -> None:
        for section, draws in list(self._draws.items()):
            wanted = (positions < len(draws)) & ~np.isnan(values[:, -1])
            try:
                if wanted.any():
                    self._record(section, decision, positions[wanted], values[wanted])
            except Exception as error:
                self.fault = error
                del self._draws[section]

    def _record(self, section: str, decision: int, positions: Indices, values: Floats) -> None:
        found = self._found[section]
        for quantity in getattr(self._operation, section)(self._inputs[positions], values):
            given = np.asarray(quantity.values, dtype=float)
            steps = (len(self._operation.steps) or given.shape[-1],) if section == PROFILES else ()
            if given.shape != (len(positions), *steps):
                raise InputError(
                    f"operation: '{quantity.name}' of {section}() has the shape {given.shape}, "
                    f"not {(len(positions), *steps)}"
                )
            if quantity.name not in found:
                shape = (self._decisions, len(self._draws[section]), *steps)
                found[quantity.name] = replace(quantity, values=np.full(shape, np.nan, dtype=np.float32))
            found[quantity.name].values[decision, positions] = given

    def pieces(self) -> dict[str, Piece]:
        """By section, without any that had a fault."""
        operation = self._operation
        return {
            section: Piece(
                {
                    "name": operation.name,
                    "note": operation.notes.get(section, ""),
                    **{
                        name: getattr(operation, name)
                        for name in ("steps", "edges", "axis")
                        if section == PROFILES
                    },
                },
                list(self._found[section].values()),
                draws,
            )
            for section, draws in self._draws.items()
        }


def described(quantity: Quantity) -> dict[str, Any]:
    """All of a `quantity` but its values."""
    return {field.name: getattr(quantity, field.name) for field in fields(quantity) if field.name != "values"}


def joined(pieces: Sequence[tuple[Piece, int]], weights: Floats) -> Observed | None:
    """A decision's section, from each piece and its position there. None unless they cover all `weights`."""
    count, found = len(weights), dict[str, Quantity]()
    seen = np.zeros(count, dtype=bool)
    for piece, decision in pieces:
        wanted = piece.draws < count
        seen[piece.draws[wanted]] = True
        for quantity in piece.quantities:
            if quantity.name not in found:
                blank = np.full((count, *quantity.values.shape[2:]), np.nan, dtype=np.float32)
                found[quantity.name] = replace(quantity, values=blank)
            found[quantity.name].values[piece.draws[wanted]] = quantity.values[decision, wanted]
    return Observed(pieces[0][0].layout, list(found.values()), weights) if pieces and seen.all() else None
