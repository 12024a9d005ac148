"""The grid's flows and voltages as arrays, by the linear model and by an AC power flow.

An array's first axis runs over `PowerFlow.buses`, and its second over operating points: draws, then steps.
"""

import math
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from cases.model.arrays import Floats
from cases.model.errors import InputError
from cases.vpp.distflow import polygon_normals
from cases.vpp.plant import BusId, Grid
from cases.vpp.settings import Settings

# A solver meets a limit to about this share of it.
LIMIT_TOLERANCE = 1e-6
# Newton's method needs an impedance. This one drops a millionth of the voltage at the transformer's rating.
LEAST_IMPEDANCE_PU = 1e-6


class GridState(NamedTuple):
    """`loading` is in percent of the rating of the line into each bus; the first is the transformer's."""

    voltage_pu: Floats
    loading: Floats
    losses_kw: Floats


class PowerFlow:
    """Flows are into a bus, in kW and kvar.

    Args:
        grid: the radial grid.
        settings: for the voltages, and the number of the polygons' sides.
        steps: how many a draw has.
    """

    def __init__(self, grid: Grid, settings: Settings, steps: int) -> None:
        self.grid, self.settings, self.steps = grid, settings, steps
        self._net: Any = None
        self.buses = [grid.substation, *(line.end for line in grid.lines)]
        self._index = {bus: k for k, bus in enumerate(self.buses)}
        self._parents = [self._index[line.start] for line in grid.lines]
        self._r_ohm, self._x_ohm, self._rating_kva = np.array(
            [(0.0, 0.0, grid.transformer_kva), *((e.r_ohm, e.x_ohm, e.rating_kva) for e in grid.lines)]
        ).T[:, :, None]
        paths = [[0]]
        for bus, parent in enumerate(self._parents, start=1):
            paths.append([*paths[parent], bus])
        # A row for each bus, with a one for each flow that feeds it.
        starts = np.cumsum([0, *map(len, paths)])
        self._paths = sp.csr_array((np.ones(starts[-1]), np.concatenate(paths), starts))

    def flows(self, buses: Sequence[BusId], use: Floats) -> Floats:
        """The flows that supply `use`, which has a row for each of `buses`."""
        return self._paths[[self._index[bus] for bus in buses]].T @ use

    def linear(self, p: Floats, q: Floats) -> GridState:
        """The state at the flows `p` and `q`, as the plant's model has it."""
        squared = self.settings.substation_voltage_pu**2 - self._drop(p, q)
        return GridState(np.sqrt(squared.clip(0)), 100 * np.hypot(p, q) / self._rating_kva, 0 * p[0])

    def longest_step(self, p: Floats, q: Floats, change: Floats) -> Floats:
        """For each point, the largest share of a `change` in `q` at which the flows keep all limits."""
        s = self.settings
        squared, rise = s.substation_voltage_pu**2 - self._drop(p, q), -self._drop(0 * p, change)
        share = np.minimum(
            _ratio_test(s.voltage_max_pu**2 - squared, rise),
            _ratio_test(squared - s.voltage_min_pu**2, -rise),
        )
        reach = self._rating_kva * math.cos(math.pi / s.polygon_sides)
        p, q, change = p / reach, q / reach, change / reach
        for cos, sin in polygon_normals(s.polygon_sides):
            if sin:
                share = np.minimum(share, _ratio_test(1 - cos * p - sin * q, sin * change))
        return share

    def _drop(self, p: Floats, q: Floats) -> Floats:
        return self._paths @ (self._r_ohm * p + self._x_ohm * q) * (2e3 / self.grid.voltage_v**2)

    def ac(self, p: Floats, q: Floats) -> GridState:
        """The state by Newton's method, with each bus using what it does at the lossless flows `p` and `q`.

        The steps of a draw are solved as islands of one network, and are all NaN if it has no solution.
        """
        pandapower, count, together = _pandapower(), len(self.buses), self.steps
        use = p + 1j * q
        np.subtract.at(use, self._parents, use[1:].copy())
        voltage, loading, losses = (
            np.full_like(p, np.nan),
            np.full_like(p, np.nan),
            np.full_like(p[0], np.nan),
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            net = self._net = self._net or self._islands(pandapower)
            for first in range(0, p.shape[1], together):
                points = slice(first, first + together)
                mva = use[:, points].T.ravel() / 1000
                net.load["p_mw"], net.load["q_mvar"] = mva.real, mva.imag
                try:
                    pandapower.runpp(net, numba=False, init="flat", max_iteration=30, tolerance_mva=1e-7)
                except pandapower.LoadflowNotConverged:
                    continue
                voltage[:, points] = net.res_bus.vm_pu.to_numpy().reshape(together, count).T
                supplied = 1000 * net.res_ext_grid[["p_mw", "q_mvar"]].to_numpy().T
                # A rating is a current, which the rated voltage turns into kVA.
                loading[0, points] = 100 * np.hypot(*supplied) / voltage[0, points] / self._rating_kva[0]
                loading[1:, points] = net.res_line.loading_percent.to_numpy().reshape(together, count - 1).T
                losses[points] = 1000 * net.res_line.pl_mw.to_numpy().reshape(together, count - 1).sum(axis=1)
        return GridState(voltage, loading, losses)

    def _islands(self, pandapower: Any) -> Any:
        grid, count, islands = self.grid, len(self.buses), self.steps
        net = pandapower.create_empty_network(sn_mva=grid.transformer_kva / 1000)
        pandapower.create_loads(
            net, pandapower.create_buses(net, islands * count, grid.voltage_v / 1000), 0.0
        )
        firsts = count * np.arange(islands)
        for first in firsts:
            pandapower.create_ext_grid(net, first, self.settings.substation_voltage_pu)
        least_ohm = LEAST_IMPEDANCE_PU * grid.voltage_v**2 / (1000 * grid.transformer_kva)
        x_ohm = np.where(np.hypot(self._r_ohm, self._x_ohm) < least_ohm, least_ohm, self._x_ohm)
        r_ohm, x_ohm, rating_kva = (
            np.tile(a[1:, 0], islands) for a in (self._r_ohm, x_ohm, self._rating_kva)
        )
        if grid.lines:
            starts, ends = (np.add.outer(firsts, buses).ravel() for buses in (self._parents, range(1, count)))
            pandapower.create_lines_from_parameters(
                net, starts, ends, 1.0, r_ohm, x_ohm, 0.0, rating_kva / (math.sqrt(3) * grid.voltage_v)
            )
        return net


def _ratio_test(slack: Floats, growth: Floats) -> Floats:
    """For each column, the largest step from 0 to 1 at which no row has used more than its slack."""
    slack = slack.clip(0) + LIMIT_TOLERANCE
    return (slack / np.maximum(growth, slack)).min(axis=0)


def _pandapower() -> Any:
    try:
        import pandapower
    except ImportError:
        raise InputError(
            "an AC power flow needs pandapower; install stochbench with its [pandapower] extra"
        ) from None
    return pandapower
