"""The mean-CVaR objective: (1 - weight)·mean + weight·CVaR, of the total minimised cost."""

import numpy as np

from cases.model.arrays import Floats


def risk_weights(costs: Floats, weights: Floats, cvar_weight: float, cvar_level: float) -> Floats:
    """The probabilities under which the mean of these costs is their mean-CVaR; rows of weights give rows."""
    if not cvar_weight:
        return weights
    worst_first = np.argsort(-costs)
    reached = np.minimum(np.cumsum(weights[..., worst_first], axis=-1), 1 - cvar_level)
    tail = np.empty(weights.shape)
    tail[..., worst_first] = np.diff(reached, prepend=0)
    return (1 - cvar_weight) * weights + cvar_weight * tail / (1 - cvar_level)


def mean_cvar(costs: Floats, weights: Floats, cvar_weight: float, cvar_level: float) -> float:
    """CVaR is the mean of the costliest share 1 - `cvar_level` of outcomes."""
    shifted = risk_weights(costs, weights, cvar_weight, cvar_level)
    return float(shifted[shifted > 0] @ costs[shifted > 0])
