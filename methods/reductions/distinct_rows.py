"""Which lazy rows to bring in: each dense one slows a solve, and the deepest tends to imply its like."""

import numpy as np
import scipy.sparse as sp

from cases.model.arrays import Floats, Indices
from methods.interface import tuning


def distinct_rows(matrix: sp.csr_array, depths: Floats, cosine: float, either_way: bool = False) -> Indices:
    """The deepest of each set of nearly parallel rows, such as the limits of lines in series.

    Args:
        matrix: the rows.
        depths: a number for each. Among equal ones the first row counts as the deepest.
        cosine: of the angle below which two rows are alike.
        either_way: whether rows that point in opposite directions are alike too.
    """
    lengths = row_lengths(matrix)
    directions = sp.csr_array(sp.diags_array(1 / np.where(lengths > 0, lengths, 1)) @ matrix)
    by_column = sp.csr_array(directions.T)
    is_covered, kept = np.zeros(len(lengths), dtype=bool), []
    waiting = np.argsort(-depths, kind="stable")
    while len(waiting):
        batch, waiting = np.split(waiting, [tuning.COMPARED_ROWS])
        cosines = directions[batch] @ by_column
        is_alike = (abs(cosines.data) if either_way else cosines.data) > cosine
        for k, row in enumerate(batch.tolist()):
            if not is_covered[row]:
                kept.append(row)
                own = slice(cosines.indptr[k], cosines.indptr[k + 1])
                is_covered[cosines.indices[own][is_alike[own]]] = True
        waiting = waiting[~is_covered[waiting]]
    return np.array(kept, dtype=int)


def row_lengths(matrix: sp.csr_array) -> Floats:
    return np.sqrt(matrix.power(2).sum(axis=1))
