"""Progressive hedging: each scenario picks its own first stage, and prices and a penalty make them agree."""

import math
import time
from dataclasses import replace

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
from methods.interface.method import Context, Solution
from methods.interface.risk import Risk
from methods.interface.sample_method import SampleMethod
from methods.interface.status import Status, Stop
from methods.reductions.scaling import Scaling
from methods.reductions.value_at_risk import with_value_at_risk
from methods.solvers.convexity import require_convex
from methods.subproblems.diagnosis import explain_sample, unbounded_at_mean
from methods.subproblems.oracle import Optima, Oracle


class Hedging(SampleMethod):
    """The settings are described in conf/method/hedging.yaml."""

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
        deadline = time.monotonic() + self.time_limit_s
        self.check_sample(problem, sample)
        with context.phase("presolve"):
            hedged = with_value_at_risk(problem, self.risk)
            scaling = Scaling.for_inputs(hedged, sample.values)
            require_convex(scaling.problem, sample.values)
        seconds = deadline - time.monotonic()
        oracle = Oracle(scaling.problem, sample, context, time_limit_s=seconds, gap=self.gap / 4)
        solution = scaling.restore(oracle.lead(lambda _: self._lead(oracle, context, deadline)))
        if hedged is problem or solution.first_stage is None:
            return solution
        return replace(solution, first_stage=solution.first_stage[: problem.first_stage_size])

    def _lead(self, oracle: Oracle, context: Context, deadline: float) -> Solution:
        problem, sample = oracle.problem, oracle.sample
        search, at_mean = _Search(oracle, context, self.gap, deadline), Status.SOLVER_ERROR
        try:
            start = oracle.mean_value()
            at_mean = start.status
            status, message = search.run(start.first_stage, self.max_iterations)
        except Stop as stop:
            status, message = stop.status, stop.message
        if status in (Status.INFEASIBLE, Status.UNBOUNDED):
            message = explain_sample(status, problem, sample.values, context.solver, deadline)
        elif status is Status.TIME_LIMIT:
            message = f"stopped at method.time_limit_s={self.time_limit_s:g}" + unbounded_at_mean(
                at_mean, problem
            )
        details = {"scenarios": len(sample), "iterations": len(search.best.trace), **oracle.details}
        return search.best.solution(problem, status, message, details)


class _Search:
    """In terms of the scaled problem's minimised cost.

    The prices average to zero, so the scenarios' optima at those prices alone give a Lagrangian bound. Each
    of those optima is also a cut, and a master over all cuts so far finds the best mix of the prices tried.
    """

    def __init__(self, oracle: Oracle, context: Context, gap: float, deadline: float) -> None:
        self._oracle, self._context, self._deadline = oracle, context, deadline
        self._weights, self.best = oracle.sample.weights, Incumbent(gap)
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
        alone = self._raise_bound(prices, centre)
        decisions = np.where(np.isnan(alone.first_stages), centre, alone.first_stages)
        centre = weights @ decisions
        spread = np.sqrt(weights @ (decisions - centre) ** 2)
        spread = np.maximum(spread, 0.3 * spread.mean()) if spread.any() else 1 + abs(centre)
        self._try(start)
        self._try(self._nearest_feasible(centre, spread))
        penalty, gaps = self._first_penalty(alone) / spread**2, []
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
            alone = self._raise_bound(prices, centre)
            decisions, previous = self._pulled(prices, penalty, centre), centre
            centre = weights @ decisions
            # Residual balancing: a firmer penalty while they disagree, a looser one while the centre travels.
            apart = weights @ (((decisions - centre) / spread) ** 2).sum(axis=1)
            moved = (((centre - previous) / spread) ** 2).sum()
            penalty = penalty * (1.25 if apart > 25 * moved else 0.7 if moved > 4 * apart else 1)
            self._try(self._nearest_feasible(centre, spread))
            if self._hulls:
                self._try(self._most_promising(alone.first_stages, centre, spread))
        return Status.ITERATION_LIMIT, f"stopped at method.max_iterations={max_iterations}"

    def _pulled(self, prices: Floats, penalty: Floats, centre: Floats) -> Floats:
        if self._hulls:
            return self._hulls.nearest(prices, penalty, centre)
        found = self._oracle.solve(linear=prices, proximal=penalty, centre=centre, piecewise=True)
        return np.where(np.isnan(found.first_stages), centre, found.first_stages)

    def _most_promising(self, decisions: Floats, centre: Floats, spread: Floats) -> Floats | None:
        """The scenario's own decision that lies nearest the centre, of those not yet tried."""
        distances = (((decisions - centre) / spread) ** 2).sum(axis=1)
        order = np.argsort(distances)[: np.isfinite(distances).sum()]
        return next((decisions[k] for k in order if decisions[k].tobytes() not in self._tried), None)

    def _first_penalty(self, alone: Optima) -> float:
        """As if what agreement costs, over foresight, were a square of the usual distance from the centre."""
        finite = np.isfinite(alone.costs)
        size = float(self._weights[finite] @ abs(alone.costs[finite])) or 1.0
        regret = self.best.cost - self.best.bound
        regret = min(regret, 0.1 * size) if regret > 0 else 0.1 * size
        return regret / max(self._oracle.problem.first_stage_size, 1)

    def _raise_bound(self, prices: Floats, centre: Floats) -> Optima:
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
        steepest = (abs(self._master.cuts.slopes) * spread).max(initial=0) + abs(
            self._master.cuts.own_cost
        ) @ spread
        steps = Steps(centre, np.full((len(centre), 1), np.inf), (10 * steepest + 1) / spread[:, None])
        with self._context.phase("master"):
            proposal = self._master.solve_stabilised(steps, self._deadline)
        return proposal.decision if proposal.status is Status.OPTIMAL else None

    def _best_by_cuts(self) -> Floats | None:
        with self._context.phase("master"):
            proposal = self._master.solve(self._deadline)
        if proposal.status is Status.INFEASIBLE and self.best.decision is None:
            raise Stop(Status.INFEASIBLE)
        if self.best.admits(proposal.bound):
            self.best.bound = max(self.best.bound, proposal.bound)
        return proposal.decision if proposal.status is Status.OPTIMAL else None

    def _require_bounded(self) -> None:
        oracle = self._oracle
        if self.best.decision is not None and has_unbounded_ray(
            oracle.problem, oracle.sample, self._context, self._deadline, Risk()
        ):
            raise Stop(Status.UNBOUNDED)
