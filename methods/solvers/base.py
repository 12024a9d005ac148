"""What methods ask of a solver."""

import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, ClassVar

import scipy.sparse as sp

from cases.model.arrays import Floats, Indices
from methods.engine.checked import CheckedSolve
from methods.interface.conic import ConicProgram
from methods.interface.program import Program, Result
from methods.interface.status import Status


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

    def solve(
        self, program: Program | ConicProgram, gap: float = 1e-7, time_limit: float = float("inf")
    ) -> Result:
        """Solve a program once. It is scaled first, and an answer is OPTIMAL only if it passes the checks."""
        return CheckedSolve(self, gap, time_limit).solve(program)

    def attempts(self, program: Program, gap: float, deadline: float) -> Iterator[Result]:
        """Unchecked answers with their duals: first the quickest from cold, then more careful ones."""
        yield answer_of(self.open(program, gap), program, deadline)

    @abstractmethod
    def solve_conic(self, program: ConicProgram, time_limit: float = float("inf")) -> Result: ...


def answer_of(session: Session, program: Program, deadline: float) -> Result:
    """The session's answer to `program`, with duals if it is continuous and has no products."""
    result = session.solve(deadline - time.monotonic())
    if result.status is not Status.OPTIMAL or program.integers.any() or program.row_products is not None:
        return result
    return replace(result, duals=session.row_duals()) if session.has_duals else result
