"""A network's own scenarios as inputs: one for each, which is 1 in it and 0 in the others.

So its data may differ between scenarios in any way, and the inputs' means give the data's means.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from cases.matrices.layout import affine
from cases.model.arrays import Floats, Indices
from cases.model.distributions import PROBABILITY_TOLERANCE, Discrete
from cases.model.errors import InputError
from cases.model.features import CONSTANT, Feature
from cases.model.problem import Problem
from cases.pypsa.networks import Modeller

DIGITS = 12  # to which the numbers that share a feature are proportional


def with_own_scenarios(modeller: Modeller) -> tuple[Problem, dict[Any, Any]]:
    """The problem, and its `uncertain`."""
    weights, place = modeller.network.scenario_weightings["weight"], modeller.place
    for name, weight in weights[~(weights > 0)].items():
        raise InputError(
            f"{place}: the scenario '{name}' has the weight {weight:g}. PyPSA would still hold its "
            "constraints, and a distribution would not; give it a small weight, or leave it out"
        )
    if abs(weights.sum() - 1) > PROBABILITY_TOLERANCE:
        raise InputError(f"{place}: its scenarios' weights sum to {weights.sum():g}, not 1")
    found = modeller.numbers((weights / weights.sum()).to_dict())
    names = [f"scenario[{name}]" for name in weights.index] if len(found.table) else []
    patterns, pattern, sizes = _shared_patterns(found.table)
    shared, own = np.flatnonzero(pattern >= 0), np.flatnonzero(pattern < 0)
    entries, scenarios = np.nonzero(found.table[own])
    slopes = [
        (found.varying_keys[own[entries]], scenarios, found.table[own[entries], scenarios]),
        (found.varying_keys[shared], len(names) + pattern[shared], sizes[shared]),
    ]
    problem = found.layout.problem(
        *affine(found.keys, found.values, slopes, len(names) + len(patterns)), names
    )
    features = replace(problem.features, items=(*problem.features.items, *map(_combination, patterns)))
    uncertain = {tuple(names): Discrete(np.eye(len(names)), weights.to_numpy())} if names else {}
    return replace(problem, features=features), uncertain


def _shared_patterns(table: Floats) -> tuple[Floats, Indices, Floats]:
    """The rows of which many are multiples, as a fuel's cost is in each snapshot; each row's, and its factor.

    Such a row then takes one term in place of one for each scenario. Other rows have the pattern -1.
    """
    sizes = table[np.arange(len(table)), abs(table).argmax(axis=1)]
    rounded = (table / sizes[:, None]).round(DIGITS) + 0.0
    _, first, kind, counts = np.unique(rounded, True, True, True, axis=0)
    is_shared = counts >= table.shape[1]
    pattern = np.where(is_shared, np.cumsum(is_shared) - 1, -1)[kind.ravel()]
    return table[first[is_shared]] / sizes[first[is_shared], None], pattern, sizes


def _combination(weights: Floats) -> Feature:
    """A sum of the inputs, as its first power: features have no operation for a plain sum."""
    terms = tuple(enumerate(weights.tolist()))
    return Feature("power", (terms, ((CONSTANT, 1.0),)), tuple(range(len(terms))))
