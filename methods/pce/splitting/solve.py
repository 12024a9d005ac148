"""Steers the iteration: when to restart, with which penalties, and when to stop."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cases.model.arrays import Floats, Mask
from methods.interface import tolerances
from methods.interface.method import Context
from methods.interface.status import Status
from methods.pce.splitting.certificate import Certificate, Sums
from methods.pce.splitting.iteration import Iteration
from methods.pce.splitting.program import Iterate, ModalProgram
from methods.pce.splitting.ranks import send
from methods.pce.splitting.recession import suspect_sides

# Splitting's proven gap, as a share of the objective: a tenth of the 1e-4 to which it must agree with the
# interior-point solver. Its true error is mostly far smaller.
SPLITTING_GAP = 1e-5
# Of the smallest cost: what some iterate's duals must meet, to show that the cost is bounded. Beside a large
# objective, the gap alone would overlook a cheap variable's ray.
DUAL_VIOLATION = 0.01
# At this gap, and whatever its violations, an answer already shows which lazy rows are tight.
ROUGH_GAP = 3e-3
# Iterations between restarts. Each restart improves the penalties, and costs about fifteen iterations.
RESTART_PERIOD = 35
# A long solve gets periods of this share of its iterations, since changing penalties too often can cycle.
RESTART_SHARE = 0.05
# The clock is read only at restarts, which must therefore not lie farther apart.
LONGEST_RESTART_PERIOD = 200
# Of one solve: five times what the slowest of the built-in and public models need.
MOST_SPLITTING_ITERATIONS = 10_000
# A restart changes a penalty by at most 1 + this factor, so that one odd move cannot spoil it.
PENALTY_STEP = 6.0
# Penalties, as multiples of the first. Larger ones make the duals noisy, and smaller ones the rows.
PENALTY_RANGE = (1e-4, 1e3)
# For a row that stays broken, and while the iteration diverges, so that its ray stands out sooner.
HIGHEST_PENALTY = 1e6
# For a broken row's penalty, at each restart once the gap is closed.
FEASIBILITY_BOOST = 10.0
# With a larger relative gap after so many iterations, each restart also looks for a ray.
DIVERGENT_GAP, DIVERGENT_ITERATIONS = 1e-2, 200
# After so many it looks whatever the gap, which a growing objective can make look small.
SLOW_ITERATIONS = 700
# Where many policies are optimal, plain splitting ends on one with needlessly tight rows. As a barrier does,
# a price on tightness avoids that. Summed over the cones, it starts at this share of the objective.
CENTRING_GAP = 1e-2
# It falls by this at each restart, down to SPLITTING_GAP. A large model needs those five restarts anyway.
CENTRING_DECAY = 0.3


@dataclass(frozen=True)
class Task:
    """`feasibility` is the violation that each row may have. A rough task ignores it."""

    program: ModalProgram
    start: Iterate
    feasibility: Floats
    rough: bool = False


@dataclass(frozen=True)
class Answer:
    status: Status
    iterations: int = 0
    point: Iterate | None = None
    objective: float = math.nan
    bound: float = -math.inf
    message: str = ""


def solve(task: Task, context: Context) -> Answer:
    """On rank 0, while the other ranks are in `ranks.serve`."""
    program = task.program
    if (program.lower - program.upper > tolerances.FEASIBILITY).any():
        return Answer(Status.INFEASIBLE)
    answer = run(send(context, task), context)
    if answer.status is not Status.UNBOUNDED:
        return answer
    # A ray does not prove that there is a feasible point.
    bare = replace(program, cost=0 * program.cost, hessian=0 * program.hessian)
    start = replace(task.start, duals=0 * task.start.duals)
    found = run(send(context, Task(bare, start, task.feasibility)), context)
    status = Status.UNBOUNDED if found.status is Status.OPTIMAL else found.status
    return Answer(status, answer.iterations + found.iterations, message=found.message)


def run(task: Task, context: Context) -> Answer:
    """Rank 0 takes each decision, so that rounding cannot set the ranks apart."""
    communicator, penalties = context.communicator, task.start.penalties
    iteration, judge = Iteration(task.program, task.start, communicator), _Judge(task)
    iteration.measure()
    count, verdict, price = 0, None, 0.0
    while verdict is None:
        period = int(np.clip(RESTART_SHARE * count, RESTART_PERIOD, LONGEST_RESTART_PERIOD))
        iteration.restart(penalties, price)
        iteration.advance(period)
        count += period
        sums, moves = iteration.measure()
        if communicator.rank == 0:
            verdict, penalties = judge.verdict(sums, count, context), judge.balanced(penalties, moves)
        verdict, penalties, seeks_ray, price = communicator.bcast(
            (verdict, penalties, judge.seeks_ray, judge.price)
        )
        if verdict is None and seeks_ray:
            ray = iteration.measure_ray()
            verdict = communicator.bcast(None if communicator.rank else judge.ray_verdict(ray, count))
    if verdict.status is not Status.OPTIMAL:
        return verdict
    return replace(verdict, point=Iterate(*iteration.point(), penalties))


class _Judge:
    """Of the latest point."""

    def __init__(self, task: Task) -> None:
        self._task, self._priced_gap = task, 0.0 if task.rough else CENTRING_GAP
        self._is_bounded = False
        self.seeks_ray, self.price = False, 0.0

    @cached_property
    def _suspect_sides(self) -> tuple[Mask, Mask]:
        return suspect_sides(self._task.program)

    def verdict(self, sums: Sums, count: int, context: Context) -> Answer | None:
        """None to go on."""
        self._found = found = Certificate(self._task.program, sums)
        self._broken = found.violations > self._task.feasibility
        self._priced_gap *= CENTRING_DECAY
        was_priced, is_priced = self.price > 0, self._priced_gap > SPLITTING_GAP
        self.price = is_priced * self._priced_gap * found.scale / max(self._task.program.cones, 1)
        if not (self._is_bounded or self._task.rough):
            self._is_bounded = found.dual_violation(*self._suspect_sides) <= DUAL_VIOLATION
        self._is_closed = found.gap <= SPLITTING_GAP and self._is_bounded and not (was_priced or is_priced)
        self._diverges = found.gap > DIVERGENT_GAP and count > DIVERGENT_ITERATIONS
        self.seeks_ray = self._diverges or count > SLOW_ITERATIONS
        if found.gap <= ROUGH_GAP if self._task.rough else self._is_closed and not self._broken.any():
            return Answer(Status.OPTIMAL, count, None, found.objective, min(found.bound, found.objective))
        if not context.time_left():
            return Answer(Status.TIME_LIMIT, count)
        if count >= MOST_SPLITTING_ITERATIONS or not math.isfinite(found.gap):
            message = (
                f"splitting stalled after {count} iterations, at a relative gap of {found.gap:.1e} "
                f"and a violation of {found.violations.max(initial=0):.1e}"
            )
            return Answer(Status.INACCURATE, count, message=message)
        return None

    def ray_verdict(self, ray: Sums, count: int) -> Answer | None:
        if self._found.is_infeasible(ray):
            return Answer(Status.INFEASIBLE, count)
        return Answer(Status.UNBOUNDED, count) if self._found.has_unbounded_ray(ray) else None

    def balanced(self, penalties: Floats, moves: Floats) -> Floats:
        """Each penalty goes towards the ratio of its dual's move to its row's.

        So a tight row comes to act as an equality, and a slack one to hold nothing back.
        """
        rows, duals = moves[0], moves[1] / penalties
        damping = (rows + duals) / PENALTY_STEP + tolerances.ROUNDED_ZERO
        change, is_pressed = (duals + damping) / (rows + damping), np.array(self._diverges)
        if self._is_closed:
            # Only feasibility is left, which larger penalties favour.
            is_pressed = self._broken[: penalties.shape[1]]
            change = np.maximum(change, np.where(is_pressed, FEASIBILITY_BOOST, 1))
        least, most = PENALTY_RANGE
        return np.clip(
            penalties * change, least, np.where(is_pressed, HIGHEST_PENALTY, np.maximum(penalties, most))
        )
