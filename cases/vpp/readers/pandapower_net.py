"""Grids, loads, generators and storage from pandapower networks, SimBench's among them."""

import importlib
import json
import math
import warnings
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from cases.model.errors import InputError, suggestion
from cases.vpp.clock import Clock
from cases.vpp.plant import Battery, Bus, BusId, Line, Plant, Pv
from cases.vpp.tables import read_text
from cases.vpp.topology import Islands, radial_grid

SIMBENCH_PREFIX = "simbench:"
UNSUPPORTED = ("gen", "trafo3w", "impedance", "ward", "xward", "dcline", "motor", "asymmetric_sgen")
STORAGE_EFFICIENCY = 0.922
METRES_PER_DEGREE = 111_195.0


def read_network(source: str, clock: Clock) -> tuple[Plant, list[str]]:
    """`source` is a file from pandapower's to_json, or simbench:CODE."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        net = _load(source)
    try:
        converter = _Converter(net, source, clock)
        return converter.plant(), converter.notes
    except (AttributeError, KeyError, TypeError) as error:
        raise InputError(f"{source}: the network lacks a table, column or bus: {error}") from None


def _load(source: str) -> Any:
    if source.startswith(SIMBENCH_PREFIX):
        simbench = _imported("simbench", source)
        code, codes = source.removeprefix(SIMBENCH_PREFIX), simbench.collect_all_simbench_codes()
        if code not in codes:
            raise InputError(f"case.grid: SimBench has no grid '{code}'{suggestion(code, codes)}")
        return simbench.get_simbench_net(code)
    content = read_text(Path(source))
    if "pandapowerNet" not in content[:1000]:
        raise InputError(
            f"case.grid: {source} is neither a network from pandapower's to_json nor a Swiss-PDGs file, "
            "whose name ends in nodes or edges"
        )
    pandapower = _imported("pandapower", source)
    try:
        return pandapower.from_json_string(content, convert=True)
    # pandapower raises whatever its parsers raise.
    except Exception as error:
        raise InputError(f"{source}: pandapower cannot read it as a network: {error}") from None


def _imported(package: str, source: str) -> Any:
    try:
        return importlib.import_module(package)
    except ImportError:
        raise InputError(
            f"case.grid: {source} needs {package}; install stochbench with its [pandapower] extra"
        ) from None


class _Converter:
    def __init__(self, net: Any, source: str, clock: Clock) -> None:
        self.net, self.source, self.clock = net, source, clock
        self.notes: list[str] = []
        self.live = set(net.bus.index[net.bus.in_service.astype(bool)])
        switches = net.switch.to_dict("records")
        self.opened = {(s["et"], s["element"]) for s in switches if not s["closed"]}
        closed = [(int(s["bus"]), int(s["element"])) for s in switches if s["closed"] and s["et"] == "b"]
        self.couplers = [pair for pair in closed if self.live.issuperset(pair)]
        self._profiles: dict[str, list[float]] = {}

    def plant(self) -> Plant:
        for kind in UNSUPPORTED:
            for place, _ in self._elements(kind):
                raise InputError(f"{place}: the model has no such element; take it out of service")
        self.notes.append(
            f"Not read from {self.source}: taps, shunts, reactive powers and the external grid's voltage; "
            "see case.substation_voltage_pu and case.load_q_per_p."
        )
        substations, transformer_kva = self._cut_at_the_substation()
        substation = substations[0]
        voltage_v = 1000 * self._number(
            f"{self.source}, bus {substation}", self.net.bus.loc[substation], "vn_kv"
        )
        lines = [*self._lines(voltage_v), *self._transformers(voltage_v)]
        buses, pv, batteries = self._buses(), list(self._generators()), list(self._storage())
        if any(unit.available_kw is None for unit in pv):
            self.notes.append(f"The static generators of {self.source} are taken as PV, and follow pv_pu.")
        if transformer_kva is None:
            installed_kw = [b.peak_load_kw for b in buses] + [u.peak_kw for u in pv]
            transformer_kva = max(630.0, 2 * (sum(installed_kw) + sum(u.power_kw for u in batteries)))
            self.notes.append(
                f"{self.source} has no feeding transformer; by default it is {transformer_kva:g} kVA."
            )
        lines += self._busbars(lines, substations, transformer_kva)
        grid = radial_grid(buses, lines, substation, self.source)
        return Plant(replace(grid, transformer_kva=transformer_kva, voltage_v=voltage_v), pv, batteries)

    def _elements(self, kind: str) -> Iterator[tuple[str, dict[str, Any]]]:
        """Those in service, on live buses, and behind no open switch; each with its place for messages."""
        if kind not in self.net:
            return
        for index, element in self.net[kind].to_dict("index").items():
            ends = [
                element[end] for end in ("bus", "from_bus", "to_bus", "hv_bus", "lv_bus") if end in element
            ]
            place = f"{self.source}, {kind} {index}"
            if unknown := [bus for bus in ends if bus not in self.net.bus.index]:
                raise InputError(f"{place}: it is on bus {unknown[0]}, which is unknown")
            is_open = ({"line": "l", "trafo": "t"}.get(kind), index) in self.opened
            if element["in_service"] and self.live.issuperset(ends) and not is_open:
                yield place, element

    def _number(self, place: str, element: Any, name: str, default: float | None = None) -> float:
        value = element.get(name)
        if default is not None and (value is None or value != value):
            return default
        if not isinstance(value, int | float | np.number) or not 0 <= value < math.inf:
            raise InputError(f"{place}: {name} must be a number of 0 or more, not {value}")
        if value == 0 and name in ("vn_kv", "max_i_ka", "parallel"):
            raise InputError(f"{place}: {name} must be above 0")
        return float(value)

    def _cut_at_the_substation(self) -> tuple[list[int], float | None]:
        """Where the external grid feeds only transformers, the plant starts below them."""
        feeds = {int(element["bus"]) for _, element in self._elements("ext_grid")}
        islands = Islands()
        for pair in self.couplers:
            islands.join(*pair)
        if len({islands.of(bus) for bus in feeds}) != 1:
            raise InputError(f"{self.source}: it needs one external grid in service, and has {len(feeds)}")
        above = {bus for bus in self.live if islands.of(bus) == islands.of(min(feeds))}
        feeding = [(place, trafo) for place, trafo in self._elements("trafo") if trafo["hv_bus"] in above]
        if not feeding or any(above & {e["from_bus"], e["to_bus"]} for _, e in self._elements("line")):
            return [min(feeds)], None
        if any(e["bus"] in above for kind in ("load", "sgen", "storage") for _, e in self._elements(kind)):
            self.notes.append(f"What {self.source} connects above its transformer is left out.")
        self.live -= above
        self.couplers = [pair for pair in self.couplers if self.live.issuperset(pair)]
        return [int(t["lv_bus"]) for _, t in feeding], sum(self._rating_kva(*trafo) for trafo in feeding)

    def _rating_kva(self, place: str, trafo: dict[str, Any]) -> float:
        return 1000 * math.prod(self._number(place, trafo, name) for name in ("sn_mva", "parallel", "df"))

    def _lines(self, voltage_v: float) -> Iterator[Line]:
        """Impedances are referred to the substation's voltage."""
        for place, line in self._elements("line"):
            kv = self._number(place, self.net.bus.loc[line["from_bus"]], "vn_kv")
            length, r, x, current, parallel, derating = (
                self._number(place, line, name)
                for name in ("length_km", "r_ohm_per_km", "x_ohm_per_km", "max_i_ka", "parallel", "df")
            )
            km = length / parallel * (voltage_v / 1000 / kv) ** 2
            rating_kva = min(1000 * math.sqrt(3) * kv * current * parallel * derating, 1e9)
            yield Line(int(line["from_bus"]), int(line["to_bus"]), r * km, x * km, rating_kva, place)

    def _transformers(self, voltage_v: float) -> Iterator[Line]:
        """Inside the grid, a transformer is its short-circuit impedance at the nominal ratio."""
        for place, trafo in self._elements("trafo"):
            z, r, mva, parallel = (
                self._number(place, trafo, name)
                for name in ("vk_percent", "vkr_percent", "sn_mva", "parallel")
            )
            if not mva or r > z:
                raise InputError(f"{place}: sn_mva must be above 0, and vkr_percent at most vk_percent")
            ohm = voltage_v**2 / (1e8 * mva * parallel)
            ends = int(trafo["hv_bus"]), int(trafo["lv_bus"])
            yield Line(*ends, r * ohm, math.sqrt(z**2 - r**2) * ohm, self._rating_kva(place, trafo), place)

    def _busbars(self, lines: list[Line], substations: list[int], transformer_kva: float) -> list[Line]:
        """Closed bus switches and the busbars of several feeding transformers have no impedance."""
        islands, rating_kva = Islands(), transformer_kva + sum(line.rating_kva for line in lines)
        pairs = self.couplers + [(substations[0], other) for other in substations[1:]]
        return [
            Line(a, b, 0.0, 0.0, min(rating_kva, 1e9), f"{self.source}, the switch at bus {a}")
            for a, b in pairs
            if islands.join(a, b)
        ]

    def _buses(self) -> list[Bus]:
        loads: dict[BusId, list[tuple[float, list[float] | None]]] = defaultdict(list)
        for kind, phases in [("load", ["p_mw"]), ("asymmetric_load", ["p_a_mw", "p_b_mw", "p_c_mw"])]:
            for place, load in self._elements(kind):
                power_kw = sum(self._power_kw(place, load, phase) for phase in phases)
                loads[int(load["bus"])].append((power_kw, self._profile(load, "_pload", power_kw)))
        positions, buses = self._positions(), []
        for bus in map(int, sorted(self.live)):
            profiles = [profile for _, profile in loads[bus] if profile]
            if 0 < len(profiles) < len(loads[bus]):
                raise InputError(
                    f"{self.source}, bus {bus}: some of its loads have a profile and some have none"
                )
            load_kw = np.sum(profiles, axis=0).tolist() if profiles else None
            peak_kw = sum(power for power, _ in loads[bus])
            buses.append(Bus(bus, peak_kw, positions.get(bus), load_kw, f"{self.source}, bus {bus}"))
        return buses

    def _power_kw(self, place: str, element: dict[str, Any], name: str = "p_mw") -> float:
        return 1000 * self._number(place, element, name) * self._number(place, element, "scaling", 1.0)

    def _generators(self) -> Iterator[Pv]:
        for place, unit in self._elements("sgen"):
            power_kw = self._power_kw(place, unit)
            yield Pv(int(unit["bus"]), power_kw, self._profile(unit, "", power_kw))

    def _storage(self) -> Iterator[Battery]:
        for place, unit in self._elements("storage"):
            powers = [unit.get(name) for name in ("sn_mva", "p_mw", "max_p_mw", "min_p_mw")]
            power_mw = max((abs(power) for power in powers if power and math.isfinite(power)), default=0.0)
            energy_mwh = self._number(place, unit, "max_e_mwh")
            # SimBench's efficiency_percent holds a share.
            efficiency = self._number(place, unit, "efficiency_percent", 0.0) or STORAGE_EFFICIENCY
            efficiency = min(efficiency / 100 if efficiency > 1 else efficiency, 1.0)
            yield Battery(int(unit["bus"]), 1000 * power_mw, 1000 * energy_mwh, efficiency, efficiency)

    def _profile(self, element: dict[str, Any], suffix: str, power_kw: float) -> list[float] | None:
        """SimBench's quarter-hours of 2016, on the same day of the year."""
        name = f"{element.get('profile')}{suffix}"
        if name not in self._profiles:
            tables = [table for table in self.net.get("profiles", {}).values() if name in table]
            if not tables:
                return None
            if not self._profiles:
                self.notes.append(
                    f"Loads and generators follow {self.source}'s profiles for that day of 2016."
                )
            self._profiles[name] = self._on_the_clock(tables[0], name)
        return [power_kw * pu for pu in self._profiles[name]]

    def _on_the_clock(self, table: Any, name: str) -> list[float]:
        by_stamp = dict(zip(table["time"], table[name], strict=True))
        values: list[float] = []
        for quarter in self.clock.quarters:
            stamp = f"{quarter.astimezone(self.clock.zone):%d.%m.2016 %H:%M}"
            # 27 March 2016 has no hour 2.
            value = by_stamp.get(stamp, by_stamp.get(stamp.replace(" 02:", " 01:")))
            if value is None or not math.isfinite(value):
                raise InputError(f"{self.source}: the profile {name} has no value for {stamp}")
            values.append(float(value))
        return self.clock.by_step(values)

    def _positions(self) -> dict[int, tuple[float, float]]:
        places = self.net.bus["geo"].items() if "geo" in self.net.bus else ()
        try:
            points = {
                int(bus): json.loads(geo)["coordinates"][:2] for bus, geo in places if isinstance(geo, str)
            }
            coordinates = np.array(list(points.values()), dtype=float).reshape(-1, 2)
        except (KeyError, TypeError, ValueError):
            return {}
        # A distribution grid within two units is drawn in degrees.
        if points and np.ptp(coordinates, axis=0).max() < 2 and abs(coordinates[0, 1]) < 90:
            coordinates *= METRES_PER_DEGREE * np.array([math.cos(math.radians(coordinates[0, 1])), 1])
        return {bus: (east, north) for bus, (east, north) in zip(points, coordinates.tolist(), strict=True)}
