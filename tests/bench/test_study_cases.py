from pathlib import Path

import pytest

from bench.config import overrides
from bench.config.compose import Configs
from bench.config.design import Design
from bench.studies.optima import Known
from bench.studies.plan import plan_study
from bench.studies.study import read_manifest, write_manifest
from cases import InputError
from tests.bench.commandline import inside

STUDY = """
methods:
  - deterministic
  - {method: benders, name: textbook, trust_region: false}
settings: {scenarios: 5}
repetitions: 1
cases:
  - {case: farmer, optimum: -108390, source: "Birge & Louveaux", method.scenarios: all}
  - {case: newsvendor, name: dear, price: 6, optimum: 250.5, tolerance: 1e-3, method: {scenarios: [7, 8]}}
  - case: file
    path: ${library}/models/own.py
    case.name: north
"""
OWN = "from cases import farmer\ndef build(name):\n    return farmer.build()\n"


@pytest.fixture(autouse=True)
def folder(tmp_path):
    for name, text in {"conf/study/mixed.yaml": STUDY, "lib/models/own.py": OWN}.items():
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_text(text)
    with inside(tmp_path):
        yield tmp_path


def plan(*words):
    given = overrides.parse(["study=mixed", "library=lib", *words])
    return plan_study(Configs([Path("conf")]), given).manifest


@pytest.mark.slow
def test_each_case_has_its_own_settings_and_optimum(folder):
    manifest = plan()
    assert [(run.case_label, run.label) for run in manifest.runs] == [
        ("farmer", "deterministic"),
        ("farmer", "textbook scenarios=all"),
        ("dear", "deterministic"),
        ("dear", "textbook scenarios=7"),
        ("dear", "textbook scenarios=8"),
        ("own", "deterministic"),
        ("own", "textbook scenarios=5"),
    ]
    farm, dear, own = (manifest.runs[k] for k in (1, 3, 6))
    assert (farm.known, dear.known, own.known) == (
        Known(-108390, "Birge & Louveaux"),
        Known(250.5, "", 1e-3),
        None,
    )
    assert (dear.config.case["price"], own.config.case["name"]) == (6, "north")
    assert farm.config.method["trust_region"] is False
    write_manifest(folder, manifest)
    assert read_manifest(folder) == manifest


@pytest.mark.slow
def test_the_command_line_selects_entries_and_has_the_last_word(capsys):
    runs = plan("case=dear,farmer", "method=textbook", "method.scenarios=3", "case.cost=3,4").runs
    assert [(run.case_label, run.scenarios, run.known and run.known.optimum) for run in runs] == [
        ("dear cost=3", 3, 250.5),
        ("dear cost=4", 3, None),
        ("farmer", 3, -108390),
    ]
    assert "dear: its known optimum is not used with case.cost=4" in capsys.readouterr().err


def test_absent_files_are_listed_and_skipped(folder, capsys):
    (folder / "lib/models/own.py").unlink()
    manifest = plan("method=deterministic")
    assert ([run.case for run in manifest.runs], manifest.absent) == (
        ["farmer", "dear"],
        {"own": ["models/own.py"]},
    )
    assert "own is skipped: lib lacks models/own.py" in capsys.readouterr().err


def test_one_case_under_two_names_keeps_the_runs_of_both():
    runs = plan("method=deterministic", "study.cases=[{case:farmer,name:a},{case:farmer,name:b}]").runs
    assert [run.case for run in runs] == ["a", "b"]
    assert runs[0].key != runs[1].key


@pytest.mark.parametrize(("size", "expected"), [(2, [2, 2]), (3, ["all"])])
def test_the_reference_enumerates_a_law_that_is_no_larger_than_its_sample(size, expected):
    reference = f"study.reference={{scenarios:{size},repetitions:2}}"
    runs = plan("case=farmer,dear", "method=deterministic", reference).runs
    sizes = {
        name: [r.scenarios for r in runs if (r.role, r.case) == ("reference", name)]
        for name in ("farmer", "dear")
    }
    assert sizes == {"farmer": expected, "dear": [size, size]}


@pytest.mark.mostly_slow
@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("library=null", "study=mixed needs library=DIR"),
        ("library=nowhere", "library: nowhere is no folder"),
        ("case=deer", "did you mean 'dear'"),
        ("case.prize=1", "did you mean 'case.price'"),
        ("study.cases=[{case:newsvendor,name:x,prize:1}]", "x: unknown setting 'case.prize'"),
        ("study.cases=[{case:smps,path:typo.sto}]", "typo: .*typo.sto"),
        ("study.cases=[{path:a.sto}]", r"study.cases\[0\] must name a case config"),
        ("study.cases=[farmer,{case:farmer,optimum:low}]", r"study.cases\[1\].optimum must be a number"),
        ("study.methods=[{method:benders,gaps:1}]", "did you mean 'method.gap'"),
    ],
)
def test_bad_input_is_named(word, message):
    with pytest.raises(InputError, match=message):
        plan(word)


def entries(study, library):
    config = Configs().compose(overrides.parse([f"study={study}", f"library={library}"]))
    return Design(**config.get("study"))


@pytest.mark.mostly_slow
@pytest.mark.parametrize("study", ["public_linear", "public_integer", "plant_speed", "plant_size"])
def test_the_benchmarks_name_methods_that_exist(study):
    assert {entry.config for entry in entries(study, "lib").methods} <= set(Configs().options("method"))


@pytest.mark.outside
@pytest.mark.parametrize(("study", "count"), [("public_linear", 25), ("public_integer", 9)])
def test_the_public_studies_find_their_files(outside, study, count):
    library = outside / "splib"
    cases = entries(study, library).cases
    assert (
        sum((library / name).is_file() for case in cases for name in case.files_in(str(library))) == 3 * count
    )
    assert all(case.known.source for case in cases)
