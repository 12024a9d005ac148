"""The safety factor λ, and the violation probability ε that it stands for."""

import math
from collections.abc import Mapping

import numpy as np
from scipy.special import ndtr, ndtri

from cases import InputError, Problem
from cases.model import checks
from cases.model.arrays import Floats
from methods.interface import tolerances, tuning
from methods.pce.overrides import by_name, flattened

AUTO = "auto"
BOUNDS = ("gaussian", "distribution_free")


class Safety:
    """λ for all inequalities, and for those that are named. `searched_by` is the setting that picks λ."""

    def __init__(
        self,
        safety_factor: float | str | None,
        epsilon: float | None,
        joint_epsilon: float | None,
        bound: str,
        safety_factors: Mapping[str, float] | None,
        epsilons: Mapping[str, float] | None,
    ) -> None:
        if bound not in BOUNDS:
            raise InputError(f"method.bound must be {' or '.join(BOUNDS)}, not {bound!r}")
        self._gaussian = bound == "gaussian"
        self.factor, self._epsilon, self.joint_epsilon, self.searched_by = (
            tuning.DEFAULT_FACTOR,
            epsilon,
            joint_epsilon,
            "",
        )
        given = {"safety_factor": safety_factor, "epsilon": epsilon, "joint_epsilon": joint_epsilon}
        if isinstance(safety_factor, str):
            if safety_factor != AUTO:
                raise InputError(
                    f"method.safety_factor must be a number in [0, inf) or {AUTO}, not {safety_factor!r}"
                )
            self.searched_by = f"method.safety_factor={AUTO}"
        elif safety_factor is not None:
            _require_factor("safety_factor", safety_factor)
            self.factor = float(safety_factor)
            if safety_factor == tuning.DEFAULT_FACTOR:  # the config always carries the default
                del given["safety_factor"]
        if len(keys := [key for key, value in given.items() if value is not None]) > 1:
            raise InputError(f"give method.{keys[0]} or method.{keys[1]}, not both")
        if epsilon is not None:
            self._require_epsilon("epsilon", epsilon)
            self.factor = self._factor_for(epsilon)
        if joint_epsilon is not None:
            checks.number("method.joint_epsilon", joint_epsilon, tolerances.LEAST_JOINT_EPSILON, 1)
            self.searched_by = f"method.joint_epsilon={joint_epsilon:g}"

        self.named = flattened("safety_factors", safety_factors, _require_factor)
        for name, level in flattened("epsilons", epsilons, self._require_epsilon).items():
            if name in self.named:
                raise InputError(f"'{name}' stands in both method.safety_factors and method.epsilons")
            self.named[name] = self._factor_for(level)
        self._key = " or ".join(["safety_factors"] * bool(safety_factors) + ["epsilons"] * bool(epsilons))

    def factors(self, problem: Problem, factor: float) -> Floats:
        """λ for each row, and then for each column's bounds."""
        factors = np.full(problem.row_count + problem.column_count, float(factor))
        if self.named:
            names = [*problem.row_names, *problem.column_names]
            overrides = by_name(self.named, names, self._key, "constraint or variable")
            factors[list(overrides)] = list(overrides.values())
        return factors

    def epsilon_at(self, factor: float) -> float:
        """For one inequality."""
        if self._epsilon is not None:
            return float(self._epsilon)
        return float(ndtr(-factor)) if self._gaussian else 1 / (1 + factor**2)

    def _factor_for(self, epsilon: float) -> float:
        # Cantelli's inequality holds for every distribution with a variance.
        return abs(float(ndtri(epsilon))) if self._gaussian else math.sqrt((1 - epsilon) / epsilon)

    def _require_epsilon(self, key: str, value: float) -> None:
        # Above one half a Gaussian λ is negative, and the constraint is no longer convex.
        checks.number(
            f"method.{key}", value, 0, 0.5 if self._gaussian else 1, ends="(]" if self._gaussian else "()"
        )


def _require_factor(key: str, value: float) -> None:
    checks.number(f"method.{key}", value, 0)
