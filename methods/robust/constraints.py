"""A problem's rows, bounds and objective under affine rules, as polynomials of the set's coordinates."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from cases import Problem
from cases.model.arrays import Floats, Indices, Mask, UncertainVector
from methods.interface import tolerances
from methods.robust.uncertainty_set import UncertaintySet
from methods.solvers.scaling import scale_matrix


@dataclass(frozen=True)
class Terms:
    """Term k of constraint `owners[k]` is `(matrix @ unknowns + constant)[k]` times the product of the
    coordinates `left[k]` ≥ `right[k]`."""

    owners: Indices
    left: Indices
    right: Indices
    matrix: sp.csr_array
    constant: Floats

    def __len__(self) -> int:
        return len(self.owners)

    def __getitem__(self, chosen: Mask) -> "Terms":
        kept = np.flatnonzero(chosen)
        return Terms(
            self.owners[kept], self.left[kept], self.right[kept], self.matrix[kept], self.constant[kept]
        )

    def normalised(self) -> tuple["Terms", Floats]:
        """Each in the unit of its largest number, and those units. The objective's are far from the rows'."""
        sizes = abs(self.constant)
        np.maximum.at(sizes, self.matrix.tocoo().row, abs(self.matrix.data))
        sizes[sizes == 0] = 1
        return replace(
            self, matrix=scale_matrix(self.matrix, 1 / sizes), constant=self.constant / sizes
        ), sizes

    def at(self, unknowns: Floats) -> Floats:
        return self.matrix @ unknowns + self.constant


class Constraints:
    """Each keeps a sum of terms between `lower` and `upper`. The last is the objective, which has no limits.

    The unknowns are the rules' coefficients, column by column. With `linked`, they go on with a multiplier of
    each of the set's links for each constraint that it can help: adding zero changes no constraint.

    Args:
        problem: a linear one.
        region: its uncertainty set.
        pattern: columns × coordinates: which coefficients the rules have. All have that of coordinate 0.
        linked: whether the correlation of the inputs counts.

    Attributes:
        origins: each constraint's row; for a bound, the number of rows plus its column.
    """

    def __init__(self, problem: Problem, region: UncertaintySet, pattern: Mask, linked: bool = True) -> None:
        self.problem, self.region, self.pattern = problem, region, pattern
        lower = UncertainVector.stack([problem.row_lower, problem.lower])
        upper = UncertainVector.stack([problem.row_upper, problem.upper])
        has_lower, has_upper = lower.constant > -tolerances.INFINITE, upper.constant < tolerances.INFINITE
        # Two sides that move together are one constraint.
        is_range = has_lower & has_upper & (abs(lower.terms - upper.terms).sum(axis=1) == 0)
        below, above = np.flatnonzero(has_upper), np.flatnonzero(has_lower & ~is_range)
        self.origins = np.append(below, above)
        self.lower = np.concatenate(
            [np.where(is_range, lower.constant, -np.inf)[below], lower.constant[above], [-np.inf]]
        )
        self.upper = np.concatenate([upper.constant[below], np.full(len(above) + 1, np.inf)])
        moved = sp.vstack([-upper.terms[below], -lower.terms[above]], format="csr")
        self.terms = self._terms(moved)
        if linked and region.links.shape[0]:
            self.terms = self._linked(self.terms)

    def __len__(self) -> int:
        return len(self.lower)

    def name(self, constraint: int) -> str:
        if constraint == len(self.origins):
            return "objective"
        origin, height = int(self.origins[constraint]), self.problem.row_count
        return (
            self.problem.row_names[origin] if origin < height else self.problem.column_names[origin - height]
        )

    @cached_property
    def ends(self) -> Floats:
        """2 × terms: the interval of each one's coordinates."""
        return self.region.product_ends(self.terms.left, self.terms.right)

    @cached_property
    def mean_cost(self) -> tuple[Floats, float]:
        """The objective's expected value, as slopes by the unknowns and a constant."""
        own = self.terms[self.terms.owners == len(self) - 1]
        means = self.region.product_means(own.left, own.right)
        return means @ own.matrix, float(means @ own.constant)

    def extremes(self, unknowns: Floats) -> Floats:
        """2 × constraints: the least and the largest sum on the set."""
        terms = self.terms
        budgeted = np.flatnonzero(self.region.spends_budget(terms.owners, terms.left, terms.right))
        values, owners, found = terms.at(unknowns) * self.ends, terms.owners[budgeted], []
        for sign in (-1, 1):
            worst = (sign * values).max(axis=0)
            # The budget goes to the most harmful inputs first.
            order = budgeted[np.lexsort([-worst[budgeted], owners])]
            worst[order] *= np.clip(
                self.region.budget - (np.arange(len(order)) - np.searchsorted(owners, owners)), 0, 1
            )
            found.append(sign * np.bincount(terms.owners, worst, len(self)))
        return np.array(found)

    def excess(self, unknowns: Floats) -> Floats:
        """By what share of its size each constraint is broken at worst; negative where it has room."""
        least, largest = self.extremes(unknowns)
        sizes = np.bincount(self.terms.owners, abs(self.terms.matrix) @ abs(unknowns), len(self))
        return np.maximum(self.lower - least, largest - self.upper) / (1 + sizes)

    def room(self, unknowns: Floats) -> Floats:
        """How far each constraint is from its nearer limit at the set's centre; zero if it is broken."""
        sums = np.bincount(self.terms.owners, self.terms.at(unknowns) * (self.terms.left == 0), len(self))
        return np.minimum(sums - self.lower, self.upper - sums).clip(0)

    def _terms(self, moved: sp.csr_array) -> Terms:
        """`moved` are the uncertain parts of the sides, brought to the left."""
        problem, in_features, size = self.problem, self.region.in_features, len(self.region)
        matrix, width, objective = problem.matrix, problem.column_count, len(self.origins)
        chosen = sp.eye_array(problem.row_count + width, format="csr")[self.origins]
        certain = sp.vstack(
            [chosen @ sp.vstack([matrix.constant, sp.eye_array(width)]), problem.cost.constant[None]]
        ).tocoo()
        entries, costs = (matrix.terms @ in_features).tocoo(), (problem.cost.terms @ in_features).tocoo()
        copies = sp.csr_array(chosen.T)[matrix.rows[entries.row]].tocoo()
        # The matrix and the costs, as a list of constraint, coordinate, column and value.
        owners = np.concatenate([certain.row, copies.col, np.full(costs.nnz, objective)])
        own = np.concatenate([0 * certain.row, entries.col[copies.row], costs.col])
        columns = np.concatenate([certain.col, matrix.columns[entries.row[copies.row]], costs.row])
        values = np.concatenate([certain.data, entries.data[copies.row], costs.data])

        of_column, coordinates = np.nonzero(self.pattern)
        count = len(of_column)
        pairs = sp.csr_array((np.ones(count), (of_column, np.arange(count))), (width, count))[columns].tocoo()
        sides = (sp.vstack([moved, problem.offset.terms]) @ in_features).tocoo()
        return _collected(
            np.concatenate([owners[pairs.row], sides.row, [objective]]),
            np.concatenate([own[pairs.row], sides.col, [0]]),
            np.concatenate([coordinates[pairs.col], 0 * sides.col, [0]]),
            np.append(pairs.col, np.full(sides.nnz + 1, count)),
            np.concatenate([values[pairs.row], sides.data, problem.offset.constant]),
            (size, count),
        )

    def _linked(self, terms: Terms) -> Terms:
        links, size, count = self.region.links, len(self.region), terms.matrix.shape[1]
        single = terms[terms.right == 0]
        holds = sp.csr_array((np.ones(len(single)), (single.owners, single.left)), (len(self), size))
        owners, used = (holds @ abs(links.T)).nonzero()
        # A link to a later input says nothing of those that a constraint holds.
        latest = np.zeros(len(self), dtype=int)
        np.maximum.at(latest, single.owners, self.region.stages[single.left])
        is_known = self.region.stages[size - links.shape[0] + used] <= latest[owners]
        owners, added, old = owners[is_known], links[used[is_known]].tocoo(), terms.matrix.tocoo()
        width, every = count + len(owners), np.arange(len(terms))
        before = np.append(old.row, every)
        return _collected(
            np.append(terms.owners[before], owners[added.row]),
            np.append(terms.left[before], added.col),
            np.append(terms.right[before], 0 * added.col),
            np.concatenate([old.col, np.full(len(terms), width), count + added.row]),
            np.concatenate([old.data, terms.constant, added.data]),
            (size, width),
        )


def _collected(
    owners: Indices, one: Indices, other: Indices, unknowns: Indices, values: Floats, counts: tuple[int, int]
) -> Terms:
    """Adds up like terms. `counts` are of coordinates and unknowns; the unknown past the last is 1."""
    size, width = counts
    keys = (owners.astype(np.int64) * size + np.maximum(one, other)) * size + np.minimum(one, other)
    keys, term = np.unique(keys, return_inverse=True)
    both = sp.csr_array((values, (term, unknowns)), (len(keys), width + 1))
    return Terms(
        keys // size**2, keys // size % size, keys % size, both[:, :width], both[:, [width]].toarray()[:, 0]
    )
