"""Which kinds of Pyomo component the compiler understands. Any other would be dropped, so it is refused."""

from typing import Any

import pyomo.environ as pyo
from pyomo.common.modeling import NOTSET

from cases.model.errors import InputError

# By name, so that no Pyomo extension need be imported.
READ = {"Block", "Constraint", "Expression", "Objective", "Param", "Var"}
# These restrict nothing by themselves. Where one stands in an expression, that is read or refused.
INERT = {
    *("Set", "SetOf", "RangeSet", "BuildAction", "BuildCheck", "Suffix"),
    *("BooleanVar", "Connector", "ExternalFunction", "Port"),
}
TRANSFORMATIONS = {
    "Arc": "network.expand_arcs",
    **dict.fromkeys(["Disjunct", "Disjunction"], "gdp.bigm or gdp.hull"),
    "LogicalConstraint": "core.logical_to_linear",
    "Complementarity": "mpec.simple_disjunction and then gdp.bigm",
    **dict.fromkeys(
        ["ContinuousSet", "DerivativeVar", "Integral"], "dae.finite_difference or dae.collocation"
    ),
    "PiecewiseLinearFunction": "contrib.piecewise.multiple_choice",
}
WITHOUT_SOS = "write it with binary variables; a Piecewise does so with pw_repn='INC'"


def require_understood(model: Any) -> None:
    for component in model.component_objects(active=True):
        kind = component.ctype.__name__
        if kind == "Suffix" and component.local_name == "sosno" and len(component):
            raise InputError(f"'{component.name}' declares special ordered sets; {WITHOUT_SOS}")
        if kind in READ or kind in INERT or not _has_effect(component):
            continue
        if kind in TRANSFORMATIONS:
            advice = (
                f"first apply {TRANSFORMATIONS[kind]}, as in "
                f"pyo.TransformationFactory('{TRANSFORMATIONS[kind].split()[0]}').apply_to(model)"
            )
        else:
            advice = WITHOUT_SOS if kind == "SOSConstraint" else "write it as Constraints, or deactivate it"
        article = "an" if kind[0] in "AEIOU" else "a"
        raise InputError(f"'{component.name}' is {article} {kind}, which cannot be read; {advice}")


def _has_effect(component: Any) -> bool:
    """Transformations deactivate what they replace, though at times only member by member."""
    if component.ctype.__name__ == "ContinuousSet":
        return "scheme" not in component.get_discretization_info()
    parts = component.items() if hasattr(component, "index_set") else [(None, component)]
    # At the level DEBUG, Pyomo's logging adds an empty member without an index to a Disjunction's Disjuncts.
    return any(part.active and index is not NOTSET for index, part in parts)


def all_components(model: Any, kind: Any) -> list[Any]:
    """Active or not, and also inside Disjuncts, where transformations leave the binary variables."""
    in_blocks = model.component_objects(kind, active=None)
    anywhere = model.component_objects(kind, active=None, descend_into=block_kinds(model))
    return list({id(component): component for component in [*in_blocks, *anywhere]}.values())


def block_kinds(model: Any) -> tuple[type, ...]:
    kinds = model.collect_ctypes(active=None)
    return (pyo.Block, *(kind for kind in kinds if kind is not pyo.Block and issubclass(kind, pyo.Block)))
