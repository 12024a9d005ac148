"""A trust region for a wide first stage, which would else jump between the ends of its range."""

import math

import numpy as np
import scipy.sparse as sp

from cases import Problem
from cases.model.arrays import Floats
from methods.cutting_planes.trust_region import TrustRegion
from methods.interface import tuning
from methods.interface.method import Context
from methods.reductions.presolve import presolve
from methods.sddp.model import CutModel, Expansion
from methods.sddp.passes import SampledPasses
from methods.subproblems.recourse import Recourse


def mean_value_path(problem: Problem, context: Context) -> Floats | None:
    """All columns' values with every input at its mean, if that has an optimum."""
    recourse = Recourse(presolve(problem), context.solver, first_stage_fixed=False, gap=tuning.START_GAP)
    recourse.load(problem.features.at(problem.uncertainty.means))
    return recourse.solve(context.time_left() * tuning.START_SHARE).values


class StabilisedRoot:
    """Each pass makes cuts at a trial and at the centre, which moves if the trial then looks cheaper.

    That is the incumbent's rule of stochastic decomposition (Higle and Sen, 1991). All ranks take rank 0's
    trials and verdicts.
    """

    def __init__(self, model: CutModel, passes: SampledPasses, start: Floats) -> None:
        """`start` has the whole problem's columns. The first pass goes along it."""
        self._model, self._passes, self._solver = model, passes, model.solvers[0]
        later = [solver.stage for solver in model.solvers[1:]]
        self._path = [np.append(start[own.incoming], np.zeros(len(own.input_state))) for own in later]
        problem, self._outgoing = self._solver.problem, self._solver.stage.outgoing
        self._centre = start[self._solver.stage.decided]
        size = len(self._centre)
        self._cost, self._offset = problem.cost.constant[:size], problem.offset.constant[0]
        self._region = TrustRegion(
            self._centre, problem.lower.constant[:size], problem.upper.constant[:size], False
        )
        self._is_boxed = np.isin(np.arange(size), self._outgoing) & ~problem.integer[:size]

    @property
    def centre(self) -> Expansion | None:
        """None while a feasibility cut excludes it."""
        is_feasible = self._model.world.bcast(self._estimate(self._centre) < math.inf)
        return self._as_root(self._centre) if is_feasible else None

    def run(self, root: Expansion) -> float:
        """As `SampledPasses.run`. `root` is the first stage without the box."""
        if self._path:
            path, self._path = self._path, []
            return self._passes.run_along(path)
        world = self._model.world
        trial = self._model.together(lambda: self._propose() if world.rank == 0 else None)[0]
        assert root.decided is not None
        centre, free = self._estimate(self._centre), root.decided.toarray()[0]
        # With integers, the box can hold a local optimum only.
        is_stuck = trial is None or centre - self._estimate(trial) < tuning.STUCK_SHARE * (
            centre - self._estimate(free)
        )
        trial = free if world.bcast(is_stuck) or trial is None else trial
        predicted = centre - self._estimate(trial)
        lift = self._passes.run_from(np.array([trial, self._centre])[:, self._outgoing])
        centre, trial_cost = self._estimate(self._centre), self._estimate(trial)
        if 0 < predicted < math.inf and trial_cost < math.inf:
            self._region.judge(predicted, centre - trial_cost)
            self._region.radius = max(self._region.radius, tuning.LEAST_ROOT_RADIUS)
        if world.bcast(trial_cost < centre or centre == math.inf):
            self._centre = trial
        return lift

    def _propose(self) -> Floats | None:
        reach = np.where(self._is_boxed, self._region.steps(0).lengths[:, 0], np.inf)
        return self._solver.within(self._centre - reach, self._centre + reach, self._model.context.deadline)

    def _estimate(self, decision: Floats) -> float:
        return float(
            self._cost @ decision + self._offset + self._solver.pools[0].estimate(decision[self._outgoing])
        )

    def _as_root(self, decision: Floats) -> Expansion:
        cost, first = self._cost @ decision + self._offset, np.zeros(1, dtype=int)
        numbers = np.array([[cost, -np.inf, abs(self._cost) @ abs(decision)]])
        outgoing = decision[None, self._outgoing]
        return Expansion(
            first, first, numbers, np.zeros((1, 0)), np.zeros(1), outgoing, sp.csr_array(decision[None]), []
        )
