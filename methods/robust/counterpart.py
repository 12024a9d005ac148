"""The robust counterpart: one linear program whose rules keep every constraint on the whole set.

See Ben-Tal et al. (2004) for the box, and Bertsimas and Sim (2004) for the budget.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cases.model.arrays import Floats, Indices, Mask, positions
from methods.interface.named import NamedProgram, distinct
from methods.interface.program import Program
from methods.robust.constraints import Constraints, Terms


class Counterpart:
    """A side is a finite limit of a constraint, or the objective, and its sum is taken at its worst.

    Columns: the unknowns; the positive and the negative part of each uncertain term; under a budget, each
    side's price of the budget, and what each of its terms exceeds that price by.
    Rows: the sides; the definitions of the parts; and those of the excesses.

    Args:
        constraints: of the rules.
        mean_weight: of the mean cost, which is added to the worst case.
        separate: constraints in which each coefficient counts at its own worst, so that none offsets another.
            That is safe, and makes a dense constraint one dense row, and not one for each coordinate.
    """

    def __init__(self, constraints: Constraints, mean_weight: float, separate: Mask | None = None) -> None:
        self._constraints, terms, count = constraints, constraints.terms, len(constraints)
        is_equality = constraints.lower == constraints.upper
        below = np.flatnonzero(np.isfinite(constraints.upper))
        above = np.flatnonzero(np.isfinite(constraints.lower) & ~is_equality)
        self._sides = np.concatenate([below, above, [count - 1]])
        signs = np.repeat([1, -1, 1], [len(below), len(above), 1])

        self._uncertain, uses = _uncertain_terms(constraints, separate)
        uncertain, nominal = self._uncertain, terms[terms.left == 0]
        # An equality's terms have no parts, and so must vanish.
        self._split = split = np.flatnonzero(abs(uses).T @ ~is_equality)
        parts = _incidence(split, len(uncertain)).T
        # Each pair of a side and a term in it, and the most that the term's parts add to the side.
        pairs = (_incidence(self._sides, count, signs) @ uses[:, split]).tocoo()
        side, term = pairs.row, pairs.col
        ends = pairs.data * constraints.region.product_ends(uncertain.left, uncertain.right)[:, split[term]]
        harm = sp.hstack(
            [_incidence(term, len(split), at_most) for at_most in (ends.max(axis=0), -ends.min(axis=0))],
            format="csr",
        )
        is_budgeted = constraints.region.spends_budget(uncertain.owners, uncertain.left, uncertain.right)[
            split[term]
        ]
        budgeted, by_side = np.flatnonzero(is_budgeted), _incidence(side, len(self._sides)).T
        self._priced, price = np.unique(side[budgeted], return_inverse=True)
        self._exceeding = split[term[budgeted]]

        of_nominal = _incidence(self._sides, count, signs) @ _incidence(nominal.owners, count).T
        matrix = sp.block_array(
            [
                [
                    of_nominal @ nominal.matrix,
                    _incidence(side, len(self._sides), ~is_budgeted).T @ harm,
                    _incidence(self._priced, len(self._sides), constraints.region.budget).T,
                    by_side[:, budgeted],
                ],
                [uncertain.matrix, sp.hstack([-parts, parts]), None, None],
                [None, harm[budgeted], -_incidence(price, len(self._priced)), -sp.eye_array(len(budgeted))],
            ],
            format="csr",
        )
        matrix.eliminate_zeros()
        constant = of_nominal @ nominal.constant
        limits = np.concatenate([constraints.upper[below], -constraints.lower[above], [0]]) - constant
        upper = np.concatenate([limits, -uncertain.constant, np.zeros(len(budgeted))])
        is_tight = np.concatenate(
            [is_equality[self._sides], np.repeat([True, False], [len(uncertain), len(budgeted)])]
        )

        objective, unknowns = len(self._sides) - 1, terms.matrix.shape[1]
        cost, (slopes, mean) = matrix[[objective]].toarray()[0], constraints.mean_cost
        cost[:unknowns] += mean_weight * slopes
        rows = np.delete(np.arange(len(upper)), objective)
        self.program = self._with_integers(
            Program(
                cost,
                matrix[rows],
                np.where(is_tight, upper, -np.inf)[rows],
                upper[rows],
                np.where(np.arange(len(cost)) < unknowns, -np.inf, 0),
                np.full(len(cost), np.inf),
                offset=float(constant[objective] + mean_weight * mean),
            )
        )

    def least_violation(self) -> Program:
        """Minimises the sum of what the sides are broken by, in further columns."""
        program, count = self.program, len(self._sides) - 1
        slacks = sp.eye_array(len(program.row_lower), count)
        return Program(
            np.append(0 * program.cost, np.ones(count)),
            sp.hstack([program.matrix, -slacks], format="csr"),
            *(program.row_lower, program.row_upper),
            np.append(program.lower, np.zeros(count)),
            np.append(program.upper, np.where(np.isfinite(program.row_lower[:count]), 0, np.inf)),
        )

    def prices(self, duals: Floats) -> Floats:
        """For each constraint, what a unit of room is worth to the objective, from the rows' duals."""
        return np.bincount(
            self._sides, np.append(abs(duals[: len(self._sides) - 1]), 1), len(self._constraints)
        ).astype(float)

    def named(self) -> NamedProgram:
        """A name with `|` is that of a coefficient or a term, with its coordinates."""
        constraints, terms = self._constraints, self._uncertain
        coordinates, variables = constraints.region.names, constraints.problem.column_names
        rules = [
            variables[j] + (f"|{coordinates[k]}" if k else "")
            for j, k in np.argwhere(constraints.pattern).tolist()
        ]
        own = [
            f"{constraints.name(owner)}|{coordinates[left]}" + (f"|{coordinates[right]}" if right else "")
            for owner, left, right in zip(terms.owners, terms.left, terms.right, strict=True)
        ]
        sides, excesses = (
            [constraints.name(k) for k in self._sides],
            [f"{own[k]}|excess" for k in self._exceeding],
        )
        columns = [
            *rules,
            *(f"link{k}" for k in range(terms.matrix.shape[1] - len(rules))),
            *(f"{own[k]}|{part}" for part in ("positive", "negative") for k in self._split),
            *(f"{sides[k]}|budget" for k in self._priced),
            *excesses,
        ]
        rows = distinct([*sides[:-1], *own, *excesses])
        return NamedProgram(self.program, constraints.problem.sense, distinct(columns), rows)

    def _with_integers(self, program: Program) -> Program:
        """Their bounds are among the sides too, but the checks of big Ms read only a column's own."""
        problem, centre = self._constraints.problem, self._constraints.region.centre
        whole = np.flatnonzero(np.nonzero(self._constraints.pattern)[1] == 0)[problem.integer]
        program.lower[whole] = problem.lower.at(centre)[problem.integer]
        program.upper[whole] = problem.upper.at(centre)[problem.integer]
        return replace(program, integer=positions(whole, len(program.cost)) >= 0)


def _uncertain_terms(constraints: Constraints, separate: Mask | None) -> tuple[Terms, sp.csr_array]:
    """Those that vary, normalised, and constraints × terms: the factor with which each stands in each."""
    terms, count = constraints.terms, len(constraints)
    terms = terms[(terms.left > 0) & constraints.ends.any(axis=0)]
    entries, coordinates = terms.matrix.tocoo(), np.nonzero(constraints.pattern)[1]
    coordinates = np.pad(coordinates, (0, entries.shape[1] - len(coordinates)))
    leaves = (terms.right[entries.row] == 0) & (terms.left[entries.row] == coordinates[entries.col])
    leaves &= False if separate is None else separate[terms.owners[entries.row]]
    kept = sp.csr_array((entries.data[~leaves], (entries.row[~leaves], entries.col[~leaves])), entries.shape)
    terms, sizes = replace(terms, matrix=kept).normalised()
    # A coefficient that leaves is a term of its own, which the constraints share. It has a made-up owner.
    shared, which = np.unique(entries.col[leaves], return_inverse=True)
    uses = sp.csr_array(
        (entries.data[leaves], (terms.owners[entries.row[leaves]], which)), (count, len(shared))
    )
    joined = Terms(
        np.append(terms.owners, count + np.arange(len(shared))),
        np.append(terms.left, coordinates[shared]),
        np.append(terms.right, 0 * shared),
        sp.vstack([terms.matrix, _incidence(shared, entries.shape[1])], format="csr"),
        np.append(terms.constant, np.zeros(len(shared))),
    )
    return joined, sp.hstack([_incidence(terms.owners, count, sizes).T, uses], format="csr")


def _incidence(columns: Indices, width: int, values: Floats | Indices | float = 1.0) -> sp.csr_array:
    """A row for each of `columns`, with its one entry there."""
    data = np.full(len(columns), values, dtype=float)
    return sp.csr_array((data, columns, np.arange(len(columns) + 1)), (len(columns), width))
