"""Methods on real MPI ranks, without the command line in between."""

import json
import os
import pickle
import subprocess
import sys

from bench.runs import mpi

SCRIPT = """
import json, pickle, sys
from mpi4py import MPI
from methods import Context

context = Context(seed=5, communicator=MPI.COMM_WORLD)
with open(sys.argv[1], "rb") as file:
    solutions = [method.solve(problem, context) for problem, method in pickle.load(file)]
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps([MPI.COMM_WORLD.size, [(s.status, s.objective) for s in solutions]]))
"""


def solve_on_two_ranks(runs, folder):
    """The status and objective for each problem and method, with seed 5."""
    file = folder / "runs.pickle"
    file.write_bytes(pickle.dumps(runs))
    command = [*mpi.launch_command(2, None), sys.executable, "-P", "-c", SCRIPT, file]
    environment = mpi.default_environment(2, 2, None) | os.environ
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=280)
    assert done.returncode == 0, done.stderr
    # Open MPI gives its ranks a terminal, whose colours Numba resets.
    size, found = json.loads(done.stdout.replace("\x1b[0m", ""))
    assert size == 2
    return found
