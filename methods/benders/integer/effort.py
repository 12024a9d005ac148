"""The work that branch and cut has spent. It is counted and not timed, so that the search repeats itself."""

import math
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from methods.interface import tuning
from methods.subproblems.scaled_oracle import ScaledOracle


class Effort:
    """`work` has the operations by task: "tree", "cuts", "heuristic", "relax", "settle" and "lagrangian"."""

    def __init__(self, oracle: ScaledOracle) -> None:
        self._oracle, self.work = oracle, Counter[str]()
        entries, is_early = np.diff(oracle.problem.matrix.pattern().indptr), oracle.problem.first_stage_rows
        self._pivot = int(entries[~is_early].sum()) + 1000
        nonzeros = int(entries[is_early].sum()) + len(oracle.sample) * int(entries[~is_early].sum())
        self._allowed: float = max(tuning.WORK_BEFORE_HANDOVER * nonzeros, tuning.LEAST_WORK_BEFORE_HANDOVER)
        self._gaps: list[tuple[float, float]] = []

    @contextmanager
    def of_oracle(self, task: str) -> Iterator[None]:
        before = self._oracle.details
        yield
        after = self._oracle.details
        self.work[task] += self._pivot * (after["simplex_pivots"] - before["simplex_pivots"])
        self.work[task] += tuning.SOLVER_WORK * (len(after["passes"]) - len(before["passes"]))

    def has_stalled(self, gap: float, is_compiled: bool) -> bool:
        """Whether it is past its allowance, and the latter half of the work has left half the gap open.

        The allowance then grows, in case the search goes on.
        """
        # The extensive form would have to search the first stage's tree too.
        work = (
            self.work.total()
            + ((tuning.COMPILED_TREE_WEIGHT if is_compiled else tuning.SOLVER_TREE_WEIGHT) - 1)
            * self.work["tree"]
        )
        if not self._gaps or work > 1.05 * self._gaps[-1][0]:
            self._gaps.append((work, gap))
        earlier = next((own for spent, own in reversed(self._gaps) if spent <= work / 2), math.inf)
        if has_stalled := work > self._allowed and not gap < earlier / 2:
            self._allowed = tuning.WORK_BETWEEN_TRIALS * work
        return has_stalled
