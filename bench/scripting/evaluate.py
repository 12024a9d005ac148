"""What a first-stage decision costs out of sample, and what its second stage does."""

import math
import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from bench.scores.estimates import Estimator
from bench.scores.settings import FEWEST_DRAWS
from bench.scripting.arguments import read_decision, read_draws
from cases import Case, InputError, Problem, Sample
from cases.model import limits
from cases.model.arrays import Floats, Indices, positions
from cases.model.case import read_problem
from methods import Context
from methods.evaluation.costs import decision_costs
from methods.interface.risk import Risk
from methods.solvers import OpenSource, Solver

if TYPE_CHECKING:
    import pandas

# 4 GB of numbers.
MOST_RECOURSE_VALUES = 500_000_000


@dataclass(frozen=True, repr=False, eq=False)
class Evaluation:
    """What `evaluate` found. All values are in the model's own sense.

    Args:
        mean: the objective's mean over the draws with a feasible recourse; infinitely bad if there is none.
        low: the lower end of the mean's 95 % interval. It equals `mean` when the draws are a whole
            distribution, and is infinite when fewer than ten draws are feasible.
        high: the upper end, likewise.
        costs: the objective in each draw; infinitely bad without a feasible recourse.
        infeasible_share: the weight of such draws; 1 if the decision breaks a first-stage constraint.
        sample: the draws' `values`, a column for each uncertain input, and their `weights`.
    """

    mean: float
    low: float
    high: float
    costs: Floats
    infeasible_share: float
    sample: Sample

    @property
    def interval(self) -> tuple[float, float]:
        """`low` and `high`."""
        return self.low, self.high

    def __repr__(self) -> str:
        return (
            f"Evaluation(mean={self.mean:.8g}, interval=({self.low:.8g}, {self.high:.8g}), "
            f"infeasible_share={self.infeasible_share:.3g}, draws={len(self.costs)})"
        )


def evaluate(
    case: Case | Problem, first_stage: Any, draws: Any = 1000, seed: int = 0, *, solver: Solver | None = None
) -> Evaluation:
    """What a decision costs: fixes the first stage, and solves the recourse in each draw.

    Args:
        case: a `Case`, or its compiled `Problem`.
        first_stage: a `Solution`; values in the order of the columns; or a dict or Series by the name of a
            column or Var, such as `{"acres[corn]": 80, …}` or `{"acres": [170, 80, 250]}`.
        draws: a count of independent draws; "all" outcomes of a finite distribution; a `Sample`; or a
            DataFrame, dict or array with a column for each uncertain input.
        seed: the same seed gives the same draws, which are never those that a method gets from it.
        solver: for the recourse; HiGHS and Clarabel by default.

    Raises:
        InputError: if an argument does not fit the case, the case has more than two stages, or the recourse
            is unbounded in a draw.
    """
    problem, decision, sample, exact = _arguments(case, first_stage, draws, seed)
    costs = optimal_costs(problem, decision, sample, Context(solver=solver or OpenSource()))
    return evaluation(costs, sample, exact, problem.sense)


def optimal_costs(problem: Problem, decision: Floats, sample: Sample, context: Context) -> Floats:
    """Each draw's minimised cost with the optimal recourse."""
    distinct, position = _distinct(sample)
    return _bounded(decision_costs(problem, decision[None], distinct, context)[0, position])


def evaluation(costs: Floats, sample: Sample, exact: bool, sense: int) -> Evaluation:
    """From each draw's minimised cost. `exact` says that the draws are a whole distribution."""
    feasible = np.isfinite(costs)
    weights = sample.weights[feasible]
    mean = float(weights @ costs[feasible] / weights.sum()) if weights.any() else math.inf
    low, high = (mean, mean) if exact or not weights.any() else (-math.inf, math.inf)
    if not exact and feasible.sum() >= FEWEST_DRAWS:
        # Without control variates, so that `mean` is the mean of `costs`.
        estimate = Estimator(sample.weights, False, np.empty((len(sample), 0)), Risk()).estimate(costs)
        assert estimate is not None
        low, high = estimate.interval.low, estimate.interval.high
    low, high = sorted([sense * low, sense * high])
    share = float(sample.weights[~feasible].sum() / sample.weights.sum())
    return Evaluation(sense * mean, low, high, sense * costs, share, sample)


def recourse(
    case: Case | Problem, first_stage: Any, draws: Any = 1000, seed: int = 0, *, solver: Solver | None = None
) -> "pandas.DataFrame":
    """The optimal second stage of a decision: a row for each draw, and a column for each variable.

    The rows are the draws of `evaluate` with the same arguments. A draw without a feasible recourse keeps
    its row, which is NaN, and a warning says how many there are. Where a draw has several optima, its row is
    one of them. `attrs["weights"]` holds the draws' probabilities.

    Args:
        case: a `Case`, or its compiled `Problem`.
        first_stage: a `Solution`, or the decision's values in any form that `evaluate` takes.
        draws: a count, "all", a `Sample` or a table, as in `evaluate`.
        seed: the same seed gives the same draws.
        solver: for the recourse; HiGHS and Clarabel by default.

    Raises:
        InputError: if an argument does not fit the case, the case has more than two stages, or the recourse
            is unbounded in a draw.
    """
    import pandas

    problem, decision, sample, _ = _arguments(case, first_stage, draws, seed)
    size = problem.first_stage_size
    names = list(problem.column_names[size:])
    limits.require_within(len(sample) * len(names), MOST_RECOURSE_VALUES, "draws × variables", "draw fewer")
    distinct, position = _distinct(sample)
    table = np.full((len(sample), len(names)), np.nan)

    def keep(_: int, solved: Indices, values: Floats) -> None:
        source = positions(solved, len(distinct))[position]
        # Adding zero turns -0.0 into 0.0.
        table[source >= 0] = values[source[source >= 0], size:] + 0.0

    costs = decision_costs(problem, decision[None], distinct, Context(solver=solver or OpenSource()), keep)
    if infeasible := int(np.isinf(_bounded(costs[0, position])).sum()):
        warnings.warn(
            f"{infeasible} of {len(sample)} draws have no feasible recourse, so their rows are NaN",
            stacklevel=2,
        )
    frame = pandas.DataFrame(table, pandas.RangeIndex(len(sample), name="draw"), names, copy=False)
    frame.attrs["weights"] = tuple(sample.weights.tolist())
    return frame


def _arguments(case: Any, first_stage: Any, draws: Any, seed: Any) -> tuple[Problem, Floats, Sample, bool]:
    problem = read_problem(case)
    if problem.later_stages:
        raise InputError(
            f"the case has {problem.stages.count} stages, so a first stage alone has no cost: score a policy "
            "with simulate(case, solution). For a recourse that sees all inputs at once, pass "
            "case.compile().with_foresight()"
        )
    return problem, read_decision(problem, first_stage), *read_draws(problem, draws, seed)


def _distinct(sample: Sample) -> tuple[Sample, Indices]:
    """The draws without repeats, and each draw's position among them."""
    values, position = np.unique(sample.values, axis=0, return_inverse=True)
    return Sample.equally_likely(values), position.ravel()


def _bounded(costs: Floats) -> Floats:
    if np.isneginf(costs).any():
        raise InputError(f"the recourse is unbounded in draw {np.isneginf(costs).argmax()}")
    return costs
