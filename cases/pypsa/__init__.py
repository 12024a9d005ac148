"""A PyPSA network as a two-stage program: capacities first, and then their operation."""

from collections.abc import Mapping
from typing import Any

from cases import Case, InputError, Problem
from cases.matrices.model import MatrixModel, NamedInputs
from cases.model import checks
from cases.model.arrays import Floats
from cases.model.errors import unknown
from cases.pypsa.attributes import Attributes
from cases.pypsa.decisions import UNITS, capacity_tables, write_decision
from cases.pypsa.networks import Modeller, own_copy, quietly
from cases.pypsa.probing import probed
from cases.pypsa.reading import Numbers
from cases.pypsa.restating import VALUE_AT_RISK, with_bounds, with_cvar
from cases.pypsa.scenarios import with_own_scenarios
from cases.tables.scenarios import read_scenario_table

__all__ = ["build", "write_decision"]


def build(
    path: Any = None,
    *,
    uncertain: Mapping[Any, Any] | None = None,
    factors: Mapping[Any, Any] | None = None,
    scenario_table: Any = None,
    correlation: Any = None,
    base_scenario: str | None = None,
    risk_preference: Mapping[str, float] | bool | None = None,
    options: Mapping[str, Any] | None = None,
) -> Case:
    """The case that `network.optimize()` solves, or that of a network and distributions for its data.

    Args:
        path: a network's file or folder, or a `pypsa.Network`, which is left as it is.
        uncertain: distributions of attributes' values, under names such as "Generator-marginal_cost[gas]".
            The brackets hold a component's name or a carrier; without them, all components share the value.
        factors: distributions of factors on attributes or their time series, under such names.
        scenario_table: a file of scenarios whose columns have such names, or "factor on " before them.
        correlation: a Gaussian copula's correlations, by pairs of such names.
        base_scenario: the scenario to keep of a network that has some, so that it can take distributions.
        risk_preference: `alpha` and `omega`, in place of the network's own; False for none.
        options: arguments of `optimize()` that shape the model, such as `transmission_losses`, `snapshots`
            or `extra_functionality`.
    """
    network, place = own_copy(path)
    risk = _risk(network.risk_preference if risk_preference is None else risk_preference)
    if base_scenario is not None:
        if str(base_scenario) not in network.scenarios:
            raise InputError(f"{place}: {unknown('scenario', str(base_scenario), network.scenarios)}")
        with quietly(place):
            network = network.get_scenario(str(base_scenario))
    if network.has_scenarios and (uncertain or factors or scenario_table or correlation):
        raise InputError(
            f"{place}: it has scenarios of its own. To give distributions instead, choose the one that they "
            f"change, as in case.base_scenario={network.scenarios[0]}"
        )
    modeller = Modeller(network, checks.mapping("case.options", options), place, bool(risk))
    if network.has_scenarios:
        problem, distributions = with_own_scenarios(modeller)
        inputs = NamedInputs(problem.uncertainty.names)
    else:
        table = None if scenario_table is None else read_scenario_table(scenario_table)
        attributes = Attributes(network, uncertain, factors, table)
        if isinstance(correlation, Mapping):
            correlation = {
                tuple(map(attributes.spelt, pair)) if isinstance(pair, tuple) else pair: value
                for pair, value in correlation.items()
            }
        inputs, distributions = attributes.inputs, attributes.uncertain
        problem = _with_distributions(modeller, attributes, correlation)
    problem = with_bounds(problem)
    if risk and len(problem.cost_products):
        raise InputError(
            f"{place}: a risk preference needs linear costs, as in PyPSA, but some are quadratic"
        )
    model = MatrixModel(network.name or "network", with_cvar(problem, **risk) if risk else problem, inputs)
    capacities = [name for name in problem.groups if name[-5:] in UNITS]
    return Case(
        model,
        model.first_stage,
        distributions,
        correlation,
        inputs={"snapshots": len(network.snapshots), "scenarios": list(network.scenarios), **risk},
        notes=_notes(modeller, model, risk, "multi_investment_periods" in (options or ())),
        units={name: UNITS[name[-5:]] for name in capacities},
        labels={"objective": "System cost"} | {name: f"{name[:-6]} capacity" for name in capacities},
        tables=capacity_tables,
    )


def _risk(given: Any) -> dict[str, float]:
    """Empty if it is neutral."""
    if given is None or given is False:
        return {}
    if not isinstance(given, Mapping) or given.keys() != {"alpha", "omega"}:
        raise InputError(f"case.risk_preference must hold alpha and omega, or be false, not {given!r}")
    alpha = checks.number("case.risk_preference.alpha", given["alpha"], 0, 1, ends="()")
    omega = checks.number("case.risk_preference.omega", given["omega"], 0, 1, ends="[]")
    return {"alpha": float(alpha), "omega": float(omega)} if omega else {}


def _with_distributions(modeller: Modeller, attributes: Attributes, correlation: Any) -> Problem:
    def numbers(values: Floats) -> Numbers:
        with quietly(modeller.place):
            attributes.set(values)
        return modeller.numbers({})

    uncertainty = attributes.inputs.uncertainty(attributes.uncertain, correlation)
    sizes = [len(each.inputs) for each in attributes.found]
    layout, keys, found = probed(numbers, uncertainty, sizes, modeller.place)
    return layout.problem(keys, found, uncertainty.names)


def _notes(
    modeller: Modeller, model: MatrixModel, risk: Mapping[str, float], chose_periods: bool
) -> list[str]:
    notes = []
    if not model.inputs.names:
        notes += ["nothing in it is uncertain; give it scenarios that differ, case.factors or case.uncertain"]
    if modeller.options["multi_investment_periods"] and not chose_periods:
        notes += ["it has investment periods, so it is built with multi_investment_periods=True"]
    if risk:
        notes += [
            f"the objective holds its risk preference, and the first stage its value at risk, "
            f"{VALUE_AT_RISK}; leave method.cvar_weight at 0"
        ]
    return [f"{modeller.place}: {note}" for note in notes]
