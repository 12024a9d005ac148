"""One adapter a solver, and what makes an answer proven. Each library is imported only when it is used."""

import math
import time
from collections.abc import Iterator, Mapping
from importlib.metadata import version
from typing import Any

from methods.interface.conic import ConicProgram
from methods.interface.program import Program, Result
from methods.interface.solver import Session
from methods.solvers.base import Solver, SolverWithOptions, answer_of

__all__ = ["Gurobi", "OpenSource", "Program", "Result", "Session", "Solver"]


class OpenSource(SolverWithOptions):
    """HiGHS for linear and integer programs, and Clarabel for cones: `solver=highs`.

    HiGHS runs the dual simplex method, and its interior-point method on large programs and where simplex
    fails. A convex quadratic objective goes to Clarabel's interior-point method, then to HiGHS's active-set
    method. Integers beside cones or squares go to our own branch and bound. Products of variables in rows
    are refused.

    Args:
        options: of HiGHS or of Clarabel, by their own names, such as `{"solver": "ipx"}`. An unknown name or
            a bad value is an InputError. No option weakens what OPTIMAL means; docs/external.md says how.
        threads: that either may use.

    Example:
        >>> OpenSource().solve(Program([1, 2], [[1, 1]], 3, math.inf, 0, 2)).objective
        4.0
    """

    gap_option = "mip_rel_gap"

    def __init__(self, options: Mapping[str, Any] | None = None, threads: int = 1) -> None:
        super().__init__(options, threads)
        if self.options:
            from methods.solvers.open_source_options import checked

            self.options = checked(self.options)

    def versions(self) -> dict[str, str]:
        return {name: version(name) for name in ("highspy", "clarabel")}

    def open(self, program: Program, gap: float = 1e-7) -> Session:
        from methods.solvers.highs import HighsSession

        return HighsSession(program, gap, options=self.given)

    def attempts(self, program: Program, gap: float, deadline: float) -> Iterator[Result]:
        from methods.solvers.highs import HighsSession, Mode

        if program.hessian is not None:
            # HiGHS's active-set method stalls on large quadratic programs, so it comes second.
            yield self.solve_conic(ConicProgram.without_cones(program), deadline - time.monotonic())
        answers = (
            answer_of(HighsSession(program, gap, mode, self.given), program, deadline)
            for mode in Mode.for_program(program)
        )
        yield from self.vetted(answers, program, gap)
        if program.hessian is not None:
            from methods.solvers.clarabel import solve_precisely

            yield solve_precisely(ConicProgram.without_cones(program), deadline, self.given)

    def solve_conic(self, program: ConicProgram, time_limit: float = math.inf) -> Result:
        from methods.solvers.clarabel import solve_conic

        return solve_conic(program, time_limit, self.given)


class Gurobi(SolverWithOptions):
    """Gurobi for every program, also one that is not convex: `solver=gurobi`.

    It needs the extra `[gurobi]`. The licence that comes with pip stops at 2,000 variables or constraints,
    and at 200 variables with quadratic terms; GRB_LICENSE_FILE names a full one. A limit on nodes, work or
    solutions ends a solve with ITERATION_LIMIT, and one on memory with MEMORY_LIMIT. An integer program then
    keeps its best point and its bound.

    Args:
        options: Gurobi's parameters, such as `{"Method": 2}`. An unknown name or a bad value is an
            InputError. No option weakens what OPTIMAL means; docs/external.md says how.
        threads: that it may use.
    """

    solves_nonconvex = True
    gap_option = "MIPGap"

    def __init__(self, options: Mapping[str, Any] | None = None, threads: int = 1) -> None:
        super().__init__(options, threads)
        if self.options:
            from methods.solvers.gurobi_options import checked

            self.options = checked(self.options)

    def versions(self) -> dict[str, str]:
        from methods.solvers.gurobi_licence import library

        library()
        return {"gurobipy": version("gurobipy")}

    def start(self, wait: bool = True) -> None:
        from methods.solvers.gurobi_licence import environment

        environment(wait)

    def open(self, program: Program, gap: float = 1e-7) -> Session:
        from methods.solvers.gurobi import GurobiSession

        return GurobiSession(program, gap, options=self.given)

    def attempts(self, program: Program, gap: float, deadline: float) -> Iterator[Result]:
        from methods.solvers.gurobi import GurobiSession

        answers = (
            answer_of(GurobiSession(program, gap, careful, self.given, not careful), program, deadline)
            for careful in (False, True)
        )
        return self.vetted(answers, program, gap)

    def solve_conic(self, program: ConicProgram, time_limit: float = math.inf) -> Result:
        from methods.solvers.gurobi_conic import solve_conic

        return solve_conic(program, time_limit, self.given)
