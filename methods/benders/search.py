"""The Benders loop on the first scenarios of a sample. It runs on rank 0, in terms of the minimised cost."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cases.model.arrays import Floats
from methods.benders.region import TrustRegion
from methods.engine.incumbent import Incumbent
from methods.engine.master import Master, Proposal
from methods.engine.oracle import Evaluation, Oracle
from methods.engine.share import Stop
from methods.interface.method import Context
from methods.interface.status import Status

# The radii at which an endless descent is suspected, and at which the search gives up.
FAR, TOO_FAR = 1e2, 1e10


@dataclass
class Search:
    """`run` leaves its answer in `best`, and in the fields from `status` on."""

    master: Master
    oracle: Oracle
    region: TrustRegion
    context: Context
    best: Incumbent
    weights: Floats  # of the first scenarios
    cost_of: Callable[[Floats], float]  # from the scenarios' costs
    descends_for_ever: Callable[[], bool]
    stabilised: bool  # or else the region serves only while the master is unbounded
    max_iterations: int
    deadline: float
    suspects_descent: bool = False

    status: Status = Status.SOLVER_ERROR
    message: str = ""
    last: tuple[Floats, Evaluation] | None = None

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
        found = self.oracle.evaluate(decision, np.arange(len(self.weights)), relax=True)
        self.last = decision, found
        feasible = not found.feasibility.any()
        if feasible and np.isneginf(found.costs).any():
            raise Stop(Status.UNBOUNDED)
        with self.context.phase("master"):
            learnt = self.master.cuts.add(found.intercepts, found.subgradients, found.feasibility, decision)
        cost = self.cost_of(found.costs) if feasible else math.inf
        if best.decision is None:
            self.region.centre = decision
        elif feasible and self.stabilised:
            self.region.judge(decision, best.cost - proposal.estimate, best.cost - cost)
        if best.offer(decision, cost, float(self.weights @ found.sizes), found.outputs):
            self.master.expect(max(best.size, abs(best.cost)))
        elif not learnt or (previous is not None and np.array_equal(decision, previous)):
            raise Stop(Status.INACCURATE, "the cuts have stalled at the solver's tolerances")

    def _next(self) -> Proposal:
        """The next decision to try. Raises Stop when there is no need, or no way, to go on."""
        if not self.stabilised and (proposal := self._propose(near=False)).status is Status.OPTIMAL:
            return proposal
        best, bound_is_current = self.best, not self.stabilised
        while True:
            proposal = self._propose(near=True)
            found = proposal.status is Status.OPTIMAL
            promise = best.cost - proposal.estimate
            if not bound_is_current and (not found or promise <= best.tolerance or best.bound == -math.inf):
                self._propose(near=False)
                bound_is_current = True
            # A step is worth a pass over the scenarios only if it may close a good part of the gap.
            worthwhile = found and promise > best.tolerance / 2
            if not (worthwhile and self.stabilised):
                self.region.grow()
            if worthwhile:
                return proposal
            if promise < best.tolerance / 4:
                self.region.grow()

    def _propose(self, near: bool) -> Proposal:
        best, has_decision = self.best, self.best.decision is not None
        if time.monotonic() > self.deadline:
            raise Stop(Status.TIME_LIMIT)
        if (self.suspects_descent or self.region.radius > FAR) and has_decision and self.descends_for_ever():
            raise Stop(Status.UNBOUNDED)
        if near and self.region.radius > TOO_FAR:
            raise Stop(Status.INACCURATE, "the first stage has grown beyond what can be solved accurately")
        with self.context.phase("master"):
            if near:
                size = max(abs(best.cost), 1e-3 * best.size)
                proposal = self.master.best_near(self.region.steps(size), self.deadline)
            else:
                proposal = self.master.best_anywhere(self.deadline)
        if proposal.status not in (Status.OPTIMAL, Status.INFEASIBLE if near else Status.UNBOUNDED):
            if proposal.status is Status.INFEASIBLE and has_decision:
                raise Stop(Status.INACCURATE, "rounding in the cuts has excluded feasible decisions")
            raise Stop(proposal.status, f"in the master, {proposal.message}")
        if not best.admits(proposal.bound):
            raise Stop(Status.INACCURATE, "rounding in the cuts has raised the bound above a known cost")
        best.bound = max(best.bound, proposal.bound)
        if best.is_proven:
            raise Stop(Status.OPTIMAL)
        return proposal
