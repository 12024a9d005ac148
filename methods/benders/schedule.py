"""How Benders splits its work between the master and the scenarios. Sizes decide, and never the clock."""

import numpy as np

from cases import Problem
from methods.interface import tuning
from methods.reductions.blocks import Blocks


class WarmStartSchedule:
    """`sizes` are those of the subsamples that are solved first, and then the sample's own."""

    def __init__(
        self,
        problem: Problem,
        scenarios: int,
        warm_start: bool,
        blocks: Blocks | None,
        is_compiled: bool = False,
    ) -> None:
        size, later = problem.first_stage_size, np.flatnonzero(~problem.first_stage_rows)
        # Estimates of one solve's time, in the time that one nonzero of a scenario takes. A quadratic
        # scenario costs more, since it cannot be bunched or batched.
        scenario = 1 + problem.matrix.select(later).pattern()[:, size:].nnz
        scenario += 2000 * bool(len(problem.cost_products))
        widths = np.bincount(blocks.of_column[:size]) if blocks else np.array([size])
        master = 12_000 + 10 * int(widths @ widths)
        self.blocks, self.is_compiled = blocks, is_compiled
        # The compiled master hardly slows down with more groups.
        self._fewest_groups = 200 if is_compiled and not blocks and not problem.integer.any() else 64
        self._master_in_scenarios = master / scenario
        self.sizes = [*(self._warm_starts(scenarios) if warm_start else ()), scenarios]

    @property
    def fewest_solves(self) -> int:
        """The least number of scenarios that is worth solving between two solves of the master."""
        return max(tuning.PART_SCENARIOS, int(self._master_in_scenarios / 2))

    def groups(self, scenarios: int) -> int:
        """Of scenarios that share their cuts. More groups save passes, but slow the master down."""
        groups = max(self._fewest_groups, int(10 * scenarios / self._master_in_scenarios))
        return -(-groups // self.blocks.count) if self.blocks else groups

    def _warm_starts(self, count: int) -> list[int]:
        """Each is a fraction of the next. None is so small that the master would take most of its time."""
        sizes: list[int] = []
        least = max(tuning.WARM_START_SCENARIOS, self._master_in_scenarios / 10)
        # A large sample's optimum lies near that of a tenth of it; a small one's needs a closer start.
        while (count := count // (10 if count >= 500 else 5)) >= least:
            if count <= tuning.ORDERING_CANDIDATES:
                sizes.insert(0, count)
        return sizes
