"""PyPSA's own part: reading a network, and building its linopy model."""

import copy
import ctypes
import inspect
import logging
import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from cases.model.errors import InputError, unknown
from cases.pypsa.reading import Numbers, read_model

FORMATS = "a .nc, .h5 or .xlsx file, or a folder of CSV files"


@contextmanager
def quietly(place: str) -> Iterator[None]:
    """PyPSA tells of each step and each coming change, and looks online for a newer release of itself."""
    try:
        import pypsa
    except ImportError as error:
        raise InputError(
            f"case=pypsa needs PyPSA ({error}): install stochbench's extra [pypsa]. It needs pandas 3, so it "
            "cannot share an environment with pandapower"
        ) from None
    levels = {logger: logger.level for logger in map(logging.getLogger, ("pypsa", "linopy"))}
    root_handlers, root_level = logging.root.handlers[:], logging.root.level
    try:
        for logger in levels:
            logger.setLevel(logging.ERROR)
        with warnings.catch_warnings(), pypsa.option_context("general.allow_network_requests", False):
            warnings.simplefilter("ignore")
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"{place}: {type(error).__name__}: {error}") from error
    finally:
        # Making a Network sets the root logger up to print INFO.
        logging.root.handlers[:] = root_handlers
        for logger, level in (*levels.items(), (logging.root, root_level)):
            logger.setLevel(level)


def is_network(given: Any) -> bool:
    return any(
        f"{kind.__module__}.{kind.__name__}" == "pypsa.networks.Network" for kind in type(given).__mro__
    )


def own_copy(given: Any) -> tuple[Any, str]:
    """A network that may be changed, and what messages call it."""
    if is_network(given):
        # Its model may hold a solver, which cannot be copied.
        return copy.deepcopy(given, {id(given._model): None}), f"the network '{given.name}'"
    if not isinstance(given, str | os.PathLike) or not str(given):
        raise InputError(f"case.path must name a PyPSA network, which is {FORMATS}, not {given!r}")
    path = Path(os.path.expanduser(given))
    if not path.exists():
        raise InputError(f"{path}: there is no such file or folder")
    if not path.is_dir() and path.suffix not in (".nc", ".h5", ".xls", ".xlsx", ".xlsm", ".xlsb"):
        raise InputError(f"{path}: a PyPSA network is {FORMATS}")
    with quietly(f"{path}: PyPSA cannot read it"):
        import pypsa

        network = pypsa.Network(path.absolute())
    if network.c.buses.static.empty:
        raise InputError(f"{path}: it holds no PyPSA network with buses")
    return network, str(path)


class Modeller:
    """Builds the risk-neutral model as `optimize(**options)` would, and reads it."""

    def __init__(self, network: Any, options: Mapping[str, Any], place: str, is_risk_averse: bool) -> None:
        parameters = inspect.signature(network.optimize.create_model).parameters
        known = {*parameters, "extra_functionality"} - {"kwargs", "consistency_check"}
        for name in options.keys() - known:
            raise unknown("setting", str(name), known, "case.options.")
        self.options = {"multi_investment_periods": not network.investment_periods.empty, **options}
        self.extend = self.options.pop("extra_functionality", None)
        self.network, self.place, self.is_risk_averse = network, place, is_risk_averse
        network._risk_preference = None
        with quietly(f"{place}: PyPSA finds it inconsistent"):
            network.consistency_check(strict=["unknown_buses", "maintenance", "phase_shift_bounds"])

    def numbers(self, weights: Mapping[str, float]) -> Numbers:
        """Of the network as it is now, whose scenarios have these probabilities."""
        network = self.network
        with quietly(f"{self.place}: PyPSA cannot build its model"):
            model = network.optimize.create_model(consistency_check=False, **self.options)
            objective = model.objective.expression
            if self.extend is not None:
                self.extend(network, network.optimize._window.model_index)
        network._model = None
        if self.is_risk_averse and model.objective.expression is not objective:
            raise InputError(
                f"{self.place}: extra_functionality changes the objective, and it is not known whether the "
                "risk preference covers that part; give such costs to components instead"
            )
        found = read_model(model, weights, self.place)
        # The model refers to itself, and a run collects no garbage while it builds its case.
        model.variables.data.clear()
        model.constraints.data.clear()
        # glibc would keep those pages, and a method's memory would come on top of them.
        with suppress(AttributeError, OSError):
            ctypes.CDLL(None).malloc_trim(0)
        return found
