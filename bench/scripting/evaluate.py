"""What a first-stage decision costs out of sample, and what its second stage does."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from bench.scores.estimates import Estimator
from bench.scores.settings import FEWEST_DRAWS
from bench.studies.study import derive_seed
from cases import Case, InputError, Problem, Sample
from cases.model import checks, labels, limits
from cases.model.arrays import Floats, Indices, positions
from cases.model.errors import unknown
from methods import Context, Solution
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
        InputError: if an argument does not fit the case, or the recourse is unbounded in a draw.
    """
    problem, decision, sample, exact = _arguments(case, first_stage, draws, seed)
    distinct, position = _distinct(sample)
    costs = decision_costs(problem, decision[None], distinct, Context(solver=solver or OpenSource()))
    costs = _bounded(costs[0, position])

    feasible = np.isfinite(costs)
    weights = sample.weights[feasible]
    mean = float(weights @ costs[feasible] / weights.sum()) if weights.any() else math.inf
    low, high = (mean, mean) if exact or not weights.any() else (-math.inf, math.inf)
    if not exact and feasible.sum() >= FEWEST_DRAWS:
        # Without control variates, so that `mean` is the mean of `costs`.
        estimate = Estimator(sample.weights, False, np.empty((len(sample), 0)), Risk()).estimate(costs)
        assert estimate is not None
        low, high = estimate.interval.low, estimate.interval.high
    low, high = sorted([problem.sense * low, problem.sense * high])
    share = float(sample.weights[~feasible].sum() / sample.weights.sum())
    return Evaluation(problem.sense * mean, low, high, problem.sense * costs, share, sample)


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
        InputError: if an argument does not fit the case, or the recourse is unbounded in a draw.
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
    if not isinstance(case, Case | Problem):
        raise InputError(f"case must be a Case, such as farmer.build(), not a {type(case).__name__}")
    problem = case.compile() if isinstance(case, Case) else case
    decision = _decision(problem, first_stage)
    return problem, decision, *_sample(problem, draws, checks.count("seed", seed, least=0))


def _distinct(sample: Sample) -> tuple[Sample, Indices]:
    """The draws without repeats, and each draw's position among them."""
    values, position = np.unique(sample.values, axis=0, return_inverse=True)
    return Sample.equally_likely(values), position.ravel()


def _bounded(costs: Floats) -> Floats:
    if np.isneginf(costs).any():
        raise InputError(f"the recourse is unbounded in draw {np.isneginf(costs).argmax()}")
    return costs


def _decision(problem: Problem, given: Any) -> Floats:
    names = list(problem.column_names[: problem.first_stage_size])
    if isinstance(given, Solution):
        if given.first_stage is None:
            raise InputError(f"first_stage: the solution is {given.status}, and holds no decision")
        given = given.first_stage
    # A Series may be labelled like a dict, with whole Vars, or by members alone.
    is_by_var = hasattr(given, "iloc") and any(str(key) in problem.groups for key in given.axes[0])
    if isinstance(given, Mapping) or is_by_var:
        given = _in_order(problem, names, given)
    else:
        given = _by_label("first_stage", given, names)
    values = np.atleast_1d(_numbers("first_stage", given))
    if values.shape != (len(names),):
        raise InputError(
            f"first_stage needs a value for each of {_listed(names)}, but has the shape {values.shape}"
        )
    return values


def _in_order(problem: Problem, names: list[str], given: Any) -> list[Any]:
    """From values by column, such as "acres[corn]", or by Var, as a list or by index."""
    named: dict[str, Any] = {}
    for key, value in given.items():
        members = [names[k] for k in problem.groups.get(str(key), ())]
        if members:
            place = f"first_stage['{key}']"
            values = _numbers(place, _by_label(place, value, members)).ravel()
            if len(values) != len(members):
                raise InputError(f"first_stage['{key}'] needs a value for each of {_listed(members)}")
            named |= zip(members, values, strict=True)
        else:
            named[str(key)] = value
    if extra := sorted(set(named) - set(names)):
        raise unknown("first-stage variable", extra[0], {*names, *problem.groups})
    if missing := [name for name in names if name not in named]:
        raise InputError(f"first_stage lacks {_listed(missing)}")
    return [named[name] for name in names]


def _sample(problem: Problem, draws: Any, seed: int) -> tuple[Sample, bool]:
    """The draws, and whether they are a whole distribution."""
    uncertainty = problem.uncertainty
    if isinstance(draws, str) and draws == "all":
        if uncertainty.outcome_count is None:
            raise InputError("draws='all' needs finitely many outcomes, which this case lacks; give a count")
        limits.require_within(uncertainty.outcome_count, limits.SCENARIOS, "draws='all'", "give a count")
        return uncertainty.scenarios("all", seed), True
    if isinstance(draws, Sample):
        values, weights = _table(uncertainty.names, draws.values), _numbers("draws.weights", draws.weights)
        if weights.shape != (len(values),) or (weights < 0).any() or abs(weights.sum() - 1) > 1e-6:
            raise InputError("draws.weights must hold a probability for each row, and sum to 1")
        return Sample(values, weights), bool(np.ptp(weights))
    if isinstance(draws, str) or not hasattr(draws, "__len__"):
        if isinstance(draws, bool) or not isinstance(draws, int | np.integer):
            raise InputError(f"draws must be a count, 'all', or a table such as a DataFrame, not {draws!r}")
        limits.require_within(checks.count("draws", draws), limits.SCENARIOS, "draws", "draw fewer")
        # A seed of its own, or these could be the very draws that `solve` had with the same seed.
        own = derive_seed(seed, "evaluation", None, 0)
        return uncertainty.monte_carlo(uncertainty.scenario_count(int(draws)), own), False
    return Sample.equally_likely(_table(uncertainty.names, draws)), False


def _by_label(place: str, given: Any, names: Sequence[str]) -> Any:
    try:
        return labels.vector(place, given, names)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"{place} must hold numbers: {error}") from None


def _table(names: Sequence[str], given: Any) -> Floats:
    """Draws × inputs. Labelled columns go by their labels, and those that name no input are left aside."""
    try:
        given, _ = labels.table("draws", given, names, spare=True)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"draws is no table: {error}") from None
    values = _numbers("draws", given)
    if values.ndim != 2 or values.shape[1] != len(names) or not len(values):
        raise InputError(
            f"draws needs one or more rows with a value for each of {_listed(names)}, "
            f"but has the shape {values.shape}"
        )
    return values


def _numbers(key: str, given: Any) -> Floats:
    try:
        values = np.asarray(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{key} must hold numbers: {error}") from None
    if not np.isfinite(values).all():
        place = np.argwhere(~np.isfinite(np.atleast_1d(values)))[0].tolist()
        raise InputError(f"{key} must hold finite numbers, but its entry {place} is missing or infinite")
    return values


def _listed(names: Sequence[str], most: int = 6) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "") or "none"
