"""How often and by how much a simulated policy was repaired, and how fast it decides."""

import math
from dataclasses import dataclass, field
from typing import Self

from cases.model.arrays import Floats
from methods.evaluation.simulation import Simulated

MOST_NAMES = 10


@dataclass(frozen=True)
class Repairs:
    """`bench.Simulation` describes the fields."""

    repaired_share: float = 0.0
    repaired_decisions: float = 0.0
    largest_miss: float = 0.0
    repair_cost: float = 0.0
    broken: dict[str, int] = field(default_factory=dict)
    decision_s: float = math.nan

    @classmethod
    def of(cls, simulated: Simulated, weights: Floats) -> Self:
        """`weights` are those of the paths."""
        weights = weights / weights.sum()
        return cls(
            repaired_share=round(float(weights @ (simulated.repairs > 0)), 12),
            repaired_decisions=float(weights @ simulated.repairs),
            largest_miss=float(simulated.largest_miss.max()),
            repair_cost=float(weights @ simulated.repair_costs),
            broken=dict(simulated.broken.most_common(MOST_NAMES)),
            decision_s=simulated.seconds / simulated.decisions if simulated.decisions else math.nan,
        )
