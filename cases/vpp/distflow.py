"""The rows of the lossless linear DistFlow model (Baran and Wu, 1989), for any set of flows."""

import math
from collections import defaultdict
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import LinearExpression
from pyomo.core.expr.numeric_expr import MonomialTermExpression as Term

from cases.vpp.plant import BusId, Grid
from cases.vpp.settings import Settings


def polygon_normals(sides: int) -> list[tuple[float, float]]:
    """The outward normal of each of a regular polygon's `sides`."""
    angles = [2 * math.pi * k / sides for k in range(sides)]
    return [(round(math.cos(angle), 15), round(math.sin(angle), 15)) for angle in angles]


class DistFlow:
    """Flows and squared voltages are Pyomo Vars by bus and step. A flow is named by the bus that it feeds.

    Args:
        grid: the radial grid.
        settings: for the voltages, and the number of the polygons' sides.
        steps: those of the horizon.
    """

    def __init__(self, grid: Grid, settings: Settings, steps: range) -> None:
        self.grid, self.settings, self.steps = grid, settings, steps
        self.children = defaultdict(list)
        for line in grid.lines:
            self.children[line.start].append(line.end)

    def kept(self, flow: Any, bus: BusId, t: int) -> Any:
        """The `flow` into a `bus` in step `t`, less the flows to its children."""
        return LinearExpression([flow[bus, t], *(Term((-1.0, flow[to, t])) for to in self.children[bus])])

    def add_limits(self, block: Any, flow_q: Any) -> None:
        """Adds the voltages, and all the grid's limits.

        Args:
            block: a Pyomo block with the active flows as `flow_p`.
            flow_q: the reactive flows.
        """
        self._add_voltages(block, flow_q)
        self._add_thermal_limits(block, flow_q)

    def _add_voltages(self, block: Any, flow_q: Any) -> None:
        grid, s = self.grid, self.settings
        feeder = {line.end: line for line in grid.lines}
        block.voltage_squared = squared = pyo.Var(list(feeder), self.steps)

        def drop(_: Any, bus: BusId, t: int) -> Any:
            line, per_kw_ohm = feeder[bus], 2e3 / grid.voltage_v**2
            terms = [
                squared[bus, t],
                Term((per_kw_ohm * line.r_ohm, block.flow_p[bus, t])),
                Term((per_kw_ohm * line.x_ohm, flow_q[bus, t])),
            ]
            if line.start == grid.substation:
                return LinearExpression(terms) == s.substation_voltage_pu**2
            return LinearExpression([*terms, Term((-1.0, squared[line.start, t]))]) == 0

        block.voltage_drop = pyo.Constraint(list(feeder), self.steps, rule=drop)
        block.voltage_limit = pyo.Constraint(
            list(feeder),
            self.steps,
            rule=lambda _, b, t: (s.voltage_min_pu**2, squared[b, t], s.voltage_max_pu**2),
        )

    def _add_thermal_limits(self, block: Any, flow_q: Any) -> None:
        """A polygon inside each circle P² + Q² ≤ rating². One ranged row holds two opposite sides."""
        grid, sides = self.grid, self.settings.polygon_sides
        paired = sides % 2 == 0
        normals = polygon_normals(sides)[: sides // 2 if paired else sides]

        def polygon(bus: BusId, t: int, rating_kva: float) -> list[Any]:
            p, q, reach = block.flow_p[bus, t], flow_q[bus, t], rating_kva * math.cos(math.pi / sides)
            lower = -reach if paired else None
            return [(lower, LinearExpression([Term((c, p)), Term((s, q))]), reach) for c, s in normals]

        block.line_limit = pyo.Constraint(pyo.Any)
        block.transformer_limit = pyo.Constraint(pyo.Any)
        for t in self.steps:
            for k, side in enumerate(polygon(grid.substation, t, grid.transformer_kva)):
                block.transformer_limit[t, k] = side
        for line in grid.lines:
            for t in self.steps:
                for k, side in enumerate(polygon(line.end, t, line.rating_kva)):
                    block.line_limit[line.end, t, k] = side
