"""A new plan, joined with what its folder already holds."""

import json
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from bench import console
from bench.studies import keys, records, storage
from bench.studies.study import CANDIDATE, Manifest, PlannedRun, labelled, read_manifest, write_manifest
from cases.model.errors import InputError


@contextmanager
def folder_lock(folder: Path) -> Iterator[None]:
    """One sweep or scoring at a time, so that no work is done twice and no core is shared."""
    waiting = f"another stochbench is working in {folder}; waiting for it to end"
    with storage.locked(folder / ".lock", on_wait=lambda: console.note(waiting)):
        yield


def is_done(folder: Path, run: PlannedRun) -> bool:
    record = records.read_record(records.record_path(folder, run.key))
    return record is not None and record.solved


def store_plan(folder: Path, manifest: Manifest, queued: Collection[str] = ()) -> Manifest:
    """Write the manifest, keeping earlier configurations that are still comparable with the new ones.

    So `method=extensive` adds a method to a study. No record is ever removed.
    """
    with storage.locked(folder / ".plan.lock"):
        earlier = read_manifest(folder)
        kept = _kept(folder, earlier, manifest, queued) if earlier and earlier.seed == manifest.seed else []
        merged = replace(manifest, runs=labelled([*manifest.runs, *kept]))
        write_manifest(folder, merged)
    current = {run.key for run in merged.runs}
    if left := sum(
        run.key not in current and is_done(folder, run) for run in (earlier.runs if earlier else [])
    ):
        console.note(
            f"the study in {folder} loses {console.counted(left, 'finished run')} whose config, data or code "
            "differ from this plan's; the records stay, and count again when they are planned again"
        )
    return merged


def _kept(folder: Path, earlier: Manifest, manifest: Manifest, queued: Collection[str]) -> list[PlannedRun]:
    cases, planned = set(map(_case, manifest.runs)), set(map(_configuration, manifest.runs))
    new = {run.key for run in manifest.runs}
    groups: dict[str, list[PlannedRun]] = {}
    for run in earlier.runs:
        is_other = run.key not in new and _configuration(run) not in planned
        if is_other and run.role == CANDIDATE and _case(run) in cases:
            groups.setdefault(_configuration(run), []).append(run)
    begun = [runs for runs in groups.values() if any(r.key in queued or is_done(folder, r) for r in runs)]
    return [run for runs in begun if _is_current(folder, runs[0]) for run in runs]


def _case(run: PlannedRun) -> tuple[str, str]:
    return json.dumps(run.config.case, sort_keys=True), run.data


def _configuration(run: PlannedRun) -> str:
    config = run.config
    return json.dumps(
        [run.role, _case(run), run.method, config.method, config.solver, config.ranks], sort_keys=True
    )


def _is_current(folder: Path, run: PlannedRun) -> bool:
    try:
        with console.stdout_to_stderr():
            return keys.code_digest(folder, run.config, run.origin) == run.code
    except InputError:
        return False
