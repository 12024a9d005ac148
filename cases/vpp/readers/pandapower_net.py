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
from cases.tables import read_text
from cases.vpp.clock import Clock
from cases.vpp.plant import Battery, Bus, BusId, Line, Plant, Pv, Soc
from cases.vpp.readers.pandapower_unread import READ, is_number, unread_note
from cases.vpp.settings import Settings
from cases.vpp.topology import Islands, radial_grid

SIMBENCH_PREFIX = "simbench:"
UNSUPPORTED = ("gen", "trafo3w", "impedance", "ward", "xward", "dcline", "motor", "asymmetric_sgen")
STORAGE_EFFICIENCY = 0.922
# For a storage that states no power, as in the default case.
STORAGE_HOURS = 2.5
# pandapower's power flow splits a switch's z_ohm at r/x = 2.
SWITCH_OHM = (2 + 1j) / math.sqrt(5)
METRES_PER_DEGREE = 111_195.0
LARGEST_KVA = 1e9
ENDS = ("bus", "from_bus", "to_bus", "hv_bus", "lv_bus")
POWERS = {"load": ["_"], "asymmetric_load": ["_a_", "_b_", "_c_"]}


def read_network(source: str, clock: Clock, settings: Settings) -> tuple[Plant, list[str]]:
    """`source` is a file from pandapower's to_json, or simbench:CODE."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        net = _load(source)
    try:
        converter = _Converter(net, source, clock, settings)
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


def _in_parallel(bank: list[Line]) -> Line:
    """Transformers between the same busbars share the flow by their admittances, until the first is full."""
    if len(bank) == 1:
        return bank[0]
    admittances = [1 / (complex(line.r_ohm, line.x_ohm) or 1e-12) for line in bank]
    ohm = 1 / sum(admittances)
    rating_kva = min(line.rating_kva / abs(y * ohm) for line, y in zip(bank, admittances, strict=True))
    return replace(bank[0], r_ohm=ohm.real, x_ohm=ohm.imag, rating_kva=round(rating_kva, 9))


class _Converter:
    def __init__(self, net: Any, source: str, clock: Clock, settings: Settings) -> None:
        self.net, self.source, self.clock, self.settings = net, source, clock, settings
        self.notes: list[str] = []
        self.live = set(net.bus.index[net.bus.in_service.astype(bool)])
        self.switches = [(f"{source}, switch {i}", s) for i, s in net.switch.to_dict("index").items()]
        self.on_branch = defaultdict(list)
        for place, switch in self.switches:
            self.on_branch[switch["et"], switch["element"]].append((place, switch))
        # Buses that closed switches without impedance make one.
        self.busbars = Islands()
        for place, switch in self._couplers():
            if not self._number(place, switch, "z_ohm", 0.0):
                self.busbars.join(switch["bus"], switch["element"])
        self._profiles: dict[str, list[float]] = {}

    def plant(self) -> Plant:
        for kind in UNSUPPORTED:
            for place, _ in self._elements(kind):
                raise InputError(f"{place}: the model has no such element; take it out of service")
        feeds = {int(element["bus"]) for _, element in self._elements("ext_grid")}
        if len({self.busbars.of(bus) for bus in feeds}) != 1:
            raise InputError(f"{self.source}: it needs one external grid in service, and has {len(feeds)}")
        self._drop_spare_buses(min(feeds))
        self._note_what_is_not_used()
        substation, feeding = self._cut_at_the_substation(min(feeds))
        voltage_v = 1000 * self._kv(self.source, feeding[0].end if feeding else substation)
        lines = [*self._lines(voltage_v), *self._transformers(voltage_v)]
        if len(feeding) > 1:
            lines = [replace(line, start=substation) for line in feeding] + lines
        buses, pv, batteries = self._buses(substation), list(self._generators()), list(self._storage())
        if any(unit.peak_kw and unit.available_kw is None for unit in pv):
            self.notes.append(f"The static generators of {self.source} are taken as PV, and follow pv_pu.")
        self._note_what_is_scaled_to_zero()
        transformer_kva = sum(line.rating_kva for line in feeding)
        if not feeding:
            installed_kw = [b.peak_load_kw for b in buses] + [u.peak_kw for u in pv]
            installed_kw += [max(unit.power_kw, unit.discharge_kw or 0) for unit in batteries]
            transformer_kva = max(630.0, 2 * sum(installed_kw))
            self.notes.append(
                f"{self.source} has no feeding transformer; by default it is {transformer_kva:g} kVA."
            )
        lines += self._switches(voltage_v, transformer_kva + sum(line.rating_kva for line in lines))
        grid = radial_grid(buses, lines, substation, self.source)
        grid = replace(grid, transformer_kva=transformer_kva, voltage_v=voltage_v, has_reactive_loads=True)
        return Plant(grid, pv, batteries)

    def _elements(self, kind: str) -> Iterator[tuple[str, dict[str, Any]]]:
        """Those in service, on live buses, and behind no open switch; each with its place for messages."""
        if kind not in self.net:
            return
        for index, element in self.net[kind].to_dict("index").items():
            ends = [element[end] for end in ENDS if end in element]
            place = f"{self.source}, {kind} {index}"
            if unknown := [bus for bus in ends if bus not in self.net.bus.index]:
                raise InputError(f"{place}: it is on bus {unknown[0]}, which is unknown")
            is_open = kind in ("line", "trafo") and not all(
                s["closed"] for _, s in self.on_branch[kind[0], index]
            )
            if element["in_service"] and self.live.issuperset(ends) and not is_open:
                yield place, element | {"index": index}

    def _couplers(self) -> list[tuple[str, dict[str, Any]]]:
        closed = [(place, s) for place, s in self.switches if s["closed"] and s["et"] == "b"]
        return [(place, s) for place, s in closed if self.live.issuperset((s["bus"], s["element"]))]

    def _number(self, place: str, element: Any, name: str, default: float | None = None) -> float:
        value = element.get(name)
        if default is not None and not is_number(value) and not isinstance(value, str):
            return default
        if not isinstance(value, int | float | np.number) or not 0 <= value < math.inf:
            raise InputError(f"{place}: {name} must be a number of 0 or more, not {value}")
        if value == 0 and name in ("vn_kv", "max_i_ka", "parallel"):
            raise InputError(f"{place}: {name} must be above 0")
        return float(value)

    def _kv(self, place: str, bus: BusId) -> float:
        return self._number(f"{place}, bus {bus}", self.net.bus.loc[bus], "vn_kv")

    def _drop_spare_buses(self, feed: int) -> None:
        """A part that is cut off and holds a load or a device stays, to be refused as a split grid."""
        islands = Islands()
        for _, switch in self._couplers():
            islands.join(switch["bus"], switch["element"])
        for _, branch in [*self._elements("line"), *self._elements("trafo")]:
            islands.join(*(branch[end] for end in ENDS if end in branch))
        in_use = {islands.of(feed)} | {islands.of(bus) for bus in self._buses_in_use()}
        if spare := sorted(bus for bus in self.live if islands.of(bus) not in in_use):
            self.live -= set(spare)
            listed = ", ".join(map(str, spare[:10])) + ", …" * (len(spare) > 10)
            self.notes.append(f"Buses of {self.source} that are cut off and unloaded are left out: {listed}.")

    def _buses_in_use(self) -> set[int]:
        sizes = ("p_mw", "p_a_mw", "p_b_mw", "p_c_mw", "max_e_mwh")
        elements = (element for kind in (*POWERS, "sgen", "storage") for _, element in self._elements(kind))
        return {element["bus"] for element in elements if any(element.get(size) for size in sizes)}

    def _note_what_is_not_used(self) -> None:
        used = {kind: [element for _, element in self._elements(kind)] for kind in READ}
        used["bus"] = self.net.bus.loc[sorted(self.live)].to_dict("records")
        # A load's reactive power follows its active power, so it needs some.
        reactive = [(kind, f"p{phase}mw", f"q{phase}mvar") for kind in POWERS for phase in POWERS[kind]]
        also_read = {
            f"{kind}.{q}"
            for kind, p, q in reactive
            if self.settings.load_q_per_p is None and all(load[p] or not load[q] for load in used[kind])
        }
        if self.settings.load_q_per_p is not None and any(used[kind] for kind in POWERS):
            self.notes.append(
                f"Every load draws {self.settings.load_q_per_p:g} kvar per kW; "
                "case.load_q_per_p=null takes each one's own q_mvar."
            )
        self.notes += unread_note(self.net, self.source, used, also_read, self.settings.substation_voltage_pu)

    def _cut_at_the_substation(self, feed: int) -> tuple[int, list[Line]]:
        """The plant's first bus, and the transformers there if the external grid feeds nothing else."""
        above = {bus for bus in self.live if self.busbars.of(bus) == self.busbars.of(feed)}
        branches = [(line["from_bus"], line["to_bus"]) for _, line in self._elements("line")]
        branches += [(switch["bus"], switch["element"]) for _, switch in self._couplers()]
        lows = [trafo["lv_bus"] for _, trafo in self._elements("trafo") if trafo["hv_bus"] in above]
        branches += [(t["hv_bus"], t["lv_bus"]) for _, t in self._elements("trafo") if t["lv_bus"] in above]
        if not lows or any(len(above.intersection(ends)) == 1 for ends in branches):
            return feed, []
        voltage_v = 1000 * self._kv(self.source, lows[0])
        feeding = [line for line in self._transformers(voltage_v) if line.start in above]
        if above & self._buses_in_use():
            self.notes.append(f"What {self.source} connects above its transformer is left out.")
        if any(s["bus"] in above and self._number(place, s, "in_ka", 0.0) for place, s in self._couplers()):
            self.notes.append(f"The in_ka of the bus switches above {self.source}'s transformer is not used.")
        self.live -= above
        ratings = ", ".join(f"{line.rating_kva:g} kVA to bus {line.end}" for line in feeding)
        if len(feeding) > 1:
            total = " case.transformer_kva limits their total." * bool(self.settings.transformer_kva)
            self.notes.append(f"Each feeder of {self.source} has its own transformer: {ratings}.{total}")
            return feed, feeding
        self.notes.append(
            f"The plant starts below the transformer of {self.source} ({ratings}). That bus is held at "
            "case.substation_voltage_pu, so the transformer's vk_percent and vkr_percent cause no drop."
        )
        return int(feeding[0].end), feeding

    def _limited(self, place: str, branch: dict[str, Any], kind: str, rating_kva: float) -> float:
        """The rating after its derating, its loading limit and its switches' rated currents."""
        rating_kva *= self._number(place, branch, "parallel") * self._number(place, branch, "df")
        rating_kva *= (self._number(place, branch, "max_loading_percent", 0.0) or 100) / 100
        return min(
            [rating_kva, LARGEST_KVA, *(self._switch_kva(*s) for s in self.on_branch[kind, branch["index"]])]
        )

    def _switch_kva(self, place: str, switch: dict[str, Any]) -> float:
        current = self._number(place, switch, "in_ka", 0.0)
        return 1000 * math.sqrt(3) * self._kv(place, switch["bus"]) * current if current else math.inf

    def _lines(self, voltage_v: float) -> Iterator[Line]:
        """Impedances are referred to the substation's voltage."""
        for place, line in self._elements("line"):
            kv = self._kv(place, line["from_bus"])
            length, r, x, current, parallel = (
                self._number(place, line, name)
                for name in ("length_km", "r_ohm_per_km", "x_ohm_per_km", "max_i_ka", "parallel")
            )
            km = length / parallel * (voltage_v / 1000 / kv) ** 2
            rating_kva = self._limited(place, line, "l", 1000 * math.sqrt(3) * kv * current)
            yield Line(int(line["from_bus"]), int(line["to_bus"]), r * km, x * km, rating_kva, place)

    def _transformers(self, voltage_v: float) -> Iterator[Line]:
        """A transformer is its short-circuit impedance at the nominal ratio."""
        banks = defaultdict(list)
        for place, trafo in self._elements("trafo"):
            z, r, mva, parallel = (
                self._number(place, trafo, name)
                for name in ("vk_percent", "vkr_percent", "sn_mva", "parallel")
            )
            if not mva or r > z:
                raise InputError(f"{place}: sn_mva must be above 0, and vkr_percent at most vk_percent")
            ohm = voltage_v**2 / (1e8 * mva * parallel)
            high, low = int(trafo["hv_bus"]), int(trafo["lv_bus"])
            rating_kva = self._limited(place, trafo, "t", 1000 * mva)
            line = Line(high, low, r * ohm, math.sqrt(z**2 - r**2) * ohm, rating_kva, place)
            banks[self.busbars.of(high), self.busbars.of(low)].append(line)
        return map(_in_parallel, banks.values())

    def _switches(self, voltage_v: float, unlimited_kva: float) -> Iterator[Line]:
        """Closed bus switches, but for those that a path without impedance bridges."""
        joined = Islands()
        for place, switch in self._couplers():
            a, b = int(switch["bus"]), int(switch["element"])
            z = self._number(place, switch, "z_ohm", 0.0) * (voltage_v / 1000 / self._kv(place, a)) ** 2
            if self.busbars.of(a) != self.busbars.of(b) if z else joined.join(a, b):
                rating_kva = min(self._switch_kva(place, switch), unlimited_kva, LARGEST_KVA)
                yield Line(a, b, z * SWITCH_OHM.real, z * SWITCH_OHM.imag, rating_kva, place)

    def _buses(self, substation: int) -> list[Bus]:
        loads: dict[BusId, list[tuple[float, list[float] | None]]] = defaultdict(list)
        reactive_kvar: dict[BusId, float] = defaultdict(float)
        for kind, phases in POWERS.items():
            for place, load in self._elements(kind):
                power_kw = sum(self._power_kw(place, load, f"p{phase}mw") for phase in phases)
                loads[int(load["bus"])].append((power_kw, self._profile(load, "_pload", power_kw)))
                mvar = sum(q for phase in phases if is_number(q := load.get(f"q{phase}mvar")))
                reactive_kvar[int(load["bus"])] += 1000 * mvar * self._number(place, load, "scaling", 1.0)
        positions, buses = self._positions(), []
        for bus in map(int, sorted(self.live | {substation})):
            profiles = [profile for _, profile in loads[bus] if profile]
            if 0 < len(profiles) < len(loads[bus]):
                raise InputError(
                    f"{self.source}, bus {bus}: some of its loads have a profile and some have none"
                )
            load_kw = np.sum(profiles, axis=0).tolist() if profiles else None
            peak_kw = sum(power for power, _ in loads[bus])
            q_per_p = peak_kw and reactive_kvar[bus] / peak_kw
            buses.append(Bus(bus, peak_kw, positions.get(bus), load_kw, f"{self.source}, bus {bus}", q_per_p))
        return buses

    def _note_what_is_scaled_to_zero(self) -> None:
        for kind, verb in [("sgen", "produce"), *((kind, "draw") for kind in POWERS)]:
            if idle := [place for place, element in self._elements(kind) if element.get("scaling") == 0]:
                others = f" and {len(idle) - 1} more have" if idle[1:] else " has"
                self.notes.append(
                    f"{idle[0]}{others} scaling=0, and so {verb}{'s' * (len(idle) == 1)} nothing on any day; "
                    "the peak is p_mw times scaling."
                )

    def _power_kw(self, place: str, element: dict[str, Any], name: str = "p_mw") -> float:
        return 1000 * self._number(place, element, name) * self._number(place, element, "scaling", 1.0)

    def _generators(self) -> Iterator[Pv]:
        for place, unit in self._elements("sgen"):
            power_kw = self._power_kw(place, unit)
            yield Pv(int(unit["bus"]), power_kw, self._profile(unit, "", power_kw))

    def _storage(self) -> Iterator[Battery]:
        for place, unit in self._elements("storage"):
            if isinstance(unit.get("profile"), str):
                # SimBench writes 0 in both, although its own profiles charge and discharge the storage.
                unit = unit | {name: None for name in ("max_p_mw", "soc_percent") if unit.get(name) == 0}
                self.notes.append(
                    f"The storage of {self.source} is scheduled and follows no profile; "
                    "its max_p_mw and soc_percent count as not set where they are 0."
                )
            energy_mwh = self._number(place, unit, "max_e_mwh")
            # SimBench's efficiency_percent holds a share.
            efficiency = self._number(place, unit, "efficiency_percent", 0.0) or STORAGE_EFFICIENCY
            efficiency = min(efficiency / 100 if efficiency > 1 else efficiency, 1.0)
            charge_kw, discharge_kw = self._storage_kw(place, unit, energy_mwh)
            soc = self._soc(place, unit, energy_mwh) if energy_mwh else None
            yield Battery(
                int(unit["bus"]), charge_kw, 1000 * energy_mwh, efficiency, efficiency, discharge_kw, soc
            )

    def _storage_kw(self, place: str, unit: dict[str, Any], energy_mwh: float) -> list[float]:
        """To charge and to discharge. A direction without a limit has the largest power that is named."""
        named = {name: unit.get(name) for name in ("sn_mva", "p_mw", "max_p_mw", "min_p_mw")}
        mw = {name: value for name, value in named.items() if is_number(value) and math.isfinite(value)}
        largest = max(map(abs, mw.values()), default=0.0)
        if not largest and len(mw.keys() & {"max_p_mw", "min_p_mw"}) < 2:
            largest = energy_mwh / STORAGE_HOURS
            self.notes.append(
                f"{place} states no power, so it is assumed to fill in {STORAGE_HOURS:g} hours, at "
                f"{1000 * largest:g} kW; set its sn_mva, or its max_p_mw and min_p_mw."
            )
        limits = [mw.get("max_p_mw", largest), -mw.get("min_p_mw", -largest)]
        if min(limits) < 0:
            self.notes.append(f"{place} may rest, although its min_p_mw and max_p_mw do not include 0.")
        rated = max(mw["sn_mva"], abs(mw.get("p_mw", 0))) if mw.get("sn_mva") else math.inf
        return [1000 * min(max(limit, 0.0), rated) for limit in limits]

    def _soc(self, place: str, unit: dict[str, Any], energy_mwh: float) -> Soc:
        """The storage's own values replace the case's defaults, but not a setting that differs from them."""
        floor = self._number(place, unit, "min_e_mwh", 0.0) / energy_mwh
        own = {"min": floor} if floor else {}
        if is_number(unit.get("soc_percent")):
            own["start"] = own["end"] = self._number(place, unit, "soc_percent") / 100
        if not floor - 1e-9 <= own.get("start", floor) <= 1:
            raise InputError(f"{place}: min_e_mwh, soc_percent and max_e_mwh must be in ascending order")
        soc = {name: getattr(self.settings, f"battery_soc_{name}") for name in Soc._fields}
        for name, share in own.items():
            if soc[name] == getattr(Settings, f"battery_soc_{name}"):
                soc[name] = share
            else:
                field = "min_e_mwh" if name == "min" else "soc_percent"
                self.notes.append(f"case.battery_soc_{name} replaces the {field} of {self.source}.")
        start = soc["start"] if "start" in own else max(soc["start"], soc["min"])
        return Soc(min(soc["min"], start), max(soc["max"], start), start, soc["end"])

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
