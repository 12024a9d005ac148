"""What is solved. The names exported here are public."""

from typing import TYPE_CHECKING

from cases.model.modules import on_first_use

if TYPE_CHECKING:
    from cases.model.case import Case, Network
    from cases.model.distributions import Discrete
    from cases.model.errors import InputError
    from cases.model.operation import Operation, Quantity
    from cases.model.problem import Problem, Trait
    from cases.model.stages import Stage
    from cases.model.uncertainty import Sample
    from cases.tables.scenarios import read_scenarios

__all__ = [
    "Case",
    "Discrete",
    "InputError",
    "Network",
    "Operation",
    "Problem",
    "Quantity",
    "Sample",
    "Stage",
    "Trait",
    "read_scenarios",
]

__getattr__ = on_first_use(
    __name__,
    {
        "cases.model.case": "Case Network",
        "cases.model.errors": "InputError",
        "cases.model.distributions": "Discrete",
        "cases.model.operation": "Operation Quantity",
        "cases.model.problem": "Problem Trait",
        "cases.model.stages": "Stage",
        "cases.model.uncertainty": "Sample",
        "cases.tables.scenarios": "read_scenarios",
    },
)
