"""What makes a finished run count, or not, when code, data, processor or folder change."""

import json
import os
import random
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from bench.cli import main
from bench.config import overrides, targets
from bench.config.compose import Configs
from bench.runs.process import blank_record
from bench.studies import code, fingerprints, records
from bench.studies.earlier import is_done
from bench.studies.plan import plan_study
from bench.studies.resume import store_plan
from bench.studies.study import read_study
from cases import InputError, dcopf, farmer, newsvendor
from tests.bench.commandline import copy_released, inside, user_folder


@pytest.fixture(autouse=True)
def folder(tmp_path):
    (tmp_path / "project").mkdir()
    with inside(user_folder(tmp_path / "project")) as folder:
        yield folder


def plan(*words):
    return plan_study(Configs([Path("conf")]), overrides.parse(["study=tiny", "case=shop", *words]))


def finish(*words, status="optimal", **fields):
    """Plans a study, and stores a record for each of its runs."""
    new = plan(*words)
    store_plan(new.folder, new.manifest)
    for run in new.manifest.runs:
        record = replace(blank_record(run, 1), status=status, objective=1.0, **fields)
        records.write_record(new.folder, replace(record, versions=replace(record.versions, data=run.data)))
    return new.manifest.runs


def append(path, text):
    Path(path).write_text(Path(path).read_text() + text)


@pytest.fixture
def dry_run(capfd):
    def dry_run(*words):
        assert main(["sweep", "-cd", "conf", "study=tiny", "case=shop", *words, "--dry-run"]) == 0
        return capfd.readouterr().out

    return dry_run


@pytest.mark.parametrize(
    ("edited", "is_same"),
    [
        ('"""Doc."""\n# Why.\ndef f(x):\n\n    """Doc."""\n    return (x +\n 0x1, \'a\')  # so\n', True),
        ('def f(x): return x + 1.0, "a"', False),
        ('def f(x): return x + True, "a"', False),
        ('def f(x): return x + 1, "a "', False),
        ('def f(x): return x - 1, "a"', False),
        ('def f(x=None): return x + 1, "a"', False),
        ("def f(x:", False),
    ],
)
def test_code_counts_by_its_meaning(folder, edited, is_same):
    def meaning(text):
        (folder / "edited.py").write_text(text)
        return code.Source(folder / "edited.py").read().meaning

    assert (meaning(edited) == meaning('def f(x): return x + 1, "a"')) == is_same


@pytest.mark.slow
@pytest.mark.parametrize("method", ["deterministic", "extensive", "benders", "pce", "scripted"])
def test_a_run_depends_on_its_own_solver_alone(method):
    config = Configs([Path("conf")]).compose(overrides.parse(["case=shop", f"method={method}"])).run_config()

    def adapters(solver):
        sources = code.run_sources(Path(), replace(config, solver={"_target_": solver}), records.Origin())
        return {name.removeprefix("methods.solvers.").lower() for name in sources} & {"highs", "gurobi"}

    assert adapters("methods.solvers.OpenSource") == {"highs"}
    pytest.importorskip("gurobipy")
    assert adapters("methods.solvers.Gurobi") == {"gurobi"}


@pytest.mark.parametrize(
    ("source", "covered"),
    [
        ("from methods.solvers import Gurobi", "methods.solvers.gurobi"),
        ("import stochbench as sb\nsb.Gurobi", "methods.solvers.gurobi"),
        ("from stochbench import Extensive", "methods.extensive"),
        ("from stochbench import farmer, load_study", "cases.farmer"),
    ],
)
def test_a_plug_in_covers_what_it_names_and_no_more(folder, source, covered):
    (folder / "wrapper.py").write_text(source)
    targets.add_plugin_folders([folder])
    found = code.sources({"wrapper"})
    assert covered in found and not any(name.startswith(("methods.pce", "bench")) for name in found)


@pytest.mark.slow
def test_a_dry_run_says_why_runs_are_to_be_redone(folder, dry_run):
    finish()
    before = (folder / "results/tiny/study.json").read_text()
    append("lab.py", "# A comment.\n")
    assert "1 done, 0 to do" in dry_run() and "redo" not in dry_run()
    assert "1 run to redo: method.action was answer\n" in dry_run("method.action=wait")
    assert "1 run to redo: case.price was 3\n" in dry_run("case.price=4")
    assert "redo" not in dry_run("method=scripted,pce")
    append("lab.py", "LIMIT = 1\n")
    assert "1 run to redo: the code changed in lab\n  keep_finished=true" in dry_run()
    (folder / "price.txt").write_text("1")
    assert "the case's data changed; the code changed in lab" in dry_run()
    assert (folder / "results/tiny/study.json").read_text() == before
    finish(status="infeasible")
    assert "1 run to redo: the last attempt ended as infeasible" in dry_run()


@pytest.mark.slow
def test_finished_runs_are_kept_across_an_upgrade_only_on_request(folder):
    def study(*words):
        new = plan(*words)
        runs = store_plan(new.folder, new.manifest).runs
        return {(run.label, run.kept, is_done(new.folder, run)) for run in runs}

    finish("method=scripted,sampler")
    append("lab.py", "LIMIT = 1\n")
    append("conf/method/scripted.yaml", "_convert_: all\n")
    append("conf/case/shop.yaml", "_convert_: all\n")
    sampler = ("sampler scenarios=1", True, True)
    assert study("keep_finished=true") == {("scripted", True, True), sampler}
    assert study() == {("scripted", False, False), sampler}
    # Also once a plan without it has displaced them, but never for other settings or data.
    assert study("keep_finished=true", "method.action=answer,wait") == {
        ("scripted action=answer", True, True),
        ("scripted action=wait", False, False),
        sampler,
    }
    (folder / "price.txt").write_text("1")
    assert study("keep_finished=true") == {("scripted", False, False)}
    with pytest.raises(InputError, match="true or false"):
        plan("keep_finished=please")


@pytest.mark.slow
def test_the_releases_runs_can_be_kept(folder):
    copy_released(folder / "released")
    (folder / "released/study").rename(folder / "old")
    released = read_study(folder / "old")
    design = {**released.manifest.config, "methods": ["pce"]}
    (folder / "conf/study/old.yaml").write_text(json.dumps(design))
    words = ["study=old", "case=farmer", "out=old", "keep_finished=true"]
    new = plan_study(Configs([Path("conf")]), overrides.parse(words))
    # The release sampled the farmer's three harvests for its reference, where one run now enumerates them.
    candidates = {run.key for run in released.runs if run.role == "candidate"}
    assert {run.key for run in new.manifest.runs if run.kept} == candidates


@pytest.mark.mostly_slow
@pytest.mark.parametrize(
    ("words", "status", "fields", "finished", "succeeded"),
    [
        ([], "iteration_limit", {"first_stage": {"x": 1.0}}, True, True),
        (["method.time_limit_s=1"], "time_limit", {"first_stage": {"x": 1.0}}, True, True),
        (["method.time_limit_s=1"], "time_limit", {"phases": {"solve": 1.0}}, True, False),
        (["method.time_limit_s=1"], "time_limit", {}, False, False),
        ([], "memory_limit", {"first_stage": {"x": 1.0}}, False, False),
    ],
)
def test_a_run_that_its_methods_limit_stopped_is_not_redone(words, status, fields, finished, succeeded):
    [run] = finish("method=benders", *words, status=status, **fields)
    record = read_study("results/tiny").records[run.key]
    assert (is_done(Path("results/tiny"), run), record.succeeded) == (finished, succeeded)


@pytest.mark.parametrize("case", [farmer, newsvendor, dcopf])
def test_a_tolerant_fingerprint_forgives_rounding_and_sees_any_edit(case):
    problem, draw = case.build().compile(), random.Random(0)
    arrays = [problem.matrix.constant.data, problem.cost.constant, problem.upper.constant]
    problem.matrix.constant.data[0] *= 1e12  # a big M
    stored, exact = json.loads(json.dumps(fingerprints.tolerant(problem))), problem.fingerprint()
    for array in arrays:
        array *= [1 + draw.randint(-8, 8) * 2.0**-52 for _ in array]
    problem.cost.constant[problem.cost.constant == 0] = 1e-17
    assert problem.fingerprint() != exact and fingerprints.fits(problem, stored)
    for array in arrays:
        for at in np.flatnonzero(np.abs(array) > 1e-9):
            was = array[at]
            array[at] = was * (1 + 1e-8) if np.isfinite(was) else 1e30
            assert not fingerprints.fits(problem, stored)
            array[at] = was


@pytest.mark.slow
def test_another_login_nodes_rounding_redoes_nothing(folder):
    [run] = finish()
    (folder / "price.txt").write_text("1e-15")
    assert targets.build_case(run.config.case).compile().fingerprint() != run.data
    assert plan().manifest.runs[0].key == run.key


def test_a_copied_folder_is_rebuilt_from_the_projects_folder(folder, tmp_path):
    (folder / "price.txt").write_text("0.5")
    [run] = finish()
    copy = shutil.copytree("results/tiny", tmp_path / "a" / "b" / "copy")
    assert targets.rebuild(copy, run.config, run.origin, [run.data]).problem.fingerprint() == run.data
    os.chdir(tmp_path)
    with pytest.raises(InputError, match="If copy was copied or moved, run this command in the folder"):
        targets.rebuild(copy, run.config, run.origin, [run.data])
