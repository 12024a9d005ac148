"""Exact presolve: eliminate free recourse variables that equalities define, such as flows and voltages.

The inequalities on those variables become dense, and few of them ever bind, so they are set aside as
lazy rows. A method solves without them, checks them on the restored answer, and adds those that need it.
Each step is linear with certain coefficients, so it holds for a scenario and for a PCE mode alike.
"""

from collections import deque
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import SuperLU, splu

from cases import Problem
from cases.model.arrays import Floats, Indices, Mask, Products, UncertainMatrix, UncertainVector, positions
from cases.model.names import Selection
from cases.model.problem import Outputs
from methods.interface import tolerances, tuning
from methods.reductions.verification import Violations


class Reduction:
    """A problem with the equalities `defining_rows` solved for the variables `eliminated`.

    columns: the full problem's columns that remain; the first stage keeps its place.
    rows: the full problem's rows that always stand in the reduced one.
    lazy_rows: its inequalities that are left out until they are asked for.
    original, dormant: see methods.reductions.pilot_presolve; here the full problem, and none of `columns`.
    """

    def __init__(self, full: Problem, defining_rows: Indices, eliminated: Indices, lazy: Mask) -> None:
        self.full = self.original = full
        self.defining_rows, self.eliminated = defining_rows, eliminated
        self.columns = np.flatnonzero(positions(eliminated, full.column_count) < 0)
        self.dormant = np.zeros(len(self.columns), dtype=bool)
        definitions = full.matrix.constant[defining_rows]
        self._on_eliminated = definitions[:, eliminated]  # lower triangular
        self._on_kept = definitions[:, self.columns]
        self._right_side = full.row_upper[defining_rows]

        remains = positions(defining_rows, full.row_count) < 0
        lazy = lazy & ~full.equality
        lazy[full.row_products.rows] = False
        self.rows, self.lazy_rows = np.flatnonzero(remains & ~lazy), np.flatnonzero(lazy)

    def is_sound(self, check_fill: bool = True) -> bool:
        """Whether substitution has left the problem sparse, and its coefficients moderate."""
        full, core = self.full.matrix.constant, self.core.matrix.constant
        if check_fill and core.nnz > tuning.LARGEST_FILL * full.nnz:
            return False
        # An unstable recurrence would blow up rounding errors in the restored variables.
        growth = abs(self._factor.solve(np.ones(len(self.eliminated)))).max() if len(self.eliminated) else 0
        return max(growth, abs(core.data).max(initial=0)) <= tolerances.ELIMINATION_GROWTH * abs(
            full.data
        ).max(initial=1)

    def rows_against(self, broken: Violations) -> Indices:
        """The rows that rule out these violations of the original problem."""
        return broken.rows

    @cached_property
    def core(self) -> Problem:
        """The reduced problem without any lazy row."""
        return self._with_rows(self.lazy_rows[:0])

    def problem(self, added: Indices) -> Problem:
        """The reduced problem. Its rows are `rows`, then `added` (the full problem's numbers of lazy rows).

        It has no outputs: take those from the full problem, on restored values.
        """
        return self._with_rows(added) if len(added) else self.core

    def _with_rows(self, added: Indices) -> Problem:
        full, columns = self.full, self.columns
        rows = np.concatenate([self.rows, added])
        matrix, row_lower, row_upper = self.substituted_rows(rows)
        cost_change, offset_change = self._substitute(sp.csr_array(full.cost.constant[None, self.eliminated]))
        cost = full.cost[columns]
        new_column, new_row = positions(columns, full.column_count), positions(rows, full.row_count)
        none = rows[:0]
        return replace(
            full,
            cost=UncertainVector(cost.constant + cost_change.toarray()[0], cost.terms),
            offset=full.offset + offset_change,
            cost_products=_renumber(full.cost_products, np.zeros(1, dtype=int), new_column),
            matrix=matrix,
            row_products=_renumber(full.row_products, new_row, new_column),
            row_lower=row_lower,
            row_upper=row_upper,
            equality=full.equality[rows],
            lower=full.lower[columns],
            upper=full.upper[columns],
            integer=full.integer[columns],
            outputs=Outputs((), matrix.select(none), row_lower[none]),
            column_names=Selection(full.column_names, columns),
            row_names=Selection(full.row_names, rows),
            later_stages=full.later_stages and replace(full.stages, columns=full.stages.columns[columns]),
        )

    def substituted_rows(self, rows: Indices) -> tuple[UncertainMatrix, UncertainVector, UncertainVector]:
        """The full problem's `rows` over the remaining columns: their matrix, lower and upper sides."""
        chosen = self.full.matrix.select(rows)
        change, shift = self._substitute(chosen.constant[:, self.eliminated])
        kept = chosen.select(columns=self.columns)
        return (
            replace(kept, constant=kept.constant + change),
            self.full.row_lower[rows] - shift,
            self.full.row_upper[rows] - shift,
        )

    def restore(self, values: Floats, features: Floats, constant: Floats | float = 1.0) -> Floats:
        """All the full problem's variables, from the reduced problem's.

        For PCE, pass columns × modes, features × modes (their coefficients), and as `constant` the
        coefficients of the number 1.
        """
        restored = np.empty((self.full.column_count, *values.shape[1:]))
        restored[self.columns] = values
        if len(self.eliminated):
            side = np.multiply.outer(self._right_side.constant, constant) + self._right_side.terms @ features
            restored[self.eliminated] = self._factor.solve(side - self._on_kept @ values)
        return restored

    @cached_property
    def _factor(self) -> SuperLU:
        return splu(sp.csc_array(self._on_eliminated), permc_spec="NATURAL", diag_pivot_thresh=0)

    def _substitute(self, weights: sp.csr_array) -> tuple[sp.csr_array, UncertainVector]:
        """`weights @ eliminated variables`, as a matrix on the remaining ones plus a shift."""
        if not len(self.eliminated):
            count, features = weights.shape[0], self._right_side.terms.shape[1]
            change = sp.csr_array((count, len(self.columns)))
            return change, UncertainVector.certain(np.zeros(count), features)
        # With E = D(I - N) triangular, N is nilpotent and E⁻¹ = (I + N)(I + N²)(I + N⁴)…D⁻¹ stays sparse.
        for power in self._nilpotent_powers:
            weights = weights + weights @ power
        multipliers = sp.csr_array(weights @ sp.diags_array(1 / self._on_eliminated.diagonal()))
        shift = UncertainVector(multipliers @ self._right_side.constant, multipliers @ self._right_side.terms)
        return -(multipliers @ self._on_kept), shift

    @cached_property
    def _nilpotent_powers(self) -> list[sp.csr_array]:
        triangle = self._on_eliminated
        power = sp.csr_array(sp.diags_array(-1 / triangle.diagonal()) @ sp.tril(triangle, -1))
        powers = []
        while power.nnz:
            powers.append(power)
            power = power @ power
        return powers


def presolve(
    problem: Problem, eliminate: bool = True, lazy_rows: bool = True, keep: Mask | None = None
) -> Reduction:
    """With `eliminate` off, or where eliminating would not pay, it changes nothing. `keep` marks columns."""
    none = np.zeros(0, dtype=int)
    if eliminate:
        rows, columns = _definitions(problem, keep)
        becomes_dense = np.diff(problem.matrix.constant[:, columns].indptr) > 0
        reduction = Reduction(problem, rows, columns, becomes_dense & lazy_rows)
        if reduction.is_sound(check_fill=lazy_rows):
            return reduction
    return Reduction(problem, none, none, np.zeros(problem.row_count, dtype=bool))


def replaceable(problem: Problem) -> Mask:
    """Continuous recourse variables whose coefficients are all certain, and which stand in no product."""
    plain = ~problem.integer & ~problem.cost.varies
    plain[: problem.first_stage_size] = plain[problem.matrix.columns] = False
    for products in (problem.cost_products, problem.row_products):
        plain[products.left] = plain[products.right] = False
    return plain


def _definitions(problem: Problem, keep: Mask | None = None) -> tuple[Indices, Indices]:
    """Equalities and the variable that each defines from those before it."""
    usable = problem.equality.copy()
    usable[problem.matrix.rows] = usable[problem.row_products.rows] = False
    rows = np.flatnonzero(usable)
    equalities = problem.matrix.constant[rows]
    if not equalities.nnz:
        return rows[:0], rows[:0]
    largest = abs(equalities).max(axis=1).toarray().ravel()
    eliminable = (
        replaceable(problem) & np.isneginf(problem.lower.constant) & np.isposinf(problem.upper.constant)
    )
    if keep is not None:
        eliminable &= ~keep
    columns = np.flatnonzero(eliminable)
    by_row = equalities[:, columns]
    by_column = by_row.tocsc()
    # Rows that hold the first stage go last, so that they stay and remain its only link to the recourse.
    links = (np.diff(equalities[:, : problem.first_stage_size].indptr) > 0).tolist()

    # A row of a later stage defines nothing, as the variable would then see ahead.
    row_stages = (problem.row_stages[rows] if problem.later_stages else np.ones(len(rows))).tolist()
    column_stages = problem.stages.columns[columns].tolist()

    unknowns = np.diff(by_row.indptr).tolist()
    ready: tuple[deque[int], deque[int]] = (deque(), deque())
    for row in np.flatnonzero(np.diff(by_row.indptr) == 1).tolist():
        ready[links[row]].append(row)
    known: set[int] = set()
    defined: dict[int, int] = {}

    def learn(column: int) -> None:
        known.add(column)
        for row in by_column.indices[by_column.indptr[column] : by_column.indptr[column + 1]].tolist():
            unknowns[row] -= 1
            if unknowns[row] == 1:
                ready[links[row]].append(row)

    def peel() -> None:
        while ready[0] or ready[1]:
            row = (ready[0] or ready[1]).popleft()
            for entry in range(by_row.indptr[row], by_row.indptr[row + 1]):
                column = int(by_row.indices[entry])
                if (
                    column not in known
                    and column_stages[column] == row_stages[row]
                    and abs(by_row.data[entry]) >= tolerances.ELIMINATION_PIVOT * largest[row]
                ):
                    defined[column] = row
                    learn(column)

    peel()
    # A free variable that inequalities tie to bounded ones is a control: keep it, and go on from there.
    inequalities = problem.matrix.constant[np.flatnonzero(~problem.equality)]
    tied = abs(inequalities) @ (~eliminable).astype(float) > 0
    for column in np.flatnonzero((abs(inequalities).T @ tied.astype(float))[columns]).tolist():
        if column not in known:
            learn(column)
    peel()
    return rows[list(defined.values())], columns[list(defined)]


def _renumber(products: Products, new_row: Indices, new_column: Indices) -> Products:
    return Products(
        new_row[products.rows], new_column[products.left], new_column[products.right], products.coefficient
    )
