"""How a solve ended."""

import enum


class Status(enum.StrEnum):
    """How a solve ended. Only OPTIMAL is a proven statement; with a limit there may still be a decision."""

    OPTIMAL = "optimal"  # to tolerance, and checked against the full model
    STATISTICAL = "statistical"  # a statistical test has passed, which proves nothing
    INACCURATE = "inaccurate"  # stalled, or the answer missed the tolerance
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    MEMORY_LIMIT = "memory_limit"
    SOLVER_ERROR = "solver_error"


class Stop(Exception):
    """A solve cannot go on. `Oracle.lead` turns it into a `Solution` with this status and message.

    Args:
        status: why, such as TIME_LIMIT once the budget is spent.
        message: the cause in words, if the status does not say enough.
    """

    def __init__(self, status: Status, message: str = "") -> None:
        super().__init__(status, message)
        self.status, self.message = status, message
