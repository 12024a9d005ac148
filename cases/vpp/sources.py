"""From the settings to the plant and its day: which file supplies what."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from cases.model.errors import InputError
from cases.vpp.clock import Clock
from cases.vpp.day import Day
from cases.vpp.plant import Plant
from cases.vpp.readers.activation import read_activation
from cases.vpp.readers.capacity import read_capacity
from cases.vpp.readers.day_ahead import read_day_ahead
from cases.vpp.readers.day_table import SERIES, TARIFF, DayTable
from cases.vpp.readers.own_tables import DEFAULT_FOLDER, DEVICE_COLUMNS, Folder, read_devices, read_grid
from cases.vpp.readers.pandapower_net import SIMBENCH_PREFIX, read_network
from cases.vpp.readers.price_values import size_warnings
from cases.vpp.readers.prices import Prices
from cases.vpp.readers.swiss_pdgs import PART, read_swiss_grid
from cases.vpp.readers.swissdn_ders import Dataset
from cases.vpp.settings import Settings

DEFAULT_DATE = date(2024, 3, 13)
DEFAULT_GRID = "6602-1_0_3"


def read_sources(settings: Settings) -> tuple[Plant, Day, list[str]]:
    folder = Folder(_path(settings.data) if settings.data else DEFAULT_FOLDER)
    first_day = Clock.for_days(
        settings.date or DEFAULT_DATE, ZoneInfo(settings.timezone), settings.step_minutes
    )
    if first_day.horizon_h % first_day.step_h:
        raise InputError(f"case.timezone: {first_day.day} is no whole number of steps in {settings.timezone}")
    table = DayTable(folder, first_day)
    clock = table.clock(settings.horizon_h)
    plant, notes = _plant(settings, folder, clock)

    supplied = _own_profiles(plant)
    for prices in _prices(settings, clock):
        supplied |= prices.series
        notes += prices.notes
    tariff = clock.by_step([np.resize(settings.tariff_chf_mwh, 24)[int(h % 24)] for h in clock.quarter_hours])
    has_tariff_column = table.table.optional(TARIFF) is not None
    if not has_tariff_column or settings.tariff_chf_mwh != Settings.tariff_chf_mwh:
        supplied[TARIFF] = tariff
        notes += [f"case.{TARIFF} replaces the column of {table.table.source}."] * has_tariff_column
    from_table = table.series(clock, supplied)
    source = table.table.source if settings.data else "the default day table"
    if prices_of_table := from_table.get("day_ahead_eur_mwh"):
        notes += size_warnings(prices_of_table, source, "convert the column day_ahead_eur_mwh")
    notes += table.notes(clock, source) + _date_notes(settings, clock, list(from_table), source)
    return plant, Day(clock, **from_table, **supplied), list(dict.fromkeys(notes))


def _path(setting: str) -> Path:
    try:
        return Path(setting).expanduser()
    except RuntimeError:
        return Path(setting)


def _prices(settings: Settings, clock: Clock) -> list[Prices]:
    found = []
    if settings.day_ahead:
        found.append(read_day_ahead(_path(settings.day_ahead), clock, settings))
    if settings.capacity:
        found.append(read_capacity(_path(settings.capacity), clock, settings))
    if settings.activation:
        found.append(read_activation(_path(settings.activation), clock, settings))
    return found


def _plant(settings: Settings, folder: Folder, clock: Clock) -> tuple[Plant, list[str]]:
    plant, notes = _grid(settings, folder, clock)
    grid = replace(
        plant.grid,
        transformer_kva=settings.transformer_kva or plant.grid.transformer_kva,
        voltage_v=settings.voltage_v or plant.grid.voltage_v,
    )
    if settings.load_q_per_p is None and not grid.has_reactive_loads:
        raise InputError("case.load_q_per_p must be a number, unless case.grid is a pandapower network")
    if settings.ders and (plant.pv or plant.batteries):
        notes.append("The devices of case.ders replace the network's own generators and storage.")
    plant = replace(plant, grid=grid)
    if settings.ders:
        dataset = Dataset(_path(settings.ders), grid, clock, settings)
        plant = dataset.plant()
        notes += dataset.notes + ["The devices come from case.ders, not from case.data."] * bool(
            settings.data
        )
    elif settings.data or not settings.grid:
        own = read_devices(folder, grid)
        plant = replace(own, pv=[*plant.pv, *own.pv], batteries=[*plant.batteries, *own.batteries])
        if absent := [name for name in DEVICE_COLUMNS if not folder.files[name]]:
            notes.append(f"{folder.path} has no table of {', '.join(absent)}.")
    elif not (plant.pv or plant.batteries):
        notes.append("The grid has loads only; case.ders or the tables of case.data add devices.")
    if 0 < len(unplaced := [bus for bus in grid.buses if not bus.position_m]) < len(grid.buses):
        notes.append(f"{unplaced[0].origin}: the bus has no position, so the report has no map.")
    if folder.unused:
        notes.append(
            f"Not read as tables of {folder.path}: {', '.join(file.name for file in folder.unused)}."
        )
    return plant, notes


def _grid(settings: Settings, folder: Folder, clock: Clock) -> tuple[Plant, list[str]]:
    """The grid, with the devices that its own file holds."""
    if settings.grid is None:
        return Plant(replace(read_grid(folder), name=None if settings.data else DEFAULT_GRID)), []
    if settings.grid.startswith(SIMBENCH_PREFIX):
        return read_network(settings.grid, clock, settings)
    path = _path(settings.grid)
    try:
        path.stat()
        if not (path.is_dir() or PART.fullmatch(path.name)):
            return read_network(str(path), clock, settings)
        grid, notes = read_swiss_grid(path, settings)
    except OSError as error:
        is_code = re.match(r"\d-[A-Z]+V-", settings.grid)
        hint = f"; for SimBench write {SIMBENCH_PREFIX}{settings.grid}" if is_code else ""
        raise InputError(f"case.grid: {path} cannot be read: {error.strerror}{hint}") from None
    return Plant(grid), notes


def _own_profiles(plant: Plant) -> dict[str, list[float]]:
    """Where every unit has a profile of its own, the day's series is their weighted mean."""
    units: dict[str, list[tuple[Sequence[float] | None, float]]] = {
        "load_pu": [(bus.load_kw, bus.peak_load_kw) for bus in plant.grid.buses if bus.peak_load_kw],
        "pv_pu": [(unit.available_kw, unit.peak_kw) for unit in plant.pv],
        "ambient_c": [(unit.ambient_c, 1.0) for unit in plant.heat_pumps],
    }
    series = {}
    for name, pairs in units.items():
        profiles = [profile for profile, _ in pairs if profile]
        if len(profiles) == len(pairs) and (total := sum(weight for _, weight in pairs)):
            series[name] = np.round(np.sum(profiles, axis=0) / total, 12).tolist()
    return series


def _date_notes(settings: Settings, clock: Clock, from_table: list[str], source: str) -> list[str]:
    notes = []
    has_dated_file = any([settings.day_ahead, settings.capacity, settings.activation, settings.ders])
    if settings.date is None and has_dated_file:
        notes.append(f"case.date is not set, so the day is {DEFAULT_DATE}.")
    undated = [name for name in from_table if name in SERIES]
    if undated and ((settings.date or has_dated_file) if settings.data else clock.day != DEFAULT_DATE):
        origin = "has no date" if settings.data else f"is of {DEFAULT_DATE}"
        notes.append(f"Not from {clock.day}: {', '.join(undated)}. They come from {source}, which {origin}.")
    if (hours := clock.whole_days.horizon_h) % 24:
        notes.append(f"The clock changes, so the {'day has' if hours < 26 else 'days have'} {hours:g} hours.")
    return notes
