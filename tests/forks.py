"""Starts stochbench's Python processes as forks of a server that has already imported the libraries.

A new interpreter spends seconds on imports, and the tests start hundreds. A fork is still a true child of
the process that asked for it, with its own folder, environment, files and limits, so it is watched, killed
and waited for by the code under test. MPI ranks and SLURM jobs are no children of ours: they are new
interpreters, or forks behind a stand-in (stand_in/sitecustomize.py).
"""

import atexit
import contextlib
import ctypes
import fcntl
import gc
import importlib
import logging
import os
import pickle
import pkgutil
import re
import resource
import runpy
import select
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import types
from dataclasses import dataclass

from tests.stand_in import sitecustomize

PR_SET_CHILD_SUBREAPER = 36
LIBRARIES = ("scipy.stats", "pyomo.environ", "pandas", "chaospy")
# Programs, and modules that load an optional library.
NOT_PRELOADED = re.compile(r"__main__|\.worker$|\.task$|peers|mpisppy|gurobi|pandapower|contract")
PARSED = ("cases.farmer", "methods.benders", "methods.extensive")
STAND_IN = os.path.dirname(sitecustomize.__file__)
ROOT = os.path.dirname(os.path.dirname(STAND_IN))
PLAIN_POPEN = subprocess.Popen


@dataclass
class Request:
    words: list  # those after `python`
    folder: str
    environment: dict
    descriptors: list  # the number that each file sent along has in the child
    new_session: bool
    process_group: int
    limits: dict
    cpus: set
    namespaces: str  # their folder in /proc


class Server:
    """A child of this process, started on first use."""

    def __init__(self, connection=None):
        self._connection, self._address = connection, None
        self._environment = dict(os.environ)
        self._inherited = _fixed_at_start(os.environ)
        self._lock = threading.Lock()

    def can_fork(self, environment):
        return sys.platform == "linux" and _fixed_at_start(environment) == self._inherited

    def fork(self, request, files):
        """The server forks twice and the one between exits, so this process adopts the second."""
        prctl = ctypes.CDLL(None).prctl
        with self._lock:
            self._connection = self._connection or self._start()
            prctl(PR_SET_CHILD_SUBREAPER, 1)
            try:
                socket.send_fds(self._connection, [pickle.dumps(vars(request))], files)
                return int(self._connection.recv(64))
            finally:
                prctl(PR_SET_CHILD_SUBREAPER, 0)

    def with_stand_ins(self):
        """The variables under which any `python -P`, whoever starts it, is a stand-in for a fork."""
        with self._lock:
            self._connection = self._connection or self._start()
        path = os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), STAND_IN]))
        return {"FORK_SERVER": self._address, "PYTHONPATH": path}

    def _start(self):
        ours, theirs = _socket_pair()
        # A socket's path must be short.
        home = tempfile.TemporaryDirectory(dir="/tmp")
        atexit.register(home.cleanup)
        self._address = f"{home.name}/forks"
        with theirs, socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as listener:
            listener.bind(self._address)
            listener.listen()
            sockets = [theirs.fileno(), listener.fileno()]
            command = [sys.executable, "-m", __name__, *map(str, sockets)]
            # Pipes, since the forks keep its `sys.stdout`, which must not believe that it can seek.
            streams = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
            process = PLAIN_POPEN(command, cwd=ROOT, env=self._environment, pass_fds=sockets, **streams)
        atexit.register(process.communicate)
        atexit.register(ours.close)
        return ours


class Popen(PLAIN_POPEN):
    """Forks `python -P -m bench...` and `python -P -c "...bench..."`; with `forked`, any Python program."""

    server = None

    def __init__(self, args, *options, forked=False, **named):
        words = list(map(str, args)) if isinstance(args, list | tuple) else []
        is_ours = len(words) > 3 and words[1] == "-P" and re.search(r"\bbench\b", words[3])
        self._forked = (
            (forked or is_ours)
            and words[0] == sys.executable
            and not named.get("preexec_fn")
            and self.server.can_fork(named.get("env") or os.environ)
        )
        super().__init__(args, *options, **named)

    def _execute_child(self, *given):
        if not self._forked:
            return super()._execute_child(*given)
        args, _, _, _, passed, folder, environment = given[:7]
        pipes, (new_session, process_group) = given[10:16], given[-2:]
        standard = (pipes[0], pipes[3], pipes[5])
        files = {at: at if file == -1 else file for at, file in enumerate(standard)} | {n: n for n in passed}
        request = Request(
            list(map(str, args[1:])),
            os.path.abspath(folder or "."),
            dict(environment or os.environ),
            list(files),
            new_session,
            process_group,
            **sitecustomize.inheritance(),
        )
        self.pid = self.server.fork(request, list(files.values()))
        self._child_created = True
        self._close_pipe_fds(*pipes)


def install(connection=None):
    Popen.server = Server(connection)
    subprocess.Popen = Popen


def _fixed_at_start(environment):
    """What a fork would have from the server, and not from the process that asks for it."""
    fixed = {name: value for name, value in environment.items() if name.startswith(("PYTHON", "LD_"))}
    return fixed | {"PYTHONPATH": fixed.get("PYTHONPATH", "").removesuffix(STAND_IN).rstrip(os.pathsep)}


def _socket_pair():
    return socket.socketpair(type=socket.SOCK_SEQPACKET)


def _preload():
    gc.disable()
    for name in LIBRARIES:
        importlib.import_module(name)
    for package in map(importlib.import_module, ("cases", "methods", "bench")):
        _preload_below(package)
    # Or each sweep would parse the source again. The cache goes by content, so an edit is still seen.
    with contextlib.suppress(Exception):
        importlib.import_module("bench.studies.code").sources(PARSED)
    # Forks would share Pyomo's own lock, and one that is killed holding it would block all others.
    sys.modules["pyomo.common.dependencies"].capture_output_lock = threading.Lock()
    # chaospy logs everything to a file that the forks close.
    logging.basicConfig(handlers=[], level=logging.WARNING, force=True)
    gc.freeze()
    gc.enable()


def _preload_below(package):
    for module in pkgutil.iter_modules(getattr(package, "__path__", []), f"{package.__name__}."):
        if not NOT_PRELOADED.search(module.name):
            # A broken module fails the tests that need it, and no others.
            with contextlib.suppress(Exception):
                _preload_below(importlib.import_module(module.name))


def _serve(connection, *listeners):
    """Until the parent closes the connection."""
    while True:
        [ready, *_], _, _ = select.select([connection, *listeners], [], [])
        if ready is not connection:
            with ready.accept()[0] as stand_in:
                if not os.fork():
                    connection.close()
                    _keep(stand_in)
            with contextlib.suppress(ChildProcessError):
                while os.waitpid(-1, os.WNOHANG)[0]:
                    pass
            continue
        message, files, _, _ = socket.recv_fds(connection, 1 << 20, 64)
        if not message:
            os._exit(0)
        reader, writer = os.pipe()
        if not (between := os.fork()):
            if not os.fork():
                connection.close()
                _become(Request(**pickle.loads(message)), files, writer)
            os._exit(0)
        for file in (*files, writer):
            os.close(file)
        os.waitpid(between, 0)
        connection.send(os.read(reader, 64) or b"the fork failed")
        os.close(reader)


def _keep(stand_in):
    """Starts a stand-in's fork, and ends either one when the other does."""
    try:
        message, files, _, _ = socket.recv_fds(stand_in, 1 << 20, 64)
        request = Request(**pickle.loads(message))
        if not (fork := os.fork()):
            _become(request, files, stand_in.detach())
        for file in files:
            os.close(file)

        def kill_when_gone():
            select.select([stand_in], [], [])
            os.kill(fork, signal.SIGKILL)

        threading.Thread(target=kill_when_gone).start()
        stand_in.send(b"%d" % os.waitstatus_to_exitcode(os.waitpid(fork, 0)[1]))
    finally:
        os._exit(0)


def _enter(namespaces):
    for kind in ("net", "uts"):
        if os.readlink(f"{namespaces}/{kind}") != os.readlink(f"/proc/self/ns/{kind}"):
            with open(f"{namespaces}/{kind}") as file:
                if ctypes.CDLL(None).setns(file.fileno(), 0):
                    os._exit(1)


def _become(request, files, answer):
    _enter(request.namespaces)
    os.sched_setaffinity(0, request.cpus)
    if request.new_session:
        os.setsid()
    if request.process_group >= 0:
        os.setpgid(0, request.process_group)
    os.chdir(request.folder)
    os.write(answer, b"%d" % os.getpid())
    # Only an ancestor can adopt, so a program that starts runs needs a server of its own.
    is_worker = re.search(r"\.workers?\b", " ".join(request.words[:3]))
    ours, theirs = _socket_pair()
    if not is_worker and not os.fork():
        ours.close()
        for file in (*files, answer):
            os.close(file)
        _serve(theirs)
    theirs.close()

    kept = [ours.detach(), *files]
    above = max(*request.descriptors, *kept, answer) + 1
    connection, *copies = (fcntl.fcntl(file, fcntl.F_DUPFD_CLOEXEC, above) for file in kept)
    os.closerange(3, above)
    for copy, number in zip(copies, request.descriptors, strict=True):
        os.dup2(copy, number)
        os.close(copy)
    for kind, limit in request.limits.items():
        resource.setrlimit(kind, limit)
    os.environ.clear()
    os.environ.update(request.environment)
    sys.modules["numpy"].random.seed()
    if is_worker:
        subprocess.Popen = PLAIN_POPEN
    else:
        install(socket.socket(fileno=connection))
    _run_and_exit(request.words)


def _run_and_exit(words):
    """As the interpreter would, but without freeing every object at the end."""
    status = 0
    try:
        _run(words)
    except SystemExit as stop:
        status = stop.code or 0
        if not isinstance(status, int):
            print(status, file=sys.stderr)
            status = 1
    except BaseException:
        sys.excepthook(*sys.exc_info())
        status = 1
    finally:
        atexit._run_exitfuncs()
        for stream in (sys.stdout, sys.stderr):
            with contextlib.suppress(OSError, ValueError):
                stream.flush()
        # A launcher takes a rank that ends without this for dead, and kills the others.
        if (mpi := sys.modules.get("mpi4py.MPI")) and mpi.Is_initialized() and not mpi.Is_finalized():
            mpi.Finalize()
        os._exit(status)


def _run(words):
    first, *rest = words[1:] if words[0] == "-P" else words
    if words[0] != "-P":
        sys.path.insert(0, os.getcwd() if first in ("-m", "-c") else os.path.dirname(os.path.abspath(first)))
    sys.argv = rest if first == "-m" else [first, *rest[first == "-c" :]]
    if first == "-m":
        runpy.run_module(rest[0], run_name="__main__", alter_sys=True)
    elif first == "-c":
        main = sys.modules["__main__"] = types.ModuleType("__main__")
        exec(rest[0], vars(main))
    else:
        runpy.run_path(os.path.abspath(first), run_name="__main__")


if __name__ == "__main__":
    del sys.path[0]  # as with -P
    _preload()
    _serve(*(socket.socket(fileno=int(number)) for number in sys.argv[1:]))
