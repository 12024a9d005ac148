"""The report as one HTML page, with no scripts and nothing to fetch."""

import base64
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from importlib.resources import files

from bench.console import counted
from bench.report import faults, instances_text
from bench.report.caveats import caveats
from bench.report.conditions import conditions
from bench.report.instances import Instances
from bench.report.markup import Table, as_html
from bench.report.verdict import findings, pair_verdicts, verdict, wrong_answers
from bench.scores.comparison import Comparison
from bench.studies.records import FAULTS, SPARED, STATISTICAL, WRONG
from bench.studies.study import State, Study

# What follows the verdict: each heading, with the names of its figures and tables.
OUTLINE = {
    "Pair by pair": ("pairs",),
    "Step by step": ("steps_ends", "steps", "step_by_step"),
    "Real cost of the decisions": ("out_of_sample", "policies", "differences", "values"),
    "Accuracy and computation": ("accuracy_runtime", "errors", "computation", "ratios", "bids"),
    "What the decisions do": ("operation_scores", "operation_checks", "operation"),
    "Constraint violations": ("violations", "violation_rates", "safety_factor"),
    "Convergence and case": ("convergence", "bounds", "incumbents", "network"),
}
OPENING = (
    "inputs_stages",
    "winners",
    "case_by_case",
    "instance_times",
    "head_to_head",
    "instance_means",
    "performance_profile",
    "gap_against_time",
    "variants",
    "instances",
)
STOPPED, FAILED_LATE = "stopped early with a decision", "failed after handing in a decision"
TESTED = "ended on a statistical test"
POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


@dataclass(frozen=True)
class Picture:
    name: str
    title: str
    caption: str
    wide: bool
    png: bytes


@dataclass(frozen=True)
class Chapter:
    comparison: Comparison
    tables: Sequence[Table]
    pictures: Sequence[Picture]
    drawn: bool = True


@dataclass(frozen=True)
class Opening:
    instances: Instances
    tables: Sequence[Table]
    pictures: Sequence[Picture]
    winners: Sequence[str]


def progress_text(study: Study) -> str:
    stopped = {key: record for key, record in study.records.items() if record.stopped}
    special = {key: FAILED_LATE if record.status in FAULTS else STOPPED for key, record in stopped.items()}
    special |= {key: each.status for key, each in study.records.items() if each.status in (WRONG, *SPARED)}
    special |= {key: TESTED for key, record in study.records.items() if record.status == STATISTICAL}
    counts = Counter(special.get(run.key) or study.state(run) for run in study.runs)
    kinds = (TESTED, STOPPED, FAILED_LATE, *SPARED, WRONG, State.FAILED, State.MISSING)
    others = "".join(f", {counts[k]} {k}" for k in kinds if counts[k])
    return f"{counts[State.DONE]} of {len(study.runs)} runs solved{others}."


def page(
    study: Study,
    setup: Table | None,
    opening: Opening | None,
    chapters: Sequence[Chapter],
    unfinished: Table | None,
    failed: Sequence[str],
) -> str:
    """`failed` is the list of `faults.collected`, so it gains what fails here too."""
    top = [
        f"<h1>Study: {escape(study.name)}</h1>",
        f'<p class="note"><a href="#unfinished">{progress_text(study)}</a></p>',
        _definitions(setup) if setup else "",
        _items("note", faults.sentences(conditions, study)),
    ]
    parts = []
    if opening and len(opening.instances.names) > 1:
        parts += _opening(opening)
        parts += ["<h2>Which method to use on each</h2>"] if chapters else []
        if not all(chapter.drawn for chapter in chapters):
            parts.append(
                '<p class="note"><code>stochbench report --all-figures</code> adds their figures.</p>'
            )
        for k, chapter in enumerate(chapters):
            state = " open" if len(chapters) <= instances_text.MOST_SPELT_OUT else ""
            title = f"<summary>Case: {escape(chapter.comparison.case.name)}</summary>"
            parts += [f'<details id="case-{k}"{state}>{title}', _verdict(chapter.comparison)]
            parts += [*_chapter(chapter, "h3"), "</details>"]
    else:
        parts += [*(_opening(opening) if opening else []), "<h2>Which method to use</h2>"]
        for chapter in chapters:
            parts += [_verdict(chapter.comparison), *_chapter(chapter, "h2")]
        if not chapters:
            parts.append(_statement(["No run is solved yet, so there is nothing to compare."], [], []))
    parts.append('<h2 id="unfinished">Unfinished work</h2>')
    parts.append(as_html(unfinished) if unfinished else "<p>No run failed, and none is missing.</p>")
    body = "\n".join([*top, _items("alarms", failed), *parts])
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{POLICY}">
<link rel="icon" href="data:,">
<title>stochbench: {escape(study.name)}</title>
<style>
{files(__package__).joinpath("page.css").read_text(encoding="utf-8")}</style>
</head>
<body><main>
{body}
</main></body>
</html>
"""


def _opening(opening: Opening) -> list[str]:
    instances, blocks = opening.instances, _blocks(opening)
    lines = faults.sentences(instances_text.verdict, instances)
    sentences = [*opening.winners, *lines[:1] * instances_text.ranks_by_time(instances, opening.winners)]
    content = "\n".join(blocks[name] for name in OPENING if name in blocks)
    return [
        f"<h2>Over {counted(len(instances.names), 'instance')}</h2>",
        _statement(sentences, [], faults.sentences(instances_text.caveats, instances), lines[1:]),
        f'<div class="blocks instances">\n{content}\n</div>',
    ]


def _verdict(comparison: Comparison) -> str:
    with faults.in_case(comparison.case.label):
        texts = (verdict, findings, caveats, wrong_answers, pair_verdicts)
        return _statement(*(faults.sentences(text, comparison) for text in texts))


def _statement(
    sentences: Sequence[str],
    more: Sequence[str],
    limits: Sequence[str],
    alarms: Sequence[str] = (),
    pairs: Sequence[str] = (),
) -> str:
    parts = [f'<div class="verdict">{"".join(f"<p>{escape(each)}</p>" for each in sentences)}</div>']
    lists = {"alarms": alarms, "pairs": pairs, "findings": more, "note": limits}
    return "".join([*parts, *(_items(kind, lines) for kind, lines in lists.items())])


def _items(kind: str, lines: Sequence[str]) -> str:
    items = "".join(f"<li>{escape(line)}</li>" for line in lines)
    items = re.sub(r"`([^`<]+)`", r"<code>\1</code>", items) if kind == "note" else items
    return f'<ul class="{kind}">{items}</ul>' if items else ""


def _blocks(part: Chapter | Opening) -> dict[str, str]:
    tables = {table.name: f"<section>{as_html(table)}</section>" for table in part.tables}
    return tables | {
        picture.name: tables.get(picture.name, "") + _figure(picture) for picture in part.pictures
    }


def _chapter(chapter: Chapter, level: str) -> list[str]:
    blocks, parts = _blocks(chapter), []
    for title, names in {"": ("excess_cost", "cheapest"), **OUTLINE}.items():
        if content := "\n".join(blocks[name] for name in names if name in blocks):
            parts.append(f"<{level}>{title}</{level}>" if title else "")
            parts.append(f'<div class="blocks{"" if title else " opening"}">\n{content}\n</div>')
    return parts


def _figure(picture: Picture) -> str:
    source = f"data:image/png;base64,{base64.b64encode(picture.png).decode()}"
    return (
        f'<figure class="{"wide" if picture.wide else "narrow"}"><h4>{escape(picture.title)}</h4>'
        f'<div class="scroll"><img alt="{escape(picture.title)}" src="{source}"></div>'
        f'<figcaption class="note">{escape(picture.caption)}</figcaption></figure>'
    )


def _definitions(table: Table) -> str:
    items = (
        f"<dt>{escape(item)}</dt>" * bool(item) + f"<dd>{escape(text)}</dd>" for item, text in table.rows
    )
    return f'<h2>{escape(table.title)}</h2>\n<dl class="{table.name}">{"".join(items)}</dl>'
