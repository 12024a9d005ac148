"""A problem's rows and recourse bounds as one list, because the projection treats them alike."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from cases import Problem
from cases.model.arrays import Floats, Indices, Mask, Products, UncertainMatrix, UncertainVector, positions


@dataclass(frozen=True)
class Constraints:
    """lower ≤ matrix @ v + products ≤ upper: the problem's rows, then one row for each column's bounds."""

    matrix: UncertainMatrix
    products: Products
    lower: UncertainVector
    upper: UncertainVector
    equality: Mask
    safety: Floats  # λ
    sizes: (
        Floats  # each row's largest continuous coefficient; 1 where some are uncertain or stand in products
    )
    # The last stage in whose modes each must hold. Where inputs depend on earlier ones, the part of an
    # equality's data that its own stage's modes miss may lie along later modes, which its variables lack.
    horizons: Indices

    @classmethod
    def of(cls, problem: Problem, safety: Floats) -> "Constraints":
        identity = sp.eye_array(problem.column_count)
        matrix = replace(
            problem.matrix, constant=sp.vstack([problem.matrix.constant, identity], format="csr")
        )
        lower = UncertainVector.stack([problem.row_lower, problem.lower])
        upper = UncertainVector.stack([problem.row_upper, problem.upper])
        # Two cones that face each other would leave a solver no interior, and at λ = 0 fix only the mean.
        equality = (lower.constant == upper.constant) & same_terms(lower, upper)
        # An integer's coefficient may be a big M, beside which the rest of its row would vanish.
        sizes = (
            abs(matrix.constant).multiply(~problem.integer).max(axis=1).toarray()
            if problem.column_count
            else np.zeros(len(safety))
        )
        sizes[sizes == 0] = sizes[matrix.rows] = sizes[problem.row_products.rows] = 1
        horizons = np.full(len(safety), problem.stages.count - 1)
        if problem.later_stages:
            horizons[equality] = np.append(problem.row_stages, problem.stages.columns)[equality]
        return cls(matrix, problem.row_products, lower, upper, equality, safety, sizes, horizons)

    def __len__(self) -> int:
        return len(self.safety)

    @property
    def restricts(self) -> Mask:
        return (self.lower.constant > -np.inf) | (self.upper.constant < np.inf)

    def holds_in(self, stages: Indices) -> Mask:
        """Constraints × modes, for modes of these stages."""
        return self.horizons[:, None] >= stages

    def without_sides_beyond(self, far: float) -> "Constraints":
        """A relaxation, without the upper sides above `far` and the lower ones below minus that."""
        lower = np.where((self.lower.constant <= -far) & ~self.equality, -np.inf, self.lower.constant)
        upper = np.where((self.upper.constant >= far) & ~self.equality, np.inf, self.upper.constant)
        return replace(
            self, lower=replace(self.lower, constant=lower), upper=replace(self.upper, constant=upper)
        )

    def select(self, rows: Indices) -> "Constraints":
        """The given rows, which must include every row that holds products."""
        products = replace(self.products, rows=positions(rows, len(self))[self.products.rows])
        sides = self.lower[rows], self.upper[rows]
        return Constraints(
            self.matrix.select(rows),
            products,
            *sides,
            self.equality[rows],
            self.safety[rows],
            self.sizes[rows],
            self.horizons[rows],
        )


def same_terms(lower: UncertainVector, upper: UncertainVector) -> Mask:
    return np.diff((lower.terms != upper.terms).indptr) == 0


def describe(problem: Problem, constraint: int) -> str:
    if constraint < problem.row_count:
        return f"the constraint '{problem.row_names[constraint]}'"
    return f"the bounds of '{problem.column_names[constraint - problem.row_count]}'"


def lift_products(problem: Problem) -> Problem:
    """Give the products in each uncertain inequality a new last column, since a cone must be linear.

    The equalities that define those columns become the last rows.
    """
    products = problem.row_products
    rows = np.unique(products.rows)
    rows = rows[~problem.equality[rows] & ~problem.first_stage_rows[rows]]
    if not len(rows):
        return problem
    count, moved = len(rows), positions(rows, problem.row_count)[products.rows]
    stands_in = sp.csr_array((np.ones(count), (rows, np.arange(count))), shape=(problem.row_count, count))
    blocks = [[problem.matrix.constant, stands_in], [None, -sp.eye_array(count)]]

    def extended(vector: UncertainVector, value: float) -> UncertainVector:
        return UncertainVector.stack([vector, vector.certain(np.full(count, value), len(problem.features))])

    return replace(
        problem,
        cost=extended(problem.cost, 0),
        matrix=replace(problem.matrix, constant=sp.block_array(blocks, format="csr")),
        row_products=replace(products, rows=np.where(moved < 0, products.rows, problem.row_count + moved)),
        row_lower=extended(problem.row_lower, 0),
        row_upper=extended(problem.row_upper, 0),
        equality=np.append(problem.equality, np.ones(count, dtype=bool)),
        lower=extended(problem.lower, -np.inf),
        upper=extended(problem.upper, np.inf),
        integer=np.append(problem.integer, np.zeros(count, dtype=bool)),
        column_names=[*problem.column_names, *(f"{problem.row_names[row]}.products" for row in rows)],
        row_names=[*problem.row_names, *(f"{problem.row_names[row]}.definition" for row in rows)],
        later_stages=problem.later_stages
        and replace(problem.stages, columns=np.append(problem.stages.columns, problem.row_stages[rows])),
    )
