"""The committed studies are stored results of format 1, which every later release must open whole."""

from pathlib import Path

import pandas as pd
import pytest

from bench import load_study

PUBLISHED = Path(__file__).parents[2] / "results" / "published"


@pytest.mark.parametrize(
    ("name", "count"),
    [("plant_speed", 8), ("plant_size", 6), ("public_linear", 65), ("public_integer", 36), ("regimes", 68)],
)
def test_a_published_benchmark_opens_with_the_times_that_it_shows(name, count):
    runs = load_study(PUBLISHED / name).set_index("key")
    shown = pd.read_csv(PUBLISHED / name / "report" / "runs.csv", index_col="key").loc[runs.index]
    assert len(runs) == count and list(runs.work_s) == pytest.approx(list(shown.work_s))


@pytest.mark.parametrize(
    ("name", "count"), [("paper", 130), ("paper_conditions", 120), ("safety_factor", 14)]
)
def test_a_published_study_opens_with_the_scores_that_it_shows(name, count):
    runs = load_study(PUBLISHED / name).set_index("key")
    shown = pd.read_csv(PUBLISHED / name / "report" / "runs.csv", index_col="key").loc[runs.index]
    assert list(runs.status) == ["optimal"] * count
    for column in ("objective", "wall_s", "peak_memory_mb", "excess_cost", "bid_error.dam"):
        assert list(runs[column]) == pytest.approx(list(shown[column]), rel=1e-6, abs=1e-9)
