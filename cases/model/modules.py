"""How the three packages load: their public names on first use, and moved modules under their old names."""

import importlib
import sys
from collections.abc import Callable, Mapping
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


def _into(package: str, names: str) -> dict[str, str]:
    top = package.partition(".")[0]
    return {f"{top}.{name}": f"{package}.{name}" for name in names.split()}


# Released programs, stored `_target_`s and pickled policies name these modules, so no entry may go.
MOVED = {
    **_into("cases.model", "arrays case errors features laws limits names problem uncertainty"),
    **_into("cases.compiler", "assembly expressions inputs"),
    **_into("cases.vpp", "tables"),
    **_into("methods.interface", "contract parallel risk status"),
    **_into("methods.engine", "bases convexity diagnosis export focus presolve programs recourse"),
    **_into("methods.engine", "verification working_set"),
    "methods.api": "methods.interface.solving",
    "methods.base": "methods.interface.method",
    "methods.extensive_form": "methods.extensive.form",
    "methods.sampling": "methods.interface.sample_method",
}


def current_name(module: str) -> str:
    top = ".".join(module.split(".")[:2])
    return MOVED.get(top, top) + module.removeprefix(top)


class _MovedModules:
    """A finder and loader that gives the very same module under its old name."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        loader: Any = self
        return ModuleSpec(name, loader) if current_name(name) != name else None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(current_name(module.__name__))


# First, or a moved package's own files would be loaded a second time under their old names.
sys.meta_path.insert(0, _MovedModules())


def on_first_use(package: str, homes: Mapping[str, str]) -> Callable[[str], Any]:
    """A package's `__getattr__`. `homes` lists the names in each module; a run pays only for its own."""
    home_of = {name: module for module, names in homes.items() for name in names.split()}

    def load(name: str) -> Any:
        if name in home_of:
            return getattr(importlib.import_module(home_of[name]), name)
        if f"{package}.{name}" in MOVED:
            return importlib.import_module(f"{package}.{name}")
        raise AttributeError(f"module '{package}' has no attribute '{name}'")

    return load
