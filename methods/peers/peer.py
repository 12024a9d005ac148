"""What the peers share: the time limit, the trace, and a check of what they claim."""

import contextlib
import importlib
import math
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from cases import InputError, Problem, Sample
from cases.model.arrays import Floats
from cases.mpisppy.serial import require_extra
from methods.evaluation.costs import decision_costs
from methods.extensive import Extensive
from methods.interface import tolerances
from methods.interface.budget import Budget
from methods.interface.method import Context, Iteration, Solution
from methods.interface.risk import Risk
from methods.interface.sample_method import SampleMethod
from methods.interface.status import Status
from methods.peers import process


@dataclass(frozen=True)
class Claim:
    """How far a peer has come, in minimised terms."""

    bound: float = -math.inf
    cost: float = math.inf  # of the decision
    decision: Floats | None = None
    status: Status = Status.TIME_LIMIT  # should it be stopped now
    message: str = ""


class Progress:
    """A peer reports here. The best of it reaches the run at once, and so survives a stop."""

    def __init__(self, send: process.Send, gap: float) -> None:
        self._send, self._gap = send, gap
        self.best = Claim()

    def report(self, bound: float | None = None, cost: float | None = None, decision: Any = None) -> None:
        best = self.best
        if bound is not None and bound > best.bound:
            best = replace(best, bound=float(bound))
        if cost is not None and cost < best.cost:
            best = replace(best, cost=float(cost), decision=np.array(decision, dtype=float))
        if best is not self.best:
            self.best = best
            self._send(self.best)

    @property
    def is_closed(self) -> bool:
        cost = self.best.cost
        return math.isfinite(cost) and cost - self.best.bound <= self._gap * abs(cost)


class Peer(SampleMethod):
    package: ClassVar[str]

    def __init__(
        self,
        scenarios: int | str = 50,
        *,
        gap: float = 1e-4,
        time_limit_s: float | None = None,
        sampler: str = "lhs",
    ) -> None:
        super().__init__(scenarios, gap, time_limit_s, sampler=sampler, **Risk().settings)

    @contextlib.contextmanager
    def loaded(self) -> Iterator[None]:
        """Import the peer's code, in the run's own process, where that counts as start-up."""
        importlib.import_module(self.package)
        yield

    @abstractmethod
    def run(self, problem: Problem, sample: Sample, progress: Progress) -> Status:
        """In a child process. OPTIMAL stands for the peer's claim to have finished."""

    def check(self, problem: Problem, context: Context) -> None:
        require_extra(self.package, type(self).__name__)
        super().check(problem, context)
        if not problem.first_stage_size:
            raise InputError(f"{type(self).__name__} needs a first stage; use method=extensive")

    def solve_sample(self, problem: Problem, sample: Sample, context: Context) -> Solution:
        budget = Budget(context, self.time_limit_s)
        return budget.finish(self._solve(problem, sample, budget.context, context.deadline))

    def _solve(self, problem: Problem, sample: Sample, context: Context, run_ends: float) -> Solution:
        self.check_sample(problem, sample)
        possible = sample.weights > 0
        sample = Sample(sample.values[possible], sample.weights[possible])
        problem.features.at(sample.values)  # refuses undefined data here, where the error can be told
        claim = Claim()
        trace: list[Iteration] = []

        def in_own_sense(value: float) -> float | None:
            return problem.sense * value if math.isfinite(value) else None

        with self.loaded():
            try:
                for claim in self._claims(problem, sample, context, run_ends):
                    trace.append(
                        Iteration(len(trace) + 1, in_own_sense(claim.bound), in_own_sense(claim.cost))
                    )
                    if claim.decision is not None:
                        context.incumbent(
                            claim.decision,
                            in_own_sense(claim.cost),
                            in_own_sense(min(claim.bound, claim.cost)),
                        )
                    context.progress(f"step {len(trace)}")
            except TimeoutError:
                claim = replace(claim, status=Status.TIME_LIMIT, message="")
            except process.Failed as error:
                claim = replace(claim, status=Status.SOLVER_ERROR, message=f"{self.package} failed: {error}")
        if claim.status in (Status.INFEASIBLE, Status.UNBOUNDED):
            return Solution(claim.status, message=claim.message)
        if claim.status is Status.SOLVER_ERROR or math.isinf(claim.bound):
            # A peer that failed, or whose bound was found wrong, has proven no bound.
            claim, trace = replace(claim, bound=-math.inf), [replace(step, bound=None) for step in trace]
        return Solution(
            claim.status,
            in_own_sense(claim.cost),
            claim.decision,
            in_own_sense(min(claim.bound, claim.cost)),
            claim.message,
            tuple(trace),
            details={"scenarios": len(sample)},
        )

    def _claims(self, problem: Problem, sample: Sample, context: Context, run_ends: float) -> Iterator[Claim]:
        """The peer's limit does not cut short our check of an answer that it found in time."""
        own, deadline = Context(context.seed, context.solver), context.deadline

        def work(send: process.Send) -> None:
            progress = Progress(send, self.gap)
            try:
                status, message = self.run(problem, sample, progress), ""
            except MemoryError:
                raise
            except Exception as error:
                cause = f"{type(error).__name__}: {' '.join(str(error).split())[:300]}"
                status, message = Status.SOLVER_ERROR, f"{self.package} failed: {cause}"
            if message:
                # Should the time run out while the cause is sought, no bound must outlive the failure.
                send(replace(progress.best, bound=-math.inf))
            send(not message and math.isfinite(progress.best.cost - progress.best.bound))
            send(self._judged(replace(progress.best, status=status, message=message), problem, sample, own))

        with contextlib.ExitStack() as stack:
            messages = process.messages(work, lambda: deadline)
            for message in stack.enter_context(contextlib.closing(messages)):
                if isinstance(message, bool):  # it has ended; with an answer?
                    stack.enter_context(context.phase("verification"))
                    deadline = run_ends if message else deadline
                else:
                    yield message

    def _judged(self, claim: Claim, problem: Problem, sample: Sample, context: Context) -> Claim:
        """The peer's last word, with its decision's real cost, or with the cause of its having none."""
        if claim.decision is None or claim.status is Status.SOLVER_ERROR or math.isinf(claim.bound):
            # Any answer shows that the fault is the peer's and not the model's, so any gap will do.
            found = Extensive(gap=0.99).solve_sample(problem, sample, context)
            if found.status in (Status.INFEASIBLE, Status.UNBOUNDED):
                return Claim(status=found.status, message=found.message)
        if claim.decision is None:
            status = Status.SOLVER_ERROR if claim.status is Status.OPTIMAL else claim.status
            return replace(claim, status=status, message=claim.message or f"{self.package} found no decision")
        size = problem.first_stage_size
        decision = np.where(problem.integer[:size], claim.decision.round(), claim.decision)
        (costs,) = decision_costs(problem, decision, sample, context)
        if not np.isfinite(costs).all():
            message = f"{self.package}'s decision has no feasible and bounded recourse in some scenarios"
            return Claim(bound=claim.bound, status=Status.INACCURATE, message=message)
        cost = float(sample.weights @ costs)
        first_costs = abs(problem.cost.constant[:size]) @ abs(decision)
        noise = tolerances.PEER_GAP * (sample.weights @ abs(costs) + first_costs)
        claim = replace(claim, cost=cost, decision=decision)
        if claim.status is Status.SOLVER_ERROR:
            return claim
        if claim.bound > cost + noise:
            message = f"{self.package}'s bound is wrong: its own decision does better"
            return replace(claim, bound=-math.inf, status=Status.INACCURATE, message=message)
        if cost - claim.bound <= self.gap * abs(cost) + noise:
            return replace(claim, status=Status.OPTIMAL, message="")
        if claim.status is Status.OPTIMAL:
            left = f"a gap of {cost - claim.bound:.3g}" if math.isfinite(claim.bound) else "no bound"
            message = f"{self.package} calls its answer optimal, but has {left}"
            return replace(claim, status=Status.INACCURATE, message=message)
        return replace(claim, message=claim.message or "stopped at method.max_iterations")
