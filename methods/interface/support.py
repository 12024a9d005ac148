"""The range of an input's distribution."""

import numpy as np

from cases.model.arrays import Floats
from cases.model.distributions import Distribution
from methods.interface import tolerances


def support(distribution: Distribution) -> Floats:
    """The two ends of one that is no table, which are infinite where it is unbounded."""
    source = distribution.source
    if hasattr(source, "support"):
        return np.array(source.support(), dtype=float)
    # chaospy gives every distribution finite ends, so see whether its far quantiles close in on them.
    tails = np.array(tolerances.FAR_TAILS)
    steps = abs(np.diff([distribution.quantile(tails), distribution.quantile(1 - tails)]))
    is_bounded = steps[:, 1] <= tolerances.SETTLING_TAIL * steps[:, 0]
    return np.where(is_bounded, distribution.quantile(np.array([0.0, 1.0])), [-np.inf, np.inf])
