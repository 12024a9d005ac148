import contextlib
import gc
import os
import signal
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

from tests import compositions, forks

# Set before numpy loads: tests run side by side, and idle BLAS threads would only fight over the cores.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
# Collecting among the libraries' millions of objects would take a tenth of the time.
gc.set_threshold(100_000)
# A shell's background job ignores SIGINT, and the commands that tests interrupt would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)
forks.install()
compositions.install()

QUICK_CASES = 2


def pytest_configure(config):
    for line in (
        "slow: takes over about half a second, so `make test-quick` skips it",
        f"mostly_slow: its cases add up to seconds, so all but the first {QUICK_CASES} are slow",
    ):
        config.addinivalue_line("markers", line)


@pytest.hookimpl(tryfirst=True)  # before -m selects
def pytest_collection_modifyitems(items):
    cases = Counter()
    for item in items:
        test = item.nodeid.partition("[")[0]
        cases[test] += 1
        if (
            item.get_closest_marker("slurm")
            or {"outside", "each_mpi", "open_mpi"} & {*item.fixturenames}
            or (item.get_closest_marker("mostly_slow") and cases[test] > QUICK_CASES)
        ):
            item.add_marker(pytest.mark.slow)
    # The longest come first, or one core would finish them alone.
    items.sort(key=lambda item: item.path.name not in ("test_tutorials.py", "test_slurm.py"))


@pytest.fixture
def stand_ins(request, monkeypatch):
    """MPI ranks and SLURM jobs are forks too. Not for MPICH under srun: its start can fail in a fork."""
    if sys.platform == "linux" and "fresh_interpreters" not in request.fixturenames:
        for name, value in forks.Popen.server.with_stand_ins().items():
            monkeypatch.setenv(name, value)


@pytest.fixture
def fresh_interpreters(monkeypatch):
    """No process is a fork, for tests of start-up, imports or memory."""
    monkeypatch.setattr(subprocess, "Popen", forks.PLAIN_POPEN)


@pytest.fixture(scope="session")
def outside():
    folder = os.environ.get("STOCHBENCH_OUTSIDE")
    if not folder:
        pytest.skip("STOCHBENCH_OUTSIDE names no folder of published files")
    return Path(folder).resolve()


@pytest.fixture(params=["mpich", "openmpi"])
def each_mpi(request):
    from bench.runs import mpi
    from tests.bench import sites

    if request.param == "mpich" and not mpi.has_mpich_wheel():
        pytest.skip("needs the mpich wheel")
    with sites.open_mpi() if request.param == "openmpi" else contextlib.nullcontext():
        yield
