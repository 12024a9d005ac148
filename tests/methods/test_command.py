"""A program as a method: its arguments, its answer, its faults and its end."""

import re
import signal
import sys
import time
from pathlib import Path

import pytest

from cases import InputError, farmer, newsvendor
from methods import Command, Context, Extensive, Status, solve
from methods.interface import tuning
from methods.solvers import OpenSource
from tests.bench.commandline import alive
from tests.methods import stage_models

MANUAL = (Path(__file__).parents[2] / "docs/external.md").read_text()
PLAN = "acres(wheat) 170\nacres(corn) 80\nacres(beets) 250\n"


@pytest.fixture(scope="module")
def problem():
    return farmer.build().compile()


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def script(text, first="#!/bin/sh\n"):
    Path("solve").write_text(f"{first}{text}\n")
    Path("solve").chmod(0o755)
    return "./solve"


def answering(text, then=""):
    Path("given").write_bytes(text.encode())
    return script(f'cp given "$2"\n{then}')


def from_the_manual(name):
    """Writes that example, and returns its command."""
    Path(name).write_text(re.search(rf"^# {name}\n.*?(?=^```)", MANUAL, re.M | re.S)[0])
    return re.search(rf'method.command="([^"]*{name}[^"]*)"', MANUAL)[1].replace("python", sys.executable)


def test_the_manuals_awk_program_solves_the_sample_of_the_other_methods():
    case = newsvendor.build()
    own, other = (solve(case, m, seed=3) for m in (Command(from_the_manual("newsvendor.awk")), Extensive()))
    assert (own.status, own.objective) == (Status.OPTIMAL, pytest.approx(other.objective))
    assert own.first_stage == pytest.approx(other.first_stage)


@pytest.mark.slow
def test_the_manuals_scip_program_takes_stages():
    pytest.importorskip("pyscipopt")
    solution = solve(stage_models.investor(), Command(from_the_manual("by_scip.py"), "all"))
    assert solution.objective == pytest.approx(stage_models.INVESTOR_OPTIMUM)
    assert solution.first_stage == pytest.approx(stage_models.INVESTOR_FIRST_STAGE)
    assert solution.status is Status.OPTIMAL and solution.policy is not None


def test_arguments_arrive_as_they_are_and_the_files_go(problem):
    words = ["a b", "$HOME", "; touch made", "*", "{other}", "", "-t={threads},{seed}", 7]
    method = Command([script('printf "%s\\n" "$@" "$OMP_NUM_THREADS" > seen'), *words], 2)
    solve(problem, method, seed=5, solver=OpenSource(threads=3))
    *seen, listing, answer, threads = Path("seen").read_text().splitlines()
    assert (seen, threads) == ([*words[:6], "-t=3,5", "7"], "3")
    assert listing.endswith(".smps") and not Path(answer).parent.exists() and not Path("made").exists()


@pytest.mark.parametrize(
    ("text", "status", "words"),
    [
        (
            f"\ufeff{PLAN}sold(corn) 0\nobjective -1D2\nSOLVED\nstatus Optimal".replace("\n", "\r\n"),
            "optimal",
            "",
        ),
        (PLAN.replace("(", "[").replace(")", "]") + "objective -100\nbound -100.001", "optimal", ""),
        (PLAN, "iteration_limit", "gives no objective, so its decision is not proven"),
        (PLAN + "status optimal", "iteration_limit", "says 'optimal' and gives no objective"),
        (PLAN + "status optimal\nobjective -100\nbound -110", "iteration_limit", "a gap of 10"),
        (PLAN + "objective -100\nbound -1e20", "iteration_limit", "gives no bound"),
        ("status infeasible", "infeasible", "solve says that"),
        ("", "solver_error", "lacks 3 of the 3"),
        (PLAN.replace("corn", "korn"), "solver_error", r"lacks 1 .* acres\(corn\).*'acres\(korn\)'"),
        (PLAN.replace("80", "80,5"), "solver_error", "line 2 .*'80,5', which is not one number"),
        (PLAN.replace("80", "nan"), "solver_error", "line 2 .* nan"),
        (PLAN + PLAN, "solver_error", "line 4 .* again"),
    ],
)
def test_answers(problem, text, status, words):
    solution = solve(problem, Command(answering(text), 2))
    assert solution.status == status and re.search(words, solution.message)
    if status in ("optimal", "iteration_limit"):
        assert list(solution.first_stage) == [170, 80, 250] and solution.objective in (None, -100)
    else:
        assert solution.first_stage is None


@pytest.mark.parametrize(
    ("then", "words"),
    [
        ("echo no licence >&2; exit 3", "solve exited with status 3; it printed: no licence"),
        ("kill -USR1 $$", f"killed by signal {signal.SIGUSR1.value}"),
    ],
)
def test_a_crash_is_never_optimal_but_its_answer_is_handed_in(problem, then, words):
    heard, method = [], Command(answering(PLAN + "status optimal\nobjective 1\n", then), 2)
    solution = method.solve(problem, Context(incumbent=lambda decision, *_: heard.append(list(decision))))
    assert solution.status is Status.SOLVER_ERROR and words in solution.message
    assert heard[-1] == [170, 80, 250]


@pytest.mark.parametrize(
    ("command", "words"),
    [
        (lambda: "no-such-program --fast", "'no-such-program' is not on the PATH"),
        (lambda: script("")[2:], "write ./solve"),
        (lambda: Path("plain").touch() or "./plain", "chmod"),
        (lambda: script("touch made", first=""), "needs a first line"),
        (lambda: script("", first="#!/bin/sh\r\n"), "Windows"),
        (lambda: "sh 'open", "cannot read"),
        (lambda: ["sh", True], "put it in quotes"),
        (list, "must name a program"),
    ],
)
def test_a_program_that_cannot_start_is_bad_input(problem, command, words):
    with pytest.raises(InputError, match=words):
        solve(problem, Command(command(), 2))
    assert not Path("made").exists()


LEAVES_CHILDREN = "sleep 60 & echo $! >> pids; (setsid sh -c 'echo $$ >> pids; exec sleep 60' &)\n"
LEAVES_CHILDREN += "until [ $(wc -l < pids) = 2 ]; do sleep 0.01; done\n"


def left_behind():
    return alive(map(int, Path("pids").read_text().split()))


def test_nothing_outlives_the_program(problem):
    solution = solve(problem, Command(script(LEAVES_CHILDREN), 2))
    assert "without writing its answer" in solution.message and not left_behind()


@pytest.mark.slow
def test_a_program_that_ignores_its_limit_is_killed_and_keeps_its_answer(problem):
    method = Command(answering(PLAN + "objective -1", f"trap '' TERM\n{LEAVES_CHILDREN}sleep 60"), 2)
    solution = method.solve(problem, Context(deadline=time.monotonic() + 1.5))
    assert (solution.status, solution.message) == (Status.TIME_LIMIT, "stopped at time_budget_s")
    # The objective's line has no end, and so may be half written.
    assert (list(solution.first_stage), solution.objective) == ([170, 80, 250], None) and not left_behind()


@pytest.mark.slow
def test_a_wrapped_program_may_answer_when_it_is_asked_to_stop(problem, monkeypatch):
    monkeypatch.setattr(tuning, "SPARE_SHARE", 0.9)
    Path("given").write_text(PLAN)
    Path("inner").write_text("trap 'sleep 0.05; cp given $1; exit' TERM; sleep 60 & wait")
    solution = solve(problem, Command(script("sh inner $2; echo done"), 2, time_limit_s=2))
    assert (solution.status, list(solution.first_stage)) == (Status.TIME_LIMIT, [170, 80, 250])
