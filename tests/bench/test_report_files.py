import gzip
import html
import json
import os
import re
import shutil
import subprocess
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from PIL import Image

from bench import load_study
from bench.report import files, publish, summary_table, write_report
from bench.report.figures import case_figures, layout, style
from bench.report.figures.tradeoffs import excess_against_core_hours
from bench.scores import store
from bench.scores.comparison import compare
from bench.scores.entries import entries_by_case
from bench.scores.violations import Violations
from bench.studies.records import Host
from bench.studies.study import read_study
from cases import InputError
from tests.bench.scored_studies import StudyBuilder, skip_rendering

ODD = "<b>$\\x$ & 5%_"
NETWORK = {"positions": {"a": [0, 0], "b": [30, 40]}, "lines": [["a", "b"]], "substation": "a"}
FIGURES = [
    "accuracy_runtime",
    "bids",
    "convergence",
    "excess_cost",
    "network",
    "safety_factor",
    "violation_rates",
]


def full_study(folder):
    study, generator = StudyBuilder(folder, draws=50), np.random.default_rng(0)
    common = {"units": {"objective": ODD}, "network": NETWORK, "host": Host("node-17", "some processor")}
    common["hosts"] = [common["host"], Host("node-18", "some processor")]

    def record(run, error, seconds, **fields):
        bids = {f"x[{t}]": t + error * generator.normal() for t in range(6)}
        study.record(run, 100 + error, bids, seconds, **common, **fields)

    trace = [
        {"iteration": 1, "bound": None, "incumbent": 120},
        {"iteration": 2, "bound": 90, "incumbent": 110},
        {"iteration": 3, "bound": 99, "incumbent": 100},
    ]
    for role, size in [("reference", 900), ("candidate", 10), ("candidate", 11), ("candidate", 12)] * 2:
        record(study.plan("benders", role, scenarios=size), 3 / size, size, trace=trace, bound=99.0)
    for factor in (1.0, 2.0):
        record(study.plan("pce", safety_factor=factor), factor, 10.5)
    record(study.plan(ODD), 0.3, 10.2)
    study.record(
        study.plan("broken"), None, status="failed", message=f"{ODD} in /home/me/model.py on node-17"
    )
    study.plan("late")
    study.score_with(lambda bids: 100 + np.sum((bids - np.arange(6)) ** 2) * np.linspace(0.5, 1.5, 50))
    (case,) = entries_by_case(read_study(folder))
    for entry in (entry for entry in case.entries if entry.plan.method == "pce"):
        found = Violations((f"={ODD}", "b"), np.array([0.06, 0.01]), 500, 10_000, False, 0.065, 0.0)
        store.write_violations(case.violations_path(entry), found)
    return study


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(style, "DPI", 40)
        return write_report(full_study(tmp_path_factory.mktemp("study")).folder)


@pytest.fixture
def without_figures(monkeypatch):
    monkeypatch.setattr(files, "case_figures", lambda comparison: [])


@pytest.mark.slow
def test_every_figure_and_table_is_written_and_on_the_page(page):
    folder, text = page.parent, page.read_text(encoding="utf-8")
    assert sorted(path.stem for path in folder.glob("*.pdf")) == FIGURES
    assert all(b"/Type3" not in (folder / f"{name}.pdf").read_bytes() for name in FIGURES)
    assert Image.open(folder / "excess_cost.png").width == 3.5 * 40 and style.DPI == 300
    assert "is left out" not in text
    assert text.count('src="data:image/png') == len(FIGURES)
    for name in (
        "cheapest",
        "errors",
        "computation",
        "out_of_sample",
        "differences",
        "values",
        "ratios",
        "violations",
        "unfinished",
    ):
        assert all((folder / f"{name}.{suffix}").stat().st_size for suffix in ("csv", "md", "tex"))
        assert f'<table class="{name}">' in text
    assert text.index("What was compared") < text.index("Use Benders") < text.index("<img")
    assert "<b>" not in text
    assert not re.search(r'(src|href)="(?!data:|#)', text)
    assert pd.read_csv(folder / "unfinished.csv").status.tolist() == ["failed", "missing"]
    assert f"'={ODD},0.06" in gzip.decompress((folder / "violation_rates.csv.gz").read_bytes()).decode()


@pytest.mark.slow
def test_crowded_labels_do_not_collide(page):
    with style.journal_style():
        axes = excess_against_core_hours(*compare(read_study(page.parent.parent))).figure.axes[0]
        boxes = [Text.get_window_extent(text) for text in axes.texts if text.get_text()]
    assert len(boxes) == 7
    assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not on PATH")
def test_a_browser_shows_the_page_without_sideways_scrolling_on_a_phone(page, tmp_path):
    # The page runs no script of its own, so a frame around it takes the measurements.
    (tmp_path / "frame.html").write_text(
        f'<meta charset="utf-8"><iframe width="360" srcdoc="{html.escape(page.read_text(encoding="utf-8"))}" '
        'onload="const d = this.contentDocument, e = d.documentElement; document.body.textContent = '
        "JSON.stringify({spill: e.scrollWidth - e.clientWidth, bold: d.querySelectorAll('b').length, "
        'images: [...d.images].filter(i => i.naturalWidth).length, text: d.body.innerText})"></iframe>',
        encoding="utf-8",
    )
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --dump-dom" + " --no-sandbox" * (os.geteuid() == 0)
    command = ["chromium", *flags.split(), f"--user-data-dir={tmp_path / 'profile'}"]
    shown = subprocess.run([*command, (tmp_path / "frame.html").as_uri()], capture_output=True, timeout=180)
    seen = json.loads(html.unescape(re.search(r"<body>(.*)</body>", shown.stdout.decode(), re.DOTALL)[1]))
    assert (seen["spill"], seen["bold"], seen["images"]) == (0, 0, len(FIGURES))
    assert "Use Benders" in seen["text"][:1000]
    assert f"{ODD} in /home/me/model.py" in seen["text"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("bids", "expected"),
    [
        ({}, ["accuracy_runtime"]),
        ({f"v{k}": float(k) for k in range(300)}, ["excess_cost", "accuracy_runtime", "bids"]),
        ({"x[wheat]": 1.0, "x['a,b']": 2.0, "y": 0.0}, ["excess_cost", "accuracy_runtime", "bids"]),
    ],
    ids=["no first stage", "hundreds of groups", "string indices"],
)
def test_any_first_stage_is_drawn_even_when_every_error_is_zero(tmp_path, monkeypatch, bids, expected):
    skip_rendering(monkeypatch)
    study = StudyBuilder(tmp_path, draws=10)
    study.record(study.plan("benders", "reference", scenarios="all"), 0, bids)
    study.record(study.plan("plugin"), 0, bids)
    study.score_with(lambda bids: np.zeros(10))
    with style.journal_style():
        assert [drawing.name for drawing in case_figures(*compare(read_study(tmp_path)))] == expected
    assert max(map(len, summary_table(tmp_path).splitlines())) <= 100


@pytest.mark.slow
def test_a_report_follows_its_study_and_leaves_the_users_files(tmp_path, without_figures):
    study = StudyBuilder(tmp_path)
    run = study.plan("pce", case={"price": 1})
    assert "No run is solved yet" in write_report(tmp_path).read_text()
    (tmp_path / "report" / "notes.md").write_text("mine")
    study.record(run)
    write_report(tmp_path)
    assert not (tmp_path / "report" / "unfinished.csv").exists()
    study.record(study.plan("pce", case={"price": "../2"}))
    write_report(tmp_path)
    found = [path.parent.name for path in sorted(tmp_path.rglob("computation.csv"))]
    assert found == ["toy_price=.._2", "toy_price=1"]
    assert (tmp_path / "report" / "notes.md").read_text() == "mine"


def test_a_published_copy_gives_the_same_numbers_and_nothing_of_the_machine(tmp_path, without_figures):
    source, target = full_study(tmp_path / "study").folder, tmp_path / "copy"
    publish(source, target)
    (target / "README.md").write_text("mine")
    (target / "figures").mkdir()
    (target / "figures" / "errors.md").write_text("outdated")
    assert publish(source, target) == target / "report" / "index.html"
    assert (target / "README.md").exists()
    assert [path.read_text() for path in (target / "figures").iterdir()] == [
        (target / "report/errors.md").read_text()
    ]
    assert len(list(target.rglob("costs-*"))) == 1
    pd.testing.assert_frame_equal(*(load_study(each).drop(columns="message") for each in (source, target)))
    for path in (path for path in target.rglob("*") if path.is_file()):
        assert not re.search(rb"/home|node-1[78]|\.\./", path.read_bytes()) or path.suffix in (".npz", ".gz")
    assert "in model.py on HOST" in summary_table(target)


@pytest.mark.slow
def test_publishing_keeps_cases_apart_that_differ_only_in_a_folder(tmp_path, without_figures):
    study = StudyBuilder(tmp_path / "study")
    for folder in ("/home/Ann Lee/a", "/home/Ann Lee/b"):
        run = study.plan("pce", case={"path": f"{folder}/model.py"})
        study.record(run, notes=[f"read {folder}/model.py in CHF/MWh/h"])
    publish(study.folder, tmp_path / "copy")
    assert load_study(tmp_path / "copy").case_label.nunique() == 2
    assert "Lee" not in summary_table(tmp_path / "copy")
    assert "read model.py in CHF/MWh/h" in summary_table(tmp_path / "copy")


def test_publishing_never_overwrites_a_study(tmp_path):
    first, other = StudyBuilder(tmp_path / "first"), StudyBuilder(tmp_path / "other")
    source = first.folder
    first.plan("pce")
    other.plan("pce")
    for target in (source, source / "records" / "copy", other.folder, other.folder / "study.json"):
        with pytest.raises(InputError, match="publish to"):
            publish(source, target)
    assert len(read_study(other.folder).runs) == 1


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_an_error_axis_shows_any_values():
    generator = np.random.default_rng(0)
    with style.journal_style():
        axes = layout.new_figure(3, 3).add_subplot()
        for _ in range(60):
            count = generator.integers(1, 5)
            values = generator.choice([-1, 0, 1, 1, 1], count) * 10.0 ** generator.integers(-8, 6, count)
            margins = generator.choice([0, 0.1, 30], count) * abs(values)
            axes.set_yscale("linear")
            style.error_scale(axes, list(values), [*(values - margins), *(values + margins)])
            low, high = axes.get_ylim()
            assert low < values.min() and (values + margins).max() < high
