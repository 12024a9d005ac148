"""Small multistage models, with optima that owe nothing to the compiler or to any method."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import scipy.sparse as sp
import scipy.stats
from scipy.optimize import linprog, milp

from cases import Case, Discrete, Stage

# Birge and Louveaux's financial planning (section 1.2): the expected utility, and the first stocks and bonds.
INVESTOR_OPTIMUM, INVESTOR_FIRST_STAGE = -1.514085, (41.479272, 13.520728)
BUYER_OPTIMUM, BUYER_FORESIGHT, BUYER_AT_MEANS = 0.9375, 0.625, 1.0


def investor():
    """Four stages, maximising, with uncertain matrix entries and eight paths."""
    m = pyo.ConcreteModel()
    assets = ["stocks", "bonds"]
    m.growth = pyo.Param([1, 2, 3], assets, initialize=1, mutable=True)
    m.hold = pyo.Var([0, 1, 2], assets, bounds=(0, None))
    m.over, m.short = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    wealth = [55, *(sum(m.growth[t, a] * m.hold[t - 1, a] for a in assets) for t in (1, 2, 3))]
    m.invest = pyo.Constraint([0, 1, 2], rule=lambda m, t: sum(m.hold[t, :]) == wealth[t])
    m.goal = pyo.Constraint(expr=wealth[3] - m.over + m.short == 80)
    m.utility = pyo.Objective(expr=m.over - 4 * m.short, sense=pyo.maximize)
    year = Discrete([[1.25, 1.14], [1.06, 1.12]])
    stages = [Stage(["hold[0,*]"]), *(Stage([f"hold[{t},*]"], [f"growth[{t},*]"]) for t in (1, 2))]
    return Case(
        m,
        uncertain={tuple(f"growth[{t},{a}]" for a in assets): year for t in (1, 2, 3)},
        stages=[*stages, Stage(observes=["growth[3,*]"])],
    )


def buyer():
    """One unit must be bought: at 1 now, then at 0.5 or 1.5, or last at 0.25 or 2.5, by fair coins.

    Waiting costs (0.5 + 1.375) / 2, and with both later prices in sight (0.25 + 0.25 + 0.5 + 1.5) / 4.
    """
    m = pyo.ConcreteModel()
    m.price = pyo.Param([1, 2], initialize=1, mutable=True)
    m.buy = pyo.Var([0, 1, 2], bounds=(0, 1))
    m.need = pyo.Constraint(expr=sum(m.buy.values()) == 1)
    m.cost = pyo.Objective(expr=m.buy[0] + m.price[1] * m.buy[1] + m.price[2] * m.buy[2])
    stages = [Stage(["buy[0]"]), Stage(["buy[1]"], ["price[1]"]), Stage(observes=["price[2]"])]
    return Case(
        m, uncertain={"price[1]": Discrete([0.5, 1.5]), "price[2]": Discrete([0.25, 2.5])}, stages=stages
    )


def base_stock(periods=3, holding=1.0, backlog=3.0, mean=100.0, deviation=10.0):
    """Orders arrive before a normal demand, and what is missing is backlogged. Returns the case and optimum.

    Ordering up to the newsvendor's quantile is optimal, and is an affine rule.
    """
    m = pyo.ConcreteModel()
    m.t = pyo.RangeSet(periods)
    m.demand = pyo.Param(m.t, initialize=mean, mutable=True)
    m.order, m.over, m.short = (pyo.Var(m.t, bounds=(0, None)) for _ in range(3))
    stock = {0: 0} | {t: m.over[t] - m.short[t] for t in m.t}
    m.balance = pyo.Constraint(m.t, rule=lambda m, t: stock[t] == stock[t - 1] + m.order[t] - m.demand[t])
    m.cost = pyo.Objective(expr=sum(holding * m.over[t] + backlog * m.short[t] for t in m.t))
    stages = [Stage(["order[1]"])] + [
        Stage([f"over[{t}]", f"short[{t}]", *[f"order[{t + 1}]"] * (t < periods)], [f"demand[{t}]"])
        for t in m.t
    ]
    density = scipy.stats.norm.pdf(scipy.stats.norm.ppf(backlog / (holding + backlog)))
    case = Case(m, uncertain={"demand": scipy.stats.norm(mean, deviation)}, stages=stages)
    return case, periods * (holding + backlog) * deviation * density


class RandomStages:
    """A seeded multistage LP with finitely many paths: `.case()`, and `.optimum()` from its own tree.

    Each stage has three variables and two rows, and each but the first observes a side and a price.

    Kinds, which may be combined:
        independent: nothing more.
        tree: one joint table of all stages, in which the nodes differ in their children.
        ar_sides, ar_prices: the side, or the price, is an autoregression in the inputs.
        lagged: rows also use the variables of two stages before.
        matrix: a coefficient on the stage before is uncertain.
        incomplete: no slack; only a first stage that stocks enough leaves every path feasible.
        maximising: the objective is negated and maximised.
    """

    KINDS = ("independent", "tree", "ar_sides", "ar_prices", "lagged", "matrix", "incomplete", "maximising")
    SIZE, ROWS, MOST, PENALTY = 3, 2, 6.0, 20.0

    def __init__(self, seed, *kinds, stages=3, branches=3):
        assert set(kinds) <= set(self.KINDS), kinds
        self.kinds, self.stages, self.sense = kinds, stages, -1 if "maximising" in kinds else 1
        rng = np.random.default_rng(seed)
        self.own = rng.uniform(0.2, 1, (stages, self.ROWS, self.SIZE))
        # Mixed signs: what a stage makes helps the next in one row, and may burden it in the other.
        self.carried = rng.uniform(-0.3, 0.8, (3, stages, self.ROWS, self.SIZE))
        self.carried[2] *= "lagged" in kinds
        self.costs, self.sides = (
            rng.uniform(0.5, 3, (stages, self.SIZE)),
            rng.uniform(2, 5, (stages, self.ROWS)),
        )
        self.exposure = rng.uniform(-1, 1.5, (stages, self.SIZE))

        def outcomes(count):
            return list(zip(rng.normal(size=(count, 2)).round(3), rng.dirichlet([3] * count), strict=True))

        self.outcomes = [outcomes(branches) for _ in range(stages - 1)]
        # A node is its inputs so far, flat, and its probability.
        self.nodes = [[((), 1.0)]]
        for shared in self.outcomes:
            self.nodes.append(
                [
                    ((*history, *values), chance * own)
                    for history, chance in self.nodes[-1]
                    for values, own in (
                        outcomes(rng.integers(1, branches + 1)) if "tree" in kinds else shared
                    )
                ]
            )

    def _data(self, t, inputs, x, reserve):
        """Stage t's cost, and its rows as expressions ≥ 0, from numbers or from Pyomo's components."""
        side, price = (
            sum(
                0.7 ** (t - s) * inputs[2 * s - 2 + k]
                for s in range(1, t + 1)
                if s == t or kind in self.kinds
            )
            for k, kind in enumerate(("ar_sides", "ar_prices"))
        )
        cost = sum((self.costs[t, j] + self.exposure[t, j] * price) * x[t][j] for j in range(self.SIZE))
        rows = []
        for i in range(self.ROWS):
            row = sum(float(self.own[t, i, j]) * x[t][j] for j in range(self.SIZE))
            for lag, j in itertools.product(range(1, min(t, 2) + 1), range(self.SIZE)):
                factor = 1 + 0.3 * side if "matrix" in self.kinds and lag == 1 and j == i else 1
                row = row + float(self.carried[lag, t, i, j]) * factor * x[t - lag][j]
            rows.append(row + x[t][self.SIZE] - (float(self.sides[t, i]) + (1 + i) * side) * reserve[1])
        if "incomplete" not in self.kinds:
            return cost + self.PENALTY * x[t][self.SIZE], rows
        # The slack is drawn from a reserve, which is bought in the first stage; and something must be left.
        left = reserve[0] - sum(x[s][self.SIZE] for s in range(t + 1)) - (2 + side) * reserve[1]
        return cost + (0 if t else 1.5 * reserve[0]), [*rows, left]

    def _bounds(self):
        return [(0, self.MOST)] * self.SIZE + [(0, None)]

    def case(self):
        m = pyo.ConcreteModel()
        later = range(1, self.stages)
        m.shock = pyo.Param(later, ["side", "price"], initialize=0, mutable=True)
        m.x = pyo.Var(range(self.stages), range(self.SIZE + 1), bounds=lambda m, t, j: self._bounds()[j])
        m.reserve = pyo.Var(bounds=(0, None))
        x = [list(m.x[t, :]) for t in range(self.stages)]
        data = [self._data(t, list(m.shock.values()), x, (m.reserve, 1)) for t in range(self.stages)]
        m.rows = pyo.ConstraintList(rule=[row >= 0 for _, rows in data for row in rows])
        m.cost = pyo.Objective(expr=self.sense * sum(cost for cost, _ in data), sense=self.sense)
        if "tree" in self.kinds:
            uncertain = {"shock": Discrete(*zip(*self.nodes[-1], strict=True))}
        else:
            uncertain = {
                (f"shock[{t},side]", f"shock[{t},price]"): Discrete(*zip(*outcomes, strict=True))
                for t, outcomes in zip(later, self.outcomes, strict=True)
            }
        first = Stage(["x[0,*]", *["reserve"] * ("incomplete" in self.kinds)])
        return Case(
            m, uncertain=uncertain, stages=[first, *(Stage(f"x[{t},*]", f"shock[{t},*]") for t in later)]
        )

    def optimum(self, foresight=False):
        """Of the deterministic equivalent; with `foresight`, the second stage sees the whole path."""
        nodes = [(t, *node) for t in range(self.stages) for node in self.nodes[-1 if foresight and t else t]]
        width = self.SIZE + 1
        start = {(t, history): width * k for k, (t, history, _) in enumerate(nodes)}
        # Expressions are vectors of coefficients: the nodes' variables, the reserve, and the constant.
        unit = np.eye(width * len(nodes) + 2)
        cost, rows = 0, []
        for t, history, chance in nodes:
            ancestors = [start[s, history if foresight and s else history[: 2 * s]] for s in range(t + 1)]
            own, needs = self._data(t, history, [unit[k : k + width] for k in ancestors], unit[-2:])
            cost, rows = cost + chance * own, rows + needs
        rows = np.array(rows)
        found = linprog(
            cost[:-1], -rows[:, :-1], rows[:, -1], bounds=self._bounds() * len(nodes) + [(0, None)]
        )
        assert found.status == 0, found.message
        return self.sense * found.fun


def tree_optimum(problem):
    """Of a compiled problem with few paths: a copy for each, tied where the histories agree. No integers."""
    paths, stages, size = problem.uncertainty.scenarios("all", 0), problem.stages, problem.column_count
    columns, seen = np.empty((len(paths), size), dtype=int), {}
    for k, values in enumerate(paths.values):
        known = [values[stages.inputs <= t].tobytes() for t in range(stages.count)]
        columns[k] = [seen.setdefault((j, known[t]), len(seen)) for j, t in enumerate(stages.columns)]
    cost, lower, upper = np.zeros(len(seen)), np.full(len(seen), -math.inf), np.full(len(seen), math.inf)
    offset, matrices, sides = 0.0, [], []
    for own, weight, features in zip(columns, paths.weights, problem.features.at(paths.values), strict=True):
        cost[own] += weight * problem.cost.at(features)
        offset += weight * problem.offset.at(features)[0]
        lower[own], upper[own] = problem.lower.at(features), problem.upper.at(features)
        matrix = sp.coo_array(problem.matrix.at(features))
        matrices.append(
            sp.coo_array((matrix.data, (matrix.row, own[matrix.col])), (matrix.shape[0], len(seen)))
        )
        sides.append([problem.row_lower.at(features), problem.row_upper.at(features)])
    found = milp(cost, constraints=(sp.vstack(matrices), *np.hstack(sides)), bounds=(lower, upper))
    assert found.status == 0, found.message
    return problem.sense * (found.fun + offset)
