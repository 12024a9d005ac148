"""What given decisions really cost: their recourse, solved draw by draw."""

from dataclasses import replace

import numpy as np

from cases import Problem, Sample
from cases.model.arrays import Floats
from methods.interface import tolerances
from methods.interface.method import Context
from methods.interface.parallel import SingleRank
from methods.interface.status import Stop
from methods.reductions.scaling import Scaling
from methods.subproblems.oracle import Oracle


def decision_costs(problem: Problem, decisions: Floats, sample: Sample, context: Context) -> Floats:
    """Decisions × draws of total minimised cost: +inf without a feasible recourse, -inf if unbounded."""
    scaling = Scaling.for_inputs(problem, sample.values)
    scaled = np.atleast_2d(decisions) / scaling.first_stage
    costs = np.full((len(scaled), len(sample)), np.inf)
    admitted = {
        k: clean for k, row in enumerate(scaled) if (clean := admissible(scaling.problem, row)) is not None
    }
    oracle = Oracle(scaling.problem, sample, replace(context, communicator=SingleRank()))
    try:
        for k in _nearest_first(admitted) if admitted else ():
            costs[k] = oracle.evaluate(admitted[k], cuts=False).costs
    except Stop as stop:
        raise _failure(stop) from None
    return scaling.units.cost * costs


def perfect_information(problem: Problem, sample: Sample, context: Context) -> Floats:
    """Each draw's minimised cost when the first stage may know it; infinite as in `decision_costs`."""
    try:
        return Oracle(problem, sample, replace(context, communicator=SingleRank())).solve().costs
    except Stop as stop:
        raise _failure(stop) from None


def _failure(stop: Stop) -> RuntimeError:
    return RuntimeError(f"a draw's recourse ended {stop.status}: {stop.message}")


def admissible(problem: Problem, decision: Floats) -> Floats | None:
    """The decision without a solver's noise, or None if it breaks the scaled first stage's constraints."""
    size = len(decision)
    cleaned = np.where(problem.integer[:size], np.round(decision), decision)
    cleaned = np.clip(cleaned, problem.lower.constant[:size], problem.upper.constant[:size])
    if not (abs(cleaned - decision) <= tolerances.FEASIBILITY * (1 + abs(decision))).all():
        return None
    values = np.concatenate([cleaned, np.zeros(problem.column_count - size)])
    rows = problem.rows_at(values, np.zeros(len(problem.features)))
    excess = np.maximum(problem.row_lower.constant - rows, rows - problem.row_upper.constant)
    allowed = tolerances.FEASIBILITY * (1 + abs(problem.matrix.constant) @ abs(values))
    return None if (excess > allowed)[problem.first_stage_rows].any() else cleaned


def _nearest_first(decisions: dict[int, Floats]) -> list[int]:
    """An order in which each decision is near the one before, so that few pivots lie between them."""
    remaining, order = dict(decisions), []
    current = np.mean(list(decisions.values()), axis=0)
    while remaining:
        order.append(min(remaining, key=lambda k: float(abs(remaining[k] - current).sum())))
        current = remaining.pop(order[-1])
    return order
