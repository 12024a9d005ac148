"""What decisions cost: first with the relaxed recourse, then with its integers, each as far as is needed."""

import math
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from cases import Trait
from cases.model.arrays import Floats, Indices
from methods.benders.integer.effort import Effort
from methods.benders.integer.oracle import IntegerOracle
from methods.benders.integer.tenders import linking_columns
from methods.cutting_planes.cuts import Cuts
from methods.cutting_planes.incumbent import Incumbent
from methods.interface import tuning
from methods.interface.method import Context
from methods.interface.risk import Risk
from methods.interface.status import Status, Stop
from methods.subproblems.scaled_oracle import ScaledOracle, ScenarioCosts


@dataclass
class Trial:
    """What is known of one decision. `parts` are the scenarios whose relaxed recourse is still to solve."""

    decision: Floats
    parts: list[Indices]
    bounds: Floats  # by scenario
    costs: Floats
    size: float = 0.0
    outputs: Counter[str] = field(default_factory=Counter)
    is_screened: bool = False
    is_settled: bool = False


class Trials:
    """Adds to `cuts`, and offers each decision whose true cost is known to `best`.

    `is_discrete` if only integers link the stages, and `is_binary` if each of those has at most two values.
    """

    def __init__(
        self, oracle: ScaledOracle, cuts: Cuts, best: Incumbent, risk: Risk, effort: Effort, context: Context
    ) -> None:
        self._oracle, self._cuts, self._best, self._risk = oracle, cuts, best, risk
        self._effort, self._context, self._weights = effort, context, oracle.sample.weights
        problem, self.linking = oracle.problem, linking_columns(oracle.problem)
        links = np.flatnonzero(self.linking)
        spans = np.floor(problem.upper.constant[links]) - np.ceil(problem.lower.constant[links])
        self.is_discrete = bool(problem.integer[links].all())
        self.is_binary = self.is_discrete and bool((spans <= 1).all())
        self.is_relaxation_exact = Trait.INTEGER_RECOURSE not in problem.traits
        self._trials: dict[bytes, Trial] = {}
        self._recourse_bounds: dict[bytes, float] = {}  # of the settled decisions, by their linking columns
        self._leader: Trial | None = None
        self.least_relaxed, self._challengers = math.inf, 0

    @property
    def cutoff(self) -> float:
        """A bound from here on shows that a decision cannot beat the incumbent by enough."""
        return self._best.cost - 0.99 * self._best.tolerance

    @property
    def settled(self) -> int:
        return len(self._recourse_bounds)

    def cost_of(self, costs: Floats) -> float:
        return math.inf if np.isposinf(costs).any() else self._risk(costs, self._weights)

    def known_bound(self, decision: Floats) -> float:
        """On its cost, if a decision with the same linking columns is settled."""
        recourse = self._recourse_bounds.get(decision[self.linking].tobytes(), -math.inf)
        return float(self._cuts.own_cost @ decision) + recourse

    def of(self, decision: Floats) -> Trial:
        if decision.tobytes() not in self._trials:
            if not self.is_discrete:
                self._trials.clear()  # as a continuous decision seldom comes again
            count = len(self._weights)
            wanted = count // tuning.RELAXED_PART_SCENARIOS if self.is_discrete else 1
            parts = self._cuts.parts(wanted, turn=len(self._trials))
            self._trials[decision.tobytes()] = Trial(
                decision, parts, np.full(count, -np.inf), np.zeros(count)
            )
        return self._trials[decision.tobytes()]

    def relax(self, trial: Trial) -> bool:
        """Solve parts of the relaxed recourse, until the cuts rank the decision behind a known one.

        Says if that has given a new cut.
        """
        cuts, decision, everyone, is_new = self._cuts, trial.decision, np.arange(len(self._weights)), False
        self._challengers += 1
        if not trial.is_screened and self._screen(trial):
            return True
        while trial.parts:
            part = trial.parts.pop(0)
            with self._effort.of_oracle("relax"):
                found = self._oracle.evaluate(decision, part, relax=True, blocks=cuts.blocks)
            self._note(trial, part, found)
            with self._context.phase("master"):
                is_new |= cuts.add(found.intercepts, found.subgradients, found.feasibility, decision, part)
                if found.feasibility.any():
                    trial.parts, trial.is_settled = [], True
                elif trial.parts and cuts.estimate(decision, everyone) > self.least_relaxed:
                    break
        if not trial.parts and not trial.is_settled:
            if self.is_relaxation_exact:
                trial.is_settled = True
                self._offer(trial)
            if (cost := self.cost_of(trial.bounds)) < self.least_relaxed:
                self._leader, self.least_relaxed, self._challengers = trial, cost, 0
                self._best.suggest(decision)
        self._best.end_step()
        return is_new

    def _screen(self, trial: Trial) -> bool:
        """Whether new cuts from the mean scenario alone rank the decision behind a known one."""
        cuts, decision, everyone = self._cuts, trial.decision, np.arange(len(self._weights))
        trial.is_screened = True
        if len(trial.parts) < 2 or not isinstance(self._oracle, IntegerOracle):
            return False
        if (found := self._oracle.cuts_at_mean(decision)) is None:
            return False
        self._effort.work["relax"] += tuning.SOLVER_WORK // 3
        with self._context.phase("master"):
            is_new = cuts.add(*found, everyone < 0, decision)
            return is_new and cuts.estimate(decision, everyone) > self.least_relaxed

    def settle_leader(self, at_once: bool = False) -> None:
        """The decision of least relaxed cost, for an incumbent before the master has come round to it."""
        work = self._effort.work
        is_due = self._challengers >= tuning.CHALLENGERS or work["tree"] > work["relax"]
        if not (self._leader and (at_once or (is_due and work["settle"] <= work.total() / 3))):
            return
        trial, self._leader = self._leader, None
        if not isinstance(self._oracle, IntegerOracle):
            self.settle(trial)
        elif not trial.is_settled and self.cost_of(trial.bounds) < self.cutoff:
            trial.size, trial.outputs = 0.0, Counter()
            with self._effort.of_oracle("settle"):
                self._note(
                    trial, np.arange(len(self._weights)), self._oracle.evaluate_roughly(trial.decision)
                )
            self._offer(trial)
            self._best.end_step()

    def settle(self, trial: Trial) -> None:
        """Solve the integer programs; for a binary decision only until they show that it is no better."""
        if trial.is_settled:
            return
        trial.is_settled, trial.size, trial.outputs, count = True, 0.0, Counter(), len(self._weights)
        step = (
            max(-(-count // tuning.INTEGER_PARTS), self._context.communicator.size)
            if self.is_binary
            else count
        )
        is_incumbent = trial.decision is self._best.decision
        for start in range(0, count, step):
            # An incumbent that was costed roughly gets its true cost.
            if self.is_binary and self.cost_of(trial.bounds) >= self.cutoff and not is_incumbent:
                break
            part = np.arange(start, min(start + step, count))
            with self._effort.of_oracle("settle"):
                self._note(trial, part, self._oracle.evaluate(trial.decision, part, cuts=False))
        else:
            self._offer(trial)
        recourse = self.cost_of(trial.bounds) - float(self._cuts.own_cost @ trial.decision)
        self._recourse_bounds[trial.decision[self.linking].tobytes()] = recourse
        self._best.end_step()

    def _note(self, trial: Trial, part: Indices, found: ScenarioCosts) -> None:
        trial.costs[part], trial.bounds[part] = found.costs, np.maximum(found.bounds, trial.bounds[part])
        trial.size += float(self._weights[part] @ found.sizes)
        trial.outputs.update(found.outputs)

    def _offer(self, trial: Trial) -> None:
        if (cost := self.cost_of(trial.costs)) == -math.inf:
            raise Stop(Status.UNBOUNDED)
        self._best.offer(trial.decision, cost, trial.size, dict(trial.outputs))
