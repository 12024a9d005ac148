"""The plant as the model sees it, whichever files it came from."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

# Whole numbers stay numbers, so that a constraint is called `line_limit[313,0,2]`.
BusId = int | str
# Of reserve: up is more export, or less use.
DIRECTIONS = ("up", "down")
# The values of case.devices.
KINDS = ("pv", "batteries", "heat_pumps", "evs")


@dataclass(frozen=True)
class Bus:
    name: BusId
    peak_load_kw: float
    position_m: tuple[float, float] | None = None
    load_kw: Sequence[float] | None = None  # by step; replaces peak_load_kw · load_pu
    origin: str = field(default="", compare=False)  # file and row, for messages
    q_per_p: float = 0.0  # of its load, where case.load_q_per_p is null

    def forecast_kw(self, load_pu: Sequence[float]) -> Sequence[float]:
        return self.load_kw or [self.peak_load_kw * pu for pu in load_pu]


@dataclass(frozen=True)
class Line:
    """In a Grid, `start` is the end nearer to the substation."""

    start: BusId
    end: BusId
    r_ohm: float
    x_ohm: float
    rating_kva: float
    origin: str = field(default="", compare=False)  # file and row, for messages


@dataclass(frozen=True)
class Grid:
    """A radial grid. Each line comes after the line that feeds it."""

    buses: Sequence[Bus]
    lines: Sequence[Line]
    substation: BusId
    transformer_kva: float = 630.0
    voltage_v: float = 400.0
    name: str | None = None  # in Swiss-PDGs
    has_reactive_loads: bool = False


@dataclass(frozen=True)
class Pv:
    bus: BusId
    peak_kw: float
    available_kw: Sequence[float] | None = None  # by step; replaces peak_kw · pv_pu

    def forecast_kw(self, pv_pu: Sequence[float]) -> Sequence[float]:
        return self.available_kw or [self.peak_kw * pu for pu in pv_pu]


class Soc(NamedTuple):
    """A battery's states of charge, as shares of its capacity. `end` is a lower bound."""

    min: float
    max: float
    start: float
    end: float


@dataclass(frozen=True)
class Battery:
    bus: BusId
    power_kw: float
    energy_kwh: float
    charge_efficiency: float
    discharge_efficiency: float
    discharge_kw: float | None = None  # where it differs from power_kw
    soc: Soc | None = None  # replaces the case's settings


@dataclass(frozen=True)
class HeatPump:
    bus: BusId
    power_kw: float  # electrical
    cop: float
    conductance_kw_per_k: float
    capacitance_kwh_per_k: float
    ambient_c: Sequence[float] | None = None  # by step; replaces the day's
    origin: str = field(default="", compare=False)


@dataclass(frozen=True)
class Ev:
    bus: BusId
    charger_kw: float
    battery_kwh: float
    efficiency: float
    daily_kwh: float
    leaves_h: float
    returns_h: float
    origin: str = field(default="", compare=False)


@dataclass(frozen=True)
class Fleet:
    """A bus's share of an aggregate of EVs. Powers are by step."""

    bus: BusId
    lower_kw: Sequence[float]
    base_kw: Sequence[float]
    upper_kw: Sequence[float]
    flexible_kwh: float  # the most that |charging − base| may add up to over the horizon


@dataclass(frozen=True)
class Plant:
    grid: Grid
    pv: Sequence[Pv] = ()
    batteries: Sequence[Battery] = ()
    heat_pumps: Sequence[HeatPump] = ()
    evs: Sequence[Ev] = ()
    fleets: Sequence[Fleet] = ()

    @property
    def kinds(self) -> list[str]:
        """Those of which it has a device."""
        return [kind for kind in KINDS if getattr(self, kind) or (kind == "evs" and self.fleets)]

    def with_only(self, kinds: Sequence[str]) -> "Plant":
        """The plant without the devices that are not of these `kinds`. Fleets count as EVs."""
        absent: dict[str, Any] = {kind: () for kind in KINDS if kind not in kinds}
        return replace(self, **absent, fleets=self.fleets if "evs" in kinds else ())
