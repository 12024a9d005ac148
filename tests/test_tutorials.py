"""Follows each tutorial in an empty folder: writes its files, and runs its commands as printed."""

import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from bench import load_study

DOCS = Path(__file__).parents[1] / "docs"
pytestmark = pytest.mark.slow


def execute(block, folder):
    """`stochbench run` goes through the shell and the installed script. Other single commands are forks."""
    words, *more = map(shlex.split, block.replace("\\\n", "").splitlines())
    programs = {"stochbench": ["-P", "-m", "stochbench"], "python": []}
    forked = words[0] in programs and words[1] != "run" and not more
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        [sys.executable, *programs[words[0]], *words[1:]] if forked else ["sh", "-ec", block],
        cwd=folder,
        env={**os.environ, "PATH": path, "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"},
        capture_output=True,
        text=True,
        forked=forked,
    )
    assert done.returncode == 0, block + done.stdout + done.stderr
    return done.stdout


def follow(name, folder, submits=True):
    """A block that starts with a name is that file, and a `text` block is the last command's output."""
    printed = ""
    for language, block in re.findall(r"^```(\w*)\n(.*?)^```$", (DOCS / name).read_text(), re.M | re.S):
        if language == "sh":
            printed = execute(block, folder)
        elif language == "text":
            assert printed == block
        else:
            file = folder / re.fullmatch(r"# (\S+)", block.splitlines()[0])[1]
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_text(block)
    assert ("#SBATCH --array" in printed) == submits
    (record,) = (folder / "results/runs/records").glob("*.json")
    return json.loads(record.read_text())


def assert_reported(study, method):
    assert f"<dd>{method}" in (study / "report/index.html").read_text().lower()
    assert list((study / "report").rglob("*.png"))
    runs = load_study(study)
    assert set(runs["status"]) == {"optimal"}
    return runs[runs["method"] == method].iloc[0]


def test_adding_a_method(tmp_path, stand_ins):
    record = follow("tutorial-method.md", tmp_path)
    assert len((tmp_path / "reduction.py").read_text().splitlines()) < 40
    assert record["ranks"] == 2
    assert "clustering" in record["phases"]
    # The newsvendor's closed form is 164.44; cluster means lose a little variance, and so promise more.
    assert 164.4 < record["objective"] < 166
    run = assert_reported(tmp_path / "results/clusters", "reduction")
    assert abs(run["excess_cost"]) < 2


def test_bringing_a_model(tmp_path):
    record = follow("tutorial-case.md", tmp_path)
    assert record["ranks"] == 2
    assert record["first_stage"] == pytest.approx({"bake[bread]": 108, "bake[cake]": 40}, abs=2)
    assert record["objective"] == pytest.approx(432, rel=0.01)
    run = assert_reported(tmp_path / "results/quick", "pce")
    # By the closed form, 138 loaves and 31 cakes earn 70 less than the best plan.
    assert run["excess_cost"] == pytest.approx(70, abs=15)


def test_writing_a_decomposition(tmp_path, stand_ins):
    record = follow("tutorial-decomposition.md", tmp_path, submits=False)
    source = (tmp_path / "level.py").read_text()
    assert len(source.splitlines()) <= 60
    assert re.findall(r"^(?:from|import) (\S+)", source, re.M) == ["numpy", "stochbench"]
    assert (record["ranks"], record["status"]) == (2, "optimal")
    assert record["objective"] == pytest.approx(-108390, rel=1e-5)


def test_taking_a_model_to_stages(tmp_path, stand_ins):
    record = follow("tutorial-stages.md", tmp_path, submits=False)
    # Rent, the first week's fuel, and four more loads at the mean of min(price, 60).
    optimum = 17 + 60 + 4 * 160 / 3
    assert (record["ranks"], record["objective"]) == (2, pytest.approx(optimum))
    run = assert_reported(tmp_path / "results/stages", "deterministic")
    assert run["excess_cost"] == pytest.approx(300 - optimum)
