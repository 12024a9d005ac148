"""Branch and cut on the first stage. It runs on rank 0, on the scaled problem's minimised cost.

At an integer point of the master, the cheapest evidence comes first: the cuts that are known, the relaxed
recourse, and only then its integer programs. A binary decision is then excluded by branching, as in the
integer L-shaped method. Elsewhere Lagrangian cuts close the gap, in ever smaller boxes of the tenders (Carøe
and Schultz, 1999; Ahmed, Tawarmalani and Sahinidis, 2004).
"""

import heapq
import itertools
import math
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from cases.model.arrays import Floats
from methods.benders.integer.effort import Effort
from methods.benders.integer.lagrangian import Query
from methods.benders.integer.master import Candidate, CompiledMasterTree, MasterTree
from methods.benders.integer.model import Lagrangian, LocalCuts, Model
from methods.benders.integer.oracle import IntegerOracle
from methods.benders.integer.trials import Trial, Trials
from methods.benders.search import Search
from methods.cutting_planes.incumbent import Incumbent
from methods.evaluation.costs import admissible
from methods.interface import tolerances, tuning
from methods.interface.risk import Risk
from methods.interface.status import Status, Stop


class Stalled(Exception):
    """The search is too slow. It can go on."""


@dataclass
class _Box:
    """A range of the tenders, with its own master and Lagrangian cuts."""

    master: MasterTree
    lower: Floats
    upper: Floats
    passes: list[LocalCuts] = field(default_factory=list)
    is_tightened: bool = False


class BranchAndCut:
    """Goes on from the `relaxation`, whose finite bound `best` has. It first costs the decision `start`.

    `run` raises Stop where it cannot go on; and with `may_stall` it may raise Stalled.
    """

    def __init__(
        self, relaxation: Search, best: Incumbent, risk: Risk, start: Floats | None, may_stall: bool
    ) -> None:
        oracle, context, problem = relaxation.oracle, relaxation.context, relaxation.oracle.problem
        self._problem, self._context, self._best, self._risk = problem, context, best, risk
        self._cuts, self._weights = relaxation.master.cuts, oracle.sample.weights
        self._max_iterations, self._may_stall = relaxation.max_iterations, may_stall
        self._size = max(relaxation.best.size, abs(best.bound)) or 1.0  # of the costs
        self._integer, self._effort = problem.integer[: problem.first_stage_size], Effort(oracle)
        trials = self._trials = Trials(oracle, self._cuts, best, risk, self._effort, context)
        self._lagrangian, lower, upper = None, np.zeros(0), np.zeros(0)
        links = int((trials.linking & ~self._integer).sum())
        if isinstance(oracle, IntegerOracle):
            self._lagrangian, lower, upper = Lagrangian(oracle), oracle.tenders.lower, oracle.tenders.upper
            links = min(links, len(lower))
        rows = problem.first_stage_rows.sum() + tuning.COMPILED_CUTS + len(lower) * (not trials.is_binary)
        master: MasterTree
        self.is_compiled = rows <= tuning.COMPILED_ROWS and links <= tuning.COMPILED_CONTINUOUS_LINKS
        if self.is_compiled:
            model = Model(self._cuts, self._weights, risk, self._lagrangian)
            master = CompiledMasterTree(relaxation.master, problem, context, best.bound, model, self._size)
        else:
            master = MasterTree(relaxation.master, problem, context, best.bound)
        self._box, self._order = _Box(master, lower, upper), itertools.count(0, -1)
        self._waiting: list[tuple[float, int, _Box]] = []
        self._closed, self._start, self._has_begun = math.inf, start, False
        self.counts = Counter(nodes=0, boxes=1, lagrangian_passes=0)

    def run(self) -> None:
        """Until the incumbent is proven, or else all is closed."""
        best = self._best
        if not self._has_begun:
            self._begin()
        while True:
            master = self._box.master
            bound = min(master.bound, self._closed, *(box[0] for box in self._waiting[:1]))
            if not best.admits(bound):
                best.bound = -math.inf
                raise Stop(Status.INACCURATE, "rounding in the cuts has raised the bound above a known cost")
            best.bound = max(best.bound, bound)
            if best.is_proven or (master.is_finished and not self._waiting):
                return
            if not self._context.time_left():
                raise Stop(Status.TIME_LIMIT)
            if len(best.trace) >= self._max_iterations:
                raise Stop(Status.ITERATION_LIMIT)
            if self._may_stall and self._effort.has_stalled(best.cost - best.bound, self.is_compiled):
                raise Stalled
            if master.is_finished:
                self._closed, self._box = min(self._closed, master.bound), heapq.heappop(self._waiting)[-1]
            elif candidate := self._next():
                self._judge(candidate)

    def _begin(self) -> None:
        self._has_begun, master = True, self._box.master
        if self._start is not None and (decision := admissible(self._problem, self._start)) is not None:
            self._trials.relax(self._trials.of(decision + 0.0))
            self._trials.settle_leader(at_once=True)
        if isinstance(master, CompiledMasterTree):
            with self._context.phase("master"):
                master.aim(math.inf, self._tolerance)
                master.learn_root(self._best.gap * self._size)

    def _next(self) -> Candidate | None:
        """An integer point at which the known cuts have no more to say, if the master comes to one soon."""
        box, master, work = self._box, self._box.master, self._effort.work
        spent, nodes = master.work, master.nodes
        with self._context.phase("master"):
            master.aim(self._target, self._tolerance / 20 if math.isfinite(self._target) else self._tolerance)
            candidate = master.advance(self._trials.cutoff)
            work["tree"] += master.work - spent
            self.counts["nodes"] += master.nodes - nodes
            if candidate is None:
                return None
            # Strictly best first, it would dwell on the cheap side of a jump, and cost no decision beyond it.
            slack = max(self._best.tolerance, self._worth_a_round(candidate))
            if self._waiting and master.bound > self._waiting[0][0] + slack:
                master.reopen()
                self._box = heapq.heapreplace(self._waiting, (master.bound, next(self._order), box))[-1]
                return None
            # A point off the best node is only a heuristic's, and gets a share of the tree's time.
            if not candidate.is_best and work["heuristic"] > work["tree"] / 4:
                master.reopen()
                return None
            work["cuts" if candidate.is_best else "heuristic"] += tuning.SOLVER_WORK // 3
            return None if master.refine(box.passes, self._worth_a_round(candidate) / 10) else candidate

    @property
    def _tolerance(self) -> float:
        return self._best.tolerance or self._best.gap * self._size

    @property
    def _target(self) -> float:
        """The bound from which a node is of no more interest, for now."""
        return min(self._trials.cutoff, self._trials.least_relaxed if self._trials.is_binary else math.inf)

    def _worth_a_round(self, candidate: Candidate) -> float:
        """The rise of the candidate's bound for which cuts are worth their time."""
        gap = self._target - candidate.bound
        return max(
            self._tolerance / 20, tuning.WORTH_A_ROUND * gap if math.isfinite(gap) else self._tolerance
        )

    def _judge(self, candidate: Candidate) -> None:
        """Learn more about the candidate, and dispose of its node."""
        master, trials, work = self._box.master, self._trials, self._effort.work
        if (decision := admissible(self._problem, candidate.decision)) is None:
            return master.exclude(self._integer, math.inf if self._integer.all() else candidate.bound)
        decision = decision + 0.0  # without -0.0, as its bytes name it
        if trials.is_binary and (bound := trials.known_bound(decision)) >= trials.cutoff:
            return master.exclude(trials.linking, bound)
        trial, spent = trials.of(decision), work["relax"]
        # Once a box has Lagrangian cuts, the relaxation's are too weak to be worth a pass.
        if trial.parts and (trials.is_binary or not self._box.passes):
            is_new = trials.relax(trial)
            work["heuristic"] += (work["relax"] - spent) * (not candidate.is_best)
            if is_new or trial.parts:
                trials.settle_leader()
                return master.reopen()
        if not candidate.is_best:
            return master.reopen()
        if self._lagrangian and not trials.is_binary:
            return self._cut_or_split(candidate, trial, self._lagrangian)
        trials.settle(trial)
        is_due = trials.settled > tuning.SETTLED_BEFORE_LAGRANGIAN and work["lagrangian"] < work["settle"]
        if self._lagrangian and is_due and self._separate(candidate, trial, self._lagrangian) is None:
            return None
        return self._exclude(candidate, trial)

    def _exclude(self, candidate: Candidate, trial: Trial) -> None:
        """A settled decision. Where continuous columns link too, only its node's bound holds around it."""
        master, trials = self._box.master, self._trials
        if trials.is_discrete:
            master.exclude(trials.linking, trials.cost_of(trial.bounds))
        elif trials.is_relaxation_exact or not self._may_stall:
            master.exclude(self._integer & (candidate.bound < trials.cutoff), candidate.bound)
        else:
            raise Stop(Status.INACCURATE, "the cuts leave a duality gap")

    def _separate(
        self, candidate: Candidate, trial: Trial, lagrangian: Lagrangian
    ) -> tuple[Floats, Floats] | None:
        """A pass of Lagrangian cuts. Gives each scenario's height by them at the decision, and its dispersion
        by tender; or closes the box, if it is infeasible."""
        box, decision = self._box, trial.decision
        point = np.clip(lagrangian.tenders.matrix @ decision, box.lower, box.upper)
        query = Query(point, box.lower, box.upper, self._worth_a_round(candidate) / 2)
        with self._effort.of_oracle("lagrangian"):
            box.passes, dispersion = lagrangian.separate(query, box.passes)
        self.counts["lagrangian_passes"] += 1
        self._best.end_step()
        if np.isposinf(box.passes[-1].intercepts).any():
            box.master.abandon()
            return None
        intercepts, slopes = lagrangian.supporting(decision, box.passes)
        # With a single box they hold everywhere.
        if self._trials.is_binary or not self.is_compiled:
            self._cuts.add(intercepts, slopes, np.zeros(len(slopes), dtype=bool), decision)
        return intercepts + slopes @ decision, dispersion

    def _cut_or_split(self, candidate: Candidate, trial: Trial, lagrangian: Lagrangian) -> None:
        box, master, trials, best = self._box, self._box.master, self._trials, self._best
        tenders = lagrangian.tenders
        if best.decision is None:
            trials.settle(trial)
        if isinstance(master, CompiledMasterTree) and not box.is_tightened and best.decision is not None:
            least, most = master.ranges(tenders.matrix, best.cost)
            self._closed, box.is_tightened = min(self._closed, best.cost), True
            box.lower = np.maximum(box.lower, np.where(tenders.integer, np.ceil(least), least))
            box.upper = np.minimum(box.upper, np.where(tenders.integer, np.floor(most), most))
            box.master = master.within(tenders.matrix, box.lower, box.upper)
            return None
        if (separated := self._separate(candidate, trial, lagrangian)) is None:
            return None
        heights, dispersion = separated
        is_higher = trials.cost_of(heights) > candidate.bound + self._worth_a_round(candidate)
        if is_higher and (not self.is_compiled or master.refine(box.passes, 0.0)):
            return master.reopen()
        cost = best.cost
        trials.settle(trial)
        if best.cost < cost:  # the gap is then smaller, and finer cuts may close it
            return master.reopen()
        # Each scenario's duality gap is laid on the tenders in which its solutions disagree.
        with np.errstate(invalid="ignore"):
            gaps = np.nan_to_num(trial.costs - heights, posinf=self._size).clip(0)
        totals = dispersion.sum(axis=1, keepdims=True)
        scores = (
            self._risk.adjusted(trial.costs, self._weights)
            * gaps
            @ (dispersion / np.where(totals, totals, 1))
        )
        scores *= box.upper - box.lower > tolerances.FEASIBILITY
        if not isinstance(master, CompiledMasterTree) or not scores.any():
            return self._exclude(candidate, trial)
        master.refine(box.passes, 0.0)
        chosen = int(scores.argmax())
        value = float((tenders.matrix @ trial.decision)[chosen])
        for lower, upper in _halves(box.lower, box.upper, chosen, value, tenders.integer[chosen]):
            child = _Box(master.within(tenders.matrix, lower, upper), lower, upper, box.passes)
            heapq.heappush(self._waiting, (master.bound, next(self._order), child))
            self.counts["boxes"] += 1
        self._box = heapq.heappop(self._waiting)[-1]
        return None


def _halves(
    lower: Floats, upper: Floats, tender: int, value: float, is_integer: bool
) -> list[tuple[Floats, Floats]]:
    """Two boxes that leave out nothing of this one, and meet beside a tender's value."""
    below, above, width = upper.copy(), lower.copy(), upper[tender] - lower[tender]
    if is_integer:
        below[tender] = min(round(value), upper[tender] - 1)
        above[tender] = below[tender] + 1
    else:
        offset = tuning.SPLIT_OFFSET * (width if math.isfinite(width) else 1 + abs(value))
        below[tender] = above[tender] = value + (offset if value + 2 * offset < upper[tender] else -offset)
    return [(lower, below), (above, upper)]
