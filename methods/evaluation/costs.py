"""What given decisions really cost: their recourse, solved draw by draw."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
import scipy.sparse as sp

from cases import Problem, Sample
from cases.model.arrays import Floats, Indices, UncertainMatrix
from methods.interface import tolerances, tuning
from methods.interface.method import Context
from methods.interface.status import Stop
from methods.reductions.scaling import Scaling
from methods.subproblems.scaled_oracle import ScaledOracle


def decision_costs(
    problem: Problem,
    decisions: Floats,
    sample: Sample,
    context: Context,
    observe: Callable[[int, Indices, Floats], None] | None = None,
) -> Floats:
    """Decisions × draws of total minimised cost: +inf without a feasible recourse, -inf if unbounded.

    `observe(k, draws, values)` is called for each admissible decision k, with some draws at a time: their
    indices, and a row of all columns' values for each, which is NaN without an optimum.
    """
    with _oracle(problem, sample, context) as (scaling, oracle):
        scaled = np.atleast_2d(decisions) / scaling.first_stage
        costs = np.full((len(scaled), len(sample)), np.inf)
        admitted = {
            k: clean
            for k, row in enumerate(scaled)
            if (clean := admissible(scaling.problem, row)) is not None
        }
        wanted, chunks = None, 1
        if observe:
            units, none = sp.diags_array(scaling.units.columns, format="csr"), np.zeros(0, dtype=int)
            wanted = UncertainMatrix(units, none, none, sp.csr_array((0, len(problem.features))))
            chunks = min(-(-len(sample) * problem.column_count // tuning.POLICY_CHUNK_CELLS), len(sample))
        for k in _nearest_first(admitted) if admitted else ():
            for draws in np.array_split(np.arange(len(sample)), chunks):
                found = oracle.evaluate(admitted[k], draws, cuts=False, observe=wanted)
                costs[k, draws] = found.costs
                if observe:
                    observe(k, draws, found.observed)
    return scaling.units.cost * costs


def perfect_information(problem: Problem, sample: Sample, context: Context) -> Floats:
    """Each draw's minimised cost when the first stage may know it; infinite as in `decision_costs`."""
    with _oracle(problem.with_foresight(), sample, context) as (scaling, oracle):
        return scaling.units.cost * oracle.solve().costs


@contextmanager
def _oracle(problem: Problem, sample: Sample, context: Context) -> Iterator[tuple[Scaling, ScaledOracle]]:
    scaling = Scaling.for_inputs(problem, sample.values)
    try:
        yield scaling, ScaledOracle(scaling.problem, sample, context.for_side_task())
    except Stop as stop:
        raise RuntimeError(f"a draw's recourse ended {stop.status}: {stop.message}") from None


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
