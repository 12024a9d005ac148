"""The units of a single program, which may be computed: cuts and centres hold rounding errors for zeros.

The fit takes a row or a column of such errors for one in a huge unit, and the tolerances then hide the rest.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cases.model.arrays import Floats, Products, UncertainVector
from methods.interface import tolerances
from methods.interface.program import Program
from methods.solvers.certificate import step_costs
from methods.solvers.scaling import scale_matrix
from methods.solvers.units import Numbers, Units, cost_unit, fit_units


def program_units(program: Program) -> Units:
    """Those in which it is solved, and its answer checked."""
    units, noise = _fitted(program), _noise(program)
    if noise is not None and noise.nnz:
        real = replace(program, matrix=program.matrix - noise)
        other = _within_curvature(real, _fitted(real))
        other = replace(other, rows=np.minimum(other.rows, _row_sizes(program, other.columns)))
        is_narrower = _scaled_span(real, units) > tolerances.UNIT_ROOM * _scaled_span(real, other)
        is_too_large = (units.columns > tolerances.UNIT_ROOM * _likely_steps(real, units.columns)).any()
        # Without squares to give the columns a measure, only what stays negligible is surely noise.
        most = tolerances.BASIS_FEASIBILITY
        if program.hessian is not None:
            most = max(tolerances.SCALED_NOISE, abs(_scaled(program.matrix, units)).max())
        if (is_narrower or is_too_large) and abs(_scaled(noise, other)).max() < most:
            return other
    return _within_curvature(program, units)


def equal_curvatures(program: Program) -> Units | None:
    """For a scaled program, the units that make its squares alike; None if they nearly are."""
    steps = _likely_steps(program, np.ones(len(program.cost)))
    columns = np.where(np.isfinite(steps), steps, 1)
    if _span(np.append(columns, 1)) <= tolerances.UNIT_ROOM:
        return None
    return Units(_row_sizes(program, columns), columns, cost_unit(step_costs(program, columns)))


def _fitted(program: Program) -> Units:
    curvature = None
    if program.hessian is not None:
        entries = program.hessian.tocoo()
        curvature = Products(
            0 * entries.row, entries.row, entries.col, UncertainVector.certain(entries.data, 0)
        )
    return fit_units(
        Numbers(
            *(program.cost, curvature, program.matrix, program.row_products),
            *(program.row_lower, program.row_upper, program.lower, program.upper),
            program.integers,
        )
    )


def _noise(program: Program) -> sp.csr_array | None:
    """The entries that are as rounding errors beside the largest of their row, column, or a typical row."""
    roots, matrix = _curvature_roots(program), program.matrix
    # Squares give their columns a common measure.
    steps = 1 / np.where(roots > 0, roots, np.median(roots[roots > 0]) if roots.any() else 1)
    data = abs(matrix.data) * (steps * ~program.integers)[matrix.indices]
    if _span(data) * tolerances.CANCELLATION < 1:
        return None
    sizes = sp.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape).tocoo()
    rows, columns = sizes.max(axis=1).toarray(), sizes.max(axis=0).toarray()
    typical = np.median(rows[rows > tolerances.CANCELLATION * rows.max()])
    beside = np.maximum(np.maximum(rows[sizes.row], columns[sizes.col]), typical)
    chosen = (sizes.data > 0) & (sizes.data <= tolerances.CANCELLATION * beside)
    return sp.csr_array((matrix.data[chosen], (sizes.row[chosen], sizes.col[chosen])), shape=matrix.shape)


def _within_curvature(program: Program, units: Units) -> Units:
    steps = _likely_steps(program, units.columns)
    if (units.columns <= tolerances.UNIT_ROOM * steps).all():
        return units
    columns = np.minimum(units.columns, steps)
    sizes = _row_sizes(program, columns)
    rows = np.clip(units.rows, sizes / tolerances.UNIT_ROOM, sizes)
    return Units(rows, columns, cost_unit(step_costs(program, columns)))


def _likely_steps(program: Program, columns: Floats) -> Floats:
    """The size of each variable with a square, in a continuous program; for others, infinity.

    Squares measure their variables alike, and an optimum lies about as far as costs pull or limits push.
    """
    roots = _curvature_roots(program)
    if not roots.any() or program.integers.any() or program.row_products is not None:
        return np.full(len(roots), np.inf)
    is_curved, start = roots > 0, np.clip(0, program.lower, program.upper)
    steps = np.divide(1, roots, out=np.zeros(len(roots)), where=is_curved)
    costs = abs(program.cost) * (np.where(program.cost > 0, program.lower, program.upper) != start)
    pulls = np.where(is_curved, costs * steps, np.sqrt(costs * columns))
    rows, rates = program.matrix @ start, abs(program.matrix) @ steps
    pushes = np.maximum(program.row_lower - rows, rows - program.row_upper)[rates > 0] / rates[rates > 0]
    # If nothing moves the optimum from zero, the program's own units are as good as any.
    distance = np.concatenate([pulls, pushes, abs(start) * roots]).max() or np.median(roots[is_curved])
    return _powers_of_two(np.where(is_curved, distance * steps, np.inf))


def _row_sizes(program: Program, columns: Floats) -> Floats:
    """Of each row's terms, or of its nearer side if that is larger."""
    sides = np.minimum(abs(program.row_lower), abs(program.row_upper))
    sizes = np.maximum(abs(program.matrix) @ columns, np.where(sides < tolerances.INFINITE, sides, 0))
    return _powers_of_two(np.where(sizes > 0, sizes, 1))


def _powers_of_two(numbers: Floats) -> Floats:
    return 2.0 ** np.round(np.log2(numbers))


def _curvature_roots(program: Program) -> Floats:
    return 0 * program.cost if program.hessian is None else np.sqrt(abs(program.hessian.diagonal()))


def _scaled(matrix: sp.csr_array, units: Units) -> Floats:
    return scale_matrix(matrix, 1 / units.rows, units.columns).data


def _scaled_span(program: Program, units: Units) -> float:
    """Of the continuous variables' coefficients, or of their curvatures' roots if that is wider."""
    entries = _scaled(program.matrix, units)[~program.integers[program.matrix.indices]]
    return max(_span(entries), _span(_curvature_roots(program) * units.columns))


def _span(numbers: Floats) -> float:
    sizes = abs(numbers[numbers != 0])
    return float(sizes.max(initial=0) / sizes.min(initial=np.inf))
