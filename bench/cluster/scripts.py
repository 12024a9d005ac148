"""Job scripts, from the template in slurm/."""

import shlex
import string
import sys
from collections import Counter
from pathlib import Path

from bench import console
from bench.cluster.batches import Batch, batch_path, job_name, slurm_folder
from bench.config.cluster import Cluster, Shape
from bench.config.locations import shipped
from bench.studies import storage
from cases.model.errors import InputError


class _Template(string.Template):
    delimiter = "@"  # the shell needs $


def write_array(folder: Path, cluster: Cluster, shape: Shape, batch: Batch) -> Path:
    name = job_name(folder, f"{shape.ranks}x", [shape, batch])
    runs_file = batch_path(folder, name)
    storage.write_json(runs_file, batch)
    labels = Counter(run.label for run in batch.runs)
    listed = ", ".join(f"{label} ({count})" for label, count in labels.most_common(8))
    purpose = f"{console.counted(len(batch.runs), 'run')} on {console.counted(shape.ranks, 'rank')} each: "
    options = {"array": f"0-{len(batch.runs) - 1}", "ntasks": shape.ranks, "cpus-per-task": 1}
    options |= {"time": shape.time, "mem-per-cpu": shape.memory, "output": "logs/%A_%a.out"}
    command = _python("bench.cluster.task", str(runs_file.resolve())) + ' "$SLURM_ARRAY_TASK_ID"'
    return _write(folder, cluster, name, purpose + listed + ", ..." * (len(labels) > 8), options, command)


def write_report_job(folder: Path, cluster: Cluster) -> Path:
    job = cluster.report
    options = {"ntasks": 1, "cpus-per-task": job.cores, "time": job.time or cluster.time}
    options |= {"mem-per-cpu": job.memory or cluster.memory, "output": "logs/report-%j.out"}
    command = _python("bench", "report", "--score", str(folder.resolve()))
    purpose = "Scores and the report, once every run has ended."
    return _write(folder, cluster, job_name(folder, "report"), purpose, options, command)


def _python(module: str, *arguments: str) -> str:
    return shlex.join([sys.executable, "-P", "-m", module, *arguments])


def _write(folder: Path, cluster: Cluster, name: str, purpose: str, own: dict, command: str) -> Path:
    place = slurm_folder(folder).resolve()
    if not str(place).isprintable() or "\\" in str(place):
        raise InputError(f"out: sbatch cannot take a backslash or a control character, as in {str(place)!r}")
    options = {
        "job-name": name,
        "partition": cluster.partition,
        "account": cluster.account,
        **own,
        "chdir": place,
    }
    header = [f"#SBATCH --{key}={shlex.quote(str(value))}" for key, value in options.items() if value]
    setup = [f"module load {shlex.join(module.split())}" for module in cluster.modules]
    for line in map(str.strip, cluster.extra):
        if line.startswith(("-", "#SBATCH")):
            header.append(f"#SBATCH {line.removeprefix('#SBATCH').strip()}")
        else:
            setup.append(line)
    text = _Template((shipped("slurm") / "job.sbatch").read_text(encoding="utf-8")).safe_substitute(
        # `module` is a function that only a login shell is sure to have.
        shell_options=" -l" if cluster.modules else "",
        purpose="".join(character if character.isprintable() else " " for character in purpose),
        options="\n".join(header),
        setup="\n".join(setup),
        command=command,
    )
    (place / "logs").mkdir(parents=True, exist_ok=True)
    path = slurm_folder(folder) / f"{name}.sbatch"
    storage.write_text(path, text.replace("\n\n\n\n", "\n\n"))
    return path
