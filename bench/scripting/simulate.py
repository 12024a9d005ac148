"""What a policy costs on fresh paths."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from bench.scores.repairs import Repairs
from bench.scripting.arguments import read_decision, read_draws
from bench.scripting.evaluate import Evaluation, evaluation, optimal_costs
from cases import Case, InputError, Problem
from cases.model.case import read_problem
from methods import Context, Solution
from methods.evaluation.costs import perfect_information
from methods.evaluation.simulation import Simulator
from methods.solvers import OpenSource, Solver


@dataclass(frozen=True, repr=False, eq=False)
class Simulation(Evaluation):
    """What `simulate` found. It is an `Evaluation`, with paths for draws.

    Args:
        mean: the objective's mean over the feasible paths, in the model's own sense.
        low: the lower end of its 95 % interval.
        high: the upper end.
        costs: the objective on each path, after repairs; infinitely bad on an infeasible one.
        infeasible_share: the weight of the paths on which a stage had no decision, or one without a repair.
        sample: the paths' `values`, a column for each uncertain input, and their `weights`.
        repaired_share: the weight of the paths on which some decision broke a constraint, and was repaired.
        repaired_decisions: the mean number of such decisions on a path.
        largest_miss: by how much a repaired decision broke a constraint at most, as a share of its size.
        repair_cost: by how much the repairs worsened the policy's own decisions, as part of `mean`.
        broken: the constraints that decisions broke most, by name, with the number of paths.
        decision_s: the policy's seconds for one decision of one path, as it decides many paths at once.
        bound_gap: how much worse `mean` is than the solution's bound; None without one. The bound of a
            sampled tree is that of the tree, and only an estimate of a bound of the case.
    """

    repaired_share: float
    repaired_decisions: float
    largest_miss: float
    repair_cost: float
    broken: dict[str, int]
    decision_s: float
    bound_gap: float | None
    _perfect_information_gap: Callable[[], Evaluation] = field(kw_only=True)

    @cached_property
    def perfect_information_gap(self) -> Evaluation:
        """How much worse the policy is on each path than a plan that knows that path in advance.

        It solves the whole model once for each path, and so only when it is first read. It is infinite if
        foresight makes the model unbounded on a path.
        """
        return self._perfect_information_gap()

    def __repr__(self) -> str:
        return (
            f"Simulation(mean={self.mean:.8g}, interval=({self.low:.8g}, {self.high:.8g}), "
            f"infeasible_share={self.infeasible_share:.3g}, repaired_share={self.repaired_share:.3g}, "
            f"paths={len(self.costs)})"
        )


def simulate(
    case: Case | Problem,
    solution: Solution,
    paths: Any = 1000,
    seed: int = 0,
    *,
    solver: Solver | None = None,
) -> Simulation:
    """What a policy costs: on each path it decides stage by stage, from what has been observed so far.

    A decision that breaks a constraint of its stage is replaced by the nearest one that does not, and that
    one is charged. A path on which there is none, or on which the policy gives NaN, is infeasible.

    Args:
        case: a `Case`, or its compiled `Problem`, with any number of stages.
        solution: with a `first_stage` and a `policy`. With two stages it needs no policy: the recourse is
            then the optimal one, as in `evaluate`.
        paths: a count of independent paths; "all" of a finite distribution; or a `Sample` or a table, as
            the draws of `evaluate`.
        seed: the same seed gives the same paths, which are never those that a method gets from it.
        solver: for the repairs; HiGHS and Clarabel by default.

    Raises:
        InputError: if an argument does not fit the case, or the cost is unbounded on a path.
    """
    problem = read_problem(case)
    if not isinstance(solution, Solution):
        raise InputError(f"solution must be a Solution, as solve() returns, not a {type(solution).__name__}")
    first_stage, context = read_decision(problem, solution), Context(solver=solver or OpenSource())
    sample, exact = read_draws(problem, paths, seed, "paths")
    if solution.policy is not None:
        simulated = Simulator(problem, context).run(first_stage, solution.policy, sample.values)
        costs, repairs = simulated.costs, Repairs.of([simulated], sample.weights)
    elif problem.later_stages:
        raise InputError(
            f"the case has {problem.stages.count} stages, but the solution has no policy for the later ones"
        )
    else:
        costs, repairs = optimal_costs(problem, first_stage, sample, context), Repairs()
    found = evaluation(costs, sample, exact, problem.sense)

    def perfect_information_gap() -> Evaluation:
        gaps, is_feasible = np.full(len(costs), np.inf), np.isfinite(costs)
        gaps[is_feasible] = costs[is_feasible] - perfect_information(problem, sample, context)[is_feasible]
        gap = evaluation(gaps, sample, exact, sense=1)
        if np.isinf(gaps[is_feasible]).any():
            return replace(gap, mean=np.inf, low=np.inf, high=np.inf, infeasible_share=found.infeasible_share)
        return gap

    return Simulation(
        **vars(found),
        **vars(repairs),
        bound_gap=None if solution.bound is None else problem.sense * (found.mean - solution.bound),
        _perfect_information_gap=perfect_information_gap,
    )
