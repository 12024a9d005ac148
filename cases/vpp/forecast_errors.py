"""The eight forecast errors: their distributions, how they vary over the horizon, and their correlations."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.stats

from cases.model.errors import InputError, suggestion
from cases.vpp.clock import Clock
from cases.vpp.day import Day
from cases.vpp.error_modes import LEAST_AUTOCORRELATION, Modes, innovations, leading_modes
from cases.vpp.plant import DIRECTIONS, Plant
from cases.vpp.settings import LARGEST, MODES, NOT_NEGATIVE, SHARE, Settings, checked_number

# The paper's distributions.
DEFAULTS: dict[str, dict[str, Any]] = {
    "load": {"law": "normal", "mean": 0.0, "sd": 0.1075},
    "sun": {"law": "normal", "mean": 0.0, "sd": 0.0815},
    "temperature": {"law": "normal", "mean": 0.0, "sd": 1.5},
    "ev": {"law": "uniform", "low": 0.0, "high": 0.2},
    "day_ahead": {"law": "normal", "mean": 0.0, "sd": 4.28},
    "capacity": {"law": "normal", "mean": 0.0, "sd": 3.30},
    "activation_up": {"law": "normal", "mean": 0.0, "sd": 32.08},
    "activation_down": {"law": "normal", "mean": 0.0, "sd": 21.25},
}
# How many standard deviations a bounded distribution reaches to each side of its mean.
REACH = {"uniform": math.sqrt(3), "triangular": math.sqrt(6)}
SHAPES = ("normal", "uniform", "triangular", "laplace", "logistic", "none")
SIGNED = (-LARGEST, LARGEST)


@dataclass(frozen=True)
class ForecastError:
    mean: float
    distribution: Any  # None when the error is always at its mean
    modes: Modes | None = None  # None when it is one number for the horizon
    last_step: float = math.inf  # in which it acts; modes that begin after it are left out

    def params(self, name: str) -> list[str]:
        """The names of its uncertain inputs, each of which follows the distribution."""
        if self.modes is None:
            return [f"error[{name}]"]
        acting = (k for k in range(len(self.modes.weights[0])) if self.modes.first_step(k) <= self.last_step)
        return [f"{self.modes.param}[{name},{mode}]" for mode in acting]

    @property
    def highest(self) -> float:
        return self.mean if self.distribution is None else float(self.distribution.support()[1])


def read_errors(given: Any) -> dict[str, ForecastError]:
    given = {} if given is None else given
    if not isinstance(given, Mapping):
        raise InputError(f"case.errors must map each error's name to its distribution, not {given!r}")
    for name in given:
        if name not in DEFAULTS:
            raise InputError(f"case.errors.{name} is unknown; the errors are {', '.join(DEFAULTS)}")
    return {name: _error(f"errors.{name}", given.get(name, {}), usual) for name, usual in DEFAULTS.items()}


def over_the_horizon(
    errors: Mapping[str, ForecastError], settings: Settings, clock: Clock
) -> tuple[dict[str, ForecastError], list[str]]:
    """The errors with their modes, and notes on what those keep of the autocorrelation."""
    varying, described = dict(errors), defaultdict(list)
    for name, error in errors.items():
        own = _own(settings, name)
        keys = {
            part: f"errors.{name}.{part}"
            for part in ("autocorrelation", "modes")
            if own.get(part) is not None
        }
        if name == "ev" and keys:
            raise InputError("case.errors.ev is the error of a day's driving, so it cannot vary by hour")
        if name == "ev" or error.distribution is None:
            continue
        rho, count = settings.error_autocorrelation, settings.error_modes
        if "autocorrelation" in keys:
            rho = checked_number(keys["autocorrelation"], own["autocorrelation"], SHARE)
        if "modes" in keys:
            count = int(checked_number(keys["modes"], own["modes"], MODES, whole=True))
        count_key = keys.get("modes", "error_modes")
        if rho == 1 and (count or 1) > 1 and ("modes" in keys or "autocorrelation" not in keys):
            raise InputError(f"case.{count_key} is {count}, so set case.error_autocorrelation below 1")
        if rho == 1:
            continue
        if count is not None and count > len(clock):
            raise InputError(f"case.{count_key} is {count}, but the horizon has only {len(clock)} steps")
        if settings.stage_h:
            modes = innovations(rho, count, clock, settings.stage_h)
        else:
            checked_number(
                keys.get("autocorrelation", "error_autocorrelation"), rho, (LEAST_AUTOCORRELATION, 1)
            )
            modes = leading_modes(rho, count, clock)
        if len(modes.weights[0]) > 1:
            varying[name] = replace(error, modes=modes)
        if modes.next_hour is not None:
            text = (
                f"{len(modes.weights[0])} of {len(clock)} modes hold {100 * modes.share:.0f} % of the "
                f"variance and are scaled up to all of it; the autocorrelation is {modes.next_hour:.3f} "
                f"for {rho:g} asked."
            )
            described[text].append(name)
    return varying, [f"Errors in {', '.join(names)}: {text}" for text, names in described.items()]


def correlations(
    errors: Mapping[str, ForecastError], settings: Settings
) -> tuple[dict[Any, float], list[str]]:
    """By pairs of uncertain inputs. Each mode of an error is correlated with the same mode of another."""
    names, matrix = list(DEFAULTS), np.eye(len(DEFAULTS))
    pairs: dict[Any, float] = {}
    notes = []
    for name in names:
        given, key = _own(settings, name).get("correlation") or {}, f"errors.{name}.correlation"
        if not isinstance(given, Mapping) or not set(given) <= set(names) - {name}:
            raise InputError(
                f"case.{key} must map other errors to numbers, like {{sun: -0.3}}, not {given!r}"
            )
        for other in given:
            value = checked_number(f"{key}.{other}", given[other], (-0.999, 0.999))
            i, j = sorted((names.index(name), names.index(other)))
            if matrix[i, j] not in (0, value):
                raise InputError(f"case.{key}.{other} differs from case.errors.{other}.correlation.{name}")
            matrix[i, j] = matrix[j, i] = value
    for i, j in zip(*np.nonzero(np.triu(matrix, 1)), strict=True):
        first, second = errors[names[i]], errors[names[j]]
        if first.distribution is None or second.distribution is None:
            notes.append(f"{names[i]} and {names[j]} are not correlated, as one of them is certain here.")
            continue
        inputs = zip(first.params(names[i]), second.params(names[j]), strict=False)
        pairs |= dict.fromkeys(inputs, float(matrix[i, j]))
        if first.modes != second.modes:
            notes.append(
                f"{names[i]} and {names[j]} differ in their modes, so in each step they correlate less."
            )
    if np.linalg.eigvalsh(matrix)[0] <= 1e-9:
        raise InputError("case.errors: no errors can have these correlations together; make some weaker")
    return pairs, notes


def calls(settings: Settings) -> dict[str, Any]:
    """The distribution of the share of its capacity that the operator calls, for each direction."""
    if settings.reserve == "paper" or not settings.called_share:
        return {}
    return {f"called[{way}]": scipy.stats.uniform(0, settings.called_share) for way in DIRECTIONS}


def _own(settings: Settings, name: str) -> Mapping[str, Any]:
    given = (settings.errors or {}).get(name)
    return given if isinstance(given, Mapping) else {}


def without_idle(errors: Mapping[str, ForecastError], plant: Plant, day: Day) -> dict[str, ForecastError]:
    """An error that has nothing to act on, or nothing more, would only make a method's work larger."""
    driving = (
        ev.daily_kwh * sum(day.clock.trip(ev.leaves_h, ev.returns_h).driving_share) for ev in plant.evs
    )
    sunny = [t for unit in plant.pv for t, power in enumerate(unit.forecast_kw(day.pv_pu)) if power]
    acts = {
        "load": any(any(bus.forecast_kw(day.load_pu)) for bus in plant.grid.buses),
        "sun": bool(sunny),
        "temperature": any(unit.conductance_kw_per_k for unit in plant.heat_pumps),
        "ev": bool(plant.fleets) or any(driving),
    }
    errors = {**errors, "sun": replace(errors["sun"], last_step=max(sunny, default=0))}
    return errors | {name: replace(errors[name], distribution=None) for name in acts if not acts[name]}


def _error(key: str, given: Any, usual: Mapping[str, Any]) -> ForecastError:
    if given is None or given == "none":
        return ForecastError(0.0, None)
    if not isinstance(given, Mapping):
        raise InputError(f"case.{key} must be like {{law: normal, mean: 0, sd: 0.1}}, not {given!r}")
    known = ("law", "mean", "sd", "low", "high", "autocorrelation", "modes", "correlation")
    for name in given:
        if name not in known:
            raise InputError(f"case.{key}.{name} is not a setting{suggestion(str(name), known)}")
    shape = given.get("law", usual["law"]) or "none"
    if shape not in SHAPES:
        raise InputError(f"case.{key}.law must be one of {', '.join(SHAPES)}, not {shape!r}")
    if shape == "none":
        return ForecastError(0.0, None)
    mean, sd = _moments(key, shape, given, usual)
    return ForecastError(mean, _scipy_distribution(shape, mean, sd) if sd else None)


def _moments(key: str, shape: str, given: Mapping[str, Any], usual: Mapping[str, Any]) -> tuple[float, float]:
    # Hydra merges overrides into the defaults, so what differs from them is what the user asked for.
    changed = {name for name, value in given.items() if value is not None and value != usual.get(name)}
    values = {**usual, **{name: given[name] for name in changed}}
    by_range, by_moments = changed & {"low", "high"}, changed & {"mean", "sd"}
    if by_range and by_moments:
        raise InputError(f"case.{key}: give either mean and sd, or low and high")
    if by_range and shape not in REACH:
        raise InputError(f"case.{key}: a {shape} distribution has no low and high; give its mean and sd")
    if "low" in values or "high" in values:
        low, high = (checked_number(f"{key}.{end}", values.get(end), SIGNED) for end in ("low", "high"))
        if low > high:
            raise InputError(f"case.{key}.low ({low:g}) must not be above case.{key}.high ({high:g})")
        moments = {"mean": (low + high) / 2, "sd": (high - low) / 2 / REACH.get(shape, REACH["uniform"])}
        values = moments if by_range else moments | values
    return (
        checked_number(f"{key}.mean", values["mean"], SIGNED),
        checked_number(f"{key}.sd", values["sd"], NOT_NEGATIVE),
    )


def _scipy_distribution(shape: str, mean: float, sd: float) -> Any:
    if shape in REACH:
        half = REACH[shape] * sd
        low = round(mean - half, 15)
        return (
            scipy.stats.uniform(low, 2 * half)
            if shape == "uniform"
            else scipy.stats.triang(0.5, low, 2 * half)
        )
    if shape == "laplace":
        return scipy.stats.laplace(mean, sd / math.sqrt(2))
    if shape == "logistic":
        return scipy.stats.logistic(mean, sd * math.sqrt(3) / math.pi)
    return scipy.stats.norm(mean, sd)
