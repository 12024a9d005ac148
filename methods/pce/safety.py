"""The safety factor λ, and the violation probability ε that it stands for."""

import math
from collections.abc import Mapping

import numpy as np
from scipy.special import ndtr, ndtri

from cases import InputError, Problem
from cases.model import checks
from cases.model.arrays import Floats
from methods.pce.overrides import by_name, flattened

DEFAULT_FACTOR = 1.645
BOUNDS = ("gaussian", "distribution_free")


class Safety:
    """λ for all inequalities, and for those that are named."""

    def __init__(
        self,
        safety_factor: float | None,
        epsilon: float | None,
        bound: str,
        safety_factors: Mapping[str, float] | None,
        epsilons: Mapping[str, float] | None,
    ) -> None:
        if bound not in BOUNDS:
            raise InputError(f"method.bound must be {' or '.join(BOUNDS)}, not {bound!r}")
        self._gaussian = bound == "gaussian"
        if safety_factor is not None:
            _require_factor("safety_factor", safety_factor)
        if epsilon is None:
            self.factor = float(DEFAULT_FACTOR if safety_factor is None else safety_factor)
            self.epsilon = float(ndtr(-self.factor)) if self._gaussian else 1 / (1 + self.factor**2)
        elif safety_factor in (None, DEFAULT_FACTOR):  # the config always carries the default
            self._require_epsilon("epsilon", epsilon)
            self.factor, self.epsilon = self._factor_for(epsilon), float(epsilon)
        else:
            raise InputError("give method.safety_factor or method.epsilon, not both")

        self.named = flattened("safety_factors", safety_factors, _require_factor)
        for name, level in flattened("epsilons", epsilons, self._require_epsilon).items():
            if name in self.named:
                raise InputError(f"'{name}' stands in both method.safety_factors and method.epsilons")
            self.named[name] = self._factor_for(level)
        self._key = " or ".join(["safety_factors"] * bool(safety_factors) + ["epsilons"] * bool(epsilons))

    def factors(self, problem: Problem) -> Floats:
        """λ for each row, and then for each column's bounds."""
        factors = np.full(problem.row_count + problem.column_count, self.factor)
        if self.named:
            names = [*problem.row_names, *problem.column_names]
            overrides = by_name(self.named, names, self._key, "constraint or variable")
            factors[list(overrides)] = list(overrides.values())
        return factors

    def _factor_for(self, epsilon: float) -> float:
        # Cantelli's inequality holds for every law with a variance.
        return abs(float(ndtri(epsilon))) if self._gaussian else math.sqrt((1 - epsilon) / epsilon)

    def _require_epsilon(self, key: str, value: float) -> None:
        # Above one half a Gaussian λ is negative, and the constraint is no longer convex.
        checks.number(
            f"method.{key}", value, 0, 0.5 if self._gaussian else 1, ends="(]" if self._gaussian else "()"
        )


def _require_factor(key: str, value: float) -> None:
    checks.number(f"method.{key}", value, 0)
