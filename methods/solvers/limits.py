"""The endings at which a solver was stopped, and had not failed."""

from methods.interface.status import Status

# Another attempt would meet the same limit, so the answer stands, with whatever point and bound it has.
LIMITS = (Status.TIME_LIMIT, Status.MEMORY_LIMIT, Status.ITERATION_LIMIT)
# Without the iterations, of which Clarabel and the active-set method also run out when they fail.
EXHAUSTED = (Status.TIME_LIMIT, Status.MEMORY_LIMIT)
