"""Seeded small problems in any units, with rare scenarios and big Ms, and their exact optima."""

import itertools
from fractions import Fraction

import numpy as np
import pyomo.environ as pyo

from cases import Case, Discrete


def exact_minimum(cost, matrix, side):
    """Of cost @ v over matrix @ v ≥ side and v ≥ 0, for cost ≥ 0: dual simplex with Bland's rule."""
    count, size = len(side), len(cost)
    rows = [[-Fraction(a) for a in (*matrix[i], *-np.eye(count)[i], side[i])] for i in range(count)]
    goal, basis = [*map(Fraction, cost), *[Fraction(0)] * (count + 1)], list(range(size, size + count))
    while broken := [i for i in range(count) if rows[i][-1] < 0]:
        leaving = min(broken, key=basis.__getitem__)
        row = rows[leaving]
        _, entering = min((goal[j] / -row[j], j) for j in range(size + count) if row[j] < 0)
        row[:], basis[leaving] = [a / row[entering] for a in row], entering
        for other in (*rows, goal):
            if other is not row and (factor := other[entering]):
                other[:] = [a - factor * b if b else a for a, b in zip(other, row, strict=True)]
    return float(-goal[-1])


class Awkward:
    """Two capacities and two sites in advance; then three flows, and a shortage in each of two demands.

    The columns are x0, x1, y0, y1, y2, s0, s1. Flows 0 and 1 need their site to be open, through a big M.
    """

    def __init__(self, seed):
        rng = self._rng = np.random.default_rng(seed)
        self.big_m = 10.0 ** rng.choice([4, 6, 9, 12]) if seed % 2 else None
        rare = 10.0 ** -rng.integers(5, 10) if seed % 4 >= 2 else 0.2
        self.probabilities = np.array([0.5, 0.5 - rare, rare])
        self.demands = rng.uniform(5, 15, (3, 2)) * [[1], [1], [rng.choice([2, 50])]]
        penalties = rng.uniform(2, 12, 2) / rare
        self.cost = np.concatenate([rng.uniform(1, 3, 2), rng.uniform(0.5, 4, 3), penalties])
        self.fixed_cost = rng.uniform(2, 25, 2)
        uses = rng.uniform(0.5, 2, (4, 3)) * (rng.random((4, 3)) < 0.75)
        self.matrix = np.block(
            [[np.zeros((2, 2)), uses[:2], np.eye(2)], [np.eye(2), -uses[2:], np.zeros((2, 2))]]
        )
        self.sense = 1 if seed % 3 else -1

    def case(self, digits):
        """With each row, each continuous column and the objective in a unit of up to 10^±digits."""
        columns, rows, (money,) = (10.0 ** self._rng.uniform(-digits, digits, n) for n in (7, 6, 1))
        m = pyo.ConcreteModel()
        m.d = pyo.Param(range(2), initialize=1, mutable=True)
        m.v, m.open = pyo.Var(range(7), bounds=(0, None)), pyo.Var(range(2), within=pyo.Binary)
        v = [columns[j] * m.v[j] for j in range(7)]
        m.rows = pyo.ConstraintList()
        for i, row in enumerate(self.matrix):
            m.rows.add(
                rows[i] * sum(a * v[j] for j, a in enumerate(row) if a) >= rows[i] * (m.d[i] if i < 2 else 0)
            )
        cost = sum(c * v[j] for j, c in enumerate(self.cost))
        if self.big_m:
            for k in range(2):
                m.rows.add(
                    rows[4 + k] * v[2 + k] <= rows[4 + k] * (self.big_m if digits else 1e4) * m.open[k]
                )
            cost += sum(c * m.open[k] for k, c in enumerate(self.fixed_cost))
        m.goal = pyo.Objective(expr=self.sense * money * cost, sense=self.sense)
        first_stage = ["v[0]", "v[1]", *["open"] * bool(self.big_m)]
        distribution = Discrete(self.demands, self.probabilities)
        return Case(m, first_stage, {("d[0]", "d[1]"): distribution}), self.sense * money

    def optimum(self, at_mean=False):
        demands, weights = self.demands, self.probabilities
        if at_mean:
            demands, weights = [weights @ demands], [1.0]
        best = np.inf
        for is_open in itertools.product([0, 1], repeat=2) if self.big_m else [None]:
            late = [j for j in range(2, 7) if is_open is None or j > 3 or is_open[j - 2]]
            matrix = np.hstack(
                [
                    np.tile(self.matrix[:, :2], (len(weights), 1)),
                    np.kron(np.eye(len(weights)), self.matrix[:, late]),
                ]
            )
            cost = np.concatenate([self.cost[:2], np.kron(weights, self.cost[late])])
            side = np.concatenate([[*demand, 0, 0] for demand in demands])
            best = min(
                best, exact_minimum(cost, matrix, side) + (self.fixed_cost @ is_open if is_open else 0)
            )
        return best
