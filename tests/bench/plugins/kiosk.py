"""A case that describes its operation, and writes down how many draws it is shown."""

import os
import time
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import scipy.stats

from cases import Case, Operation, Quantity
from methods import Method


class Sales(Operation):
    def __init__(self, problem):
        super().__init__("sales", notes={"scores": "Nothing is stored."})
        self.sold = [list(problem.column_names).index(f"sold[{day}]") for day in range(2)]

    def scores(self, inputs, values):
        with Path(__file__).with_name("shown.txt").open("a") as file:
            print(len(values), file=file)
        return [Quantity("lost", "Lost sales", inputs[:, 0] - values[:, self.sold[0]], "t")]

    def profiles(self, inputs, values):
        return [Quantity("sold", "=Sold", values[:, self.sold], "t")]

    def checks(self, inputs, values):
        return [Quantity("peak", "Peak", inputs[:, 0], summary="max")]


class Faulty(Sales):
    def profiles(self, inputs, values):
        return [Quantity("sold", "Sold", np.zeros(3))]


class Endless(Sales):
    def profiles(self, inputs, values):
        Path("describing").touch()
        time.sleep(300)


class Crashing(Method):
    def solve(self, problem, context):
        context.incumbent([20.0])
        os._exit(1)


def build(operation="Sales", must_serve=False):
    """The demand is uniform up to 20 on the first day, and 1 on the second. The mean-value order is 10."""
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(initialize=10, mutable=True)
    m.order = pyo.Var(bounds=(0, 100))
    m.sold = pyo.Var(
        range(2), bounds=lambda _, day: (0, 1) if day else (m.demand if must_serve else 0, m.demand)
    )
    m.stock = pyo.Constraint(range(2), rule=lambda m, day: m.sold[day] <= m.order)
    m.profit = pyo.Objective(expr=5 * sum(m.sold.values()) - 3 * m.order, sense=pyo.maximize)
    return Case(m, ["order"], {"demand": scipy.stats.uniform(0, 20)}, operation=globals()[operation])
