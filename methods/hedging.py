"""Progressive hedging: each scenario picks its own first stage, and prices and a penalty make them agree."""

import math

import numpy as np

from cases import InputError, Problem, Sample, Trait
from cases.model import checks
from cases.model.arrays import Floats
from methods.cutting_planes.cuts import Cuts
from methods.cutting_planes.hulls import Hulls
from methods.cutting_planes.incumbent import Incumbent
from methods.cutting_planes.master import Master, Steps
from methods.cutting_planes.recession import has_unbounded_ray
from methods.interface import tuning
from methods.interface.budget import Budget
from methods.interface.method import Context, Solution
from methods.interface.risk import Risk
from methods.interface.sample_method import SampleMethod
from methods.interface.status import Status, Stop
from methods.reductions.scaling import Scaling
from methods.reductions.value_at_risk import with_value_at_risk
from methods.solvers.convexity import require_convex
from methods.subproblems.diagnosis import explain_sample, unbounded_at_mean
from methods.subproblems.local import Settings
from methods.subproblems.scaled_oracle import Optima, ScaledOracle


class Hedging(SampleMethod):
    """Progressive hedging (Rockafellar and Wets, 1991) on a sample, over any number of MPI ranks.

    Its penalty follows the scenarios' disagreement, and its bound is Lagrangian. With integers it is the
    Frank–Wolfe variant (Boland and others, 2018), which may end with a duality gap.

    Args:
        scenarios: how many to draw from `context.seed`, or "all" outcomes of finite distributions.
        gap: relative, between the objective and its proven bound, at which the answer is optimal.
        max_iterations: after so many it stops with its best decision.
        time_limit_s: the same for seconds; a run's `time_budget_s` holds too.
        cvar_weight: minimise (1 - weight) · mean + weight · CVaR of the total cost.
        cvar_level: CVaR is the mean of the worst share 1 - level of outcomes.
        sampler: "lhs" (Latin hypercube), "mc", "sobol", "matched" (moments) or "cubature".
    """

    supports = frozenset({Trait.INTEGER_FIRST_STAGE, Trait.INTEGER_RECOURSE, Trait.QUADRATIC_OBJECTIVE})
    parallel = True

    def __init__(
        self,
        scenarios: int | str = 50,
        *,
        gap: float = 1e-4,
        max_iterations: int = 500,
        time_limit_s: float | None = None,
        cvar_weight: float = 0.0,
        cvar_level: float = 0.95,
        sampler: str = "lhs",
    ) -> None:
        super().__init__(scenarios, gap, time_limit_s, cvar_weight, cvar_level, sampler)
        self.max_iterations = checks.count("method.max_iterations", max_iterations)

    def check(self, problem: Problem, context: Context) -> None:
        super().check(problem, context)
        if not self.risk.is_neutral and len(problem.cost_products):
            raise InputError("Hedging cannot take CVaR of a quadratic objective; use method=benders")

    def solve_sample(self, problem: Problem, sample: Sample, context: Context) -> Solution:
        budget, size = Budget(context, self.time_limit_s), problem.first_stage_size
        self.check_sample(problem, sample)
        with context.phase("presolve"):
            scaling = Scaling.for_inputs(with_value_at_risk(problem, self.risk), sample.values)
            require_convex(scaling.problem, sample.values)
        context = scaling.lend(budget.context, size)
        oracle = ScaledOracle(scaling.problem, sample, context, Settings(gap=self.gap / 4))
        return budget.finish(scaling.restore(oracle.lead(lambda: self._lead(oracle, context)), size))

    def _lead(self, oracle: ScaledOracle, context: Context) -> Solution:
        problem, sample = oracle.problem, oracle.sample
        search, at_mean = _Search(oracle, context, self.gap), Status.SOLVER_ERROR
        try:
            start = oracle.mean_value()
            at_mean = start.status
            status, message = search.run(start.first_stage, self.max_iterations)
        except Stop as stop:
            status, message = stop.status, stop.message
        if status in (Status.INFEASIBLE, Status.UNBOUNDED):
            message = explain_sample(status, problem, sample.values, context.solver, context.deadline)
        elif status is Status.TIME_LIMIT:
            message = unbounded_at_mean(at_mean, problem)
        details = {"scenarios": len(sample), "iterations": len(search.best.trace), **oracle.details}
        return search.best.solution(status, message, details)


class _Search:
    """In terms of the scaled problem's minimised cost.

    The prices average to zero, so the scenarios' optima at those prices alone give a Lagrangian bound. Each
    of those optima is also a cut, and a master over all cuts so far finds the best mix of the prices tried.
    """

    def __init__(self, oracle: ScaledOracle, context: Context, gap: float) -> None:
        self._oracle, self._context = oracle, context
        self._weights, self.best = (
            oracle.sample.weights,
            Incumbent(gap, oracle.problem.sense, context.incumbent),
        )
        self._master = Master(
            Cuts(oracle.problem, oracle.sample, tuning.HEDGING_CUT_GROUPS, Risk()), context.solver, gap
        )
        self._tried: set[bytes] = set()
        problem = oracle.problem
        self._hulls = Hulls(len(self._weights), problem.first_stage_size) if problem.integer.any() else None

    def run(self, start: Floats | None, max_iterations: int) -> tuple[Status, str]:
        oracle, best, weights = self._oracle, self.best, self._weights
        prices = np.zeros((len(weights), oracle.problem.first_stage_size))
        centre = np.zeros(prices.shape[1]) if start is None else start
        if start is not None:
            best.suggest(start)
        priced = self._lagrangian_step(prices, centre)
        decisions = np.where(np.isnan(priced.first_stages), centre, priced.first_stages)
        centre = weights @ decisions
        spread = np.sqrt(weights @ (decisions - centre) ** 2)
        spread = np.maximum(spread, 0.3 * spread.mean()) if spread.any() else 1 + abs(centre)
        self._try(start)
        self._try(self._nearest_feasible(centre, spread))
        penalty, gaps = self._first_penalty(priced) / spread**2, []
        for _ in range(max_iterations):
            if not best.is_proven:
                self._try(self._best_by_cuts())
            best.end_step()
            gaps.append(best.cost - best.bound)
            if best.is_proven:
                return Status.OPTIMAL, ""
            if (
                len(gaps) > tuning.HEDGING_PATIENCE
                and gaps[-1] > (1 - tuning.HEDGING_PROGRESS) * gaps[-1 - tuning.HEDGING_PATIENCE]
            ):
                return (
                    Status.ITERATION_LIMIT,
                    f"stopped after {tuning.HEDGING_PATIENCE} iterations without progress",
                )
            if len(gaps) == 2 and best.bound == -math.inf:
                self._require_bounded()

            prices += penalty * (decisions - centre)
            priced = self._lagrangian_step(prices, centre)
            decisions, previous = self._proximal_step(prices, penalty, centre), centre
            centre = weights @ decisions
            # Residual balancing: the penalty rises with the primal residual, and falls with the dual one.
            primal = weights @ (((decisions - centre) / spread) ** 2).sum(axis=1)
            dual = (((centre - previous) / spread) ** 2).sum()
            penalty = penalty * (1.25 if primal > 25 * dual else 0.7 if dual > 4 * primal else 1)
            self._try(self._nearest_feasible(centre, spread))
            if self._hulls:
                self._try(self._most_promising(priced.first_stages, centre, spread))
        return Status.ITERATION_LIMIT, f"stopped at method.max_iterations={max_iterations}"

    def _proximal_step(self, prices: Floats, penalty: Floats, centre: Floats) -> Floats:
        if self._hulls:
            return self._hulls.nearest(prices, penalty, centre)
        found = self._oracle.solve(linear=prices, proximal=penalty, centre=centre, piecewise=True)
        return np.where(np.isnan(found.first_stages), centre, found.first_stages)

    def _most_promising(self, decisions: Floats, centre: Floats, spread: Floats) -> Floats | None:
        """The scenario's own decision that lies nearest the centre, of those not yet tried."""
        distances = (((decisions - centre) / spread) ** 2).sum(axis=1)
        order = np.argsort(distances)[: np.isfinite(distances).sum()]
        return next((decisions[k] for k in order if decisions[k].tobytes() not in self._tried), None)

    def _first_penalty(self, priced: Optima) -> float:
        """The penalty on a step of one standard deviation of the scenarios' decisions, in each variable.

        It is the value of perfect information, at most a tenth of the cost, shared among the variables.
        """
        finite = np.isfinite(priced.costs)
        size = float(self._weights[finite] @ abs(priced.costs[finite])) or 1.0
        evpi = self.best.cost - self.best.bound
        evpi = min(evpi, 0.1 * size) if evpi > 0 else 0.1 * size
        return evpi / max(self._oracle.problem.first_stage_size, 1)

    def _lagrangian_step(self, prices: Floats, centre: Floats) -> Optima:
        prices = prices - self._weights @ prices / self._weights.sum()
        found = self._oracle.solve(linear=prices)
        if np.isposinf(found.costs).any():
            raise Stop(Status.INFEASIBLE)
        if np.isfinite(found.bounds).all():
            self.best.bound = max(self.best.bound, float(self._weights @ found.bounds))
        if self._hulls:
            self._hulls.add(found.first_stages, found.costs)
        self._master.cuts.add(found.bounds, -prices, np.zeros(len(prices), dtype=bool), centre)
        return found

    def _try(self, decision: Floats | None) -> None:
        if decision is None or self.best.is_proven or decision.tobytes() in self._tried:
            return
        self._tried.add(decision.tobytes())
        self.best.suggest(decision)
        found = self._oracle.evaluate(decision)
        self._master.cuts.add(found.intercepts, found.subgradients, found.feasibility, decision)
        if self._hulls:
            self._hulls.add(decision[None], found.costs)
        if np.isposinf(found.costs).any():
            return
        if np.isneginf(found.costs).any():
            raise Stop(Status.UNBOUNDED)
        cost, size = float(self._weights @ found.costs), float(self._weights @ found.sizes)
        if self.best.offer(decision, cost, size, found.outputs):
            self._master.expect(max(size, abs(cost)))

    def _nearest_feasible(self, centre: Floats, spread: Floats) -> Floats | None:
        """The centre, moved to whole numbers and inside the feasibility cuts."""
        cuts = self._master.cuts
        steepest = cuts.largest_change(spread) + abs(cuts.own_cost) @ spread
        steps = Steps(centre, np.full((len(centre), 1), np.inf), (10 * steepest + 1) / spread[:, None])
        with self._context.phase("master"):
            proposal = self._master.solve_stabilised(steps, self._context.deadline)
        return proposal.decision if proposal.status is Status.OPTIMAL else None

    def _best_by_cuts(self) -> Floats | None:
        with self._context.phase("master"):
            proposal = self._master.solve(self._context.deadline)
        if proposal.status is Status.INFEASIBLE and self.best.decision is None:
            raise Stop(Status.INFEASIBLE)
        if self.best.admits(proposal.bound):
            self.best.bound = max(self.best.bound, proposal.bound)
        return proposal.decision if proposal.status is Status.OPTIMAL else None

    def _require_bounded(self) -> None:
        oracle = self._oracle
        if self.best.decision is not None and has_unbounded_ray(
            oracle.problem, oracle.sample, self._context, Risk()
        ):
            raise Stop(Status.UNBOUNDED)
