"""The risk measure of the total minimised cost."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from cases.model import checks
from cases.model.arrays import Floats
from methods.interface import tolerances


@dataclass(frozen=True)
class Risk:
    """(1 - weight) · mean + weight · CVaR, after Rockafellar and Uryasev (2000). Call it on costs.

    Args:
        weight: of the conditional value at risk; 0 is risk neutral.
        level: CVaR is the mean of the costliest share 1 - `level` of outcomes.
    """

    weight: float = 0.0
    level: float = 0.95

    @classmethod
    def checked(cls, weight: float, level: float) -> Self:
        """From a method's settings."""
        checks.number("method.cvar_weight", weight, 0, 1, ends="[]")
        checks.number("method.cvar_level", level, 0, 1)
        return cls(weight, level)

    @classmethod
    def of(cls, method: Mapping[str, Any]) -> Self:
        """What a method's config minimises."""
        weight = method.get("cvar_weight")
        return cls(float(weight), float(method.get("cvar_level", cls.level))) if weight else cls()

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments that make a method minimise it."""
        return {"cvar_weight": self.weight, "cvar_level": self.level}

    @property
    def is_neutral(self) -> bool:
        return not self.weight

    @property
    def coefficients(self) -> tuple[float, float, float]:
        """Its minimum over t is that of a · E[cost] + b · t + c · E[(cost - t)⁺]; these are a, b and c."""
        return 1 - self.weight, self.weight, self.weight / (1 - self.level)

    def __call__(self, costs: Floats, probabilities: Floats) -> float:
        """A cost of -inf counts only if it has a weight: under pure CVaR, only inside the tail."""
        adjusted = self.adjusted(costs, probabilities)
        counted = adjusted > tolerances.ROUNDED_PROBABILITY * (np.isneginf(costs) & (self.weight == 1))
        return float(adjusted[counted] @ costs[counted])

    def adjusted(self, costs: Floats, probabilities: Floats) -> Floats:
        """The probabilities under which the mean of these costs is their risk; rows of them give rows."""
        if self.is_neutral:
            return probabilities
        worst_first = np.argsort(-costs)
        reached = np.minimum(np.cumsum(probabilities[..., worst_first], axis=-1), 1 - self.level)
        tail = np.empty(probabilities.shape)
        tail[..., worst_first] = np.diff(reached, prepend=0)
        return (1 - self.weight) * probabilities + self.weight * tail / (1 - self.level)

    def value_at_risk(self, costs: Floats, probabilities: Floats) -> float:
        """The t at which that minimum is reached."""
        return float(np.quantile(costs, self.level, weights=probabilities, method="inverted_cdf"))

    def integrand(self, costs: Floats, value_at_risk: float) -> Floats:
        """Each outcome's term for a given t. Their mean is at least the risk, and equal at the best t."""
        mean, at_risk, excess = self.coefficients
        return (
            (mean * costs if mean else 0) + at_risk * value_at_risk + excess * (costs - value_at_risk).clip(0)
        )

    def __str__(self) -> str:
        if self.is_neutral:
            return "mean"
        tail = f"CVaR at {100 * self.level:g} %"
        return tail if self.weight == 1 else f"{1 - self.weight:g} × mean + {self.weight:g} × {tail}"
