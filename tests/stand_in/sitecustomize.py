"""With this folder on PYTHONPATH, `python -P ...` has the server of tests/forks.py do its work.

This is for processes that mpiexec or SLURM starts. The process stays as the fork's stand-in: it passes
signals on and ends as the fork does, and the fork is killed when it is gone. So whoever leaves it behind
leaves the fork behind. Seen from outside, its memory, CPU time and children are not the fork's.
"""

import contextlib
import os
import pickle
import resource
import signal
import socket
import sys

PASSED_ON = (signal.SIGHUP, signal.SIGINT, signal.SIGTERM, signal.SIGUSR1, signal.SIGUSR2)
LIMITS = (resource.RLIMIT_FSIZE, resource.RLIMIT_AS, resource.RLIMIT_NOFILE)


def inheritance():
    """What a child has from this thread, besides its folder, environment and files."""
    return {
        "limits": {kind: resource.getrlimit(kind) for kind in LIMITS},
        "cpus": os.sched_getaffinity(0),
        "namespaces": os.path.realpath("/proc/thread-self/ns"),
    }


def stand_in(address):
    # The listing includes its own descriptor, which is closed by now.
    files = [int(name) for name in os.listdir("/proc/self/fd") if os.path.lexists(f"/proc/self/fd/{name}")]
    request = {"words": sys.orig_argv[1:], "folder": os.getcwd(), "environment": dict(os.environ)}
    request |= {"descriptors": files, "new_session": True, "process_group": -1, **inheritance()}
    connection = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
    connection.connect(address)
    socket.send_fds(connection, [pickle.dumps(request)], files)
    fork = int(connection.recv(64))

    def pass_on(number, _):
        with contextlib.suppress(ProcessLookupError):
            os.kill(fork, number)

    for number in PASSED_ON:
        signal.signal(number, pass_on)
    code = int(connection.recv(64))
    if code < 0:
        with contextlib.suppress(OSError):  # SIGKILL has no handler
            signal.signal(-code, signal.SIG_DFL)
        os.kill(os.getpid(), -code)
    os._exit(code)


if __name__ == "sitecustomize" and sys.orig_argv[1:2] == ["-P"] and "FORK_SERVER" in os.environ:
    try:
        stand_in(os.environ["FORK_SERVER"])
    except Exception as error:
        # Python would go on after it, and might do the work a second time.
        print(f"the stand-in failed: {error!r}", file=sys.stderr)
        os._exit(1)
