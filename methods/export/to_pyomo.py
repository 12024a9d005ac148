"""From matrices back to a Pyomo model."""

import math
from collections import defaultdict
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import LinearExpression, MonomialTermExpression

from cases.compiler.matrices import collection_paused
from cases.model.logs import logging_guarded
from methods.interface.named import NamedProgram


def to_pyomo(named: NamedProgram) -> Any:
    with collection_paused(), logging_guarded():
        model = pyo.ConcreteModel("stochbench")
        variables = _add_variables(model, named)
        _add_rows(model, named, variables)
        _add_objective(model, named, variables)
    return model


def _add_variables(model: Any, named: NamedProgram) -> list[Any]:
    program = named.program
    model.v = pyo.Var(list(named.column_names))
    variables = list(model.v.values())
    for variable, lower, upper in zip(variables, program.lower.tolist(), program.upper.tolist(), strict=True):
        variable.bounds = _finite(lower), _finite(upper)
    if program.integer is not None:
        for column in np.flatnonzero(program.integer):
            variables[column].domain = pyo.Integers
    return variables


def _add_rows(model: Any, named: NamedProgram, variables: list[Any]) -> None:
    program = named.program
    quadratic = defaultdict(list)
    if (products := program.row_products) is not None:
        parts = products.rows, products.left, products.right, products.coefficient.constant
        for row, left, right, coefficient in zip(*(part.tolist() for part in parts), strict=True):
            quadratic[row].append(coefficient * variables[left] * variables[right])
    starts, columns = program.matrix.indptr.tolist(), program.matrix.indices.tolist()
    values, sides = program.matrix.data.tolist(), (program.row_lower.tolist(), program.row_upper.tolist())
    model.row = pyo.Constraint(pyo.Any)
    for row, (name, lower, upper) in enumerate(zip(named.row_names, *sides, strict=True)):
        if lower == -math.inf and upper == math.inf:
            continue
        entries = range(starts[row], starts[row + 1])
        body = LinearExpression([MonomialTermExpression((values[k], variables[columns[k]])) for k in entries])
        if row in quadratic:
            body = body + sum(quadratic[row])
        elif not entries:  # Pyomo wants a variable in every row, also in one that cannot hold
            body = LinearExpression([MonomialTermExpression((0.0, variables[0]))])
        model.row[name] = (body, upper) if lower == upper else (_finite(lower), body, _finite(upper))


def _add_objective(model: Any, named: NamedProgram, variables: list[Any]) -> None:
    program, sense = named.program, named.sense
    terms = [sense * cost * variables[column] for column, cost in enumerate(program.cost.tolist()) if cost]
    if program.hessian is not None:
        hessian = program.hessian.tocoo()
        for left, right, value in zip(hessian.row, hessian.col, hessian.data.tolist(), strict=True):
            terms.append(sense * value / 2 * variables[left] * variables[right])
    direction = pyo.minimize if sense > 0 else pyo.maximize
    model.objective = pyo.Objective(expr=sum(terms) + sense * float(program.offset), sense=direction)


def _finite(side: float) -> float | None:
    return side if math.isfinite(side) else None
