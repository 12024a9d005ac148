"""What the ways to solve scenarios have in common: each answers what it can of one pass."""

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

from cases.model.arrays import Floats, Indices, Mask, UncertainMatrix, positions
from cases.model.problem import Problem
from methods.reductions.verification import times_each
from methods.subproblems.results import Batch, SubproblemResults


@dataclass(frozen=True)
class Request:
    """What a pass is asked for.

    Args:
        decision: the fixed first stage, or None to let each scenario choose its own.
        cuts: whether an infeasible scenario gets a feasibility cut.
        relax: whether an answer that breaks the relaxed integrality counts in the outputs.
        observe: rows of linear functions of the variables, whose values are wanted for each scenario.
        observe_violation: as many rows over the least violation's variables, for an infeasible scenario.
    """

    decision: Floats | None
    cuts: bool = False
    relax: bool = False
    observe: UncertainMatrix | None = None
    observe_violation: UncertainMatrix | None = None

    def blank(self, count: int, problem: Problem) -> SubproblemResults:
        observed = 0 if self.observe is None else self.observe.shape[0]
        return SubproblemResults.blank(count, problem.first_stage_size, observed, len(problem.outputs.names))


@dataclass(frozen=True)
class Scenarios:
    """One rank's scenarios of a scaled problem. `relaxed` marks the columns that were made continuous."""

    problem: Problem
    features: Floats
    weights: Floats
    relaxed: Mask | None = None

    def __len__(self) -> int:
        return len(self.weights)


class Pass:
    """One request in some of the scenarios, with the answers so far.

    `screen` settles those of the open scenarios that it can show to be infeasible.
    """

    def __init__(
        self,
        of: Scenarios,
        scenarios: Indices,
        request: Request,
        deadline: float,
        progress: Callable[[int, int], None],
        screen: Callable[["Pass"], None] | None,
    ) -> None:
        self.request, self.deadline, self.results = (
            request,
            deadline,
            request.blank(len(scenarios), of.problem),
        )
        self._of, self._progress, self._screen = of, progress, screen
        self._asked = self._open = scenarios
        self._row = positions(scenarios, len(of))
        self._is_open, self._done, self._is_screened = self._row >= 0, 0, False

    @property
    def open(self) -> Indices:
        """The scenarios without an answer, in the order in which they were asked for."""
        self._open = self._open[self._is_open[self._open]]
        return self._open

    def screen(self) -> bool:
        """Settle all infeasible scenarios at once, as they seldom come alone. Says if this pass can."""
        if self._screen and not self._is_screened:
            self._is_screened = True
            self._screen(self)
        return self._is_screened

    def settle(self, batch: Batch) -> None:
        of, request, rows = self._of, self.request, self._close(batch.scenarios)
        results, outputs, weights = self.results, of.problem.outputs, of.weights[batch.scenarios]
        results.costs[rows], results.bounds[rows], results.sizes[rows] = (
            batch.costs,
            batch.bounds,
            batch.sizes,
        )
        is_free = request.decision is None
        results.vectors[rows] = batch.values[:, : of.problem.first_stage_size] if is_free else batch.slopes
        if of.relaxed is not None:
            integers = batch.values[:, of.relaxed]
            results.is_integral[rows] = (
                abs(integers - integers.round()) <= 1e-12 * abs(integers.round())
            ).all(1)
            weights = weights * (results.is_integral[rows] | request.relax)
        if outputs.names:
            features = of.features[batch.scenarios]
            results.outputs += weights @ (
                times_each(outputs.matrix, batch.values, features) + outputs.offset.at(features)
            )
        if request.observe is not None:
            results.observed[rows] = times_each(request.observe, batch.values, of.features[batch.scenarios])

    def settle_bunch(
        self, scenarios: Indices, costs: Floats, size: float, slopes: Floats, outputs: Floats
    ) -> None:
        """For optima that are known without their variables' values."""
        results, rows = self.results, self._close(scenarios)
        results.costs[rows] = results.bounds[rows] = costs
        results.sizes[rows], results.vectors[rows] = size, slopes
        results.outputs += outputs

    def settle_infeasible(
        self, scenarios: Indices, violations: Floats | float, slopes: Floats | float
    ) -> None:
        results, rows = self.results, self._close(scenarios)
        results.costs[rows], results.no_recourse[rows] = math.inf, True
        results.bounds[rows], results.vectors[rows] = violations, slopes

    @property
    def infeasible(self) -> Indices:
        return self._asked[self.results.no_recourse]

    def settle_unbounded(self, scenarios: Indices) -> None:
        rows = self._close(scenarios)
        self.results.costs[rows] = self.results.bounds[rows] = -math.inf

    def _close(self, scenarios: Indices) -> Indices:
        self._is_open[scenarios] = False
        self._done += len(scenarios)
        self._progress(self._done, len(self.results.costs))
        return self._row[scenarios]


class Strategy(ABC):
    """A way to solve scenarios."""

    @property
    @abstractmethod
    def counts(self) -> Counter[str]:
        """Of its work so far, by their names in a record's `details`."""

    @abstractmethod
    def solve(self, current: Pass) -> None:
        """Settle the open scenarios for which it pays. Raises Stop at the deadline or a solver's fault."""
