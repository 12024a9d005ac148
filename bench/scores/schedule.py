"""Works out which scores a study lacks, and has them computed."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import numpy as np
from tqdm import tqdm

from bench.scores import store
from bench.scores.entries import CaseEntries, Entry, entries_by_case
from bench.scores.operation import PROFILES
from bench.scores.operation_store import lacking_draws, read_section, wanted_sections
from bench.scores.operation_table import add_to_study
from bench.scores.tasks import (
    CheckPolicy,
    PrepareSample,
    ProfileDecisions,
    ScoreDecisions,
    SimulatePolicy,
    Source,
    Task,
)
from bench.scores.workers import Workers
from bench.studies.records import artefact_folder
from bench.studies.study import read_study
from cases import InputError
from cases.model.arrays import Floats, Indices

T = TypeVar("T", bound=Task)

# A piece is what a kill can lose. Each pays for a presolve and a cold solve, so it is not made smaller.
SOLVES_PER_PIECE = 2500
FEWEST_DRAWS_PER_PIECE = 50
MOST_PIECES = 200
# Each piece of a simulation loads the policy and starts it cold.
FEWEST_PATHS_PER_PIECE, MOST_PIECES_OF_A_POLICY = 250, 8


def fill_in_scores(folder: Path, cores: int) -> list[str]:
    if cores < 1:
        raise InputError(f"cores must be 1 or more, not {cores}")
    study = read_study(folder.resolve())
    cases = entries_by_case(study)
    failures: list[store.Failure] = []
    with Workers(cores) as workers:
        first = [task for case in cases for task in _first_tasks(case)]
        for task, message in _failing(workers, first, "checking policies"):
            subject = task.subject if isinstance(task, CheckPolicy) else "every run's decision"
            failures.append(store.Failure(task.source.label, subject, message))
        for case in cases:
            failures += _score_decisions(case, workers)
            add_to_study(case)
    store.write_failures(study.folder, failures)
    return [str(failure) for failure in failures]


def _failing(workers: Workers, tasks: Sequence[T], text: str) -> list[tuple[T, str]]:
    if not tasks:
        return []
    ended = tqdm(workers.run(tasks), text, len(tasks), leave=False, unit="piece", disable=None)
    return [(task, message) for task, message in ended if message]


def _source(case: CaseEntries) -> Source:
    known = {data for entry in case.entries for data in (entry.plan.data, entry.record.versions.data)}
    plan = case.leader.plan
    return Source(case.label, case.study.folder, plan.config, plan.origin, frozenset(known))


def _policy(case: CaseEntries, entry: Entry) -> tuple[Path, str | None]:
    return artefact_folder(case.study.folder, entry.plan.key), entry.record.policy_digest


def _first_tasks(case: CaseEntries) -> Iterator[Task]:
    source, scoring = _source(case), case.scoring
    if scoring.draws and store.read_sample(case.sample_folder) is None:
        yield PrepareSample(source, scoring.draws, case.seed("costs"), case.sample_folder)
    if not scoring.draws and wanted_sections(case):
        known = read_section(case, PROFILES)
        for key in case.policies.keys() - known.keys():
            entry = case.policies[key]
            yield ProfileDecisions(
                source, 0, 0, case.sample_folder, {key: entry.decision}, _policy(case, entry)
            )
        lacking = {e.decision_key: e.decision for e in case.entries if e.decision_key not in known}
        if lacking and not case.stages:
            yield ProfileDecisions(source, 0, 0, case.sample_folder, lacking)
    policies = {
        case.violations_path(entry): (entry, policy)
        for entry in reversed(case.entries)
        if scoring.policy_draws
        and not entry.record.policy_lacks_values
        and (policy := case.study.policy_path(entry.plan))
    }
    for target, (entry, policy) in policies.items():
        if store.read_violations(target) is None:
            subject = f"the policy of {entry}"
            yield CheckPolicy(source, scoring.policy_draws, case.seed("violations"), target, subject, policy)


def _score_decisions(case: CaseEntries, workers: Workers) -> list[store.Failure]:
    sample = store.read_sample(case.sample_folder)
    if sample is None:
        return []
    named = case.decisions_to_score(sample)
    wanted = {key: decision for key, _, decision in named}
    failed: dict[str, str] = {}
    # Every round scores a piece or gives up on a decision, so this ends.
    while pieces := _missing_pieces(case, wanted, sample, workers.cores):
        broken = _failing(workers, pieces, f"scoring {case.label}")
        # One bad decision fails its whole piece, so try those of one such piece alone.
        shared = next((piece for piece, _ in broken if len(piece.decisions) > 1), None)
        if shared is not None:
            alone = [replace(shared, decisions={key: each}) for key, each in shared.decisions.items()]
            broken += _failing(workers, alone, "finding what failed")
        failed |= {
            key: message for piece, message in broken if len(piece.decisions) == 1 for key in piece.decisions
        }
        wanted = {key: decision for key, decision in wanted.items() if key not in failed}
    subjects: dict[str, list[str]] = {}
    for key, subject, _ in named:
        if key in failed:
            subjects.setdefault(failed[key], []).append(subject)
    return [
        store.Failure(case.label, names[0] + (f" and {len(names) - 1} more" if names[1:] else ""), message)
        for message, names in subjects.items()
    ]


def _missing_pieces(
    case: CaseEntries, wanted: dict[str, Floats], sample: store.CommonSample, cores: int
) -> list[ScoreDecisions]:
    """Decisions that lack the same draws share pieces, since each further one in a draw is a warm solve."""
    count = len(sample.weights)
    known = store.read_costs(case.sample_folder, count)
    sections = wanted_sections(case)
    undescribed = lacking_draws(case, wanted.keys() - {store.PERFECT_INFORMATION}, count)
    alike: dict[tuple[bool, bytes], dict[str, Floats]] = {}
    source, pieces = _source(case), list[ScoreDecisions]()
    common = source, case.scoring.draws, case.seed("costs"), case.sample_folder
    for key, decision in wanted.items():
        missing = np.isnan(known[key]) if key in known else np.ones(count, dtype=bool)
        missing |= undescribed.get(key, False)
        if key in case.policies:
            policy = _policy(case, case.policies[key])
            parts = [part for part in _paths_by_piece(sample) if missing[part].any()]
            pieces += [
                SimulatePolicy(*common, {key: decision}, part, sections, policy=policy) for part in parts
            ]
        elif missing.any():
            alike.setdefault((key == store.PERFECT_INFORMATION, missing.tobytes()), {})[key] = decision
    for (is_perfect, pattern), group in alike.items():
        draws = np.flatnonzero(np.frombuffer(pattern, dtype=bool))
        # A draw's first solve costs about as much as five further ones.
        number = min(math.ceil(len(draws) * (len(group) + 5) / SOLVES_PER_PIECE), MOST_PIECES)
        number = min(cores * math.ceil(number / cores), math.ceil(len(draws) / FEWEST_DRAWS_PER_PIECE))
        pieces += [
            ScoreDecisions(*common, group, part, {} if is_perfect else sections)
            for part in np.array_split(draws, number)
        ]
    return pieces


def _paths_by_piece(sample: store.CommonSample) -> list[Indices]:
    """The same for every policy and machine, since a decision's time depends on how many are made at once.

    All paths of a tree stay together: they share their nodes, and a part of them would tell of the future.
    """
    count = len(sample.weights)
    number = 1 if sample.exact else min(max(count // FEWEST_PATHS_PER_PIECE, 1), MOST_PIECES_OF_A_POLICY)
    return np.array_split(np.arange(count), number)
