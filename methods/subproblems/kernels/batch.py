"""The compiled loop over scenarios: load one, choose its start, solve it, and keep its basis."""

from typing import NamedTuple

import numpy as np
from numba import from_dtype, types
from numpy.typing import NDArray

from cases.model.arrays import Floats, Indices
from methods.interface import tolerances
from methods.interface.compiled import compiled, inner
from methods.subproblems.kernels import dual_simplex, factors
from methods.subproblems.kernels.dual_simplex import (
    COUNTS,
    FAILED,
    LOWER,
    LP,
    OPTIMAL,
    REDUCED,
    UPPER,
    VALUE,
    WEIGHT,
    solve,
)
from methods.subproblems.kernels.factors import BASIC, ETA, Factors, Matrix, Unsigned


class Data(NamedTuple):
    """numbers[places] = constant + terms @ features, with the terms compressed by rows.

    The LP's unknowns and then its entries are views of `numbers`, whose last is the objective's constant.
    """

    numbers: Floats
    places: Indices
    constant: Floats
    starts: Unsigned
    features: Unsigned
    terms: Floats


class Starts(NamedTuple):
    """Each scenario's last basis, and those of the latest scenarios as starts for the ones without.

    Of these, the one whose duals give the highest bound is taken, and of equals the nearest scenario's.
    """

    states: NDArray[np.int8]  # a row for each of the latest, and then for each scenario
    weights: NDArray[np.float32]  # the steepest edges of a row's basic unknowns
    has_own: NDArray[np.bool_]
    bounds: Floats  # a column for each: its slope by each feature, its intercept, and scratch
    nearness: Floats  # the weight of each feature's squared distance
    solved: Indices  # how many since the decision changed


@inner
def _load(lp: LP, data: Data, features: Floats) -> bool:
    """Says if the limits leave any room."""
    for k in range(len(data.places)):
        number = data.constant[k]
        for t in range(data.starts[k], data.starts[k + 1]):
            number += data.terms[t] * features[data.features[t]]
        data.numbers[data.places[k]] = number
    lower, upper, crossed = lp.unknowns[LOWER], lp.unknowns[UPPER], 0
    for j in range(len(lower)):
        crossed += not lower[j] <= upper[j]
    return crossed == 0


@inner
def _store(lp: LP, starts: Starts, slot: int) -> None:
    states, weights, count = starts.states[slot], starts.weights[slot], np.uint64(0)
    for j in range(len(states)):
        states[j], weights[count] = lp.states[j], lp.unknowns[WEIGHT, j]
        count += np.uint64(lp.states[j] == BASIC)


@inner
def _fetch(lp: LP, starts: Starts, slot: int) -> None:
    states, weights, count = starts.states[slot], starts.weights[slot], np.uint64(0)
    for j in range(len(states)):
        lp.states[j], lp.unknowns[WEIGHT, j] = states[j], weights[count] if states[j] == BASIC else 1.0
        count += np.uint64((states[j] == BASIC) & (count < len(lp.factors.basic)))


@inner
def _best_start(starts: Starts, features: Floats) -> int:
    count, best = min(starts.solved[0], starts.bounds.shape[1]), 0
    intercepts, heights = starts.bounds[len(features)], starts.bounds[len(features) + 1]
    for c in range(count):
        heights[c] = intercepts[c]
    for f in range(len(features)):
        slopes, feature = starts.bounds[f], features[f]
        for c in range(count):
            heights[c] += feature * slopes[c]
    for c in range(count):
        if heights[c] > heights[best]:
            best = c
    return best


@inner
def _offer_start(lp: LP, data: Data, starts: Starts, features: Floats) -> None:
    slot, count, intercept = starts.solved[0] % starts.bounds.shape[1], len(lp.states), lp.counts.bound
    slopes, reduced = starts.bounds[:, slot], lp.unknowns[REDUCED]
    _store(lp, starts, slot)
    starts.solved[0] += 1
    for f in range(len(features)):
        slopes[f] = starts.nearness[f] * features[f]
        intercept += slopes[f] * features[f] / 2
    for k in range(len(data.places)):
        place = data.places[k]
        if place < 2 * count:
            price = max(reduced[place], 0.0) if place < count else min(reduced[place - count], 0.0)
            for t in range(data.starts[k], data.starts[k + 1]):
                slopes[data.features[t]] += price * data.terms[t]
    for f in range(len(features)):
        intercept -= slopes[f] * features[f]
    slopes[len(features)] = intercept


_U, _I, _F, _M = types.uint32[::1], types.int64[::1], types.float64[::1], types.float64[:, ::1]
_MATRIX = types.NamedTuple([_U, _U, _U, _F], Matrix)
_FACTORS = types.NamedTuple([_U, from_dtype(ETA)[::1], types.uint32[:, ::1], _F], Factors)
_SIGNATURE = types.void(
    types.NamedTuple([_MATRIX, _FACTORS, _M, _M, types.int8[::1], _U, from_dtype(COUNTS)], LP),
    types.NamedTuple([_F, _I, _F, _U, _U, _F], Data),
    types.NamedTuple([types.int8[:, ::1], types.float32[:, ::1], types.boolean[::1], _M, _F, _I], Starts),
    *(_I, _M, types.float64, types.boolean, _M, _M, _M),
)


@compiled(
    [_SIGNATURE],
    tolerances.__file__,
    factors.__file__,
    dual_simplex.__file__,
    _nrt=False,
    no_cfunc_wrapper=True,
)
def solve_each(
    lp: LP,
    data: Data,
    starts: Starts,
    scenarios: Indices,
    features: Floats,
    least_size: float,
    offers_starts: bool,
    answers: Floats,
    slopes: Floats,
    values: Floats,
) -> None:
    """Fills a row of the last three for each scenario. An answer is the cost, its bound and its terms' size.

    The cost is NaN where nothing is proven. It is infinite without a recourse, and the bound is then on the
    least violation. With `offers_starts`, each optimal basis joins the latest.
    """
    counts = lp.counts
    for row in range(len(scenarios)):
        scenario, own, answer = scenarios[row], features[row], answers[row]
        has_slot, slot = scenario < len(starts.has_own), starts.bounds.shape[1] + scenario
        has_own, pivots = has_slot and starts.has_own[scenario], counts.pivots
        if has_own:
            _fetch(lp, starts, slot)
        elif starts.solved[0]:
            _fetch(lp, starts, _best_start(starts, own))
        outcome = solve(lp, least_size) if _load(lp, data, own) else FAILED
        if outcome == FAILED:
            answer[0] = np.nan
            continue
        if outcome == OPTIMAL:
            offset = data.numbers[len(data.numbers) - 1]
            answer[0], answer[1] = counts.objective + offset, min(counts.bound, counts.objective) + offset
            if offers_starts:
                _offer_start(lp, data, starts, own)
        else:
            answer[0], answer[1] = np.inf, counts.bound
        if has_slot and not (has_own and counts.pivots == pivots):
            _store(lp, starts, slot)
            starts.has_own[scenario] = True
        answer[2] = counts.size + least_size
        for j in range(slopes.shape[1]):
            slopes[row, j] = lp.unknowns[REDUCED, j]
        for j in range(values.shape[1]):
            values[row, j] = lp.unknowns[VALUE, j]
