"""Figures as a user chooses them, their names, looks and intervals, and what a report opens with."""

import shutil
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
import scipy.stats
from matplotlib.figure import Figure
from matplotlib.text import Text
from PIL import Image

import stochbench
from bench.cli import main
from bench.commands.results import _listed, _renaming
from bench.report import spread, summary_table
from bench.report.choice import read_size
from bench.report.compared import compared
from bench.report.figures.looks import BUILT_IN, configuration_looks, method_looks
from bench.report.measures import rmse_measures
from bench.report.names import with_readable_names
from bench.report.pairs import pairs_table
from bench.report.verdict import pair_verdicts
from bench.scores.comparison import compare
from bench.studies.study import read_manifest, read_study, write_manifest
from cases import InputError
from tests.bench.scored_studies import StudyBuilder, only
from tests.bench.test_published_studies import PUBLISHED


def made_up(folder, prices=(1,)):
    study = StudyBuilder(folder, draws=20)
    for price in prices:

        def add(method, error, seconds, role="candidate", price=price, **settings):
            run = study.plan(method, role, {"price": price}, f"d{price}", **settings)
            study.record(run, 100 + error, {"x": error}, seconds)

        add("benders", 0.0, 90, "reference", scenarios=900)
        for size, sign in product((10, 100), (-1, 1.5)):
            add("benders", sign * 20 / size, size + sign, scenarios=size)
        add("pce", 1.0, 24)
        add("deterministic", 4.0, 1)
    study.score_with(lambda x: np.full(20, 100 + x @ x))
    return study


def configure(folder, **config):
    manifest = read_manifest(folder)
    write_manifest(folder, replace(manifest, config=manifest.config | config))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return made_up(tmp_path_factory.mktemp("study"), prices=(1, 2)).folder


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


@pytest.mark.slow
def test_python_gets_the_figure_with_its_methods_names_and_size(folder, tmp_path):
    figure = stochbench.figure(
        folder,
        "accuracy_runtime",
        methods=["pce", "benders"],
        cases="toy price=2",
        names={"pce": "_$5 chaos$"},
        size=(6, 2.5),
        out=tmp_path / "new" / "figure.svg",
    )
    assert isinstance(figure, Figure) and tuple(figure.get_size_inches()) == (6, 2.5)
    assert legend(figure) == ["_$5 chaos$", "Benders, by scenarios"]
    assert "<svg" in (tmp_path / "new" / "figure.svg").read_text()
    # PCE's one run is 1 off and takes 24 s, whoever else is shown.
    [point] = [line for line in figure.axes[0].lines if line.get_marker() == BUILT_IN["pce"].marker]
    assert point.get_xydata().tolist() == [[24, 1]] and point.get_color() == BUILT_IN["pce"].colour
    centre = figure.axes[0].transData.transform((24, 1))
    assert not any(Text.get_window_extent(text).contains(*centre) for text in figure.axes[0].texts)


@pytest.mark.slow
def test_the_command_writes_the_format_of_the_suffix_at_the_size_asked_for(folder, tmp_path, capsys):
    words = ["figure", str(folder), "case_by_case", "--methods", "pce,benders scenarios=10"]
    words += ["--name", "toy price=1=Cheap", "--size", "127x101.6mm", "--out", str(tmp_path / "a.png")]
    assert main(words) == 0 and "5.00 × 4.00 inches" in capsys.readouterr().out
    assert Image.open(tmp_path / "a.png").size == (1500, 1200)
    assert not (folder / "report").exists()


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("excess", {}, "unknown figure 'excess'.*excess_cost"),
        ("bids", {"methods": ["pec"]}, "unknown method 'pec'.*'pce'"),
        ("bids", {"methods": []}, "a name or a list"),
        ("bids", {"cases": "farm"}, "unknown case 'farm'"),
        ("bids", {}, "shows one case; choose one of 'toy price=1', 'toy price=2'"),
        ("bids", {"names": {"bender": "B"}}, "unknown method or case 'bender'"),
        ("bids", {"size": "0x3"}, "size must be"),
        ("bids", {"out": "figure.docx"}, "suffix picks the format"),
    ],
)
def test_a_wrong_choice_is_named(folder, name, options, message):
    with pytest.raises(InputError, match=message):
        stochbench.figure(folder, name, **options)


@pytest.mark.slow
def test_a_figure_without_data_or_room_is_refused(folder):
    with pytest.raises(InputError, match=r"no data for the figure 'network'; there are data for .*bids"):
        stochbench.figure(folder, "network", cases="toy price=1")
    with pytest.raises(InputError, match="does not fit 1 × 1 inches"):
        stochbench.figure(folder, "accuracy_runtime", cases="toy price=1", size=(1, 1))


def test_sizes_lists_and_names_are_read_as_typed():
    assert read_size("column") == (3.5, None) and read_size(None) == (None, None)
    assert read_size("2.54x5.08cm") == pytest.approx((1, 2))
    assert _listed(["a, b x=[1,2]", "c"]) == ["a", "b x=[1,2]", "c"]
    assert _renaming("pce=λ = 1") == ("pce", "λ = 1")
    assert _renaming("benders scenarios=10 gap=0.1=N = 10") == ("benders scenarios=10 gap=0.1", "N = 10")


def test_a_method_looks_the_same_whatever_else_a_study_holds(tmp_path):
    found = []
    for k, methods in enumerate([("pce", "mine"), ("other", "mine", "benders", "pce")]):
        study = StudyBuilder(tmp_path / str(k))
        for method in methods:
            study.plan(method)
        found.append(method_looks(read_study(study.folder)))
    assert all(found[0][name] == found[1][name] for name in ("pce", "mine"))
    comparison = only(made_up(tmp_path / "sizes"))
    shown = comparison.candidates
    assert configuration_looks(comparison, shown[::-1]) == configuration_looks(comparison, shown)[::-1]
    assert len({look.marker for look in BUILT_IN.values()}) == len(BUILT_IN)
    twelve = method_looks(read_study(PUBLISHED / "paper_conditions"))
    assert len({(look.colour, look.marker) for look in twelve.values()}) == len(twelve) > 10


def test_names_are_words_and_the_studys_own_come_first(folder, tmp_path):
    copy = shutil.copytree(folder, tmp_path / "copy")
    configure(copy, names={"pce": "Chaos", "benders": "L-shaped"})
    names = with_readable_names(read_study(copy), {"pce": "Mine"}).names
    assert list(map(names.method, ["pce", "benders scenarios=10", "deterministic"])) == [
        "Mine",
        "L-shaped (10 scenarios)",
        "Deterministic",
    ]
    assert names.case("toy price=2") == "toy (price 2)"


def test_means_have_the_textbook_intervals(tmp_path):
    values = [9.0, 10.0, 12.5]
    interval = spread.mean_interval(values)
    expected = scipy.stats.t.interval(0.95, 2, np.mean(values), scipy.stats.sem(values))
    assert (interval.low, interval.high) == pytest.approx(expected)
    assert spread.resource_interval([0.01, 5.0]).low > 0 and spread.mean_interval([2.0, 2.0]).high == 2
    comparison = only(made_up(tmp_path))
    small = next(each for each in comparison.candidates if each.scenarios == 10)
    rmse = spread.accuracy(rmse_measures(comparison)[0], small)
    # The errors are -2 and 3, and chi-square with two degrees has the quantiles 7.378 and 0.05064.
    assert (rmse.low, rmse.high) == pytest.approx(np.sqrt(13 / np.array([7.378, 0.05064])), rel=1e-3)


def test_each_pair_is_judged_as_if_it_were_alone(tmp_path):
    study = made_up(tmp_path)
    pairs = [{"name": "Close", "methods": ["benders", "pce"]}, {"methods": ["deterministic", "pce"]}]
    configure(tmp_path, pairs=pairs)
    close, other = pair_verdicts(only(study))
    assert close.startswith("Close. For accuracy, use benders scenarios=100") and "deterministic" not in close
    assert other.startswith("deterministic against pce. For accuracy, use pce") and "benders" not in other
    assert pairs_table(only(study)).data[0]["as_accurate.excess cost"] == 100
    assert close in " ".join(summary_table(tmp_path).split())


def test_a_report_opens_with_what_was_compared(folder):
    study = with_readable_names(read_study(folder))
    assert compared(study, compare(study)).rows == [
        ("Case", "toy, 2 stages, price 1"),
        ("Case", "toy, 2 stages, price 2"),
        ("Methods", "Benders: scenarios 10, 100; 2 repetitions"),
        ("", "PCE: 1 repetition"),
        ("", "Deterministic: 1 repetition"),
        ("Reference", "Benders: 900 scenarios; 1 repetition"),
        ("Draws", "20 common fresh draws to cost the decisions"),
        ("Machine", "some processor"),
    ]
