"""Pyomo's GDP transformations take Params at their current values, which uncertain ones do not keep.

gdp.bigm does so for its M, and gdp.hull for a constraint's whole body. Such a constraint is relaxed again
here, with an M that follows the inputs.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import MaxExpression
from pyomo.core.expr.visitor import identify_mutable_parameters, identify_variables
from pyomo.repn import generate_standard_repn

from cases.compiler.components import block_kinds
from cases.model.errors import InputError


@dataclass
class Corrections:
    dropped: set[int] = field(default_factory=set)  # the `id`s of transformed constraints
    added: list[tuple[Any, Any]] = field(default_factory=list)  # a Disjunct's constraint, and a body ≤ 0


def corrections(model: Any, inputs: Collection[int]) -> Corrections:
    """`inputs` holds the `id` of each uncertain Param."""

    def is_uncertain(*expressions: Any) -> bool:
        return any(id(p) in inputs for part in expressions for p in identify_mutable_parameters(part))

    result = Corrections()
    for disjunct, constraint in _transformed(model):
        how = disjunct.transformation_block.parent_block().local_name
        lower, body, upper = constraint.to_bounded_expression()
        loose = [
            var
            for var in identify_variables(constraint.expr)
            if is_uncertain(var.lower, var.upper, *(_declared_bounds(var) if "gdp_hull" in how else ()))
        ]
        if not (loose or is_uncertain(lower, body, upper)) or "gdp_binary_multiplication" in how:
            continue
        if not (rows := _relaxed_rows(constraint)):
            continue
        if "gdp_bigm" not in how and "gdp_hull" not in how:
            raise _frozen(constraint, "use gdp.bigm or gdp.hull")
        if loose and "gdp_hull" in how:
            raise InputError(
                f"Var '{loose[0].name}': gdp.hull took its uncertain bound at the current value; give it "
                "certain bounds and write the uncertain one as a Constraint, or use gdp.bigm"
            )
        if not loose and not is_uncertain(body):
            continue
        given = {}
        if "gdp_bigm" in how:
            sources = pyo.TransformationFactory("gdp.bigm").get_M_value_src(constraint)
            given = {side: source[1] is not None for side, source in zip(("lb", "ub"), sources, strict=True)}
        for row in rows:
            if not given.get(side := _side(row, constraint)):
                result.dropped.update(_with_copies(row, constraint))
                excesses = [] if side == "ub" else [lower - body]
                excesses += [] if side == "lb" else [body - upper]
                off = 1 - disjunct.binary_indicator_var
                result.added += [(constraint, x - _maximum(x, constraint) * off) for x in excesses]
    result.added = [
        (constraint, body) for constraint, body in result.added if id(constraint) not in result.dropped
    ]
    return result


def disaggregated(model: Any) -> Iterator[tuple[Any, Any, Any]]:
    """gdp.hull's copies of variables, each with the original and the binary variable that determine it."""
    for disjunct in {id(disjunct): disjunct for disjunct, _ in _transformed(model)}.values():
        block = disjunct.transformation_block
        if "gdp_hull" in block.parent_block().local_name:
            hull = pyo.TransformationFactory("gdp.hull")
            for copy in block.disaggregatedVars.component_data_objects(pyo.Var):
                yield copy, hull.get_src_var(copy), disjunct.binary_indicator_var


def _declared_bounds(var: Any) -> Any:
    """gdp.hull overwrites a Var's bounds with their values, so only its declaration still shows a Param."""
    rule = getattr(var.parent_component(), "_rule_bounds", None)
    return (rule and rule(var.parent_block(), var.index())) or ()


def _side(row: Any, constraint: Any) -> str:
    """ "lb", "ub" or "eq". gdp.hull fixes a variable, in place of a row, where the data happen to be 0."""
    if row.ctype is not pyo.Constraint:
        raise _frozen(constraint, "use gdp.bigm")
    return str(row.index()[-1])


def _with_copies(row: Any, constraint: Any) -> Iterator[int]:
    """The rows of a nested Disjunct are transformed again with its parent."""
    yield id(row)
    for copy in () if row.active else _relaxed_rows(row):
        _side(copy, constraint)
        yield from _with_copies(copy, constraint)


def _frozen(constraint: Any, advice: str) -> InputError:
    return InputError(
        f"Constraint '{constraint.name}': its transformation took uncertain data at their current values; "
        f"{advice}"
    )


def _transformed(model: Any) -> Iterator[tuple[Any, Any]]:
    kinds = block_kinds(model)
    for kind in (kind for kind in kinds if kind.__name__ == "Disjunct"):
        for disjunct in model.component_data_objects(kind, active=None, descend_into=kinds):
            if disjunct.transformation_block is not None:
                for constraint in disjunct.component_data_objects(pyo.Constraint, active=None):
                    yield disjunct, constraint


def _relaxed_rows(constraint: Any) -> list[Any]:
    """Empty if the constraint was inactive all along."""
    from pyomo.gdp import GDP_Error
    from pyomo.gdp.util import get_transformed_constraints

    try:
        return list(get_transformed_constraints(constraint))
    except (GDP_Error, KeyError):
        return []


def _maximum(expression: Any, constraint: Any) -> Any:
    """Over the variables' bounds, as an expression of the Params."""
    linear = generate_standard_repn(expression, compute_values=False, quadratic=False)
    ends = [
        [(var.upper if factor > 0 else var.lower)]
        if isinstance(factor, int | float)
        else [var.lower, var.upper]
        for factor, var in zip(linear.linear_coefs, linear.linear_vars, strict=True)
    ]
    if not linear.is_linear() or any(end is None for pair in ends for end in pair):
        raise _frozen(constraint, "give gdp.bigm a bigM that holds for all their values")
    return linear.constant + sum(
        MaxExpression([factor * end for end in pair])
        for factor, pair in zip(linear.linear_coefs, ends, strict=True)
    )
