"""Starting MPI ranks, and joining them. One rank needs none of this."""

import os
import shlex
import shutil
import sys
import sysconfig
import time
from pathlib import Path
from typing import Any

from bench.runs.launch_faults import FLAVOURS
from cases.model.errors import InputError

ADVICE = "install the extra [mpich], or load your system's MPI"

# Runs lie side by side, and each launcher that pins would give its ranks the same first cores.
_UNPINNED = {
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
    "I_MPI_PIN": "0",
    "MV2_ENABLE_AFFINITY": "0",
}
# Our own choice of launcher must neither refuse more ranks than cores, nor spread over a job's other nodes.
_LOCAL = {
    "HYDRA_LAUNCHER": "fork",
    "HYDRA_RMK": "user",
    "UCX_TLS": "self,sm",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}
# srun inherits sbatch's --export=NONE, and would start the ranks without the job's modules and settings.
WHOLE_ENVIRONMENT = {"SLURM_EXPORT_ENV": "ALL", "SRUN_EXPORT_ENV": "ALL"}
# A waiting rank spins. With more ranks than cores it must leave its core to those that work.
_OVERSUBSCRIBED = {"MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1", "OMPI_MCA_mpi_yield_when_idle": "1"}


def has_mpich_wheel() -> bool:
    from importlib.metadata import distributions

    return not _is_other_library_chosen() and any(distributions(name="mpich"))


def _is_other_library_chosen() -> bool:
    """mpi4py loads the library in its own environment, unless this variable names another."""
    return not os.environ.get("MPI4PY_LIBMPI", sys.prefix).startswith(sys.prefix)


def _wheel_mpiexec() -> str | None:
    """The launcher that a wheel put beside the interpreter, whether or not its environment is activated."""
    if _is_other_library_chosen():
        return None
    folders = [str(Path(sys.executable).parent), sysconfig.get_path("scripts")]
    # MPICH's launcher for one machine opens no network port, and keeps the ranks in its process group.
    found = (shutil.which(name, path=os.pathsep.join(folders)) for name in ("mpiexec.gforker", "mpiexec"))
    return next(filter(None, found), None)


def launch_command(ranks: int, launcher: str | None) -> list[str]:
    """The words before the worker's own command. `{ranks}` in `launcher` takes the place of `-n RANKS`."""
    if ranks == 1:
        return []
    if not launcher:
        found = _wheel_mpiexec() or shutil.which("mpiexec") or shutil.which("mpirun")
        if found is None:
            raise InputError(f"ranks={ranks} needs MPI, but there is no mpiexec; {ADVICE}")
        return [_placed(found), "-n", str(ranks)]
    try:
        words = shlex.split(launcher if "{ranks}" in launcher else launcher + " -n {ranks}")
    except ValueError as error:
        raise InputError(f"launcher: cannot read {launcher!r}: {error}") from None
    program = shutil.which(words[0]) or shutil.which(words[0], path=str(Path(sys.executable).parent))
    if program is None:
        raise InputError(f"launcher: there is no program '{words[0]}'")
    return [_placed(program), *(word.replace("{ranks}", str(ranks)) for word in words[1:])]


def _placed(program: str) -> str:
    """Open MPI takes the folder above its launcher's for its own, and fails on /bin as a link to /usr/bin."""
    return str(Path(program).parent.resolve() / Path(program).name)


def default_environment(ranks: int, cores: int, launcher: str | None) -> dict[str, str]:
    if ranks == 1:
        return {}
    # Otherwise srun lets the other ranks wait for ever for one that has died.
    environment = {"SLURM_KILL_BAD_EXIT": "1"} | _UNPINNED | (_OVERSUBSCRIBED if ranks > cores else {})
    if not launcher:
        return environment | _LOCAL
    if has_mpich_wheel():
        # Under srun, MPICH 5.0's MPI_Init at times fails with "Message truncated", as if messages through
        # its own shared memory overtook those through UCX. So use UCX alone, which has shared memory too.
        environment["MPIR_CVAR_NOLOCAL"] = "1"
        if os.environ.get("SLURM_JOB_NUM_NODES") == "1":
            environment["UCX_TLS"] = _LOCAL["UCX_TLS"]
    return environment


def join(ranks: int) -> Any:
    """The world communicator, which must have the size asked for."""
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"ranks={ranks} needs MPI, but mpi4py cannot load it ({cause}); {ADVICE}") from None
    if MPI.COMM_WORLD.size != ranks:
        library = " ".join(map(str, MPI.get_vendor()[:1]))
        raise RuntimeError(
            f"{ranks} ranks were asked for, but MPI's world size is {MPI.COMM_WORLD.size}: the launcher does "
            f"not match the MPI library ({library}). Give that MPI's own mpiexec, or srun with {FLAVOURS}"
        )
    return MPI.COMM_WORLD


def share(world: Any, value: Any) -> Any:
    """Rank 0's value on every rank. The others sleep until it comes, and so use no CPU time."""
    import cloudpickle
    from mpi4py.util import pkl5

    pickled = cloudpickle.dumps(value) if world.rank == 0 else None
    rest_until_all_arrive(world)
    # pkl5 lifts MPI's limit of 2 GB a message.
    pickled = pkl5.Intracomm(world).bcast(pickled)
    return value if world.rank == 0 else cloudpickle.loads(pickled)


def rest_until_all_arrive(world: Any) -> None:
    request = world.Ibarrier()
    while not request.Test():
        time.sleep(0.001)
