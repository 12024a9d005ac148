"""The recourse oracle: what a sample's scenarios cost, with the engine and the MPI ranks behind it."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cases.model.arrays import Floats, Indices
from cases.model.errors import InputError
from cases.model.problem import Problem
from cases.model.uncertainty import Sample
from methods.interface import tolerances
from methods.interface.method import Context
from methods.interface.solution import Solution
from methods.reductions.scaling import Scaling
from methods.subproblems.local import Settings
from methods.subproblems.scaled_oracle import Optima, ScaledOracle, ScenarioCosts


class Oracle:
    """Solves a sample's scenarios for any method. It takes and gives the problem's own units.

    Costs are minimised, and include the first stage's. Every rank makes one, and then calls `lead`; without
    `lead`, every rank must make the same calls. When the time is up, or a scenario cannot be solved, a call
    raises `Stop`.

    Args:
        problem: the compiled case.
        sample: the scenarios, such as `problem.uncertainty.scenarios(50, context.seed)`.
        context: the run's, for its solver, ranks and time budget.
        time_limit_s: a limit of its own, from now on.
        gap: the relative one at which a scenario with integers counts as solved.
        presolve: eliminate variables, and leave rows and columns out until they are needed.
        stored_bases: start each scenario from its own last simplex basis, or a neighbour's.
        bunching: solve small scenarios by bunching and the batched dual simplex method.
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
        self.problem, self.sample, context = problem, sample, (context or Context()).within(time_limit_s)
        with context.phase("presolve"):
            self._scaling = Scaling.for_inputs(problem, sample.values)
        settings = Settings(presolve, stored_bases, bunching, gap)
        self._scaled = ScaledOracle(self._scaling.problem, sample, context, settings)

    def lead(self, search: Callable[["Oracle"], Solution]) -> Solution:
        """Run `search(oracle)` on rank 0 while the other ranks serve it. Every rank gets its solution."""
        return self._scaled.lead(lambda: search(self))

    def evaluate(
        self,
        first_stage: ArrayLike,
        scenarios: ArrayLike | None = None,
        *,
        relax: bool = False,
        cuts: bool = True,
    ) -> ScenarioCosts:
        """Each scenario's cost for a decision, and a cut under it.

        Args:
            first_stage: the decision. It must keep its bounds; the first stage's own rows are not checked.
            scenarios: indices into the sample; all by default.
            relax: with integer recourse, give the costs of its linear relaxation. The cuts always are.
            cuts: if false, an infeasible scenario gets no feasibility cut, which saves a solve.
        """
        size, scaling = self.problem.first_stage_size, self._scaling
        decision = _numbers("first_stage", first_stage, (size,), spread=False) / scaling.first_stage
        lower, upper = scaling.problem.lower.constant[:size], scaling.problem.upper.constant[:size]
        outside = np.maximum(lower - decision, decision - upper)
        for column in np.flatnonzero(outside > tolerances.DECISION_BOUNDS * (1 + abs(decision))).tolist():
            raise InputError(
                f"Oracle: first_stage breaks the bounds of '{self.problem.column_names[column]}'"
            )
        found, cost = (
            self._scaled.evaluate(decision, self._chosen(scenarios), relax=relax, cuts=cuts),
            scaling.units.cost,
        )
        units = np.where(found.feasibility, 1.0, cost)  # a violation has none
        return replace(
            found,
            costs=cost * found.costs,
            bounds=cost * found.bounds,
            sizes=cost * found.sizes,
            intercepts=units * found.intercepts,
            subgradients=units[:, None] / scaling.first_stage * found.subgradients,
        )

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

        Each of the three terms is a number, a vector, or a row for each scenario asked for.

        Args:
            scenarios: indices into the sample; all by default.
            linear: added to the first stage's costs.
            proximal: the weights of the square.
            centre: where the square is zero.
            piecewise: interpolate the square between powers of two, as is always done with integers. The
                program then stays linear, and starts from its last basis.
        """
        chosen, unit, cost = self._chosen(scenarios), self._scaling.first_stage, self._scaling.units.cost
        shape = len(chosen), self.problem.first_stage_size
        linear, proximal = _numbers("linear", linear, shape), _numbers("proximal", proximal, shape)
        if (proximal < 0).any():
            raise InputError("Oracle: proximal must not be negative")
        found = self._scaled.solve(
            chosen,
            linear=linear * unit / cost,
            proximal=proximal * unit**2 / cost,
            centre=_numbers("centre", centre, shape) / unit,
            piecewise=piecewise,
        )
        return Optima(unit * found.first_stages, cost * found.costs, cost * found.bounds)

    def mean_value(self) -> Solution:
        """The optimum for the sample's mean, in the model's own sense: a good decision to start from."""
        return self._scaling.restore(self._scaled.mean_value())

    def revert(self) -> None:
        """Let the next decision start from the bases before the last one's, as after a rejected step."""
        self._scaled.revert()

    @property
    def details(self) -> dict[str, Any]:
        """Counts of the work so far, for `Solution.details`."""
        return self._scaled.details

    def _chosen(self, scenarios: ArrayLike | None) -> Indices:
        chosen = np.arange(len(self.sample))
        if scenarios is None:
            return chosen
        try:
            chosen = chosen[np.asarray(scenarios)] if np.size(scenarios) else chosen[:0]
        except IndexError as error:
            raise InputError(f"Oracle: scenarios must be indices into the sample: {error}") from None
        if np.ndim(chosen) != 1 or np.bincount(chosen).max(initial=0) > 1:
            raise InputError("Oracle: scenarios must be a list of indices into the sample, each once")
        return chosen


def _numbers(name: str, given: ArrayLike, shape: tuple[int, ...], spread: bool = True) -> Floats:
    try:
        numbers = np.asarray(given, dtype=float)
        if np.isfinite(numbers).all() and (spread or numbers.shape == shape):
            return np.broadcast_to(numbers, shape)
    except (TypeError, ValueError):
        pass
    raise InputError(f"Oracle: {name} must be finite numbers that fit the shape {shape}")
