"""How a solve ended."""

import enum


class Status(enum.StrEnum):
    OPTIMAL = "optimal"  # to tolerance, and checked against the full model
    INACCURATE = "inaccurate"  # stalled, or the answer missed the tolerance
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    SOLVER_ERROR = "solver_error"
