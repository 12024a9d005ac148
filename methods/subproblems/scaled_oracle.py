"""The recourse oracle on a scaled problem: it deals scenarios out to the ranks, and joins their answers."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from cases.model.arrays import Floats, Indices, Mask, UncertainMatrix
from cases.model.problem import Problem, Trait
from cases.model.uncertainty import Sample
from methods.interface import tuning
from methods.interface.method import Context
from methods.interface.solution import Solution
from methods.interface.status import Status, Stop
from methods.reductions.blocks import Blocks
from methods.reductions.proximal import AddedTerms
from methods.subproblems.local import LocalSubproblems, Settings
from methods.subproblems.recourse import Recourse
from methods.subproblems.results import SubproblemResults
from methods.subproblems.strategy import Request

COUNTS = ("subproblem_solves", "simplex_pivots", "bunched", "lazy_rows_added")


@dataclass(frozen=True)
class ScenarioCosts:
    """A row for each scenario asked for. Costs are minimised, and include the first stage's.

    costs: +inf without a feasible recourse, and -inf with an unbounded one, unless its weight is zero.
    bounds: proven to be no larger than the optimal costs.
    intercepts, subgradients: a cut, cost ≥ intercept + subgradient @ x, for every decision x.
    feasibility: where that cut instead reads 0 ≥ intercept + subgradient @ x, which this decision breaks.
    sizes: of each cost's terms, by which to judge rounding.
    outputs: the case's outputs, summed with these scenarios' weights.
    observed: for the built-in methods, the linear functions of the variables that they asked for.
    """

    costs: Floats
    bounds: Floats
    intercepts: Floats
    subgradients: Floats
    feasibility: Mask
    sizes: Floats
    outputs: dict[str, float]
    observed: Floats


@dataclass(frozen=True)
class Optima:
    """A row for each scenario asked for, solved with a first stage of its own.

    costs: without the added terms; infinite as in `ScenarioCosts`, and then the first stage is NaN.
    bounds: proven for the cost with the added terms.
    """

    first_stages: Floats
    costs: Floats
    bounds: Floats


class ScaledOracle:
    """What `Oracle` does, for a method that works in the scaled units itself. It trusts its arguments."""

    def __init__(
        self, problem: Problem, sample: Sample, context: Context, settings: Settings | None = None
    ) -> None:
        self.problem, self.sample, self._context = problem, sample, context
        self._settings, self._world = settings or Settings(), context.communicator
        # Dealt in turn, so that every first part of the sample is shared evenly too.
        mine = slice(self._world.rank, None, self._world.size)
        self._mine = Sample(sample.values[mine], sample.weights[mine])
        self._is_integer = Trait.INTEGER_RECOURSE in problem.traits
        self._free: dict[str, tuple[AddedTerms, LocalSubproblems]] = {}
        self._locals: list[LocalSubproblems] = []
        self._revert = False
        self._last_decision: Floats | None = None
        self._passes: list[int] = []
        self._counts = dict.fromkeys(COUNTS, 0)

    def lead(self, search: Callable[[], Solution]) -> Solution:
        solution = None
        if self._world.rank == 0:
            try:
                solution = search()
            except Stop as stop:
                solution = Solution(stop.status, message=stop.message or stop.status.replace("_", " "))
            self._world.bcast(None)
        else:
            while (task := self._world.bcast(None)) is not None:
                self._serve(*task)
        with self._context.phase("messages"):
            return self._world.bcast(solution)

    def evaluate(
        self,
        decision: Floats,
        scenarios: Indices | None = None,
        *,
        relax: bool = False,
        cuts: bool = True,
        observe: UncertainMatrix | None = None,
        blocks: Blocks | None = None,
    ) -> ScenarioCosts:
        """With `blocks`, the intercepts have a column for each."""
        problem, size = self.problem, self.problem.first_stage_size
        decision = np.clip(decision, problem.lower.constant[:size], problem.upper.constant[:size])
        chosen = np.arange(len(self.sample)) if scenarios is None else scenarios
        request, revert, self._revert = Request(decision, cuts, relax, observe), self._revert, False
        if blocks:
            request = Request(decision, False, relax, blocks.costs(problem), blocks.violations(problem))
        found = self._ask("_evaluate", chosen, request, revert)
        intercepts: Floats = found.bounds - found.vectors @ decision
        if blocks:
            intercepts = blocks.intercepts(found.bounds, found.vectors, decision, found.observed, found.costs)
        if len(problem.row_products):
            intercepts[:] = -np.inf
        found.bounds[found.no_recourse] = np.inf
        if self._is_integer and not relax:
            fractional = np.flatnonzero(~found.is_integral & ~found.no_recourse)
            exact = self._ask("_evaluate_integers", chosen[fractional], replace(request, cuts=False))
            found.put(fractional, exact, keep_cuts=True)
        outputs = dict(zip(problem.outputs.names, found.outputs.tolist(), strict=True))
        return ScenarioCosts(
            found.costs,
            found.bounds,
            intercepts,
            found.vectors,
            found.no_recourse,
            found.sizes,
            outputs,
            found.observed,
        )

    def solve(
        self,
        scenarios: Indices | None = None,
        *,
        linear: Floats | float = 0.0,
        proximal: Floats | float = 0.0,
        centre: Floats | float = 0.0,
        piecewise: bool = False,
    ) -> Optima:
        chosen = np.arange(len(self.sample)) if scenarios is None else scenarios
        shape = len(chosen), self.problem.first_stage_size
        terms = [np.broadcast_to(term, shape) for term in (linear, proximal, centre)]
        form = "piecewise" if piecewise or self.problem.integer.any() else "exact"
        found = self._ask("_solve", chosen, terms, form if terms[1].any() else "none")
        found.vectors[np.isinf(found.costs)], found.bounds[found.no_recourse] = np.nan, np.inf
        return Optima(found.vectors, found.costs, found.bounds)

    def mean_value(self, gap: float = tuning.START_GAP) -> Solution:
        with self._context.phase("messages"):
            self._world.bcast(("_mean_value", None, gap))
        return self._serve("_mean_value", None, gap)

    def revert(self) -> None:
        self._revert = True

    @property
    def details(self) -> dict[str, Any]:
        return {"passes": list(self._passes), **self._counts}

    def _ask(self, name: str, chosen: Indices, *arguments: Any) -> SubproblemResults:
        """Every rank runs the method of this name on its own among the chosen scenarios."""
        with self._context.phase("messages"):
            task = self._world.bcast((name, chosen, *arguments))
        parts, counts = zip(*self._serve(*task), strict=True)
        chosen = task[1]
        self._passes.append(len(chosen))
        self._counts = {key: sum(own[key] for own in counts) for key in COUNTS}
        self._counts["lazy_rows_added"] = max(own["lazy_rows_added"] for own in counts)
        for part in parts:
            if isinstance(part, Stop):
                raise part
        if len(parts) == 1:
            return parts[0]
        widths = parts[0].vectors.shape[1], parts[0].observed.shape[1], len(parts[0].outputs)
        joined = SubproblemResults.blank(len(chosen), *widths)
        for rank, part in enumerate(parts):
            joined.put(np.flatnonzero(chosen % len(parts) == rank), part)
        return joined

    def _serve(self, name: str, chosen: Indices | None = None, *arguments: Any) -> Any:
        if chosen is None:
            with self._context.phase("presolve"):
                return getattr(self, name)(*arguments)
        self._asked = chosen % self._world.size == self._world.rank
        try:
            with self._context.phase("subproblems"):
                part = getattr(self, name)(chosen[self._asked] // self._world.size, *arguments)
        except Stop as stop:
            part = stop
        with self._context.phase("messages"):
            return self._world.allgather(
                (part, sum((local.counts for local in self._locals), Counter[str]()))
            )

    def _local(
        self, problem: Problem, first_stage_fixed: bool, relaxed: Mask | None = None
    ) -> LocalSubproblems:
        with self._context.phase("presolve"):
            local = LocalSubproblems(
                problem, self._mine, self._context.solver, self._settings, first_stage_fixed, relaxed
            )
        self._locals.append(local)
        return local

    @cached_property
    def _continuous(self) -> LocalSubproblems:
        problem = self.problem
        late = problem.integer & (np.arange(problem.column_count) >= problem.first_stage_size)
        if not self._is_integer:
            return self._local(problem, True)
        return self._local(replace(problem, integer=problem.integer & ~late), True, late)

    @cached_property
    def _integer(self) -> LocalSubproblems:
        return self._local(self.problem, True)

    def _pass(self, local: LocalSubproblems, scenarios: Indices, request: Request) -> SubproblemResults:
        def progress(done: int, total: int) -> None:
            self._context.progress(f"pass {len(self._passes) + 1}", done, total)

        found = local.solve(scenarios, request, self._context.deadline, progress)
        if request.decision is not None:
            # As in the extensive form, a scenario of weight zero must be feasible, and need not be bounded.
            void = np.isneginf(found.costs) & (self._mine.weights[scenarios] == 0)
            found.costs[void] = found.bounds[void] = 0
        return found

    def _evaluate(self, scenarios: Indices, request: Request, revert: bool) -> SubproblemResults:
        bases = self._continuous.simplex.bases
        if bases and not np.array_equal(request.decision, self._last_decision):  # type: ignore[arg-type]
            bases.settle(keep=not revert)
        self._last_decision = request.decision
        return self._pass(self._continuous, scenarios, request)

    def _evaluate_integers(self, scenarios: Indices, request: Request) -> SubproblemResults:
        found = self._pass(self._integer, scenarios, request)
        found.bounds[found.no_recourse] = np.inf
        return found

    def _solve(self, scenarios: Indices, terms: list[Floats], form: str) -> SubproblemResults:
        if form not in self._free:
            added = AddedTerms(self.problem, form)
            self._free[form] = added, self._local(added.problem, False)
        (added, local), own = self._free[form], [term[self._asked] for term in terms]
        features = local.scenarios.features
        features[scenarios] = added.features(features[scenarios, : len(self.problem.features)], *own)
        if local.simplex.bases:
            local.simplex.bases.settle(keep=True)
        found = self._pass(local, scenarios, Request(None))
        found.costs -= added.added_cost(found.vectors, *own)
        return found

    def _mean_value(self, gap: float) -> Solution:
        problem, local = self.problem, self._continuous
        free = Recourse(local.first_reduction, self._context.solver, first_stage_fixed=False, gap=gap)
        free.load(problem.features.at(self.sample.weights @ self.sample.values))
        outcome = free.solve(self._context.time_left() * (tuning.START_SHARE if problem.integer.any() else 1))
        if outcome.values is None:
            return Solution(outcome.status, first_stage=outcome.first_stage, message=outcome.message)
        if local.simplex.recourse.reduction is local.first_reduction:
            local.simplex.recourse.add_rows(free.added_rows)
        if local.batched and not free.afresh and (basic := free.basic()) is not None:
            local.batched.start_from(basic)
        return Solution(Status.OPTIMAL, problem.sense * outcome.cost, outcome.first_stage)
