"""A scenario tree as one joint table. Its nodes are the distinct values so far, so some need a label."""

from collections import Counter
from collections.abc import Hashable, Sequence

import numpy as np

from cases.model.arrays import Floats, Indices


def node_labels(paths: Sequence[Sequence[Hashable]], values: Floats, stages: Indices) -> dict[int, Floats]:
    """For each stage in which nodes of one parent have equal values, each scenario's rank among those.

    Args:
        paths: each scenario's node in every stage between the first and the last.
        values: scenarios × inputs.
        stages: each input's.
    """
    labels = {}
    for stage in range(1, len(paths[0]) + 1):
        twins: Counter[Hashable] = Counter()
        ranks: dict[Hashable, int] = {}
        for path, known in zip(paths, values[:, stages == stage] + 0.0, strict=True):
            if (node := tuple(path[:stage])) not in ranks:
                ranks[node] = twins[node[:-1], known.tobytes()]
                twins[node[:-1], known.tobytes()] += 1
        if max(twins.values()) > 1:
            labels[stage] = np.array([ranks[tuple(path[:stage])] for path in paths], dtype=float)
    return labels
