"""Every extension point of a method: what it is given, and what it returns."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Protocol

from cases import InputError, Problem, Trait
from cases.model.arrays import Floats
from methods.interface.named import NamedProgram
from methods.interface.parallel import Communicator, SingleRank
from methods.interface.status import Status
from methods.solvers import OpenSource, Solver


def _silent(text: str, done: int | None = None, total: int | None = None) -> None:
    pass


@dataclass(frozen=True)
class Context:
    """What a run lends to a method.

    `progress(text, done, total)` feeds the progress bar. `with phase("name"):` labels a stretch of work;
    the run adds up the time under each name, leaving out the phases nested in it.
    """

    seed: int = 0
    solver: Solver = field(default_factory=OpenSource)
    communicator: Communicator = field(default_factory=SingleRank)
    progress: Callable[..., None] = _silent
    phase: Callable[[str], AbstractContextManager[Any]] = nullcontext


class Policy(Protocol):
    """A rule that gives every variable's value for any realisation."""

    def values(self, inputs: Floats) -> Floats:
        """Draws × the problem's columns, from draws × the problem's inputs."""

    def save(self, path: Path) -> None: ...


@dataclass(frozen=True)
class Iteration:
    """One step of a bounding method, in the model's own sense. None stands for no value yet.

    Make it when the step ends: the run dates the step by that moment.
    """

    iteration: int
    bound: float | None
    incumbent: float | None
    _made: float = field(default_factory=time.perf_counter, kw_only=True, compare=False, repr=False)


@dataclass(frozen=True)
class Solution:
    """A method's answer, in the model's own sense.

    first_stage: values of the problem's first columns.
    bound: proven, for the problem that the method solved; a lower one when minimising.
    message: why the status is not OPTIMAL.
    outputs: expected values of the case's named outputs.
    details: counts and sizes for the record; plain JSON values.
    """

    status: Status
    objective: float | None = None
    first_stage: Floats | None = None
    bound: float | None = None
    message: str = ""
    trace: tuple[Iteration, ...] = ()
    policy: Policy | None = None
    outputs: Mapping[str, float] = field(default_factory=dict)
    details: Mapping[str, Any] = field(default_factory=dict)


class Method(ABC):
    """Subclass this and write `solve`. The constructor's arguments are the method's config keys."""

    supports: ClassVar[frozenset[Trait]] = frozenset()
    # If true, every MPI rank calls `solve` and rank 0's answer counts. If false, it gets one rank.
    parallel: ClassVar[bool] = False

    @property
    def unbiased_bound(self) -> bool:
        """Whether `Solution.bound` bounds the true optimum on average, as a fair sample's does."""
        return False

    @abstractmethod
    def solve(self, problem: Problem, context: Context) -> Solution: ...

    def check(self, problem: Problem, context: Context) -> None:
        """Raise InputError, before any work, for a problem that this method cannot take."""
        for trait, component in problem.traits.items():
            if trait not in self.supports:
                raise InputError(f"{type(self).__name__} cannot solve {trait.value}: see '{component}'")

    def named_program(self, problem: Problem, context: Context) -> NamedProgram:
        """The one program that this method solves in the end, for `export`."""
        raise InputError(f"{type(self).__name__} has no model to export; use method=pce or method=extensive")
