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
    # chaospy cuts off every tail. At a true end the far quantiles have settled, or the density has vanished.
    ends = distribution.quantile(np.array([0.0, 1.0]))
    far = distribution.quantile(np.array([tolerances.FAR_TAIL, 1 - tolerances.FAR_TAIL]))
    is_true = abs(ends - far) <= tolerances.SETTLED_TAIL * distribution.deviation
    if not is_true.all():
        is_true |= source.pdf(ends) == 0
    return np.where(is_true, ends, [-np.inf, np.inf])
