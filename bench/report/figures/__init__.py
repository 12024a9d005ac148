"""Every figure, by the name of its files. Each function gives None where the study has nothing for it."""

from collections.abc import Callable, Iterator
from typing import Any

from bench.report import faults
from bench.report.figures.convergence import bounds, convergence, incumbents
from bench.report.figures.decisions import first_stage_decisions
from bench.report.figures.inputs_stages import inputs_and_stages
from bench.report.figures.network import network_map
from bench.report.figures.operation import operation_profiles
from bench.report.figures.policies import safety_factor, violation_rates
from bench.report.figures.profiles import gap_against_time, performance_profile
from bench.report.figures.scaling import by_inputs
from bench.report.figures.steps import both_ends, pair_by_pair, step_by_step
from bench.report.figures.style import Drawing
from bench.report.figures.tradeoffs import accuracy_against_runtime, excess_against_core_hours
from bench.report.figures.winners import case_by_case
from bench.scores.comparison import Comparison

Builders = dict[str, Callable[[Any], Drawing | None]]
# By what they are drawn from: one case's Comparison, those of all cases, the Instances, or the Study.
OF_A_CASE: Builders = {
    "pairs": pair_by_pair,
    "steps_ends": both_ends,
    "step_by_step": step_by_step,
    "excess_cost": excess_against_core_hours,
    "accuracy_runtime": accuracy_against_runtime,
    "bids": first_stage_decisions,
    "operation": operation_profiles,
    "violation_rates": violation_rates,
    "safety_factor": safety_factor,
    "convergence": convergence,
    "bounds": bounds,
    "incumbents": incumbents,
    "network": network_map,
}
OF_CASES: Builders = {"inputs_stages": inputs_and_stages, "case_by_case": case_by_case}
OF_INSTANCES: Builders = {"performance_profile": performance_profile, "gap_against_time": gap_against_time}
OF_THE_STUDY: Builders = {"by_inputs": by_inputs}
FIGURES = tuple(OF_A_CASE.values())


def case_figures(comparison: Comparison) -> Iterator[Drawing]:
    return faults.built("figure", FIGURES, comparison)
