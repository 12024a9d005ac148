"""The committed studies are stored results of format 1, which every later release must open whole."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest

from bench import load_study
from bench.report import files, write_report

ROOT = Path(__file__).parents[2]
PUBLISHED = ROOT / "results" / "published"
COLUMNS = ("objective", "work_s", "peak_memory_mb", "excess_cost", "bid_error.dam")
# The runs, those that are solved, and the sum of each column, as first published.
TOTALS = {
    "paper": (130, 130, 37274.9102, 3961.49431, 29569.8145, 21.9136561, 272.223459),
    "paper_conditions": (120, 120, 34612.9948, 4371.1515, 26074.0219, 85.7925781, 935.856568),
    "pce_scaling": (10, 10, 2913.57756, 176.195949, 5213.93766, 0, 0),
    "plant_size": (6, 6, 7006.9516, 293.869629, 3583.8935, 0, 0),
    "plant_speed": (8, 5, 1745.78106, 1073.21529, 10118.1071, 0, 0),
    "public_integer": (36, 16, 899007.251, 9071.61652, 30879.8792, 0, 0),
    "public_linear": (65, 22, 162304355, 5739.26228, 283794.219, 0, 0),
    "public_multistage": (40, 35, 58574.4467, 231.610891, 14411.7965, 330.494061, 0),
    "pypsa": (5, 3, 4516730.11, 155.275018, 3256.81152, 2965.21341, 0),
    "regimes": (68, 67, 151452.915, 872.473288, 16230.2403, -378.526368, 483.510131),
    "safety_factor": (14, 14, 4052.3492, 284.643316, 3997.67552, 33.8433001, 149.437282),
}


@pytest.mark.parametrize("name", TOTALS)
def test_a_published_study_opens_with_the_numbers_that_it_showed(name):
    runs = load_study(PUBLISHED / name)
    found = (len(runs), sum(runs.status == "optimal"), *runs.reindex(columns=COLUMNS).sum())
    assert found == pytest.approx(TOTALS[name], rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("name", TOTALS)
def test_a_published_study_is_reported_again_in_its_report_folder_alone(name, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(files, "case_figures", lambda comparison: [])
    monkeypatch.setattr(files, "_opening_figures", lambda *_: [])
    copy = shutil.copytree(PUBLISHED / name, tmp_path / name, ignore=shutil.ignore_patterns("report"))
    before = {path: path.stat().st_mtime_ns for path in copy.rglob("*")}
    assert "<table" in write_report(copy).read_text() and not capsys.readouterr().err
    shutil.rmtree(copy / "report")
    assert {path: path.stat().st_mtime_ns for path in copy.rglob("*")} == before


def linked_files():
    found = set()
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
        targets = re.findall(r'(?:\]\(|src="|href=")(?!\w+:)([^)"#\s]+)', prose)
        found |= {(page.parent / target).resolve() for target in targets}
    return found


def git(*words):
    if not (shutil.which("git") and (ROOT / ".git").exists()):
        pytest.skip("this is no git clone")
    return subprocess.run(
        ["git", *words], cwd=ROOT, capture_output=True, text=True, check=True
    ).stdout.split()


def test_every_file_that_the_manual_links_to_is_in_a_clone():
    linked = linked_files()
    assert len(linked) > 20
    drawn = {path for path in linked if path.is_relative_to(PUBLISHED) and "report" in path.parts[-3:]}
    assert sorted(path for path in linked if path in drawn or not path.exists()) == []


def test_of_the_reports_only_the_figures_that_the_manual_shows_are_tracked():
    data = r"results/published/[^/]+/(study\.json|published\.json|records/.+|scores/.+)"
    others = {(ROOT / name).resolve() for name in git("ls-files", "results") if not re.fullmatch(data, name)}
    assert sorted(others - linked_files()) == []
    written = [f"results/published/new/{name}" for name in ("report/index.html", "report/a/b.png", ".lock")]
    assert git("check-ignore", *written, "results/published/new/figures/bids.png") == written
