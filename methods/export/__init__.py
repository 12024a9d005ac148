"""The projected or the extensive model, for another solver. The names exported here are public."""

import os
from pathlib import Path
from typing import Any

from cases import Case, InputError, Problem
from methods.export.files import FORMATS, write_file
from methods.export.to_pyomo import to_pyomo
from methods.interface.method import Context, Method

__all__ = ["pyomo_model", "write_model"]


def pyomo_model(case: Case | Problem, method: Method, *, seed: int = 0) -> Any:
    """A ConcreteModel with the Var `v` and the Constraint `row`, both indexed by name, and `objective`.

    Args:
        case: a `Case`, or its compiled `Problem`.
        method: `PCE` for the projected model, or a sampling method for the extensive form.
        seed: of the sample.
    """
    problem = case.compile() if isinstance(case, Case) else case
    return to_pyomo(method.named_program(problem, Context(seed)))


def write_model(method: Method, problem: Problem, context: Context, path: str | os.PathLike[str]) -> None:
    """Write the program that a method solves, with the objective in the model's own sense.

    Args:
        method: `PCE` for the projected model, or a sampling method for the extensive form.
        problem: the compiled case.
        context: for its seed.
        path: its suffix, .lp or .mps, picks the format.
    """
    path = Path(path)
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"{path}: the file's name must end in {' or '.join(FORMATS)}")
    write_file(method.named_program(problem, context), path)
