"""Many programs of one pattern, each solved to optimality in compiled code or else left to the solver."""

import math
import time
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from cases.model.arrays import Floats, Indices, Mask
from methods.benders.kernels.compilation import inner, kernel
from methods.benders.kernels.cut_pool import Pool, add_cut, search_with_cuts
from methods.benders.kernels.dual_simplex import Records, Simplex
from methods.benders.kernels.narrowing import narrow
from methods.benders.kernels.tree import (
    FINISHED,
    INTEGRAL,
    NONE,
    PAUSED,
    Tree,
    add_child,
    branch,
    plant,
    reopen,
    search,
    select,
)
from methods.interface import tuning
from methods.interface.program import Program
from methods.interface.solver import AbstractSolver
from methods.interface.status import Status, Stop
from methods.interface.tolerances import BASIS_FEASIBILITY, OPTIMALITY
from methods.solvers.limits import EXHAUSTED


class Numbers(NamedTuple):
    """A row for each program. The columns' bounds are followed by the rows' sides."""

    entries: Floats  # or one row for all
    cost: Floats
    lower: Floats
    upper: Floats


class Answers(NamedTuple):
    """A row for each program. A bound is infinite if it is infeasible, and NaN if it is not solved."""

    bounds: Floats
    values: Floats
    reduced: Floats  # of a linear program: its reduced costs, and then its duals


class Programs:
    """Solves programs whose matrices have one pattern.

    Args:
        starts: where each row's entries begin, and where the last one's end.
        columns: of each entry.
        integer: which columns are integer.
        compiled: if false, or if they have too many rows, all are left to the solver.
    """

    def __init__(self, starts: Indices, columns: Indices, integer: Mask, compiled: bool = True) -> None:
        self._starts, self._columns, self._integer = starts, columns, integer
        self._lp = None
        self.is_compiled = compiled and len(starts) - 1 <= tuning.COMPILED_ROWS
        if self.is_compiled:
            self._lp = Simplex.of(starts, columns, len(integer))
            self._tree = Tree.of(integer, tuning.COMPILED_NODES * bool(integer.any()) + 3)
            self._tree.state["plunge_share"] = tuning.SCENARIO_PLUNGE_SHARE
        self.pivots = self._solves = self._iterations = 0

    def note_solver(self, solves: int, iterations: int) -> None:
        """Take in what the solver has needed for integer programs that `attempt` left to it."""
        self._solves, self._iterations = self._solves + solves, self._iterations + iterations

    @property
    def _patience(self) -> int:
        """A search gives way once it has cost what the solver would, which at worst doubles the time."""
        usual = tuning.SOLVER_ITERATION_WORK * self._iterations // max(self._solves, 1)
        return min(tuning.SOLVER_ROOT_WORK + usual, tuning.COMPILED_WORK)

    def attempt(self, numbers: Numbers, deadline: float, relax: bool = False, rough: bool = False) -> Answers:
        """In compiled code alone. With `rough`, a short search's best point will do. It may raise Stop."""
        if relax or not (self.is_compiled and self._integer.any()):
            return self._search(numbers, deadline, tuning.COMPILED_WORK, relax=True)
        answers = self._search(numbers, deadline, tuning.FIRST_SEARCH_WORK)
        for work in (tuning.SHORT_SEARCH_WORK, self._patience)[: 1 if rough else 2]:
            for k, cost in _open(numbers, answers):
                bound, values = self._restart(
                    Numbers(*(own[k % len(own)][None] for own in numbers)), cost, deadline, work
                )
                if not math.isnan(bound):
                    answers.bounds[k] = np.fmax(answers.bounds[k], bound)
                    if numbers.cost[k] @ values < cost:
                        answers.values[k] = values
        if not rough:
            answers.bounds[[k for k, _ in _open(numbers, answers)]] = np.nan
        return answers

    def _restart(self, one: Numbers, cost: float, deadline: float, work: int) -> tuple[float, Floats]:
        """The bound and the values of a longer search, without the columns that are fixed below `cost`."""
        width, root = len(self._integer), self._search(one, deadline, tuning.COMPILED_WORK, relax=True)
        if not math.isfinite(root.bounds[0]):
            return math.nan, root.values[0]
        matrix, lower, upper = self._matrix(one.entries[0]), one.lower[0].copy(), one.upper[0].copy()
        narrow(matrix, lower, upper, self._integer, root.reduced[0, :width], cost - root.bounds[0])
        is_free = lower[:width] != upper[:width]
        is_free[0] = True  # so that a program is left
        values = np.where(is_free, 0, lower[:width])
        lower[width:], upper[width:] = lower[width:] - matrix @ values, upper[width:] - matrix @ values
        matrix = matrix[:, is_free]
        is_kept = (np.diff(matrix.indptr) > 0) | (lower[width:] > 0) | (upper[width:] < 0)
        matrix, kept = matrix[is_kept], np.append(is_free, is_kept)
        rest = Programs(matrix.indptr, matrix.indices, self._integer[is_free])
        numbers = Numbers(matrix.data[None], one.cost[:, is_free], lower[None, kept], upper[None, kept])
        found = rest._search(numbers, deadline, work)
        bound, values[is_free] = found.bounds[0] + one.cost[0] @ values, found.values[0]
        self.pivots += rest.pivots
        # Only rounding can have excluded the known solution.
        return math.nan if bound > cost else bound, values

    def _search(self, numbers: Numbers, deadline: float, work: int, relax: bool = False) -> Answers:
        """A program that needs more `work` gets its best point and its bound so far, if it has a point."""
        (count, width), lp = numbers.cost.shape, self._lp
        answers = Answers(np.full(count, np.nan), np.zeros((count, width)), np.zeros(numbers.lower.shape))
        if lp is None:
            return answers
        numbers = Numbers(*(np.require(own, float, ["C", "W"]) for own in numbers))
        self._tree.state["is_relaxed"], done = relax, 0
        while done < count:
            if time.monotonic() >= deadline:
                raise Stop(Status.TIME_LIMIT)
            lp.counts["work"] = lp.counts["pivots"] = 0
            done = _solve_from(done, self._tree, lp, numbers, answers, work)
            self.pivots += int(lp.counts["pivots"])
        return answers

    def _matrix(self, entries: Floats) -> sp.csr_array:
        shape = len(self._starts) - 1, len(self._integer)
        matrix = sp.csr_array((entries, self._columns, self._starts), shape, copy=True)
        matrix.eliminate_zeros()
        return matrix

    def solve(
        self, numbers: Numbers, solver: AbstractSolver, gap: float, deadline: float, relax: bool = False
    ) -> Answers:
        """The solver takes what `attempt` leaves. Where it finds no optimum either, the bound is -inf."""
        answers, width = self.attempt(numbers, deadline, relax), len(self._integer)
        for k in np.flatnonzero(np.isnan(answers.bounds)):
            matrix = self._matrix(numbers.entries[k % len(numbers.entries)])
            lower, upper = numbers.lower[k], numbers.upper[k]
            limits = lower[width:], upper[width:], lower[:width], upper[:width]
            program = Program(
                numbers.cost[k], matrix, *limits, integer=self._integer & (not relax), scaled=True
            )
            result = solver.solve(program, gap, deadline - time.monotonic())
            self.pivots += max(result.iterations, 0)
            if not relax:
                self.note_solver(1, max(result.iterations, 0))
            if result.status in EXHAUSTED:
                raise Stop(result.status)
            answers.bounds[k] = math.inf if result.status is Status.INFEASIBLE else -math.inf
            if result.status is Status.OPTIMAL:
                answers.bounds[k], answers.values[k] = result.bound, result.values
                if result.slopes is not None and result.duals is not None:
                    answers.reduced[k] = np.append(result.slopes, result.duals)
        return answers


def _open(numbers: Numbers, answers: Answers) -> list[tuple[int, float]]:
    """The programs that are not solved, each with a cost just above its best point's."""
    terms = numbers.cost * answers.values
    costs = np.where(np.isnan(answers.bounds), np.inf, terms.sum(axis=1))
    noise = OPTIMALITY * abs(terms).sum(axis=1) + BASIS_FEASIBILITY
    return [(k, costs[k] + noise[k]) for k in np.flatnonzero(~(costs <= answers.bounds + noise)).tolist()]


@kernel
def _solve_from(first: int, tree: Tree, lp: Simplex, numbers: Numbers, answers: Answers, work: int) -> int:
    """Returns the next program, once `work` is spent or one has failed. Each may take `work` for itself."""
    columns, variables, state, counts = lp.columns, tree.variables, tree.state, lp.counts
    for k in range(first, len(numbers.cost)):
        _load(numbers, k, k == first, lp, variables, state.is_relaxed)
        plant(tree, -math.inf)
        best, cutoff, step, most = math.inf, math.inf, -1.0, counts.work + work
        while True:
            outcome = search(tree, lp, cutoff, most)
            if outcome != INTEGRAL:
                break
            best, size = _take(lp, variables, state.is_relaxed, answers.values[k])
            bound, state.current = tree.nodes[state.current].bound, NONE
            if not best - bound <= OPTIMALITY * size + BASIS_FEASIBILITY:
                break
            if step < 0:
                step = _cost_step(lp, variables) if state.open else 0.0
            state.closed = min(state.closed, bound)
            cutoff = min(bound, best - max(0.999 * step, BASIS_FEASIBILITY * size))
        if outcome == PAUSED and best < math.inf:
            reopen(tree, state.current)
            state.closed = min(state.closed, tree.nodes[tree.heap[0]].bound)
        elif outcome != FINISHED:
            return k + 1
        answers.bounds[k] = best if state.closed > best - 0.9999 * step else min(best, state.closed)
        for j, column in enumerate(columns):
            answers.reduced[k, j] = column.proven
        if counts.work > work:
            return k + 1
    return len(numbers.cost)


@inner
def _load(numbers: Numbers, k: int, is_first: bool, lp: Simplex, variables: Records, is_relaxed: int) -> None:
    """The last program's basis is a start only if the matrix and the costs are the same."""
    if is_first or len(numbers.entries) > 1:
        lp.counts.age, values = -1, numbers.entries[k % len(numbers.entries)]
        for e, entry in enumerate(lp.entries):
            entry.value = values[e]
    for j, column in enumerate(lp.columns):
        column.lower, column.upper = numbers.lower[k, j], numbers.upper[k, j]
    for j, variable in enumerate(variables):
        column = lp.columns[j]
        if column.cost != numbers.cost[k, j]:
            column.cost, lp.counts.age = numbers.cost[k, j], -1
        variable.lower, variable.upper = column.lower, column.upper
        if variable.is_integer and not is_relaxed:
            variable.lower = np.ceil(column.lower - BASIS_FEASIBILITY)
            variable.upper = np.floor(column.upper + BASIS_FEASIBILITY)


@inner
def _take(lp: Simplex, variables: Records, is_relaxed: int, values: Floats) -> tuple[float, float]:
    """Write the answer without its noise, and give its cost and that cost's size; NaN if it breaks a row."""
    cost = size = 0.0
    for j, variable in enumerate(variables):
        column = lp.columns[j]
        value = min(max(column.x, column.lower), column.upper)
        values[j] = value = np.rint(value) if variable.is_integer and not is_relaxed else value
        cost, size = cost + column.cost * value, size + abs(column.cost * value)
    for k, row in enumerate(lp.rows):
        total, terms, slack = 0.0, 1.0, lp.columns[len(values) + k]
        for entry in lp.entries[row.start : row.end]:
            term = entry.value * values[entry.column]
            total, terms = total + term, terms + abs(term)
        if max(slack.lower - total, total - slack.upper) > 10 * BASIS_FEASIBILITY * terms:
            return math.nan, size
    return cost, size


@inner
def _cost_step(lp: Simplex, variables: Records) -> float:
    """A number of which the best costs for any two integer points differ by a multiple, or else zero.

    A continuous column may have a cost if it is the only one of its only row, such as a shortfall. It then
    rests at a bound, or takes up what the integers leave of a side.
    """
    step, entries = 0.0, lp.entries
    for j, variable in enumerate(variables):
        column = lp.columns[j]
        if column.cost == 0 or variable.lower == variable.upper:
            continue
        if variable.is_integer:
            step = _divisor(step, column.cost)
            continue
        if column.end != column.start + 1 or entries[entries[column.start].listed].value == 0:
            return 0.0
        own = entries[entries[column.start].listed]
        row, slack, price = lp.rows[own.row], lp.columns[len(variables) + own.row], column.cost / own.value
        step = _divisor(_divisor(step, column.cost * variable.lower), column.cost * variable.upper)
        step = _divisor(_divisor(step, price * slack.lower), price * slack.upper)
        for entry in entries[row.start : row.end]:
            other = variables[entry.column]
            if other.lower == other.upper:
                step = _divisor(step, price * entry.value * other.lower)
            elif other.is_integer:
                step = _divisor(step, price * entry.value)
            elif entry.column != j:
                return 0.0
    return step


@inner
def _divisor(first: float, second: float) -> float:
    """The greatest common one, by Euclid's algorithm, which is exact on floats. Infinity does not count."""
    rest = abs(second) if math.isfinite(second) else 0.0
    while rest:
        first, rest = rest, first % rest
    return first


def _load_kernels() -> None:
    """At the import, where a run counts it as start-up. Each is called as Python will call it."""
    programs = Programs(np.arange(2), np.zeros(1, dtype=int), np.ones(1, dtype=bool), compiled=False)
    tree, lp = Tree.of(np.ones(1, dtype=bool), 8), Simplex.of(np.arange(2), np.zeros(1, dtype=int), 1)
    numbers = Numbers(*np.ones((2, 1, 1)), *np.ones((2, 1, 2)))
    _solve_from(0, tree, lp, numbers, programs.attempt(numbers, math.inf), 1)
    plant(tree, 0.0)
    reopen(tree, add_child(tree, 0, 0, 1.0, 1.0))
    select(tree, lp.columns, 1.0)
    branch(tree, lp.columns, 1.0, 1.0)
    search_with_cuts(tree, lp, Pool.of(1, 0, 0, 1), np.zeros(1, dtype=np.int64), 1.0, 1)
    add_cut(lp, np.zeros(0, dtype=np.int64), np.ones(1), 1.0)


_load_kernels()
