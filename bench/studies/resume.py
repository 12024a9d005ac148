"""A new plan, joined with what its folder already holds."""

import json
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from bench import console
from bench.studies import storage
from bench.studies.earlier import current_code, is_done
from bench.studies.study import CANDIDATE, Manifest, PlannedRun, labelled, read_manifest, write_manifest


@contextmanager
def folder_lock(folder: Path) -> Iterator[None]:
    """One sweep or scoring at a time, so that no work is done twice and no core is shared."""
    waiting = f"another stochbench is working in {folder}; waiting for it to end"
    with storage.locked(folder / ".lock", on_wait=lambda: console.note(waiting)):
        yield


def store_plan(
    folder: Path, manifest: Manifest, queued: Collection[str] = (), keep_earlier: bool = True
) -> Manifest:
    """Write the manifest, keeping earlier configurations that are still comparable with the new ones.

    So `method=extensive` adds a method to a study. No record is ever removed.
    """
    with storage.locked(folder / ".plan.lock"):
        earlier = read_manifest(folder)
        merged = joined(folder, manifest, queued) if keep_earlier else manifest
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


def store_addition(folder: Path, addition: Manifest) -> Manifest:
    """Write the stored manifest with these runs after its own. They replace runs of their configuration."""
    with storage.locked(folder / ".plan.lock"):
        earlier = read_manifest(folder) or addition
        again = set(map(_configuration, addition.runs))
        runs = [run for run in earlier.runs if _configuration(run) not in again]
        merged = replace(
            earlier,
            runs=labelled([*runs, *addition.runs]),
            sources=earlier.sources | addition.sources,
            lacking=_lacking(earlier, addition, runs),
        )
        write_manifest(folder, merged)
    return merged


def joined(folder: Path, manifest: Manifest, queued: Collection[str] = ()) -> Manifest:
    """The manifest as `store_plan` would write it."""
    earlier = read_manifest(folder)
    if earlier is None or earlier.seed != manifest.seed:
        return manifest
    kept = _kept(folder, earlier, manifest, queued)
    sources = {run.code: earlier.sources[run.code] for run in kept if run.code in earlier.sources}
    runs, lacking = labelled([*manifest.runs, *kept]), _lacking(earlier, manifest, kept)
    return replace(manifest, runs=runs, sources=sources | manifest.sources, lacking=lacking)


def _lacking(earlier: Manifest, manifest: Manifest, kept: Collection[PlannedRun]) -> dict[str, list[str]]:
    lacking, methods = dict(manifest.lacking), {run.method for run in kept}
    for setting, names in earlier.lacking.items():
        if still := [name for name in names if name in methods]:
            lacking[setting] = list(dict.fromkeys([*lacking.get(setting, []), *still]))
    return lacking


def _kept(folder: Path, earlier: Manifest, manifest: Manifest, queued: Collection[str]) -> list[PlannedRun]:
    cases, planned = set(map(_case, manifest.runs)), set(map(_configuration, manifest.runs))
    new = {run.key for run in manifest.runs}
    groups: dict[str, list[PlannedRun]] = {}
    for run in earlier.runs:
        is_other = run.key not in new and _configuration(run) not in planned
        if is_other and run.role == CANDIDATE and _case(run) in cases:
            groups.setdefault(_configuration(run), []).append(run)
    begun = [runs for runs in groups.values() if any(r.key in queued or is_done(folder, r) for r in runs)]
    current = [runs for runs in begun if current_code(folder, runs[0], manifest.runs[0]) == runs[0].code]
    return [run for runs in current for run in runs]


def _case(run: PlannedRun) -> tuple[str, str]:
    return json.dumps(run.config.case, sort_keys=True), run.data


def _configuration(run: PlannedRun) -> str:
    config = run.config
    return json.dumps(
        [run.role, _case(run), run.method, config.method, config.solver, config.ranks, config.time_budget_s],
        sort_keys=True,
    )
