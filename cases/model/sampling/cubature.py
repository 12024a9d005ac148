"""A small rule with positive weights, exact for all means and covariances, within each input's support."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from cases.model import limits
from cases.model.arrays import Floats
from cases.model.blocks import Block, Sample
from cases.model.distributions import Distribution
from cases.model.errors import InputError
from cases.model.integration import score_rule
from cases.model.sampling.matching import match
from cases.model.sampling.moments import standardised

# Up to this many points, independent parts are combined in full, which keeps every third moment.
FULL_PRODUCT = 64
MOST_POINTS = 2_000
ADVICE = "use method.sampler=matched"


def cubature(blocks: Sequence[Block], names: Sequence[str]) -> Sample:
    symmetric = [block for block in blocks if _is_symmetric(block)]
    others = [block for block in blocks if not _is_symmetric(block)]
    rule, distributions = (
        _hadamard(symmetric),
        [distribution for block in symmetric for distribution in block.distributions],
    )
    parts = [_own_rule(block, names) for block in others]
    _require_small([rule, *parts])
    for block, part in zip(others, parts, strict=True):
        rule = _joined(rule, distributions, part, block.distributions)
        distributions += block.distributions
    order = np.argsort([i for block in [*symmetric, *others] for i in block.inputs])
    return Sample(rule.values[:, order.astype(int)], rule.weights)


def _require_small(parts: Sequence[Sample]) -> None:
    """Joining two rules can cost a point for each covariance between them."""
    points, rank = 1, 0
    for part in parts:
        own_rank = min(part.values.shape[1], len(part) - 1)
        points, rank = min(points * len(part), points + len(part) + rank * own_rank), rank + own_rank
    if points > max(map(len, parts)):
        limits.require_within(points, MOST_POINTS, "points of method.sampler=cubature", ADVICE)


def _is_symmetric(block: Block) -> bool:
    if all(distribution.is_normal for distribution in block.distributions):
        return True
    distribution = block.distributions[0]
    if len(block.distributions) > 1 or distribution.is_discrete:
        return (
            len(block.distributions) == 1
            and distribution.table is not None
            and distribution.table.probabilities.tolist() == [0.5, 0.5]
        )
    quantiles = standardised(distribution.quantile(np.linspace(0.01, 0.99, 16))[:, None], [distribution])
    points = distribution.mean + distribution.deviation * np.array([-1.0, 1.0])
    return bool(abs(quantiles + quantiles[::-1]).max() < 1e-8 and distribution.allows(points).all())


def _hadamard(blocks: Sequence[Block]) -> Sample:
    """Each input at ± one deviation. With its mirror image, a Hadamard matrix is exact to degree 3."""
    if not blocks:
        return Sample.equally_likely(np.empty((1, 0)))
    factor = scipy.linalg.block_diag(
        *(1.0 if block.correlation is None else block.factor for block in blocks)
    )
    dimension = factor.shape[1]
    order = 1 << (dimension - 1).bit_length()
    limits.require_within(2 * order * len(factor), limits.SAMPLE_VALUES, "scenarios × inputs", ADVICE)
    signs = scipy.linalg.hadamard(order, dtype=float)[:, :dimension]
    scores = np.vstack([signs, -signs]) @ factor.T
    columns = [
        distribution.mean + distribution.deviation * own
        if distribution.table is None
        else distribution.quantile(0.5 + own / 4)
        for distribution, own in zip(
            (distribution for block in blocks for distribution in block.distributions), scores.T, strict=True
        )
    ]
    return Sample.equally_likely(np.column_stack(columns))


def _own_rule(block: Block, names: Sequence[str]) -> Sample:
    """Exact to degree 3 for a single input, and to degree 2 for several."""
    if block.correlation is not None:
        return _matched_rule(block, names)
    distribution = block.distributions[0]
    if block.table is not None:
        fine = Sample(block.table.values, block.table.probabilities)
    else:
        _, values, weights = score_rule(distribution.from_normal, 8.0, 2000, tolerance=1e-9)
        values, position = np.unique(values, return_inverse=True)
        fine = Sample(values[:, None], np.bincount(position, weights).astype(float))
    standard = standardised(fine.values, block.distributions)
    if len(block.distributions) > 1:
        i, j = np.triu_indices(len(block.distributions))
        if len(fine) <= len(i) + len(block.distributions) + 1:
            return fine
        moments = np.hstack([standard, standard[:, i] * standard[:, j]])
        exact = fine.weights @ moments
    else:
        moments = standard ** np.arange(1, 4)
        exact = np.array([0.0, distribution.deviation > 0, fine.weights @ moments[:, 2]])
        if not distribution.is_discrete and (gauss := _two_points(distribution, exact[2])) is not None:
            return gauss
    # The least fourth moment keeps the points from the tails, as Gauss's rule does.
    conditions = np.vstack([np.ones(len(fine)), moments.T])
    return _vertex(fine.values, (standard**4).sum(axis=1), conditions, np.concatenate([[1.0], exact]))


def _two_points(distribution: Distribution, skewness: float) -> Sample | None:
    """Gauss's rule, unless a point falls into a gap of the support."""
    scores = skewness / 2 + np.array([-1.0, 1.0]) * np.sqrt(1 + skewness**2 / 4)
    values = distribution.mean + distribution.deviation * scores
    return (
        Sample(values[:, None], abs(scores[::-1]) / np.ptp(scores))
        if distribution.allows(values).all()
        else None
    )


def _matched_rule(block: Block, names: Sequence[str]) -> Sample:
    from scipy.stats import qmc

    alone = replace(block, inputs=np.arange(len(block.inputs)))
    for count in len(block.inputs) * 4 ** np.arange(1, 6):
        found = match(alone.draw(qmc.LatinHypercube(block.dimension, rng=0).random(count)), [alone])
        if found and found[1]:
            return found[0]
    raise InputError(
        f"method.sampler=cubature finds no small rule for '{names[block.inputs[0]]}' and the inputs that it "
        "is correlated with; use method.sampler=lhs"
    )


def _joined(
    left: Sample,
    left_distributions: Sequence[Distribution],
    right: Sample,
    right_distributions: Sequence[Distribution],
) -> Sample:
    """Pairs of their points, weighted so that each rule is kept and the two are uncorrelated."""
    a, b = np.divmod(np.arange(len(left) * len(right)), len(right))
    values = np.hstack([left.values[a], right.values[b]])
    if len(values) <= FULL_PRODUCT or 1 in (len(left), len(right)):
        return Sample(values, left.weights[a] * right.weights[b])
    size = len(values) * len(left_distributions) * len(right_distributions)
    limits.require_within(size, limits.SAMPLE_VALUES // 20, "cubature: pairs of points × covariances", ADVICE)
    x, y = (
        standardised(left.values, left_distributions)[a],
        standardised(right.values, right_distributions)[b],
    )
    products = (x[:, :, None] * y[:, None, :]).reshape(len(values), -1)
    margins = [sp.csr_array((np.ones(len(values)), (part, np.arange(len(values))))) for part in (a, b)]
    exact = np.concatenate([left.weights, right.weights, np.zeros(products.shape[1])])
    # Any vertex will do; costs without a pattern favour no kind of dependence.
    costs = np.random.default_rng(0).random(len(values))
    return _vertex(values, costs, sp.vstack([*margins, sp.csr_array(products.T)]), exact)


def _vertex(values: Floats, costs: Floats, conditions: Floats | sp.sparray, exact: Floats) -> Sample:
    """Weights that meet the conditions, on at most as many of the points as there are conditions."""
    from scipy.optimize import linprog

    tight = {"primal_feasibility_tolerance": 1e-10, "presolve": False}
    result = linprog(costs, A_eq=conditions, b_eq=exact, method="highs-ds", options=tight)
    if not result.success:
        raise InputError(f"method.sampler=cubature finds no rule for these distributions; {ADVICE}")
    kept = result.x > 1e-14
    return Sample(values[kept], result.x[kept] / result.x[kept].sum())
