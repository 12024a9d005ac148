"""What the plant does in a day, read from the values of its model's variables."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from pyomo.core.base.component_namer import index_repr

from cases.model.arrays import Floats, Indices
from cases.model.operation import Operation, Quantity
from cases.model.problem import Problem
from cases.vpp.clock import Clock
from cases.vpp.plant import DIRECTIONS, Plant
from cases.vpp.power_flow import GridState, PowerFlow
from cases.vpp.settings import Settings

# Less than a watt is a solver's noise.
NOISE_KW = 1e-3
LABELS = {"pv": "PV", "batteries": "Batteries", "heat_pumps": "Heat pumps", "evs": "EVs", "load": "Load"}
# Each room's variable, its list in a Plant, and its kind.
ROOMS = [
    ("pv_room", "pv", "pv"),
    ("battery_room", "batteries", "batteries"),
    ("heat_pump_room", "heat_pumps", "heat_pumps"),
    ("ev_room", "evs", "evs"),
    ("fleet_room", "fleets", "evs"),
]
LEAST_REACTIVE_POWER = "PV supplies reactive power only as far as the grid's limits need it."
NOTES = {
    "paper": {
        "scores": "Imbalance is the energy short and long of what was traded. Under the paper's rules "
        "trading delivers the reserve, so none is ever missing.",
        "profiles": "Under the paper's rules no device holds reserve: the plant activates it both ways as "
        f"it likes, and trades the difference. {LEAST_REACTIVE_POWER}",
    },
    "deliverable": {
        "scores": "Imbalance is the energy short and long of what was traded. Reserve is missing where it is "
        "sold, not called, and held by no device; the two directions are added.",
        "profiles": "Room beyond what the bids need is left out; where there is such room, other devices "
        "could hold the reserve as cheaply. A full call uses all room of one direction. "
        f"{LEAST_REACTIVE_POWER}",
    },
}
AC_NOTE = (
    "The plant's linear, lossless grid model beside an AC power flow of the same dispatch. Voltages and the "
    "loading of lines and the transformer are the worst of any step; the AC loading is by current."
)


class _Reserve(NamedTuple):
    """Of one direction. `rooms` are by variable, and add up to no more than the bid needs."""

    sold: Floats
    called: Floats
    missing: Floats
    rooms: dict[str, Floats]


class Dispatch(Operation):
    """Arrays are draws × steps, after an axis of devices or buses if they have one.

    Args:
        plant: with the devices that take part.
        clock: the horizon.
        settings: the case's.
        mean_ev_error: the error in driving energy, where that is no uncertain input.
        problem: the compiled case.
    """

    def __init__(
        self, plant: Plant, clock: Clock, settings: Settings, mean_ev_error: float, problem: Problem
    ) -> None:
        super().__init__(
            "dispatch",
            [{"start": clock.stamp(t), "end": clock.stamp(t + 1)} for t in range(len(clock))],
            [t * clock.step_h for t in range(len(clock) + 1)],
            "Hours since midnight",
            NOTES[settings.reserve] | {"checks": AC_NOTE},
        )
        self.plant, self.clock, self.settings, self.problem = plant, clock, settings, problem
        self.mean_ev_error, self.grid = mean_ev_error, PowerFlow(plant.grid, settings, len(clock))
        self.is_deliverable = settings.reserve == "deliverable"
        self._columns: dict[tuple[str, str], Indices] = {}

    def scores(self, inputs: Floats, values: Floats) -> list[Quantity]:
        step_h, imbalance = self.clock.step_h, abs(self._imbalance(values))
        found = [Quantity("imbalance_kwh", "Imbalance energy", step_h * imbalance.sum(axis=1), "kWh")]
        if self.is_deliverable:
            missing = np.array([self._reserve(values, way).missing for way in DIRECTIONS])
            percent = 100.0 * (missing.sum(axis=0) > 0)
            total, most = step_h * missing.sum(axis=(0, 2)), missing.max(axis=(0, 2))
            found += [
                Quantity("missing_draws_percent", "Draws with reserve missing", percent.max(axis=1), "%"),
                Quantity("missing_time_percent", "Time with reserve missing", percent.mean(axis=1), "%"),
                Quantity("missing_kw_h", "Missing reserve", total, "kW·h"),
                Quantity("most_missing_kw", "Most missing at once", most, "kW", summary="max"),
            ]
        return found

    def profiles(self, inputs: Floats, values: Floats) -> list[Quantity]:
        return [
            *self._powers(inputs, values),
            *self._states(values),
            *(quantity for way in DIRECTIONS for quantity in self._reserve_profiles(values, way)),
            *self._grid_profiles(values),
        ]

    def checks(self, inputs: Floats, values: Floats) -> list[Quantity]:
        (p, *_), q = self._flows(values)
        linear, ac = self.grid.linear(p, q), self.grid.ac(p, q)
        pairs = zip(self._extremes("linear", linear), self._extremes("AC", ac), strict=True)
        diverged = 100.0 * np.isnan(self._by_draw(ac.losses_kw)[:, 0])
        return [*chain(*pairs), Quantity("ac_diverged_percent", "No AC solution", diverged, "%")]

    def _extremes(self, model: str, state: GridState) -> list[Quantity]:
        def score(name: str, label: str, by_draw: Floats, unit: str, summary: Any) -> Quantity:
            return Quantity(f"{model.lower()}_{name}", f"{label}, {model}", by_draw, unit, summary=summary)

        voltage, loading, losses = map(self._by_draw, state)
        return [
            score("lowest_voltage_pu", "Lowest voltage", voltage.min(axis=(0, 2)), "pu", "min"),
            score("highest_voltage_pu", "Highest voltage", voltage.max(axis=(0, 2)), "pu", "max"),
            score("loading_percent", "Highest loading", loading.max(axis=(0, 2)), "%", "max"),
            score("losses_kwh", "Mean losses", self.clock.step_h * losses.sum(axis=1), "kWh", "mean"),
        ]

    def _powers(self, inputs: Floats, values: Floats) -> list[Quantity]:
        plant, names = self.plant, self.problem.uncertainty.names

        def total(variable: str, units: Sequence[Any]) -> Floats:
            return self._read(values, variable, range(len(units))).sum(axis=0)

        ev_error = inputs[:, [names.index("error[ev]")]] if "error[ev]" in names else self.mean_ev_error
        fleets = (1 + ev_error) * sum(np.array(fleet.base_kw) for fleet in plant.fleets)
        fleets = fleets + total("fleet_more", plant.fleets) - total("fleet_less", plant.fleets)
        fed_in = {
            "pv": total("pv_p", plant.pv),
            "batteries": total("battery_discharge", plant.batteries)
            - total("battery_charge", plant.batteries),
            "heat_pumps": -total("heat_pump_p", plant.heat_pumps),
            "evs": -total("ev_charge", plant.evs) - fleets,
        }
        export = -self._read(values, "flow_p", self.grid.buses)[0]
        fed_in = {kind: fed_in[kind] for kind in plant.kinds} | {"load": export - sum(fed_in.values())}
        market = "Substation"
        return [
            *(
                Quantity(f"{kind}_kw", LABELS[kind], kw, "kW", panel="Power fed in")
                for kind, kw in fed_in.items()
            ),
            Quantity("export_kw", "Export", export, "kW", panel=market),
            Quantity("imbalance_kw", "Long (+) or short", self._imbalance(values), "kW", panel=market),
            Quantity(
                "day_ahead_kw",
                "Sold day-ahead",
                self._read(values, "dam")[0],
                "kW",
                panel=market,
                style="plan",
            ),
        ]

    def _states(self, values: Floats) -> list[Quantity]:
        plant, s = self.plant, self.settings

        def read(variable: str, units: Sequence[Any]) -> Floats:
            return self._read(values, variable, range(len(units)))

        def state(name: str, kind: str, level: Floats, unit: str, panel: str, *limits: float) -> Quantity:
            return Quantity(name, LABELS[kind], level, unit, panel=panel, style="state", limits=limits)

        found = []
        for kind, variable, sizes in [
            ("batteries", "battery_energy", [unit.energy_kwh for unit in plant.batteries]),
            ("evs", "ev_energy", [unit.battery_kwh for unit in plant.evs]),
        ]:
            if sum(sizes):
                percent = 100 * read(variable, sizes).sum(axis=0) / sum(sizes)
                found.append(state(f"{kind}_soc_percent", kind, percent, "%", "State of charge", 0, 100))
        if plant.heat_pumps:
            indoor_c, comfort = (
                read("indoor_c", plant.heat_pumps).mean(axis=0),
                (s.indoor_min_c, s.indoor_max_c),
            )
            found.append(state("indoor_c", "heat_pumps", indoor_c, "°C", "Mean indoor temperature", *comfort))
        return found

    def _reserve_profiles(self, values: Floats, way: str) -> list[Quantity]:
        reserve = self._reserve(values, way)

        def profile(name: str, label: str, kw: Floats, style: Any) -> Quantity:
            return Quantity(
                f"reserve_{way}_{name}_kw", label, kw, "kW", panel=f"Reserve {way}", style=style, limits=[0]
            )

        sold = profile("sold", "Sold", reserve.sold, "plan")
        if not self.is_deliverable:
            return [profile("called", "Activated", reserve.called, "band"), sold]
        held: dict[str, Any] = {
            kind: sum(reserve.rooms[variable].sum(axis=0) for variable, _, its in ROOMS if its == kind)
            for kind in self.plant.kinds
        }
        return [
            *(profile(kind, LABELS[kind], kw, "area") for kind, kw in held.items()),
            profile("called", "Called", reserve.called, "area"),
            profile("missing", "Missing", reserve.missing, "area"),
            profile("held", "Held", sum(held.values(), 0 * reserve.sold), "band"),
            sold,
        ]

    def _grid_profiles(self, values: Floats) -> list[Quantity]:
        flows, q = self._flows(values)
        dispatch, *calls = (GridState(*map(self._by_draw, self.grid.linear(p, q))) for p in flows)
        limits = (self.settings.voltage_min_pu, self.settings.voltage_max_pu)

        def loading(name: str, label: str, percent: Floats) -> Quantity:
            return Quantity(f"{name}_loading_percent", label, percent, "%", panel="Loading", limits=[100])

        def voltage(name: str, label: str, pu: Floats) -> Quantity:
            return Quantity(f"{name}_voltage_pu", label, pu, "pu", panel="Voltage", limits=limits)

        found = [
            loading("line", "Worst line", dispatch.loading[1:].max(axis=0, initial=0)),
            loading("transformer", "Transformer", dispatch.loading[0]),
            voltage("highest", "Highest", dispatch.voltage_pu.max(axis=0)),
            voltage("lowest", "Lowest", dispatch.voltage_pu.min(axis=0)),
        ]
        if calls:
            up, down = calls
            found += [
                loading(
                    "full_call", "Worst in a full call", np.maximum(up.loading, down.loading).max(axis=0)
                ),
                voltage("full_call_highest", "Highest in a full call", up.voltage_pu.max(axis=0)),
                voltage("full_call_lowest", "Lowest in a full call", down.voltage_pu.min(axis=0)),
            ]
        return found

    def _imbalance(self, values: Floats) -> Floats:
        return self._read(values, "long")[0] - self._read(values, "short")[0]

    def _reserve(self, values: Floats, way: str) -> _Reserve:
        blocks = self.clock.blocks(self.settings.reserve_block_h)
        sold = values[:, [self._column_of[f"rcm[{way},{block}]"] for block in blocks]]
        called = self._read(values, "activation", way=way)[0]
        rooms = {
            variable: self._read(values, variable, range(len(getattr(self.plant, units))), way).clip(0)
            for variable, units, _ in ROOMS
            if self.is_deliverable
        }
        needed, room = (sold - called).clip(0), sum(each.sum(axis=0) for each in rooms.values())
        # Room costs nothing where no limit binds, so a solver may set aside any amount beyond the need.
        kept = needed / np.maximum(np.maximum(room, needed), NOISE_KW)
        missing = np.where(needed - room > NOISE_KW, needed - room, 0.0)
        return _Reserve(sold, called, missing, {variable: kept * each for variable, each in rooms.items()})

    def _flows(self, values: Floats) -> tuple[list[Floats], Floats]:
        """Buses × points: the active flows of the dispatch and of any full calls, and the reactive flows."""
        plant, grid, points = self.plant, self.grid, len(values) * len(self.clock)

        def caused(units: Sequence[Any], use: Floats) -> Floats:
            return grid.flows([unit.bus for unit in units], use.reshape(len(units), points))

        p, q = (self._read(values, name, grid.buses).reshape(-1, points) for name in ("flow_p", "flow_q"))
        flows = [p]
        for way in DIRECTIONS if self.is_deliverable else ():
            rooms = self._reserve(values, way).rooms
            called = sum(caused(getattr(plant, units), rooms[variable]) for variable, units, _ in ROOMS)
            flows.append(p - called if way == "up" else p + called)
        # Reactive power is free too. Take back as much of the solver's as the limits allow.
        from_pv = caused(plant.pv, self._read(values, "pv_q", range(len(plant.pv))))
        share = np.min([grid.longest_step(each, q, from_pv) for each in flows], axis=0)
        return flows, q + share * from_pv

    def _by_draw(self, by_point: Floats) -> Floats:
        return by_point.reshape(*by_point.shape[:-1], -1, len(self.clock))

    def _read(
        self, values: Floats, variable: str, members: Iterable[Any] | None = None, way: str = ""
    ) -> Floats:
        """Members × draws × steps of `variable[way, member, step]`, with zeros where it has no such entry."""
        if (variable, way) not in self._columns:
            starts = [()] if members is None else [(member,) for member in members]
            steps, first = range(len(self.clock)), (way,) if way else ()
            indices = [(*first, *start, t) for start in starts for t in steps]
            names = [variable + index_repr(index if index[1:] else index[0]) for index in indices]
            columns = np.array([self._column_of.get(name, -1) for name in names], dtype=int)
            self._columns[variable, way] = columns.reshape(len(starts), len(steps))
        columns = self._columns[variable, way]
        return np.where(columns >= 0, values[:, columns], 0.0).swapaxes(0, 1)

    @cached_property
    def _column_of(self) -> dict[str, int]:
        return {name: column for column, name in enumerate(self.problem.column_names)}
