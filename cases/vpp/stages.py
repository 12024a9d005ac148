"""The plant in stages: the bids, and then the dispatch of one block of hours after another."""

from collections.abc import Mapping
from typing import Any

import pyomo.environ as pyo

from cases.model.stages import Stage
from cases.vpp.clock import Clock
from cases.vpp.forecast_errors import ForecastError, calls
from cases.vpp.settings import Settings

BIDS = ("dam", "rcm")
# Every block's room rests on it, so it is set aside in the first. All other dispatch has the step as its
# last index.
SET_ASIDE = "fleet_spare"


def dispatch_stages(
    model: Any, clock: Clock, settings: Settings, errors: Mapping[str, ForecastError]
) -> list[Stage]:
    """An input is observed by the block in which it first acts; one that is one number, by the first."""
    assert settings.stage_h
    block = clock.blocks(settings.stage_h)
    decided: list[list[Any]] = [[] for _ in range(block[-1] + 1)]
    for component in model.component_objects(pyo.Var):
        if component.name == SET_ASIDE:
            decided[0].append(component)
        elif component.name not in BIDS:
            for index, var in component.items():
                decided[block[index[-1] if isinstance(index, tuple) else index]].append(var)
    observed: list[list[str]] = [list(calls(settings)), *([] for _ in decided[1:])]
    for name, error in errors.items():
        for mode, param in enumerate(error.params(name) if error.distribution is not None else ()):
            observed[block[error.modes.first_step(mode)] if error.modes else 0].append(param)
    return [Stage(BIDS), *map(Stage, decided, observed)]
