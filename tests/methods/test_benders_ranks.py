"""Benders on real MPI ranks, without the command line in between."""

import pytest

from cases import vpp
from methods import Benders, Extensive, solve
from tests.methods.on_ranks import solve_on_two_ranks
from tests.methods.random_problems import RandomProblem
from tests.methods.test_branch_and_cut import workshop


@pytest.fixture(scope="module")
def samples():
    """Problems with their methods, and the optimum of each."""
    runs, optima = [], []
    for complete in (True, False):
        random = RandomProblem(1, complete)
        problem = random.case().compile()
        for count in (1, 37, 150):  # the last is enough for the compiled simplex methods
            runs.append((problem, Benders(count)))
            optima.append(random.optimum(problem.uncertainty.scenarios(count, 5).values))
    # With integer recourse; a sample of one leaves a rank without any scenario.
    shop = workshop(1)[0].compile()
    for count in (1, 5):
        runs.append((shop, Benders(count)))
        optima.append(solve(shop, Extensive(count, gap=1e-7), seed=5).objective)
    plant = vpp.build(horizon_h=4).compile()
    return [*runs, (plant, Benders(3))], [*optima, solve(plant, Extensive(3), seed=5).objective]


def test_two_ranks_solve_the_same_samples(stand_ins, each_mpi, samples, tmp_path):
    runs, optima = samples
    assert solve_on_two_ranks(runs, tmp_path) == [
        ["optimal", pytest.approx(value, rel=1e-4)] for value in optima
    ]
