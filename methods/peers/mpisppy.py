"""mpi-sppy's extensive form, L-shaped method and progressive hedging, with HiGHS, on one rank.

The incumbent and the Lagrangian bound, which mpi-sppy leaves to further ranks, are found here in turns.
"""

import contextlib
import importlib
import sys
import types
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from cases import InputError, Problem, Sample, Trait
from cases.model import checks
from cases.model.arrays import Floats
from cases.mpisppy.serial import serial_mpisppy
from methods.interface.method import Context, Solution
from methods.interface.status import Status
from methods.peers.bundles import Bundles, checked_count
from methods.peers.highs import follow_search
from methods.peers.peer import Peer, Progress
from methods.solvers.convexity import require_convex

if TYPE_CHECKING:
    from methods.peers.mpisppy_models import ScenarioModels

# Pyomo's persistent interface. mpi-sppy's cut generator does not take `appsi_highs`.
SOLVER = "highs"


class _Mpisppy(Peer):
    package = "mpisppy"

    def __init__(self, scenarios: int | str, *, bundles: int | None = None, **settings: Any) -> None:
        super().__init__(scenarios, **settings)
        self.bundles = checked_count(bundles)

    @contextlib.contextmanager
    def loaded(self) -> Iterator[None]:
        with serial_mpisppy():
            for module in ("highspy", "methods.peers.mpisppy_models", "mpisppy.opt.ef", "mpisppy.opt.ph"):
                importlib.import_module(module)
            yield

    def models(self, problem: Problem, sample: Sample) -> "ScenarioModels":
        from methods.peers.mpisppy_models import ScenarioModels

        return ScenarioModels(Bundles(problem, sample, self.bundles))

    def solver_options(self, share: float) -> dict[str, Any]:
        """For solves that may use up this share of the gap."""
        return {"threads": 1, "mip_rel_gap": share * self.gap, "mip_abs_gap": 0.0, "output_flag": False}


class MpisppyExtensive(_Mpisppy):
    """mpi-sppy's extensive form, solved by HiGHS. Needs the [peers] extra.

    Args:
        scenarios: how many to draw from `context.seed`, or "all" outcomes of finite distributions.
        algorithm: HiGHS's for a linear program: "choose", "simplex" or "ipm".
        bundles: how many models the scenarios are grouped into; None makes one of each.
        settings: `gap` (relative, 1e-4), `time_limit_s` (none) and `sampler` ("lhs"), as for `Benders`.
    """

    supports = frozenset(Trait) - {Trait.PRODUCTS, Trait.MULTISTAGE}

    def __init__(self, scenarios: int | str = 50, *, algorithm: str = "choose", **settings: Any) -> None:
        super().__init__(scenarios, **settings)
        self.algorithm = checks.choice("method.algorithm", algorithm, ["choose", "simplex", "ipm"])

    def check(self, problem: Problem, context: Context) -> None:
        super().check(problem, context)
        if len(problem.cost_products) and problem.integer.any():
            raise InputError("MpisppyExtensive cannot solve a quadratic objective with integer variables")

    def solve_sample(self, problem: Problem, sample: Sample, context: Context) -> Solution:
        self.check_sample(problem, sample)
        require_convex(problem, sample.values)
        return super().solve_sample(problem, sample, context)

    def run(self, problem: Problem, sample: Sample, progress: Progress) -> Status:
        import pyomo.environ as pyo
        from mpisppy.opt.ef import ExtensiveForm

        from methods.peers.mpisppy_models import first_stage

        models = self.models(problem, sample)
        form = ExtensiveForm({"solver": SOLVER}, models.names, models.create)
        variables, options = first_stage(form.local_scenarios[models.names[0]]), self.solver_options(1.0)
        if problem.integer.any():
            _follow_search(form, variables, progress)
        elif not len(problem.cost_products):
            options["solver"] = self.algorithm
        results = form.solve_extensive_form(options)
        if not pyo.check_optimal_termination(results):
            raise RuntimeError(f"HiGHS ended with '{results.solver.termination_condition}'")
        cost = form.get_objective_value()
        bound = results.problem[0].lower_bound if problem.integer.any() else cost
        progress.report(bound, cost, [var.value for var in variables])
        return Status.OPTIMAL


def _follow_search(form: Any, variables: list[Any], progress: Progress) -> None:
    """Pyomo tells nothing until HiGHS ends, so listen to HiGHS itself."""
    form.solver.set_instance(form.ef)
    columns = [form.solver._pyomo_var_to_solver_var_map[id(var)] for var in variables]
    follow_search(form.solver._solver_model, columns, progress)


class _Incumbents:
    """Tries decisions with mpi-sppy's own evaluator."""

    def __init__(self, models: "ScenarioModels", options: dict[str, Any], progress: Progress) -> None:
        self._models, self._options, self._progress = models, options, progress
        self._tried: set[bytes] = set()

    @cached_property
    def _evaluator(self) -> Any:
        """It builds every model again, which must not delay the first bound."""
        from mpisppy.utils.xhat_eval import Xhat_Eval

        settings = {"solver_name": SOLVER, "solver_options": self._options, "verbose": False}
        evaluator = Xhat_Eval(settings, self._models.names, self._models.create)
        evaluator._lazy_create_solvers()
        for model in evaluator.local_scenarios.values():
            # Fix by bounds. Pyomo would rebuild every row of a fixed variable, in time quadratic in a bundle.
            model._solver_plugin._treat_fixed_vars_as_params = False
        return evaluator

    def attempt(self, values: Any) -> None:
        problem = self._models.bundles.problem
        size = problem.first_stage_size
        decision = np.clip(values, problem.lower.constant[:size], problem.upper.constant[:size])
        decision = np.where(problem.integer[:size], decision.round(), decision) + 0.0
        if decision.tobytes() in self._tried:
            return
        self._tried.add(decision.tobytes())
        try:
            cost = self._evaluator.evaluate({"ROOT": decision})
        except ValueError:  # an infeasible scenario left its variables without values
            return
        if all(model._mpisppy_data.solution_available for model in self._evaluator.local_scenarios.values()):
            self._progress.report(None, cost, decision)


class MpisppyLShaped(_Mpisppy):
    """mpi-sppy's multi-cut L-shaped method, with HiGHS. Needs the [peers] extra.

    Args:
        scenarios: how many to draw from `context.seed`, or "all" outcomes of finite distributions.
        max_iterations: after so many it stops with its best decision.
        recourse_bound: the best that a scenario's recourse objective can be; None solves each for it.
        root_scenario: keep the first scenario, or bundle, whole in the master problem.
        bundles: how many models the scenarios are grouped into; None makes one of each.
        settings: `gap` (relative, 1e-4), `time_limit_s` (none) and `sampler` ("lhs"), as for `Benders`.
    """

    supports = frozenset({Trait.INTEGER_FIRST_STAGE})

    def __init__(
        self,
        scenarios: int | str = 50,
        *,
        max_iterations: int = 5000,
        recourse_bound: float | None = None,
        root_scenario: bool = False,
        **settings: Any,
    ) -> None:
        super().__init__(scenarios, **settings)
        self.max_iterations = checks.count("method.max_iterations", max_iterations)
        if recourse_bound is not None:
            checks.number("method.recourse_bound", recourse_bound, -np.inf, ends="()")
        checks.flag("method.root_scenario", root_scenario)
        self.recourse_bound, self.root_scenario = recourse_bound, root_scenario

    def run(self, problem: Problem, sample: Sample, progress: Progress) -> Status:
        _lend_stand_in_to_pyomo()
        from mpisppy.opt.lshaped import LShapedMethod

        models, options, gap = self.models(problem, sample), self.solver_options(0.1), self.gap
        incumbents = _Incumbents(models, options, progress)
        settings = {
            **dict.fromkeys(["root_solver", "sp_solver"], SOLVER),
            **dict.fromkeys(["root_solver_options", "sp_solver_options"], options),
            "max_iter": self.max_iterations,
            "verbose": False,
        }
        if self.root_scenario and len(models.names) > 1:
            settings["root_scenarios"] = models.names[:1]
        if self.recourse_bound is not None:
            least = models.bundles.weights * (problem.sense * self.recourse_bound + models.bundles.constant)
            settings["valid_eta_lb"] = dict(zip(models.names, least.tolist(), strict=True))
        method = LShapedMethod(settings, models.names, models.create)

        def try_decision() -> None:
            incumbents.attempt([var.value for var in method.root_vars])

        class Hub:
            """In the place of mpi-sppy's hub, it hears of each master solve before the cuts are made."""

            evaluated = 0

            def sync(self, send_nonants: bool) -> None:
                if send_nonants:
                    bound, rounds = method._LShaped_bound, method.iter + 1
                    is_slow = bound - progress.best.bound <= gap * abs(bound)
                    progress.report(bound)
                    # An incumbent costs as much as a round of cuts, so it is sought when it may end the run.
                    if method.iter and rounds >= (1.1 if is_slow else 2) * self.evaluated:
                        self.evaluated = rounds
                        try_decision()
                elif method.iter == 0:
                    for solver in method.root.bender.subproblem_solvers:
                        _watch_constraints_only(solver)

            def is_converged(self) -> bool:
                return progress.is_closed

        method.spcomm = hub = Hub()  # mpi-sppy holds it weakly
        try:
            method.lshaped_algorithm()
        except Exception as error:
            if hasattr(method, "iter") or self.recourse_bound is not None:
                raise
            raise RuntimeError(
                "it cannot bound a scenario's cost alone; set method.recourse_bound"
            ) from error
        if not hub.is_converged():
            try_decision()
        return Status.OPTIMAL if method.first_stage_solution_available else Status.ITERATION_LIMIT


def _lend_stand_in_to_pyomo() -> None:
    """Pyomo's cut generator imports mpi4py, which would start MPI. This holds in the child process only."""
    from mpisppy import MPI

    package = sys.modules["mpi4py"] = types.ModuleType("mpi4py")
    package.MPI = sys.modules["mpi4py.MPI"] = MPI  # type: ignore[attr-defined]


def _watch_constraints_only(solver: Any) -> None:
    """Between solves only the rows that fix the first stage change; Pyomo need not search for more."""
    updates = solver.config.auto_updates
    for check in updates:
        updates[check] = check == "check_for_new_or_removed_constraints"


class MpisppyHedging(_Mpisppy):
    """mpi-sppy's progressive hedging, with HiGHS and a Lagrangian bound. Needs the [peers] extra.

    Args:
        scenarios: how many to draw from `context.seed`, or "all" outcomes of finite distributions.
        max_iterations: after so many it stops with its best decision.
        rho: the penalty; None sets each variable's from its cost and its spread among the scenarios.
        bundles: how many models the scenarios are grouped into; None makes one of each.
        settings: `gap` (relative, 1e-4), `time_limit_s` (none) and `sampler` ("lhs"), as for `Benders`.
    """

    supports = frozenset({Trait.INTEGER_FIRST_STAGE, Trait.INTEGER_RECOURSE})

    def __init__(
        self,
        scenarios: int | str = 50,
        *,
        max_iterations: int = 500,
        rho: float | None = None,
        **settings: Any,
    ) -> None:
        super().__init__(scenarios, **settings)
        self.max_iterations = checks.count("method.max_iterations", max_iterations)
        self.rho = checks.optional_limit("method.rho", rho)

    def run(self, problem: Problem, sample: Sample, progress: Progress) -> Status:
        from mpisppy.extensions.extension import Extension
        from mpisppy.opt.ph import PH

        from methods.peers.mpisppy_models import first_stage

        models, options, given_rho = self.models(problem, sample), self.solver_options(0.1), self.rho
        incumbents = _Incumbents(models, options, progress)

        def decisions() -> Floats:
            return np.array([[x.value for x in first_stage(m)] for m in method.local_scenarios.values()])

        class Spokes(Extension):
            def post_iter0(self) -> None:
                progress.report(method.Ebound())
                if given_rho is None:
                    rhos = _watson_woodruff(models.bundles, decisions())
                    for model in method.local_scenarios.values():
                        model._mpisppy_model.rho.store_values({("ROOT", k): x for k, x in enumerate(rhos)})

            def miditer(self) -> None:
                """The prices are fresh here, and the solve that follows undoes the bound's."""
                step, found = method._PHIter, decisions()
                if step > 5 and step % 5 and step < method.options["PHIterLimit"]:
                    return
                mean = models.bundles.weights @ found
                incumbents.attempt(mean)
                if problem.integer.any() or progress.best.decision is None:
                    incumbents.attempt(found[(step if step <= 5 else step // 5 + 4) % len(found)])
                if not progress.is_closed:
                    progress.report(_lagrangian_bound(method, options))

        class GapConverger:
            def __init__(self, _: Any) -> None:
                pass

            def is_converged(self) -> bool:
                return progress.is_closed

        settings = {
            "solver_name": SOLVER,
            "PHIterLimit": self.max_iterations,
            "defaultPHrho": given_rho or 1.0,
            "convthresh": 0.0,
            "verbose": False,
            "display_progress": False,
            **dict.fromkeys(["iter0_solver_options", "iterk_solver_options"], options),
            # HiGHS takes no quadratic objective together with integers.
            "linearize_proximal_terms": bool(problem.integer.any()),
            "linearize_binary_proximal_terms": True,
        }
        method = PH(settings, models.names, models.create, extensions=Spokes, ph_converger=GapConverger)
        method.ph_main(finalize=False)
        return Status.ITERATION_LIMIT


def _watson_woodruff(bundles: Bundles, decisions: Floats) -> list[float]:
    """Each variable's cost over its spread among the scenarios: the rule of mpi-sppy's `--sep-rho`."""
    spread = np.maximum(bundles.weights @ abs(decisions - bundles.weights @ decisions), 1)
    is_integer = bundles.problem.integer[: decisions.shape[1]]
    rhos = abs(bundles.first_costs) / np.where(is_integer, np.ptp(decisions, axis=0) + 1, spread)
    return list(np.where(rhos > 0, rhos, 1.0).tolist())


def _lagrangian_bound(method: Any, options: dict[str, Any]) -> float | None:
    """None while the prices leave some scenario unbounded."""
    bound = method.post_solve_bound(options)
    is_solved = all(model._mpisppy_data.solution_available for model in method.local_scenarios.values())
    return bound if is_solved else None
