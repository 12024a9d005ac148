"""Affine rules against the worst case."""

import math

import numpy as np

from cases import InputError, Problem, Trait
from cases.model import checks, limits
from cases.model.arrays import Floats, Mask
from methods.interface import tuning
from methods.interface.budget import Budget
from methods.interface.method import Context, Method, Solution
from methods.interface.named import NamedProgram
from methods.interface.status import Status, Stop
from methods.reductions.presolve import presolve
from methods.reductions.scaling import Scaling
from methods.robust.constraints import Constraints
from methods.robust.counterpart import Counterpart
from methods.robust.patterns import full_pattern
from methods.robust.policy import AffinePolicy
from methods.robust.search import Search
from methods.robust.uncertainty_set import UncertaintySet
from methods.subproblems.diagnosis import explain


class Robust(Method):
    """The affinely adjustable robust counterpart (Ben-Tal, Goryashko, Guslitzer and Nemirovski, 2004).

    Each variable is an affine function of the inputs that its stage knows, and an integer one is constant.
    The rules keep every constraint on the whole uncertainty set, and the objective is their worst case there.
    Among rules with that worst case, it takes the best on average (Iancu and Trichakis, 2014).

    Args:
        uncertainty_set: "box", in which each input keeps to its own interval, or "budget" (Bertsimas and Sim,
            2004), in which their deviations from the means are also limited in sum.
        budget: that limit, with a deviation to the end of the interval as 1. None takes the square root of
            the number of inputs.
        quantile: an input's interval is its whole range, or if that is unbounded, runs from the quantile
            1 - `quantile` to this one.
        rules: "full" has every coefficient; "sparse" only those that some rounds of column generation call
            for, so its worst case may be higher; "auto" takes that for a large model.
        gap: the mean cost is added to the worst case with this weight, to break ties. It is also the
            relative gap of an integer program.
        time_limit_s: then it stops with its best rules. A run's `time_budget_s` holds too.
    """

    supports = frozenset({Trait.INTEGER_FIRST_STAGE, Trait.INTEGER_RECOURSE, Trait.MULTISTAGE})
    exact = False

    def __init__(
        self,
        uncertainty_set: str = "box",
        budget: float | None = None,
        *,
        quantile: float = 0.99,
        rules: str = "auto",
        gap: float = 1e-4,
        time_limit_s: float | None = None,
    ) -> None:
        self.uncertainty_set = checks.choice("method.uncertainty_set", uncertainty_set, ("box", "budget"))
        self.budget = None if budget is None else checks.number("method.budget", budget, 0, ends="[]")
        if budget is not None and uncertainty_set == "box":
            raise InputError("method.budget needs method.uncertainty_set=budget, since a box has none")
        self.quantile = checks.number("method.quantile", quantile, 0.5, 1, ends="()")
        self.rules = checks.choice("method.rules", rules, ("auto", "full", "sparse"))
        self.gap = checks.number("method.gap", gap, 0, 1)
        self.time_limit_s = checks.optional_limit("method.time_limit_s", time_limit_s) or math.inf

    def check(self, problem: Problem, context: Context) -> None:
        super().check(problem, context)
        region = self._region(problem, context)
        limits.require_within(
            problem.column_count * len(region),
            limits.PROJECTED_NONZEROS,
            "variables × uncertain terms of the affine rules",
            "use fewer inputs, or method=rolling",
        )

    def named_program(self, problem: Problem, context: Context) -> NamedProgram:
        """The counterpart of the full rules, with the worst case alone as its objective."""
        self.check(problem, context)
        region = self._region(problem, context)
        return Counterpart(Constraints(problem, region, full_pattern(problem, region)), 0).named()

    def solve(self, problem: Problem, context: Context) -> Solution:
        budget = Budget(context, self.time_limit_s, spare=True)
        with context.phase("presolve"):
            region = self._region(problem, context)
            scaling = Scaling.for_inputs(
                problem, problem.uncertainty.latin_hypercube(tuning.TYPICAL_PATHS, 0).values
            )
            reduction = presolve(scaling.problem)
            is_sparse = self._is_sparse(full_pattern(problem, region)[reduction.columns])
        search = Search(reduction, scaling.lend(budget.context), self.gap)
        status, message = Status.OPTIMAL, ""
        try:
            # Without an optimum at the means, there are no prices to start sparse rules from.
            is_sparse &= search.start(UncertaintySet(problem, self.quantile, 0, context.seed))
            search.run(region, is_sparse)
        except Stop as stop:
            status, message = stop.status, self._explained(stop, scaling.problem, search, budget.context)
        details = {
            "uncertainty_set": self.uncertainty_set,
            "budget": region.budget if math.isfinite(region.budget) else None,
            "quantile": self.quantile,
            "rules": "sparse" if search.is_sparse else "full",
            "rounds": search.rounds,
            "lazy_rows_added": len(search.added),
        }
        if search.best is None or status in (Status.INFEASIBLE, Status.UNBOUNDED):
            return budget.finish(Solution(status, message=message, details=details))
        rules, unit = search.best, problem.sense * scaling.units.cost
        coefficients = rules.coefficients * scaling.units.columns[:, None]
        solution = Solution(
            status,
            unit * rules.worst if rules.hold else None,
            coefficients[: problem.first_stage_size, 0],
            message=message if rules.hold else f"{message}; its rules do not hold on the whole set",
            policy=_policy(problem, region, coefficients),
            outputs=_outputs(problem, region, coefficients),
            details={**details, "mean_objective": unit * rules.mean},
        )
        return budget.finish(solution)

    def _region(self, problem: Problem, context: Context) -> UncertaintySet:
        budget = math.sqrt(len(problem.uncertainty)) if self.budget is None else self.budget
        return UncertaintySet(
            problem, self.quantile, math.inf if self.uncertainty_set == "box" else budget, context.seed
        )

    def _is_sparse(self, pattern: Mask) -> bool:
        if self.rules == "auto":
            return bool(pattern[:, 1:].sum() > tuning.FULL_RULE_COEFFICIENTS)
        return self.rules == "sparse"

    def _explained(self, stop: Stop, problem: Problem, search: Search, context: Context) -> str:
        if stop.status is Status.UNBOUNDED:
            return "the model is unbounded: its worst case improves without end"
        if stop.status is not Status.INFEASIBLE:
            return stop.message
        if (broken := search.conflict()) is None:
            centre = problem.features.at(problem.uncertainty.means)
            cause = explain(stop.status, problem, centre, context.solver, context.deadline)
            return f"with every input at its mean, {cause}"
        names = ", ".join(f"'{name}'" for name in broken)
        nearest = f"; the nearest break {names}" if names else ""
        smaller = (
            "method.uncertainty_set=budget" if self.uncertainty_set == "box" else "a lower method.budget"
        )
        return (
            f"no affine rules keep every constraint on the whole uncertainty set{nearest}. "
            f"Try {smaller}, or a lower method.quantile if an input is unbounded{_unbalanced(problem)}"
        )


def _unbalanced(problem: Problem) -> str:
    """Advice on the first equality with an uncertain entry on a variable that has a rule, if there is one."""
    matrix = problem.matrix
    has_rule = (matrix.columns >= problem.first_stage_size) & ~problem.integer[matrix.columns]
    rows = matrix.rows[has_rule & problem.equality[matrix.rows]]
    if not len(rows):
        return ""
    return (
        f". The equality '{problem.row_names[rows.min()]}' multiplies a later variable by an input, which "
        "affine rules can seldom balance on any set; write such rows as inequalities if a surplus may be left"
    )


def _policy(problem: Problem, region: UncertaintySet, coefficients: Floats) -> AffinePolicy:
    slopes = coefficients[:, 1 : 1 + len(region.features)] / region.radii
    kept = np.flatnonzero(slopes.any(axis=0))
    intercepts = coefficients[:, 0] - slopes @ region.centre[region.features]
    names = [region.names[1 + k] for k in kept]
    return AffinePolicy(problem, region.features[kept], names, intercepts, slopes[:, kept])


def _outputs(problem: Problem, region: UncertaintySet, coefficients: Floats) -> dict[str, float]:
    """Their expected values under the rules."""
    matrix, moments = problem.outputs.matrix, region.moments
    means = matrix.constant @ (coefficients @ moments[0]) + problem.outputs.offset.at(
        region.in_features @ moments[0]
    )
    np.add.at(
        means,
        matrix.rows,
        (matrix.terms @ region.in_features @ moments * coefficients[matrix.columns]).sum(axis=1),
    )
    return dict(zip(problem.outputs.names, means.tolist(), strict=True))
