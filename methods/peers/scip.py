"""SCIP's own Benders decomposition, as branch and cut with a subproblem for each bundle of scenarios."""

from typing import Any

import numpy as np

from cases import InputError, Problem, Sample, Trait
from cases.model import checks
from cases.model.arrays import Floats, Mask
from methods.interface.method import Context
from methods.interface.program import Program
from methods.interface.status import Status
from methods.peers.bundles import Bundles, checked_count, finite
from methods.peers.peer import Peer, Progress

# No model sees what the others need of the first stage. In a subproblem, these reductions give false bounds.
NO_DUAL_REDUCTIONS = {"misc/allowstrongdualreds": False, "misc/allowweakdualreds": False}
MASTER_SETTINGS = {
    # What SCIP's reader of SMPS files requires. An aggregated variable loses its link to the subproblems.
    "presolving/donotaggr": True,
    "presolving/donotmultaggr": True,
    "propagating/maxrounds": 0,
    "propagating/maxroundsroot": 0,
    "heuristics/trysol/freq": 1,
    # As in its example of stochastic facility location. The one round bounds each subproblem's cost.
    "presolving/maxrounds": 1,
    "constraints/benders/maxprerounds": 1,
    "presolving/maxrestarts": 0,
    "benders/copybenders": False,
}


class ScipBenders(Peer):
    """SCIP's Benders decomposition, as branch and cut. Needs the [peers] extra.

    Args:
        scenarios: how many to draw from `context.seed`, or "all" outcomes of finite distributions.
        bundles: how many subproblems the scenarios are grouped into; None makes one of each.
        cut_strengthening: separate at a point between the master's solution and a core point.
        heuristics: "all" of SCIP's, or only "trysol", which takes the decisions that the subproblems cost.
        first_stage_rows: repeat them in each subproblem, which bounds a cost that has no bound without them.
        settings: `gap` (relative, 1e-4), `time_limit_s` (none) and `sampler` ("lhs"), as for `Benders`.
    """

    package = "pyscipopt"
    supports = frozenset({Trait.INTEGER_FIRST_STAGE, Trait.INTEGER_RECOURSE})

    def __init__(
        self,
        scenarios: int | str = 50,
        *,
        bundles: int | None = 500,
        cut_strengthening: bool = False,
        heuristics: str = "all",
        first_stage_rows: bool = False,
        **settings: Any,
    ) -> None:
        super().__init__(scenarios, **settings)
        checks.flag("method.cut_strengthening", cut_strengthening)
        checks.flag("method.first_stage_rows", first_stage_rows)
        self.bundles, self.cut_strengthening = checked_count(bundles), cut_strengthening
        self.heuristics = checks.choice("method.heuristics", heuristics, ["all", "trysol"])
        self.first_stage_rows = first_stage_rows

    def check(self, problem: Problem, context: Context) -> None:
        super().check(problem, context)
        size = problem.first_stage_size
        binary = problem.integer & (problem.lower.constant >= 0) & (problem.upper.constant <= 1)
        if Trait.INTEGER_RECOURSE in problem.traits and not binary[:size].all():
            raise InputError(
                "ScipBenders has cuts for integer recourse only after a binary first stage: "
                f"see '{problem.column_names[int(binary.argmin())]}'"
            )

    def _tune(self, master: Any) -> None:
        import pyscipopt as scip

        master.setPresolve(scip.SCIP_PARAMSETTING.OFF)
        if self.heuristics == "trysol":
            master.setHeuristics(scip.SCIP_PARAMSETTING.OFF)
        master.setParams({**MASTER_SETTINGS, "limits/gap": self.gap})
        master.setParam("benders/default/cutstrengthenenabled", self.cut_strengthening)

    def run(self, problem: Problem, sample: Sample, progress: Progress) -> Status:
        import pyscipopt as scip

        bundles, size = Bundles(problem, sample, self.bundles), problem.first_stage_size
        subproblems = {}
        for number, weight in enumerate(bundles.weights):
            program = bundles.program(number)
            is_shared, has_recourse = bundles.row_kinds(program)
            if not number:
                master, variables = _model(program, bundles.first_costs)
                master.addObjoffset(bundles.constant)
                _add_rows(master, variables, program, is_shared)
            costs = weight * program.cost * (np.arange(len(program.cost)) >= size)
            subproblems[number], columns = _model(program, costs)
            _add_rows(
                subproblems[number], columns, program, has_recourse | (is_shared & self.first_stage_rows)
            )
            _add_rows(master, variables, program, ~has_recourse & ~is_shared)

        master.initBendersDefault(subproblems)
        self._tune(master)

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
        try:
            master.optimize()
        except Exception as error:
            if self.first_stage_rows or isinstance(error, MemoryError):
                raise
            raise RuntimeError(
                f"{error} If a subproblem has no bound, try method.first_stage_rows=true"
            ) from error
        if master.getStatus() not in ("optimal", "gaplimit"):
            raise RuntimeError(f"SCIP ended with '{master.getStatus()}'")
        report()
        # Freeing so many models takes long, and the process ends soon.
        self._kept = master
        return Status.OPTIMAL


def _model(program: Program, costs: Floats) -> tuple[Any, list[Any]]:
    """Of as many columns as there are costs. SCIP links the first stage's copies by their names."""
    import pyscipopt as scip

    model = scip.Model()
    model.hideOutput()
    model.setParams(NO_DUAL_REDUCTIONS)
    lower, upper, variables = program.lower.tolist(), program.upper.tolist(), []
    for k, (cost, is_integer) in enumerate(zip(costs.tolist(), program.integers.tolist(), strict=False)):
        kind = ("B" if lower[k] >= 0 and upper[k] <= 1 else "I") if is_integer else "C"
        variables.append(model.addVar(f"v{k}_", kind, finite(lower[k]), finite(upper[k]), cost))
    return model, variables


def _add_rows(model: Any, variables: list[Any], program: Program, rows: Mask) -> None:
    import pyscipopt as scip

    rows = rows & (np.isfinite(program.row_lower) | np.isfinite(program.row_upper))
    if not rows.any():
        return
    # Arithmetic on SCIP's variables would take most of the time that building takes.
    terms, matrix = [scip.scip.Term(variable) for variable in variables], program.matrix[rows]
    starts, values = matrix.indptr.tolist(), matrix.data.tolist()
    entries = [terms[k] for k in matrix.indices.tolist()]
    sides = zip(program.row_lower[rows].tolist(), program.row_upper[rows].tolist(), strict=True)
    for row, (low, high) in enumerate(sides):
        own = slice(starts[row], starts[row + 1])
        body = scip.Expr(dict(zip(entries[own], values[own], strict=True)))
        model.addCons(scip.ExprCons(body, finite(low), finite(high)))
