"""The table of paired differences between configurations."""

from itertools import combinations

from bench.report.legends import marked
from bench.report.markup import Table, Value
from bench.report.measures import excess_measure
from bench.report.numbers import heading, interval_fields, with_margin
from bench.scores.comparison import Comparison
from bench.scores.estimates import Interval
from bench.scores.repetitions import FEWEST_REPETITIONS

# Beyond this many configurations, the CSV of differences holds only the pairs that its table shows.
MOST_PAIRED = 40


def differences(comparison: Comparison) -> Table | None:
    """Shows each against the most accurate and against its rival; the data hold every pair."""
    measure = excess_measure(comparison)
    if measure is None or len(measure.ranked) < 2:
        return None
    best = measure.front[-1]
    order = [best, *sorted(set(measure.ranked) - {best}, key=lambda e: (measure.values[e].value, e.label))]
    shown = [
        (each, other) for each in order[1:] for other in (best, measure.rival(each)) if other is not each
    ]
    every = [(each, other) for other, each in combinations(order, 2)] if len(order) <= MOST_PAIRED else []
    cells, data = [], []
    for each, other in dict.fromkeys(shown + every):
        found = measure.difference(each, other)
        assert found is not None
        accuracy = {1: "worse", -1: "better", 0: "not shown"}[found.sign]
        accuracy = "equal" if found.these_runs == Interval(0.0) and not found.dearer else accuracy
        time = "less" if each.is_cheaper_than(other) else "more" if other.is_cheaper_than(each) else "tie"
        row: dict[str, Value] = {
            "label": each.label,
            "against": other.label,
            "accuracy": accuracy,
            "time": time,
        }
        row |= interval_fields("difference", found.expected) | {"difference": found.these_runs.value}
        row |= interval_fields("these_runs", found.these_runs)
        del row["these_runs"]
        data.append(
            row | {"dearer_pairs": found.dearer, "cheaper_pairs": found.cheaper, "pairs": found.pairs}
        )
        if (each, other) in shown:
            amounts = [with_margin(found.these_runs), with_margin(found.expected)]
            cells.append(
                [marked(each), marked(other), accuracy, time, *amounts, f"{found.dearer} of {found.pairs}"]
            )
    header = ["Configuration", "Against", "Accuracy", "Core time", heading("In these runs", measure.unit)]
    header += ["Expected", "Dearer in"]
    note = (
        "What a configuration's decisions cost more than the other's, paired by draw, with 95 % intervals. "
        "In these runs: for the decisions that were made. Expected: for the methods, on other samples too; "
        f"a sampling method needs {FEWEST_REPETITIONS} repetitions that differ. Without that, a difference "
        "counts as shown only if no pair of runs, one of each, disagrees. The last column counts such pairs."
    )
    return Table("differences", "Paired differences", note, header, cells, data, 4)
