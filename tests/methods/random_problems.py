"""Seeded random two-stage problems, and an independent way to solve them."""

from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
import scipy.sparse as sp
import scipy.stats
from scipy.optimize import Bounds, LinearConstraint, milp

from cases import Case


@dataclass
class RandomProblem:
    """min E[c·x + q·y]  s.t.  T x + W y ≥ h,  Σ x ≤ 25,  0 ≤ x ≤ 10,  0 ≤ y ≤ u; all affine in ξ."""

    seed: int
    complete: bool = True
    integer: bool = False
    maximise: bool = False

    def __post_init__(self):
        rng = np.random.default_rng(self.seed)
        self.nx, self.ny, self.rows = 4, 6, 5

        def affine(base, spread):
            return np.stack(
                [
                    base,
                    *(spread * rng.normal(size=base.shape) * (rng.random(base.shape) < 0.5) for _ in "abc"),
                ]
            )

        self.c = affine(rng.uniform(1, 3, self.nx), 0.3)
        self.q = affine(rng.uniform(0.5, 4, self.ny), 0.3)
        self.T = affine(rng.uniform(0.5, 2, (self.rows, self.nx)), 0.1)
        self.W = affine(rng.uniform(-0.3, 1, (self.rows, self.ny)), 0.1)
        self.h = affine(rng.uniform(8, 14, self.rows), 2.0)
        self.u = affine(rng.uniform(1, 2, self.ny), 0.2)
        self.penalty = 20.0

    def case(self):
        m = pyo.ConcreteModel()
        m.xi = pyo.Param(range(3), initialize=0, mutable=True)

        def datum(array, *index):
            return array[(0, *index)] + sum(array[(k + 1, *index)] * m.xi[k] for k in range(3))

        m.x = pyo.Var(range(self.nx), bounds=(0, 10), within=pyo.Integers if self.integer else pyo.Reals)
        m.y = pyo.Var(range(self.ny), bounds=lambda _, j: (0, datum(self.u, j)))
        m.lack = pyo.Var(range(self.rows), bounds=(0, None if self.complete else 0))
        # A free variable that an equality defines, so that presolve has something to eliminate.
        m.supply = pyo.Var(range(self.rows))
        m.own = pyo.Var(range(self.rows))
        m.budget = pyo.Constraint(expr=sum(m.x.values()) <= 25)
        m.defined = pyo.Constraint(range(self.rows), rule=lambda m, i: m.supply[i] == m.own[i] + m.lack[i])
        m.made = pyo.Constraint(
            range(self.rows),
            rule=lambda m, i: (
                m.own[i]
                == sum(datum(self.T, i, j) * m.x[j] for j in m.x)
                + sum(datum(self.W, i, j) * m.y[j] for j in m.y)
            ),
        )
        m.demand = pyo.Constraint(range(self.rows), rule=lambda m, i: m.supply[i] >= datum(self.h, i))
        cost = sum(datum(self.c, j) * m.x[j] for j in m.x) + sum(datum(self.q, j) * m.y[j] for j in m.y)
        m.cost = pyo.Expression(expr=cost + self.penalty * sum(m.lack.values()) + 3 * m.xi[0] + 7)
        m.goal = pyo.Objective(expr=-m.cost if self.maximise else m.cost, sense=-1 if self.maximise else 1)
        return Case(m, ["x"], {f"xi[{k}]": scipy.stats.uniform(-1, 2) for k in range(3)}, outputs=["cost"])

    def optimum(self, draws):
        """From the arrays themselves, through scipy, so that none of the project's code is involved."""
        count = len(draws)
        c, q, T, W, h, u = (
            [np.tensordot([1, *xi], array, 1) for xi in draws]
            for array in (self.c, self.q, self.T, self.W, self.h, self.u)
        )
        matrix = sp.hstack([np.vstack(T), sp.block_diag(W), sp.eye(count * self.rows)])
        first_stage = np.arange(matrix.shape[1]) < self.nx
        lack = np.ones(count * self.rows)
        result = milp(
            np.concatenate([np.mean(c, axis=0), np.concatenate(q) / count, self.penalty * lack / count]),
            constraints=[
                LinearConstraint(matrix, np.concatenate(h)),
                LinearConstraint(first_stage * 1.0, ub=25),
            ],
            bounds=Bounds(
                0, np.concatenate([np.full(self.nx, 10), *u, lack * (1e9 if self.complete else 0)])
            ),
            integrality=first_stage * self.integer,
            options={"mip_rel_gap": 1e-9},
        )
        assert result.success
        return (result.fun + 3 * draws[:, 0].mean() + 7) * (-1 if self.maximise else 1)


def unruly_case(seed):
    """Any mix of row kinds, bounds, scales and uncertain places, so often infeasible or unbounded."""
    rng = np.random.default_rng(seed)
    first, size, rows = rng.integers(1, 5), rng.integers(6, 12), rng.integers(2, 7)
    unit, money = 10.0 ** rng.integers(-1, 5), 10.0 ** rng.integers(-2, 4)
    m = pyo.ConcreteModel()
    m.xi = pyo.Param(range(2), initialize=0, mutable=True)

    def datum(base, chance):
        return float(base) * (1 + 0.4 * m.xi[rng.integers(2)]) if rng.random() < chance else float(base)

    kinds = [(0, None), (0, 5 * unit), (None, None), (-unit, 3 * unit)]
    m.v = pyo.Var(range(size), bounds=lambda *_: kinds[rng.choice(4, p=[0.45, 0.3, 0.1, 0.15])])
    m.rows = pyo.ConstraintList()
    inside = rng.uniform(0, 2 * unit, size)
    for _ in range(rows):
        columns = rng.choice(size, 4, replace=False)
        weights = rng.choice([-2, -1, 0.5, 1, 3], 4)
        body = sum(datum(weight, 0.1) * m.v[j] for j, weight in zip(columns, weights, strict=True))
        side = datum(weights @ inside[columns], 0.6)
        lower, upper = [(side, side), (side - unit, None), (None, side), (side - unit, side + unit)][
            rng.integers(4)
        ]
        m.rows.add(body == side if lower is upper else (lower, body, upper))
    cost = sum(datum(money * rng.uniform(-0.5, 2), 0.3) * m.v[j] for j in range(size))
    sense = rng.choice([1, -1]).item()
    m.goal = pyo.Objective(expr=sense * cost, sense=sense)
    distributions = {"xi[0]": scipy.stats.uniform(-1, 2), "xi[1]": scipy.stats.norm(0, 0.5)}
    return Case(m, [f"v[{j}]" for j in range(first)], distributions)
