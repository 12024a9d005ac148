"""Gurobi, for cones."""

import math
import time
from dataclasses import replace

from methods.interface import tolerances
from methods.interface.conic import ConicProgram
from methods.interface.program import Result
from methods.solvers.gurobi import GurobiSession
from methods.solvers.options import NO_OPTIONS, Options


def solve_conic(program: ConicProgram, time_limit: float = math.inf, options: Options = NO_OPTIONS) -> Result:
    deadline = time.monotonic() + time_limit
    session = GurobiSession(program.with_cones_as_products(), tolerances.OPTIMALITY, options=options)
    result = session.solve(deadline - time.monotonic())
    values = None if result.values is None else result.values[: len(program.base.cost)]
    return replace(result, values=values)
