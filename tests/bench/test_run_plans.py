import json
import os
from collections import Counter
from dataclasses import replace
from pathlib import Path

import pytest

from bench.config import overrides, targets
from bench.config.compose import Configs
from bench.runs.process import blank_record
from bench.studies import code, records, storage
from bench.studies.plan import plan_study
from bench.studies.resume import store_plan
from bench.studies.study import State, read_study
from cases import InputError
from tests.bench.commandline import inside, user_folder


@pytest.fixture(autouse=True)
def folder(tmp_path):
    with inside(user_folder(tmp_path)):
        yield tmp_path


def plan(*words):
    return plan_study(Configs([Path("conf")]), overrides.parse(["study=tiny", "case=shop", *words]))


def runs(*words):
    return plan(*words).manifest.runs


def key_of(*words):
    [run] = runs(*words)
    return run.key


def solved(run):
    return replace(blank_record(run, 1), status="optimal", objective=1.0)


@pytest.mark.slow
def test_the_papers_design():
    planned = runs("study=paper", "case=newsvendor", "ranks=50")
    counts = Counter((run.role, run.label, run.config.ranks) for run in planned)
    assert counts == {
        ("reference", "benders scenarios=2000", 50): 20,
        ("candidate", "deterministic", 1): 5,
        ("candidate", "pce", 1): 5,
        **{("candidate", f"benders scenarios={n}", 50): 20 for n in (50, 100, 200, 500, 1000)},
    }
    assert len({run.seed for run in planned if run.scenarios}) == 120


@pytest.mark.slow
def test_the_safety_factor_study_sweeps_eight_values():
    factors = [r.config.method["safety_factor"] for r in runs("study=safety_factor") if r.method == "pce"]
    assert (factors[0], factors[-1], len(set(factors))) == (0.5, 3, 8)


@pytest.mark.slow
def test_keys_and_seeds_do_not_depend_on_the_order_and_methods_share_samples():
    forward = runs("study=quick", "method=benders,extensive,pce", "method.scenarios=range(10,21,10)")
    backward = runs("method.scenarios=20,10", "method=pce,extensive,benders", "study=quick")
    assert {run.key: run.seed for run in forward} == {run.key: run.seed for run in backward}
    seeds = {
        method: [(r.scenarios, r.seed) for r in forward if (r.method, r.role) == (method, "candidate")]
        for method in ("benders", "extensive")
    }
    assert seeds["benders"] == seeds["extensive"] and len({seed for _, seed in seeds["benders"]}) == 6
    assert {run.scenarios for run in forward if run.role == "reference"} == {"all"}


@pytest.mark.slow
def test_a_plug_in_gets_the_studys_sample_sizes_and_the_reference_a_method_that_takes_the_case(monkeypatch):
    monkeypatch.setattr("methods.Benders.supports", frozenset())
    planned = runs("study=quick", "case=whole", "method=sampler")
    assert {run.scenarios for run in planned if run.method == "sampler"} == {10, 25, 50, 100}
    assert {run.method for run in planned if run.role == "reference"} == {"extensive"}


@pytest.mark.slow
def test_the_reference_shares_the_objective_but_not_the_tolerance():
    reference = runs("study=quick", "method=benders", "method.cvar_weight=0.5", "method.gap=0.1")[0]
    assert reference.role == "reference"
    assert reference.config.method["cvar_weight"] == 0.5 and reference.config.method["gap"] < 0.1


@pytest.mark.slow
def test_each_case_setting_has_its_own_reference():
    planned = runs("study=quick", "method=scripted", "case.price=1,2")
    references = Counter(run.case_label for run in planned if run.role == "reference")
    assert references == {"shop price=1": 1, "shop price=2": 1}


@pytest.mark.slow
def test_the_key_covers_config_data_and_code(folder):
    (folder / "lab.py").write_text((folder / "lab.py").read_text() + "\n\ndef unused():\n    import helper\n")
    (folder / "helper.py").write_text("")
    first = key_of()
    assert key_of("out=elsewhere", "time_limit_s=5", "study.scoring.draws=50", "case.price=3") == first
    (folder / "unrelated.py").write_text("")
    assert key_of() == first
    changed = [key_of("seed=1"), key_of("method.action=wait"), key_of("ranks=2")]
    (folder / "price.txt").write_text("1e-9")
    changed.append(key_of())
    (folder / "helper.py").write_text("TOLERANCE = 1")
    changed.append(key_of())
    assert len({first, *changed}) == 6


def test_a_methods_code_is_its_own_and_the_shared_but_not_the_others():
    benders, pce = (
        set(code.sources({"methods.benders"}, ["OpenSource"])),
        set(code.sources({"methods.pce"}, ["OpenSource"])),
    )
    assert {
        "methods.reductions.presolve",
        "methods.solvers.highs",
        "cases.model.uncertainty",
    } <= benders & pce
    assert not any(name.startswith(("methods.pce", "bench", "numpy", "cases.vpp")) for name in benders)
    assert not any(name.startswith("methods.benders") for name in pce)


@pytest.mark.parametrize("source", ["from methods import Extensive", "import methods as m\nm.Extensive"])
def test_a_plug_in_covers_the_built_in_method_that_it_imports(folder, source):
    (folder / "wrapper.py").write_text(source)
    targets.add_plugin_folders([folder])
    found = code.sources({"wrapper"})
    assert "methods.extensive" in found and "methods.pce" not in found


@pytest.mark.mostly_slow
@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["study=quick", "method.scenario=5,6"], "did you mean 'method.scenarios'"),
        (["method=benders", "method.scenarios=5,0"], "method.scenarios must be"),
        (["study.repetition=2"], "did you mean 'study.repetitions'"),
        (["study.repetitions=0"], "study.repetitions must be"),
        (["study=quick", "study.reference.scenario=9"], "did you mean 'study.reference.scenarios'"),
        (["study.scoring.draw=9"], "draws"),
        (["study=quick,paper"], "cannot be swept"),
        (["case.price=range(1000)", "case.most=range(1000)"], "limit is 100,000"),
        (["case.price=interval(0,1)"], "comma list or range"),
    ],
)
def test_bad_studies_are_refused_before_anything_runs(folder, words, cause):
    with pytest.raises(InputError, match=cause):
        plan(*words)
    assert not (folder / "results").exists()


@pytest.mark.slow
def test_a_folder_keeps_earlier_methods_while_they_are_comparable():
    def stored(*words):
        new = plan(*words)
        return new.folder, store_plan(new.folder, new.manifest).runs

    results, [first] = stored()
    records.write_record(results, solved(first))
    assert [run.method for run in stored("method=sampler")[1]] == ["sampler", "scripted"]
    assert [run.method for run in stored("method=pce")[1]] == ["pce", "scripted"]
    assert [run.method for run in stored("method=pce", "case.price=4")[1]] == ["pce"]
    assert records.record_path(results, first.key).exists()


def test_stored_files_survive_damage_and_refuse_newer_formats(folder):
    new = plan()
    results, [run] = new.folder, store_plan(new.folder, new.manifest).runs
    assert str(folder) not in (results / "study.json").read_text()
    path = records.record_path(results, run.key)
    records.write_record(results, solved(run))
    whole = path.read_text()
    records.write_record(results, blank_record(run, 1))
    assert path.read_text() == whole, "a failure must not replace a finished record"

    for damaged in [whole[:100], "", "[]", "\0\xff", json.dumps(json.loads(whole) | {"objective": None})]:
        path.write_text(damaged)
        assert read_study(results).state(run) is State.MISSING
        records.write_record(results, solved(run))
        assert read_study(results).state(run) is State.DONE
    assert len(list(path.parent.glob("*.damaged"))) == 5

    path.write_text(json.dumps(json.loads(whole) | {"added_later": 1}))
    assert read_study(results).state(run) is State.DONE
    path.write_text(json.dumps({"format_version": 2}))
    with pytest.raises(InputError, match="newer stochbench"):
        read_study(results)


def test_a_write_that_fails_leaves_the_old_file_and_no_other(folder, monkeypatch):
    path = folder / "files" / "kept.json"
    storage.write_json(path, [1])

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"kept\.json"):
        storage.write_json(path, [2])
    assert (path.read_text(), list(path.parent.iterdir())) == ("[1]\n", [path])


def test_a_case_is_rebuilt_from_any_working_folder(folder):
    (folder / "price.txt").write_text("0.5")
    new = plan("case.most=inf")
    store_plan(new.folder, new.manifest)
    [run] = read_study(new.folder).runs
    os.chdir(folder / "conf")
    assert targets.rebuild(folder / new.folder, run.config, run.origin).problem.fingerprint() == run.data
