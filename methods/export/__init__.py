"""A case or a method's program in a form for other solvers. The names exported here are public."""

import os
from pathlib import Path
from typing import Any

from cases import Case, InputError, Problem
from cases.model.case import read_problem
from methods.export.files import FORMATS, write_file
from methods.export.smps import SMPS, write_smps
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
    problem = read_problem(case)
    return to_pyomo(method.named_program(problem, Context(seed)))


def write_model(method: Method, problem: Problem, context: Context, path: str | os.PathLike[str]) -> None:
    """Write the program that a method solves, with the objective in the model's own sense.

    Args:
        method: `PCE` for the projected model, or a sampling method for the extensive form. SMPS files hold
            its sample and its risk measure, or all outcomes if it draws no sample.
        problem: the compiled case.
        context: for its seed.
        path: its suffix, .lp, .mps or .smps, picks the format. The last lists files that are put beside it.
    """
    path = Path(path)
    if path.suffix.lower() == SMPS:
        write_smps(method, problem, context.seed, path)
    elif path.suffix.lower() in FORMATS:
        write_file(method.named_program(problem, context), path)
    else:
        raise InputError(f"{path}: the file's name must end in {' or '.join(FORMATS)}, or {SMPS}")
