"""From the relaxation to the integer optimum: branch and cut, and where that stalls, the solver's own."""

import math
import time
from dataclasses import replace
from typing import Any

from cases import Problem, Trait
from cases.model import limits
from cases.model.arrays import Floats
from methods.benders.integer.oracle import IntegerOracle
from methods.benders.integer.search import BranchAndCut, Stalled
from methods.benders.search import Search
from methods.cutting_planes.incumbent import Incumbent
from methods.cutting_planes.master import Master
from methods.extensive import Extensive
from methods.interface import tuning
from methods.interface.risk import Risk
from methods.interface.status import Status, Stop
from methods.subproblems.scaled_oracle import ScaledOracle

_UNDECIDED = (Status.INACCURATE, Status.SOLVER_ERROR, Status.UNBOUNDED)


def oracle_for(problem: Problem) -> type[ScaledOracle]:
    is_linear = not len(problem.cost_products)
    return IntegerOracle if is_linear and Trait.INTEGER_RECOURSE in problem.traits else ScaledOracle


def with_integers(
    relaxation: Search, best: Incumbent, risk: Risk, details: dict[str, Any], start: Floats | None
) -> tuple[Status, str]:
    """`best` has the relaxation's bound, and gets the answer. `details` gets the counts."""
    problem, count = relaxation.oracle.problem, len(relaxation.oracle.sample)
    each = problem.matrix.constant.nnz + len(problem.matrix.rows) + problem.column_count
    has_extensive = count * each <= limits.EXTENSIVE_NONZEROS and (
        risk.is_neutral or not len(problem.cost_products)
    )
    is_continuous = Trait.INTEGER_RECOURSE not in problem.traits
    status, message = relaxation.status, relaxation.message
    if math.isfinite(best.bound):
        tree = BranchAndCut(relaxation, best, risk, start, may_stall=has_extensive or is_continuous)
        status, message = _branch_and_cut(tree, relaxation, best, risk if has_extensive else None, details)
        details |= tree.counts
    if status in _UNDECIDED and is_continuous and "handed_over" not in details:
        details["handed_over"] = "master"
        status, message = _integer_masters(relaxation, best)
        has_extensive &= status is not Status.UNBOUNDED
    if status in _UNDECIDED and has_extensive:
        details["handed_over"] = "extensive"
        status, message = _extensive_form(relaxation, best, risk)
    return status, message


def _branch_and_cut(
    tree: BranchAndCut, relaxation: Search, best: Incumbent, risk: Risk | None, details: dict[str, Any]
) -> tuple[Status, str]:
    """With a `risk`, the extensive form gets a trial where the tree stalls, and takes over if it wins."""
    spent, is_continuous = 0.0, Trait.INTEGER_RECOURSE not in relaxation.oracle.problem.traits
    while True:
        began = time.monotonic()
        try:
            tree.run()
            break
        except Stalled:
            spent += time.monotonic() - began
        except Stop as stop:
            return stop.status, stop.message
        finally:
            best.end_step()
        # A tree whose nodes are the solver's is no better than the solver's own tree, which has cuts.
        if risk is None or not (tree.is_compiled or is_continuous):
            return Status.INACCURATE, "the search has stalled"
        bound, seconds = best.bound, max(spent, tuning.LEAST_TRIAL_S)
        is_last = relaxation.context.time_left() < 2 * seconds
        status, message = _extensive_form(relaxation, best, risk, None if is_last else seconds)
        is_stopped = status is Status.TIME_LIMIT and not is_last
        if not is_stopped or best.bound - bound > tuning.WON_TRIAL * (best.cost - bound):
            details["handed_over"] = "extensive"
            return Status.INACCURATE if is_stopped else status, message
        if not tree.is_compiled:
            return Status.INACCURATE, "the search has stalled"
    if best.is_proven or best.bound == math.inf:
        return Status.OPTIMAL if best.is_proven else Status.INFEASIBLE, ""
    return Status.INACCURATE, "the cuts leave a gap that branching cannot close"


def _integer_masters(relaxation: Search, best: Incumbent) -> tuple[Status, str]:
    """The L-shaped method goes on with all its cuts, and each master is an integer program for the solver."""
    master = Master(relaxation.master.cuts, relaxation.context.solver, best.gap)
    master.expect(max(best.size, relaxation.best.size))
    if best.decision is not None:
        relaxation.region.centre = best.decision
    search = replace(relaxation, master=master, best=best, last=None, _last_complete=None).run(None)
    return search.status, search.message


def _extensive_form(
    relaxation: Search, best: Incumbent, risk: Risk, seconds: float | None = None
) -> tuple[Status, str]:
    """`best` keeps the better of the two decisions, and of the two bounds."""
    problem, sample, context = relaxation.oracle.problem, relaxation.oracle.sample, relaxation.context
    whole = Extensive(gap=best.gap, time_limit_s=seconds, **risk.settings).solve_sample(
        problem, sample, context.for_side_task()
    )
    if whole.objective is not None and whole.first_stage is not None:
        cost = problem.sense * whole.objective
        best.offer(whole.first_stage, cost, max(best.size, abs(cost)), dict(whole.outputs))
    if whole.bound is not None and best.admits(problem.sense * whole.bound):
        best.bound = max(best.bound, problem.sense * whole.bound)
    best.end_step()
    if whole.status is Status.INFEASIBLE and best.decision is not None:
        return Status.INACCURATE, "the solver calls the extensive form infeasible, though a decision is known"
    if best.is_proven and whole.status is not Status.UNBOUNDED:
        return Status.OPTIMAL, ""
    return whole.status, whole.message
