"""The method's settings, and its course: presolve, warm starts, the search, the answer."""

import functools
import importlib
import math
from types import ModuleType
from typing import Any

import numpy as np

from cases import Problem, Sample, Trait
from cases.model import checks
from cases.model.arrays import Floats
from methods.benders.ordering import representative_first
from methods.benders.schedule import WarmStartSchedule
from methods.benders.search import Search
from methods.cutting_planes.cuts import NO_THETA, Cuts
from methods.cutting_planes.incumbent import Incumbent
from methods.cutting_planes.master import Master
from methods.cutting_planes.recession import has_unbounded_ray
from methods.cutting_planes.trust_region import TrustRegion
from methods.extensive import Extensive
from methods.interface import tuning
from methods.interface.budget import Budget
from methods.interface.method import Context, Solution
from methods.interface.named import NamedProgram
from methods.interface.sample_method import SampleMethod
from methods.interface.status import Status
from methods.reductions.blocks import separated
from methods.reductions.scaling import Scaling
from methods.solvers.convexity import require_convex
from methods.subproblems.compiling import is_worth_compiling
from methods.subproblems.diagnosis import explain_sample, unbounded_at_mean
from methods.subproblems.local import Settings
from methods.subproblems.scaled_oracle import ScaledOracle


class Benders(SampleMethod):
    """Benders decomposition of a sample: the multi-cut L-shaped method, over any number of MPI ranks.

    After Van Slyke and Wets (1969), and Birge and Louveaux (1988). Integers in either stage are solved by
    branch and cut: the integer L-shaped method (Laporte and Louveaux, 1993) with Lagrangian cuts (Zou, Ahmed
    and Sun, 2019) and dual decomposition (Carøe and Schultz, 1999), which hands over to the extensive form
    where it stalls. The last five arguments are accelerations, none of which changes the problem.

    Args:
        scenarios: how many to draw from `context.seed`, or "all" outcomes of finite distributions.
        gap: relative, between the objective and its proven bound, at which the answer is optimal.
        max_iterations: after so many it stops with its best decision.
        time_limit_s: the same for seconds; a run's `time_budget_s` holds too.
        cvar_weight: minimise (1 - weight) · mean + weight · CVaR of the total cost.
        cvar_level: CVaR is the mean of the worst share 1 - level of outcomes.
        sampler: "lhs" (Latin hypercube), "mc", "sobol", "matched" (moments) or "cubature".
        cut_groups: the most groups of scenarios that share their cuts; None gives each scenario its own.
        presolve: eliminate variables, and leave rows and columns out until they are needed.
        stored_bases: warm-start each scenario, and use bunching, the batched dual simplex method and, for
            small integer programs, a compiled branch and bound.
        trust_region: stabilise the master with a box and a proximal term around the incumbent.
        warm_start: start from the mean-value decision, and solve growing subsamples first.
    """

    supports = frozenset({Trait.INTEGER_FIRST_STAGE, Trait.INTEGER_RECOURSE, Trait.QUADRATIC_OBJECTIVE})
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
        sampler: str = "lhs",
        cut_groups: int | None = 500,
        presolve: bool = True,
        stored_bases: bool = True,
        trust_region: bool = True,
        warm_start: bool = True,
    ) -> None:
        super().__init__(scenarios, gap, time_limit_s, cvar_weight, cvar_level, sampler)
        checks.count("method.max_iterations", max_iterations)
        if cut_groups is not None:
            checks.count("method.cut_groups", cut_groups)
        self.max_iterations, self.cut_groups = max_iterations, cut_groups
        self.presolve, self.stored_bases = presolve, stored_bases
        self.trust_region, self.warm_start = trust_region, warm_start
        for flag in ("presolve", "stored_bases", "trust_region", "warm_start"):
            checks.flag(f"method.{flag}", getattr(self, flag))

    def check(self, problem: Problem, context: Context) -> None:
        super().check(problem, context)
        if problem.integer.any():
            _integer_part()  # before a time budget begins, which could end each attempt to compile
        self._load_kernels(problem, problem.uncertainty.scenario_count(self.scenarios))

    def _load_kernels(self, problem: Problem, scenarios: int) -> bool:
        """Those of the scenarios and of the master, if they pay. Says if they do."""
        pays = self.stored_bases and is_worth_compiling(problem, tuning.EXPECTED_PASSES * scenarios)
        if pays:
            import methods.cutting_planes.dense_master
            import methods.subproblems.batched_dual_simplex  # noqa: F401
        return pays

    def named_program(self, problem: Problem, context: Context) -> NamedProgram:
        """A decomposition solves the extensive form of its sample too."""
        whole = Extensive(self.scenarios, sampler=self.sampler, **self.risk.settings)
        return whole.named_program(problem, context)

    def solve_sample(self, problem: Problem, sample: Sample, context: Context) -> Solution:
        kind = _integer_part().oracle_for(problem) if problem.integer.any() else ScaledOracle
        is_compiled = self._load_kernels(problem, len(sample))
        budget = Budget(context, self.time_limit_s)
        self.check_sample(problem, sample)
        size, blocks = problem.first_stage_size, None
        if self.cut_groups and self.risk.is_neutral:
            with context.phase("presolve"):
                problem, blocks = separated(problem)
        schedule = WarmStartSchedule(problem, len(sample), self.warm_start, blocks, is_compiled)
        if len(schedule.sizes) > 1:
            with context.phase("sampling"):
                sample = representative_first(sample, schedule.sizes[-2])
        with context.phase("presolve"):
            scaling = Scaling.for_inputs(problem, sample.values)
            require_convex(scaling.problem, sample.values)
        context = scaling.lend(budget.context, size)
        settings = Settings(
            self.presolve,
            self.stored_bases,
            self.stored_bases,
            self.gap / 10,
            tuning.EXPECTED_PASSES * len(sample),
        )
        oracle = kind(scaling.problem, sample, context, settings)
        return budget.finish(
            scaling.restore(oracle.lead(lambda: self._lead(oracle, schedule, context)), size)
        )

    def _lead(self, oracle: ScaledOracle, schedule: WarmStartSchedule, context: Context) -> Solution:
        problem, sample = oracle.problem, oracle.sample
        at_mean = (
            oracle.mean_value(tuning.RELAXATION_GAP) if self.warm_start else Solution(Status.SOLVER_ERROR)
        )
        if at_mean.first_stage is not None:
            context.incumbent(at_mean.first_stage)
        search = self._search(oracle, schedule, at_mean, context)
        best, status, message, cuts = search.best, search.status, search.message, search.master.cuts
        details: dict[str, Any] = {"scenarios": len(sample)}
        if problem.integer.any():
            # So far only the relaxation was solved, whose bound alone still holds.
            bound = min(best.bound, best.cost if status is Status.OPTIMAL else math.inf)
            best = Incumbent(self.gap, problem.sense, context.incumbent, bound=bound)
            if status not in (Status.INFEASIBLE, Status.TIME_LIMIT):
                status, message = _integer_part().with_integers(
                    search, best, self.risk, details, at_mean.first_stage
                )
        if status in (Status.INFEASIBLE, Status.UNBOUNDED):
            suspects = sample.values
            if search.last and len(search.last[1]):
                suspects = suspects[search.last[1]]
            message = explain_sample(status, problem, suspects, context.solver, context.deadline)
        elif status is Status.ITERATION_LIMIT and not message:
            message = f"stopped at method.max_iterations={self.max_iterations}"
        elif status is Status.TIME_LIMIT:
            message = ""
        if status is not Status.UNBOUNDED and best.bound == -math.inf:
            message += unbounded_at_mean(at_mean.status, problem)
        details |= {
            "iterations": len(best.trace),
            **oracle.details,
            "optimality_cuts": int((cuts.theta != NO_THETA).sum()),
            "feasibility_cuts": int((cuts.theta == NO_THETA).sum()),
        }
        return best.solution(status, message, details)

    def _search(
        self, oracle: ScaledOracle, schedule: WarmStartSchedule, at_mean: Solution, context: Context
    ) -> Search:
        """Solve ever larger first parts of the sample, each from the answer for the one before."""
        problem, sample, start = oracle.problem, oracle.sample, at_mean.first_stage
        size, is_relaxed = problem.first_stage_size, bool(problem.integer.any())
        lower, upper = problem.lower.constant[:size], problem.upper.constant[:size]
        centre = np.clip(np.zeros(size), lower, upper) if start is None else start
        region, solved = (
            TrustRegion(centre, lower, upper, is_priced=not schedule.blocks),
            tuning.WARM_START_SCENARIOS,
        )
        has_ray = functools.cache(lambda: has_unbounded_ray(problem, sample, context, self.risk))

        def without_costs(decision: Floats, *_: float | None) -> None:
            context.incumbent(decision)

        for count in schedule.sizes:
            is_complete = count == len(sample)
            weights = sample.weights if is_complete else np.full(count, 1 / count)
            gap = self.gap if is_complete else max(self.gap, tuning.WARM_START_GAP / count)
            with context.phase("master"):
                part = Sample(sample.values[:count], weights)
                groups = min(self.cut_groups, schedule.groups(count)) if self.cut_groups else count
                if self.cut_groups and Trait.INTEGER_RECOURSE in problem.traits:
                    groups = min(groups, tuning.INTEGER_CUT_GROUPS)
                cuts = Cuts(problem, part, groups, self.risk, schedule.blocks)
                master = Master(
                    cuts,
                    context.solver,
                    gap,
                    drops_cuts=bool(self.cut_groups),
                    relaxed=is_relaxed,
                    compiled=schedule.is_compiled,
                )
            region.restart(centre, solved)
            # A subsample's costs are not the sample's, and a relaxed decision is no decision.
            hand_in = None if is_relaxed else context.incumbent if is_complete else without_costs
            search = Search(
                master,
                oracle,
                region,
                context,
                Incumbent(max(gap, tuning.RELAXATION_GAP * is_relaxed), problem.sense, hand_in),
                weights,
                functools.partial(self.risk, probabilities=weights),
                has_ray,
                self.trust_region,
                self.max_iterations if is_complete else tuning.WARM_START_ITERATIONS,
                schedule.fewest_solves,
                suspects_ray=at_mean.status is Status.UNBOUNDED,
            ).run(start)
            # A part can be unbounded where the whole is not, and its far decision would be a poor start.
            if search.best.decision is not None and (search.status is Status.OPTIMAL or region.radius < 1):
                centre = start = search.best.decision
                solved = count
        return search


def _integer_part() -> ModuleType:
    """It is loaded only where it is needed, as Numba takes a while, and the first time compiles."""
    return importlib.import_module("methods.benders.integer.course")
