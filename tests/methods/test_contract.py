from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from bench.config import overrides
from bench.config.compose import Configs
from bench.config.targets import build_method
from cases import InputError, Trait
from methods import Deterministic, Extensive, Status, contract

FILES = (Path(__file__).parents[2] / "conf/method").glob("*.yaml")
# The peers are far slower, and test_peers.py gives them the checks that they can finish.
CONFIGS = sorted(path.stem for path in FILES if "methods.peers" not in path.read_text(encoding="utf-8"))
CONFIGS.remove("command")  # it needs a program, and has its checks in test_command.py
# A tighter certificate would only take more scenarios, and the others treat few scenarios as they do many.
SMALLER = {"sequential": ["method.gap=0.02"]} | {
    name: ["method.scenarios=9"] for name in ("hedging", "benders_plain")
}


@pytest.fixture(scope="module", params=CONFIGS)
def method(request):
    words = [f"method={request.param}", *SMALLER.get(request.param, [])]
    return build_method(Configs([]).compose(overrides.parse(words)).run_config().method)


@pytest.mark.mostly_slow
@pytest.mark.parametrize("check", contract.CHECKS)
def test_built_in_methods_keep_the_contract(method, check):
    check(method)


class Faulty(Deterministic):
    parallel = True

    def __init__(self, fault):
        self.fault = fault

    def solve(self, problem, context):
        solution = super().solve(problem, context)
        return replace(solution, **self.fault(solution, problem, context) or {})


class ZeroPolicy:
    def values(self, inputs):
        return np.zeros((len(inputs), 1))


FAULTS = {
    "maximising, the objective is 30.5": lambda s, p, c: {"objective": s.objective and p.sense * s.objective},
    "first_stage is": lambda s, p, c: {"first_stage": s.first_stage[::-1]},
    "got the status 'solver_error'": lambda s, p, c: {} if s.objective else {"status": Status.SOLVER_ERROR},
    "wrong side": lambda s, p, c: {"bound": s.objective and s.objective + p.sense * abs(s.objective)},
    "plain JSON": lambda s, p, c: {"details": {"sizes": np.ones(2)}},
    "changed the problem": lambda s, p, c: p.offset.constant.fill(1) if p.column_count > 4 else {},
    "two answers": lambda s, p, c: {"objective": s.objective and s.objective * (1 + 1e-4 * next(NOISE))},
    "has the shape": lambda s, p, c: {"policy": ZeroPolicy()},
    "for ever": lambda s, p, c: c.communicator.bcast(None) if c.communicator.rank == 0 else {},
    "on three": lambda s, p, c: {"objective": s.objective and s.objective * c.communicator.size},
}
# Each is found by this check, which CHECKS must hold.
CHECK_OF = {
    "got the status 'solver_error'": contract.reports_infeasible_and_unbounded_models,
    "wrong side": contract.returns_what_a_record_holds,
    "plain JSON": contract.returns_what_a_record_holds,
    "changed the problem": contract.leaves_the_problem_unchanged,
    "two answers": contract.repeats_itself_for_a_seed,
    "has the shape": contract.has_a_usable_policy_or_none,
    "for ever": contract.gives_one_answer_on_any_number_of_ranks,
    "on three": contract.gives_one_answer_on_any_number_of_ranks,
}
NOISE = iter(np.random.default_rng(0).random(1000))


@pytest.mark.mostly_slow
@pytest.mark.parametrize("message", FAULTS)
def test_a_faulty_method_is_told_its_fault(message):
    check = CHECK_OF.get(message, contract.finds_a_known_optimum)
    assert check in contract.CHECKS
    with pytest.raises(AssertionError, match=message):
        check(Faulty(FAULTS[message]))


@pytest.mark.parametrize("trait", Trait)
def test_a_method_that_refuses_what_it_declares_fails(trait):
    class Boasting(Deterministic):
        def check(self, problem, context):
            if trait in problem.traits:
                raise InputError("not after all")

    with pytest.raises(AssertionError, match=f"lists {trait.value}, but it is refused.*not after all"):
        contract.solves_what_it_declares_and_refuses_the_rest(Boasting())


@pytest.mark.parametrize("trait", [Trait.INTEGER_FIRST_STAGE, Trait.INTEGER_RECOURSE])
def test_a_method_that_relaxes_what_it_declares_fails(trait):
    class Relaxing(Extensive):
        supports = frozenset({trait})

        def solve(self, problem, context):
            return super().solve(replace(problem, integer=np.zeros_like(problem.integer)), context)

    with pytest.raises(AssertionError, match=f"with {trait.value}, the objective is"):
        contract.solves_what_it_declares_and_refuses_the_rest(Relaxing(scenarios=3))
