"""Solves one stage at any of its nodes. Three ways take what the one before has left.

They are the compiled dual simplex method, the engine, and one checked solve with every cut.
"""

import math
import time
from collections import Counter
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from cases.model.arrays import Floats, positions
from methods.interface import tolerances, tuning
from methods.interface.program import Program, Result
from methods.interface.solver import AbstractSolver
from methods.interface.status import Status, Stop
from methods.reductions.presolve import Reduction, presolve
from methods.sddp.cut_pool import CutPool
from methods.sddp.dual_simplex import DualSimplex
from methods.sddp.engine import NodeRecourse
from methods.sddp.stage_problems import StageProblem
from methods.solvers.limits import EXHAUSTED
from methods.solvers.programs import elastic

RUNAWAY = "the cost keeps falling as the state grows"


class Answers(NamedTuple):
    """A row for each solve.

    values: of the stage problem's columns, and then of θ.
    numbers: the objective with θ, which is infinite without a feasible point; its proven bound, or -inf if
        there is none yet; and the size of its terms.
    slopes: of the bound, by the incoming state.
    cuts: for each infeasible row, the violations and slopes of its feasibility cuts.
    """

    values: Floats
    numbers: Floats
    slopes: Floats
    cuts: dict[int, tuple[Floats, Floats]]


class StageSolver:
    """`pools` holds each node's cuts. `gap` is the relative one of an integer first stage."""

    def __init__(
        self, stage: StageProblem, pools: list[CutPool], solver: AbstractSolver, gap: float = 1e-7
    ) -> None:
        self.stage, self.pools, self._solver, self._gap = stage, pools, solver, gap
        self.problem = problem = stage.with_cost_to_go()
        self._linked = linked = np.append(stage.outgoing, stage.problem.column_count)
        self._simplex = (
            DualSimplex(problem, linked, stage.used) if DualSimplex.suits(problem, linked) else None
        )
        self._engines: dict[int, NodeRecourse] = {}
        self._radii: dict[int, tuple[float, int]] = {}
        self._counts = Counter[str]()

    @property
    def counts(self) -> Counter[str]:
        engines = Counter(simplex_pivots=sum(own.recourse.pivots for own in self._engines.values()))
        return self._counts + engines + (self._simplex.counts if self._simplex else Counter())

    def solve(self, node: int, states: Floats, features: Floats, deadline: float = math.inf) -> Answers:
        """For each row of incoming states and used features. Raises Stop at the deadline or a fault."""
        if time.monotonic() >= deadline:
            raise Stop(Status.TIME_LIMIT)
        count, pool, states = len(states), self.pools[node], np.ascontiguousarray(states)
        numbers = np.full((count, 3), np.nan)
        answers = Answers(np.zeros((count, self.problem.column_count)), numbers, np.zeros(states.shape), {})
        self._counts["subproblem_solves"] += count
        if self._simplex:
            self._simplex.solve(node, pool, states, features, answers[:3])
        if len(left := np.isnan(numbers[:, 0]).nonzero()[0]):
            self._counts["solver_solves"] += len(left)
            if not self.problem.integer.any():
                self._engine(node).solve(left, states, self.stage.widened(features), answers, deadline)
            for row in np.flatnonzero(np.isnan(numbers[:, 0])).tolist():
                self._by_solver(node, states[row], features[row], answers, row, deadline)
        for row in (numbers[:, 0] == np.inf).nonzero()[0].tolist():
            if row not in answers.cuts:
                # A ray was left in the place of the bound and its slope.
                answers.cuts[row], numbers[row, 1] = (numbers[[row], 1], answers.slopes[[row]]), -np.inf
        if not pool.is_bounded:
            numbers[:, 1] = -np.inf
        return answers

    def least_violation(self, node: int, state: Floats, features: Floats) -> Floats | None:
        """The cheapest values that keep the stage's own rows, and come nearest to the feasibility cuts."""
        is_soft = np.append(np.zeros(self.problem.row_count), self.pools[node].is_feasibility)
        if not is_soft.any():
            return None
        program = self._program(node, state, features)
        matrix = sp.hstack([program.matrix, sp.csr_array(is_soft[:, None])], format="csr")

        def solve(cost: Floats, price: float, most: float) -> Floats | None:
            limits = np.append(program.lower, 0), np.append(program.upper, most)
            soft = Program(
                np.append(cost, price), matrix, program.row_lower, program.row_upper, *limits, scaled=True
            )
            return self._solver.solve(soft).values

        if (least := solve(0 * program.cost, 1, np.inf)) is None:
            return None
        cheapest = solve(program.cost, 0, least[-1] * (1 + tolerances.FEASIBILITY))
        return (least if cheapest is None else cheapest)[:-1]

    def within(self, lower: Floats, upper: Floats, deadline: float) -> Floats | None:
        """The first stage's best decision within these further bounds, if there is one."""
        program, size = self._program(0, np.zeros(0), np.zeros(0)), len(lower)
        program.lower[:size], program.upper[:size] = (
            np.maximum(program.lower[:size], lower),
            np.minimum(program.upper[:size], upper),
        )
        result = self._solver.solve(program, self._gap, deadline - time.monotonic())
        return result.values[:size] if result.status is Status.OPTIMAL and result.values is not None else None

    @cached_property
    def _reduction(self) -> Reduction:
        keep = positions(self._linked, self.problem.column_count) >= 0
        return presolve(self.problem, eliminate=not self._simplex, keep=keep)

    def _engine(self, node: int) -> NodeRecourse:
        pool, engines = self.pools[node], self._engines
        if node not in engines or engines[node].version != pool.version:
            if node in engines or len(engines) >= tuning.STAGE_SESSIONS:
                old = engines.pop(node) if node in engines else engines.popitem()[1]
                self._counts["simplex_pivots"] += old.recourse.pivots
            engines[node] = NodeRecourse(self._reduction, self._linked, pool, self._solver)
        return engines[node]

    def _program(self, node: int, state: Floats, features: Floats) -> Program:
        """One realisation, with all the node's cuts."""
        p, pool, wide = self.problem, self.pools[node], self.stage.widened(features[None])[0]
        lower, upper = p.lower.at(wide), p.upper.at(wide)
        lower[: len(state)] = upper[: len(state)] = state
        cuts = pool.matrix(np.arange(len(pool)), self._linked, p.column_count)
        return Program(
            p.cost.at(wide),
            sp.vstack([p.matrix.at(wide), cuts], format="csr"),
            np.append(p.row_lower.at(wide), pool.sides),
            np.append(p.row_upper.at(wide), np.full(len(pool), np.inf)),
            *(lower, upper),
            offset=float(p.offset.at(wide)[0]),
            integer=p.integer,
            scaled=True,
        )

    def _by_solver(
        self, node: int, state: Floats, features: Floats, answers: Answers, row: int, deadline: float
    ) -> None:
        program = self._program(node, state, features)
        result = self._solver.solve(program, self._gap, deadline - time.monotonic())
        if result.status is Status.UNBOUNDED:
            result = self._in_box(node, program, deadline)
        if is_infeasible := result.status is Status.INFEASIBLE:
            if not len(state):
                answers.numbers[row] = np.inf, 1, 0
                return
            result = self._solver.solve(elastic(program), self._gap, deadline - time.monotonic())
        if result.status in EXHAUSTED:
            raise Stop(result.status)
        if (
            result.status is not Status.OPTIMAL
            or result.values is None
            or (result.slopes is None and len(state))
        ):
            names = [*self.problem.row_names, *["a cut"] * len(self.pools[node])]
            cause = result.message if is_infeasible else result.cause(names, self.problem.column_names)
            is_verdict = result.status in (Status.UNBOUNDED, Status.SOLVER_ERROR)
            raise Stop(result.status if is_verdict else Status.INACCURATE, cause)
        answers.values[row] = values = result.values[: len(program.cost)]
        answers.slopes[row] = 0 if result.slopes is None else result.slopes[: len(state)]
        answers.numbers[row] = (
            np.inf if is_infeasible else result.objective,
            result.bound,
            abs(program.cost) @ abs(values),
        )

    def _in_box(self, node: int, program: Program, deadline: float) -> Result:
        """Where the cuts do not bound the cost, a box on the state gives a point for more, and no bound."""
        pool, outgoing = self.pools[node], self.stage.outgoing
        radius, offers = self._radii.get(node, (tolerances.SUSPECT_RADIUS, pool.offers))
        radius *= tuning.BOX_GROWTH if pool.offers > offers else 1
        while radius <= tolerances.LARGEST_RADIUS:
            self._radii[node] = radius, pool.offers
            lower, upper = program.lower.copy(), program.upper.copy()
            lower[outgoing] = np.where(np.isinf(lower), np.minimum(upper, 0) - radius, lower)[outgoing]
            upper[outgoing] = np.where(np.isinf(upper), np.maximum(program.lower, 0) + radius, upper)[
                outgoing
            ]
            boxed = replace(program, lower=lower, upper=upper)
            result = self._solver.solve(boxed, self._gap, deadline - time.monotonic())
            if result.status is not Status.INFEASIBLE:
                return replace(result, bound=-math.inf)
            radius *= tuning.BOX_GROWTH
        return Result(Status.UNBOUNDED, message=RUNAWAY)
