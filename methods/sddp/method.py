"""The method's settings, and its course: split the problem, build the graph, search, answer."""

import math
from dataclasses import replace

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
from methods.sddp.graph import Graph, policy_graph
from methods.sddp.memory import Memory
from methods.sddp.model import CutModel
from methods.sddp.policy import CutPolicy
from methods.sddp.search import Search
from methods.sddp.stage_problems import stage_problems
from methods.sddp.stage_solver import RUNAWAY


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
        time_limit_s: the same for seconds; `time_budget_s` holds too. With none of the three, it is 300.
        sampler: "lhs" (Latin hypercube), "mc", "sobol", "matched" (moments) or "cubature".
        lattice_nodes: in each stage of the Markov lattice, which stands in for too large a tree when an input
            reaches a later cost or matrix entry, or later inputs depend on it. By default 2 to 50, the
            more the smaller the state.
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
        max_iterations: int | None = None,
        time_limit_s: float | None = None,
        sampler: str = "lhs",
        lattice_nodes: int | None = None,
        extremes: bool = True,
    ) -> None:
        self.scenarios = checks.scenarios("method.scenarios", scenarios)
        self.gap = checks.number("method.gap", gap, 0, 1)
        self.statistical_gap = checks.number("method.statistical_gap", statistical_gap, 0, 1)
        self.max_iterations = (
            math.inf if max_iterations is None else checks.count("method.max_iterations", max_iterations)
        )
        self.time_limit_s = checks.optional_limit("method.time_limit_s", time_limit_s) or math.inf
        self.sampler = checks.choice("method.sampler", sampler, SAMPLERS)
        self.lattice_nodes = (
            None if lattice_nodes is None else checks.count("method.lattice_nodes", lattice_nodes)
        )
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
        is_unlimited = min(self.time_limit_s, self.max_iterations, context.deadline) == math.inf
        budget = Budget(
            context, tuning.UNLIMITED_TRAINING_S if is_unlimited else self.time_limit_s, spare=True
        )
        with context.phase("sampling"):
            tree = ScenarioTree(problem.process, self.scenarios, context.seed, self.sampler)
            features = problem.features.at(problem.uncertainty.monte_carlo(tuning.SCALING_PATHS, 0).values)
        with context.phase("presolve"):
            centre, spread = features.mean(axis=0), features.std(axis=0)
            scaling = Scaling(problem, centre, spread)
            stages = stage_problems(scaling.problem, centre, spread)
            memory = Memory(scaling.problem, stages, context.seed)
            graph = policy_graph(scaling.problem, stages, tree, memory, self.lattice_nodes, self.extremes)
            model = CutModel(stages, graph, self.gap / 10, scaling.lend(budget.context))
        with context.phase("subproblems"):
            search = Search(model, problem.sense, self.gap, self.statistical_gap, self.max_iterations)
            search.stabilise(scaling.problem)
            status, message = search.run()
        details = {
            "nodes": sum(len(layer.histories) for layer in graph.layers),
            "state_size": max(len(stage.outgoing) for stage in stages),
            "cuts": sum(map(len, model.all_pools)),
            **model.counts,
        }
        solution = Solution(status, message=message, trace=tuple(search.trace), details=details)
        if status in (Status.INFEASIBLE, Status.UNBOUNDED):
            return self._without_optimum(solution, problem, tree, graph, budget.context)
        if search.root is None:
            return budget.finish(scaling.restore(solution))
        root, plan, cost = search.root, [], search.estimate.mean if search.estimate else math.inf
        if search.best and search.cost <= cost:
            root, plan, cost = search.best[0], search.best[1].plan, search.cost
        assert root.decided is not None
        policy = CutPolicy(
            stages, graph, memory, model.pools, plan, scaling.units.columns, problem.stages, context.solver
        )
        objective, bound = (
            problem.sense * x if math.isfinite(x) else None for x in (cost, min(search.bound, search.cost))
        )
        solution = replace(
            solution, objective=objective, bound=bound, first_stage=root.decided.toarray()[0], policy=policy
        )
        solution = budget.finish(scaling.restore(solution))
        return self._explained(solution, graph, search.estimate.paths if search.estimate and not plan else 0)

    def _explained(self, solution: Solution, graph: Graph, paths: int) -> Solution:
        """Say what its numbers are worth. `paths` are those behind an estimated objective."""
        notes, details = [solution.message], dict(solution.details)
        if solution.status is Status.STATISTICAL:
            notes.append(
                "stopped on a statistical test, which is no proof: at 95 % confidence the policy is within "
                f"{100 * self.statistical_gap:g} % of the bound"
            )
        elif solution.status is Status.ITERATION_LIMIT:
            notes.append(f"stopped at method.max_iterations={self.max_iterations}")
        if paths:
            details["estimate_paths"] = paths
            is_known = solution.objective is not None
            notes.append(
                f"the objective is an estimate from {paths} paths"
                if is_known
                else "the policy is not yet feasible on every path"
            )
        if graph.is_lattice:
            most = max(len(layer.histories) for layer in graph.layers[:-1])
            notes.append(
                f"it solved a Markov lattice with up to {most} nodes in a stage, so its objective and "
                "lattice_bound are the lattice's, and it has no bound for the case"
            )
            details["lattice_bound"] = solution.bound
            status = Status.STATISTICAL if solution.status is Status.OPTIMAL else solution.status
            solution = replace(solution, status=status, bound=None)
        return replace(solution, message="; ".join(filter(None, notes)), details=details)

    def _without_optimum(
        self, solution: Solution, problem: Problem, tree: ScenarioTree, graph: Graph, context: Context
    ) -> Solution:
        solution = replace(solution, trace=())
        if solution.status is Status.INFEASIBLE:
            message = "no first stage leaves every later stage feasible on every path"
            if any((layer.chances == 0).any() for layer in graph.layers):
                message += ", those through the ends of the inputs' supports among them (see method.extremes)"
            if graph.is_lattice and not graph.shares_feasibility:
                return replace(
                    solution, status=Status.INACCURATE, message=f"on its Markov lattice, {message}"
                )
            return replace(solution, message=message)
        # A ray shows neither that the problem is feasible, nor that no cut farther out would end it.
        if sum(tree.node_counts()) <= tuning.DIAGNOSED_NODES:
            return Extensive(self.scenarios, sampler=self.sampler, gap=self.gap).solve(
                problem, context.for_side_task()
            )
        if solution.message == RUNAWAY:
            return replace(solution, status=Status.INACCURATE, message=f"{RUNAWAY}, so it seems unbounded")
        return replace(solution, message="a stage's cost falls without limit, if any policy is feasible")
