"""The figures of one case. Each function gives None where the study has nothing for it."""

from collections.abc import Iterator

from bench.report import faults
from bench.report.figures.convergence import bounds, convergence, incumbents
from bench.report.figures.decisions import first_stage_decisions
from bench.report.figures.network import network_map
from bench.report.figures.operation import operation_profiles
from bench.report.figures.policies import safety_factor, violation_rates
from bench.report.figures.steps import both_ends, step_by_step
from bench.report.figures.style import Drawing
from bench.report.figures.tradeoffs import accuracy_against_runtime, excess_against_core_hours
from bench.scores.comparison import Comparison

FIGURES = (
    both_ends,
    step_by_step,
    excess_against_core_hours,
    accuracy_against_runtime,
    first_stage_decisions,
    operation_profiles,
    violation_rates,
    safety_factor,
    convergence,
    bounds,
    incumbents,
    network_map,
)


def case_figures(comparison: Comparison) -> Iterator[Drawing]:
    return faults.built("figure", FIGURES, comparison)
