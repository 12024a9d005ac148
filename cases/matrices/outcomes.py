"""The forms in which `from_matrices` takes scenarios, brought into one."""

import os
from collections.abc import Container, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from cases.matrices.parts import AXES, is_distribution
from cases.model import labels
from cases.model.distributions import Discrete
from cases.model.errors import InputError
from cases.tables.arrangements import PROBABILITY, SCENARIO
from cases.tables.cells import key
from cases.tables.scenarios import read_scenarios

FORMS = "a list with a dict for each scenario, a dict with all scenarios under each name, or a table"


class Outcomes(NamedTuple):
    """Each name's value in each scenario; None where a scenario leaves it out."""

    values: dict[str, list[Any]]
    probabilities: Any = None


def read_outcomes(scenarios: Any, probabilities: Any, inputs: Container[str]) -> Outcomes:
    """`inputs` are those that the user has named."""
    if scenarios is None:
        if probabilities is not None:
            raise InputError("probabilities: there are no scenarios; give them as in scenarios={'h': …}")
        return Outcomes({})
    if isinstance(scenarios, str | os.PathLike):
        scenarios = read_scenarios(scenarios)
    values, names = _by_name(list(scenarios) if isinstance(scenarios, Iterator) else scenarios)
    # As in a table's file, a column may name the scenarios, and their probability has several spellings.
    for name in [name for name in values if name not in inputs]:
        if SCENARIO.fullmatch(key(name)) or name == "name":
            names = values.pop(name)
        elif (name == "p" or PROBABILITY.fullmatch(key(name))) and "probability" not in values:
            values["probability"] = values.pop(name)
    counts = {name: len(each) for name, each in values.items()}
    if len(set(counts.values())) > 1:
        raise InputError(f"scenarios: their numbers differ: {counts}")
    if (own := values.pop("probability", None)) is not None and probabilities is not None:
        raise InputError("probabilities: the scenarios have their own")
    if not values or not max(counts.values()):
        raise InputError(f"scenarios: it holds no data; give {FORMS}")
    if own is not None and any(probability is None for probability in own):
        raise InputError("scenarios: some have a probability, and some have none")
    if labels.is_labelled(type(probabilities)):
        numbers = np.arange(max(counts.values()))[:, None]
        probabilities = labels.row_probabilities("probabilities", probabilities, numbers, names)
    return Outcomes(values, probabilities if own is None else own)


def _by_name(given: Any) -> tuple[dict[str, list[Any]], labels.Labels]:
    """The values, and the scenarios' labels."""
    if isinstance(given, Discrete):
        if given.labels is None:
            raise InputError("scenarios: the table needs a name for each column, such as h[0] or T[0,1]")
        columns = {str(name): list(column) for name, column in zip(given.labels, given.values.T, strict=True)}
        return {**columns, "probability": list(given.probabilities)}, None
    names: labels.Labels = None
    if isinstance(given, Mapping) and not AXES.keys() & given.keys() and _are_dicts(given.values()):
        given, names = list(given.values()), labels.Keys(given)
    if isinstance(given, list | tuple) and _are_dicts(given):
        every = dict.fromkeys(name for scenario in given for name in scenario)
        return {str(name): [scenario.get(name) for scenario in given] for name in every}, names
    if not hasattr(given, "items"):
        raise InputError(f"scenarios: expected {FORMS}")
    stacks = {str(name): _unstacked(f"scenarios['{name}']", stack) for name, stack in given.items()}
    names, orders = labels.align("scenarios", [own for _, own in stacks.values()])
    return {
        name: each if order is None else [each[k] for k in order]
        for (name, (each, _)), order in zip(stacks.items(), orders, strict=True)
    }, names


def _are_dicts(items: Any) -> bool:
    return all(isinstance(item, Mapping) for item in items)


def _unstacked(place: str, stack: Any) -> tuple[list[Any], labels.Labels]:
    """One name's values along their first axis, and the labels there."""
    if is_distribution(stack):
        raise InputError(f"{place}: a distribution or a file belongs in `uncertain`")
    if isinstance(stack, Mapping):
        return list(stack.values()), labels.Keys(stack)
    if hasattr(stack, "iloc"):
        return [stack.iloc[k] for k in range(len(stack))], list(stack.index)
    try:
        return list(stack.toarray() if sp.issparse(stack) else stack), None
    except TypeError:
        raise InputError(f"{place}: expected a value for each scenario") from None
