"""What stands in a Case in place of a Pyomo model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from cases.model.errors import InputError, suggestion
from cases.model.inputs import Members, read_uncertainty
from cases.model.problem import Problem
from cases.model.uncertainty import Uncertainty


@dataclass(frozen=True)
class NamedInputs:
    """The inputs of a model. `indexed` has the members of those names that stand for several."""

    names: Sequence[str]
    indexed: Mapping[str, Sequence[str]] = field(default_factory=dict)

    @cached_property
    def positions(self) -> dict[str, int]:
        return {name: k for k, name in enumerate(self.names)}

    def members(self, name: Any, place: str) -> Members:
        if name in self.indexed:
            return Members(name, list(self.indexed[name]), is_indexed=True)
        if name not in self.positions:
            close = suggestion(str(name), [*self.indexed, *self.names[:1000]])
            raise InputError(f"{place}: '{name}' is no uncertain input of this model{close}")
        return Members(name, [name], is_indexed=False)

    def uncertainty(self, uncertain: Any, correlation: Any) -> Uncertainty:
        """In the order of `names`, whatever that of `uncertain`."""
        found = read_uncertainty(uncertain, correlation, self.members)
        if lacking := sorted(set(self.names) - set(found.names)):
            raise InputError(f"uncertain: '{lacking[0]}' has no distribution")
        own = np.array([self.positions[name] for name in found.names], dtype=int)
        return Uncertainty(tuple(self.names), tuple(replace(b, inputs=own[b.inputs]) for b in found.blocks))


@dataclass(frozen=True)
class MatrixModel:
    """A two-stage program that is already matrices, and lacks only its inputs' distributions."""

    local_name: str  # as Pyomo calls a model's name
    problem: Problem = field(repr=False)
    inputs: NamedInputs = field(repr=False)

    @property
    def first_stage(self) -> list[str]:
        return list(self.problem.groups)

    def compile(self, case: Any) -> Problem:
        if list(case.first_stage) != self.first_stage or case.outputs or case.stages:
            raise InputError(f"{self.local_name}: only a Pyomo model takes other stages, or outputs")
        return replace(self.problem, uncertainty=self.inputs.uncertainty(case.uncertain, case.correlation))
