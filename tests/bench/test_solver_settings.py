"""Solver options and threads in keys, labels, cores and job scripts."""

from pathlib import Path

import pytest

from bench.cluster.scripts import Scripts
from bench.config.cluster import Cluster
from cases import InputError
from tests.bench.test_run_plans import folder, key_of, runs  # noqa: F401


@pytest.mark.slow
def test_only_what_is_set_enters_the_key():
    [plain] = runs("method=extensive")
    assert plain.config.solver == {"_target_": "methods.solvers.OpenSource"}
    others = [key_of("method=extensive", word) for word in ("solver.threads=2", "+solver.options.solver=ipx")]
    assert len({plain.key, *others}) == 3


def test_a_misspelt_option_stops_the_plan():
    with pytest.raises(InputError, match="did you mean 'presolve'"):
        runs("method=extensive", "solver.options.presolv=off")


@pytest.mark.slow
def test_one_method_of_a_study_has_its_own_solver_settings():
    Path("conf/study/own.yaml").write_text(
        "methods:\n"
        "  - deterministic\n"
        "  - {method: extensive, scenarios: 2, solver.options.solver: [simplex, ipx]}\n"
        "  - {method: benders, scenarios: 2, solver: {threads: 3, options: {presolve: off}}}\n"
        "repetitions: 1\n"
    )
    planned = runs("study=own", "ranks=2")
    assert {run.label: run.config.cores for run in planned} == {
        "deterministic": 1,
        "extensive scenarios=2 solver.options.solver=simplex": 1,
        "extensive scenarios=2 solver.options.solver=ipx": 1,
        "benders scenarios=2": 6,
    }
    resources = Scripts.resources(Cluster().shape(planned[-1]))
    assert (resources["ntasks"], resources["cpus-per-task"]) == (2, 3)
