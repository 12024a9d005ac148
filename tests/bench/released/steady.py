"""A plug-in as one could be written for commit 0ca0622, with that layout's module names."""

from dataclasses import replace

import numpy as np
from methods.base import Method

from methods.extensive import Extensive


class Idle:
    """A policy without any recourse. It holds the problem, so its pickle names that one's modules."""

    def __init__(self, problem, first_stage):
        self.matrix, self.names, self.first_stage = problem.matrix, problem.column_names, first_stage

    def values(self, inputs):
        row = np.zeros(self.matrix.shape[1])
        row[: len(self.first_stage)] = self.first_stage
        return np.tile(row, (len(inputs), 1))

    def save(self, path):
        np.savez(path, first_stage=self.first_stage)


class Steady(Method):
    def solve(self, problem, context):
        solution = Extensive("all").solve(problem, context)
        return replace(solution, policy=Idle(problem, solution.first_stage))
