"""How the three packages load: their public names on first use, and moved modules under their old names."""

import importlib
import sys
from collections.abc import Callable, Collection, Mapping
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


def _moved(old: str, new: str, names: str) -> dict[str, str]:
    """`names` are modules of the package `old`, each with its new name after a colon if that differs."""
    pairs = (name.partition(":") for name in names.split())
    return {f"{old}.{before}": f"{new}.{after or before}" for before, _, after in pairs}


# Released programs, stored `_target_`s and pickled policies name these modules, so no entry may go.
MOVED = {
    **_moved("bench.studies", "bench.studies", "sketches:fingerprints subjects:instances"),
    **_moved("cases", "cases.model", "arrays case errors features laws:distributions limits names problem"),
    **_moved("cases", "cases.model", "uncertainty"),
    **_moved("cases", "cases.compiler", "assembly expressions inputs"),
    **_moved("cases.vpp", "cases", "tables"),
    **_moved("cases.model", "cases.model", "laws:distributions chaospy_laws:chaospy_distributions"),
    **_moved("methods", "methods.interface", "api:solving base:method parallel risk sampling:sample_method"),
    **_moved("methods", "methods.interface", "status"),
    **_moved("methods", "methods.solvers", "convexity programs"),
    **_moved("methods", "methods.reductions", "focus:pilot_presolve presolve verification"),
    **_moved("methods", "methods.subproblems", "bases diagnosis recourse working_set"),
    **_moved("methods", "methods.extensive", "extensive_form:form"),
    **_moved("methods.benders", "methods.benders", "effort:schedule tree:integer.search"),
    **_moved("methods.benders", "methods.cutting_planes", "region:trust_region"),
    **_moved("methods.engine", "methods", "export"),
    **_moved(
        "methods.engine", "methods.solvers", "big_m branching certificate checked convexity programs units"
    ),
    **_moved("methods.engine", "methods.reductions", "focus:pilot_presolve presolve proximal scaling"),
    **_moved("methods.engine", "methods.reductions", "value_at_risk verification"),
    **_moved("methods.engine", "methods.subproblems", "bases bunching diagnosis feasibility oracle recourse"),
    **_moved(
        "methods.engine", "methods.subproblems", "lockstep:batched_dual_simplex share:local working_set"
    ),
    **_moved("methods.engine", "methods.cutting_planes", "cuts hulls incumbent master recession"),
    **_moved("methods.engine", "methods.evaluation", "evaluate:costs violations"),
    **_moved("methods.interface", "methods", "contract probes:contract.probes"),
    **_moved("methods.pce", "methods.pce", "family:parametric_socp rounds:constraint_generation"),
}
DISSOLVED = ("methods.engine",)  # packages that hold nothing but moved modules
# The classes that a released pickle may name, under the old name of their module.
RENAMED = {
    "cases.laws": {"Law": "Distribution"},
    "cases.model.laws": {"Law": "Distribution"},
    "methods.engine.oracle": {"Evaluation": "ScenarioCosts"},
}


def current_name(module: str) -> str:
    package = module
    while package and package not in MOVED:
        package = package.rpartition(".")[0]
    return MOVED.get(package, "") + module.removeprefix(package)


class _MovedModules:
    """A finder and loader that gives the very same module under its old name."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        loader: Any = self
        if name in DISSOLVED:
            return ModuleSpec(name, None, is_package=True)
        return ModuleSpec(name, loader) if current_name(name) != name else None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        current = sys.modules[module.__name__] = importlib.import_module(current_name(module.__name__))
        for before, after in RENAMED.get(module.__name__, {}).items():
            setattr(current, before, getattr(current, after))


# First, or a moved package's own files would be loaded a second time under their old names.
sys.meta_path.insert(0, _MovedModules())


def on_first_use(
    package: str, homes: Mapping[str, str], submodules: Collection[str] = ()
) -> Callable[[str], Any]:
    """A package's `__getattr__`. `homes` lists the names in each module; a run pays only for its own."""
    home_of = {name: module for module, names in homes.items() for name in names.split()}

    def load(name: str) -> Any:
        if name in home_of:
            return getattr(importlib.import_module(home_of[name]), name)
        if f"{package}.{name}" in (*MOVED, *DISSOLVED) or name in submodules:
            return importlib.import_module(f"{package}.{name}")
        raise AttributeError(f"module '{package}' has no attribute '{name}'")

    return load
