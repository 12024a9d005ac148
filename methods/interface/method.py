"""What a method is, and what it is given."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from typing import Any, ClassVar

from cases import InputError, Problem, Trait
from methods.interface.named import NamedProgram
from methods.interface.parallel import Communicator, SingleRank
from methods.interface.solution import Iteration, Policy, Solution
from methods.solvers import OpenSource, Solver

# Plug-ins have imported all of these from here.
__all__ = ["Context", "Iteration", "Method", "Policy", "Solution"]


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
