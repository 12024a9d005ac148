"""How a case describes what its second stage does, for a run's table and for the report."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal

from cases.model.arrays import Floats


@dataclass(frozen=True)
class Quantity:
    """Something measured in each draw.

    Args:
        name: its column in tables for programs, such as "imbalance_kwh".
        label: what people read.
        values: a number for each draw; for a profile, draws × steps. NaN stands for no value.
        unit: of the values.
        summary: what a table shows of the draws: their "mean", "min" or "max".
        panel: the title of a profile's axes. Profiles with one title share them.
        style: a profile is drawn as its mean with a "band", as an "area" on top of the areas before it,
            as a dashed "plan", or as a "state", which is a band through the ends of the steps.
        limits: values to mark on a profile's axes.
    """

    name: str
    label: str
    values: Floats
    unit: str = ""
    _: KW_ONLY
    summary: Literal["mean", "min", "max"] = "mean"
    panel: str = ""
    style: Literal["band", "area", "plan", "state"] = "band"
    limits: Sequence[float] = ()


class Operation:
    """Turns the optimal recourse of a decision into quantities. Override the methods that apply.

    Each method gets some draws that have an optimum, and gives the same quantities for any draws.

    Args:
        name: of the run's table of profiles, and of the report's files.
        steps: for each step of the profiles, the first cells of its row in that table.
        edges: where each step starts on a figure's axis, and where the last one ends. By default they count.
        axis: that axis's label.
        notes: what a reader must know of the "scores", the "profiles" or the "checks".
    """

    def __init__(
        self,
        name: str = "operation",
        steps: Sequence[Mapping[str, str | float]] = (),
        edges: Sequence[float] = (),
        axis: str = "Step",
        notes: Mapping[str, str] | None = None,
    ) -> None:
        self.name, self.steps, self.edges, self.axis, self.notes = name, steps, edges, axis, notes or {}

    def scores(self, inputs: Floats, values: Floats) -> list[Quantity]:
        """Numbers that describe a whole draw. They are taken in every draw that is scored.

        Args:
            inputs: draws × `problem.uncertainty.names`.
            values: draws × `problem.column_names`.
        """
        return []

    def profiles(self, inputs: Floats, values: Floats) -> list[Quantity]:
        """Quantities by step. The arguments are those of `scores`."""
        return []

    def checks(self, inputs: Floats, values: Floats) -> list[Quantity]:
        """Like `scores`, but from a costly, finer model, and so only in `study.scoring.ac_draws` draws."""
        return []
