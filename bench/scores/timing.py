"""Whether one set of run times is really below another."""

from collections.abc import Sequence
from statistics import fmean

from bench.scores.estimates import Interval

# Runs made one after the other share the machine's state, so their spread understates the noise.
LEAST_SECONDS = 0.1
LEAST_SHARE = 0.1
LEAST_SHARE_OF_ONE_RUN = 0.25


def is_faster(seconds: Sequence[float], others: Sequence[float]) -> bool:
    """False for a tie: a lead that is small, or that the runs' own scatter could explain."""
    repeated = min(len(seconds), len(others)) > 1
    least = max(LEAST_SECONDS, (LEAST_SHARE if repeated else LEAST_SHARE_OF_ONE_RUN) * fmean(others))
    if fmean(others) - fmean(seconds) <= least:
        return False
    if max(seconds) < min(others):
        return True
    # A lone run is taken to scatter as those of the other side do.
    scatter = max(seconds, others, key=len)
    own, other = (Interval.of_mean(times if len(times) > 1 else scatter) for times in (seconds, others))
    noise = other.minus(own).margin() * (1 if repeated else ((len(scatter) + 1) / 2) ** 0.5)
    return fmean(others) - fmean(seconds) > noise
