"""The Benders loop on one set of scenarios. It runs on rank 0, in terms of the minimised cost."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from cases.model.arrays import Floats
from methods.benders.master import Master, Proposal
from methods.benders.region import TrustRegion
from methods.benders.subproblems import Request, Responses, Subproblems
from methods.interface.method import Context, Iteration
from methods.interface.status import Status

# An objective near zero has no relative gap, so a difference this small always counts as closed.
ABSOLUTE_GAP = 1e-7
# The radii at which an endless descent is suspected, and at which the search gives up.
FAR, TOO_FAR = 1e2, 1e10


class Stop(Exception):
    def __init__(self, status: Status, message: str = "") -> None:
        self.status, self.message = status, message


@dataclass
class Search:
    """`run` leaves its answer in the fields from `status` on."""

    master: Master
    subproblems: Subproblems
    region: TrustRegion
    context: Context
    count: int  # of the first scenarios
    cost_of: Callable[[Floats], float]  # from the scenarios' costs
    descends_for_ever: Callable[[], bool]
    gap: float
    stabilised: bool  # or else the region serves only while the master is unbounded
    max_iterations: int
    deadline: float

    status: Status = Status.SOLVER_ERROR
    message: str = ""
    bound: float = -math.inf
    incumbent: float = math.inf
    best: tuple[Floats, Responses] | None = None
    last: tuple[Floats, Responses] | None = None
    trace: list[Iteration] = field(default_factory=list)

    def run(self, start: Floats | None) -> "Search":
        """`start` must satisfy the first stage's own constraints."""
        try:
            proposal = self._next() if start is None else Proposal(Status.OPTIMAL, start)
            while len(self.trace) < self.max_iterations:
                self._try(proposal)
                try:
                    proposal = self._next()
                finally:
                    self.trace.append(
                        Iteration(len(self.trace) + 1, min(self.bound, self.incumbent), self.incumbent)
                    )
            self.status = Status.ITERATION_LIMIT
        except Stop as stop:
            self.status, self.message = stop.status, stop.message
        return self

    @property
    def _seconds(self) -> float:
        return self.deadline - time.monotonic()

    @property
    def _tolerance(self) -> float:
        return self.gap * abs(self.incumbent) + ABSOLUTE_GAP if self.best else 0.0

    def _try(self, proposal: Proposal) -> None:
        bids, previous = proposal.bids, self.last[0] if self.last else None
        near_last = not self.stabilised or self.region.centre is previous
        responses = self.subproblems.evaluate(Request(bids, self.count, self._seconds, near_last))
        self.last = bids, responses
        if responses.failure:
            raise Stop(*responses.failure)
        feasible = not responses.infeasible.any()
        if feasible and responses.unbounded.any():
            raise Stop(Status.UNBOUNDED)
        with self.context.phase("master"):
            learnt = self.master.add_cuts(proposal, responses)
        cost = self.cost_of(responses.values) if feasible else math.inf
        if self.best is None:
            self.region.centre = bids
        elif feasible and self.stabilised:
            self.region.judge(bids, self.incumbent - proposal.estimate, self.incumbent - cost)
        if cost < self.incumbent:
            self.incumbent, self.best = cost, self.last
        elif not learnt or (previous is not None and np.array_equal(bids, previous)):
            raise Stop(Status.INACCURATE, "the cuts have stalled at the solver's tolerances")

    def _next(self) -> Proposal:
        """The next bids to try. Raises Stop when there is no need, or no way, to go on."""
        if not self.stabilised and (proposal := self._propose(near=False)).status is Status.OPTIMAL:
            return proposal
        bound_is_current = not self.stabilised
        while True:
            proposal = self._propose(near=True)
            found = proposal.status is Status.OPTIMAL
            promise = self.incumbent - proposal.estimate
            if not bound_is_current and (not found or promise <= self._tolerance or self.bound == -math.inf):
                self._propose(near=False)
                bound_is_current = True
            # A step is worth a pass over the scenarios only if it may close a good part of the gap.
            worthwhile = found and promise > self._tolerance / 2
            if not (worthwhile and self.stabilised):
                self.region.grow()
            if worthwhile:
                return proposal
            if promise < self._tolerance / 4:
                self.region.grow()

    def _propose(self, near: bool) -> Proposal:
        if self._seconds <= 0:
            raise Stop(Status.TIME_LIMIT)
        if self.region.radius > FAR and self.best and self.descends_for_ever():
            raise Stop(Status.UNBOUNDED)
        if near and self.region.radius > TOO_FAR:
            raise Stop(Status.INACCURATE, "the first stage has grown beyond what can be solved accurately")
        with self.context.phase("master"):
            if near:
                proposal = self.master.best_near(self.region, self.incumbent, self._seconds)
            else:
                proposal = self.master.best_anywhere(self._seconds)
        if proposal.status not in (Status.OPTIMAL, Status.INFEASIBLE if near else Status.UNBOUNDED):
            if proposal.status is Status.INFEASIBLE and self.best:
                raise Stop(Status.INACCURATE, "rounding in the cuts has excluded feasible bids")
            raise Stop(proposal.status, f"in the master, {proposal.message}")
        self.bound = max(self.bound, proposal.bound)
        if self.best and self.incumbent - self.bound <= self._tolerance:
            raise Stop(Status.OPTIMAL)
        return proposal
