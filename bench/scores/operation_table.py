"""The table of a run's expected operation, which is made after the run's clock has stopped."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bench.errors import describe
from bench.runs.artefacts import file_name, load_policy, save_tables
from bench.scores.entries import CaseEntries
from bench.scores.operation import OWN_DRAWS, PROFILES, Observed, Piece, Recorder, joined
from bench.scores.operation_store import read_section
from bench.studies import records
from bench.studies.study import derive_seed
from cases import InputError, Problem
from cases.model.arrays import Floats
from cases.model.operation import Operation
from methods import Context
from methods.evaluation.costs import decision_costs
from methods.evaluation.simulation import Simulator
from methods.solvers import Solver

DIGITS = 6


def of_single_run(
    place: Path,
    problem: Problem,
    operation: Callable[[Problem], Operation],
    answer: Mapping[str, Any],
    solver: Solver,
) -> tuple[list[str], list[str]]:
    """Saves the table of a run outside a study. Returns the tables and notes to add to its record.

    Args:
        place: the run's artefact folder.
        problem: the compiled case.
        operation: the case's field of that name.
        answer: the `first_stage` and `policy_digest` of its record.
        solver: for the recourse.
    """
    try:
        decisions = np.array([list(answer["first_stage"].values())])
        policy = problem.later_stages and load_policy(place, answer["policy_digest"])
        piece, costs = own_profiles(problem, operation(problem), decisions, Context(solver=solver), policy)
        if np.isinf(costs).all():
            raise InputError(f"none of {OWN_DRAWS} draws has an optimal recourse")
        profiles = joined([(piece, 0)], np.ones(OWN_DRAWS))
        assert profiles is not None
        return _save(place, profiles)
    except Exception as error:
        return [], [f"the table of its operation could not be saved: {describe(error)}"]


def add_to_study(case: CaseEntries) -> None:
    """Saves the table of each run of a `case` that lacks it, from the profiles that scoring stored."""
    folder, stored = case.study.folder, read_section(case, PROFILES)
    for entry in case.entries:
        record, profiles = entry.record, stored.get(entry.decision_key)
        place = records.artefact_folder(folder, record.key)
        # A published copy has no artefacts.
        if profiles and place.is_dir() and f"{file_name(profiles.layout['name'])}.csv" not in record.tables:
            tables, notes = _save(place, profiles)
            if tables:
                records.write_record(
                    folder, replace(record, tables=record.tables + tables, notes=record.notes + notes)
                )


def own_profiles(
    problem: Problem, operation: Operation, decisions: Floats, context: Context, policy: Any = None
) -> tuple[Piece, Floats]:
    """The profiles and costs of `decisions` that are not scored, in a few draws that every run shares.

    With more than two stages there is one decision, and the `policy` that follows it.
    """
    sample = problem.uncertainty.scenarios(OWN_DRAWS, derive_seed(0, "operation", None, 0))
    recorder = Recorder(operation, sample.values, np.arange(OWN_DRAWS), len(decisions), {PROFILES: OWN_DRAWS})
    if problem.later_stages:
        costs = (
            Simulator(problem, context).run(decisions[0], policy, sample.values, partial(recorder, 0)).costs
        )
    else:
        costs = decision_costs(problem, decisions, sample, context, observe=recorder)
    if recorder.fault:
        raise recorder.fault
    return recorder.pieces()[PROFILES], costs


def _save(place: Path, profiles: Observed) -> tuple[list[str], list[str]]:
    """Saves the means, if there are any. Returns the file's name, and a note on draws that are left out."""
    unknown = np.all([np.isnan(each.values).all(axis=1) for each in profiles.quantities], axis=0)
    if unknown.all():
        return [], []
    means = {each.name: profiles.summary(each) for each in profiles.quantities}
    steps = profiles.layout["steps"] or [{"step": t} for t in range(profiles.quantities[0].values.shape[1])]
    rows = [
        {**cells, **{name: _rounded(mean[t], mean) for name, mean in means.items()}}
        for t, cells in enumerate(steps)
    ]
    [name] = save_tables(place, {profiles.layout["name"]: rows})
    note = f"{name} leaves out {unknown.sum()} of its {len(unknown)} draws, which have no feasible recourse"
    return [name], [note] if unknown.any() else []


def _rounded(value: float, column: Floats) -> float:
    """To the digits of the column's largest entry, which drops a solver's noise and the sign of a zero."""
    return round(float(value), DIGITS - int(np.log10(np.nanmax(abs(column), initial=1)))) + 0.0
