"""What methods ask of a solver."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import scipy.sparse as sp

from cases.model.arrays import Floats, Indices
from methods.solvers.conic import ConicProgram
from methods.solvers.program import Program, Result


class Session(ABC):
    """A program that stays in the solver, so that each solve starts from the last basis."""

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


class Solver(ABC):
    """A choice of `solver=`: one engine for linear programs and one for cones."""

    solves_nonconvex: ClassVar[bool] = False

    @abstractmethod
    def versions(self) -> dict[str, str]:
        """Each engine's version. Raises InputError, with advice, when the solver is not installed."""

    def start(self, wait: bool = True) -> None:  # noqa: B027
        """Take what solving needs, such as a licence; with `wait`, even if that takes a few minutes."""

    @abstractmethod
    def open(self, program: Program, gap: float = 1e-7) -> Session:
        """`gap` is the relative gap at which an integer program counts as solved."""

    def solve(self, program: Program, gap: float = 1e-7, time_limit: float = float("inf")) -> Result:
        """Solve a program once, by whichever algorithm suits a cold start."""
        return self.open(program, gap).solve(time_limit)

    @abstractmethod
    def solve_conic(self, program: ConicProgram, time_limit: float = float("inf")) -> Result: ...
