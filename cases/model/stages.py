"""When each variable is decided and each input observed. Stages count from 0, which observes nothing."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from cases.model.arrays import Indices


@dataclass(frozen=True)
class Stage:
    """One step of a multistage `Case`: it first observes its inputs, and then decides its variables.

    Args:
        decides: names of Vars, or of single members. Those that no stage names belong to the last.
        observes: names of uncertain Params, or of single members.
    """

    decides: Sequence[str] = ()
    observes: Sequence[str] = ()


@dataclass(frozen=True)
class Stages:
    """The stage of each column and of each input of a `Problem`.

    The columns of stage 0 come first, and the others in any order. A column's bounds depend only on inputs
    that its stage knows: any other bound has become a row. A stage may decide or observe nothing.
    """

    columns: Indices
    inputs: Indices

    @property
    def count(self) -> int:
        return max(int(self.columns.max(initial=1)), int(self.inputs.max(initial=1))) + 1

    def decided(self, stage: int) -> Indices:
        """The columns that this stage decides."""
        return np.flatnonzero(self.columns == stage)

    def observed(self, stage: int) -> Indices:
        """The inputs that this stage is the first to know."""
        return np.flatnonzero(self.inputs == stage)


def latest(uses: sp.csr_array, stages: Indices) -> Indices:
    """For each row, the last of the `stages` of the columns in which it has an entry; 0 without any."""
    rows, columns = uses.nonzero()
    found = np.zeros(uses.shape[0], dtype=int)
    np.maximum.at(found, rows, stages[columns])
    return found
