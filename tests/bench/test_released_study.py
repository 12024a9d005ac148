"""`released/` holds a study exactly as commit 0ca0622 stored it, and the plug-in that it names."""

import subprocess
import sys

import pandas as pd
import pytest

from bench import load_study
from tests.bench.commandline import RELEASED, copy_released


@pytest.mark.slow
def test_a_released_study_opens_and_is_scored_again(tmp_path):
    stored = load_study(RELEASED / "study")
    assert list(stored.status) == ["optimal"] * 7
    by_method = stored.set_index("method")
    # The plug-in solves all outcomes, so the baseline loses 9.5 against Birge and Louveaux's optimum.
    assert by_method.excess_cost["pce"] - by_method.excess_cost["steady"] == pytest.approx(3158.0, abs=0.1)

    copy_released(tmp_path / "copy")
    script = "import bench.cli, bench.report.figures as f; f.FIGURES = (); exit(bench.cli.command())"
    command = [sys.executable, "-c", script, "report", "copy/study", "--score"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, forked=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert len(list((tmp_path / "copy/study/scores/violations").iterdir())) == 2
    pd.testing.assert_frame_equal(load_study(tmp_path / "copy/study"), stored, rtol=1e-7, atol=1e-6)
