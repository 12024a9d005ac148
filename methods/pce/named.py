"""The whole projected model, with a name for each part."""

import numpy as np

from cases import Problem
from cases.model.arrays import Floats, Indices
from methods.interface.named import NamedProgram, distinct
from methods.pce.constraints import Constraints
from methods.pce.galerkin import coefficient_mask
from methods.pce.integrals import Integrals
from methods.pce.projection import project


def named_projection(problem: Problem, safety: Floats, integrals: Integrals) -> NamedProgram:
    modes, early = len(integrals.basis), problem.first_stage_size
    constraints = Constraints.of(problem, safety)
    kept = constraints.restricts
    kept[problem.row_count : problem.row_count + early] = False  # these stay bounds
    rows = np.flatnonzero(kept)
    free = coefficient_mask(problem, integrals)
    projected = project(problem, constraints.select(rows), free, integrals)

    variables = list(problem.column_names)
    constraint_names = [*problem.row_names, *(f"{name}.bound" for name in variables)]
    kept_names = [constraint_names[row] for row in rows]

    def with_modes(names: list[str], numbers: Indices) -> list[str]:
        return [f"{names[number // modes]}@{number % modes}" for number in numbers.tolist()]

    cones = projected.program
    entries = with_modes([f"{name}.slack" for name in kept_names], projected.cone_rows)
    column_names = variables[:early] + with_modes(variables, np.flatnonzero(free)[early:]) + entries
    row_names = with_modes(kept_names, projected.linear_rows) + [f"{name}.definition" for name in entries]
    row_names += [f"{kept_names[number // modes]}.cone" for number in projected.cone_rows[cones.heads]]
    program = cones.with_cones_as_products()
    return NamedProgram(program, problem.sense, distinct(column_names), distinct(row_names))
