"""What given bids really cost: their recourse, solved draw by draw."""

import numpy as np

from cases import Problem, Sample
from cases.model.arrays import Floats
from methods.engine.bases import Bases
from methods.engine.presolve import presolve
from methods.engine.recourse import Outcome, Recourse
from methods.engine.verification import TOLERANCE
from methods.interface.method import Context
from methods.interface.status import Status


def decision_costs(problem: Problem, bids: Floats, sample: Sample, context: Context) -> Floats:
    """Bids × draws of total minimised cost: +inf without a feasible recourse, -inf with an unbounded one."""
    bids = np.atleast_2d(bids)
    costs = np.full((len(bids), len(sample)), np.inf)
    admitted = {
        k: cleaned for k, row in enumerate(bids) if (cleaned := _admissible(problem, row)) is not None
    }
    if not admitted:
        return costs
    first, *others = _nearest_first(admitted)
    recourse = Recourse(presolve(problem), context.solver, first_stage_fixed=True)
    recourse.fix(admitted[first])
    features, bases = problem.features.at(sample.values), Bases(sample.values)
    recourse = recourse.focused(features)
    for draw in range(len(sample)):
        recourse.fix(admitted[first])
        recourse.load(features[draw])
        costs[first, draw] = _cost(bases.solve(recourse, draw))
        for k in others:
            recourse.fix(admitted[k])
            costs[k, draw] = _cost(recourse.solve())
        context.progress("draws", draw + 1, len(sample))
    return costs


def perfect_information(problem: Problem, sample: Sample, context: Context) -> Floats:
    """Each draw's minimised cost when the first stage may know it; infinite as in `decision_costs`."""
    costs = np.empty(len(sample))
    features, bases = problem.features.at(sample.values), Bases(sample.values)
    recourse = Recourse(presolve(problem), context.solver, first_stage_fixed=False).focused(features)
    for draw in range(len(sample)):
        recourse.load(features[draw])
        costs[draw] = _cost(bases.solve(recourse, draw))
        context.progress("draws", draw + 1, len(sample))
    return costs


def _cost(outcome: Outcome) -> float:
    known = {Status.OPTIMAL: outcome.cost, Status.INFEASIBLE: np.inf, Status.UNBOUNDED: -np.inf}
    if outcome.status not in known:
        raise RuntimeError(f"a draw's recourse ended {outcome.status}: {outcome.message}")
    return known[outcome.status]


def _admissible(problem: Problem, bids: Floats) -> Floats | None:
    """The bids without a solver's noise, or None if they break the first stage's own constraints."""
    size = len(bids)
    cleaned = np.where(problem.integer[:size], np.round(bids), bids)
    cleaned = np.clip(cleaned, problem.lower.constant[:size], problem.upper.constant[:size])
    if not (abs(cleaned - bids) <= TOLERANCE * (1 + abs(bids))).all():
        return None
    values = np.concatenate([cleaned, np.zeros(problem.column_count - size)])
    rows = problem.rows_at(values, np.zeros(len(problem.features)))
    excess = np.maximum(problem.row_lower.constant - rows, rows - problem.row_upper.constant)
    allowed = TOLERANCE * (1 + abs(problem.matrix.constant) @ abs(values))
    return None if (excess > allowed)[problem.first_stage_rows].any() else cleaned


def _nearest_first(bids: dict[int, Floats]) -> list[int]:
    """An order in which each bid is near the one before, so that few pivots lie between them."""
    remaining, order = dict(bids), []
    current = np.mean(list(bids.values()), axis=0)
    while remaining:
        order.append(min(remaining, key=lambda k: float(abs(remaining[k] - current).sum())))
        current = remaining.pop(order[-1])
    return order
