"""Whether a problem's scenarios are worth the time that Numba takes to load. Counts decide, not the clock."""

import numpy as np

from cases import Problem
from methods.interface import tuning


def is_worth_compiling(problem: Problem, solves: int) -> bool:
    """For so many solves of its linear recourse, or of that of its relaxation."""
    rows = np.flatnonzero(~problem.first_stage_rows)
    has_certain_costs = not problem.cost.varies[problem.first_stage_size :].any()
    most = tuning.BATCHED_ROWS if has_certain_costs else tuning.SMALL_BATCHED_ROWS
    if len(problem.cost_products) or len(problem.row_products) or not 0 < len(rows) <= most:
        return False
    nonzeros = int(np.diff(problem.matrix.constant.indptr)[rows].sum())
    return solves * (tuning.SOLVER_CALL_NONZEROS + nonzeros) >= tuning.BATCHED_WORK
