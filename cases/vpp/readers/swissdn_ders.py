"""Devices and profiles from SwissDN-DERs: the full dataset, or an extract in one folder."""

import os
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from enum import Enum, auto
from pathlib import Path

import numpy as np

from cases.model.errors import InputError
from cases.tables import TABLE_SUFFIXES, Column, Row, Table, having, key, read_table
from cases.vpp.clock import Clock
from cases.vpp.plant import Battery, Bus, BusId, Fleet, Grid, HeatPump, Plant, Pv
from cases.vpp.readers.own_tables import heat_pump
from cases.vpp.settings import Settings
from cases.vpp.topology import bus_finder

# Each table's names: in the dataset, and in extracts.
FILES = {
    "pv": ("LV_P_installed", "pv_p_installed"),
    "generation": ("LV_generation", "pv_generation"),
    "batteries": ("BESS_allocation_LV", "bess_allocation"),
    "heat_pumps": ("LV_heat_pump_allocation", "hp_allocation"),
    "temperature": ("Temperature_profiles",),
    "ev_shares": ("EV_allocation_LV", "ev_allocation"),
    "ev_power": ("EV_power_profiles_LV", "ev_power_profiles"),
    "ev_flexibility": ("EV_flexible_energy_profiles_LV", "ev_flexible_energy_profiles"),
    "load": ("load_profiles",),
    "load_shares": ("LV_basicload_shares",),
    "Residential": ("Residential_profiles",),
    "Commercial": ("Commercial_profiles",),
}
BY_BUS = ("pv", "batteries", "heat_pumps", "ev_shares", "load", "load_shares")
# "03-15 07:00:00", or "03-15" for a whole day. A spreadsheet may have put a year in front.
TIME_COLUMN = re.compile(r"(?:\d{4}-)?(\d\d)[- ](\d\d)(?:[ T](\d\d?):00(?::00)?)?")
# The dataset's year has 365 days and starts on a Monday, as this one did.
YEAR = 2018
# How much further than another working day a day of the right weekday may lie, and how far at most, in days.
SAME_WEEKDAY_DAYS, SEASON_DAYS = 30, 45


class Follows(Enum):
    """What a profile depends on, and so which of the dataset's hours stands for one of ours."""

    DATE = auto()
    SUN = auto()
    WEEK = auto()


class Dataset:
    """One grid's part of the dataset. `notes` grows as it is read."""

    def __init__(self, folder: Path, grid: Grid, clock: Clock, settings: Settings) -> None:
        self.folder, self.grid, self.clock, self.settings = folder, grid, clock, settings
        self.files = _files(folder, settings.ders_year)
        self.notes: list[str] = []
        self.grid_name = settings.grid_name or grid.name or self._only_grid()
        self._find = bus_finder(grid.buses)

    def plant(self) -> Plant:
        grid = replace(self.grid, buses=self._buses())
        plant = Plant(grid, self._pv(), self._batteries(), self._heat_pumps(), (), self._fleets())
        if not (plant.pv or plant.batteries or plant.heat_pumps or plant.fleets):
            raise InputError(
                f"{self.folder}: it has no devices of the grid {self.grid_name}; see case.grid_name"
            )
        readings = {
            "PV in UTC": plant.pv,
            "temperatures by date, assumed to be on the local clock": plant.heat_pumps,
            "loads by weekday on the local clock": any(bus.load_kw for bus in grid.buses),
            "EVs by weekday on the local clock": plant.fleets,
        }
        if read := [reading for reading, present in readings.items() if present]:
            self.notes.insert(0, f"Profiles from {self.folder}: {'; '.join(read)}.")
        for kind in ("pv", "batteries", "heat_pumps", "ev_shares"):
            if kind not in self.files:
                self.notes.append(
                    f"{self.folder} has no {FILES[kind][0]} table, so those devices are absent."
                )
        return plant

    def _only_grid(self) -> str:
        names: set[str] = set()

        def note(name: str) -> bool:
            names.add(name)
            return False

        self._read(next(kind for kind in BY_BUS if kind in self.files), "LV_grid", note)
        if len(found := sorted(name for name in names if name)) != 1:
            raise InputError(
                f"{self.folder}: set case.grid_name to one of its grids: {', '.join(found[:20])}"
            )
        return found[0]

    def _read(self, kind: str, column: str, keep: Callable[[str], bool]) -> Table:
        if kind not in self.files:
            raise InputError(f"{self.folder}: it lacks the table {' or '.join(FILES[kind])}")
        return read_table(self.files[kind], having(column), f"the column {column}", only=(column, keep))

    def _by_bus(self, kind: str) -> tuple[Table, list[tuple[BusId, Row]]]:
        table = self._read(kind, "LV_grid", lambda name: name == self.grid_name)
        bus = table.column("LV_osmid")
        return table, [(self._find(bus, row), row) for row in table.rows]

    def _of_municipality(self, kind: str) -> Table:
        code = self.grid_name.split("-")[0]
        table = self._read(kind, "BFS_municipality_code", lambda name: re.split("[.,]", name)[0] == code)
        if not table.rows:
            raise InputError(f"{table.source}: it has no row for the municipality {code}")
        return table

    def _columns(self, table: Table, moments: Sequence[datetime], follows: Follows) -> list[Column]:
        matches = [TIME_COLUMN.fullmatch(name) for name in table.names]
        known = {(int(m[1]), int(m[2]), int(m[3] or 0)): Column(table, i) for i, m in enumerate(matches) if m}
        days = sorted({(month, day) for month, day, _ in known})
        used: dict[date, tuple[int, int]] = {}
        for day in dict.fromkeys(moment.date() for moment in moments):
            used[day] = _stand_in(day, days, follows)
            theirs = date(YEAR, *used[day]) if used[day] in days and follows is Follows.WEEK else None
            if theirs and (theirs.weekday(), *used[day]) != (day.weekday(), day.month, day.day):
                lack = f" It has no {day:%A} in that season." * (theirs.weekday() != day.weekday())
                self.notes.append(f"The dataset's {theirs:%A %m-%d} stands for {day:%A %Y-%m-%d}.{lack}")
            elif used[day] != (day.month, day.day):
                self.notes.append(f"{table.source} lacks {day:%m-%d}; its {_spelt(used[day])} stands in.")
        columns = []
        for moment in moments:
            # The sun's profile is the same on every day of a month, so the local date serves for UTC's.
            hour = moment.astimezone(UTC).hour if follows is Follows.SUN else moment.hour
            if (*used[moment.date()], hour) not in known:
                listed = ", ".join(map(_spelt, days[:31])) + (", …" if len(days) > 31 else "")
                raise InputError(
                    f"{table.source}: it has no column for {moment:%m-%d} {hour:02}:00; "
                    f"set case.date to one of its days: {listed or 'it has none'}"
                )
            columns.append(known[(*used[moment.date()], hour)])
        return columns

    def _profiles(
        self, table: Table, follows: Follows = Follows.WEEK, low: float = 0
    ) -> Callable[[Row], list[float]]:
        columns = self._columns(table, self.clock.starts, follows) if table.rows else []
        return lambda row: [column.number(row, low) for column in columns]

    def _buses(self) -> Sequence[Bus]:
        """Load profiles are per unit of each node's peak demand."""
        per_unit: dict[BusId, Sequence[float]] = {}
        if "load" in self.files:
            table, rows = self._by_bus("load")
            profile = self._profiles(table)
            per_unit = {bus: profile(row) for bus, row in rows}
        elif "load_shares" in self.files:
            table, rows = self._by_bus("load_shares")
            for use in ("Residential", "Commercial") if rows else ():
                profiles, share = self._of_municipality(use), table.column(f"{use}_demand_share")
                shape = np.array(self._profiles(profiles)(profiles.rows[0]))
                for bus, row in rows:
                    per_unit[bus] = (per_unit.get(bus, 0) + share.number(row, 0, 1.001) * shape).tolist()
        if others := sum(bus.name not in per_unit for bus in self.grid.buses if bus.peak_load_kw):
            self.notes.append(f"{self.folder} has no load profile for {others} buses, which follow load_pu.")
        return [
            replace(bus, load_kw=[bus.peak_load_kw * pu for pu in per_unit.get(bus.name, ())] or None)
            for bus in self.grid.buses
        ]

    def _pv(self) -> list[Pv]:
        if "pv" not in self.files:
            return []
        installed, rows = self._by_bus("pv")
        peak = installed.column("P_installed_kW")
        peak_kw: dict[BusId, float] = {}
        for bus, row in rows:
            peak_kw[bus] = peak_kw.get(bus, 0) + peak.number(row, 0)
        generation, generating = self._by_bus("generation")
        profile = self._profiles(generation, Follows.SUN)
        available: dict[BusId, list[float]] = {}
        for bus, row in generating:
            if bus not in peak_kw:
                raise InputError(f"{generation.place(row)}: bus {bus} has no row in {installed.source}")
            available[bus] = np.add(available.get(bus, 0), profile(row)).tolist()
        for bus, row in rows:
            if bus not in available:
                raise InputError(f"{installed.place(row)}: bus {bus} has no row in {generation.source}")
        return [Pv(bus, power, available[bus]) for bus, power in peak_kw.items()]

    def _batteries(self) -> list[Battery]:
        if "batteries" not in self.files:
            return []
        table, rows = self._by_bus("batteries")
        sizes = [table.column(name) for name in ("Nominal_power_kW", "Battery_capacity_kWh")]
        charge, discharge = table.column("Charging_efficiency"), table.column("Discharging_efficiency")
        return [
            Battery(
                bus,
                sizes[0].number(row, 0),
                sizes[1].number(row, 0),
                charge.number(row, 0.01, 1),
                discharge.number(row, 0.01, 1),
            )
            for bus, row in rows
        ]

    def _heat_pumps(self) -> list[HeatPump]:
        if "heat_pumps" not in self.files:
            return []
        table, rows = self._by_bus("heat_pumps")
        names = ("Nominal_power_kW", "COP", "Thermal_conductivity_kW/K", "Thermal_capacitance_KWh/K")
        columns, station = [table.column(name) for name in names], table.column("Temperature_profile_name")
        needed = {key(station.text(row)) for row in table.rows}
        weather = self._read("temperature", station.name, lambda name: key(name) in needed)
        profile, name = self._profiles(weather, Follows.DATE, low=-90), weather.column(station.name)
        ambient_c = {key(name.text(row)): profile(row) for row in weather.rows}
        units = []
        for bus, row in rows:
            if key(station.text(row)) not in ambient_c:
                raise station.error(row, f"{weather.source} has no profile {station.text(row)!r}")
            unit = heat_pump(bus, row, *columns)
            power_kw = unit.power_kw / (unit.cop if self.settings.heat_pump_rating == "thermal" else 1)
            units.append(replace(unit, power_kw=power_kw, ambient_c=ambient_c[key(station.text(row))]))
        return units

    def _fleets(self) -> list[Fleet]:
        if "ev_shares" not in self.files:
            return []
        table, rows = self._by_bus("ev_shares")
        share = table.column("EV_share")
        shares = [(bus, value) for bus, row in rows if (value := share.number(row, 0, 1))]
        if not shares:
            return []
        powers, flexible_kwh = self._fleet_powers(), self._flexible_kwh()
        fleets = []
        for bus, value in shares:
            lower, base, upper = (value * powers).tolist()
            fleets.append(Fleet(bus, lower, base, upper, value * flexible_kwh))
        return fleets

    def _fleet_powers(self) -> np.ndarray:
        table = self._of_municipality("ev_power")
        kind, profile = table.column("Profile_type"), self._profiles(table)
        rows = {key(kind.text(row)): row for row in table.rows}
        if sorted(key(kind.text(row)) for row in table.rows) != ["base", "lower", "upper"]:
            raise InputError(f"{table.source}: the municipality needs one row each of Lower, Base and Upper")
        powers = np.array([profile(rows[name]) for name in ("lower", "base", "upper")])
        if (wrong := (np.diff(powers, axis=0) < 0).any(axis=0)).any():
            when = self.clock.starts[int(wrong.argmax())]
            raise InputError(
                f"{table.place(rows['base'])}: at {when:%m-%d %H:%M} Base is outside Lower to Upper"
            )
        return powers

    def _flexible_kwh(self) -> float:
        """A day that the horizon cuts short counts in proportion."""
        table, clock = self._of_municipality("ev_flexibility"), self.clock
        days = [datetime(start.year, start.month, start.day) for start in clock.whole_days.starts]
        columns = self._columns(table, days[: len(clock)], Follows.WEEK)
        return sum(column.number(table.rows[0], 0) / days.count(days[t]) for t, column in enumerate(columns))


def _stand_in(day: date, days: Sequence[tuple[int, int]], follows: Follows) -> tuple[int, int]:
    """The month and day to read. The day's own if the table has none that can stand for it."""
    own = (day.month, day.day)
    same_date = date(YEAR, *((2, 28) if own == (2, 29) else own))
    if follows is not Follows.WEEK:
        choices = [own, *[(day.month, 15)] * (follows is Follows.SUN), (same_date.month, same_date.day)]
        return next((choice for choice in choices if choice in days), own)
    costs = {}
    for other in (date(YEAR, 1, 1) + timedelta(n) for n in range(365)):
        apart = min((other - same_date).days % 365, (same_date - other).days % 365)
        if (other.month, other.day) in days and apart <= SEASON_DAYS:
            weekend = [each.weekday() > 4 for each in (day, other)]
            unlike = (
                0 if other.weekday() == day.weekday() else 1 if not any(weekend) else 2 if all(weekend) else 4
            )
            costs[other.month, other.day] = apart + unlike * SAME_WEEKDAY_DAYS
    return min(costs, key=costs.__getitem__, default=own)


def _spelt(day: tuple[int, int]) -> str:
    return f"{day[0]:02}-{day[1]:02}"


def _files(folder: Path, year: int | None) -> dict[str, Path]:
    """The year's folder may lie above or below 01_PV, 02_BESS and the rest."""
    if not os.path.isdir(folder):
        raise InputError(f"case.ders: {folder} is not a folder")
    kinds = {key(name): kind for kind, names in FILES.items() for name in names}
    found = [
        (kinds[key(path.stem)], path)
        for pattern in ("*", "*/*", "*/*/*")
        for path in sorted(folder.glob(pattern))
        if path.suffix.lower() in TABLE_SUFFIXES and key(path.stem) in kinds and path.name[0] not in ".~"
    ]
    years = {
        path: [p for p in path.relative_to(folder).parts if re.fullmatch(r"20\d\d", p)] for _, path in found
    }
    offered = sorted({name for names in years.values() for name in names})
    if offered and str(year) not in offered and (year or len(offered) > 1):
        raise InputError(f"{folder}: set case.ders_year to one of {', '.join(offered)}")
    files: dict[str, Path] = {}
    for kind, path in found:
        if year and years[path] and str(year) not in years[path]:
            continue
        # What lies deeper is an alternative that someone kept.
        if len(files.setdefault(kind, path).parts) == len(path.parts) and files[kind] != path:
            raise InputError(f"{folder}: {files[kind]} and {path} are the same table; name a folder with one")
    if not any(kind in files for kind in BY_BUS):
        raise InputError(
            f"case.ders: {folder} holds no SwissDN-DERs tables, such as 01_PV/LV_P_installed.csv"
        )
    return files
