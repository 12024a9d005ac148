"""The project's own tables of buses, lines and devices."""

import os
import shutil
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeVar

from cases.model.errors import InputError
from cases.tables import TABLE_SUFFIXES, Column, Row, Table, having, key, read_table
from cases.vpp.plant import Battery, Bus, BusId, Ev, Grid, HeatPump, Line, Plant, Pv
from cases.vpp.topology import bus_finder, radial_grid

DEFAULT_FOLDER = Path(__file__).parent.parent / "data"
DEVICE_COLUMNS = {
    "pv": ("bus", "peak_kw"),
    "batteries": ("bus", "power_kw", "energy_kwh", "efficiency"),
    "heat_pumps": ("bus", "power_kw", "cop", "conductance_kw_per_k", "capacitance_kwh_per_k"),
    "evs": ("bus", "charger_kw", "battery_kwh", "efficiency", "daily_kwh", "leaves_h", "returns_h"),
}
NAMES = ("buses", "lines", "day", *DEVICE_COLUMNS)

Device = TypeVar("Device")


def write_tables(folder: str | os.PathLike[str]) -> list[Path]:
    """Write the default tables into `folder` for editing, and return their paths. Nothing is overwritten."""
    target = Path(folder).expanduser()
    try:
        target.mkdir(parents=True, exist_ok=True)
        if present := [path.name for paths in Folder(target).files.values() for path in paths]:
            raise InputError(f"{target}: it already holds {', '.join(present)}; choose another folder")
        return [Path(shutil.copyfile(DEFAULT_FOLDER / f"{n}.csv", target / f"{n}.csv")) for n in NAMES]
    except OSError as error:
        raise InputError(f"{target}: the tables cannot be written there: {error.strerror}") from None


class Folder:
    """A folder of tables, whose files are found whatever their letter case and format."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            # Spreadsheets and macOS leave lock files and hidden twins beside a table.
            listed = [file for file in sorted(path.iterdir()) if not file.name.startswith((".", "~$"))]
        except OSError as error:
            raise InputError(f"case.data: {path} must be a folder of tables: {error.strerror}") from None
        tables = [file for file in listed if file.suffix.lower() in TABLE_SUFFIXES]
        self.files = {name: [file for file in tables if key(file.stem) == key(name)] for name in NAMES}
        self.unused = [file for file in tables if key(file.stem) not in map(key, NAMES)]

    def read(self, name: str, columns: Sequence[str]) -> Table:
        """A device table that is absent is empty."""
        files, optional = self.files[name], name in DEVICE_COLUMNS
        if len(files) > 1:
            raise InputError(
                f"{self.path}: {' and '.join(f.name for f in files)} are the same table; keep one"
            )
        if files:
            expected = f"the columns {', '.join(columns)}"
            return read_table(files[0], having(*columns), expected, sheet=name, may_be_empty=optional)
        if optional:
            return Table(name, [], [])
        raise InputError(
            f"{self.path}: it has no {name}.csv or {name}.xlsx; `stochbench tables FOLDER` writes an example"
        )


def read_grid(folder: Folder) -> Grid:
    table = folder.read("buses", ("bus", "peak_load_kw", "substation"))
    name, load, is_substation = (table.column(n) for n in ("bus", "peak_load_kw", "substation"))
    east, north = table.optional("east_m"), table.optional("north_m")
    buses = [
        Bus(name.label(row), load.number(row, 0), position(east, north, row), origin=table.place(row))
        for row in table.rows
    ]
    substation = the_substation(name, is_substation)

    columns = ("from_bus", "to_bus", "r_ohm", "x_ohm", "rating_kva")
    table = folder.read("lines", columns)
    start, end, r, x, rating = map(table.column, columns)
    find = bus_finder(buses)
    lines = [
        Line(
            find(start, row),
            find(end, row),
            r.number(row, 0),
            x.number(row, 0),
            rating.number(row, 0, above=True),
            table.place(row),
        )
        for row in table.rows
    ]
    return radial_grid(buses, lines, substation, table.source)


def position(east: Column | None, north: Column | None, row: Row) -> tuple[float, float] | None:
    if east is None or north is None or east.is_blank(row) or north.is_blank(row):
        return None
    return east.number(row), north.number(row)


def the_substation(name: Column, is_substation: Column) -> BusId:
    table = name.table
    rows = [row for row in table.rows if is_substation.flag(row)]
    if not rows:
        raise InputError(f"{table.source}: no bus is marked as the substation in '{is_substation.name}'")
    if len(rows) > 1:
        raise is_substation.error(rows[1], f"a second substation, after {table.row_word} {rows[0].number}")
    return name.label(rows[0])


def read_devices(folder: Folder, grid: Grid) -> Plant:
    find = bus_finder(grid.buses)

    def devices(name: str, device: Callable[..., Device]) -> list[Device]:
        table = folder.read(name, DEVICE_COLUMNS[name])
        if not table.rows:
            return []
        bus, *columns = map(table.column, DEVICE_COLUMNS[name])
        return [device(find(bus, row), row, *columns) for row in table.rows]

    return Plant(
        grid,
        pv=devices("pv", _pv),
        batteries=devices("batteries", _battery),
        heat_pumps=devices("heat_pumps", heat_pump),
        evs=devices("evs", _ev),
    )


def _pv(bus: BusId, row: Row, peak: Column) -> Pv:
    return Pv(bus, peak.number(row, 0))


def _battery(bus: BusId, row: Row, power: Column, energy: Column, efficiency: Column) -> Battery:
    each_way = efficiency.number(row, 0.01, 1)
    return Battery(bus, power.number(row, 0), energy.number(row, 0), each_way, each_way)


def heat_pump(
    bus: BusId, row: Row, power: Column, cop: Column, conductance: Column, capacitance: Column
) -> HeatPump:
    return HeatPump(
        bus,
        power.number(row, 0),
        cop.number(row, 0, 100, above=True),
        conductance.number(row, 0),
        capacitance.number(row, 0, above=True),
        origin=power.table.place(row),
    )


def _ev(bus: BusId, row: Row, *columns: Column) -> Ev:
    charger, battery, efficiency, daily, leaves, returns = columns
    ev = Ev(
        bus,
        charger.number(row, 0),
        battery.number(row, 0),
        efficiency.number(row, 0.01, 1),
        daily.number(row, 0),
        leaves.hours(row),
        returns.hours(row),
        origin=charger.table.place(row),
    )
    if ev.returns_h < ev.leaves_h or (ev.returns_h == ev.leaves_h and ev.daily_kwh):
        raise returns.error(row, f"the EV must return after it leaves at {ev.leaves_h:g}, on the same day")
    return ev
