"""A problem's scenarios as the Pyomo models that mpi-sppy takes."""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from cases import Problem, Sample
from cases.model.arrays import Floats, Indices


class ScenarioModels:
    """Minimising, and of plain numbers, which Pyomo's solver interfaces read fastest."""

    def __init__(self, problem: Problem, sample: Sample) -> None:
        self.problem, self.weights = problem, sample.weights
        self.names = [f"scenario{number}" for number in range(len(sample))]
        self.features = problem.features.at(sample.values)
        # The L-shaped method takes these from one scenario alone. Their means give the same expectation.
        mean = sample.weights @ self.features
        self.first_costs = problem.cost.at(mean)[: problem.first_stage_size]
        self.constant = float(problem.offset.at(mean)[0])

    def create(self, name: str) -> Any:
        from mpisppy.utils.sputils import attach_root_node

        problem, number = self.problem, int(name.removeprefix("scenario"))
        features, size = self.features[number], problem.first_stage_size
        m = pyo.ConcreteModel(name)
        m.v = pyo.Var(range(problem.column_count))
        # The L-shaped method counts a constant in every subproblem, and a recourse cost once.
        m.one = pyo.Var(bounds=(1, 1), initialize=1)
        # It also keeps rows without recourse from one scenario alone, so the uncertain ones get this.
        m.zero = pyo.Var(bounds=(0, 0), initialize=0)
        variables = list(m.v.values())
        lower, upper = problem.lower.at(features), problem.upper.at(features)
        for var, low, high, is_integer in zip(variables, lower, upper, problem.integer, strict=True):
            var.domain, var.bounds = pyo.Integers if is_integer else pyo.Reals, (_side(low), _side(high))

        def linear(columns: Indices, values: Floats, *others: Any) -> Any:
            pairs = zip(values.tolist(), columns.tolist(), strict=True)
            return LinearExpression([*(MonomialTermExpression((c, variables[k])) for c, k in pairs), *others])

        matrix = problem.matrix.at(features).copy()
        matrix.eliminate_zeros()
        m.rows = pyo.ConstraintList()
        sides = zip(problem.row_lower.at(features), problem.row_upper.at(features), strict=True)
        for row, (low, high) in enumerate(sides):
            if math.isinf(low) and math.isinf(high):
                continue
            own = slice(*matrix.indptr[row : row + 2])
            columns = matrix.indices[own]
            is_placed = (columns >= size).any() or (len(columns) and problem.first_stage_rows[row])
            body = linear(columns, matrix.data[own], *(() if is_placed else (m.zero,)))
            m.rows.add((body, float(low)) if low == high else (_side(low), body, _side(high)))
        # A solver sets only the variables that it sees, and mpi-sppy needs the whole first stage.
        unseen = np.setdiff1d(np.flatnonzero(self.first_costs == 0), matrix.indices)
        if len(unseen):
            m.rows.add((-1e30, linear(unseen, np.ones(len(unseen))), None))

        costs = np.concatenate([self.first_costs, problem.cost.at(features)[size:]])
        cost = linear(
            np.flatnonzero(costs), costs[costs != 0], MonomialTermExpression((self.constant, m.one))
        )
        products = problem.cost_products
        for value, i, j in zip(products.coefficient.at(features), products.left, products.right, strict=True):
            cost += float(value) * variables[i] * variables[j]
        m.cost = pyo.Objective(expr=cost)
        attach_root_node(m, 0, variables[:size])
        m._mpisppy_probability = float(self.weights[number])
        return m


def first_stage(model: Any) -> list[Any]:
    return list(model._mpisppy_node_list[0].nonant_vardata_list)


def _side(value: float) -> float | None:
    return None if math.isinf(value) else float(value)
