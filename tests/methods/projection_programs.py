"""Seeded convex quadratic programs like those of level and proximal methods, built around their optimum."""

import numpy as np

from methods.solvers import Program


def projection(seed):
    """A program and one of its minimisers, whose optimality conditions give the costs and the sides."""
    rng = np.random.default_rng(seed)
    size, count = rng.choice([2, 5, 12, 30]), rng.choice([1, 4, 15, 60])

    def sometimes(chance, shape=None):
        return rng.random(shape) < chance

    def noise(*shape):
        """What rounding leaves of zeros."""
        return rng.normal(size=shape) * 10.0 ** rng.uniform(-20, -12, shape) * sometimes(0.6, shape)

    matrix = rng.normal(size=(count, size)) * sometimes(rng.choice([0.3, 1]), (count, size))
    if sometimes(0.5):  # nearly parallel, as cuts from nearby points are
        matrix = matrix[rng.integers(min(count, 3), size=count)]
        matrix *= 1 + 10.0 ** -rng.integers(2, 11) * rng.normal(size=matrix.shape)
    matrix[:, sometimes(rng.choice([0, 0.3, 0.7]), size)] = 0
    best = rng.uniform(0, 1, size) * sometimes(0.7, size) * rng.choice([0, 1e-6, 1, 1, 1, 1e3])
    is_noisy = sometimes(0.5)
    matrix = np.where(matrix == 0, is_noisy * noise(count, size), matrix)

    hessian = np.eye(size)
    if sometimes(0.3):
        hessian = np.diag(1.0 * (np.arange(size) < rng.integers(1, size)))
    elif sometimes(0.25):
        factor = rng.integers(-2, 3, (rng.integers(1, size + 1), size))
        hessian = 1.0 * factor.T @ factor

    reach = best.max() or 1.0
    pull = reach * rng.choice([0, 1e-5, 1, 1, 1])
    is_real = abs(matrix).max(axis=1) > 1e-6
    is_active, at_bound = (
        sometimes(rng.choice([0.1, 0.5]), count) & is_real,
        (best == 0) & sometimes(0.8, size),
    )
    duals = pull * rng.random(count) * is_active * sometimes(0.7, count)
    slack = np.where(is_real, 10.0 ** rng.uniform(rng.choice([-8, -1]), 0, count), 1) * reach * ~is_active
    cost = duals @ matrix + pull * rng.random(size) * at_bound * sometimes(0.6, size) - hessian @ best
    row_lower = matrix @ best - slack
    row_upper = np.where(is_active & sometimes(0.05, count), row_lower, np.inf)
    lower = np.where(at_bound, 0, rng.choice([-np.inf, -reach]))
    upper = np.where(hessian.diagonal() == 0, best + reach * sometimes(0.5, size), np.inf)
    columns, rows, (money,) = (10.0 ** (rng.uniform(-4, 4, n) * sometimes(0.25)) for n in (size, count, 1))
    program = Program(
        money * cost * columns,
        rows[:, None] * matrix * columns,
        *(rows * row_lower, rows * row_upper, lower / columns, upper / columns),
        hessian=money * columns[:, None] * hessian * columns,
    )
    return program, best / columns, money * reach**2
