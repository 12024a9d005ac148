"""Benders on real MPI ranks, without the command line in between."""

import json
import os
import pickle
import subprocess
import sys
from pathlib import Path

import pytest

from bench.runs import mpi
from cases import vpp
from methods import Extensive, solve
from tests.methods.random_problems import RandomProblem
from tests.methods.test_branch_and_cut import workshop

# The ranks get compiled problems, and so need not import Pyomo.
SCRIPT = """
import gc, json, pickle, sys
gc.disable()
from mpi4py import MPI
from methods import Benders, Context

context = Context(seed=5, communicator=MPI.COMM_WORLD)
with open(sys.argv[1], "rb") as file:
    solutions = [Benders(count).solve(problem, context) for problem, count in pickle.load(file)]
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps([MPI.COMM_WORLD.size, [(s.status, s.objective) for s in solutions]]))
gc.freeze()
"""


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    """A file of problems with their numbers of scenarios, and the optimum of each."""
    runs, optima = [], []
    for complete in (True, False):
        random = RandomProblem(1, complete)
        problem = random.case().compile()
        for count in (1, 37):
            runs.append((problem, count))
            optima.append(random.optimum(problem.uncertainty.scenarios(count, 5).values))
    # With integer recourse; a sample of one leaves a rank without any scenario.
    shop = workshop(1)[0].compile()
    for count in (1, 5):
        runs.append((shop, count))
        optima.append(solve(shop, Extensive(count, gap=1e-7), seed=5).objective)
    plant = vpp.build(horizon_h=4).compile()
    file = tmp_path_factory.mktemp("ranks") / "runs.pickle"
    file.write_bytes(pickle.dumps([*runs, (plant, 3)]))
    return file, [*optima, solve(plant, Extensive(3), seed=5).objective]


def test_two_ranks_solve_the_same_samples(each_mpi, samples):
    file, expected = samples
    command = [*mpi.launch_command(2, None), sys.executable, "-c", SCRIPT, file]
    environment = mpi.default_environment(2, 2, None) | os.environ
    root = Path(__file__).parents[2]
    printed = subprocess.run(command, cwd=root, env=environment, capture_output=True, check=True, timeout=280)
    # Open MPI gives its ranks a terminal, whose colours Numba resets.
    size, found = json.loads(printed.stdout.replace(b"\x1b[0m", b""))
    assert size == 2
    assert found == [["optimal", pytest.approx(value, rel=1e-4)] for value in expected]
