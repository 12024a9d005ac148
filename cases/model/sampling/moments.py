"""The exact correlations of a distribution's inputs."""

from collections.abc import Sequence

import numpy as np

from cases.model.arrays import Floats
from cases.model.blocks import Block
from cases.model.distributions import Distribution
from cases.model.integration import score_rule

HERMITE_TERMS = 400


def standardised(values: Floats, distributions: Sequence[Distribution]) -> Floats:
    return (values - [distribution.mean for distribution in distributions]) / [
        distribution.deviation or 1.0 for distribution in distributions
    ]


def correlations(block: Block) -> Floats:
    """Pearson's, which under a copula differ from those of its normal scores."""
    if block.table is not None:
        values = standardised(block.table.values, block.distributions)
        return (values.T * block.table.probabilities) @ values
    if block.correlation is None:
        return np.ones((1, 1))
    if all(distribution.is_normal for distribution in block.distributions):
        return block.correlation
    # Mehler's formula: Σ ρ^k · a_k · b_k, over the two quantile functions' Hermite coefficients.
    by_distribution = {
        distribution: _hermite_coefficients(distribution) for distribution in set(block.distributions)
    }
    result, power = np.zeros_like(block.correlation), block.correlation
    for terms in np.array([by_distribution[distribution] for distribution in block.distributions]).T:
        result, power = result + power * np.outer(terms, terms), power * block.correlation
    np.fill_diagonal(result, 1.0)
    return result


def _hermite_coefficients(distribution: Distribution) -> Floats:
    scores, values, weights = score_rule(distribution.from_normal, 8.0, 2000, tolerance=1e-9)
    weighted = weights * (values - distribution.mean) / (distribution.deviation or 1.0)
    previous: Floats = np.ones(len(scores))
    coefficients, current = np.empty(HERMITE_TERMS), scores
    for k in range(1, HERMITE_TERMS + 1):
        coefficients[k - 1] = weighted @ current
        previous, current = current, (scores * current - np.sqrt(k) * previous) / np.sqrt(k + 1)
    return coefficients
