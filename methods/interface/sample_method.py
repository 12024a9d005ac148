"""What the methods that solve a sample of scenarios have in common."""

import math
from abc import abstractmethod

import numpy as np

from cases import InputError, Problem, Sample
from cases.model import checks, limits
from cases.model.uncertainty import SAMPLERS, UNBIASED_SAMPLERS
from methods.interface.method import Context, Method, Solution
from methods.interface.risk import Risk


class SampleMethod(Method):
    """Minimises (1 - cvar_weight)·mean + cvar_weight·CVaR over the sample that the seed gives."""

    def __init__(
        self,
        scenarios: int | str,
        gap: float,
        time_limit_s: float | None,
        cvar_weight: float,
        cvar_level: float,
        sampler: str = "lhs",
    ) -> None:
        checks.scenarios("method.scenarios", scenarios)
        checks.number("method.gap", gap, 0, 1)
        if time_limit_s is not None:
            checks.number("method.time_limit_s", time_limit_s, 0, ends="(]")
        Risk.checked(cvar_weight, cvar_level)
        self.scenarios, self.gap, self.cvar_weight, self.cvar_level = scenarios, gap, cvar_weight, cvar_level
        self.sampler = checks.choice("method.sampler", sampler, SAMPLERS)
        self.time_limit_s = math.inf if time_limit_s is None else time_limit_s

    @property
    def risk(self) -> Risk:
        return Risk(self.cvar_weight, self.cvar_level)

    @property
    def unbiased_bound(self) -> bool:
        # A subclass that overrides `solve` picks scenarios of its own, of which nothing is known.
        is_fair = self.scenarios == "all" or self.sampler in UNBIASED_SAMPLERS
        return is_fair and type(self).solve is SampleMethod.solve

    def draw(self, problem: Problem, seed: int) -> Sample:
        return problem.uncertainty.scenarios(self.scenarios, seed, self.sampler)

    @abstractmethod
    def solve_sample(self, problem: Problem, sample: Sample, context: Context) -> Solution:
        """Solve these scenarios in place of the method's own."""

    def solve(self, problem: Problem, context: Context) -> Solution:
        with context.phase("sampling"):
            sample = self.draw(problem, context.seed)
        return self.solve_sample(problem, sample, context)

    def check_sample(self, problem: Problem, sample: Sample) -> None:
        values, weights = sample.values, sample.weights
        if not len(weights) or np.shape(values) != (len(weights), len(problem.uncertainty)):
            raise InputError(
                f"the sample needs a row of {len(problem.uncertainty)} inputs for each of its "
                f"{len(weights)} weights, but its values have the shape {np.shape(values)}"
            )
        if not (weights >= 0).all() or abs(weights.sum() - 1) > 1e-6:
            raise InputError(f"the sample's weights must be 0 or more and sum to 1, not {weights.sum():g}")

    def check(self, problem: Problem, context: Context) -> None:
        super().check(problem, context)
        count = problem.uncertainty.scenario_count(self.scenarios)
        limits.require_within(
            count * len(problem.features), limits.SAMPLE_VALUES, "scenarios × features", "sample fewer"
        )
