"""Sizes past which work is refused before anything is allocated."""

import math

from cases.model.errors import InputError

SCENARIOS = 2_000_000
SAMPLE_VALUES = 200_000_000  # scenarios × features
EXTENSIVE_NONZEROS = 100_000_000
BASIS_SIZE = 5_000
PROJECTED_NONZEROS = 100_000_000
FILE_BYTES = 500_000_000


def require_within(asked: int, limit: int, what: str, advice: str) -> None:
    if asked > limit:
        size = f"{asked:,}" if asked < 10**15 else f"about 10^{math.log10(asked):.0f}"
        raise InputError(f"{what}: {size} asked for, but the limit is {limit:,}; {advice}")
