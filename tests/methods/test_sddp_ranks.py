"""SDDP on real MPI ranks: walks of a tree, sampled passes and a statistical stop."""

import pytest

from methods import SDDP, Extensive, solve
from tests.methods.on_ranks import solve_on_two_ranks
from tests.methods.stage_models import RandomStages, base_stock


@pytest.mark.slow
def test_two_ranks_reach_the_same_optima(stand_ins, tmp_path):
    trees = [
        RandomStages(4, "tree", "incomplete", stages=4),
        RandomStages(5, "ar_sides", "incomplete", stages=4),
    ]
    short, (long, optimum) = base_stock(periods=4)[0].compile(), base_stock(periods=12)
    runs = [(tree.case().compile(), SDDP("all")) for tree in trees]
    *proven, last = solve_on_two_ranks([*runs, (short, SDDP(6)), (long.compile(), SDDP(40))], tmp_path)
    optima = [*(tree.optimum() for tree in trees), solve(short, Extensive(6), seed=5).objective]
    assert proven == [["optimal", pytest.approx(value, rel=2e-6)] for value in optima]
    assert last[0] in ("optimal", "statistical")
    assert last[1] == pytest.approx(optimum, rel=0.03)
