"""Gurobi, for cones."""

import math
from dataclasses import replace

from methods.interface.conic import ConicProgram
from methods.interface.program import Result
from methods.solvers.gurobi import GurobiSession


def solve_conic(program: ConicProgram, time_limit: float = math.inf) -> Result:
    result = GurobiSession(program.with_cones_as_products(), gap=1e-7).solve(time_limit)
    values = None if result.values is None else result.values[: len(program.base.cost)]
    return replace(result, values=values)
