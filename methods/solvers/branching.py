"""Branch and bound, for integers in cones and for big Ms that no solver's tolerance can handle."""

import heapq
import itertools
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from cases.model.arrays import Floats, Mask
from methods.interface import tolerances, tuning
from methods.interface.conic import ConicProgram
from methods.interface.program import Result
from methods.interface.status import Status
from methods.solvers import certificate
from methods.solvers.big_m import big_entries
from methods.solvers.limits import EXHAUSTED


@dataclass(frozen=True)
class _Node:
    """Bounds on the integer variables, and the branch that led to them."""

    lower: Floats
    upper: Floats
    branch: tuple[int, int, float] | None = None  # down or up, on which variable, and how far


def with_integers_between(program: ConicProgram, low: Floats, high: Floats) -> ConicProgram:
    """The continuous program with these bounds. Fixed big Ms move to the sides, where they do less harm."""
    base = program.base
    lower, upper = base.lower.copy(), base.upper.copy()
    lower[base.integers], upper[base.integers] = low, high
    fixed = base.integers & (lower == upper)
    in_rows, in_cones = (
        big_entries(matrix, fixed, tolerances.HUGE_M) for matrix in (base.matrix, program.cone_matrix)
    )
    base, values = replace(base, lower=lower, upper=upper, integer=None), np.where(fixed, lower, 0)
    if in_rows.nnz:
        sides = {side: getattr(base, side) - in_rows @ values for side in ("row_lower", "row_upper")}
        base = replace(base, matrix=base.matrix - in_rows, **sides)
    cones = {
        "cone_matrix": program.cone_matrix - in_cones,
        "cone_offset": program.cone_offset + in_cones @ values,
    }
    return replace(program, base=base, **cones)


class _Relaxations:
    """Solves a node without the constraints that hold an open big M, or that a fixed one has made slack.

    Linear rows are first tried as they are, as without them a node's bound may never rise.
    """

    def __init__(self, program: ConicProgram, solve: Callable[[ConicProgram], Result]) -> None:
        self._program, self._solve, self.iterations = program, solve, 0
        self._credit = tuning.UNPROVEN_NODES
        integers = program.base.integers
        self._in_rows = abs(big_entries(program.base.matrix, integers, tolerances.HUGE_M))[:, integers]
        self._in_cones = abs(big_entries(program.cone_matrix, integers, tolerances.HUGE_M))[:, integers]
        self.has_big_m: Mask = self._in_rows.sum(axis=0) + self._in_cones.sum(axis=0) > 0

    def solve(self, low: Floats, high: Floats) -> Result:
        whole = with_integers_between(self._program, low, high)
        is_open = (low < high).astype(float)
        rows, cone_rows = self._in_rows @ is_open > 0, self._in_cones @ is_open > 0
        if rows.any() and not len(whole.cone_sizes) and self._credit:
            result = self._without(whole, np.zeros_like(rows), cone_rows)
            if result.status is Status.OPTIMAL:
                self._credit += 1
                return result
            # A verdict of infeasible has no check, so the big Ms may have caused it.
            self._credit -= result.status is not Status.INFEASIBLE
        slack = self._in_cones.sum(axis=1) > 0
        slack &= whole.cone_offset > tolerances.HUGE_M / 2
        result = self._without(whole, rows, cone_rows | slack)
        if not slack.any() or is_open.any() or result.status is Status.INFEASIBLE:
            return result
        if result.values is None or whole.cone_excess(result.values).max() > tolerances.FEASIBILITY:
            return self._without(whole, rows, cone_rows)
        return result

    def pressure(self, values: Floats) -> Floats:
        """For each integer, how badly `values`, once rounded, break the constraints of its big Ms."""
        program = self._program
        values = np.where(program.base.integers, values.round(), values)
        cones = np.repeat(np.maximum(program.cone_excess(values), 0), program.cone_sizes)
        return (
            certificate.broken_rows(program.base, values) @ self._in_rows.sign()
            + cones @ self._in_cones.sign()
        )

    def _without(self, program: ConicProgram, rows: Mask, cone_rows: Mask) -> Result:
        if rows.any():
            base = program.base
            matrix = base.matrix.multiply(~rows[:, None]).tocsr()
            lower, upper = np.where(rows, -np.inf, base.row_lower), np.where(rows, np.inf, base.row_upper)
            program = replace(program, base=replace(base, matrix=matrix, row_lower=lower, row_upper=upper))
        result = self._solve(program.without(cone_rows))
        self.iterations += result.iterations
        return result


def branch_and_bound(
    program: ConicProgram,
    solve: Callable[[ConicProgram], Result],
    gap: float,
    deadline: float,
    known: Result | None = None,
) -> Result:
    """Best bound first, branching where the objective has risen most so far. `known` is a feasible answer."""
    base, relaxations = program.base, _Relaxations(program, solve)
    integer = np.flatnonzero(base.integers)
    best = known or Result(Status.INFEASIBLE, math.inf, message="no whole values are feasible")
    rises, trials = np.full((2, len(integer)), 1e-6), np.zeros((2, len(integer)))
    order, rounded_before = itertools.count(0, -1), set()
    root = _Node(
        np.ceil(base.lower[integer] - tolerances.INTEGRALITY),
        np.floor(base.upper[integer] + tolerances.INTEGRALITY),
    )
    waiting, closed = [(-math.inf, next(order), root)], math.inf

    def cannot_improve(bound: float) -> bool:
        if best.values is None:
            return False
        rounding = tolerances.OPTIMALITY * certificate.cost_size(base, best.values)
        return bound >= best.objective - gap * abs(best.objective) - rounding

    def stopped(status: Status, bound: float, why: str, columns: tuple[int, ...] = ()) -> Result:
        values = None if status is Status.UNBOUNDED else best.values
        found = Result(status, best.objective, values, min(bound, closed), f"branch and bound: {why}")
        return replace(found, iterations=relaxations.iterations, columns=columns)

    for visited in itertools.count():
        if not waiting or cannot_improve(waiting[0][0]):
            break
        bound, _, node = heapq.heappop(waiting)
        # A solver may finish a small node without a look at its clock.
        if time.monotonic() >= deadline:
            return stopped(Status.TIME_LIMIT, bound, "out of time")
        if visited >= tuning.MOST_NODES and relaxations.has_big_m.any():
            culprits = tuple(integer[relaxations.has_big_m][:3].tolist())
            return stopped(Status.INACCURATE, bound, "its big Ms are too large to prove an optimum", culprits)
        if visited >= tuning.MOST_NODES:
            return stopped(
                Status.ITERATION_LIMIT,
                bound,
                f"unfinished after {tuning.MOST_NODES:,} nodes; use solver=gurobi",
            )
        result, is_open = relaxations.solve(node.lower, node.upper), node.lower < node.upper
        if result.status is Status.INFEASIBLE:
            continue
        open_big_m = is_open & relaxations.has_big_m
        if result.status is Status.OPTIMAL and result.values is not None:
            proven = min(result.objective, result.bound)
            values = np.clip(result.values[integer], node.lower, node.upper)
            pressure = relaxations.pressure(result.values) * is_open if open_big_m.any() else 0 * values
        elif result.status not in EXHAUSTED and open_big_m.any():
            proven, values, pressure = bound, np.clip(0, node.lower, node.upper), open_big_m.astype(float)
        else:
            return stopped(result.status, bound, result.message, result.columns)
        if node.branch is not None and math.isfinite(bound):
            way, variable, distance = node.branch
            rises[way, variable] += max(proven - bound, 0) / max(distance, 0.01)
            trials[way, variable] += 1

        rounded = np.round(values) + 0.0
        is_promising = abs(values - rounded).max() <= tolerances.INTEGRALITY or visited % 10 == 0
        if is_promising and not cannot_improve(proven) and rounded.tobytes() not in rounded_before:
            rounded_before.add(rounded.tobytes())
            candidate = relaxations.solve(rounded, rounded) if is_open.any() else result
            if candidate.status is Status.OPTIMAL and candidate.objective < best.objective:
                best = candidate
            elif candidate.status is not Status.INFEASIBLE and candidate.status is not Status.OPTIMAL:
                rounded_before.remove(rounded.tobytes())
        if cannot_improve(proven) or not is_open.any():
            closed = min(closed, proven)
            continue

        below = np.minimum(np.floor(values), node.upper - 1)
        distances = np.array([values - below, below + 1 - values])
        rates = np.where(trials > 0, rises / np.maximum(trials, 1), rises.sum() / max(trials.sum(), 1))
        scores = pressure if pressure.any() else np.where(is_open, (rates * distances).prod(axis=0), -1)
        if (scores * (values != rounded) > 0).any():
            scores = scores * (values != rounded)
        variable = int(scores.argmax())
        chosen = np.arange(len(integer)) == variable
        for child in (
            _Node(node.lower, np.where(chosen, below, node.upper), (0, variable, distances[0, variable])),
            _Node(np.where(chosen, below + 1, node.lower), node.upper, (1, variable, distances[1, variable])),
        ):
            heapq.heappush(waiting, (max(proven, bound), next(order), child))

    if best.values is not None:
        best.values[integer] = np.round(best.values[integer]) + 0.0
    bound = min([best.objective, closed] + [bound for bound, _, _ in waiting])
    return replace(best, bound=bound, iterations=relaxations.iterations, duals=None)
