"""The front door: every public name of `cases`, `methods` and `bench`, each loaded on first use."""

import importlib
import importlib.util
import os
import sys
from typing import TYPE_CHECKING, Any

# The three packages have common names. This check stands here since any of them may be the hidden one.
for _package in ("bench", "cases", "methods"):
    _found = getattr(importlib.util.find_spec(_package), "origin", None)
    _ours = os.path.join(os.path.dirname(__file__), _package, "__init__.py")
    if _found and os.path.realpath(_found) != os.path.realpath(_ours):
        _theirs = _found.removesuffix(f"{os.sep}__init__.py")
        _cause = (
            f"{_theirs} hides stochbench's own package '{_package}'. Rename it, for example to "
            f"my_{os.path.basename(_theirs)}; if another library installed it, give stochbench an "
            "environment of its own"
        )
        if __name__ == "__main__" or os.path.basename(sys.argv[0]) == "stochbench":
            print(f"error: {_cause}", file=sys.stderr)
            sys.exit(2)
        raise ImportError(_cause)

if TYPE_CHECKING:
    from bench import *  # noqa: F403
    from cases import *  # noqa: F403
    from methods import *  # noqa: F403

_HOMES = {
    "methods.solvers": ["OpenSource", "Gurobi", "Program", "Result", "Session", "Solver"],
    "methods.peers": [
        "HighsExtensive",
        "MpisppyExtensive",
        "MpisppyLShaped",
        "MpisppyHedging",
        "ScipBenders",
    ],
    "methods.pce": ["load_policy", "PolynomialPolicy"],
    "methods.export": ["pyomo_model", "write_model"],
    "methods.contract": ["CHECKS"],
    "bench.scores": ["score_study"],
    "bench.report": ["write_report", "summary_table", "publish", "figure", "report_together"],
    **{package: importlib.import_module(package).__all__ for package in ("cases", "methods", "bench")},
}
_HOME_OF = {name: module for module, names in _HOMES.items() for name in names}
_CASES = ["dcopf", "farmer", "file", "hydro", "inventory", "mpisppy", "newsvendor", "pypsa", "smps", "vpp"]

__all__ = [*_HOME_OF, *_CASES]


def __getattr__(name: str) -> Any:
    if name in _HOME_OF:
        return getattr(importlib.import_module(_HOME_OF[name]), name)
    if name in _CASES:
        return importlib.import_module(f"cases.{name}")
    raise AttributeError(f"module 'stochbench' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__


def _command() -> int:
    from bench.cli import command

    return command()


if __name__ == "__main__":
    sys.exit(_command())
