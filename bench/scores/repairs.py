"""How often and by how much a simulated policy was repaired, and how fast it decides.

On disk: scores/SAMPLE/repairs-KEY-*.npz, in the pieces in which the policy was simulated.
"""

import json
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import numpy as np

from bench.scores import store
from bench.studies import storage
from cases.model.arrays import Floats, Indices
from methods.evaluation.simulation import Simulated

MOST_NAMES = 10
_BY_PATH = ("costs", "repairs", "largest_miss", "repair_costs")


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
    def of(cls, runs: Sequence[Simulated], weights: Floats) -> Self:
        """Over one or more policies on the same paths, which have these `weights`."""
        simulated, weights = _joined(runs), np.tile(weights / weights.sum() / len(runs), len(runs))
        feasible = weights * np.isfinite(simulated.costs)
        return cls(
            repaired_share=round(float(weights @ (simulated.repairs > 0)), 12),
            repaired_decisions=float(weights @ simulated.repairs),
            largest_miss=float(simulated.largest_miss.max()),
            repair_cost=float(feasible @ simulated.repair_costs / (feasible.sum() or 1)),
            broken=dict(simulated.broken.most_common(MOST_NAMES)),
            decision_s=simulated.seconds / simulated.decisions if simulated.decisions else math.nan,
        )


def write_simulated(place: Path, key: str, draws: Indices, simulated: Simulated) -> None:
    """Stores what the policy with this `key` did on the paths `draws`, in the sample's folder `place`."""
    entries = vars(simulated) | {"broken": json.dumps(simulated.broken), "draws": draws}
    store.write_arrays(place / f"repairs-{key}-{store.digest(draws.tolist())}.npz", entries)


def read_simulated(place: Path, key: str, count: int) -> Simulated | None:
    """None unless all `count` paths are there."""
    pieces = [piece for path in place.glob(f"repairs-{key}-*.npz") if (piece := store.read_arrays(path))]
    pieces.sort(key=lambda piece: piece["draws"][0])
    if not pieces or not np.array_equal(np.concatenate([each["draws"] for each in pieces]), np.arange(count)):
        return None
    pieces = [piece | {"broken": Counter(json.loads(piece["broken"]))} for piece in pieces]
    return _joined([Simulated(**storage.known_fields(Simulated, piece)) for piece in pieces])


def _joined(parts: Sequence[Simulated]) -> Simulated:
    return Simulated(
        **{name: np.concatenate([getattr(part, name) for part in parts]) for name in _BY_PATH},
        seconds=sum(part.seconds for part in parts),
        decisions=sum(part.decisions for part in parts),
        broken=sum((part.broken for part in parts), Counter()),
    )
