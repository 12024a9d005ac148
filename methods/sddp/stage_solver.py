"""Solves one stage at any of its nodes: in the compiled dual simplex method, and else on the engine."""

import math
import time
from collections import Counter
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from cases.model.arrays import Floats, Indices, UncertainVector, positions
from methods.interface import tolerances, tuning
from methods.interface.program import Program, Result
from methods.interface.solver import AbstractSolver
from methods.interface.status import Status, Stop
from methods.reductions.presolve import Reduction, presolve
from methods.sddp.cut_pool import CutPool
from methods.sddp.dual_simplex import DualSimplex, cut_matrix, with_cuts
from methods.sddp.stage_problems import StageProblem
from methods.solvers.limits import EXHAUSTED
from methods.subproblems.feasibility import feasibility_cut
from methods.subproblems.recourse import Recourse
from methods.subproblems.results import Batch


class Answers(NamedTuple):
    """A row for each solve.

    values: of the stage problem's columns, and then of each θ.
    numbers: the objective with θ, which is infinite without a feasible point; its proven bound, which is then
        the violation, and is -inf where θ has no bound yet; and the size of its terms.
    slopes: of the bound, by the incoming state.
    """

    values: Floats
    numbers: Floats
    slopes: Floats


class StageSolver:
    """`pools` holds each node's cuts. At the nodes in `own_data`, costs and entries never change."""

    def __init__(
        self,
        stage: StageProblem,
        pools: list[CutPool],
        solver: AbstractSolver,
        gap: float,
        own_data: np.ndarray | None = None,
    ) -> None:
        self.stage, self.pools, self._solver, self._gap = stage, pools, solver, gap
        self.problem = p = stage.with_cost_to_go(pools[0].groups)
        self._linked = np.append(stage.outgoing, np.arange(stage.problem.column_count, p.column_count))
        lower, upper = (
            UncertainVector.stack([p.lower, p.row_lower]),
            UncertainVector.stack([p.upper, p.row_upper]),
        )
        self._varying = np.flatnonzero(lower.varies | upper.varies)
        self._limits = UncertainVector.stack([lower[self._varying], upper[self._varying], p.offset])
        self._is_integer = bool(p.integer.any())
        height = p.row_count + DualSimplex.slots(len(self._linked))
        is_small = height <= tuning.DENSE_STAGE_ROWS and height * p.column_count <= tuning.DENSE_STAGE_NUMBERS
        is_certain = not (p.cost.varies.any() or len(p.matrix.rows))
        self._is_compiled = is_small & (
            np.full(len(pools), is_certain) | (False if own_data is None else own_data)
        )
        self._is_compiled &= np.cumsum(self._is_compiled) * height**2 <= tuning.STAGE_INVERSE_NUMBERS
        self._terms = self._limits.terms[:, stage.used].T
        if is_small:
            self._terms = self._terms.toarray()
        self._compiled: dict[int, DualSimplex] = {}
        self._engines: dict[int, _Engine] = {}
        self._radii: dict[int, tuple[float, int]] = {}
        self._counts = Counter[str]()

    @property
    def counts(self) -> Counter[str]:
        pivots = sum(own.pivots for own in self._compiled.values())
        return self._counts + Counter(
            simplex_pivots=pivots + sum(own.recourse.pivots for own in self._engines.values())
        )

    def solve(self, node: int, states: Floats, features: Floats, deadline: float = math.inf) -> Answers:
        """For each row of incoming states and used features. Raises Stop at the deadline or a fault."""
        count, pool = len(states), self.pools[node]
        if time.monotonic() >= deadline:
            raise Stop(Status.TIME_LIMIT)
        answers = Answers(
            np.empty((count, self.problem.column_count)), np.empty((count, 3)), np.empty(states.shape)
        )
        self._counts["subproblem_solves"] += count
        if self._is_integer:
            self._by_solver(node, states[0], features[0], answers, 0, deadline)
            left = []
        elif self._is_compiled[node]:
            left = self._by_kernel(node, states, features, answers, deadline)
        else:
            left = list(range(count))
        if left:
            self._by_engine(node, states, features, answers, np.array(left), deadline)
        if not pool.is_bounded:
            answers.numbers[np.isfinite(answers.numbers[:, 0]), 1] = -np.inf
        return answers

    def program(self, state: Floats, features: Floats) -> Program:
        """One realisation, without any cut."""
        p, wide = self.problem, self.stage.widened(features[None])[0]
        lower, upper = p.lower.at(wide), p.upper.at(wide)
        lower[: len(state)] = upper[: len(state)] = state
        return Program(
            *(p.cost.at(wide), p.matrix.at(wide), p.row_lower.at(wide), p.row_upper.at(wide), lower, upper),
            offset=float(p.offset.at(wide)[0]),
            integer=p.integer,
            scaled=True,
        )

    def least_violation(self, node: int, state: Floats, features: Floats) -> Floats | None:
        """Values that keep the stage's own rows, and come nearest to keeping the feasibility cuts."""
        pool, program = self.pools[node], self.program(state, features)
        is_soft = pool.is_feasibility
        if not is_soft.any():
            return None
        program, width = with_cuts(program, self._linked, pool.rows, pool.sides), len(program.cost)
        slack = np.append(np.zeros(self.problem.row_count), is_soft)
        program = replace(
            program,
            cost=np.append(0 * program.cost, 1),
            matrix=sp.hstack([program.matrix, slack[:, None]], format="csr"),
            lower=np.append(program.lower, 0),
            upper=np.append(program.upper, np.inf),
            integer=None,
        )
        if (least := self._solver.solve(program).values) is None:
            return None
        program.upper[-1] = least[-1] * (1 + tolerances.FEASIBILITY)
        cheapest = self._solver.solve(
            replace(program, cost=np.append(self.program(state, features).cost, 0))
        ).values
        return (least if cheapest is None else cheapest)[:width]

    def _by_kernel(
        self, node: int, states: Floats, features: Floats, answers: Answers, deadline: float
    ) -> list[int]:
        """Gives the rows for which it finds no proof."""
        pool, simplex = self.pools[node], self._compiled.get(node)
        if simplex is None or simplex.version != pool.version:
            simplex = self._compiled[node] = DualSimplex(
                self.program(states[0], features[0]), self._linked, pool
            )
        limits = features @ self._terms + self._limits.constant
        left, row, tried = [], 0, (-1, 0)
        while (row := simplex.solve(self._varying, limits, states, row, *answers)) < len(states):
            tried = (row, tried[1] + 1 if tried[0] == row else 1)
            if tried[1] == 1 and simplex.invert():
                self._counts["inversions"] += 1
                continue
            self._counts["starts"] += 1
            seconds = deadline - time.monotonic()
            if tried[1] <= 2 and simplex.start(
                self.program(states[row], features[row]), self._solver, seconds
            ):
                tried = row, 2
                continue
            left.append(row)
            row += 1
            if len(left) >= tuning.KERNEL_FAILURES:
                left += range(row, len(states))
                break
        if limits[:, -1].any():
            answers.numbers[:, :2] += limits[:, -1:] * np.isfinite(answers.numbers[:, :1])
        return left

    @cached_property
    def _reduction(self) -> Reduction:
        keep = positions(self._linked, self.problem.column_count) >= 0
        return presolve(self.problem, eliminate=not self._is_compiled.any(), keep=keep)

    def _by_engine(
        self, node: int, states: Floats, features: Floats, answers: Answers, rows: Indices, deadline: float
    ) -> None:
        pool, engine = self.pools[node], self._engines.pop(node, None)
        if engine is None or engine.version != pool.version:
            engine = _Engine(self._reduction, self._linked, pool, self._solver)
        self._engines[node] = engine
        if len(self._engines) > tuning.STAGE_SESSIONS:
            del self._engines[next(iter(self._engines))]
        self._counts["engine_solves"] += len(rows)
        wide, recourse = self.stage.widened(features), engine.recourse
        engine.drop_idle_cuts()
        changes = 1 + np.flatnonzero((states[rows[1:]] != states[rows[:-1]]).any(axis=1))
        for part in np.split(rows, changes):
            recourse.fix(states[part[0]])
            while len(part):
                again: list[int] = []
                for answer in recourse.solve_each(part, wide, None, deadline):
                    if not isinstance(answer, Batch):
                        row, outcome = answer
                        if outcome.status is Status.INFEASIBLE:
                            violation, answers.slopes[row] = feasibility_cut(recourse, self._solver, deadline)
                            answers.numbers[row] = np.inf, violation, 0
                            continue
                        if outcome.values is None or outcome.slope is None:
                            self._by_solver(node, states[row], features[row], answers, row, deadline)
                            engine.take_all()
                            continue
                        numbers = np.array([[outcome.cost], [outcome.bound], [outcome.size]])
                        answer = Batch(np.array([row]), *numbers, outcome.slope[None], outcome.values[None])
                    own = answer.scenarios
                    answers.values[own], answers.slopes[own] = answer.values, answer.slopes
                    answers.numbers[own] = np.column_stack([answer.costs, answer.bounds, answer.sizes])
                    again += own[engine.take_violated(answer.values[:, self._linked])].tolist()
                part = np.array(again, dtype=int)

    def _by_solver(
        self, node: int, state: Floats, features: Floats, answers: Answers, row: int, deadline: float
    ) -> None:
        """With every cut. If those do not bound the cost, a box on the state does, and proves nothing."""
        pool = self.pools[node]
        program = with_cuts(self.program(state, features), self._linked, pool.rows, pool.sides)
        result = self._solver.solve(program, self._gap, deadline - time.monotonic())
        if result.status is Status.UNBOUNDED:
            result = self._in_box(node, program, deadline)
        if result.status is Status.INFEASIBLE and not len(state):
            answers.numbers[row] = np.inf, 1, 0
            return
        if result.status in EXHAUSTED:
            raise Stop(result.status)
        if result.status is not Status.OPTIMAL or result.values is None:
            names = [*self.problem.row_names, *["a cut"] * len(pool)]
            raise Stop(
                Status.INACCURATE if result.status is Status.INFEASIBLE else result.status,
                result.cause(names, self.problem.column_names),
            )
        has_bound = result.slopes is not None or not len(state)
        answers.values[row] = result.values
        answers.slopes[row] = 0 if result.slopes is None else result.slopes[: len(state)]
        answers.numbers[row] = (
            result.objective,
            result.bound if has_bound else -np.inf,
            abs(program.cost) @ abs(result.values),
        )

    def _in_box(self, node: int, program: Program, deadline: float) -> Result:
        """The box grows whenever new cuts have not been enough."""
        pool, outgoing = self.pools[node], self.stage.outgoing
        radius, cuts = self._radii.get(node, (tolerances.SUSPECT_RADIUS, pool.added))
        radius *= tuning.BOX_GROWTH if pool.added > cuts else 1
        while radius <= tolerances.LARGEST_RADIUS:
            self._radii[node] = radius, pool.added
            lower, upper = program.lower.copy(), program.upper.copy()
            lower[outgoing] = np.where(np.isinf(lower), np.minimum(upper, 0) - radius, lower)[outgoing]
            upper[outgoing] = np.where(np.isinf(upper), np.maximum(program.lower, 0) + radius, upper)[
                outgoing
            ]
            result = self._solver.solve(
                replace(program, lower=lower, upper=upper), self._gap, deadline - time.monotonic()
            )
            if result.status is not Status.INFEASIBLE:
                return replace(result, bound=-math.inf)
            radius *= tuning.BOX_GROWTH
        return Result(Status.UNBOUNDED, message=RUNAWAY)


RUNAWAY = "the cost keeps falling as the state grows"


class _Engine:
    """A node's `Recourse`, and which of its cuts stand in it."""

    def __init__(self, reduction: Reduction, linked: Indices, pool: CutPool, solver: AbstractSolver) -> None:
        self.recourse, self.version, self._pool = Recourse(reduction, solver, True), pool.version, pool
        self._width = len(reduction.columns)
        self._linked = positions(reduction.columns, reduction.full.column_count)[linked]
        self._serials = np.zeros(0, dtype=int)
        self._seen, self._calls = max(pool.added - tuning.FRESH_CUTS, 0), 0
        self._take(np.flatnonzero(pool.serials[: len(pool)] < pool.groups + 1))

    def drop_idle_cuts(self) -> None:
        """And take the newest, which are about to be needed."""
        pool, self._calls = self._pool, self._calls + 1
        if len(self._serials) > tuning.FRESH_CUTS and self._calls % tuning.IDLE_CALLS == 0:
            busy = pool.serials[: len(pool)][pool.used[: len(pool)] >= self._since]
            self._serials = self._serials[~self.recourse.drop_cuts(~np.isin(self._serials, busy))]
        if self._calls % tuning.IDLE_CALLS == 1:
            self._since = pool.clock
        self._take(np.flatnonzero(pool.serials[: len(pool)] >= self._seen)[-tuning.FRESH_CUTS :])
        self._seen = pool.added

    def take_all(self) -> bool:
        return self._take(np.arange(len(self._pool)))

    def take_violated(self, points: Floats) -> np.ndarray:
        """Bring in the cut that each point breaks most, and mark those points."""
        pool = self._pool
        if not len(pool):
            return np.zeros(len(points), dtype=bool)
        excess = pool.violated(points)
        pool.used[np.flatnonzero((excess > -tolerances.FEASIBILITY * (1 + abs(pool.sides))).any(axis=0))] = (
            pool.clock
        )
        excess[:, np.isin(pool.serials[: len(pool)], self._serials)] = 0
        is_broken = excess.max(axis=1) > 0
        self._take(np.unique(excess.argmax(axis=1)[is_broken]))
        return is_broken

    def _take(self, cuts: Indices) -> bool:
        pool = self._pool
        if len(cuts := cuts[~np.isin(pool.serials[cuts], self._serials)]):
            self._serials = np.append(self._serials, pool.serials[cuts])
            self.recourse.add_cuts(cut_matrix(self._linked, pool.rows[cuts], self._width), pool.sides[cuts])
        return bool(len(cuts))
