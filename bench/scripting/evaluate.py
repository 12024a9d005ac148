"""What a first-stage decision costs out of sample."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bench.scores.estimates import Estimator
from bench.scores.settings import FEWEST_DRAWS
from bench.studies.study import derive_seed
from cases import Case, InputError, Problem, Sample
from cases.model import checks, limits
from cases.model.arrays import Floats
from cases.model.errors import unknown
from methods import Context, Solution
from methods.evaluation.costs import decision_costs
from methods.interface.risk import Risk
from methods.solvers import OpenSource, Solver


@dataclass(frozen=True, repr=False, eq=False)
class Evaluation:
    """All values are in the model's own sense.

    mean: over the draws with a feasible recourse; infinite when there is none.
    low, high: its 95 % interval. They equal `mean` when nothing is estimated, and are infinite when
        fewer than ten draws are feasible.
    costs: the objective in each draw of `sample`; infinitely bad without a feasible recourse.
    """

    mean: float
    low: float
    high: float
    costs: Floats
    infeasible_share: float
    sample: Sample

    @property
    def interval(self) -> tuple[float, float]:
        return self.low, self.high

    def __repr__(self) -> str:
        return (
            f"Evaluation(mean={self.mean:.8g}, interval=({self.low:.8g}, {self.high:.8g}), "
            f"infeasible_share={self.infeasible_share:.3g}, draws={len(self.costs)})"
        )


def evaluate(
    case: Case | Problem, first_stage: Any, draws: Any = 1000, seed: int = 0, *, solver: Solver | None = None
) -> Evaluation:
    """Fix `first_stage`, and solve the recourse in each draw.

    first_stage: a `Solution`, values in the order of the columns, or values by the name of a column or Var.
    draws: a count of independent draws, "all" outcomes of a finite distribution, a `Sample`, or a table
        with a column for each uncertain input.
    """
    if not isinstance(case, Case | Problem):
        raise InputError(f"case must be a Case, such as farmer.build(), not a {type(case).__name__}")
    problem = case.compile() if isinstance(case, Case) else case
    decision = _decision(problem, first_stage)
    sample, exact = _sample(problem, draws, checks.count("seed", seed, least=0))
    distinct, place = np.unique(sample.values, axis=0, return_inverse=True)
    context = Context(solver=solver or OpenSource())
    costs = decision_costs(problem, decision[None], Sample.equally_likely(distinct), context)[
        0, place.ravel()
    ]
    if np.isneginf(costs).any():
        raise InputError(f"the recourse is unbounded in draw {np.isneginf(costs).argmax()}")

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


def _decision(problem: Problem, given: Any) -> Floats:
    names = list(problem.column_names[: problem.first_stage_size])
    if isinstance(given, Solution):
        if given.first_stage is None:
            raise InputError(f"first_stage: the solution is {given.status}, and holds no decision")
        given = given.first_stage
    # A pandas Series goes by its labels, unless they only count.
    if isinstance(given, Mapping) or (hasattr(given, "iloc") and given.index.dtype.kind not in "iu"):
        given = _in_order(problem, names, given)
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
        if members and hasattr(value, "items"):
            # Pyomo quotes some indices in a name.
            plain = {name.replace("'", ""): name for name in members}
            for index, entry in value.items():
                name = f"{key}[{','.join(map(str, index)) if isinstance(index, tuple) else index}]"
                named[plain.get(name, name)] = entry
        elif members:
            values = _numbers(f"first_stage['{key}']", value).ravel()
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


def _table(names: Sequence[str], given: Any) -> Floats:
    """Draws × inputs. Named columns go by their names, and those that name no input are left aside."""
    if isinstance(given, Mapping) or hasattr(given, "columns") or (len(given) and _is_rows_by_name(given)):
        import pandas

        try:
            frame = pandas.DataFrame(given).rename(columns=str)
        except ValueError as error:
            raise InputError(f"draws is no table: {error}") from None
        if missing := [name for name in names if list(frame.columns).count(name) != 1]:
            raise InputError(
                f"draws needs one column for each of {_listed(missing)}; it has {_listed(list(frame))}"
            )
        given = frame[list(names)]
    values = _numbers("draws", given)
    values = values[:, None] if values.ndim == 1 and len(names) == 1 else values
    if values.ndim != 2 or values.shape[1] != len(names) or not len(values):
        raise InputError(
            f"draws needs one or more rows with a value for each of {_listed(names)}, "
            f"but has the shape {values.shape}"
        )
    return values


def _is_rows_by_name(given: Any) -> bool:
    return isinstance(given, list | tuple) and isinstance(given[0], Mapping)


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
