"""What the decisions do in the second stage, for a case that describes its operation."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bench.console import counted
from bench.report.legends import marked
from bench.report.markup import Table, Value
from bench.report.numbers import heading, number
from bench.scores.comparison import Comparison, Configuration
from bench.scores.operation import CHECKS, SCORES, Observed
from bench.scores.operation_store import read_section

TITLES = {SCORES: "Scores of the {}", CHECKS: "The {} checked by a finer model"}
MOST_DRAWN = 4


def operation_scores(comparison: Comparison) -> Table | None:
    """The scores of each configuration of the `comparison`."""
    return _table(comparison, SCORES)


def operation_checks(comparison: Comparison) -> Table | None:
    """The checks of each configuration of the `comparison`."""
    return _table(comparison, CHECKS)


def operation_fields(comparison: Comparison) -> dict[str, dict[str, Value]]:
    """The scores and the checks of each decision of the `comparison`, by its key."""
    found: dict[str, dict[str, Value]] = {}
    for section in TITLES:
        for key, observed in read_section(comparison.case, section).items():
            fields = {f"operation.{name}": value for name, value in _summaries([observed]).items()}
            found[key] = found.get(key, {}) | fields
    return found


def drawn_configurations(comparison: Comparison) -> list[Configuration]:
    """Unless they are chosen: each method's last, which has its largest sample, and the reference."""
    if comparison.is_chosen:
        return comparison.configurations
    last = list({each.method: each for each in comparison.candidates}.values())
    return [*last, *filter(None, [comparison.reference])][:MOST_DRAWN]


def _summaries(runs: Sequence[Observed]) -> dict[str, float]:
    """Over the draws of all these runs; NaN where none has a value."""
    found = {}
    for name, quantity in {each.name: each for run in runs for each in run.quantities}.items():
        by_run = [run.summary(each) for run in runs for each in run.quantities if each.name == name]
        over_runs = Observed({}, [], np.ones(len(by_run)))
        found[name] = float(over_runs.summary(replace(quantity, values=np.array(by_run))))
    return found


def _table(comparison: Comparison, section: str) -> Table | None:
    stored = read_section(comparison.case, section)
    quantities = {each.name: each for observed in stored.values() for each in observed.quantities}
    rows: list[list[str]] = []
    data: list[dict[str, Value]] = []
    for each in comparison.configurations if quantities else ():
        if all(entry.decision_key in stored for entry in each.entries):
            values = _summaries([stored[entry.decision_key] for entry in each.entries])
            rows.append([marked(each), *(number(values.get(name), 4) for name in quantities)])
            data.append({"label": each.entries[0].plan.label, "role": each.entries[0].plan.role, **values})
    if not rows:
        return None
    first = next(iter(stored.values()))
    note = (
        f"Over each configuration's runs and {counted(len(first.weights), 'draw')}, without those that have "
        f"no feasible recourse: means, unless a column names an extreme. {first.layout['note']}"
    )
    header = ["Configuration", *(heading(each.label, each.unit) for each in quantities.values())]
    return Table(
        f"operation_{section}", TITLES[section].format(first.layout["name"]), note.strip(), header, rows, data
    )
