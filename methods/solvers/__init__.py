"""One adapter a solver, and what makes an answer proven. Each library is imported only when it is used."""

import math
import time
from collections.abc import Iterator
from importlib.metadata import version

from methods.interface.conic import ConicProgram
from methods.interface.program import Program, Result
from methods.interface.solver import Session
from methods.solvers.base import Solver, answer_of

__all__ = ["Gurobi", "OpenSource", "Program", "Result", "Session", "Solver"]


class OpenSource(Solver):
    """HiGHS for linear and integer programs, Clarabel for cones."""

    def versions(self) -> dict[str, str]:
        return {name: version(name) for name in ("highspy", "clarabel")}

    def open(self, program: Program, gap: float = 1e-7) -> Session:
        from methods.solvers.highs import HighsSession

        return HighsSession(program, gap)

    def attempts(self, program: Program, gap: float, deadline: float) -> Iterator[Result]:
        from methods.solvers.highs import HighsSession, Mode

        if program.hessian is not None or not len(program.cost):
            # HiGHS's active-set method stalls on large quadratic programs, so it comes second.
            yield self.solve_conic(ConicProgram.without_cones(program), deadline - time.monotonic())
        for mode in Mode.for_program(program):
            yield answer_of(HighsSession(program, gap, mode), program, deadline)
        if program.hessian is not None:
            from methods.solvers.clarabel import solve_precisely

            yield solve_precisely(ConicProgram.without_cones(program), deadline)

    def solve_conic(self, program: ConicProgram, time_limit: float = math.inf) -> Result:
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

    def attempts(self, program: Program, gap: float, deadline: float) -> Iterator[Result]:
        from methods.solvers.gurobi import GurobiSession

        for careful in (False, True):
            yield answer_of(GurobiSession(program, gap, careful), program, deadline)

    def solve_conic(self, program: ConicProgram, time_limit: float = math.inf) -> Result:
        from methods.solvers.gurobi_conic import solve_conic

        return solve_conic(program, time_limit)
