"""Where a ray of falling cost could lie, judged by signs alone."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from cases.model.arrays import Mask
from methods.interface import tuning
from methods.pce.splitting.program import ModalProgram


def suspects(program: ModalProgram) -> tuple[Mask, Mask, Mask]:
    """The cones whose t may fall without end along such a ray, those whose t may rise, and its columns."""
    matrix, closed = program.matrix, np.zeros(program.matrix.shape[0] - program.cones, dtype=bool)
    no_lower, no_upper = (np.append(np.isinf(side), closed) for side in (program.lower, program.upper))
    positive, negative = (sp.csr_array((sign * matrix > 0).astype(float)) for sign in (1, -1))
    falls = rises = np.ones(matrix.shape[1], dtype=bool)  # for each variable, whether it may
    for _ in range(tuning.BOUND_PROPAGATIONS):
        # How many terms of each row may fall, and may rise.
        falling, rising = positive @ falls + negative @ rises, positive @ rises + negative @ falls
        # A side stops a term from growing towards it, if no other term can make up for that.
        stopped = []
        for at_upper, at_lower, other_way in ((negative, positive, rises), (positive, negative, falls)):
            by_none, by_one = (
                at_upper.T @ (~no_upper & (falling == count)) + at_lower.T @ (~no_lower & (rising == count))
                for count in (0, 1)
            )
            stopped.append((by_none > 0) | ((by_one > 0) & other_way))
        falls, rises = falls & ~stopped[0], rises & ~stopped[1]

    # A ray falls apart into the groups of such variables that rows link. Only some groups can gain.
    cost = program.cost[:, [0]].toarray()[:, 0]
    gains = (falls & (cost > 0)) | (rises & (cost < 0)) | (abs(program.cost[:, 1:]).sum(axis=1) > 0)
    moves, pattern = falls | rises, positive + negative
    links = pattern[:, moves]
    _, group = connected_components(sp.block_array([[None, links], [links.T, None]]), directed=False)
    rows, of_moving = np.split(np.isin(group, group[len(no_lower) :][gains[moves]]), [len(no_lower)])

    # At λ > 0, a ray is also one of the linear program near the mean, so the signs bind its other modes too.
    columns, adapts = np.ones(len(moves), dtype=bool), pattern @ program.free[:, 1:].any(axis=1) > 0
    if (program.safety[adapts[: program.cones]] > 0).all() and not moves[program.entry_columns].any():
        columns = moves.copy()
        columns[moves] = of_moving
    return (no_lower & rows)[: program.cones], (no_upper & rows)[: program.cones], columns
