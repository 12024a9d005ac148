"""Earlier inputs that stand in later sides and bounds, as a few more state variables.

The cost-to-go is convex in them, so cuts in them are valid. They are reduced to the combinations that later
stages use: an autoregression in any number of innovations leaves one.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from cases import Problem
from cases.model.arrays import Floats, Indices
from methods.interface import tolerances


@dataclass(frozen=True)
class InputState:
    """What a stage hands on: `basis @ (features[chosen] - centre) / spread`, with orthonormal rows."""

    chosen: Indices
    basis: Floats
    centre: Floats
    spread: Floats

    def __len__(self) -> int:
        return len(self.basis)

    def at(self, features: Floats) -> Floats:
        """For each row of the chosen features."""
        return (features - self.centre) / self.spread @ self.basis.T

    def replace(self, terms: sp.csr_array) -> tuple[sp.csr_array, Floats]:
        """The terms in the chosen features, as coefficients of the state and a constant."""
        own = terms[:, self.chosen]
        coefficients = own @ (self.basis * self.spread).T
        size = abs(coefficients).max(axis=1, keepdims=True, initial=0)
        coefficients[abs(coefficients) <= tolerances.CANCELLATION * size] = 0
        return sp.csr_array(coefficients), own @ self.centre


def input_states(problem: Problem, centre: Floats, spread: Floats) -> list[InputState]:
    """What each stage hands on. `centre` and `spread` are the features' typical ones."""
    sides = problem.row_lower, problem.row_upper, problem.lower, problem.upper
    terms = sp.vstack([side.terms for side in sides], format="csr")
    stages = np.concatenate([problem.row_stages] * 2 + [problem.stages.columns] * 2)
    spread = np.where(spread > 0, spread, np.maximum(abs(centre), 1))
    states, chosen, basis = [], np.zeros(0, dtype=int), np.zeros((0, 0))
    for stage in reversed(range(problem.stages.count)):
        uses = terms[np.flatnonzero((stages == stage + 1) & (np.diff(terms.indptr) > 0))]
        later, chosen = chosen, np.union1d(chosen, uses.indices)
        chosen = chosen[problem.feature_stages[chosen] <= stage]
        rows = uses[:, chosen].toarray() * spread[chosen]
        lengths = np.linalg.norm(rows, axis=1)
        carried = np.zeros((len(basis), len(chosen)))
        carried[:, np.isin(chosen, later)] = basis[:, np.isin(later, chosen)]
        rows = np.vstack([rows[lengths > 0] / lengths[lengths > 0, None], carried])
        basis = np.zeros((0, len(chosen)))
        if rows.size:
            _, sizes, directions = np.linalg.svd(rows, full_matrices=False)
            basis = directions[sizes > tolerances.CANCELLATION * max(sizes[0], 1)]
        states.append(InputState(chosen, basis, centre[chosen], spread[chosen]))
    return states[::-1]
