"""What a solver is given, and what it returns."""

from dataclasses import dataclass

import scipy.sparse as sp

from cases.model.arrays import Floats, Mask, Products
from methods.interface.status import Status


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
