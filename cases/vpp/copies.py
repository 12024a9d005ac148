"""Larger plants, for measuring how methods scale."""

from dataclasses import replace
from typing import Any

import numpy as np

from cases.vpp.plant import Bus, BusId, Line, Plant

# A copied device is this much smaller or larger at most.
SPREAD = 0.1


def copied(plant: Plant, copies: int, seed: int) -> Plant:
    """Feeders under one busbar. The first is the original; the others' devices are resized at random."""
    grid, random = plant.grid, np.random.default_rng(seed)
    buses, lines = list(grid.buses), list(grid.lines)
    devices = {kind: list(getattr(plant, kind)) for kind in SIZES}
    for copy in range(1, copies):

        def renamed(bus: BusId, copy: int = copy) -> str:
            return f"{bus}_copy{copy}"

        buses += [_moved(bus, renamed(bus.name), copy, plant) for bus in grid.buses]
        # Each copy keeps a busbar of its own, and so its own meter there.
        lines.append(Line(grid.substation, renamed(grid.substation), 0.0, 0.0, grid.transformer_kva * copies))
        lines += [replace(line, start=renamed(line.start), end=renamed(line.end)) for line in grid.lines]
        for kind, sizes in SIZES.items():
            for unit in getattr(plant, kind):
                factor = random.uniform(1 - SPREAD, 1 + SPREAD)
                resized = {size: _times(getattr(unit, size), factor) for size in sizes}
                devices[kind].append(replace(unit, bus=renamed(unit.bus), **resized))
    larger = replace(grid, buses=buses, lines=lines, transformer_kva=grid.transformer_kva * copies)
    return Plant(larger, **devices)


# Scaled together, so that a device that was feasible stays so.
SIZES = {
    "pv": ("peak_kw", "available_kw"),
    "batteries": ("power_kw", "discharge_kw", "energy_kwh"),
    "heat_pumps": ("power_kw", "conductance_kw_per_k", "capacitance_kwh_per_k"),
    "evs": ("charger_kw", "battery_kwh", "daily_kwh"),
    "fleets": ("lower_kw", "base_kw", "upper_kw", "flexible_kwh"),
}


def _times(size: Any, factor: float) -> Any:
    return None if size is None else (factor * np.asarray(size)).tolist()


def _moved(bus: Bus, name: str, copy: int, plant: Plant) -> Bus:
    """Copies lie side by side on the map."""
    if bus.position_m is None:
        return replace(bus, name=name)
    easts = [other.position_m[0] for other in plant.grid.buses if other.position_m]
    east, north = bus.position_m
    return replace(bus, name=name, position_m=(east + 1.1 * copy * (max(easts) - min(easts)), north))
