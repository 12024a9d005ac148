"""Tables, figures and a verdict from stored records and scores. The names exported here are public."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from bench.report import rows, summary
from bench.scores.comparison import compare
from bench.studies.study import read_study

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

__all__ = ["figure", "load_study", "publish", "report_together", "summary_table", "write_report"]


def write_report(folder: Path | str, all_figures: bool = False) -> Path:
    """Write every table and figure of a study to its `report` folder. Nothing is solved.

    A table or figure that fails is left out, and named on the page and on standard error.

    Args:
        folder: the `out` folder of a sweep or of single runs, or a published copy.
        all_figures: draw each case's own figures even when the study lists more than six cases.

    Returns:
        The path of the page that holds them all.
    """
    # Imported here, like pandas below, because matplotlib takes a second to load.
    from bench.report.files import write_files

    return write_files(read_study(folder), all_figures)


def publish(folder: Path | str, target: Path | str) -> Path:
    """Copy just the data that draws a study's report, without host names or paths, and draw it there.

    Args:
        folder: the study's folder.
        target: the copy's folder. An earlier copy is replaced, and the report's files that were copied to
            its `figures` folder are renewed. A folder that holds any other study is refused.

    Returns:
        The path of the copy's page.
    """
    from bench.report.compact import publish_study

    return publish_study(read_study(folder), Path(target))


def report_together(folders: Sequence[Path | str], out: Path | str, all_figures: bool = False) -> Path:
    """Report several studies as one. Nothing is solved or scored, and the studies stay as they are.

    They must share a case, and agree in their seed, scoring and reference; the error says where they do not.

    Args:
        folders: the studies' folders, or published copies.
        out: gets a compact copy of the joint study, as from `publish`, and its report.
        all_figures: as in `write_report`.

    Returns:
        The path of the joint page.
    """
    from bench.report.compact import publish_study
    from bench.report.together import together

    with together(_folders(folders)) as study:
        return publish_study(study, Path(out), _folders(folders), all_figures)


def figure(
    folder: Path | str | Sequence[Path | str],
    name: str,
    *,
    methods: str | Sequence[str] | None = None,
    cases: str | Sequence[str] | None = None,
    names: Mapping[str, str] | None = None,
    size: str | float | tuple[float, float] | None = None,
    out: Path | str | None = None,
) -> "Figure":
    """Draw one figure of a study's report as you choose it. Nothing is solved, and pyplot is not involved.

    Args:
        folder: the study's folder, or several to report together.
        name: the figure's, as its files are called: "excess_cost", "accuracy_runtime", "bids" and so on.
        methods: those to show, in this order: names such as "benders", labels such as
            "benders scenarios=50", and "reference". By default those that the report shows.
        cases: likewise. A figure of one case needs one, if the study has several.
        names: what to call methods, labels and cases: `{"pce": "Polynomial chaos"}`.
        size: "column", "page", a width or `(width, height)` in inches, or text such as "88x60mm". The legend
            is within it.
        out: a file to write as well. Its suffix picks the format: pdf, png, svg, eps, tiff or jpg.

    Returns:
        The matplotlib figure, laid out. Its `savefig` embeds the fonts, and `get_label()` is its caption.
    """
    from bench.report import choice
    from bench.report.together import together

    if out is not None:
        choice.file_format(Path(out))
    with together(_folders(folder)) as study:
        drawing = choice.chosen_figure(study, name, methods, cases, names, size)
    if out is not None:
        choice.save(drawing, Path(out))
    drawing.figure.set_label(drawing.caption)
    return drawing.figure


def _folders(given: Path | str | Sequence[Path | str]) -> list[Path]:
    return [Path(given)] if isinstance(given, Path | str) else list(map(Path, given))


def load_study(folder: Path | str) -> "pandas.DataFrame":
    """One row for each planned run, with its settings, costs and scores; docs/report.md lists the columns.

    Args:
        folder: the `out` folder of a sweep or of single runs, or a published copy.
    """
    import pandas

    study = read_study(folder)
    fields = (*rows.RECORD_FIELDS, *rows.WORK_FIELDS, "known_optimum", "time_budget_s", *rows.score_fields())
    numbers = [name for name in fields if name not in rows.TEXT_FIELDS]
    return pandas.DataFrame(rows.run_rows(study, compare(study))).astype(dict.fromkeys(numbers, float))


def summary_table(folder: Path | str) -> str:
    """The text that `sweep` ends with, 100 columns wide: tables, verdicts, and what is unfinished.

    Args:
        folder: the `out` folder of a sweep or of single runs, or a published copy.
    """
    return summary.text(read_study(folder))
