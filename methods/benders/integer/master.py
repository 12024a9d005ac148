"""The integer master as one tree, which stops at each integer point and goes on when there are more cuts."""

import copy
import math
import time
from typing import NamedTuple, Self

import numpy as np
import scipy.sparse as sp

from cases import Problem
from cases.model.arrays import Floats, Indices, Mask
from methods.benders.integer.model import LocalCuts, Model
from methods.benders.kernels import tree as nodes
from methods.benders.kernels.batch import Numbers, Programs
from methods.benders.kernels.cut_pool import add_cut, search_with_cuts
from methods.benders.kernels.dual_simplex import COLUMN, Simplex
from methods.benders.kernels.tree import NONE, Tree
from methods.cutting_planes.master import Master
from methods.interface import tolerances, tuning
from methods.interface.method import Context
from methods.interface.program import Program
from methods.interface.status import Status, Stop
from methods.solvers.units import power_of_two


class Candidate(NamedTuple):
    """An integer point, and its node's bound. `is_best` if no open node's bound is lower."""

    decision: Floats
    bound: float
    is_best: bool


class MasterTree:
    """Solves each node with the `relaxed` master, in the solver. Its bounds are costs.

    After `advance` has given a candidate, its node is current until one of the other methods disposes of it.
    `work` counts operations, and `nodes` those solved.
    """

    def __init__(
        self, relaxed: Master, problem: Problem, context: Context, bound: float, thetas: int = 0
    ) -> None:
        self._relaxed, self._context, self._size, self._unit = relaxed, context, problem.first_stage_size, 1.0
        early, free = slice(self._size), np.full(thetas, np.inf)
        integer, lower, upper = (
            problem.integer[early],
            problem.lower.constant[early],
            problem.upper.constant[early],
        )
        self._tree = Tree.of(np.append(integer, free < 0), 256)
        root = self._tree.variables
        root["lower"] = np.append(np.where(integer, np.ceil(lower - tolerances.INTEGRALITY), lower), -free)
        root["upper"] = np.append(np.where(integer, np.floor(upper + tolerances.INTEGRALITY), upper), free)
        self._columns, self.work, self.nodes = np.zeros(len(root), COLUMN), 0, 0  # of the current node
        nodes.plant(self._tree, bound)

    @property
    def bound(self) -> float:
        tree, current = self._tree, self._tree.state["current"]
        return self._unit * float(
            min(
                tree.state["closed"],
                self._best_open,
                math.inf if current == NONE else tree.nodes["bound"][current],
            )
        )

    @property
    def is_finished(self) -> bool:
        return not self._tree.state["open"] and self._tree.state["current"] == NONE

    @property
    def _x(self) -> Floats:
        return np.clip(self._columns["x"], self._columns["lower"], self._columns["upper"])

    @property
    def _best_open(self) -> float:
        return float(self._tree.nodes["bound"][self._tree.heap[0]]) if self._tree.state["open"] else math.inf

    def advance(self, cutoff: float) -> Candidate | None:
        """Search on for a while. Nodes whose bound reaches `cutoff` are closed."""
        self._make_room(2)
        visits = self._tree.state["visits"]
        is_integral = self._search(cutoff / self._unit)
        self.nodes += int(self._tree.state["visits"] - visits)
        if not is_integral:
            return None
        bound = float(self._tree.nodes["bound"][self._tree.state["current"]])
        return Candidate(self._x[: self._size], self._unit * bound, bound <= self._best_open)

    def aim(self, target: float, least: float) -> None:
        """At a node, known cuts are taken if they raise its bound by `least`, and well towards `target`."""

    def refine(self, passes: list[LocalCuts], gain: float) -> bool:
        """Take in known cuts that raise the candidate's bound by `gain`, if any do, and reopen its node."""
        return False

    def reopen(self) -> None:
        tree = self._tree
        if tree.state["current"] != NONE:
            nodes.reopen(tree, int(tree.state["current"]))
            tree.state["current"] = NONE

    def exclude(self, columns: Mask, bound: float) -> None:
        """Close, at `bound`, the part of the node where these integers are as in the candidate."""
        lower, upper, x = self._columns["lower"], self._columns["upper"], self._x
        chosen = np.flatnonzero(columns & (lower < upper)[: self._size]).tolist()
        self._make_room(3 * len(chosen))
        tree, node = self._tree, int(self._tree.state["current"])
        for column in chosen:
            value = float(np.round(x[column]))
            for low, high in ((lower[column], value - 1), (value + 1, upper[column])):
                if low <= high:
                    nodes.reopen(tree, nodes.add_child(tree, node, column, low, high))
            node = nodes.add_child(tree, node, column, value, value)
        tree.state["closed"], tree.state["current"] = (
            min(tree.state["closed"], max(bound / self._unit, tree.nodes["bound"][node])),
            NONE,
        )

    def abandon(self) -> None:
        """Close all, as it is infeasible."""
        self._tree.state["open"], self._tree.state["current"] = 0, NONE

    def _make_room(self, more: int) -> None:
        if (needed := self._tree.state["made"] + more) > tuning.MASTER_NODES:
            raise Stop(Status.INACCURATE, f"the master's tree has outgrown {tuning.MASTER_NODES:,} nodes")
        if needed > len(self._tree.heap):
            self._tree = self._tree.copy(min(2 * needed, tuning.MASTER_NODES))

    def _search(self, cutoff: float) -> bool:
        if not nodes.select(self._tree, self._columns, cutoff):
            return False
        self.work += tuning.SOLVER_WORK
        proposal = self._relaxed.solve(
            self._context.deadline, (self._columns["lower"], self._columns["upper"])
        )
        return self._branch(proposal.status, proposal.message, proposal.decision, proposal.bound, cutoff)

    def _branch(
        self, status: Status, message: str, values: Floats | None, bound: float, cutoff: float
    ) -> bool:
        """On the solver's answer for the current node."""
        if status is Status.OPTIMAL:
            self._columns["x"], self._columns["proven"] = values, 0
        elif status is not Status.INFEASIBLE:
            raise Stop(status, f"in the master, {message}")
        bound = float(bound) if status is Status.OPTIMAL else math.inf
        return nodes.branch(self._tree, self._columns, bound, cutoff)


class CompiledMasterTree(MasterTree):
    """Solves its nodes in the kernels, with a few sums of the `model`'s cuts. It can be confined to a box.

    Its columns are the first stage and the model's θs. `size` is that of the costs.
    """

    def __init__(
        self, relaxed: Master, problem: Problem, context: Context, bound: float, model: Model, size: float
    ) -> None:
        unit = power_of_two(size / tolerances.TYPICAL_THETA)
        super().__init__(relaxed, problem, context, bound / unit, model.thetas)
        self._model, self._unit = model, unit
        self._cost = np.append(model.cuts.own_cost / unit, np.ones(model.thetas))
        rows = np.flatnonzero(problem.first_stage_rows)
        # The last row keeps the master bounded while it has few cuts.
        self._own = (
            np.vstack([self._padded(problem.matrix.constant[rows][:, : self._size].toarray()), self._cost]),
            np.append(problem.row_lower.constant[rows], (bound - size) / unit),
            np.append(problem.row_upper.constant[rows], np.inf),
        )
        none = np.zeros((0, len(self._cost))), np.zeros(0)
        self._box: tuple[Floats, Floats, Floats] = *none, none[1]
        self._pool, self._pooled = model.pool(), 0
        self._build(*none, tuning.LEAST_COMPILED_CUTS)

    def aim(self, target: float, least: float) -> None:
        rule = self._pool.rule
        rule["least"], rule["target"] = (
            least / self._unit,
            target / self._unit if math.isfinite(target) else -math.inf,
        )
        rule["share"], rule["most_rounds"] = tuning.WORTH_A_NODE_ROUND, tuning.NODE_ROUNDS

    def learn_root(self, gain: float) -> None:
        """Take in the cuts that the relaxation's optimum needs, so that branching starts from its bound."""
        self._tree.state["is_relaxed"] = True
        for _ in range(tuning.COMPILED_CUTS):
            if self.advance(math.inf) is None or not self.refine([], gain):
                break
        self._tree.state["is_relaxed"] = False
        self.reopen()

    def refine(self, passes: list[LocalCuts], gain: float) -> bool:
        x, decision, thetas = self._x, self._x[: self._size], self._model.thetas
        intercepts, slopes = self._model.supporting(decision, passes)
        units = np.where(np.arange(len(slopes)) < thetas, self._unit, 1)
        rows, sides = np.hstack([-slopes / units[:, None], np.eye(len(slopes), thetas)]), intercepts / units
        excess = sides - rows @ x
        # What the master already holds, and breaks within its tolerance, would be added for ever.
        noise = 10 * tolerances.BASIS_FEASIBILITY * (1 + abs(rows) @ abs(x))
        cuts, held = self._cuts()
        noise = np.maximum(noise, 2 * (held - cuts @ x).max(initial=0))
        is_broken = excess > noise
        if not is_broken[thetas:].any() and not excess[is_broken].sum() > gain / self._unit:
            return False
        rows, sides = rows[is_broken], sides[is_broken]
        is_warm = self._lp.counts["age"] >= 0
        if not (
            is_warm and all(add_cut(self._lp, self._uses, *cut) for cut in zip(rows, sides, strict=True))
        ):
            self._build(np.vstack([cuts, rows]), np.append(held, sides), len(self._uses))
        self.reopen()
        return True

    def within(self, tenders: sp.csr_array, lower: Floats, upper: Floats) -> Self:
        """A copy that goes on from the same nodes, in a smaller box."""
        self.reopen()
        other = copy.copy(self)
        other._tree, other._box = (
            self._tree.copy(int(self._tree.state["made"])),
            (self._padded(tenders.toarray()), lower, upper),
        )
        other._build(*self._cuts(), len(self._uses))
        return other

    def ranges(self, tenders: sp.csr_array, cost: float) -> tuple[Floats, Floats]:
        """Proven bounds on the tenders of all decisions in the box that the cuts put below `cost`."""
        (matrix, lower, upper), goals = self._rows(), self._padded(tenders.toarray())
        goals, upper[len(self._own[0]) - 1] = np.vstack([goals, -goals]), cost / self._unit
        limits = (
            np.append(self._tree.variables["lower"], lower),
            np.append(self._tree.variables["upper"], upper),
        )
        programs = Programs(*_pattern(matrix), np.zeros(len(self._cost), dtype=bool))
        numbers = Numbers(
            matrix[matrix != 0][None], goals, *(np.tile(own, (len(goals), 1)) for own in limits)
        )
        bounds = np.nan_to_num(
            programs.attempt(numbers, self._context.deadline).bounds, nan=-np.inf, posinf=-np.inf
        )
        least, most = np.split(bounds - tolerances.FEASIBILITY * (1 + abs(bounds)), 2)
        return least, -most

    def _padded(self, rows: Floats) -> Floats:
        return np.hstack([rows, np.zeros((len(rows), self._model.thetas))])

    def _cuts(self) -> tuple[Floats, Floats]:
        """The rows that the program holds, and their lower sides."""
        count, width = len(self._uses), len(self._cost)
        rows, sides = self._lp.entries["value"][-count * width :], self._lp.columns["lower"][-count:]
        return rows.reshape(count, width)[sides > -np.inf], sides[sides > -np.inf]

    def _rows(self) -> tuple[Floats, Floats, Floats]:
        """The matrix, and its lower and upper sides."""
        rows, sides = self._cuts()
        cuts = rows, sides, np.full(len(sides), np.inf)
        matrix, lower, upper = map(np.concatenate, zip(self._own, self._box, cuts, strict=True))
        return matrix, lower, upper

    def _build(self, rows: Floats, sides: Floats, room: int) -> None:
        """The program anew, with these cuts and with `room` for at least so many."""
        width, spare = len(self._cost), max(room - len(sides), 0)
        cuts = np.pad(rows, ((0, spare), (0, 0))), np.append(sides, [-np.inf] * spare)
        parts = self._own, self._box, (*cuts, np.full(len(cuts[1]), np.inf))
        matrix, lower, upper = map(np.concatenate, zip(*parts, strict=True))
        is_entry = (matrix != 0) | (np.arange(len(matrix)) >= len(matrix) - len(cuts[1]))[:, None]
        self._lp = lp = Simplex.of(*_pattern(is_entry), width)
        for side in ("lower", "upper"):
            lp.columns[side][:width] = self._columns[side]
        self._columns, slacks = lp.columns[:width], lp.columns[width:]
        lp.entries["value"], self._columns["cost"] = matrix[is_entry], self._cost
        slacks["lower"], slacks["upper"] = lower, upper
        self._uses = np.isinf(cuts[1]) * np.int64(tuning.MASTER_NODES)

    def _search(self, cutoff: float) -> bool:
        self._pooled = self._model.fill(self._pool, self._pooled, self._unit)
        binding = int((self._lp.columns["place"][-len(self._uses) :] < 0).sum())
        if (
            tuning.CUTS_FOR_EACH_BINDING * binding > len(self._uses)
            and len(self._uses) < tuning.COMPILED_CUTS
        ):
            self._build(*self._cuts(), len(self._uses) * 3 // 2)
        self._lp.counts["work"] = 0
        outcome = search_with_cuts(
            self._tree, self._lp, self._pool, self._uses, cutoff, tuning.COMPILED_WORK // 10
        )
        self.work += int(self._lp.counts["work"])
        if outcome != nodes.FAILED:
            return outcome == nodes.INTEGRAL
        self.work, self._lp.counts["age"] = self.work + tuning.SOLVER_WORK, -1
        limits = self._columns["lower"].copy(), self._columns["upper"].copy()
        matrix, lower, upper = self._rows()
        if abs(matrix).max() * tolerances.CANCELLATION > 1:
            raise Stop(Status.INACCURATE, "a big M has made the cuts too steep for the master")
        program = Program(self._cost, sp.csr_array(matrix), lower, upper, *limits, scaled=True)
        result = self._context.solver.solve(program, time_limit=self._context.deadline - time.monotonic())
        return self._branch(result.status, result.message, result.values, result.bound, cutoff)


def _pattern(matrix: Floats | Mask) -> tuple[Indices, Indices]:
    """Where each row's nonzeros start, and their columns."""
    rows, columns = np.nonzero(matrix)
    return np.searchsorted(rows, np.arange(len(matrix) + 1)), columns
