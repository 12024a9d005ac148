"""The typical size of each variable, of each row's terms and of the costs, from the numbers alone.

The logarithms of the sizes are fitted so that every coefficient, side and bound comes out near 1. A change of
units only shifts that fit, so it leaves the scaled model as it was. The fit is robust and lopsided, because a
huge limit or a tiny demand says little about sizes, and because a size guessed too large hides values under
the solver's tolerance, where one guessed too small only makes the tolerance stricter.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, cg

from cases.model.arrays import Floats, Indices, Mask, Products
from methods.interface import tolerances, tuning


@dataclass(frozen=True)
class Units:
    """Powers of two, so that scaling rounds nothing. An integer variable keeps its unit."""

    rows: Floats
    columns: Floats
    cost: float


class Numbers(NamedTuple):
    """A model's typical numbers. Of `matrix`, `cost` and the products only the magnitudes count."""

    cost: Floats
    cost_products: Products | None
    matrix: sp.csr_array
    row_products: Products | None
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    integer: Mask


class _Equations:
    """Each asks that `log + Σ sizes of its columns - size of its row` be zero.

    The unknowns are the columns, the rows, the objective, and one that stands for "none" and stays zero.
    """

    def __init__(self, integer: Mask, height: int) -> None:
        self.width, self.none = len(integer), len(integer) + height + 1
        self._unknown = np.append(np.where(integer, self.none, np.arange(self.width)), self.none)
        self._parts: list[tuple[Indices, Indices, Indices, Floats, Floats, Floats]] = []

    def add(self, sizes: Floats, below: Indices, weights: tuple[float, float], *columns: Indices) -> None:
        """`weights` count when the scaled number is below 1, and when it is above."""
        kept = np.flatnonzero(sizes)
        left, right = [*(self._unknown[c[kept]] for c in columns), *[np.full(len(kept), self.none)] * 2][:2]
        low, high = (np.full(len(kept), weight) for weight in weights)
        self._parts.append((left, right, below[kept], np.log2(abs(sizes[kept])), low, high))

    def fit(self) -> Floats:
        left, right, below, logs, low, high = map(np.concatenate, zip(*self._parts, strict=True))
        count = len(logs)
        indices = np.column_stack([left, right, below]).ravel()
        signs = np.tile([1.0, 1.0, -1.0], count) * (indices != self.none)
        incidence = sp.csr_array((signs, indices, 3 * np.arange(count + 1)), shape=(count, self.none + 1))
        incidence.sum_duplicates()
        incidence.eliminate_zeros()
        sizes: Floats = np.zeros(self.none + 1)
        weights = np.sqrt(low * high)
        transposed, steps = (
            sp.csr_array(incidence.T),
            int(np.clip(tuning.SCALING_WORK / max(count, 1), *tuning.SCALING_STEPS)),
        )
        squares = transposed.power(2)
        for _ in range(tuning.SCALING_REFITS):
            # Conjugate gradients on the normal equations, balanced to a diagonal of ones.
            root = np.sqrt(squares @ weights)
            root[root == 0] = 1
            normal = _normal_equations(incidence, transposed, weights, root)
            side = -(transposed @ (weights * logs)) / root
            sizes = cg(normal, side, root * sizes, rtol=0, atol=1e-6, maxiter=steps)[0] / root
            misfit = logs + incidence @ sizes
            weights = (
                np.where(misfit < 0, low, high)
                * tuning.SCALING_OUTLIER
                / np.maximum(abs(misfit), tuning.SCALING_OUTLIER)
            )
        return sizes


def _normal_equations(
    matrix: sp.csr_array, transposed: sp.csr_array, weights: Floats, root: Floats
) -> LinearOperator:
    def times(vector: Floats) -> Floats:
        return transposed @ (weights * (matrix @ (vector / root))) / root

    return LinearOperator((len(root), len(root)), times, dtype=float)


def fit_units(numbers: Numbers) -> Units:
    height, width = numbers.matrix.shape
    equations, entries = _Equations(numbers.integer, height), numbers.matrix.tocoo()
    lower = np.concatenate([numbers.lower, numbers.row_lower])
    upper = np.concatenate([numbers.upper, numbers.row_upper])
    is_sized = np.append(~numbers.integer, np.ones(height, dtype=bool))
    demands = np.maximum(np.maximum(lower, -upper), 0)
    limits = np.where(
        demands > 0, 0, abs(np.where(np.isfinite([lower, upper]), [lower, upper], 0)).max(axis=0)
    )
    demands, limits = (
        np.where(is_sized & (v > tolerances.ROUNDED_ZERO) & (v < tolerances.INFINITE), v, 0)
        for v in (demands, limits)
    )

    # A coefficient of an integer is a limit too, and often a big M.
    is_integer = numbers.integer[entries.col]
    limit_count = int(np.count_nonzero(limits) + np.count_nonzero(is_integer))
    # However many limits mean "none", together they must not outweigh the demands.
    slight = float(np.clip(0.02 * np.count_nonzero(demands) / max(limit_count, 1), 1e-5, 0.02))
    nodes = np.arange(width + height)
    equations.add(demands, nodes, (0.2, 1.0))
    equations.add(limits, nodes, (1.0, slight))
    equations.add(entries.data * is_integer, width + entries.row, (0.2, slight))
    equations.add(entries.data * ~is_integer, width + entries.row, (1.0, 1.0), entries.col)
    if (products := numbers.row_products) is not None:
        pairs = products.left, products.right
        equations.add(products.coefficient.constant, width + products.rows, (1.0, 1.0), *pairs)
    # Costs may be penalties, so they only settle what nothing else does.
    faint = slight / 20 / max(int(np.count_nonzero(numbers.cost)), 1) ** 0.5
    equations.add(numbers.cost, np.full(width, width + height), (faint, faint), np.arange(width))
    if (products := numbers.cost_products) is not None:
        objective = np.full(len(products), width + height)
        equations.add(products.coefficient.constant, objective, (faint, faint), products.left, products.right)

    sizes = 2.0 ** np.round(equations.fit()[: width + height])
    columns, reach = sizes[:width], np.maximum(abs(numbers.lower), abs(numbers.upper))
    with np.errstate(divide="ignore"):
        columns = np.where(reach > 0, np.minimum(columns, 2.0 ** np.ceil(np.log2(reach))), columns)
    columns[numbers.integer] = 1
    terms = [numbers.cost * columns]
    if (products := numbers.cost_products) is not None:
        terms.append(products.coefficient.constant * columns[products.left] * columns[products.right])
    return Units(sizes[width:], columns, cost_unit(np.concatenate(terms)))


def cost_unit(terms: Floats) -> float:
    """For an objective with terms of these sizes."""
    sizes = abs(terms[terms != 0])
    if not len(sizes):
        return 1.0
    small = np.quantile(sizes, 0.25, method="lower")
    return power_of_two(max(small / tolerances.SMALL_COST, sizes.max() / tolerances.LARGEST_COST))


def power_of_two(number: float) -> float:
    return float(2.0 ** np.round(np.log2(number)))
