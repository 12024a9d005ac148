"""Tighter bounds for the integers of a program that has a known solution, before its search starts again."""

import numpy as np
import scipy.sparse as sp

from cases.model.arrays import Floats, Indices, Mask
from methods.interface.tolerances import FEASIBILITY, INTEGRALITY


def narrow(
    matrix: sp.csr_array, lower: Floats, upper: Floats, integer: Mask, reduced: Floats, gap: float
) -> None:
    """In place, by the `reduced` costs of a bound that lies `gap` below a known cost, and then by each row.

    The columns' bounds are followed by the rows' sides.
    """
    width = len(integer)
    low, high, columns = lower[:width], upper[:width], matrix.indices
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    with np.errstate(invalid="ignore", divide="ignore"):
        _within(np.arange(width), reduced, np.full(width, gap), low, high, integer)
        for rates, sides in ((matrix.data, upper[width:]), (-matrix.data, -lower[width:])):
            least = rates * np.where(rates > 0, low[columns], high[columns])
            sums, sizes = (np.bincount(rows, terms, len(sides)) for terms in (least, abs(least)))
            _within(columns, rates, (sides - sums + FEASIBILITY * sizes)[rows], low, high, integer)


def _within(columns: Indices, rates: Floats, room: Floats, low: Floats, high: Floats, integer: Mask) -> None:
    """A column may move from its cheaper bound only so far that, at its rate, it stays within the room."""
    reach = room / abs(rates) + INTEGRALITY
    ends = np.where(rates > 0, np.floor(low[columns] + reach), np.ceil(high[columns] - reach))
    is_limit = integer[columns] & np.isfinite(ends)
    np.minimum.at(high, columns[is_limit & (rates > 0)], ends[is_limit & (rates > 0)])
    np.maximum.at(low, columns[is_limit & (rates < 0)], ends[is_limit & (rates < 0)])
