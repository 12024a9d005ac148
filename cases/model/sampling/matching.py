"""Moving a sample to its distribution's exact means and covariances, within each input's support."""

from collections.abc import Sequence

import numpy as np

from cases.model.arrays import Floats, root
from cases.model.blocks import Block, Sample
from cases.model.distributions import Distribution
from cases.model.sampling.moments import correlations, standardised

TOLERANCE = 1e-10  # in deviations
MOST_ROUNDS = 5_000
# Values stay between the quantiles this far from each end, since a model may be undefined at the very end.
EDGE = 1e-9
# A weight may shrink to this share of an equal one.
LEAST_WEIGHT = 1e-3
SWEEPS, PAIRS_TRIED = 20, 128


def match(values: Floats, blocks: Sequence[Block]) -> tuple[Sample, bool] | None:
    """The matched sample and whether its discrete inputs are exact too, or None if it has too few rows.

    Continuous inputs are moved. Discrete ones cannot be, so they are paired anew, and the rows are weighted.
    """
    count, size = values.shape
    target = np.zeros((size, size))
    distribution_of: dict[int, Distribution] = {}
    for block in blocks:
        target[np.ix_(block.inputs, block.inputs)] = correlations(block)
        distribution_of.update(zip(block.inputs, block.distributions, strict=True))
    distributions = [distribution_of[i] for i in range(size)]
    values = _decorrelated(values, distributions, blocks)
    standard = standardised(values, distributions)
    discrete = np.flatnonzero(
        [distribution.is_discrete and distribution.deviation > 0 for distribution in distributions]
    )
    moving = np.flatnonzero([not distribution.is_discrete for distribution in distributions])
    weights, is_exact = _weights(standard[:, discrete], target[np.ix_(discrete, discrete)])
    if not len(moving):
        return Sample(values, weights), is_exact

    # The continuous inputs are a part that the discrete ones explain, and a rest that is orthogonal to them.
    scale = np.sqrt(weights)[:, None]
    fixed = scale * (standard[:, discrete] - weights @ standard[:, discrete])
    # The sample's own covariances of the discrete inputs, so that the others are exact even if these are not.
    shared = target[np.ix_(discrete, moving)]
    slopes = np.linalg.lstsq(fixed.T @ fixed, shared, rcond=1e-10)[0]
    remaining = target[np.ix_(moving, moving)] - shared.T @ slopes
    if np.linalg.eigvalsh(remaining)[0] < -1e-8:
        return None
    factor, taken = root(remaining), _basis(np.hstack([scale, fixed]))
    if count < taken.shape[1] + factor.shape[1]:
        return None

    own = [distributions[i] for i in moving]
    means, deviations = np.array([(distribution.mean, distribution.deviation) for distribution in own]).T
    ends = standardised(
        np.array([distribution.quantile(np.array([EDGE, 1 - EDGE])) for distribution in own]).T, own
    )
    low, high = (np.tile(end, (count, 1)) for end in ends)
    start = standard[:, moving]
    point: Floats = start
    for _ in range(MOST_ROUNDS):
        wanted = (scale * point - fixed @ slopes) @ factor
        rest = _orthonormal(wanted - taken @ (taken.T @ wanted))
        exact = (fixed @ slopes + rest @ factor.T) / scale
        point = exact.clip(low, high)
        if abs(point - exact).max() < TOLERANCE:
            moved = np.where(low == high, values[:, moving], means + deviations * point)
            in_gap = np.column_stack(
                [~distribution.allows(x) for distribution, x in zip(own, moved.T, strict=True)]
            ) & (low < high)
            if not in_gap.any():
                values = values.copy()
                values[:, moving] = moved
                is_centred = abs(weights @ point).max() < 10 * TOLERANCE
                return (Sample(values, weights), is_exact) if is_centred else None
            low[in_gap] = high[in_gap] = start[in_gap]
    return None


def _decorrelated(values: Floats, distributions: Sequence[Distribution], blocks: Sequence[Block]) -> Floats:
    """Swaps a discrete block's values between two rows while that lessens its covariances with the others."""
    parts = [
        block.inputs
        for block in blocks
        if all(distribution.is_discrete for distribution in block.distributions)
    ]
    if len(parts) < 2:
        return values
    values, rng, inputs = values.copy(), np.random.default_rng(0), np.concatenate(parts)
    standard = standardised(values, distributions)
    standard -= standard.mean(axis=0)
    sums = standard.T @ standard
    for _ in range(SWEEPS):
        for own in parts:
            others, (a, b) = np.setdiff1d(inputs, own), rng.integers(len(values), size=(2, PAIRS_TRIED))
            change = standard[a] - standard[b]
            x, y, among = change[:, own], change[:, others], np.ix_(own, others)
            gain = 2 * ((x @ sums[among]) * y).sum(axis=1) - (x**2).sum(axis=1) * (y**2).sum(axis=1)
            if gain[best := gain.argmax()] > 1e-9:
                rows = np.array([a[best], b[best]])
                for table in (values, standard):
                    table[np.ix_(rows, own)] = table[np.ix_(rows[::-1], own)]
                sums[among] -= np.outer(x[best], y[best])
                sums[np.ix_(others, own)] = sums[among].T
    return values


def _orthonormal(matrix: Floats) -> Floats:
    """The nearest matrix with orthonormal columns."""
    left, _, right = np.linalg.svd(matrix, full_matrices=False)
    return left @ right


def _basis(matrix: Floats) -> Floats:
    left, sizes, _ = np.linalg.svd(matrix, full_matrices=False)
    return left[:, sizes > 1e-9]


def _weights(standard: Floats, target: Floats) -> tuple[Floats, bool]:
    """Near to equal, and exact for the covariances if they can be; else for the variances, or the means."""
    count, size = standard.shape
    tiers = [np.hstack([standard, standard**2 - 1]), standard]
    if size * size <= 2 * count:
        i, j = np.triu_indices(size)
        tiers.insert(0, np.hstack([standard, standard[:, i] * standard[:, j] - target[i, j]]))
    for errors in tiers if size else ():
        if (weights := _tilted(errors)) is not None:
            return weights, bool(abs((standard.T * weights) @ standard - target).max() < 100 * TOLERANCE)
    return np.full(count, 1 / count), not size


def _tilted(errors: Floats) -> Floats | None:
    """The weights of most entropy under which each column's mean is 0, by Newton's method."""
    exponents = np.zeros(len(errors))
    for _ in range(60):
        weights = np.exp(exponents - exponents.max())
        weights /= weights.sum()
        mean = weights @ errors
        if weights.min() * len(weights) < LEAST_WEIGHT:
            break
        if abs(mean).max() < TOLERANCE:
            return weights
        centred = errors - mean
        step = centred @ np.linalg.lstsq((centred.T * weights) @ centred, mean, rcond=1e-12)[0]
        exponents -= step / max(abs(step).max(), 1.0)
    return None
