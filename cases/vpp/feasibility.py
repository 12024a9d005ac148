"""Devices and lines that cannot do their job whatever the plant bids, named before any solve."""

import math
from collections.abc import Mapping

import numpy as np

from cases.model.errors import InputError
from cases.vpp.day import Day
from cases.vpp.forecast_errors import ForecastError
from cases.vpp.plant import Ev, HeatPump, Plant
from cases.vpp.settings import Settings

TOLERANCE = 1e-9


def check_devices(
    plant: Plant, day: Day, settings: Settings, errors: Mapping[str, ForecastError]
) -> list[str]:
    """Refuses what is wrong on any day, and returns notes on what the weather or a forecast error breaks."""
    notes = []
    driving = errors["ev"]
    # An unbounded distribution breaks every EV in some draw, which needs no note.
    most = driving.highest if driving.highest < float("inf") else driving.mean
    for ev in plant.evs:
        if cause := _ev_shortfall(ev, day, settings, 1 + driving.mean):
            raise InputError(f"{ev.origin}: the EV cannot charge what it drives: {cause}")
        if cause := _ev_shortfall(ev, day, settings, 1 + most):
            notes.append(
                f"{ev.origin}: at the largest error in driving energy, {cause}; such draws are infeasible."
            )
    for unit in plant.heat_pumps:
        if unit.conductance_kw_per_k * day.clock.step_h > unit.capacitance_kwh_per_k:
            raise InputError(
                f"{unit.origin}: the building would lose more than all its heat in one step; "
                "its capacitance (kWh/K) is too small for its conductance (kW/K)"
            )
        if cause := _discomfort(unit, day, settings, errors["temperature"].mean):
            notes.append(f"{unit.origin}: {cause}, so the model is infeasible.")
    return notes[:3] + [f"The same holds for {len(notes) - 3} more devices."] * (len(notes) > 3)


def check_grid(plant: Plant, day: Day, settings: Settings, errors: Mapping[str, ForecastError]) -> list[str]:
    """Notes on lines and transformers that the mean load overloads, with every device helping all it can."""
    grid, load, sun = plant.grid, 1 + errors["load"].mean, 1 + errors["sun"].mean
    least_kw = {bus.name: load * np.array(bus.forecast_kw(day.load_pu)) for bus in grid.buses}
    for unit in plant.pv:
        least_kw[unit.bus] -= sun * np.array(unit.forecast_kw(day.pv_pu))
    for battery in plant.batteries:
        least_kw[battery.bus] -= battery.power_kw if battery.discharge_kw is None else battery.discharge_kw
    for line in reversed(grid.lines):
        least_kw[line.start] += least_kw[line.end]
    limits = [("The substation's transformer", grid.substation, grid.transformer_kva)]
    limits += [(line.origin, line.end, line.rating_kva) for line in grid.lines]
    notes = []
    for name, bus, rating_kva in limits:
        flow_kw, reach_kw = least_kw[bus], rating_kva * math.cos(math.pi / settings.polygon_sides)
        if flow_kw.max() > reach_kw + TOLERANCE:
            notes.append(
                f"{name} must carry {flow_kw.max():.6g} kW at {day.clock.starts[flow_kw.argmax()]:%H:%M}. "
                f"Its {rating_kva:.6g} kVA allow {reach_kw:.6g} kW (case.polygon_sides), "
                "so the model is infeasible."
            )
    return notes[:3]


def check_reserve(day: Day, settings: Settings, errors: Mapping[str, ForecastError]) -> list[str]:
    """Notes on settings that have no effect, and on a penalty too low to make the plant hold its reserve."""
    if settings.reserve == "paper":
        return [
            f"case.{key} has no effect without case.reserve=deliverable."
            for key in ("called_share", "endurance_h", "missing_reserve_eur_mw_h")
            if getattr(settings, key) != getattr(Settings, key)
        ]
    called, blocks = settings.called_share / 2, np.array(day.clock.blocks(settings.reserve_block_h))
    day_ahead = np.add(day.day_ahead_eur_mwh, errors["day_ahead"].mean)
    notes = []
    for way, sign in [("up", 1), ("down", -1)]:
        capacity = np.add(getattr(day, f"capacity_{way}_eur_mw_h"), errors["capacity"].mean)
        activation = np.add(getattr(day, f"activation_{way}_eur_mwh"), errors[f"activation_{way}"].mean)
        earned = capacity + called * sign * (activation - day_ahead)
        best = (np.bincount(blocks, earned) / np.bincount(blocks)).max() / (1 - called)
        if settings.prequalified_kw and best > settings.missing_reserve_eur_mw_h:
            notes.append(
                f"Reserve {way}ward earns up to {best:.4g} EUR/MW per hour, more than "
                "case.missing_reserve_eur_mw_h, so it can pay to sell reserve that no device holds."
            )
    return notes


def _ev_shortfall(ev: Ev, day: Day, settings: Settings, scale: float) -> str | None:
    """Charging whenever it can is the best that an EV can do."""
    trip, energy = day.clock.trip(ev.leaves_h, ev.returns_h), settings.ev_soc_start * ev.battery_kwh
    driven = f"driving {scale * ev.daily_kwh:.4g} kWh a day"
    for home, share in zip(trip.home_share, trip.driving_share, strict=True):
        energy += home * day.clock.step_h * ev.efficiency * ev.charger_kw - share * scale * ev.daily_kwh
        energy = min(energy, settings.ev_soc_max * ev.battery_kwh)
        if energy < (floor := settings.ev_soc_min * ev.battery_kwh) - TOLERANCE:
            return f"{driven} takes its battery below {floor:.4g} kWh (case.ev_soc_min)"
    if energy < (needed := settings.ev_soc_end * ev.battery_kwh) - TOLERANCE:
        return f"{driven}, it ends with at most {energy:.4g} kWh and needs {needed:.4g} kWh (case.ev_soc_end)"
    return None


def _discomfort(unit: HeatPump, day: Day, settings: Settings, error_k: float) -> str | None:
    """Follows the range of indoor temperatures that the heat pump can reach."""
    coldest = warmest = settings.indoor_start_c
    kelvin_per_kw = day.clock.step_h / unit.capacitance_kwh_per_k
    leak, heating = kelvin_per_kw * unit.conductance_kw_per_k, kelvin_per_kw * unit.cop * unit.power_kw
    for ambient_c in unit.ambient_c or day.ambient_c:
        coldest = max(coldest + leak * (ambient_c + error_k - coldest), settings.indoor_min_c)
        warmest = min(warmest + leak * (ambient_c + error_k - warmest) + heating, settings.indoor_max_c)
        if coldest > settings.indoor_max_c + TOLERANCE:
            return "the building gets warmer than case.indoor_max_c with its heat pump off"
        if warmest < settings.indoor_min_c - TOLERANCE:
            return "the heat pump is too small to keep case.indoor_min_c"
    if warmest < settings.indoor_end_c - TOLERANCE:
        return "the heat pump is too small to reach case.indoor_end_c"
    return None
