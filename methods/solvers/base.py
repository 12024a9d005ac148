"""What methods ask of a solver."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import scipy.sparse as sp

from cases.model.arrays import Floats, Indices, Mask, Products
from methods.interface.status import Status

if TYPE_CHECKING:
    from methods.solvers.conic import ConicProgram


@dataclass(frozen=True)
class Program:
    """Minimise cost @ v + ½ vᵀ hessian v + offset over row_lower ≤ matrix @ v ≤ row_upper and bounds."""

    cost: Floats
    matrix: sp.csr_array
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    offset: float = 0.0
    integer: Mask | None = None
    hessian: sp.csr_array | None = None  # symmetric
    row_products: Products | None = None  # added to the rows; their coefficients are certain


@dataclass(frozen=True)
class Result:
    """`values` is None when the solver has no point to offer. `bound` is what it has proven."""

    status: Status
    objective: float = float("nan")
    values: Floats | None = None
    bound: float = -float("inf")
    message: str = ""
    iterations: int = 0
    slopes: Floats | None = None  # of the optimum by each fixed column, where no session can be asked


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
        """Each engine's version. Raises InputError, with advice, when the solver cannot be used here."""

    @abstractmethod
    def open(self, program: Program, gap: float = 1e-7) -> Session:
        """`gap` is the relative gap at which an integer program counts as solved."""

    def solve(self, program: Program, gap: float = 1e-7, time_limit: float = float("inf")) -> Result:
        """Solve a program once, by whichever algorithm suits a cold start."""
        return self.open(program, gap).solve(time_limit)

    @abstractmethod
    def solve_conic(self, program: "ConicProgram", time_limit: float = float("inf")) -> Result: ...
