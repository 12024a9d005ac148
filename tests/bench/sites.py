"""A one-node SLURM and Debian's Open MPI, in a network that has nothing but loopback."""

import contextlib
import ctypes
import getpass
import os
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path
from unittest import mock

import psutil
import pytest

from tests.bench.commandline import wait_until

CLONE_NEWNET = 0x40000000
SYSTEM_PATH = f"{os.defpath}:/usr/sbin:/sbin"
# Each core has two threads. Jobs sent to `shut` wait for ever, and so do long ones in `short`.
SLURM_CONF = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser={user}
SlurmdUser={user}
# A task that is queued again waits this long, and not two minutes.
AuthInfo=socket={home}/munge.socket,cred_expire=10
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/spool
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_Core
SchedulerParameters=batch_sched_delay=0,sched_interval=1,sched_min_interval=0
SlurmdParameters=config_overrides
ReturnToService=2
{settings}
NodeName=localhost NodeAddr=127.0.0.1 Sockets=1 CoresPerSocket=2 ThreadsPerCore=2 RealMemory=4000
PartitionName=main Nodes=localhost Default=YES State=UP
PartitionName=short Nodes=localhost MaxTime=5 State=UP
PartitionName=shut Nodes=localhost State=DOWN
"""
OPEN_MPI = {
    "MPI4PY_LIBMPI": "libmpi.so.40",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_oob_tcp_if_include": "lo",
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_pml": "ob1",
    "PATH": os.defpath,
}


def ask(*command):
    return subprocess.run(command, capture_output=True, text=True, timeout=120).stdout.strip()


def program(name):
    return shutil.which(name, path=SYSTEM_PATH) or pytest.skip(f"needs {name}")


@contextlib.contextmanager
def loopback_only():
    """For this thread and its children, since srun and Open MPI listen on every interface."""
    ip, libc = program("ip"), ctypes.CDLL(None)
    with open("/proc/thread-self/ns/net") as outer:
        if libc.unshare(CLONE_NEWNET):
            pytest.skip("needs the right to make a network namespace")
        try:
            subprocess.run([ip, "link", "set", "lo", "up"], check=True)
            # With 127.0.0.1 alone, getaddrinfo takes IPv4 for absent.
            subprocess.run([ip, "address", "add", "127.0.0.2/8", "dev", "lo"], check=True)
            assert [name for name, link in psutil.net_if_stats().items() if link.isup] == ["lo"]
            yield
        finally:
            assert libc.setns(outer.fileno(), CLONE_NEWNET) == 0


@contextlib.contextmanager
def open_mpi():
    program("mpiexec.openmpi")
    with loopback_only(), mock.patch.dict(os.environ, OPEN_MPI):
        yield


def end_job_steps(config):
    """Those of this cluster alone. On a node that was set down, they outlive its daemons."""
    for process in psutil.process_iter(["environ"]):
        if (process.info["environ"] or {}).get("SLURM_CONF") == config and process.pid != os.getpid():
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()


@contextlib.contextmanager
def slurm(settings=""):
    """With its own config and munge socket."""
    programs = {name: program(name) for name in ("munged", "slurmctld", "slurmd", "sbatch")}
    with loopback_only(), mock.patch.dict(os.environ), contextlib.ExitStack() as stack:
        # A socket's path must be short.
        home = Path(stack.enter_context(tempfile.TemporaryDirectory(dir="/tmp", ignore_cleanup_errors=True)))
        home.chmod(0o755)
        host = socket.gethostname().partition(".")[0]
        config = SLURM_CONF.format(host=host, user=getpass.getuser(), home=home, settings=settings)
        (home / "slurm.conf").write_text(config)
        (home / "munge.key").write_bytes(os.urandom(64))
        (home / "munge.key").chmod(0o600)
        (home / "state").mkdir()
        (home / "spool").mkdir()
        for name in [name for name in os.environ if name.startswith(("SLURM", "SBATCH", "SRUN"))]:
            del os.environ[name]
        os.environ["SLURM_CONF"] = str(home / "slurm.conf")
        log = stack.enter_context((home / "daemons.log").open("w"))

        stack.callback(end_job_steps, os.environ["SLURM_CONF"])

        def launch(name, *options):
            daemon = subprocess.Popen([programs[name], *options], stdin=subprocess.DEVNULL, stderr=log)
            stack.callback(daemon.wait)
            stack.callback(daemon.kill)
            return daemon

        files = [f"--{kind}-file={home}/munge.{kind}" for kind in ("key", "pid", "seed", "log")]
        munged = launch("munged", "--foreground", "--force", f"--socket={home}/munge.socket", *files)
        wait_until(lambda: (home / "munge.socket").exists() or munged.poll() is not None)
        daemons = [munged, launch("slurmctld", "-D"), launch("slurmd", "-D", "-N", "localhost")]
        wait_until(
            lambda: any(d.poll() is not None for d in daemons) or ask("sinfo", "-hpmain", "-o%t") == "idle"
        )
        assert all(daemon.poll() is None for daemon in daemons), (home / "daemons.log").read_text()
        try:
            yield
        finally:
            ask("scancel", f"--user={getpass.getuser()}")
            wait_until(lambda: not ask("squeue", "-h"))
