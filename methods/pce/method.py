"""Intrusive polynomial chaos: the recourse is a polynomial of the inputs, found by one cone program."""

import math
from collections.abc import Mapping
from dataclasses import replace

from cases import InputError, Problem, Trait
from cases.model import checks, limits
from cases.model.arrays import Indices
from methods.interface import tuning
from methods.interface.budget import Budget
from methods.interface.method import Context, Method, Solution
from methods.interface.named import NamedProgram
from methods.interface.status import Status
from methods.pce.basis import SMALLER, basis_size, build_basis, input_degrees
from methods.pce.cheapest import cheapest
from methods.pce.choice import ALGORITHMS, AUTO, INTERIOR_POINT, SPLITTING, obstacle, refuse_splitting
from methods.pce.constraint_generation import Accelerations
from methods.pce.constraints import lift_products
from methods.pce.galerkin import certain_nonzeros, projected_nonzeros
from methods.pce.integrals import Integrals
from methods.pce.joint import UNMET, safe_enough
from methods.pce.named import named_projection
from methods.pce.overrides import flattened
from methods.pce.parametric_socp import ParametricSOCP
from methods.pce.safety import Safety
from methods.pce.splitting.roles import leading, serve

NONZEROS = "nonzeros of the projected model"


class PCE(Method):
    """Intrusive polynomial chaos expansion: a Galerkin projection with moment-based chance constraints.

    Each recourse variable is a polynomial of the uncertain inputs that its stage has observed. Equalities
    hold mode by mode, and each inequality h ≤ 0 becomes the second-order cone mean(h) + λ·sd(h) ≤ 0. The
    solution has the first stage and a `PolynomialPolicy`. Its objective is no bound; see docs/projection.md.

    Args:
        degree: the polynomials' total degree; 0 solves with all data at their means.
        safety_factor: λ, by default 1.645. "auto" picks the λ whose decision costs least in a sample;
            with more than two stages, whose policy does.
        input_degrees: by input name. A lower degree caps that input; a higher one adds its pure powers.
        epsilon: each inequality's violation probability, in place of `safety_factor`.
        joint_epsilon: the probability that the policy breaks any constraint, to which λ is calibrated by
            sampling; in place of both.
        bound: how λ follows from ε: "gaussian", or "distribution_free" for Cantelli's inequality.
        safety_factors: λ by constraint name, or by variable name for its bounds.
        epsilons: likewise, ε by name.
        time_limit_s: seconds after which the solve returns its best decision so far; None for no limit.
        presolve: eliminate free variables that equalities define. Like the flags below, it changes the
            time and not the optimum.
        lazy_rows: leave out the inequalities on those variables until an answer breaks them.
        warm_start: start with the lazy rows that are nearly tight at or near the data's means.
        drop_modes: leave out the modes that are provably zero.
        share_cones: give both sides of a range one cone.
        tune_solver: let the interior-point solver use faster linear algebra than its default. Without
            it, "auto" below keeps to that solver.
        algorithm: how the cone program is solved. "interior_point" hands it to the run's solver.
            "splitting" is the Halpern Peaceman-Rachford method, whose time is linear in the modes and which
            shares them among MPI ranks; it needs certain recourse coefficients and no integers. "auto" takes
            splitting for a large model that allows it, and the other wherever splitting stalls.
    """

    supports = frozenset(
        {Trait.INTEGER_FIRST_STAGE, Trait.QUADRATIC_OBJECTIVE, Trait.PRODUCTS, Trait.MULTISTAGE}
    )

    def __init__(
        self,
        degree: int = 1,
        safety_factor: float | str | None = None,
        *,
        input_degrees: Mapping[str, int] | None = None,
        epsilon: float | None = None,
        joint_epsilon: float | None = None,
        bound: str = "gaussian",
        safety_factors: Mapping[str, float] | None = None,
        epsilons: Mapping[str, float] | None = None,
        time_limit_s: float | None = None,
        presolve: bool = True,
        lazy_rows: bool = True,
        warm_start: bool = True,
        drop_modes: bool = True,
        share_cones: bool = True,
        tune_solver: bool = True,
        algorithm: str = AUTO,
    ) -> None:
        if algorithm not in ALGORITHMS:
            raise InputError(
                f"method.algorithm must be {AUTO}, {INTERIOR_POINT} or {SPLITTING}, not {algorithm!r}"
            )
        self._algorithm = algorithm
        if isinstance(degree, Mapping):
            raise InputError("method.degree is the total degree; give each input's in method.input_degrees")
        checks.count("method.degree", degree, least=0)
        self._degree = int(degree)
        self._input_degrees = flattened(
            "input_degrees", input_degrees, lambda k, v: checks.count(f"method.{k}", v, 0)
        )
        self._safety = Safety(safety_factor, epsilon, joint_epsilon, bound, safety_factors, epsilons)
        if time_limit_s is not None:
            checks.number("method.time_limit_s", time_limit_s, 0, ends="(]")
        self._time_limit_s = math.inf if time_limit_s is None else time_limit_s
        self._use = Accelerations(presolve, lazy_rows, warm_start, drop_modes, share_cones, tune_solver)
        for key, flag in vars(self._use).items():
            checks.flag(f"method.{key}", flag)
        if algorithm == AUTO and not tune_solver:
            self._algorithm = INTERIOR_POINT
        # Only splitting has work for more ranks.
        self.parallel = self._algorithm != INTERIOR_POINT  # type: ignore[misc]

    def check(self, problem: Problem, context: Context) -> None:
        super().check(problem, context)
        build_basis(problem, self._degree, self._degrees(problem))
        self._safety.factors(problem, self._safety.factor)
        self._require_decision(problem)
        self._require_splittable(problem)
        if Trait.PRODUCTS in problem.traits and not context.solver.solves_nonconvex:
            raise InputError(
                f"'{problem.traits[Trait.PRODUCTS]}' multiplies two variables, which Clarabel cannot solve; "
                "use solver=gurobi, or export the projected model"
            )

    def gains_from_ranks(self, problem: Problem) -> bool:
        """Whether a study should give it more than one rank. Idle ones would only add to its memory.

        Args:
            problem: the compiled case.
        """
        try:
            modes = basis_size(problem.uncertainty, self._degree, self._degrees(problem))
        except InputError:  # the run will say why
            return False
        return self._algorithm == SPLITTING or (modes > tuning.ONE_RANKS_MODES and not obstacle(problem))

    def solve(self, problem: Problem, context: Context) -> Solution:
        self._require_decision(problem)
        self._require_splittable(problem)
        budget = Budget(context, self._time_limit_s)
        with context.phase("projection"):
            integrals = self._integrals(problem, context)
        if context.communicator.rank:
            return serve(context)
        return leading(context, lambda: self._solve_within(problem, integrals, budget))

    def _solve_within(self, problem: Problem, integrals: Integrals, budget: Budget) -> Solution:
        solution = self._solve(problem, integrals, budget.context)
        if solution.status is not Status.TIME_LIMIT:
            return solution
        return replace(budget.finish(solution), message=f"stopped at {budget.limit}")

    def _solve(self, problem: Problem, integrals: Integrals, context: Context) -> Solution:
        safety = self._safety
        socp = ParametricSOCP(problem, integrals, safety, self._use, context, self._algorithm)
        if safety.joint_epsilon is not None:
            solution = safe_enough(socp, safety.joint_epsilon)
        else:
            solution = cheapest(socp) if safety.searched_by else socp.solve(safety.factor)

        status, message, factor = solution.status, solution.message, solution.details["safety_factor"]
        if status in (Status.OPTIMAL, Status.TIME_LIMIT):
            socp.hand_in(solution)
        elif status in (Status.INFEASIBLE, Status.UNBOUNDED) and UNMET not in solution.details:
            settings = f"degree {self._degree} and λ = {factor:.4g}"
            message = f"the projected model is {status} at {settings}: {socp.explain(status, factor)}"
            if safety.searched_by:
                message = f"{safety.searched_by} found no λ with an answer; {message}"
        generation = socp.generation
        work = {
            "algorithm": generation.algorithm.name,
            "rounds": generation.rounds,
            "solver_iterations": generation.iterations,
            **({"fallback": generation.fallback} if generation.fallback else {}),
        }
        return replace(
            solution,
            message=message,
            details={"degree": self._degree, "inputs": len(problem.uncertainty), **solution.details, **work},
        )

    def named_program(self, problem: Problem, context: Context) -> NamedProgram:
        if self._safety.searched_by:
            raise InputError(
                f"{self._safety.searched_by} finds λ only by solving; run it, and export with "
                "method.safety_factor set to the record's details.safety_factor"
            )
        integrals, lifted = self._integrals(problem, context), lift_products(problem)
        return named_projection(lifted, self._safety.factors(lifted, self._safety.factor), integrals)

    def _require_decision(self, problem: Problem) -> None:
        has_decision = problem.first_stage_size or problem.later_stages
        if self._safety.searched_by and self._safety.joint_epsilon is None and not has_decision:
            raise InputError(
                f"{self._safety.searched_by} picks λ by the cost of the first-stage decision, and this case "
                "has none; give a number, or method.joint_epsilon"
            )

    def _require_splittable(self, problem: Problem) -> None:
        if self._algorithm == SPLITTING and (cause := obstacle(problem)):
            raise refuse_splitting(cause)

    def _integrals(self, problem: Problem, context: Context) -> Integrals:
        super().check(problem, context)
        integrals = Integrals(
            problem, build_basis(problem, self._degree, self._degrees(problem)), context.communicator
        )
        limits.require_within(
            projected_nonzeros(problem, integrals), limits.PROJECTED_NONZEROS, NONZEROS, SMALLER
        )
        return integrals

    def _degrees(self, problem: Problem) -> Indices:
        degrees = input_degrees(problem.uncertainty, self._degree, self._input_degrees)
        modes = basis_size(problem.uncertainty, self._degree, degrees)
        limits.require_within(certain_nonzeros(problem, modes), limits.PROJECTED_NONZEROS, NONZEROS, SMALLER)
        return degrees
