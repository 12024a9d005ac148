"""Orders a sample so that each first part of it resembles the whole."""

import numpy as np

from cases import Sample
from methods.interface import tuning
from methods.subproblems.bases import standardised


def representative_first(sample: Sample, count: int) -> Sample:
    """Chooses `count` scenarios one by one, each to bring the chosen nearest the whole in energy distance."""
    generator = np.random.default_rng(0)
    # A weighted shuffle: with few candidates among many outcomes, the likely ones should compete.
    shuffled = np.argsort(generator.exponential(size=len(sample)) / np.maximum(sample.weights, 1e-300))
    pool = shuffled[: tuning.ORDERING_CANDIDATES]
    points = standardised(sample.values[pool]).astype(np.float32)
    norms = np.square(points).sum(axis=1)
    distances = (-2 * points) @ points.T
    distances += norms
    distances += norms[:, None]
    np.sqrt(np.abs(distances, out=distances), out=distances)
    weights = sample.weights[pool] if len(pool) == len(sample) else np.ones(len(pool))
    to_whole = distances @ (weights / weights.sum()).astype(np.float32)
    to_chosen = np.zeros(len(pool), dtype=np.float32)
    chosen = []
    for place in range(min(count, len(pool))):
        best = int(((place + 1) * to_whole - to_chosen).argmin())
        chosen.append(best)
        to_whole[best] = np.inf
        to_chosen += distances[best]
    order = np.concatenate([pool[chosen], np.delete(shuffled, chosen)])
    return Sample(sample.values[order], sample.weights[order])
