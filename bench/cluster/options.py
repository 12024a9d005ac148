"""sbatch's options: those that a user may add, and those that the environment would override."""

import os
import re
import shlex
from collections.abc import Collection, Iterator

from cases.model.errors import InputError

_SHORT = dict(
    re.findall(
        r"-(\w) (\S+)",
        """-A account -a array -B extra-node-info -b begin -C constraint -c cpus-per-task -D chdir
        -d dependency -e error -F nodefile -G gpus -H hold -h help -i input -J job-name -k no-kill
        -L licenses -M clusters -m distribution -N nodes -n ntasks -O overcommit -o output -p partition
        -Q quiet -q qos -S core-spec -s oversubscribe -t time -V version -v verbose -W wait -w nodelist
        -x exclude""",
    )
)
_WITHOUT_VALUE = "HhOQsVvW"
_ELSEWHERE = "export SLURM_CLUSTERS=NAME in its place, which squeue and scancel follow too"
_RESERVED = {
    "array": "stochbench numbers the tasks; to limit them, set cluster.max_jobs or cluster.max_running",
    "job-name": "stochbench knows its jobs by their names; label them with --comment",
    "chdir": "stochbench knows its jobs by their folder, and each run starts in the one that you submit from",
    "ntasks": "set ranks=N",
    "clusters": _ELSEWHERE,
    "wrap": "stochbench writes the command",
    "wait": "the other jobs would not be sent until the first has ended",
    "test-only": "use --dry-run",
    "quiet": "stochbench needs the job's id",
}
# Of each set, sbatch takes only one.
THREADS = {"threads-per-core", "hint", "ntasks-per-core"}
_RIVALS = [THREADS, {"mem", "mem-per-cpu", "mem-per-gpu"}, {"requeue", "no-requeue"}]
# Any other SBATCH_SOME_NAME stands for --some-name.
_VARIABLES = {
    "SBATCH_ARRAY_INX": "array",
    "SBATCH_MEM_PER_NODE": "mem",
    "SBATCH_TIMELIMIT": "time",
    "SLURM_HINT": "hint",
}
# The other SLURM_ variables of a job that submits describe that job, and would steer srun in the new ones.
_SITE_VARIABLES = ("SLURM_CONF", "SLURM_CLUSTERS", "SLURM_JWT", "SLURM_MPI_TYPE", "SLURM_UMASK")


def is_option(line: str) -> bool:
    return line.strip().startswith(("-", "#SBATCH"))


def named_in(lines: Collection[str]) -> set[str]:
    """The long names of the options on these lines of `cluster.extra`, none of which may be stochbench's."""
    found = set()
    for line in filter(is_option, lines):
        for name in _names(line):
            if name in _RESERVED:
                raise InputError(f"cluster.extra: '{line}' may not set --{name}: {_RESERVED[name]}")
            found.add(name)
    return found


def _names(line: str) -> Iterator[str]:
    try:
        words = shlex.split(line.strip().removeprefix("#SBATCH"))
    except ValueError as error:
        raise InputError(f"cluster.extra: cannot read {line!r}: {error}") from None
    known = sorted({*_SHORT.values(), *_RESERVED, *THREADS, "mem", "mem-per-cpu"}, key=len)
    for word in words:
        if word.startswith("#"):
            return
        if word.startswith("--"):
            # sbatch takes the beginning of a name for the name.
            start = word[2:].partition("=")[0]
            yield next((name for name in known if name.startswith(start)), start)
        elif word.startswith("-"):
            for letter in word[1:]:
                yield _SHORT.get(letter, letter)
                if letter not in _WITHOUT_VALUE:
                    break


def environment(given: Collection[str]) -> tuple[dict[str, str], list[str]]:
    """The environment for sbatch, and the variables left out since they would beat the options `given`."""
    if os.environ.get("SBATCH_CLUSTERS", "") not in ("", os.environ.get("SLURM_CLUSTERS")):
        raise InputError(f"SBATCH_CLUSTERS would send jobs where stochbench cannot see them; {_ELSEWHERE}")
    taken = {*given, *_RESERVED}.difference(["clusters"]).union(
        *(set_ for set_ in _RIVALS if set_ & {*given})
    )
    in_job = "SLURM_JOB_ID" in os.environ
    kept, ignored = {}, []
    for name, value in os.environ.items():
        if _option(name) in taken:
            ignored.append(name)
        elif not (in_job and name.startswith(("SLURM_", "SRUN_")) and not name.startswith(_SITE_VARIABLES)):
            kept[name] = value
    return kept, ignored


def inherited(variables: dict[str, str]) -> dict[str, str]:
    """Those that set an option."""
    return {name: variables[name] for name in sorted(variables) if _option(name)}


def _option(variable: str) -> str | None:
    usual = variable.removeprefix("SBATCH_").lower().replace("_", "-")
    return _VARIABLES.get(variable, usual if variable.startswith("SBATCH_") else None)
