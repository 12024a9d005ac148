"""The recourse oracle: what a sample's scenarios cost, with presolve, bases and MPI ranks behind it."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cases.model.arrays import Floats, Indices, Mask
from cases.model.errors import InputError
from cases.model.problem import Problem, Trait
from cases.model.uncertainty import Sample
from methods.interface import tolerances
from methods.interface.method import Context
from methods.interface.solution import Solution
from methods.interface.status import Status, Stop
from methods.reductions.proximal import AddedTerms
from methods.reductions.scaling import Scaling
from methods.subproblems.local import LocalSubproblems, Settings, SubproblemResults
from methods.subproblems.recourse import Recourse


@dataclass(frozen=True)
class ScenarioCosts:
    """A row for each scenario asked for. Costs are minimised, and include the first stage's.

    costs: +inf without a feasible recourse, and -inf with an unbounded one, unless its weight is zero.
    bounds: proven to be no larger than the optimal costs.
    intercepts, subgradients: a cut, cost ≥ intercept + subgradient @ x, for every decision x.
    feasibility: where that cut instead reads 0 ≥ intercept + subgradient @ x, which this decision breaks.
    sizes: of each cost's terms, by which to judge rounding.
    outputs: the case's outputs, summed with these scenarios' weights.
    """

    costs: Floats
    bounds: Floats
    intercepts: Floats
    subgradients: Floats
    feasibility: Mask
    sizes: Floats
    outputs: dict[str, float]


@dataclass(frozen=True)
class Optima:
    """A row for each scenario asked for, solved with a first stage of its own.

    costs: without the added terms; infinite as in `Evaluation`, and then the first stage is NaN.
    bounds: proven for the cost with the added terms.
    """

    first_stages: Floats
    costs: Floats
    bounds: Floats


class Oracle:
    """Takes and gives the problem's own units. Every rank makes one, and then calls `lead`.

    Without `lead`, every rank must make the same calls. `gap` is the relative one for integer scenarios.
    """

    def __init__(
        self,
        problem: Problem,
        sample: Sample,
        context: Context | None = None,
        *,
        time_limit_s: float = math.inf,
        gap: float = 1e-7,
        presolve: bool = True,
        stored_bases: bool = True,
        bunching: bool = True,
    ) -> None:
        self.problem, self.sample, self._context = problem, sample, context or Context()
        self._deadline, self._world = time.monotonic() + time_limit_s, self._context.communicator
        self._settings = Settings(presolve, stored_bases, bunching, gap)
        with self._context.phase("presolve"):
            self._scaling = Scaling.for_inputs(problem, sample.values)
        # Dealt in turn, so that every first part of the sample is shared evenly too.
        mine = slice(self._world.rank, None, self._world.size)
        self._mine = Sample(sample.values[mine], sample.weights[mine])
        self._is_integer = Trait.INTEGER_RECOURSE in problem.traits
        self._free: dict[str, tuple[AddedTerms, LocalSubproblems]] = {}
        self._locals: list[LocalSubproblems] = []
        self._revert = False
        self._last_decision: Floats = np.zeros(0)
        self._passes: list[int] = []
        self._counts = np.zeros(4, dtype=int)

    def lead(self, search: Callable[["Oracle"], Solution]) -> Solution:
        """Run `search(oracle)` on rank 0 while the other ranks serve it. Every rank gets its solution."""
        solution = None
        if self._world.rank == 0:
            try:
                solution = search(self)
            except Stop as stop:
                solution = Solution(stop.status, message=stop.message or stop.status.replace("_", " "))
            self._world.bcast(None)
        else:
            while (request := self._world.bcast(None)) is not None:
                self._answer(request)
        with self._context.phase("messages"):
            return self._world.bcast(solution)

    def evaluate(
        self,
        first_stage: ArrayLike,
        scenarios: ArrayLike | None = None,
        *,
        relax: bool = False,
        cuts: bool = True,
    ) -> ScenarioCosts:
        """The scenarios at these places of the sample, or all. The first stage's own rows are not checked.

        With integer recourse the cuts are those of its relaxation, and with `relax` so are the costs.
        Without `cuts`, an infeasible scenario gets no feasibility cut, which saves a solve.
        """
        size, scaling = self.problem.first_stage_size, self._scaling
        decision = _numbers("first_stage", first_stage, (size,), spread=False) / scaling.first_stage
        given = decision
        decision = np.clip(
            given, scaling.problem.lower.constant[:size], scaling.problem.upper.constant[:size]
        )
        for column in np.flatnonzero(
            abs(given - decision) > tolerances.DECISION_BOUNDS * (1 + abs(given))
        ).tolist():
            raise InputError(
                f"Oracle: first_stage breaks the bounds of '{self.problem.column_names[column]}'"
            )
        chosen, revert, self._revert = self._chosen(scenarios), self._revert, False
        found = self._ask("_evaluate", chosen, decision, cuts, revert, relax)
        self._without_weightless_descent(found, chosen)
        # A violation has no unit.
        units = np.where(found.no_recourse, 1.0, scaling.units.cost)
        intercepts = units * (found.bounds - found.vectors @ decision)
        if len(self.problem.row_products):
            intercepts[:] = -np.inf
        subgradients, feasibility = found.vectors, found.no_recourse
        subgradients *= units[:, None]
        subgradients /= scaling.first_stage
        found.bounds[feasibility] = np.inf
        if self._is_integer and not relax:
            unsettled = np.flatnonzero(~found.is_integral & ~feasibility)
            found.put(unsettled, self._ask("_evaluate_integers", chosen[unsettled], decision), vectors=False)
            self._without_weightless_descent(found, chosen)
        costs, bounds, sizes = (scaling.units.cost * v for v in (found.costs, found.bounds, found.sizes))
        outputs = dict(zip(self.problem.outputs.names, found.outputs.tolist(), strict=True))
        return ScenarioCosts(costs, bounds, intercepts, subgradients, feasibility, sizes, outputs)

    def solve(
        self,
        scenarios: ArrayLike | None = None,
        *,
        linear: ArrayLike = 0.0,
        proximal: ArrayLike = 0.0,
        centre: ArrayLike = 0.0,
        piecewise: bool = False,
    ) -> Optima:
        """Minimise each scenario's cost + linear @ x + Σ proximal · (x - centre)² / 2 over its own x too.

        Each term is a number, a vector, or a row for each scenario asked for. With `piecewise` or integers
        the square is interpolated between powers of two, which keeps the program linear and its basis of use.
        """
        chosen, scaling = self._chosen(scenarios), self._scaling
        shape, unit, cost = (
            (len(chosen), self.problem.first_stage_size),
            scaling.first_stage,
            scaling.units.cost,
        )
        terms = (
            _numbers("linear", linear, shape) * unit / cost,
            _numbers("proximal", proximal, shape) * unit**2 / cost,
            _numbers("centre", centre, shape) / unit,
        )
        if (terms[1] < 0).any():
            raise InputError("Oracle: proximal must not be negative")
        form = "piecewise" if piecewise or self.problem.integer.any() else "exact"
        found = self._ask("_solve", chosen, terms, form if terms[1].any() else "none")
        found.vectors[np.isinf(found.costs)], found.bounds[found.no_recourse] = np.nan, np.inf
        return Optima(unit * found.vectors, cost * found.costs, cost * found.bounds)

    def mean_value(self) -> Solution:
        """The optimum for the sample's mean, in the model's own sense: a good decision to start from."""
        with self._context.phase("messages"):
            self._world.bcast(("_mean_value",))
        return self._answer(("_mean_value",))

    def revert(self) -> None:
        """Let the next decision start from the bases before the last one's, as after a rejected step."""
        self._revert = True

    @property
    def details(self) -> dict[str, Any]:
        """Counts of the work so far, for `Solution.details`."""
        names = ("subproblem_solves", "simplex_pivots", "bunched", "lazy_rows_added")
        return {"passes": list(self._passes), **dict(zip(names, self._counts.tolist(), strict=True))}

    def _without_weightless_descent(self, found: SubproblemResults, chosen: Indices) -> None:
        """As in the extensive form, a scenario of weight zero must be feasible, and need not be bounded."""
        void = np.isneginf(found.costs) & (self.sample.weights[chosen] == 0)
        found.costs[void] = found.bounds[void] = 0

    def _chosen(self, scenarios: ArrayLike | None) -> Indices:
        chosen = np.arange(len(self.sample))
        try:
            chosen = (
                chosen
                if scenarios is None
                else chosen[np.asarray(scenarios)]
                if np.size(scenarios)
                else chosen[:0]
            )
        except IndexError as error:
            raise InputError(f"Oracle: scenarios must be places in the sample: {error}") from None
        if np.ndim(chosen) != 1 or np.bincount(chosen).max(initial=0) > 1:
            raise InputError("Oracle: scenarios must be a list of places in the sample, each once")
        return chosen

    def _ask(self, *request: Any) -> SubproblemResults:
        """Every rank does its part of the request, which is a method's name, the scenarios and arguments."""
        with self._context.phase("messages"):
            request = self._world.bcast(request)
        parts, counts = zip(*self._answer(request), strict=True)
        chosen, counts_by_rank = request[1], np.array(counts)
        self._passes.append(len(chosen))
        self._counts = np.append(counts_by_rank[:, :3].sum(axis=0), counts_by_rank[:, 3].max())
        for part in parts:
            if isinstance(part, Stop):
                raise part
        if len(parts) == 1:
            return parts[0]
        whole = SubproblemResults.blank(len(chosen), self.problem)
        for rank, part in enumerate(parts):
            whole.put(np.flatnonzero(chosen % len(parts) == rank), part)
        return whole

    def _answer(self, request: tuple[Any, ...]) -> Any:
        if len(request) == 1:
            with self._context.phase("presolve"):
                return getattr(self, request[0])()
        name, chosen, *arguments = request
        self._asked = chosen % self._world.size == self._world.rank
        try:
            with self._context.phase("subproblems"):
                part = getattr(self, name)(chosen[self._asked] // self._world.size, *arguments)
        except Stop as stop:
            part = stop
        counts = [
            (s.recourse.solves, s.recourse.pivots, s.bunched, len(s.recourse.added_rows))
            for s in self._locals
        ]
        with self._context.phase("messages"):
            return self._world.allgather((part, np.sum([(0, 0, 0, 0), *counts], axis=0)))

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
        problem = self._scaling.problem
        late = problem.integer & (np.arange(problem.column_count) >= problem.first_stage_size)
        if not self._is_integer:
            return self._local(problem, True)
        return self._local(replace(problem, integer=problem.integer & ~late), True, late)

    @cached_property
    def _integer(self) -> LocalSubproblems:
        return self._local(self._scaling.problem, True)

    def _progress(self, done: int, total: int) -> None:
        self._context.progress(f"pass {len(self._passes) + 1}", done, total)

    def _evaluate(
        self, scenarios: Indices, decision: Floats, cuts: bool, revert: bool, relax: bool
    ) -> SubproblemResults:
        local = self._continuous
        if local.bases and not np.array_equal(decision, self._last_decision):
            local.bases.settle(keep=not revert)
        self._last_decision = decision
        local.sums_fractional = relax
        return local.solve(scenarios, decision, self._deadline, self._progress, cuts)

    def _evaluate_integers(self, scenarios: Indices, decision: Floats) -> SubproblemResults:
        found = self._integer.solve(scenarios, decision, self._deadline, self._progress, cuts=False)
        found.bounds[found.no_recourse] = np.inf
        return found

    def _solve(
        self, scenarios: Indices, terms: tuple[Floats, Floats, Floats], form: str
    ) -> SubproblemResults:
        if form not in self._free:
            added = AddedTerms(self._scaling.problem, form)
            self._free[form] = added, self._local(added.problem, False)
        (added, local), own = self._free[form], [term[self._asked] for term in terms]
        local.features[scenarios] = added.features(
            local.features[scenarios, : len(self.problem.features)], *own
        )
        if local.bases:
            local.bases.settle(keep=True)
        found = local.solve(scenarios, None, self._deadline, self._progress, cuts=False)
        found.costs -= added.added_cost(found.vectors, *own)
        return found

    def _mean_value(self) -> Solution:
        problem, local = self._scaling.problem, self._continuous
        whole = Recourse(local.first_reduction, self._context.solver, first_stage_fixed=False, gap=1e-4)
        whole.load(problem.features.at(self.sample.weights @ self.sample.values))
        outcome = whole.solve(self._deadline - time.monotonic())
        if outcome.values is None:
            return Solution(outcome.status, message=outcome.message)
        if local.recourse.reduction is local.first_reduction:
            local.recourse.add_rows(whole.added_rows)
        found = Solution(
            Status.OPTIMAL, problem.sense * outcome.cost, outcome.values[: problem.first_stage_size]
        )
        return self._scaling.restore(found)


def _numbers(name: str, given: ArrayLike, shape: tuple[int, ...], spread: bool = True) -> Floats:
    try:
        numbers = np.asarray(given, dtype=float)
        if np.isfinite(numbers).all() and (spread or numbers.shape == shape):
            return np.broadcast_to(numbers, shape)
    except (TypeError, ValueError):
        pass
    raise InputError(f"Oracle: {name} must be finite numbers that fit the shape {shape}")
