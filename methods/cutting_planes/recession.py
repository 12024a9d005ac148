"""Whether a sample's problem is unbounded, by cutting planes on its recession cone."""

import numpy as np

from cases import Problem, Sample
from methods.cutting_planes.cuts import Cuts
from methods.cutting_planes.master import Master
from methods.interface import tolerances, tuning
from methods.interface.method import Context
from methods.interface.risk import Risk
from methods.interface.status import Status
from methods.reductions.auxiliary import recession_cone
from methods.subproblems.scaled_oracle import ScaledOracle


def has_unbounded_ray(problem: Problem, sample: Sample, context: Context, risk: Risk) -> bool:
    """True once a direction is found along which the scaled problem's cost falls. It runs on one rank."""
    size = problem.first_stage_size
    if np.isfinite([problem.lower.constant[:size], problem.upper.constant[:size]]).all():
        return False
    cone = recession_cone(problem)
    oracle = ScaledOracle(cone, sample, context.for_side_task())
    master = Master(Cuts(cone, sample, 100, risk), context.solver, gap=1e-6)
    # The direction that is steepest at the mean is the likeliest.
    direction = oracle.mean_value().first_stage
    for _ in range(tuning.RAY_PASSES):
        if direction is None:
            proposal = master.solve(context.deadline)
            if proposal.status is not Status.OPTIMAL or proposal.bound > -tolerances.FEASIBILITY:
                return False
            direction = proposal.decision
        found = oracle.evaluate(direction)
        if not found.feasibility.any():
            slope = risk(found.costs, sample.weights)
            if slope < -tolerances.FEASIBILITY * max(float(sample.weights @ found.sizes), 1):
                return True
        if not master.cuts.add(found.intercepts, found.subgradients, found.feasibility, direction):
            return False
        direction = None
    return False
