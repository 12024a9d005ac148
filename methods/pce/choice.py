"""Which algorithm solves the projected model."""

import numpy as np

from cases import InputError, Problem, Trait
from cases.model.arrays import Mask
from methods.interface import tuning
from methods.interface.solver import AbstractSolver

AUTO, INTERIOR_POINT, SPLITTING = ALGORITHMS = ("auto", "interior_point", "splitting")


def obstacle(problem: Problem) -> str:
    """What rules out splitting, which needs one convex, continuous system for all modes; or nothing."""
    size, names, products = problem.first_stage_size, problem.column_names, problem.cost_products
    for trait in (Trait.INTEGER_FIRST_STAGE, Trait.PRODUCTS):
        if trait in problem.traits:
            return f"{trait.value}: see '{problem.traits[trait]}'"
    for entry in np.flatnonzero(problem.matrix.columns >= size).tolist():
        row, column = problem.row_names[problem.matrix.rows[entry]], names[problem.matrix.columns[entry]]
        return f"an uncertain coefficient of a recourse variable: see '{column}' in '{row}'"
    for column in products.right[products.coefficient.varies & (products.right >= size)].tolist():
        return f"an uncertain quadratic cost of a recourse variable: see '{names[column]}'"
    return ""


def refuse_splitting(cause: str) -> InputError:
    return InputError(f"method.algorithm={SPLITTING} cannot solve {cause}; use {AUTO} or {INTERIOR_POINT}")


def splitting_pays(core: Problem, modes: Mask, solver: AbstractSolver) -> bool:
    """For the presolved problem. Any solver but the default was asked for, and so gets the program."""
    size = (core.matrix.constant.nnz + core.column_count) * int(modes.sum())
    return (
        "clarabel" in solver.versions()
        and modes.sum() > 1
        and size >= tuning.SPLITTING_SIZE
        and len(np.unique(core.matrix.columns)) <= tuning.SPLITTING_BORDER
    )
