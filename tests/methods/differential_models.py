"""Seeded two-stage models of every structure, as well-scaled arrays and as a case in awkward units."""

from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo

from cases import Case, Discrete

BOUNDS = np.array([(0, np.inf), (0, 6), (-2, 4), (-np.inf, np.inf), (-np.inf, 5), (1, 1)])
SIDES = np.array([(0, np.inf), (-1, np.inf), (-np.inf, 0), (-np.inf, 1), (-1, 2), (0, 0)])


@dataclass
class Model:
    """Minimise the risk of offset + cost·v over row_lower ≤ matrix v ≤ row_upper and lower ≤ v ≤ upper.

    Each of these arrays is affine in the inputs: its first axis holds the constant, then each input's slope.
    """

    first_stage: int  # the first columns
    first_stage_rows: int  # the first rows, which are certain and hold no other column
    offset: np.ndarray
    cost: np.ndarray
    matrix: np.ndarray
    row_lower: np.ndarray
    row_upper: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray
    inputs: np.ndarray  # a row for each scenario
    weights: np.ndarray
    cvar_weight: float
    cvar_level: float
    # Only the case has these: a variable is v / its unit, and a negative `money` maximises.
    column_units: np.ndarray
    row_units: np.ndarray
    money: float

    def in_each_scenario(self, array):
        return array[0] + np.tensordot(self.inputs, array[1:], 1)

    def case(self):
        m = pyo.ConcreteModel()
        m.xi = pyo.Param(range(self.inputs.shape[1]), initialize=0, mutable=True)
        m.zero = pyo.Param(initialize=0, mutable=True)  # keeps an empty row or column in the model

        def datum(affine):
            constant, *slopes = affine.tolist()
            return constant + sum(s * m.xi[k] for k, s in enumerate(slopes) if s)

        def limit(affine):
            return datum(affine) if np.isfinite(affine[0]) else None

        def dot(affine):
            terms = [datum(affine[:, j] * self.column_units[j]) * m.v[j] for j in m.v if affine[:, j].any()]
            return sum(terms) if terms else m.zero * m.v[0]

        m.v = pyo.Var(
            range(len(self.integer)),
            domain=lambda _, j: pyo.Integers if self.integer[j] else pyo.Reals,
            bounds=lambda _, j: tuple(
                limit(b[:, j] / self.column_units[j]) for b in (self.lower, self.upper)
            ),
        )
        m.rows = pyo.ConstraintList()
        for i, unit in enumerate(self.row_units):
            lower, body, upper = self.row_lower[:, i], dot(unit * self.matrix[:, i]), self.row_upper[:, i]
            is_equality = lower[0] == upper[0]
            m.rows.add(
                body == limit(unit * lower)
                if is_equality
                else (limit(unit * lower), body, limit(unit * upper))
            )
        goal = dot(self.money * self.cost) + datum(self.money * self.offset) + m.zero * sum(m.v.values())
        m.goal = pyo.Objective(expr=goal, sense=pyo.minimize if self.money > 0 else pyo.maximize)
        names = tuple(f"xi[{k}]" for k in m.xi)
        first_stage = [f"v[{j}]" for j in range(self.first_stage)]
        return Case(m, first_stage, {names: Discrete(self.inputs, self.weights)})


def random_model(seed):
    """Built around a feasible point and feasible duals, which the uncertainty may then spoil."""
    rng = np.random.default_rng(seed)
    integers = rng.choice(
        ["none", "first", "second", "both", "binary first"], p=[0.62, 0.16, 0.04, 0.06, 0.12]
    )
    has_integer_recourse = integers in ("second", "both", "binary first")
    count = rng.integers(45, 120) if rng.random() < 0.25 and not has_integer_recourse else rng.integers(1, 7)
    is_large = seed % 16 == 15 and not has_integer_recourse
    inputs, weights = _scenarios(rng, 300 if is_large else count)
    matrix, first, own_rows = _matrix(rng, 3 if is_large else 1)
    height, width = matrix.shape
    is_late_column, is_late_row = np.arange(width) >= first, np.arange(height) >= own_rows

    lower, upper = BOUNDS[rng.choice(len(BOUNDS), width, p=[0.36, 0.3, 0.14, 0.11, 0.06, 0.03])].T
    stages = np.where(is_late_column, has_integer_recourse, integers in ("first", "both"))
    integer = stages & (rng.random(width) < 0.5)
    # Branch and bound need not end where integers have no bounds, so few of them may lack one.
    most = np.where(is_late_column | (seed % 2 == 1), 8, np.inf)
    lower, upper = np.where(integer, np.clip([lower, upper], -3, most), [lower, upper])
    if integers == "binary first":
        integer[:first], lower[:first], upper[:first] = True, 0, 1
    point = np.clip(rng.integers(-1, 4, width), lower, upper)
    row_lower, row_upper = matrix @ point + SIDES[rng.integers(len(SIDES), size=height)].T
    cost = _signed(rng, row_lower, row_upper) @ matrix + _signed(rng, lower, upper)
    if rng.random() < 0.15:
        cost = rng.normal(size=width) * (rng.random(width) < 0.8)

    def affine(constant, varies=False, spread=0.0):
        shape = (inputs.shape[1], *np.shape(constant))
        slopes = spread * rng.normal(size=shape) * (rng.random(shape) < 0.5) * varies
        return np.concatenate([[constant], slopes])

    def sometimes(chance):
        return rng.random() < chance

    is_complete = sometimes(0.55)
    shift = affine(np.zeros(height), is_late_row & sometimes(0.9), 1.5 if is_complete else 0.4)
    entries = (matrix != 0) & is_late_row[:, None] & (rng.random(matrix.shape) < 0.3)
    entries &= np.where(is_late_column, sometimes(0.2), sometimes(0.3))
    is_boxed = np.isfinite(upper - lower)
    arrays = {
        "cost": affine(cost, sometimes(0.35) & (is_boxed | sometimes(0.4)), 0.4),
        "matrix": affine(matrix, entries, 0.2),
        "lower": affine(lower),
        "upper": affine(upper, is_late_column & (upper > lower) & ~integer & sometimes(0.2), 0.3),
        "integer": integer,
    }
    if is_complete:
        slacks = np.kron(np.eye(height)[:, is_late_row], [1, -1])
        size = slacks.shape[1]
        added = {
            "cost": affine(rng.uniform(4, 8, size) * rng.choice([1, 30, 10_000])),
            "matrix": affine(slacks),
            "lower": affine(np.zeros(size)),
            "upper": affine(np.full(size, np.inf)),
            "integer": np.zeros(size, dtype=bool),
        }
        arrays = {name: np.concatenate([array, added[name]], axis=-1) for name, array in arrays.items()}

    digits = rng.choice([0, 0, 2, 5])
    columns, rows, (money,) = (
        10 ** rng.uniform(-digits, digits, n) for n in (len(arrays["integer"]), height, 1)
    )
    return Model(
        first,
        own_rows,
        offset=affine(rng.choice([0, 5, -40]), sometimes(0.3), 1.0),
        row_lower=affine(row_lower) + shift,
        row_upper=affine(row_upper) + shift,
        **arrays,
        inputs=inputs,
        weights=weights,
        cvar_weight=rng.choice([0, 0.3, 0.9, 1], p=[0.64, 0.12, 0.06, 0.18]).item(),
        cvar_level=rng.choice([0.5, 0.8, 0.95]).item(),
        column_units=np.where(arrays["integer"], 1, columns),
        row_units=rows,
        money=money * rng.choice([1, -1], p=[0.7, 0.3]),
    )


def integer_model(seed):
    """Capacities are bought for whole jobs, whose sizes, worth and room vary. The seed picks the first stage:
    binary, continuous with fixed charges, general integer, or without upper bounds."""
    rng, kind = np.random.default_rng([seed, 27]), seed % 4
    sites, periods, jobs = rng.integers(1, 4), rng.integers(1, 3), rng.integers(2, 4)
    inputs, weights = _scenarios(rng, rng.integers(1, 7))
    inputs = inputs.clip(-1, 1)
    charges = sites * (kind == 1)
    first, each = sites + charges, sites * jobs + sites
    width, height = first + periods * each, 1 + charges + periods * (sites + jobs)
    matrix, cost = np.zeros((height, width)), rng.uniform(0.5, 3, width)
    row_lower, row_upper = np.full(height, -np.inf), np.zeros(height)
    lower, upper, integer = np.zeros(width), np.ones(width), np.ones(width, dtype=bool)
    upper[:sites] = [1, np.inf, 5, np.inf][kind]
    integer[:sites] = [True, False, True, rng.random(sites) < 0.5][kind]
    matrix[0, :sites], row_upper[0] = -1 if kind == 3 else 1, rng.integers(2, 9)
    for site in range(charges):
        matrix[1 + site, [site, sites + site]] = 1, -6
    is_complete, has_overflow, is_whole = rng.random(3) < [0.6, 0.4, 0.4]
    for period in range(periods):
        row, column = 1 + charges + period * (sites + jobs), first + period * each
        takes = column + np.arange(sites * jobs).reshape(sites, jobs)
        overflows, rooms = column + sites * jobs + np.arange(sites), row + np.arange(sites)
        # A site draws on its own capacity, and perhaps on others'.
        shares = np.eye(sites) + (rng.random((sites, sites)) < 0.3) * rng.choice([1, 0.5, -0.25])
        matrix[rooms, :sites] = -shares * (4 if kind == 0 else 1)
        sizes = rng.uniform(0.5, 2.5, takes.shape)
        matrix[rooms[:, None], takes], matrix[rooms, overflows] = sizes.round() if is_whole else sizes, -1
        matrix[row + sites + np.arange(jobs), takes] = 1
        cost[takes], cost[overflows] = -rng.integers(1, 9, takes.shape), rng.integers(4, 20, sites)
        upper[overflows], integer[overflows] = np.inf if has_overflow else 0, False
        most = rng.choice([1, 1, 2])
        upper[takes], row_upper[row + sites : row + sites + jobs] = most, most
        row_lower[row + sites] = -np.inf if is_complete else 1
    is_late_row, is_late_column = np.arange(height) > charges, np.arange(width) >= first

    def affine(constant, varies=False, spread=0.0):
        slopes = spread * rng.uniform(-1, 1, (inputs.shape[1], *np.shape(constant))) / inputs.shape[1]
        return np.concatenate([[constant], slopes * varies])

    is_room = is_late_row & matrix[:, :sites].any(axis=1)
    entries = is_room[:, None] & np.where(is_late_column, integer & ~is_whole, rng.random() < 0.2)
    digits = rng.choice([0, 0, 3])
    return Model(
        first,
        1 + charges,
        offset=affine(rng.choice([0, 5, -40]), True, 1.0),
        cost=affine(cost, np.where(is_late_column, rng.random() < 0.5, rng.random() < 0.2), 0.4),
        matrix=affine(matrix, entries & (matrix != 0), 0.4),
        row_lower=affine(row_lower),
        row_upper=affine(row_upper, is_room, 1.0),
        lower=affine(lower),
        upper=affine(upper),
        integer=integer,
        inputs=inputs,
        weights=weights,
        cvar_weight=rng.choice([0, 0.4, 1], p=[0.6, 0.25, 0.15]).item(),
        cvar_level=rng.choice([0.5, 0.8]).item(),
        column_units=np.where(integer, 1, 10 ** rng.uniform(-digits, digits, width)),
        row_units=10 ** rng.uniform(-digits, digits, height),
        money=10 ** rng.uniform(-digits, digits) * rng.choice([1, -1]),
    )


def _scenarios(rng, count):
    """Some have a scenario that is rare and far from the others, or one of weight zero."""
    inputs = rng.uniform(-1, 1, (count, rng.integers(1, 5)))
    weights = rng.uniform(0.2, 1, count) if rng.random() < 0.6 else np.ones(count)
    if count > 1 and rng.random() < 0.25:
        weights[0] *= 10.0 ** -rng.integers(3, 9)
        inputs[0] *= rng.choice([1, 3, 30])
    if count > 2 and rng.random() < 0.15:
        weights[1] = 0
    return inputs, weights / weights.sum()


def _matrix(rng, size):
    """The matrix, its first-stage columns, and their own rows. The recourse has independent blocks."""
    first, own_rows, blocks = rng.integers(1, 6), rng.integers(0, 3), rng.choice([1, 1, 2, 4])
    heights, widths = (
        rng.integers(1, 2 + 5 * size // blocks, blocks),
        rng.integers(1, 3 + 6 * size // blocks, blocks),
    )
    row_block = np.repeat(np.arange(-1, blocks), [own_rows, *heights])
    column_block = np.repeat(np.arange(-1, blocks), [first, *widths])
    allowed = (row_block[:, None] == column_block) | (column_block < 0)
    if rng.random() < 0.5:
        # Each first-stage variable serves one block, so that the cost is separable in them too.
        allowed[own_rows:, :first] = row_block[own_rows:, None] == rng.integers(blocks, size=first)
    shape = allowed.shape
    # Whole numbers give ties and degenerate bases.
    values = rng.choice([-2, -1, -1, 1, 1, 1, 2, 3], shape) * (
        rng.uniform(0.5, 1.5, shape) ** rng.integers(2)
    )
    matrix = values * allowed * (rng.random(shape) < rng.choice([0.4, 0.7, 1]))
    if rng.random() < 0.15:
        matrix[-1] = 2 * matrix[rng.integers(len(matrix))]
    matrix[rng.random(shape[0]) < 0.06] = 0
    matrix[:, rng.random(shape[1]) < 0.05] = 0
    return matrix, first, own_rows


def _signed(rng, lower, upper):
    """Multipliers that lean only on limits that exist."""
    values = rng.normal(size=len(lower)) * (rng.random(len(lower)) < 0.85)
    values = np.where(np.isfinite(np.where(values > 0, lower, upper)), values, -values)
    return values * (np.isfinite(lower) | np.isfinite(upper))
