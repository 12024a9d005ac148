"""The Pyomo model, one function a component. Units are kW, kWh, °C and CHF; states are at a step's end."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import NPV_MaxExpression, NPV_MinExpression

from cases.compiler.matrices import collection_paused
from cases.model.logs import logging_guarded
from cases.vpp.day import Day
from cases.vpp.distflow import DistFlow
from cases.vpp.forecast_errors import ForecastError
from cases.vpp.plant import DIRECTIONS, BusId, Plant
from cases.vpp.reserve import add_deliverable_reserve
from cases.vpp.settings import Settings

MARKETS = (
    "day_ahead",
    "capacity_up",
    "capacity_down",
    "activation_up",
    "activation_down",
    "imbalance_short",
    "imbalance_long",
    "tariff",
    "battery_wear",
)


def build_model(plant: Plant, day: Day, settings: Settings, errors: Mapping[str, ForecastError]) -> Any:
    with collection_paused(), logging_guarded():
        return _Builder(plant, day, settings, errors).m


class _Builder:
    def __init__(
        self, plant: Plant, day: Day, settings: Settings, errors: Mapping[str, ForecastError]
    ) -> None:
        self.plant, self.day, self.settings = plant, day, settings
        self.steps, self.step_h = range(len(day.clock)), day.clock.step_h
        self.buses = [bus.name for bus in plant.grid.buses]
        # What each bus draws in each step, term by term.
        self.active: dict[tuple[BusId, int], list[Any]] = defaultdict(list)
        self.reactive: dict[tuple[BusId, int], list[Any]] = defaultdict(list)

        self.m = pyo.ConcreteModel("vpp")
        self.error = self.add_errors(errors)
        self.add_loads()
        self.add_pv()
        self.add_batteries()
        self.add_heat_pumps()
        self.add_evs()
        self.add_fleets()
        self.add_power_flow()
        self.add_tariff()
        self.add_markets()
        self.add_costs()

    def add_errors(self, errors: Mapping[str, ForecastError]) -> dict[str, list[Any]]:
        """Each error's value by step. Its modes are inputs with its distribution, and so with its mean."""
        m, by_step = self.m, {}
        constant = {name: error.mean for name, error in errors.items() if error.modes is None}
        m.error = pyo.Param(list(constant), initialize=constant, mutable=True)
        means = {(n, k): e.mean for n, e in errors.items() if e.modes for k in range(len(e.modes.weights[0]))}
        modes = pyo.Param(list(means), initialize=means, mutable=True)
        for param in {error.modes.param for error in errors.values() if error.modes}:
            m.add_component(param, modes)
        for name, error in errors.items():
            by_step[name] = [
                error.mean * (1 - sum(row)) + sum(w * modes[name, k] for k, w in enumerate(row) if w)
                for row in (error.modes.weights if error.modes else [])
            ] or [m.error[name]] * len(self.steps)
        return by_step

    def add_loads(self) -> None:
        scale = [1 + error for error in self.error["load"]]
        for bus in self.plant.grid.buses:
            q_per_p = bus.q_per_p if self.settings.load_q_per_p is None else self.settings.load_q_per_p
            for t, load_kw in enumerate(bus.forecast_kw(self.day.load_pu)):
                if load_kw:
                    self.active[bus.name, t].append(load_kw * scale[t])
                    self.reactive[bus.name, t].append(q_per_p * load_kw * scale[t])

    def add_pv(self) -> None:
        m, units, q_per_p = self.m, self.plant.pv, self.settings.pv_q_per_p
        available_kw = {
            (i, t): power
            for i, unit in enumerate(units)
            for t, power in enumerate(unit.forecast_kw(self.day.pv_pu))
            if power > 0
        }
        sunny, scale = list(available_kw), [1 + error for error in self.error["sun"]]
        m.pv_p = pyo.Var(sunny, bounds=lambda _, i, t: (0, available_kw[i, t] * scale[t]))
        m.pv_q = pyo.Var(sunny)
        m.pv_q_max = pyo.Constraint(sunny, rule=lambda m, i, t: m.pv_q[i, t] - q_per_p * m.pv_p[i, t] <= 0)
        m.pv_q_min = pyo.Constraint(sunny, rule=lambda m, i, t: m.pv_q[i, t] + q_per_p * m.pv_p[i, t] >= 0)
        for i, t in sunny:
            self.active[units[i].bus, t].append(-1.0 * m.pv_p[i, t])
            self.reactive[units[i].bus, t].append(-1.0 * m.pv_q[i, t])

    def add_batteries(self) -> None:
        m, units, s = self.m, self.plant.batteries, self.settings
        ids, last = range(len(units)), self.steps[-1]
        m.battery_charge = pyo.Var(ids, self.steps, bounds=lambda _, i, t: (0, units[i].power_kw))
        discharge_kw = [unit.power_kw if unit.discharge_kw is None else unit.discharge_kw for unit in units]
        m.battery_discharge = pyo.Var(ids, self.steps, bounds=lambda _, i, t: (0, discharge_kw[i]))
        soc = [unit.soc or s.battery_soc for unit in units]
        m.battery_energy = pyo.Var(
            ids,
            self.steps,
            bounds=lambda _, i, t: (
                max(soc[i].min, soc[i].end * (t == last)) * units[i].energy_kwh,
                soc[i].max * units[i].energy_kwh,
            ),
        )

        def balance(m: Any, i: int, t: int) -> Any:
            unit = units[i]
            before = m.battery_energy[i, t - 1] if t else soc[i].start * unit.energy_kwh
            stored = self.step_h * unit.charge_efficiency * m.battery_charge[i, t]
            drawn = self.step_h / unit.discharge_efficiency * m.battery_discharge[i, t]
            return m.battery_energy[i, t] - before - stored + drawn == 0

        m.battery_balance = pyo.Constraint(ids, self.steps, rule=balance)
        for i, t in m.battery_charge:
            self.active[units[i].bus, t] += [m.battery_charge[i, t], -1.0 * m.battery_discharge[i, t]]

    def add_heat_pumps(self) -> None:
        m, units, s = self.m, self.plant.heat_pumps, self.settings
        ids, last = range(len(units)), self.steps[-1]
        m.heat_pump_p = pyo.Var(ids, self.steps, bounds=lambda _, i, t: (0, units[i].power_kw))
        m.indoor_c = pyo.Var(
            ids,
            self.steps,
            bounds=lambda _, i, t: (
                max(s.indoor_min_c, s.indoor_end_c) if t == last else s.indoor_min_c,
                s.indoor_max_c,
            ),
        )

        def balance(m: Any, i: int, t: int) -> Any:
            unit = units[i]
            before = m.indoor_c[i, t - 1] if t else s.indoor_start_c
            kelvin_per_kw = self.step_h / unit.capacitance_kwh_per_k
            leak = kelvin_per_kw * unit.conductance_kw_per_k
            heating = kelvin_per_kw * unit.cop * m.heat_pump_p[i, t]
            ambient_c = (unit.ambient_c or self.day.ambient_c)[t] + self.error["temperature"][t]
            return m.indoor_c[i, t] - (1 - leak) * before - heating == leak * ambient_c

        m.heat_balance = pyo.Constraint(ids, self.steps, rule=balance)
        for (i, t), power in m.heat_pump_p.items():
            self.active[units[i].bus, t].append(power)
            self.reactive[units[i].bus, t].append(s.heat_pump_q_per_p * power)

    def add_evs(self) -> None:
        m, units, s = self.m, self.plant.evs, self.settings
        ids, last = range(len(units)), self.steps[-1]
        trips = [self.day.clock.trip(unit.leaves_h, unit.returns_h) for unit in units]
        home = [(i, t) for i in ids for t in self.steps if trips[i].home_share[t] > 0]
        m.ev_charge = pyo.Var(home, bounds=lambda _, i, t: (0, trips[i].home_share[t] * units[i].charger_kw))
        m.ev_energy = pyo.Var(
            ids,
            self.steps,
            bounds=lambda _, i, t: (
                max(s.ev_soc_min, s.ev_soc_end * (t == last)) * units[i].battery_kwh,
                s.ev_soc_max * units[i].battery_kwh,
            ),
        )
        scale = 1 + m.error["ev"]

        def balance(m: Any, i: int, t: int) -> Any:
            unit, trip = units[i], trips[i]
            before = m.ev_energy[i, t - 1] if t else s.ev_soc_start * unit.battery_kwh
            stored = self.step_h * unit.efficiency * m.ev_charge[i, t] if trip.home_share[t] > 0 else 0
            driven_kwh = trip.driving_share[t] * unit.daily_kwh
            return m.ev_energy[i, t] - before - stored == (-driven_kwh * scale if driven_kwh else 0)

        m.ev_balance = pyo.Constraint(ids, self.steps, rule=balance)
        for (i, t), power in m.ev_charge.items():
            self.active[units[i].bus, t].append(power)

    def add_fleets(self) -> None:
        """An aggregate of EVs moves charging within its power bounds, up to its flexible energy."""
        m, units = self.m, self.plant.fleets
        ids, scale = range(len(units)), 1 + m.error["ev"]
        m.fleet_more = pyo.Var(
            ids, self.steps, bounds=lambda _, i, t: (0, (units[i].upper_kw[t] - units[i].base_kw[t]) * scale)
        )
        m.fleet_less = pyo.Var(
            ids, self.steps, bounds=lambda _, i, t: (0, (units[i].base_kw[t] - units[i].lower_kw[t]) * scale)
        )
        m.fleet_balance = pyo.Constraint(
            ids, rule=lambda m, i: sum(m.fleet_more[i, t] - m.fleet_less[i, t] for t in self.steps) == 0
        )
        m.fleet_flexibility = pyo.Constraint(
            ids,
            rule=lambda m, i: (
                self.step_h * sum(m.fleet_more[i, t] + m.fleet_less[i, t] for t in self.steps)
                <= units[i].flexible_kwh * scale
            ),
        )
        for i, t in m.fleet_more:
            base = units[i].base_kw[t] * scale
            self.active[units[i].bus, t] += [base, m.fleet_more[i, t], -1.0 * m.fleet_less[i, t]]

    def add_power_flow(self) -> None:
        m, grid = self.m, DistFlow(self.plant.grid, self.settings, self.steps)
        m.net_use = pyo.Expression(self.buses, self.steps, rule=lambda _, b, t: sum(self.active[b, t]))
        m.flow_p = pyo.Var(self.buses, self.steps)
        m.flow_q = pyo.Var(self.buses, self.steps)
        m.active_balance = pyo.Constraint(
            self.buses, self.steps, rule=lambda m, b, t: grid.kept(m.flow_p, b, t) - m.net_use[b, t] == 0
        )
        m.reactive_balance = pyo.Constraint(
            self.buses,
            self.steps,
            rule=lambda m, b, t: grid.kept(m.flow_q, b, t) - sum(self.reactive[b, t]) == 0,
        )
        grid.add_limits(m, m.flow_q)

    def add_tariff(self) -> None:
        m = self.m
        # A bus with neither load nor device is a mere junction.
        self.metered = [bus for bus in self.buses if any(self.active[bus, t] for t in self.steps)]
        m.withdrawal = pyo.Var(self.metered, self.steps, bounds=(0, None))
        m.metering = pyo.Constraint(
            self.metered, self.steps, rule=lambda m, b, t: m.withdrawal[b, t] - m.net_use[b, t] >= 0
        )

    def add_markets(self) -> None:
        m, grid, prequalified_kw = self.m, self.plant.grid, self.settings.prequalified_kw
        block = self.day.clock.blocks(self.settings.reserve_block_h)
        m.dam = pyo.Var(self.steps, bounds=(-grid.transformer_kva, grid.transformer_kva))
        m.rcm = pyo.Var(DIRECTIONS, range(block[-1] + 1), bounds=(0, prequalified_kw))
        if self.settings.reserve == "deliverable":
            add_deliverable_reserve(m, self.plant, self.day, self.settings)
        else:
            m.activation = pyo.Var(DIRECTIONS, self.steps, bounds=(None, prequalified_kw))
            m.reserve_delivery = pyo.Constraint(
                DIRECTIONS,
                self.steps,
                rule=lambda m, way, t: m.activation[way, t] - m.rcm[way, block[t]] >= 0,
            )
        m.short = pyo.Var(self.steps, bounds=(0, None))
        m.long = pyo.Var(self.steps, bounds=(0, None))

        def balance(m: Any, t: int) -> Any:
            sold = m.dam[t] + m.activation["up", t] - m.activation["down", t] - m.short[t] + m.long[t]
            return sold + m.flow_p[grid.substation, t] == 0

        m.market_balance = pyo.Constraint(self.steps, rule=balance)

    def add_costs(self) -> None:
        m, day, s = self.m, self.day, self.settings
        block = day.clock.blocks(s.reserve_block_h)
        chf = s.chf_per_eur * self.step_h / 1000  # for 1 kW over one step at 1 EUR/MWh
        costs: dict[str, list[Any]] = {market: [] for market in MARKETS}
        for t in self.steps:
            day_ahead = day.day_ahead_eur_mwh[t] + self.error["day_ahead"][t]
            up = day.activation_up_eur_mwh[t] + self.error["activation_up"][t]
            down = day.activation_down_eur_mwh[t] + self.error["activation_down"][t]
            short = NPV_MaxExpression((day_ahead, up)) + s.imbalance_margin_eur_mwh
            long = NPV_MinExpression((day_ahead, down)) - s.imbalance_margin_eur_mwh
            costs["day_ahead"].append(-chf * day_ahead * m.dam[t])
            for way, prices in [("up", day.capacity_up_eur_mw_h), ("down", day.capacity_down_eur_mw_h)]:
                costs[f"capacity_{way}"].append(
                    -chf * (prices[t] + self.error["capacity"][t]) * m.rcm[way, block[t]]
                )
            costs["activation_up"].append(-chf * up * m.activation["up", t])
            costs["activation_down"].append(chf * down * m.activation["down", t])
            costs["imbalance_short"].append(chf * (short + s.imbalance_penalty * abs(short)) * m.short[t])
            costs["imbalance_long"].append(-chf * (long - s.imbalance_penalty * abs(long)) * m.long[t])
            tariff = day.tariff_chf_mwh[t] * self.step_h / 1000
            costs["tariff"] += [tariff * m.withdrawal[bus, t] for bus in self.metered]
        costs["battery_wear"] = [
            s.battery_wear_chf_kwh * self.step_h * power
            for powers in (m.battery_charge, m.battery_discharge)
            for power in powers.values()
        ]
        if s.reserve == "deliverable":
            costs["missing_reserve"] = [chf * s.missing_reserve_eur_mw_h * kw for kw in m.missing.values()]
        m.cost = pyo.Expression(list(costs), rule=lambda _, market: sum(costs[market]))
        m.total_cost = pyo.Objective(expr=sum(m.cost.values()))
