"""Orders a sample so that each first part of it resembles the whole."""

import numpy as np
from scipy.spatial.distance import cdist

from cases import Sample
from methods.engine.bases import standardised

# Only this many scenarios compete for the first places, to keep the work small.
CANDIDATES = 2000


def representative_first(sample: Sample, count: int) -> Sample:
    """Chooses `count` scenarios one by one, each to bring the chosen nearest the whole in energy distance."""
    generator = np.random.default_rng(0)
    # A weighted shuffle: with few candidates among many outcomes, the likely ones should compete.
    shuffled = np.argsort(generator.exponential(size=len(sample)) / np.maximum(sample.weights, 1e-300))
    pool = shuffled[:CANDIDATES]
    points = standardised(sample.values)[pool]
    weights = sample.weights[pool] if len(pool) == len(sample) else np.ones(len(pool))
    to_whole = np.concatenate([cdist(part, points) @ weights for part in np.array_split(points, 8)])
    to_whole /= weights.sum()
    to_chosen = np.zeros(len(pool))
    chosen = []
    for place in range(min(count, len(pool))):
        best = int(np.argmin(to_whole - to_chosen / (place + 1)))
        chosen.append(best)
        to_whole[best] = np.inf
        to_chosen += np.linalg.norm(points - points[best], axis=1)
    order = np.concatenate([pool[chosen], np.delete(shuffled, chosen)])
    return Sample(sample.values[order], sample.weights[order])
