"""`stochbench submit`."""

import contextlib
import os
import shlex
from argparse import Namespace
from collections import Counter
from pathlib import Path

from bench import console
from bench.cluster import scheduler, waiting
from bench.cluster.batches import is_report, slurm_folder
from bench.cluster.submission import Submission
from bench.config import overrides
from bench.config.cluster import read_cluster
from bench.config.compose import Configs
from bench.studies import storage
from bench.studies.earlier import explain
from bench.studies.plan import Plan, plan_study
from bench.studies.resume import store_plan
from bench.studies.study import MANIFEST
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
        jobs = _queue(folder, arguments.dry_run)
        submission = Submission(plan, cluster, jobs, is_timed=any(o.key == "time_limit_s" for o in given))
        _tell_outlook(plan, submission)
        tasks = submission.most_tasks()
        scripts = [*(array.script for array in submission.arrays(tasks)), submission.report]
        for name in sorted({name for script in scripts for name in script.ignored}):
            console.note(f"{name}={os.environ[name]} is ignored where it would override a job's own options")
        if not (arguments.dry_run and (folder / MANIFEST).exists()):
            store_plan(folder, plan.manifest, submission.in_queue)
        _tell_obsolete(submission, "would cancel" if arguments.dry_run else "cancelling")
        if arguments.dry_run:
            for script in scripts:
                print(f"\n==> {script.path} <==\n{script.path.read_text(encoding='utf-8')}", end="")
            print("\nnothing was sent; the last job would get --dependency=afterany on the arrays")
            return 0
        for line in submission.send(tasks):
            print(line)
    with contextlib.suppress(scheduler.SlurmError):
        for line in waiting.describe(scheduler.queue(slurm_folder(folder)), only_stuck=True):
            console.note(line)
    print(f"follow it with: stochbench status {shlex.quote(str(folder))}")
    return 0


def _queue(folder: Path, is_dry: bool) -> list[scheduler.QueuedJob]:
    """A dry run also works away from the cluster."""
    if not (scheduler.is_available() and any(slurm_folder(folder).glob("*.sbatch"))):
        return []
    try:
        return scheduler.queue(slurm_folder(folder))
    except scheduler.SlurmError as error:
        if not is_dry:
            raise
        console.note(f"the queue is taken for empty: {error.strerror}")
        return []


def _tell_outlook(plan: Plan, submission: Submission) -> None:
    planned = {run.key for run in plan.manifest.runs}
    undone = planned & submission.undone
    new = [run for run in submission.waiting if run.key in planned]
    print(
        f"{plan.folder}: {console.counted(len(planned), 'run')}, {len(planned) - len(undone)} done, "
        f"{len(undone) - len(new)} queued, {len(new)} to submit"
    )
    for line in [*plan.remarks(), *explain(plan.folder, plan.manifest, new)]:
        console.say(f"  {line}")


def _tell_obsolete(submission: Submission, verb: str) -> None:
    groups = Counter((job.job_id, is_report(job), cause) for job, cause in submission.obsolete.items())
    for (job_id, reports, cause), count in groups.items():
        print(f"{verb} job {job_id} ({'the report' if reports else console.counted(count, 'task')}): {cause}")
    if running := [job.own_id for job in submission.running_as_before]:
        console.note(
            f"running jobs keep their earlier settings; to change those, `scancel {' '.join(running)}` "
            "and submit again"
        )
