"""From the log of ranks that died or never started to the cause and its cure."""

import re

_OWN = "`launcher` or `cluster.launcher`"
FLAVOURS = "--mpi=pmi2 for MPICH and Intel MPI, --mpi=pmix for Open MPI"
OUT_OF_MEMORY = "SLURM killed a rank that ran out of memory; raise cluster.memory"
NODE_FAILURE = "a node of its SLURM job failed"
# In the words of srun, Open MPI, MPICH and Intel MPI. The first that the log holds counts.
_KNOWN = {
    r"(?i)node failure|NODE_FAIL": NODE_FAILURE,
    r"attempt to run as root": "Open MPI refuses to run as root; use another user or, in a container, "
    "export OMPI_ALLOW_RUN_AS_ROOT=1 and OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1",
    r"not enough slots|nodes which are allocated for this job are already filled": "the launcher has too "
    f"few slots for {{ranks}} ranks; lower `ranks`, ask for more cores, or add --oversubscribe to {_OWN}",
    r"More processors requested than permitted|Only allocated \d+ nodes asked for": "the SLURM job has too "
    f"few slots for {{ranks}} ranks; lower `ranks`, ask for more tasks, or correct {_OWN}",
    r"[Ii]nvalid MPI type|cannot find mpi plugin": "this SLURM cannot load the --mpi flavour "
    f"in {_OWN}; choose from `srun --mpi=list` ({FLAVOURS}), or use your MPI's own mpiexec",
    r"direct launched using|not built with SLURM's PMI": "srun's --mpi flavour does not suit Open MPI; set "
    f"{_OWN} to 'srun --mpi=pmix', or to mpiexec",
    r"PMI\w*_(Job_GetId|Init|KVS\w+) (returned|failed)|MPIR_pmi_init": "the launcher does not suit the MPI "
    f"library; in {_OWN}, give that MPI's own mpiexec, or srun with {FLAVOURS}",
    r"oom[-_]kill|Out Of Memory": OUT_OF_MEMORY,
    r"No network interfaces were found": "Open MPI found no network; on one machine, export "
    "OMPI_MCA_oob_tcp_if_include=lo",
}
# A launcher's closing words, which say only that something went wrong.
_EMPTY = re.compile(r"Exited with exit code|lacks support for cpu binding|: Terminat|STEP .* CANCELLED")


def known_cause(log: str, ranks: int) -> str | None:
    text = " ".join(log.split())
    return next(
        (cause.format(ranks=ranks) for words, cause in _KNOWN.items() if re.search(words, text)), None
    )


def tells_of_kill(code: int, log: str) -> bool:
    """Whether a launcher's exit status or words say that a rank got SIGKILL."""
    return code in (9, 128 + 9) or re.search(r"\bKilled\b|signal 9\b", log) is not None


def telling_lines(log: str) -> str:
    lines = [line.strip() for line in log.splitlines()]
    lines = [line for line in lines if len(line) < 300 and any(map(str.isalpha, line))]
    lines = [line for line in lines if not _EMPTY.search(line)] or lines
    # Open MPI explains itself between two rules, and its first sentence is the cause.
    if framed := re.search(r"^-{70,}\n(?!Primary job)(\w.*?[.:])\s", log, re.MULTILINE | re.DOTALL):
        return " ".join(framed[1].split())[:300]
    telling = [line for line in lines if re.search("signal|error", line, re.IGNORECASE)]
    return " / ".join(telling[-2:] or lines[-1:])
