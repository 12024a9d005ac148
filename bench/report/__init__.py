"""Tables, figures and a verdict from stored records and scores. The names exported here are public."""

import textwrap
from pathlib import Path
from typing import TYPE_CHECKING

from bench.report import instances_text, markup, rows
from bench.report.caveats import caveats
from bench.report.instances import Instances
from bench.report.page import progress_text
from bench.report.tables import overview
from bench.report.verdict import findings, verdict
from bench.scores.comparison import compare
from bench.studies.study import read_study

if TYPE_CHECKING:
    import pandas

__all__ = ["load_study", "publish", "summary_table", "write_report"]

MOST_UNFINISHED = 10
LONGEST_CAUSE = 300


def write_report(folder: Path | str, all_figures: bool = False) -> Path:
    """Write every table and figure to `folder`/report, and return the page that holds them all."""
    # Imported here, like pandas below, because matplotlib takes a second to load.
    from bench.report.files import write_files

    return write_files(read_study(folder), all_figures)


def publish(folder: Path | str, target: Path | str) -> Path:
    """Copy the report, and just the data that draws it again, to `target`. Returns the copy's page."""
    from bench.report.compact import publish_study

    return publish_study(read_study(folder), Path(target))


def load_study(folder: Path | str) -> "pandas.DataFrame":
    """One row for each planned run, with its settings, costs and scores."""
    import pandas

    study = read_study(folder)
    fields = (*rows.RECORD_FIELDS, *rows.WORK_FIELDS, "known_optimum", *rows.score_fields())
    numbers = [name for name in fields if name not in rows.TEXT_FIELDS]
    return pandas.DataFrame(rows.run_rows(study, compare(study))).astype(dict.fromkeys(numbers, float))


def summary_table(folder: Path | str) -> str:
    """For a terminal: the tables over instances, each case's table and verdict, and what is unfinished."""
    study = read_study(folder)
    lines = [f"Study {markup.one_line(study.name)}: {progress_text(study)}"]
    instances, comparisons = Instances.of(study), compare(study)
    lines += instances_text.summary(instances, comparisons) if instances else []
    is_brief = instances and len(instances.names) > instances_text.MOST_SPELT_OUT
    for comparison in [] if is_brief else comparisons:
        table = overview(comparison)
        lines += ["", f"Case {markup.one_line(table.title)}", markup.as_text(table)]
        lines += [markup.wrapped(table.note), ""] if table.note else [""]
        lines += map(markup.wrapped, verdict(comparison))
        if remarks := findings(comparison) + caveats(comparison):
            lines += ["", *(markup.wrapped(f"- {remark}") for remark in remarks)]
    if unfinished := rows.unfinished(study):
        lines += ["", f"{unfinished.title}:"]
        for case, label, repetitions, status, cause in unfinished.rows[:MOST_UNFINISHED]:
            cause = textwrap.shorten(cause, LONGEST_CAUSE, placeholder=" …")
            subject = f"{case}, {label}" + (f", repetition {repetitions}" if repetitions else "")
            lines.append(markup.one_line(f"  {subject}: {status}" + (f": {cause}" if cause else "")))
        if len(unfinished.rows) > MOST_UNFINISHED:
            lines.append(f"  and {len(unfinished.rows) - MOST_UNFINISHED} more, which the report lists")
    return "\n".join(lines)
