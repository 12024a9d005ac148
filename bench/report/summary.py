"""What a terminal shows of a report."""

import textwrap
from collections.abc import Iterator

from bench.report import faults, instances_text, rows
from bench.report.caveats import caveats
from bench.report.compared import compared
from bench.report.conditions import conditions
from bench.report.instances import Instances
from bench.report.operation import operation_checks, operation_scores
from bench.report.page import progress_text
from bench.report.policies import policy_scores
from bench.report.tables import overview
from bench.report.terminal import as_text, wrapped
from bench.report.verdict import findings, pair_verdicts, verdict, wrong_answers
from bench.scores.comparison import Comparison
from bench.studies.study import Study

MOST_UNFINISHED = 10
LONGEST_CAUSE = 300


def text(study: Study) -> str:
    lines = [wrapped(f"Study {study.name}: {progress_text(study)}")]
    with faults.collected():
        comparisons, is_brief = rows.comparisons_of(study), False
        with faults.part("table 'compared'"):
            lines += (wrapped(text, f"{item:<11}") for item, text in compared(study, comparisons).rows)
        lines += map(wrapped, faults.sentences(conditions, study))
        with faults.part("summary over instances"):
            if instances := Instances.of(study):
                lines += instances_text.summary(instances, comparisons)
                is_brief = len(instances.names) > instances_text.MOST_SPELT_OUT
        for comparison in [] if is_brief else comparisons:
            with faults.in_case(comparison.case.label):
                lines += _case(comparison)
        with faults.part("list of unfinished runs"):
            lines += _unfinished(study)
    return "\n".join(lines)


def _case(comparison: Comparison) -> Iterator[str]:
    yield from ["", wrapped(f"Case {comparison.case.label}")]
    for table in faults.built("table", [overview], comparison):
        yield from [as_text(table), wrapped(table.note), ""]
    for table in faults.built("table", [policy_scores, operation_scores, operation_checks], comparison):
        yield from [wrapped(table.title), as_text(table), ""]
    yield from map(
        wrapped, faults.sentences(verdict, comparison) + faults.sentences(wrong_answers, comparison)
    )
    for sentences in faults.sentences(pair_verdicts, comparison):
        yield from ["", wrapped(sentences)]
    if remarks := faults.sentences(findings, comparison) + faults.sentences(caveats, comparison):
        yield from ["", *(wrapped(f"- {remark}") for remark in remarks)]


def _unfinished(study: Study) -> Iterator[str]:
    if table := rows.unfinished(study):
        yield from ["", f"{table.title}:"]
        for case, label, repetitions, status, cause in table.rows[:MOST_UNFINISHED]:
            cause = textwrap.shorten(cause, LONGEST_CAUSE, placeholder=" …")
            subject = f"{case}, {label}" + (f", repetition {repetitions}" if repetitions else "")
            yield wrapped(f"- {subject}: {status}" + (f": {cause}" if cause else ""))
        if len(table.rows) > MOST_UNFINISHED:
            yield f"- and {len(table.rows) - MOST_UNFINISHED} more, which the report lists"
