"""HiGHS on the extensive form, as it stands: no modelling library, and none of our scaling or presolve."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cases import InputError, Problem, Sample, Trait
from cases.model import checks
from methods.interface.method import Context
from methods.interface.status import Status
from methods.peers.bundles import Bundles
from methods.peers.peer import Peer, Progress


class HighsExtensive(Peer):
    """HiGHS on the extensive form, with the algorithm of your choice.

    Args:
        scenarios: how many to draw from `context.seed`, or "all" outcomes of finite distributions.
        algorithm: "simplex" (dual), or an interior-point solver: "ipx", or "hipo", which needs the [peers]
            extra. With integer variables it solves the relaxations that have no basis to start from.
        crossover: always go from the interior point to a vertex. Otherwise only if that point is imprecise.
        settings: `gap` (relative, 1e-4), `time_limit_s` (none) and `sampler` ("lhs"), as for `Benders`.
    """

    package = "highspy"
    supports = frozenset({Trait.INTEGER_FIRST_STAGE, Trait.INTEGER_RECOURSE})

    def __init__(
        self,
        scenarios: int | str = 50,
        *,
        algorithm: str = "simplex",
        crossover: bool = False,
        **settings: Any,
    ) -> None:
        super().__init__(scenarios, **settings)
        self.algorithm = checks.choice("method.algorithm", algorithm, ["simplex", "ipx", "hipo"])
        checks.flag("method.crossover", crossover)
        self.crossover = crossover

    def check(self, problem: Problem, context: Context) -> None:
        import highspy

        super().check(problem, context)
        if _quiet_highs().setOptionValue("solver", self.algorithm) == highspy.HighsStatus.kError:
            raise InputError(
                f"method.algorithm={self.algorithm} needs the package highspy-extras, of the same version as "
                'highspy; in a clone, run: pip install ".[peers]"'
            )

    def run(self, problem: Problem, sample: Sample, progress: Progress) -> Status:
        import highspy

        program, highs = Bundles(problem, sample, 1).program(0), _quiet_highs()
        matrix, size, is_integer = program.matrix, problem.first_stage_size, problem.integer.any()
        options = {
            "threads": 1,
            "mip_lp_solver" if is_integer else "solver": self.algorithm,
            "run_crossover": "on" if self.crossover or is_integer else "choose",
            "mip_rel_gap": self.gap,
            "mip_abs_gap": 0.0,
        }
        for name, value in options.items():
            highs.setOptionValue(name, value)
        highs.passModel(
            *(matrix.shape[1], matrix.shape[0], matrix.nnz),
            *(int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), program.offset),
            *(program.cost, program.lower, program.upper, program.row_lower, program.row_upper),
            *(matrix.indptr, matrix.indices, matrix.data, program.integers),
        )
        if is_integer:
            follow_search(highs, range(size), progress)
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            raise RuntimeError(f"HiGHS ended with '{highs.modelStatusToString(highs.getModelStatus())}'")
        info = highs.getInfo()
        cost = info.objective_function_value
        progress.report(
            info.mip_dual_bound if is_integer else cost, cost, highs.getSolution().col_value[:size]
        )
        return Status.OPTIMAL


def _quiet_highs() -> Any:
    import highspy

    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    return highs


def follow_search(highs: Any, first_stage: Sequence[int], progress: Progress) -> None:
    """Report each incumbent and bound of HiGHS's branch and cut. `first_stage` are its columns."""

    def improved(event: Any) -> None:
        found = event.data_out
        progress.report(None, found.objective_function_value, np.asarray(found.mip_solution)[first_stage])

    highs.cbMipImprovingSolution.subscribe(improved)
    highs.cbMipInterrupt.subscribe(lambda event: progress.report(event.data_out.mip_dual_bound))
