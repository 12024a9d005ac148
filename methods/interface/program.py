"""What a solver is given, and what it returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from cases.model.arrays import Floats, Mask, Products
from methods.interface.status import Status


@dataclass(frozen=True)
class Program:
    """Minimise cost @ v + ½ vᵀ hessian v + offset over row_lower ≤ matrix @ v ≤ row_upper and bounds.

    Args:
        cost: a number for each column.
        matrix: dense or sparse, rows × columns.
        row_lower, row_upper: the rows' sides, infinite where absent. One number can stand for all.
        lower, upper: the columns' bounds, in the same way.
        offset: the objective's constant.
        integer: a mask of the integer columns.
        hessian: symmetric and positive semidefinite.
        row_products: products of two variables with certain coefficients, added to the rows; for Gurobi.
        scaled: whether rows and columns are in units of their typical sizes already.
    """

    cost: Floats
    matrix: sp.csr_array
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    offset: float = 0.0
    integer: Mask | None = None
    hessian: sp.csr_array | None = None
    row_products: Products | None = None
    scaled: bool = False

    def __post_init__(self) -> None:
        """Takes lists and dense matrices too, and one number for a whole side or bound."""
        cost = np.asarray(self.cost, dtype=float)
        if cost.ndim != 1:
            raise ValueError(f"Program: cost must be a vector, not of the shape {cost.shape}")
        matrix = as_sparse("matrix", self.matrix, len(cost))
        fields: dict[str, Any] = {"cost": cost, "matrix": matrix}
        for name, size in zip(_LIMITS, np.repeat(matrix.shape, 2).tolist(), strict=True):
            fields[name] = _vector(name, getattr(self, name), size, float)
        if self.integer is not None:
            fields["integer"] = _vector("integer", self.integer, len(cost), bool)
        if self.hessian is not None:
            fields["hessian"] = as_sparse("hessian", self.hessian, len(cost))
        self.__dict__.update(fields)

    @cached_property
    def transposed(self) -> sp.csc_array:
        return self.matrix.T

    @cached_property
    def transposed_sizes(self) -> sp.csc_array:
        return abs(self.transposed)

    @property
    def integers(self) -> Mask:
        return np.zeros(len(self.cost), dtype=bool) if self.integer is None else self.integer


_LIMITS = ("row_lower", "row_upper", "lower", "upper")


def as_sparse(name: str, given: Any, width: int) -> sp.csr_array:
    if not sp.issparse(given):
        given = np.atleast_2d(given) if np.size(given) or np.ndim(given) == 2 else np.zeros((0, width))
    if given.ndim != 2 or given.shape[1] != width:
        raise ValueError(f"Program: {name} has the shape {given.shape}, but there are {width} costs")
    return (
        given
        if isinstance(given, sp.csr_array) and given.dtype == float
        else sp.csr_array(given, dtype=float)
    )


def _vector(name: str, given: Any, size: int, kind: type) -> Any:
    vector: Any = np.asarray(given, dtype=kind)
    if vector.ndim and vector.shape != (size,):
        raise ValueError(f"Program: {name} has the shape {vector.shape}, not ({size},)")
    return vector if vector.ndim else np.full(size, vector)


@dataclass(frozen=True)
class Result:
    """A solver's answer to a `Program`.

    Args:
        status, message: how it ended, and why that is not OPTIMAL.
        objective, values: of the best point; `values` is None without one.
        bound: proven to be no larger than the optimum.
        iterations: of the simplex or the interior-point method.
        slopes: the reduced costs: for a fixed column, the optimum's slope by its value.
        duals: the optimum's slope by each row's active side.
        rows, columns: where an INACCURATE answer failed its check.
    """

    status: Status
    objective: float = float("nan")
    values: Floats | None = None
    bound: float = -float("inf")
    message: str = ""
    iterations: int = 0
    slopes: Floats | None = None
    duals: Floats | None = None
    rows: tuple[int, ...] = ()
    columns: tuple[int, ...] = ()

    def cause(self, row_names: Sequence[str], column_names: Sequence[str]) -> str:
        """The message, with the components that it is about."""
        names = [*(row_names[k] for k in self.rows), *(column_names[k] for k in self.columns)]
        return self.message + ("; see " + ", ".join(f"'{name}'" for name in names) if names else "")
