"""Every built-in method under a budget, on a clock that only solves move."""

import math
import time

import numpy as np
import pytest

from cases import farmer
from methods import Benders, Context, Extensive, Hedging, Sequential
from methods.evaluation.claims import Claim, Evidence, check_claim
from methods.evaluation.costs import decision_costs
from methods.solvers.highs import HighsSession

METHODS = [Benders(30), Benders(30, warm_start=False), Hedging(30), Extensive(30), Sequential(30, gap=1e-9)]


@pytest.mark.parametrize("method", METHODS, ids=lambda method: type(method).__name__)
@pytest.mark.parametrize("budget", [1.5, 3.5, 45.5])
def test_a_stopped_method_returns_the_last_decision_that_it_handed_in(method, budget, monkeypatch):
    problem, now, solve, handed_in = farmer.build().compile(), [0.0], HighsSession.solve, []

    def timed(session, time_limit=math.inf):
        now[0] += 1
        return solve(session, math.inf if time_limit > 0 else 0)

    def incumbent(first_stage, objective=None, bound=None):
        handed_in.append((np.array(first_stage), objective, bound))

    with monkeypatch.context() as patch:
        patch.setattr(time, "monotonic", lambda: now[0])
        patch.setattr(HighsSession, "solve", timed)
        solution = method.solve(problem, Context(incumbent=incumbent, deadline=budget))
    decision, objective, bound = handed_in[-1]
    assert solution.status == "optimal" or solution.message.startswith("stopped at time_budget_s")
    assert solution.first_stage == pytest.approx(decision) and decision.sum() <= 500 + 1e-6
    if objective is not None and not isinstance(method, Sequential):
        sample = method.draw(problem, 0)
        assert objective == pytest.approx(
            decision_costs(problem, decision, sample, Context())[0] @ sample.weights
        )
        assert bound is None or bound <= objective


@pytest.mark.parametrize("is_optimal", [False, True])
def test_the_numbers_of_a_warm_start_are_wrong_only_if_they_are_called_optimal(is_optimal):
    problem = farmer.build().compile()
    sample = problem.uncertainty.monte_carlo(1, seed=0)
    start = Benders().solve_sample(problem, sample, Context())
    claim = Claim(start.first_stage, start.objective, start.bound, is_optimal, scenarios="all")
    verdict = check_claim(problem, claim, Evidence(solved=[sample]), Context(), lambda *_: None)
    assert bool(verdict.fault) == is_optimal
