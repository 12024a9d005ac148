"""The method's settings, and its course: split the problem, build the graph, search, answer."""

import math
from dataclasses import replace
from typing import Any

from cases import Problem, Trait
from cases.model import checks
from cases.model.tree import ScenarioTree
from cases.model.uncertainty import SAMPLERS, UNBIASED_SAMPLERS
from methods.extensive import Extensive
from methods.interface import tuning
from methods.interface.budget import Budget
from methods.interface.method import Context, Method, Solution
from methods.interface.named import NamedProgram
from methods.interface.status import Status
from methods.reductions.scaling import Scaling
from methods.sddp.graph import policy_graph
from methods.sddp.memory import Memory
from methods.sddp.passes import Passes
from methods.sddp.policy import CutPolicy
from methods.sddp.search import Search
from methods.sddp.stage_problems import stage_problems


class SDDP(Method):
    """Stochastic dual dynamic programming (Pereira and Pinto, 1991), over any number of MPI ranks.

    On a scenario tree it is nested Benders decomposition (Birge, 1985). It is optimal only once its policy
    has been followed on every path. On a tree too large for that it ends as `statistical`.

    Args:
        scenarios: how many outcomes to draw for each stage, or "all". A stage with no more keeps its own.
        gap: relative, between the policy's exact cost and the proven bound, at which the answer is optimal.
        statistical_gap: where no proof is in reach, it stops once the policy's cost is within this share of
            the bound at 95 % confidence. With 0 it trains until a limit.
        max_iterations: after so many it stops with its policy.
        time_limit_s: the same for seconds; a run's `time_budget_s` holds too.
        sampler: "lhs" (Latin hypercube), "mc", "sobol", "matched" (moments) or "cubature".
        lattice_nodes: in each stage of the Markov lattice, which stands in for too large a tree when an input
            reaches a later cost or matrix entry, or later inputs depend on it.
        extremes: with more than two stages, keep the policy feasible at the ends of sampled inputs' supports.
    """

    supports = frozenset({Trait.INTEGER_FIRST_STAGE, Trait.MULTISTAGE})
    parallel = True

    def __init__(
        self,
        scenarios: int | str = 50,
        *,
        gap: float = 1e-6,
        statistical_gap: float = 5e-4,
        max_iterations: int = 100_000,
        time_limit_s: float | None = None,
        sampler: str = "lhs",
        lattice_nodes: int = 8,
        extremes: bool = True,
    ) -> None:
        self.scenarios = scenarios if scenarios == "all" else checks.count("method.scenarios", scenarios)
        self.gap = checks.number("method.gap", gap, 0, 1)
        self.statistical_gap = checks.number("method.statistical_gap", statistical_gap, 0, 1)
        self.max_iterations = checks.count("method.max_iterations", max_iterations)
        self.time_limit_s = checks.optional_limit("method.time_limit_s", time_limit_s) or math.inf
        self.sampler = checks.choice("method.sampler", sampler, SAMPLERS)
        self.lattice_nodes = checks.count("method.lattice_nodes", lattice_nodes)
        self.extremes = checks.flag("method.extremes", extremes)

    @property
    def unbiased_bound(self) -> bool:
        return self.scenarios == "all" or self.sampler in UNBIASED_SAMPLERS

    def check(self, problem: Problem, context: Context) -> None:
        super().check(problem, context)
        ScenarioTree(problem.process, self.scenarios, context.seed, self.sampler)

    def named_program(self, problem: Problem, context: Context) -> NamedProgram:
        """A decomposition solves the extensive form of its tree too."""
        return Extensive(self.scenarios, sampler=self.sampler).named_program(problem, context)

    def solve(self, problem: Problem, context: Context) -> Solution:
        budget = Budget(context, self.time_limit_s, spare=True)
        with context.phase("sampling"):
            tree = ScenarioTree(problem.process, self.scenarios, context.seed, self.sampler)
            features = problem.features.at(problem.uncertainty.monte_carlo(tuning.SCALING_PATHS, 0).values)
        with context.phase("presolve"):
            centre, spread = features.mean(axis=0), features.std(axis=0)
            scaling = Scaling(problem, centre, spread)
            scaled = scaling.problem
            stages = stage_problems(scaled, centre, spread)
            memory = Memory(scaled, stages, context.seed)
            graph = policy_graph(scaled, stages, tree, memory, self.lattice_nodes, self.extremes)
            import os

            passes = Passes(stages, graph, int(os.environ.get("G", 1)), self.gap / 10, budget.context)
        search = Search(passes, problem.sense, self.gap, self.statistical_gap, self.max_iterations)
        with context.phase("subproblems"):
            search.stabilise(scaled)
            status, message = search.run()
        details: dict[str, Any] = {
            "stages": len(stages),
            "nodes": sum(len(layer.histories) for layer in graph.layers),
            "state_size": max(len(stage.outgoing) for stage in stages),
            "cuts": sum(len(pool) for pools in passes.pools for pool in pools),
            **passes.counts,
        }
        solution = Solution(status, message=message, trace=tuple(search.trace), details=details)
        if status in (Status.INFEASIBLE, Status.UNBOUNDED) or search.root is None:
            return budget.finish(scaling.restore(solution))
        root, plan, cost = search.root, [], search.estimate.mean if search.estimate else math.inf
        if search.best and search.cost <= cost:
            root, plan, cost = search.best[0], search.best[1].plan, search.cost
        observes = [problem.stages.observed(stage) for stage in range(len(stages))]
        policy = CutPolicy(
            stages, graph, memory, passes.pools, plan, scaling.units.columns, observes, context.solver
        )
        objective, bound = (
            problem.sense * x if math.isfinite(x) else None for x in (cost, min(search.bound, search.cost))
        )
        solution = replace(
            solution, objective=objective, bound=bound, first_stage=root.decided.toarray()[0], policy=policy
        )
        return budget.finish(scaling.restore(solution))
