"""What solving scenarios gives, in the scaled problem's units and in terms of its minimised cost."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cases.model.arrays import Floats, Indices, Mask


class Batch(NamedTuple):
    """The proven optima of some scenarios, a row each. `slopes` are by the first stage."""

    scenarios: Indices
    costs: Floats
    bounds: Floats
    sizes: Floats
    slopes: Floats
    values: Floats


@dataclass
class SubproblemResults:
    """A row for each scenario. Where `no_recourse`, bound and vector are those of its least violation."""

    costs: Floats
    bounds: Floats
    sizes: Floats
    vectors: Floats  # the slopes for a fixed first stage, and else the first stages
    no_recourse: Mask
    is_integral: Mask  # whether the answer keeps the integrality that was relaxed
    observed: Floats  # the linear functions of the variables that were asked for; NaN without an optimum
    outputs: Floats  # summed over the scenarios, with the sample's weights

    @classmethod
    def blank(cls, count: int, first_stage: int, observed: int, outputs: int) -> "SubproblemResults":
        return cls(
            costs=np.zeros(count),
            bounds=np.zeros(count),
            sizes=np.zeros(count),
            vectors=np.zeros((count, first_stage)),
            no_recourse=np.zeros(count, dtype=bool),
            is_integral=np.zeros(count, dtype=bool),
            observed=np.full((count, observed), np.nan),
            outputs=np.zeros(outputs),
        )

    def put(self, indices: Indices, part: "SubproblemResults", keep_cuts: bool = False) -> None:
        """Take over the rows of `part`; with `keep_cuts`, all but what belongs to the cuts."""
        of_cuts = () if keep_cuts else ("vectors", "no_recourse", "is_integral")
        for name in ("costs", "bounds", "sizes", "observed", *of_cuts):
            getattr(self, name)[indices] = getattr(part, name)
        self.outputs += part.outputs
