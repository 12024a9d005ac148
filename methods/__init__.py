"""How it is solved. The names exported here are public."""

from typing import TYPE_CHECKING

from cases.model.modules import on_first_use

if TYPE_CHECKING:
    from methods.benders import Benders
    from methods.command import Command
    from methods.deterministic import Deterministic
    from methods.extensive import Extensive
    from methods.hedging import Hedging
    from methods.interface.method import Context, Iteration, Method, Solution
    from methods.interface.solving import solve
    from methods.interface.status import Status, Stop
    from methods.pce import PCE
    from methods.robust import Robust
    from methods.rolling import Rolling
    from methods.sddp import SDDP
    from methods.sequential import Sequential
    from methods.subproblems.oracle import Oracle

__all__ = [
    "PCE",
    "SDDP",
    "Benders",
    "Command",
    "Context",
    "Deterministic",
    "Extensive",
    "Hedging",
    "Iteration",
    "Method",
    "Oracle",
    "Robust",
    "Rolling",
    "Sequential",
    "Solution",
    "Status",
    "Stop",
    "solve",
]

__getattr__ = on_first_use(
    __name__,
    {
        "methods.benders": "Benders",
        "methods.command": "Command",
        "methods.deterministic": "Deterministic",
        "methods.subproblems.oracle": "Oracle",
        "methods.extensive": "Extensive",
        "methods.hedging": "Hedging",
        "methods.interface.method": "Context Iteration Method Solution",
        "methods.interface.solving": "solve",
        "methods.interface.status": "Status Stop",
        "methods.pce": "PCE",
        "methods.robust": "Robust",
        "methods.rolling": "Rolling",
        "methods.sddp": "SDDP",
        "methods.sequential": "Sequential",
    },
    submodules=("contract", "export"),
)
