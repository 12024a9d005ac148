"""Deliverable reserve: the operator calls it, devices keep room for it, and the grid carries a full call."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any

import pyomo.environ as pyo

from cases.vpp.day import Day
from cases.vpp.distflow import DistFlow
from cases.vpp.plant import DIRECTIONS, BusId, Plant
from cases.vpp.settings import Settings

# By direction, what a device's room is at most: its spare power in kW, and the energy in kWh that it can
# spare at its terminals, which is None where nothing is stored.
Limits = dict[str, tuple[Any, Any]]


def add_deliverable_reserve(m: Any, plant: Plant, day: Day, settings: Settings) -> None:
    """Adds `called`, `activation`, `missing` and each kind's room to the plant's model.

    The uncertain calls multiply the first stage alone, so the recourse matrix stays certain.

    Args:
        m: the model, with its devices, power flow and bids.
        plant: its grid and devices.
        day: for the clock.
        settings: the case's.
    """
    reserve = _Reserve(m, plant, day, settings)
    reserve.add_rooms()
    reserve.add_readiness()
    m.full_call = pyo.Block(DIRECTIONS)
    for way in DIRECTIONS:
        reserve.add_full_call(m.full_call[way], way)


class _Reserve:
    def __init__(self, m: Any, plant: Plant, day: Day, settings: Settings) -> None:
        self.m, self.plant, self.clock, self.settings = m, plant, day.clock, settings
        self.steps, self.buses = range(len(day.clock)), [bus.name for bus in plant.grid.buses]
        self.rooms: dict[tuple[str, BusId, int], list[Any]] = defaultdict(list)

    def add_rooms(self) -> None:
        m, plant = self.m, self.plant
        trips = [self.clock.trip(ev.leaves_h, ev.returns_h) for ev in plant.evs]
        # A call may come at any moment of a step, so a car must be at home for all of it.
        plugged_in = [(i, t) for i, t in m.ev_charge if trips[i].home_share[t] == 1]
        self.add_fleet_spare()
        self.add_room("pv", plant.pv, m.pv_p, self.pv_limits)
        self.add_room("battery", plant.batteries, m.battery_energy, self.battery_limits)
        self.add_room("heat_pump", plant.heat_pumps, m.heat_pump_p, self.heat_pump_limits)
        self.add_room("ev", plant.evs, plugged_in, self.ev_limits)
        self.add_room("fleet", plant.fleets, m.fleet_more, self.fleet_limits)

    def add_room(
        self, kind: str, units: Any, indices: Iterable[tuple[int, int]], limits: Callable[[int, int], Limits]
    ) -> None:
        spare = {(way, i, t): both for i, t in indices for way, both in limits(i, t).items()}
        room = pyo.Var(list(spare), bounds=(0, None))
        by_power, by_energy = pyo.Constraint(pyo.Any), pyo.Constraint(pyo.Any)
        self.m.add_component(f"{kind}_room", room)
        self.m.add_component(f"{kind}_room_power", by_power)
        self.m.add_component(f"{kind}_room_energy", by_energy)
        for (way, i, t), (power_kw, energy_kwh) in spare.items():
            by_power[way, i, t] = room[way, i, t] - power_kw <= 0
            if energy_kwh is not None and self.settings.endurance_h:
                by_energy[way, i, t] = self.settings.endurance_h * room[way, i, t] - energy_kwh <= 0
            self.rooms[way, units[i].bus, t].append(room[way, i, t])

    def pv_limits(self, i: int, t: int) -> Limits:
        power = self.m.pv_p[i, t]
        return {"up": (power.upper - power, None), "down": (power, None)}

    def battery_limits(self, i: int, t: int) -> Limits:
        m, unit = self.m, self.plant.batteries[i]
        charge, discharge, energy = m.battery_charge[i, t], m.battery_discharge[i, t], m.battery_energy[i, t]
        lowest_kwh = (unit.soc or self.settings.battery_soc).min * unit.energy_kwh
        return {
            "up": (discharge.upper - discharge + charge, (energy - lowest_kwh) * unit.discharge_efficiency),
            "down": (charge.upper - charge + discharge, (energy.upper - energy) / unit.charge_efficiency),
        }

    def heat_pump_limits(self, i: int, t: int) -> Limits:
        unit, power, indoor_c = self.plant.heat_pumps[i], self.m.heat_pump_p[i, t], self.m.indoor_c[i, t]
        kwh_per_k = unit.capacitance_kwh_per_k / unit.cop
        return {
            "up": (power, (indoor_c - self.settings.indoor_min_c) * kwh_per_k),
            "down": (power.upper - power, (indoor_c.upper - indoor_c) * kwh_per_k),
        }

    def ev_limits(self, i: int, t: int) -> Limits:
        unit, charge, energy = self.plant.evs[i], self.m.ev_charge[i, t], self.m.ev_energy[i, t]
        return {
            "up": (charge, (energy - self.settings.ev_soc_min * unit.battery_kwh) / unit.efficiency),
            "down": (charge.upper - charge, (energy.upper - energy) / unit.efficiency),
        }

    def add_fleet_spare(self) -> None:
        """The flexible energy that the dispatch leaves unused."""
        m, ids = self.m, range(len(self.plant.fleets))
        m.fleet_spare = pyo.Var(ids, bounds=(0, None))
        used = m.fleet_flexibility
        m.fleet_spare_limit = pyo.Constraint(
            ids, rule=lambda m, i: used[i].body + m.fleet_spare[i] <= used[i].upper
        )

    def fleet_limits(self, i: int, t: int) -> Limits:
        more, less = self.m.fleet_more[i, t], self.m.fleet_less[i, t]
        # What a call moves must be moved back, which takes as much flexible energy again.
        energy_kwh = self.m.fleet_spare[i] / 2
        return {"up": (less.upper - less + more, energy_kwh), "down": (more.upper - more + less, energy_kwh)}

    def add_readiness(self) -> None:
        m, block = self.m, self.clock.blocks(self.settings.reserve_block_h)
        m.called = pyo.Param(DIRECTIONS, initialize=self.settings.called_share / 2, mutable=True)
        m.activation = pyo.Var(DIRECTIONS, self.steps)
        m.missing = pyo.Var(DIRECTIONS, self.steps, bounds=(0, None))

        def call(m: Any, way: str, t: int) -> Any:
            return m.activation[way, t] - m.called[way] * m.rcm[way, block[t]] == 0

        def readiness(m: Any, way: str, t: int) -> Any:
            held = sum(room for bus in self.buses for room in self.rooms[way, bus, t])
            return held + m.missing[way, t] + m.activation[way, t] - m.rcm[way, block[t]] >= 0

        m.reserve_call = pyo.Constraint(DIRECTIONS, self.steps, rule=call)
        m.readiness = pyo.Constraint(DIRECTIONS, self.steps, rule=readiness)

    def add_full_call(self, call: Any, way: str) -> None:
        """The power flow again, with every room of one direction used and reactive power as dispatched."""
        m, grid = self.m, DistFlow(self.plant.grid, self.settings, self.steps)
        call.flow_p = pyo.Var(self.buses, self.steps)

        def balance(_: Any, bus: BusId, t: int) -> Any:
            more_kw = (-1 if way == "up" else 1) * sum(self.rooms[way, bus, t])
            return grid.kept(call.flow_p, bus, t) - m.net_use[bus, t] - more_kw == 0

        call.active_balance = pyo.Constraint(self.buses, self.steps, rule=balance)
        grid.add_limits(call, m.flow_q)
