"""Job scripts, from the template in slurm/."""

import shlex
import string
import sys
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from bench import console
from bench.cluster import options
from bench.cluster.batches import REPORT, Batch, batch_path, digest, job_name, slurm_folder
from bench.config.cluster import Cluster, Shape
from bench.config.locations import shipped
from bench.studies import storage
from cases.model.errors import InputError


class _Template(string.Template):
    delimiter = "@"  # the shell needs $


@dataclass(frozen=True)
class Script:
    path: Path
    environment: dict[str, str]  # for sbatch
    ignored: list[str]  # the variables that would have beaten its options


class Scripts:
    """Writes the scripts of one results folder for one site."""

    def __init__(self, folder: Path, cluster: Cluster) -> None:
        self._folder, self._cluster, self._place = folder, cluster, slurm_folder(folder).resolve()
        self._extra = options.named_in(cluster.extra)
        if not str(self._place).isprintable() or "\\" in str(self._place):
            raise InputError(
                f"out: sbatch cannot take a backslash or a control character, as in {str(self._place)!r}"
            )

    def settings(self, own: dict[str, object], *more: object) -> str:
        """A digest of all that decides where and how a job with these options runs."""
        header = self._header(own)
        inherited = options.inherited(options.environment({*header, *self._extra})[0])
        return digest([header, inherited, self._cluster.modules, self._cluster.extra, sys.executable, *more])

    @staticmethod
    def resources(shape: Shape) -> dict[str, object]:
        cores = {"ntasks": shape.ranks, "cpus-per-task": shape.threads}
        return {**cores, "time": shape.time, "mem-per-cpu": shape.memory}

    def array(self, shape: Shape, batch: Batch, at_once: int | None) -> Script:
        name = job_name(self._folder, f"{shape.ranks}x", [shape, batch, at_once])
        runs_file = batch_path(self._folder, name)
        storage.write_json(runs_file, batch)
        labels = Counter(run.label for run in batch.runs)
        listed = ", ".join(f"{label} ({count})" for label, count in labels.most_common(8))
        runs, ranks = console.counted(len(batch.runs), "run"), console.counted(shape.ranks, "rank")
        threads = f" of {shape.threads} threads" * (shape.threads > 1)
        purpose = f"{runs} on {ranks}{threads} each: {listed}" + ", ..." * (len(labels) > 8)
        own = {"array": f"0-{len(batch.tasks) - 1}" + (f"%{at_once}" if at_once else "")}
        again = {"requeue": len(batch.runs) > len(batch.tasks)}
        command = _python("bench.cluster.task", str(runs_file.resolve())) + ' "$SLURM_ARRAY_TASK_ID"'
        return self._write(name, purpose, {**own, **self.resources(shape), **again}, "%A_%a.out", command)

    def report(self) -> Script:
        cluster, job = self._cluster, self._cluster.report
        own = self.resources(Shape(1, job.time or cluster.time, job.memory or cluster.memory))
        own["cpus-per-task"] = job.cores
        command = _python("bench", "report", "--score", str(self._folder.resolve()))
        name = job_name(self._folder, REPORT, self.settings(own))
        return self._write(
            name, "Scores and the report, once every run has ended.", own, "report-%j.out", command
        )

    def _header(self, own: dict[str, object]) -> dict[str, object]:
        header = {"partition": self._cluster.partition, "account": self._cluster.account, **own}
        # Or SLURM counts each hardware thread as a CPU, and two ranks share a core.
        header["threads-per-core"] = None if self._extra & options.THREADS else 1
        return {name: value for name, value in header.items() if value}

    def _write(self, name: str, purpose: str, own: dict[str, object], log: str, command: str) -> Script:
        cluster = self._cluster
        # SLURM expands % in the whole path of a log, even in the working folder of a relative one.
        output = f"{str(self._place).replace('%', '%%')}/logs/{log}"
        header = {"job-name": name, **self._header(own), "output": output, "chdir": self._place}
        # SLURM queues a job again when its node dies, and would then empty the log that says so.
        header["open-mode"] = "append"
        lines = [
            key if value is True else f"{key}={shlex.quote(str(value))}" for key, value in header.items()
        ]
        lines = [f"#SBATCH --{line}" for line in lines]
        setup = [f"module load {shlex.join(module.split())}" for module in cluster.modules]
        for line in map(str.strip, cluster.extra):
            if options.is_option(line):
                lines.append(f"#SBATCH {line.removeprefix('#SBATCH').strip()}")
            else:
                setup.append(line)
        text = _Template((shipped("slurm") / "job.sbatch").read_text(encoding="utf-8")).safe_substitute(
            # `module` is a function that only a login shell is sure to have.
            shell_options=" -l" if cluster.modules else "",
            purpose="".join(character if character.isprintable() else " " for character in purpose),
            options="\n".join(lines),
            setup="\n".join(setup),
            command=command,
        )
        (self._place / "logs").mkdir(parents=True, exist_ok=True)
        path = slurm_folder(self._folder) / f"{name}.sbatch"
        storage.write_text(path, text.replace("\n\n\n\n", "\n\n"))
        return Script(path, *options.environment({*header, *self._extra}))


def _python(module: str, *arguments: str) -> str:
    return shlex.join([sys.executable, "-P", "-m", module, *arguments])
