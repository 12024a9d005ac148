"""The method's settings, and its course: presolve, warm starts, the search, the answer."""

import functools
import math
import time
from dataclasses import replace

import numpy as np

from cases import Problem, Sample, Trait
from cases.model import checks
from cases.model.arrays import Floats
from methods.benders.master import Master
from methods.benders.ordering import CANDIDATES, representative_first
from methods.benders.recession import directions
from methods.benders.region import TrustRegion
from methods.benders.search import ABSOLUTE_GAP, Search
from methods.benders.subproblems import Subproblems
from methods.engine.convexity import require_convex
from methods.engine.diagnosis import explain_sample
from methods.engine.presolve import Reduction, presolve
from methods.engine.recourse import PILOTS, Recourse
from methods.extensive import Extensive
from methods.interface.method import Context, Solution
from methods.interface.named import NamedProgram
from methods.interface.parallel import SingleRank
from methods.interface.sample_method import SampleMethod
from methods.interface.status import Status

FEWEST = 4  # scenarios in a warm start
WARM_START_ITERATIONS = 40
WARM_START_GAP = 8e-3  # over its number of scenarios: a small sample's optimum is only a rough guide


class Benders(SampleMethod):
    """The settings are described in conf/method/benders.yaml."""

    supports = frozenset({Trait.INTEGER_FIRST_STAGE, Trait.QUADRATIC_OBJECTIVE})
    parallel = True

    def __init__(
        self,
        scenarios: int | str = 50,
        *,
        gap: float = 1e-4,
        max_iterations: int = 5000,
        time_limit_s: float | None = None,
        cvar_weight: float = 0.0,
        cvar_level: float = 0.95,
        cut_groups: int | None = 500,
        presolve: bool = True,
        stored_bases: bool = True,
        trust_region: bool = True,
        warm_start: bool = True,
    ) -> None:
        super().__init__(scenarios, gap, time_limit_s, cvar_weight, cvar_level)
        checks.count("method.max_iterations", max_iterations)
        if cut_groups is not None:
            checks.count("method.cut_groups", cut_groups)
        self.max_iterations, self.cut_groups = max_iterations, cut_groups
        self.presolve, self.stored_bases = presolve, stored_bases
        self.trust_region, self.warm_start = trust_region, warm_start
        for flag in ("presolve", "stored_bases", "trust_region", "warm_start"):
            checks.flag(f"method.{flag}", getattr(self, flag))

    def named_program(self, problem: Problem, context: Context) -> NamedProgram:
        """A decomposition solves the extensive form of its sample too."""
        whole = Extensive(self.scenarios, cvar_weight=self.cvar_weight, cvar_level=self.cvar_level)
        return whole.named_program(problem, context)

    def solve_sample(self, problem: Problem, sample: Sample, context: Context) -> Solution:
        deadline = time.monotonic() + self.time_limit_s
        self.check_sample(problem, sample)
        require_convex(problem, sample.values)
        sizes = _sizes(len(sample)) if self.warm_start else [len(sample)]
        if len(sizes) > 1:
            with context.phase("sampling"):
                sample = representative_first(sample, sizes[-2])
        with context.phase("presolve"):
            reduction = presolve(problem, self.presolve)
            recourse = Recourse(reduction, context.solver, first_stage_fixed=True)
            start = (
                _mean_value_bids(reduction, sample, recourse, context, deadline) if self.warm_start else None
            )
            if self.presolve and start is not None:
                recourse.fix(start)
                recourse = recourse.focused(problem.features.at(sample.values[:PILOTS]))
            subproblems = Subproblems(recourse, sample, context, self.stored_bases)

        solution = None
        if context.communicator.rank == 0:
            search = self._search(problem, sample, sizes, start, subproblems, context, deadline)
            subproblems.dismiss()
            solution = self._solution(problem, sample, search, context)
        else:
            subproblems.serve()
        with context.phase("messages"):
            return context.communicator.bcast(solution)

    def _search(
        self,
        problem: Problem,
        sample: Sample,
        sizes: list[int],
        start: Floats | None,
        subproblems: Subproblems,
        context: Context,
        deadline: float,
    ) -> Search:
        """Solve ever larger first parts of the sample, each from the answer for the one before."""
        size = problem.first_stage_size
        lower, upper = problem.lower.constant[:size], problem.upper.constant[:size]
        centre = np.clip(np.zeros(size), lower, upper) if start is None else start
        region, solved = TrustRegion(centre, lower, upper), FEWEST
        descends_for_ever = functools.cache(lambda: self._descends_for_ever(problem, sample, context))
        for count in sizes:
            is_whole = count == len(sample)
            weights = sample.weights if is_whole else np.full(count, 1 / count)
            gap = self.gap if is_whole else max(self.gap, WARM_START_GAP / count)
            with context.phase("master"):
                master = Master(
                    problem,
                    weights,
                    context.solver,
                    groups=self.cut_groups or count,
                    gap=gap,
                    cvar_weight=self.cvar_weight,
                    cvar_level=self.cvar_level,
                )
            region.restart(centre, solved)
            search = Search(
                master,
                subproblems,
                region,
                context,
                count,
                functools.partial(self.risk, weights=weights),
                descends_for_ever,
                gap,
                self.trust_region,
                self.max_iterations if is_whole else WARM_START_ITERATIONS,
                deadline,
            ).run(start)
            # A part can be unbounded where the whole is not, and its far bids would be a poor start.
            if search.best and (search.status is Status.OPTIMAL or region.radius < 1):
                centre = start = search.best[0]
                solved = count
        return search

    def _descends_for_ever(self, problem: Problem, sample: Sample, context: Context) -> bool:
        method = Benders(cvar_weight=self.cvar_weight, cvar_level=self.cvar_level)
        alone = replace(context, communicator=SingleRank())
        steepest = method.solve_sample(directions(problem), sample, alone).objective
        return steepest is not None and problem.sense * steepest < -ABSOLUTE_GAP

    def _solution(self, problem: Problem, sample: Sample, search: Search, context: Context) -> Solution:
        def own_sense(cost: float | None) -> float | None:
            return problem.sense * cost if cost is not None and math.isfinite(cost) else None

        subproblems = search.subproblems
        solution = Solution(
            search.status,
            message=self._message(problem, sample, search, context),
            trace=tuple(
                replace(step, bound=own_sense(step.bound), incumbent=own_sense(step.incumbent))
                for step in search.trace
            ),
            details={
                "scenarios": len(sample),
                "iterations": len(search.trace),
                "passes": subproblems.passes,
                "subproblem_solves": subproblems.solves,
                "simplex_pivots": subproblems.pivots,
                "optimality_cuts": search.master.optimality_cuts,
                "feasibility_cuts": search.master.feasibility_cuts,
                "lazy_rows_added": len(subproblems.recourse.added_rows),
            },
        )
        if search.best is None or search.status is Status.UNBOUNDED:
            return solution
        bids, responses = search.best
        return replace(
            solution,
            objective=own_sense(search.incumbent),
            first_stage=bids,
            bound=own_sense(min(search.bound, search.incumbent)),
            outputs=dict(zip(problem.outputs.names, responses.outputs.tolist(), strict=True)),
        )

    def _message(self, problem: Problem, sample: Sample, search: Search, context: Context) -> str:
        if search.status in (Status.INFEASIBLE, Status.UNBOUNDED):
            suspects = sample.values
            if search.last and (failed := search.last[1].infeasible | search.last[1].unbounded).any():
                suspects = suspects[np.flatnonzero(failed)]
            return explain_sample(search.status, problem, suspects, context.solver)
        cause = {
            Status.ITERATION_LIMIT: f"stopped at method.max_iterations={self.max_iterations}",
            Status.TIME_LIMIT: f"stopped at method.time_limit_s={self.time_limit_s:g}",
        }.get(search.status, search.message)
        if search.status is Status.OPTIMAL or not math.isfinite(search.incumbent - search.bound):
            return cause
        return f"{cause}, with the bound {search.incumbent - search.bound:.3g} from the objective"


def _sizes(count: int) -> list[int]:
    """Those of the warm starts, and then the sample's own."""
    sizes = [count]
    # A large sample's optimum lies near that of a tenth of it; a small one's needs a closer start.
    while (count := count // (10 if count >= 500 else 5)) >= FEWEST:
        if count <= CANDIDATES:
            sizes.insert(0, count)
    return sizes


def _mean_value_bids(
    reduction: Reduction, sample: Sample, recourse: Recourse, context: Context, deadline: float
) -> Floats | None:
    """The best bids for the sample's mean, if it has any. Its lazy rows go to `recourse`."""
    problem = reduction.full
    whole = Recourse(reduction, context.solver, first_stage_fixed=False)
    whole.load(problem.features.at(sample.weights @ sample.values))
    values = whole.solve(deadline - time.monotonic()).values
    if values is None:
        return None
    recourse.add_rows(whole.added_rows)
    bids = values[: problem.first_stage_size]
    return np.where(problem.integer[: len(bids)], np.round(bids), bids)
