"""A run's bids and costs as tables."""

from collections.abc import Mapping
from dataclasses import dataclass

from cases.model.case import Table
from cases.vpp.clock import Clock
from cases.vpp.plant import DIRECTIONS


@dataclass(frozen=True)
class ResultTables:
    clock: Clock
    reserve_block_h: int

    def __call__(self, first_stage: Mapping[str, float], outputs: Mapping[str, float]) -> dict[str, Table]:
        tables = {"bids": self._bids(first_stage)}
        if outputs:
            costs = {name[5:-1]: cost for name, cost in outputs.items() if name.startswith("cost[")}
            costs["total"] = sum(costs.values())
            tables["costs"] = [
                {"market": market, "expected_cost_chf": _rounded(cost)} for market, cost in costs.items()
            ]
        return tables

    def _bids(self, first_stage: Mapping[str, float]) -> Table:
        return [
            {
                "start": self.clock.stamp(t),
                "end": self.clock.stamp(t + 1),
                "day_ahead_mw": _rounded(first_stage[f"dam[{t}]"] / 1000),
                "reserve_block": block,
                **{
                    f"reserve_{way}_mw": _rounded(first_stage[f"rcm[{way},{block}]"] / 1000)
                    for way in DIRECTIONS
                },
            }
            for t, block in enumerate(self.clock.blocks(self.reserve_block_h))
        ]


def _rounded(value: float) -> float:
    # Drops a solver's noise, and the sign of a zero.
    return round(float(value), 9) + 0.0
