"""The exact correlations of a law's inputs."""

from collections.abc import Sequence

import numpy as np

from cases.model.arrays import Floats
from cases.model.blocks import Block
from cases.model.integration import score_rule
from cases.model.laws import Law

HERMITE_TERMS = 400


def standardised(values: Floats, laws: Sequence[Law]) -> Floats:
    return (values - [law.mean for law in laws]) / [law.deviation or 1.0 for law in laws]


def correlations(block: Block) -> Floats:
    """Pearson's, which under a copula differ from those of its normal scores."""
    if block.table is not None:
        values = standardised(block.table.values, block.laws)
        return (values.T * block.table.probabilities) @ values
    if block.correlation is None:
        return np.ones((1, 1))
    if all(law.is_normal for law in block.laws):
        return block.correlation
    # Mehler's formula: Σ ρ^k · a_k · b_k, over the two quantile functions' Hermite coefficients.
    by_law = {law: _hermite_coefficients(law) for law in set(block.laws)}
    result, power = np.zeros_like(block.correlation), block.correlation
    for terms in np.array([by_law[law] for law in block.laws]).T:
        result, power = result + power * np.outer(terms, terms), power * block.correlation
    np.fill_diagonal(result, 1.0)
    return result


def _hermite_coefficients(law: Law) -> Floats:
    scores, values, weights = score_rule(law.from_normal, 8.0, 2000, tolerance=1e-9)
    weighted = weights * (values - law.mean) / (law.deviation or 1.0)
    previous: Floats = np.ones(len(scores))
    coefficients, current = np.empty(HERMITE_TERMS), scores
    for k in range(1, HERMITE_TERMS + 1):
        coefficients[k - 1] = weighted @ current
        previous, current = current, (scores * current - np.sqrt(k) * previous) / np.sqrt(k + 1)
    return coefficients
