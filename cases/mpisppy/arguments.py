"""How an mpi-sppy module is asked for its scenarios: their number and names, and the creator's arguments."""

import inspect
import math
import types
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from cases.model import checks, limits
from cases.model.errors import suggestion
from cases.model.scripts import Misuse


class Arguments:
    """The user's settings, as mpi-sppy's own driver would hand them to the module.

    Args:
        module: the model's, with a `scenario_creator`.
        file: its source, for messages.
        kwargs: for `scenario_creator`.
        options: for `kw_creator`.
    """

    def __init__(
        self, module: types.ModuleType, file: Path, kwargs: dict[str, Any], options: dict[str, Any]
    ) -> None:
        self.module, self.file, self.kwargs, self.options = module, file, dict(kwargs), dict(options)
        self.signature = inspect.signature(module.scenario_creator)
        self.notes: list[str] = []
        self._config: Any = None
        if not hasattr(module, "kw_creator"):
            if options:
                raise Misuse(
                    f"{file}: it has no kw_creator() to read case.options; use +case.kwargs.NAME=VALUE"
                )
            return
        # What only the module's command line knows was meant as an option.
        declared = self._configured({})
        for name in kwargs:
            if name in declared and name not in options and not self._binds({name: None}, partly=True):
                self.options[name] = self.kwargs.pop(name)

    def count(self, given: int | None) -> int | None:
        """How many scenarios there are, if the user or the branching factors say so."""
        settings = {**self.options, **self.kwargs}
        factors = settings.get("branching_factors")
        if not isinstance(factors, list | tuple) or not factors:
            return given or settings.get("num_scens")
        leaves = math.prod(checks.count("each of the branching_factors", factor) for factor in factors)
        limits.require_within(leaves, limits.SCENARIOS, "scenarios", "lower the branching_factors")
        if given not in (None, leaves) and len(factors) > 1:
            raise Misuse(
                f"{self.file}: the branching factors {list(factors)} make {leaves} scenarios, not {given}; "
                "leave case.scenarios out"
            )
        return given or leaves

    def names(self, count: int | None) -> list[str]:
        """Those of `scenario_names_creator`."""
        try:
            names = list(self.module.scenario_names_creator(count))
        except TypeError:
            if count is not None:
                raise
            names = []
        if not names and count is None and (count := self.own_count()):
            return self.names(count)
        if not names:
            raise Misuse(f"{self.file}: scenario_names_creator({count}) gives no names; set case.scenarios=N")
        return names

    def own_count(self) -> int | None:
        """The number that the module's defaults or its `kw_creator` state, as from an instance's name."""
        if not hasattr(self.module, "kw_creator"):
            return None
        config = self._configured(self.options)
        try:
            self.module.kw_creator(config)
        except Exception:
            return None  # With a number it may work, and if not, it is reported then.
        factors = config.get("branching_factors")
        return int(config.get("num_scens") or math.prod(factors or [0])) or None

    def for_creator(self, names: Sequence[str]) -> dict[str, Any]:
        kwargs = {"num_scens": len(names)} if "num_scens" in self.signature.parameters else {}
        if hasattr(self.module, "kw_creator"):
            self._config = self._configured({"num_scens": len(names), **self.options})
            try:
                kwargs = self.module.kw_creator(self._config)
            except Exception as error:
                # It lacks its options, but the user has given what it would have made of them.
                if self.options or not self.kwargs or not self._binds(kwargs | self.kwargs):
                    if unset := self._unset_options():
                        raise Misuse(
                            f"{self.file}: kw_creator() fails ({type(error).__name__}: {error}). It has no "
                            f"value for {', '.join(unset)}; give one as +case.options.{unset[0]}=VALUE"
                        ) from None
                    raise
                self.notes.append(
                    f"kw_creator() fails without case.options ({type(error).__name__}: {error}), so "
                    "scenario_creator() gets case.kwargs alone."
                )
        kwargs = {**kwargs, **self.kwargs}
        try:
            self.signature.bind(names[0], **kwargs)
        except TypeError as error:
            raise Misuse(
                f"{self.file}: scenario_creator{self.signature}: {error}; give arguments as "
                "+case.kwargs.NAME=VALUE"
            ) from None
        return kwargs

    def require_options_read(self) -> None:
        """Once the scenarios are built, since a creator may be handed the whole config."""
        for value in () if self._config is None else self._config.unused_user_values():
            if (name := value.name()) in self.options:
                hint = suggestion(name, set(self._config) - {name})
                raise Misuse(f"{self.file}: its kw_creator() never reads case.options.{name}{hint}")

    def _unset_options(self) -> list[str]:
        """Those that the module itself declares, without a default."""
        from mpisppy.utils.config import Config

        own = Config()
        getattr(self.module, "inparser_adder", lambda _: None)(own)
        return [name for name in own if self._config.get(name) is None]

    def _binds(self, kwargs: dict[str, Any], partly: bool = False) -> bool:
        try:
            (self.signature.bind_partial if partly else self.signature.bind)("", **kwargs)
        except TypeError:
            return False
        return True

    def _configured(self, options: dict[str, Any]) -> Any:
        """What `kw_creator` would get, had the options been on mpi-sppy's command line."""
        from mpisppy.utils.config import Config

        config = Config()
        if hasattr(self.module, "inparser_adder"):
            self.module.inparser_adder(config)
        config.popular_args()
        for name, value in options.items():
            if name not in config:
                config.add_to_config(name, description=name, domain=None, default=None, argparse=False)
            try:
                config[name] = value
            except ValueError:
                raise Misuse(f"{self.file}: its option {name} cannot be {value!r}") from None
        return config
