"""A user's options reach the solver, a bad one is an error, and none makes an unproven answer optimal."""

import numpy as np
import pytest

from cases import InputError, farmer
from methods import Benders, Extensive, Status, solve
from methods.solvers import Gurobi, OpenSource, Program
from methods.solvers.highs import HighsSession
from tests.methods.test_conic_solvers import disc
from tests.methods.test_solver_limits import assert_stopped_with_a_point, market_split

FARMER = -108390  # Birge and Louveaux


@pytest.fixture(scope="module")
def problem():
    return farmer.build().compile()


def made(kind, options, **more):
    if kind is Gurobi:
        pytest.importorskip("gurobipy")
    return kind(options, **more)


def dense(size=30):
    matrix = np.random.default_rng(0).uniform(1, 2, (size, size))
    return Program(-np.ones(size), matrix, -np.inf, 1, 0, np.inf)


@pytest.mark.parametrize(
    ("kind", "options", "words"),
    [
        (OpenSource, {"presolv": "off"}, "solver.options.presolv is an option of neither.*'presolve'"),
        (OpenSource, {"solver": "barrier"}, "solver.options.solver=barrier.*ipx"),
        (OpenSource, {"random_seed": -1}, "below lower bound"),
        (OpenSource, {"random_seed": 1.5}, "whole number"),
        (OpenSource, {"random_seed": 2**40}, "at most"),
        (OpenSource, {"mip_rel_gap": float("nan")}, "must be a number"),
        (OpenSource, {"mip_detect_symmetry": 3}, "true or false"),
        (OpenSource, {"threads": 2}, "solver.threads=N"),
        (OpenSource, {"solve_relaxation": True}, "change the program"),
        (OpenSource, {"direct_solve_method": "lu"}, "Clarabel says"),
        (OpenSource, {"tol_feas": -1}, "must be a number in"),
        (OpenSource, ["presolve"], "names with values"),
        (Gurobi, {"Metod": 2}, "no parameter of Gurobi; did you mean 'Method'"),
        (Gurobi, {"Method": 99}, "at most|maximum is"),
        (Gurobi, {"Method": "barrier"}, "whole number"),
        (Gurobi, {"Method": 1, "method": 2}, "twice"),
        (Gurobi, {"threads": 2}, "solver.threads=N"),
        (Gurobi, {"Cutoff": 2}, "scaled"),
        (Gurobi, {"WLSSecret": "text"}, "licence file"),
    ],
)
def test_a_bad_option_is_an_error(kind, options, words):
    with pytest.raises(InputError, match=words):
        made(kind, options)


def test_values_take_the_type_of_their_option():
    solver = OpenSource({"presolve": False, "mip_max_nodes": 1e6, "mip_rel_gap": 0, "max_iter": np.int64(9)})
    assert repr(solver.options) == repr(
        {"presolve": "off", "mip_max_nodes": 10**6, "mip_rel_gap": 0.0, "max_iter": 9}
    )


@pytest.mark.parametrize("algorithm", ["simplex", "ipx"])
def test_the_chosen_algorithm_runs_on_the_threads_given(monkeypatch, algorithm):
    sessions, run = [], HighsSession._run
    monkeypatch.setattr(HighsSession, "_run", lambda s, limit: sessions.append(s._highs) or run(s, limit))
    result = OpenSource({"solver": algorithm}, threads=2).solve(dense())
    [highs] = sessions
    assert (highs.getInfo().ipm_iteration_count > 0) == (algorithm == "ipx")
    assert highs.getOptionValue("threads")[1] == 2
    assert result.objective == pytest.approx(OpenSource().solve(dense()).objective)


def test_gurobi_gets_its_parameters_and_threads():
    session = made(Gurobi, {"method": 2, "Presolve": 0}, threads=2).open(dense())
    assert session.solve().status is Status.OPTIMAL
    assert session._model.BarIterCount > 0 and session._model.Params.Threads == 2


@pytest.mark.parametrize("method", [Extensive("all"), Benders("all", gap=1e-7)])
@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (OpenSource, {"dual_feasibility_tolerance": 100, "primal_feasibility_tolerance": 100}),
        (OpenSource, {"solver": "ipx", "run_crossover": "off", "ipm_optimality_tolerance": 0.3}),
        (OpenSource, {"solver": "pdlp", "kkt_tolerance": 0.1}),
        (OpenSource, {"user_objective_scale": -40, "simplex_strategy": 4}),
        (Gurobi, {"Method": 2, "Crossover": 0, "BarConvTol": 0.5, "OptimalityTol": 0.01, "Presolve": 0}),
    ],
)
def test_loose_options_do_not_move_the_optimum(problem, method, kind, options):
    solution = solve(problem, method, solver=made(kind, options))
    assert (solution.status, solution.objective) == (Status.OPTIMAL, pytest.approx(FARMER, rel=1e-6))


def test_a_loose_tolerance_does_not_make_an_infeasible_program_unbounded():
    program = Program([0, 0, -1], [[1, 1, 0], [1, 1, 0]], [2, -np.inf], [np.inf, 1.9], 0, np.inf)
    solver = OpenSource({"primal_feasibility_tolerance": 1, "presolve": "off"})
    assert solver.solve(program).status is Status.INFEASIBLE


@pytest.mark.parametrize(("kind", "option"), [(OpenSource, "mip_rel_gap"), (Gurobi, "MIPGap")])
def test_a_wide_gap_is_a_limit(kind, option):
    (program, optimum), solver = market_split(), made(kind, {option: 0.99})
    result = solver.solve(program)
    assert_stopped_with_a_point(result, program, optimum)
    assert f"solver.options.{option}=0.99" in result.message
    # Nothing checks a session's answer, so its gap stays.
    assert solver.open(program).solve().objective == pytest.approx(optimum)


@pytest.mark.parametrize(
    ("kind", "options", "program", "status"),
    [
        (OpenSource, {"simplex_iteration_limit": 1}, dense, Status.ITERATION_LIMIT),
        (OpenSource, {"solver": "ipx", "ipm_iteration_limit": 1}, dense, Status.ITERATION_LIMIT),
        (OpenSource, {"time_limit": 0}, dense, Status.TIME_LIMIT),
        (OpenSource, {"max_iter": 1}, disc, Status.ITERATION_LIMIT),
        (Gurobi, {"IterationLimit": 1}, dense, Status.ITERATION_LIMIT),
        (Gurobi, {"TimeLimit": 0}, dense, Status.TIME_LIMIT),
    ],
)
def test_a_limit_holds_but_not_for_the_scores(kind, options, program, status):
    solver = made(kind, options)
    assert solver.solve(program()).status is status
    assert solver.without_options().solve(program()).status is Status.OPTIMAL


@pytest.mark.parametrize(
    ("kind", "options"),
    [(OpenSource, {"tol_feas": 1, "tol_infeas_rel": 10}), (Gurobi, {"BarQCPConvTol": 0.9})],
)
def test_cones_keep_our_tolerances(kind, options):
    assert made(kind, options).solve(disc()).objective == pytest.approx(OpenSource().solve(disc()).objective)
