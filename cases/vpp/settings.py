"""The case's settings, with their defaults and their checks."""

import datetime
import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any
from zoneinfo import ZoneInfo

from cases.model import checks, labels
from cases.model.errors import InputError, suggestion
from cases.tables.stamps import read_stamp
from cases.vpp.plant import KINDS, Soc

SHARE = (0.0, 1.0)
# Larger numbers are mistakes in any unit used here, and solvers take them for infinite.
LARGEST = 1e9
NOT_NEGATIVE = (0.0, LARGEST)
POSITIVE = (1e-6, LARGEST)
CELSIUS = (-50.0, 100.0)
# A week in which the clock goes back.
LONGEST_HORIZON_H = 169
MODES = (1, 4 * LONGEST_HORIZON_H)


def _number(default: float | None, limits: tuple[float, float] = NOT_NEGATIVE) -> Any:
    return field(default=default, metadata={"limits": limits})


def _count(default: int | None, lowest: int, highest: int) -> Any:
    return field(default=default, metadata={"limits": (lowest, highest), "whole": True})


def _text(default: str | None = None) -> Any:
    return field(default=default, metadata={"text": True})


@dataclass(frozen=True)
class Settings:
    """The keys of conf/case/vpp.yaml."""

    data: str | None = _text()
    day_ahead: str | None = _text()
    capacity: str | None = _text()
    activation: str | None = _text()
    zone: str | None = _text()
    day_ahead_column: str | None = _text()
    day_ahead_time_column: str | None = _text()
    day_ahead_clock: str | None = _text()
    day_ahead_stamps: str | None = _text()
    day_ahead_unit: str | None = _text()
    activation_stamps: str | None = _text()
    currency_per_eur: float | None = _number(None, POSITIVE)
    grid: str | None = _text()
    ders: str | None = _text()
    ders_year: int | None = _count(None, 2000, 2099)
    grid_name: str | None = _text()
    heat_pump_rating: str = _text("electrical")
    copies: int = _count(1, 1, 100)
    copies_seed: int = _count(0, 0, 2**32 - 1)

    date: datetime.date | None = None
    timezone: str = _text("Europe/Zurich")
    step_minutes: int = _count(60, 15, 60)
    horizon_h: int | None = _count(None, 1, LONGEST_HORIZON_H)
    stage_h: int | None = _count(None, 1, 24)
    foresight: bool = False

    chf_per_eur: float = _number(0.9599, POSITIVE)
    tariff_chf_mwh: float | Sequence[float] = 206.5
    prequalified_kw: float = _number(150.0)
    reserve_block_h: int = _count(4, 1, 24)
    imbalance_margin_eur_mwh: float = _number(5.0)
    imbalance_penalty: float = _number(0.1)

    reserve: str = _text("paper")
    called_share: float = _number(0.1, SHARE)
    endurance_h: float = _number(1.0, (0.0, LONGEST_HORIZON_H))
    missing_reserve_eur_mw_h: float = _number(100.0)

    transformer_kva: float | None = _number(None, POSITIVE)
    voltage_v: float | None = _number(None, (100.0, 1e6))
    substation_voltage_pu: float = _number(1.0, (0.5, 1.5))
    voltage_min_pu: float = _number(0.9, (0.0, 2.0))
    voltage_max_pu: float = _number(1.1, (0.0, 2.0))
    polygon_sides: int = _count(8, 3, 1000)

    devices: Sequence[str] = KINDS
    load_q_per_p: float | None = _number(0.2506, (-10.0, 10.0))
    pv_q_per_p: float = _number(0.4843, (0.0, 10.0))
    battery_wear_chf_kwh: float = _number(0.005)
    battery_soc_min: float = _number(0.1, SHARE)
    battery_soc_max: float = _number(1.0, SHARE)
    battery_soc_start: float = _number(0.5, SHARE)
    battery_soc_end: float = _number(0.5, SHARE)
    heat_pump_q_per_p: float = _number(0.2506, (-10.0, 10.0))
    indoor_min_c: float = _number(20.0, CELSIUS)
    indoor_max_c: float = _number(22.0, CELSIUS)
    indoor_start_c: float = _number(21.0, CELSIUS)
    indoor_end_c: float = _number(21.0, CELSIUS)
    ev_soc_min: float = _number(0.2, SHARE)
    ev_soc_max: float = _number(1.0, SHARE)
    ev_soc_start: float = _number(0.6, SHARE)
    ev_soc_end: float = _number(0.6, SHARE)

    error_autocorrelation: float = _number(1.0, SHARE)
    error_modes: int | None = _count(None, *MODES)
    errors: Mapping[str, Any] | None = None

    @property
    def battery_soc(self) -> Soc:
        """Of a battery that has none of its own."""
        return Soc(self.battery_soc_min, self.battery_soc_max, self.battery_soc_start, self.battery_soc_end)


# Each setting needs the file that it is about.
WITHIN = {
    "zone": "day_ahead",
    **{f"day_ahead_{name}": "day_ahead" for name in ("column", "time_column", "clock", "stamps", "unit")},
    "activation_stamps": "activation",
    "ders_year": "ders",
}
CHOICES: dict[str, tuple[Any, ...]] = {
    "step_minutes": (60, 30, 15),
    "reserve": ("paper", "deliverable"),
    "heat_pump_rating": ("electrical", "thermal"),
    "day_ahead_stamps": ("start", "end"),
    "activation_stamps": ("start", "end"),
}
# Each pair must be in ascending order.
ORDERED = [
    ("voltage_min_pu", "substation_voltage_pu"),
    ("substation_voltage_pu", "voltage_max_pu"),
    *[
        (pattern.format(low), pattern.format(high))
        for pattern in ("battery_soc_{}", "indoor_{}_c", "ev_soc_{}")
        for low, high in [("min", "max"), ("min", "start"), ("start", "max"), ("end", "max")]
    ],
]


def read_settings(given: Mapping[str, Any]) -> Settings:
    known = {setting.name: setting for setting in fields(Settings)}
    values = dict(given)
    for key, value in given.items():
        if key not in known:
            raise InputError(f"case.{key} is not a setting of the VPP{suggestion(key, known)}")
        rule = known[key].metadata
        if value is None and (known[key].default is None or key == "load_q_per_p"):
            continue
        if "limits" in rule:
            values[key] = checked_number(key, value, rule["limits"], whole="whole" in rule)
        elif "text" in rule:
            values[key] = _checked_text(key, value)
    if "tariff_chf_mwh" in given:
        values["tariff_chf_mwh"] = _checked_tariff(given["tariff_chf_mwh"])
    if "devices" in given:
        values["devices"] = _checked_devices(given["devices"])
    if given.get("date") is not None:
        values["date"] = _checked_date(given["date"])
    settings = Settings(**values)
    if checks.flag("case.foresight", settings.foresight) and not settings.stage_h:
        raise InputError("case.foresight needs case.stage_h; without it the dispatch sees the whole horizon")
    try:
        ZoneInfo(settings.timezone)
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"case.timezone must be a name like Europe/Zurich, not {settings.timezone!r}"
        ) from None
    for key, needed in WITHIN.items():
        if getattr(settings, key) and not getattr(settings, needed):
            raise InputError(f"case.{key} chooses within case.{needed}, which is not set")
    for key, choices in CHOICES.items():
        if getattr(settings, key) not in (*choices, None):
            listed = " or ".join(map(str, choices))
            raise InputError(f"case.{key} must be {listed}, not {getattr(settings, key)!r}")
    for low, high in ORDERED:
        if (first := getattr(settings, low)) > (second := getattr(settings, high)):
            raise InputError(f"case.{low} ({first:g}) must not be above case.{high} ({second:g})")
    return settings


def checked_number(key: str, value: Any, limits: tuple[float, float], whole: bool = False) -> float:
    kind = "a whole number" if whole else "a number"
    is_number = not isinstance(value, bool | str) and hasattr(value, "__float__")
    if not is_number or value != value:
        raise InputError(f"case.{key} must be {kind}, not {value!r}")
    low, high = limits
    if not low <= value <= high or (whole and value != int(value)):
        span = f"from {low:.10g} to {high:.10g}"
        if high == LARGEST and value < low and low >= 0:
            span = "above 0" if low else "of 0 or more"
        raise InputError(f"case.{key} must be {kind} {span}, not {value!r}")
    return int(value) if whole else float(value)


def _checked_text(key: str, value: Any) -> str:
    # Hydra turns a folder called 2050 into a number.
    is_text = isinstance(value, str | int | os.PathLike) and not isinstance(value, bool)
    if not is_text or value == "" or "\0" in str(value):
        raise InputError(f"case.{key} must be a name or a path, not {value!r}")
    return str(value)


def _checked_date(value: Any) -> datetime.date:
    try:
        # Hydra turns 20241027 into a number; other numbers are dates only inside a spreadsheet.
        if str(value).replace(".", "", 1).isdigit() and len(str(value)) != 8:
            raise ValueError("expected a day, a month and a year")
        stamp = read_stamp(str(value))
        if stamp.time() != datetime.time() or not 1990 <= stamp.year <= 2100:
            raise ValueError("expected a whole day in the years 1990 to 2100")
    except (ValueError, OverflowError) as cause:
        raise InputError(f"case.date must be a date like 2024-10-27, not {value!r}: {cause}") from None
    return stamp.date()


def _checked_devices(value: Any) -> tuple[str, ...]:
    kinds = [value] if isinstance(value, str) else value
    expected = f"case.devices must be a list out of [{','.join(KINDS)}], or [] for none"
    if isinstance(kinds, Mapping) or not isinstance(kinds, Collection):
        raise InputError(f"{expected}, not {value!r}")
    for kind in kinds:
        if kind not in KINDS:
            raise InputError(f"{expected}; {kind!r} is no kind of device{suggestion(str(kind), KINDS)}")
    return tuple(kind for kind in KINDS if kind in kinds)


def _checked_tariff(value: Any) -> float | tuple[float, ...]:
    if isinstance(value, str | Mapping) or not hasattr(value, "__len__"):
        return checked_number("tariff_chf_mwh", value, NOT_NEGATIVE)
    if len(value) != 24:
        raise InputError(
            f"case.tariff_chf_mwh must be one number, or 24 for the hours of the clock, not {len(value)}"
        )
    if hasattr(value, "axes") or hasattr(value, "dims"):
        value = labels.vector("case.tariff_chf_mwh", value, [f"tariff[{hour}]" for hour in range(24)])
    return tuple(checked_number(f"tariff_chf_mwh[{h}]", price, NOT_NEGATIVE) for h, price in enumerate(value))
