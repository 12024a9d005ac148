"""Where a ray of falling cost could lie, judged by signs alone."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from cases.model.arrays import Mask
from methods.interface import tuning
from methods.pce.splitting.program import ModalProgram


def suspect_sides(program: ModalProgram) -> tuple[Mask, Mask]:
    """The cones whose t may fall without end along such a ray, and those whose t may rise."""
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
    links = (positive + negative)[:, falls | rises]
    _, group = connected_components(sp.block_array([[None, links], [links.T, None]]), directed=False)
    is_suspect = np.isin(group[: len(no_lower)], group[len(no_lower) :][gains[falls | rises]])
    return (no_lower & is_suspect)[: program.cones], (no_upper & is_suspect)[: program.cones]
