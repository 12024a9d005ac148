"""Branch and bound, which gives integer variables to a solver of continuous cones."""

import heapq
import itertools
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from cases.model.arrays import Floats
from methods.interface.status import Status
from methods.solvers.conic import ConicProgram
from methods.solvers.program import Result

GAP = 1e-6  # relative
WHOLE = 1e-6
NODES = 20_000


@dataclass(frozen=True)
class _Node:
    """Bounds on the integer variables, and the branch that led to them."""

    lower: Floats
    upper: Floats
    branch: tuple[int, int, float] | None = None  # down or up, on which variable, and how far


def branch_and_bound(
    program: ConicProgram, relax: Callable[[ConicProgram, float], Result], time_limit: float
) -> Result:
    """Best bound first, branching where the objective has risen most so far."""
    base, deadline = program.base, time.monotonic() + time_limit
    assert base.integer is not None
    integer = np.flatnonzero(base.integer)
    iterations = 0

    def solve(low: Floats, high: Floats) -> Result:
        nonlocal iterations
        lower, upper = base.lower.copy(), base.upper.copy()
        lower[integer], upper[integer] = low, high
        narrowed = replace(program, base=replace(base, lower=lower, upper=upper, integer=None))
        result = relax(narrowed, deadline - time.monotonic())
        iterations += result.iterations
        return result

    best = Result(Status.INFEASIBLE, math.inf, message="no whole values are feasible")
    rises, trials = np.full((2, len(integer)), 1e-6), np.zeros((2, len(integer)))
    order, rounded_before = itertools.count(), set()
    root = _Node(np.ceil(base.lower[integer] - WHOLE), np.floor(base.upper[integer] + WHOLE))
    waiting = [(-math.inf, next(order), root)]

    def cannot_improve(bound: float) -> bool:
        return best.values is not None and bound >= best.objective - GAP * max(1, abs(best.objective))

    def stopped(status: Status, bound: float, why: str) -> Result:
        return Result(status, best.objective, best.values, bound, f"branch and bound: {why}", iterations)

    for visited in itertools.count():
        if not waiting or cannot_improve(waiting[0][0]):
            break
        bound, _, node = heapq.heappop(waiting)
        if visited >= NODES:
            return stopped(
                Status.ITERATION_LIMIT, bound, f"unfinished after {NODES:,} nodes; use solver=gurobi"
            )
        result = solve(node.lower, node.upper)
        if result.status is Status.INFEASIBLE:
            continue
        if result.status is not Status.OPTIMAL or result.values is None:
            return stopped(result.status, bound, result.message)
        if node.branch is not None:
            way, variable, distance = node.branch
            rises[way, variable] += max(result.objective - bound, 0) / max(distance, 0.01)
            trials[way, variable] += 1
        if cannot_improve(result.objective):
            continue

        values = np.clip(result.values[integer], node.lower, node.upper)
        rounded = np.round(values) + 0.0
        nearly_whole = abs(values - rounded).max() <= WHOLE
        if (nearly_whole or visited % 10 == 0) and rounded.tobytes() not in rounded_before:
            rounded_before.add(rounded.tobytes())
            candidate = result if (node.lower == node.upper).all() else solve(rounded, rounded)
            if candidate.status is Status.OPTIMAL and candidate.objective < best.objective:
                best = candidate
        if cannot_improve(result.objective) or (node.lower == node.upper).all():
            continue

        below = np.minimum(np.floor(values), node.upper - 1)
        distances = np.array([values - below, below + 1 - values])
        rates = np.where(trials > 0, rises / np.maximum(trials, 1), rises.sum() / max(trials.sum(), 1))
        scores = np.where(node.lower < node.upper, (rates * distances).prod(axis=0), -1)
        variable = int(scores.argmax())
        chosen = np.arange(len(integer)) == variable
        for child in (
            _Node(node.lower, np.where(chosen, below, node.upper), (0, variable, distances[0, variable])),
            _Node(np.where(chosen, below + 1, node.lower), node.upper, (1, variable, distances[1, variable])),
        ):
            heapq.heappush(waiting, (result.objective, next(order), child))

    if best.values is not None:
        best.values[integer] = np.round(best.values[integer]) + 0.0
    return replace(
        best, bound=min([best.objective] + [bound for bound, _, _ in waiting]), iterations=iterations
    )
