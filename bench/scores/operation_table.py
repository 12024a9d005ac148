"""The table of a run's expected operation, which is made after the run's clock has stopped."""

from pathlib import Path

import numpy as np

from bench.config.targets import rebuild
from bench.errors import describe
from bench.runs.artefacts import file_name, save_tables
from bench.scores.entries import CaseEntries
from bench.scores.operation import OWN_DRAWS, PROFILES, Observed, Piece, Recorder, joined
from bench.scores.operation_store import read_section
from bench.studies import records
from bench.studies.records import Record
from bench.studies.study import derive_seed
from cases import InputError, Problem
from cases.model.arrays import Floats
from cases.model.operation import Operation
from methods import Context
from methods.evaluation.costs import decision_costs

DIGITS = 6


def add_to_single_run(folder: Path, record: Record) -> None:
    """Saves the table of a run outside a study, or a note on why there is none.

    Args:
        folder: the results folder.
        record: the run's, with a decision. It is changed, and written again.
    """
    try:
        built = rebuild(folder, record.config, record.origin, [record.versions.data])
        assert built.case.operation is not None
        operation, decision = built.case.operation(built.problem), list(record.first_stage.values())
        piece, costs = own_profiles(
            built.problem, operation, np.array([decision]), Context(solver=built.solver)
        )
        if np.isinf(costs).all():
            raise InputError(f"none of {OWN_DRAWS} draws has a feasible recourse")
        profiles = joined([(piece, 0)], np.ones(OWN_DRAWS))
        assert profiles is not None
        add_table(folder, record, profiles)
    except Exception as error:
        record.notes.append(f"the table of its operation could not be saved: {describe(error)}")
        records.write_record(folder, record)


def add_to_study(case: CaseEntries) -> None:
    """Saves the table of each run of a `case` that lacks it, from the profiles that scoring stored."""
    folder, profiles = case.study.folder, read_section(case, PROFILES)
    for entry in case.entries:
        # A published copy has no artefacts.
        if entry.decision_key in profiles and records.artefact_folder(folder, entry.record.key).is_dir():
            add_table(folder, entry.record, profiles[entry.decision_key])


def own_profiles(
    problem: Problem, operation: Operation, decisions: Floats, context: Context
) -> tuple[Piece, Floats]:
    """The profiles and costs of `decisions` that are not scored, in a few draws that every run shares."""
    sample = problem.uncertainty.scenarios(OWN_DRAWS, derive_seed(0, "operation", None, 0))
    recorder = Recorder(operation, sample.values, np.arange(OWN_DRAWS), len(decisions), {PROFILES: OWN_DRAWS})
    costs = decision_costs(problem, decisions, sample, context, observe=recorder)
    if recorder.fault:
        raise recorder.fault
    return recorder.pieces()[PROFILES], costs


def add_table(folder: Path, record: Record, profiles: Observed) -> None:
    """Saves the means of the `profiles` beside the run's other tables, and names them in its `record`."""
    unknown = np.all([np.isnan(each.values).all(axis=1) for each in profiles.quantities], axis=0)
    if (
        f"{file_name(profiles.layout['name'])}.csv" in record.tables
        or not profiles.quantities
        or unknown.all()
    ):
        return
    means = {each.name: profiles.summary(each) for each in profiles.quantities}
    steps = profiles.layout["steps"] or [{"step": t} for t in range(profiles.quantities[0].values.shape[1])]
    rows = [
        {**cells, **{name: _rounded(mean[t], mean) for name, mean in means.items()}}
        for t, cells in enumerate(steps)
    ]
    [name] = save_tables(records.artefact_folder(folder, record.key), {profiles.layout["name"]: rows})
    if unknown.any():
        record.notes.append(
            f"{name} leaves out {unknown.sum()} of its {len(unknown)} draws, which have no feasible recourse"
        )
    record.tables.append(name)
    records.write_record(folder, record)


def _rounded(value: float, column: Floats) -> float:
    """To the digits of the column's largest entry, which drops a solver's noise and the sign of a zero."""
    return round(float(value), DIGITS - int(np.log10(np.nanmax(abs(column), initial=1)))) + 0.0
