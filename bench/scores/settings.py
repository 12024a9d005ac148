"""A study's `scoring` section."""

import importlib.util
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

from cases import InputError
from cases.model import checks, limits
from cases.model.errors import suggestion
from methods.interface.risk import Risk

# Fewer draws give an interval that means little.
FEWEST_DRAWS = 10


@dataclass(frozen=True)
class Scoring:
    """None stands for the study's scoring seed, the reference's risk measure, or a run's own level."""

    draws: int = 1000
    policy_draws: int = 10_000
    seed: int | None = None
    cvar_weight: float | None = None
    cvar_level: float | None = None
    epsilon: float | None = None
    ac_draws: int = 0

    @classmethod
    def from_config(cls, config: Mapping[str, Any]) -> Self:
        known = [field.name for field in fields(cls)]
        if not isinstance(config, Mapping):
            raise InputError(f"scoring must be null or hold some of {', '.join(known)}, not {config!r}")
        for key in config:
            if key not in known:
                raise InputError(f"scoring has no key '{key}'{suggestion(str(key), known)}")
        return cls(**config)

    def __post_init__(self) -> None:
        for key in ("draws", "policy_draws"):
            count = getattr(self, key)
            if type(count) is not int or not (count == 0 or count >= FEWEST_DRAWS):
                raise InputError(
                    f"scoring.{key} must be 0 or a whole number of {FEWEST_DRAWS} or more, not {count!r}"
                )
            limits.require_within(count, limits.SCENARIOS, f"scoring.{key}", "draw fewer")
        if checks.count("scoring.ac_draws", self.ac_draws, least=0) > self.draws:
            raise InputError(
                f"scoring.ac_draws ({self.ac_draws}) must not be above scoring.draws ({self.draws})"
            )
        if self.seed is not None:
            checks.count("scoring.seed", self.seed, least=0)
        for key, ends in (("cvar_weight", "[]"), ("cvar_level", "[)"), ("epsilon", "()")):
            if (value := getattr(self, key)) is not None:
                checks.number(f"scoring.{key}", value, 0, 1, ends=ends)

    def check_extras(self) -> None:
        """Refuses, before any run, what this installation could not score."""
        if self.ac_draws and importlib.util.find_spec("pandapower") is None:
            raise InputError(
                "scoring.ac_draws needs pandapower; install stochbench with its [pandapower] extra"
            )

    def risk(self, reference_method: Mapping[str, Any]) -> Risk:
        weight = reference_method.get("cvar_weight") if self.cvar_weight is None else self.cvar_weight
        level = reference_method.get("cvar_level", Risk.level) if self.cvar_level is None else self.cvar_level
        return Risk.of({"cvar_weight": weight, "cvar_level": level})
