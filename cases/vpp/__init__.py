"""A virtual power plant that bids for energy and reserve. `build` and `write_tables` are public."""

from dataclasses import fields, replace
from typing import Any

from cases.model.case import Case, Network
from cases.vpp.copies import copied
from cases.vpp.day import Day
from cases.vpp.feasibility import check_devices, check_grid
from cases.vpp.forecast_errors import correlations, idle_errors, over_the_horizon, read_errors
from cases.vpp.model import build_model
from cases.vpp.plant import Grid
from cases.vpp.readers.own_tables import write_tables
from cases.vpp.results import ResultTables
from cases.vpp.settings import read_settings
from cases.vpp.sources import read_sources

__all__ = ["build", "write_tables"]


def build(**settings: Any) -> Case:
    """The case for the settings of conf/case/vpp.yaml; each may be left out."""
    chosen = read_settings(settings)
    errors = read_errors(chosen.errors)
    plant, day, notes = read_sources(chosen)
    notes += check_devices(plant, day, chosen, errors) + check_grid(plant, day, chosen, errors)
    if chosen.copies > 1:
        plant = copied(plant, chosen.copies, chosen.copies_seed)
        chosen = replace(chosen, prequalified_kw=chosen.prequalified_kw * chosen.copies)
    errors |= {name: replace(errors[name], law=None) for name in idle_errors(plant, day)}
    errors, on_modes = over_the_horizon(errors, chosen, day.clock)
    correlation, on_pairs = correlations(errors, chosen)
    return Case(
        model=build_model(plant, day, chosen, errors),
        first_stage=["dam", "rcm"],
        uncertain={
            param: e.law for name, e in errors.items() if e.law is not None for param in e.params(name)
        },
        correlation=correlation or None,
        outputs=["cost"],
        inputs=_inputs(day),
        notes=notes + on_modes + on_pairs,
        units={"dam": "kW", "rcm": "kW", "objective": "CHF"},
        labels={
            "objective": "Cost",
            "dam": "Day-ahead energy",
            "dam.index": "Hour" if chosen.step_minutes == 60 else "Time step",
            "rcm": "Reserve capacity",
            "rcm[up]": "Upward reserve",
            "rcm[down]": "Downward reserve",
            "rcm.index": f"Block of {chosen.reserve_block_h} h",
        },
        network=_network(plant.grid),
        tables=ResultTables(day.clock, chosen.reserve_block_h),
    )


def _inputs(day: Day) -> dict[str, Any]:
    clock = day.clock
    return {
        "start": [clock.stamp(t) for t in range(len(clock))],
        "hour": [int(hour) if hour.is_integer() else hour for hour in clock.hours],
        **{series.name: list(getattr(day, series.name)) for series in fields(day) if series.name != "clock"},
    }


def _network(grid: Grid) -> Network | None:
    positions = {str(bus.name): bus.position_m for bus in grid.buses if bus.position_m}
    if len(positions) < len(grid.buses):
        return None
    return Network(positions, [(str(line.start), str(line.end)) for line in grid.lines], str(grid.substation))
