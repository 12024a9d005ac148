"""The L-shaped method's loop, on a sample's first scenarios. It runs on rank 0, on the minimised cost."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from cases.model.arrays import Floats, Indices
from methods.cutting_planes.incumbent import Incumbent
from methods.cutting_planes.master import Master, Proposal
from methods.cutting_planes.trust_region import TrustRegion
from methods.interface import tolerances, tuning
from methods.interface.method import Context
from methods.interface.status import Status, Stop
from methods.subproblems.scaled_oracle import ScaledOracle


@dataclass
class _Pass:
    cost: float = math.inf  # an estimate, unless the pass is complete
    is_complete: bool = False
    learnt: bool = False
    size: float = 0.0
    outputs: Counter[str] = field(default_factory=Counter)


@dataclass
class Search:
    """`run` leaves its answer in `best`, and in the fields from `status` on."""

    master: Master
    oracle: ScaledOracle
    region: TrustRegion
    context: Context
    best: Incumbent
    weights: Floats  # of the first scenarios
    cost_of: Callable[[Floats], float]  # from the scenarios' costs
    has_unbounded_ray: Callable[[], bool]
    stabilised: bool  # or else the region serves only while the master is unbounded
    max_iterations: int
    fewest_solves: int  # in a part of a pass
    suspects_ray: bool = False

    status: Status = Status.SOLVER_ERROR
    message: str = ""
    last: tuple[Floats, Indices] | None = None  # the latest decision, and its scenarios without an optimum
    _solves_a_pass: int = 0
    _last_complete: Any = None  # the latest decision, if its pass was not cut short

    def run(self, start: Floats | None) -> "Search":
        """`start` must satisfy the first stage's own constraints."""
        try:
            proposal = self._next() if start is None else Proposal(Status.OPTIMAL, start)
            while len(self.best.trace) < self.max_iterations:
                self._try(proposal)
                try:
                    proposal = self._next()
                finally:
                    self.best.end_step()
            self.status = Status.ITERATION_LIMIT
        except Stop as stop:
            self.status, self.message = stop.status, stop.message
        return self

    def _try(self, proposal: Proposal) -> None:
        best, decision, previous = self.best, proposal.decision, self.last[0] if self.last else None
        if self.stabilised and self.region.centre is not previous:
            self.oracle.revert()
        best.suggest(decision)
        promise, solves = best.cost - proposal.estimate, self.oracle.details["subproblem_solves"]
        found = self._pass(decision, promise)
        if found.is_complete:
            self._solves_a_pass = self.oracle.details["subproblem_solves"] - solves
        if best.decision is not None and found.cost < math.inf and self.stabilised:
            self.region.judge(promise, best.cost - found.cost)
        is_first = best.decision is None
        is_better = found.is_complete and best.offer(decision, found.cost, found.size, dict(found.outputs))
        if is_first or (is_better and self.stabilised):
            self.region.centre = decision
        if is_better:
            self.master.expect(max(best.size, abs(best.cost)))
        elif not found.learnt or (found.is_complete and np.array_equal(decision, self._last_complete)):
            raise Stop(Status.INACCURATE, "the cuts have stalled at the solver's tolerances")
        self._last_complete = decision if found.is_complete else None

    def _pass(self, decision: Floats, promise: float) -> _Pass:
        """Evaluate a decision part by part. `promise` is the gain over the incumbent that the cuts predict.

        The pass ends early once the parts so far show that gain to be too small. The other scenarios' cuts
        are then of more use at the next decision.
        """
        cuts, parts, result = self.master.cuts, self._parts(promise), _Pass()
        costs, surprise, share = np.empty(len(self.weights)), 0.0, 0.0
        for part in parts:
            found, weights = (
                self.oracle.evaluate(decision, part, relax=True, blocks=cuts.blocks),
                self.weights[part],
            )
            self.last, costs[part] = (decision, part[np.isinf(found.costs)]), found.costs
            result.size += float(weights @ found.sizes)
            result.outputs.update(found.outputs)
            with self.context.phase("master"):
                expected = cuts.estimate(decision, part) if part is not parts[-1] else 0.0
                result.learnt |= cuts.add(
                    found.intercepts, found.subgradients, found.feasibility, decision, part
                )
            if found.feasibility.any():
                return replace(result, is_complete=len(parts) == 1)
            if part is not parts[-1] and weights.any() and np.isfinite(costs[part]).all():
                surprise, share = surprise + float(weights @ found.costs) - expected, share + weights.sum()
                gain = promise - surprise / share
                if result.learnt and gain < tuning.WORTH_A_PASS * self._worth_a_step():
                    return replace(result, cost=self.best.cost - gain)
        if (cost := self.cost_of(costs)) == -math.inf:
            raise Stop(Status.UNBOUNDED)
        return replace(result, cost=cost, is_complete=True)

    def _parts(self, promise: float) -> list[Indices]:
        # Bunches would be found anew in each part.
        is_dear = self._solves_a_pass >= len(self.weights) / 2
        splits = is_dear and self.stabilised and math.isfinite(promise)
        return self.master.cuts.parts(
            splits * self._solves_a_pass // self.fewest_solves, turn=len(self.best.trace)
        )

    def _next(self) -> Proposal:
        """The next decision to try. Raises Stop when there is no need, or no way, to go on."""
        if not self.stabilised and (proposal := self._propose(stabilised=False)).status is Status.OPTIMAL:
            return proposal
        best, bound_is_current = self.best, not self.stabilised
        while True:
            proposal = self._propose(stabilised=True)
            found = proposal.status is Status.OPTIMAL
            promise = best.cost - proposal.estimate
            if not bound_is_current and (not found or promise <= best.tolerance or best.bound == -math.inf):
                self._propose(stabilised=False)
                bound_is_current = True
            worthwhile = found and promise > self._worth_a_step()
            if not (worthwhile and self.stabilised):
                self.region.grow()
            if worthwhile:
                return proposal
            if promise < self._worth_a_step() / 2:
                self.region.grow()

    def _worth_a_step(self) -> float:
        """The gain that a step must promise. Less than the tolerance need not be refuted, but a step for
        nearly all of the open gap would be an unstabilised one."""
        return min(0.95 * self.best.tolerance, tuning.LEVEL * (self.best.cost - self.best.bound))

    def _propose(self, stabilised: bool) -> Proposal:
        best, has_decision = self.best, self.best.decision is not None
        if not self.context.time_left():
            raise Stop(Status.TIME_LIMIT)
        if (
            (self.suspects_ray or self.region.radius > tolerances.SUSPECT_RADIUS)
            and has_decision
            and self.has_unbounded_ray()
        ):
            raise Stop(Status.UNBOUNDED)
        if stabilised and self.region.radius > tolerances.LARGEST_RADIUS:
            raise Stop(Status.INACCURATE, "the first stage has grown beyond what can be solved accurately")
        with self.context.phase("master"):
            if stabilised:
                size = max(abs(best.cost), 1e-3 * best.size)
                proposal = self.master.solve_stabilised(self.region.steps(size), self.context.deadline)
            else:
                proposal = self.master.solve(self.context.deadline)
        if proposal.status not in (Status.OPTIMAL, Status.INFEASIBLE if stabilised else Status.UNBOUNDED):
            if proposal.status is Status.INFEASIBLE and has_decision:
                raise Stop(Status.INACCURATE, "rounding in the cuts has excluded feasible decisions")
            raise Stop(proposal.status, f"in the master, {proposal.message}")
        if not best.admits(proposal.bound):
            raise Stop(Status.INACCURATE, "rounding in the cuts has raised the bound above a known cost")
        best.bound = max(best.bound, proposal.bound)
        if best.is_proven:
            raise Stop(Status.OPTIMAL)
        return proposal
