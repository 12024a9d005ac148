"""From the relaxation to the integer optimum: branch and cut, and where that stalls, the solver's own."""

import math
from dataclasses import replace
from typing import Any

from cases import Problem, Trait
from cases.model import limits
from methods.benders.integer.oracle import IntegerOracle
from methods.benders.integer.search import BranchAndCut
from methods.benders.search import Search
from methods.cutting_planes.incumbent import Incumbent
from methods.cutting_planes.master import Master
from methods.extensive import Extensive
from methods.interface.risk import Risk
from methods.interface.status import Status, Stop
from methods.subproblems.scaled_oracle import ScaledOracle

_UNDECIDED = (Status.INACCURATE, Status.SOLVER_ERROR, Status.UNBOUNDED)


def oracle_for(problem: Problem) -> type[ScaledOracle]:
    is_linear = not len(problem.cost_products)
    return IntegerOracle if is_linear and Trait.INTEGER_RECOURSE in problem.traits else ScaledOracle


def with_integers(
    relaxation: Search, best: Incumbent, risk: Risk, details: dict[str, Any]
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
        tree = BranchAndCut(relaxation, best, risk, may_stall=has_extensive or is_continuous)
        status, message = _branch_and_cut(tree, best)
        details |= tree.counts
    if status in _UNDECIDED and is_continuous:
        details["handed_over"] = "master"
        status, message = _integer_masters(relaxation, best)
        has_extensive &= status is not Status.UNBOUNDED
    if status in _UNDECIDED and has_extensive:
        details["handed_over"] = "extensive"
        status, message = _extensive_form(relaxation, best, risk)
    return status, message


def _branch_and_cut(tree: BranchAndCut, best: Incumbent) -> tuple[Status, str]:
    try:
        tree.run()
    except Stop as stop:
        return stop.status, stop.message
    finally:
        best.end_step()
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


def _extensive_form(relaxation: Search, best: Incumbent, risk: Risk) -> tuple[Status, str]:
    """`best` keeps the better of the two decisions, and of the two bounds."""
    problem, sample, context = relaxation.oracle.problem, relaxation.oracle.sample, relaxation.context
    whole = Extensive(gap=best.gap, **risk.settings).solve_sample(problem, sample, context.for_side_task())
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
