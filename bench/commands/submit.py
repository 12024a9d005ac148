"""`stochbench submit`."""

import contextlib
import shlex
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from bench import console
from bench.cluster import scheduler, scripts
from bench.cluster.batches import Batch, queued_runs, slurm_folder
from bench.config import overrides
from bench.config.cluster import Cluster, Shape, read_cluster
from bench.config.compose import Configs
from bench.runs import mpi
from bench.studies import records, storage
from bench.studies.earlier import is_done
from bench.studies.plan import Plan, plan_study
from bench.studies.resume import store_plan
from bench.studies.study import MANIFEST, PlannedRun
from cases.model.errors import InputError


def submit(arguments: Namespace) -> int:
    configs, given = Configs(arguments.config_dir), overrides.parse(arguments.overrides)
    plan = plan_study(configs, given)
    cluster = read_cluster(plan.config.get("cluster"), configs.options("cluster").values())
    if not (arguments.dry_run or scheduler.is_available()):
        raise InputError("there is no sbatch on this machine; see the scripts with --dry-run, or use `sweep`")
    folder = plan.folder
    # Not the folder's own lock, which a sweep or the report job may hold for hours.
    with storage.locked(slurm_folder(folder) / ".lock"):
        # The queue is read first: a run that ends in between is then seen as queued, not as missing.
        queued = queued_runs(folder)
        if not (arguments.dry_run and (folder / MANIFEST).exists()):
            store_plan(folder, plan.manifest, queued)
        runs = plan.manifest.runs
        undone = [run for run in runs if not is_done(folder, run)]
        waiting = [run for run in undone if run.key not in queued]
        print(
            f"{folder}: {console.counted(len(runs), 'run')}, {len(runs) - len(undone)} done, "
            f"{len(undone) - len(waiting)} queued, {len(waiting)} to submit"
        )
        arrays = _arrays(plan, cluster, waiting, is_timed=any(o.key == "time_limit_s" for o in given))
        report = scripts.write_report_job(folder, cluster)
        if arguments.dry_run:
            for script in [*arrays, report]:
                print(f"\n==> {script} <==\n{script.read_text(encoding='utf-8')}", end="")
            print("\nnothing was sent; the last job would get --dependency=afterany on the arrays")
            return 0
        after = sorted(set(queued.values()))
        for script, size in arrays.items():
            after.append(scheduler.submit(script, []))
            print(f"job {after[-1]}: {console.counted(size, 'run')}, {script}")
        if after or not _is_reported(folder):
            print(f"job {_report_job(report, after)}: scores and report, {report}")
    print(f"follow it with: stochbench status {shlex.quote(str(folder))}")
    return 0


def _arrays(plan: Plan, cluster: Cluster, runs: list[PlannedRun], is_timed: bool) -> dict[Path, int]:
    """A script for each shape of resources, or several where the site limits an array, with their sizes."""
    if not runs:
        return {}
    size = cluster.max_array_size or scheduler.largest_array()
    limits = plan.config.limits()
    srun = "srun --mpi=pmi2" if mpi.has_mpich_wheel() else "srun"
    limits = replace(limits, launcher=cluster.launcher or limits.launcher or srun)
    by_shape: dict[Shape, list[PlannedRun]] = {}
    for run in sorted(runs, key=lambda run: run.repetition):
        by_shape.setdefault(cluster.shape(run), []).append(run)
    written = {}
    for shape, alike in by_shape.items():
        # The default limit must not cut short a job that was given more time.
        own = replace(limits, time_limit_s=None) if shape.time and not is_timed else limits
        for start in range(0, len(alike), size):
            batch = Batch(alike[start : start + size], own, plan.manifest.cpu)
            written[scripts.write_array(plan.folder, cluster, shape, batch)] = len(batch.runs)
    return written


def _report_job(script: Path, after: list[str]) -> str:
    """The one that already waits, now also for the new arrays, or else a new one."""
    for job in scheduler.queue():
        if job.name == script.stem and job.pending:
            with contextlib.suppress(scheduler.SlurmError):
                if after:
                    scheduler.postpone(job.job_id, after)
                return job.job_id
    return scheduler.submit(script, after)


def _is_reported(folder: Path) -> bool:
    page = folder / "report" / "index.html"
    sources = [folder / MANIFEST, *records.record_path(folder, "").parent.glob("*.json")]
    return page.exists() and all(path.stat().st_mtime <= page.stat().st_mtime for path in sources)
