"""How to split the work between master and scenarios. It goes by sizes, so that one seed gives one answer."""

import numpy as np

from cases import Problem
from methods.interface import tuning


class WarmStartSchedule:
    """`sizes` are those of the warm starts, and then the sample's own."""

    def __init__(self, problem: Problem, scenarios: int, warm_start: bool) -> None:
        size, later = problem.first_stage_size, np.flatnonzero(~problem.first_stage_rows)
        # Both in the time that one entry of a scenario's matrix takes. Squares need the solver.
        scenario = 1 + problem.matrix.select(later).pattern()[:, size:].nnz
        scenario += 2000 * bool(len(problem.cost_products))
        master = 12_000 + 10 * size**2
        self._scenarios_a_master = master / scenario
        self.sizes = [*(self._warm_starts(scenarios) if warm_start else ()), scenarios]

    @property
    def fewest_solves(self) -> int:
        """In a part of a pass, which a solve of the master may follow."""
        return max(25, int(self._scenarios_a_master / 2))

    def groups(self, scenarios: int) -> int:
        """More cuts a pass save passes, and slow the master down."""
        return max(64, int(10 * scenarios / self._scenarios_a_master))

    def _warm_starts(self, count: int) -> list[int]:
        """A tiny one would be all master."""
        sizes: list[int] = []
        # A large sample's optimum lies near that of a tenth of it; a small one's needs a closer start.
        while (count := count // (10 if count >= 500 else 5)) >= max(
            tuning.WARM_START_SCENARIOS, self._scenarios_a_master / 10
        ):
            if count <= tuning.ORDERING_CANDIDATES:
                sizes.insert(0, count)
        return sizes
