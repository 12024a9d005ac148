"""SCIP's own Benders decomposition, as branch and cut with one subproblem for each scenario."""

import contextlib
import importlib
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from cases import InputError, Problem, Sample, Trait
from cases.model.arrays import Floats, Mask
from methods.interface.method import Context
from methods.interface.status import Status
from methods.peers.peer import Peer, Progress

# No model sees what the others need of the first stage. In a subproblem, these reductions give false bounds.
NO_DUAL_REDUCTIONS = {"misc/allowstrongdualreds": False, "misc/allowweakdualreds": False}
SETTINGS = {
    # As in SCIP's own example of stochastic facility location. The one round bounds each scenario's cost.
    "presolving/maxrounds": 1,
    "constraints/benders/maxprerounds": 1,
    "presolving/maxrestarts": 0,
    "benders/copybenders": False,
}


class ScipBenders(Peer):
    """SCIP's Benders decomposition, as branch and cut. Needs the [peers] extra.

    Args:
        scenarios: how many to draw from `context.seed`, or "all" outcomes of finite distributions.
        gap: relative, between the objective and its proven bound, at which the answer is optimal.
        time_limit_s: then it stops with its best decision. A run's `time_budget_s` holds too.
        sampler: "lhs" (Latin hypercube), "mc", "sobol", "matched" (moments) or "cubature".
    """

    package = "pyscipopt"
    supports = frozenset({Trait.INTEGER_FIRST_STAGE, Trait.INTEGER_RECOURSE})

    @contextlib.contextmanager
    def loaded(self) -> Iterator[None]:
        importlib.import_module(self.package)
        yield

    def check(self, problem: Problem, context: Context) -> None:
        super().check(problem, context)
        size = problem.first_stage_size
        binary = problem.integer & (problem.lower.constant >= 0) & (problem.upper.constant <= 1)
        if Trait.INTEGER_RECOURSE in problem.traits and not binary[:size].all():
            raise InputError(
                "ScipBenders has cuts for integer recourse only after a binary first stage: "
                f"see '{problem.column_names[int(binary.argmin())]}'"
            )

    def run(self, problem: Problem, sample: Sample, progress: Progress) -> Status:
        import pyscipopt as scip

        size, features = problem.first_stage_size, problem.features.at(sample.values)
        mean = sample.weights @ features
        is_recourse = np.arange(problem.column_count) >= size
        has_recourse = problem.matrix.pattern() @ is_recourse > 0
        master, variables = _model(problem, mean, problem.cost.at(mean)[:size])
        master.addObjoffset(float(problem.offset.at(mean)[0]))
        _add_rows(master, variables, problem, mean, problem.first_stage_rows)
        subproblems = {}
        for number, (weight, own) in enumerate(zip(sample.weights, features, strict=True)):
            subproblems[number], columns = _model(problem, own, weight * problem.cost.at(own) * is_recourse)
            _add_rows(subproblems[number], columns, problem, own, has_recourse)
            _add_rows(master, variables, problem, own, ~has_recourse & ~problem.first_stage_rows)

        master.setParams({**SETTINGS, "limits/gap": self.gap})
        master.initBendersDefault(subproblems)

        def report(*_: Any) -> None:
            bound = master.getDualbound()
            progress.report(None if master.isInfinity(abs(bound)) else bound)
            if master.getNSols():
                best = master.getBestSol()
                cost, decision = master.getSolObjVal(best), [master.getSolVal(best, x) for x in variables]
                if not master.isInfinity(max(map(abs, [cost, *decision]))):
                    progress.report(None, cost, decision)

        events = [scip.SCIP_EVENTTYPE.BESTSOLFOUND, scip.SCIP_EVENTTYPE.DUALBOUNDIMPROVED]
        master.attachEventHandlerCallback(report, events)
        master.optimize()
        if master.getStatus() not in ("optimal", "gaplimit"):
            raise RuntimeError(f"SCIP ended with '{master.getStatus()}'")
        report()
        # Freeing so many models takes long, and the process ends soon.
        self._kept = master
        return Status.OPTIMAL


def _model(problem: Problem, features: Floats, costs: Floats) -> tuple[Any, list[Any]]:
    """Of as many columns as there are costs. SCIP links the first stage's copies by their names."""
    import pyscipopt as scip

    model = scip.Model()
    model.hideOutput()
    model.setParams(NO_DUAL_REDUCTIONS)
    lower, upper = problem.lower.at(features), problem.upper.at(features)
    variables = []
    for k, cost in enumerate(costs.tolist()):
        is_binary = lower[k] >= 0 and upper[k] <= 1
        kind = ("B" if is_binary else "I") if problem.integer[k] else "C"
        variables.append(model.addVar(f"v{k}_", kind, _side(lower[k]), _side(upper[k]), cost))
    return model, variables


def _add_rows(model: Any, variables: list[Any], problem: Problem, features: Floats, rows: Mask) -> None:
    import pyscipopt as scip

    if not rows.any():
        return
    matrix = problem.matrix.at(features)
    row_lower, row_upper = problem.row_lower.at(features), problem.row_upper.at(features)
    for row in np.flatnonzero(rows):
        own = slice(*matrix.indptr[row : row + 2])
        pairs = zip(matrix.data[own].tolist(), matrix.indices[own].tolist(), strict=True)
        body = scip.quicksum(value * variables[k] for value, k in pairs if value)
        if math.isfinite(row_lower[row]) or math.isfinite(row_upper[row]):
            model.addCons(scip.ExprCons(body, _side(row_lower[row]), _side(row_upper[row])))


def _side(value: float) -> float | None:
    return None if math.isinf(value) else float(value)
