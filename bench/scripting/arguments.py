"""A script's cases, decisions and draws, in whatever form it gives them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bench.studies.study import derive_seed
from cases import InputError, Problem, Sample
from cases.model import checks, labels, limits
from cases.model.arrays import Floats
from cases.model.errors import unknown
from methods import Solution


def read_decision(problem: Problem, given: Any) -> Floats:
    names = list(problem.column_names[: problem.first_stage_size])
    if isinstance(given, Solution):
        if given.first_stage is None and (names or given.policy is None):
            raise InputError(f"first_stage: the solution is {given.status}, and holds no decision")
        given = [] if given.first_stage is None else given.first_stage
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


def read_draws(problem: Problem, draws: Any, seed: Any, key: str = "draws") -> tuple[Sample, bool]:
    """The draws, and whether they are a whole distribution. `key` is the argument's name."""
    uncertainty, seed = problem.uncertainty, checks.count("seed", seed, least=0)
    if isinstance(draws, str) and draws == "all":
        if uncertainty.outcome_count is None:
            raise InputError(f"{key}='all' needs finitely many outcomes, which this case lacks; give a count")
        limits.require_within(uncertainty.outcome_count, limits.SCENARIOS, f"{key}='all'", "give a count")
        return uncertainty.scenarios("all", seed), True
    if isinstance(draws, Sample):
        values, weights = (
            _table(key, uncertainty.names, draws.values),
            _numbers(f"{key}.weights", draws.weights),
        )
        if weights.shape != (len(values),) or (weights < 0).any() or abs(weights.sum() - 1) > 1e-6:
            raise InputError(f"{key}.weights must hold a probability for each row, and sum to 1")
        return Sample(values, weights), bool(np.ptp(weights))
    if isinstance(draws, str) or not hasattr(draws, "__len__"):
        if isinstance(draws, bool) or not isinstance(draws, int | np.integer):
            raise InputError(f"{key} must be a count, 'all', or a table such as a DataFrame, not {draws!r}")
        limits.require_within(checks.count(key, draws), limits.SCENARIOS, key, "draw fewer")
        # A seed of its own, or these could be the very draws that `solve` had with the same seed.
        own = derive_seed(seed, "evaluation", None, 0)
        return uncertainty.monte_carlo(uncertainty.scenario_count(int(draws)), own), False
    return Sample.equally_likely(_table(key, uncertainty.names, draws)), False


def _by_label(place: str, given: Any, names: Sequence[str]) -> Any:
    try:
        return labels.vector(place, given, names)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"{place} must hold numbers: {error}") from None


def _table(key: str, names: Sequence[str], given: Any) -> Floats:
    """Draws × inputs. Labelled columns go by their labels, and those that name no input are left aside."""
    try:
        given, _ = labels.table(key, given, names, spare=True)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"{key} is no table: {error}") from None
    values = _numbers(key, given)
    if values.ndim != 2 or values.shape[1] != len(names) or not len(values):
        raise InputError(
            f"{key} needs one or more rows with a value for each of {_listed(names)}, "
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
