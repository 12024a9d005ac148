"""From a plan and SLURM's queue to the jobs that are kept, cancelled and sent."""

import contextlib
from dataclasses import dataclass, replace
from pathlib import Path

from bench import console
from bench.cluster import packing, scheduler
from bench.cluster.batches import Batch, QueuedTask, is_report, queued_tasks, slurm_folder
from bench.cluster.scheduler import QueuedJob, SlurmError, TooManyJobs
from bench.cluster.scripts import Script, Scripts
from bench.config.cluster import USUAL_MAX_JOBS, Cluster, Shape
from bench.runs import mpi
from bench.studies import records, resume
from bench.studies.earlier import is_done
from bench.studies.plan import Plan
from bench.studies.study import MANIFEST, PlannedRun
from cases.model.errors import InputError

_DISPLACED = "its runs are no longer the study's, or are done"
_RESETTLED = "its settings differ from these"


@dataclass(frozen=True)
class Array:
    script: Script
    batch: Batch


class Submission:
    """Reads the folder when it is made. Only `send` changes the queue."""

    def __init__(self, plan: Plan, cluster: Cluster, jobs: list[QueuedJob], is_timed: bool) -> None:
        """`jobs` are the folder's in the queue. `is_timed` says that the user gave `time_limit_s`."""
        self._folder, self._cluster, self._is_timed = plan.folder, cluster, is_timed
        self._scripts = Scripts(plan.folder, cluster)
        limits, srun = plan.config.limits(), "srun --mpi=pmi2" if mpi.has_mpich_wheel() else "srun"
        self._limits = replace(limits, launcher=cluster.launcher or limits.launcher or srun)
        self.report = self._scripts.report()

        tasks = queued_tasks(plan.folder, jobs)
        self.in_queue = {run.key for task in tasks for run in task.runs}
        study = resume.joined(plan.folder, plan.manifest, self.in_queue).runs
        self._study, self._planned = {run.key for run in study}, {run.key for run in plan.manifest.runs}
        self.undone = {run.key for run in study if not is_done(plan.folder, run)}

        self.obsolete = {task.job: cause for task in tasks if (cause := self._fault(task))}
        self._staying = [task for task in tasks if task.job not in self.obsolete]
        wanted = (self._planned | self.in_queue) - {run.key for task in self._staying for run in task.runs}
        self.waiting = [run for run in study if run.key in wanted and run.key in self.undone]
        self.running_as_before = [task.job for task in self._staying if self._has_other_settings(task)]

        reports = [job for job in jobs if is_report(job) and job.pending]
        # One that waits for a cancelled array would start at once, so it goes first.
        fitting = [job for job in reports if job.name == self.report.path.stem and not self.obsolete]
        self._report_job = next(iter(fitting), None)
        replaced = {job: "a new one takes its place" for job in reports if job is not self._report_job}
        self.obsolete = replaced | self.obsolete

    def _fault(self, task: QueuedTask) -> str | None:
        """Why a task must go. One that runs is left to it while any of its work counts."""
        keys = {run.key for run in task.runs}
        if not task.job.pending:
            return None if keys & self._study else _DISPLACED
        if not (keys <= self._study and keys & self.undone):
            return _DISPLACED
        return _RESETTLED if self._has_other_settings(task) else None

    def _has_other_settings(self, task: QueuedTask) -> bool:
        shapes = {self._cluster.shape(run) for run in task.runs if run.key in self._planned & self.undone}
        return any(self._batch(shape, []).settings != task.settings for shape in shapes)

    def _batch(self, shape: Shape, tasks: list[list[PlannedRun]]) -> Batch:
        # The default limit must not cut short a job that was given more time.
        is_default = shape.time and not self._is_timed
        limits = replace(self._limits, time_limit_s=None) if is_default else self._limits
        throttle = self._cluster.max_jobs, self._cluster.max_running
        return Batch(tasks, limits, self._scripts.settings(Scripts.resources(shape), limits, throttle))

    def _by_shape(self) -> dict[Shape, list[PlannedRun]]:
        by_shape: dict[Shape, list[PlannedRun]] = {}
        for run in self.waiting:
            by_shape.setdefault(self._cluster.shape(run), []).append(run)
        return by_shape

    def most_tasks(self) -> int:
        """How many new tasks fit the config and the site, beside those that stay and the report job."""
        least, limit = len(self._by_shape()), self._cluster.max_jobs
        most = (limit or USUAL_MAX_JOBS) - len(self._staying) - 1
        needs = "one for each set of ranks, threads, time and memory, and one for the report"
        if limit and least and most < least:
            queued = f", beside {len(self._staying)} in the queue" * bool(self._staying)
            raise InputError(f"cluster.max_jobs={limit} is too few for {least + 1} jobs{queued}: {needs}")
        if least and (room := scheduler.room()) is not None:
            most = min(most, free := room - (self._report_job is None))
            if free < least:
                raise TooManyJobs(
                    f"the site's MaxJobCount leaves room for {console.counted(room, 'job')}, too few for "
                    f"{needs}. The queue is unchanged; submit again later (ended jobs count for MinJobAge)"
                )
        return max(min(most, len(self.waiting)), least)

    def arrays(self, tasks: int) -> list[Array]:
        """One for each shape of resources, or several where the site limits an array."""
        by_shape, batches = self._by_shape(), []
        size = self._cluster.max_array_size or (scheduler.largest_array() if by_shape else 1)
        counts = packing.shares([len(runs) for runs in by_shape.values()], tasks)
        for (shape, runs), count in zip(by_shape.items(), counts, strict=True):
            packs = packing.packed(runs, count)
            batches += [(shape, self._batch(shape, packs[at : at + size])) for at in range(0, count, size)]
        throttle = self._cluster.max_running
        at_once = packing.shares([len(batch.tasks) for _, batch in batches], throttle or 0)
        return [
            Array(self._scripts.array(shape, batch, count if throttle else None), batch)
            for (shape, batch), count in zip(batches, at_once, strict=True)
        ]

    def send(self, tasks: int) -> list[str]:
        """A line for each job. If SLURM refuses one, the others are taken back."""
        for reports in (True, False):
            scheduler.cancel([job.own_id for job in self.obsolete if is_report(job) == reports])
        least = len(self._by_shape())
        while True:
            try:
                return self._send_all(self.arrays(tasks))
            except TooManyJobs as error:
                # A user's limit shows only when it is passed.
                if tasks <= least:
                    raise TooManyJobs(
                        f"{error.strerror}. The site takes no more jobs now, so none was added; submit "
                        "again when some have ended"
                    ) from None
                tasks = max(tasks // 2, least)
                console.note(f"{error.strerror}; trying {console.counted(tasks, 'task')}")
            except SlurmError as error:
                raise SlurmError(f"{error.strerror}. No job was added") from None

    def _send_all(self, arrays: list[Array]) -> list[str]:
        staying, throttle = sorted({task.job.job_id for task in self._staying}), self._cluster.max_running
        sent: list[str] = []
        lines = []
        try:
            for at, array in enumerate(arrays):
                # SLURM throttles each array alone, so those beyond the limit wait for others.
                after = [] if not throttle else staying if at < throttle else [sent[at - throttle]]
                sent.append(scheduler.submit(array.script.path, after, array.script.environment))
                runs, tasks = len(array.batch.runs), len(array.batch.tasks)
                packed = f" in {console.counted(tasks, 'task')}" * (tasks < runs)
                lines.append(f"job {sent[-1]}: {console.counted(runs, 'run')}{packed}, {array.script.path}")
            if staying or sent or not _is_reported(self._folder):
                lines.append(
                    f"job {self._send_report(staying + sent)}: scores and report, {self.report.path}"
                )
        except BaseException:
            scheduler.cancel(sent[::-1])
            raise
        return lines

    def _send_report(self, after: list[str]) -> str:
        """The one that already waits, now also for the new arrays, or else a new one."""
        if self._report_job is not None:
            with contextlib.suppress(SlurmError):
                if after:
                    scheduler.postpone(self._report_job.job_id, after)
                # It may have started meanwhile.
                jobs = scheduler.queue(slurm_folder(self._folder))
                if any(job.job_id == self._report_job.job_id and job.pending for job in jobs):
                    return self._report_job.job_id
        return scheduler.submit(self.report.path, after, self.report.environment)


def _is_reported(folder: Path) -> bool:
    page = folder / "report" / "index.html"
    sources = [folder / MANIFEST, *records.record_path(folder, "").parent.glob("*.json")]
    return page.exists() and all(path.stat().st_mtime <= page.stat().st_mtime for path in sources)
