"""A problem's scenarios as the Pyomo models that mpi-sppy takes."""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from cases.model.arrays import Floats, Indices
from methods.peers.bundles import Bundles, finite


class ScenarioModels:
    """Minimising, and of plain numbers, which Pyomo's solver interfaces read fastest.

    Args:
        bundles: mpi-sppy takes each as one scenario, as it does with its own proper bundles.
    """

    def __init__(self, bundles: Bundles) -> None:
        self.bundles = bundles
        self.names = [f"scenario{number}" for number in range(len(bundles))]

    def create(self, name: str) -> Any:
        from mpisppy.utils.sputils import attach_root_node

        bundles, number = self.bundles, int(name.removeprefix("scenario"))
        program, size = bundles.program(number), bundles.problem.first_stage_size
        m = pyo.ConcreteModel(name)
        m.v = pyo.Var(range(len(program.cost)))
        # The L-shaped method counts a constant in every subproblem, and a recourse cost once.
        m.one = pyo.Var(bounds=(1, 1), initialize=1)
        # It also keeps rows without recourse from one scenario alone, so the uncertain ones get this.
        m.zero = pyo.Var(bounds=(0, 0), initialize=0)
        variables = list(m.v.values())
        columns = zip(
            variables, program.lower.tolist(), program.upper.tolist(), program.integers, strict=True
        )
        for var, low, high, is_integer in columns:
            var.bounds = finite(low), finite(high)
            if is_integer:
                var.domain = pyo.Integers

        def linear(columns: Indices, values: Floats, *others: Any) -> Any:
            pairs = zip(values.tolist(), columns.tolist(), strict=True)
            return LinearExpression([*(MonomialTermExpression((c, variables[k])) for c, k in pairs), *others])

        matrix, (is_shared, has_recourse) = program.matrix, bundles.row_kinds(program)
        is_placed = has_recourse | (is_shared & (np.diff(matrix.indptr) > 0))
        m.rows = pyo.ConstraintList()
        sides = zip(program.row_lower.tolist(), program.row_upper.tolist(), strict=True)
        for row, (low, high) in enumerate(sides):
            if math.isinf(low) and math.isinf(high):
                continue
            own = slice(*matrix.indptr[row : row + 2])
            body = linear(matrix.indices[own], matrix.data[own], *(() if is_placed[row] else (m.zero,)))
            m.rows.add((body, low) if low == high else (finite(low), body, finite(high)))
        # A solver sets only the variables that it sees, and mpi-sppy needs the whole first stage.
        unseen = np.setdiff1d(np.flatnonzero(bundles.first_costs == 0), matrix.indices)
        if len(unseen):
            m.rows.add((-1e30, linear(unseen, np.ones(len(unseen))), None))

        costs = np.concatenate([bundles.first_costs, program.cost[size:]])
        cost = linear(
            np.flatnonzero(costs), costs[costs != 0], MonomialTermExpression((bundles.constant, m.one))
        )
        if program.hessian is not None:
            entries = program.hessian.tocoo()
            for value, i, j in zip(entries.data.tolist(), entries.row, entries.col, strict=True):
                cost += value / 2 * variables[i] * variables[j]
        m.cost = pyo.Objective(expr=cost)
        attach_root_node(m, 0, variables[:size])
        m._mpisppy_probability = float(bundles.weights[number])
        return m


def first_stage(model: Any) -> list[Any]:
    return list(model._mpisppy_node_list[0].nonant_vardata_list)
