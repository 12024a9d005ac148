"""The scenarios' recourse programs, dealt out over the MPI ranks."""

import time
from dataclasses import dataclass

import numpy as np

from cases import Sample
from cases.model.arrays import Floats, Mask
from methods.engine.bases import Bases
from methods.engine.programs import elastic
from methods.engine.recourse import Recourse
from methods.interface.method import Context
from methods.interface.status import Status


@dataclass(frozen=True)
class Request:
    bids: Floats
    count: int  # of the first scenarios
    seconds: float
    near_last: bool  # whether the last request's bases are the better start, or those before it


@dataclass
class Responses:
    """One entry a scenario. Where it is infeasible, value and slope are those of its least violation."""

    values: Floats
    slopes: Floats
    infeasible: Mask
    unbounded: Mask
    outputs: Floats  # summed with the sample's weights
    failure: tuple[Status, str] | None = None
    solves: int = 0
    pivots: int = 0

    @classmethod
    def blank(cls, count: int, first_stage_size: int, output_count: int) -> "Responses":
        infeasible, unbounded = np.zeros((2, count), dtype=bool)
        return cls(
            np.zeros(count),
            np.zeros((count, first_stage_size)),
            infeasible,
            unbounded,
            np.zeros(output_count),
        )


class Subproblems:
    """Rank 0 calls `evaluate` and finally `dismiss`; the other ranks `serve` until then."""

    def __init__(self, recourse: Recourse, sample: Sample, context: Context, stored_bases: bool) -> None:
        self.recourse, self._context = recourse, context
        self._problem = recourse.problem
        world = self._world = context.communicator
        # Dealt in turn, so that every first part of the sample is shared evenly too.
        mine = slice(world.rank, None, world.size)
        self._features = self._problem.features.at(sample.values[mine])
        self._weights = sample.weights[mine]
        self._bases = Bases(sample.values[mine]) if stored_bases else None
        self.passes: list[int] = []
        self.solves = self.pivots = 0

    def evaluate(self, request: Request) -> Responses:
        with self._context.phase("messages"):
            self._world.bcast(request)
        shares = self._answer(request)
        whole = Responses.blank(request.count, len(request.bids), len(self._problem.outputs.names))
        for rank, share in enumerate(shares):
            dealt = slice(rank, None, self._world.size)
            whole.values[dealt], whole.slopes[dealt] = share.values, share.slopes
            whole.infeasible[dealt], whole.unbounded[dealt] = share.infeasible, share.unbounded
            whole.outputs += share.outputs
            whole.failure = whole.failure or share.failure
        self.passes.append(request.count)
        self.solves, self.pivots = sum(s.solves for s in shares), sum(s.pivots for s in shares)
        return whole

    def serve(self) -> None:
        while (request := self._world.bcast(None)) is not None:
            self._answer(request)

    def dismiss(self) -> None:
        self._world.bcast(None)

    def _answer(self, request: Request) -> list[Responses]:
        with self._context.phase("subproblems"):
            share = self._solve_share(request)
        with self._context.phase("messages"):
            return self._world.allgather(share)

    def _solve_share(self, request: Request) -> Responses:
        recourse, bases, outputs = self.recourse, self._bases, self._problem.outputs
        deadline = time.monotonic() + request.seconds
        count = len(range(self._world.rank, request.count, self._world.size))
        share = Responses.blank(count, len(request.bids), len(outputs.names))
        recourse.fix(request.bids)
        if bases:
            bases.settle(keep=request.near_last)
        for scenario, features in enumerate(self._features[:count]):
            if time.monotonic() > deadline:
                share.failure = Status.TIME_LIMIT, ""
                break
            recourse.load(features)
            seconds = deadline - time.monotonic()
            outcome = bases.solve(recourse, scenario, seconds) if bases else recourse.solve(seconds)
            if outcome.values is not None:
                share.values[scenario], share.slopes[scenario] = outcome.cost, recourse.slope()
                if outputs.names:
                    share.outputs += self._weights[scenario] * outputs.at(outcome.values, features)
            elif outcome.status is Status.UNBOUNDED:
                share.unbounded[scenario] = True
            elif outcome.status is Status.INFEASIBLE:
                share.infeasible[scenario] = True
                share.failure = self._least_violation(share, scenario)
            else:
                share.failure = outcome.status, f"in a scenario, {outcome.message}"
            if share.failure:
                break
            if scenario % 16 == 0:
                self._context.progress(f"pass {len(self.passes) + 1}", scenario + 1, count)
        share.solves, share.pivots = recourse.solves, recourse.pivots
        return share

    def _least_violation(self, share: Responses, scenario: int) -> tuple[Status, str] | None:
        """Cuts come from a slack LP, because dual rays go missing after a solver's presolve."""
        program = self.recourse.program()
        if (program.lower > program.upper).any() or (program.row_lower > program.row_upper).any():
            share.values[scenario] = 1.0  # whatever the bids, so the cut is 1 ≤ 0
            return None
        session = self._context.solver.open(elastic(program))
        result = session.solve()
        if result.status is not Status.OPTIMAL:
            return Status.SOLVER_ERROR, f"no feasibility cut for an infeasible scenario: {result.message}"
        share.values[scenario] = result.objective
        share.slopes[scenario] = session.reduced_costs(share.slopes.shape[1])
        return None
