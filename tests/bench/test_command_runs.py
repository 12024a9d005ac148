"""A program in a run: checked, counted and limited, and part of a study's keys."""

import sys
from pathlib import Path

import pytest

from tests.bench.commandline import stochbench, strict_json, wait_until
from tests.bench.test_run_plans import folder, key_of  # noqa: F401
from tests.methods.test_command import LEAVES_CHILDREN, PLAN, answering, left_behind, script

pytestmark = pytest.mark.slow
HOG = f"{sys.executable} -S -c 'import time; held = b\"x\" * 400_000_000; time.sleep(SECONDS)'"


def record(command, *words):
    given = ["case=farmer", "method=command", "method.scenarios=all", f"method.command={command}", *words]
    return strict_json(stochbench(Path.cwd(), "run", *given, "--json").stdout)


def test_a_false_claim_is_wrong_and_the_programs_use_counts():
    plan = PLAN.replace("170", "100") + "status optimal\nobjective -108390\n"
    found = record(answering(plan, f"echo working; {HOG.replace('SECONDS', '0')}"), "solver.threads=2")
    assert found["status"] == "wrong" and "its objective is -108390" in found["message"]
    assert found["peak_memory_mb"] > 400 and found["details"]["program_memory_mb"] > 400
    assert found["cpu_s"] > found["details"]["program_cpu_s"] > 0
    assert found["config"]["solver"]["threads"] == 2
    assert "working" in next(Path("results").rglob("log.txt")).read_text()


def test_the_memory_limit_ends_all_that_it_started_and_removes_its_files():
    then = f"echo $1 > listing; {LEAVES_CHILDREN}sleep 0.3; {HOG.replace('SECONDS', '60')}"
    found = record(answering(PLAN, then), "memory_limit_mb=400")
    assert (found["status"], found["from_incumbent"]) == ("memory_limit", True)
    wait_until(lambda: not left_behind() and not Path(Path("listing").read_text()).parent.exists())


def test_the_key_changes_with_the_program_and_not_with_what_it_writes():
    Path("conf/study/own.yaml").write_text(
        "methods: [{method: command, command: [./solve, model.jl, out.log], files: [data]}]\nrepetitions: 1\n"
    )
    script("")
    Path("model.jl").touch()
    Path("data").touch()
    keys = [key_of("study=own")]
    for name in ("out.log", "solve", "model.jl", "data"):
        Path(name).write_text("#!/bin/false" if name == "solve" else "changed")
        keys.append(key_of("study=own"))
    assert keys[0] == keys[1] and len(set(keys)) == 4
