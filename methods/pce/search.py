"""What the two searches for λ share."""

from collections.abc import Iterator

import numpy as np

from methods.interface import tuning
from methods.interface.solution import Solution
from methods.interface.status import Status
from methods.pce.parametric_socp import ParametricSOCP


def own_seeds(seed: int) -> Iterator[int]:
    """From a stream that no scoring and no other method draws from, even with the same seed."""
    stream = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(2,)))
    while True:
        yield int(stream.integers(2**63))


def between(low: float | None, high: float | None, resolution: float) -> float | None:
    """The next λ between two that were tried, where None is an open end. None if there is no room."""
    if low is None:
        return None if not high else high / 2 if high > tuning.SMALLEST_FACTOR else 0.0
    if high is None:
        return (
            None
            if low >= tuning.LARGEST_FACTOR
            else min(max(2 * low, tuning.SMALLEST_FACTOR), tuning.LARGEST_FACTOR)
        )
    return (low + high) / 2 if high - low > resolution * max(high, 0.5) else None


def first_answer(socp: ParametricSOCP, start: float) -> dict[float, Solution]:
    """The solves, in order, up to the first that is optimal, if any is.

    A larger λ only shrinks the feasible set, so it cures an unbounded model, and a smaller an infeasible one.
    A solver that stalls is taken to be at the edge of feasibility.
    """
    tried: dict[float, Solution] = {}
    low = high = None
    factor: float | None = start
    while factor is not None:
        tried[factor] = solution = socp.solve(factor)
        if solution.status in (Status.OPTIMAL, Status.TIME_LIMIT):
            break
        low, high = (factor, high) if solution.status is Status.UNBOUNDED else (low, factor)
        factor = between(low, high, 0.02)
    return tried
