"""What a method is, and what it is given."""

import math
import pkgutil
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

from numpy.typing import ArrayLike

from cases import InputError, Problem, Trait
from methods.interface.named import NamedProgram
from methods.interface.parallel import Communicator, SingleRank
from methods.interface.solution import Iteration, Policy, Solution
from methods.interface.solver import AbstractSolver

# Plug-ins have imported all of these from here.
__all__ = ["Context", "Iteration", "Method", "Policy", "Solution"]

_STAGES_ADVICE = "; use method=sddp, rolling, pce, robust, extensive or deterministic"


def _silent(text: str, done: int | None = None, total: int | None = None) -> None:
    pass


def _unheard(first_stage: ArrayLike, objective: float | None = None, bound: float | None = None) -> None:
    pass


def _default_solver() -> AbstractSolver:
    # By name, as a config gives any other: the adapters are built on this folder, and not it on them.
    return pkgutil.resolve_name("methods.solvers:OpenSource")()


@dataclass(frozen=True)
class Context:
    """What a run lends to a method.

    Args:
        seed: pass it to `problem.uncertainty.scenarios`, so that methods meet on the same sample.
        solver: the run's; HiGHS and Clarabel by default.
        communicator: `rank`, `size`, `bcast` and `allgather` as in mpi4py, also without MPI.
        progress: `progress(text, done, total)` feeds the progress bar.
        phase: `with phase("name"):` labels work. The run adds up the time under each name, without the
            phases nested in it.
        incumbent: `incumbent(first_stage, objective=None, bound=None)` hands in the best decision so far, in
            the model's own sense. If the budget ends the run, the last one before the deadline counts.
        deadline: when the time budget ends, on the clock of `time.monotonic`. See `time_left`.
    """

    seed: int = 0
    solver: AbstractSolver = field(default_factory=_default_solver)
    communicator: Communicator = field(default_factory=SingleRank)
    progress: Callable[..., None] = _silent
    phase: Callable[[str], AbstractContextManager[Any]] = nullcontext
    incumbent: Callable[..., None] = _unheard
    deadline: float = math.inf

    def time_left(self) -> float:
        """The seconds left of the run's `time_budget_s`: 0 once it is spent, and infinite without one."""
        return max(self.deadline - time.monotonic(), 0.0)

    def within(self, seconds: float) -> "Context":
        """This context, with a deadline at most so many seconds from now."""
        return replace(self, deadline=min(self.deadline, time.monotonic() + seconds))

    def for_side_task(self) -> "Context":
        """For work that this rank does alone, and whose decisions are not the run's."""
        return replace(self, communicator=SingleRank(), incumbent=_unheard)


class Method(ABC):
    """Subclass this and write `solve`. The constructor's arguments are the method's config keys.

    Set `supports` to the `Trait`s that it takes beyond a linear program, `parallel` if every MPI rank is to
    call `solve`, and `exact` to false if its objective and bound are not those of the case's own model.
    """

    supports: ClassVar[frozenset[Trait]] = frozenset()
    # If true, every MPI rank calls `solve` and rank 0's answer counts. If false, it gets one rank.
    parallel: ClassVar[bool] = False
    # False if its objective and bound are those of a model or risk measure of its own. A run then does not
    # compare them with what the decision costs.
    exact: ClassVar[bool] = True

    @property
    def unbiased_bound(self) -> bool:
        """Whether `Solution.bound` bounds the true optimum on average, as a fair sample's does."""
        return False

    @abstractmethod
    def solve(self, problem: Problem, context: Context) -> Solution:
        """Solve `problem`, with the seed, solver and time budget of `context`."""

    def check(self, problem: Problem, context: Context) -> None:
        """Raise InputError, before any work, for a problem that this method cannot take."""
        for trait, component in problem.traits.items():
            if trait not in self.supports:
                advice = _STAGES_ADVICE if trait is Trait.MULTISTAGE else ""
                raise InputError(
                    f"{type(self).__name__} cannot solve {trait.value}: see '{component}'{advice}"
                )

    def gains_from_ranks(self, problem: Problem) -> bool:
        """Whether a study should give a `parallel` method more than one rank for this problem."""
        return True

    def named_program(self, problem: Problem, context: Context) -> NamedProgram:
        """The one program that this method solves in the end, for `export`."""
        raise InputError(f"{type(self).__name__} has no model to export; use method=pce or method=extensive")
