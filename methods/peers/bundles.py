"""A sample in bundles: groups of scenarios that a peer takes as one subproblem."""

import math

import numpy as np

from cases import Problem, Sample
from cases.model import checks
from cases.model.arrays import Mask
from methods.extensive.form import ExtensiveForm
from methods.interface.program import Program
from methods.interface.risk import Risk


def checked_count(bundles: int | None) -> int | None:
    return None if bundles is None else checks.count("method.bundles", bundles)


def finite(limit: float) -> float | None:
    """A bound or a side as modelling libraries take it."""
    return None if math.isinf(limit) else limit


class Bundles:
    """Runs of consecutive scenarios, as equal in size as can be.

    Args:
        problem, sample: what is solved. Every scenario has a positive weight.
        count: the most bundles to make; None makes one of each scenario.
    """

    def __init__(self, problem: Problem, sample: Sample, count: int | None) -> None:
        self.problem, self._sample = problem, sample
        self._members = np.array_split(np.arange(len(sample)), min(count or len(sample), len(sample)))
        self.weights = np.array([sample.weights[members].sum() for members in self._members])
        # A master problem has one cost for the first stage and one constant. Means give the same expectation.
        mean = sample.weights @ problem.features.at(sample.values)
        self.first_costs = problem.cost.at(mean)[: problem.first_stage_size]
        self.constant = float(problem.offset.at(mean)[0])

    def __len__(self) -> int:
        return len(self._members)

    def program(self, number: int) -> Program:
        """A bundle's extensive form, with probabilities that sum to 1. The first stage comes first."""
        members, sample = self._members[number], self._sample
        own = Sample(sample.values[members], sample.weights[members] / self.weights[number])
        program = ExtensiveForm(self.problem, own, Risk()).program()
        program.matrix.eliminate_zeros()
        return program

    def row_kinds(self, program: Program) -> tuple[Mask, Mask]:
        """Of a bundle's rows, those that all bundles share, and those that hold recourse variables."""
        is_shared = np.arange(len(program.row_lower)) < self.problem.first_stage_rows.sum()
        return is_shared, np.diff(program.matrix[:, self.problem.first_stage_size :].indptr) > 0
