"""The basis of a problem: products of its independent blocks' polynomials."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from cases import Discrete, InputError, Problem
from cases.model import limits
from cases.model.arrays import Indices
from cases.model.features import CONSTANT, Features
from cases.model.stages import latest
from cases.model.uncertainty import Block, Uncertainty
from methods.interface import tolerances
from methods.pce.overrides import by_name
from methods.pce.polynomials import Polynomials, Recurrences, orthonormal
from methods.pce.quadrature import Quadrature

SMALLER = "lower method.degree, or some inputs' degrees with method.input_degrees"


@dataclass(frozen=True)
class Basis:
    polynomials: Polynomials
    quadratures: list[Quadrature]
    factors: list[Polynomials]  # each block's own
    local: Indices  # modes × blocks: which of each block's polynomials a mode multiplies
    stages: Indices  # for each mode, the first that knows all of its inputs

    def __len__(self) -> int:
        return len(self.local)


def input_degrees(uncertainty: Uncertainty, total: int, given: Mapping[str, float]) -> Indices:
    """Each input's highest degree. Refuses what the distributions cannot carry, and too large a basis."""
    asked = np.full(len(uncertainty), total, dtype=object)
    for position, degree in by_name(given, uncertainty.names, "input_degrees", "uncertain input").items():
        asked[position] = int(degree)
    # An input that never varies has only the constant.
    asked[
        [
            distribution.deviation == 0 or _value_count(distribution.table) == 1
            for distribution in uncertainty.distributions
        ]
    ] = 0
    for block in uncertainty.blocks:
        for i, distribution in zip(block.inputs, block.distributions, strict=True):
            values = _value_count(distribution.table)
            if asked[i] >= values and (len(block.inputs) == 1 or block.table is None):
                raise InputError(
                    f"'{uncertainty.names[i]}' takes only {values} values, so it cannot carry degree "
                    f"{asked[i]}; its highest is {values - 1}: {SMALLER}"
                )
    if asked.max(initial=0) > tolerances.HIGHEST_DEGREE:
        limits.require_within(_size_of_equal_degrees(asked, total), limits.BASIS_SIZE, "basis size", SMALLER)
        limits.require_within(asked.max(), tolerances.HIGHEST_DEGREE, "degree", SMALLER)
    degrees = asked.astype(int)
    limits.require_within(basis_size(uncertainty, total, degrees), limits.BASIS_SIZE, "basis size", SMALLER)
    return degrees


def basis_size(uncertainty: Uncertainty, total: int, degrees: Indices) -> int:
    """Counted without listing a mode. Dependent inputs may have fewer, or across stages more."""
    total = min(total, int(degrees.sum()))
    by_degree, pure_powers = np.ones(1, dtype=object), 0
    for block in uncertainty.blocks:
        counts = np.ones(1, dtype=object)
        for degree in degrees[block.inputs]:
            counts = np.convolve(counts, np.ones(degree + 1, dtype=object))[: total + 1]
            pure_powers += max(int(degree) - total, 0)
        if block.table is not None:
            counts = np.diff(np.minimum(np.cumsum(counts), len(block.table.values)), prepend=0)
        by_degree = np.convolve(by_degree, counts)[: total + 1]
    return int(by_degree.sum()) + pure_powers


def build_basis(problem: Problem, total: int, degrees: Indices) -> Basis:
    uncertainty, width = problem.uncertainty, max(int(degrees.max(initial=0)), 1)
    orders = _moment_orders(problem, total, degrees)
    centres, norms = np.zeros((len(uncertainty), width)), np.ones((len(uncertainty), width))
    quadratures, factors, grades = [], [], []
    for block in uncertainty.blocks:
        names = [uncertainty.names[i] for i in block.inputs]
        quadrature = Quadrature(block, names, orders[block.inputs].tolist())
        rule = quadrature.for_polynomials
        own = degrees[block.inputs]
        carried = np.minimum(
            own, [_value_count(distribution.table) - 1 for distribution in block.distributions]
        ).astype(int)
        if len(own) > 1:
            modes = basis_size(Uncertainty(uncertainty.names, (block,)), total, degrees)
            limits.require_within(modes * len(rule), limits.PROJECTED_NONZEROS, "modes × points", SMALLER)
        factor, own_grades = orthonormal(rule, carried, total, width, problem.stages.inputs[block.inputs])
        _require_carried(block, names, int(own.max()), factor)
        centres[block.inputs], norms[block.inputs] = factor.recurrences.centres, factor.recurrences.norms
        quadratures.append(quadrature)
        factors.append(factor)
        grades.append(own_grades.tolist())

    modes_as_parts = sorted(_modes(grades, total), key=lambda mode: mode[0])
    local = np.zeros((len(modes_as_parts), len(factors)), dtype=np.int16)
    for mode, (_, parts) in enumerate(modes_as_parts):
        for position, own_mode in parts:
            local[mode, position] = own_mode
    exponents = np.zeros((len(local), len(uncertainty)), dtype=np.int8)
    for position, (block, factor) in enumerate(zip(uncertainty.blocks, factors, strict=True)):
        exponents[:, block.inputs] = factor.exponents[local[:, position]]
    mixing = _mixing([parts for _, parts in modes_as_parts], factors)
    polynomials = Polynomials(Recurrences(centres, norms), exponents, mixing)
    stages = latest(sp.csr_array(exponents), problem.stages.inputs)
    return Basis(polynomials, quadratures, factors, local, stages)


def polynomial_degree(features: Features, index: int) -> float:
    """A feature's total degree in the inputs; infinite when it is no polynomial."""
    if index == CONSTANT:
        return 0
    feature = features.items[index]
    if feature.operation == "input":
        return 1
    if feature.operation not in ("product", "power"):
        return math.inf
    degrees = [
        max((polynomial_degree(features, k) for k, _ in part), default=0) for part in feature.arguments
    ]
    if feature.operation == "product":
        return sum(degrees)
    exponent = sum(weight for _, weight in feature.arguments[1])
    return degrees[0] * exponent if degrees[1] == 0 and exponent > 0 and exponent % 1 == 0 else math.inf


Parts = tuple[tuple[int, int], ...]  # (block, its own mode) for each factor of a mode other than 1


def _modes(grades: list[list[int]], total: int) -> list[tuple[int, Parts]]:
    """Every mode with its degree, from the grades of each block's polynomials."""
    modes: list[tuple[int, Parts]] = [(0, ())]
    with_room = modes[:]
    for position, own_degrees in enumerate(grades):
        new = [
            (degree + own_degrees[own], (*parts, (position, own)))
            for degree, parts in with_room
            for own in range(1, len(own_degrees))
            if degree + own_degrees[own] <= total or not parts
        ]
        modes += new
        limits.require_within(len(modes), limits.BASIS_SIZE, "basis size", SMALLER)
        with_room += [mode for mode in new if mode[0] < total]
    return modes


def _mixing(modes: list[Parts], factors: list[Polynomials]) -> sp.csr_array:
    number = {parts: mode for mode, parts in enumerate(modes)}

    def terms(position: int, own: int) -> Iterator[tuple[tuple[int, int], float]]:
        mixing = factors[position].mixing
        for entry in range(mixing.indptr[own], mixing.indptr[own + 1]):
            yield (position, int(mixing.indices[entry])), mixing.data[entry]

    entries = [
        (
            math.prod(weight for _, weight in choice),
            mode,
            number[tuple(part for part, _ in choice if part[1])],
        )
        for mode, parts in enumerate(modes)
        for choice in itertools.product(*itertools.starmap(terms, parts))
    ]
    weights, rows, columns = zip(*entries, strict=True)
    return sp.csr_array((np.array(weights, dtype=float), (rows, columns)), shape=(len(modes), len(modes)))


def _moment_orders(problem: Problem, total: int, degrees: Indices) -> Indices:
    """The highest moment of each input that the projection integrates."""
    reach = degrees.copy()
    for block in problem.uncertainty.blocks:
        # Dependent inputs stand in each other's polynomials.
        own = degrees[block.inputs]
        reach[block.inputs] = max(own.max(), min(total, int(own.sum())))
    matrix, cost_products, row_products = problem.matrix, problem.cost_products, problem.row_products
    recourse_entries = matrix.terms[np.flatnonzero(matrix.columns >= problem.first_stage_size)]
    orders = (3 if len(row_products) else 2) * reach
    for indices, modes_multiplied in [
        (set(problem.features.used), 1),
        ({*recourse_entries.indices, *cost_products.coefficient.terms.indices}, 2),
        (set(row_products.coefficient.terms.indices), 3),
    ]:
        for index in indices:
            inputs = list(problem.features.items[index].inputs)
            degree = polynomial_degree(problem.features, index)
            if degree <= tolerances.HIGHEST_DEGREE:
                orders[inputs] = np.maximum(orders[inputs], modes_multiplied * reach[inputs] + int(degree))
    return orders


def _require_carried(block: Block, names: list[str], degree: int, factor: Polynomials) -> None:
    highest = int(factor.exponents.sum(axis=1).max())
    if block.table is not None and highest < degree:
        listed = ", ".join(f"'{name}'" for name in names[:3]) + (", …" if len(names) > 3 else "")
        raise InputError(
            f"the {len(block.table.values)} joint outcomes of {listed} cannot carry degree {degree}; "
            f"their highest is {highest}: {SMALLER}"
        )


def _value_count(table: Discrete | None) -> float:
    return math.inf if table is None else len(table.values)


def _size_of_equal_degrees(degrees: Indices, total: int) -> int:
    """The size that the inputs of full degree alone make; quick for any degree."""
    full = int((degrees >= total).sum())
    return math.comb(full + total, full)
