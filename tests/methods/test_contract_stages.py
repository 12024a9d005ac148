"""The contract's checks of a method that lists `Trait.MULTISTAGE`."""

import threading
from dataclasses import replace

import numpy as np
import pytest

from cases import Trait
from methods import Extensive, Method, Solution, Status, contract


class Rule:
    """The probe's best policy, but for a `bet` that is a function of the odds."""

    def __init__(self, problem, bet):
        self.names, self.stages, self.bet = list(problem.column_names), problem.stages, bet

    def all_columns(self, inputs):
        level, odds = inputs.T
        bet = self.bet(odds) + 0 * level
        by_name = {"cheap": 6.5, "dear": 3.5, "late": 0, "gauge": 6.5 + level, "bet": bet}
        by_name["total"] = 6.5 + level + bet + odds
        return np.column_stack([by_name[name] + 0 * level for name in self.names])


class ByValues(Rule):
    values = Rule.all_columns


class ByStages(Rule):
    def decide(self, stage, observed, decided):
        return self.all_columns(observed)[:, self.stages.decided(stage)]


class Knowing(Method):
    supports = frozenset({Trait.MULTISTAGE})

    def __init__(self, kind=ByStages, bet=lambda odds: 0, change=lambda solution, problem: {}):
        self.kind, self.bet, self.change = kind, bet, change

    def solve(self, problem, context):
        policy = self.kind(problem, self.bet)
        solution = Solution(Status.STATISTICAL, problem.sense * 30.5, np.array([6.5, 3.5]), policy=policy)
        return replace(solution, **self.change(solution, problem))


def relaxed(solution, problem):
    found = Extensive(scenarios="all").solve(problem.with_foresight(), contract.Context())
    return {"objective": found.objective, "status": Status.OPTIMAL}


@pytest.mark.parametrize("kind", [ByStages, ByValues])
def test_an_honest_policy_passes(kind):
    contract.decides_in_stages_without_looking_ahead(Knowing(kind))


FAULTS = {
    "objective is 25.5.*looks ahead": Knowing(change=relaxed),
    "looks ahead: its 'bet'": Knowing(ByValues, lambda odds: 1.0 * (odds < 0)),
    "gives NaN.*looks ahead": Knowing(ByStages, lambda odds: np.clip(-odds, 0, 1)),
    "policy gives 55.5": Knowing(bet=lambda odds: 1),
    "has no policy": Knowing(change=lambda *_: {"policy": None}),
    "rules out": Knowing(change=lambda *_: {"bound": 31}),
    "cannot be pickled": Knowing(change=lambda *_: {"policy": threading.Lock()}),
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_fault_in_stages_is_named(message):
    with pytest.raises(AssertionError, match=message):
        contract.decides_in_stages_without_looking_ahead(FAULTS[message])
