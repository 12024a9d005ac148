"""Benders on real MPI ranks, without the command line in between."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from bench.runs import mpi
from cases import vpp
from methods import Extensive, solve
from tests.methods.random_problems import RandomProblem

SCRIPT = """
import json
from mpi4py import MPI
from cases import vpp
from methods import Benders
from methods import Context
from tests.methods.random_problems import RandomProblem

context = Context(seed=5, communicator=MPI.COMM_WORLD)
runs = [(RandomProblem(1, complete).case(), count) for complete in (True, False) for count in (1, 37)]
runs.append((vpp.build(horizon_h=4), 3))
solutions = [Benders(count).solve(case.compile(), context) for case, count in runs]
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps([MPI.COMM_WORLD.size, [(s.status, s.objective) for s in solutions]]))
"""


def test_two_ranks_solve_the_same_samples(each_mpi):
    command = [*mpi.launch_command(2, None), sys.executable, "-c", SCRIPT]
    environment = mpi.default_environment(2, 2, None) | os.environ
    root = Path(__file__).parents[2]
    size, found = json.loads(
        subprocess.run(
            command, cwd=root, env=environment, capture_output=True, check=True, timeout=280
        ).stdout
    )
    expected = []
    for complete in (True, False):
        random = RandomProblem(1, complete)
        uncertainty = random.case().compile().uncertainty
        expected += [random.optimum(uncertainty.scenarios(count, 5).values) for count in (1, 37)]
    expected.append(solve(vpp.build(horizon_h=4), Extensive(3), seed=5).objective)
    assert size == 2
    assert found == [["optimal", pytest.approx(value, rel=1e-4)] for value in expected]
