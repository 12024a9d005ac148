"""Tables, figures and a verdict from stored records and scores. The names exported here are public."""

from pathlib import Path
from typing import TYPE_CHECKING

from bench.report import rows, summary
from bench.scores.comparison import compare
from bench.studies.study import read_study

if TYPE_CHECKING:
    import pandas

__all__ = ["load_study", "publish", "summary_table", "write_report"]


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
