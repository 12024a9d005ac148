"""Affine decision rules."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from cases import Problem
from cases.model.arrays import Floats, Indices
from cases.model.files import replacing_chosen


class AffinePolicy:
    """Each variable is `intercepts + slopes @ terms`. Values are not clipped to bounds.

    Args:
        problem: the compiled case.
        features: the problem's features that are the terms: mostly its inputs.
        term_names: theirs.
        intercepts: one for each column.
        slopes: columns × terms; zero where a column's stage does not know the term.
    """

    def __init__(
        self,
        problem: Problem,
        features: Indices,
        term_names: Sequence[str],
        intercepts: Floats,
        slopes: Floats,
    ) -> None:
        self.variable_names, self.term_names = problem.column_names, term_names
        self.intercepts, self.slopes = intercepts, sp.csr_array(slopes)
        self._features, self._terms = problem.features, features
        self.stages, self._means = problem.stages, problem.uncertainty.means

    def values(self, inputs: Floats) -> Floats:
        """All variables at one realisation, or draws × variables at many.

        Args:
            inputs: a row of the problem's inputs for each draw, or a table or dict with their names.
        """
        return self.intercepts + (self.slopes @ self._features.at(inputs)[..., self._terms].T).T

    def decide(self, stage: int, observed: Floats, decided: Floats) -> Floats:
        """Paths × the stage's columns.

        Args:
            stage: from 1.
            observed: paths × the problem's inputs. Those of later stages are not read.
            decided: not read, as the rules depend on the inputs alone.
        """
        columns, inputs = (
            self.stages.decided(stage),
            np.where(self.stages.inputs <= stage, observed, self._means),
        )
        return (
            self.intercepts[columns] + (self.slopes[columns] @ self._features.at(inputs)[:, self._terms].T).T
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write `variable_names`, `term_names`, `intercepts` and `slopes` as NumPy's .npz, without pickle.

        Args:
            path: the file's exact name; no suffix is added.
        """
        with replacing_chosen(Path(path)) as partial, partial.open("wb") as file:
            np.savez_compressed(
                file,
                variable_names=np.array(list(self.variable_names), dtype=str),
                term_names=np.array(self.term_names, dtype=str),
                intercepts=self.intercepts,
                slopes=self.slopes.toarray(),
            )
