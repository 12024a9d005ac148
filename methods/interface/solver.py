"""What a method may ask of a solver."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from types import MappingProxyType
from typing import Any, ClassVar, Self

import scipy.sparse as sp

from cases.model.arrays import Floats, Indices
from methods.interface.conic import ConicProgram
from methods.interface.program import Program, Result


class Session(ABC):
    """A program that stays in the solver, so that each solve starts from the last basis.

    Its answers are the solver's own: neither scaled nor checked.
    """

    @property
    def has_duals(self) -> bool:
        return True

    @abstractmethod
    def solve(self, time_limit: float = float("inf")) -> Result: ...

    @abstractmethod
    def reduced_costs(self, count: int) -> Floats:
        """Those of the first `count` columns: the optimum's slope by a fixed column's value."""

    @abstractmethod
    def row_duals(self) -> Floats:
        """The optimum's slope by each row's active side."""

    @abstractmethod
    def set_costs(self, columns: Indices, costs: Floats) -> None: ...

    @abstractmethod
    def set_bounds(self, columns: Indices, lower: Floats, upper: Floats) -> None: ...

    @abstractmethod
    def set_row_bounds(self, rows: Indices, lower: Floats, upper: Floats) -> None: ...

    @abstractmethod
    def set_entries(self, rows: Indices, columns: Indices, values: Floats) -> None: ...

    @abstractmethod
    def add_rows(self, matrix: sp.csr_array, lower: Floats, upper: Floats) -> None: ...

    @abstractmethod
    def add_columns(self, matrix: sp.csc_array, costs: Floats, lower: Floats, upper: Floats) -> None: ...

    @abstractmethod
    def basis(self) -> Any:
        """The current basis, in a form that only `set_basis` reads."""

    @abstractmethod
    def set_basis(self, basis: Any) -> None:
        """Start from a stored basis. Rows added since it was taken start slack, and columns at a bound."""

    def basic(self) -> Indices | None:
        """The last optimum's basic columns, and -1 - row for its basic rows; None if that is not known."""
        return None

    def dual_ray(self) -> Floats | None:
        """Multipliers of the rows that show the last solve to be infeasible, if the solver has them."""
        return None

    def remove_rows(self, rows: Indices) -> bool:
        """Take out slack rows, given in ascending order, and say if this solver can."""
        return False


class AbstractSolver(ABC):
    """A choice of `solver=`. An adapter subclasses `methods.solvers.Solver`, which adds the checks."""

    solves_nonconvex: ClassVar[bool] = False
    threads: int = 1  # that each rank may use; the run is charged for as many cores
    options: Mapping[str, Any] = MappingProxyType({})  # the user's, by the library's own names

    def without_options(self) -> Self:
        """This solver on one thread and with our own settings, to check and score every method alike."""
        return self

    @abstractmethod
    def versions(self) -> dict[str, str]:
        """Each library's version. Raises InputError, with advice, when the solver is not installed."""

    def start(self, wait: bool = True) -> None:  # noqa: B027
        """Take what solving needs, such as a licence; with `wait`, even if that takes a few minutes."""

    @abstractmethod
    def solve(
        self, program: Program | ConicProgram, gap: float = 1e-7, time_limit: float = math.inf
    ) -> Result:
        """Solve a program once. It is scaled first, and an answer is OPTIMAL only if it passes the checks."""

    @abstractmethod
    def open(self, program: Program, gap: float = 1e-7) -> Session:
        """Keep a program in the solver. `gap` is the relative one at which an integer program is solved."""

    @abstractmethod
    def attempts(self, program: Program, gap: float, deadline: float) -> Iterator[Result]:
        """Unchecked answers with their duals: first the quickest from cold, then more careful ones."""

    @abstractmethod
    def solve_conic(self, program: ConicProgram, time_limit: float = math.inf) -> Result:
        """The solver's own answer to a program with second-order cones."""
