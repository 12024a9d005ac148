"""The choices of `solver=`. Each engine is imported only when it is used."""

import math
from importlib.metadata import version
from typing import TYPE_CHECKING

from methods.solvers.base import Session, Solver
from methods.solvers.program import Program, Result

if TYPE_CHECKING:
    from methods.solvers.conic import ConicProgram

__all__ = ["Gurobi", "OpenSource", "Program", "Result", "Session", "Solver"]


class OpenSource(Solver):
    """HiGHS for linear and integer programs, Clarabel for cones."""

    def versions(self) -> dict[str, str]:
        return {name: version(name) for name in ("highspy", "clarabel")}

    def open(self, program: Program, gap: float = 1e-7) -> Session:
        from methods.solvers.highs import HighsSession

        return HighsSession(program, gap)

    def solve(self, program: Program, gap: float = 1e-7, time_limit: float = math.inf) -> Result:
        from methods.solvers.conic import ConicProgram
        from methods.solvers.highs import HighsSession

        if program.hessian is not None:
            # HiGHS's active-set method stalls on large quadratic programs, and takes no integers.
            return self.solve_conic(ConicProgram.without_cones(program), time_limit)
        return HighsSession(program, gap, once=True).solve(time_limit)

    def solve_conic(self, program: "ConicProgram", time_limit: float = math.inf) -> Result:
        from methods.solvers.clarabel import solve_conic

        return solve_conic(program, time_limit)


class Gurobi(Solver):
    """Gurobi for everything."""

    solves_nonconvex = True

    def versions(self) -> dict[str, str]:
        from methods.solvers.gurobi_licence import library

        library()
        return {"gurobipy": version("gurobipy")}

    def start(self, wait: bool = True) -> None:
        from methods.solvers.gurobi_licence import environment

        environment(wait)

    def open(self, program: Program, gap: float = 1e-7) -> Session:
        from methods.solvers.gurobi import GurobiSession

        return GurobiSession(program, gap)

    def solve_conic(self, program: "ConicProgram", time_limit: float = math.inf) -> Result:
        from methods.solvers.gurobi_conic import solve_conic

        return solve_conic(program, time_limit)
