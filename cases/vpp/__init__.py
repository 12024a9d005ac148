"""A virtual power plant that bids for energy and reserve. `build` and `write_tables` are public."""

from dataclasses import fields, replace
from functools import partial
from typing import Any

from cases.model.case import Case, Network
from cases.vpp.copies import copied
from cases.vpp.day import Day
from cases.vpp.dispatch import Dispatch
from cases.vpp.feasibility import check_devices, check_grid, check_reserve
from cases.vpp.forecast_errors import calls, correlations, over_the_horizon, read_errors, without_idle
from cases.vpp.model import build_model
from cases.vpp.plant import Grid
from cases.vpp.readers.own_tables import write_tables
from cases.vpp.results import ResultTables
from cases.vpp.settings import read_settings
from cases.vpp.sources import read_sources
from cases.vpp.stages import BIDS, dispatch_stages

__all__ = ["build", "write_tables"]


def build(**settings: Any) -> Case:
    """The virtual power plant as a case. docs/vpp.md states its model, and docs/vpp-data.md its files.

    `build()` is `case=vpp`, and `build(reserve="deliverable", prequalified_kw=630)` is `case=vpp_reserve`.

    Args:
        **settings: any keys of conf/case/vpp.yaml, which lists them all with their defaults. The main ones:
            data, grid, ders: a folder of your own tables; a grid's files; a SwissDN-DERs folder.
            day_ahead, capacity, activation: files of prices.
            date, step_minutes, horizon_h: the day; its step of 60, 30 or 15 minutes; hours from midnight.
            stage_h: the hours of a block that is dispatched without the later errors; None for two stages.
            foresight: whether to keep the errors of `stage_h`, but let the dispatch see them all at once.
            devices: the kinds that take part, out of "pv", "batteries", "heat_pumps" and "evs".
            reserve: "paper", where trading can deliver it, or "deliverable", where devices must hold it.
            called_share, endurance_h, missing_reserve_eur_mw_h: the deliverable reserve's largest call as a
                share of the bid, the hours for which a device must hold it, and the penalty.
            prequalified_kw: the largest reserve bid.
            copies: feeders under the substation.
            errors: distributions of forecast errors, like `{"load": {"law": "normal", "sd": 0.2}}`.
            error_autocorrelation, error_modes: how the errors vary over the horizon.

    Raises:
        InputError: for a setting or file that cannot be used, naming it and the cause.
    """
    chosen = read_settings(settings)
    errors = read_errors(chosen.errors)
    whole, day, notes = read_sources(chosen)
    plant = whole.with_only(chosen.devices)
    notes += check_devices(plant, day, chosen, errors) + check_grid(plant, day, chosen, errors)
    notes += check_reserve(day, chosen, errors)
    if chosen.copies > 1:
        # All are copied, so that leaving one kind out does not change the others' random sizes.
        plant = copied(whole, chosen.copies, chosen.copies_seed).with_only(chosen.devices)
        chosen = replace(chosen, prequalified_kw=chosen.prequalified_kw * chosen.copies)
    errors, on_modes = over_the_horizon(without_idle(errors, plant, day), chosen, day.clock)
    correlation, on_pairs = correlations(errors, chosen)
    model = build_model(plant, day, chosen, errors)
    stages = (
        dispatch_stages(model, day.clock, chosen, errors) if chosen.stage_h and not chosen.foresight else None
    )
    return Case(
        model=model,
        first_stage=() if stages else list(BIDS),
        stages=stages,
        uncertain={
            param: error.distribution
            for name, error in errors.items()
            if error.distribution is not None
            for param in error.params(name)
        }
        | calls(chosen),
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
        operation=partial(Dispatch, plant, day.clock, chosen, errors["ev"].mean),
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
