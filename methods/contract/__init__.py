"""What runs, scores and figures rely on in a method. It does not judge accuracy. With pytest:

@pytest.mark.parametrize("check", CHECKS)
def test_contract(check):
    check(MyMethod())
"""

import copy
import importlib.util
import json
import pickle
import tempfile
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from cases import InputError, Problem, Trait, farmer, newsvendor
from methods import Context, Method, Solution, Status, solve
from methods.contract import probes
from methods.evaluation.simulation import Simulator, has_values
from methods.interface import tolerances
from methods.interface.solver import AbstractSolver
from methods.solvers import Gurobi

__all__ = ["CHECKS"]


def finds_a_known_optimum(method: Method) -> None:
    """In the model's own sense, with the objective's constant, and in the problem's column order."""
    for maximise in (False, True):
        _require_optimum(method, probes.supply(maximise=maximise), "maximising" if maximise else "minimising")


def solves_or_refuses_degenerate_cases(method: Method) -> None:
    with suppress(InputError):
        _require_optimum(method, probes.supply(uncertain=False), "without uncertain inputs")
    with suppress(InputError):
        _require_optimum(method, probes.supply(recourse=False), "without recourse")


def solves_what_it_declares_and_refuses_the_rest(method: Method) -> None:
    for trait in Trait:
        if trait in method.supports:
            _require_trait(method, trait)
        else:
            refused = not _takes(method, probes.supply(trait).case.compile())
            _require(refused, f"check() lets {trait.value} pass, although `supports` lacks it")


def reports_infeasible_and_unbounded_models(method: Method) -> None:
    for trait in [None, *({Trait.MULTISTAGE} & method.supports)]:
        for probe, status in [(probes.infeasible, Status.INFEASIBLE), (probes.unbounded, Status.UNBOUNDED)]:
            solution, model = solve(probe(trait), method), f"an {status} model" + " in stages" * bool(trait)
            _require(solution.status == status, f"{model} got the status '{solution.status}'")
            _require(solution.message, f"{model} got no message")


def returns_what_a_record_holds(method: Method) -> None:
    for problem in _textbook_problems(method):
        solution = solve(problem, method)
        decision = _decision(solution, problem, "on a textbook case")
        size, slack = problem.first_stage_size, tolerances.CONTRACT * (1 + abs(decision).max())
        lower, upper = problem.lower.constant[:size], problem.upper.constant[:size]
        _require(
            ((lower - slack <= decision) & (decision <= upper + slack)).all(), "first_stage breaks its bounds"
        )
        rows = problem.matrix.constant[:, :size] @ decision
        excess = np.maximum(problem.row_lower.constant - rows, rows - problem.row_upper.constant)
        _require((excess[problem.first_stage_rows] <= slack).all(), "first_stage breaks a first-stage row")

        pairs = [(step.bound, step.incumbent) for step in solution.trace]
        pairs.append((solution.bound, solution.objective))
        # An objective that is estimated may fall on either side.
        for bound, objective in pairs if solution.status == Status.OPTIMAL else ():
            if bound is not None and objective is not None:
                holds = problem.sense * (bound - objective) <= tolerances.CONTRACT * (1 + abs(objective))
                _require(holds, f"the bound {bound:g} lies on the wrong side of the objective {objective:g}")
        try:
            json.dumps([dict(solution.details), dict(solution.outputs)])
        except (TypeError, ValueError) as error:
            raise AssertionError(f"details and outputs must be plain JSON values: {error}") from None


def leaves_the_problem_unchanged(method: Method) -> None:
    for problem in _textbook_problems(method):
        before = problem.fingerprint()
        solve(problem, method)
        _require(problem.fingerprint() == before, "solve() changed the problem's arrays; copy them first")


def repeats_itself_for_a_seed(method: Method) -> None:
    for problem in _textbook_problems(method):
        first, _, again = (solve(problem, method, seed=seed) for seed in (1, 2, 1))
        _require(
            np.allclose(_answer(first, problem), _answer(again, problem), rtol=1e-9, atol=1e-9),
            "one seed gave two answers; draw from context.seed alone, and keep nothing between solves",
        )


def has_a_usable_policy_or_none(method: Method) -> None:
    for problem in _textbook_problems(method):
        solution = solve(problem, method)
        if solution.policy is None:
            continue
        draws, policy = problem.uncertainty.monte_carlo(5, seed=0).values, _stored(solution)
        decision = _decision(solution, problem, "on a textbook case")
        if hasattr(policy, "decide"):
            _simulated(problem, solution, draws)
        if has_values(policy) or not hasattr(policy, "decide"):
            values, shape = np.asarray(policy.values(draws)), (len(draws), problem.column_count)
            _require(values.shape == shape, f"policy.values() has the shape {values.shape}, not {shape}")
            is_same = _close(values[:, : len(decision)], decision)
            _require(is_same, "the policy's first columns differ from first_stage")
        if hasattr(policy, "save"):
            with tempfile.TemporaryDirectory() as folder:
                policy.save(Path(folder) / "policy.npz")
                _require(any(Path(folder).iterdir()), "policy.save() wrote no file")


def decides_in_stages_without_looking_ahead(method: Method) -> None:
    """For a method that lists `Trait.MULTISTAGE`: neither its objective nor its policy uses later inputs."""
    for maximise in (False, True) if Trait.MULTISTAGE in method.supports else ():
        probe = probes.supply(Trait.MULTISTAGE, maximise=maximise, tempting=True)
        problem = probe.case.compile()
        solution, optimum = solve(problem, method), problem.sense * probe.objective
        _decision(solution, problem, "in three stages")
        objective, slack = problem.sense * (solution.objective or 0), tolerances.CONTRACT * (1 + optimum)
        _require(
            objective >= optimum - slack or not method.exact,
            f"in three stages, the objective is {solution.objective:g}, but no policy does better than "
            f"{probe.objective:g}: the method looks ahead, as by solving problem.with_foresight()",
        )
        _require(
            solution.bound is None or problem.sense * solution.bound <= optimum + slack,
            f"in three stages, the bound {solution.bound} rules out the optimum {probe.objective:g}",
        )
        _require(solution.policy is not None, "in three stages, the solution has no policy")
        paths = problem.uncertainty.scenarios("all", 0)
        if has_values(policy := _stored(solution)):
            values = np.asarray(policy.values(paths.values))
            blind = np.asarray(policy.values(problem.process.means(1, paths.values)))
            for column in np.flatnonzero(problem.stages.columns <= 1).tolist():
                _require(
                    _close(values[:, column], blind[:, column]),
                    f"the policy looks ahead: its '{problem.column_names[column]}' depends on a later input",
                )
        costs = _simulated(problem, solution, paths.values)
        _require(
            np.isfinite(costs).all(),
            "in three stages, decide() gives NaN on some paths, as when it looks ahead: inputs and variables "
            "of later stages are NaN",
        )
        cost = paths.weights @ costs
        _require(
            abs(cost - optimum) <= 10 * slack,
            f"in three stages, the policy gives {problem.sense * cost:g}, not {probe.objective:g}",
        )


def gives_one_answer_on_any_number_of_ranks(method: Method) -> None:
    """Threads stand in for the ranks, so this needs no MPI."""
    for problem in _textbook_problems(method) if method.parallel else ():
        alone = _answer(solve(problem, method), problem)[0]
        together = _answer(_solve_on_ranks(method, problem, 3), problem)[0]
        _require(
            _close(together, alone), f"the objective is {alone:g} on one rank, but {together:g} on three"
        )


CHECKS: tuple[Callable[[Method], None], ...] = (
    finds_a_known_optimum,
    solves_or_refuses_degenerate_cases,
    solves_what_it_declares_and_refuses_the_rest,
    reports_infeasible_and_unbounded_models,
    returns_what_a_record_holds,
    leaves_the_problem_unchanged,
    repeats_itself_for_a_seed,
    has_a_usable_policy_or_none,
    decides_in_stages_without_looking_ahead,
    gives_one_answer_on_any_number_of_ranks,
)


def _require(holds: object, fault: str) -> None:
    if not holds:
        raise AssertionError(fault)


def _close(found: Any, expected: Any, tolerance: float = tolerances.CONTRACT) -> bool:
    return np.allclose(found, expected, rtol=tolerance, atol=tolerance)


def _takes(method: Method, problem: Problem) -> bool:
    try:
        method.check(problem, Context())
    except InputError:
        return False
    return True


def _textbook_problems(method: Method) -> Iterator[Problem]:
    problems = [module.build().compile() for module in (farmer, newsvendor)]
    taken = [problem for problem in problems if _takes(method, problem)]
    _require(taken, "check() refuses both the farmer and the newsvendor")
    yield from taken
    if Trait.MULTISTAGE in method.supports:
        yield probes.supply(Trait.MULTISTAGE).case.compile()


def _stored(solution: Solution) -> Any:
    """The policy as scoring gets it."""
    try:
        return cloudpickle.loads(cloudpickle.dumps(solution.policy))
    except (TypeError, pickle.PickleError) as error:
        raise AssertionError(f"the policy cannot be pickled; leave solver sessions out: {error}") from None


def _simulated(problem: Problem, solution: Solution, paths: np.ndarray) -> np.ndarray:
    try:
        return (
            Simulator(problem, Context())
            .run(np.asarray(solution.first_stage), _stored(solution), paths)
            .costs
        )
    except InputError as error:
        raise AssertionError(str(error)) from None


def _decision(solution: Solution, problem: Problem, when: str) -> np.ndarray:
    _require(isinstance(solution, Solution), f"solve() returned a {type(solution).__name__}, not a Solution")
    is_regular = solution.status in (Status.OPTIMAL, Status.STATISTICAL)
    _require(is_regular, f"{when}, the status is '{solution.status}': {solution.message}")
    decision, size = np.asarray(solution.first_stage, dtype=float), problem.first_stage_size
    _require(decision.shape == (size,), f"{when}, first_stage has the shape {decision.shape}, not ({size},)")
    is_finite = solution.objective is not None and np.isfinite([solution.objective, *decision]).all()
    _require(is_finite, f"{when}, the objective or first_stage is not finite")
    return decision


def _answer(solution: Solution, problem: Problem) -> np.ndarray:
    decision = _decision(solution, problem, "on a textbook case")
    return np.array([solution.objective, *decision])


def _require_trait(method: Method, trait: Trait) -> None:
    """It must solve some problem with the trait. Integer recourse may need a binary first stage."""
    variants, refusals = [probes.supply(trait)], []
    if trait is Trait.INTEGER_RECOURSE and Trait.INTEGER_FIRST_STAGE in method.supports:
        variants.append(probes.sites())
    # Of the solvers, only Gurobi takes products.
    solver = Gurobi() if trait is Trait.PRODUCTS else None
    for probe in variants:
        try:
            if solver and not importlib.util.find_spec("gurobipy"):
                method.check(probe.case.compile(), Context(solver=solver))
            else:
                _require_optimum(method, probe, f"with {trait.value}", solver)
        except InputError as refusal:
            refusals.append(str(refusal))
    _require(
        len(refusals) < len(variants), f"`supports` lists {trait.value}, but it is refused: {refusals[:1]}"
    )


def _require_optimum(
    method: Method, probe: probes.Probe, when: str, solver: AbstractSolver | None = None
) -> None:
    problem = probe.case.compile()
    solution = solve(problem, method, solver=solver)
    decision = _decision(solution, problem, when)
    _require(
        _close(solution.objective, probe.objective),
        f"{when}, the objective is {solution.objective}, not {probe.objective:g}",
    )
    # Near a quadratic's minimum, a small gap leaves the decision loose by its square root.
    is_near = _close(
        decision, probe.first_stage, 0.1 if len(problem.cost_products) else 10 * tolerances.CONTRACT
    )
    _require(is_near, f"{when}, first_stage is {decision.tolist()}, not {list(probe.first_stage)}")


class _ThreadRank:
    """A communicator on which calls that do not match raise, where MPI's would wait for ever."""

    def __init__(self, rank: int, barrier: threading.Barrier, slots: list[Any]) -> None:
        self.rank, self.size, self._barrier, self._slots = rank, len(slots), barrier, slots

    def bcast(self, obj: Any, root: int = 0) -> Any:
        return self.exchange(f"bcast from {root}", obj if self.rank == root else None)[root]

    def allgather(self, sendobj: Any) -> list[Any]:
        return self.exchange("allgather", sendobj)

    def exchange(self, call: str, value: Any) -> list[Any]:
        self._slots[self.rank] = (call, cloudpickle.dumps(value))
        self._barrier.wait()
        calls, values = zip(*self._slots, strict=True)
        self._barrier.wait()
        _require(
            len(set(calls)) == 1, f"the ranks would wait for each other for ever, in: {', '.join(calls)}"
        )
        return [cloudpickle.loads(pickled) for pickled in values]


def _solve_on_ranks(method: Method, problem: Problem, size: int) -> Solution:
    barrier, slots = threading.Barrier(size), [None] * size

    def run(rank: int) -> Solution:
        communicator = _ThreadRank(rank, barrier, slots)
        try:
            solution = copy.deepcopy(method).solve(problem, Context(communicator=communicator))
            communicator.exchange("return", None)
            return solution
        except BaseException:
            barrier.abort()
            raise

    with ThreadPoolExecutor(size) as pool:
        ranks = [pool.submit(run, rank) for rank in range(size)]
    for rank in ranks:
        if (error := rank.exception()) and not isinstance(error, threading.BrokenBarrierError):
            raise error
    return ranks[0].result()
