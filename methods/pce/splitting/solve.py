"""Steers the iteration: when to restart, with which penalties, and when to stop."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cases.model.arrays import Floats, Mask
from methods.interface import tolerances, tuning
from methods.interface.method import Context
from methods.interface.status import Status
from methods.pce.splitting.certificate import Certificate, Sums
from methods.pce.splitting.iteration import Iteration
from methods.pce.splitting.program import Iterate, ModalProgram
from methods.pce.splitting.ranks import send
from methods.pce.splitting.recession import suspects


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
    """On rank 0, while the other ranks are in `roles.serve`."""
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
        period = int(
            np.clip(tuning.RESTART_SHARE * count, tuning.RESTART_PERIOD, tuning.LONGEST_RESTART_PERIOD)
        )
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
    point = iteration.point()
    return replace(verdict, point=point and Iterate(*point, penalties))


class _Judge:
    """Of the latest point."""

    def __init__(self, task: Task) -> None:
        self._task, self._priced_gap = task, 0.0 if task.rough else tuning.CENTRING_GAP
        self._is_bounded = False
        self.seeks_ray, self.price = False, 0.0

    @cached_property
    def _suspects(self) -> tuple[Mask, Mask, Mask]:
        return suspects(self._task.program)

    def verdict(self, sums: Sums, count: int, context: Context) -> Answer | None:
        """None to go on."""
        self._found = found = Certificate(self._task.program, sums)
        self._broken = found.violations > self._task.feasibility
        self._priced_gap *= tuning.CENTRING_DECAY
        was_priced, is_priced = self.price > 0, self._priced_gap > tolerances.SPLITTING_GAP
        self.price = is_priced * self._priced_gap * found.scale / max(self._task.program.cones, 1)
        if not (self._is_bounded or self._task.rough):
            self._is_bounded = found.dual_violation(*self._suspects) <= tolerances.DUAL_VIOLATION
        self._is_closed = (
            found.gap <= tolerances.SPLITTING_GAP and self._is_bounded and not (was_priced or is_priced)
        )
        self._diverges = found.gap > tuning.DIVERGENT_GAP and count > tuning.DIVERGENT_ITERATIONS
        self.seeks_ray = self._diverges or count > tuning.SLOW_ITERATIONS
        if found.gap <= tuning.ROUGH_GAP if self._task.rough else self._is_closed and not self._broken.any():
            return Answer(Status.OPTIMAL, count, None, found.objective, min(found.bound, found.objective))
        if not context.time_left():
            return Answer(Status.TIME_LIMIT, count)
        if count >= tuning.MOST_SPLITTING_ITERATIONS or not math.isfinite(found.gap):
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
        damping = (rows + duals) / tuning.PENALTY_STEP + tolerances.ROUNDED_ZERO
        change, is_pressed = (duals + damping) / (rows + damping), np.array(self._diverges)
        if self._is_closed:
            # Only feasibility is left, which larger penalties favour.
            is_pressed = self._broken[: penalties.shape[1]]
            change = np.maximum(change, np.where(is_pressed, tuning.FEASIBILITY_BOOST, 1))
        least, most = tuning.PENALTY_RANGE
        return np.clip(
            penalties * change,
            least,
            np.where(is_pressed, tuning.HIGHEST_PENALTY, np.maximum(penalties, most)),
        )
